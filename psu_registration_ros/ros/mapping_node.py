"""The mapping node: it maps, or localises in a given map, behind the odometry node."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..errors import PsuError
from ..io.frame_tree import Link
from ..io.pointcloud2 import seconds_of
from ..mapping.warm_up import warm_up_mapping
from ..odometry.estimate import Estimate, Status
from ..settings import MappingSettings
from .compat import tf_broadcaster
from .log import Log
from .map_displays import MapDisplays
from .map_roles import Localising, Mapping
from .messages import build
from .odometry_input import OdometryInput
from .parameters import Parameters
from .worker import Worker

NODE_NAME = "mapping_node"
_SILENCE = 5.0  # seconds
_SHOW_PERIOD, _SHOW_SHARE = 2.0, 0.1  # Seconds between displays, and their most of the time.
_MOST_JOBS = 100_000


class MappingNode(Node):
    """Construct it, call `start`, and spin it on a single-threaded executor."""

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, **options)
        self._log = log = Log(self.get_logger())
        self._settings = settings = Parameters(self, MappingSettings).settings
        self._send = tf_broadcaster(self)
        self._displays = MapDisplays(self, settings.map_frame)
        self._role = Localising(self, settings, log) if settings.map else Mapping(settings, log)
        self._scans: deque[tuple[Estimate, int]] = deque(maxlen=self._role.backlog)
        self._received = self._served = self._dropped = 0
        self._beginnings = self._latest_beginnings = self._shown = -1
        self._heard, self._show_at = time.monotonic(), 0.0
        self._input = OdometryInput(self, settings, self._publish_tf, self._receive, log)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if isinstance(self._role, Mapping):  # In a group of its own, so that tf goes on meanwhile.
            group = MutuallyExclusiveCallbackGroup()
            self.create_service(Trigger, "~/save", self._save_when_asked, callback_group=group)
        self._worker: Worker[Callable[[], object]] = Worker(
            lambda job: job(),
            _MOST_JOBS,
            lambda trace: log.error(f"going on after a failure\n{trace}"),
        )

    def start(self) -> None:
        """Scans queue up while the kernels are compiled, so that the map lacks none."""
        self._worker.put(warm_up_mapping)
        topics = " and ".join(self._input.topics)
        self._worker.put(lambda: self._log.info(f"ready: listening to {topics}"))
        self.create_timer(0.5, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def destroy_node(self) -> None:
        if hasattr(self, "_worker"):  # rclpy also destroys a node whose parameters were refused.
            if isinstance(self._role, Mapping) and self._received:
                saved = threading.Event()
                self._worker.put(lambda: self._save(only_if_changed=True))
                self._worker.put(saved.set)
                saved.wait()
            self._worker.stop()
        super().destroy_node()

    def _receive(self, estimate: Estimate, beginnings: int) -> None:
        self._received, self._heard = self._received + 1, time.monotonic()
        full, self._latest_beginnings = len(self._scans) == self._scans.maxlen, beginnings
        self._scans.append((estimate, beginnings))
        if full and isinstance(self._role, Mapping):
            self._dropped += 1
            self._log.warn(f"falling behind: {self._dropped} scans left out of the map so far")
        self._worker.put(self._serve)

    def _serve(self) -> None:
        if not self._scans:
            return
        estimate, beginnings = self._scans.popleft()
        if beginnings != self._beginnings:
            estimate = replace(estimate, status=Status.RESTARTED)
        self._role.take(estimate)
        self._served, self._beginnings = self._served + 1, beginnings

    def _publish_tf(self, odometry: Any) -> None:
        """Dated ahead, as AMCL does, because it holds until the next correction."""
        T_map_odom, settings = self._role.report.T_map_odom, self._settings
        outdated = settings.map and self._latest_beginnings != self._beginnings
        if settings.publish_tf and T_map_odom is not None and not outdated:
            link = Link(settings.map_frame, odometry.header.frame_id, T_map_odom)
            stamp = build.time(seconds_of(odometry.header.stamp) + settings.transform_tolerance)
            self._send(build.transform(link, stamp))

    async def _save_when_asked(self, _request: Any, response: Any) -> Any:
        done: Any = Future(executor=self.executor)
        self._worker.put(lambda: done.set_result(self._save()))
        response.success, response.message = await done
        return response

    def _save(self, only_if_changed: bool = False) -> tuple[bool, str]:
        assert isinstance(self._role, Mapping)
        if only_if_changed and not self._role.unsaved:
            return True, ""
        try:
            path = self._role.save()
        except (PsuError, OSError, MemoryError) as error:
            self._log.error(f"the map was not saved: {error}")
            return False, str(error)
        self._log.info(f"saved the map to {path}")
        return True, str(path)

    def _show(self) -> None:
        began = time.monotonic()
        self._role.show(self._displays)
        self._show_at = began + max(_SHOW_PERIOD, (time.monotonic() - began) / _SHOW_SHARE)

    def _report(self) -> None:
        now = time.monotonic()
        if self._served != self._shown and now > self._show_at and self._displays.are_watched:
            self._shown, self._show_at = self._served, math.inf
            self._worker.put(self._show)
        _, level, text, values = self._role.report
        if self._input.refusal or now - self._heard > _SILENCE:
            silence = f"no scan on {' and '.join(self._input.topics)} for {now - self._heard:.0f} s"
            level, text = DiagnosticStatus.ERROR, self._input.refusal or silence
            self._log.warn(text, 30.0)
        counts = {"received": self._received, "served": self._served, "backlog": len(self._scans)}
        values = values | counts | {"dropped": self._dropped, "worker_errors": self._worker.failed}
        status = DiagnosticStatus(
            level=level,
            name=f"{self.get_fully_qualified_name()[1:]}: map",
            message=text,
            hardware_id="lidar",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
