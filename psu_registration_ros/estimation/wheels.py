"""The wheels' step between two stamps, unless their readings have a gap or a jump."""

import numpy as np

from ..geometry import Array, inverse
from .series import Series, Window

_LONGEST_GAP = 0.5  # Seconds without a reading that are bridged. A robot's speed changes slowly.
# A step between two readings is a jump if it exceeds the one before by this factor, plus these
# metres or radians. The first step in view has no step before it, and may be at a car's speed.
_JUMP_FACTOR, _JUMP_SLACK, _FASTEST = 4.0, 0.3, 70.0


def wheel_step(readings: Series, stop: float, seconds: float) -> tuple[Array | None, bool]:
    """The base's motion up to the stamp `stop` if the readings give it, and whether they jump."""
    start = stop - seconds
    window = readings.around(start - seconds, stop)
    stamps = window.stamps
    if len(stamps) < 2 or stamps[0] > start + 1e-6:
        return None, False
    # Readings from here on shape the step, also where it is carried on past the last one.
    since = min(start + 1e-6, stamps[-1] - max(stop - stamps[-1], 0) - 1e-9)
    first = max(int(stamps.searchsorted(since, "right")) - 1, 0)
    if window.longest_gap(stamps[first], max(stop, stamps[-1])) > _LONGEST_GAP:
        return None, False
    if _jumps(window)[first:].any():
        return None, True
    return inverse(window.pose_at(start)) @ window.pose_at(stop), False


def _jumps(window: Window) -> Array:
    """For each step between two readings, whether the wheels' pose was set rather than driven."""
    stamps, poses = window
    seconds, squares = stamps[1:] - stamps[:-1], (poses[1:, :3] - poses[:-1, :3]) ** 2
    moves, turns = squares[:, :, 3].sum(axis=1), squares[:, :, :3].sum(axis=(1, 2)) / 2
    sizes, usual = np.sqrt(np.maximum(moves, turns)), _FASTEST * seconds
    usual[1:] = _JUMP_FACTOR * sizes[:-1] * np.maximum(seconds[1:] / seconds[:-1], 1)
    return sizes > usual + _JUMP_SLACK
