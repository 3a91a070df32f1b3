"""The cloud subscription, which follows its publisher's reliability and notices silence."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from .log import Log

TOPIC = "points"


class CloudSubscription:
    """Best effort loses large scans, yet a reliable subscriber cannot hear a best-effort driver."""

    def __init__(
        self, node: Node, receive: Callable[[Any], None], reliability: str, log: Log
    ) -> None:
        self._node, self._receive, self._choice, self._log = node, receive, reliability, log
        self._heard = time.monotonic()
        self.reliable = reliability != "best_effort"
        self.topic = node.resolve_topic_name(TOPIC)
        if reliability == "auto":
            self.reliable = not self._has_best_effort_publisher()
        self._subscription = self._subscribe()

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._heard

    def follow_publisher(self) -> None:
        """Call this often. With no publisher it waits reliably, so as to miss no first scan."""
        if self._choice == "auto" and self.reliable == self._has_best_effort_publisher():
            self.reliable = not self.reliable
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe()
            self._log.info(
                f"now listening to {self.topic} as {'reliable' if self.reliable else 'best effort'}"
            )

    def explain_silence(self) -> str:
        topics = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if "sensor_msgs/msg/PointCloud2" in types
            and self._node.count_publishers(name)
            and not name.startswith(self._node.get_fully_qualified_name() + "/")
        ]
        advice = (
            f"PointCloud2 is published on {', '.join(topics)}"
            if topics
            else "nothing publishes PointCloud2"
        )
        if self.reliable and self._has_best_effort_publisher():
            advice = "its publisher is best effort, but the parameter reliability is 'reliable'"
        elif self.topic in topics:
            advice = "it has a publisher, which is idle or whose scans are lost on the way"
        elif livox := [
            n
            for n, types in self._node.get_topic_names_and_types()
            if types[0].endswith("/CustomMsg")
        ]:
            advice += (
                f"; {livox[0]} carries Livox's CustomMsg, so set the driver's xfer_format to 0"
            )
        return f"no scan on {self.topic} for {self.silent_for:.0f} s: {advice}"

    def _has_best_effort_publisher(self) -> bool:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        return any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)

    def _subscribe(self) -> Any:
        policy = ReliabilityPolicy.RELIABLE if self.reliable else ReliabilityPolicy.BEST_EFFORT
        return self._node.create_subscription(
            PointCloud2, TOPIC, self._take, QoSProfile(depth=10, reliability=policy)
        )

    def _take(self, message: Any) -> None:
        self._heard = time.monotonic()
        self._receive(message)
