"""Finding each scan's pose in one map. Everything here is in the sensor's frame and the map's."""

import math
from concurrent.futures import Future
from typing import NamedTuple

from ..features.description import Description, describe
from ..geometry import Array, orthonormalised, separation, transform
from ..kernels.threads import both, thread_count
from ..registration.search import Answer, match_views, rival_answers, solve_views
from ..scans.sweep import Sweep
from ..settings import OdometrySettings
from ..surfaces.local_map import LocalMap
from .contest import Candidate, Contest
from .keyframes import Keyframe, Keyframes
from .motion import Motion
from .stopwatch import Stopwatch

CELLS_PER_VOXEL = 3
_KEYPOINTS, _MATCHES = 1000, 600
# The thorough search, for scans that the quick one cannot place, has smaller voxels.
_CLOSER, _CLOSER_KEYPOINTS, _CLOSER_MATCHES = 0.6, 3000, 3000
# Motion since the last scan that was mapped, in voxels and radians, before another one is.
_MAP_SPACING, _MAP_TURN = 0.8, math.radians(10)


class Finding(NamedTuple):
    best: Candidate | None
    answer: Answer
    view: Description


class Tracker:
    def __init__(
        self, sweep: Sweep, motion: Motion, voxel_size: float, settings: OdometrySettings
    ) -> None:
        self.settings, self.motion, self.voxel_size = settings, motion, voxel_size
        self.map: LocalMap
        self.keyframes: Keyframes
        self._unmapped: Array | None
        self._mapped_at: Array
        self._first = sweep
        self._begin_map(sweep.points)

    def locate(self, sweep: Sweep, stamp: float, watch: Stopwatch) -> Finding:
        """Weigh PSU's answer against the prediction. Nothing is remembered until `accept`."""
        if not self.motion.known:  # The map is one skewed sweep, which only a skewed one fits.
            sweep = Sweep(sweep.points, None)
        settings, latest = self.settings, self.keyframes.latest
        contest = Contest(self.map, self.motion, sweep, stamp, settings.refine)

        described: Future[Description] = Future()

        def search() -> Answer:
            try:
                with watch("features"):
                    described.set_result(view := self._describe(sweep.rows(self.motion.twist)))
            finally:
                described.cancel()  # If that failed, the other thread must not wait for it.
            with watch("matching"):
                pairs = match_views(view, latest.view, _MATCHES)
            with watch("psu"):
                return solve_views(view, latest.view, pairs, settings, self.voxel_size)

        def predict() -> None:
            with watch("map"):
                self.complete_map()
            with watch("refinement"):
                fit = contest.fit_prediction()
            if fit:
                view = described.result()
                with watch("weighing"):
                    contest.enter(fit, view, latest)

        answer, _ = both(search, predict, thread_count(settings.threads))
        view = described.result()
        with watch("weighing"):
            contest.enter_answer(answer, latest, view)
        if not contest.settled:
            with watch("recovery"):
                contest.enter_prediction_from_afar(view, latest)
                if not contest.settled:
                    answer = self._search_thoroughly(contest, sweep, view) or answer
        return Finding(contest.best, answer, view)

    def accept(self, sweep: Sweep, stamp: float, best: Candidate, view: Description) -> Array:
        """Take the scan's pose as measured. Returns its deskewed points."""
        pose, twist = best.fit.pose, best.fit.twist
        if sweep.times is not None and not self.motion.known:  # Now both can be deskewed.
            twist = self.motion.twist_to(pose, stamp)
            self._begin_map(self._first.deskewed(twist))
            view = self._describe(sweep.deskewed(twist))
            if self.settings.refine:
                pose = Contest(self.map, self.motion, sweep, stamp, True).fit_from(pose).pose
        pose, points = orthonormalised(pose), sweep.deskewed(twist)
        self.motion = self.motion.moved_to(pose, stamp)
        self.keyframes.add(Keyframe(pose, points, view))
        # A parked sensor adds nothing, so neither its noise nor passing traffic enters the map.
        metres, radians = separation(pose, self._mapped_at)
        if metres > _MAP_SPACING * self.voxel_size or radians > _MAP_TURN or not best.convincing:
            self._unmapped, self._mapped_at = points, pose
        return points

    def complete_map(self) -> None:
        """Add the last scan, if it is due. That waits for the next one, when a thread is free."""
        if self._unmapped is not None:
            self._extend_map(self._unmapped, self._mapped_at)

    def rescale(self, voxel_size: float, points: Array) -> None:
        """Carry on at another voxel size, given the last scan thinned for it."""
        old, pose = self.map, self.motion.pose
        self.voxel_size = voxel_size
        self.map = LocalMap(voxel_size / CELLS_PER_VOXEL, self.settings.map_cells)
        if self.map.cell_size > old.cell_size:  # Coarse means would lie off a finer map's surfaces.
            self.map.insert(old.points, pose[:3, 3])
        self._extend_map(points, pose)
        self.keyframes.add(Keyframe(pose, points, self._describe(points)))

    def _search_thoroughly(
        self, contest: Contest, sweep: Sweep, view: Description
    ) -> Answer | None:
        """Try keyframes until one gives a pose. Returns the answer that last changed the lead."""
        settings, size = self.settings, _CLOSER * self.voxel_size
        recipe = size, _CLOSER_KEYPOINTS, settings.feature_backend
        source, leading = describe(sweep.deskewed(self.motion.twist), *recipe), None
        for frame in self.keyframes.next_to_try():
            target = frame.closer_view(*recipe)
            pairs = match_views(source, target, _CLOSER_MATCHES, thread_count(settings.threads))
            for answer in rival_answers(source, target, pairs, settings, 1.5 * size):
                before = contest.best
                contest.enter_answer(answer, frame, view)
                if contest.best is not before:
                    leading = answer
                if contest.settled:
                    break
            if contest.best and contest.best.acceptable:
                break
        return leading

    def _begin_map(self, points: Array) -> None:
        pose = self.motion.pose
        self.map = LocalMap(self.voxel_size / CELLS_PER_VOXEL, self.settings.map_cells)
        self._extend_map(points, pose)
        first = Keyframe(pose, points, self._describe(points))
        self.keyframes = Keyframes(first, self.settings.keyframes)

    def _extend_map(self, points: Array, pose: Array) -> None:
        self.map.make_room(pose[:3, 3])
        self.map.insert(transform(pose, points), pose[:3, 3])
        self._unmapped, self._mapped_at = None, pose

    def _describe(self, cloud: Array) -> Description:
        return describe(cloud, self.voxel_size, _KEYPOINTS, self.settings.feature_backend)
