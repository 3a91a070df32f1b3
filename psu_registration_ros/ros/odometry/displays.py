"""Topics for RViz. Each message is built only while someone listens."""

import time
from collections import deque
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker

from ...geometry import inverse, transform
from ...odometry.estimate import Estimate
from ...odometry.pipeline import LidarOdometry
from ...settings import NodeSettings
from ..common.compat import xyz_cloud
from ..common.messages import build

_SLOW_PERIOD = 0.5  # Seconds between paths and between maps, which are large.
_SCAN_HISTORY = 50  # DDS takes up to 3 s to resend a lost scan, and a map should lack none.


class Displays:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._odom_frame = settings.odom_frame
        # First, as other nodes tell this package's clouds from a sensor's by it.
        self._matches = node.create_publisher(Marker, "~/matches", 1)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._scan = node.create_publisher(PointCloud2, "~/scan", _SCAN_HISTORY)
        self._map = node.create_publisher(PointCloud2, "~/map", 1)
        # Each is a stamp and a pose until it is first shown, and a PoseStamped from then on.
        self._poses: deque[Any] = deque(maxlen=settings.path_length)
        self._last_slow = -_SLOW_PERIOD

    @property
    def scan_topic(self) -> str:
        return str(self._scan.topic_name)

    def clear_path(self) -> None:
        self._poses.clear()

    def show(
        self, estimate: Estimate, stamp: Any, sensor_frame: str, odometry: LidarOdometry
    ) -> None:
        if estimate.status.is_first:
            self.clear_path()
        self._poses.append((stamp, estimate.pose))
        header = build.header(stamp, self._odom_frame)
        if self._scan.get_subscription_count():
            self._scan.publish(xyz_cloud(build.header(stamp, sensor_frame), estimate.points))
        if self._matches.get_subscription_count():
            self._matches.publish(_match_lines(header, estimate))
        slow_wanted = self._path.get_subscription_count() or self._map.get_subscription_count()
        if slow_wanted and time.monotonic() - self._last_slow >= _SLOW_PERIOD:
            self._last_slow = time.monotonic()
            if self._path.get_subscription_count():
                self._poses = deque(map(self._pose_message, self._poses), self._poses.maxlen)
                self._path.publish(Path(header=header, poses=list(self._poses)))
            if self._map.get_subscription_count():
                as_published = estimate.pose @ inverse(estimate.in_3d.pose)
                self._map.publish(xyz_cloud(header, transform(as_published, odometry.local_map())))

    def _pose_message(self, entry: Any) -> Any:
        if not isinstance(entry, tuple):
            return entry
        return PoseStamped(
            header=build.header(entry[0], self._odom_frame), pose=build.pose(entry[1])
        )


def _match_lines(header: Any, estimate: Estimate) -> Any:
    """A line for each inlier, as long as the motion that it votes for."""
    marker = Marker(header=header, ns="inliers", type=Marker.LINE_LIST, action=Marker.ADD)
    ends = transform(estimate.sensor_pose, estimate.matches.reshape(-1, 3))
    marker.points = [build.point(end) for end in ends]
    marker.pose.orientation.w = 1.0
    marker.scale.x = estimate.voxel_size / 10
    marker.color.g = marker.color.a = 1.0
    return marker
