"""`tf2_ros` and `sensor_msgs_py`, or what the node needs of them where they are absent.

Every ROS install has both. ROS from PyPI wheels, which the tests can run on, has neither.
"""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ..geometry import Array
from ..io.frame_tree import FrameTree, Link
from ..io.pointcloud2 import Cloud
from ..scans.scan import Scan
from .messages import build

try:
    import tf2_ros
except ImportError:
    tf2_ros = None
try:
    from sensor_msgs_py import point_cloud2
except ImportError:
    point_cloud2 = None

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def tf_broadcaster(node: Node) -> Callable[[Any], None]:
    """A function that sends one TransformStamped."""
    if tf2_ros:
        return tf2_ros.TransformBroadcaster(node).sendTransform
    publisher = node.create_publisher(TFMessage, "/tf", 100)
    return lambda transform: publisher.publish(TFMessage(transforms=[transform]))


class Transforms:
    """The transforms on /tf and /tf_static that `wanted` lets through."""

    def __init__(self, node: Node, wanted: Callable[[Any], bool]) -> None:
        self.tree = FrameTree()
        self._wanted = wanted
        self._buffer = tf2_ros.Buffer() if tf2_ros else None
        if tf2_ros:
            self._listener = tf2_ros.TransformListener(self, node)
        else:
            node.create_subscription(TFMessage, "/tf", self._receive, 100)
            node.create_subscription(TFMessage, "/tf_static", self._receive, LATCHED)

    def lookup(self, target: str, source: str) -> Array | None:
        """The latest T_target_source, if there is one."""
        if self._buffer is None:
            return self.tree.lookup(target, source)
        try:
            return Link.of(self._buffer.lookup_transform(target, source, Time())).T_parent_child
        except tf2_ros.TransformException:
            return None

    # tf2_ros's listener calls these two, as it would a buffer's.
    def set_transform(self, transform: Any, authority: str) -> None:
        if self._note(transform) and self._buffer:
            self._buffer.set_transform(transform, authority)

    def set_transform_static(self, transform: Any, authority: str) -> None:
        if self._note(transform) and self._buffer:
            self._buffer.set_transform_static(transform, authority)

    def _receive(self, message: Any) -> None:
        for transform in message.transforms:
            self._note(transform)

    def _note(self, transform: Any) -> bool:
        try:
            if wanted := self._wanted(transform):
                self.tree.add(Link.of(transform))
        except ValueError:  # No rigid transform: tf2 would ignore it as well.
            return False
        return wanted


def xyz_cloud(header: Any, points: Array) -> Any:
    points = points.astype("f4")
    if point_cloud2:
        return point_cloud2.create_cloud_xyz32(header, points)
    message = build.cloud(Cloud(Scan(points, 0.0), ""))
    message.header = header
    return message
