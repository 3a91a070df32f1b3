import numpy as np
import pytest
from helpers import assert_close, follow, recorded

from psu_registration_ros import InputError, LidarOdometry, Status
from psu_registration_ros.geometry import adjoint, exp, from_xyz_rpy, inverse, log, transform
from psu_registration_ros.simulation import simulate
from tools.calibration import share_inside_bound

MOUNT = from_xyz_rpy([1.2, -0.4, 0.8, np.pi, 0.2, 1.0])


def test_everything_is_given_for_the_base():
    scans = recorded("room", 30)[1][:6]
    bare, mounted = LidarOdometry(), LidarOdometry(T_base_sensor=MOUNT)
    sensor, (*_, before, base) = follow(bare, scans)[-1], follow(mounted, scans)
    assert np.allclose(base.pose, MOUNT @ sensor.pose @ inverse(MOUNT))
    assert np.allclose(base.sensor_pose, base.pose @ MOUNT)
    assert np.allclose(
        base.twist, log(inverse(before.pose) @ base.pose) / (base.stamp - before.stamp)
    )
    assert np.allclose(mounted.local_map(), transform(MOUNT, bare.local_map()))
    A = adjoint(MOUNT)
    assert np.allclose(base.twist_covariance, A @ sensor.twist_covariance @ A.T, rtol=1e-6, atol=0)


def test_initial_pose_and_set_pose():
    drive, scans = recorded("street", 30, skew=False)
    start, later = from_xyz_rpy([5, 6, 7, 0, 0, 1]), from_xyz_rpy([-50, 0, 0, 0.1, 0, -2])
    odometry = LidarOdometry(initial_pose=[5, 6, 7, 0, 0, 1])
    assert_close(follow(odometry, scans[:3])[-1].pose, start @ drive.poses([0, 0.2])[1], 0.02, 0.1)
    odometry.set_pose(later)
    estimate = odometry.process(*scans[3])
    assert estimate.status is Status.TRACKING
    assert_close(estimate.pose, later @ drive.poses([0.2, 0.3])[1], 0.02, 0.1)


def test_planar_mode_holds_the_base_level_under_a_tilted_sensor():
    drive, scans = recorded("street", 30, skew=False)
    odometry = LidarOdometry(planar=True, T_base_sensor=MOUNT)
    last = [
        odometry.process(transform(inverse(MOUNT), points), stamp)
        for points, stamp, _ in scans[:15]
    ][-1]
    assert np.allclose(last.pose[2], [0, 0, 1, 0], atol=1e-12)
    assert not last.twist[2:5].any()
    assert np.allclose(last.pose[:2, 3], drive.poses([0, last.stamp])[1, :2, 3], atol=0.05)


@pytest.mark.parametrize(
    ("scene", "weak"),
    [("tunnel", [0]), ("wall", [0]), ("field", [0, 1, 5]), ("corridor", []), ("room", [])],
)
def test_covariance_is_wide_along_just_the_axes_that_are_not_fixed(scene, weak):
    drive, scans = recorded(scene, 30)
    # Starting at the scene's own heading puts the odom frame's axes along the scene's.
    estimate = follow(LidarOdometry(initial_pose=drive.route(np.array([0.05]))[0]), scans[:12])[-1]
    assert estimate.status is (Status.DEGENERATE if weak else Status.TRACKING)
    assert estimate.weak_axes == len(weak)
    assert np.flatnonzero(estimate.covariance.diagonal() > 0.01).tolist() == weak
    for covariance in (estimate.covariance, estimate.twist_covariance):
        assert np.array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance)[0] > 0


def test_the_drift_adds_up_over_the_way_and_bounds_the_error():
    drive, scans = recorded("street", 30)
    first, *_, middle, _, last = estimates = follow(LidarOdometry(), scans)
    truth = drive.poses([first.stamp, last.stamp])[1]
    error, drift = log(inverse(last.pose) @ truth), last.drift_since(first)
    assert error @ np.linalg.solve(drift, error) < 12.6
    assert drift[0, 0] == pytest.approx(0.03**2 * truth[0, 3], rel=0.3)
    A = adjoint(inverse(last.pose) @ middle.pose)
    assert np.allclose(A @ middle.drift_since(first) @ A.T + last.drift_since(middle), drift)
    with pytest.raises(InputError, match="began anew"):
        estimates[-1].drift_since(LidarOdometry().process(*scans[0]))


def test_along_a_free_axis_the_drift_grows_with_the_time():
    first, *_, last = follow(LidarOdometry(), recorded("tunnel", 30)[1][:12])
    along, across = np.sqrt(last.drift_since(first).diagonal()[:2])
    assert along > 10 * across


def test_along_a_weak_axis_the_pose_follows_the_prediction():
    rng = np.random.default_rng(0)
    tunnel = rng.uniform((-25, -1.5, -1), (25, 1.5, 1.8), (80_000, 3))
    tunnel[:40_000, 1], tunnel[40_000:, 2] = (
        rng.choice([-1.5, 1.5], 40_000),
        rng.choice([-1, 1.8], 40_000),
    )
    door = rng.uniform((6, -1.5, -1), (6, 1.5, 1.8), (6000, 3))  # Wider than two people.
    odometry, twist = LidarOdometry(), np.array([1.0, 0, 0, 0, 0, 0])
    for step in range(25):
        world = np.concatenate([tunnel, door]) if step < 10 else tunnel
        seen = transform(inverse(exp(twist * step / 10)), world) + rng.normal(0, 0.005, world.shape)
        estimate = odometry.process(seen[np.abs(seen[:, 0]) < 12], step / 10)
    assert estimate.status is Status.DEGENERATE
    assert_close(estimate.pose, exp(twist * 2.4), 0.05, 0.1)


def test_floors_hold():
    estimate = follow(
        LidarOdometry(min_position_sigma=0.05, min_angle_sigma=0.01), recorded("room", 30)[1][:3]
    )[-1]
    assert (estimate.covariance.diagonal() >= np.repeat([0.05, 0.01], 3) ** 2).all()


@pytest.mark.parametrize("scene", ["street", "room", "corridor"])
def test_step_errors_fit_their_covariance(scene):
    drive = simulate(scene, 300, seed=21)
    estimates = follow(LidarOdometry(), drive)
    truth = drive.poses([estimate.stamp for estimate in estimates])
    assert 0.90 <= share_inside_bound(estimates, truth) <= 0.995
