import itertools

import numpy as np
import pytest
from helpers import assert_close, recorded

from psu_registration_ros import InputError, register
from psu_registration_ros.geometry import adjoint, exp, from_xyz_rpy, inverse, log, shift, transform
from psu_registration_ros.simulation import Lidar, simulate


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


def error_of(result, T):
    return log(inverse(result.T_target_source) @ T)


def test_the_information_matches_the_scatter_over_seeds():
    squares = []
    for seed, scene in itertools.product(range(4), ["street", "room"]):
        drive = simulate(scene, 6, skew=False, seed=seed, lidar=Lidar.sixteen_beam())
        result = register(drive.scan(5).points, drive.scan(0).points, seed=seed)
        error = error_of(result, drive.poses([0, 0.5])[1])
        squares.append(error @ result.information @ error / 6)
    assert 0.4 < np.mean(squares) < 2.5


def test_the_information_is_in_the_sources_frame(pair):
    """A small step costs the same, wherever the clouds' frames are and whichever is the source."""
    source, target, _ = pair
    plain, step = register(source, target), np.array([1, -2, 1, 0.02, 0.01, -0.1]) * 1e-3
    far = shift([3000, 0, 0])
    moved, swapped = register(transform(far, source), target), plain.reversed()
    truth = plain.T_target_source @ exp(step)
    errors = step, adjoint(far) @ step, error_of(swapped, inverse(truth))
    costs = [e @ r.information @ e for e, r in zip(errors, (plain, moved, swapped), strict=True)]
    assert 0.5 < costs[1] / costs[0] < 2
    assert costs[2] == pytest.approx(costs[0])


def test_pose_graphs_take_the_information_with_rotation_first(pair):
    gtsam, open3d = pytest.importorskip("gtsam"), pytest.importorskip("open3d")
    result = register(*pair[:2])
    T, information = result.T_target_source, np.roll(result.information, 3, axis=(0, 1))
    step = np.array([1, -2, 1, 0.02, 0.01, -0.1]) * 1e-3
    noise = gtsam.noiseModel.Gaussian.Information(information)
    values = gtsam.Values()
    values.insert(0, gtsam.Pose3())
    values.insert(1, gtsam.Pose3(T @ exp(step)))
    cost = 2 * gtsam.BetweenFactorPose3(0, 1, gtsam.Pose3(T), noise).error(values)
    assert cost == pytest.approx(step @ result.information @ step, rel=0.01)

    # A second edge, which pulls along the step with a weight of its own on each axis.
    graphs, other = open3d.pipelines.registration, np.diag(np.diag(result.information)[::-1])
    graph = graphs.PoseGraph()
    graph.nodes.extend([graphs.PoseGraphNode(np.eye(4)), graphs.PoseGraphNode(T)])
    graph.edges.append(graphs.PoseGraphEdge(1, 0, T, information))
    graph.edges.append(graphs.PoseGraphEdge(1, 0, T @ exp(step), np.roll(other, 3, axis=(0, 1))))
    criteria = graphs.GlobalOptimizationConvergenceCriteria()
    criteria.min_relative_increment = 1e-12
    options = graphs.GlobalOptimizationOption(reference_node=0)
    graphs.global_optimization(graph, graphs.GlobalOptimizationGaussNewton(), criteria, options)
    expected = np.linalg.solve(result.information + other, other @ step)
    assert np.allclose(error_of(result, graph.nodes[1].pose), expected, atol=1e-5)


def test_a_free_axis_has_no_information():
    scans = recorded("tunnel", 11, skew=False)[1]
    information = register(scans[10].points, scans[0].points).information
    assert information[0, 0] < 1e-2 * information[1, 1]


def test_an_initial_guess_is_one_more_start(pair):
    source, target, T = pair
    hobbled = {"T_r": 1e-4, "R_max": 1}  # No matches agree so well, so PSU finds nothing.
    assert not register(source, target, **hobbled).valid
    far, near = shift([4e5, 5e6, 0]), T @ from_xyz_rpy([0.3, -0.2, 0, 0, 0, 0.03])
    for cloud, frame in ((target, np.eye(4)), (transform(far, target[::3]), far)):
        helped = register(source, cloud, initial=frame @ near, **hobbled)
        assert helped.valid
        assert_close(helped.T_target_source, frame @ T, 0.05, 0.1)
    misled = register(source, target, initial=from_xyz_rpy([9, 9, 0, 0, 0, 1]))
    assert misled.valid
    assert_close(misled.T_target_source, T, 0.02, 0.05)
    with pytest.raises(InputError, match="initial must be"):
        register(source, target, initial=np.eye(3))
