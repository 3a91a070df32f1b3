"""The surface that a robot drives on, grown outward from where it is known to lie."""

import math
from typing import NamedTuple

import numpy as np

from ...geometry import Array
from ...kernels.jit import inlined, kernel

# A point is floor if it lies this near the floor beside it: in metres, plus a share of the points'
# spacing. That is 8 cm in a room, under a pallet or a stair, and 17 cm in a street, over a kerb.
_ROUGHNESS, _ROUGHNESS_A_SPACING = 0.05, 0.3
_FOLLOWING = 0.4  # How far each point draws the floor toward it. So slopes of up to 17% are floor.
_UNSEEN_SLOPE = 0.1  # By which the floor may rise or fall where it was not seen.
_FARTHEST = 60  # Cells from the floor that was seen, to which its height is carried on.
_PIT = 1.0  # Metres. Points within this depth show a drop; deeper ones may be echoes.
_LEDGE = 0.25  # Metres between the floors of two cells, at least.
_BEYOND_SEEDS = 0.3  # metres
_SPAN = 4.0  # Spacings across which floor is taken to go on between two points of it.


class Raster(NamedTuple):
    """Points sorted into a raster over x and y."""

    corner: Array
    size: float
    shape: tuple[int, int]
    starts: Array
    """For each cell, and one more: where its points begin in `order`."""
    order: Array

    @classmethod
    def of(cls, points: Array, low: Array, high: Array, size: float) -> "Raster":
        """Points outside the rectangle are left out."""
        width, height = ((high - low) // size).astype(int) + 1
        starts, order = _sort(points, low, size, width, height)
        return cls(low, size, (width, height), starts, order)

    def cells_of(self, points: Array) -> Array:
        """Indices into the flattened raster; -1 outside it."""
        return _cells_of(points, self.corner, self.size, *self.shape)

    def centres_of(self, cells: Array) -> Array:
        return self.corner + (np.column_stack(np.divmod(cells, self.shape[1])) + 0.5) * self.size


@kernel
def _cells_of(points: Array, corner: Array, size: float, width: int, height: int) -> Array:
    cells = np.empty(len(points), np.int32)
    for n in range(len(points)):
        i, j = (points[n, 0] - corner[0]) / size, (points[n, 1] - corner[1]) / size
        cells[n] = int(i) * height + int(j) if 0 <= i < width and 0 <= j < height else -1
    return cells


@kernel
def _sort(
    points: Array, corner: Array, size: float, width: int, height: int
) -> tuple[Array, Array]:
    cells = _cells_of(points, corner, size, width, height)
    starts = np.zeros(width * height + 1, np.int32)
    for cell in cells:
        if cell >= 0:
            starts[cell] += 1
    for cell in range(width * height):
        starts[cell + 1] += starts[cell]
    order = np.empty(starts[-1], np.int32)
    for n in range(len(cells)):
        if cells[n] >= 0:
            starts[cells[n]] -= 1
            order[starts[cells[n]]] = n
    return starts, order


class FloorPoints(NamedTuple):
    """What the floor is told by, for each point of a map."""

    z: Array
    spacings: Array
    from_below: Array
    """Whether it was seen from lower down."""


class FloorSurface(NamedTuple):
    """Each array has one entry for each cell of the raster."""

    heights: Array
    """Of the floor, or of the nearest floor; NaN far from any."""
    points: Array
    """The row of the cell's point of floor; -1 if it has none."""
    drops: Array
    """Whether the cell has no floor, and points just beneath where that would be."""

    @classmethod
    def grown(
        cls, columns: Raster, points: FloorPoints, seeds: Array, cuts: tuple[float, float]
    ) -> "FloorSurface":
        """`seeds` are places on the floor. Toward another storey it ends about where they do."""
        cells = columns.cells_of(seeds)
        heights, cells = seeds[cells >= 0, 2], cells[cells >= 0]
        low = heights.min(initial=np.inf) - _BEYOND_SEEDS if cuts[0] > -np.inf else -np.inf
        high = heights.max(initial=-np.inf) + _BEYOND_SEEDS if cuts[1] < np.inf else np.inf
        raster = columns.starts, columns.order, columns.shape[1], columns.size
        return cls(*_grow(*raster, *points, cells, heights, low, high))

    def spans(self, spacings: Array, size: float) -> Array:
        """For each cell with floor, across how many cells the next one may lie; otherwise 0."""
        spans, seen = np.zeros(len(self.points), "u1"), self.points >= 0
        spans[seen] = np.minimum(np.ceil(_SPAN * spacings[self.points[seen]] / size), 255)
        return spans

    def ledges(self, columns: Raster, free: Array) -> Array:
        """The free cells beside a free one far lower, as where a ramp runs along a floor."""
        heights = np.where(free, self.heights, np.float32(np.nan)).reshape(columns.shape)
        ledges, least = np.zeros(columns.shape, bool), max(_LEDGE, 1.5 * columns.size)
        for own, others in ((heights, ledges), (heights.T, ledges.T)):
            rises = own[1:] - own[:-1]
            others[1:] |= rises > least
            others[:-1] |= rises < -least
        return np.flatnonzero(ledges)


def roughness_of(spacings: Array) -> Array:
    """Metres by which points at this spacing may lie off the floor that they are part of."""
    return _ROUGHNESS + _ROUGHNESS_A_SPACING * spacings


@inlined
def _nearest(rows: Array, z: Array, height: float) -> int:
    best = -1
    for row in rows:
        if best < 0 or abs(z[row] - height) < abs(z[best] - height):
            best = row
    return best


@inlined
def _is_level(rows: Array, z: Array, own: int, roughness: float, spacing: float) -> bool:
    """Whether a point is not the foot of a wall or a step, up which the floor would creep."""
    level = True
    for row in rows:
        level &= not roughness / 2 < z[row] - z[own] < roughness + 2 * spacing
    return level


@kernel
def _grow(
    starts: Array,
    order: Array,
    height: int,
    size: float,
    z: Array,
    spacings: Array,
    from_below: Array,
    seeds: Array,
    seed_heights: Array,
    low: float,
    high: float,
) -> tuple[Array, Array, Array]:
    """Breadth first, and across a gap only once all floor with a smaller gap before it is done."""
    count = len(starts) - 1
    heights, found = np.full(count, np.nan, np.float32), np.full(count, -1, np.int32)
    drops = np.zeros(count, np.bool_)
    # A queue of cells for each gap, as linked lists.
    following = np.full(count, -1, np.int32)
    first, last = np.full(_FARTHEST + 1, -1), np.full(_FARTHEST + 1, -1)
    for n in range(len(seeds)):
        if math.isnan(heights[seeds[n]]):
            heights[seeds[n]] = seed_heights[n]
            _enqueue(seeds[n], 0, first, last, following)
    gap = 0
    while gap <= _FARTHEST:
        cell = first[gap]
        if cell < 0:
            gap += 1
            continue
        first[gap], onward = following[cell], gap + 1
        rows = order[starts[cell] : starts[cell + 1]]
        row = _nearest(rows, z, heights[cell])
        if row >= 0 and low < z[row] < high:
            roughness = _ROUGHNESS + _ROUGHNESS_A_SPACING * spacings[row]
            rise = z[row] - heights[cell]
            if abs(rise) < roughness + min(_UNSEEN_SLOPE * gap * size, roughness):
                found[cell] = row
                if _is_level(rows, z, row, roughness, spacings[row]):
                    heights[cell] += rise * (_FOLLOWING if abs(rise) < roughness else 1)
                    onward = 0
            else:
                drops[cell] = -_PIT < rise < 0 and not from_below[row]  # Or it is a ceiling.
        j = cell % height
        for other, inside in (
            (cell - height, cell >= height),
            (cell + height, cell + height < count),
            (cell - 1, j > 0),
            (cell + 1, j + 1 < height),
        ):
            if inside and onward <= _FARTHEST and math.isnan(heights[other]):
                heights[other] = heights[cell]
                _enqueue(other, onward, first, last, following)
        gap = min(gap, onward)
    return heights, found, drops


@inlined
def _enqueue(cell: int, gap: int, first: Array, last: Array, following: Array) -> None:
    if first[gap] < 0:
        first[gap] = cell
    else:
        following[last[gap]] = cell
    last[gap] = cell
