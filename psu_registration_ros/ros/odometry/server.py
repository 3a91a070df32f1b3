"""What the worker does with one message: decode, register, publish."""

import math
import threading
import time
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node

from ...geometry import Array, from_xyz_rpy
from ...io.frame_tree import FrameTree, Link
from ...io.pointcloud2 import decode
from ...io.readings import Reading, Sources
from ...io.rig import Rig, SensorState
from ...odometry.estimate import Estimate, Status
from ...odometry.flat_frame import FlatFrame
from ...scans.point_times import sweep_of
from ...scans.scan import Scan
from ...settings import NodeSettings, SolverSettings, declared
from ...settings.errors import InputError
from ..common.inbox import Inbox
from ..common.log import Log
from ..common.parameters import Parameters
from .change_over import ChangeOver
from .diagnostics import Diagnostics
from .displays import Displays
from .fast_output import FastOutput
from .motion_input import subscribe_to_motion
from .pose_output import PoseOutput
from .tf_link import Mount, TfLink

_NEW_FRAME_AFTER = 20  # Clouds in a row in another frame, before it is taken for the sensor's.


class ScanServer:
    """`serve` runs on the worker thread; the other methods may be called from another."""

    def __init__(
        self, node: Node, parameters: Parameters[NodeSettings], diagnostics: Diagnostics, log: Log
    ) -> None:
        self._parameters, self._diagnostics, self._log = parameters, diagnostics, log
        self._settings = parameters.settings
        self._output = PoseOutput(node, self._settings)
        settings, frames = self._settings, FrameTree()
        sources = Sources(settings.wheel_topic, settings.wheel_frame, settings.imu_topic)
        # Everything here is in 3D, and is flattened only as it goes out.
        in_3d = settings.replace(planar=False)
        self._rig = Rig(in_3d, frames, sources, settings.base_frame, log.warn)
        self._flat = self._flat_frame(from_xyz_rpy(settings.initial_pose))
        self._odometry, self._frames = self._rig.odometry, frames
        self._inbox = Inbox(node, self._catch_up, log)
        self._tf = TfLink(node, settings, frames, self._inbox, self._add_reading, log)
        subscribe_to_motion(node, self._inbox, settings, self._add_reading, log)
        self._fast = None
        if settings.fast_pose:
            self._fast = FastOutput(node, f"{settings.odom_topic}_fast", self._odometry, self._tf)
        self._displays = Displays(node, self._settings)
        self.scan_topic = self._displays.scan_topic
        self._lock = threading.Lock()
        self._mount: Mount | None = None
        self._strangers = 0
        self._last_stamp, self._imu_time_offset = -math.inf, 0.0
        self._jumped = False  # Whether the next pose does not follow on from the last one sent.
        self._pose: Array | None = None  # The last one given out, or asked for.
        self._change_over: ChangeOver | None = None  # Kept up while the sensor itself is tracked.

    @property
    def _has_published(self) -> bool:
        return self._last_stamp > -math.inf

    def reset(self) -> None:
        with self._lock:
            self._mount = self._pose = self._change_over = None
            self._flat = self._flat_frame(from_xyz_rpy(self._settings.initial_pose))
            self._jumped = self._has_published

    def set_pose(self, T_odom_base: Array) -> None:
        with self._lock:
            self._odometry.set_pose(T_odom_base)
            self._flat = self._flat_frame(T_odom_base)
            self._pose, self._jumped = T_odom_base, self._has_published
            if self._change_over:
                self._change_over = ChangeOver(
                    T_odom_base, T_odom_base, self._last_stamp, T_odom_base
                )
            self._displays.clear_path()

    def start(self) -> None:
        """Call this once the kernels are compiled."""
        if self._fast:
            self._fast.start(self._inbox.read)

    def stop(self) -> None:
        if self._fast:
            self._fast.stop()

    def read_inbox(self) -> None:
        """Call this often, so that DDS drops no reading while no scans come."""
        self._inbox.read()

    def note_arrival(self, stamp: float) -> None:
        """Of a cloud, before it waits for the worker."""
        self._inbox.read()
        self._rig.note_arrival(stamp)

    def _flat_frame(self, T_odom_plane: Array) -> FlatFrame | None:
        return FlatFrame(T_odom_plane) if self._settings.planar else None

    def _add_reading(self, reading: Reading) -> None:
        is_motion = self._rig.add(reading)
        if is_motion and self._fast:
            self._fast.note(reading)

    def _catch_up(self) -> None:
        if self._fast:
            self._fast.catch_up(self._settings)

    def serve(self, item: tuple[Any, float], behind: bool = False) -> None:
        message, arrived = item
        self._inbox.read()
        try:
            cloud = decode(message, self._settings.time_field, self._settings.max_points)
            known = self._known_mount(cloud.frame_id)
            mount = self._tf.mount_of(cloud.frame_id, known)  # It may wait, so not under the lock.
        except InputError as error:
            return self.refuse(error)
        with self._lock:
            estimate = self._process(cloud.scan, mount, behind)
            if estimate.status is not Status.DROPPED:
                self._pose = estimate.pose
                stamp = _later(message.header.stamp, estimate.stamp - cloud.scan.stamp)
                self._publish(
                    self._flat.estimate(estimate) if self._flat else estimate, stamp, mount
                )
        sensors = self._rig.sensor_states(estimate)
        self._diagnostics.answered(estimate, arrived, sensors)
        return self._tell(estimate, sensors)

    def refuse(self, error: InputError) -> None:
        self._diagnostics.refused(str(error))
        self._log.warn(f"skipping a cloud: {error}")

    def _process(self, scan: Scan, mount: Mount, behind: bool) -> Estimate:
        self._adopt(mount)
        self._wait_for_readings(scan)
        estimate = self._odometry.process(*scan, behind=behind)
        self._imu_time_offset = estimate.imu_time_offset
        if self._settings.resume_from_tf and estimate.status.is_first:
            estimate = self._resume(estimate, mount.tracked)
        if mount.tracked == mount.sensor:
            self._prepare_change_over(estimate)
        elif self._change_over:
            estimate = self._finish_change_over(self._change_over, estimate, mount)
        return estimate

    def _resume(self, first: Estimate, base: str) -> Estimate:
        """Begin where the filter has the base, so that it has no jump to follow."""
        if (pose := self._frames.lookup(self._settings.odom_frame, base, first.stamp)) is None:
            return first
        return first.placed_at(self._odometry.set_pose(pose))

    def _prepare_change_over(self, estimate: Estimate) -> None:
        if estimate.status.measured:
            first = from_xyz_rpy(self._settings.initial_pose), estimate.pose
            start = self._change_over[:2] if self._change_over else first
            self._change_over = ChangeOver(*start, estimate.stamp, estimate.pose)

    def _finish_change_over(self, change: ChangeOver, estimate: Estimate, mount: Mount) -> Estimate:
        T_base_sensor = self._frames.lookup(mount.tracked, mount.sensor, estimate.stamp)
        if T_base_sensor is None:  # tf has lost the chain again.
            return estimate
        estimate = change.restate(estimate, T_base_sensor)
        if estimate.status.measured:
            estimate = estimate.placed_at(self._odometry.set_pose(estimate.pose))
            self._tf.repeat_mount(mount)
            self._displays.clear_path()
            self._change_over = None
        return estimate

    def _wait_for_readings(self, scan: Scan) -> None:
        settings = self._settings
        sweep = sweep_of(scan, settings.time_unit, settings.time_origin)
        deadline = time.monotonic() + settings.reading_timeout
        while self._rig.awaits(*sweep, self._imu_time_offset) and time.monotonic() < deadline:
            time.sleep(0.002)
            self._inbox.read()

    def _known_mount(self, frame: str) -> Mount | None:
        mount = self._mount
        self._strangers = self._strangers + 1 if mount and frame != mount.sensor else 0
        if mount and 0 < self._strangers < _NEW_FRAME_AFTER:
            raise InputError(f"its frame changed from '{mount.sensor}' to '{frame}'")
        return None if self._strangers else mount

    def _adopt(self, mount: Mount) -> None:
        """Bring the odometry in line with the mount and the parameters."""
        settings = self._parameters.settings
        is_same_sensor = self._mount and self._mount.sensor == mount.sensor
        if mount is not self._mount and is_same_sensor and self._change_over:
            if self._fast:
                self._fast.pause()
            self._rig.change_base(mount.tracked)
        elif mount is not self._mount:
            self._change_over = None
            if self._mount:
                self._jumped = True
                self._log.warn(
                    f"starting a new map from the last pose, for '{mount.tracked}'"
                    f" and clouds in '{mount.sensor}'"
                )
            self._rig.track(mount.tracked, mount.sensor)
            if self._pose is not None:
                self._odometry.set_pose(self._pose)
        if settings is not self._settings:
            self._odometry.configure(
                **{name: getattr(settings, name) for name in declared(SolverSettings)}
            )
        self._mount, self._settings = mount, settings

    def _publish(self, estimate: Estimate, stamp: Any, mount: Mount) -> None:
        link = Link(self._settings.odom_frame, mount.tracked, estimate.pose)
        # tf has no covariance to mark a guess with, so it gets none but the wheels' and the IMU's.
        # One transform from the far future would also make listeners refuse all that follow.
        leap, self._last_stamp = abs(estimate.stamp - self._last_stamp), estimate.stamp
        wild = estimate.stamp_note and not 0 < leap <= self._settings.time_jump
        changing_over = self._change_over and mount.tracked != mount.sensor
        if self._fast and not wild and not changing_over:
            self._fast.follow(estimate, mount.tracked, self._flat)
        is_due = self._settings.publish_tf and estimate.is_placed and not wild
        is_on_tf = is_due and self._tf.publish(link, stamp)
        self._output.publish(estimate, stamp, mount.tracked, jumped=self._jumped, is_on_tf=is_on_tf)
        # A jump stays marked until a measured pose, since RTAB-Map sees only poses with a scan.
        self._jumped &= not estimate.status.measured
        if estimate.status.measured:
            self._displays.show(estimate, stamp, mount.sensor, self._odometry)

    def _tell(self, estimate: Estimate, sensors: list[SensorState]) -> None:
        for sensor in sensors:
            if sensor.warning and sensor.used:
                self._log.warn(sensor.warning, math.inf)
            elif sensor.warning:
                self._log.warn(sensor.warning)
        if estimate.deskew_note:
            self._log.once(f"going on without deskewing: {estimate.deskew_note}")
        if estimate.stamp_note:
            self._log.warn(f"not believing a stamp: {estimate.stamp_note}")
        if estimate.status is Status.STARTED:
            self._log.info(f"started, with a voxel size of {estimate.voxel_size:g} m")
        elif estimate.status is Status.RECOVERED:
            self._log.warn(f"recovered: {estimate.reason}", 1.0)
        elif estimate.status is Status.RESTARTED:
            self._log.warn(f"starting a new map: {estimate.reason}", 1.0)
        elif estimate.reason:
            self._log.warn(f"{estimate.status}: {estimate.reason}")


def _later(stamp: Any, seconds: float) -> Any:
    """In whole nanoseconds, so that a scan that was not deskewed keeps its stamp exactly."""
    sec, nanosec = divmod(max(stamp.sec * 10**9 + stamp.nanosec + round(seconds * 1e9), 0), 10**9)
    return Time(sec=sec, nanosec=nanosec)
