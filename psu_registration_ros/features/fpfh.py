"""Fast point feature histograms (Rusu, Blodow and Beetz, 2009), in Open3D's convention."""

import math
from typing import Any

import numpy as np

from ..geometry import Array
from ..kernels.jit import kernel
from ..settings.optional import import_open3d
from .neighbours import Neighbours

BINS = 11
LENGTH = 3 * BINS
# Cosines of the positive bin edges of an angle in (-pi, pi]: comparing with them spares an atan2.
_EDGES = tuple(np.float32(math.cos((2 * edge + 1) * math.pi / BINS)) for edge in range(5))
_ONE, _HALF_BINS, _TINY = np.float32(1), np.float32(BINS / 2), np.float32(1e-20)


@kernel
def _pair_bins(ax: Any, ay: Any, az: Any, pairs: Array, count: int, bins: Array) -> None:
    """Bin the three Darboux angles between a point with normal `a` and each of its neighbours.

    `pairs` has a row for each of the offsets' and the neighbours' normals' coordinates.
    """
    xs, ys, zs, nxs, nys, nzs = pairs[0], pairs[1], pairs[2], pairs[3], pairs[4], pairs[5]
    for m in range(count):
        scale = _ONE / np.sqrt(xs[m] * xs[m] + ys[m] * ys[m] + zs[m] * zs[m] + _TINY)
        dx, dy, dz = xs[m] * scale, ys[m] * scale, zs[m] * scale
        bx, by, bz = nxs[m], nys[m], nzs[m]
        along_a, along_b = ax * dx + ay * dy + az * dz, bx * dx + by * dy + bz * dz
        # The frame sits at the point whose normal lies closer to the line between the two.
        swap = abs(along_a) < abs(along_b)
        phi = -along_b if swap else along_a
        other = -along_a if swap else along_b
        dot = ax * bx + ay * by + az * bz
        triple = dx * (ay * bz - az * by) + dy * (az * bx - ax * bz) + dz * (ax * by - ay * bx)
        scale = _ONE / np.sqrt(max(_ONE - phi * phi, _TINY))
        alpha, sine = triple * scale, (other - phi * dot) * scale
        cosine = dot / np.sqrt(dot * dot + sine * sine + _TINY)
        steps = (
            (cosine < _EDGES[0])
            + (cosine < _EDGES[1])
            + (cosine < _EDGES[2])
            + (cosine < _EDGES[3])
            + (cosine < _EDGES[4])
        )
        theta_bin = 5 - steps if sine < 0 else 5 + steps
        alpha_bin = np.int32(min(max((alpha + _ONE) * _HALF_BINS, _TINY), np.float32(BINS - 1)))
        phi_bin = np.int32(min(max((phi + _ONE) * _HALF_BINS, _TINY), np.float32(BINS - 1)))
        bins[m] = theta_bin | (BINS + alpha_bin) << 8 | (2 * BINS + phi_bin) << 16


@kernel
def _simple_histograms(
    points: Array, normals: Array, neighbours: Neighbours, keypoints: Array
) -> Array:
    """The SPFH of each point near a keypoint; the other rows are not to be used.

    A pair's angles are the same from either end, so it is visited once.
    """
    spans, indices, _ = neighbours
    histograms = np.zeros((len(points), LENGTH), np.float32)
    has_normal, wanted = np.empty(len(points), np.bool_), np.zeros(len(points), np.bool_)
    for n in keypoints:
        for other in indices[spans[n, 0] : spans[n, 1]]:
            wanted[other] = True
    longest = 0
    for n in range(len(points)):
        has_normal[n] = normals[n, 0] != 0 or normals[n, 1] != 0 or normals[n, 2] != 0
        longest = max(longest, spans[n, 1] - spans[n, 0])
    later = np.empty(longest + 1, np.uint32)
    pairs = np.zeros((6, longest + 16), np.float32)
    bins = np.empty(longest + 16, np.uint32)
    for n in range(len(points)):
        if not (wanted[n] and has_normal[n]):
            continue
        count = 0
        for other in indices[spans[n, 0] : spans[n, 1]]:
            later[count] = other
            count += ((other > n) | ~wanted[other]) & has_normal[other]
        for m in range(count):
            for axis in range(3):
                pairs[axis, m] = points[later[m], axis] - points[n, axis]
                pairs[3 + axis, m] = normals[later[m], axis]
        ax, ay, az = np.float32(normals[n, 0]), np.float32(normals[n, 1]), np.float32(normals[n, 2])
        _pair_bins(ax, ay, az, pairs, (count + 15) // 16 * 16, bins)  # Whole SIMD vectors only.
        for m in range(count):
            for byte in range(3):
                index = (bins[m] >> 8 * byte) & 255
                histograms[n, index] += _ONE
                histograms[later[m], index] += _ONE
    for n in range(len(points)):
        if wanted[n]:
            scale = np.float32(100 / max(histograms[n, :BINS].sum(), 1))
            for index in range(LENGTH):
                histograms[n, index] *= scale
    return histograms


@kernel
def _blend(histograms: Array, neighbours: Neighbours, keypoints: Array) -> Array:
    """Add the neighbours' SPFH to each keypoint's own, weighted by inverse squared distance."""
    spans, indices, squared_distances = neighbours
    descriptors = np.empty((len(keypoints), LENGTH), np.float32)
    length = histograms.shape[1]  # A loop of constant length is unrolled, and not vectorised.
    total = np.empty(length, np.float32)
    for row in range(len(keypoints)):
        n = keypoints[row]
        total[:] = 0
        for m in range(spans[n, 0], spans[n, 1]):
            if squared_distances[m] > 0:
                weight, other = _ONE / squared_distances[m], indices[m]
                for index in range(length):
                    total[index] += weight * histograms[other, index]
        scale = np.float32(100) / max(total[:BINS].sum(), _TINY)
        for index in range(LENGTH):
            descriptors[row, index] = histograms[n, index] + scale * total[index]
    return descriptors


def fpfh(points: Array, normals: Array, neighbours: Neighbours, keypoints: Array) -> Array:
    """The descriptors of `points[keypoints]`, (K, 33). Points without a normal take no part."""
    histograms = _simple_histograms(points, normals, neighbours, keypoints)
    return _blend(histograms, neighbours, keypoints)


def open3d_fpfh(points: Array, normals: Array, radius: float, keypoints: Array) -> Array:
    """The same descriptors, computed by Open3D."""
    if len(keypoints) == 0:
        return np.empty((0, LENGTH), np.float32)
    o3d = import_open3d()
    usable = normals.any(axis=1)
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points[usable]))
    cloud.normals = o3d.utility.Vector3dVector(normals[usable])
    search = o3d.geometry.KDTreeSearchParamRadius(radius)
    descriptors = o3d.pipelines.registration.compute_fpfh_feature(cloud, search).data.T
    return np.ascontiguousarray(descriptors[np.cumsum(usable)[keypoints] - 1], np.float32)
