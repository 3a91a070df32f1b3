"""The covariance of a measured pose. Its factors were fitted to the simulator's truth."""

import numpy as np

from ..geometry import Array, inverse, log
from ..registration.judge import Verdict
from ..scans.sweep import Sweep
from ..settings import OdometrySettings
from ..surfaces.refinement import Fit
from .aiding.aids import Guidance
from .motion import Motion

UNLINKED = 9999.0 * np.eye(6)  # What RTAB-Map reads as the start of a new map.

_INFLATION = 7.0  # The residuals show neither the map's own errors nor the previous pose's.
_FARTHEST_RIVAL = 30.0  # Metres. A wider variance would come near UNLINKED.
_LEAK = 0.01  # A weak axis is itself known only roughly, so its error spills into the fixed ones.


class Uncertainty:
    """Covariances in the sensor's own axes, for the scans of one map."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._floors = np.repeat([settings.min_position_sigma, settings.min_angle_sigma], 3)
        # Since the geometry last fixed every axis: the seconds, and the sigmas of wheels and gyro.
        self._weak_for = 0.0
        self._guided: Array = np.zeros(6)

    def of(
        self,
        verdict: Verdict,
        motion: Motion,
        guidance: Guidance | None,
        seconds: float,
        sweep: Sweep,
    ) -> tuple[Array, Array]:
        """Of the best pose against the map, and of the step to it, which took these `seconds`."""
        assert verdict.best is not None
        fit, sweep_seconds = verdict.best.fit, sweep.seconds
        common = self._of_fit(fit, motion, sweep_seconds) + _rival_covariance(verdict)
        if not fit.doubtful_axes:
            self._weak_for, self._guided = 0.0, np.zeros(6)
            return common, common
        sigmas = guidance.sigmas if guidance else np.full(6, np.inf)
        self._weak_for, self._guided = self._weak_for + seconds, self._guided + sigmas

        def along_weak_axes(predicted_for: float, guided: Array) -> Array:
            doubt = np.minimum(motion.doubt_where_weak(predicted_for), np.diag(guided**2))
            return fit.doubtful @ doubt @ fit.doubtful.T

        in_sweep = along_weak_axes(sweep_seconds or min(seconds, 0.1), sigmas)
        common += (
            _LEAK * np.trace(fit.hessian @ fit.weak @ in_sweep @ fit.weak.T) * fit.hessian_inverse
        )
        return (
            common + along_weak_axes(self._weak_for, self._guided),
            common + along_weak_axes(seconds, sigmas),
        )

    def _of_fit(self, fit: Fit, motion: Motion, sweep_seconds: float) -> Array:
        # One twist for the whole sweep misses its middle by acceleration * seconds^2 / 24. The fit
        # also trades a miss in angle for one in position, at about a metre a radian.
        misses = 1.5 * motion.shaking * (sweep_seconds**2 / 24) ** 2
        misses[:3] += misses[3:].mean() / 2
        return _INFLATION * fit.covariance + np.diag(self._floors**2 + misses)


def _rival_covariance(verdict: Verdict) -> Array:
    """What an ambiguous pose adds: its rival lies one standard deviation away."""
    if verdict.best is None or verdict.rival is None:
        return np.zeros((6, 6))
    step = log(inverse(verdict.best.fit.pose) @ verdict.rival.fit.pose)
    step = np.clip(step, -_FARTHEST_RIVAL, _FARTHEST_RIVAL)
    return np.outer(step, step)
