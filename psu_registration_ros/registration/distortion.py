"""What no rigid motion explains between two aligned clouds: bent beams, skew, or another scale.

A fault of the sensor bends each scan about its own origin, so it cancels between neighbouring
scans and shows between ones that are some way apart.
"""

import math
from collections.abc import Callable

import numpy as np

from ..geometry import Array, exp
from ..scans.sweep import Sweep
from .association import Association, closeness
from .local_map import MEAN, NORMAL, LocalMap
from .point_to_plane import Terms, noise_of
from .refinement import Stage, refine

_ALIGN = Stage(3000, 8, 0.008)
Moves = Callable[[Array], Array]
"""How each point moves, for one unit of a distortion."""


def _fitted(surfaces: LocalMap, cloud: Array, T: Array, ours: Moves, theirs: Moves) -> Array:
    """How much of a distortion fits best, with the pose left free, and its sigma."""
    points, amount = Sweep(cloud, None).at_most(_ALIGN.points).points, 0.0
    association, terms = Association.of(surfaces, len(points)), Terms(len(points))
    for cells in (0.4, 0.15, 0.0, 0.0):  # By which the robust kernel is widened.
        association.update(moved := points + amount * ours(points), T)
        planes, their_moves = association.planes.copy(), theirs(association.planes[:, MEAN])
        planes[:, MEAN] += amount * their_moves
        noise = noise_of(planes, surfaces.cell_size)
        terms.linearise(moved, planes, T, noise, cells * surfaces.cell_size)
        slope = np.einsum("in,ni->n", terms.normals, ours(points))
        slope -= np.einsum("ni,ni->n", planes[:, NORMAL], their_moves)
        H, gradient = terms.with_parameter(slope)
        covariance = np.linalg.inv(H + (1e-9 * np.trace(H) + 1e-9) * np.eye(7))
        step = -covariance @ gradient
        T, amount = T @ exp(step[:6]), amount + step[6]
    return np.array([amount, math.sqrt(covariance[6, 6])])


def _lift(points: Array) -> Array:
    x, y, z = points.T
    flat = np.sqrt(x * x + y * y) + 1e-9
    return np.column_stack([-z * x / flat, -z * y / flat, flat])


def beam_error(earlier: Array, later: Array, T_earlier_later: Array, cell_size: float) -> Array:
    """Degrees by which all beams of two deskewed scans should be raised, and their sigma."""
    surfaces = LocalMap.of(earlier, cell_size)
    return np.degrees(_fitted(surfaces, later, T_earlier_later, _lift, _lift))


def scale_error(surfaces: LocalMap, cloud: Array, T: Array) -> Array:
    """The share by which the cloud should grow to fit the surfaces, and its sigma."""
    return _fitted(surfaces, cloud, T, lambda points: points, np.zeros_like)


def sharpness(earlier: Array, later: Array, T_earlier_later: Array, cell_size: float) -> Array:
    """From 0 to 1 for some points of `later`: how tightly each lies on `earlier`, once aligned."""
    surfaces, part = LocalMap.of(earlier, cell_size), Sweep(later, None).at_most(_ALIGN.points)
    T = refine(surfaces, part, T_earlier_later, T_earlier_later, plan=(_ALIGN,)).pose
    return closeness(surfaces, part.points, T)
