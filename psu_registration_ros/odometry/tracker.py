"""Scan after scan: starting, measuring, missing scans and starting again.

Estimates here are those of the sensor in its map, with covariances in the sensor's own axes.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..estimation.filter import StateFilter, Update
from ..estimation.prediction import ACCEL, WHEELS, Prediction, Readings
from ..estimation.state import Extrinsics
from ..estimation.updates import ScanPose
from ..geometry import Array, inverse, log
from ..kernels.threads import Background, thread_count
from ..scans.air import is_air
from ..scans.scale import CELLS_PER_VOXEL, ScaleWatch, first_voxel_size
from ..scans.stamps import Clock, ScanTime
from ..scans.sweep import FEWEST_POINTS, Returns, Sweep, reach_of
from ..settings import OdometrySettings
from .calibration import Calibration, Visit
from .estimate import Estimate, Status
from .keyframes import Keyframe
from .run import Run
from .search import History, RegistrationResult, locate
from .stopwatch import Stopwatch
from .tracking_map import TrackingMap
from .uncertainty import UNLINKED, Uncertainty

_BLOCKED = 6  # A view that has shrunk by this factor since the last tracked scan is blocked.
COVER = 1.0  # Metres. A view that reaches no further may be of the inside of a cover.
# What a guess adds to the covariance, so that no consumer takes it for a measurement.
_GUESS = np.diag(np.repeat([2.0, 1.0], 3) ** 2)


class Looped(NamedTuple):
    """The scan belongs to a recording that has begun again, and so to a new tracker."""

    seconds_back: float


class _Arrival(NamedTuple):
    """A scan, with what is known of it before it is registered."""

    returns: Returns
    time: ScanTime
    extrinsics: Extrinsics


class _Thinned(NamedTuple):
    whole: Sweep
    """What is handed on. A costmap needs a chair's leg, even if it looks like a drop of rain."""
    solid: Sweep
    """Without the returns from the air. This is what is registered."""


