"""The states of a track: starting, measuring, missing scans and starting again.

Estimates here are those of the sensor in its map, with covariances in the sensor's own axes.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array
from ..registration.judge import Doubt, Verdict
from ..scans.scale import CELLS_PER_VOXEL, ScaleWatch, voxel_size_for
from ..scans.stamps import Clock, Reading
from ..scans.sweep import Returns, Sweep, reach_of
from ..settings import OdometrySettings
from .calibration import Calibration
from .estimate import Estimate, Status
from .motion import Motion
from .stopwatch import Stopwatch
from .tracker import Finding, Tracker
from .uncertainty import UNLINKED, fit_covariance, rival_covariance

_FEWEST_POINTS = 100
_BLOCKED = 6  # A view that has shrunk by this factor since the last tracked scan is blocked.
_COVER = 1.0  # Metres. A view that reaches no further may be of the inside of a cover.


class Looped(NamedTuple):
    """The scan belongs to a recording that has begun again, and so to a new track."""

    seconds_back: float


class Track:
    def __init__(self, settings: OdometrySettings, calibration: Calibration, reason: str) -> None:
        """With a `reason`, the first usable scan is a restart."""
        self.settings, self._calibration, self._restart_reason = settings, calibration, reason
        self.tracker: Tracker | None = None
        self.pose = np.eye(4)
        """The last one reported."""
        self._clock = Clock(settings.time_jump)
        self._misses = 0  # Usable scans in a row that fitted nowhere.
        self._interrupted = False
        self._weak_for = 0.0  # Seconds since the geometry last fixed every axis.

    def serve(self, returns: Returns, watch: Stopwatch) -> Estimate | Looped:
        reading = self._clock.read(returns.stamp, returns.seconds)
        if reading.behind >= 0 and self._clock.has_seen(returns.fingerprint):
            return self._from_the_past(returns, reading, seen=True)
        tracker = self.tracker
        if reason := _unusable(returns):
            return self._unmeasured(returns, reading, Status.UNUSABLE, reason)
        if tracker is None:
            return self._start(returns, reading, self._restart_reason)
        with watch("thinning"):
            sweep = returns.thinned(tracker.map.cell_size, self._calibration.elevation)
        now, before = reach_of(sweep.points), reach_of(tracker.keyframes.latest.witness.points)
        if now < min(before / _BLOCKED, _COVER):
            reason = f"the view is blocked, {now:.1f} m away"
            return self._unmeasured(returns, reading, Status.UNUSABLE, reason)
        if before < min(now / _BLOCKED, _COVER):
            return self._start(returns, reading, "the view was blocked when the map began")
        if len(sweep.points) < _FEWEST_POINTS:
            reason = f"the view is blocked: it fills only {len(sweep.points)} cells"
            return self._missed(tracker, returns, reading, Status.UNUSABLE, reason)

        finding = tracker.locate(self._calibration.for_tracking(sweep), reading, watch)
        verdict = finding.verdict
        pose = verdict.best.fit.pose if verdict.best and verdict.doubt is not Doubt.NO_FIT else None
        if reading.behind > 0 and (pose is None or not tracker.motion.continues_to(pose, reading)):
            return self._from_the_past(returns, reading, seen=False)
        if pose is None:
            lost = self._missed(tracker, returns, reading, Status.LOST, verdict.reason)
            share = verdict.best.evidence.overlap if verdict.best else 0.0
            return dataclasses.replace(lost, solution=finding.answer.solution, agreement=share)
        with watch("map"):
            return self._measured(tracker, returns, reading, sweep, finding)

    def _from_the_past(self, returns: Returns, reading: Reading, seen: bool) -> Estimate | Looped:
        """For a scan that is older than the last one by its content, and not just by its stamp."""
        if self._clock.is_loop(returns.stamp, seen):
            return Looped(reading.behind)
        late = f"the stamp is {reading.behind:.3f} s late"
        reason = late if reading.behind > 0 else "the stamp is repeated"
        return self._guess(returns, Status.DROPPED, reason)

    def _missed(
        self, tracker: Tracker, returns: Returns, reading: Reading, status: Status, reason: str
    ) -> Estimate:
        """For a scan that could begin a new map, if the old one stays out of reach."""
        self._misses += 1
        if self._misses < self.settings.restart_after:
            return self._unmeasured(returns, reading, status, reason)
        self.pose = tracker.motion.coast(reading.by_stamp)
        return self._start(returns, reading, f"{self._misses} scans in a row fitted nowhere")

    def _start(self, returns: Returns, reading: Reading, reason: str) -> Estimate:
        """Begin a map at the last reported pose. With a `reason`, that is a restart."""
        voxel_size = self.settings.voxel_size or voxel_size_for(returns.rows, len(returns.rows))
        sweep = returns.thinned(voxel_size / CELLS_PER_VOXEL, self._calibration.elevation)
        if len(sweep.points) < _FEWEST_POINTS:
            reason = f"the scan fills only {len(sweep.points)} cells at voxel_size {voxel_size:g}"
            return self._unmeasured(returns, reading, Status.UNUSABLE, reason)
        self._clock.advance(returns.stamp, returns.fingerprint, reading, reading.by_stamp)
        motion = Motion(reading.by_stamp, self.pose)
        self.tracker = Tracker(
            self._calibration.for_tracking(sweep), motion, voxel_size, self.settings
        )
        self._scale = ScaleWatch(voxel_size)
        self._calibration.forget_place()
        self._misses, self._interrupted, self._weak_for = 0, False, 0.0
        status, covariance = (
            (Status.RESTARTED, UNLINKED) if reason else (Status.STARTED, motion.doubt(1e-3))
        )
        rates = UNLINKED if reason else motion.doubt(1.0)
        return self._estimate(
            returns, status, reason, np.zeros(6), covariance, rates, points=sweep.points
        )

    def _measured(
        self, tracker: Tracker, returns: Returns, reading: Reading, sweep: Sweep, finding: Finding
    ) -> Estimate:
        verdict, answer = finding.verdict, finding.answer
        assert verdict.best is not None
        fit = verdict.best.fit
        instant = tracker.motion.instant_of(fit.pose, reading)
        seconds = instant - tracker.motion.instant
        believed = self._clock.advance(returns.stamp, returns.fingerprint, reading, instant)
        twist = tracker.accept(reading, finding)
        points = self._calibration.for_tracking(sweep).deskewed(twist)
        self._adapt(tracker, returns, sweep, verdict)

        status, reason = Status.TRACKING, ""
        if verdict.doubt is Doubt.AMBIGUOUS:
            status, reason = Status.DEGENERATE, verdict.reason
        elif fit.weak_axes:
            status = Status.DEGENERATE
            reason = f"the geometry leaves {fit.weak_axes} of 6 axes free"
        elif self._interrupted:
            status, reason = Status.RECOVERED, f"the pose was found again after {seconds:.1f} s"
        self._weak_for = self._weak_for + seconds if fit.weak_axes else 0.0
        self._misses, self._interrupted, self.pose = 0, False, tracker.motion.pose
        covariance, step_covariance = (
            fit_covariance(fit, tracker.motion, predicted_for, sweep.seconds, self.settings)
            + rival_covariance(verdict)
            for predicted_for in (self._weak_for, seconds)
        )
        stamp_note = (
            f"the stamp moved by {-reading.behind:.3f} s, but the scan follows the last one"
            f" by about {reading.period:.3f} s"
        )
        return self._estimate(
            returns,
            status,
            reason,
            tracker.motion.twist,
            covariance,
            step_covariance / seconds**2,
            stamp_note="" if believed else stamp_note,
            solution=answer.solution,
            weak_axes=fit.weak_axes,
            agreement=verdict.best.evidence.overlap,
            points=points,
            matches=answer.matches[answer.solution.inliers],
        )

    def _adapt(self, tracker: Tracker, returns: Returns, sweep: Sweep, verdict: Verdict) -> None:
        """Learn from a measured scan what the sensor and the scene call for."""
        assert verdict.best is not None
        calibration, motion, fit = self._calibration, tracker.motion, verdict.best.fit
        before = calibration.deskewed_already
        if verdict.doubt is Doubt.NONE and not fit.weak_axes:
            calibration.observe(sweep, motion.pose, motion.twist, tracker.voxel_size)
        else:
            calibration.forget_place()
        if calibration.deskewed_already != before:  # The map is bent by the earlier belief.
            tracker.begin_map(calibration.for_tracking(sweep), motion.twist)
        elif not self.settings.voxel_size and (
            size := self._scale.better_size(tracker.voxel_size, sweep.points, len(returns.rows))
        ):
            sweep = returns.thinned(size / CELLS_PER_VOXEL, calibration.elevation)
            tracker.rescale(size, calibration.for_tracking(sweep), fit.twist)

    def _unmeasured(
        self, returns: Returns, reading: Reading, status: Status, reason: str
    ) -> Estimate:
        if reading.behind > 0:  # Nothing shows whether the stamp or the scan is out of place.
            return self._guess(returns, Status.DROPPED, f"the stamp is late, and {reason}")
        self._clock.advance(returns.stamp, returns.fingerprint, reading, None)
        if self.tracker:
            self.pose = self.tracker.motion.coast(reading.by_stamp)
        self._interrupted = True
        return self._guess(returns, status, reason)

    def _guess(self, returns: Returns, status: Status, reason: str) -> Estimate:
        now = self._clock.now
        motion = self.tracker.motion if self.tracker else Motion(now, self.pose)
        doubt = motion.doubt(1 + now - motion.instant)
        return self._estimate(returns, status, reason, motion.twist, doubt, doubt)

    def _estimate(
        self,
        returns: Returns,
        status: Status,
        reason: str,
        twist: Array,
        covariance: Array,
        twist_covariance: Array,
        **details: Any,
    ) -> Estimate:
        stamp, note = returns.stamp, returns.deskew_note
        if returns.timing and self._calibration.deskewed_already:
            stamp, note = returns.header_stamp, "the scans fit better as they are: deskewed already"
        return Estimate(
            stamp=stamp,
            status=status,
            reason=reason,
            deskew_note=note,
            pose=self.pose,
            covariance=covariance,
            twist=twist,
            twist_covariance=twist_covariance,
            voxel_size=self.tracker.voxel_size if self.tracker else 0.0,
            elevation_correction=self._calibration.elevation,
            **details,
        )


def _unusable(returns: Returns) -> str:
    """Why no map could hold this scan; empty if one could."""
    if len(returns.rows) < _FEWEST_POINTS:
        few = f"only {len(returns.rows)} returns between min_range and max_range"
        if not returns.remote:
            return few
        return (
            f"{few}; most are about {returns.remote:.0f} m away, so they may be in millimetres or"
            " in a map's frame such as UTM, and not in metres around the sensor"
        )
    if returns.is_planar:
        return "the returns lie in one plane, as a 2D scanner's do; only 3D scans can be tracked"
    return ""
