"""Each idea of the paper, against values worked out from its equations."""

import itertools
import math

import numpy as np
import pytest
from helpers import assert_close, matches, random_motion
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from psu_registration_ros import SolverSettings
from psu_registration_ros.geometry import from_xyz_rpy, transform
from psu_registration_ros.psu import angle_histogram, teaser
from psu_registration_ros.psu.line_vectors import (
    LengthRule,
    LineVectors,
    LocalSets,
    peak_ratios,
)
from psu_registration_ros.psu.local_ransac import Sample, local_ransac
from psu_registration_ros.psu.mutual_support import prune
from psu_registration_ros.psu.normals import normals_among
from psu_registration_ros.psu.places import count_places
from psu_registration_ros.psu.problem import pose_problem
from psu_registration_ros.psu.self_update import inlier_probability, self_update
from psu_registration_ros.psu.termination import agrees, confidence_level
from psu_registration_ros.psu.validity import _chance_pairs
from psu_registration_ros.psu.weighted_svd import residuals, rows_within, weighted_svd


def as_matrix(graph):
    return np.unpackbits(graph.view(np.uint8), axis=1, count=len(graph), bitorder="little") > 0


def test_normals_face_the_sensor():
    floor = np.column_stack([np.random.default_rng(0).uniform(-5, 5, (50, 2)), np.full(50, -2.0)])
    assert np.allclose(normals_among(floor, np.zeros(3)), [0, 0, 1])
    assert np.allclose(normals_among(floor, np.array([0, 0, -9.0])), [0, 0, -1])


@pytest.mark.parametrize("count", [3, 25, 700])
def test_normals_are_pca_on_the_twenty_nearest(count):
    rng = np.random.default_rng(count)
    points = rng.normal(size=(count, 3)) ** 3 * (5, 20, 1)
    points[100::9] = points[0]
    near = points[cKDTree(points).query(points, min(20, count))[1]]
    values, vectors = np.linalg.eigh([np.cov(group.T) for group in near])
    alignment = np.abs(np.einsum("ij,ij->i", normals_among(points, np.zeros(3)), vectors[:, :, 0]))
    assert np.allclose(alignment[values[:, 1] > 1e-9], 1)


def test_angles_are_signed_and_ignore_length():
    angles = angle_histogram.normal_angles(
        np.array([[0, 0, 2.0]] * 3), np.array([[0, 0, 5.0], [3, 0, 0], [0, 0, -1]])
    )
    assert np.allclose(angles, [0, math.pi / 2, math.pi])


def test_scotts_rule():
    assert angle_histogram.scott_width(np.array([0.0, 2.0] * 4)) == pytest.approx(3.49 * 1 / 2)


def test_T_f_is_mean_plus_deviation_of_counts_with_empty_bins():
    # Sigma is 0.894 and the width 0.672, so the counts are 80, 0, 10, 0, 10: T_f = 20 + 30.3.
    angles = np.repeat([0.1, 1.5, 2.9], [80, 10, 10])
    assert np.array_equal(angle_histogram.in_frequent_bins(angles, 1.0), angles == 0.1)
    # At -0.35 sigma T_f is 9.4. Without the empty bins it would be 21.8.
    assert angle_histogram.in_frequent_bins(angles, -0.35).all()


def test_a_bin_must_be_strictly_above_T_f():
    assert not angle_histogram.in_frequent_bins(np.array([0.0, 2.0] * 4), 1.0).any()


def test_lvlp_keeps_the_peak_ratio_bin_and_its_neighbours():
    source = np.random.default_rng(0).normal(size=(30, 3))
    assert peak_ratios(source, source / 1.22) == pytest.approx((1.15, 1.30))


@pytest.mark.parametrize(
    "rule", [LengthRule(largest_difference=0.6), LengthRule(math.inf, 0.9, 1.05, 3.0)]
)
def test_line_vectors_match_their_definition_after_any_update(rule):
    source, target, _, _ = matches(1, 150, 0.7)
    a, b = (np.linalg.norm(p[:, None] - p, axis=2) for p in (source, target))
    kept = (np.abs(a - b) <= rule.largest_difference) & (np.minimum(a, b) > rule.shortest)
    with np.errstate(invalid="ignore"):
        kept &= (a / b >= rule.lowest_ratio) & (a / b < rule.highest_ratio)
    rng = np.random.default_rng(0)
    local = LocalSets(source, target, rng.random(150) < 0.5, rule)
    for share in (0.3, 0.9, 0.0, 1.0, 0.5):
        graph, rows = local.line_vectors
        assert np.array_equal(rows, np.flatnonzero(local.members))
        assert np.array_equal(as_matrix(graph), kept[np.ix_(rows, rows)])
        local.update(rng.random(150) < share)


