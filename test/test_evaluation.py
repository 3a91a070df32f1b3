import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from psu_registration_ros import InputError
from psu_registration_ros.evaluation.frame_check import reference_misfit
from psu_registration_ros.evaluation.pair_metrics import pair_metrics
from psu_registration_ros.evaluation.trajectory_metrics import trajectory_metrics
from psu_registration_ros.geometry import exp, from_xyz_rpy, shift
from psu_registration_ros.io.trajectory import Trajectory, paired


def walk(steps):
    poses = [from_xyz_rpy([3, 1, 0, 0, 0, 1])]
    for step in steps:
        poses.append(poses[-1] @ exp(step))
    return np.array(poses)


@pytest.mark.parametrize("delta", [1, 7])
def test_ate_and_rpe_agree_with_evo(delta):
    metrics = pytest.importorskip("evo.core.metrics")
    PosePath3D = pytest.importorskip("evo.core.trajectory").PosePath3D
    rng = np.random.default_rng(0)
    steps = rng.normal([1, 0, 0, 0, 0, 0], 0.05, (80, 6))
    truth, estimate = (
        walk(steps),
        shift([5, 0, 0]) @ walk(steps + rng.normal(0, 0.005, steps.shape)),
    )

    def by_evo(metric, align=None):
        reference, path = (PosePath3D(poses_se3=list(poses.copy())) for poses in (truth, estimate))
        if align:
            getattr(path, align)(reference)
        metric.process_data((reference, path))
        return pytest.approx(metric.get_statistic(metrics.StatisticsType.rmse))

    ours, Relation = trajectory_metrics(estimate, truth, delta), metrics.PoseRelation
    assert ours.ate_rmse_m == by_evo(metrics.APE(), "align")
    assert ours.ate_from_start_rmse_m == by_evo(metrics.APE(), "align_origin")
    assert ours.rpe_translation_rmse_m == by_evo(
        metrics.RPE(Relation.translation_part, delta, all_pairs=True)
    )
    assert ours.rpe_rotation_rmse_deg == by_evo(
        metrics.RPE(Relation.rotation_angle_deg, delta, all_pairs=True)
    )
    assert ours.drift_percent is None


def test_kitti_drift():
    truth = walk([np.array([0.3, 0, 0, 0, 0, 0])] * 3000)
    longer = walk([np.array([0.306, 0, 0, 0, 0, 0])] * 3000)
    rolling = walk([np.array([0.3, 0, 0, np.radians(0.003), 0, 0])] * 3000)
    assert trajectory_metrics(longer, truth).drift_percent == pytest.approx(2, abs=0.01)
    assert trajectory_metrics(rolling, truth).drift_deg_per_100m == pytest.approx(1, abs=0.01)


def test_pairing_by_time_interpolates_and_by_row_needs_equal_counts():
    reference = Trajectory(
        np.array([np.eye(4), from_xyz_rpy([2, 0, 0, 0, 0, 1])]), np.array([0.0, 1.0])
    )
    estimate = Trajectory(np.tile(np.eye(4), (3, 1, 1)), np.array([0.25, 1.0, 1.5]))
    rows, truth = paired(estimate, reference)
    assert rows.tolist() == [0, 1]
    assert np.allclose(truth[0], from_xyz_rpy([0.5, 0, 0, 0, 0, 0.25]))
    with pytest.raises(InputError, match="3 poses and the reference 2"):
        paired(estimate._replace(stamps=None), reference)


def test_the_papers_seven_metrics():
    cloud = np.array([[0, 0, 0], [1.0, 0, 0], [0, 3, 0]])
    # Under a quarter turn these move by 0, 1 and 3 times the root of 2.
    targets = [[0, 0, 0], [1.0, 0, 0], [-3, 0, 0], [0, 1, 0]]
    matches = np.stack([cloud[[0, 1, 2, 1]], targets], axis=1)
    found = pair_metrics(from_xyz_rpy([0, 0, 0, 0, 0, np.pi / 2]), np.eye(4), cloud, matches, 0.1)
    assert found == pytest.approx((90, 0, np.sqrt(20 / 3), np.sqrt(2), 1 / 3, 1 / 2, 0.4))


