"""The paper's ablation, and ours, in its seven metrics. Every run counts, valid or not."""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from psu_registration_ros import Solution, register, solve
from psu_registration_ros.evaluation.pair_metrics import pair_metrics
from psu_registration_ros.geometry import Array
from psu_registration_ros.psu.line_vectors import LineVectors
from psu_registration_ros.psu.problem import Problem
from psu_registration_ros.psu.weighted_svd import weighted_svd

from .data import Data, Pair
from .page import Page

SEEDS = 3
_HEADS = [
    "Right",
    "Rotation (deg)",
    "Translation (m)",
    "RMSE (m)",
    "MeSE (m)",
    "P",
    "R",
    "F1",
    "Time (ms)",
]
_PAPER = {"safeguards": False, "lvlp": "ratio"}
_SOLVERS: dict[str, dict[str, Any]] = {
    "Paper, with neither part": _PAPER | {"ahs_lvlp": False, "self_update": False},
    "Paper, self-update only": _PAPER | {"ahs_lvlp": False},
    "Paper, AHS-LVLP only": _PAPER | {"self_update": False},
    "Paper, both": _PAPER,
    "Paper, both, LVLP by difference": {"safeguards": False},
    "Safeguards, LVLP by ratio": {"lvlp": "ratio"},
    "Safeguards, no AHS": {"ahs_lvlp": False},
    "Safeguards, no self-update": {"self_update": False},
    "Safeguards, both (default)": {},
}


def _solve(pair: Pair, seed: int, settings: dict[str, Any]) -> tuple[Solution, Array]:
    result = solve(pair.source, pair.target, 2 * pair.voxel_size, seed=seed, **settings)
    return result, np.stack([pair.source, pair.target], axis=1)


def _register(pair: Pair, seed: int, settings: dict[str, Any]) -> tuple[Solution, Array]:
    result = register(pair.source, pair.target, pair.voxel_size, seed, **settings)
    return result, result.matches


def _row(
    name: str,
    pairs: list[Pair],
    method: Callable[..., tuple[Solution, Array]],
    settings: dict[str, Any],
) -> list[str]:
    runs, right = [], 0
    for pair, seed in itertools.product(pairs, range(SEEDS)):
        began = time.perf_counter()
        result, matches = method(pair, seed, settings)
        took, T = time.perf_counter() - began, result.T_target_source
        right += result.valid and pair.errors(T)[0]
        runs.append((*pair_metrics(T, pair.truth, pair.source, matches, result.T_r), took))
    errors, means = np.median(runs, axis=0)[:4], np.mean(runs, axis=0)
    shares = (f"{share:.0%}" for share in means[4:7])
    return [
        name,
        f"{right} of {len(runs)}",
        *(f"{error:.3f}" for error in errors),
        *shares,
        f"{1e3 * means[7]:.0f}",
    ]


def _one_svd(problem: Problem, L_sul: LineVectors, *rest: Any) -> tuple[Array, int]:
    """In place of the local RANSAC: a least-squares fit to the whole pruned group."""
    rows, T_glo = L_sul.matches, rest[2]
    if len(rows) < 3:
        return T_glo, 0
    return weighted_svd(problem.source[rows], problem.target[rows], np.ones(len(rows))), 1


def _solver_rows(data: Data) -> Iterator[list[str]]:
    for name, settings in _SOLVERS.items():
        yield _row(name, data.matches, _solve, settings)
    with mock.patch("psu_registration_ros.psu.solver.local_ransac", _one_svd):
        yield _row("Safeguards, one SVD in place of the local RANSAC", data.matches, _solve, {})


def ablation(page: Page, data: Data) -> None:
    _solve(data.matches[0], 0, {})
    page.table(
        "Ablation on given matches: median errors, mean P, R, F1 and time",
        ["Solver", *_HEADS],
        _solver_rows(data),
    )
    rows = (
        _row("on" if on else "off", data.clouds, _register, {"refine": on}) for on in (False, True)
    )
    page.table("Ablation on whole clouds", ["Refinement", *_HEADS], rows)
