"""Checking reported covariances against true poses."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import chi2

from psu_registration_ros import Estimate
from psu_registration_ros.geometry import Array, inverse, log

# The default floors are for real sensors. They would hide the rest of the covariance on the
# simulator, whose sensor has no flaw but its noise.
NO_FLOORS: dict[str, Any] = {"min_position_sigma": 1e-4, "min_angle_sigma": 1e-5}


def share_inside_bound(estimates: Sequence[Estimate], truth: Array) -> float:
    """The share of steps whose error lies inside the 95% bound of the twist's covariance."""
    inside = []
    for (before, after), start, end in zip(
        itertools.pairwise(estimates), truth, truth[1:], strict=False
    ):
        miss = inverse(after.pose) @ before.pose @ inverse(start) @ end
        error = log(miss) / (after.stamp - before.stamp)
        inside.append(error @ np.linalg.solve(after.twist_covariance, error) < chi2.ppf(0.95, 6))
    return float(np.mean(inside))
