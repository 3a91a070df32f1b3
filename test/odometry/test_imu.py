import re

import numpy as np
import pytest
from helpers import assert_close, assert_on_track, covered, follow, recorded, town

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.geometry import from_xyz_rpy, inverse, transform
from psu_registration_ros.simulation.routes import poses_on
from tools.simulated_robot import follow_aided

LEVEL = np.eye(4)
PITCHED = from_xyz_rpy([0, 0, 0, 0, np.radians(15), 0])
SIDEWAYS = from_xyz_rpy([0, 0, 0, np.pi, 0, np.pi / 2])


@pytest.fixture
def swung():
    return recorded("room", 30, swing=0.6)


def in_axes(T, imu):
    return [(stamp, w @ T[:3, :3], a @ T[:3, :3]) for stamp, w, a in imu]


def tilt(estimate, drive, mount=LEVEL):
    truth = poses_on(drive.route, np.array([estimate.stamp]))[0] @ mount
    return np.degrees(np.arccos(min(1, estimate.pose[2, :3] @ truth[2, :3])))


@pytest.mark.parametrize("unit", [1.0, 9.80665])
def test_gravity_levels_a_tilted_start_in_motion(unit):
    drive, scans = recorded("street", 60)
    scans = [scan._replace(points=transform(inverse(PITCHED), scan.points)) for scan in scans]
    imu = [(stamp, w, a / unit) for stamp, w, a in in_axes(PITCHED, drive.imu())]
    estimates = follow_aided(LidarOdometry(), scans, imu)
    assert tilt(estimates[-1], drive, PITCHED) < 0.6
    # The first 0.6 s could be a level car that speeds up. The last 5 s would add 13 m unlevelled.
    assert abs(estimates[10].pose[2, 3]) < 2
    assert abs(estimates[-1].pose[2, 3] - estimates[10].pose[2, 3]) < 0.8
    assert not any(estimate.imu_note for estimate in estimates)
    steps = np.linalg.norm(np.diff([e.pose[:3, 3] for e in estimates], axis=0), axis=1)
    assert steps.max() < 1.15  # Levelling never moves the base.


def test_a_swing_of_400_degrees_a_second():
    drive, scans = recorded("room", 30, swing=2.3, seed=1)
    imu = drive.imu()
    assert np.degrees(max(np.linalg.norm(reading[1]) for reading in imu)) > 400
    estimates = follow_aided(LidarOdometry(), scans, imu)
    assert {estimate.status for estimate in estimates[1:]} == {Status.TRACKING}
    truth = drive.poses([estimates[20].stamp, estimates[-1].stamp])[1]
    assert_close(inverse(estimates[20].pose) @ estimates[-1].pose, truth, 0.02, 0.4)


def test_a_mount_is_applied(swung):
    drive, scans = swung
    imu = in_axes(SIDEWAYS, drive.imu())
    last = follow_aided(LidarOdometry(T_base_imu=SIDEWAYS), scans, imu)[-1]
    assert (last.guided_by, last.imu_note) == (("imu",), "")
    assert tilt(last, drive) < 0.6


