import numpy as np
import pytest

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
