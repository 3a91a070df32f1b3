"""Publishing recorded or simulated scans to a running node."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import rclpy
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage

from ..io.frame_tree import Link
from ..io.pointcloud2 import Cloud
from ..io.readings import NO_SOURCES, ImuReading, Reading, Sources, TfReading, WheelReading
from ..settings.errors import PsuError
from .common.compat import LATCHED
from .common.log import Log
from .common.messages import build
from .common.readiness import Readiness

_Self = TypeVar("_Self")

_ANSWER_TIMEOUT = 10.0
_MOST_UNANSWERED = 3
_SETTLING = 0.5  # Seconds for the other side to finish discovery, after this side has.
_APPEARING = 15.0  # Seconds for a node that was started with us to load Python and be discovered.
# Seconds for subscribers to copy small messages out of Fast DDS's shared memory. It holds 512 kB
# by default, so a larger cloud overwrites them, and they are lost or come seconds late.
_HEAD_START = 0.003


@contextlib.contextmanager
def ros_session(ros_args: Sequence[str] = ()) -> Iterator[None]:
    """ROS, with Ctrl-C left to Python."""
    rclpy.init(args=list(ros_args), signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield
    finally:
        rclpy.shutdown()


class Player:
    def __init__(
        self,
        topic: str = "points",
        odom: str = "odom",
        on_odometry: Callable[[Any], None] | None = None,
        sources: Sources = NO_SOURCES,
    ) -> None:
        self.node = rclpy.create_node("psu_replay")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        try:
            self._clouds = self.node.create_publisher(PointCloud2, topic, 10)
            self._odometry = self.node.create_subscription(Odometry, odom, self._count, 1000)
            kinds = {
                WheelReading: (Odometry, sources.wheel_topic),
                ImuReading: (Imu, sources.imu_topic),
                TfReading: (TFMessage, "/tf"),
            }
            self._others = {
                reading: self.node.create_publisher(kind, name, 1000)
                for reading, (kind, name) in kinds.items()
                if name
            }
        except rclpy.exceptions.InvalidTopicNameException as error:
            raise PsuError(" ".join(str(error).split())) from error
        self._clock = self.node.create_publisher(Clock, "/clock", 10)
        self._static = self.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._on_odometry = on_odometry
        self._answers = self._unanswered = 0
        self._stamp, self._due = -math.inf, 0.0
        self._unsent: deque[Reading] = deque()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self.node.destroy_node()

    def spin_until(self, done: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not done():
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(left, 0.02))
        return True

    def publish_static(self, links: Iterable[Link]) -> None:
        self._static.publish(build.transforms(links, build.time(0.0)))

    def wait_for_node(self, seconds: float, need_odometry: bool = True, kind: str = "") -> None:
        """Until this package's nodes are ready. The time that they spend compiling does not count.

        `kind` is the last one that must be there: "odometry", or "mapping" behind it. Without it,
        any subscriber will do if no odometry node appears.
        """
        topic, odom = self._clouds.topic_name, self._odometry.topic_name
        is_optional = not kind
        missing = self._wait_for_own({"odometry", kind or "odometry"}, seconds, is_optional)
        if not self._clouds.get_subscription_count():
            raise PsuError(f"nothing subscribed to {topic} within {seconds:g} s")
        if missing:
            problem = f"no {missing} node gets the scans on {topic}"
            if not is_optional:
                raise PsuError(f"{problem} after {seconds:g} s")
            self.node.get_logger().warning(f"{problem}; playing all the same")
        if need_odometry and not self.spin_until(lambda: self.node.count_publishers(odom), seconds):
            raise PsuError(f"nothing publishes {odom}, which lock step waits on")
        self.spin_until(lambda: False, _SETTLING)

    def _wait_for_own(self, kinds: set[str], seconds: float, is_optional: bool) -> str:
        """Returns a kind of node that did not come, if there is one."""
        topic, log = self._clouds.topic_name, Log(self.node.get_logger())
        readiness = Readiness(self.node, topic, self._odometry.topic_name)
        with contextlib.closing(readiness):
            began = time.monotonic()
            while True:
                starting, present, listening = readiness.node_states()
                missing = (kinds | present) - listening
                is_heard = self._clouds.get_subscription_count()
                if starting:
                    log.once(f"waiting for {' and '.join(starting)} to be ready")
                    began = time.monotonic()
                elif is_heard and not missing:
                    return ""
                else:
                    log.once(f"waiting for a node on {topic}")
                    patience = min(seconds, _APPEARING) if is_optional and is_heard else seconds
                    if time.monotonic() - began > patience:
                        return max(missing, default="")
                self.spin_until(lambda: False, 0.1)

    def play(
        self, cloud: Cloud, rate: float = 1.0, cancelled: Callable[[], bool] = lambda: False
    ) -> None:
        """Publish when the cloud's stamp is due. /clock keeps running through a gap.

        Its readings that lie after its stamp are spread over the wait for the next cloud.
        """
        message, stamp = build.cloud(cloud), cloud.scan.stamp
        gap = stamp - self._stamp if -math.inf < self._stamp < stamp else 0.0
        self._due = max(self._due + gap / rate, time.monotonic())
        count, beat = len(self._unsent), 0.005 if self._unsent else 0.02
        while not self.spin_until(
            lambda: cancelled() or time.monotonic() >= self._due - beat, beat
        ):
            left = max(self._due - time.monotonic(), 0) * rate
            self._tick(stamp - left)
            self._send_readings(keep=round(count * left / (gap or 1)))
        if not cancelled():
            time.sleep(max(self._due - time.monotonic(), 0))
        self._unsent.extend(reading for reading in cloud.readings if reading.stamp <= stamp)
        self._publish(message, stamp)
        self._unsent.extend(reading for reading in cloud.readings if reading.stamp > stamp)

    def step(self, cloud: Cloud, cancelled: Callable[[], bool] = lambda: False) -> bool:
        """Publish, and wait for the odometry. Returns whether it came."""
        before, late = self._answers, cloud.scan.stamp <= self._stamp  # The node drops those.
        self._unsent.extend(cloud.readings)
        self._publish(build.cloud(cloud), cloud.scan.stamp)
        self.spin_until(
            lambda: self._answers > before or cancelled(), 0.5 if late else _ANSWER_TIMEOUT
        )
        answered = self._answers > before
        self._unanswered = 0 if answered else self._unanswered + (not late)
        if self._unanswered >= _MOST_UNANSWERED:
            raise PsuError(
                f"no answer on {self._odometry.topic_name} to {_MOST_UNANSWERED} scans in a row;"
                " see the node's log"
            )
        return answered

    def finish(self) -> None:
        """Stay until the last scan has been delivered."""
        self._send_readings()
        self._clouds.wait_for_all_acked(Duration(seconds=5))

    def _send_readings(self, keep: int = 0) -> None:
        while len(self._unsent) > keep:
            reading = self._unsent.popleft()
            self._others[type(reading)].publish(build.reading(reading))

    def _tick(self, seconds: float) -> None:
        self._clock.publish(Clock(clock=build.time(seconds)))

    def _publish(self, message: Any, stamp: float) -> None:
        """The readings that are due, and then the cloud."""
        if self._unsent:
            self._send_readings()
            time.sleep(_HEAD_START)
        self._tick(stamp)
        self._clouds.publish(message)
        self._stamp = stamp

    def _count(self, message: Any) -> None:
        self._answers += 1
        if self._on_odometry:
            self._on_odometry(message)
