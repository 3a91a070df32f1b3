"""Subscriptions that are read when their messages are needed, and not by the executor.

rclpy's executor spends most of a millisecond of Python on each message. With wheels and an IMU at
100 Hz each, that nearly doubled the time of a scan.
"""

import threading
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from .log import Log

_DEPTH = 2000  # Messages that DDS keeps until they are read.


class _NeverExecuted(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        """Nothing ever began."""


class Inbox:
    def __init__(self, node: Node, on_empty: Callable[[], None], log: Log) -> None:
        """`on_empty` is called after each `read`, when no topic is behind another."""
        self._on_empty, self._log = on_empty, log
        self._node, self._group, self._lock = node, _NeverExecuted(), threading.Lock()
        self._subscriptions: list[Any] = []

    def subscribe(
        self, kind: Any, topic: str, take: Callable[[Any], None], *, raw: bool, reliable: bool
    ) -> str:
        """`take` gets each message, as bytes if `raw`. Returns the topic's full name."""
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=_DEPTH, reliability=policy)
        subscription = self._node.create_subscription(
            kind, topic, take, qos, callback_group=self._group, raw=raw
        )
        with self._lock:
            self._subscriptions.append((subscription, take))
        return str(subscription.topic_name)

    def read(self) -> None:
        """Hand on what has arrived. Any thread may call this."""
        with self._lock:
            try:
                # A message of each in turn, so that a pause of this thread leaves no topic behind.
                for _ in range(_DEPTH):
                    taken = [_take_one(*each) for each in self._subscriptions]
                    if not any(taken):
                        break
                self._on_empty()
            except Exception:
                self._log.error(f"a reading failed; going on\n{traceback.format_exc()}")


def _take_one(subscription: Any, take: Callable[[Any], None]) -> bool:
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        take(taken[0])
    return taken is not None
