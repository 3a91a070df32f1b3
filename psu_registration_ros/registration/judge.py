"""The one judge of a pose. The odometry, `register` and mapping believe nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from statistics import median
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log, separation, transform
from .evidence import DescribedScan, Evidence, PosedScan, weigh
from .global_search import Answer
from .local_map import LocalMap
from .refinement import Fit

# These were chosen on right and wrong poses of five real sensors, also thinned and cropped.
_LEAST_OVERLAP = 0.25  # As a share of the usual overlap.
# The usual overlap is at least this, so that a run of poor fits cannot lower the bar without end.
_LOWEST_BASELINE = 0.3
_USUAL_OVERLAP = 0.85  # The same share, from which a pose is as good as those before it.
# Conflict may be twice the usual, plus this. A pose that only the surfaces suggest must be nearly
# clean, since one of many tries may fit by chance. Where PSU's matches or the motion back it,
# more is allowed, since a car may have moved. An expected pose may have up to _WHEN_EXPECTED
# times more again, for a door or a bus.
_CONFLICT_ALONE, _CONFLICT_BACKED, _WHEN_EXPECTED = 0.12, 0.8, 6
# If a rival's odds against the best pose exceed this, the result is ambiguous.
_AMBIGUOUS = 0.6
_LEAP = 0.2  # A pose whose likelihood by the motion is less than this must be beyond doubt.
_STRAY_SAMPLES = 1.0
# In cells: poses closer than the first are one fit, and those beyond the second are two places.
_SAME, _DISTINCT = 1.0, 3.0
# A rival has at least this share of the best pose's overlap, and at most this times its conflict.
_RIVAL_OVERLAP, _RIVAL_CONFLICT = 0.5, 10.0


class Baseline(NamedTuple):
    """What right poses score with this sensor in this scene."""

    overlap: float
    conflict: float
    last_conflict: float = 0.0

    @classmethod
    def of(cls, recent: Sequence[Evidence]) -> "Baseline":
        overlap = max(median(each.overlap for each in recent), _LOWEST_BASELINE)
        return cls(overlap, median(each.conflict for each in recent), recent[-1].conflict)


class Prior(NamedTuple):
    """What the sensor's motion says of a pose, before the clouds are compared."""

    likelihood: float = 1.0
    """Up to 1."""
    plausible: bool = False
    expected: bool = False
    """Whether it is plausible, and the last measured scan was only a moment ago."""
    in_place: bool = False
    """Whether its position is plausible, whatever its heading. A turn can be far more sudden."""

    @property
    def is_leap(self) -> bool:
        return not self.plausible and self.likelihood < _LEAP


NO_PRIOR = Prior()


@dataclass(frozen=True, eq=False)
class Hypothesis:
    fit: Fit
    evidence: Evidence
    prior: Prior

    @property
    def overlap(self) -> float:
        """An expected pose claims nothing along a doubtful axis, such as that of a door."""
        return self.evidence.fixed_overlap if self.prior.expected else self.evidence.overlap


class Outcome(Enum):
    ACCEPTED = auto()
    NO_FIT = auto()
    AMBIGUOUS = auto()


class Verdict(NamedTuple):
    best: Hypothesis | None
    outcome: Outcome
    reason: str = ""
    rival: Hypothesis | None = None
    """The pose that makes the best one ambiguous."""
    usual: bool = False
    """Whether there is no doubt, and the overlap is as good as the baseline's."""


def ambiguity(pose: Array, rival: Array) -> str:
    metres, radians = separation(pose, rival)
    return (
        f"the pose is ambiguous: one {metres:.2f} m and {np.degrees(radians):.0f}"
        " degrees away fits as well"
    )


