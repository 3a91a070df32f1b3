"""The node's side of tf: reading the sensor's mount, and publishing the pose."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile
from tf2_msgs.msg import TFMessage

from ...geometry import inverse
from ...io.frame_tree import FrameTree, Link
from ...io.pointcloud2 import seconds_of
from ...io.readings import TfReading
from ...settings import NodeSettings
from ...settings.errors import InputError
from ..common.compat import LATCHED, tf_broadcaster
from ..common.inbox import Inbox
from ..common.log import Log
from ..common.messages import build

_GRACE = 0.3  # Seconds that the first scan waits for a /tf_static that may be right behind it.
# A repeated mount expires, so that it cannot outvote one that its owner changes later.
_REPEATED = QoSProfile(depth=1, durability=LATCHED.durability, lifespan=Duration(seconds=10))


class Mount(NamedTuple):
    sensor: str
    tracked: str
    """The base, or the sensor's own frame."""


class TfLink:
    def __init__(
        self,
        node: Node,
        settings: NodeSettings,
        tree: FrameTree,
        inbox: Inbox,
        receive: Callable[[TfReading], None],
        log: Log,
    ) -> None:
        """Other nodes' static transforms go into `tree`, and the rest to `receive`."""
        self._settings, self._tree, self._receive, self._log = settings, tree, receive, log
        self._sent: deque[tuple[str, str, int, int]] = deque(maxlen=500)
        self._send, self._lock = tf_broadcaster(node), threading.Lock()
        self._inbox, self._static = inbox, node.create_publisher(TFMessage, "/tf_static", _REPEATED)
        inbox.subscribe(TFMessage, "/tf", lambda m: self._hear(m, False), raw=False, reliable=True)
        node.create_subscription(TFMessage, "/tf_static", lambda m: self._hear(m, True), LATCHED)
        self._waited, self._newest = False, -math.inf

    def mount_of(self, sensor: str, known: Mount | None) -> Mount:
        """What to track for clouds in this frame. Raises if tf says that a link is missing."""
        base, tree = self._settings.base_frame, self._tree
        if not sensor or sensor == self._settings.odom_frame:
            raise InputError(
                f"the cloud's frame_id is '{sensor}', but must name the sensor's frame"
            )
        if known and known.tracked != sensor:
            return known
        if base in ("", sensor):
            return known or Mount(sensor, sensor)
        patience, self._waited = time.monotonic() + _GRACE * (not self._waited), True
        while (T := tree.lookup(base, sensor)) is None and time.monotonic() < patience:
            time.sleep(0.01)
            self._inbox.read()
        if T is not None:
            self._log.info(
                f"tracking '{base}', with '{sensor}' mounted at {T[:3, 3].round(3).tolist()} m"
            )
            return Mount(sensor, base)
        if known:
            return known
        if sensor in tree:
            raise InputError(f"{tree.missing_link(base, sensor)}; publish it, or set base_frame")
        self._log.warn(
            f"'{sensor}' is in no tf tree, so that frame itself is tracked instead of '{base}'",
            float("inf"),
        )
        return Mount(sensor, sensor)

    def publish(self, link: Link, stamp: Any) -> bool:
        """Returns whether tf has the pose. With the fast pose, a later one may stand for it."""
        base = self._settings.base_frame
        if link.child != base and self._tree.chain(base, link.child):
            return False  # The mount has just come, and the next scan changes over to the base.
        if self._settings.invert_tf:
            link = Link(link.child, link.parent, inverse(link.T_parent_child))
        if rival := self._tree.links.get(link.child):
            self._log.warn(
                f"'{link.child}' already has the parent '{rival.parent}' from another publisher;"
                " stop that one, or set publish_tf:=false or invert_tf:=true",
                float("inf"),
            )
        transform, seconds = build.transform(link, stamp), seconds_of(stamp)
        with self._lock:
            if not self._settings.fast_pose or seconds > self._newest:
                self._newest = seconds
                self._sent.append(identity_of(transform))
                self._send(transform)
        return True

    def repeat_mount(self, mount: Mount) -> None:
        """For one that came late: tf2 drops a static link if our last transform follows it."""
        if links := self._tree.static_links(mount.tracked, mount.sensor):
            self._static.publish(build.transforms(links, build.time(0.0)))

    def begin_again(self) -> None:
        """Time has gone back."""
        self._newest = -math.inf

    def _hear(self, message: Any, static: bool) -> None:
        for transform in message.transforms:
            if identity_of(transform) not in self._sent:
                # tf2 also ignores a transform that is not rigid.
                with contextlib.suppress(ValueError):
                    if static:
                        self._tree.add(Link.of(transform))
                    else:
                        self._receive(TfReading.of(transform))


def identity_of(transform: Any) -> tuple[str, str, int, int]:
    """What tells the node's own transforms when they come back on /tf."""
    header = transform.header
    return header.frame_id, transform.child_frame_id, header.stamp.sec, header.stamp.nanosec
