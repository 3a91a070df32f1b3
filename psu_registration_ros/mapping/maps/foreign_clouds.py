"""Whether a cloud from another system can be a map: its size, and its unit as its extent shows."""

import numpy as np

from ...features.voxels import label_cells
from ...geometry import Array
from ...io.files.limits import require_memory, require_room
from ...settings.errors import InputError

_FEWEST_POINTS = 100
_NO_RETURN = 1e12  # Some writers mark a missing return by a huge value, and others by zeros.
# What making a map takes at its peak, measured on 4 to 40 million points: for a copy of each point,
# of which two are made, and for each cell.
_POINT_BYTES, _CELL_BYTES = 24, 84
_STRIPES = 61  # Cells are counted on one diagonal in so many. A prime fits no scan pattern.
_SAMPLE = 100_000  # Points that show the extent.
_STRAY_SHARE = 0.01
_FARTHEST = 500e3  # Metres from the middle. There, float32 still keeps a point to 2 cm.
_NARROWEST = 1.0  # Metres. No robot fits, but a city in degrees does, and a site in kilometres.
# Metres. No LiDAR's scan is this wide, and no map to localise in has its points this far apart.
# A room in centimetres is both.
_WIDE, _SPARSE = 500.0, 2.0


def map_points(cloud: Array, cell_size: float) -> Array:
    """Its usable points, as float64. Raises `InputError` if they can be no map in metres."""
    require_room(len(cloud), 2 * _POINT_BYTES)
    size = np.abs(cloud[:, 0]) + np.abs(cloud[:, 1]) + np.abs(cloud[:, 2])
    points = cloud[(size > 0) & (size < _NO_RETURN)].astype(float, copy=False)
    if len(points) < _FEWEST_POINTS:
        raise InputError(f"it has only {len(points)} usable points")
    sample = points[:: 1 + len(points) // _SAMPLE]
    low, middle, high = np.quantile(sample, [_STRAY_SHARE, 0.5, 1 - _STRAY_SHARE], axis=0)
    spans = "it spans {:.3g} by {:.3g} by {:.3g}".format(*(high - low))
    width = max((high - low)[:2])
    if width < _NARROWEST:
        raise InputError(
            f"{spans}, so it is not in metres. Project degrees, for example to UTM, and scale"
            " kilometres"
        )
    near = np.ones(len(points), bool)
    for axis in range(3):
        near &= np.abs(points[:, axis] - middle[axis]) < _FARTHEST
    if near.mean() < 1 - _STRAY_SHARE:
        raise InputError(
            f"{spans}, but a map may reach {_FARTHEST / 1e3:.0f} km from its middle."
            " If it is not in metres, scale it; otherwise split it"
        )
    points = points if near.all() else points[near]
    require_memory(_POINT_BYTES * len(points) + _CELL_BYTES * _cell_count(points, cell_size))
    if width > _WIDE and label_cells(points, _SPARSE)[1] > len(points) / 2:
        raise InputError(
            f"{spans} with most points over {_SPARSE / 2:g} apart, so it is not in metres, or too"
            " sparse to localise in. Scale millimetres or centimetres to metres"
        )
    return points


def _cell_count(points: Array, cell_size: float) -> int:
    """An estimate, which takes far less memory than the count would."""
    diagonals = np.floor(points[:, 0] / cell_size)
    diagonals += np.floor(points[:, 1] / cell_size)
    cells = label_cells(points[diagonals.astype(int) % _STRIPES == 0], cell_size)[1]
    return min(_STRIPES * cells, len(points))
