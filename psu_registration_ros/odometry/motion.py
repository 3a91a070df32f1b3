"""The constant-velocity prediction, and how far to trust it."""

from dataclasses import dataclass, field

import numpy as np

from ..geometry import Array, exp, inverse, log

# How much an unobserved twist is taken to be off, in m/s and rad/s, and how fast that grows.
_TWIST_DOUBT = np.repeat([1.0, 0.5], 3)
_ACCELERATION = np.repeat([2.0, 1.0], 3)
# RTAB-Map reads a variance of 9999 as a new map, so an unmeasured pose stays well below it.
_WIDEST = np.repeat([30.0, np.pi], 3)
_MEMORY = 0.3  # seconds
COASTING = 2.0  # Seconds for which a reported pose keeps moving without a measurement.


@dataclass(frozen=True)
class Motion:
    """The sensor's last measured pose in the map, and its twist on the way there."""

    stamp: float
    pose: Array
    twist: Array = field(default_factory=lambda: np.zeros(6))
    steady: Array = field(default_factory=lambda: np.zeros(6))
    """The twist averaged over the last moments, to carry on with where nothing is measured."""
    shaking: Array = field(default_factory=lambda: np.zeros(6))
    """The recent mean square of the acceleration."""
    known: bool = False
    """Whether the twist was measured rather than assumed."""

    def predict(self, stamp: float) -> Array:
        return self.pose @ exp(self.twist * (stamp - self.stamp))

    def carry_on(self, stamp: float) -> Array:
        """Like `predict`, but without the noise of one step, which would be kept for good."""
        return self.pose @ exp(self.steady * (stamp - self.stamp))

    def coast(self, stamp: float) -> Array:
        """The pose to report when there is no measurement."""
        return self.carry_on(min(stamp, self.stamp + COASTING))

    def twist_to(self, pose: Array, stamp: float) -> Array:
        return log(inverse(self.pose) @ pose) / (stamp - self.stamp)

    def moved_to(self, pose: Array, stamp: float) -> "Motion":
        twist, seconds = self.twist_to(pose, stamp), stamp - self.stamp
        if not self.known:
            return Motion(stamp, pose, twist, twist, known=True)
        share = min(1.0, seconds / _MEMORY)
        steady = self.steady + share * (twist - self.steady)
        shaking = self.shaking + share * (((twist - self.twist) / seconds) ** 2 - self.shaking)
        return Motion(stamp, pose, twist, steady, shaking, known=True)

    def doubt(self, seconds: float) -> Array:
        """The covariance of a pose that has been predicted for this long."""
        twist = _TWIST_DOUBT + 0.1 * np.repeat(np.linalg.norm(self.twist.reshape(2, 3), axis=1), 3)
        return np.diag(np.minimum(twist * seconds + _ACCELERATION * seconds**2 / 2, _WIDEST) ** 2)
