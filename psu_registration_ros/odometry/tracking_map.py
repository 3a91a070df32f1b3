"""What scans are registered against: the surfaces nearby, keyframes, and how well scans fit."""

import math
from collections import deque
from statistics import median

from ..features.description import describe
from ..geometry import Array, separation, transform
from ..registration.evidence import DescribedScan, Evidence
from ..registration.local_map import LocalMap
from ..registration.posterior import Hypothesis
from ..registration.proof import SIGNIFICANT, Witness
from ..scans.scale import CELLS_PER_VOXEL
from ..scans.sweep import Sweep
from ..settings import OdometrySettings
from .keyframes import Keyframe, Keyframes

_KEYPOINTS = 600
# A scan with fewer returns holds less detail, and its sensor often sits on a smaller computer. So
# the refinement's points fall with the root of the returns, down to half.
_FULL_SCAN, _LEAST_EFFORT = 400_000, 0.5
# Motion since the last scan that was mapped, in voxels and radians, before another one is.
_MAP_SPACING, _MAP_TURN = 0.8, math.radians(10)
_THIN_MAP = 0.65  # Below this overlap the map lacks much of the view, and a scan is added anyway.
_WITNESSES = 4  # Keyframes whose rays may prove an axis. One sparse scan proves little.
_RECENT, _USUAL = 15, 0.85  # An overlap is usual from this share of the median of so many scans.


class TrackingMap:
    """It is empty until `begin`."""

    surfaces: LocalMap
    keyframes: Keyframes
    earlier_image: Array
    """The whole range image of a scan from up to three voxels back."""
    _imaged_at: Array
    _unmapped: Array | None
    _mapped_at: Array

    def __init__(self, voxel_size: float, returns: int, settings: OdometrySettings) -> None:
        """For a sensor whose scans have so many returns."""
        self.voxel_size, self.settings = voxel_size, settings
        self.effort = min(max(math.sqrt(returns / _FULL_SCAN), _LEAST_EFFORT), 1.0)
        self._recent: deque[Evidence] = deque(maxlen=_RECENT)
        self.proof_needed = SIGNIFICANT

    @property
    def cell_size(self) -> float:
        return self.voxel_size / CELLS_PER_VOXEL

    def is_usual(self, overlap: float) -> bool:
        """Whether it is about as good as those of the recent scans."""
        recent = [each.all_axes.overlap for each in self._recent]
        return bool(recent) and overlap >= _USUAL * median(recent)

    @property
    def usual_conflict(self) -> float:
        """Twice the recent scans' on their proved axes. At the start, as much as snow gives."""
        return 2 * median([each.proved_axes.conflict for each in self._recent] or [0.5])

    def witnesses(self, pose: Array) -> list[Witness]:
        frames = self.keyframes.nearest(pose)[:_WITNESSES]
        return [Witness(frame.scan.free_space, frame.pose) for frame in frames]

    def describe(self, sweep: Sweep, twist: Array) -> DescribedScan:
        backend = self.settings.feature_backend
        view = describe(sweep.deskewed(twist), self.voxel_size, _KEYPOINTS, backend)
        return DescribedScan(sweep, twist, view)

    def begin(self, sweep: Sweep, twist: Array, pose: Array) -> None:
        """Replace the surfaces and the keyframes by this scan."""
        scan = self.describe(sweep, twist)
        self.surfaces = LocalMap(self.cell_size, self.settings.map_cells)
        self._insert(scan.points, pose)
        self.earlier_image, self._imaged_at = scan.image, pose
        self.keyframes = Keyframes(Keyframe(pose, scan), self.settings.keyframes)

    def extend(self, frame: Keyframe, whole: DescribedScan, found: Hypothesis) -> None:
        """Take in a measured scan. `whole` has its co-moving points too."""
        if separation(frame.pose, self._imaged_at)[0] > 3 * self.voxel_size:
            self.earlier_image, self._imaged_at = whole.image, frame.pose
        self._recent.append(found.evidence)
        # Scenes change slowly, so a proof that follows none is likelier to have come by chance.
        self.proof_needed = SIGNIFICANT + bool(found.fit.unproved_axes)
        self.keyframes.add(frame)
        # A parked sensor adds nothing, so neither its noise nor passing traffic enters the map.
        metres, radians = separation(frame.pose, self._mapped_at)
        moved = metres > _MAP_SPACING * self.voxel_size or radians > _MAP_TURN
        if moved or found.evidence.all_axes.overlap < _THIN_MAP:
            self._unmapped, self._mapped_at = frame.scan.points, frame.pose

    def complete(self) -> None:
        """Add the last scan, if it is due. That is put off until the next scan is being thinned."""
        if self._unmapped is not None:
            self._insert(self._unmapped, self._mapped_at)

    def rescale(self, voxel_size: float, sweep: Sweep, twist: Array) -> None:
        """Carry on at another voxel size, given the last scan thinned for it, and its twist."""
        old, pose, self.voxel_size = self.surfaces, self.keyframes.latest.pose, voxel_size
        self.surfaces = LocalMap(self.cell_size, self.settings.map_cells)
        self.surfaces.insert(old.points, pose[:3, 3])
        self.surfaces.viewpoints = old.viewpoints
        scan = self.describe(sweep, twist)
        self._insert(scan.points, pose)
        self.keyframes.add(Keyframe(pose, scan))

    def _insert(self, points: Array, pose: Array) -> None:
        self.surfaces.make_room(pose[:3, 3])
        self.surfaces.insert(transform(pose, points), pose[:3, 3])
        self._unmapped, self._mapped_at = None, pose
