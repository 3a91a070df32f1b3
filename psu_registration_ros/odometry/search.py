"""Finding a scan's pose in the map: the prediction and PSU's answer, then ever wider starts."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from ..estimation.prediction import Prediction
from ..features.description import describe
from ..geometry import Array
from ..kernels.threads import Background, thread_count
from ..registration.evidence import DescribedScan
from ..registration.global_search import Answer, match_views, rival_answers, solve_views
from ..registration.look_alikes import slides, turns
from ..registration.posterior import ANYWHERE, Hypothesis, Posterior, Proposals, Verdict
from ..registration.refinement import FAR, NEAR, ROUGH, Fit
from ..scans.sweep import Sweep
from .aligner import align, prior_of
from .co_moving import without_co_moving
from .crowd import AGAINST_CROWD, Crowd, find_crowd
from .keyframes import Keyframe
from .stopwatch import Stopwatch
from .tracking_map import TrackingMap

# PSU gets at most so many matches for a scan. While tracking it gets down to a third of them, if
# those should hold so many inliers: it is then still valid on 96% of a carried sensor's scans.
_MATCHES, _INLIERS = 300, 25
# The thorough search has voxels of this share of the size, and so many keypoints and matches.
_CLOSER, _CLOSER_KEYPOINTS = 0.6, 3000
_PARTS = 4  # Scans that the wide search is spread over while the sensor is lost.


class History(NamedTuple):
    """How the last scans went, which sizes the work for the next."""

    lost: int = 0
    """Scans in a row that fitted nowhere."""
    predicted_well: bool = False
    """Whether the last scan lay within a cell of its prediction."""
    answered_better: bool = False
    """Whether it did not, and PSU's answer was twice as near. A fit keeps some of its noise."""
    inlier_share: float = 0.0
    """Of PSU's matches."""
    crowd: Crowd | None = None
    co_moving: bool = False
    behind: bool = False
    """Whether a gap before this scan is only one of scans that were dropped to keep up."""


class RegistrationResult(NamedTuple):
    verdict: Verdict
    answer: Answer
    scan: DescribedScan
    prediction: Prediction
    crowd: Crowd | None
    whole_scan: DescribedScan
    """With the co-moving points."""

    @property
    def found(self) -> Hypothesis | None:
        """The best pose that fits. One that is in doubt must also lie where the motion leads."""
        best, rival = self.verdict.best, self.verdict.rival
        if best is None or not self.verdict.fits:
            return None
        return None if (rival or best.fit.unproved_axes) and best.prior < 10 * ANYWHERE else best

    def history(self, pose: Array, map_: TrackingMap) -> History:
        """For a scan that was measured at this pose, and is not in the map yet."""
        solution, matches = self.answer
        # An IMU's good guess earns no shorter refinement, which would add 3% to KITTI 00's drift.
        miss = self.scan.moved(self.prediction.coasting_to(pose).state.sensor_pose, pose)
        answer_miss = self.scan.moved(map_.keyframes.latest.pose @ solution.T_target_source, pose)
        share, is_near = len(solution.inliers) / max(len(matches), 1), miss < map_.cell_size
        is_better, co_moving = (
            not is_near and miss > 2 * answer_miss,
            self.scan is not self.whole_scan,
        )
        return History(0, is_near, is_better, share, self.crowd, co_moving)


def locate(
    map_: TrackingMap, sweep: Sweep, prediction: Prediction, history: History, watch: Stopwatch
) -> RegistrationResult:
    """It changes nothing in the map."""
    result = _Search(map_, sweep, prediction, history, watch).run()
    found = result.found
    is_doubted = not prediction.is_aided_to(found.fit.pose) if found else history.lost % _PARTS == 0
    if prediction.spin and is_doubted:
        # The gyro may be wrong, and then it has bent the sweep for every hypothesis.
        unaided = replace(prediction, aided=None, spin=None)
        plain = _Search(map_, sweep, unaided, history, watch).run()
        if plain.found and (not found or plain.verdict.overlap > result.verdict.overlap):
            return plain
    return result


