"""Never sure and wrong, with a place, a sensor, a mount, aids and a nuisance drawn at random."""

import numpy as np
import pytest
from helpers import assert_close, follow, recorded

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.geometry import from_xyz_rpy, inverse, lengths, separation
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.simulation import Lidar, simulate
from tools.simulated_robot import follow_aided

SCENES = {"tunnel": 1.5, "field": 1.5, "wall": 1.5, "room": None, "corridor": None, "street": None}
LIDARS = (16, 450, 15), (16, 900, 15), (32, 512, 22.5), (48, 400, 35)


def in_air(share):
    def spoil(scan, rng):
        drops = (0.8 + rng.gamma(2, 1.0, len(scan.points))) / lengths(scan.points)
        factors = np.where(rng.random(len(drops)) < share, np.minimum(drops, 1), 1)
        return scan._replace(points=scan.points * factors[:, None])

    return spoil


def twice(scan, _):
    times = None if scan.times is None else scan.times.repeat(2)
    return Scan(scan.points.repeat(2, axis=0), scan.stamp, times)


def behind(low, high, pace=0.0):
    """Rays stop at a box in the sensor's frame: a load, or with a `pace` along x, a walker."""

    def spoil(scan, _):
        corners = np.add([low, high], (pace * scan.stamp, 0, 0))
        ends = corners[:, None] / (scan.points + 1e-9)
        near, far = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        factors = np.where((near > 0) & (near < far), np.minimum(near, 1), 1)
        return scan._replace(points=scan.points * factors[:, None])

    return spoil


LOAD, WALKER = (
    behind((-1.8, -0.5, -0.3), (-0.8, 0.5, 0.8)),
    behind((2, 0.3, -1), (2.4, 0.7, 0.8), 0.4),
)
NUISANCES = lambda scan, _: scan, in_air(0.05), in_air(0.4), twice, LOAD, WALKER


def drawn(seed):
    """The estimates, the true poses, and whether the end can be known."""
    rng = np.random.default_rng(seed)
    scene, (beams, columns, degrees) = rng.choice(list(SCENES)), LIDARS[rng.integers(4)]
    lidar = Lidar(beams=beams, columns=columns, elevations=(-degrees, degrees))
    speed = {"speed": SCENES[scene]} if SCENES[scene] else {}
    drive = simulate(scene, 20, lidar=lidar, seed=seed, **speed)
    mount = from_xyz_rpy([0, 0, 0, np.pi * rng.integers(2), 0, rng.uniform(0, 2 * np.pi)])
    spoil, (has_imu, has_wheels) = NUISANCES[seed % len(NUISANCES)], rng.integers(2, size=2)
    scans = [spoil(scan._replace(points=scan.points @ mount[:3, :3]), rng) for scan in drive]
    aids = drive.imu() * has_imu, drive.wheels(scale=1.02) * has_wheels
    estimates = follow_aided(LidarOdometry(T_base_sensor=mount), scans, *aids)
    return estimates, drive.poses([each.stamp for each in estimates]), has_wheels or not speed


def is_misled(estimates, truth):
    doubts = np.cumsum([each.status is not Status.TRACKING for each in estimates])
    for first in range(1, len(estimates)):
        last = np.flatnonzero(doubts == doubts[first])[-1]
        true = inverse(truth[first]) @ truth[last]
        metres, radians = separation(inverse(estimates[first].pose) @ estimates[last].pose, true)
        if metres > 0.15 + 0.1 * np.linalg.norm(true[:3, 3]) or radians > np.radians(3):
            return True
    return False


def test_it_is_not_misled_and_arrives_where_that_can_be_known():
    misled, arrived = [], []
    for seed in range(30):
        estimates, truth, is_known = drawn(seed)
        misled += [seed] * is_misled(estimates, truth)
        off = separation(inverse(estimates[0].pose) @ estimates[-1].pose, truth[-1])[0]
        arrived += [off < 0.25 + 0.05 * np.linalg.norm(truth[-1, :3, 3])] * bool(is_known)
    assert misled == []
    assert np.mean(arrived) >= 0.9


@pytest.mark.parametrize(("beams", "columns", "degrees"), LIDARS)
def test_the_beams_own_planes_neither_fix_a_tunnel_nor_outvote_the_wheels(beams, columns, degrees):
    lidar = Lidar(beams=beams, columns=columns, elevations=(-degrees, degrees))
    drive = simulate("tunnel", 30, lidar=lidar, speed=0.5)
    estimates = follow_aided(LidarOdometry(), drive, wheels=drive.wheels())
    assert {(each.status, each.wheel_note) for each in estimates[1:]} == {(Status.DEGENERATE, "")}
    truth = drive.poses([estimates[0].stamp, estimates[-1].stamp])[1]
    assert estimates[-1].pose[0, 3] == pytest.approx(truth[0, 3], rel=0.1)


