"""What the launch files share: it turns `bringup`'s processes into `launch`'s actions."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from launch_ros.parameter_descriptions import ParameterFile, ParameterValue

from launch import LaunchDescription

from ..settings.declaration import unknown_name
from ..settings.errors import SettingError
from ..settings.yaml_file import read_yaml
from .bringup.arguments import arguments
from .bringup.other_nodes import other_nodes, require_installed
from .bringup.own_nodes import own_nodes
from .bringup.wiring import Process, Wiring

_SAVING_TIME = "120"  # Seconds after Ctrl-C. A large map takes a while.


def launch_description(recording: str, required: bool, use: str = "", **defaults: str) -> Any:
    """`recording` names the argument that gives something to play.

    A `use` adds nodes to the odometry: "mapping", "localization", "nav2" or "slam_toolbox".
    """
    known = arguments(recording, required, use, defaults)
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in known.items()
    ]

    def start(context: Any) -> list[Any]:
        wiring = Wiring(context.launch_configurations, recording, use)
        return [*_misspelt(context, list(known)), *_actions(wiring, context)]

    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _misspelt(context: Any, known: list[str]) -> list[Any]:
    """launch takes any argument. If another file included ours, they may be that file's."""
    ours = Path(context.get_locals_as_dict().get("current_launch_file_path", ""))
    if ours.name not in sys.argv or ours.parents[1].name not in sys.argv:
        return []
    names = [word.partition(":=")[0] for word in context.argv]
    unknown = [unknown_name(name, known, "argument") for name in names if name not in known]
    return [LogInfo(msg=f"ignoring an {each}") for each in unknown]


def _actions(wiring: Wiring, context: Any) -> list[Any]:
    processes = [*own_nodes(wiring), *other_nodes(wiring)]
    require_installed(processes)
    paths = {path for process in processes for path in process.files}
    files = {path: _substituted(path, wiring, context) for path in paths}
    return [
        _included(process, wiring)
        if process.executable.endswith(".py")
        else _node(process, wiring, [files[path] for path in process.files])
        for process in processes
    ]


def _node(process: Process, wiring: Wiring, files: list[Any]) -> Any:
    # launch would read a frame called "1" or "on" as YAML.
    values = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in process.parameters.items()
    }
    patience = {"sigterm_timeout": _SAVING_TIME} if process.saves_on_exit else {}
    return Node(
        package=process.package,
        executable=process.executable,
        name=process.name,
        namespace=wiring.given["namespace"] or None,
        parameters=[*files, *filter(None, [values])] or None,
        remappings=[*process.remappings, *wiring.tf_remappings],
        arguments=list(process.arguments),
        output="screen",
        on_exit=_stop_on_failure if process.may_end else Shutdown(),
        **patience,
    )


def _substituted(path: str, wiring: Wiring, context: Any) -> Any:
    """Nav2's own file, which users copy, has values such as `$(find-pkg-share ...)`."""
    values = read_yaml(Path(path), may_repeat_keys=True)
    if "$(" not in str(values):
        return path
    # launch would also evaluate those in comments, which a dump leaves out.
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir=wiring.scratch, delete=False) as copy:
        yaml.safe_dump(values, copy, sort_keys=False, width=sys.maxsize)
    file = ParameterFile(copy.name, allow_substs=True)
    try:  # Now, because an error amid starting the processes leaves the first ones running.
        file.evaluate(context)
    except Exception as error:
        raise SettingError(f"{path}: {' '.join(str(error).split())[:150]}") from error
    return file


def _included(process: Process, wiring: Wiring) -> Any:
    """Another package's launch file, whose arguments are the process's parameters."""
    file = Path(get_package_share_directory(process.package), "launch", process.executable)
    source = PythonLaunchDescriptionSource(str(file))
    return GroupAction(
        [
            *([PushRosNamespace(wiring.given["namespace"])] if wiring.namespace else []),
            *(SetRemap(*pair) for pair in wiring.tf_remappings),
            IncludeLaunchDescription(source, launch_arguments=process.parameters.items()),
        ]
    )


def _stop_on_failure(event: Any, _context: Any) -> Any:
    return Shutdown() if event.returncode else None
