"""The node's side of tf: reading the sensor's mount, and publishing the pose."""

import time
from collections import deque
from typing import Any, NamedTuple

from rclpy.node import Node

from ..errors import InputError
from ..geometry import Array, inverse
from ..io.frame_tree import Link
from ..settings import NodeSettings
from .compat import Transforms, tf_broadcaster
from .log import Log
from .messages import build

_GRACE = 0.3  # Seconds that the first scan waits for a /tf_static that may be right behind it.


class Mount(NamedTuple):
    sensor: str
    tracked: str
    T_base_sensor: Array | None
    """None if the sensor's own frame is tracked."""


class TfLink:
    def __init__(self, node: Node, settings: NodeSettings, log: Log) -> None:
        self._settings, self._log = settings, log
        self._sent: deque[tuple[str, str, int, int]] = deque(maxlen=500)
        self._send = tf_broadcaster(node)
        self._others = Transforms(node, lambda transform: _identity_of(transform) not in self._sent)
        self._waited = False

    def mount_of(self, sensor: str, known: Mount | None) -> Mount:
        """What to track for clouds in this frame. Raises if tf says that a link is missing."""
        base, tree = self._settings.base_frame, self._others.tree
        if not sensor or sensor == self._settings.odom_frame:
            raise InputError(
                f"the cloud's frame_id is '{sensor}', but must name the sensor's frame"
            )
        if known and known.T_base_sensor is not None:
            return known
        if base in ("", sensor):
            return known or Mount(sensor, sensor, None)
        patience, self._waited = time.monotonic() + _GRACE * (not self._waited), True
        while (T := self._others.lookup(base, sensor)) is None and time.monotonic() < patience:
            time.sleep(0.01)
        if T is not None:
            self._log.info(
                f"tracking '{base}', with '{sensor}' mounted at {T[:3, 3].round(3).tolist()} m"
            )
            return Mount(sensor, base, T)
        if known:
            return known
        if sensor in tree:
            raise InputError(f"{tree.missing_link(base, sensor)}; publish it, or set base_frame")
        self._log.warn(
            f"'{sensor}' is in no tf tree, so that frame itself is tracked instead of '{base}'",
            float("inf"),
        )
        return Mount(sensor, sensor, None)

    def publish(self, link: Link, stamp: Any) -> None:
        if self._settings.invert_tf:
            link = Link(link.child, link.parent, inverse(link.T_parent_child))
        if rival := self._others.tree.links.get(link.child):
            self._log.warn(
                f"'{link.child}' already has the parent '{rival.parent}' from another publisher;"
                " stop that one, or set publish_tf:=false or invert_tf:=true",
                float("inf"),
            )
        transform = build.transform(link, stamp)
        self._sent.append(_identity_of(transform))
        self._send(transform)


def _identity_of(transform: Any) -> tuple[str, str, int, int]:
    """What tells the node's own transforms when they come back on /tf."""
    header = transform.header
    return header.frame_id, transform.child_frame_id, header.stamp.sec, header.stamp.nanosec
