"""Values by stamp, as they come from a sensor: late, early, repeated or out of order."""

import bisect
import itertools
import math
import threading
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log

_MOST = 500_000  # Two minutes at 4 kHz. Only a clock that crawls gives more.
_BATCH = 256  # Values between two clear-outs.
OTHER_CLOCK = 2.0  # Seconds between stamps that arrive together, which no latency explains.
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

    def __init__(self, seconds: float = 120.0, fewest: int = 12_000) -> None:
        """It keeps so many `seconds` of values at any rate, and the last `fewest` at any age."""
        self._seconds, self._fewest = seconds, max(fewest, _BATCH)
        self._stamps: list[float] = []
        self._values: list[Array] = []
        self._lock = threading.Lock()
        self._oldest_arrival = math.inf  # The least stamp since the last `compare_clock`.
        self.received = 0
        self.is_ahead = False
        """Whether its clock runs ahead. Its past would pass for the present, so it gives none."""

    @property
    def newest(self) -> float:
        with self._lock:
            return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, value: Array) -> None:
        stamps, values = self._stamps, self._values
        with self._lock:
            self.received += 1
            self._oldest_arrival = min(self._oldest_arrival, stamp)
            start = bisect.bisect_left(stamps, stamp)
            stop = start + (start < len(stamps) and stamps[start] == stamp)
            if stamps and stamp < stamps[-1] - _STEP_BACK:
                stop = len(stamps)
            stamps[start:stop], values[start:stop] = [stamp], [value]
            if self.received % _BATCH == 0 and len(stamps) > self._fewest:
                # Counted from a while back, so that a wild stamp clears nothing out.
                old = bisect.bisect_left(stamps, stamps[-_BATCH] - self._seconds)
                old = min(max(old, len(stamps) - _MOST), len(stamps) - self._fewest)
                del stamps[:old], values[:old]

    def compare_clock(self, stamp: float) -> None:
        """Something of another source has just arrived with this stamp.

        This clock's lead lies between that of the oldest value since the last call and that of the
        newest. Where those disagree, as after a gap or a batch, the earlier finding stands.
        """
        with self._lock:
            oldest, self._oldest_arrival = self._oldest_arrival, math.inf
            if not self._stamps or self._stamps[-1] - stamp < OTHER_CLOCK:
                self.is_ahead = False
            elif OTHER_CLOCK < oldest - stamp < math.inf:
                self.is_ahead = True

    def around(self, start: float, stop: float) -> Window:
        """The values between two stamps, with up to two more before and one more after."""
        with self._lock:
            first = max(bisect.bisect_right(self._stamps, start) - 2, 0)
            last = 0 if self.is_ahead else bisect.bisect_left(self._stamps, stop) + 1
            return Window(np.array(self._stamps[first:last]), np.array(self._values[first:last]))
