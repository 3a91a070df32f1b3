"""The matches as the search works on them: checked, centred, and each given once."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..geometry import Array, shift
from ..kernels.cells import EMPTY, new_table, slot_of
from ..kernels.jit import brief
from ..kernels.threads import both, thread_count
from ..settings import SolverSettings
from .angle_histogram import normal_angles
from .normals import normals_among
from .weighted_svd import residuals, rows_within

_LARGEST_COORDINATE = 1e12


@dataclass(frozen=True)
class Problem:
    source: Array
    target: Array
    rows: Array
    """Where each match stood in the input."""
    centres: Array
    """What was taken off the source and the target, so that float32 resolves them anywhere."""
    pool: int
    """The first `pool` matches may join the local sets."""
    T_r: float
    tau: float
    settings: SolverSettings
    rng: np.random.Generator
    deadline: float

    def residuals(self, T: Array) -> Array:
        return residuals(T, self.source, self.target)

    def inliers(self, T: Array) -> Array:
        return rows_within(T, self.source, self.target, self.T_r)

    def centred(self, T_target_source: Array) -> Array:
        return shift(-self.centres[1]) @ T_target_source @ shift(self.centres[0])

    def uncentred(self, T: Array) -> Array:
        return shift(self.centres[1]) @ T @ shift(-self.centres[0])

    def angles(self, normals: tuple[Array, Array] | None, count: int) -> Array:
        """The angle between the normals of each of the first `count` matches."""
        if normals:
            return normal_angles(*(side[self.rows[:count]] for side in normals))
        sides = both(
            lambda: normals_among(self.source[:count], -self.centres[0]),
            lambda: normals_among(self.target[:count], -self.centres[1]),
            thread_count(self.settings.threads),
        )
        return normal_angles(*sides)


def fault_in(source: Array, target: Array) -> str:
    """Why these matches cannot be searched at all; empty if they can."""
    if len(source) < 3:
        return f"too few matches: {len(source)}"
    if not all(np.abs(side).max() < _LARGEST_COORDINATE for side in (source, target)):
        usable = (np.abs(np.hstack([source, target])) < _LARGEST_COORDINATE).all(axis=1)
        return (
            f"{np.count_nonzero(~usable)} matches are not finite or absurdly far away,"
            f" the first in row {np.argmin(usable)}"
        )
    if any((side[1:] == side[:-1]).all() for side in (source, target)):
        return "every match repeats the same point"
    return ""


def _derived_T_r(points: Array) -> float:
    """Twice the points' spacing, but no more than a twentieth of their spread."""
    distinct = np.unique(points, axis=0)
    spacing = np.median(cKDTree(distinct).query(distinct[:2000], k=2)[0][:, 1])
    return float(min(2 * spacing, np.sqrt(distinct.var(axis=0).sum()) / 20))


@brief
def _distinct_rows(source: Array, target: Array, table: Array) -> Array:
    """The first of each set of equal matches, going by a hash of the coordinates' bits."""
    rows, count = np.empty(len(source), np.int64), 0
    for n in range(len(source)):
        key = np.uint64(0)
        for axis in range(3):
            for word in (source[n, axis], target[n, axis]):
                key = (key ^ word ^ word >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
        positive: Any = np.int64(key >> np.uint64(1))
        slot = slot_of(table, positive)
        if table[slot, 0] == EMPTY:
            table[slot, 0], rows[count], count = positive, n, count + 1
    return rows[:count]


def pose_problem(source: Array, target: Array, settings: SolverSettings, T_r: float) -> Problem:
    rng = np.random.default_rng(settings.seed)
    rows = rng.permutation(
        _distinct_rows(source.view(np.uint64), target.view(np.uint64), new_table(len(source)))
    )
    centres = np.array([np.einsum("ij->j", side) / len(side) for side in (source, target)])
    T_r = T_r or _derived_T_r(target)
    return Problem(
        source=source.take(rows, axis=0) - centres[0],
        target=target.take(rows, axis=0) - centres[1],
        rows=rows,
        centres=centres,
        pool=min(len(rows), settings.max_matches),
        T_r=T_r,
        tau=settings.tau or T_r / 2,
        settings=settings,
        rng=rng,
        deadline=time.monotonic() + settings.max_time,
    )
