"""The odometry topic, the same poses in 3D for a ground robot, and the mapping node's records."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import String

from ...io.frame_tree import Link
from ...io.pointcloud2 import seconds_of
from ...odometry.estimate import Estimate
from ...odometry.uncertainty import UNLINKED
from ...settings import NodeSettings
from ..common.messages import build
from ..common.parameters import topic_in
from ..common.record import RECORDS, Record

_IN_3D = "_3d"  # With `planar`, it ends the topic and the frame of the poses before flattening.
_HISTORY = 100


class PoseOutput:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        topic, self._frame = topic_in(settings, "odom_topic"), settings.odom_frame
        # Announced first, so that a mapping node that hears the poses expects their records.
        self._records = node.create_publisher(String, topic + RECORDS, _HISTORY)
        endings = (_IN_3D, "") if settings.planar else ("",)
        self._publishers = {
            ending: node.create_publisher(Odometry, topic + ending, _HISTORY) for ending in endings
        }

    def publish(
        self, estimate: Estimate, stamp: Any, base: str, *, jumped: bool, is_on_tf: bool
    ) -> None:
        for ending, publisher in self._publishers.items():
            sent = estimate.in_3d if ending else estimate
            covariances = np.array([sent.covariance, sent.twist_covariance])
            if jumped:
                covariances[:] = UNLINKED
            link = Link(self._frame + ending, base, sent.pose)
            publisher.publish(build.odometry(link, stamp, sent.twist, covariances))
        if self._records.get_subscription_count():
            record = Record.of(estimate, seconds_of(stamp), (self._frame, base), is_on_tf)
            self._records.publish(String(data=record.to_json()))
