"""The stretch that is being driven, and what finishing it does to the submaps before it."""

import math
from typing import NamedTuple

from ...geometry import Array, inverse
from ...kernels.threads import both
from .assembly import Placed
from .submaps import Submap, SubmapBuilder

# Voxels of slack within which a submap lies well enough on this stretch to be cleared by it. That
# is two submaps along the way, from here or from a loop.
_TIED = 3.5


class ActiveSubmap(NamedTuple):
    """Nothing in it is changed by further mapping."""

    builder: SubmapBuilder
    keyframes: list[Array]
    """Its own, as the odometry has them."""
    earlier: list[Submap]
    poses: list[Array]
    """Of all keyframes, in the map."""
    slack: Array
    """From its middle keyframe to each one."""
    threads: int

    def finish(self, step: float = 0.0) -> list[Submap]:
        """All submaps, cleared by its views, with its own last. A `step` describes its places."""
        own, submaps = both(
            lambda: self.builder.finished(self.keyframes), self._cleared, self.threads
        )
        if step:
            linked = [each for each in submaps if self.slack[each.anchor] < math.inf]
            own = own.placed_among(linked, self.poses, step)
        return [*submaps, own]

    def _cleared(self) -> list[Submap]:
        builder, middle = self.builder, self.builder.middle_of(self.keyframes)
        T_odom_map = self.keyframes[middle - builder.first_node] @ inverse(self.poses[middle])
        return [
            each.cleared_by(builder.views, T_odom_map @ each.frame(self.poses))
            if self.slack[each.anchor] < _TIED * builder.voxel_size
            else each
            for each in self.earlier
        ]

    def placed(self) -> list[Placed]:
        """The whole map, as if it ended here."""
        return [Placed(each, each.frame(self.poses)) for each in self.finish()]
