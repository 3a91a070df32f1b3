"""The odometry node's poses and scans, paired by their stamps into estimates again."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ..errors import InputError
from ..geometry import Array
from ..io.frame_tree import FrameTree, Link, matrix_of
from ..io.pointcloud2 import decode, seconds_of
from ..odometry.estimate import Estimate, Status
from ..odometry.uncertainty import UNLINKED
from ..settings import MappingSettings
from .compat import TransformListener
from .log import Log
from .parameters import topic_in

_WAITING = 100  # Messages that wait for their partner.
_DEGENERATE = 0.05  # Metres. A wider sigma shows an axis that the scan did not fix.


class OdometryInput:
    def __init__(
        self,
        node: Node,
        settings: MappingSettings,
        on_odometry: Callable[[Any], None],
        on_scan: Callable[[Estimate, int], None],
        log: Log,
    ) -> None:
        """`on_scan` also gets the number of times that the odometry has begun anew by then."""
        self._on_odometry, self._on_scan, self._log = on_odometry, on_scan, log
        self._tree, self._map_frame = FrameTree(), settings.map_frame
        self._listener = TransformListener(node, self._hear)
        self._poses: OrderedDict[float, tuple[Any, int]] = OrderedDict()
        self._scans: OrderedDict[float, Any] = OrderedDict()
        self._beginnings = 0
        self.refusal = ""
        """Why the last pair could not be used."""
        self.topics = [
            node.create_subscription(kind, topic_in(settings, name), take, _WAITING).topic_name
            for kind, name, take in (
                (Odometry, "odom_topic", self._take_odometry),
                (PointCloud2, "scan_topic", self._take_scan),
            )
        ]

    def _hear(self, transform: Any, static: bool) -> None:
        if transform.header.frame_id != self._map_frame:
            try:
                stamp = None if static else seconds_of(transform.header.stamp)
                self._tree.add(Link.of(transform), stamp)
            except ValueError as error:
                self._log.warn(f"ignoring a transform: {error}")

    def _take_odometry(self, message: Any) -> None:
        # A first scan has no twist at all. That shows an odometry node that was started again.
        still = not _twist_of(message).any()
        self._beginnings += bool(still or message.pose.covariance[0] >= UNLINKED[0, 0])
        self._on_odometry(message)
        self._pair(message, self._poses, (message, self._beginnings))

    def _take_scan(self, message: Any) -> None:
        self._pair(message, self._scans, message)

    def _pair(self, message: Any, waiting: OrderedDict[float, Any], item: Any) -> None:
        waiting[stamp := seconds_of(message.header.stamp)] = item
        if len(waiting) > _WAITING:
            waiting.popitem(last=False)
        if stamp in self._poses and stamp in self._scans:
            odometry, beginnings = self._poses.pop(stamp)
            try:
                estimate, self.refusal = self._estimate(odometry, self._scans.pop(stamp)), ""
            except ValueError as error:
                self.refusal = str(error)
                self._log.warn(f"skipping a scan: {error}")
            else:
                self._on_scan(estimate, beginnings)

    def _estimate(self, odometry: Any, message: Any) -> Estimate:
        cloud, base = decode(message), odometry.child_frame_id
        if (mount := self._tree.lookup(base, cloud.frame_id, cloud.scan.stamp)) is None:
            raise InputError(self._tree.missing_link(base, cloud.frame_id))
        pose = matrix_of(odometry.pose.pose.position, odometry.pose.pose.orientation)
        covariance = np.reshape(odometry.pose.covariance, (6, 6))
        weak = np.diag(covariance)[:3].max() > _DEGENERATE**2
        points = cloud.scan.points
        return Estimate(
            stamp=cloud.scan.stamp,
            status=Status.DEGENERATE if weak else Status.TRACKING,
            pose=pose,
            covariance=covariance,
            twist=_twist_of(odometry),
            twist_covariance=np.reshape(odometry.twist.covariance, (6, 6)),
            sensor_pose=pose @ mount,
            points=points[np.isfinite(points).all(axis=1)],
        )


def _twist_of(odometry: Any) -> Array:
    twist = odometry.twist.twist
    return np.array(
        [getattr(part, axis) for part in (twist.linear, twist.angular) for axis in "xyz"]
    )
