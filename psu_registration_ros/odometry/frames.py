"""From the sensor in its map to the robot's base in the odom frame."""

import math

import numpy as np

from ..geometry import Array, adjoint, from_xyz_rpy, inverse

_PLANAR_AXES = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])


class Frames:
    """The base is at `T_odom_base` when the sensor is at `T_map_sensor`, and moves with it."""

    def __init__(
        self, T_odom_base: Array, T_map_sensor: Array, T_base_sensor: Array, planar: bool
    ) -> None:
        self._T_odom_anchor, self._planar = T_odom_base, planar
        self._T_anchor_map = T_base_sensor @ inverse(T_map_sensor)
        self._T_sensor_base = inverse(T_base_sensor)
        self._to_base = adjoint(T_base_sensor)

    def pose(self, T_map_sensor: Array) -> Array:
        moved = self._T_anchor_map @ T_map_sensor @ self._T_sensor_base
        if self._planar:
            moved = from_xyz_rpy([*moved[:2, 3], 0, 0, 0, math.atan2(moved[1, 0], moved[0, 0])])
        return self._T_odom_anchor @ moved

    def twist(self, sensor_twist: Array) -> Array:
        twist = self._to_base @ sensor_twist
        return twist * _PLANAR_AXES if self._planar else twist

    def body_covariance(self, sensor_covariance: Array) -> Array:
        """Of a step or a twist, in the base's own axes."""
        return _symmetric(self._to_base @ sensor_covariance @ self._to_base.T)

    def pose_covariance(self, sensor_covariance: Array, T_odom_base: Array) -> Array:
        """In the odom frame's fixed axes, as REP 103 has it."""
        turn = np.zeros((6, 6))
        turn[:3, :3] = turn[3:, 3:] = T_odom_base[:3, :3]
        return _symmetric(turn @ self.body_covariance(sensor_covariance) @ turn.T)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
