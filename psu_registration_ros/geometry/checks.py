"""Points and poses as users give them: taken as arrays, or refused with the cause."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Array
from ..settings.errors import InputError
from .motion import orthonormalised

_MOST_FIELDS = 16  # Of a point. An array that is wider, and wider than long, has a row an axis.


def as_points(values: Any, name: str) -> Array:
    """`values` as a floating-point (N, 3) array, or an error that says what they are instead.

    Columns after x, y and z, such as KITTI's intensity, are left out. An Open3D cloud and an array
    with fields called x, y and z will do too.
    """
    try:
        points = _coordinates(values)
        if points.dtype != np.float32:
            points = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError) as error:
        kind = type(values).__name__
        raise InputError(
            f"{name} must be an (N, 3) array of numbers or an Open3D cloud, not this {kind}"
        ) from error
    if points.size == 0:
        return points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] < 3:
        raise InputError(f"{name} must have shape (N, 3), or more columns, not {points.shape}")
    if points.shape[1] > max(len(points), _MOST_FIELDS):
        raise InputError(f"{name} must have shape (N, 3), not {points.shape}; transpose it")
    return points if points.shape[1] == 3 else np.ascontiguousarray(points[:, :3])


def _coordinates(values: Any) -> Array:
    """Open3D's clouds are known by their module, since importing it takes a second."""
    if type(values).__module__.startswith("open3d") and type(values).__name__ == "PointCloud":
        if hasattr(values, "points"):
            return np.asarray(values.points)
        return np.empty((0, 3)) if values.is_empty() else values.point.positions.cpu().numpy()
    array = np.asarray(values)
    if array.dtype.names:
        return np.column_stack([array[axis].ravel() for axis in "xyz"])
    return array


def as_transform(values: ArrayLike, name: str) -> Array:
    """`values` as a 4x4 rigid transform, with rounding taken out of its rotation."""
    T = np.array(values, dtype=float)
    if T.shape != (4, 4) or not np.isfinite(T).all():
        raise InputError(f"{name} must be a finite 4x4 matrix")
    if _is_exactly_rigid(T):
        return T
    if not is_rotation(T[:3, :3]) or not np.allclose(T[3], [0, 0, 0, 1], atol=1e-6):
        raise InputError(f"{name} is not a rigid transform")
    return orthonormalised(T)


def _is_exactly_rigid(T: Array) -> bool:
    """A quick test, for poses that come at a sensor's rate."""
    (a, b, c, _), (d, e, f, _), (g, h, i, _), last = T.tolist()
    misses = a * a + b * b + c * c - 1, d * d + e * e + f * f - 1, a * d + b * e + c * f
    third = math.dist((b * f - c * e, c * d - a * f, a * e - b * d), (g, h, i))
    return last == [0, 0, 0, 1] and math.hypot(*misses, third) < 1e-12


def is_rotation(R: Array) -> Array:
    """For one matrix or a stack, allowing for values that were saved with few digits."""
    deviation = np.abs(R @ np.swapaxes(R, -1, -2) - np.eye(3)).max(axis=(-1, -2))
    return (deviation < 0.02) & (np.linalg.det(R) > 0)
