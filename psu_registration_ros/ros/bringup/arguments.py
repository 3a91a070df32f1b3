"""The launch files' arguments."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ...settings import GridSettings, MappingSettings, NodeSettings, declared
from ...settings.declaration import quoted
from ...settings.errors import SettingError

# These become parameters. Left empty, they leave the config file's value or the default in place.
ODOMETRY_SETTINGS = (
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
    "planar",
)
_GRID = ("grid_topic", *declared(GridSettings))
_SAVING = ("base", "save_to", "overwrite", "checkpoint_period")
MAPPING_SETTINGS = {
    "mapping": (*_SAVING, "map_frame", *_GRID),
    "localization": ("map", "map_frame", *_GRID),
    "nav2": ("map", *_SAVING, "map_frame", *_GRID),
}
"""By use. These are the uses in which the mapping node runs."""
_RECORDING = "A bag, a KITTI sequence or raw drive, or a folder of clouds, to play to the node."


class Argument(NamedTuple):
    default: str | None
    """None if it must be given."""
    description: str


_COMMON = {
    "topic": Argument("", "The cloud topic. Empty is points, or else the only one there is."),
    "config": Argument(
        "", "A YAML file or a preset: kitti, ground_robot, handheld. Arguments win over it."
    ),
    "namespace": Argument("", "The namespace of the nodes."),
    "namespaced_tf": Argument("false", "Use tf and tf_static within the namespace, as Nav2 does."),
    "use_sim_time": Argument("", "Follow /clock. On by default when a recording is played."),
    "bag_topic": Argument("", "The recording's cloud topic, if it has several."),
    "rate": Argument("1.0", "The recording's speed as a multiple of real time, or 'lock_step'."),
    "rviz": Argument("false", "Open RViz with a ready view."),
    "simulate": Argument("false", "Start the simulated robot, and use its wheels and IMU."),
    "start": Argument("", "Where the simulated robot starts: x,y,yaw in metres and radians."),
    "stamped_cmd_vel": Argument(
        "", "Whether cmd_vel is TwistStamped. Empty is as in Nav2: true from Kilted on."
    ),
    "ekf": Argument("false", "Let robot_localization's ekf_node publish odom -> base_link."),
    "ekf_params": Argument("", "Your own parameter file for it, in place of the shipped one."),
}
_OF_USE = {
    "nav2": {
        "nav2_params": Argument("", "Your own Nav2 parameters, in place of the shipped ones.")
    },
    "slam_toolbox": {
        "slam_params": Argument("", "Your own file for slam_toolbox and its scan converter.")
    },
    "localization": {"map": Argument(None, declared(MappingSettings)["map"].description)},
}


def arguments(
    recording: str, required: bool, use: str, defaults: dict[str, str]
) -> dict[str, Argument]:
    """`recording` names the one that gives something to play."""
    found = {recording: Argument(None if required else "", _RECORDING)} | _COMMON
    tables = (NodeSettings, ODOMETRY_SETTINGS), (MappingSettings, MAPPING_SETTINGS.get(use, ()))
    for table, names in tables:
        found |= {name: Argument("", declared(table)[name].description) for name in names}
    found |= _OF_USE.get(use, {})
    return found | {name: found[name]._replace(default=text) for name, text in defaults.items()}


def flag(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise SettingError(f"{name} must be true or false, not {quoted(text)}")
    return text.lower() in ("true", "1")


def settings_in(given: dict[str, str], table: type, names: Iterable[str]) -> dict[str, Any]:
    """Those of these settings that were given, checked."""
    values: dict[str, Any] = {}
    for name in filter(given.get, names):
        setting, value = declared(table)[name], given[name]
        if isinstance(setting.default, bool):
            values[name] = flag(name, value)
        elif isinstance(setting.default, tuple):
            values[name] = list(setting.checked(name, value.strip("[]").split(",")))
        else:
            values[name] = setting.checked(name, value)
    return values
