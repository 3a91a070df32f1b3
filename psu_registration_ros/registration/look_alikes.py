"""Poses that a scene with a symmetry would also fit, as rivals for one that was found."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..geometry import Array, exp, rigid, rotate, transform
from ..scans.deskew import deskew
from ..scans.sweep import reach_of
from .evidence import DescribedScan, compare
from .local_map import LocalMap

_STEPS = np.arange(-75, 76)  # In cells: each way, about the distance to the median surface.
_PROBES = 150
_SLIDES, _TURNS, _LIFTS = 4, 2, 2
_LOWEST_PEAK = 0.3  # As a share of the score at the pose that was given.

Peak = tuple[float, Array]


def slides(surfaces: LocalMap, scan: DescribedScan, pose: Array) -> list[Array]:
    """The best other places along the scene's axes: down a corridor, or in the next row."""
    twists = [np.r_[axis * surfaces.cell_size, 0, 0, 0] for axis in _axes(scan)]
    return _highest([p for twist in twists for p in _peaks(surfaces, scan, pose, twist)], _SLIDES)


def lifts(surfaces: LocalMap, scan: DescribedScan, pose: Array, up: Array) -> list[Array]:
    """The best other places straight above and below: on other floors. `up` is the scan's."""
    return _highest(_peaks(surfaces, scan, pose, np.r_[up * surfaces.cell_size, 0, 0, 0]), _LIFTS)


def turns(surfaces: LocalMap, scan: DescribedScan, pose: Array) -> list[Array]:
    """The best other headings, about the axis that most surfaces face: the ground's, outdoors."""
    radians = surfaces.cell_size / max(reach_of(scan.view.points), surfaces.cell_size)
    return _highest(_peaks(surfaces, scan, pose, np.r_[0, 0, 0, _axes(scan)[2] * radians]), _TURNS)


def _axes(scan: DescribedScan) -> Array:
    """As rows, from the direction that the fewest surfaces face to the one that most do."""
    return np.linalg.eigh(scan.normals.T * scan.weights @ scan.normals)[1].T


def _peaks(surfaces: LocalMap, scan: DescribedScan, pose: Array, twist: Array) -> list[Peak]:
    """Where the scan meets the map again, as it moves on from `pose` in steps of `twist`."""
    # Only surfaces that face along the motion can tell one place from another.
    moves = twist[:3] + np.cross(twist[3:], scan.samples)
    along = np.einsum("ij,ij->i", scan.normals, moves) ** 2
    facing = scan.weights * along / (np.einsum("ij,ij->i", moves, moves) + 1e-30)
    rows = np.argsort(-facing, kind="stable")[:_PROBES]
    steps = np.tile(_STEPS.astype(float), len(rows))  # So one look-up's cells are near the next's.
    points, normals = (side[rows].repeat(len(_STEPS), 0) for side in (scan.samples, scan.normals))
    points = transform(pose, deskew(points, steps, twist))
    normals = rotate(pose, deskew(normals, steps, np.r_[0, 0, 0, twist[3:]]))
    close = compare(surfaces, points, normals, fit_planes=False)[0]
    scores = np.einsum("ns,n->s", close.reshape(len(rows), len(_STEPS)), facing[rows])
    scores /= scores[len(_STEPS) // 2] + 1e-9
    tops = sliding_window_view(np.pad(scores, 2, constant_values=np.inf), 5).argmax(axis=1) == 2
    peaks = np.flatnonzero(tops & (scores > _LOWEST_PEAK))
    return [(scores[p], pose @ exp(_STEPS[p] * twist)) for p in peaks if abs(_STEPS[p]) > 1]


def _highest(peaks: list[Peak], count: int) -> list[Array]:
    return [pose for _, pose in sorted(peaks, key=lambda peak: -peak[0])[:count]]


def half_turns(scan: DescribedScan, pose: Array) -> list[Array]:
    """The cloud turned end for end about each of its principal axes."""
    centre = scan.view.points.mean(axis=0)
    axes = np.linalg.eigh(np.cov(scan.view.points.T))[1].T
    turns = [2 * np.outer(axis, axis) - np.eye(3) for axis in axes]
    return [pose @ rigid(R, centre - R @ centre) for R in turns]
