"""Seeded properties of the kernels on no, one and a few rows.

`make test-bounds` runs them with Numba's bounds checks, under which a stray index raises.
"""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from psu_registration_ros import LidarOdometry, register, solve
from psu_registration_ros.features.description import describe
from psu_registration_ros.features.fpfh import LENGTH
from psu_registration_ros.features.matching import match
from psu_registration_ros.features.neighbours import find_neighbours
from psu_registration_ros.features.voxels import voxel_means
from psu_registration_ros.geometry import from_xyz_rpy, transform
from psu_registration_ros.psu.line_vectors import LengthRule, LocalSets
from psu_registration_ros.psu.mutual_support import prune
from psu_registration_ros.registration.association import Association
from psu_registration_ros.registration.local_map import HITS, LocalMap
from psu_registration_ros.registration.refinement import refine
from psu_registration_ros.scans.sweep import Sweep

SIZES = 0, 1, 2, 3, 5, 8, 17, 63, 64, 65, 129  # The larger ones straddle a vector, word or block.
MOTION = from_xyz_rpy([1, -2, 0.5, 0.1, 0.2, 0.7])
sizes = pytest.mark.parametrize("size", SIZES)


def clouds(size, seeds=3):
    """For each seed: scattered, crowded, flat, on a line, and with each point repeated."""
    for seed in range(seeds):
        points = np.random.default_rng([size, seed]).uniform(-10, 10, (size, 3))
        yield points
        yield points / 20 + 3
        yield points * (0.1, 0.1, 0) - (0, 0, 1)
        yield points * (1, 0, 0) + (0, 2, 0)
        yield points[np.arange(size) // 4]


def is_rigid(T):
    return np.isfinite(T).all() and np.allclose(T[:3, :3] @ T[:3, :3].T, np.eye(3), atol=1e-6)


@sizes
@pytest.mark.parametrize(
    "settings", [{}, {"lvlp": "ratio"}, {"safeguards": False}, {"ahs_lvlp": False}, {"R_max": 1}]
)
def test_matches_that_are_all_wrong_have_no_answer(size, settings):
    for seed, source in enumerate(clouds(size, 4)):
        target = np.random.default_rng(seed).uniform(-10, 10, (size, 3))
        solution = solve(source, target, T_r=0.1, seed=seed, **settings)
        assert not solution.valid
        assert solution.reason
        assert is_rigid(solution.T_target_source)


@sizes
def test_a_valid_answer_to_exact_matches_is_their_motion(size):
    solutions = [solve(source, transform(MOTION, source), T_r=0.1) for source in clouds(size)]
    for solution in solutions:
        assert not solution.valid or np.allclose(solution.T_target_source, MOTION, atol=1e-6)
    assert any(solution.valid for solution in solutions) == (size >= 5)


@sizes
def test_pruning_leaves_matches_that_all_keep_their_lengths(size):
    rng = np.random.default_rng(size)
    for source, share in itertools.product(clouds(size), (0, 0.5, 1)):
        target, members = transform(MOTION, source), rng.random(size) < share
        target[::3] = rng.uniform(-10, 10, target[::3].shape)
        local = LocalSets(source, target, members, LengthRule(largest_difference=0.1))
        kept = prune(local.line_vectors, source, target, 0.1)
        assert members[kept].all()
        stretch = cdist(source[kept], source[kept]) - cdist(target[kept], target[kept])
        assert (np.abs(stretch) < 0.101).all()


@sizes
def test_voxels_and_neighbours_are_those_of_brute_force(size):
    for points in clouds(size):
        assert len(voxel_means(points, 0.5)) == len(np.unique(np.floor(points * 2), axis=0))
        spans, indices, _ = find_neighbours(points, 0.5)
        for (first, last), distances in zip(spans, cdist(points, points), strict=True):
            assert sorted(indices[first:last]) == np.flatnonzero(distances < 0.5).tolist()


@sizes
def test_each_keypoint_has_a_normal_or_none_and_a_finite_descriptor(size):
    for points, most in itertools.product(clouds(size), (0, 1, 100)):
        view = describe(points, 0.15, most)
        assert view.descriptors.shape == (len(view.keypoints), LENGTH)
        assert len(view.keypoints) <= most
        assert np.isfinite(view.descriptors).all()
        assert set(np.linalg.norm(view.normals, axis=1).round(6)) <= {0, 1}


@sizes
def test_in_each_match_one_is_the_others_nearest(size):
    rng = np.random.default_rng(size)
    for other, threads in itertools.product(SIZES, (1, 2)):
        source, target = rng.random((size, LENGTH)), rng.random((other, LENGTH))
        pairs, distances = match(source, target, 1000, threads), cdist(source, target)
        assert len(pairs) >= (max(size, other) if size and other else 0)
        for row, column in pairs:
            assert distances[row, column] < 1e-3 + max(
                min(distances[row]), min(distances.T[column])
            )


@sizes
@pytest.mark.parametrize("capacity", [4, 8, 1000])
def test_the_local_map_stays_in_bounds_and_finds_its_own_cells(size, capacity):
    for points in clouds(size):
        local_map = LocalMap(0.5, capacity)
        for offset in (0, 1):
            local_map.insert(points + offset, np.zeros(3))
            local_map.make_room(np.zeros(3))
        cells = local_map.points
        assert len(cells) <= min(capacity, 2 * size)
        association = Association.of(local_map, len(cells))
        association.update(cells, np.eye(4))
        assert association.planes[:, HITS].all()
        assert is_rigid(refine(local_map, Sweep(points, None), np.eye(4), np.eye(4)).pose)


@sizes
def test_so_few_points_are_not_registered(size):
    for source, other in itertools.product(clouds(size, 1), (0, 1, 8, 129)):
        result = register(source, [*clouds(other, 2)][-5] + 1)  # Scattered, by another seed.
        assert not result.valid
        assert result.reason
        assert is_rigid(result.T_target_source)


@sizes
@pytest.mark.parametrize("is_tracking", [False, True])
def test_the_odometry_measures_no_motion_from_so_few_points(size, is_tracking):
    odometry = LidarOdometry(map_cells=20_000)
    if is_tracking:
        room = np.random.default_rng(0).uniform(-1, 1, (4000, 3))
        odometry.process(4 * room / np.abs(room).max(axis=1, keepdims=True), 0.0)
    for step, points in enumerate(clouds(size, 2), 1):
        estimate = odometry.process(points, step / 10, np.linspace(0, 0.1, size))
        assert estimate.status != "tracking"
        assert is_rigid(estimate.pose)
