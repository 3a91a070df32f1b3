"""The paper's seven accuracy metrics for one registration (its section 4)."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, separation, transform


class PairMetrics(NamedTuple):
    rotation_error_deg: float
    translation_error_m: float
    rmse_m: float
    mese_m: float
    """The median distance between truly and estimatedly moved points, as the paper defines it."""
    precision: float
    recall: float
    f1: float


def pair_metrics(
    estimate: Array, truth: Array, cloud: Array, matches: Array, T_r: float
) -> PairMetrics:
    """`cloud` is the source, and `matches` is (N, 2, 3). An inlier lies within `T_r`."""
    metres, radians = separation(estimate, truth)
    distances = np.linalg.norm(transform(estimate, cloud) - transform(truth, cloud), axis=1)
    distances = distances[np.isfinite(distances)]
    claimed, true = (
        np.linalg.norm(transform(T, matches[:, 0]) - matches[:, 1], axis=1) < T_r
        for T in (estimate, truth)
    )
    hits, claims, truths = (int(np.count_nonzero(mask)) for mask in (claimed & true, claimed, true))
    return PairMetrics(
        math.degrees(radians),
        metres,
        float(np.sqrt(np.mean(distances**2))),
        float(np.median(distances)),
        hits / max(claims, 1),
        hits / max(truths, 1),
        2 * hits / max(claims + truths, 1),
    )
