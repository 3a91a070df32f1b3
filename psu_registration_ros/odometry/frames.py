"""From the sensor in its map to the robot's base in the odom frame."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry import Array, adjoint, exp, inverse, log, shift


@dataclass(frozen=True)
class Frames:
    """The base was at the anchor when the frame was set, and moves on with the sensor."""

    T_odom_anchor: Array
    T_anchor_map: Array
    T_base_sensor: Array
    levelling: Array = field(default_factory=lambda: np.eye(4))
    """All the turns that have kept z against gravity, each about where the base was then."""

    @classmethod
    def at(cls, T_odom_base: Array, T_map_sensor: Array, T_base_sensor: Array) -> "Frames":
        return cls(T_odom_base, T_base_sensor @ inverse(T_map_sensor), T_base_sensor)

    @property
    def is_levelled(self) -> bool:
        return not np.array_equal(self.levelling, np.eye(4))

    @property
    def T_odom_map(self) -> Array:
        return self.levelling @ self.T_odom_anchor @ self.T_anchor_map

    def pose(self, T_map_sensor: Array) -> Array:
        return self.T_odom_map @ T_map_sensor @ inverse(self.T_base_sensor)

    def tilt(self, up_in_map: Array) -> Array:
        """The rotation vector that would bring this direction onto the odom frame's z."""
        x, y, z = self.T_odom_map[:3, :3] @ up_in_map
        sine = math.hypot(x, y)
        return math.atan2(sine, z) * (np.array([y, -x, 0]) / sine if sine else np.eye(3)[0])

    def levelled(self, up_in_map: Array, place: Array, most: float) -> "Frames":
        """Turned about this place in the odom frame, by at most so many radians."""
        tilt = self.tilt(up_in_map)
        tilt *= min(max(most, 0) / max(math.hypot(*tilt), 1e-12), 1)
        turn = shift(place) @ exp(np.array([0, 0, 0, *tilt])) @ shift(-place)
        return replace(self, levelling=turn @ self.levelling)

    def twist(self, sensor_twist: Array, earlier_mount: Array, seconds: float) -> Array:
        """The base's, over the `seconds` since the sensor had the earlier mount."""
        if seconds > 0 and not np.array_equal(earlier_mount, self.T_base_sensor):
            step = earlier_mount @ exp(sensor_twist * seconds) @ inverse(self.T_base_sensor)
            return log(step) / seconds
        return adjoint(self.T_base_sensor) @ sensor_twist

    def body_covariance(self, sensor_covariance: Array) -> Array:
        """Of a step or a twist, in the base's own axes."""
        to_base = adjoint(self.T_base_sensor)
        return _symmetric(to_base @ sensor_covariance @ to_base.T)

    def pose_covariance(self, sensor_covariance: Array, T_odom_base: Array) -> Array:
        """In the odom frame's fixed axes, as REP 103 has it."""
        turn = np.zeros((6, 6))
        turn[:3, :3] = turn[3:, 3:] = T_odom_base[:3, :3]
        return _symmetric(turn @ self.body_covariance(sensor_covariance) @ turn.T)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