@pytest.mark.parametrize("spoil", [LOAD, WALKER], ids=["load", "walker"])
def test_what_goes_along_proves_no_axis_of_a_tunnel(spoil):
    drive = simulate("tunnel", 30, lidar=Lidar.sixteen_beam(), speed=1.0)
    estimates = follow(LidarOdometry(), [spoil(scan, None) for scan in drive])
    assert {each.status for each in estimates[1:]} == {Status.DEGENERATE}


def test_edges_fix_the_height_where_the_ground_gives_no_returns():
    drive = simulate("street", 40, lidar=Lidar.sixteen_beam(), speed=3, skew=False)
    heights = np.cumsum(0.05 * np.sin(np.arange(40) / 6))
    above = [scan.points[scan.points[:, 2] > -1.3] for scan in drive]
    scans = [(p - (0, 0, z), n / 10) for n, (p, z) in enumerate(zip(above, heights, strict=True))]
    ours = np.array([each.pose[2, 3] for each in follow(LidarOdometry(), scans)])
    assert np.abs(ours - heights - drive.poses(np.arange(40) / 10)[:, 2, 3]).max() < 0.4


def test_the_wheels_heading_holds_through_a_long_dropout_in_a_tunnel():
    drive = simulate("tunnel", 210, lidar=Lidar(beams=24, columns=500, elevations=(-40, 40)))
    scans = map(drive.scan, (*range(20), *range(200, 205)))
    first, *_, last = follow_aided(LidarOdometry(), scans, wheels=drive.wheels())
    assert_close(last.pose, drive.poses([first.stamp, last.stamp])[1], 2, 10)


def test_a_second_echo_changes_nothing():
    scans = [each._replace(points=each.points[::7]) for each in recorded(skew=False)[1][:8]]
    single = follow(LidarOdometry(), scans)[-1]
    dual = follow(LidarOdometry(), [twice(each, None) for each in scans])[-1]
    assert dual.voxel_size == pytest.approx(single.voxel_size, rel=0.11)
    assert_close(dual.pose, single.pose, 0.05, 0.2)


def test_standing_still_on_open_ground_teaches_the_gyros_bias():
    drive = simulate("field", 60, lidar=Lidar(beams=16, columns=450), parked=True, seed=1)
    last = follow_aided(LidarOdometry(), drive, drive.imu(bias=3), drive.wheels())[-1]
    assert abs(np.degrees(last.pose[1, 0])) < 0.1
    assert (last.guided_by, last.imu_note) == (("wheels", "imu"), "")


def test_speeding_up_by_one_is_not_taken_for_gravity_in_g():
    drive, scans = recorded("street", 30)
    imu = [(stamp, rates, (1.0, 0.1, 0.0)) for stamp, rates, _ in drive.imu()]
    estimates = follow_aided(LidarOdometry(), scans[:6], imu)
    assert all("leaves gravity out" in each.imu_note for each in estimates[2:])


@pytest.mark.parametrize("jolt", [-8.0, 8.0])
def test_a_jolt_at_the_start_neither_tilts_the_frame_nor_blames_the_mount(jolt):
    drive, scans = recorded("street", 30)
    imu = [
        (stamp, rates, forces + np.array([jolt * np.cos(30 * stamp) * (stamp < 0.21), 0, 0]))
        for stamp, rates, forces in drive.imu()
    ]
    calm, last = (follow_aided(LidarOdometry(), scans, each)[-1] for each in (drive.imu(), imu))
    assert np.allclose(last.pose[2, :3], calm.pose[2, :3], atol=np.radians(1))
    assert last.imu_note == ""


@pytest.mark.parametrize("speed", [2, 8])
def test_scans_that_are_all_bent_alike_stay_deskewed(speed):
    street, rng = simulate("street", 1, skew=False).scan(0).points, np.random.default_rng(0)
    odometry = LidarOdometry()
    for index in range(12):
        points = rng.permutation(street)[:20_000] - (speed * index / 10, 0, 0)
        times = 0.05 * (np.arctan2(points[:, 1], points[:, 0]) / np.pi + 1)
        estimate = odometry.process(points - np.outer(times, (speed, 0, 0)), index / 10, times)
        assert estimate.deskew_note == ""