class Judge:
    """Collects hypotheses for the pose of one scan in one map."""

    def __init__(
        self,
        surfaces: LocalMap,
        scan: DescribedScan,
        baseline: Baseline,
        stray: float = _STRAY_SAMPLES,
    ) -> None:
        """`stray` samples may favour either of two poses by chance."""
        self._stray = stray
        self._surfaces, self.scan, self._baseline = surfaces, scan, baseline
        self._hypotheses: list[Hypothesis] = []
        self._heard: list[Answer] = []
        self._inliers: list[tuple[Array, Array, float]] = []
        self._verdict = Verdict(None, Outcome.NO_FIT, "the search found no pose")

    def consider(
        self,
        fit: Fit,
        other: PosedScan,
        prior: Prior = NO_PRIOR,
        weighed_at: Fit | None = None,
        on: LocalMap | None = None,
    ) -> Hypothesis:
        """`weighed_at` stands in for a `fit` that is too rough to lie on the surfaces.

        `on` is the part of a large map that this pose lies in, if that is not the judge's own.
        """
        evidence = weigh(self._surfaces if on is None else on, self.scan, weighed_at or fit, other)
        self._hypotheses.append(hypothesis := Hypothesis(fit, evidence, prior))
        self._verdict = self._decide()
        return hypothesis

    def hear(self, answer: Answer, T_map_target: Array) -> None:
        """Take note of PSU's answer against a cloud at this pose."""
        if answer.solution.valid and not any(answer is each for each in self._heard):
            self._heard.append(answer)
            source, target = answer.matches[answer.solution.inliers].transpose(1, 0, 2)
            self._inliers.append((source, transform(T_map_target, target), answer.solution.T_r))
            if self._hypotheses:
                self._verdict = self._decide()

    def is_backed(self, fit: Fit) -> bool:
        """Whether the pose keeps most inliers of one of PSU's valid answers."""
        return any(
            np.median(np.linalg.norm(transform(fit.pose, source) - target, axis=1)) < T_r
            for source, target, T_r in self._inliers
        )

    def verdict(self) -> Verdict:
        return self._verdict

    def is_settled(self) -> bool:
        """Whether a wider search could add nothing."""
        best, outcome = self._verdict[:2]
        if best is None or outcome is not Outcome.ACCEPTED:
            return False
        return self._verdict.usual or self.is_backed(best.fit)

    def is_beyond_doubt(self) -> bool:
        """Whether the best pose fits as usual, or else the motion and PSU's matches agree on it."""
        best = self._verdict.best
        if best is None or not self.is_settled():
            return False
        return self._verdict.usual or (best.prior.expected and not best.fit.doubtful_axes)

    def bears_out_motion(self) -> bool:
        """Whether the best pose is settled, fixed on every axis, and where the motion may lead."""
        best = self._verdict.best
        return bool(
            best and self.is_settled() and best.prior.plausible and not best.fit.doubtful_axes
        )

    def is_new(self, pose: Array) -> bool:
        """Whether refining `pose` could lead anywhere that has not been considered."""
        limit = _SAME * self._surfaces.cell_size
        return all(self.scan.moved(known.fit.pose, pose) > limit for known in self._hypotheses)

    def is_distinct(self, fit: Fit, pose: Array) -> bool:
        """Whether `pose` is another place than `fit`, other than along its weak axes."""
        step = log(inverse(fit.pose) @ pose)
        moved = self.scan.moved(np.eye(4), exp(step - fit.weak @ step))
        return moved > _DISTINCT * self._surfaces.cell_size

    def is_promising(self, rough: Fit, other: PosedScan) -> bool:
        """Whether a rough pose is new, and could come near the best one if it were refined."""
        best = self.verdict().best
        if best is None or not self.is_new(rough.pose):
            return best is None
        overlap = weigh(self._surfaces, self.scan, rough, other).overlap
        return overlap > _RIVAL_OVERLAP * best.evidence.overlap

    def may_fit(self, rough: Fit, other: PosedScan) -> bool:
        """Whether a rough pose is new, and could overlap enough to pass if it were refined."""
        if not self.is_new(rough.pose):
            return False
        overlap = weigh(self._surfaces, self.scan, rough, other).fixed_overlap
        return overlap > _RIVAL_OVERLAP * _LEAST_OVERLAP * self._baseline.overlap

    def _decide(self) -> Verdict:
        """A pose must fit the clouds, and beat every distinct one that fits them too."""
        fitting = [each for each in self._hypotheses if not self._objection(each)]
        if not fitting:
            best = max(self._hypotheses, key=lambda each: each.evidence.overlap)
            return Verdict(best, Outcome.NO_FIT, self._objection(best))
        least = _RIVAL_OVERLAP * max(each.overlap for each in fitting)
        best, *others = (each for each in fitting if each.overlap >= least)
        for other in others:
            best = other if self._odds(other, best, with_unseen=True) > 1 else best
        for rival in self._hypotheses:
            if rival is not best and self._rivals(rival, best):
                reason = ambiguity(best.fit.pose, rival.fit.pose)
                outcome = Outcome.NO_FIT if best.prior.is_leap else Outcome.AMBIGUOUS
                return Verdict(best, outcome, reason, rival)
        usual = best.evidence.overlap >= _USUAL_OVERLAP * self._baseline.overlap
        return Verdict(best, Outcome.ACCEPTED, usual=usual)

    def _objection(self, hypothesis: Hypothesis) -> str:
        evidence, prior, baseline = hypothesis.evidence, hypothesis.prior, self._baseline
        share = min(hypothesis.overlap / baseline.overlap, 1.0)
        if share < _LEAST_OVERLAP:
            return f"only {evidence.overlap:.0%} of the surfaces agree at the best pose found"
        # Any plane fits any other, so one plane cannot confirm a pose far from the prediction.
        if (free := hypothesis.fit.weak_axes) >= 3 and not prior.plausible:
            return f"the shared geometry leaves {free} of 6 axes free"
        backed = prior.plausible or self.is_backed(hypothesis.fit)
        allowed = (_CONFLICT_BACKED if backed else _CONFLICT_ALONE) + 2 * baseline.conflict
        conflict = evidence.conflict
        if prior.in_place:  # The other scan may be at fault, if it conflicted itself.
            conflict -= baseline.last_conflict
            # After a gap the sensor may be in another place, where no axis can be proved either.
            if prior.expected or share > _RIVAL_OVERLAP:
                conflict = min(conflict, evidence.fixed_conflict)
        if conflict > allowed * (1 + prior.expected * _WHEN_EXPECTED * share**2):
            return "the best pose found puts surfaces where the other scan saw straight through"
        return ""

    def _rivals(self, other: Hypothesis, best: Hypothesis) -> bool:
        """Whether `other` is another place that explains the clouds about as well.

        It need not have passed itself: of many chance alignments, one may just scrape through.
        What could not be seen does not count, as it always favours staying within the map.
        """
        clean = other.evidence.conflict < _RIVAL_CONFLICT * best.evidence.conflict
        return (
            other.evidence.overlap > _RIVAL_OVERLAP * best.evidence.overlap
            and (clean or best.prior.is_leap)
            and self._odds(other, best) > _AMBIGUOUS / (4 if best.prior.is_leap else 1)
            and self.is_distinct(best.fit, other.fit.pose)
        )

    def _odds(self, a: Hypothesis, b: Hypothesis, with_unseen: bool = False) -> float:
        """Of `a` against `b`, from the samples on which they differ.

        What both explain says nothing: the walls of a corridor drop out, and its doors decide.
        """
        ours, theirs = a.evidence, b.evidence
        gains = theirs.misses - ours.misses + with_unseen * (theirs.unseen - ours.unseen)
        gains = np.append(gains, theirs.vanished - ours.vanished)
        for_a, for_b = gains[gains > 0].sum(), -gains[gains < 0].sum()
        return float(
            a.prior.likelihood
            * (for_a + self._stray)
            / (b.prior.likelihood * (for_b + self._stray))
        )
