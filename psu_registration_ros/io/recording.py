"""A recording of any kind, as the commands see it."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..errors import InputError
from ..geometry import Array
from .files.trajectories import Trajectory
from .frame_tree import FrameTree
from .pointcloud2 import Cloud
from .readings import ImuReading, TfReading

BASE_FRAME = "base_link"
_SWEEP = 0.1  # seconds
BAG_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd")


@dataclass
class Recording:
    count: int | None
    clouds: Callable[[], Iterator[Cloud | InputError]]
    """Streams the clouds, with an error in place of one that is bad but can be skipped."""
    frames: FrameTree = field(default_factory=FrameTree)
    """The static transforms, until the clouds' own are added."""
    reference: Trajectory | None = None
    """The sensor's true poses."""
    notes: list[str] = field(default_factory=list)
    """What had to be assumed."""
    imu: Callable[[], list[ImuReading]] | None = None
    """Reads a folder's inertial readings, if it has any."""

    def with_imu(self) -> "Recording":
        """The same, with each cloud carrying the folder's readings up to its sweep's end."""
        readings, clouds = deque(self.imu() if self.imu else ()), self.clouds

        def carrying() -> Iterator[Cloud | InputError]:
            for cloud in clouds():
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
