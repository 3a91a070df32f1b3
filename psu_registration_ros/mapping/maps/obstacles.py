"""What stands on a floor, in a robot's way."""

import numpy as np
from scipy.spatial import cKDTree

from ...features.voxels import voxel_means
from ...geometry import Array
from .floor_seeds import travelled
from .floor_surface import FloorSurface, Raster, roughness_of
from .map_file import Contents
from .seen_points import NO_RAY

# In spacings: obstacles this near are one surface; a point is this wide, as it is the mean of a
# cell; and a point that one scan had, with no other this near, is a stray.
_JOINED, _WIDTH, _ALONE = 1.6, 0.5, 2.5
# The default min_height: in metres, or in spacings if that is more. Lower down, clearing cannot
# tell the wheels of a car that drove by from the road.
LOWEST, _LOWEST_SPACINGS = 0.2, 0.9
_FOLLOWING = 10.0  # Metres behind the robot within which a thing on its path is not there to stay.


def standing_points(
    contents: Contents,
    columns: Raster,
    floor: FloorSurface,
    spacings: Array,
    band: tuple[float, float],
) -> tuple[Array, Array]:
    """The rows of the points between these heights above the floor, and the floor under each."""
    rows = columns.order
    above = contents.points[rows, 2] - np.repeat(floor.heights, np.diff(columns.starts))
    roughness = roughness_of(spacings[rows])
    near = (above > roughness) & (above < band[1] + _ALONE * spacings[rows])
    rows, above = rows[near], above[near]
    points, spacings = contents.points[rows].astype(float), spacings[rows]
    wanted = (above >= (band[0] or np.maximum(LOWEST, _LOWEST_SPACINGS * spacings))) & (
        above <= band[1]
    )
    once = np.flatnonzero(wanted & (contents.sightings[rows] == 1))
    if len(once):
        gaps = cKDTree(points, balanced_tree=False).query(points[once], 2)[0][:, 1]
        wanted[once] = gaps < _ALONE * spacings[once]
    points[:, 2] -= above
    return rows[wanted], points[wanted]


def was_driven_over(
    contents: Contents, rows: Array, spacings: Array, driven: Array, driven_rows: Array
) -> Array:
    """Whether the robot itself was where each of these points is, as it saw the point or later.

    That takes out the door that it came through, and whoever follows it, where rays are too few.
    """
    over = np.zeros(len(rows), bool)
    if not len(driven) or not len(rows):
        return over
    tree, along = cKDTree(driven[:, :2]), travelled(contents.path)
    points, seen_from = contents.points[rows, :2], contents.seen_from[rows]
    near = np.flatnonzero(tree.query(points, distance_upper_bound=spacings.max())[0] < spacings)
    for row, seeds in zip(near, tree.query_ball_point(points[near], spacings[near]), strict=True):
        seen_at = along[seen_from[row]] if seen_from[row] != NO_RAY else 0.0
        over[row] = along[driven_rows[seeds]].max() > seen_at - _FOLLOWING
    return over


def outlines(feet: Array, spacings: Array) -> tuple[Array, Array]:
    """Squares on the floor that cover what stands there: their middles and widths."""
    squares: list[Array] = [np.empty((0, 4))]
    for spacing in np.unique(rounded := np.round(spacings, 2).clip(0.01)):
        middles = _joined(voxel_means(feet[rounded == spacing], spacing / 2), spacing)
        squares.append(np.column_stack([middles, np.full(len(middles), _WIDTH * spacing)]))
    stacked = np.concatenate(squares)
    return stacked[:, :3], stacked[:, 3]


def _joined(feet: Array, spacing: float) -> Array:
    """With more between those that are near each other, so that a wall has no gaps."""
    tree = cKDTree(feet[:, :2], balanced_tree=False)
    a, b = tree.query_pairs(_JOINED * spacing, output_type="ndarray").T
    apart = np.abs(feet[a, :2] - feet[b, :2]).max(axis=1) > _WIDTH * spacing
    a, b = feet[a[apart]].astype("f4"), feet[b[apart]].astype("f4")
    return np.vstack([feet, *(a + share * (b - a) for share in (0.25, 0.5, 0.75))])
