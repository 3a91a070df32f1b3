"""The localising node's pose, and the hints that it is given."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from ...geometry import Array
from ...io.frame_tree import matrix_of
from ...settings.errors import InputError
from ..common.log import Log
from ..common.messages import build


def pose_publisher(node: Node, frame: str) -> Callable[[float, Array, Array], None]:
    """A function of the stamp, T_map_base and its covariance."""
    publisher = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)

    def publish(stamp: float, pose: Array, covariance: Array) -> None:
        message = PoseWithCovarianceStamped(header=build.header(build.time(stamp), frame))
        message.pose.pose, message.pose.covariance = build.pose(pose), covariance.ravel()
        publisher.publish(message)

    return publish


def subscribe_to_hints(node: Node, frame: str, hint: Callable[[Array], None], log: Log) -> None:
    def take(message: Any) -> None:
        try:
            if (given := message.header.frame_id.lstrip("/")) not in ("", frame):
                raise InputError(f"it is in '{given}', but must be in '{frame}'")
            pose = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
        except ValueError as error:
            log.warn(f"ignoring an initial pose: {error}", 1.0)
        else:
            hint(pose)
            log.info(f"looking near {pose[:2, 3].round(2).tolist()} m")

    node.create_subscription(PoseWithCovarianceStamped, "initialpose", take, 1)
