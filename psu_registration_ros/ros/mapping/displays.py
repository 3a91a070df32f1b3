"""The mapping node's topics for RViz. They are latched, and large, so they are sent sparingly."""

from collections.abc import Sequence

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker

from ...geometry import Array
from ...mapping.building.mapper import Loop
from ..common.compat import xyz_cloud
from ..common.messages import build

MOST_POINTS, _MOST_POSES = 500_000, 2000
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class MapDisplays:
    def __init__(self, node: Node, frame: str) -> None:
        self._header = build.header(build.time(0.0), frame)  # Stamp 0 stands for the latest tf.
        # First, as other nodes tell this package's clouds from a sensor's by it.
        self._loops = node.create_publisher(Marker, "~/loops", LATEST)
        self._map = node.create_publisher(PointCloud2, "~/map", LATEST)
        self._path = node.create_publisher(Path, "~/path", LATEST)

    @property
    def are_watched(self) -> bool:
        return any(each.get_subscription_count() for each in (self._map, self._path, self._loops))

    def show_map(self, points: Array) -> None:
        self._map.publish(xyz_cloud(self._header, points[:: 1 + len(points) // MOST_POINTS]))

    def show_path(self, poses: Array, loops: Sequence[Loop] = ()) -> None:
        shown = poses[::-1][:: 1 + len(poses) // _MOST_POSES][::-1]
        stamped = [PoseStamped(header=self._header, pose=build.pose(pose)) for pose in shown]
        self._path.publish(Path(header=self._header, poses=stamped))
        marker = Marker(header=self._header, ns="loops", type=Marker.LINE_LIST, action=Marker.ADD)
        marker.points = [build.point(poses[end, :3, 3]) for loop in loops for end in loop[:2]]
        marker.pose.orientation.w, marker.scale.x = 1.0, 0.15
        marker.color.r = marker.color.a = 1.0
        self._loops.publish(marker)
