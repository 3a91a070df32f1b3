import numpy as np
import pytest

from psu_registration_ros import InputError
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
