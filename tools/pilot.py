"""A person beside the simulated robot, who steers it, carries it, and sees where it truly is."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import UInt32

from psu_registration_ros.geometry import Array, from_xyz_rpy
from psu_registration_ros.io.frame_tree import matrix_of
from psu_registration_ros.ros.common.compat import LATCHED
from psu_registration_ros.ros.common.messages import build

from .driving import Waypoints

Spin = Callable[[Callable[[], object], float], bool]


def pose_of(place: Any) -> Array:
    """From x, y and yaw."""
    return from_xyz_rpy([place[0], place[1], 0, 0, 0, place[2]])


class Pilot:
    def __init__(self, node: Any, spin_until: Spin) -> None:
        self._node, self._spin_until = node, spin_until
        self.truths: list[Any] = []
        self.collisions = 0
        self._carry = node.create_publisher(PoseStamped, "simulator_node/carry_to", 1)
        node.create_subscription(Odometry, "ground_truth", self.truths.append, 100)
        node.create_subscription(UInt32, "simulator_node/collisions", self._count, LATCHED)

    @property
    def pose(self) -> Array:
        """The true one, in the office."""
        if not self._spin_until(lambda: self.truths, 120):
            raise RuntimeError("the simulated robot does not answer")
        pose = self.truths[-1].pose.pose
        return matrix_of(pose.position, pose.orientation)

    def carry_to(self, place: Any) -> None:
        if not self._spin_until(self._carry.get_subscription_count, 60):
            raise RuntimeError("the simulated robot does not answer")
        self._carry.publish(PoseStamped(pose=build.pose(pose_of(place))))

    def drive(
        self,
        corners: Array,
        seconds: float,
        believed: Callable[[], Array] | None = None,
        speed: float = 0.8,
    ) -> bool:
        """By the true pose, or by a `believed` one. Returns whether it arrived in time."""
        kind = self._command_type()
        commands, way = self._node.create_publisher(kind, "cmd_vel", 1), Waypoints(corners, speed)
        seen = 0

        def steer() -> bool:
            nonlocal seen
            if len(self.truths) > seen:
                seen, twist = len(self.truths), Twist()
                twist.linear.x, twist.angular.z = way.command(believed() if believed else self.pose)
                commands.publish(twist if kind is Twist else TwistStamped(twist=twist))
            return not way.left

        arrived = self._spin_until(steer, seconds)
        self._spin_until(lambda: False, 1.0)
        self._node.destroy_publisher(commands)
        return arrived

    def _command_type(self) -> Any:
        """The launch files choose it by the distribution."""
        topic = self._node.resolve_topic_name("cmd_vel")
        if not self._spin_until(lambda: self._node.count_subscribers(topic), 60):
            raise RuntimeError("the simulated robot does not answer")
        taken = self._node.get_subscriptions_info_by_topic(topic)[0].topic_type
        return TwistStamped if taken.endswith("Stamped") else Twist

    def _count(self, message: Any) -> None:
        self.collisions = message.data
