"""What two clouds say about a pose: which surfaces meet, and which were seen straight through."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..features.description import Description
from ..geometry import Array, inverse, rotate, transform
from ..kernels.jit import brief, kernel
from ..scans.deskew import deskew
from ..scans.free_space import FreeSpace
from ..scans.range_image import look_at, range_image
from ..scans.sweep import Sweep
from .association import Association
from .directions import by_direction, least, least_share
from .local_map import HITS, VARIANCE, LocalMap
from .refinement import Fit

_MOST_SAMPLES = 2500
# A surface with this ratio of thickness to width counts half, because leaves fit almost anywhere.
_ROUGH = 0.3
# In cells: how far off a surface a sample may lie, how near a ray must pass to have seen it, and
# how far before it the ray must end to hide it. Half as far past it, the ray has gone through.
_TOLERANCE, _RAY_RADIUS, _MARGIN = 0.45, 1.0, 3.0
_PARALLEL = 0.9  # The cosine between two normals of one surface, at least.
_GRAZING = 0.4  # Below this cosine to the normal, a ray can pass a surface without meeting it.
# A sample that the other sensor could not see counts this much against a pose. Otherwise a pose
# that leaves the two views almost nothing in common would score perfectly.
_UNSEEN = 0.15


class DescribedScan:
    """A cloud around its sensor, with one sample for each voxel that holds a surface.

    So every surface counts by its area, however near it is and however many returns it draws.
    """

    def __init__(self, sweep: Sweep, twist: Array, view: Description) -> None:
        """`view` describes `sweep`, deskewed by `twist`."""
        self.view, self.points = view, sweep.deskewed(twist)
        self._sweep, self.twist = sweep, twist
        self.free_space = functools.cache(functools.partial(FreeSpace.of, self.points))
        rows = np.flatnonzero(view.roughness < 1)
        if len(rows) > _MOST_SAMPLES:
            rows = rows[np.arange(_MOST_SAMPLES) * len(rows) // _MOST_SAMPLES]
        members = view.members[rows]
        self.raw_samples = sweep.take(members)
        self.samples, self.normals = self.points.take(members, 0), view.normals.take(rows, 0)
        self.weights = 1 / (1 + (view.roughness[rows] / _ROUGH) ** 2)

    @functools.cached_property
    def image(self) -> Array:
        return range_image(self.points)

    def deskewed(self, twist: Array) -> "DescribedScan":
        """By another twist. The view keeps its descriptors and its points."""
        if self.raw_samples.times is None:
            return self
        scan, turn = DescribedScan(self._sweep, twist, self.view), twist - self.twist
        turn[:3] = 0
        scan.normals = deskew(self.normals, self.raw_samples.times, turn)
        return scan

    def moved(self, pose: Array, other: Array) -> float:
        """The root mean square distance that the samples move from one pose to the other."""
        few = self.samples[::16]
        moves = transform(pose - other, few).ravel()
        return math.sqrt(moves @ moves / max(len(few), 1))


class PosedScan(NamedTuple):
    scan: DescribedScan
    pose: Array
    """In the map."""


class Agreement(NamedTuple):
    """Both figures are for the direction that is least supported.

    A plain share would not do, because ground and side walls fit anywhere along a street. What
    tells the right place is the surfaces that face along it.
    """

    overlap: float
    """The share of the surfaces that meet, among those that both clouds could have seen."""
    conflict: float
    """Surfaces that the other sensor saw straight through, for each one that supports the pose."""


class Evidence(NamedTuple):
    all_axes: Agreement
    proved_axes: Agreement
    """Without the surfaces that face along the others. A door that opens is no objection there."""


@brief
def _compare(points: Array, normals: Array, planes: Array, tolerance: float) -> Array:
    """Rows from 0 to 1: each point lies on a surface; it also faces that way; it is near one."""
    rows = np.zeros((3, len(points)))
    for n in range(len(points)):
        if planes[n, HITS] > 0:
            own = other = cosine = 0.0
            for axis in range(3):
                own += normals[n, axis] * (points[n, axis] - planes[n, axis])
                if planes[n, VARIANCE] < math.inf:
                    other += planes[n, 4 + axis] * (points[n, axis] - planes[n, axis])
                    cosine += planes[n, 4 + axis] * normals[n, axis]
            rows[0, n] = math.exp(-0.5 * (max(own * own, other * other) / tolerance**2) ** 2)
            rows[1, n] = rows[0, n] * (abs(cosine) > _PARALLEL)
            rows[2, n] = 1
    return rows


def compare(surfaces: LocalMap, points: Array, normals: Array, fit_planes: bool = True) -> Array:
    """`_compare`, for points in the map's frame."""
    association = Association.of(surfaces, len(points))
    association.update(points, np.eye(4), fit_planes)
    return _compare(points, normals, association.planes, _TOLERANCE * surfaces.cell_size)