class _Search:
    def __init__(
        self,
        map_: TrackingMap,
        sweep: Sweep,
        prediction: Prediction,
        history: History,
        watch: Stopwatch,
    ) -> None:
        self._map, self._prediction, self._history, self._watch = map_, prediction, history, watch
        # Until there is a velocity, the map is one skewed sweep, which only a skewed one fits.
        self._sweep = (
            sweep.derotated(prediction.spin) if prediction.knows_twist else sweep.untimed()
        )
        self._align = partial(align, map_, prediction, self._sweep)
        self._latest, self._settings = map_.keyframes.latest, map_.settings
        self._is_steady = prediction.knows_twist and not (prediction.after_gap or history.lost)

    def run(self) -> RegistrationResult:
        """Starts come cheapest first, for as long as the posterior could still change."""
        whole_scan = self._follow_prediction_and_psu()
        crowd = self._look_for_crowd()
        if not self._is_decided():
            with self._watch("recovery"):
                self._search_widely()
                crowd = crowd or self._look_for_crowd()
        posterior = self._posterior
        return RegistrationResult(
            posterior.verdict, self._answer, posterior.scan, self._prediction, crowd, whole_scan
        )

    def _follow_prediction_and_psu(self) -> DescribedScan:
        """The two run side by side. Returns the scan with its co-moving points."""
        map_, prediction, history, watch = self._map, self._prediction, self._history, self._watch
        start, latest = prediction.best.state.sensor_pose, self._latest.posed
        plan, other = (NEAR, FAR) if self._is_steady and history.predicted_well else (FAR, NEAR)
        predicted = cache(partial(self._align, start, plan))
        follows = self._settings.refine and not history.lost
        waits = self._is_steady and history.answered_better and not prediction.aided
        with Background(thread_count(self._settings.threads)) as background:
            if follows and not (waits or history.co_moving):
                background.run(watch.timed("refinement", predicted))
            with watch("features"):
                scan = whole = map_.describe(self._sweep, prediction.expected_twist)
                if (rows := without_co_moving(whole, map_.earlier_image)) is not None:
                    self._sweep = self._sweep.take(rows)
                    self._align = partial(align, map_, prediction, self._sweep)
                    predicted = cache(partial(self._align, start, plan))
                    scan = map_.describe(self._sweep, prediction.expected_twist)
            self._posterior, prior = (
                Posterior(scan, map_.usual_conflict),
                partial(prior_of, prediction, map_.voxel_size, history.lost),
            )
            self._proposals = proposals = Proposals(
                self._posterior, map_.surfaces, self._align, prior
            )
            if follows and not waits:
                proposals.tried.append(start)
                background.run(watch.timed("weighing", lambda: proposals.add(predicted(), latest)))
            self._answer = self._ask_psu(self._latest)
        with watch("weighing"):
            self._follow(self._answer, self._latest)
            if not waits:  # The wheels may slip, and the gyro may be wrong.
                self._scout([start, prediction.unaided.state.sensor_pose])
            elif follows and not (self._answer.solution.valid and self._is_settled):
                proposals.add(predicted(), latest)
            # From near, few points may stop short in a turn. From far, a sparse scan may run off.
            if follows and not map_.is_usual(self._posterior.verdict.overlap):
                fit = self._align(start, other)
                if other is FAR or proposals.is_new(fit.pose):
                    proposals.add(fit, latest)
        return whole

    def _look_for_crowd(self) -> Crowd | None:
        best, surfaces, crowd = self._posterior.verdict.best, self._map.surfaces, None
        if best and self._settings.refine:
            crowd = find_crowd(
                surfaces, self._sweep, best.fit, self._prediction, self._history.crowd
            )
        if crowd:
            self._proposals.add(crowd.fit, self._latest.posed, odds=AGAINST_CROWD)
        return crowd

    @property
    def _is_settled(self) -> bool:
        verdict = self._posterior.verdict
        return verdict.is_certain or (not verdict.reason and self._map.is_usual(verdict.overlap))

    def _is_decided(self) -> bool:
        best = self._posterior.verdict.best
        if self._is_steady or not (best and self._history.behind and self._prediction.knows_twist):
            return self._is_steady and self._is_settled
        # Time spent on rivals drops more scans, and so each gap would be longer than the last.
        return self._is_settled and best.prior > 1 and not best.fit.unproved_axes

    def _search_widely(self) -> None:
        if lost := self._history.lost:
            self._search_in_turns(lost)
            if not self._posterior.verdict.fits:
                return
        # The stamp may mislead: one more step like the last ones, and none at all.
        prediction = self._prediction
        self._scout([prediction.paced.state.sensor_pose, prediction.measured.sensor_pose])
        self._scout_look_alikes()
        if not (lost or self._is_settled) and self._ask_psu_thoroughly(self._latest):
            self._scout_look_alikes()

    def _search_in_turns(self, lost: int) -> None:
        """Time spent here widens the next gap when scans are dropped, so each scan has one part."""
        (lap, part), older = divmod(lost - 1, _PARTS), self._map.keyframes.older(lost)
        for frame in older:
            self._follow(self._ask_psu(frame), frame)
        if self._posterior.verdict.fits:
            return
        around = self._map.surfaces, self._posterior.scan, self._carried_to
        if part == 1:
            self._scout([self._prediction.measured.sensor_pose, *turns(*around)])
        elif part == 3:
            self._scout(slides(*around)[:2])
        else:
            self._ask_psu_thoroughly(older[lap % len(older)] if part and older else self._latest)

    @property
    def _carried_to(self) -> Array:
        return (self._prediction.aided or self._prediction.paced).state.sensor_pose

    def _scout_look_alikes(self) -> None:
        """Other headings, for sparse scans hold too few features for PSU, and other places."""
        posterior, surfaces = self._posterior, self._map.surfaces
        best = posterior.verdict.best if posterior.verdict.fits else None
        self._scout(turns(surfaces, posterior.scan, best.fit.pose if best else self._carried_to))
        # A prediction that fits nowhere has still found the corridor's floor and walls.
        best = posterior.verdict.best if posterior.verdict.fits else None
        for anchor in [best] if best else posterior.hypotheses[:1]:
            self._scout(slides(surfaces, posterior.scan, anchor.fit.pose))

    def _scout(self, starts: Iterable[Array]) -> None:
        for start in starts if self._settings.refine else ():
            self._proposals.scout(start, self._latest.posed)

    def _ask_psu(self, frame: Keyframe, sparing: bool = True) -> Answer:
        views, stride = (self._posterior.scan.view, frame.scan.view), 1
        if sparing and self._is_steady and self._settings.refine:
            stride = min(max(int(self._history.inlier_share * _MATCHES / _INLIERS), 1), 3)
        with self._watch("matching"):
            pairs = match_views(*views, _MATCHES, stride=stride)
        with self._watch("psu"):
            answer = solve_views(*views, pairs, self._settings, self._map.voxel_size)
        return answer if answer.solution.valid or stride == 1 else self._ask_psu(frame, False)

    def _ask_psu_thoroughly(self, frame: Keyframe) -> bool:
        """Whether one of its answers took the lead.

        A lost sensor tries again and again, so it takes one answer, and leaves out the last third
        of the matches. Those are seldom true, and PSU's time goes with their number squared.
        """
        settings, size, first = self._settings, _CLOSER * self._map.voxel_size, self._answer
        recipe = size, _CLOSER_KEYPOINTS, settings.feature_backend
        source, target = describe(self._posterior.scan.points, *recipe), frame.closer_view(*recipe)
        matches = 2 * _CLOSER_KEYPOINTS // 3 if self._history.lost else _CLOSER_KEYPOINTS
        pairs = match_views(source, target, matches, thread_count(settings.threads))
        for answer in rival_answers(source, target, pairs, settings, 1.5 * size):
            before = self._posterior.verdict.best
            self._follow(answer, frame)
            if self._posterior.verdict.best is not before:
                self._answer = answer
            if self._is_settled or self._history.lost:
                break
        return self._answer is not first

    def _follow(self, answer: Answer, frame: Keyframe) -> None:
        posterior, prediction, valid = self._posterior, self._prediction, answer.solution.valid
        posterior.hear(answer, frame.pose)
        start, best = frame.pose @ answer.solution.T_target_source, posterior.verdict.best
        if not self._settings.refine:
            if valid:  # The pose stays as PSU gave it, but is weighed where it leads.
                twist = prediction.twist_to(start, prediction.seconds_to(start))
                fit = Fit.unrefined(start, twist, answer.covariance())
                self._proposals.add(fit, frame.posed, weighed_at=self._align(start, ROUGH))
        elif self._is_settled or self._history.lost:
            if valid and (best is None or posterior.is_distinct(best.fit, start)):
                self._proposals.scout(start, frame.posed)
        elif len(answer.solution.inliers) >= 3:
            self._proposals.follow(start, frame.posed, FAR)