FAULTS = {
    "degrees a second": lambda imu: [(stamp, np.degrees(w), a) for stamp, w, a in imu],
    "mount is wrong by 1[78]": lambda imu: in_axes(SIDEWAYS, imu),
    "mount is wrong by 1[456] ": lambda imu: in_axes(from_xyz_rpy([0, 0, 0, 0.26, 0, 0]), imu),
    r"-0.1[456] s off": lambda imu: [(stamp - 0.15, w, a) for stamp, w, a in imu],
    "opposite sign": lambda imu: [(stamp, w, -a) for stamp, w, a in imu],
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_wrong_imu_is_named_and_corrected(cause):
    tilts, heights = [], []
    for seed in range(3):
        drive, scans = recorded("room", 50, swing=0.6, seed=seed)
        last = follow_aided(LidarOdometry(), scans, FAULTS[cause](drive.imu()))[-1]
        assert re.search(cause, last.imu_note)
        assert last.guided_by == ("imu",)
        start, end = poses_on(drive.route, np.array([0.05, last.stamp]))
        tilts.append(tilt(last, drive))
        heights.append(abs(last.pose[2, 3] - end[2, 3] + start[2, 3]))
    assert np.median(tilts) < 0.4
    assert np.median(heights) < 0.08


@pytest.mark.parametrize(("force", "note"), [(np.zeros(3), "leaves gravity out"), (None, "^$")])
def test_the_gyro_alone_leaves_the_frame_as_without_it(swung, force, note):
    drive, scans = swung
    last = follow_aided(LidarOdometry(), scans, [(t, w, force) for t, w, _ in drive.imu()])[-1]
    assert re.search(note, last.imu_note)
    assert last.guided_by == ("imu",)
    assert_close(last.pose, drive.poses([0.05, last.stamp])[1], 0.03, 0.4)


def test_undoing_the_levelling_of_an_imu_that_proves_broken_is_marked_as_a_jump():
    drive, scans = recorded("street", 30)
    imu = [(t, w + (t > 1.2), a) for t, w, a in in_axes(PITCHED, drive.imu())]
    estimates = follow_aided(LidarOdometry(), scans, imu)
    assert sum(estimate.covariance[0, 0] == 9999 for estimate in estimates) == 1
    assert_close(estimates[-1].pose, drive.poses([0.05, 2.95])[1], 0.1, 0.4)


def test_the_false_height_from_a_wrong_mount_is_taken_back_in_one_marked_jump():
    drive, scans, _ = town()
    estimates = follow_aided(LidarOdometry(), scans[:90], in_axes(PITCHED, drive.imu()))
    (row,) = [row for row, e in enumerate(estimates) if e.covariance[0, 0] == 9999]
    assert abs(estimates[row - 1].pose[2, 3]) > 5
    assert abs(estimates[-1].pose[2, 3]) < 2
    assert tilt(estimates[-1], drive) < 0.6


def test_the_imu_carries_a_covered_lidar():
    drive, scans = recorded("street", 60)
    blind = covered(scans, range(35, 55))
    estimates = follow_aided(LidarOdometry(), blind, drive.imu())
    assert all(e.carried and e.is_placed for e in estimates[35:55])
    truth = drive.poses([estimates[34].stamp, estimates[54].stamp])[1]
    assert_close(inverse(estimates[34].pose) @ estimates[54].pose, truth, 0.3, 0.5)
    assert np.diff([np.trace(e.covariance) for e in estimates[35:55]]).min() > 0
    assert estimates[55].status is Status.RECOVERED
    assert not follow(LidarOdometry(), blind[30:40])[-1].is_placed


def test_another_clock_and_a_stop_are_named():
    drive, scans = recorded("street", 30)
    odometry = LidarOdometry()
    for scan in scans[:4]:
        odometry.add_imu(5000 + scan.stamp, (0, 0, 0), (0, 0, 9.8))
        estimate = odometry.process(*scan)
    assert "another clock" in estimate.imu_note
    estimates = follow_aided(LidarOdometry(), scans[:20], drive.imu()[:80], drive.wheels()[:80])
    assert estimates[5].guided_by == ("wheels", "imu")
    assert estimates[-1].guided_by == ()
    assert "stopped" in estimates[-1].imu_note
    assert "stopped" in estimates[-1].wheel_note


def test_lossy_shuffled_and_not_finite_readings_still_guide():
    drive, scans = recorded("street", 30)
    rng = np.random.default_rng(0)

    def spoilt(readings):
        order = np.argsort(np.arange(len(readings)) + rng.uniform(0, 3, len(readings)))
        rows = [readings[i] for i in order if i < 10 or i % 7]
        rows[20::13] = [(stamp, *(v * np.nan for v in values)) for stamp, *values in rows[20::13]]
        rows[25::40] = [(np.nan, *values) for _, *values in rows[25::40]]
        return rows

    estimates = follow_aided(LidarOdometry(), scans, spoilt(drive.imu()), spoilt(drive.wheels()))
    assert sum(estimate.guided_by == ("wheels", "imu") for estimate in estimates) >= 27
    truth = drive.poses([estimates[-5].stamp, estimates[-1].stamp])[1]
    assert_close(inverse(estimates[-5].pose) @ estimates[-1].pose, truth, 0.03, 0.3)


def test_the_fast_pose_follows_the_truth_between_scans():
    drive, scans = recorded("street", 30)
    odometry = LidarOdometry()
    assert odometry.pose_at(0.0) is None
    last = follow_aided(odometry, scans[:20], drive.imu(), drive.wheels())[-1]
    assert odometry.pose_at(last.stamp + 1.5) is None  # No readings reach there yet.
    for reading in drive.wheels()[195:]:
        odometry.add_wheel_odometry(*reading)
    for reading in drive.imu()[195:]:
        odometry.add_imu(*reading)
    fast = odometry.pose_at(last.stamp + 0.15)
    assert_close(
        inverse(last.pose) @ fast.pose, drive.poses([last.stamp, fast.stamp])[1], 0.04, 0.1
    )
    assert fast.twist[0] == pytest.approx(last.twist[0], rel=0.05)
    assert np.linalg.eigvalsh(fast.covariance - last.covariance).min() > 0
    assert odometry.pose_at(last.stamp) is None


def test_a_lidar_on_a_joint_gives_the_bases_pose_and_twist():
    drive, scans = recorded("street", 30, skew=False)

    def joint(stamp):
        return from_xyz_rpy([0.3 * stamp, 0, 0, 0, 0, 0.8 * stamp])

    panned = [s._replace(points=transform(inverse(joint(s.stamp)), s.points)) for s in scans[:12]]
    estimates = follow(LidarOdometry(T_base_sensor=joint), panned)
    assert_on_track(estimates, drive)
    assert np.allclose(estimates[-1].twist, follow(LidarOdometry(), scans[:12])[-1].twist, atol=0.1)
    aided = follow_aided(LidarOdometry(T_base_sensor=joint), panned, drive.imu(), drive.wheels())
    assert [(e.guided_by, e.imu_note, e.wheel_note) for e in aided[-3:]] == [
        (("wheels", "imu"), "", "")
    ] * 3
