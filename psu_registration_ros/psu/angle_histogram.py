"""AHS: the first local correspondence set, from the histogram of normal angles (section 2.1)."""

import numpy as np

from ..geometry import Array


def normal_angles(source_normals: Array, target_normals: Array) -> Array:
    """Equation 1, in radians from 0 to pi. The normals need not be of unit length."""
    a, b = (np.einsum("ij,ij->i", side, side) for side in (source_normals, target_normals))
    lengths = np.sqrt(a) * np.sqrt(b)
    cosines = np.einsum("ij,ij->i", source_normals, target_normals) / np.maximum(lengths, 1e-300)
    return np.arccos(np.clip(cosines, -1, 1))


def scott_width(angles: Array) -> float:
    """Equation 2."""
    return float(3.49 * angles.std() / np.cbrt(len(angles)))


def in_frequent_bins(angles: Array, T_f_sigmas: float) -> Array:
    """Which angles fall in a bin whose count is strictly above T_f."""
    width = scott_width(angles)
    if width < 1e-7:  # One angle, up to rounding: there is nothing to tell apart.
        return np.ones(len(angles), bool)
    bins = ((angles - angles.min()) / width).astype(np.int64)
    counts = np.bincount(bins)
    T_f = counts.mean() + T_f_sigmas * counts.std()
    return counts[bins] > T_f
