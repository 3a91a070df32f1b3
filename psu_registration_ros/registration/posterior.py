"""The one test of a pose. The odometry, `register` and mapping believe nothing else.

Every start is refined and weighed alike. Its odds against "the scan fits nowhere" are the prior's
times the likelihood ratio of how the surfaces agree. The verdict is read from those odds alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log, separation, transform
from .evidence import Agreement, DescribedScan, Evidence, PosedScan, weigh
from .global_search import Answer
from .local_map import LocalMap
from .refinement import NEAR, ROUGH, Fit, Plan

# The likelihood ratio of a perfect fit, the conflict that cuts it to a quarter, and the factor for
# PSU's backing. With the powers in `_likelihood`, they were fitted to 3,700 searches on seven real
# drives and six simulated scenes, with thinned and cropped scans, gaps, and sensors carried off.
_PERFECT, _STRAY_CONFLICT, _BACKED = 8000.0, 0.05, 7.0
_PLANES = 2.0  # The likelihood ratio of a perfect fit on the proved axes alone.
ANYWHERE = 0.02
"""The prior odds of a pose that only a search suggests. Of many tries, one may fit by chance."""
_RIVAL = 1 / 3  # The odds against the best pose from which another makes it ambiguous.
_HOPELESS = 0.15  # An overlap with which no pose can beat "nowhere" unless it is expected.


@dataclass(frozen=True, eq=False)
class Hypothesis:
    fit: Fit
    evidence: Evidence
    prior: float
    """The pose's odds against "nowhere", before the clouds are compared."""
    details: float = 0.0
    """The likelihood ratio by a map's details, which last where its surfaces have changed."""


class Verdict(NamedTuple):
    best: Hypothesis | None = None
    odds: float = 0.0
    """Of the best pose, against "nowhere"."""
    reason: str = "the search found no pose"
    """Why it is not to be believed; empty if it is."""
    rival: Hypothesis | None = None
    """The pose that makes it ambiguous."""

    @property
    def fits(self) -> bool:
        return self.odds > 1

    @property
    def is_certain(self) -> bool:
        """Whether it is so likely that no pose which is yet to be found could rival it."""
        return not self.reason and self.odds > _PERFECT / 2

    @property
    def overlap(self) -> float:
        return self.best.evidence.all_axes.overlap if self.best else 0.0


class Posterior:
    """Over the poses of one scan."""

    def __init__(
        self, scan: DescribedScan, usual_conflict: float = 0.0, voxels: float = 1.0
    ) -> None:
        """So much conflict on the proved axes is no objection, as in falling snow.

        Poses that are so many `voxels` apart are two places.
        """
        self._apart = voxels * scan.view.voxel_size
        self.scan, self._usual_conflict = scan, usual_conflict
        self.hypotheses: list[Hypothesis] = []
        self._inliers: list[tuple[Array, Array, float]] = []
        self._verdict: Verdict | None = None

    def add(self, hypothesis: Hypothesis) -> None:
        self.hypotheses.append(hypothesis)
        self._verdict = None

    def hear(self, answer: Answer, T_map_target: Array) -> None:
        """Take note of PSU's answer against a cloud at this pose."""
        if answer.solution.valid:
            source, target = answer.matches[answer.solution.inliers].transpose(1, 0, 2)
            self._inliers.append((source, transform(T_map_target, target), answer.solution.T_r))
            self._verdict = None

    @property
    def verdict(self) -> Verdict:
        if self._verdict is None:
            self._verdict = self._decide() if self.hypotheses else Verdict()
        return self._verdict

    def _decide(self) -> Verdict:
        """Where a scene repeats itself, PSU backs any one place. So it has no say between them."""
        odds = {each: self.odds(each) for each in self.hypotheses}
        if not (fitting := [each for each in odds if odds[each] > 1]):
            best = max(odds, key=odds.__getitem__)
            return Verdict(best, odds[best], _objection(best))
        best = max(fitting, key=self._unbacked)
        for other in odds:  # A rival need not fit itself: of many tries, one may scrape through.
            is_near = other is not best and self._unbacked(other) > _RIVAL * self._unbacked(best)
            if is_near and self.is_distinct(best.fit, other.fit.pose):
                return Verdict(best, odds[best], _ambiguity(best.fit.pose, other.fit.pose), other)
        return Verdict(best, odds[best], "")

    def odds(self, hypothesis: Hypothesis) -> float:
        """With an unproved axis, PSU's matches may be the beams' own pattern."""
        is_backed = not hypothesis.fit.unproved_axes and self.is_backed(hypothesis.fit)
        return self._unbacked(hypothesis) * (_BACKED if is_backed else 1)

    def _unbacked(self, hypothesis: Hypothesis) -> float:
        """Any plane fits any other, so the proved axes alone add little to a pose's prior."""
        all_axes, (overlap, conflict) = hypothesis.evidence
        proved_axes = _PLANES * _likelihood(
            Agreement(overlap, max(conflict - self._usual_conflict, 0))
        )
        return hypothesis.prior * max(
            _PERFECT * _likelihood(all_axes), proved_axes, hypothesis.details
        )

    def is_backed(self, fit: Fit) -> bool:
        """Whether the pose keeps most inliers of one of PSU's valid answers."""
        return any(
            np.median(np.linalg.norm(transform(fit.pose, source) - target, axis=1)) < T_r
            for source, target, T_r in self._inliers
        )

    def is_distinct(self, fit: Fit, pose: Array) -> bool:
        """Whether `pose` is another place than `fit`, other than along its unproved axes."""
        step = log(inverse(fit.pose) @ pose)
        moved = self.scan.moved(np.eye(4), exp(step - fit.unproved @ step))
        return moved > self._apart


