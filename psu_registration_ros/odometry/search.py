"""Finding a scan's pose in the map: PSU's answer and the prediction, then ever wider starts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..estimation.prediction import Prediction
from ..features.description import describe
from ..geometry import Array
from ..kernels.threads import Background, thread_count
from ..registration.evidence import DescribedScan
from ..registration.global_search import Answer, match_views, rival_answers, solve_views
from ..registration.judge import Hypothesis, Judge, Outcome, Verdict
from ..registration.refinement import FAR, Plan
from ..scans.sweep import Sweep
from ..settings import OdometrySettings
from .aligner import Aligner
from .effort import MATCHES, History, Lead
from .hypotheses import Hypotheses
from .keyframes import Keyframe
from .stopwatch import Stopwatch
from .tracking_map import TrackingMap

# The thorough search, for scans that the quick one cannot place, has smaller voxels.
_CLOSER, _CLOSER_KEYPOINTS, _CLOSER_MATCHES = 0.6, 3000, 3000
# A sensor that is lost already tries again and again. PSU's time goes with the matches squared, and
# the last third of them are one-way ones, which are seldom true.
_SCOUTED_MATCHES = 2000
_PARTS = 4  # Scans that the wide search is spread over while the sensor is lost.


class RegistrationResult(NamedTuple):
    verdict: Verdict
    answer: Answer
    sweep: Sweep
    """The points that were used: all but the co-moving ones."""
    scan: DescribedScan
    whole_scan: DescribedScan
    prediction: Prediction

    @property
    def found(self) -> Hypothesis | None:
        """The best pose, unless the scan fits nowhere."""
        return None if self.verdict.outcome is Outcome.NO_FIT else self.verdict.best

    @property
    def overlap(self) -> float:
        return self.verdict.best.evidence.overlap if self.verdict.best else 0.0


@dataclass(frozen=True)
class Search:
    """It changes nothing in the map."""

    map: TrackingMap
    settings: OdometrySettings
    watch: Stopwatch
    history: History
    behind: bool = False
    """Whether a gap before this scan is only one of scans that were dropped to keep up."""

    def locate(self, sweep: Sweep, prediction: Prediction) -> RegistrationResult:
        result = self._locate(sweep, prediction)
        found, lost = result.found, self.history.lost
        is_doubted = not prediction.is_aided_to(found.fit.pose) if found else lost % _PARTS == 0
        if prediction.spin and is_doubted:
            # The gyro may be wrong, and then it has bent the sweep for every hypothesis.
            plain = self._locate(sweep, replace(prediction, aided=None, spin=None))
            if plain.found and (not result.found or plain.overlap > result.overlap):
                return plain
        return result

    def refitted(
        self, result: RegistrationResult, sweep: Sweep, twist: Array
    ) -> RegistrationResult:
        """The same result, after the map has been made anew."""
        verdict, prediction = result.verdict, result.prediction
        assert verdict.best is not None
        scan, fit = self.map.describe(sweep, twist), replace(verdict.best.fit, twist=twist)
        if self.settings.refine:
            aligner = Aligner(self.map, prediction, sweep)
            fit = aligner.tightened(aligner.fit_from(fit.pose, FAR))
        verdict = verdict._replace(best=replace(verdict.best, fit=fit))
        return RegistrationResult(verdict, result.answer, sweep, scan, scan, prediction)

    def _locate(self, sweep: Sweep, prediction: Prediction) -> RegistrationResult:
        map_, watch, twist = self.map, self.watch, prediction.expected_twist
        # Until there is a velocity, the map is one skewed sweep, which only a skewed one fits.
        sweep = sweep.derotated(prediction.spin) if prediction.knows_twist else sweep.untimed()
        aligner = Aligner(map_, prediction, sweep)
        lead, plan, stride = self.history.effort(prediction, self.settings.refine)
        with Background(thread_count(self.settings.threads)) as background:
            if lead is Lead.PREDICTION and not map_.co_moving.present:
                background.run(watch.timed("refinement", partial(aligner.fit_prediction, plan)))
            with watch("features"):
                scan = whole = map_.describe(sweep, twist)
            if (rows := map_.co_moving.rows_to_keep(whole)) is not None:
                sweep = sweep.take(rows)
                scan, aligner = map_.describe(sweep, twist), Aligner(map_, prediction, sweep)
            judge = Judge(map_.surfaces, scan, map_.baseline)
            poses = Hypotheses(aligner, judge, map_.keyframes.latest, self.settings.refine)
            if lead is Lead.PREDICTION:
                background.run(watch.timed("refinement", partial(poses.follow_prediction, plan)))
            answer = self._search_quickly(scan, map_.keyframes.latest, stride)
        if not self._follow_lead(lead, plan, scan, poses, answer):
            with watch("weighing"):
                poses.follow_motion()
                poses.follow_answer(answer, map_.keyframes.latest)
            if plan is not FAR and not judge.verdict().usual:
                with watch("refinement"):  # In a turn, few points may stop short of the pose.
                    poses.follow_prediction(FAR)
            if not self._is_search_over(prediction, judge):
                with watch("recovery"):
                    answer = self._search_widely(scan, poses) or answer
        return RegistrationResult(judge.verdict(), answer, sweep, scan, whole, prediction)

    def _is_search_over(self, prediction: Prediction, judge: Judge) -> bool:
        if not prediction.knows_twist:
            return False
        if prediction.after_gap:
            # Time spent on rivals drops more scans, and so each gap would be longer than the last.
            return self.behind and judge.bears_out_motion()
        return judge.is_beyond_doubt()

    def _follow_lead(
        self, lead: Lead, plan: Plan, scan: DescribedScan, poses: Hypotheses, answer: Answer
    ) -> bool:
        """Whether that decides it. Otherwise the prediction has been followed too."""
        if lead is Lead.ANSWER:
            with self.watch("refinement"):
                if poses.follow_expected_answer(answer):
                    return True
                poses.follow_prediction(plan)
        elif lead is Lead.SCOUTS:
            with self.watch("recovery"):
                self._scout(scan, poses, answer)
                if poses.verdict().outcome is Outcome.NO_FIT:
                    return True
                poses.follow_prediction(plan)  # What fits must still beat all the usual rivals.
        return poses.is_confirmed()

    def _search_quickly(self, scan: DescribedScan, frame: Keyframe, stride: int = 1) -> Answer:
        """With one keypoint in `stride`, and with all of them if those hold no answer."""
        view = frame.scan.view
        with self.watch("matching"):
            pairs = match_views(scan.view, view, MATCHES, stride=stride)
        with self.watch("psu"):
            answer = solve_views(scan.view, view, pairs, self.settings, self.map.voxel_size)
        return answer if answer.solution.valid or stride == 1 else self._search_quickly(scan, frame)

    def _search_widely(self, scan: DescribedScan, poses: Hypotheses) -> Answer | None:
        """Try more starts, the cheap ones first. Returns a PSU answer that took the lead."""
        poses.follow_pace()
        poses.follow_look_alikes()
        thorough = None if poses.is_settled() else self._search_thoroughly(scan, poses)
        if thorough:
            poses.follow_look_alikes()
        return thorough

    def _search_thoroughly(self, scan: DescribedScan, poses: Hypotheses) -> Answer | None:
        """Returns the answer that last changed the lead."""
        latest, leading = self.map.keyframes.latest, None
        for answer in self._thorough_answers(scan, latest):
            before = poses.verdict().best
            poses.follow_answer(answer, latest)
            if poses.verdict().best is not before:
                leading = answer
            if poses.is_settled():
                break
        return leading

    def _thorough_answers(self, scan: DescribedScan, frame: Keyframe) -> Iterator[Answer]:
        settings, size = self.settings, _CLOSER * self.map.voxel_size
        recipe = size, _CLOSER_KEYPOINTS, settings.feature_backend
        source, target = describe(scan.points, *recipe), frame.closer_view(*recipe)
        most = _SCOUTED_MATCHES if self.history.lost else _CLOSER_MATCHES
        pairs = match_views(source, target, most, thread_count(settings.threads))
        return rival_answers(source, target, pairs, settings, 1.5 * size)

    def _scout(self, scan: DescribedScan, poses: Hypotheses, answer: Answer) -> None:
        """One scan's part of the wide search, for a sensor that is lost already.

        Time spent here widens the next gap when scans are being dropped, so the parts take turns.
        """
        keyframes, lost = self.map.keyframes, self.history.lost
        (lap, part), older = divmod(lost - 1, _PARTS), keyframes.older(lost)
        poses.scout_prediction()
        poses.scout_answer(answer, keyframes.latest)
        for frame in older:
            poses.scout_answer(self._search_quickly(scan, frame), frame)
        if poses.verdict().outcome is not Outcome.NO_FIT:
            return
        if part == 1:
            poses.scout_turns()
        elif part == 3:
            poses.scout_slides()
        else:
            frame = older[lap % len(older)] if part and older else keyframes.latest
            poses.scout_answer(next(self._thorough_answers(scan, frame)), frame)
