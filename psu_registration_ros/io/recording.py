"""A recording of any kind, as the commands see it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..geometry import Array
from .files.trajectories import Trajectory
from .frame_tree import FrameTree
from .pointcloud2 import Cloud

BASE_FRAME = "base_link"
BAG_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd")


@dataclass
class Recording:
    count: int | None
    clouds: Callable[[], Iterator[Cloud | InputError]]
    """Streams the clouds, with an error in place of one that is bad but can be skipped."""
    frames: FrameTree = field(default_factory=FrameTree)
    """The static transforms."""
    reference: Trajectory | None = None
    """The sensor's true poses."""
    notes: list[str] = field(default_factory=list)
    """What had to be assumed."""

    def mount(self, base: str, sensor: str) -> tuple[str, Array | None]:
        """The frame that can be tracked, and T_base_sensor if that is the base."""
        if not base or base == sensor:
            return sensor, None
        if (T_base_sensor := self.frames.lookup(base, sensor)) is not None:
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
