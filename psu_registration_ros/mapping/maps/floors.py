"""The heights that part a building's floors. A ramp or a hill is one floor."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import cKDTree

from ...features.voxels import voxel_means
from ...geometry import Array
from .map_file import Contents
from .seen_points import NO_RAY

_STOREY = 2.0  # Metres from one floor to the next, at least.
_SAMPLE = 2_000_000  # points
_COLUMN = 0.5  # Metres: the width of a column in which one floor is sought above another.
_HIGHEST_SENSOR = 3.0  # Metres above its floor.
_LEAST_PATH = 12  # Raster along which the path must run above another floor.
_BIN, _CLEARANCE = 0.1, 0.5  # Metres: of the heights that are tried, and from a cut to the path.
_SLAB = 0.6  # Metres from a ceiling to the floor above it, at most.
_LEAST_AREA = 80  # Raster of an upper floor that lie above the one below.
_SHARED = 0.8  # Metres of height on either side of a cut.


def cuts_of(contents: Contents) -> Array:
    """Ascending. A sensor between two of them is on one floor."""
    stride = 1 + len(contents.points) // _SAMPLE
    points, seen_from = contents.points[::stride].astype(float), contents.seen_from[::stride]
    has_ray = seen_from != NO_RAY
    if has_ray.mean() < 0.5:
        return _cuts_by_surfaces(points)
    return _cuts_by_path(points[has_ray], contents.path[seen_from[has_ray], 2], contents.path)


def is_near_floor(path: Array, low: float, high: float) -> Array:
    """Floors share a part of the ramp between them, so that a robot can change over there."""
    return (path[:, 2] > low - _SHARED) & (path[:, 2] < high + _SHARED)


def is_on_floor(contents: Contents, low: float, high: float) -> Array:
    """For each point, whether it was seen from between these cuts, or with no ray lies there."""
    near = is_near_floor(contents.path, low, high)
    inside = (contents.points[:, 2] > low) & (contents.points[:, 2] <= high)
    return np.where(contents.seen_from == NO_RAY, inside, np.r_[near, False][contents.seen_from])


def _cuts_by_path(points: Array, viewers: Array, path: Array) -> Array:
    """Part the path wherever it runs above ground that it saw from a storey lower."""
    below = (points[:, 2] < viewers) & (points[:, 2] > viewers - _HIGHEST_SENSOR)
    ground = np.vstack([np.column_stack([points[below, :2], viewers[below]]), path])
    ground, path = voxel_means(ground, _COLUMN), voxel_means(path, _COLUMN)
    trees = cKDTree(path[:, :2]), cKDTree(ground[:, :2], balanced_tree=False)
    pairs = trees[0].sparse_distance_matrix(trees[1], _COLUMN, output_type="ndarray")
    upper, low = pairs["i"], ground[pairs["j"], 2]
    heights = np.sort(path[:, 2])
    tried = np.arange(heights[0], heights[-1], _BIN)
    crowding = np.searchsorted(heights, tried + _CLEARANCE)
    crowding -= np.searchsorted(heights, tried - _CLEARANCE)
    stacked, cuts = path[upper, 2] - low > _STOREY, []
    while len(np.unique(upper[stacked])) >= _LEAST_PATH:
        lows, highs = np.sort(low[stacked]), np.sort(path[upper[stacked], 2])
        parted = np.searchsorted(lows, tried - _CLEARANCE)
        parted -= np.searchsorted(highs, tried + _CLEARANCE)
        scores = parted / (crowding + _LEAST_PATH)
        best = np.flatnonzero(scores >= 0.9 * scores.max())
        cuts.append(cut := tried[best[len(best) // 2]])
        stacked &= (low > cut) | (path[upper, 2] < cut)
    return np.sort(cuts)


def _cuts_by_surfaces(points: Array) -> Array:
    """Just under each large level surface above a floor, unless it is only a roof or a ceiling.

    A floor has a ceiling just beneath it, or another one well above it.
    """
    points = points[np.abs(points[:, 2] - np.median(points[:, 2])) < 1000]
    cells = np.floor(voxel_means(points / (_COLUMN, _COLUMN, _BIN), 1.0)).astype(np.int64)
    columns, bottom = (cells[:, 0] << 32) + cells[:, 1], cells[:, 2].min()
    levels = cells[:, 2] - bottom
    areas = np.bincount(levels)
    least = max(3 * np.median(areas[areas > 0]), areas.max() / 5)
    peaks = np.flatnonzero((areas == maximum_filter1d(areas, 3)) & (areas >= least))
    floors = list(peaks[:1])
    for peak, following in zip(peaks, np.r_[peaks[1:], np.inf], strict=False):
        if (peak - floors[-1]) * _BIN < _STOREY or (following - peak) * _BIN <= _SLAB:
            continue
        own = np.unique(columns[np.abs(levels - peak) <= 1])
        beneath = np.isin(own, columns[np.abs(levels - floors[-1]) <= 1]).sum()
        above = (levels - peak) * _BIN
        slab = (above < -1.5 * _BIN) & (above >= -_SLAB)
        enclosed = np.isin(own, columns[slab | (above > _STOREY)]).mean() > 0.5
        if beneath >= max(_LEAST_AREA, len(own) / 4) and enclosed:
            floors.append(peak)
    return (np.array(floors[1:]) + bottom - 1) * _BIN
