"""LCL-RANSAC: Algorithm 1, lines 5 to 16."""

import math
import time
from typing import NamedTuple

from ..geometry import Array
from . import teaser
from .line_vectors import LineVectors
from .problem import Problem
from .termination import agrees, confidence_level
from .weighted_svd import rows_within


class Sample(NamedTuple):
    """How much of a set to draw: a percentage, held between two sizes."""

    percent: float
    fewest: int
    most: int

    def size(self, total: int) -> int:
        return min(total, self.most, max(self.fewest, math.ceil(total * self.percent / 100)))


def local_ransac(
    problem: Problem, L_sul: LineVectors, sub: Sample, basic: Sample, T_glo: Array, t_glo: int
) -> tuple[Array, int]:
    """T_lcl and t_lcl. With no line vectors to draw, that is T_glo after no iterations."""
    source, target, settings, rng = problem.source, problem.target, problem.settings, problem.rng
    L_sub = L_sul.draw(sub.size(L_sul.size), rng)
    if len(L_sub) < 2:
        return T_glo, 0
    ends = teaser.endpoints(L_sub)
    x, y = source.take(ends, 0), target.take(ends, 0)
    size = basic.size(len(L_sub))
    T_lcl, inlier_rate = T_glo, -1.0
    for t_lcl in range(1, settings.max_iterations + 1):
        L_basic = L_sub.take(rng.choice(len(L_sub), size, replace=False), 0)
        T = teaser.estimate(source, target, L_basic, problem.tau, T_glo)
        rate = len(rows_within(T, x, y, problem.T_r)) / len(ends)
        if rate > inlier_rate:
            T_lcl, inlier_rate = T, rate
        if agrees(T_lcl, T_glo, problem.tau):
            return T_lcl, t_glo + t_lcl
        if confidence_level(inlier_rate, t_lcl) >= settings.confidence:
            break
        # If the sample is all of L_sub, another iteration would repeat this one.
        if size == len(L_sub) or time.monotonic() > problem.deadline:
            break
    return T_lcl, t_lcl
