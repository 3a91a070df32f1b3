"""Earlier scans, kept so that PSU has something to find the pose against."""

import math
from collections import deque
from dataclasses import dataclass, field

from ..features.description import Description, describe
from ..geometry import Array, separation
from ..registration.evidence import DescribedScan, PosedScan

_SPACING = 4.0  # voxels
_TURN = math.radians(30)
_TRIES = 3


@dataclass(eq=False)
class Keyframe:
    pose: Array
    scan: DescribedScan
    _closer: Description | None = field(default=None, repr=False)

    @property
    def posed(self) -> PosedScan:
        return PosedScan(self.scan, self.pose)

    def closer_view(self, voxel_size: float, keypoints: int, backend: str) -> Description:
        """The description for a thorough search, made when first needed."""
        if self._closer is None or self._closer.voxel_size != voxel_size:
            self._closer = describe(self.scan.points, voxel_size, keypoints, backend)
        return self._closer


class Keyframes:
    """The last tracked scan, and a bounded trail of spaced ones behind it."""

    def __init__(self, first: Keyframe, most: int) -> None:
        self.latest = first
        self._trail = deque([first], maxlen=most)

    def __len__(self) -> int:
        return len(self._trail)

    def add(self, frame: Keyframe) -> None:
        self.latest = frame
        metres, radians = separation(frame.pose, self._trail[-1].pose)
        if metres > _SPACING * frame.scan.view.voxel_size or radians > _TURN:
            self._trail.append(frame)

    def nearest(self, pose: Array) -> list[Keyframe]:
        """The latest, and then the others by their distance."""
        others = sorted(self._others, key=lambda frame: math.dist(frame.pose[:3, 3], pose[:3, 3]))
        return [self.latest, *others]

    def older(self, turn: int) -> list[Keyframe]:
        """A few from all along the trail. Each turn has others, until all have been given."""
        stride = max(1, math.ceil(len(self._others) / _TRIES))
        return self._others[turn % stride :: stride]

    @property
    def _others(self) -> list[Keyframe]:
        return [frame for frame in reversed(self._trail) if frame is not self.latest]
