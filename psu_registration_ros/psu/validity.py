"""Whether an answer is more than chance. The paper's confidence level cannot tell."""

import math

import numpy as np
from scipy.special import gammainc

from ..geometry import Array, transform
from ..kernels.jit import kernel
from .places import MOST_PLACES, count_places
from .problem import Problem

_FALSE_ALARMS = 1e-3  # Most answers this good that wrong matches alone may be expected to hold.
_SAMPLE = 1000


@kernel
def _chance_pairs(source: Array, target: Array, T_r: float) -> tuple[int, int]:
    """Of all pairs of matches: how many cross within T_r, and how many keep their length."""
    x, y, z, u, v, w = source[0], source[1], source[2], target[0], target[1], target[2]
    limit = np.float32(T_r)
    crossing = alike = 0
    for i in range(len(x)):
        for j in range(len(x)):
            ax, ay, az = x[j] - x[i], y[j] - y[i], z[j] - z[i]
            bx, by, bz = u[j] - u[i], v[j] - v[i], w[j] - w[i]
            cx, cy, cz = u[j] - x[i], v[j] - y[i], w[j] - z[i]
            a, b = np.sqrt(ax * ax + ay * ay + az * az), np.sqrt(bx * bx + by * by + bz * bz)
            crossing += (cx * cx + cy * cy + cz * cz < limit * limit) & (i != j)
            alike += (abs(a - b) < limit) & (i != j)
    return crossing, alike


def _covariance(points: Array) -> Array:
    offsets = points - np.einsum("ij->j", points) / len(points)
    return offsets.T @ offsets / (len(points) - 1)


def false_alarms(problem: Problem, T: Array, inliers: float) -> float:
    """How many motions with this many inliers there would be if the matches were shuffled.

    Each triple that keeps its lengths proposes a motion, which then gains inliers at the rate at
    which source points land on other matches' target points.
    """
    count = len(problem.source)
    sample = min(count, _SAMPLE)
    moved = np.ascontiguousarray(transform(T, problem.source[:sample]).T, np.float32)
    target = np.ascontiguousarray(problem.target[:sample].T, np.float32)
    crossing, alike = _chance_pairs(moved, target, problem.T_r)
    pairs = sample * (sample - 1)
    # A small sample may hold no chance inlier at all, so the scene's size sets a floor on their
    # rate.
    room = min(1.0, problem.T_r**2 / _covariance(problem.target[:sample]).trace() / 20)
    proposals = max(1.0, math.comb(count, 3) * (alike / pairs) ** 3)
    expected = count * max(crossing / pairs, room)
    return proposals * float(gammainc(inliers - 3, expected)) if inliers > 3 else proposals


def doubt_about(problem: Problem, T: Array) -> str:
    """Why `T` should not be believed; empty if it should."""
    inliers = problem.inliers(T)
    needed = problem.settings.min_inliers
    if len(inliers) < needed:
        return f"only {len(inliers)} inliers; min_inliers is {needed}"
    width = math.sqrt(max(np.linalg.eigvalsh(_covariance(problem.source[inliers]))[1], 0))
    if width < problem.T_r / 2:
        return "the inliers lie on a line or in one spot, which leaves the rotation open"
    places = count_places(problem.source, problem.target, inliers, problem.T_r)
    if places < needed:
        return f"the inliers lie in only {places} places; min_inliers is {needed}"
    # Inliers in one place are not independent, yet say more than one would. So the evidence is the
    # geometric mean of the two counts.
    evidence = math.sqrt(places * len(inliers))
    if places < MOST_PLACES and false_alarms(problem, T, evidence) > _FALSE_ALARMS:
        return f"{len(inliers)} inliers among {len(problem.source)} matches could be chance"
    return ""
