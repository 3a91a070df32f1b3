"""The cloud subscription. It follows its publisher's topic, type and reliability."""

import importlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ...io.livox import is_livox
from ...settings import NodeSettings
from ...settings.errors import SettingError
from ..common.log import Log
from ..common.readiness import is_own_topic

TOPIC = "points"
_CLOUD = "sensor_msgs/msg/PointCloud2"
_DISCOVERY = 2.0  # Seconds for publishers to show up, before a topic counts as the only one.


class _Source(NamedTuple):
    topic: str
    kind: str
    reliable: bool


class CloudSubscription:
    """Best effort loses large scans, yet a reliable subscriber cannot hear a best-effort driver.

    `receive` gets a PointCloud2, or the bytes of a Livox CustomMsg.
    """

    def __init__(
        self, node: Node, receive: Callable[[Any], None], settings: NodeSettings, log: Log
    ) -> None:
        self._node, self._receive, self._settings, self._log = node, receive, settings, log
        self._heard = self._began = time.monotonic()
        self.topic = self._given_topic = node.resolve_topic_name(TOPIC)
        if self.topic in (publisher.topic_name for publisher in node.publishers):
            raise SettingError(f"the cloud topic is {self.topic}, which this node publishes")
        self._source = self._wanted_source()
        self._subscription = self._subscribe()

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._heard

    def follow_publisher(self) -> None:
        """Call this often. With no publisher it waits reliably, so as to miss no first scan."""
        if (source := self._wanted_source()) != self._source:
            self._node.destroy_subscription(self._subscription)
            self._source, self.topic = source, source.topic
            self._subscription = self._subscribe()
            how = "reliable" if source.reliable else "best effort"
            self._log.info(f"now listening to {self.topic} as {how}, for {source.kind}")

    def explain_silence(self) -> str:
        topics = self._cloud_topics()
        advice = (
            f"PointCloud2 is published on {', '.join(topics)}"
            if topics
            else "nothing publishes PointCloud2"
        )
        if self.topic in topics and not _message_type(kind := topics[self.topic]):
            advice = (
                f"it carries {kind}, which is not installed here;"
                " source the driver's workspace, or set its xfer_format to 0"
            )
        elif self._source.reliable and _any_best_effort(self._publishers(self.topic)):
            advice = "its publisher is best effort, but the parameter reliability is 'reliable'"
        elif self.topic in topics:
            advice = "it has a publisher, which is idle or whose scans are lost on the way"
        return f"no scan on {self.topic} for {self.silent_for:.0f} s: {advice}"

    def _wanted_source(self) -> _Source:
        topic, choice = self._wanted_topic(), self._settings.reliability
        publishers = self._publishers(topic)
        livox = [p.topic_type for p in publishers if is_livox(p.topic_type)]
        kind = livox[0] if livox and _message_type(livox[0]) else _CLOUD
        reliable = not _any_best_effort(publishers) if choice == "auto" else choice == "reliable"
        return _Source(topic, kind, reliable)

    def _wanted_topic(self) -> str:
        if not self._settings.find_topic or self._publishers(self._given_topic):
            return self._given_topic
        # A robot in a namespace must not take another robot's sensor.
        namespace = self._node.get_namespace().rstrip("/") + "/"
        topics = [name for name in self._cloud_topics() if name.startswith(namespace)]
        if self.topic in topics or time.monotonic() < self._began + _DISCOVERY:
            return self.topic
        return topics[0] if len(topics) == 1 else self.topic

    def _cloud_topics(self) -> dict[str, str]:
        """Those that may be a sensor's and have a publisher, with their types."""
        topics = dict(self._node.get_topic_names_and_types())
        # Asking for a topic's publishers would remap its name first; counting them does not.
        return {
            name: kind
            for name, kinds in topics.items()
            for kind in filter(_is_cloud, kinds)
            if not is_own_topic(name, topics) and self._node.count_publishers(name)
        }

    def _publishers(self, topic: str) -> list[Any]:
        return self._node.get_publishers_info_by_topic(topic)

    def _subscribe(self) -> Any:
        topic, kind, reliable = self._source
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        name = TOPIC if topic == self._given_topic else topic  # Remap it only once.
        qos = QoSProfile(depth=10, reliability=policy)
        return self._node.create_subscription(
            _message_type(kind), name, self._take, qos, raw=is_livox(kind)
        )

    def _take(self, message: Any) -> None:
        self._heard = time.monotonic()
        self._receive(message)


def _is_cloud(kind: str) -> bool:
    return kind == _CLOUD or is_livox(kind)


def _any_best_effort(publishers: list[Any]) -> bool:
    return any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)


def _message_type(kind: str) -> Any:
    """None if its package is not installed."""
    package, _, name = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name, None)
    except ImportError:
        return None
