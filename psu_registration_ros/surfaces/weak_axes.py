"""Which axes of a pose the geometry fixes. A bare corridor leaves one free, a field three."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from .point_to_plane import Terms

_FACING = 0.5  # Cosine between a plane's normal and a motion that counts as running into it.
# An axis is weak if less than this share of the points with a plane faces it. On a map of one scan,
# the beams' rings in a bare simulated tunnel pass for about this share. That effect fades as scans
# from more viewpoints are added, up to about eight.
_FEWEST_FACING, _MOST_VIEWPOINTS = 0.0016, 8
# Below this multiple of that share, an axis is fitted but reported as weak. On sparse real scans
# the fit beats the prediction, but in simulated tunnels such axes gave wrong steps.
_SURE = 3.0
# Corners and leaves face every way, wherever the points lie. Support under this share may be theirs
# alone: 16 beams in a simulated stairwell find 1% to 4% along z, of which a quarter is real.
_AMPLE = 0.05
# The real support that makes an axis sure. A Mid-360 among rows of trees has over 0.6% in 19 of 20
# scans. A tight fit asks more, as the wheels or the IMU do better than a few points.
_REAL, _REAL_IF_TIGHT = 0.003, 0.007


@brief
def _facing(points: Array, normals: Array, quality: Array, axis: Array) -> tuple[float, float]:
    """The summed quality of the planes that this step runs into, and the same times their moves."""
    nx, ny, nz = normals[0], normals[1], normals[2]
    tx, ty, tz, wx, wy, wz = axis[0], axis[1], axis[2], axis[3], axis[4], axis[5]
    total = moved = 0.0
    for n in range(len(points)):
        px, py, pz = points[n, 0], points[n, 1], points[n, 2]
        ux, uy, uz = tx + wy * pz - wz * py, ty + wz * px - wx * pz, tz + wx * py - wy * px
        into, square = nx[n] * ux + ny[n] * uy + nz[n] * uz, ux * ux + uy * uy + uz * uz
        facing = quality[n] * (into * into > _FACING**2 * square)
        total += facing
        moved += facing * math.sqrt(square)
    return total, moved


class Axes(NamedTuple):
    """Those of a Hessian, the weakest first. Support is a share of the points that have a plane."""

    rows: Array
    """Orthonormal, in `units`."""
    units: Array
    support: Array
    is_fixed: Array
    is_sure: Array

    @property
    def fixed(self) -> Array:
        return self.rows[self.is_fixed] * self.units

    @property
    def weak(self) -> Array:
        return self._projection(~self.is_fixed)

    @property
    def doubtful(self) -> Array:
        return self._projection(~self.is_sure)

    @property
    def scarce(self) -> Array:
        return self._projection(self.support < _AMPLE)

    def less_chance(
        self, points: Array, terms: Terms, moved_by: Callable[[Array], Terms], tight: bool
    ) -> "Axes":
        """Allowing for the support that a scarce axis keeps after a move along it.

        `moved_by` gives the terms after a step, which is scaled so that the points that support
        the axis move by one unit. A roll moves a corridor's walls far less than its ends.
        """
        is_sure = self.is_sure.copy()
        for row in np.flatnonzero(is_sure & (self.support < _AMPLE)):
            axis = self.rows[row : row + 1] * self.units
            beside = moved_by(axis[0] / _support(points, terms.normals, terms.quality, axis)[1])
            by_chance = _support(points, beside.normals, beside.quality, axis)[0][0]
            is_sure[row] = self.support[row] - by_chance > (_REAL_IF_TIGHT if tight else _REAL)
        return self._replace(is_sure=is_sure)

    def _projection(self, chosen: Array) -> Array:
        if not len(rows := self.rows[chosen]):
            return np.zeros((6, 6))
        return (rows * self.units).T @ (rows / self.units)


def split_axes(H: Array, units: Array, points: Array, terms: Terms, viewpoints: int) -> Axes:
    """The eigenvalues of H cannot tell which axes are fixed, because thousands of slightly tilted
    normals add up to a constraint that is not there. So only planes that face an axis count for it.
    """
    rows = np.ascontiguousarray(np.linalg.eigh(H * units * units[:, None])[1].T)
    support = _support(points, terms.normals, terms.quality, rows * units)[0]
    least = _FEWEST_FACING / math.sqrt(min(max(viewpoints, 1), _MOST_VIEWPOINTS))
    return Axes(rows, units, support, support > least, support > _SURE * _FEWEST_FACING)


@brief
def _support(points: Array, normals: Array, quality: Array, axes: Array) -> tuple[Array, Array]:
    """Each axis's, and how far a step along it moves the points that give it, in the mean."""
    support, moves, count = np.empty(len(axes)), np.empty(len(axes)), 0
    for each in quality:
        count += each > 0
    for row in range(len(axes)):
        total, moved = _facing(points, normals, quality, axes[row])
        support[row], moves[row] = total / max(count, 1), moved / total
    return support, moves
