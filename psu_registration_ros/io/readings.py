"""What a robot sends besides its clouds: wheel odometry, an IMU, and tf links that move."""

from typing import Any, NamedTuple

from .frame_tree import Link, matrix_of
from .pointcloud2 import seconds_of


class Sources(NamedTuple):
    """Where the wheels and the IMU are to be found. Empty where they are not wanted."""

    wheel_topic: str = ""
    wheel_frame: str = ""
    imu_topic: str = ""


NO_SOURCES = Sources()


class WheelReading(NamedTuple):
    stamp: float
    link: Link

    @classmethod
    def of(cls, message: Any) -> "WheelReading":
        """From a nav_msgs/Odometry. A pose that is no rigid transform is a ValueError."""
        T = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
        frames = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        return cls(seconds_of(message.header.stamp), Link(*frames, T))


class ImuReading(NamedTuple):
    stamp: float
    frame_id: str
    angular_velocity: tuple[float, ...]
    linear_acceleration: tuple[float, ...]

    @classmethod
    def of(cls, message: Any) -> "ImuReading":
        header, w, a = message.header, message.angular_velocity, message.linear_acceleration
        frame = header.frame_id.lstrip("/")
        return cls(seconds_of(header.stamp), frame, (w.x, w.y, w.z), (a.x, a.y, a.z))


class TfReading(NamedTuple):
    stamp: float
    link: Link

    @classmethod
    def of(cls, transform: Any) -> "TfReading":
        return cls(seconds_of(transform.header.stamp), Link.of(transform))


Reading = WheelReading | ImuReading | TfReading
