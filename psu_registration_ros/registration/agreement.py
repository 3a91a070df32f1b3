"""How well a posed scan lies on the map: the judge between poses, and of whether any is right."""

import numpy as np
from scipy.linalg import eigh

from ..features.description import Description
from ..geometry import Array
from ..kernels.jit import kernel
from ..scans.deskew import deskew
from ..surfaces.association import Association
from ..surfaces.local_map import HITS, LocalMap

_MOST_POINTS = 2500
# A direction that less than this share of the surfaces faces is not held against the pose.
_LENIENCE = 0.004


@kernel
def _facing_matrices(
    points: Array, normals: Array, roughness: Array, planes: Array, T: Array, tolerance: float
) -> Array:
    """Sums of n n^T over all the surfaces, and over those that lie on the map."""
    sums = np.zeros((2, 3, 3))
    for n in range(len(points)):
        off = 0.0
        for i in range(3):
            seen = (
                T[i, 0] * points[n, 0] + T[i, 1] * points[n, 1] + T[i, 2] * points[n, 2] + T[i, 3]
            )
            normal = T[i, 0] * normals[n, 0] + T[i, 1] * normals[n, 1] + T[i, 2] * normals[n, 2]
            off += normal * (seen - planes[n, i])
        weight = 1 / (1 + (roughness[n] / 0.3) ** 2)
        on_map = (planes[n, HITS] > 0) * np.exp(-0.5 * (off / tolerance) ** 2)
        for i in range(3):
            for j in range(3):
                sums[0, i, j] += weight * normals[n, i] * normals[n, j]
                sums[1, i, j] += on_map * weight * normals[n, i] * normals[n, j]
    return sums


def agreement(
    local_map: LocalMap,
    view: Description,
    pose: Array,
    tolerance: float,
    leftover: Array | None = None,
) -> float:
    """The share of the scan's surfaces that lie on the map, in the direction where it is least.

    A plain share would not do: ground and side walls fit anywhere along a street. What tells the
    right place is the surfaces that face along it.

    `leftover` is the twist that a view which carries point times has yet to be deskewed by.
    """
    rows = np.flatnonzero(view.roughness < 1)
    if len(rows) == 0:
        return 0.0
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    points = view.points[rows]
    if leftover is not None and view.carried.size:
        points = deskew(points, view.carried[rows, 0], leftover)
    association = Association(local_map, len(rows))
    association.update(points, pose, fit_planes=False)
    every, on_map = _facing_matrices(
        points, view.normals[rows], view.roughness[rows], association.planes, pose, tolerance
    )
    lenience = _LENIENCE * np.trace(every) * np.eye(3)
    overall = np.trace(on_map) / np.trace(every)
    return float(eigh(on_map + overall * lenience, every + lenience, eigvals_only=True)[0])
