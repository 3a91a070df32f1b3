"""What the default solver adds to Algorithm 1. With `safeguards` off, each step changes nothing."""

import numpy as np

from ..geometry import Array
from .line_vectors import LineVectors, LocalSets
from .local_ransac import Sample
from .mutual_support import prune
from .places import REACH, count_places, support
from .problem import Problem
from .refit import biweights, refit

_MOST_LINE_VECTORS = 100_000  # Bounds memory, so it holds with the safeguards off too.
_FIRST_ROUND = 2000  # With half as many, a KITTI pair with 14 true matches was often missed.
# A round is barren, that is it found nothing new, unless its answer has this many times the inliers
# that it shares with the answer before.
_GAIN = 1.5
_ENOUGH = 30  # Widening takes in enough matches for a better answer to have this many places.


def first_round_matches(problem: Problem) -> int:
    """How many matches AHS chooses among. Their normals cost more than the rest of round one."""
    return min(problem.pool, _FIRST_ROUND) if problem.settings.safeguards else problem.pool


class Safeguards:
    def __init__(self, problem: Problem, local: LocalSets) -> None:
        self._problem, self._local = problem, local
        self._on = problem.settings.safeguards
        self._searched_all = False
        self._barren = self._answered = False

    def open_round(self, R: int, residuals: Array) -> tuple[LineVectors, Sample, Sample]:
        """The line vectors for round `R`, and the sizes of L_sub and L_basic.

        `residuals` are those of the best answer so far.
        """
        problem, local, settings = self._problem, self._local, self._problem.settings
        alpha, beta = settings.alpha, settings.beta
        if not self._on:
            return (
                local.line_vectors,
                Sample(alpha, 2, _MOST_LINE_VECTORS),
                Sample(beta, 2, _MOST_LINE_VECTORS),
            )
        if not self._searched_all and (R > 1 or settings.R_max == 1):
            places = self._places(np.flatnonzero(residuals < problem.T_r))
            share = _ENOUGH / max(places, 1)  # The matches are in random order.
            local.update(local.members | (np.arange(problem.pool) < share * len(residuals)))
            self._searched_all = True
        self._searched_all |= bool(local.members.all())
        if self._barren:
            alpha = beta = 100
        group = prune(local.line_vectors, problem.source, problem.target, problem.T_r)
        return LineVectors.among(group), Sample(alpha, 200, 1000), Sample(beta, 60, 300)

    def refitted(self, T: Array) -> Array:
        """`T` fitted to its inliers: from a sample of line vectors it is too rough to find all."""
        problem = self._problem
        return refit(T, problem.source, problem.target, REACH * problem.T_r, False, 2 * self._on)[0]

    def support(self, T: Array) -> int:
        """What answers are compared by."""
        problem = self._problem
        if not self._on:
            return len(problem.inliers(T))
        return support(T, problem.source, problem.target, problem.T_r)

    def _places(self, inliers: Array) -> int:
        problem = self._problem
        return count_places(problem.source, problem.target, inliers, REACH * problem.T_r)

    def close_round(self, before: Array, after: Array) -> None:
        """Take in the masks of the inliers before and after a round."""
        inliers, kept = int(after.sum()), int((before & after).sum())
        self._answered = inliers >= self._problem.settings.min_inliers
        self._barren = inliers < _GAIN * kept or not self._answered

    def has_converged(self) -> bool:
        """Whether another round could add nothing.

        The confidence level cannot tell. It counts iterations, and asks for hundreds at a few
        percent of inliers, while a pruned group needs about one a round.
        """
        return self._on and self._searched_all and self._barren and self._answered

    def may_stop(self, inliers: Array) -> bool:
        """Not while a better answer could hide among the matches that AHS left out."""
        return not self._on or self._searched_all or bool(inliers.mean() > 0.5)

    def final_weights(self, W: Array, T: Array) -> Array:
        """In place of the votes `W`, which end sharply at T_r and remember overtaken answers."""
        problem = self._problem
        return biweights(T, problem.source, problem.target, problem.T_r) if self._on else W
