"""The poses that are tried for one scan: where they start from, and how likely each one is."""

from collections.abc import Callable

import numpy as np

from ..estimation.prediction import PLAUSIBLE, Prediction
from ..geometry import Array
from ..registration.global_search import Answer
from ..registration.judge import Judge, Outcome, Prior, Verdict
from ..registration.look_alikes import slides, turns
from ..registration.refinement import FAR, NEAR, ROUGH, Fit, Plan
from .aligner import Aligner
from .keyframes import Keyframe

# A pose that fits the earlier motion, but not the wheels or the IMU, needs this much better odds.
_UNAIDED_ODDS = 10.0
_SCOUTED = 2  # Other headings, and other places, that a lost sensor tries for one scan.


def prior_of(prediction: Prediction, pose: Array) -> Prior:
    surprises = prediction.coasting_to(pose).surprises(pose)
    likelihood = _likelihood(surprises)
    if prediction.aided:
        aided = prediction.aided.surprises(pose)
        likelihood = max(likelihood / _UNAIDED_ODDS, _likelihood(aided))
        surprises = np.minimum(surprises, aided)
    in_place, in_line = (surprises < PLAUSIBLE).tolist()
    recent = not (prediction.after_gap and prediction.knows_twist)
    return Prior(likelihood, in_place and in_line, in_place and in_line and recent, in_place)


def _likelihood(surprises: Array) -> float:
    """Its tails are heavy, because the sensor may have been knocked, or picked up and carried."""
    return float(1 / np.prod(1 + (surprises / 2) ** 2))


