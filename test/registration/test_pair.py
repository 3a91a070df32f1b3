import itertools

import numpy as np
import pytest
from helpers import assert_close, recorded

from psu_registration_ros import register
from psu_registration_ros.geometry import from_xyz_rpy, inverse, shift, transform
from psu_registration_ros.simulation import simulate


@pytest.fixture(scope="module")
def pair():
    drive = simulate("street", 10, skew=False)
    turn = from_xyz_rpy([0, 0, 0, 0, 0, 2.0])
    return (
        transform(inverse(turn), drive.scan(8).points),
        drive.scan(0).points,
        drive.poses([0, 0.8])[1] @ turn,
    )


@pytest.mark.parametrize("options", [{}, {"voxel_size": 0.3}, {"feature_backend": "open3d"}])
def test_distant_turned_scans(pair, options):
    source, target, T = pair
    result = register(source, target, **options)
    assert result.valid
    assert_close(result.T_target_source, T, 0.02, 0.05)
    ours, theirs = result.matches[result.inliers].transpose(1, 0, 2)
    assert len(ours) > 30
    assert np.linalg.norm(transform(T, ours) - theirs, axis=1).max() < result.T_r + 0.1


def test_without_refinement_the_answer_is_psus(pair):
    source, target, T = pair
    rough, fine = register(source, target, refine=False), register(source, target)
    assert rough.valid
    assert_close(rough.T_target_source, T, 0.5, 1.5)
    assert not np.allclose(rough.T_target_source, fine.T_target_source, atol=1e-3)


def test_a_room_works_untuned():
    drive, scans = recorded("room", 16, skew=False)
    result = register(scans[15].points, scans[0].points)
    assert result.valid
    assert_close(result.T_target_source, drive.poses([0, 1.5])[1], 0.02, 0.2)


def test_same_result_at_any_thread_count(pair):
    one, *more = (register(*pair[:2], threads=threads).T_target_source for threads in (1, 2, 3))
    assert all(np.array_equal(one, other) for other in more)


def test_map_coordinates_and_missing_returns(pair):
    source, target, T = pair
    far = shift([4e5, 5e6, 200])
    holes = np.concatenate([source, np.zeros((5000, 3)), np.full((10, 3), np.nan)])
    assert_close(register(holes, transform(far, target)).T_target_source, far @ T, 0.05, 0.1)


@pytest.mark.parametrize("scene", ["street", "room"])
def test_unrelated_scans_are_not_valid(scene):
    clouds = [simulate(scene, 1, skew=False, seed=seed).scan(0).points for seed in range(4)]
    assert not any(register(a, b).valid for a, b in itertools.combinations(clouds, 2))


def test_a_small_unrelated_cloud_does_not_fit_into_a_large_one(pair):
    small = recorded("room", 16, skew=False)[1][0].points / 5
    result = register(small, pair[1])
    assert not result.valid
    assert result.reason


def test_clouds_that_fix_no_pose_are_not_valid(pair):
    rng = np.random.default_rng(0)
    plane = np.column_stack([rng.uniform(-9, 9, (5000, 2)), np.full(5000, -1.0)])
    line = np.outer(np.linspace(1, 9, 500), [1, 1, 0])
    for cloud in (np.empty((0, 3)), pair[0][:5], np.ones((500, 3)), line, plane):
        result = register(cloud, cloud)
        assert not result.valid
        assert result.reason


@pytest.mark.parametrize("scene", ["tunnel", "wall", "field"])
def test_scenes_that_leave_an_axis_free_are_not_valid(scene):
    scans = recorded(scene, 11, skew=False)[1]
    assert not register(scans[10].points, scans[0].points).valid
