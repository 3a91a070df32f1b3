"""A run: the scans that the odometry has linked to each other, in one frame that never jumps.

Each estimate carries its run as it stands at that scan. Everything in it counts from the run's
start, so whoever misses some estimates still learns what happened meanwhile.
"""

import uuid
from dataclasses import dataclass, field

import numpy as np

from ..geometry import Array, adjoint, inverse

# Metres and radians by the square root of a metre, and a share of the angle turned. They were
# chosen on eight real drives, over 100 m.
_WALK, _TURN_SHARE = np.repeat([0.03, 8e-4], 3), 0.003


def walk(step: Array) -> Array:
    """The variances that this twist adds at least, as the scans of a stretch all err alike."""
    metres, radians = np.linalg.norm(step.reshape(2, 3), axis=1)
    return _WALK**2 * metres + np.repeat([0, _TURN_SHARE * radians], 3) ** 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    id: str = ""
    """No two runs share it, whichever process they are in."""
    scans: int = 0
    """How many it has had, which numbers them."""
    interruptions: int = 0
    """How many of those the pose was not followed to: they were lost, or found again."""
    drift: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """The summed covariances of its steps, as twists in its own frame, where they simply add."""
    T_odom_run: Array = field(default_factory=lambda: np.eye(4))
    """Where its frame lies in odom, in 3D. Gravity turns this, and `set_pose` moves it."""
    T_level_run: Array = field(default_factory=lambda: np.eye(4))
    """The same as gravity alone has changed it."""

    @property
    def T_odom_level(self) -> Array:
        """What every `set_pose` so far has done to the odom frame."""
        return self.T_odom_run @ inverse(self.T_level_run)

    def drift_since(self, earlier: "Run", pose: Array) -> Array:
        """The covariance of the way from an earlier scan, in the axes of a pose in this frame."""
        A = adjoint(inverse(pose))
        return A @ (self.drift - earlier.drift) @ A.T

    @classmethod
    def begin(cls) -> "Run":
        return cls(id=uuid.uuid4().hex)
