"""The mapping node's two uses. Methods run on its worker thread, unless they say otherwise."""

import functools
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from ...geometry import Array, inverse
from ...mapping.building.mapper import Mapper
from ...mapping.localising.localiser import FixState, Localiser
from ...mapping.maps.grid import Grid
from ...mapping.maps.saved_map import Map, open_map
from ...odometry.estimate import Estimate
from ...settings import MappingSettings
from ..common.log import Log
from .displays import MOST_POINTS, MapDisplays
from .map_saver import MapSaver
from .map_tf import MapTf
from .odometry_pose import OdometryPose

_PATH_LENGTH = 20_000
_MAPPING = "mapping"


class Report(NamedTuple):
    level: Any
    message: str
    values: dict[str, Any]
    is_placed: bool = False
    """Whether the robot's pose in the map is known."""

    def doubted(self, state: str, level: Any, message: str) -> "Report":
        """With no pose. The `state` is for localising, as mapping goes on all the same."""
        values = self.values if self.values["state"] == _MAPPING else self.values | {"state": state}
        return Report(level, message, values)


_WAITING = Report(DiagnosticStatus.WARN, "no scan yet", {"state": "waiting"})


def _opened(name: str, settings: MappingSettings) -> Map:
    opened = open_map(Path(name).expanduser())
    index = opened.place_index
    index.settings = index.settings.replace(threads=settings.threads)
    return opened


class Mapping:
    backlog = 600
    """Scans that may wait. Each one adds to the map, so a minute of them are kept."""

    def __init__(self, settings: MappingSettings, tf: MapTf, log: Log) -> None:
        self._tf, self._log = tf, log
        self._settings = settings
        self._base = _opened(settings.base, settings) if settings.base else None
        self._mapper = Mapper(base=self._base, threads=settings.threads)
        self.saver = MapSaver(self._mapper, settings, log)
        self._last: OdometryPose | None = None
        self._T_piece_odom = np.eye(4)  # Into the frame that the mapper is given its poses in.
        self._loops, self._pieces = 0, 1
        self.report = _WAITING
        self._position: Array = np.zeros(3)  # The sensor's, in the map.
        self.grid_version: int | None = 0 if self._base else None
        """The scans that have been placed in the map; None while there is no map."""

    def take(self, estimate: Estimate, pose: OdometryPose) -> None:
        mapper, last = self._mapper, self._last
        if not estimate.status.measured:
            return
        if last and not estimate.continues(last.estimate):
            self._bridge(last, pose)
        estimate, self._last = estimate.in_frame(self._T_piece_odom), pose
        if last and last.base != pose.base and estimate.continues(last.estimate):
            mapper.change_base(estimate)
        mapper.add(estimate)
        if not mapper.is_linked:
            self._tf.withdraw()
        else:
            self._tf.place(mapper.T_map_odom @ self._T_piece_odom, pose)
            self._position = (mapper.T_map_odom @ estimate.sensor_pose)[:3, 3]
            self.grid_version = (self.grid_version or 0) + 1
        self._update_report()
        self.saver.count_scan()
        self.saver.checkpoint()

    def _bridge(self, before: OdometryPose, after: OdometryPose) -> None:
        """Until it is linked, a new piece lies where tf has the robot, as a filter may run on."""
        if before.on_tf:
            self._tf.wait_for(after)
        if before.on_tf and after.on_tf and before.on_tf.parent == after.on_tf.parent:
            T_before_after = before.T_odom_fixed @ inverse(after.T_odom_fixed)
            self._T_piece_odom = self._T_piece_odom @ T_before_after

    def _update_report(self) -> None:
        mapper = self._mapper
        loops, pieces = mapper.loop_count, mapper.pieces
        if loops > self._loops:
            self._log.once("closed the first loop")
        level, message = DiagnosticStatus.OK, _MAPPING
        if pieces > 1:
            level = DiagnosticStatus.WARN
            message = f"the odometry began anew, and no loop joins the map's {pieces} pieces yet"
        if self._base and not mapper.is_on_base:
            message = "the robot has not been found in the base map yet"
        if not mapper.is_linked:
            level, message = DiagnosticStatus.WARN, f"{message}, so there is no tf"
        if pieces != self._pieces:
            self._log.warn(message if pieces > 1 else "a loop has joined the map's pieces", 1.0)
        self._loops, self._pieces = loops, pieces
        values = {"state": _MAPPING, "loops": loops, "pieces": pieces}
        self.report = Report(level, message, values, mapper.is_linked)

    def grid_maker(self) -> Callable[[], tuple[Grid, int]]:
        """What it returns may run on any thread."""
        base, position = self._base, self._position
        make_map = self._mapper.snapshot() if self.grid_version or not base else lambda: base

        def make() -> tuple[Grid, int]:
            floor = (made := make_map()).floor_at(position)
            return made.grid(floor, self._settings), floor

        return make

    def show(self, displays: MapDisplays) -> None:
        if self._mapper.pieces:
            displays.show_path(self._mapper.poses(), self._mapper.loops)
            displays.show_map(self._mapper.overview(MOST_POINTS))


class Localising:
    backlog = 1
    """Only the latest scan matters."""

    def __init__(
        self,
        settings: MappingSettings,
        tf: MapTf,
        publish: Callable[[float, Array, Array], None],
        log: Log,
    ) -> None:
        """`publish` gets each stamp, with T_map_base and its covariance."""
        self._tf, self._publish, self._log = tf, publish, log
        self._map = _opened(settings.map, settings)
        self._localiser = Localiser(self._map.place_index)
        self.hint = self._localiser.hint
        """Any thread may call it."""
        self._grid_of = functools.cache(lambda floor: self._map.grid(floor, settings))
        self.grid_version = 0
        """The floor that the robot was last found on."""
        self._path: deque[Array] = deque(maxlen=_PATH_LENGTH)
        self._finds, self._map_shown = 0, False
        self.report = _WAITING

    def take(self, estimate: Estimate, odometry: OdometryPose) -> None:
        state, reason, T_map_odom, covariance = self._localiser.update(estimate)
        if T_map_odom is None:
            self._tf.withdraw()
        else:
            self._tf.place(T_map_odom, odometry)
            self._path.append(T_map_odom @ estimate.pose)
            pose = odometry.in_map(T_map_odom @ estimate.run.T_odom_run)
            self._publish(estimate.stamp, pose, covariance)
            if state is FixState.LOCALISED:
                self.grid_version = self._map.floor_at((T_map_odom @ estimate.sensor_pose)[:3, 3])
        if state is not FixState.LOCALISED:
            self._log.warn(f"{state}: {reason}")
        elif self._finds != self._localiser.finds:
            self._finds = self._localiser.finds
            self._log.info(f"found at {self._path[-1][:3, 3].round(2).tolist()} m in the map")
        levels = {
            FixState.LOCALISED: DiagnosticStatus.OK,
            FixState.SEARCHING: DiagnosticStatus.WARN,
        }
        values = {"state": state, "times_found": self._finds}
        level = levels.get(state, DiagnosticStatus.ERROR)
        self.report = Report(level, reason or str(state), values, state is FixState.LOCALISED)

    def grid_maker(self) -> Callable[[], tuple[Grid, int]]:
        """What it returns may run on any thread."""
        floor = self.grid_version
        return lambda: (self._grid_of(floor), floor)

    def show(self, displays: MapDisplays) -> None:
        if not self._map_shown:
            displays.show_map(self._map.points)
            self._map_shown = True
        if self._path:
            displays.show_path(np.array(self._path))