def _likelihood(agreement: Agreement) -> float:
    """From 0 to 1. Conflict has a heavy tail, because doors open and cars drive off."""
    return float(agreement.overlap**2.5 / (1 + agreement.conflict / _STRAY_CONFLICT) ** 2)


def _objection(hypothesis: Hypothesis) -> str:
    (overlap, _), proved_axes = hypothesis.evidence
    if _likelihood(proved_axes) > 0.25 and (free := hypothesis.fit.unproved_axes):
        return f"the shared geometry leaves {free} of 6 axes free"
    if overlap < 2 * _HOPELESS:
        return f"only {overlap:.0%} of the surfaces agree at the best pose found"
    return "the best pose found puts surfaces where the other scan saw straight through"


def _ambiguity(pose: Array, rival: Array) -> str:
    metres, radians = separation(pose, rival)
    return (
        f"the pose is ambiguous: one {metres:.2f} m and {np.degrees(radians):.0f}"
        " degrees away fits as well"
    )


@dataclass
class Proposals:
    """The way from a start to the posterior, for a scan on one local map."""

    posterior: Posterior
    surfaces: LocalMap
    align: Callable[[Array, Plan], Fit]
    prior_of: Callable[[Fit], float] = lambda _: ANYWHERE
    tried: list[Array] = field(default_factory=list)
    """The starts that were followed, and where they led."""

    def add(
        self, fit: Fit, other: PosedScan, *, odds: float = 1.0, weighed_at: Fit | None = None
    ) -> None:
        """With further `odds` for it. `weighed_at` stands in for a fit that is too rough."""
        evidence = weigh(self.surfaces, self.posterior.scan, weighed_at or fit, other)
        self.tried.append(fit.pose)
        self.posterior.add(Hypothesis(fit, evidence, odds * self.prior_of(fit)))

    def follow(self, start: Array, other: PosedScan, plan: Plan) -> None:
        if self.is_new(start):
            self.tried.append(start)
            self.add(self.align(start, plan), other)

    def scout(self, start: Array, other: PosedScan) -> None:
        """Most starts lead nowhere, and are dropped once a rough fit has shown that."""
        if self.is_new(start) and self.is_new((rough := self.align(start, ROUGH)).pose):
            overlap = weigh(self.surfaces, self.posterior.scan, rough, other).proved_axes.overlap
            if 2 * overlap > max(self.posterior.verdict.overlap, _HOPELESS):
                self.follow(rough.pose, other, NEAR)

    def is_new(self, pose: Array) -> bool:
        scan, near = self.posterior.scan, self.surfaces.cell_size
        return all(scan.moved(each, pose) > near for each in self.tried)
