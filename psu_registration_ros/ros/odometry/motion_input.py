"""The subscriptions to the wheels and the IMU. Their fields are read straight from the bytes."""

import struct
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu

from ...io.readings import ImuReading, Reading, WheelReading
from ...settings import NodeSettings
from ...settings.errors import SettingError
from ..common.inbox import Inbox
from ..common.log import Log
from ..common.parameters import topic_in


def subscribe_to_motion(
    node: Node, inbox: Inbox, settings: NodeSettings, receive: Callable[[Reading], None], log: Log
) -> None:
    def subscribe(name: str, kind: Any, decode: Callable[[bytes], Reading]) -> None:
        def take(data: bytes) -> None:
            try:
                receive(decode(data))
            except (ValueError, struct.error) as error:
                log.warn(f"skipping a message on {topic}: {error}")

        # Best effort hears either kind of publisher, and such small messages are seldom lost.
        topic = inbox.subscribe(kind, topic_in(settings, name), take, raw=True, reliable=False)
        if topic == node.resolve_topic_name(settings.odom_topic):
            raise SettingError(
                f"{name} is {topic}, which this node publishes; set odom_topic to another name"
            )

    if settings.wheel_topic:
        subscribe("wheel_topic", Odometry, wheel_reading)
    if settings.imu_topic:
        subscribe("imu_topic", Imu, imu_reading)


def wheel_reading(data: bytes) -> WheelReading:
    """From a serialised nav_msgs/Odometry."""
    stamp, frames, values = _fields(data, 2, 49)  # The pose, its 36 covariances, and the twist.
    return WheelReading.of_fields(stamp, frames, values[:7], values[43:])


def imu_reading(data: bytes) -> ImuReading:
    """From a serialised sensor_msgs/Imu, in which each vector is followed by nine covariances."""
    stamp, (frame,), values = _fields(data, 1, 29)
    return ImuReading.of_fields(stamp, frame, values[13:17], values[25:29])


def _fields(data: bytes, frames: int, doubles: int) -> tuple[float, list[str], tuple[float, ...]]:
    """A stamp, frame names and numbers, in CDR: each aligned to its size, after a 4-byte header."""
    order = "<" if data[1] & 1 else ">"
    sec, nanosec = struct.unpack_from(f"{order}iI", data, 4)
    at, names = 12, []
    for _ in range(frames):
        at += -at % 4
        (length,) = struct.unpack_from(f"{order}I", data, at)
        names.append(data[at + 4 : at + 3 + length].decode().lstrip("/"))
        at += 4 + length
    return (
        sec + nanosec * 1e-9,
        names,
        struct.unpack_from(f"{order}{doubles}d", data, at + (4 - at) % 8),
    )
