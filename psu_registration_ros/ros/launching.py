"""What the launch files share."""

import os
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

from ..settings import NodeSettings, declared
from ..settings.files import NODE_NAME, config_folder, read_config

PACKAGE = "psu_registration_ros"
# These become parameters. Left empty, they leave the config file's value or the default in place.
_SETTINGS = (
    "T_r",
    "R_max",
    "voxel_size",
    "odom_frame",
    "base_frame",
    "publish_tf",
    "odom_topic",
    "wheel_topic",
    "wheel_frame",
    "imu_topic",
    "fast_pose",
)
_REPLAYED = ("base_frame", "wheel_topic", "wheel_frame", "imu_topic")  # The player needs them too.
_ARGUMENTS = {
    "topic": ("", "The cloud topic. Empty is points, or failing that the only one there is."),
    "config": (
        "",
        "A YAML file or a preset: kitti, ground_robot, handheld. Arguments win over it.",
    ),
    "namespace": ("", "The namespace of the nodes."),
    "namespaced_tf": ("false", "Use tf and tf_static within the namespace, as Nav2 does."),
    "use_sim_time": ("", "Follow /clock. On by default when a recording is played."),
    "bag_topic": ("", "The recording's cloud topic, if it has several."),
    "rate": ("1.0", "The recording's speed as a multiple of real time, or 'lock_step'."),
    "rviz": ("false", "Open RViz with a ready view."),
}


def launch_description(recording: str, required: bool, **defaults: str) -> Any:
    """`recording` names the argument that gives something to play."""
    what = "A bag, a KITTI sequence or raw drive, or a folder of clouds, to play to the node."
    arguments = [
        DeclareLaunchArgument(recording, default_value=None if required else "", description=what)
    ]
    described = _ARGUMENTS | {
        name: ("", declared(NodeSettings)[name].description) for name in _SETTINGS
    }
    for name, (default, description) in described.items():
        arguments.append(
            DeclareLaunchArgument(
                name, default_value=defaults.get(name, default), description=description
            )
        )
    start = OpaqueFunction(
        function=lambda context: _nodes(context.launch_configurations, recording)
    )
    return LaunchDescription([*arguments, start])


def _flag(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be true or false, not '{text}'")
    return text.lower() in ("true", "1")


def _stop_on_failure(event: Any, _context: Any) -> Any:
    """After a whole recording, the node and RViz stay up to be looked at."""
    return Shutdown() if event.returncode else None


def _nodes(given: dict[str, str], recording: str) -> list[Any]:
    values: dict[str, Any] = {"config_file": given["config"]} if given["config"] else {}
    for name in filter(given.get, _SETTINGS):
        setting = declared(NodeSettings)[name]
        value = _flag(name, given[name]) if isinstance(setting.default, bool) else given[name]
        values[name] = setting.checked(name, value)
    stored = read_config(given["config"]) if given["config"] else {}
    topic = given["topic"] or "points"
    if not given["topic"] and not given[recording] and "find_topic" not in stored:
        values["find_topic"] = True
    own_tf = _flag("namespaced_tf", given["namespaced_tf"])
    tf = [("/tf", "tf"), ("/tf_static", "tf_static")] if own_tf else []
    clock = {}
    if given["use_sim_time"] or given[recording]:
        clock["use_sim_time"] = _flag("use_sim_time", given["use_sim_time"] or "true")
    # launch would read a frame called "1" or "on" as YAML.
    parameters = {
        k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in values.items()
    }

    common = {"namespace": given["namespace"] or None, "output": "screen"}
    nodes = [
        Node(
            package=PACKAGE,
            executable="odometry_node",
            name=NODE_NAME,
            parameters=[parameters | clock] if parameters or clock else None,
            remappings=[("points", topic), *tf],
            on_exit=Shutdown(),
            **common,
        )
    ]
    if given[recording]:
        chosen = stored | values
        pace = ["--lock-step"] if given["rate"] == "lock_step" else ["--rate", given["rate"]]
        source = ["--topic", given["bag_topic"]] if given["bag_topic"] else []
        words = [
            "replay",
            os.path.expanduser(given[recording]),
            "--to",
            topic,
            "--odom",
            chosen.get("odom_topic", "odom"),
            "--ctrl-c-ok",
            *(f"--{name.replace('_', '-')}={chosen[name]}" for name in _REPLAYED if name in chosen),
            *source,
            *pace,
        ]
        nodes.append(
            Node(
                package=PACKAGE,
                executable="psu",
                arguments=words,
                remappings=tf,
                on_exit=_stop_on_failure,
                **common,
            )
        )
    if _flag("rviz", given["rviz"]):
        frame = (stored | values).get("odom_frame", "odom")
        view = ["-d", str(config_folder() / "odometry.rviz"), "-f", frame]
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=view,
                remappings=tf,
                parameters=[clock] if clock else None,
                **common,
            )
        )
    return nodes
