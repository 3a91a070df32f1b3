"""Places that are known to be floor: under the path, or in a bare cloud on its lowest surfaces."""

import numpy as np
from scipy.ndimage import median_filter, minimum_filter

from ...geometry import Array
from ...kernels.jit import kernel
from .floor_surface import Raster

_LOWEST, _HIGHEST = -0.3, 3.0  # Metres from the floor to the path, which may be the base's.
_BESIDE = 3.0  # Spacings around the path in which the floor is sought.
_SMOOTHED = 9  # Rows of the path.
_LONGEST_STEP = 4.0  # Metres. Rows of the path that are further apart do not follow each other.
_SQUARE = 10  # Spacings: the side of a square of a bare cloud that gives one seed.
_FILLED = 0.15  # The share of a square that a surface must fill to be floor.
_AROUND, _SLOPE = 7, 0.2  # No square among so many may lie lower than this slope allows.
_MOST_LAYERS = 4000


def travelled(path: Array) -> Array:
    """Metres to each row. A break, as between two days, counts as very far."""
    steps = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
    return np.cumsum(np.where(steps > _LONGEST_STEP, 1e3, steps))


def under_path(
    columns: Raster, z: Array, path: Array, spacings: Array, on_floor: Array
) -> tuple[Array, Array]:
    """A seed for each cell along the rows of the path that are `on_floor`, and each seed's row."""
    beside = _BESIDE * spacings[:, None]
    low, high = path - beside, path + beside
    low[:, 2], high[:, 2] = path[:, 2] - _HIGHEST, path[:, 2] - _LOWEST
    heights = _layers(*columns, z, low, high, spacings, 0.0, True)
    if not len(known := np.flatnonzero(np.isfinite(heights))):
        return np.empty((0, 3)), known
    # A sensor does not see the floor under it, until it has moved on.
    clearances = path[known, 2] - median_filter(heights[known], _SMOOTHED, mode="nearest")
    feet = path - np.outer(np.interp(np.arange(len(path)), known, clearances), (0, 0, 1))
    steps = np.diff(feet, axis=0, append=feet[-1:])
    steps[np.linalg.norm(steps, axis=1) > _LONGEST_STEP] = 0
    counts = (1 + 2 * np.linalg.norm(steps, axis=1) / columns.size).astype(int) * on_floor
    rows = np.repeat(np.arange(len(path)), counts)
    shares = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]) / counts[rows]
    return feet[rows] + shares[:, None] * steps[rows], rows


def on_lowest_surfaces(columns: Raster, z: Array, spacing: float, bottom: float) -> Array:
    """Those above `bottom`. A roof or a ceiling is left out if there is lower ground nearby."""
    side = _SQUARE * max(spacing, columns.size)
    shape = np.ceil(np.array(columns.shape) * columns.size / side).astype(int)
    corners = columns.corner + side * np.ascontiguousarray(np.indices(shape).reshape(2, -1).T)
    low = np.column_stack([corners, np.full(len(corners), bottom)])
    high = np.column_stack([corners + side, np.full(len(corners), np.inf)])
    thickness, least = np.full(len(low), spacing), _FILLED * _SQUARE**2
    heights = _layers(*columns, z, low, high, thickness, least, False)
    heights[np.isnan(heights)] = np.inf
    lowest = minimum_filter(heights.reshape(shape), _AROUND, mode="nearest").ravel()
    floor = heights < lowest + min(_SLOPE * side * (_AROUND // 2), 0.5 + 2 * spacing)
    return np.column_stack([corners + side / 2, heights])[floor]


@kernel
def _layers(
    corner: Array,
    size: float,
    shape: tuple[int, int],
    starts: Array,
    order: Array,
    z: Array,
    low: Array,
    high: Array,
    thickness: Array,
    least: float,
    highest: bool,
) -> Array:
    """For each box, the height of its highest or lowest full layer of points; NaN if it has none.

    A layer is full with `least` points, and half as many as the fullest.
    """
    heights, found = np.full(len(low), np.nan), np.empty(_MOST_LAYERS)
    for n in range(len(low)):
        count = 0
        i0, j0 = int((low[n, 0] - corner[0]) / size), int((low[n, 1] - corner[1]) / size)
        i1, j1 = int((high[n, 0] - corner[0]) / size), int((high[n, 1] - corner[1]) / size)
        j0, j1 = min(max(j0, 0), shape[1]), max(min(j1 + 1, shape[1]), 0)
        for i in range(max(i0, 0), min(i1 + 1, shape[0])):
            for row in order[starts[i * shape[1] + j0] : starts[i * shape[1] + j1]]:
                if low[n, 2] < z[row] < high[n, 2] and count < _MOST_LAYERS:
                    found[count] = -z[row] if highest else z[row]
                    count += 1
        ordered = np.sort(found[:count])
        sizes = np.searchsorted(ordered, ordered + thickness[n]) - np.arange(count)
        for first in range(count):
            if sizes[first] >= max(least, sizes.max() / 2, 3):
                middle = ordered[first + sizes[first] // 2]
                heights[n] = -middle if highest else middle
                break
    return heights
