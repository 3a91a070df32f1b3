"""Each kernel against a plain statement of the same thing."""

import numpy as np
import pytest
from helpers import recorded
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from psu_registration_ros.features.description import describe
from psu_registration_ros.features.fpfh import fpfh, open3d_fpfh
from psu_registration_ros.features.matching import match
from psu_registration_ros.features.neighbours import find_neighbours
from psu_registration_ros.features.normals import estimate_normals
from psu_registration_ros.features.voxels import derive_voxel_size, voxel_means
from psu_registration_ros.geometry import from_xyz_rpy, transform
from psu_registration_ros.kernels.cells import key_of, new_table, slot_from
from psu_registration_ros.kernels.planes import fit_plane


@pytest.fixture(scope="module")
def points():
    return voxel_means(recorded("room", 1)[1][0].points, 0.3)


@pytest.mark.parametrize("in_runs", [False, True])
@pytest.mark.parametrize("count", [0, 1, 513, 60_000])
def test_voxel_means(count, in_runs):
    rows = np.random.default_rng(0).uniform(-20, 20, (count, 4))
    if in_runs:  # As a beam's returns are.
        rows = np.cumsum(rows / 200, axis=0)
    cells, labels = np.unique(np.floor(rows[:, :3] / 0.5), axis=0, return_inverse=True)
    expected = np.zeros((len(cells), 4))
    np.add.at(expected, labels.ravel(), rows / np.bincount(labels.ravel())[labels.ravel(), None])
    found = voxel_means(rows, 0.5)
    assert np.allclose(found[np.argsort(found[:, 0])], expected[np.argsort(expected[:, 0])])


@pytest.mark.parametrize("scale", [0.05, 1, 20])
def test_derived_voxel_size_gives_about_the_wanted_count(scale):
    cloud = recorded("room", 1)[1][0].points * np.float32(scale)
    assert len(voxel_means(cloud, derive_voxel_size(cloud, 3000))) == pytest.approx(3000, rel=0.2)


def test_neighbours(points):
    found = find_neighbours(points, 0.9)
    for n, expected in enumerate(cKDTree(points).query_ball_point(points, 0.9)):
        span = slice(*found.spans[n])
        distances = np.linalg.norm(points - points[n], axis=1)
        assert np.allclose(
            distances[list(set(found.indices[span]) ^ set(expected))], 0.9, atol=1e-5
        )
        assert np.allclose(
            found.squared_distances[span], distances[found.indices[span]] ** 2, atol=1e-5
        )


@pytest.mark.parametrize("seed", range(10))
def test_plane_fit(seed):
    rng = np.random.default_rng(seed)
    cloud = rng.normal(size=(30, 3)) @ rng.normal(size=(3, 3)) + 1e5
    values, vectors = np.linalg.eigh(np.cov(cloud.T, bias=True))
    fitted = fit_plane(cloud, np.arange(30, dtype=np.uint32), 30)
    assert abs(np.dot(fitted[:3], vectors[:, 0])) == pytest.approx(1)
    assert fitted[3:] == pytest.approx(values, abs=1e-7)


def test_normals_face_the_sensor_and_a_lone_ring_has_none():
    wall = np.array([(5.0, y, z) for y in np.arange(-2, 2, 0.2) for z in np.arange(-2, 2, 0.2)])
    ring = np.array([(9 * np.cos(a), 9 * np.sin(a), -1.5) for a in np.arange(2, 4, 0.02)])
    cloud = np.concatenate([wall, ring])
    normals, _ = estimate_normals(cloud, find_neighbours(cloud, 1.0), 0.5)
    assert np.allclose(normals[: len(wall)], [-1, 0, 0])
    assert not normals[len(wall) :].any()


def test_fpfh_equals_open3ds(points):
    neighbours = find_neighbours(points, 1.2)
    normals, _ = estimate_normals(points, neighbours, 0.6)
    rows = np.flatnonzero(normals.any(axis=1))
    difference = np.abs(
        fpfh(points, normals, neighbours, rows) - open3d_fpfh(points, normals, 1.2, rows)
    )
    # Of 200 a histogram. float32 can move a pair over a bin's edge, or break a tie otherwise.
    assert np.quantile(difference.max(axis=1), 0.9) < 0.2
    assert difference.mean() < 0.02


def test_fpfh_does_not_change_with_the_pose(points):
    neighbours = find_neighbours(points, 1.2)
    normals, _ = estimate_normals(points, neighbours, 0.6)
    T, rows = from_xyz_rpy([3, -8, 1, 0.4, -1, 2]), np.arange(len(points))
    moved = transform(T, points)
    after = fpfh(moved, normals @ T[:3, :3].T, find_neighbours(moved, 1.2), rows)
    assert np.median(np.abs(after - fpfh(points, normals, neighbours, rows)).max(axis=1)) < 0.01


def test_open_ground_has_no_keypoints():
    assert len(describe(recorded("field", 1)[1][0].points, 0.7, 1000).keypoints) < 10


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_matching(threads):
    source, target = (np.random.default_rng(n).random((n, 33), np.float32) for n in (300, 411))
    distances = cdist(source, target)
    forward = set(enumerate(distances.argmin(axis=1)))
    backward = {(i, j) for j, i in enumerate(distances.argmin(axis=0))}
    pairs = [tuple(pair) for pair in match(source, target, 10_000, threads)]
    assert set(pairs) == forward | backward
    assert set(pairs[: len(forward & backward)]) == forward & backward
    assert pairs[:50] == [tuple(pair) for pair in match(source, target, 50)]


def test_a_search_goes_on_past_any_other_key():
    """The cell at (-1, -1, -1) has the largest key, and the one at the origin the least."""
    keys = [key_of(*cell) for cell in [(-1, -1, -1), (0, 0, 0), (0, 0, 1), (-1, -1, -2)]]
    table = new_table(len(keys))
    for slot, key in enumerate(keys):
        assert slot_from(table, key, 0) == slot
        table[slot, 0] = key
    assert [slot_from(table, key, 0) for key in keys] == [0, 1, 2, 3]
