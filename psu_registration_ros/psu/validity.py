"""Whether an answer is more than chance. The paper's confidence level cannot tell."""

import math
from typing import Any

import numpy as np
from scipy.special import gammainc

from ..geometry import Array, transform
from ..kernels.jit import inlined, kernel
from .line_vectors import lengths_alike
from .places import MOST_PLACES, count_places
from .problem import Problem

_FALSE_ALARMS = 1e-3  # Most answers this good that wrong matches alone may be expected to hold.
_SAMPLE = 1000


@inlined
def _square(x: Any, y: Any, z: Any) -> Any:
    return x * x + y * y + z * z


@kernel
def _chance_pairs(source: Array, target: Array, T_r: float) -> tuple[int, int]:
    """Of all pairs of matches: how many cross within T_r, and how many keep their length."""
    x, y, z, u, v, w = source[0], source[1], source[2], target[0], target[1], target[2]
    limit, one, none = np.float32(T_r * T_r), np.float32(1), np.float32(0)
    crossing = alike = 0
    for i in range(len(x)):
        xi, yi, zi, ui, vi, wi = x[i], y[i], z[i], u[i], v[i], w[i]
        crossed = kept = none  # Counts in single precision fill the vectors, and are exact.
        for j in range(i):
            a = _square(x[j] - xi, y[j] - yi, z[j] - zi)
            b = _square(u[j] - ui, v[j] - vi, w[j] - wi)
            crossed += one if _square(u[j] - xi, v[j] - yi, w[j] - zi) < limit else none
            crossed += one if _square(ui - x[j], vi - y[j], wi - z[j]) < limit else none
            kept += one if lengths_alike(a, b, limit) else none
        crossing, alike = crossing + int(crossed), alike + 2 * int(kept)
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