def test_samples_are_distinct_line_vectors_of_the_set():
    source, target, _, _ = matches(2, 100, 0.5)
    L_sul = LocalSets(source, target, np.ones(100, bool), LengthRule(0.6)).line_vectors
    pairs = L_sul.draw(Sample(10, 2, 10**6).size(L_sul.size), np.random.default_rng(0))
    assert len(set(map(tuple, pairs))) == math.ceil(as_matrix(L_sul.graph).sum() / 20)
    assert as_matrix(L_sul.graph)[tuple(pairs.T)].all()
    clique = LineVectors.among(np.array([3, 70, 99]))
    assert clique.draw(3, np.random.default_rng(0)).tolist() == [[3, 70], [3, 99], [70, 99]]


def test_tls_weights():
    # With mu = 1 the weight is 1 below half the squared bound, 0 above twice, and between them
    # sqrt(2) * bound / residual - 1.
    assert [teaser.tls_weight(r, 1.0, 1.0) for r in (0.4, 1.0, 2.1)] == pytest.approx(
        [1, math.sqrt(2) - 1, 0]
    )


def test_gnc_finds_the_rotation_among_outliers():
    rng = np.random.default_rng(0)
    R = random_motion(rng)[:3, :3]
    source = rng.normal(0, 10, (100, 3))
    target = np.concatenate([source[:40] @ R.T, rng.normal(0, 10, (60, 3))])
    found, weights = teaser.gnc_tls_rotation(source, target, 0.1, np.eye(3))
    assert np.allclose(found, R, atol=1e-6)
    assert np.array_equal(weights > 0.5, np.arange(100) < 40)


def test_voting_takes_the_largest_overlap():
    assert teaser.vote(np.array([-7.0, 1.0, 1.1, 1.15, 1.5, 9.0, 9.1]), 0.1) == pytest.approx(
        3.25 / 3
    )


def test_local_estimate():
    source, target, T, _ = matches(3, 20, 0.3, noise=0.01)
    pairs = np.array(list(itertools.combinations(range(20), 2)))
    assert_close(teaser.estimate(source, target, pairs, 0.05, np.eye(4)), T, 0.03, 0.05)


def test_confidence_level():
    assert confidence_level(0.5, 7) < 0.995 <= confidence_level(0.5, 8) == 1 - 1 / 256


def test_early_termination_needs_rotation_and_translation():
    assert agrees(from_xyz_rpy([0.049, 0, 0, 0, 0, 0.0099]), np.eye(4), 0.05)
    assert not agrees(from_xyz_rpy([0.051, 0, 0, 0, 0, 0]), np.eye(4), 0.05)
    assert not agrees(from_xyz_rpy([0, 0, 0, 0, 0, 0.0101]), np.eye(4), 0.05)


def test_local_ransac_inherits_iterations_only_when_it_agrees():
    source, target, T, _ = matches(4, 60, 0.5, noise=0.001)
    problem = pose_problem(source, target, SolverSettings(), 0.1)
    graph = LocalSets(problem.source, problem.target, np.ones(60, bool), LengthRule()).line_vectors
    samples = Sample(50, 2, 1000), Sample(30, 2, 1000)
    T_lcl, t_lcl = local_ransac(problem, graph, *samples, np.eye(4), 100)
    assert_close(problem.uncentred(T_lcl), T, 0.01, 0.01)
    assert t_lcl == 8  # Half of the endpoints are inliers: the local confidence condition.
    assert local_ransac(problem, graph, *samples, T_lcl, 100)[1] == 101


def test_gamma_probability_is_the_chi_square_tail():
    assert inlier_probability(np.array([0, 1, math.sqrt(7.8147)]), 1.0) == pytest.approx(
        [1, 0.80125, 0.05], abs=1e-5
    )


def share_kept(member, previous, current):
    members, before, now = (np.full(20_000, value) for value in (member, previous, current))
    return self_update(members, before, now, 1.0, np.random.default_rng(0)).mean()


