"""Normals for matches that come without them (section 2.1)."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry import Array
from ..kernels.jit import kernel
from ..kernels.planes import fit_plane

NEIGHBOURS = 20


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
    _, neighbours = cKDTree(points).query(points, k=min(NEIGHBOURS, len(points)))
    return _normals(points, neighbours.astype(np.uint32), sensor)
