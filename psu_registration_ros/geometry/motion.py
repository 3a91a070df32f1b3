"""Rigid motion. `T_a_b` is a 4x4 matrix that takes points from frame b to frame a.

Six-vectors (twists, errors, covariances) are ordered as in ROS: translation, then rotation.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..kernels.jit import Array, kernel

Vector = tuple[float, float, float]

_IDENTITY = np.eye(4)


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
