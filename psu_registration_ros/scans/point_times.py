"""What a driver's per-point times mean."""

from typing import NamedTuple

import numpy as np

from .scan import Scan

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Detection takes a sweep to last between these many seconds. They are less than a factor of 1000
# apart, so at most one unit fits.
_SHORTEST, _LONGEST = 0.002, 0.6
_SAME_CLOCK = 1.0  # Seconds between the stamp and point times that come from one clock, at most.


class Timing(NamedTuple):
    unit: float
    """Seconds in one unit of the point times."""
    middle: float
    """The sweep's middle, in the point times' own terms."""
    delay: float
    """Seconds from the stamp to the sweep's middle."""
    duration: float
    """Seconds from the first point to the last."""


def sweep_of(scan: Scan, unit: str, origin: str) -> tuple[float, float]:
    """Roughly the stamps of the sweep's middle and end, before the scan is processed."""
    times = np.empty(0) if scan.times is None else scan.times[:: 1 + len(scan.times) // 997]
    times = times[np.isfinite(times)].astype(float)
    timing = read_timing(times.min(), times.max(), scan.stamp, unit, origin) if len(times) else ""
    if isinstance(timing, str):
        return scan.stamp, scan.stamp
    return scan.stamp + timing.delay, scan.stamp + timing.delay + timing.duration / 2


def read_timing(first: float, last: float, stamp: float, unit: str, origin: str) -> Timing | str:
    """The timing of a sweep with this range of point times, or why there is none."""
    span, middle = last - first, (first + last) / 2
    if span == 0:
        return "all point times are equal"
    fitting = [seconds for seconds in UNITS.values() if _SHORTEST <= span * seconds <= _LONGEST]
    if unit == "auto" and not fitting:
        return f"the point times span {span:g}, which is no sweep in any unit (set time_unit)"
    seconds = fitting[0] if unit == "auto" else UNITS[unit]
    if span * seconds > 10:
        return f"the point times span {span * seconds:g} s in time_unit '{unit}'"
    delays = {
        "stamp": middle * seconds,
        "absolute": middle * seconds - stamp,
        "start": span * seconds / 2,
        "end": -span * seconds / 2,
    }
    if origin == "auto":
        # Offsets lie around zero, and absolute times around the stamp. A simulator's first stamps
        # are near zero too, so times that come within half a sweep of zero are always offsets.
        around_zero = abs(middle) <= span or abs(delays["stamp"]) <= abs(delays["absolute"])
        origin = "stamp" if around_zero else "absolute"
        if abs(delays[origin]) > _SAME_CLOCK:  # The sensor's own clock: drivers stamp the start.
            origin = "start"
    return Timing(seconds, middle, delays[origin], span * seconds)
