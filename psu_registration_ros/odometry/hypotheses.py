"""The poses that are tried for one scan: where they start from, and how likely each one is."""

import numpy as np

from ..geometry import Array
from ..registration.judge import Doubt, Judge, Prior, Verdict
from ..registration.look_alikes import slides, turns
from ..registration.search import Answer
from ..scans.stamps import Reading
from ..scans.sweep import Sweep
from ..surfaces.local_map import LocalMap
from ..surfaces.refinement import FAR, NEAR, ROUGH, Fit, Plan, TwistPrior, refine
from .keyframes import Keyframe
from .motion import PLAUSIBLE, Motion

_SWEEP_DOUBT = 30.0  # Loose enough for a handheld sensor; the points outweigh it where they can.
# A pose far from the prediction needs this much better odds, because a corridor also fits
# reversed. It is no more, because the sensor may have been picked up and carried.
_LEAP_ODDS = 6.0


class Aligner:
    """Refines poses of one sweep, with the motion filling in what its points leave open."""

    def __init__(self, surfaces: LocalMap, motion: Motion, sweep: Sweep, reading: Reading) -> None:
        self.surfaces, self.motion, self.sweep, self.reading = surfaces, motion, sweep, reading

    def fit_from(self, start: Array, plan: Plan) -> Fit:
        motion, prior = self.motion, None
        instant = motion.instant_of(start, self.reading)
        if self.sweep.times is not None:
            sigma = np.full(6, _SWEEP_DOUBT * (instant - motion.instant))
            prior = TwistPrior(lambda pose: motion.twist_to(pose, instant), sigma)
        fallback = start if plan is ROUGH else motion.carry_on(instant)
        return refine(self.surfaces, self.sweep, start, fallback, prior=prior, plan=plan)


class Hypotheses:
    """Puts poses before the judge."""

    def __init__(self, aligner: Aligner, judge: Judge, latest: Keyframe, refined: bool) -> None:
        self._aligner, self._judge, self._latest, self._refined = aligner, judge, latest, refined
        self._motion, self._reading = aligner.motion, aligner.reading
        self._predicted: Fit | None = None
        self.after_gap = self._reading.follows_gap(self._motion.instant)

    def verdict(self) -> Verdict:
        return self._judge.verdict()

    def follow_prediction(self, plan: Plan) -> None:
        if self._refined:
            start = self._motion.predict(self._reading.by_stamp)
            self._predicted = self._aligner.fit_from(start, plan)
            self._consider(self._predicted, self._latest)

    def follow_pace(self) -> None:
        """Try one more step like the last ones, and none at all, in case the stamp misleads."""
        for start in (self._motion.predict(self._reading.by_pace), self._motion.pose):
            if self._refined and self._judge.is_new(start):
                self._follow_if_promising(start, self._latest)

    def follow_turns(self) -> None:
        """Try other headings. Sparse scans hold too few features for PSU to find a turn."""
        best, doubt = self.verdict()[:2]
        if self._refined and best:
            fits = doubt is not Doubt.NO_FIT
            anchor = best.fit.pose if fits else self._motion.predict(self._reading.by_pace)
            for start in turns(self._aligner.surfaces, self._judge.scan, anchor):
                self._follow_if_promising(start, self._latest)

    def follow_slides(self) -> None:
        """Try other places down the corridor, or in the next row.

        From a pose that is expected and fits, no leaps are tried: among trees, any well-mapped
        place fits better than the edge of the map.
        """
        best, doubt = self.verdict()[:2]
        if best is None or self._predicted is None:
            return
        fits = doubt is not Doubt.NO_FIT
        # A prediction that fits nowhere has still found the corridor's floor and walls.
        anchor = (
            best.fit
            if fits and best.fit.weak_axes <= self._predicted.weak_axes
            else self._predicted
        )
        for start in slides(self._aligner.surfaces, self._judge.scan, anchor.pose):
            if not (fits and best.prior.expected) or self._surprise(start) < PLAUSIBLE:
                self._follow_if_promising(start, self._latest)

    def _surprise(self, pose: Array) -> float:
        return self._motion.surprise(pose, self._motion.instant_of(pose, self._reading))

    def follow_answer(self, answer: Answer, against: Keyframe) -> None:
        start, valid = against.pose @ answer.solution.T_target_source, answer.solution.valid
        self._judge.hear(answer, against.pose)
        verdict = self.verdict()
        if not self._refined:
            if valid:  # The pose stays as PSU gave it, but is weighed where it leads.
                twist = self._motion.twist_to(start, self._motion.instant_of(start, self._reading))
                fit = Fit.unrefined(start, twist, answer.covariance())
                self._consider(fit, against, self._aligner.fit_from(start, ROUGH))
        elif verdict.usual and verdict.best:
            if valid and self._judge.is_distinct(verdict.best.fit, start):
                self._follow_if_promising(start, against)
        elif len(answer.solution.inliers) >= 3 and self._judge.is_new(start):
            self._consider(self._aligner.fit_from(start, FAR), against)

    def is_settled(self) -> bool:
        return self._judge.is_settled()

    def _follow_if_promising(self, start: Array, against: Keyframe) -> None:
        rough = self._aligner.fit_from(start, ROUGH)
        if self._judge.is_promising(rough, against.posed):
            self._consider(self._aligner.fit_from(rough.pose, NEAR), against)

    def _consider(self, fit: Fit, against: Keyframe, weighed_at: Fit | None = None) -> None:
        surprise = self._surprise(fit.pose)
        likelihood = max(1 / (1 + (surprise / 2) ** 2), 1 / _LEAP_ODDS)
        plausible, recent = surprise < PLAUSIBLE, not (self.after_gap and self._motion.known)
        prior = Prior(likelihood, plausible, plausible and recent)
        self._judge.consider(fit, against.posed, prior, weighed_at)
