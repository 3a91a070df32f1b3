"""One pose of the odometry, as the mapping node knows it from the record and from tf."""

from dataclasses import dataclass

from ...geometry import Array, flattened, inverse
from ...io.frame_tree import Link
from ...odometry.estimate import Estimate
from ..common.record import Record


@dataclass(eq=False)
class OdometryPose:
    record: Record
    on_tf: Link | None = None
    """The base's pose on tf at the same instant, once that is known."""

    @property
    def estimate(self) -> Estimate:
        return self.record.estimate

    @property
    def stamp(self) -> float:
        return self.record.estimate.stamp

    @property
    def base(self) -> str:
        return self.record.link.child

    def shares_frames_with(self, other: "OdometryPose") -> bool:
        """Whether it is of the same run and base."""
        return (self.estimate.run.id, self.base) == (other.estimate.run.id, other.base)

    def in_map(self, T_map_run: Array) -> Array:
        """T_map_base, as it is published."""
        pose = T_map_run @ inverse(self.estimate.run.T_odom_run) @ self.estimate.pose
        return flattened(pose) if self.record.is_flat else pose

    @property
    def T_odom_fixed(self) -> Array:
        """Where the frame that tf moves the base in lies in the odometry's own."""
        assert self.on_tf
        return self.estimate.pose @ inverse(self.on_tf.T_parent_child)
