"""Checking reported covariances against the simulator's truth."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.stats import chi2

from psu_registration_ros import Estimate
from psu_registration_ros.geometry import inverse, log
from psu_registration_ros.simulation import Drive


def share_inside_bound(estimates: Sequence[Estimate], drive: Drive) -> float:
    """The share of steps whose error lies inside the 95% bound of the twist's covariance."""
    inside = []
    for before, after in itertools.pairwise(estimates):
        true_step = drive.poses([before.stamp, after.stamp])[1]
        error = log(inverse(after.pose) @ before.pose @ true_step) / (after.stamp - before.stamp)
        inside.append(error @ np.linalg.solve(after.twist_covariance, error) < chi2.ppf(0.95, 6))
    return float(np.mean(inside))
