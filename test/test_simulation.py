import numpy as np
import pytest
from scipy.spatial import cKDTree

from psu_registration_ros.geometry import transform
from psu_registration_ros.scans.sweep import raise_beams
from psu_registration_ros.simulation import SCENES, Lidar, routes, simulate


def test_returns_lie_on_the_scene_at_their_own_times_with_the_stated_noise():
    drive = simulate("wall", 20, speed=10, lidar=Lidar(beams=16, columns=360))
    points, stamp, times = drive.scan(7)
    poses = routes.poses_on(drive.route, stamp + times.astype(float))
    world = np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]
    off = np.minimum(np.abs(world[:, 2]), np.abs(world[:, 1] - 4.5))
    assert 0.003 < off.std() < 0.02
    assert off.max() < 0.1
    assert 0.099 < np.ptp(times) < 0.1


@pytest.mark.parametrize("scene", SCENES)
def test_a_seed_fixes_the_scans(scene):
    first, again, other = (simulate(scene, 3, seed=seed).scan(2).points for seed in (1, 1, 2))
    assert len(first) > 20_000
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:100], other[:100])


def test_traffic_passes_a_parked_sensor():
    drive = simulate("street", 60, parked=True, traffic=True)
    near = [
        (np.abs(p[:, :2]).max(axis=1) < 3.5)[p[:, 2] > -1.2].sum()
        for p, _, _ in map(drive.scan, range(0, 60, 5))
    ]
    assert min(near) == 0
    assert max(near) > 5000
    assert np.allclose(drive.poses([0, 5])[1], np.eye(4))


def test_a_convoy_keeps_pace_through_a_turn():
    drive = simulate("street", 90, convoy=True, skew=False)
    for points, _, _ in map(drive.scan, (0, 60, 89)):
        ahead = points[(np.abs(points[:, 1]) < 1) & (points[:, 0] > 0) & (points[:, 2] > -1)]
        assert np.allclose(ahead[:, 0], 6, atol=0.15)


def test_the_narrow_pattern_stays_in_its_cone_and_never_repeats():
    drive = simulate("room", 2, lidar=Lidar.narrow(), parked=True)
    a, b = (points / np.linalg.norm(points, axis=1, keepdims=True) for points, _, _ in drive)
    assert 33 < np.degrees(np.arccos(a[:, 0].min())) < 36.1
    assert np.median(cKDTree(a).query(b)[0]) > np.radians(0.1)


def test_beams_that_point_too_high_make_the_ground_a_cone():
    lidar = Lidar(beams=16, noise=0, elevation_error=0.3)
    drive = simulate("field", 1, lidar=lidar, skew=False)
    pose, points = routes.poses_on(drive.route, np.zeros(1))[0], drive.scan(0).points
    assert transform(pose, points)[:, 2].min() < -0.1
    assert np.abs(transform(pose, raise_beams(points, 0.3))[:, 2]).max() < 1e-3
