import numpy as np
import pytest
from helpers import LIGHT, assert_close, assert_on_track, covered, follow, recorded

from psu_registration_ros import InputError, LidarOdometry, Status
from psu_registration_ros.evaluation.trajectory_metrics import step_errors
from psu_registration_ros.geometry import from_xyz_rpy, inverse, shift
from psu_registration_ros.simulation import Lidar, simulate
from tools.simulated_robot import follow_aided


def test_wheels_with_a_learnt_scale_carry_a_bare_tunnel():
    drive = simulate("underpass", 150, lidar=LIGHT, speed=25)
    estimates = follow_aided(LidarOdometry(), drive, wheels=drive.wheels(scale=1.03))
    truth = drive.poses([estimate.stamp for estimate in estimates])
    assert truth[-1, 0, 3] > 230
    assert abs(estimates[-1].pose[0, 3] - truth[-1, 0, 3]) < 1.5
    assert estimates[-1].status is Status.DEGENERATE
    assert estimates[-1].wheel_scale == pytest.approx(1 / 1.03, abs=0.005)
    assert 0.1 < np.sqrt(estimates[-1].covariance[0, 0]) < 10


def test_without_them_no_step_in_the_tunnel_is_wrong_yet_sure():
    drive = simulate("underpass", 220, lidar=Lidar.sixteen_beam(), seed=1)
    estimates = follow(LidarOdometry(), drive)
    poses = np.array([estimate.pose for estimate in estimates])
    metres = step_errors(poses, drive.poses([estimate.stamp for estimate in estimates]))[0]
    assert metres[[estimate.status is Status.TRACKING for estimate in estimates[1:]]].max() < 0.2


def test_wheels_carry_unusable_scans():
    drive, scans = recorded("street", 30)
    estimates = follow_aided(LidarOdometry(), covered(scans, range(8, 25)), wheels=drive.wheels())
    assert_on_track(estimates, drive, metres=0.4, degrees=3)
    assert all(estimate.is_placed for estimate in estimates)
    assert estimates[24].status is Status.UNUSABLE
    assert estimates[24].twist[0] == pytest.approx(estimates[26].twist[0], rel=0.05)
    assert estimates[25].status is Status.RECOVERED
    assert_close(estimates[-1].pose, drive.poses([0.05, 2.95])[1], 0.05, 0.2)


def test_the_lidar_wins_over_slip_and_says_so():
    drive, scans = recorded("street", 30)
    estimates = follow_aided(LidarOdometry(), scans, wheels=drive.wheels(slip=(1.0, 2.0)))
    assert_on_track(estimates, drive)
    assert all("slip" in estimate.wheel_note for estimate in estimates[11:20])
    assert estimates[-1].guided_by == ("wheels",)
    assert estimates[-1].wheel_scale == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("jump", [shift([40, 0, 0]), from_xyz_rpy([0, 0, 0, 0, 0, 2]), None])
def test_a_jump_or_a_restart_does_not_move_even_a_blind_pose(jump):
    drive, scans = recorded("street", 30)
    wheels = drive.wheels()
    jump = inverse(wheels[120][1]) if jump is None else jump
    wheels[120:] = [(stamp, jump @ pose) for stamp, pose in wheels[120:]]
    estimates = follow_aided(LidarOdometry(), covered(scans[:18], range(10, 15)), wheels=wheels)
    assert_on_track(estimates, drive, metres=0.25, degrees=2)
    assert [index for index, e in enumerate(estimates) if "jumped" in e.wheel_note] == [12]


def test_wheels_choose_between_places_that_look_alike():
    rng = np.random.default_rng(0)
    faces = rng.uniform(-1, 1, (2, 60_000, 3))
    faces /= np.abs(faces).max(axis=2, keepdims=True)
    shell = faces[0] * (40, 1.5, 1.4)
    cabinets = faces[1] * (0.3, 0.4, 0.9) + (0, 1, -0.5)
    cabinets[:, 0] += 3 * rng.integers(-12, 13, len(cabinets))
    world = np.vstack([shell, cabinets])
    stamps, places = [0, 0.1, 0.2, 0.3, 0.4, 2.4], [0, 0.05, 0.1, 0.15, 0.2, 3.9]

    def last_estimate(with_wheels):
        odometry = LidarOdometry(max_range=12, voxel_size=0.4)
        for stamp in np.arange(0, 2.5, 0.05) if with_wheels else ():
            odometry.add_wheel_odometry(stamp, shift([np.interp(stamp, stamps, places), 0, 0]))
        scans = [(world - (x, 0, 0), stamp) for stamp, x in zip(stamps, places, strict=True)]
        return follow(odometry, scans)[-1]

    assert abs(last_estimate(False).pose[0, 3] - 3.9) > 2
    assert last_estimate(True).pose[0, 3] == pytest.approx(3.9, abs=0.05)


def test_wheels_in_a_wrong_frame_do_no_harm():
    drive, scans = recorded("street", 30)
    turn = from_xyz_rpy([0, 0, 0, 0, 0, np.pi])
    wheels = [(stamp, pose @ turn) for stamp, pose in drive.wheels()]
    estimates = follow_aided(LidarOdometry(), scans, wheels=wheels)
    assert_on_track(estimates, drive)
    assert "another frame" in estimates[-1].wheel_note


def test_readings_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="T_wheels_base must have shape"):
        LidarOdometry().add_wheel_odometry(0.0, [1, 2, 3])
    with pytest.raises(InputError, match="not a rigid transform"):
        LidarOdometry().add_wheel_odometry(0.0, 2 * np.eye(4))
    with pytest.raises(InputError, match="linear_acceleration must have shape"):
        LidarOdometry().add_imu(0.0, [0, 0, 0], 9.8)


@pytest.mark.parametrize("ahead", [0.0, 2.5, 37.0, -37.0])
def test_readings_on_another_clock_are_named_and_a_backlog_is_not(ahead):
    """The robot stood for a minute before. Its scans wait until all of them have arrived."""
    (drive, scans), odometry = recorded("street", 30), LidarOdometry()
    stood = np.arange(-60, 0, 0.1)
    readings = sorted(
        [(t, odometry.add_wheel_odometry, pose) for t, pose in drive.wheels()]
        + [(t, odometry.add_wheel_odometry, np.eye(4)) for t in stood]
        + [(t, odometry.add_imu, *rest) for t, *rest in drive.imu()]
        + [(t, odometry.add_imu, (0, 0, 0), (0, 0, 9.8)) for t in stood],
        key=lambda reading: -reading[0],
    )
    for scan in scans:
        while readings and readings[-1][0] <= scan.stamp + 0.1:
            stamp, add, *values = readings.pop()
            add(stamp + ahead, *values)
        odometry.note_arrival(scan.stamp)
    for estimate in follow(odometry, scans)[2:]:
        assert estimate.guided_by == (() if ahead else ("wheels", "imu"))
        assert ahead < 0 or ("clock" in estimate.wheel_note) == bool(ahead)
        assert ahead < 0 or ("another clock" in estimate.imu_note) == bool(ahead)
