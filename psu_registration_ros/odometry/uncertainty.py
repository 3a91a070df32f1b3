"""The covariance of a measured pose, and what it adds to the run's drift."""

import math

import numpy as np

from ..estimation.filter import Update
from ..estimation.updates import ScanPose
from ..geometry import Array, adjoint, inverse, log
from ..registration.posterior import Verdict
from ..settings import OdometrySettings
from .run import walk
from .search import RegistrationResult

UNLINKED = 9999.0 * np.eye(6)  # What RTAB-Map reads as the start of a new map.

_WIDEST = 30.0  # Metres. A wider variance would come near UNLINKED.
# Metres and radians that spill into the other axes, for each metre of doubt on an unproved one.
_LEAK = np.repeat([0.01, 2e-4], 3)
_MEMORY = 0.3  # Seconds that the acceleration is averaged over.


class Uncertainty:
    """Covariances in the sensor's own axes, for the scans of one map."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._floors = np.repeat([settings.min_position_sigma, settings.min_angle_sigma], 3)
        self._shaking: Array = np.zeros(6)  # The recent mean square of the acceleration.
        self._unfixed = 0.0  # The steps' summed sigmas, since a scan last fixed every axis.
        self.drift: Array = np.zeros((6, 6))
        """As `Run` has it."""

    def of_scan(self, result: RegistrationResult) -> ScanPose:
        assert result.found is not None
        fit, prediction, sweep = result.found.fit, result.prediction, result.scan.raw_samples
        seconds = prediction.seconds_to(fit.pose)
        if prediction.knows_twist:
            change = prediction.twist_to(fit.pose, seconds) - prediction.measured.sensor_twist
            self._shaking += min(seconds / _MEMORY, 1) * ((change / seconds) ** 2 - self._shaking)
        # One twist for the whole sweep misses its middle by acceleration * seconds^2 / 24. The fit
        # also trades a miss in angle for one in position, at about a metre a radian.
        misses = 1.5 * self._shaking * (sweep.seconds**2 / 24) ** 2
        misses[:3] += misses[3:].mean() / 2
        covariance = fit.covariance + np.diag(self._floors**2 + misses)
        covariance += _rival_covariance(result.verdict)
        if fit.unproved_axes:
            slid = (fit.unproved @ prediction.best.covariance @ fit.unproved.T)[:3, :3].trace()
            covariance += np.diag(_LEAK**2 * slid)
        return ScanPose(fit.pose, covariance, fit.unproved, result.verdict.rival is not None)

    def of_pose(self, scan: ScanPose, update: Update, step: Array) -> Array:
        """Against the map, for a scan that this twist led to. It adds to the drift too.

        An axis that is left to the prediction errs alike at each step, so its sigmas add up.
        """
        sigma = math.sqrt(np.trace(update.unfixed_covariance))
        before, self._unfixed = self._unfixed, self._unfixed + sigma if sigma else 0.0
        unfixed = update.unfixed_covariance / (sigma or 1) ** 2
        metres = math.hypot(*step[:3])
        # A scan's own error enters the map about once a metre, but a doubt about its place at once.
        own = scan.proved_covariance * (1 if scan.ambiguous else min(metres, 1)) + np.diag(
            walk(step)
        )
        own += unfixed * sigma * (sigma + 2 * before)
        self.drift = self.drift + adjoint(update.pose) @ own @ adjoint(update.pose).T
        return scan.proved_covariance + unfixed * min(self._unfixed, _WIDEST) ** 2


def _rival_covariance(verdict: Verdict) -> Array:
    """What an ambiguous pose adds: its rival lies one standard deviation away."""
    if verdict.best is None or verdict.rival is None:
        return np.zeros((6, 6))
    step = log(inverse(verdict.best.fit.pose) @ verdict.rival.fit.pose)
    step = np.clip(step, -_WIDEST, _WIDEST)
    return np.outer(step, step)
