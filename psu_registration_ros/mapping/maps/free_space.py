"""Where rays crossed at a robot's height, above a floor that was seen."""

import math

from ...geometry import Array
from ...kernels.jit import kernel
from .floor_surface import FloorSurface, Raster
from .map_file import Contents
from .seen_points import NO_RAY


def free_cells(
    contents: Contents,
    columns: Raster,
    floor: FloorSurface,
    spacings: Array,
    band: tuple[float, float],
) -> Array:
    """For each cell, whether it is free between these heights, obstacles aside.

    Floor that has no ray, as in a map from another system, is taken to be free above.
    """
    spans = floor.spans(spacings, columns.size)
    crossed = (floor.points >= 0) & (contents.seen_from[floor.points] == NO_RAY)
    heights, rays = floor.heights.reshape(columns.shape), (contents.path, contents.seen_from)
    raster = crossed.reshape(columns.shape), heights, columns.corner, columns.size
    _trace(*raster, contents.points, *rays, *band)
    # Points and rays are samples, so the narrow gaps between them are filled.
    spans, drops = spans.reshape(columns.shape), floor.drops.reshape(columns.shape)
    spans = _bridge(_bridge(spans, drops), drops)
    crossed_spans, no_floor = spans * crossed.reshape(columns.shape), spans == 0
    return ((_bridge(_bridge(crossed_spans, no_floor), no_floor) > 0) & ~no_floor).ravel()


@kernel
def _trace(
    crossed: Array,
    heights: Array,
    corner: Array,
    size: float,
    points: Array,
    path: Array,
    seen_from: Array,
    low: float,
    high: float,
) -> None:
    for n in range(len(points)):
        row = seen_from[n]
        if row == NO_RAY:
            continue
        x, y, z = (path[row, 0] - corner[0]) / size, (path[row, 1] - corner[1]) / size, path[row, 2]
        dx, dy = (points[n, 0] - path[row, 0]) / size, (points[n, 1] - path[row, 1]) / size
        steps = math.ceil(max(abs(dx), abs(dy), 1.0))
        dx, dy, dz = dx / steps, dy / steps, (points[n, 2] - z) / steps
        for _ in range(steps):
            if not (0 <= x < crossed.shape[0] and 0 <= y < crossed.shape[1]):
                break
            if low <= z - heights[int(x), int(y)] <= high:
                crossed[int(x), int(y)] = True
            x, y, z = x + dx, y + dy, z + dz


@kernel
def _bridge(spans: Array, barred: Array) -> Array:
    """Fill the straight gaps between two cells that lie within the span of one of them.

    Across a `barred` cell that is half the span, which is a gap that sampling alone leaves.
    """
    filled = spans.copy()
    for i in range(spans.shape[0]):
        for j in range(spans.shape[1]):
            for turn in range(9 if spans[i, j] else 0):
                di, dj = turn // 3 - 1, turn % 3 - 1
                whole = reach = spans[i, j] / math.hypot(di, dj) if turn != 4 else 0.0
                step, a, b = 1, i + di, j + dj
                while step <= reach and 0 <= a < spans.shape[0] and 0 <= b < spans.shape[1]:
                    if spans[a, b]:
                        for between in range(1, step):
                            filled[i + between * di, j + between * dj] = spans[i, j]
                        break
                    reach = whole / 2 if barred[a, b] else reach
                    step, a, b = step + 1, a + di, b + dj
    return filled
