"""How much better a scan lies on a map at one pose than just beside it.

A plain share of matching points cannot tell places apart. The ground and the walls of a street fit
anywhere along it, and a thicket or a trail of ghosts is close to any point. All of those fit as
well a step aside, so they drop out here. What has come or gone since the map was made fits at
neither pose, and drops out too.
"""

import numpy as np

from ...geometry import Array, rotate, transform
from ...registration.association import mean_nearness
from ...registration.local_map import LocalMap

# In cells. Chosen on NCLT in a map of another day, KITTI 00, and a Mid-360 among rows of trees.
_CLOSE, _ASIDE = 0.45, 2.5
_SLIDE_STEP = 1 / 3
_HEADINGS = np.arange(8) * np.pi / 4
_STEPS = _ASIDE * np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS), np.zeros(8)])


def contrast(surfaces: LocalMap, points: Array, T_map_points: Array) -> float:
    """Up to 1: of what does not fit a step aside, the share that fits at this pose.

    It is the least over the horizontal directions. The points are level.
    """
    steps = np.vstack([np.zeros(3), surfaces.cell_size * _STEPS])
    shares = _closeness(surfaces, points, T_map_points, steps)
    aside = shares[1:].reshape(2, -1).mean(axis=0).max()
    return float((shares[0] - aside) / (1 - aside))


def best_slide(
    surfaces: LocalMap, points: Array, T_map_points: Array, axis: Array, cells: float
) -> float:
    """Metres along `axis`, within so many cells, to where the points lie closest to the map.

    Along a hedge the planes say next to nothing, but its gaps and posts do. A slide that is too
    small to be sure of is 0.
    """
    steps = np.arange(-cells, cells + _SLIDE_STEP / 2, _SLIDE_STEP)
    slides = surfaces.cell_size * steps
    best = _closeness(surfaces, points, T_map_points, np.outer(slides, axis)).argmax()
    return float(slides[best]) if abs(steps[best]) > _CLOSE else 0.0


def _closeness(surfaces: LocalMap, points: Array, T_map_points: Array, steps: Array) -> Array:
    """From 0 to 1 after each step. It goes by the cells' means, as leaves have no planes."""
    placed, shifts = transform(T_map_points, points), rotate(T_map_points, steps)
    return mean_nearness(surfaces.grid, placed, shifts, _CLOSE * surfaces.cell_size)
