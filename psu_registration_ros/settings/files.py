"""Settings in YAML: a ROS parameter file, or plain `name: value` lines."""

import dataclasses
from pathlib import Path
from typing import Any

import yaml

from ..errors import SettingError
from ..text import read_text
from .declaration import SettingsTable, declared, unknown_name
from .tables import NodeSettings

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


class _Loader(yaml.SafeLoader):
    """YAML lets a repeated key silently replace the first; a settings file should not."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"'{key.value}' is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_config(name: str, node: str = NODE_NAME) -> dict[str, Any]:
    """The checked values in a file or preset, for the node with this fully qualified name."""
    path = Path(name).expanduser()
    if name in PRESETS and not path.is_file():
        path = config_folder() / f"{name}.yaml"
    if not path.is_file():
        raise SettingError(f"{path}: no such file or preset; the presets are {', '.join(PRESETS)}")
    try:
        document = yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        raise SettingError(f"{where}: {getattr(error, 'problem', 'not valid YAML')}") from error
    known = declared(NodeSettings)
    try:
        values = _values_for(node.strip("/"), document)
        for key, value in values.items():
            if key in known:
                values[key] = known[key].checked(key, value)
            elif key != "use_sim_time":
                raise SettingError(unknown_name(str(key), known))
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from error
    return values


def _sections(tree: Any, name: str = "") -> dict[str, Any]:
    """The parameter sections of a ROS parameter file, by node name."""
    found = {}
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == _SECTION:
            found[name.strip("/")] = value
        else:
            found.update(_sections(value, f"{name}/{str(key).strip('/')}"))
    return found


def _values_for(node: str, document: Any) -> dict[str, Any]:
    sections = _sections(document) or {"": document}
    short = node.rsplit("/", 1)[-1]
    ours = [
        name
        for name in sections
        if name in ("", "*", "**", short, f"**/{short}", f"*/{short}", node)
    ]
    if not ours and len(sections) > 1:
        raise SettingError(f"no section is for '{node}'; there are {', '.join(sections)}")
    values: dict[str, Any] = {}
    for name in ours or sections:
        if not isinstance(sections[name] or {}, dict):
            raise SettingError("expected lines of the form 'name: value'")
        values |= sections[name] or {}
    if nested := [key for key, value in values.items() if isinstance(value, dict)]:
        raise SettingError(f"'{nested[0]}' holds other keys, but no '{_SECTION}'")
    return values


def config_text(settings: SettingsTable, **more: Any) -> str:
    """A parameter file that `read_config` and ROS both read."""
    values = dataclasses.asdict(settings) | more
    return yaml.safe_dump({"/**": {_SECTION: values}}, sort_keys=False)
