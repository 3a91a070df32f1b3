"""Which axes of a pose the geometry fixes. A bare corridor leaves one free, a field three."""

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


@brief
def _facing(points: Array, normals: Array, quality: Array, axes: Array) -> Array:
    """For each axis, the summed quality of the planes that a move along it runs into."""
    totals = np.zeros(len(axes))
    nx, ny, nz = normals[0], normals[1], normals[2]
    for a in range(len(axes)):
        tx, ty, tz = axes[a, 0], axes[a, 1], axes[a, 2]
        wx, wy, wz = axes[a, 3], axes[a, 4], axes[a, 5]
        total = 0.0
        for n in range(len(points)):
            px, py, pz = points[n, 0], points[n, 1], points[n, 2]
            ux, uy, uz = tx + wy * pz - wz * py, ty + wz * px - wx * pz, tz + wx * py - wy * px
            into = nx[n] * ux + ny[n] * uy + nz[n] * uz
            total += quality[n] * (into * into > _FACING**2 * (ux * ux + uy * uy + uz * uz))
        totals[a] = total
    return totals


def split_axes(
    H: Array, units: Array, points: Array, terms: Terms, viewpoints: int, demand: float
) -> tuple[Array, Array, Array]:
    """The fixed axes as rows, and 6x6 projections: onto the weak axes, and onto the doubtful ones.

    The eigenvalues of H cannot tell them apart, because thousands of slightly tilted normals add
    up to a constraint that is not there. So only planes that face an axis count for it. It
    needs `demand` times the usual number of them.
    """
    axes = np.ascontiguousarray(np.linalg.eigh(H * units * units[:, None])[1].T)
    least = _FEWEST_FACING * np.count_nonzero(terms.quality)
    facing = _facing(points, terms.normals, terms.quality, axes * units)
    fixed = facing > demand * least / np.sqrt(np.clip(viewpoints, 1, _MOST_VIEWPOINTS))
    sure = fixed & (facing > _SURE * least)
    weak, doubtful = ((axes[rows] * units).T @ (axes[rows] / units) for rows in (~fixed, ~sure))
    return axes[fixed] * units, weak, doubtful
