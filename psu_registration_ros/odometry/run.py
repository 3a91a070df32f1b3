"""A run: the scans that the odometry has linked to each other, in one frame that never jumps.

Each estimate carries its run as it stands at that scan. Everything in it counts from the run's
start, so whoever misses some estimates still learns what happened meanwhile.
"""

import uuid
from dataclasses import dataclass, field

import numpy as np

from ..geometry import Array, inverse


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    id: str = ""
    """No two runs share it, whichever process they are in."""
    scans: int = 0
    """How many it has had, which numbers them."""
    interruptions: int = 0
    """How many of those the pose was not followed to: they were lost, or found again."""
    guessed: tuple[float, float] = (0.0, 0.0)
    """The summed sigmas of its degenerate steps, in metres and radians."""
    T_odom_run: Array = field(default_factory=lambda: np.eye(4))
    """Where its frame lies in odom, in 3D. Gravity turns this, and `set_pose` moves it."""
    T_level_run: Array = field(default_factory=lambda: np.eye(4))
    """The same as gravity alone has changed it."""

    @property
    def T_odom_level(self) -> Array:
        """What every `set_pose` so far has done to the odom frame."""
        return self.T_odom_run @ inverse(self.T_level_run)

    @classmethod
    def begin(cls) -> "Run":
        return cls(id=uuid.uuid4().hex)
