"""What the solver returns."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ..geometry import Array


class Termination(str, Enum):
    """Why the search ended."""

    CONFIDENCE = "confidence"
    MAX_ROUNDS = "max_rounds"
    TIME_LIMIT = "time_limit"
    BAD_INPUT = "bad_input"
    CONVERGED = "converged"
    """A round over all the matches that could hold a better answer found none."""

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    T_target_source: Array = field(default_factory=lambda: np.eye(4))
    """The best transform found. Do not use it unless `valid`."""
    valid: bool = False
    reason: str = ""
    """Why the answer is not valid; empty when it is."""
    inliers: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """Row numbers of the matches that the transform brings within `T_r`."""
    termination: Termination = Termination.BAD_INPUT
    rounds: int = 0
    iterations: int = 0
    """The paper's global iteration number, inherited iterations included."""
    confidence: float = 0.0
    """The paper's global confidence level. It ends the search, and says nothing of validity."""
    T_r: float = 0.0
    """The inlier distance that was used."""
