"""The covariance of a measured pose. Its factors were fitted to the simulator's truth."""

import numpy as np

from ..geometry import Array, inverse, log
from ..registration.judge import Verdict
from ..settings import OdometrySettings
from ..surfaces.refinement import Fit
from .motion import Motion

UNLINKED = 9999.0 * np.eye(6)  # What RTAB-Map reads as the start of a new map.

_INFLATION = 8.0  # The residuals show neither the map's own errors nor the previous pose's.
_FARTHEST_RIVAL = 30.0  # Metres. A wider variance would come near UNLINKED.
_LEAK = 0.01  # A weak axis is itself known only roughly, so its error spills into the fixed ones.


def fit_covariance(
    fit: Fit, motion: Motion, predicted_for: float, sweep_seconds: float, settings: OdometrySettings
) -> Array:
    """In the sensor's frame. Weak axes have been predicted for `predicted_for` seconds."""
    floors = np.repeat([settings.min_position_sigma, settings.min_angle_sigma], 3)
    # One twist for the whole sweep misses its middle by acceleration * seconds^2 / 24. The fit
    # also trades a miss in angle for one in position, at about a metre a radian.
    misses = 1.5 * motion.shaking * (sweep_seconds**2 / 24) ** 2
    misses[:3] += misses[3:].mean() / 2
    covariance = _INFLATION * fit.covariance + np.diag(floors**2 + misses)
    if fit.weak_axes:
        step = fit.weak @ motion.doubt(sweep_seconds or min(predicted_for, 0.1)) @ fit.weak.T
        covariance += _LEAK * np.trace(fit.hessian @ step) * fit.hessian_inverse
        covariance += fit.weak @ motion.doubt(predicted_for) @ fit.weak.T
    return covariance


def rival_covariance(verdict: Verdict) -> Array:
    """What an ambiguous pose adds: its rival lies one standard deviation away."""
    if verdict.best is None or verdict.rival is None:
        return np.zeros((6, 6))
    step = log(inverse(verdict.best.fit.pose) @ verdict.rival.fit.pose)
    step = np.clip(step, -_FARTHEST_RIVAL, _FARTHEST_RIVAL)
    return np.outer(step, step)
