"""Surfaces that travel with the sensor: lorries alongside, a trailer, the person who carries it.

They are near, flat and densely seen, so they would outweigh the world and vote for no motion. They
show by standing still in the sensor's frame while the distant surfaces move.
"""

import numpy as np

from ..features.voxels import label_cells
from ..geometry import Array, separation
from ..registration.evidence import DescribedScan, compare
from ..registration.local_map import LocalMap

_BASELINE = 3.0  # Voxels of travel before the scan to compare with is replaced.
_FACING = 0.5  # The cosine to the ray from which a surface shows motion; the ground's is less.
_FAR = 0.6  # The quantile of range beyond which voxels are taken to be the world.
_WORLD_STILL = 0.7  # The share of the distant facing surfaces that stands still when parked.
# The share of the near facing surfaces that stands still among co-moving ones. In real streets and
# rows of trees it stays below this; a corridor's walls can exceed it, which does no harm.
_NOTABLE = 0.35
_ALERT, _CHECK_EVERY = 20, 3  # After this many scans without any, one in so many is checked.
_PROBES = 400
_KEPT = 10  # One point in this many stays, for when they are a tunnel's walls after all.


class CoMovingPoints:
    """Compares scans with an earlier one in the sensor's frame, so it needs no pose to be right."""

    def __init__(self, first: DescribedScan, pose: Array, cell_size: float) -> None:
        self._earlier, self._pose = LocalMap.of(first.points, cell_size), pose
        self._since = 0  # Scans since any were last seen, or since the start.

    @property
    def present(self) -> bool:
        return self._since == 0

    def remember(self, scan: DescribedScan, pose: Array) -> None:
        """Take in a measured scan, whole."""
        if separation(pose, self._pose)[0] > _BASELINE * scan.view.voxel_size:
            self._earlier, self._pose = LocalMap.of(scan.points, self._earlier.cell_size), pose

    def rows_to_keep(self, scan: DescribedScan) -> Array | None:
        """The scan's points without most of the co-moving ones; None if it has none."""
        rows = None
        if self._since < _ALERT or self._since % _CHECK_EVERY == 0:
            rows = self._without_co_moving(scan)
        self._since = self._since + 1 if rows is None else 0
        return rows

    def _without_co_moving(self, scan: DescribedScan) -> Array | None:
        points, normals = scan.points.take(scan.view.members, 0), scan.view.normals
        ranges = np.sqrt(np.einsum("ij,ij->i", points, points))
        far = ranges > np.sort(ranges[::4])[int(_FAR * len(ranges[::4]))]
        facing = np.abs(np.einsum("ij,ij->i", points, normals)) > _FACING * ranges

        near = np.flatnonzero(facing & ~far)
        near = near[:: 1 + len(near) // _PROBES]
        parallel = compare(self._earlier, points[near], normals[near])[1]
        if np.count_nonzero(parallel > 0.9) <= _NOTABLE * len(near):
            return None
        still = compare(self._earlier, points, normals)[0] > 0.5
        if np.count_nonzero(still & facing & far) >= _WORLD_STILL * np.count_nonzero(facing & far):
            return None
        travelling = (still & ~far)[label_cells(scan.points, scan.view.voxel_size)[0]]
        travelling[::_KEPT] = False
        return np.flatnonzero(~travelling)
