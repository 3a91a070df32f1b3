"""The point-to-plane residuals of a scan, with their weights and derivatives."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from .local_map import VARIANCE

_SAMPLING_NOISE = 0.035  # In cells: a cell's mean moves with where the beams happen to fall.
_SENSOR_NOISE = 0.012  # Metres. Planes that are thicker than this are rough, not noisy.
_KERNEL = 1.5  # Standard deviations at which a residual's weight has fallen to a quarter.
_CUT_OFF = 3.0  # The same for no weight at all, in a tight fit. A crowd would pull by its numbers.
_HEAD_ON = 0.6  # Planes seen at a smaller cosine have less quality: beam patterns are edge-on.
# The edge of the map pulls new points back onto it, through planes whose normals are off. So in a
# tight fit a point one cell beside its plane's own has this many times the variance more. That cuts
# the height lost in a simulated stairwell by a third; in every fit, it adds 7% to KITTI's drift.
_OFF_CENTRE = 8.0
_SECTORS, _SECTOR_SHARE = 48, 0.2  # The share was chosen by runs on halves of eight real drives.
_RESIDUAL, _WEIGHT, _QUALITY, _JACOBIAN = 0, 1, 2, 3
_UNTIMED = np.empty(0)


class Noise(NamedTuple):
    """Variances of a residual, in square metres."""

    least: float
    """On a perfect plane."""
    typical: float
    """On the scene's median surface, which among vegetation is a rough one."""
    growth: float
    """The share by which a variance grows with each square metre from the plane's own point."""
    most: float
    """What the robust kernel allows for at most."""


def noise_of(planes: Array, cell_size: float, tight: bool = False) -> Noise:
    """A `tight` fit takes no more from a rough plane than from a thin one, nor from its edge."""
    variances = np.sort(planes[planes[:, VARIANCE] < math.inf, VARIANCE])
    median = float(variances[len(variances) // 2]) if len(variances) else 0.0
    sampling = (_SAMPLING_NOISE * cell_size) ** 2
    noise = Noise(sampling + min(median, _SENSOR_NOISE**2), sampling + median, 0.0, math.inf)
    if not tight:
        return noise
    return noise._replace(growth=_OFF_CENTRE / cell_size**2, most=2 * (sampling + _SENSOR_NOISE**2))


@brief
def linearise(
    points: Array, times: Array, planes: Array, T: Array, noise: Noise, width: float, rows: Array
) -> tuple[Array, Array]:
    """Fill the `rows` of `Terms`, and return the Gauss-Newton Hessian and gradient."""
    for n in range(len(points)):
        px, py, pz = points[n, 0], points[n, 1], points[n, 2]
        mx, my, mz = planes[n, 4], planes[n, 5], planes[n, 6]
        nx = T[0, 0] * mx + T[1, 0] * my + T[2, 0] * mz
        ny = T[0, 1] * mx + T[1, 1] * my + T[2, 1] * mz
        nz = T[0, 2] * mx + T[1, 2] * my + T[2, 2] * mz
        along_ray = nx * px + ny * py + nz * pz
        dx = T[0, 0] * px + T[0, 1] * py + T[0, 2] * pz + T[0, 3] - planes[n, 0]
        dy = T[1, 0] * px + T[1, 1] * py + T[1, 2] * pz + T[1, 3] - planes[n, 1]
        dz = T[2, 0] * px + T[2, 1] * py + T[2, 2] * pz + T[2, 3] - planes[n, 2]
        residual = mx * dx + my * dy + mz * dz
        beside = max(dx * dx + dy * dy + dz * dz - residual**2, 0.0)
        variance = noise.least + planes[n, VARIANCE]
        kernel = _KERNEL**2 * min(variance, noise.most) + width**2
        geman_mcclure = (residual**2 < _CUT_OFF**2 * noise.most) / (1 + residual**2 / kernel) ** 2
        head_on = min(1.0, along_ray**2 / (_HEAD_ON**2 * (px * px + py * py + pz * pz) + 1e-12))
        # While the pose is off by `width`, a thin plane says no more than a rough one. Otherwise
        # the flat back of a lorry that keeps pace would outweigh a street of trees.
        rows[_WEIGHT, n] = geman_mcclure / (variance * (1 + noise.growth * beside) + width**2)
        rows[_RESIDUAL, n] = residual
        rows[_QUALITY, n] = head_on * geman_mcclure * math.sqrt(min(1.0, noise.typical / variance))
        rows[3, n], rows[4, n], rows[5, n] = nx, ny, nz
        rows[6, n], rows[7, n], rows[8, n] = py * nz - pz * ny, pz * nx - px * nz, px * ny - py * nx
    for axis in range(len(rows) - _JACOBIAN - 6):
        by_pose, by_twist = rows[_JACOBIAN + axis], rows[_JACOBIAN + 6 + axis]
        for n in range(len(times)):
            by_twist[n] = by_pose[n] * times[n]
    return _products(rows[_JACOBIAN:], rows[_WEIGHT], rows[_RESIDUAL])


@brief
def _products(rows: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
    """J^T W J and J^T W r, for J^T = `rows`."""
    H, gradient = np.empty((len(rows), len(rows))), np.empty(len(rows))
    weighted = np.empty(len(weights))
    for i in range(len(rows)):
        row, total = rows[i], 0.0
        for n in range(len(weights)):
            weighted[n] = weights[n] * row[n]
            total += weighted[n] * residuals[n]
        gradient[i] = total
        for j in range(i + 1):
            other, total = rows[j], 0.0
            for n in range(len(weights)):
                total += weighted[n] * other[n]
            H[i, j] = H[j, i] = total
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
