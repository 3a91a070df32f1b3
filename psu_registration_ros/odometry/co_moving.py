"""Surfaces that travel with the sensor: lorries alongside, a trailer, the person who carries it.

They are near, flat and densely seen, so they would outweigh the world and vote for no motion. They
show by keeping their range while distant surfaces that face the same way do not. That needs no
pose to be right, and spares a corridor's walls.
"""

import numpy as np

from ..features.voxels import label_cells
from ..geometry import Array, lengths, quantile
from ..registration.evidence import DescribedScan
from ..scans.range_image import look_at
from ..scans.scale import CELLS_PER_VOXEL

# The share of the near surfaces that keeps its range among co-moving ones. Real streets and rows of
# trees stay below it. Of the distant surfaces, twice that share keeps it only if they stand still.
_NOTABLE = 0.35
_STILL, _STRAY = 1 / 6, 3  # Cells by which a kept range may change; voxels that tell nothing.


def without_co_moving(scan: DescribedScan, earlier_image: Array) -> Array | None:
    """The rows of the scan's points to keep; None if nothing travels along.

    One co-moving point in ten stays, in case it is the distant surfaces that move.
    """
    view, points = scan.view, scan.points.take(scan.view.members, 0)
    now, before = (look_at(image, points, 0.0)[0] for image in (scan.image, earlier_image))
    ranges, cells = lengths(points), CELLS_PER_VOXEL * np.abs(now - before) / view.voxel_size
    # Only surfaces that face their rays show motion. The ground keeps its range anyway.
    shows = (np.abs(np.einsum("ij,ij->i", points, view.normals)) > ranges / 4) & (before > -np.inf)
    is_far, axes = ranges > quantile(ranges, 0.6), np.linalg.eigh(view.normals.T @ view.normals)[1]
    is_travelling = np.zeros(len(points), bool)
    for faces in shows & (np.abs(view.normals @ axes).T > 0.5):
        near, far = cells[faces & ~is_far] < _STILL, cells[faces & is_far] < 1
        if near.sum() > _NOTABLE * len(near) + _STRAY and far.sum() + _STRAY < 2 * _NOTABLE * len(
            far
        ):
            is_travelling |= faces | (view.roughness > 0.5)  # Their edges have no clear normal.
    if not is_travelling.any():
        return None
    is_travelling = (is_travelling & (cells < 2 * _STILL) & ~is_far)[
        label_cells(scan.points, view.voxel_size)[0]
    ]
    is_travelling[::10] = False
    return np.flatnonzero(~is_travelling)
