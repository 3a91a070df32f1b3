"""Settings in YAML: a ROS parameter file, or plain `name: value` lines."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import yaml

from .declaration import (
    Setting,
    SettingsTable,
    Table,
    check_ros_name,
    declared,
    quoted,
    unknown_name,
)
from .errors import SettingError
from .tables import NodeSettings
from .yaml_file import read_yaml

PRESETS = ("kitti", "ground_robot", "handheld")
NODE_NAME = "odometry_node"
_SECTION = "ros__parameters"


def config_folder() -> Path:
    """The shipped `config/`, in a checkout, a colcon install or a Python environment."""
    for parent in Path(__file__).absolute().parents:
        for folder in (parent / "config", parent / "share" / "psu_registration_ros" / "config"):
            if (folder / "ground_robot.yaml").is_file():
                return folder
    raise SettingError("this install lacks the package's config folder")


def read_config(name: str, node: str = NODE_NAME) -> dict[str, Any]:
    """The checked values in a file or preset, for the node with this fully qualified name."""
    path = Path(os.path.expanduser(name))
    if name in PRESETS and not os.path.isfile(path):
        path = config_folder() / f"{name}.yaml"
    if not os.path.exists(path):
        raise SettingError(f"{path}: no such file or preset; the presets are {', '.join(PRESETS)}")
    document = read_yaml(path)
    known = declared(NodeSettings) | {"use_sim_time": Setting(False, "ROS's own parameter.")}
    try:
        values = _values_for(node, document)
        for key, value in values.items():
            if key not in known:
                raise SettingError(unknown_name(key, known))
            values[key] = known[key].checked(key, value)
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from error
    return values


def combined(table: type[Table], file: str, stored: dict[str, Any], given: dict[str, Any]) -> Table:
    """The values `stored` in a file, under those `given`. A contradiction names the file."""
    known = declared(table)
    given = {name: known[name].checked(name, given[name]) for name in known if name in given}
    stored = {name: stored[name] for name in known if name in stored and name not in given}
    try:
        for name, value in stored.items():
            if name.endswith("_topic") and isinstance(value, str):
                check_ros_name(name, value)
        return table(**stored, **given)
    except SettingError as error:
        if not stored:
            raise
        raise SettingError(f"with {file}: {error}") from error


def parameters_for(node: str, document: Any) -> dict[str, Any]:
    """What a ROS parameter file gives the node with this fully qualified name, unchecked."""
    values: dict[str, Any] = {}
    for name, section in _sections(document).items():
        if _is_for(node, name) and isinstance(section, dict):
            values |= section
    return values


def _sections(tree: Any, name: str = "") -> dict[str, Any]:
    """The parameter sections of a ROS parameter file, by node name."""
    found = {}
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == _SECTION:
            found[name.strip("/")] = value
        elif isinstance(key, str):
            found.update(_sections(value, f"{name}/{key.strip('/')}"))
    return found


def _is_for(node: str, section: str) -> bool:
    short = node.rsplit("/", 1)[-1]
    return section in ("", "*", "**", short, f"**/{short}", f"*/{short}", node.strip("/"))


def _values_for(node: str, document: Any) -> dict[str, Any]:
    sections = _sections(document) or {"": document}
    ours = [name for name in sections if _is_for(node, name)]
    if not ours and len(sections) > 1:
        raise SettingError(f"no section is for '{node.strip('/')}', only {quoted([*sections])}")
    values: dict[str, Any] = {}
    for name in ours or sections:
        if not isinstance(sections[name], dict | None):
            raise SettingError("expected lines of the form 'name: value'")
        values |= sections[name] or {}
    if nested := [key for key, value in values.items() if isinstance(value, dict)]:
        raise SettingError(f"{quoted(nested[0])} holds other keys, but no '{_SECTION}'")
    if stray := _beside_sections(document):
        raise SettingError(f"{quoted(stray[0])} stands outside any '{_SECTION}'")
    return values


def _beside_sections(tree: Any) -> list[Any]:
    """Settings that have lost their indentation, and would silently keep their defaults."""
    if not _sections(tree):
        return []
    others = {key: value for key, value in tree.items() if key != _SECTION}
    stray = [key for key in others if key in declared(NodeSettings) and not _sections(others[key])]
    return stray + [key for value in others.values() for key in _beside_sections(value)]


def config_text(settings: SettingsTable, **more: Any) -> str:
    """A parameter file that `read_config` and ROS both read."""
    values = dataclasses.asdict(settings) | more
    return yaml.safe_dump({"/**": {_SECTION: values}}, sort_keys=False)
