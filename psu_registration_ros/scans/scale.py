"""The voxel size, when the user sets none: from the first scan, then following the scene."""

import numpy as np

from ..features.voxels import derive_voxel_size
from ..geometry import Array

_VOXELS = 4000
_POINTS_PER_VOXEL = 8
# Metres. In smaller voxels a LiDAR's noise tilts the normals, and its rings fall too far apart.
_FINEST = 0.3
_BAND = 2.0  # The voxel count may stray by this factor,
_PATIENCE = 5  # for this many scans in a row.


def _wanted_voxels(returns: int) -> int:
    """Enough to describe the scene and few enough to be quick, with several returns in each."""
    return max(min(_VOXELS, returns // _POINTS_PER_VOXEL), min(returns // 2, 1000), 1)


def voxel_size_for(returns: Array) -> float:
    ranges = np.linalg.norm(returns[:: max(1, len(returns) // 2000), :3], axis=1)
    finest = min(_FINEST, float(np.quantile(ranges, 0.95)) / 15)  # A depth camera needs finer.
    return max(derive_voxel_size(returns, _wanted_voxels(len(returns))), float(f"{finest:.2g}"))


class ScaleWatch:
    """Notices a move from a garage to the street, or back."""

    def __init__(self) -> None:
        self._strays = 0

    def better_size(self, voxel_size: float, voxels: int, returns: Array) -> float | None:
        """A new voxel size, if scans that fill `voxels` at the present one call for it."""
        ratio = voxels / _wanted_voxels(len(returns))
        self._strays = 0 if 1 / _BAND < ratio < _BAND else self._strays + 1
        if self._strays % (4 * _PATIENCE) != _PATIENCE and not (ratio > _BAND**2):
            return None
        size = voxel_size_for(returns)
        return None if 1 / 1.4 < size / voxel_size < 1.4 else size
