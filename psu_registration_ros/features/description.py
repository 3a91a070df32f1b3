"""A cloud as the global search sees it: voxels with normals, and keypoints with descriptors."""

from dataclasses import dataclass

import numpy as np

from ..geometry import Array
from ..kernels.jit import kernel
from .fpfh import LENGTH, fpfh, open3d_fpfh
from .neighbours import Neighbours, find_neighbours
from .normals import estimate_normals
from .voxels import cell_means, label_cells

# Both in voxels.
NORMAL_RADIUS = 2.0
FPFH_RADIUS = 4.0
_FEWEST_NEIGHBOURS = 6


@dataclass(frozen=True)
class Description:
    voxel_size: float
    points: Array
    normals: Array
    roughness: Array
    keypoints: Array
    """Rows of `points`, one for each row of `descriptors`."""
    descriptors: Array
    members: Array
    """For each voxel, the row of one of its points in the cloud."""


@kernel
def _saliency(normals: Array, neighbours: Neighbours) -> Array:
    """How far the normals around each point turn from its own; negative where there are too few."""
    spans, indices, _ = neighbours
    saliency = np.empty(len(normals))
    for n in range(len(normals)):
        x, y, z = normals[n, 0], normals[n, 1], normals[n, 2]
        aligned, count = 0.0, 0
        for other in indices[spans[n, 0] : spans[n, 1]]:
            cosine = x * normals[other, 0] + y * normals[other, 1] + z * normals[other, 2]
            aligned += cosine * cosine
            count += cosine != 0
        saliency[n] = max(1 - aligned / count, 0.0) if count >= _FEWEST_NEIGHBOURS else -1.0
    return saliency


def describe(
    cloud: Array,
    voxel_size: float,
    most_keypoints: int,
    backend: str = "numba",
    outward: bool = False,
) -> Description:
    """Describe a cloud that was seen from the origin, or with `outward` an object around it.

    Keypoints are the least flat places. Flat ones all look alike, and on the ground they would
    vote for no motion, because the beams' rings travel with the sensor.
    """
    labels, count, _ = label_cells(cloud, voxel_size)
    points, members = cell_means(cloud, labels, count), np.empty(count, np.int64)
    members[labels] = np.arange(len(cloud))
    radius = FPFH_RADIUS if most_keypoints else NORMAL_RADIUS
    neighbours = find_neighbours(points, radius * voxel_size)
    normals, roughness = estimate_normals(points, neighbours, NORMAL_RADIUS * voxel_size)
    if outward:
        normals *= -1
    if most_keypoints == 0:
        none = np.empty(0, np.int64), np.empty((0, LENGTH), np.float32)
        return Description(voxel_size, points, normals, roughness, *none, members)
    saliency = _saliency(normals, neighbours)
    keypoints = np.flatnonzero(saliency > 0.02)
    if len(keypoints) > most_keypoints:
        best = np.argpartition(-saliency[keypoints], most_keypoints)[:most_keypoints]
        keypoints = keypoints[np.sort(best)]
    if backend == "open3d":
        descriptors = open3d_fpfh(points, normals, FPFH_RADIUS * voxel_size, keypoints)
    else:
        descriptors = fpfh(points, normals, neighbours, keypoints)
    # On square roots, Euclidean distance is Hellinger's, in which a few full bins weigh less.
    return Description(
        voxel_size, points, normals, roughness, keypoints, np.sqrt(descriptors), members
    )
