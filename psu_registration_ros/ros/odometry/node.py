"""The odometry node: it wires the parts together, and hands scans to the worker."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from ...io.frame_tree import matrix_of
from ...io.livox import as_pointcloud2
from ...io.pointcloud2 import seconds_of
from ...kernels.cache import cache_folder
from ...odometry.warm_up import warm_up
from ...settings import NodeSettings
from ...settings.errors import InputError
from ...settings.files import NODE_NAME
from ..common.log import Log
from ..common.parameters import Parameters
from ..common.readiness import peers
from ..common.worker import Worker
from .diagnostics import Diagnostics, Stoppage
from .server import ScanServer
from .stamp_lag import StampLag
from .subscription import CloudSubscription
from .topic_hints import TopicHints


class OdometryNode(Node):
    """Construct it, call `start`, and spin it on a single-threaded executor."""

    _worker: Worker[tuple[Any, float]]

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, **options)
        self._log = Log(self.get_logger())
        self._settings_source = Parameters(self, NodeSettings)
        self._diagnostics, self._lag = Diagnostics(), StampLag()
        self._server = ScanServer(self, self._settings_source, self._diagnostics, self._log)
        self._worker = Worker(
            lambda item: self._server.serve(item, self._worker.is_behind),
            self._settings_source.settings.queue_size,
            lambda trace: self._log.error(f"a scan failed; going on with the next\n{trace}"),
        )
        self._diagnostics_publisher = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_subscription(PoseWithCovarianceStamped, "~/set_pose", self._set_pose, 1)

    def start(self) -> None:
        """Compile the kernels, then subscribe."""
        settings, began = self._settings_source.settings, time.monotonic()
        self._log.info(f"compiling kernels, slow unless cached in {cache_folder()}")
        warm_up(settings)
        self._clouds = CloudSubscription(self, self._receive, settings, self._log)
        self._server.start()
        wall_clock = Clock(clock_type=ClockType.STEADY_TIME)  # These run while /clock stands still.
        self.create_timer(0.1, self._poll, clock=wall_clock)
        self.create_timer(1.0, self._report, clock=wall_clock)
        self.create_timer(1.0, TopicHints(self, settings, self._log).check, clock=wall_clock)
        self._log.info(
            f"ready: kernels took {time.monotonic() - began:.1f} s;"
            f" listening to {self._clouds.topic}"
        )

    def destroy_node(self) -> None:
        if hasattr(self, "_worker"):  # rclpy also destroys a node whose parameters were refused.
            self._worker.stop()
            self._server.stop()
        super().destroy_node()

    def _poll(self) -> None:
        self._clouds.follow_publisher()
        self._server.read_inbox()

    def _receive(self, message: Any) -> None:
        now = time.monotonic()
        self._diagnostics.arrived(now)
        try:
            message = as_pointcloud2(message) if isinstance(message, bytes) else message
        except InputError as error:
            self._server.refuse(error)
            return
        self._server.note_arrival(stamp := seconds_of(message.header.stamp))
        self._lag.add(stamp, self.get_clock().now().nanoseconds * 1e-9)
        if self._worker.put((message, now)):
            self._log.warn(
                f"falling behind: {self._worker.dropped} scans dropped so far, oldest first"
            )

    def _stoppage(self) -> Stoppage | None:
        timeout = self._settings_source.settings.silence_timeout
        if self._clouds.silent_for > timeout:
            self._log.warn(silence := self._clouds.explain_silence(), 30.0)
            return Stoppage("waiting", silence)
        if self._worker.fault:
            return Stoppage("failing", f"the last scan failed: {self._worker.fault}")
        if (seconds := self._diagnostics.unanswered_for) > timeout:
            return Stoppage("failing", f"scans have come for {seconds:.0f} s, but gave no pose")
        return None

    def _clock_warning(self) -> str:
        """A bag's clock is the one that counts while it plays, whether or not we follow it."""
        if self.count_publishers("/clock") and not self.get_parameter("use_sim_time").value:
            return ""
        if warning := self._lag.warning:
            self._log.warn(warning, 60.0)
        return warning

    def _report(self) -> None:
        name, worker = f"{self.get_fully_qualified_name()[1:]}: odometry", self._worker
        status = self._diagnostics.status(
            name, self._stoppage(), self._clock_warning(), worker.dropped, worker.failed
        )
        status.values.append(peers(self.get_subscriptions_info_by_topic(self._server.scan_topic)))
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics_publisher.publish(message)

    def _reset(self, _request: Any, response: Any) -> Any:
        self._worker.clear()
        self._server.reset()
        response.success, response.message = (
            True,
            "the next scan starts a new map at the initial pose",
        )
        self._log.info(f"reset: {response.message}")
        return response

    def _set_pose(self, message: Any) -> None:
        frame, odom_frame = (
            message.header.frame_id.lstrip("/"),
            self._settings_source.settings.odom_frame,
        )
        try:
            if frame not in ("", odom_frame):
                raise ValueError(f"it is in '{frame}', but must be in '{odom_frame}'")
            pose = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
        except ValueError as error:
            self._log.warn(f"ignoring a pose: {error}", 1.0)
            return
        self._server.set_pose(pose)
        self._log.info(f"pose set to {pose[:3, 3].round(3).tolist()} m")
