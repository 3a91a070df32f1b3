import dataclasses

import numpy as np
import pytest
from helpers import LIGHT, assert_close, assert_on_track, follow, recorded

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.geometry import from_xyz_rpy, inverse, separation, transform
from psu_registration_ros.simulation import Lidar, simulate
from tools.calibration import share_inside_bound


def thinned(scans, count):
    rng = np.random.default_rng(0)
    return [(points[rng.choice(len(points), count, False)], stamp) for points, stamp, _ in scans]


@pytest.mark.parametrize("speed", [3, 10])
def test_lorries_that_keep_pace_do_not_outvote_the_street(speed):
    drive, scans = recorded("street", 30, convoy=True, speed=speed, skew=False)
    assert_on_track(follow(LidarOdometry(), scans), drive, 0.3, 1)


def test_a_narrow_pattern_that_never_repeats():
    drive, scans = recorded("street", 30, lidar=Lidar.narrow())
    assert_on_track(follow(LidarOdometry(), scans), drive, 0.15, 0.3)


@pytest.mark.parametrize("count", [1500, 3000])
def test_sparse_scans(count):
    drive, scans = recorded("street", 30, skew=False)
    estimates = follow(LidarOdometry(), thinned(scans, count))
    assert all(estimate.status.measured for estimate in estimates)
    assert_on_track(estimates, drive, 0.3, 1)


@pytest.mark.parametrize(("count", "doubted"), [(2000, 8), (20_000, 0)])
def test_vegetation_fixes_the_pose(count, doubted):
    """The few rays of a sparse scan prove too little, until there are some keyframes to ask."""
    drive, scans = recorded("orchard", 30, skew=False, lidar=Lidar.wide(), speed=2)
    estimates = follow(LidarOdometry(), thinned(scans, count))
    others = [each.status for each in estimates[3:] if each.status is not Status.TRACKING]
    assert others in [[Status.DEGENERATE] * number for number in range(doubted + 1)]
    assert_on_track(estimates, drive, 0.2, 1)


def test_a_narrow_view_that_turns_toward_new_walls_is_not_lost():
    drive, scans = recorded("room", 80, lidar=Lidar.narrow(), swing=0.3)
    estimates = follow(LidarOdometry(), scans)
    assert all(estimate.status.measured for estimate in estimates)
    assert_on_track(estimates, drive, 0.15, 2)


@pytest.mark.parametrize("lidar", [Lidar.wide(), Lidar.sixteen_beam()], ids=["32", "16"])
@pytest.mark.parametrize("seed", range(3))
def test_a_gap_in_a_corridor_is_bridged_although_the_speed_changed(seed, lidar):
    drive = simulate("corridor", 50, lidar=lidar, skew=False, seed=seed)
    odometry = LidarOdometry()
    follow(odometry, map(drive.scan, range(12)))
    estimate = odometry.process(drive.scan(41).points, 2.1)  # 3 m on, where 1 m is predicted.
    assert_close(estimate.pose, drive.poses([0, 4.1])[1], 0.1, 1)


def colonnade(x, rng):
    """A corridor with the same pillar every 2 m, as seen from `x`."""
    shell = rng.uniform((-15, -1.5, -1), (15, 1.5, 1.8), (40_000, 3))
    shell[:20_000, 1], shell[20_000:, 2] = (
        rng.choice(at, 20_000) for at in ([-1.5, 1.5], [-1, 1.8])
    )
    pillars = rng.uniform((0, 0.8, -1), (0, 1.5, 1.8), (12_000, 3))
    pillars[:, 0] = 2 * rng.integers(-7, 8, len(pillars)) - x % 2
    points = np.concatenate([shell, pillars])
    return points + rng.normal(0, 0.005, points.shape)


