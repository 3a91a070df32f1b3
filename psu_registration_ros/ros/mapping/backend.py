"""The scans that wait for mapping or localising, and whether their result may still be offered."""

import dataclasses
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus

from ...mapping.localising.localiser import FixState
from ...odometry.estimate import Status
from ...settings.errors import InputError
from ..common.log import Log
from ..common.worker import cause_of
from .hand_over import Unvouched, Vouched
from .map_tf import MapTf
from .odometry_pose import OdometryPose
from .roles import Localising, Mapping, Report
from .step_check import StepCheck

FRESH = 5.0  # Seconds from a scan's arrival, for which its pose counts as the robot's.


class _Checked(NamedTuple):
    pose: OdometryPose
    arrived: float


class Backend:
    """`serve` runs on the worker's thread, and the rest on the executor's."""

    def __init__(
        self,
        role: Mapping | Localising,
        tf: MapTf,
        step_check: StepCheck,
        log: Log,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._role, self._tf, self._step_check = role, tf, step_check
        self._log, self._now = log, now
        self._queue: deque[tuple[Vouched | Unvouched, float]] = deque(maxlen=role.backlog)
        self._latest: OdometryPose | None = None
        # The role's report with the last measured scan that went into it. It is replaced whole.
        self._result: tuple[Report, _Checked | None] = role.report, None
        self._fault = ""
        self.received = self.served = self.dropped = 0
        """Scans with points."""

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def follow(self, pose: OdometryPose) -> None:
        """Each record, as soon as it comes."""
        self._latest = pose
        self._tf.follow(pose)

    def receive(self, scan: Vouched | Unvouched) -> None:
        """Call `serve` once for each."""
        is_mapping = isinstance(self._role, Mapping)
        if is_mapping and not _has_points(scan):
            return
        self.received += _has_points(scan)
        if is_mapping and len(self._queue) == self._queue.maxlen:
            self.dropped += 1
            self._log.warn(f"falling behind: {self.dropped} scans left out of the map so far")
        self._queue.append((scan, self._now()))

    def serve(self) -> None:
        if not self._queue:
            return
        scan, arrived = self._queue.popleft()
        try:
            self._take(scan, arrived)
        except Exception as error:
            self._fault = f"the last scan failed: {cause_of(error)}"
            self._tf.withdraw()
            if not isinstance(error, InputError):
                raise
            self._log.warn(self._fault)
        else:
            self._fault = ""
            self.served += _has_points(scan)

    def _take(self, scan: Vouched | Unvouched, arrived: float) -> None:
        if isinstance(scan, Vouched):
            pose, estimate = scan.pose, scan.pose.estimate
            if scan.points is not None:
                estimate = dataclasses.replace(estimate, points=scan.points)
        else:
            record = self._step_check.record_of(scan.cloud)
            if (estimate := record.estimate).status is Status.DROPPED:
                return
            self._latest = pose = OdometryPose(record)
            if estimate.status.measured:  # Otherwise its frame may have leapt, unseen.
                self._tf.follow(pose)
        self._role.take(estimate, pose)
        checked = _Checked(pose, arrived) if estimate.status.measured else self._result[1]
        self._result = self._role.report, checked

    def report(self) -> Report:
        """The role's, unless what has happened since puts it in doubt."""
        (report, checked), latest = self._result, self._latest
        if self._fault:
            return report.doubted(FixState.LOST, DiagnosticStatus.ERROR, self._fault)
        if checked is None or latest is None:
            return report
        if not latest.shares_frames_with(checked.pose):
            return report.doubted(
                FixState.SEARCHING, DiagnosticStatus.WARN, "the odometry began anew"
            )
        if latest.estimate.run.interruptions != checked.pose.estimate.run.interruptions:
            reason = f"the odometry lost its track: {latest.estimate.reason or 'it has it again'}"
            return report.doubted(FixState.LOST, DiagnosticStatus.ERROR, reason)
        if report.is_placed and (seconds := self._now() - checked.arrived) > FRESH:
            reason = f"the last scan that was checked is {seconds:.0f} s old"
            return report.doubted(FixState.LOST, DiagnosticStatus.ERROR, reason)
        if tf_fault := self._tf.fault():
            state = "no_transform" if report.is_placed else report.values["state"]
            return report.doubted(state, DiagnosticStatus.ERROR, tf_fault)
        return report

    @property
    def is_active(self) -> bool:
        """Whether tf gives the robot's pose in the map, and that was checked a moment ago."""
        return self.report().is_placed and self._tf.is_corrected


def _has_points(scan: Vouched | Unvouched) -> bool:
    return isinstance(scan, Unvouched) or scan.points is not None
