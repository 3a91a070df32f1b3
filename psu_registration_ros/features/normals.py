"""Surface normals of a cloud."""

import numpy as np

from ..geometry import Array
from ..kernels.bits import WORD, trailing_zeros, word_below
from ..kernels.jit import kernel
from ..kernels.planes import fit_plane, is_surface
from .neighbours import Neighbours


@kernel
def estimate_normals(points: Array, neighbours: Neighbours, radius: float) -> tuple[Array, Array]:
    """Unit normals turned toward the origin, and each neighbourhood's thickness over its width.

    The normal is zero where the neighbours within `radius` do not span a surface.
    """
    spans, indices, squared_distances = neighbours
    normals = np.zeros((len(points), 3))
    roughness = np.ones(len(points))
    members = np.empty(len(points), np.uint32)
    limit = np.float32(radius * radius)
    for n in range(len(points)):
        count = 0
        for first in range(spans[n, 0], spans[n, 1], WORD):
            word = word_below(squared_distances, first, limit)
            word &= ~np.uint64(0) >> np.uint64(max(first + WORD - spans[n, 1], 0))
            while word:
                members[np.uint64(count)] = indices[np.uint64(first + trailing_zeros(word))]
                count, word = count + 1, word & word - np.uint64(1)
        x, y, z, small, middle, large = fit_plane(points, members, count)
        px, py, pz = points[n, 0], points[n, 1], points[n, 2]
        facing = (x * px + y * py + z * pz) / np.sqrt(px * px + py * py + pz * pz)
        if is_surface(middle, large, facing):
            sign = -1.0 if facing > 0 else 1.0
            normals[n, 0], normals[n, 1], normals[n, 2] = sign * x, sign * y, sign * z
            roughness[n] = np.sqrt(small / middle)
    return normals, roughness
