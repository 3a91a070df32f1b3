"""One unbroken path from the wheels' messages, whether they fill the pose or only the twist."""

from collections import deque

import numpy as np

from ..geometry import Array, exp, inverse
from .readings import WheelReading

# Seconds for which one twist is taken to have held. The odometry bridges no longer a gap either.
_LONGEST_STEP = 0.5
_HISTORY = 2.0  # Seconds by which a reading may be late, and still go on from the pose before it.


class WheelPath:
    """The twist is integrated while the messages' pose is not valid, or has never changed."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, Array]] = deque(maxlen=10_000)
        self._first_given: Array | None = None
        self._fills_pose = self._fills_twist = False
        # From the messages' frame to the path's. None after a step that came from the twist.
        self._T_path_given: Array | None = np.eye(4)

    def add(self, reading: WheelReading) -> Array | None:
        """The child frame's pose on the path; None if the reading says nothing about it."""
        self._fills_twist |= any(reading.twist or ())
        given = self._live_pose(reading)
        if given is not None and self._T_path_given is not None:
            pose = self._T_path_given @ given
        elif (twist := self._twist(reading)) is None:
            return None
        else:
            pose = self._integrated(reading.stamp, twist)
            self._T_path_given = None if given is None else pose @ inverse(given)
        history = self._history
        # Counted from the reading before, so that a wild stamp clears nothing out.
        while len(history) > 2 and history[1][0] < min(history[-1][0], reading.stamp) - _HISTORY:
            history.popleft()
        history.append((reading.stamp, pose))
        return pose

    def _live_pose(self, reading: WheelReading) -> Array | None:
        """The message's pose, unless it only repeats the first one."""
        if not reading.has_pose:
            return None
        given = reading.link.T_parent_child
        if self._first_given is None:
            self._first_given = given
            return given
        self._fills_pose = self._fills_pose or not np.array_equal(given, self._first_given)
        return given if self._fills_pose else None

    def _twist(self, reading: WheelReading) -> Array | None:
        """A driver that has only ever filled the pose is taken at its word, and no further."""
        if self._fills_twist or not (self._fills_pose or reading.has_pose):
            return None if reading.twist is None else np.array(reading.twist)
        return np.zeros(6) if reading.has_pose else None

    def _integrated(self, stamp: float, twist: Array) -> Array:
        """From the last pose before the stamp, so that a late or a wild stamp costs no distance."""
        pose = np.eye(4)
        while self._history:
            before, pose = self._history[-1]
            if before < stamp:
                return pose @ exp(twist * min(stamp - before, _LONGEST_STEP))
            self._history.pop()
        return pose
