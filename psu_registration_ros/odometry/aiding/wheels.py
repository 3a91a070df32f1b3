"""Wheel odometry: its steps, its scale, and when it slips or jumps."""

import bisect
import itertools
import math

import numpy as np

from ...geometry import Array, inverse
from ...series import Series, Window

_LONGEST_GAP = 0.5  # Seconds without a reading that are bridged. A robot's speed changes slowly.
# A step between two readings is a jump if it exceeds the one before by this factor, plus these
# metres or radians. The first step in view has no step before it, and may be at a car's speed.
_JUMP_FACTOR, _JUMP_SLACK, _FASTEST = 4.0, 0.3, 70.0
_STRETCH = 1.0  # Metres over which wheels and LiDAR are compared, so that slow slip shows too.
_NOISE, _NOISE_SHARE = 0.04, 0.02  # A stretch's sigma: metres, and a share of its length.
_FIRST_SCALE_SIGMA, _SCALE_WALK = 0.08, 3e-4  # The second is by the square root of a metre.
_GATE = 3.0  # sigmas


class Wheels:
    """Poses here are those of the base in the wheels' own frame."""

    def __init__(self, readings: Series) -> None:
        self._readings = readings
        self.scale = 1.0
        """What the wheels' distances are multiplied by."""
        self._scale_variance = _FIRST_SCALE_SIGMA**2
        self.fault = ""
        """Why the wheels are set aside, until they agree with the LiDAR again."""
        self._travel: Array = np.zeros(3)
        self._error: Array = np.zeros(3)
        self._last_step: tuple[object, tuple[Array | None, bool]] = None, (None, False)
        self._seen_well = True
        self._record = 0  # Stretches that agreed, less those that did not.

    @property
    def share_of_doubt(self) -> float:
        """A distance's sigma, as a share of it."""
        return math.sqrt(self._scale_variance + _NOISE_SHARE**2)

    def step(self, start: float, stop: float) -> tuple[Array | None, bool]:
        """The base's scaled motion if the readings give it, and whether they hold a jump."""
        # One scan asks for the same step up to three times.
        key, known = (start, stop, self._readings.received), self._last_step
        if known[0] != key:
            known = self._last_step = key, self._unscaled_step(start, stop)
        step, jumped = known[1]
        if step is not None:
            step = step.copy()
            step[:3, 3] *= self.scale
        return step, jumped

    def _unscaled_step(self, start: float, stop: float) -> tuple[Array | None, bool]:
        window = self._readings.around(start - (stop - start), stop)
        stamps = window.stamps.tolist()
        if len(stamps) < 2 or stamps[0] > start + 1e-6:
            return None, False
        # Readings from here on shape the step, also where it is carried on past the last one.
        since = min(start, stamps[-1] - max(stop - stamps[-1], 0) - 1e-9)
        first = max(bisect.bisect_right(stamps, since) - 1, 0)
        if max(b - a for a, b in itertools.pairwise([*stamps[first:], stop])) > _LONGEST_GAP:
            return None, False
        if _jumps(window)[first:].any():
            return None, True
        return inverse(window.pose_at(start)) @ window.pose_at(stop), False

    def compare(self, travel: Array, error: Array, seen_well: bool) -> None:
        """Take in the wheels' scaled `travel`, and by how much the LiDAR's exceeded it.

        Unless it has `seen_well`, the LiDAR can tell slip only on the axes that it fixes.
        """
        self._travel, self._error = self._travel + travel, self._error + error
        self._seen_well &= seen_well
        metres, true = math.hypot(*self._travel), math.hypot(*self._travel + self._error)
        sigma = math.hypot(_NOISE, self.share_of_doubt * metres)
        if math.hypot(*self._error[:2]) > _GATE * sigma:  # Wheels do not measure height.
            self._record = max(self._record - 1, -20)
            self.fault = (
                f"they slip or are in another frame: they gave {metres:.2f} m, and the LiDAR"
                f" {true:.2f} m to a place {math.hypot(*self._error):.2f} m from theirs"
            )
        elif metres < _STRETCH:
            return
        elif self._seen_well:
            self._record, self.fault = min(self._record + 1, 20), ""
            self._learn_scale(float(self._error @ self._travel) / metres**2, metres)
        # The LiDAR cannot check the wheels here, so their record decides. Otherwise one skid before
        # a tunnel would rule them out for all of it.
        elif self._record > 0:
            self.fault = ""
        self._travel, self._error, self._seen_well = np.zeros(3), np.zeros(3), True

    def _learn_scale(self, shortfall: float, metres: float) -> None:
        self._scale_variance += _SCALE_WALK**2 * metres
        noise = (_NOISE / metres) ** 2 + _NOISE_SHARE**2
        gain = self._scale_variance / (self._scale_variance + noise)
        self.scale *= 1 + gain * shortfall
        self._scale_variance *= 1 - gain


def _jumps(window: Window) -> Array:
    """For each step between two readings, whether the wheels' pose was set rather than driven."""
    stamps, poses = window
    seconds, squares = stamps[1:] - stamps[:-1], (poses[1:, :3] - poses[:-1, :3]) ** 2
    moves, turns = squares[:, :, 3].sum(axis=1), squares[:, :, :3].sum(axis=(1, 2)) / 2
    sizes, usual = np.sqrt(np.maximum(moves, turns)), _FASTEST * seconds
    usual[1:] = _JUMP_FACTOR * sizes[:-1] * np.maximum(seconds[1:] / seconds[:-1], 1)
    return sizes > usual + _JUMP_SLACK
