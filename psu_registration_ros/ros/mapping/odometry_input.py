"""The subscriptions to the odometry's records, poses and scans."""

from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from ...io.pointcloud2 import decode
from ...io.readings import WheelReading
from ...settings import MappingSettings
from ...settings.errors import InputError
from ..common.log import Log
from ..common.parameters import topic_in
from ..common.record import RECORDS, Record
from .hand_over import HandOver

_HISTORY = 100


class OdometryInput:
    def __init__(
        self, node: Node, settings: MappingSettings, hand_over: HandOver, log: Log
    ) -> None:
        self._node, self._hand_over, self._log = node, hand_over, log
        self._refusals: dict[str, str] = {}  # By topic.
        self._has_records = False
        odom = topic_in(settings, "odom_topic")
        self._records = self._subscribe(String, odom + RECORDS, self._take_record)
        self.topics = [
            self._subscribe(Odometry, odom, self._take_pose),
            self._subscribe(PointCloud2, topic_in(settings, "scan_topic"), self._take_scan),
        ]

    @property
    def refusal(self) -> str:
        """Why the last message on some topic could not be used."""
        return next(iter(self._refusals.values()), "")

    def _subscribe(self, kind: Any, topic: str, take: Callable[[Any], None]) -> str:
        def take_or_refuse(message: Any) -> None:
            try:
                take(message)
            except InputError as error:
                self._refusals[name] = f"skipping a message on {name}: {error}"
                self._log.warn(self._refusals[name])
            else:
                self._refusals.pop(name, None)

        subscription = self._node.create_subscription(kind, topic, take_or_refuse, _HISTORY)
        return (name := str(subscription.topic_name))

    def _take_record(self, message: Any) -> None:
        self._has_records = True
        self._hand_over.take_record(Record.from_json(message.data))

    def _take_pose(self, message: Any) -> None:
        if not (pose := WheelReading.of(message)).has_pose:
            raise InputError("its position is not finite, or its quaternion's length is not 1")
        self._hand_over.take_pose(pose._replace(twist=None))

    def _take_scan(self, message: Any) -> None:
        cloud = decode(message)
        points = cloud.scan.points[np.isfinite(cloud.scan.points).all(axis=1)]
        self._hand_over.take_scan(cloud._replace(scan=cloud.scan._replace(points=points)))
        if not self._has_records and not self._node.count_publishers(self._records):
            self._hand_over.release(patience=0)  # There is no record to wait for.
