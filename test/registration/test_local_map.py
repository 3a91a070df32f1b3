import numpy as np
import pytest
from helpers import assert_close, recorded
from scipy.spatial import cKDTree

from psu_registration_ros.features.voxels import voxel_means
from psu_registration_ros.geometry import exp, from_xyz_rpy, inverse, transform
from psu_registration_ros.registration.association import Association
from psu_registration_ros.registration.cell_search import cells_in_cubes, nearest_cells
from psu_registration_ros.registration.descent import (
    _DAMPING,
    _damped_inverse,
    _move_by,
    inverse_on,
)
from psu_registration_ros.registration.local_map import HITS, LocalMap
from psu_registration_ros.registration.point_to_plane import Noise, Terms, linearise
from psu_registration_ros.registration.refinement import refine
from psu_registration_ros.scans.sweep import Sweep


def mapped(points, cell_size, capacity=200_000):
    local_map = LocalMap(cell_size, capacity)
    local_map.insert(points, np.zeros(3))
    return local_map


def test_cells_hold_voxel_means_and_the_nearest_is_found():
    rng = np.random.default_rng(0)
    points, queries = rng.uniform(-6, 6, (2, 4000, 3))
    local_map = mapped(points, 0.5)
    assert np.allclose(local_map.points, voxel_means(points, 0.5))
    association = Association.of(local_map, len(queries))
    association.update(queries, np.eye(4))
    distances, rows = cKDTree(local_map.points).query(queries)
    close = distances < 0.25  # Beyond half a cell, a nearer one may be passed over.
    assert np.allclose(association.planes[close, :3], local_map.points[rows[close]])
    assert association.planes[distances < 0.5, HITS].all()
    assert not association.planes[distances > 1.74, HITS].any()


def test_making_room_drops_the_farthest_and_keeps_the_rest_findable():
    points = np.random.default_rng(0).uniform((-20, -20, 0), (20, 20, 0.4), (6000, 3))
    local_map = mapped(points, 0.5, 4000)
    full = local_map.points
    local_map.make_room(np.zeros(3))
    kept = local_map.points
    assert np.array_equal(
        kept, full[np.linalg.norm(full, axis=1) <= np.linalg.norm(kept, axis=1).max()]
    )
    assert 0.55 < len(kept) / len(full) < 0.75
    association = Association.of(local_map, len(kept))
    association.update(kept, np.eye(4))
    assert np.array_equal(association.planes[:, :3], kept)


def test_refinement_ignores_a_tenth_of_the_scene_having_moved():
    first, second = (voxel_means(scan.points, 0.1) for scan in recorded("room", 2, parked=True)[1])
    second[second[:, 0] > np.quantile(second[:, 0], 0.9)] += (0.08, 0.05, 0)
    T = from_xyz_rpy([0.15, -0.1, 0.05, 0.01, -0.01, 0.03])
    fit = refine(
        mapped(first, 0.1), Sweep(transform(inverse(T), second), None), np.eye(4), np.eye(4)
    )
    assert_close(fit.pose, T, 0.003, 0.05)


def test_the_damped_inverse_equals_numpys():
    rng = np.random.default_rng(0)
    for size, damped in (6, 6), (12, 6), (9, 3), (6, 0):
        J = rng.normal(size=(40, size)) * 10 ** rng.uniform(-1, 2, size)
        H = J.T @ J
        damping = _DAMPING * np.trace(H[:damped, :damped]) * (np.arange(size) < damped) + 1e-9
        expected = np.linalg.inv(H + np.diag(damping))
        assert np.allclose(_damped_inverse(H.copy(), damped), expected, rtol=1e-7, atol=0)


@pytest.mark.parametrize("more", [1, 2, 4, 6, 8, 14])
def test_a_cube_lists_each_of_its_cells_once(more):
    rng = np.random.default_rng(more)
    local_map = mapped(rng.uniform(-10, 10, (3000, 3)), 1.0)
    corners = rng.integers(-16, 12, (200, 3))
    offsets = np.floor(local_map.points) - corners[:, None]
    expected = np.argwhere(((offsets >= 0) & (offsets <= more)).all(axis=2))
    cubes, rows = cells_in_cubes(local_map.grid, corners, more)
    assert sorted(np.column_stack([cubes, rows]).tolist()) == expected.tolist()
    assert np.array_equal(cubes, expected[:, 0])


@pytest.mark.parametrize("size", [0, 1e-6, 0.01, 1])
def test_a_step_moves_the_pose_by_its_exponential(size):
    T, step = from_xyz_rpy([5, -2, 1, 0.3, -1, 2]), size * np.random.default_rng(0).normal(size=12)
    expected = T @ exp(step[:6])
    _move_by(T, step)
    assert np.allclose(T, expected, rtol=0, atol=1e-12)


def test_the_inverse_leaves_the_held_axes_alone():
    J = np.random.default_rng(0).normal(size=(40, 6))
    free = np.linalg.qr(J.T)[0][:4].copy()
    expected = free.T @ np.linalg.inv(free @ J.T @ J @ free.T) @ free
    assert np.allclose(inverse_on(free, J.T @ J), expected, rtol=0, atol=1e-5)


def test_a_look_up_gives_the_squared_distance_or_nothing():
    local_map = mapped(np.array([[0.1, 0.1, 0.1], [5.3, 0.2, 0.2]]), 1.0)
    points = np.array([[0.1, 0.1, 0.1], [5.0, 0.6, 0.2], [20.0, 0, 0]])
    rows, squared = nearest_cells(local_map.grid, points, 1)
    assert rows.tolist() == [0, 1, -1]
    assert squared == pytest.approx([0, 0.25, np.inf], rel=1e-5)


@pytest.mark.parametrize("count", [0, 1, 144, 1000])
@pytest.mark.parametrize("timed", [False, True])
def test_the_normal_equations_equal_numpys(count, timed):
    rng, T = np.random.default_rng(count), from_xyz_rpy([5, -2, 1, 0.3, -1, 2])
    points, times = rng.normal(size=(count, 3)), rng.normal(size=count * timed)
    means, normals = (
        transform(T, points) + rng.normal(0, 0.1, (count, 3)),
        rng.normal(size=(count, 3)),
    )
    variances = np.where(rng.random(count) < 0.2, np.inf, 0.01)
    planes = np.column_stack([means, np.ones(count), normals, variances])
    rows = Terms(count, timed).rows
    H, gradient = linearise(points, times, planes, T, Noise(0.01, 0.02), 0.0, rows)
    residuals = np.einsum("ij,ij->i", transform(T, points) - means, normals)
    weights = 1 / (1 + residuals**2 / (1.5**2 * (variances + 0.01))) ** 2 / (variances + 0.01)
    J = np.hstack([normals @ T[:3, :3], np.cross(points, normals @ T[:3, :3])])
    J = np.hstack([J, J * times[:, None]]) if timed else J
    assert np.allclose(rows[:2], [residuals, weights])
    assert np.allclose(rows[3:], J.T)
    assert np.allclose(H, J.T * weights @ J)
    assert np.allclose(gradient, J.T * weights @ residuals)
