"""Evidence against a pose: surfaces that it puts where another scan saw straight through.

Two rooms of one size agree on floor, ceiling and walls. Only their furniture tells them apart,
and furniture that fails to agree could just as well have been hidden. Being seen through cannot.
"""

import math
from typing import NamedTuple

import numpy as np

from ..features.description import Description
from ..geometry import Array, inverse, transform
from ..kernels.jit import inlined, kernel
from ..scans.sweep import reach_of

_ROWS, _COLUMNS = 120, 240
_PIXEL = math.pi / _ROWS
_WIDEST = 12  # pixels
_INDOORS = 10.0  # Metres. Further out, traffic is seen through as much, and look-alikes are rare.


class Witness(NamedTuple):
    """A cloud around its sensor, thinned to `spacing`, and its description."""

    points: Array
    spacing: float
    view: Description


@inlined
def _pixel_of(x: float, y: float, z: float) -> tuple[int, int]:
    row = int((math.atan2(z, math.hypot(x, y)) + math.pi / 2) / _PIXEL)
    return min(row, _ROWS - 1), int((math.atan2(y, x) + math.pi) / _PIXEL) % _COLUMNS


@inlined
def _cover(spacing: float, distance: float) -> int:
    """Pixels from a return to halfway to the next."""
    return 1 + int(min(0.5 * spacing / (distance * _PIXEL + 1e-9), _WIDEST))


@kernel
def _range_image(points: Array, spacing: float) -> Array:
    """The nearest return around each direction, each covering the gap to its neighbours."""
    image = np.full((_ROWS, _COLUMNS), np.inf)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        distance = math.sqrt(x * x + y * y + z * z)
        row, column = _pixel_of(x, y, z)
        cover = _cover(spacing, distance)
        for i in range(max(row - cover, 0), min(row + cover + 1, _ROWS)):
            for j in range(column - cover + _COLUMNS, column + cover + 1 + _COLUMNS):
                image[i, j % _COLUMNS] = min(image[i, j % _COLUMNS], distance)
    return image


@kernel
def _clearances(image: Array, points: Array, spacing: float) -> Array:
    """How far behind each point the nearest return lies; NaN near the field of view's edge."""
    clearances = np.empty(len(points))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        distance = math.sqrt(x * x + y * y + z * z)
        row, column = _pixel_of(x, y, z)
        step = _cover(spacing, distance) + 1
        around = image[max(row - step, 0), column] + image[min(row + step, _ROWS - 1), column]
        around += image[row, column - step] + image[row, (column + step) % _COLUMNS]
        inside = around + image[row, column] < np.inf
        clearances[n] = image[row, column] - distance if inside else np.nan
    return clearances


def _seen_through(view: Description, witness: Witness, T_witness_view: Array) -> float:
    """Of the view's surfaces that the witness could see, the share that it saw through."""
    flat = view.roughness < 0.4
    points = transform(T_witness_view, view.points[flat])
    normals = np.einsum("ij,nj->ni", T_witness_view[:3, :3], view.normals[flat])
    facing = np.abs(np.einsum("ij,ij->i", normals, points)) > 0.4 * np.linalg.norm(points, axis=1)
    image = _range_image(witness.points, witness.spacing)
    clearances = _clearances(image, points[facing], witness.spacing)
    margin = view.voxel_size
    return int((clearances > margin).sum()) / max(int((clearances > -margin).sum()), 50)


def is_indoors(points: Array) -> bool:
    """For a thinned cloud around its sensor."""
    return reach_of(points) <= _INDOORS


def contradiction(source: Witness, target: Witness, T_target_source: Array) -> float:
    """The share of surfaces that each of two indoor scans sees through in the other; 0 outdoors.

    It takes both, because something that merely arrived or left contradicts only one.
    """
    if not is_indoors(source.view.points):
        return 0.0
    return min(
        _seen_through(source.view, target, T_target_source),
        _seen_through(target.view, source, inverse(T_target_source)),
    )
