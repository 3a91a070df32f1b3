"""The mapping node: it maps, or localises in a given map, behind the odometry node."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ...io.frame_tree import FrameTree, Link
from ...io.pointcloud2 import seconds_of
from ...mapping.warm_up import warm_up_mapping
from ...settings import MappingSettings
from ..common.compat import TransformListener, tf_broadcaster
from ..common.log import Log
from ..common.parameters import Parameters
from ..common.readiness import STARTING, peers
from ..common.worker import Worker
from .backend import FRESH, Backend
from .displays import MapDisplays
from .grid_topic import GridTopic
from .hand_over import HandOver, Unvouched, Vouched
from .map_tf import MapTf
from .odometry_input import OdometryInput
from .pose_topics import pose_publisher, subscribe_to_hints
from .roles import Localising, Mapping, Report
from .state_service import StateService
from .step_check import StepCheck

NODE_NAME = "mapping_node"
_SHOW_PERIOD, _SHOW_SHARE = 2.0, 0.1  # Seconds between displays, and their most of the time.
_MOST_JOBS = 100_000
_LAST_REPLIES = 0.3  # Seconds for the executor to send the replies that are ready at the end.


class MappingNode(Node):
    """Construct it, call `start`, spin it on a single-threaded executor, and call `finish`."""

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, **options)
        self._log = log = Log(self.get_logger())
        settings = Parameters(self, MappingSettings).settings
        self._tf = tf = MapTf(settings, tf_broadcaster(self))
        self._displays = MapDisplays(self, settings.map_frame)
        self._grid = GridTopic(self, settings, log)
        self._role = self._role_for(settings)
        self._saver = self._role.saver if isinstance(self._role, Mapping) else None
        self._mounts, self._fixed_frames = FrameTree(), {settings.map_frame}
        self._backend = Backend(self._role, tf, StepCheck(settings, self._mounts, log.warn), log)
        self._shown = -1
        self._is_ready = self._is_ending = self._is_asked_to_save = False
        self._heard, self._show_at = time.monotonic(), 0.0
        self._listener = TransformListener(self, self._hear)
        self._hand_over = HandOver(self._backend.follow, self._receive)
        self._input = OdometryInput(self, settings, self._hand_over, log)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if self._saver:  # In a group of its own, so that tf goes on meanwhile.
            group = MutuallyExclusiveCallbackGroup()
            self.create_service(Trigger, "~/save", self._save_when_asked, callback_group=group)
        self._state_service = StateService(self, self._is_active)
        self._worker: Worker[Callable[[], object]] = Worker(
            lambda job: job(),
            _MOST_JOBS,
            lambda trace: log.error(f"going on after a failure\n{trace}"),
        )

    def _role_for(self, settings: MappingSettings) -> Mapping | Localising:
        if not settings.map:
            return Mapping(settings, self._tf, self._log)
        role = Localising(settings, self._tf, pose_publisher(self, settings.map_frame), self._log)
        subscribe_to_hints(self, settings.map_frame, role.hint, self._log)
        return role

    def start(self) -> None:
        """Scans queue up while the kernels are compiled, so that the map lacks none."""
        self._worker.put(warm_up_mapping)
        self._worker.put(self._become_ready)
        self.create_timer(0.5, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def finish(self, spin_once: Callable[[], None]) -> bool:
        """Map the scans that wait, save, and reply to each call. Returns whether it saved."""
        self._hand_over.release(patience=0)
        self._is_ending, done = True, threading.Event()
        if self._saver and self._backend.received:
            self._worker.put(self._saver.finish)
        self._worker.put(done.set)
        deadline = math.inf
        while time.monotonic() < deadline:
            self._state_service.release(at_once=True)
            spin_once()
            is_done = done.is_set() and not self._is_asked_to_save
            deadline = min(deadline, time.monotonic() + _LAST_REPLIES) if is_done else math.inf
        return not (self._saver and self._saver.fault)

    def destroy_node(self) -> None:
        if hasattr(self, "_worker"):  # rclpy also destroys a node whose parameters were refused.
            self._worker.stop()
            self._grid.close()
        super().destroy_node()

    def _become_ready(self) -> None:
        self._heard, self._is_ready = time.monotonic(), True
        self._log.info(f"ready: listening to {' and '.join(self._input.topics)}")

    def _hear(self, transform: Any, static: bool) -> None:
        try:
            link = Link.of(transform)
        except ValueError as error:
            self._log.warn(f"ignoring a transform: {error}")
        else:
            # The sensor's own pose in a fixed frame must not take the place of its mount.
            if link.parent not in self._fixed_frames:
                self._mounts.add(link, None if static else seconds_of(transform.header.stamp))
            self._tf.hear(link, transform, static)

    def _receive(self, scan: Vouched | Unvouched) -> None:
        if self._is_ending:
            return
        if isinstance(scan, Unvouched):
            self._fixed_frames.add(scan.cloud.readings[-1].link.parent)
            self._log.once("the odometry sends no records, so each step is checked by the scans")
        received = self._backend.received
        self._backend.receive(scan)
        self._worker.put(self._backend.serve)
        if self._backend.received > received:
            self._heard = time.monotonic()

    async def _save_when_asked(self, _request: Any, response: Any) -> Any:
        done: Any = Future(executor=self.executor)
        saver = self._saver
        assert saver
        self._worker.put(lambda: saver.save().add_done_callback(done.set_result))
        self._is_asked_to_save = True
        saving = await done
        self._is_asked_to_save = False
        response.success, response.message = saving.result()
        return response

    def _is_active(self) -> bool:
        return self._backend.is_active and not self._is_ending

    def _show(self) -> None:
        began = time.monotonic()
        self._role.show(self._displays)
        self._show_at = began + max(_SHOW_PERIOD, (time.monotonic() - began) / _SHOW_SHARE)

    def _tick(self) -> None:
        now = time.monotonic()
        self._hand_over.release()
        self._state_service.release()
        if self._is_ending:
            return
        served = self._backend.served
        if served != self._shown and now > self._show_at and self._displays.are_watched:
            self._shown, self._show_at = served, math.inf
            self._worker.put(self._show)
        if self._saver and self._saver.checkpoint_is_due and not self._backend.backlog:
            self._worker.put(self._saver.checkpoint)
        self._grid.watch_for_others()
        if self._is_ready and self._grid.wants(self._role.grid_version):
            self._worker.put(self._show_grid)
        self._publish_diagnostics()

    def _show_grid(self) -> None:
        if self._grid.wants(version := self._role.grid_version):
            self._grid.show(version, self._role.grid_maker())

    def _report(self) -> Report:
        """The backend's, unless something keeps its work from the user."""
        if not self._is_ready:
            return Report(DiagnosticStatus.WARN, "compiling kernels", {"state": STARTING})
        report, silence = self._backend.report(), ""
        if (seconds := time.monotonic() - self._heard) > FRESH:
            silence = f"no scan on {' and '.join(self._input.topics)} for {seconds:.0f} s"
        tf_fault = self._tf.fault()
        faults = [self._input.refusal or silence, tf_fault, self._grid.fault]
        for fault in filter(None, faults):
            self._log.warn(fault, 30.0)
        faults.append(self._saver.fault if self._saver else "")
        if not any(faults):
            return report
        if report.level != DiagnosticStatus.OK and report.message != tf_fault:
            faults.append(report.message)
        return report._replace(
            level=DiagnosticStatus.ERROR, message="; ".join(filter(None, faults))
        )

    def _publish_diagnostics(self) -> None:
        (level, text, values, _), backend = self._report(), self._backend
        values = values | {
            "tf": self._tf.link,
            "grid": self._grid.state,
            "received": backend.received,
            "served": backend.served,
            "backlog": backend.backlog,
            "dropped": backend.dropped,
            "vouched": self._hand_over.is_vouched,
            "worker_errors": self._worker.failed,
        }
        if self._saver:
            values["saved"] = self._saver.saved_scans
        status = DiagnosticStatus(
            level=level,
            name=f"{self.get_fully_qualified_name()[1:]}: map",
            message=text,
            hardware_id="lidar",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        status.values.append(peers(self.get_publishers_info_by_topic(self._input.topics[1])))
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
