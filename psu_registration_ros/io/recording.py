"""A recording of any kind, as the commands see it."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..settings.errors import InputError
from .frame_tree import FrameTree
from .pointcloud2 import Cloud
from .readings import ImuReading, TfReading
from .trajectory import Trajectory

BASE_FRAME = "base_link"
_SWEEP = 0.1  # seconds
_ROUNDING = 1e-6  # Seconds: what a double loses of an epoch time.
LEAD_IN = 1.0  # Seconds of readings that go before the first scan of a part.


class Topic(NamedTuple):
    """One of a bag's, or a folder's files of one kind."""

    name: str
    kind: str
    times: Array
    """Seconds: when each message was received, or each file's stamp."""


class Part(NamedTuple):
    """Of a recording, in seconds after its first scan. Both ends belong to it."""

    start: float = 0.0
    end: float = math.inf

    def scans(self, times: Array) -> range:
        if self == WHOLE:
            return range(len(times))
        since = times - times[0]
        inside = np.flatnonzero((since >= self.start - _ROUNDING) & (since <= self.end + _ROUNDING))
        if not len(inside):
            end = f"{self.end:g} s" if self.end < math.inf else "the end"
            raise InputError(
                f"no scan lies between {self.start:g} s and {end}; these count from the first"
                f" scan, and the last is at {since.max():.1f} s"
            )
        return range(inside[0], inside[-1] + 1)


WHOLE = Part()


@dataclass
class Recording:
    scans: range
    """Those that were chosen, by their places in the whole recording."""
    topic: Topic
    """Of all the scans."""
    clouds: Callable[[], Iterator[Cloud | InputError]]
    """Streams the clouds, with an error in place of one that is bad but can be skipped."""
    frames: FrameTree = field(default_factory=FrameTree)
    """The static transforms, until the clouds' own are added."""
    reference: Trajectory | None = None
    """The sensor's true poses. Its numbers are the scans' places."""
    notes: list[str] = field(default_factory=list)
    """What had to be assumed."""
    imu: list[ImuReading] = field(default_factory=list)
    """A folder's inertial readings."""
    file_numbers: Array | None = None
    """Where each scan's file has a number for its name."""
    other_topics: list[Topic] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.scans)

    def numbers(self) -> Array:
        """What pose files call each scan of the whole recording."""
        return np.arange(len(self.topic.times)) if self.file_numbers is None else self.file_numbers

    def placed(self, reference: Trajectory) -> Trajectory:
        """A pose file's, with the scans' places for its numbers, unless it has stamps to go by."""
        if reference.stamps is not None:
            return reference
        if reference.numbers is not None:
            places, poses = reference.at_numbers(self.numbers())
            return Trajectory(poses, numbers=places)
        for scans in (range(len(self.topic.times)), self.scans):
            if len(scans) == len(reference.poses):
                return reference._replace(numbers=np.array(scans))
        return reference

    def with_imu(self) -> "Recording":
        """The same, with each cloud carrying the folder's readings up to its sweep's end."""
        start = self.topic.times[self.scans.start] - LEAD_IN if self.scans.start else -math.inf

        def carrying() -> Iterator[Cloud | InputError]:
            readings = deque(each for each in self.imu if each.stamp >= start)
            for cloud in self.clouds():
                if isinstance(cloud, Cloud):
                    due: list[ImuReading] = []
                    while readings and readings[0].stamp <= cloud.scan.stamp + _SWEEP:
                        due.append(readings.popleft())
                    cloud = cloud._replace(readings=tuple(due))
                yield cloud

        return replace(self, clouds=carrying)

    def take_links(self, cloud: Cloud) -> None:
        """Add the transforms that came with this cloud to `frames`."""
        for reading in cloud.readings:
            if isinstance(reading, TfReading):
                self.frames.add(reading.link, reading.stamp)

    def without_other_links(self, cloud: Cloud, base: str, wheel_frame: str) -> Cloud:
        """Keep of /tf only the sensors' joints and the wheels. A recorded odom would collide."""
        self.take_links(cloud)
        frames = {cloud.frame_id, wheel_frame}
        frames.update(each.frame_id for each in cloud.readings if isinstance(each, ImuReading))
        chains = filter(None, (self.frames.chain(base, frame) for frame in frames))
        wanted = {child for up, down in chains for child in up + down}
        kept = (r for r in cloud.readings if not isinstance(r, TfReading) or r.link.child in wanted)
        return cloud._replace(readings=tuple(kept))

    def mount(self, base: str, first: Cloud) -> tuple[str, Array | None]:
        """The frame that can be tracked, and T_base_sensor at first if that is the base."""
        sensor = first.frame_id
        self.take_links(first)
        if not base or base == sensor:
            return sensor, None
        if (T_base_sensor := self.frames.lookup(base, sensor, first.scan.stamp)) is not None:
            return base, T_base_sensor
        self.notes.append(
            f"{self.frames.missing_link(base, sensor)}, so poses are of '{sensor}' itself"
        )
        return sensor, None


def natural_order(path: Path) -> list[str | int]:
    """A sort key under which scan2 comes before scan10."""
    if re.fullmatch(r"\d{9,}\.\d+", path.stem):  # Epoch seconds: .5 comes after .25.
        whole, fraction = path.stem.split(".")
        return ["", int(whole), ".", int(fraction.ljust(12, "0"))]
    return [
        int(part) if index % 2 else part.lower()
        for index, part in enumerate(re.split(r"(\d+)", path.name))
    ]
