"""Normals for matches that come without them (section 2.1)."""

from typing import Any

import numpy as np

from ..geometry import Array
from ..kernels.jit import inlined, kernel
from ..kernels.planes import fit_plane

NEIGHBOURS = 20
_FEW = 2 * NEIGHBOURS  # So few candidates that each can be ranked against all the others.


@inlined
def _count_below(values: Array, limit: Any) -> int:
    count = 0
    for m in range(len(values)):
        count += values[m] < limit
    return count


@inlined
def _keep_below(values: Array, rows: Array, count: int, limit: Any) -> int:
    kept = np.uint64(0)
    for m in range(count):
        value = values[m]
        values[kept], rows[kept] = value, rows[m]
        kept += np.uint64(value < limit)
    return np.int64(kept)  # type: ignore[return-value]


@kernel
def _nearest(columns: Array, k: int, guess: float) -> Array:
    """Each point's k nearest, for coordinates in rows with the first one sorted.

    The points within a radius along that axis are consecutive, so their distances vectorise. A k-d
    tree takes several times as long on a few thousand points.
    """
    x = columns[0]
    nearest = np.empty((len(x), k), np.uint32)
    squared, rows = np.empty(len(x), np.float32), np.empty(len(x), np.uint32)
    for n in range(len(x)):
        px, py, pz = columns[0, n], columns[1, n], columns[2, n]
        radius, count = guess / 1.6, 0
        while count < k:
            radius *= 1.6
            first, last = np.searchsorted(x, px - radius), np.searchsorted(x, px + radius, "right")
            xs, ys, zs = columns[0, first:last], columns[1, first:last], columns[2, first:last]
            for m in range(len(xs)):
                dx, dy, dz = xs[m] - px, ys[m] - py, zs[m] - pz
                squared[m], rows[m] = dx * dx + dy * dy + dz * dz, first + m
            count = _count_below(squared[: len(xs)], np.float32(radius * radius))
        low, high = np.float32(0), np.float32(radius * radius)
        for _ in range(40):  # Only ties can keep the count up for that long.
            if count <= _FEW:
                break
            middle = np.float32((low + high) / 2)
            inside = _count_below(squared[: len(xs)], middle)
            low, high, count = (middle, high, count) if inside < k else (low, middle, inside)
        count = _keep_below(squared, rows, len(xs), high)
        count = min(count, 8 * _FEW)  # More than that are one point, repeated.
        for m in range(count):
            rank = 0
            for other in range(count):
                rank += (squared[other] < squared[m]) | (
                    (squared[other] == squared[m]) & (other < m)
                )
            if rank < k:
                nearest[n, rank] = rows[m]
    return nearest


@kernel
def _normals(points: Array, neighbours: Array, sensor: Array) -> Array:
    normals = np.empty((len(neighbours), 3))
    for n in range(len(neighbours)):
        x, y, z, _, _, _ = fit_plane(points, neighbours[n], neighbours.shape[1])
        dx, dy, dz = sensor[0] - points[n, 0], sensor[1] - points[n, 1], sensor[2] - points[n, 2]
        sign = -1.0 if x * dx + y * dy + z * dz < 0 else 1.0
        normals[n, 0], normals[n, 1], normals[n, 2] = sign * x, sign * y, sign * z
    return normals


def normals_among(points: Array, sensor: Array) -> Array:
    """PCA on each point's 20 nearest among `points`, turned toward the sensor."""
    spread = points.T.copy().std(axis=1)
    axes = np.argsort(-spread)
    order = np.argsort(points[:, axes[0]])
    ordered = points.take(order, axis=0)
    unit = spread.max() or 1.0
    columns = np.ascontiguousarray(ordered.T[axes] / unit, np.float32)
    guess = 1.5 * np.sqrt(NEIGHBOURS / len(points))
    normals = np.empty_like(points)
    normals[order] = _normals(
        ordered, _nearest(columns, min(NEIGHBOURS, len(points)), guess), sensor
    )
    return normals
