"""Algorithm 1. Comments give its line numbers."""

import functools
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Array, as_points
from ..settings import SolverSettings
from ..settings.errors import InputError
from .angle_histogram import in_frequent_bins
from .line_vectors import LengthRule, LocalSets, peak_ratios
from .local_ransac import local_ransac
from .places import support
from .problem import Problem, fault_in, pose_problem
from .result import Solution, Termination
from .safeguards import Safeguards, first_round_matches
from .self_update import self_update
from .termination import confidence_level
from .validity import doubt_about
from .weighted_svd import residuals, weighted_svd

Normals = tuple[Array, Array] | None
_DEFAULTS = SolverSettings()


def solve(
    source: ArrayLike,
    target: ArrayLike,
    T_r: float | None = None,
    R_max: int | None = None,
    seed: int | None = None,
    *,
    source_normals: ArrayLike | None = None,
    target_normals: ArrayLike | None = None,
    **settings: Any,
) -> Solution:
    """Find T_target_source from matched rows, (N, 3) each, most of which may be wrong.

    Keywords are those of `SolverSettings`. Arrays of the wrong shape raise `InputError`; matches
    that hold no answer give `valid=False` and a reason.
    """
    chosen = _DEFAULTS.replace(T_r=T_r, R_max=R_max, seed=seed, **settings)
    x, y = _rows(source, "source"), _rows(target, "target")
    if len(x) != len(y):
        raise InputError(f"source has {len(x)} rows and target {len(y)}, but rows are matches")
    normals = None
    if source_normals is not None or target_normals is not None:
        if source_normals is None or target_normals is None:
            raise InputError("give both source_normals and target_normals, or neither")
        normals = _rows(source_normals, "source_normals"), _rows(target_normals, "target_normals")
        if any(len(side) != len(x) or not np.isfinite(side).all() for side in normals):
            raise InputError("normals must be finite, with one row for each match")
    return solve_matches(x, y, normals, chosen, chosen.T_r)


def solve_matches(
    source: Array, target: Array, normals: Normals, settings: SolverSettings, T_r: float
) -> Solution:
    """`solve`, for C-ordered float64 arrays of equal shape. A `T_r` of 0 is derived."""
    if fault := fault_in(source, target):
        return Solution(reason=fault, T_r=T_r)
    compile_solver(normals is None)
    return _search(source, target, normals, settings, T_r)


def _search(
    source: Array, target: Array, normals: Normals, settings: SolverSettings, T_r: float
) -> Solution:
    C = pose_problem(source, target, settings, T_r)
    local = _first_local_sets(C, normals)  # 1, 2
    safeguards = Safeguards(C, local)
    W: Array = np.zeros(len(C.source))  # 3
    t_glo, T_glo = 0, C.centred(np.eye(4))
    Ir_glo: Array = np.zeros(len(W), bool)
    r: Array = np.full(len(W), np.nan)

    for R in range(1, settings.R_max + 1):
        L_sul, alpha, beta = safeguards.open_round(R, r)
        T_lcl, t_lcl = local_ransac(C, L_sul, alpha, beta, T_glo, t_glo)  # 5-16

        T_lcl = safeguards.refitted(T_lcl)
        r_previous, r_lcl, before = r, C.residuals(T_lcl), Ir_glo  # 17
        if R == 1 or safeguards.support(T_lcl) >= safeguards.support(T_glo):
            T_glo, r, Ir_glo = T_lcl, r_lcl, r_lcl < C.T_r
        t_glo += t_lcl
        Cl_glo = confidence_level(float(Ir_glo.mean()), t_glo)
        W += Ir_glo  # 21, which here counts the last round too

        if Cl_glo >= settings.confidence and safeguards.may_stop(Ir_glo):  # 18
            termination = Termination.CONFIDENCE
            break
        safeguards.close_round(before, Ir_glo)
        if safeguards.has_converged() and settings.R_max > R:
            termination = Termination.CONVERGED
            break
        termination = Termination.MAX_ROUNDS
        if time.monotonic() > C.deadline:
            termination = Termination.TIME_LIMIT
            break
        if settings.self_update and settings.R_max > R:  # 22
            local.update(
                self_update(local.members, r_previous[: C.pool], r[: C.pool], C.T_r, C.rng)
            )

    doubt = doubt_about(C, T_glo)  # Of the answer that the search chose for its inliers.
    W = safeguards.final_weights(W, T_glo)
    if np.count_nonzero(W) >= 3:
        T_glo = weighted_svd(C.source, C.target, W)  # 26

    T_target_source = C.uncentred(T_glo)
    return Solution(
        T_target_source=T_target_source,
        valid=not doubt,
        reason=doubt,
        inliers=np.flatnonzero(residuals(T_target_source, source, target) < C.T_r),
        termination=termination,
        rounds=R,
        iterations=t_glo,
        confidence=Cl_glo,
        T_r=C.T_r,
    )


def _first_local_sets(C: Problem, normals: Normals) -> LocalSets:
    settings = C.settings
    source, target = C.source[: C.pool], C.target[: C.pool]
    members, rule = np.ones(C.pool, bool), LengthRule()
    if settings.ahs_lvlp:
        count = first_round_matches(C)
        members[count:] = False
        members[:count] = in_frequent_bins(C.angles(normals, count), settings.T_f_sigmas)
    if settings.ahs_lvlp and settings.lvlp == "ratio":
        lowest, highest = peak_ratios(source[members], target[members])
        rule = rule._replace(lowest_ratio=lowest, highest_ratio=highest)
    elif settings.ahs_lvlp or settings.safeguards:  # Without a length test, all support all.
        rule = rule._replace(largest_difference=2 * C.tau)
    if settings.safeguards:  # A vector within the noise has no direction.
        rule = rule._replace(shortest=2 * C.tau)
    return LocalSets(source, target, members, rule)


def _rows(values: ArrayLike, name: str) -> Array:
    return np.require(as_points(values, name), np.float64, ["C", "W", "A"])


@functools.cache
def compile_solver(without_normals: bool) -> None:
    """Run every kernel once, so that compiling never counts against `max_time`."""
    points = np.random.default_rng(0).uniform(-10, 10, (40, 3))
    normals = None if without_normals else (points, points)
    _search(points, points + 1, normals, SolverSettings(lvlp="ratio", max_time=3600), 0.1)
    support(np.eye(4), points, points, 0.1)  # Only a second round calls it by itself.
