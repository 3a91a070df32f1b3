"""The formulas behind the termination conditions (section 3.1)."""

from ..geometry import Array, separation

SAME_ROTATION = 0.01  # radians


def confidence_level(inlier_rate: float, iterations: int) -> float:
    # Inheritance doubles the count each round, past what a float holds for a large R_max.
    return 1 - (1 - inlier_rate) ** min(iterations, 10**18)


def agrees(T_lcl: Array, T_glo: Array, tau: float) -> bool:
    """Equation 5, the local early termination condition."""
    metres, radians = separation(T_lcl, T_glo)
    return radians <= SAME_ROTATION and metres <= tau
