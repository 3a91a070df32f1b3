"""The covariance of a measured pose."""

import math

import numpy as np

from ..estimation.filter import Update
from ..estimation.updates import ScanPose
from ..geometry import Array, inverse, log
from ..registration.judge import Outcome, Verdict
from ..settings import OdometrySettings
from .search import RegistrationResult

UNLINKED = 9999.0 * np.eye(6)  # What RTAB-Map reads as the start of a new map.

# Multiples of the fit's covariance, chosen by runs on halves of eight real drives. A step also has
# the previous pose's error. The map's own error counts the more, the more of a scan's points a fit
# uses: the map is then no denser than the sample.
_OF_POSES, _OF_MAP = 3.0, 8.0
_WIDEST = 30.0  # Metres. A wider variance would come near UNLINKED.
_LEAK = 0.01  # A weak axis is itself known only roughly, so its error spills into the fixed ones.
_FEW_POINTS = 0.15  # Cells by which a fit is off on a doubtful axis.
_MEMORY = 0.3  # Seconds that the acceleration is averaged over.


class Uncertainty:
    """Covariances in the sensor's own axes, for the scans of one map."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._floors = np.repeat([settings.min_position_sigma, settings.min_angle_sigma], 3)
        self._shaking: Array = np.zeros(6)  # The recent mean square of the acceleration.
        self._unfixed = 0.0  # The steps' summed sigmas, since a scan last fixed every axis.

    def of_scan(self, result: RegistrationResult, cell_size: float) -> ScanPose:
        assert result.found is not None
        fit, prediction, sweep = result.found.fit, result.prediction, result.sweep
        seconds = prediction.seconds_to(fit.pose)
        if prediction.knows_twist:
            change = prediction.twist_to(fit.pose, seconds) - prediction.measured.sensor_twist
            self._shaking += min(seconds / _MEMORY, 1) * ((change / seconds) ** 2 - self._shaking)
        # One twist for the whole sweep misses its middle by acceleration * seconds^2 / 24. The fit
        # also trades a miss in angle for one in position, at about a metre a radian.
        misses = 1.5 * self._shaking * (sweep.seconds**2 / 24) ** 2
        misses[:3] += misses[3:].mean() / 2
        covariance = (_OF_POSES + _OF_MAP * fit.share_used) * fit.covariance
        covariance += np.diag(self._floors**2 + misses) + _rival_covariance(result.verdict)
        if fit.weak_axes:
            slid = fit.weak @ prediction.best.covariance @ fit.weak.T
            covariance += _LEAK * min(np.trace(fit.hessian @ slid), 1e4) * fit.hessian_inverse
        radius = result.scan.moved(np.eye(4), np.zeros((4, 4)))
        few = np.diag(np.repeat([1, 1 / max(radius, cell_size)], 3) * _FEW_POINTS * cell_size)
        ambiguous = result.verdict.outcome is Outcome.AMBIGUOUS
        return ScanPose(
            fit.pose, covariance, fit.doubtful, fit.weak, covariance + few**2, ambiguous
        )

    def of_pose(self, scan: ScanPose, update: Update) -> Array:
        """Against the map. An axis that is left to the prediction errs alike at each step."""
        sigma = math.sqrt(np.trace(update.unfixed_covariance))
        self._unfixed = min(self._unfixed + sigma, _WIDEST) if sigma else 0.0
        return scan.covariance + update.unfixed_covariance * (self._unfixed / (sigma or 1)) ** 2


def _rival_covariance(verdict: Verdict) -> Array:
    """What an ambiguous pose adds: its rival lies one standard deviation away."""
    if verdict.best is None or verdict.rival is None:
        return np.zeros((6, 6))
    step = log(inverse(verdict.best.fit.pose) @ verdict.rival.fit.pose)
    step = np.clip(step, -_WIDEST, _WIDEST)
    return np.outer(step, step)
