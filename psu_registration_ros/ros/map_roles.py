"""The mapping node's two uses. Methods run on its worker thread, unless they say otherwise."""

import itertools
import os
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from ..errors import InputError, SettingError
from ..geometry import Array
from ..io.frame_tree import matrix_of
from ..mapping.localiser import Localiser, State
from ..mapping.mapper import Mapper, overview_of
from ..mapping.saved_map import atlas_of, open_map
from ..odometry.estimate import Estimate
from ..settings import MappingSettings
from .log import Log
from .map_displays import MOST_POINTS, MapDisplays
from .messages import build

_PATH_LENGTH = 20_000


class Report(NamedTuple):
    """It is replaced whole, so another thread may read it."""

    T_map_odom: Array | None
    level: Any
    message: str
    values: dict[str, Any]


class Mapping:
    backlog = 600
    """Scans that may wait. Each one adds to the map, so a minute of them are kept."""

    def __init__(self, settings: MappingSettings, log: Log) -> None:
        self._settings, self._log = settings, log
        self._mapper = Mapper(threads=settings.threads)
        self._wanted = Path(settings.save_to).expanduser().absolute()
        folder = self._wanted.parent
        if self._wanted.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise SettingError(f"save_to must name a file in a writable folder, not {self._wanted}")
        self._own: Path | None = None
        self.unsaved = False
        self._loops, self._pieces = 0, 1
        self.report = Report(np.eye(4), DiagnosticStatus.WARN, "no scan yet", {"state": "waiting"})

    def take(self, estimate: Estimate) -> None:
        mapper, self.unsaved = self._mapper, True
        mapper.add(estimate)
        loops, pieces = mapper.loop_count, mapper.pieces
        if loops > self._loops:
            self._log.once("closed the first loop")
        level, message = DiagnosticStatus.OK, "mapping"
        if pieces > 1:
            level = DiagnosticStatus.WARN
            message = f"the odometry began anew, and no loop joins the map's {pieces} pieces yet"
        if pieces != self._pieces:
            self._log.warn(message if pieces > 1 else "a loop has joined the map's pieces", 1.0)
        self._loops, self._pieces = loops, pieces
        values = {"state": "mapping", "loops": loops, "pieces": pieces}
        self.report = Report(mapper.T_map_odom, level, message, values)

    def show(self, displays: MapDisplays) -> None:
        if self._mapper.pieces:
            displays.show_path(self._mapper.poses(), self._mapper.loops)
            displays.show_map(overview_of(self._mapper, MOST_POINTS))

    def save(self) -> Path:
        """A map that this run did not write is kept, unless `overwrite` is set."""
        finished, wanted = self._mapper.map(), self._wanted
        if self._own is None:
            names = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
            free = (path for path in itertools.chain([wanted], names) if not os.path.lexists(path))
            path = wanted if self._settings.overwrite else next(free)
            if path != wanted:
                self._log.warn(f"{wanted} exists, and is kept; set overwrite to replace it")
        finished.save(path := self._own or path)
        self._own, self.unsaved = path, False
        return path


class Localising:
    backlog = 1
    """Only the latest scan matters."""

    def __init__(self, node: Node, settings: MappingSettings, log: Log) -> None:
        self._frame, self._log = settings.map_frame, log
        self._map = open_map(Path(settings.map).expanduser())
        atlas = atlas_of(self._map)
        atlas.settings = atlas.settings.replace(threads=settings.threads)
        self._localiser = Localiser(atlas)
        self._publisher = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._take_hint, 1)
        self._path: deque[Array] = deque(maxlen=_PATH_LENGTH)
        self._finds, self._map_shown = 0, False
        self.report = Report(None, DiagnosticStatus.WARN, "no scan yet", {"state": "waiting"})

    def take(self, estimate: Estimate) -> None:
        state, reason, T_map_odom, covariance = self._localiser.update(estimate)
        if T_map_odom is not None:
            self._path.append(pose := T_map_odom @ estimate.pose)
            message = PoseWithCovarianceStamped()
            message.header = build.header(build.time(estimate.stamp), self._frame)
            message.pose.pose, message.pose.covariance = build.pose(pose), covariance.ravel()
            self._publisher.publish(message)
        if state is not State.LOCALISED:
            self._log.warn(f"{state}: {reason}")
        elif self._finds != self._localiser.finds:
            self._finds = self._localiser.finds
            self._log.info(f"found at {self._path[-1][:3, 3].round(2).tolist()} m in the map")
        levels = {State.LOCALISED: DiagnosticStatus.OK, State.SEARCHING: DiagnosticStatus.WARN}
        values = {"state": state, "times_found": self._finds}
        level = levels.get(state, DiagnosticStatus.ERROR)
        self.report = Report(T_map_odom, level, reason or str(state), values)

    def show(self, displays: MapDisplays) -> None:
        if not self._map_shown:
            displays.show_map(self._map.points)
            self._map_shown = True
        if self._path:
            displays.show_path(np.array(self._path))

    def _take_hint(self, message: Any) -> None:
        """On the executor's thread."""
        try:
            if (frame := message.header.frame_id.lstrip("/")) not in ("", self._frame):
                raise InputError(f"it is in '{frame}', but must be in '{self._frame}'")
            pose = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
        except ValueError as error:
            self._log.warn(f"ignoring an initial pose: {error}", 1.0)
        else:
            self._localiser.hint(pose)
            self._log.info(f"looking near {pose[:2, 3].round(2).tolist()} m")