@kernel
def _sight(image: Array, points: Array, normals: Array, T: Array, cell_size: float) -> Array:
    """How the sensor of `image` saw these surfaces, which `T` takes to its frame.

    Rows from 0 to 1: each surface faced it; was in its view; was seen straight through.
    """
    rows, margin = np.empty((3, len(points))), _MARGIN * cell_size
    moved = np.empty((len(points), 3))
    for n in range(len(points)):
        along = squared = 0.0
        for i in range(3):
            p = T[i, 0] * points[n, 0] + T[i, 1] * points[n, 1] + T[i, 2] * points[n, 2] + T[i, 3]
            turned = T[i, 0] * normals[n, 0] + T[i, 1] * normals[n, 1] + T[i, 2] * normals[n, 2]
            moved[n, i], along, squared = p, along + p * turned, squared + p * p
        rows[0, n] = min(along**2 / (_GRAZING**2 * squared + 1e-12), 1.0)
    clearances, surrounded = look_at(image, moved, _RAY_RADIUS * cell_size)
    for n in range(len(points)):
        rows[1, n] = rows[0, n] * (clearances[n] > -margin)
        rows[2, n] = rows[0, n] * (surrounded[n] & (clearances[n] > margin / 2))
    return rows


def weigh(surfaces: LocalMap, scan: DescribedScan, fit: Fit, other: PosedScan) -> Evidence:
    """Weigh `scan` on the map. `other` tells what the map's sensor could have seen."""
    size, pose, theirs = surfaces.cell_size, fit.pose, other.scan
    samples = scan.raw_samples.deskewed(fit.twist)
    # After a jerk the predicted twist is far off, and the scan's rays would pass through walls.
    if np.abs(samples - scan.samples).max(initial=0) > _RAY_RADIUS * size:
        scan = scan.deskewed(fit.twist)
    normals = scan.normals
    close, parallel, near = compare(surfaces, transform(pose, samples), rotate(pose, normals))
    T = inverse(other.pose) @ pose
    facing, visible, pierced = _sight(theirs.image, samples, normals, T, size)
    their_pierced = _sight(scan.image, theirs.samples, theirs.normals, inverse(T), size)[2]
    their_pierced *= theirs.weights

    met, absent = by_direction(normals, scan.weights * close), scan.weights * (1 - close)
    in_view = np.maximum(visible, near)  # Where the map has cells, it has been looked at.
    unmet = by_direction(normals, absent * np.maximum(in_view, _UNSEEN))
    unmet += T[:3, :3].T @ by_direction(theirs.normals, their_pierced) @ T[:3, :3]
    support = by_direction(normals, scan.weights * parallel * facing)
    # One sample more on each side makes a pose with next to no support doubtful.
    against = float(np.sum(absent * pierced) + their_pierced.sum() + 1)
    all_axes = proved_axes = Agreement(least_share(met, unmet), against / (2 * least(support) + 1))
    if fit.unproved_axes:
        free, proved = fit.unproved[:3, :3], np.eye(3) - fit.unproved[:3, :3]
        overlap = least_share(met, proved @ unmet @ proved.T)
        proved_axes = Agreement(
            overlap, against / (2 * least(support + support.trace() * free @ free.T) + 1)
        )
    return Evidence(all_axes, proved_axes)
