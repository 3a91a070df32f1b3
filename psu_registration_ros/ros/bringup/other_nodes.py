"""robot_localization, Nav2 and slam_toolbox in a launch, with the shipped parameters."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import yaml
from ament_index_python.packages import get_packages_with_prefixes

from ...settings.errors import PsuError, SettingError
from ...settings.files import config_folder
from .nav2 import nav2_nodes
from .wiring import Process, Wiring

_FILTERED = "odometry/filtered"


def other_nodes(wiring: Wiring) -> Iterator[Process]:
    if wiring.flag("ekf"):
        file = _parameters(wiring, "ekf", "ekf_params")
        yield Process("robot_localization", "ekf_node", "ekf_filter_node", wiring.clock, (file,))
    if wiring.use == "nav2":
        yield from nav2_nodes(wiring, _parameters(wiring, "nav2", "nav2_params"))
    if wiring.use == "slam_toolbox":
        yield from _slam_toolbox(wiring, _parameters(wiring, "slam_toolbox", "slam_params"))


def _slam_toolbox(wiring: Wiring, file: str) -> Iterator[Process]:
    """Its own launch file takes it through the lifecycle, where its version has one."""
    package, scans = "pointcloud_to_laserscan", (("cloud_in", "odometry_node/scan"),)
    yield Process(package, f"{package}_node", package, wiring.clock, (file,), scans)
    clock = str(wiring.clock.get("use_sim_time", False)).lower()
    given = {"slam_params_file": file, "use_sim_time": clock}
    yield Process("slam_toolbox", "online_async_launch.py", parameters=given)


def require_installed(processes: Iterable[Process]) -> None:
    missing = sorted({each.package for each in processes} - get_packages_with_prefixes().keys())
    if missing:
        distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        debians = {"navigation2" if name.startswith("nav2") else name for name in missing}
        names = " ".join(f"ros-{distro}-{name.replace('_', '-')}" for name in sorted(debians))
        raise PsuError(
            f"not installed, or not sourced: {', '.join(missing)}. Try: sudo apt install {names}"
        )


def _parameters(wiring: Wiring, shipped: str, argument: str) -> str:
    """The user's file as it is, or else a copy of the shipped one with this robot's names."""
    if own := wiring.file(argument):
        return own
    if not wiring.odometry.base_frame:
        raise SettingError(f"{shipped} needs the robot's frame, so base_frame cannot be empty")
    document = yaml.safe_load((config_folder() / f"{shipped}.yaml").read_text())
    document = _renamed(document, _names(wiring, shipped))
    if shipped == "ekf":
        document["ekf_filter_node"]["ros__parameters"]["two_d_mode"] = wiring.odometry.planar
    path = wiring.scratch / f"{shipped}.yaml"
    path.write_text(yaml.safe_dump({wiring.resolved(name): v for name, v in document.items()}))
    return str(path)


def _names(wiring: Wiring, shipped: str) -> dict[str, str]:
    """This robot's frames and topics, by their names in the shipped files. Empty if it has none."""
    odometry, mapping = wiring.odometry, wiring.mapping
    is_filtered = wiring.flag("ekf") and shipped != "ekf"
    topics = {
        "/odom": _FILTERED if is_filtered else odometry.odom_topic,
        "/odometry_node/scan": "odometry_node/scan",
        "/wheel_odom": odometry.wheel_topic,
        "/imu": odometry.imu_topic,
        "/map": mapping.grid_topic or "map",
        "/scan": "scan",
    }
    frames = {
        "map": mapping.map_frame,
        "odom": odometry.odom_frame,
        "base_link": odometry.base_frame,
    }
    return frames | {name: topic and wiring.resolved(topic) for name, topic in topics.items()}


def _renamed(values: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    """A value whose new name is empty is left out."""
    renamed: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            renamed[key] = _renamed(value, names)
        elif not isinstance(value, str) or value not in names:
            renamed[key] = value
        elif names[value]:
            renamed[key] = names[value]
    return renamed
