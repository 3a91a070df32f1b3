"""Whether the clouds are stamped on the node's clock. If not, no other node can use our tf."""

from collections import deque

from ...estimation.series import OTHER_CLOCK

_SCANS = 10  # A stall delays the scans that waited in DDS, but not so many in a row.


class StampLag:
    def __init__(self) -> None:
        self._lags: deque[float] = deque(maxlen=_SCANS)

    def add(self, stamp: float, now: float) -> None:
        self._lags.append(now - stamp)

    @property
    def warning(self) -> str:
        """Empty if there is none."""
        if len(self._lags) < _SCANS or abs(lag := min(self._lags, key=abs)) < OTHER_CLOCK:
            return ""
        return (
            f"the clouds are stamped {abs(lag):.1f} s {'behind' if lag > 0 else 'ahead of'} this"
            " node's clock, and so is tf; have the driver stamp with ROS time or synchronise it,"
            " or play a bag with --clock and set use_sim_time"
        )
