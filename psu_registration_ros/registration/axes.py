"""A pose's principal axes. No plane faces one of them in a bare corridor, or three in a field."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from ..kernels.planes import eigenvectors
from .point_to_plane import Noise, Terms

_FACING = 0.5  # Cosine between a plane's normal and a motion that counts as running into it.
# An axis is weak if less than this share of the points with a plane faces it. On a map of one scan,
# the beams' rings in a bare simulated tunnel pass for about this share. That effect fades as scans
# from more viewpoints are added, up to about eight.
_FEWEST_FACING, _MOST_VIEWPOINTS = 0.0016, 8
# The planes that beams make are cross-sections, and so are seen head-on. Of those seen at a slant,
# up to 4% face along bare corridors, also in fog.
_SLANTED = 0.08
_REWEIGHTINGS, _PARALLEL = 4, 0.03  # The second is a cosine that noise alone gives a normal.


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
    rows: Array
    """Three moves and three turns. Each is a step that moves the planes facing it by a metre."""
    is_weak: Array
    units: Array
    """In these, every axis of the pose moves the points alike."""

    @property
    def fixed(self) -> Array:
        """As rows: the steps that have no part along a weak axis."""
        if not (count := np.count_nonzero(self.is_weak)):
            return np.diag(self.units)
        return np.linalg.svd(self.rows[self.is_weak] / self.units)[2][count:] * self.units

    def in_question(self, points: Array, terms: Terms, noise: Noise) -> Array:
        """The rows that hardly any plane faces which is seen at a slant."""
        limit = 2 * math.sqrt(noise.least + noise.typical)
        slanted = _is_slanted(points, terms.normals, terms.residuals, terms.quality, limit)
        counts = np.array([_facing(points, terms.normals, slanted, row)[0] for row in self.rows])
        return np.flatnonzero(self.is_weak | (counts < _SLANTED * np.count_nonzero(terms.quality)))

    def projection(self, chosen: Array) -> Array:
        """Of a step onto these axes."""
        if not chosen.any():
            return np.zeros((6, 6))
        rows = np.linalg.qr((self.rows[chosen] / self.units).T)[0].T
        return (rows * self.units).T @ (rows / self.units)


def split_axes(H: Array, units: Array, points: Array, terms: Terms, viewpoints: int) -> Axes:
    """The eigenvalues of H cannot tell which axes are fixed, because thousands of slightly tilted
    normals add up to a constraint that is not there. So only planes that face an axis count for it.

    Moves are kept apart from turns, or false planes would mix a little pitch into a corridor's
    free axis. Each turn is about the point where the planes resist it least.
    """
    least = _FEWEST_FACING / math.sqrt(min(max(viewpoints, 1), _MOST_VIEWPOINTS))
    least *= np.count_nonzero(terms.quality)
    return Axes(*_axes(H, points, terms.normals, terms.weights, terms.quality, least), units)


@brief
def _axes(
    H: Array, points: Array, normals: Array, weights: Array, quality: Array, least: float
) -> tuple[Array, Array]:
    rows, is_weak = np.zeros((6, 6)), np.empty(6, np.bool_)
    moves: Array = np.zeros((3, 3))
    for _ in range(_REWEIGHTINGS):
        moves = eigenvectors(_scatter(normals, weights, moves[0]))
    for i in range(3):
        rows[3 + i, 3 + i] = 1
        for j in range(3):
            rows[i, j] = moves[i, j]
    _classify(points, normals, quality, least, rows[:3], is_weak[:3])
    conjugate = rows.copy()
    for i in range(3):  # Gram-Schmidt under H takes the fixed moves out of the turns.
        for later in range(i + 1, 6 * (not is_weak[i])):
            share = _product(conjugate[later], H, conjugate[i])
            share /= _product(conjugate[i], H, conjugate[i])
            for j in range(3):
                conjugate[later, j] -= share * conjugate[i, j]
    resistance = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            resistance[i, j] = _product(conjugate[3 + i], H, conjugate[3 + j])
    turns = eigenvectors(resistance)
    for i in range(3):
        for j in range(6):
            rows[3 + i, j] = 0
            for k in range(3):
                rows[3 + i, j] += turns[i, k] * conjugate[3 + k, j]
    _classify(points, normals, quality, least, rows[3:], is_weak[3:])
    return rows, is_weak


@brief
def _product(a: Array, H: Array, b: Array) -> float:
    total = 0.0
    for i in range(6):
        for j in range(6):
            total += a[i] * H[i, j] * b[j]
    return total


@brief
def _classify(
    points: Array, normals: Array, quality: Array, least: float, rows: Array, is_weak: Array
) -> None:
    """It also scales each row, so that the planes which face it move by a metre."""
    for row in range(len(rows)):
        support, moved = _facing(points, normals, quality, rows[row])
        is_weak[row] = support <= least
        for j in range(6):
            rows[row, j] *= support / moved if moved > 0 else 1.0


@brief
def _scatter(normals: Array, weights: Array, move: Array) -> Array:
    """The sum of n n^T, reweighted so that its first axis tends to the least sum of |n . move|.

    That axis is parallel to most planes, and the few that face it do not tilt it.
    """
    nx, ny, nz, (u, v, w), scatter = normals[0], normals[1], normals[2], move, np.empty((3, 3))
    xx = xy = xz = yy = yz = zz = 0.0
    for n in range(len(weights)):
        x, y, z = nx[n], ny[n], nz[n]
        weight = weights[n] / (abs(x * u + y * v + z * w) + _PARALLEL)
        xx, xy, xz = xx + weight * x * x, xy + weight * x * y, xz + weight * x * z
        yy, yz, zz = yy + weight * y * y, yz + weight * y * z, zz + weight * z * z
    scatter[0, 0], scatter[1, 1], scatter[2, 2] = xx, yy, zz
    scatter[0, 1], scatter[0, 2], scatter[1, 2] = xy, xz, yz
    scatter[1, 0], scatter[2, 0], scatter[2, 1] = xy, xz, yz
    return scatter


@brief
def _is_slanted(
    points: Array, normals: Array, residuals: Array, quality: Array, limit: float
) -> Array:
    """1 for each point that lies within `limit` of a plane which its ray does not face."""
    nx, ny, nz, slanted = normals[0], normals[1], normals[2], np.empty(len(points))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        is_facing = (nx[n] * x + ny[n] * y + nz[n] * z) ** 2 > _FACING**2 * (x * x + y * y + z * z)
        slanted[n] = (quality[n] > 0) & (abs(residuals[n]) < limit) & (not is_facing)
    return slanted
