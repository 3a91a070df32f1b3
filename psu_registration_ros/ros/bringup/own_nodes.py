"""This package's processes in a launch, and RViz."""

import os
from collections.abc import Iterator

from ...settings import Setting, SimulatorSettings
from ...settings.files import NODE_NAME, config_folder
from .arguments import MAPPING_SETTINGS, settings_in
from .nav2 import is_cmd_vel_stamped
from .wiring import Process, Wiring

PACKAGE = "psu_registration_ros"
_RATE = Setting(1.0, "A multiple of real time.", (1e-6, 1e6))


def own_nodes(wiring: Wiring) -> Iterator[Process]:
    given, clouds = wiring.given, (("points", wiring.cloud_topic),)
    config = {"config_file": given["config"]} if given["config"] else {}
    values = wiring.odometry_values | config | wiring.clock
    yield Process(PACKAGE, "odometry_node", NODE_NAME, values, remappings=clouds)
    if has_map := wiring.use in MAPPING_SETTINGS:
        values = wiring.mapping_values | wiring.clock | {"odom_topic": wiring.odometry.odom_topic}
        yield Process(
            PACKAGE, "mapping_node", parameters=values, saves_on_exit=not wiring.mapping.map
        )
    if wiring.flag("simulate"):
        values = settings_in(given, SimulatorSettings, ["start"])
        values["base_frame"] = wiring.odometry.base_frame or SimulatorSettings().base_frame
        values["stamped_cmd_vel"] = is_cmd_vel_stamped(wiring)
        yield Process(PACKAGE, "simulator_node", parameters=values, remappings=clouds)
    if wiring.recording:
        yield _player(wiring, "mapping" if has_map else "odometry")
    if wiring.flag("rviz"):
        yield _rviz(wiring, has_map)


def _player(wiring: Wiring, last_node: str) -> Process:
    """After a whole recording, the nodes and RViz stay up to be looked at."""
    given, odometry = wiring.given, wiring.odometry
    words = ["replay", os.path.expanduser(wiring.recording), "--to", wiring.cloud_topic]
    words += ["--odom", odometry.odom_topic, "--ctrl-c-ok", f"--wait-for={last_node}"]
    words += [f"--base-frame={odometry.base_frame}"]
    for name in ("wheel_topic", "wheel_frame", "imu_topic"):
        if source := getattr(odometry, name):
            words.append(f"--{name.replace('_', '-')}={source}")
    words += ["--topic", given["bag_topic"]] if given["bag_topic"] else []
    if given["rate"] == "lock_step":
        words.append("--lock-step")
    else:
        words += ["--rate", str(_RATE.checked("rate, unless it is lock_step,", given["rate"]))]
    return Process(PACKAGE, "psu", arguments=tuple(words), may_end=True)


def _rviz(wiring: Wiring, has_map: bool) -> Process:
    frame = wiring.mapping.map_frame if has_map else wiring.odometry.odom_frame
    view = config_folder() / f"{'mapping' if has_map else 'odometry'}.rviz"
    words = "-d", str(view), "-f", frame
    return Process("rviz2", "rviz2", parameters=wiring.clock, arguments=words, may_end=True)
