import numpy as np
import pytest

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.geometry import inverse, separation
from psu_registration_ros.simulation import Lidar, simulate
from tools.simulated_robot import follow_aided


def test_what_stands_still_and_agrees_with_the_wheels_outvotes_a_crowd():
    right = 0
    for seed in range(8):
        drive = simulate("concourse", 20, lidar=Lidar.sixteen_beam(), crowd=True, seed=seed)
        first, *_, last = follow_aided(LidarOdometry(), drive, wheels=drive.wheels())
        off = separation(last.pose, drive.poses([first.stamp, last.stamp])[1])[0]
        right += off < 0.05 and not last.wheel_note
    assert right >= 7


@pytest.mark.parametrize("seed", [1, 2])
def test_sixteen_beams_on_stairs_are_right_or_not_tracking(seed):
    drive = simulate("stairs", 130, lidar=Lidar.sixteen_beam(), speed=0.8, seed=seed)
    estimates = follow_aided(LidarOdometry(), drive, drive.imu())
    poses, truth = np.array([e.pose for e in estimates]), drive.poses([e.stamp for e in estimates])
    sure = np.array([estimate.status is Status.TRACKING for estimate in estimates[1:]])
    assert truth[-1, 2, 3] > 2.5
    assert sure.mean() > 0.2
    assert abs(np.diff(poses[:, 2, 3] - truth[:, 2, 3])[sure].sum()) < 0.5
    assert np.trace((inverse(truth[-1]) @ poses[-1])[:3, :3]) > 1 + 2 * np.cos(np.radians(10))


def leap_on_stairs(leap, seed=0):
    """The estimate for a scan that leaps unfelt by the IMU, and how far it follows the leap."""
    drive = simulate("stairs", 15, lidar=Lidar.sixteen_beam(), speed=0.8, seed=seed)
    *scans, last = drive
    scans.append(last._replace(points=last.points - np.float32(leap)))
    *_, before, after = follow_aided(LidarOdometry(), scans, drive.imu())
    return after, (after.pose - before.pose)[:3, 3] @ np.sign(leap)


@pytest.mark.parametrize("leap", [(0.3, 0, 0), (0, 0, 0.3)])
def test_a_leap_that_the_imu_did_not_feel_is_followed_or_not_tracking(leap):
    """Sixteen beams see little of the steps, and how little varies with the seed."""
    for after, followed in (leap_on_stairs(leap, seed) for seed in range(6)):
        assert followed > 0.2 or after.status is not Status.TRACKING
