import itertools

import numpy as np
import pytest
from helpers import LIGHT, assert_close, assert_on_track, follow, recorded

from psu_registration_ros import InputError, LidarOdometry, SettingError, Status
from psu_registration_ros.geometry import from_xyz_rpy, log, transform
from psu_registration_ros.simulation import Lidar, simulate


@pytest.mark.parametrize(
    ("scene", "sizes"), [("street", (0.5, 1.5)), ("room", (0.1, 0.35)), ("corridor", (0.1, 0.35))]
)
@pytest.mark.parametrize(
    "options", [{}, {"lidar": Lidar.sixteen_beam()}], ids=["default", "16 beams"]
)
def test_any_scene_works_untuned(scene, sizes, options):
    drive, scans = recorded(scene, 30, seed=1, **options)
    estimates = follow(LidarOdometry(), scans)
    assert_on_track(estimates, drive, 0.05, 0.5)
    assert sizes[0] < estimates[-1].voxel_size < sizes[1]
    assert all(estimate.solution.rounds >= 1 for estimate in estimates[1:])


def test_a_short_range_sensor_gets_small_voxels():
    drive, scans = recorded("room", 15, skew=False)
    odometry = LidarOdometry(min_range=0.05)
    last = [odometry.process(points / 5, stamp) for points, stamp, _ in scans][-1]
    truth = drive.poses([0, last.stamp])[1]
    truth[:3, 3] /= 5
    assert last.voxel_size < 0.15
    assert_close(last.pose, truth, 0.005, 0.2)


def test_the_voxel_size_follows_a_change_of_scene():
    # A short-sighted start, whose range then opens up, stands in for leaving a garage.
    drive, scans = recorded("street", 30, skew=False, speed=3)
    odometry, estimates = LidarOdometry(), []
    for index, (points, stamp, _) in enumerate(scans):
        estimates.append(
            odometry.process(points[np.linalg.norm(points, axis=1) < 11 * 1.12**index], stamp)
        )
    assert estimates[-1].voxel_size > 1.4 * estimates[0].voxel_size
    assert_on_track(estimates, drive)


@pytest.mark.parametrize("degrees", [0, 120, 180])
def test_a_dropout_with_a_turn_is_bridged(degrees):
    drive, scans = recorded("street", 30, skew=False)
    turn = from_xyz_rpy([0, 0, 0, 0, 0, np.radians(degrees)])
    odometry = LidarOdometry()
    follow(odometry, scans[:8])
    for points, stamp, _ in scans[18:22]:
        estimate = odometry.process(points @ turn[:3, :3], stamp)
        assert_close(estimate.pose, drive.poses([0, stamp])[1] @ turn, 0.05, 0.2)


def test_uneven_gaps_give_the_right_twist():
    drive, scans = recorded("street", 30, skew=False)
    estimates = follow(LidarOdometry(), [scans[i] for i in (0, 1, 4, 5, 12, 14)])
    for before, after in itertools.pairwise(estimates):
        true = log(drive.poses([before.stamp, after.stamp])[1]) / (after.stamp - before.stamp)
        assert np.allclose(after.twist, true, atol=0.05)


def test_without_refinement_the_pose_is_psus_answers_chained():
    drive, scans = recorded("street", 30, skew=False)
    estimates = follow(LidarOdometry(refine=False), scans[:10])
    chained = np.linalg.multi_dot([estimate.solution.T_target_source for estimate in estimates[1:]])
    assert np.allclose(estimates[-1].pose, chained)
    assert_on_track(estimates, drive, 1.5, 3)


def test_same_result_at_any_thread_count():
    scans = recorded("street", 30)[1]
    one, three = (follow(LidarOdometry(threads=n), scans[:6] + scans[20:22])[-1] for n in (1, 3))
    assert np.array_equal(one.pose, three.pose)


def test_open3d_as_the_back_end():
    drive, scans = recorded("street", 30)
    estimates = follow(LidarOdometry(feature_backend="open3d"), scans[:4])
    assert estimates[-1].solution.valid
    assert_on_track(estimates, drive)


def test_the_map_stays_bounded_and_near():
    drive = simulate("street", 80, lidar=LIGHT)
    odometry = LidarOdometry(map_cells=40_000, keyframes=3)
    estimates = follow(odometry, drive)
    assert_on_track(estimates, drive, 0.15, 0.3)
    assert 15_000 < len(odometry.local_map()) <= 40_000
    assert len(odometry._tracker.map.keyframes) == 3
    seen = transform(estimates[-1].sensor_pose, estimates[-1].points[:50])
    assert np.median(np.linalg.norm(odometry.local_map() - seen[:, None], axis=2).min(axis=1)) < 0.3


def test_parked_for_ten_minutes_with_traffic_passing():
    drive = simulate("street", 6000, lidar=LIGHT, parked=True, traffic=True)
    odometry = LidarOdometry()
    for index in (*range(100), *range(100, 6000, 23)):  # The benchmark takes every scan.
        estimate = odometry.process(*drive.scan(index))
        assert estimate.status.measured
        assert_close(estimate.pose, np.eye(4), 0.05, 0.2)
    # Then it drives off, and nothing has shrunk so far as to lose it.
    points, stamp, _ = drive.scan(6001)
    moved = odometry.process(points - np.float32([1.5, 0, 0]), stamp)
    assert_close(moved.pose, from_xyz_rpy([1.5, 0, 0, 0, 0, 0]), 0.05, 0.2)


def test_solver_settings_change_between_scans():
    scans = recorded("street", 30)[1]
    odometry = LidarOdometry()
    follow(odometry, scans[:2])
    odometry.configure(T_r=0.4, R_max=1)
    solution = odometry.process(*scans[2]).solution
    assert (solution.T_r, solution.rounds) == (0.4, 1)
    with pytest.raises(SettingError, match="voxel_size"):
        odometry.configure(voxel_size=2)


def test_malformed_scans_raise_and_change_nothing():
    drive, scans = recorded("street", 30)
    odometry = LidarOdometry(max_points=100_000)
    first = odometry.process(*scans[0])
    for arguments, message in [
        ((np.zeros((5, 2)), 9.0), "shape"),
        ((scans[1].points, np.nan), "stamp"),
        ((scans[1].points, 9.0, [0.0]), "times"),
        ((np.ones((100_001, 3)), 9.0), "max_points"),
    ]:
        with pytest.raises(InputError, match=message):
            odometry.process(*arguments)
    second = odometry.process(*scans[1])
    assert second.status is Status.TRACKING
    assert_on_track([first, second], drive)
