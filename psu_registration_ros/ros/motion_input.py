"""The subscriptions to the wheels and the IMU."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from ..errors import SettingError
from ..io.readings import ImuReading, Reading, WheelReading
from ..settings import NodeSettings
from .log import Log
from .parameters import topic_in

# Best effort hears either kind of publisher, and these messages are too small to be lost often.
_QOS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


def subscribe_to_motion(
    node: Node, settings: NodeSettings, receive: Callable[[Reading], None], log: Log
) -> None:
    def subscribe(name: str, kind: Any, decode: Callable[[Any], Reading]) -> None:
        def take(message: Any) -> None:
            try:
                reading = decode(message)
            except ValueError as error:
                log.warn(f"skipping a message on {subscription.topic_name}: {error}")
            else:
                receive(reading)

        subscription = node.create_subscription(kind, topic_in(settings, name), take, _QOS)
        if subscription.topic_name == node.resolve_topic_name(settings.odom_topic):
            raise SettingError(
                f"{name} is {subscription.topic_name}, which this node publishes;"
                " set odom_topic to another name"
            )

    if settings.wheel_topic:
        subscribe("wheel_topic", Odometry, WheelReading.of)
    if settings.imu_topic:
        subscribe("imu_topic", Imu, ImuReading.of)
