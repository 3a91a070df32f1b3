"""The pose at the wheels' or the IMU's rate, for a controller."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ...io.frame_tree import Link
from ...io.readings import ImuReading, Reading
from ...odometry.estimate import Estimate
from ...odometry.flat_frame import FlatFrame
from ...odometry.pipeline import LidarOdometry
from ...settings import NodeSettings
from ..common.messages import build
from .tf_link import TfLink

_POLL = 0.003  # seconds
_TAKE_OVER = 0.06  # Seconds without a pose, after which either sensor's reading gives one.
# The share of a core that it may take, and the seconds of that which it may save up. Without a
# limit, a fast IMU or a backlog starves the scans, and each pose then costs more still.
_SHARE, _MOST_SAVED = 0.3, 1.0


class FastOutput:
    """`follow` and `pause` run on the worker thread, and the rest on whichever reads the inbox."""

    def __init__(self, node: Node, topic: str, odometry: LidarOdometry, tf: TfLink) -> None:
        self._publisher = node.create_publisher(Odometry, topic, 100)
        self._odometry, self._tf = odometry, tf
        self._stamp = self._scan_stamp = -math.inf
        self._by_imu, self._base = False, ""
        self._flat: FlatFrame | None = None
        self._readings: list[Reading] = []
        self._credit, self._credited = _MOST_SAVED, time.monotonic()  # In seconds.
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, read_inbox: Callable[[], None]) -> None:
        """Look for readings between scans too, on a thread of its own."""

        def poll() -> None:
            while not self._stopping.wait(_POLL):
                read_inbox()

        self._thread = threading.Thread(target=poll, name="psu-fast-pose", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()

    def follow(self, estimate: Estimate, base: str, flat: FlatFrame | None) -> None:
        """Take note of a served scan. The IMU sets the pace if it is in use, being the faster."""
        if estimate.stamp < self._scan_stamp:  # Time itself has gone back, as when a bag loops.
            self._stamp = -math.inf
            self._tf.begin_again()
        self._scan_stamp, self._base, self._flat = estimate.stamp, base, flat
        self._by_imu = "imu" in estimate.guided_by

    def pause(self) -> None:
        """Until the next call of `follow`."""
        self._base = ""

    def note(self, reading: Reading) -> None:
        self._readings.append(reading)

    def catch_up(self, settings: NodeSettings) -> None:
        """Publish for the noted readings, once the odometry has those of both sensors.

        After a pause, the sensor that is read first would otherwise carry the pose alone.
        """
        readings, self._readings = self._readings, []
        now, began = time.monotonic(), time.thread_time()
        credit = min(self._credit + _SHARE * (now - self._credited), _MOST_SAVED)
        for reading in sorted(readings, key=lambda reading: reading.stamp):
            if time.thread_time() - began < credit:
                self._advance(reading, settings)
        self._credit, self._credited = credit - (time.thread_time() - began), now

    def _advance(self, reading: Reading, settings: NodeSettings) -> None:
        is_imu = isinstance(reading, ImuReading)
        spacing = 1e-6 if is_imu == self._by_imu else _TAKE_OVER
        if reading.stamp < self._stamp + spacing or not self._base:
            return
        if (fast := self._odometry.pose_at(reading.stamp)) is None:
            return
        if flat := self._flat:
            fast = flat.fast_pose(fast)
        self._stamp, stamp = fast.stamp, build.time(fast.stamp)
        link = Link(settings.odom_frame, self._base, fast.pose)
        if settings.publish_tf:
            self._tf.publish(link, stamp)
        covariances = np.array([fast.covariance, fast.twist_covariance])
        self._publisher.publish(build.odometry(link, stamp, fast.twist, covariances))
