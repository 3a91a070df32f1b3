"""The occupancy grid on a latched topic, as Nav2's map server would publish it."""

import array
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from ...geometry import shift
from ...mapping.maps.grid import FREE, OCCUPIED, Grid
from ...settings import MappingSettings
from ..common.log import Log
from ..common.messages import build
from ..common.parameters import topic_in
from ..common.worker import cause_of
from .displays import LATEST

_DISCOVERY = 3.0  # Seconds in which a map server that is running already is heard of.
_PERIOD, _SHARE = 2.0, 0.1  # Seconds between grids, and the most of the time that they take.
_VALUES = np.full(256, -1, np.int8)  # By a pixel's shade.
_VALUES[[FREE, OCCUPIED]] = 0, 100


class GridTopic:
    """It gives way to any other publisher, so that no consumer gets two maps."""

    def __init__(self, node: Node, settings: MappingSettings, log: Log) -> None:
        self._node, self._frame, self._log = node, settings.map_frame, log
        self._topic = settings.grid_topic and node.resolve_topic_name(
            topic_in(settings, "grid_topic")
        )
        self._publisher: Any = None
        self._lock, self._maker = threading.Lock(), ThreadPoolExecutor(1, "psu-grid")
        self._alone_since, self._due = time.monotonic(), 0.0
        self._version: object = None
        self.state = "none yet" if self._topic else "off"
        """For the diagnostics."""
        self.fault = ""

    def close(self) -> None:
        self._maker.shutdown(cancel_futures=True)

    def watch_for_others(self) -> None:
        """On the executor's thread."""
        if not self._topic:
            return
        node, own = self._node, (self._node.get_name(), self._node.get_namespace())
        publishers = node.get_publishers_info_by_topic(self._topic)
        others = [each for each in publishers if (each.node_name, each.node_namespace) != own]
        with self._lock:
            if others:
                self._alone_since, self.state = time.monotonic(), f"left to {others[0].node_name}"
                self._log.once(f"another node publishes on {self._topic}, so our grid stays off it")
                if self._publisher:  # That takes back the latched grid too.
                    node.destroy_publisher(self._publisher)
                    self._publisher = self._version = None
            elif not self._publisher and time.monotonic() - self._alone_since > _DISCOVERY:
                self._publisher = node.create_publisher(OccupancyGrid, self._topic, LATEST)

    def wants(self, version: object) -> bool:
        """Whether to call `show` now. The `version` changes whenever the grid may."""
        is_new = version is not None and version != self._version
        return is_new and self._publisher is not None and time.monotonic() >= self._due

    def show(self, version: object, make: Callable[[], tuple[Grid, int]]) -> None:
        """`make` gives the grid and its floor. It runs on a thread of its own."""
        self._version, self._due = version, math.inf
        self._maker.submit(self._publish, make)

    def _publish(self, make: Callable[[], tuple[Grid, int]]) -> None:
        began = time.monotonic()
        try:
            grid, floor = make()
            message = self._message(grid)
            with self._lock:
                if self._publisher:
                    self._publisher.publish(message)
                    self.state, self.fault = f"floor {floor}", ""
        except Exception as error:  # On this thread, nobody else would hear of it.
            self.fault = f"there is no grid: {cause_of(error)}"
        self._due = began + max(_PERIOD, (time.monotonic() - began) / _SHARE)

    def _message(self, grid: Grid) -> Any:
        message = OccupancyGrid()
        message.header = build.header(self._node.get_clock().now().to_msg(), self._frame)
        message.info.map_load_time, message.info.resolution = message.header.stamp, grid.resolution
        message.info.width, message.info.height = grid.pixels.shape
        message.info.origin = build.pose(shift([*grid.corner, 0.0]))
        message.data = array.array("b", _VALUES[grid.pixels.T].tobytes())
        return message
