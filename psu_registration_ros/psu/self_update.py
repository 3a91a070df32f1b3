"""The probabilistic self-update of C_sul (section 3.2)."""

import numpy as np
from scipy.special import gammaincc

from ..geometry import Array


def inlier_probability(residuals: Array, sigma: Array | float) -> Array:
    """Equation 7."""
    return gammaincc(1.5, residuals**2 / (2 * sigma**2))


def self_update(
    members: Array, previous: Array, current: Array, T_r: float, rng: np.random.Generator
) -> Array:
    """The new C_sul, from each match's residuals in the previous and the current round.

    After the first round `previous` is NaN: nothing is certain yet, so the draws decide.
    """
    inlier = current < T_r
    rule_1 = inlier & ~members & (previous < T_r)
    twice_out = ~inlier & members & (previous >= T_r)
    updated = (members | rule_1) & ~twice_out

    open_cases = np.flatnonzero((inlier != members) & ~rule_1 & ~twice_out)
    sigma = T_r * (1 - rng.random(len(open_cases)))
    P = inlier_probability(current[open_cases], sigma)
    threshold = rng.integers(1, 101, len(open_cases)) / 100  # Definition 2
    rule_2 = inlier[open_cases] & (threshold < P)
    rule_3 = members[open_cases] & (threshold < 1 - P)
    updated[open_cases[rule_2]] = True
    updated[open_cases[rule_3]] = False
    return updated