def test_look_alike_places_are_ambiguous_after_a_gap_but_not_before():
    rng, odometry = np.random.default_rng(0), LidarOdometry()
    steady = [odometry.process(colonnade(step / 10, rng), step / 10) for step in range(12)]
    assert {estimate.status for estimate in steady[3:]} == {Status.TRACKING}
    assert steady[-1].pose[0, 3] == pytest.approx(1.1, abs=0.05)
    after = odometry.process(colonnade(4.3, rng), 3.1)
    assert after.status is Status.DEGENERATE
    assert "ambiguous" in after.reason
    assert after.covariance[0, 0] > 1


@pytest.mark.parametrize(
    "mount", [(0, 0, 0, 0, 0, 0), (0, 0, 0, 0.4, 0.2, 0), (0.2, 0, 0.3, 0, 0, 1)]
)
def test_a_2d_scanner_is_named(mount):
    lidar = Lidar(beams=1, columns=1080, elevations=(0, 0), max_range=30)
    points = transform(from_xyz_rpy(mount), simulate("room", 1, lidar=lidar).scan(0).points)
    estimate = LidarOdometry().process(points, 0.0)
    assert estimate.status is Status.UNUSABLE
    assert "2D" in estimate.reason


def test_a_view_that_stays_small_is_not_blocked_for_good():
    odometry = LidarOdometry(restart_after=5)
    follow(odometry, recorded("street", 30, skew=False)[1][:5])
    room = recorded("room", 30, skew=False)[1]
    estimates = [odometry.process(points / 3, 1 + stamp) for points, stamp, _ in room]
    assert estimates[-1].status is Status.TRACKING


@pytest.mark.parametrize("error", [0.0, 0.25, -0.15])
def test_the_beams_error_is_found_on_the_way(error):
    lidar = dataclasses.replace(LIGHT, elevation_error=error)
    drive = simulate("street", 330, lidar=lidar, skew=False)
    last = follow(LidarOdometry(), map(drive.scan, range(0, 330, 3)))[-1]
    assert last.elevation_correction == (pytest.approx(error, abs=0.04) if error else 0)


@pytest.mark.parametrize(
    ("settings", "kept"), [({"elevation_correction": 0.1}, 0.1), ({"estimate_elevation": False}, 0)]
)
def test_the_users_elevation_correction_wins(settings, kept):
    lidar = dataclasses.replace(LIGHT, elevation_error=0.25)
    drive = simulate("street", 330, lidar=lidar, skew=False)
    last = follow(LidarOdometry(**settings), map(drive.scan, range(0, 330, 5)))[-1]
    assert last.elevation_correction == kept


def test_clouds_that_are_deskewed_already_are_left_as_they_are():
    drive, scans = recorded("street", 30, skew=False)
    timed = [
        (p, stamp, (np.pi - np.arctan2(p[:, 1], p[:, 0])) / 20 / np.pi) for p, stamp, _ in scans
    ]
    estimates = follow(LidarOdometry(), timed)
    assert all("deskewed already" in estimate.deskew_note for estimate in estimates[3:])
    for estimate, truth in zip(estimates, drive.poses([s.stamp for s in scans]), strict=True):
        assert_close(estimate.pose, truth, 0.05, 0.2)
    assert estimates[-1].stamp == scans[-1].stamp
    step = inverse(estimates[15].pose) @ estimates[-1].pose
    assert separation(step, drive.poses([1.5, 2.9])[1])[0] < 0.01
    assert not any(e.deskew_note for e in follow(LidarOdometry(), recorded("street", 30)[1]))


@pytest.mark.parametrize(("seed", "skew"), [(41, True), (42, False)])
def test_no_speed_is_made_up_along_a_bare_wall(seed, skew):
    drive = simulate("wall", 45, seed=seed, skew=skew)
    estimates = follow(LidarOdometry(), drive)
    assert {estimate.status for estimate in estimates[1:]} == {Status.DEGENERATE}
    assert np.median([abs(estimate.twist[0]) for estimate in estimates[-10:]]) < 2  # Truly 1.2.
    assert share_inside_bound(estimates, drive.poses([e.stamp for e in estimates])) > 0.9
