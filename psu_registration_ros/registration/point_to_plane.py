"""The point-to-plane residuals of a scan, with their weights and derivatives."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief, inlined
from .local_map import VARIANCE

_SAMPLING_NOISE = 0.035  # In cells: a cell's mean moves with where the beams happen to fall.
_SENSOR_NOISE = 0.012  # Metres. Planes that are thicker than this are rough, not noisy.
_KERNEL = 1.5  # Standard deviations at which a residual's weight has fallen to a quarter.
_HEAD_ON = 0.6  # Planes seen at a smaller cosine have less quality: beam patterns are edge-on.
_SECTORS, _SECTOR_SHARE = 48, 0.2  # The share was chosen by runs on halves of eight real drives.
_RESIDUAL, _WEIGHT, _QUALITY, _JACOBIAN = 0, 1, 2, 3
_GIVEN = _JACOBIAN + 12  # In a batch, ten rows follow: each point and its plane.
_BATCH = 144  # Points. Their rows stay in the first-level cache, on different sets of it.
_UNTIMED = np.empty(0)


class Noise(NamedTuple):
    """Variances of a residual, in square metres."""

    least: float
    """On a perfect plane."""
    typical: float
    """On the scene's median surface, which among vegetation is a rough one."""


def noise_of(planes: Array, cell_size: float) -> Noise:
    variances = np.sort(planes[planes[:, VARIANCE] < math.inf, VARIANCE])
    median = float(variances[len(variances) // 2]) if len(variances) else 0.0
    sampling = (_SAMPLING_NOISE * cell_size) ** 2
    return Noise(sampling + min(median, _SENSOR_NOISE**2), sampling + median)


@brief
def linearise(
    points: Array, times: Array, planes: Array, T: Array, noise: Noise, width: float, rows: Array
) -> tuple[Array, Array]:
    """Fill the `rows` of `Terms`, and return the Gauss-Newton Hessian and gradient."""
    unknowns = len(rows) - _JACOBIAN
    H, gradient = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    batch, weighted = np.zeros((_GIVEN + 10) * _BATCH), np.empty(_BATCH)
    table = batch.reshape(_GIVEN + 10, _BATCH)
    for first in range(0, len(points), _BATCH):
        count = min(_BATCH, len(points) - first)
        some_points, some_planes = points[first:], planes[first:]
        for n in range(count):
            for axis in range(3):
                table[_GIVEN + axis, n] = some_points[n, axis]
                table[_GIVEN + 3 + axis, n] = some_planes[n, axis]
                table[_GIVEN + 6 + axis, n] = some_planes[n, 4 + axis]
            table[_GIVEN + 9, n] = some_planes[n, VARIANCE]
        _linearise_batch(batch, T, noise, width)
        for axis in range(unknowns - 6):
            by_pose, by_twist = table[_JACOBIAN + axis], table[_JACOBIAN + 6 + axis]
            some_times = times[first:]
            for n in range(count):
                by_twist[n] = by_pose[n] * some_times[n]
        for row in range(len(rows)):
            out = rows[row, first:]
            for n in range(count):
                out[n] = table[row, n]
        jacobian = table[_JACOBIAN:]
        _add_products(H, gradient, jacobian, table[_WEIGHT], table[_RESIDUAL], weighted[:count])
    return H, gradient


@inlined
def _linearise_batch(batch: Array, T: Array, noise: Noise, width: float) -> None:
    """`batch` has _BATCH numbers for each row of `Terms`, and then for each that is given.

    The compiler vectorises this only because all lie at fixed offsets in one array.
    """
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T[0], T[1], T[2]
    for n in range(_BATCH):
        px, py, pz = _three(batch, _GIVEN, n)
        cx, cy, cz = _three(batch, _GIVEN + 3, n)
        mx, my, mz = _three(batch, _GIVEN + 6, n)
        nx, ny, nz = a * mx + d * my + g * mz, b * mx + e * my + h * mz, c * mx + f * my + i * mz
        along_ray = nx * px + ny * py + nz * pz
        dx = a * px + b * py + c * pz + u - cx
        dy = d * px + e * py + f * pz + v - cy
        dz = g * px + h * py + i * pz + w - cz
        residual = mx * dx + my * dy + mz * dz
        variance = noise.least + batch[(_GIVEN + 9) * _BATCH + n]
        kernel = _KERNEL**2 * variance + width**2
        geman_mcclure = 1 / (1 + residual**2 / kernel) ** 2
        head_on = min(1.0, along_ray**2 / (_HEAD_ON**2 * (px * px + py * py + pz * pz) + 1e-12))
        # While the pose is off by `width`, a thin plane says no more than a rough one. Otherwise
        # the flat back of a lorry that keeps pace would outweigh a street of trees.
        weight = geman_mcclure / (variance + width**2)
        quality = head_on * geman_mcclure * math.sqrt(min(1.0, noise.typical / variance))
        _put_three(batch, _RESIDUAL, n, residual, weight, quality)
        _put_three(batch, _JACOBIAN, n, nx, ny, nz)
        _put_three(batch, _JACOBIAN + 3, n, py * nz - pz * ny, pz * nx - px * nz, px * ny - py * nx)


@inlined
def _three(batch: Array, row: int, n: int) -> tuple[float, float, float]:
    at = row * _BATCH + n
    return batch[at], batch[at + _BATCH], batch[at + 2 * _BATCH]


@inlined
def _put_three(batch: Array, row: int, n: int, x: float, y: float, z: float) -> None:
    at = row * _BATCH + n
    batch[at], batch[at + _BATCH], batch[at + 2 * _BATCH] = x, y, z


@brief
def _add_products(
    H: Array, gradient: Array, rows: Array, weights: Array, residuals: Array, weighted: Array
) -> None:
    """Add J^T W J and J^T W r, for J^T = `rows`, over as many points as `weighted` has room for."""
    for i in range(len(H)):
        total = 0.0
        for n in range(len(weighted)):
            weighted[n] = weights[n] * rows[i, n]
            total += weighted[n] * residuals[n]
        gradient[i] += total
        for j in range(i + 1):
            total = 0.0
            for n in range(len(weighted)):
                total += weighted[n] * rows[j, n]
            H[i, j] = H[j, i] = H[i, j] + total


def _products(rows: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
    H, gradient = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    _add_products(H, gradient, rows, weights, residuals, np.empty(len(weights)))
    return H, gradient


@brief
def _sector_sums(points: Array, rows: Array, pulls: Array) -> Array:
    """The gradient's parts from 24 bearings, each split into the ground and what is above it."""
    sums = np.zeros((_SECTORS, len(rows)))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        turn = y / (abs(x) + abs(y) + 1e-12)  # Rises with the bearing as a cheap atan2 would.
        bearing = int(5.999 * (turn + 1 if x > 0 else 3 - turn))
        sector = 2 * bearing + (z > -0.15 * math.sqrt(x * x + y * y))
        for i in range(len(rows)):
            sums[sector, i] += pulls[n] * rows[i, n]
    return sums


class Terms:
    """A column for each point. If `timed`, six more derivatives follow, by the sweep's twist."""

    def __init__(self, count: int, timed: bool = False) -> None:
        self.rows = np.empty((_JACOBIAN + (12 if timed else 6), count))
        self._jacobian = self.rows[_JACOBIAN:]
        self.normals = self._jacobian[:3]
        self.residuals, self.weights = self.rows[_RESIDUAL], self.rows[_WEIGHT]
        self.quality = self.rows[_QUALITY]
        """From 0 to 1: the point lies on a plane that is seen head-on and no rougher than most."""

    def linearise(
        self, points: Array, planes: Array, T: Array, noise: Noise, width: float
    ) -> tuple[Array, Array]:
        """The pose's Hessian and gradient. `width` widens the robust kernel, in metres."""
        return linearise(points, _UNTIMED, planes, T, noise, width, self.rows)

    def with_parameter(self, slopes: Array) -> tuple[Array, Array]:
        """The last Hessian and gradient, with one more unknown that has these derivatives."""
        rows = np.vstack([self._jacobian, slopes])
        return _products(rows, self.rows[_WEIGHT], self.rows[_RESIDUAL])

    def gradient_scatter(self, points: Array) -> Array:
        """The gradient's covariance: mostly as if points erred alone, partly as if sectors did."""
        pulls = self.rows[_WEIGHT] * self.rows[_RESIDUAL]
        sectors = _sector_sums(points, self._jacobian, pulls)
        alone = _products(self._jacobian, pulls**2, pulls)[0]
        return (1 - _SECTOR_SHARE) * alone + _SECTOR_SHARE * sectors.T @ sectors
