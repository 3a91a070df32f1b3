"""Nav2's servers, and what differs between the distributions' versions of them.

`config/nav2.yaml` holds only what all of them accept, so a user's copy of it moves between them.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...settings.errors import SettingError
from ...settings.files import config_folder, parameters_for
from ...settings.yaml_file import read_yaml
from .wiring import Process, Wiring

_SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}
_TREE, _STAMPED = "default_nav_to_pose_bt_xml", "enable_stamped_cmd_vel"
_STAMPED_SINCE = "kilted"  # The distributions' names are in the order of the alphabet.


def is_cmd_vel_stamped(wiring: Wiring) -> bool:
    """By the argument, or else by the user's Nav2 parameters, or else by Nav2's default."""
    if wiring.given["stamped_cmd_vel"]:
        if wiring.flag("stamped_cmd_vel") and wiring.use == "nav2" and wiring.distro == "humble":
            raise SettingError("stamped_cmd_vel cannot be true: Humble's Nav2 sends only Twist")
        return wiring.flag("stamped_cmd_vel")
    if wiring.use == "nav2" and wiring.distro != "humble" and (own := wiring.file("nav2_params")):
        chosen = _values(own, "controller_server", wiring).get(_STAMPED)
        if isinstance(chosen, bool):
            return chosen
    return wiring.distro >= _STAMPED_SINCE


def nav2_nodes(wiring: Wiring, file: str) -> Iterator[Process]:
    """The behaviour tree is ours unless the file names one, so that a copy of ours keeps it."""
    added: dict[str, dict[str, Any]] = {server: {} for server in _SERVERS}
    is_stamped = is_cmd_vel_stamped(wiring)
    if wiring.distro != "humble":
        added["controller_server"][_STAMPED] = added["behavior_server"][_STAMPED] = is_stamped
    elif frame := _values(file, "behavior_server", wiring).get("local_frame"):
        added["behavior_server"]["global_frame"] = frame  # Its name for the local costmap's frame.
    if _TREE not in _values(file, "bt_navigator", wiring):
        added["bt_navigator"][_TREE] = str(_tree(wiring))
    for server, package in _SERVERS.items():  # A name would also rename a server's costmap.
        yield Process(package, server, parameters=wiring.clock | added[server], files=(file,))
    managed = {"autostart": True, "node_names": list(_SERVERS)} | wiring.clock
    name = "lifecycle_manager_navigation"
    yield Process("nav2_lifecycle_manager", "lifecycle_manager", name, managed, (file,))


def _values(file: str, server: str, wiring: Wiring) -> dict[str, Any]:
    return parameters_for(wiring.resolved(server), read_yaml(Path(file), may_repeat_keys=True))


def _tree(wiring: Wiring) -> Path:
    """Humble's Nav2 has no error codes, and refuses a tree that names their port."""
    shipped = config_folder() / "nav2_navigate.xml"
    if wiring.distro != "humble":
        return shipped
    tree = ElementTree.parse(shipped)
    for node in tree.iter():
        node.attrib.pop("error_code_id", None)
    tree.write(path := wiring.scratch / shipped.name)
    return path