def test_certain_cases_of_the_self_update():
    assert share_kept(False, 0.9, 0.9) == 1  # Rule 1
    assert share_kept(True, 1.0, 1.0) == 0  # An outlier twice
    assert share_kept(True, 5.0, 0.9) == 1
    assert share_kept(False, 0.1, 1.1) == 0


@pytest.mark.parametrize("residual", [0.1, 0.5, 0.9, 1.0, 1.5])
def test_rules_2_and_3_follow_the_probability(residual):
    P = inlier_probability(np.array(residual), np.linspace(1e-4, 1, 5000))
    if residual < 1:
        assert share_kept(False, 2.0, residual) == pytest.approx(
            np.mean((np.ceil(100 * P) - 1).clip(0)) / 100, abs=0.012
        )
    else:
        assert share_kept(True, 0.5, residual) == pytest.approx(
            1 - np.mean(np.ceil(100 * (1 - P)) - 1) / 100, abs=0.012
        )


def test_weighted_svd_counts_a_weight_as_repeats():
    source, target, _, _ = matches(5, 12, 0.2, noise=0.5)
    weights = np.arange(12) % 4
    x, y = source.repeat(weights, axis=0), target.repeat(weights, axis=0)
    R = Rotation.align_vectors(y - y.mean(axis=0), x - x.mean(axis=0))[0].as_matrix()
    T = weighted_svd(source, target, weights.astype(float))
    assert np.allclose(T[:3, :3], R)
    assert np.allclose(T[:3, 3], y.mean(axis=0) - R @ x.mean(axis=0))
    assert np.allclose(
        residuals(T, source, target), np.linalg.norm(transform(T, source) - target, axis=1)
    )


def test_weighted_svd_never_mirrors():
    source = np.random.default_rng(0).normal(size=(20, 3))
    assert np.linalg.det(weighted_svd(source, source * (1, 1, -1), np.ones(20))) == pytest.approx(1)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 0), (1, 0, 0), (0, 0, 0)])
@pytest.mark.parametrize("yaw", [0, 1, np.pi])
def test_weighted_svd_fits_a_plane_a_line_and_a_point_by_a_rigid_motion(shape, yaw):
    source = np.random.default_rng(0).normal(size=(9, 3)) * shape
    target = transform(from_xyz_rpy([1, 2, 3, 0, 0, yaw]), source)
    T = weighted_svd(source, target, np.ones(9))
    assert np.allclose(transform(T, source), target)
    assert np.allclose(T[:3, :3] @ T[:3, :3].T, np.eye(3))


def test_chance_pairs_match_their_definition():
    source, target = np.random.default_rng(0).uniform(-5, 5, (2, 90, 3)).astype("f4")
    a, b, across = (
        np.linalg.norm(p[:, None] - q, axis=2)[~np.eye(90, dtype=bool)]
        for p, q in ((source, source), (target, target), (source, target))
    )
    expected = (across < 1.5).sum(), (np.abs(a - b) < 1.5).sum()
    assert _chance_pairs(source.T.copy(), target.T.copy(), 1.5) == expected


def test_pruning_prefers_true_matches_to_a_larger_mirror_image():
    source, target, _, true = matches(6, 600, 0.97, noise=0.01)
    target[-25:] = source[-25:] * (1, -1, 1)
    local = LocalSets(source, target, np.arange(600) != 3, LengthRule(0.2))
    pruned = prune(local.line_vectors, source, target, 0.2)
    assert np.array_equal(pruned, np.delete(np.arange(true), 3))


def test_many_matches_to_one_point_are_one_place():
    source = np.arange(30.0).reshape(10, 3)
    target = np.concatenate([source[:4], np.tile(source[4], (6, 1))])
    assert count_places(source, target, np.arange(10), 0.5) == 5


def test_rows_within_are_those_with_a_small_residual():
    rng = np.random.default_rng(0)
    T, source = from_xyz_rpy([1, -2, 3, 0.3, -0.2, 2]), rng.uniform(-20, 20, (500, 3))
    target = transform(T, source) + rng.normal(0, 0.3, source.shape)
    near = np.linalg.norm(source @ T[:3, :3].T + T[:3, 3] - target, axis=1) < 0.45
    assert 100 < near.sum() < 400
    assert np.array_equal(rows_within(T, source, target, 0.45), np.flatnonzero(near))
