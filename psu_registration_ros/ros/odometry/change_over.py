"""From tracking the sensor's own frame to tracking the base, when the mount comes late."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry import Array, adjoint, inverse, log
from ...odometry.estimate import Estimate


class ChangeOver(NamedTuple):
    """What it takes to go on in the odom frame that a timely mount would have given."""

    T_odom_base: Array
    """Where the base was to start from."""
    T_odom_sensor: Array
    """The pose that was given out at that time."""
    stamp: float
    last_pose: Array
    """The sensor's last measured one, at `stamp`."""

    def restate(self, estimate: Estimate, T_base_sensor: Array) -> Estimate:
        """For the estimates after `change_base`, up to the first one that is measured."""
        mount, sensor_pose = T_base_sensor, estimate.sensor_pose
        moved = mount @ inverse(self.T_odom_sensor) @ sensor_pose @ inverse(mount)
        twist, seconds = np.zeros(6), estimate.stamp - self.stamp
        if seconds > 0:
            twist = adjoint(mount) @ log(inverse(self.last_pose) @ sensor_pose) / seconds
        of_base = replace(estimate, pose=sensor_pose @ inverse(mount), twist=twist)
        return of_base.placed_at(self.T_odom_base @ moved)
