"""The frames, topics and settings that all nodes of one launch agree on."""

import atexit
import functools
import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...settings import MappingSettings, NodeSettings
from ...settings.declaration import check_ros_name
from ...settings.errors import SettingError
from ...settings.files import NODE_NAME, combined, read_config
from ...settings.yaml_file import read_yaml
from ..common.names import SIMULATED_IMU, SIMULATED_WHEELS
from .arguments import MAPPING_SETTINGS, ODOMETRY_SETTINGS, flag, settings_in

# Seconds. Nav2 asks for map -> odom at a filter's latest stamp, which a slow scan trails.
_AMCL_TOLERANCE = 1.0


@dataclass(frozen=True)
class Process:
    package: str
    executable: str
    name: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    """Parameter files. `parameters` win over them."""
    remappings: tuple[tuple[str, str], ...] = ()
    arguments: tuple[str, ...] = ()
    may_end: bool = False
    """Whether the launch goes on once it has ended well."""
    saves_on_exit: bool = False


class Wiring:
    def __init__(self, given: dict[str, str], recording: str, use: str) -> None:
        self.given, self.use, self.recording = given, use, given[recording]
        self.namespace = given["namespace"].strip("/")
        self.distro = os.environ.get("ROS_DISTRO", "")
        check_ros_name("namespace", self.namespace)
        for name in ("topic", "odom_topic", "wheel_topic", "imu_topic", "grid_topic"):
            check_ros_name(name, given.get(name, ""))
        if self.flag("simulate") and self.recording:
            raise SettingError(f"give either {recording} or simulate:=true, not both")
        if self.flag("simulate") and given["use_sim_time"] and self.flag("use_sim_time"):
            raise SettingError("the simulated robot runs in real time, so leave use_sim_time off")
        self.clock = {}
        if given["use_sim_time"] or self.recording:
            self.clock["use_sim_time"] = flag("use_sim_time", given["use_sim_time"] or "true")

        stored = read_config(given["config"], self.resolved(NODE_NAME)) if given["config"] else {}
        values = settings_in(given, NodeSettings, ODOMETRY_SETTINGS)
        implied = self._implied(stored | values)
        self.odometry_values = {k: v for k, v in implied.items() if k not in stored} | values
        """The odometry node's parameters, which win over its config file."""
        if self.flag("ekf"):  # Also over a `settings.yaml`, which names every setting.
            self.odometry_values = {"publish_tf": False} | self.odometry_values
            self.odometry_values["resume_from_tf"] = True
        self.odometry = combined(NodeSettings, given["config"], stored, self.odometry_values)
        self.mapping_values = settings_in(given, MappingSettings, MAPPING_SETTINGS.get(use, ()))
        if use == "nav2":
            self.mapping_values["transform_tolerance"] = _AMCL_TOLERANCE
        self.mapping = MappingSettings(**self.mapping_values)

    def _implied(self, chosen: dict[str, Any]) -> dict[str, Any]:
        """What the other nodes need of the odometry, unless the user says otherwise."""
        implied: dict[str, Any] = {}
        if self.flag("simulate"):
            implied["imu_topic"] = SIMULATED_IMU
            if not chosen.get("wheel_frame"):
                implied["wheel_topic"] = SIMULATED_WHEELS
        elif not self.given["topic"] and not self.recording:
            implied["find_topic"] = True
        if self.use in ("nav2", "slam_toolbox"):
            implied["planar"] = True
        return implied

    def flag(self, name: str) -> bool:
        return flag(name, self.given[name])

    def file(self, name: str) -> str:
        """The user's parameter file that this argument names, if any."""
        if path := os.path.expanduser(self.given[name]):
            if not os.path.exists(path):
                raise SettingError(f"{name}: there is no file {path}")
            if not isinstance(read_yaml(Path(path), may_repeat_keys=True), dict | None):
                raise SettingError(f"{path}: not a ROS parameter file")
        return path

    @functools.cached_property
    def scratch(self) -> Path:
        """A folder for this launch's files. Most need none, and so run on a read-only system."""
        folder = tempfile.mkdtemp(prefix="psu-launch-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    @property
    def cloud_topic(self) -> str:
        return self.given["topic"] or "points"

    @property
    def tf_remappings(self) -> list[tuple[str, str]]:
        """In full, as a costmap's node lies in a namespace below its server's."""
        names = ("tf", "tf_static") if self.flag("namespaced_tf") else ()
        return [(f"/{name}", self.resolved(name)) for name in names]

    def resolved(self, name: str) -> str:
        return name if name.startswith("/") else "/" + f"{self.namespace}/{name}".lstrip("/")
