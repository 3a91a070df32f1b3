"""Principal component analysis of a neighbourhood, in closed form."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .jit import Array, inlined, kernel

_RING_RATIO = 0.08  # Points form a line if their second variance is under this share of the first.
_EDGE_ON = 0.04  # The cosine between a normal and the ray, below which the plane holds the ray.
# cos(a / 3) by cos(a / 2), to within 1e-13, from the highest power down.
_THIRD = tuple(
    Chebyshev.interpolate(lambda half: np.cos(np.arccos(half) * 2 / 3), 14, (0, 1))
    .convert(kind=Polynomial)
    .coef[::-1]
    .tolist()
)


@inlined
def _cosine_of_third(cosine: float) -> float:
    """cos(acos(cosine) / 3), in a third of the time."""
    half, total = math.sqrt(min(max((1 + cosine) / 2, 0.0), 1.0)), 0.0
    for coefficient in _THIRD:
        total = total * half + coefficient
    return total


@inlined
def eigenvalues(
    xx: float, xy: float, xz: float, yy: float, yz: float, zz: float
) -> tuple[float, float, float]:
    """Of a symmetric 3x3 matrix, smallest first, by the trigonometric solution of its cubic."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    if spread <= 1e-9 * abs(mean):
        return mean, mean, mean
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    cosine = _cosine_of_third(determinant / (2 * spread**3))
    large = mean + 2 * spread * cosine
    small = mean - spread * (cosine + math.sqrt(3 * max(1 - cosine * cosine, 0.0)))
    return small, 3 * mean - large - small, large


@kernel
def is_surface(middle: float, large: float, facing: float) -> bool:
    """Whether a fitted plane is real, given the cosine between its normal and the sensor's ray.

    The returns of one beam form a line, or with noise or round a corner a plane that holds the
    rays. Such shapes travel with the sensor, and would vote for no motion.
    """
    return middle > _RING_RATIO * large and abs(facing) > _EDGE_ON


@kernel
def fit_plane(
    points: Array, members: Array, count: int
) -> tuple[float, float, float, float, float, float]:
    """The unit normal of `points[members[:count]]`, then their variances, smallest first.

    The normal is zero where the points do not define one.
    """
    if count < 3:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    first = members[0]
    sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
    for m in range(count):
        x = points[members[m], 0] - points[first, 0]
        y = points[members[m], 1] - points[first, 1]
        z = points[members[m], 2] - points[first, 2]
        sx, sy, sz = sx + x, sy + y, sz + z
        xx, xy, xz = xx + x * x, xy + x * y, xz + x * z
        yy, yz, zz = yy + y * y, yz + y * z, zz + z * z
    sx, sy, sz = sx / count, sy / count, sz / count
    xx, xy, xz = xx / count - sx * sx, xy / count - sx * sy, xz / count - sx * sz
    yy, yz, zz = yy / count - sy * sy, yz / count - sy * sz, zz / count - sz * sz

    small, middle, large = eigenvalues(xx, xy, xz, yy, yz, zz)
    if small == large:
        return 0.0, 0.0, 0.0, small, middle, large

    # The normal is perpendicular to the rows of (covariance - small * I): use the best two.
    a, b, c = xx - small, yy - small, zz - small
    nx = ny = nz = best = 0.0
    for u, v, w in (
        (xy * yz - xz * b, xz * xy - a * yz, a * b - xy * xy),
        (xy * c - xz * yz, xz * xz - a * c, a * yz - xy * xz),
        (b * c - yz * yz, yz * xz - xy * c, xy * yz - b * xz),
    ):
        squared = u * u + v * v + w * w
        if squared > best:
            nx, ny, nz, best = u, v, w, squared
    scale = 1 / math.sqrt(best) if best > (1e-7 * large * large) ** 2 else 0.0
    return nx * scale, ny * scale, nz * scale, max(small, 0.0), middle, large


@kernel
def eigenvectors(M: Array) -> Array:
    """Of a symmetric 3x3 matrix, as rows, by rising eigenvalue. Jacobi's method bears ties."""
    A, V = M.copy(), np.eye(3)
    for turn in range(18):
        p, q = turn % 3, (turn + 1) % 3
        angle = math.atan2(2 * A[p, q], A[q, q] - A[p, p]) / 2  # It puts the lesser value at p.
        angle += math.pi / 2 * (p > q) * (-1 if angle > 0 else 1)
        c, s = math.cos(angle), math.sin(angle)
        for k in range(3):
            A[p, k], A[q, k] = c * A[p, k] - s * A[q, k], s * A[p, k] + c * A[q, k]
            V[p, k], V[q, k] = c * V[p, k] - s * V[q, k], s * V[p, k] + c * V[q, k]
        for k in range(3):
            A[k, p], A[k, q] = c * A[k, p] - s * A[k, q], s * A[k, p] + c * A[k, q]
    return V
