"""What scans are registered against: the surfaces nearby, keyframes, and how well scans fit."""

import math
from collections import deque

from ..features.description import describe
from ..geometry import Array, separation, transform
from ..registration.evidence import DescribedScan, Evidence, PosedScan
from ..registration.judge import Baseline, Hypothesis
from ..registration.local_map import LocalMap
from ..registration.proof import CERTAIN, SIGNIFICANT, Witness, Witnesses
from ..scans.scale import CELLS_PER_VOXEL
from ..scans.sweep import Sweep
from ..settings import OdometrySettings
from .co_moving import CoMovingPoints
from .keyframes import Keyframe, Keyframes

_KEYPOINTS = 600
# A scan with fewer returns holds less detail, and its sensor often sits on a smaller computer. So
# the refinement's points fall with the root of the returns, down to half.
_FULL_SCAN, _LEAST_EFFORT = 400_000, 0.5
# Motion since the last scan that was mapped, in voxels and radians, before another one is.
_MAP_SPACING, _MAP_TURN = 0.8, math.radians(10)
_THIN_MAP = 0.65  # Below this overlap the map lacks much of the view, and a scan is added anyway.
_WITNESSES, _FADE = 3, 0.75  # Keyframes; and what each scan leaves of the earlier ones' score.
_RECENT = 15  # Scans whose evidence sets the baseline for the next.
_FIRST_BASELINE = Baseline(overlap=0.5, conflict=0.0)  # Until there are recent scans to go by.


class TrackingMap:
    """It is empty until `begin`."""

    surfaces: LocalMap
    keyframes: Keyframes
    co_moving: CoMovingPoints
    _unmapped: Array | None
    _unremembered: PosedScan | None
    _mapped_at: Array

    def __init__(self, voxel_size: float, returns: int, settings: OdometrySettings) -> None:
        """For a sensor whose scans have so many returns."""
        self.voxel_size, self._settings = voxel_size, settings
        self.effort = min(max(math.sqrt(returns / _FULL_SCAN), _LEAST_EFFORT), 1.0)
        self._proof = 0.0  # The fading mean of the recent scans' scores.
        self._recent: deque[Evidence] = deque(maxlen=_RECENT)

    @property
    def cell_size(self) -> float:
        return self.voxel_size / CELLS_PER_VOXEL

    @property
    def baseline(self) -> Baseline:
        return Baseline.of(self._recent) if self._recent else _FIRST_BASELINE

    def witnesses(self, pose: Array) -> Witnesses:
        """One sparse scan may prove little, so its score is added to that of the recent ones.

        The sum of two scores has a sigma of sqrt(2). The earlier ones never suffice alone.
        """
        frames = self.keyframes.nearest(pose)[:_WITNESSES]
        scans = [Witness(frame.scan.free_space, frame.pose) for frame in frames]
        needed = math.sqrt(2) * SIGNIFICANT - min(self._proof, SIGNIFICANT)
        return Witnesses(scans, min(needed, SIGNIFICANT))

    def describe(self, sweep: Sweep, twist: Array) -> DescribedScan:
        backend = self._settings.feature_backend
        view = describe(sweep.deskewed(twist), self.voxel_size, _KEYPOINTS, backend)
        return DescribedScan(sweep, twist, view)

    def begin(self, sweep: Sweep, twist: Array, pose: Array) -> None:
        """Replace the surfaces and the keyframes by this scan."""
        scan = self.describe(sweep, twist)
        self.surfaces = LocalMap(self.cell_size, self._settings.map_cells)
        self._insert(scan.points, pose)
        self.co_moving, self._unremembered = CoMovingPoints(scan, pose, self.cell_size), None
        self.keyframes = Keyframes(Keyframe(pose, scan), self._settings.keyframes)

    def extend(self, frame: Keyframe, whole: DescribedScan, found: Hypothesis) -> None:
        """Take in a measured scan. `whole` has its co-moving points too."""
        self._unremembered = PosedScan(whole, frame.pose)
        self._recent.append(evidence := found.evidence)
        self._proof = _FADE * self._proof + (1 - _FADE) * min(found.fit.proof, CERTAIN)
        self.keyframes.add(frame)
        # A parked sensor adds nothing, so neither its noise nor passing traffic enters the map.
        metres, radians = separation(frame.pose, self._mapped_at)
        moved = metres > _MAP_SPACING * self.voxel_size or radians > _MAP_TURN
        if moved or evidence.overlap < _THIN_MAP:
            self._unmapped, self._mapped_at = frame.scan.points, frame.pose

    def complete(self) -> None:
        """Add the last scan, if it is due. That is put off until the next scan is being thinned."""
        if self._unmapped is not None:
            self._insert(self._unmapped, self._mapped_at)
        if self._unremembered is not None:
            self.co_moving.remember(*self._unremembered)
            self._unremembered = None

    def rescale(self, voxel_size: float, sweep: Sweep, twist: Array) -> None:
        """Carry on at another voxel size, given the last scan thinned for it, and its twist."""
        old, pose, self.voxel_size = self.surfaces, self.keyframes.latest.pose, voxel_size
        self.surfaces = LocalMap(self.cell_size, self._settings.map_cells)
        self.surfaces.insert(old.points, pose[:3, 3])
        self.surfaces.viewpoints = old.viewpoints
        scan = self.describe(sweep, twist)
        self._insert(scan.points, pose)
        self.keyframes.add(Keyframe(pose, scan))
        self.co_moving, self._unremembered = CoMovingPoints(scan, pose, self.cell_size), None

    def _insert(self, points: Array, pose: Array) -> None:
        self.surfaces.make_room(pose[:3, 3])
        self.surfaces.insert(transform(pose, points), pose[:3, 3])
        self._unmapped, self._mapped_at = None, pose
