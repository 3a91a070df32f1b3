"""The pose between scans, carried forward from the last one by the wheels and the gyro."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry import Array, adjoint, inverse, log
from .aiding.aids import Aids, Moment
from .estimate import Estimate
from .frames import Frames
from .motion import COASTING, Motion

_TWIST_OVER = 0.05  # Seconds that the twist is averaged over.


class FastPose(NamedTuple):
    """As in an `Estimate`."""

    stamp: float
    pose: Array
    covariance: Array
    twist: Array
    twist_covariance: Array


@dataclass(frozen=True)
class Carrier:
    """What is needed of the last scan. It never changes, so another thread may use it."""

    estimate: Estimate
    moment: Moment
    T_map_sensor: Array
    motion: Motion
    frames: Frames
    aids: Aids

    def at(self, stamp: float) -> FastPose | None:
        last, frames = self.moment, self.frames
        if not 0 < (seconds := stamp - last.stamp) <= COASTING:
            return None
        now, mount = last._replace(stamp=stamp), last.T_base_sensor
        steady = adjoint(inverse(mount)) @ self.estimate.twist  # Without a joint's own motion.
        whole = self.aids.between(last, now, steady)
        if not whole.by:
            return None
        lately = self.aids.between(last._replace(stamp=stamp - _TWIST_OVER), now, steady)
        pose = frames.pose(self.T_map_sensor @ whole.step)
        added = np.minimum(whole.sigmas, self.motion.step_sigmas(seconds))
        rates = np.minimum(lately.sigmas, self.motion.step_sigmas(_TWIST_OVER)) / _TWIST_OVER
        return FastPose(
            stamp,
            pose,
            self.estimate.covariance + frames.pose_covariance(np.diag(added**2), pose),
            frames.twist(log(lately.step) / _TWIST_OVER, mount, 0.0),
            frames.body_covariance(np.diag(rates**2)),
        )
