"""How much work a scan gets, going by how the scans before it went."""

from enum import Enum, auto
from typing import NamedTuple

from ..estimation.prediction import Prediction
from ..geometry import Array
from ..registration.evidence import DescribedScan
from ..registration.global_search import Answer
from ..registration.refinement import FAR, NEAR, Plan
from .tracking_map import TrackingMap

MATCHES = 300  # That PSU gets at most for each scan.
# While tracking, it gets a share of the keypoints that should hold about so many inliers. With a
# third of them it is still valid on 96% of a carried sensor's scans, and as close.
_INLIERS, _MOST_STRIDE = 25, 3
# A fit keeps some of its start's noise, so PSU's answer leads only if it was this much nearer.
# Without this margin, the steps of a Mid-360 among trees scatter more.
_NEARER = 2.0


class Lead(Enum):
    """Which start is refined first."""

    PREDICTION = auto()
    ANSWER = auto()
    SCOUTS = auto()
    """Several, roughly, for a sensor that is lost."""


class Effort(NamedTuple):
    lead: Lead
    plan: Plan
    """For refining the prediction."""
    stride: int = 1
    """One keypoint in so many is matched."""


class History(NamedTuple):
    lost: int = 0
    """Scans in a row that fitted nowhere."""
    predicted_well: bool = False
    """Whether the last measured scan lay within a cell of its prediction."""
    answered_better: bool = False
    """Whether PSU's answer lay much nearer to it than the prediction."""
    inlier_share: float = 0.0
    """Of its matches."""

    @classmethod
    def after(
        cls,
        scan: DescribedScan,
        pose: Array,
        prediction: Prediction,
        answer: Answer,
        map_: TrackingMap,
    ) -> "History":
        """For a scan that was measured at this pose, and is not in the map yet."""
        # An IMU's good guess earns no shorter refinement, which would add 3% to KITTI 00's drift.
        expected = prediction.coasting_to(pose).state.sensor_pose
        answered = map_.keyframes.latest.pose @ answer.solution.T_target_source
        miss, answer_miss = scan.moved(expected, pose), scan.moved(answered, pose)
        share = len(answer.solution.inliers) / max(len(answer.matches), 1)
        return cls(0, miss < map_.cell_size, miss > _NEARER * answer_miss, share)

    def effort(self, prediction: Prediction, refined: bool) -> Effort:
        """For the next scan. Where it is not `refined`, PSU's answer is the pose."""
        if refined and self.lost:
            return Effort(Lead.SCOUTS, FAR)
        if not refined or prediction.after_gap or not prediction.knows_twist:
            return Effort(Lead.PREDICTION, FAR)
        stride = min(max(int(self.inlier_share * MATCHES / _INLIERS), 1), _MOST_STRIDE)
        if self.predicted_well:
            return Effort(Lead.PREDICTION, NEAR, stride)
        answer_leads = self.answered_better and not prediction.aided
        return Effort(Lead.ANSWER if answer_leads else Lead.PREDICTION, FAR, stride)
