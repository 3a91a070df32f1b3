"""One floor of a map as an occupancy grid: the floor, what is free above it, and what stands."""

import math

import numpy as np
from scipy.spatial import cKDTree

from ...geometry import Array, transform
from ...kernels.jit import kernel
from ...settings import GridSettings
from ...settings.errors import SettingError
from ..places.tiles import Tiles
from .floor_seeds import on_lowest_surfaces, under_path
from .floor_surface import FloorPoints, FloorSurface, Raster
from .floors import is_near_floor
from .free_space import free_cells
from .grid import FREE, OCCUPIED, UNKNOWN, Grid
from .map_file import Contents
from .obstacles import LOWEST, outlines, standing_points, was_driven_over

_RESOLUTIONS = 0.05, 0.1  # Metres. The default is the first that fits, or as coarse as it must be.
_USUAL_PIXELS, _MOST_PIXELS = 64_000_000, 1_000_000_000
_MOST_COLUMNS = 24_000_000  # They take 500 MB. A wider map gets wider ones.
_STRAY_TILE = 20.0  # Metres. A few points alone in such a square are strays.
_PROBES = 300  # Squares in which a bare cloud's spacing is measured.


def grid_of(contents: Contents, heights: tuple[float, float], settings: GridSettings) -> Grid:
    """Of the floor that a sensor between these `heights` is on."""
    points, path = contents.points, contents.path
    z, (low, high) = np.ascontiguousarray(points[:, 2]), _extent(points, path)
    size = max(contents.cell_size, math.sqrt(np.prod(high - low) / _MOST_COLUMNS))
    columns = Raster.of(points, low, high, size)
    spacing = max(_spacing_without_rays(contents), contents.cell_size)
    spacings = np.r_[contents.spacings, spacing].astype("f4")[contents.seen_from]

    on_floor = is_near_floor(path, *heights)
    driven, driven_rows = under_path(
        columns, z, path, np.maximum(contents.spacings, size), on_floor
    )
    seeds = driven if len(driven) else on_lowest_surfaces(columns, z, spacing, heights[0])
    from_below = np.r_[path[:, 2], np.inf].astype("f4")[contents.seen_from] < z
    floor = FloorSurface.grown(columns, FloorPoints(z, spacings, from_below), seeds, heights)

    band = settings.min_height, settings.max_height
    free = free_cells(contents, columns, floor, spacings, (band[0] or LOWEST, band[1]))
    free[columns.cells_of(driven)] = True
    free &= np.isfinite(floor.heights)  # Very wide spacings reach beyond where the floor was grown.
    free_feet, ledges = (
        np.column_stack([columns.centres_of(cells), floor.heights[cells]])
        for cells in (np.flatnonzero(free), floor.ledges(columns, free))
    )
    rows, feet = standing_points(contents, columns, floor, spacings, band)
    stays = ~was_driven_over(contents, rows, spacings[rows], driven, driven_rows)
    feet, widths = outlines(feet[stays], spacings[rows[stays]])
    feet, widths = np.vstack([feet, ledges]), np.r_[widths, np.full(len(ledges), 1.5 * size)]
    # The map's own frame may be tilted. A pixel is where its floor lies in that frame.
    free_feet, feet = (transform(contents.T_map_points, each)[:, :2] for each in (free_feet, feet))
    grid = _blank(np.vstack([free_feet, feet]), contents, size, settings.resolution)
    _paint(*grid, free_feet, np.full(len(free_feet), 1.05 * size), FREE, False)
    _paint(*grid, feet, widths, OCCUPIED, True)
    return grid


def _extent(points: Array, path: Array) -> tuple[Array, Array]:
    """Without far strays, which would make the whole grid coarse."""
    site = Tiles(points[:: 1 + len(points) // 2_000_000, :2], _STRAY_TILE).without_strays()
    site = np.vstack([site if len(site) else points[:, :2], path[:, :2]])
    low, high = (np.array([end(points[:, axis]) for axis in (0, 1)]) for end in (np.min, np.max))
    low = np.maximum(np.minimum(low, site.min(axis=0)), site.min(axis=0) - _STRAY_TILE)
    high = np.minimum(np.maximum(high, site.max(axis=0)), site.max(axis=0) + _STRAY_TILE)
    return low - 1.0, high + 1.0


def _spacing_without_rays(contents: Contents) -> float:
    """Another system may have thinned its cloud further than we do."""
    points = contents.points[contents.seen_from < 0]
    if len(points) < 10:
        return 0.0
    # The points are in the order of their tiles, so a run of them holds its own neighbours.
    runs = np.array_split(points, 1 + len(points) // 5000)
    runs = runs[:: 1 + len(runs) // _PROBES]
    gaps = [cKDTree(run).query(run[::20], 4)[0][:, 3] for run in runs]
    return float(np.median(np.concatenate(gaps)))


def _blank(places: Array, contents: Contents, margin: float, resolution: float) -> Grid:
    if not len(places):
        places = contents.T_map_points[None, :2, 3]
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    area = float(np.prod(high - low))
    if not resolution:
        finest = math.sqrt(area / _USUAL_PIXELS)
        coarse = math.ceil(finest * 10) / 10
        resolution = next((each for each in _RESOLUTIONS if each >= finest), coarse)
    if area / resolution**2 > _MOST_PIXELS:
        raise SettingError(
            f"at a resolution of {resolution:g} m, a grid of {high[0] - low[0]:.0f} by"
            f" {high[1] - low[1]:.0f} m has over {_MOST_PIXELS:,} cells; choose a coarser one"
        )
    corner = np.floor(low / resolution) * resolution
    shape = ((high - corner) // resolution).astype(int) + 1
    return Grid(np.full(shape, UNKNOWN, "u1"), corner.round(6), float(resolution))


@kernel
def _paint(
    pixels: Array,
    corner: Array,
    resolution: float,
    middles: Array,
    widths: Array,
    value: int,
    at_least_one: bool,
) -> None:
    """Set the pixels whose middles lie in these squares."""
    for n in range(len(middles)):
        x, y = (middles[n, 0] - corner[0]) / resolution, (middles[n, 1] - corner[1]) / resolution
        half = max(widths[n] / resolution, 1.0 if at_least_one else 0.0) / 2
        for i in range(max(int(x - half + 0.5), 0), min(int(x + half + 0.5), pixels.shape[0])):
            for j in range(max(int(y - half + 0.5), 0), min(int(y + half + 0.5), pixels.shape[1])):
                pixels[i, j] = value
