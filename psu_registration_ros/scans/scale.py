"""The voxel size, when the user sets none: from the first scan, then following the scene."""

from collections import deque

import numpy as np

from ..features.voxels import derive_voxel_size, voxel_means
from ..geometry import Array, lengths, quantile
from .air import is_air

CELLS_PER_VOXEL = 3

_MOST_VOXELS = 4000  # Bounds the time a scan.
# With fewer returns than this in the mean voxel, most voxels lack the neighbours for a plane.
_RETURNS_PER_VOXEL = 3
# The reach is the range that this share of the voxels lies within. Full scans from a car have
# about so many voxels out to there.
_REACH_QUANTILE, _VOXELS_IN_REACH = 0.8, 45
# Metres. In smaller voxels a LiDAR's noise tilts the normals, and its rings fall too far apart.
_FINEST = 0.3
_SAME_PLACE = 0.03  # Voxels.
_MOST_COUNTED = (
    2 * _RETURNS_PER_VOXEL * _MOST_VOXELS
)  # Returns. With more, their number is no limit.
_BAND = 1.4  # The factor by which the size may be off before the map is rebuilt.
_MEMORY = 20  # Scans for which the size stays coarse after the last one that needed it.
_POINTS_PER_SAMPLE = 3000  # Dense scans are sampled less often, so that this costs little.


def voxel_size_for(points: Array, returns: int) -> float:
    """The smallest size that suits the spacing and the reach of a scan with this many returns.

    `points` may be thinned already, to well below the result.
    """
    ranges = lengths(points[:: max(1, len(points) // 2000), :3])
    far = quantile(ranges, 0.95)
    voxels = max(min(_MOST_VOXELS, returns // _RETURNS_PER_VOXEL), 1)
    # A short-range sensor, such as a depth camera, may have voxels finer than _FINEST.
    least = max(derive_voxel_size(points, voxels), min(_FINEST, far / 15))
    # The reach is taken over voxels, so a lorry alongside counts by its area and not by the many
    # returns that it draws. It shrinks with the voxels, so the search comes from the coarse side.
    size = float(ranges.max()) / _VOXELS_IN_REACH
    while size > least:
        voxel_ranges = lengths(voxel_means(points, size)[:, :3])
        size, before = quantile(voxel_ranges, _REACH_QUANTILE) / _VOXELS_IN_REACH, size
        if size > 0.9 * before:
            break
    return float(f"{max(size, least):.2g}")


def first_voxel_size(returns: Array) -> float:
    """From a scan that has not been thinned."""
    solid = returns[~is_air(returns, returns)]
    return voxel_size_for(solid, _distinct(returns, voxel_size_for(solid, len(solid))))


def _distinct(returns: Array, voxel_size: float) -> int:
    """How many come from surfaces. A second echo at the same place adds nothing."""
    stride = 1 + len(returns) // _MOST_COUNTED
    places = voxel_means(returns[::stride].copy(), _SAME_PLACE * voxel_size)
    return stride * int(np.count_nonzero(~is_air(places, returns)))


class ScaleWatch:
    """Follows a move from a garage to the street, or back.

    Voxels that are too fine lose the track, and coarse ones only some precision. So the size grows
    at once, and shrinks late.
    """

    def __init__(self, voxel_size: float) -> None:
        self._sizes = deque([voxel_size], maxlen=_MEMORY)
        self._unsampled = 0

    def better_size(self, voxel_size: float, points: Array, returns: Array) -> float | None:
        """A new voxel size, if this scan and the recent ones call for it. `points` are thinned."""
        self._unsampled += 1
        if self._unsampled * _POINTS_PER_SAMPLE < len(points):
            self._sizes.append(self._sizes[-1])
            return None
        self._unsampled = 0
        self._sizes.append(voxel_size_for(points, _distinct(returns, voxel_size)))
        size = max(self._sizes)
        return None if 1 / _BAND < size / voxel_size < _BAND else size