class Hypotheses:
    """Puts poses before the judge."""

    def __init__(self, aligner: Aligner, judge: Judge, latest: Keyframe, refined: bool) -> None:
        self._aligner, self._judge, self._latest, self._refined = aligner, judge, latest, refined
        self._prediction = aligner.prediction
        self._predicted: Fit | None = None

    def verdict(self) -> Verdict:
        return self._judge.verdict()

    def follow_prediction(self, plan: Plan) -> None:
        if self._refined:
            self._predicted = self._aligner.fit_prediction(plan)
            self._consider(self._predicted, self._latest)

    def follow_expected_answer(self, answer: Answer) -> bool:
        """Whether PSU's answer leads to a pose that leaves the prediction nothing to add."""
        start = self._latest.pose @ answer.solution.T_target_source
        if not (answer.solution.valid and prior_of(self._prediction, start).expected):
            return False
        self._judge.hear(answer, self._latest.pose)
        self._consider(fit := self._aligner.fit_from(start, FAR), self._latest)
        best, usual = self.verdict().best, self.verdict().usual
        return bool(usual and best and best.prior.expected and not fit.doubtful_axes)

    def follow_motion(self) -> None:
        """Try what the motion so far predicts, in case the wheels slip or the gyro is wrong."""
        if self._refined and self._prediction.aided:
            start = self._prediction.unaided.state.sensor_pose
            if self._judge.is_new(start):
                self._follow_if_promising(start, self._latest)

    def follow_pace(self) -> None:
        """Try one more step like the last ones, and none at all, in case the stamp misleads."""
        for state in (self._prediction.paced.state, self._prediction.measured):
            start = state.sensor_pose
            if self._refined and self._judge.is_new(start):
                self._follow_if_promising(start, self._latest)

    def follow_look_alikes(self) -> None:
        self._follow_turns()
        self._follow_slides()

    def _follow_turns(self) -> None:
        """Try other headings. Sparse scans hold too few features for PSU to find a turn."""
        best, outcome = self.verdict()[:2]
        if self._refined and best:
            fits = outcome is not Outcome.NO_FIT
            anchor = best.fit.pose if fits else self._prediction.paced.state.sensor_pose
            for start in turns(self._aligner.surfaces, self._judge.scan, anchor):
                self._follow_if_promising(start, self._latest)

    def _follow_slides(self) -> None:
        """Try other places down the corridor, or in the next row.

        From a pose that is expected and fits, no leaps are tried: among trees, any well-mapped
        place fits better than the edge of the map.
        """
        best, outcome = self.verdict()[:2]
        if best is None or self._predicted is None:
            return
        fits = outcome is not Outcome.NO_FIT
        # A prediction that fits nowhere has still found the corridor's floor and walls.
        anchor = (
            best.fit
            if fits and best.fit.weak_axes <= self._predicted.weak_axes
            else self._predicted
        )
        for start in slides(self._aligner.surfaces, self._judge.scan, anchor.pose):
            if not (fits and best.prior.expected) or prior_of(self._prediction, start).plausible:
                self._follow_if_promising(start, self._latest)

    def follow_answer(self, answer: Answer, against: Keyframe) -> None:
        start, valid = against.pose @ answer.solution.T_target_source, answer.solution.valid
        self._judge.hear(answer, against.pose)
        verdict = self.verdict()
        if not self._refined:
            if valid:  # The pose stays as PSU gave it, but is weighed where it leads.
                twist = self._prediction.twist_to(start, self._prediction.seconds_to(start))
                fit = Fit.unrefined(start, twist, answer.covariance())
                self._consider(fit, against, self._aligner.fit_from(start, ROUGH))
        elif verdict.usual and verdict.best:
            if valid and self._judge.is_distinct(verdict.best.fit, start):
                self._follow_if_promising(start, against)
        elif len(answer.solution.inliers) >= 3 and self._judge.is_new(start):
            self._consider(self._aligner.fit_from(start, FAR), against)

    def scout_prediction(self) -> None:
        self._scout(self._prediction.best.state.sensor_pose, self._latest, predicted=True)

    def scout_turns(self) -> None:
        self._scout(self._prediction.measured.sensor_pose, self._latest)
        self._scout_around(turns)

    def scout_slides(self) -> None:
        self._scout_around(slides)

    def _scout_around(self, look_alikes: Callable[..., list[Array]]) -> None:
        """Where the sensor was last measured, or has been carried on to."""
        pose = (self._prediction.aided or self._prediction.paced).state.sensor_pose
        for start in look_alikes(self._aligner.surfaces, self._judge.scan, pose)[:_SCOUTED]:
            self._scout(start, self._latest)

    def scout_answer(self, answer: Answer, against: Keyframe) -> None:
        if answer.solution.valid:
            self._judge.hear(answer, against.pose)
            self._scout(against.pose @ answer.solution.T_target_source, against)

    def _scout(self, start: Array, against: Keyframe, predicted: bool = False) -> None:
        """For a scan that likely fits nowhere: a start is dropped as soon as it shows that.

        A lost sensor's prediction soon spans a whole room, so lying within it backs no other start.
        """
        rough = self._aligner.fit_from(start, ROUGH)
        if self._judge.may_fit(rough, against.posed):
            fit = self._aligner.fit_from(rough.pose, NEAR)
            prior = prior_of(self._prediction, fit.pose)
            self._judge.consider(
                fit, against.posed, prior if predicted else Prior(prior.likelihood)
            )

    def is_confirmed(self) -> bool:
        """Whether a sharp prediction is borne out. Then what fits better moves, as crowds do."""
        return self._aligner.confirmed and self.verdict().outcome is Outcome.ACCEPTED

    def is_settled(self) -> bool:
        return self._judge.is_settled()

    def _follow_if_promising(self, start: Array, against: Keyframe) -> None:
        rough = self._aligner.fit_from(start, ROUGH)
        if self._judge.is_promising(rough, against.posed):
            self._consider(self._aligner.fit_from(rough.pose, NEAR), against)

    def _consider(self, fit: Fit, against: Keyframe, weighed_at: Fit | None = None) -> None:
        self._judge.consider(fit, against.posed, prior_of(self._prediction, fit.pose), weighed_at)
