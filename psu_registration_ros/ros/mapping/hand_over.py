"""Pairing the odometry's records with its scans, of which any may be lost, late or repeated.

Each topic keeps its own order, but none keeps step with another. Where no records come at all,
the poses on the odometry topic take their place, and nothing vouches for the steps between them.
"""

import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...geometry import Array
from ...io.pointcloud2 import Cloud
from ...io.readings import WheelReading
from ..common.record import Record
from .odometry_pose import OdometryPose

_WAITING = 100  # Scans and records that wait for their partner.
_POSES = 2000  # Of the odometry topic. They carry a gap in its scans.
PATIENCE = 3.0  # Seconds. DDS may take so long to send a lost message again.


class Vouched(NamedTuple):
    pose: OdometryPose
    points: Array | None
    """None for a scan that the odometry did not measure."""


class Unvouched(NamedTuple):
    cloud: Cloud
    """Its readings are the poses since the scan before, the last of them its own."""


@dataclass(eq=False)
class _Scan:
    cloud: Cloud
    arrived: float

    def is_of(self, record: Record) -> bool:
        """A clock that has stopped gives many scans one stamp, so their size must fit too."""
        estimate, (points, stamp, _) = record.estimate, self.cloud.scan
        is_unique = not estimate.stamp_note or len(points) == record.point_count
        return stamp == estimate.stamp and is_unique


class HandOver:
    def __init__(
        self,
        on_pose: Callable[[OdometryPose], None],
        on_scan: Callable[[Vouched | Unvouched], None],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        """`on_pose` gets each record at once. `on_scan` gets them in order, with their scans."""
        self._on_pose, self._on_scan, self._now = on_pose, on_scan, now
        self._due: deque[tuple[OdometryPose, float]] = deque(maxlen=_WAITING)  # With its arrival.
        self._scans: deque[_Scan] = deque(maxlen=_WAITING)
        self._poses: deque[WheelReading] = deque(maxlen=_POSES)
        self._numbers: OrderedDict[str, int] = OrderedDict()  # Each run's latest scan.
        self._last_record = self._now()
        self.is_vouched = True
        """Until scans have waited for records in vain, and again from the next record on."""

    def take_record(self, record: Record) -> None:
        run = record.estimate.run
        if run.scans <= self._numbers.get(run.id, -1):
            return
        self._numbers[run.id] = run.scans
        if len(self._numbers) > _WAITING:
            self._numbers.popitem(last=False)
        self._last_record, self.is_vouched = self._now(), True
        self._due.append((pose := OdometryPose(record), self._last_record))
        self._on_pose(pose)
        self.release()

    def take_scan(self, cloud: Cloud) -> None:
        self._scans.append(_Scan(cloud, self._now()))
        self.release()

    def take_pose(self, pose: WheelReading) -> None:
        self._poses.append(pose)
        self.release()

    def release(self, patience: float = PATIENCE) -> None:
        """Hand on what is complete, or has waited for so many seconds. Call this often."""
        overdue = self._now() - patience
        for pose, arrived in list(self._due):
            if pose.record.estimate.status.measured:
                if scan := next((each for each in self._scans if each.is_of(pose.record)), None):
                    self._hand_on(pose, self._claim(scan).scan.points)
            elif pose is self._due[0][0] or arrived <= overdue:
                self._hand_on(pose, None)
        orphans = [each for each in self._scans if each.arrived >= self._last_record]
        if orphans and (orphans[0].arrived <= overdue or len(orphans) == _WAITING):
            self.is_vouched = False
        if not self.is_vouched:
            self._release_unvouched(orphans)

    def _hand_on(self, pose: OdometryPose, points: Array | None) -> None:
        """The scans of the records before it are given up for lost."""
        while (first := self._due.popleft()[0]) is not pose:
            if not first.record.estimate.status.measured:
                self._on_scan(Vouched(first, None))
        self._poses.clear()
        self._on_scan(Vouched(pose, points))

    def _claim(self, scan: _Scan) -> Cloud:
        """The partners of the scans before it are lost."""
        while self._scans.popleft() is not scan:
            pass
        return scan.cloud

    def _release_unvouched(self, scans: list[_Scan]) -> None:
        stamps = [pose.stamp for pose in self._poses]
        known = set(stamps)
        for scan in scans:
            if (stamp := scan.cloud.scan.stamp) in known and stamp in stamps:
                count = stamps.index(stamp) + 1
                poses, stamps = tuple(self._poses.popleft() for _ in range(count)), stamps[count:]
                self._on_scan(Unvouched(self._claim(scan)._replace(readings=poses)))