def flight(stamps):
    rows = (
        [15 * np.sin(t / 5), 10 * np.sin(t / 3), np.sin(t), 0.2 * np.sin(t), 0, t / 4]
        for t in stamps
    )
    return Trajectory(np.array([from_xyz_rpy(row) for row in rows]), stamps)


@pytest.mark.parametrize("rate", [2, 20, 100])
@pytest.mark.parametrize(
    "gaps", [[(20, 40)], [(-1, 9), (50, 61)], [(10, 12), (12.5, 15), (30, 33), (44, 58)]], ids=str
)
def test_what_is_not_known_is_not_scored(rate, gaps):
    def outside(stamps, margin):
        return ~np.any([(stamps > a + margin) & (stamps < b - margin) for a, b in gaps], axis=0)

    stamps, estimate = np.arange(60 * rate + 1) / rate, flight(np.arange(0.03, 60, 0.1))
    rows, truth = paired(estimate, flight(stamps[outside(stamps, 0)]))
    assert np.array_equal(rows, np.flatnonzero(outside(estimate.stamps, 0)))
    assert np.abs(truth - estimate.poses[rows]).max() < 0.2 / rate**2


def test_no_step_is_scored_across_a_gap():
    truth = walk([np.array([1, 0, 0, 0, 0, 0])] * 400)
    rows, slipped = np.r_[0:150, 250:401], truth.copy()
    slipped[200:, 2, 3] += 5
    found = trajectory_metrics(slipped[rows], truth[rows], rows=rows)
    assert (found.rpe_translation_rmse_m, found.drift_percent) == pytest.approx((0, 0), abs=1e-9)
    assert found.end_error_m == pytest.approx(5)


def test_numbered_poses_pair_with_rows():
    estimate = Trajectory(walk([np.ones(6)] * 5))
    reference = Trajectory(estimate.poses[[1, 4, 5]], numbers=np.array([1, 4, 5]))
    assert paired(estimate, reference)[0].tolist() == [1, 4, 5]
    with pytest.raises(InputError, match="up to scan 5"):
        paired(Trajectory(estimate.poses[:3]), reference)


def w_read_last(poses):
    read, turns = poses.copy(), Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    read[:, :3, :3] = Rotation.from_quat(np.roll(turns, 1, axis=1)).as_matrix()
    return read


FEET = np.diag([3.28, 3.28, 3.28, 1])
CAMERA = from_xyz_rpy([0.3, 0, 0, -np.pi / 2, 0, -np.pi / 2])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda poses: CAMERA @ poses, "^$"),
        (lambda poses: poses @ from_xyz_rpy([0.05, 0, 0, 0, 0.01, 0.01]), "^$"),
        (lambda poses: poses @ CAMERA, "turned by 1(19|20|21) degrees"),
        (lambda poses: poses @ from_xyz_rpy([0, 0, 0, np.pi, 0, 0]), "turned by 1(79|80) degrees"),
        (lambda poses: poses @ shift([-1.5, 0, 0]), r"and 1\.[456] m away"),
        (w_read_last, "w first"),
        (np.linalg.inv, "inverted"),
        (lambda poses: FEET @ poses @ np.linalg.inv(FEET), "unit"),
    ],
)
def test_a_reference_that_does_not_suit_the_scans_is_named(change, cause, seed):
    truth = flight(np.arange(0, 30, 0.1)).poses
    noise = np.random.default_rng(seed).normal(0, [0.005] * 3 + [0.0005] * 3, (len(truth), 6))
    estimate = truth @ np.array([exp(each) for each in noise])
    assert re.search(cause, reference_misfit(estimate, change(truth)))
