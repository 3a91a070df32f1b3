"""Values by stamp, as they come from a sensor: late, early, repeated or out of order."""

import bisect
import itertools
import math
import threading
from typing import NamedTuple

import numpy as np

from .geometry import Array, exp, inverse, log

_CAPACITY = 12_000  # Two minutes at 100 Hz, or twelve seconds at 1 kHz.
_STEP_BACK = 1.0  # Seconds. A value that is later than this shows that the clock has stepped back.


class Window(NamedTuple):
    """Values in the order of their stamps."""

    stamps: Array
    values: Array

    def at(self, stamps: Array) -> Array:
        """For values that are vectors: interpolated, and held beyond the ends."""
        return np.column_stack([np.interp(stamps, self.stamps, axis) for axis in self.values.T])

    def longest_gap(self, start: float, stop: float) -> float:
        """The longest time without a value that reaches into this interval."""
        edges = itertools.pairwise([start, *self.stamps.tolist(), stop])
        return max((b - a for a, b in edges if b > start and a < stop), default=0.0)

    def pose_at(self, stamp: float) -> Array:
        """For values that are poses. Past the last one, the motion before it goes on."""
        stamps, poses = self
        after = int(stamps.searchsorted(stamp))
        if after == 0 or len(stamps) == 1:
            return poses[0]
        before = after - 1
        if after == len(stamps):  # A baseline as long as the way to go keeps jitter from growing.
            after -= 1
            before = min(max(int(stamps.searchsorted(2 * stamps[-1] - stamp)) - 1, 0), after - 1)
        share = (stamp - stamps[before]) / (stamps[after] - stamps[before])
        return poses[before] @ exp(share * log(inverse(poses[before]) @ poses[after]))


class Series:
    """Bounded, and safe to fill from one thread while another reads it."""

    def __init__(self, capacity: int = _CAPACITY) -> None:
        self._capacity = capacity
        self._stamps: list[float] = []
        self._values: list[Array] = []
        self._lock = threading.Lock()
        self.received = 0

    @property
    def newest(self) -> float:
        with self._lock:
            return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, value: Array) -> None:
        stamps, values = self._stamps, self._values
        with self._lock:
            self.received += 1
            start = bisect.bisect_left(stamps, stamp)
            stop = start + (start < len(stamps) and stamps[start] == stamp)
            if stamps and stamp < stamps[-1] - _STEP_BACK:
                stop = len(stamps)
            stamps[start:stop], values[start:stop] = [stamp], [value]
            if len(stamps) > self._capacity:
                del stamps[: self._capacity // 10], values[: self._capacity // 10]

    def around(self, start: float, stop: float) -> Window:
        """The values between two stamps, with up to two more before and one more after."""
        with self._lock:
            first = max(bisect.bisect_right(self._stamps, start) - 2, 0)
            last = bisect.bisect_left(self._stamps, stop) + 1
            return Window(np.array(self._stamps[first:last]), np.array(self._values[first:last]))