class Tracker:
    def __init__(
        self, settings: OdometrySettings, calibration: Calibration, readings: Readings, reason: str
    ) -> None:
        """With a `reason`, the first usable scan is a restart."""
        self.settings, self._calibration, self._restart_reason = settings, calibration, reason
        self.filter = StateFilter(readings)
        self.map: TrackingMap | None = None
        self._clock = Clock(settings.time_jump)
        self._misses = 0  # Usable scans in a row that fitted nowhere.
        self._history, self._interrupted = History(), False
        self._uncertainty = Uncertainty(settings)

    @property
    def pose(self) -> Array:
        """The last one reported."""
        return self.filter.state.sensor_pose

    def serve(
        self, returns: Returns, extrinsics: Extrinsics, watch: Stopwatch, behind: bool
    ) -> Estimate | Looped:
        time = self._clock.read(returns.stamp, returns.seconds)
        scan, map_ = _Arrival(returns, time, extrinsics), self.map
        if returns.is_part:
            return self._estimate(scan, Status.DROPPED, "the cloud waits for the rest of its sweep")
        if time.behind >= 0 and self._clock.has_seen(returns.fingerprint):
            return self._from_the_past(scan, seen=True)
        if reason := returns.why_unusable():
            return self._unmeasured(scan, Status.UNUSABLE, reason)
        if map_ is None:
            return self._start(scan, self._restart_reason)
        with Background(thread_count(self.settings.threads)) as background:
            background.run(watch.timed("map", map_.complete))
            with watch("thinning"):
                thinned = self._thinned(returns, map_.cell_size)
        sweep = thinned.solid
        now, before = reach_of(sweep.points), reach_of(map_.keyframes.latest.scan.points)
        if now < min(before / _BLOCKED, COVER):
            return self._unmeasured(scan, Status.UNUSABLE, f"the view is blocked, {now:.1f} m away")
        if before < min(now / _BLOCKED, COVER):
            return self._start(scan, "the view was blocked when the map began")
        if len(sweep.points) < FEWEST_POINTS:
            reason = f"the view is blocked: it fills only {len(sweep.points)} cells"
            return self._missed(scan, Status.UNUSABLE, reason)
        self._history = self._history._replace(behind=behind and not self._interrupted)
        return self._track(scan, thinned, map_, watch)

    def _thinned(self, returns: Returns, cell_size: float) -> _Thinned:
        whole = returns.thinned(cell_size)
        solid = np.flatnonzero(~is_air(whole.points, returns.rows))
        whole = self._calibration.corrected(whole)
        return _Thinned(whole, whole.take(solid))

    def _track(
        self, scan: _Arrival, thinned: _Thinned, map_: TrackingMap, watch: Stopwatch
    ) -> Estimate | Looped:
        """The algorithm: predict, deskew, search and weigh, update the filter, extend the map."""
        prediction, sweep = self._predict(scan), thinned.solid
        result = locate(
            map_, self._calibration.for_tracking(sweep), prediction, self._history, watch
        )
        found = result.found
        if scan.time.behind > 0 and not (found and prediction.continues_to(found.fit.pose)):
            return self._from_the_past(scan, seen=False)
        if found is None:
            self._history = self._history._replace(lost=self._history.lost + 1)
            lost = self._missed(scan, Status.LOST, result.verdict.reason)
            return replace(lost, solution=result.answer.solution, agreement=result.verdict.overlap)
        with watch("map"):
            result = self._calibrated(result, sweep, map_)
            measurement = self._uncertainty.of_scan(result)
            update = self.filter.update(prediction, measurement)
            points = self._extend_map(map_, scan.returns, thinned, result, update.pose)
            return self._measured(
                scan, result._replace(prediction=prediction), measurement, update, points
            )

    def _predict(self, scan: _Arrival) -> Prediction:
        sweep_seconds = 0.0 if self._calibration.deskewed_already else scan.returns.seconds
        return self.filter.predict(scan.extrinsics, scan.time, sweep_seconds)

    def _calibrated(
        self, result: RegistrationResult, sweep: Sweep, map_: TrackingMap
    ) -> RegistrationResult:
        """Learn of the sensor from this scan. If the map proves wrongly deskewed, mend both."""
        calibration, prediction, found = self._calibration, result.prediction, result.found
        assert found is not None
        pose, reliable = found.fit.pose, not (result.verdict.rival or found.fit.unproved_axes)
        twist = prediction.twist_to(pose, seconds := prediction.seconds_to(pose))
        visit = Visit(sweep, prediction.spin, pose, twist, calibration.elevation, seconds)
        if (pair := calibration.observe(visit, reliable, map_.voxel_size)) is None:
            return result
        earlier, later = (calibration.for_tracking(v.sweep).derotated(v.spin) for v in pair)
        map_.begin(earlier, pair[0].twist, pair[0].pose)
        best = replace(found, fit=replace(found.fit, twist=pair[1].twist))
        return result._replace(
            verdict=result.verdict._replace(best=best),
            scan=map_.describe(later, pair[1].twist),
            prediction=replace(prediction, spin=pair[1].spin),
        )

    def _extend_map(
        self,
        map_: TrackingMap,
        returns: Returns,
        thinned: _Thinned,
        result: RegistrationResult,
        pose: Array,
    ) -> Array:
        """Returns the scan's points, deskewed, with the co-moving ones and the air's."""
        calibration, prediction, found = self._calibration, result.prediction, result.found
        assert found is not None
        scan, twist = result.scan.deskewed(found.fit.twist), found.fit.twist
        self._history = result.history(pose, map_)
        map_.extend(Keyframe(pose, scan), result.whole_scan, found)
        if not self.settings.voxel_size and (
            size := self._scale.better_size(map_.voxel_size, thinned.solid.points, returns.rows)
        ):
            resized = self._thinned(returns, size / CELLS_PER_VOXEL).solid
            map_.rescale(size, calibration.for_tracking(resized).derotated(prediction.spin), twist)
        return calibration.for_tracking(thinned.whole).derotated(prediction.spin).deskewed(twist)

    def _measured(
        self,
        scan: _Arrival,
        result: RegistrationResult,
        measurement: ScanPose,
        update: Update,
        points: Array,
    ) -> Estimate:
        (returns, time, _), answer, prediction = scan, result.answer, result.prediction
        by_stamp = prediction.coasting_to(measurement.pose) is prediction.unaided
        instant = time.by_stamp if by_stamp else time.by_pace
        seconds = instant - prediction.measured.instant
        stamp_note = ""
        if not self._clock.advance(returns.stamp, returns.fingerprint, time, instant):
            stamp_note = (
                f"the stamp moved by {-time.behind:.3f} s, but the scan follows the last one"
                f" by about {time.period:.3f} s"
            )
        status, reason, weak_axes = Status.TRACKING, "", round(np.trace(measurement.unproved))
        if measurement.ambiguous:
            status, reason = Status.DEGENERATE, result.verdict.reason
        elif weak_axes:
            status, reason = Status.DEGENERATE, f"the geometry leaves {weak_axes} of 6 axes free"
        elif self._interrupted:
            status, reason = Status.RECOVERED, f"the pose was found again after {seconds:.1f} s"
        self._misses, self._interrupted = 0, False
        step = log(inverse(prediction.measured.sensor_pose) @ update.pose)
        return self._estimate(
            scan,
            status,
            reason,
            covariance=self._uncertainty.of_pose(measurement, update, step),
            twist=step / seconds,
            twist_covariance=(measurement.proved_covariance + update.unfixed_covariance)
            / seconds**2,
            stamp_note=stamp_note,
            solution=answer.solution,
            weak_axes=weak_axes,
            agreement=result.verdict.overlap,
            points=points,
            matches=answer.matches[answer.solution.inliers],
            guided_by=_names(update.sensors),
        )

    def _from_the_past(self, scan: _Arrival, seen: bool) -> Estimate | Looped:
        """For a scan that is older than the last one by its content, and not just by its stamp."""
        behind = scan.time.behind
        if self._clock.is_loop(scan.returns.stamp, seen):
            return Looped(behind)
        reason = f"the stamp is {behind:.3f} s late" if behind > 0 else "the stamp is repeated"
        return self._estimate(scan, Status.DROPPED, reason)

    def _missed(self, scan: _Arrival, status: Status, reason: str) -> Estimate:
        """For a scan that could begin a new map, if the old one stays out of reach."""
        self._misses += 1
        if self._misses < self.settings.restart_after:
            return self._unmeasured(scan, status, reason)
        return self._start(scan, f"{self._misses} scans in a row fitted nowhere")

    def _start(self, scan: _Arrival, reason: str) -> Estimate:
        """Begin a map where the sensor is expected. With a `reason`, that is a restart."""
        (returns, time, extrinsics), calibration = scan, self._calibration
        voxel_size = self.settings.voxel_size or first_voxel_size(returns.rows)
        whole, sweep = self._thinned(returns, voxel_size / CELLS_PER_VOXEL)
        if len(sweep.points) < FEWEST_POINTS:
            reason = f"the scan fills only {len(sweep.points)} cells at voxel_size {voxel_size:g}"
            return self._unmeasured(scan, Status.UNUSABLE, reason)
        if self.map:
            self.filter.carry(self._predict(scan))
        self._clock.advance(returns.stamp, returns.fingerprint, time, time.by_stamp)
        self.filter.start(extrinsics, time.by_stamp)
        self.map = TrackingMap(voxel_size, len(returns.rows), self.settings)
        self.map.begin(sweep.untimed(), np.zeros(6), self.pose)
        spin = self.filter.spin(extrinsics, returns.seconds)
        calibration.begin(Visit(sweep, spin, self.pose, np.zeros(6), calibration.elevation))
        self._scale, self._uncertainty = ScaleWatch(voxel_size), Uncertainty(self.settings)
        self._misses, self._history, self._interrupted = 0, History(), False
        status = Status.RESTARTED if reason else Status.STARTED
        covariance, rates = (UNLINKED, UNLINKED) if reason else (1e-6 * np.eye(6), _GUESS)
        return self._estimate(
            scan, status, reason, covariance=covariance, twist_covariance=rates, points=whole.points
        )

    def _unmeasured(self, scan: _Arrival, status: Status, reason: str) -> Estimate:
        returns, time, _ = scan
        if time.behind > 0:  # Nothing shows whether the stamp or the scan is out of place.
            return self._estimate(scan, Status.DROPPED, f"the stamp is late, and {reason}")
        self._clock.advance(returns.stamp, returns.fingerprint, time, None)
        self._interrupted = True
        if self.map is None:
            return self._estimate(scan, status, reason)
        guess = self.filter.carry(self._predict(scan))
        carried = bool(guess.sensors & {WHEELS, ACCEL}) and guess.state.knows_twist
        return self._estimate(
            scan,
            status,
            reason,
            covariance=guess.covariance + _GUESS * (not carried),
            twist_covariance=guess.state.sensor_twist_covariance if carried else _GUESS,
            guided_by=_names(guess.sensors),
            carried=carried,
        )

    def _estimate(self, scan: _Arrival, status: Status, reason: str, **details: Any) -> Estimate:
        """Without `details`, it is a guess at the filter's state."""
        note = scan.returns.deskew_note
        if scan.returns.timing and self._calibration.deskewed_already:
            note = "the scans fit better as they are: deskewed already"
        guess: dict[str, Any] = dict.fromkeys(("covariance", "twist_covariance"), _GUESS)
        guess["twist"] = self.filter.state.sensor_twist
        return Estimate(
            stamp=self._calibration.stamp_of(scan.returns),
            status=status,
            reason=reason,
            deskew_note=note,
            pose=self.pose,
            run=Run(drift=self._uncertainty.drift),
            voxel_size=self.map.voxel_size if self.map else 0.0,
            elevation_correction=self._calibration.elevation,
            **guess | details,
        )


def _names(sensors: frozenset[str]) -> tuple[str, ...]:
    return ("wheels",) * (WHEELS in sensors) + ("imu",) * bool(sensors - {WHEELS})
