"""Rigid motion. `T_a_b` is a 4x4 matrix that takes points from frame b to frame a.

Six-vectors (twists, errors, covariances) are ordered as in ROS: translation, then rotation.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from .errors import InputError
from .kernels.jit import kernel

Array = NDArray[Any]
Vector = tuple[float, float, float]

_IDENTITY = np.eye(4)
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


def rigid(R: ArrayLike, t: ArrayLike) -> Array:
    T = _IDENTITY.copy()
    T[:3, :3], T[:3, 3] = R, t
    return T


def shift(t: ArrayLike) -> Array:
    T = _IDENTITY.copy()
    T[:3, 3] = t
    return T


def from_xyz_rpy(values: ArrayLike) -> Array:
    """Metres, then radians about the fixed X, Y and Z axes."""
    # In scalars, because this runs for each reading with a fast pose or a simulated robot.
    *position, roll, pitch, yaw = np.asarray(values, dtype=float).tolist()
    (a, b), (c, d), (e, f) = ((math.cos(t / 2), math.sin(t / 2)) for t in (roll, pitch, yaw))
    xyzw = (
        b * c * e - a * d * f,
        a * d * e + b * c * f,
        a * c * f - b * d * e,
        a * c * e + b * d * f,
    )
    return from_quaternion(position, xyzw)


def roll_pitch_yaw(T: Array) -> Array:
    """The angles of `from_xyz_rpy`. They give the rotation back at a pitch of 90 degrees too."""
    yaw = math.atan2(T[1, 0], T[0, 0])
    R = from_xyz_rpy([0, 0, 0, 0, 0, -yaw])[:3, :3] @ T[:3, :3]
    return np.array([math.atan2(-R[1, 2], R[1, 1]), math.atan2(-R[2, 0], R[0, 0]), yaw])


def flattened(T: Array) -> Array:
    """Its x, y and yaw alone."""
    return from_xyz_rpy([*T[:2, 3], 0, 0, 0, math.atan2(T[1, 0], T[0, 0])])


def from_quaternion(t: Iterable[float], xyzw: Iterable[float]) -> Array:
    # In scalars, because this runs for each reading of the wheels and of tf.
    (u, v, s), (x, y, z, w) = t, xyzw
    k = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w), u],
            [k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w), v],
            [k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y), s],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def quaternion(T: Array) -> Array:
    """The rotation of `T` as x, y, z, w."""
    # In scalars, because this runs twice for each fast pose, where SciPy's checks showed.
    (a, b, c), (d, e, f), (g, h, i) = T[:3, :3].tolist()
    multiples = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    longest = multiples[max(range(4), key=lambda row: multiples[row][row])]
    return np.array(longest) / math.hypot(*longest)


def inverse(T: Array) -> Array:
    # In scalars, because this runs dozens of times a scan and small arrays are slow.
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = T.tolist()
    u, v, w = a * x + d * y + g * z, b * x + e * y + h * z, c * x + f * y + i * z
    return np.array([[a, d, g, -u], [b, e, h, -v], [c, f, i, -w], [0.0, 0.0, 0.0, 1.0]])


def orthonormalised(T: Array) -> Array:
    u, _, vt = np.linalg.svd(T[:3, :3])
    return rigid(u @ vt, T[:3, 3])


@kernel
def _moved(T: Array, points: Array, with_shift: bool) -> Array:
    moved = np.empty((len(points), 3))
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T[0], T[1], T[2]
    if not with_shift:
        u = v = w = 0.0
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        moved[n, 0] = a * x + b * y + c * z + u
        moved[n, 1] = d * x + e * y + f * z + v
        moved[n, 2] = g * x + h * y + i * z + w
    return moved


def _moved_rows(T: Array, points: Array, with_shift: bool) -> Array:
    """A map's points stay in single precision until they are moved, as a copy would be large."""
    dtype = np.float32 if points.dtype == np.float32 else np.float64
    rows = np.ascontiguousarray(points, dtype)
    return _moved(
        np.array(T, float, order="C"), rows if rows.flags.behaved else rows.copy(), with_shift
    )


def rotate(T: Array, vectors: Array) -> Array:
    return _moved_rows(T, vectors, with_shift=False)


def transform(T: Array, points: Array) -> Array:
    return _moved_rows(T, points, with_shift=True)


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def separation(a: Array, b: Array) -> tuple[float, float]:
    """Metres and radians between two transforms."""
    p, q = a.ravel().tolist(), b.ravel().tolist()
    cosine = (sum([p[n] * q[n] for n in (0, 1, 2, 4, 5, 6, 8, 9, 10)]) - 1) / 2
    return math.dist(p[3:12:4], q[3:12:4]), math.acos(min(1.0, max(-1.0, cosine)))


def cross_matrix(v: Array) -> Array:
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def exp(twist: Array) -> Array:
    """Where a body gets to in one second at a constant twist in its own frame."""
    # In scalars, because this runs at every step of a fit and small arrays are slow.
    u, v, w, x, y, z = twist.tolist()
    angle = math.hypot(x, y, z)
    if angle < 1e-4:
        a, b, c = 1.0, 1 / 2, 1 / 6
    else:
        a, b = math.sin(angle) / angle, (1 - math.cos(angle)) / angle**2
        c = (1 - a) / angle**2
    tx, ty, tz = _turned((u, v, w), (x, y, z), b, c)
    return np.array(
        [
            [1 - b * (y * y + z * z), b * x * y - a * z, b * x * z + a * y, tx],
            [b * x * y + a * z, 1 - b * (x * x + z * z), b * y * z - a * x, ty],
            [b * x * z - a * y, b * y * z + a * x, 1 - b * (x * x + y * y), tz],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def log(T: Array) -> Array:
    """The inverse of `exp`."""
    (xx, xy, xz, u), (yx, yy, yz, v), (zx, zy, zz, w), _ = T.tolist()
    x, y, z, cosine = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2, (xx + yy + zz - 1) / 2
    if cosine < -0.9:  # Near a half turn the sine no longer gives the axis.
        x, y, z = Rotation.from_matrix(np.array(T[:3, :3])).as_rotvec()
    elif sine := math.hypot(x, y, z):
        scale = math.atan2(sine, cosine) / sine
        x, y, z = x * scale, y * scale, z * scale
    angle = math.hypot(x, y, z)
    c = (1 - angle / 2 / math.tan(angle / 2)) / angle**2 if angle > 1e-3 else 1 / 12
    return np.array([*_turned((u, v, w), (x, y, z), -1 / 2, c), x, y, z])


def _turned(t: Vector, w: Vector, first: float, second: float) -> Vector:
    """t + first (w x t) + second (w x (w x t))."""
    (u, v, s), (x, y, z) = t, w
    a, b, c = y * s - z * v, z * u - x * s, x * v - y * u
    return (
        u + first * a + second * (y * c - z * b),
        v + first * b + second * (z * a - x * c),
        s + first * c + second * (x * b - y * a),
    )


def adjoint(T_a_b: Array) -> Array:
    """The 6x6 matrix that takes a twist of frame b to that of frame a, lever arm included."""
    R = T_a_b[:3, :3]
    A = np.zeros((6, 6))
    A[:3, :3] = A[3:, 3:] = R
    A[:3, 3:] = cross_matrix(T_a_b[:3, 3]) @ R
    return A


def bracket(twist: Array) -> Array:
    """The 6x6 matrix by which `adjoint(exp(twist))` exceeds the identity, to first order."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = cross_matrix(twist[3:])
    matrix[:3, 3:] = cross_matrix(twist[:3])
    return matrix
