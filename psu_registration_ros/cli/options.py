"""Options and exit codes that several commands share."""

import argparse
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..settings import GridSettings, SolverSettings, declared
from ..settings.errors import PsuError

if TYPE_CHECKING:
    from ..io.readings import Sources
    from ..io.recording import Recording

ROBOT = "base_frame", "wheel_topic", "wheel_frame", "imu_topic"
PERIOD = 0.1  # seconds
NO_ANSWER, BAD_INPUT, INTERRUPTED = 1, 2, 130


def positive(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
    return value


def not_negative(text: str) -> float:
    if not (value := float(text)) >= 0:
        raise argparse.ArgumentTypeError(f"must be 0 or more, not {text}")
    return value


def add_input(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help=what)


def add_part(parser: argparse.ArgumentParser) -> None:
    for flag, default, what in (("--start", 0.0, "begin"), ("--end", math.inf, "stop")):
        parser.add_argument(
            flag,
            type=not_negative,
            default=default,
            metavar="SECONDS",
            help=f"{what} this long after the recording's first scan",
        )


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("folders of scans")
    group.add_argument(
        "--period",
        type=positive,
        default=PERIOD,
        help=f"seconds between scans that have no stamps (default: {PERIOD})",
    )
    add_bin_layout(group)


def open_input(
    args: argparse.Namespace, topic: str, sources: "Sources", time_field: str = ""
) -> "Recording":
    from ..io.inputs import open_recording
    from ..io.recording import Part

    part = Part(args.start, args.end)
    return open_recording(
        args.input, topic, time_field, args.period, args.bin_layout, sources, part
    )


def add_robot(parser: argparse.ArgumentParser) -> None:
    """Their values are None unless given, so that a config file's can stand in."""
    group = parser.add_argument_group("the robot")
    group.add_argument(
        "--base-frame",
        metavar="FRAME",
        help="the frame to track, through the bag's /tf_static and /tf (default: base_link)",
    )
    wheels = group.add_mutually_exclusive_group()
    wheels.add_argument("--wheel-topic", metavar="TOPIC", help="the bag's wheel odometry")
    wheels.add_argument("--wheel-frame", metavar="FRAME", help="the wheels' odom frame on its /tf")
    group.add_argument(
        "--imu-topic", metavar="TOPIC", help="the bag's IMU; any name, for a KITTI raw drive's"
    )


def add_calibration(parser: Any) -> None:
    parser.add_argument(
        "--calib",
        type=Path,
        metavar="FILE",
        help="KITTI's calib.txt, or a matrix: the LiDAR's pose in the frame of the reference",
    )


def add_bin_layout(parser: Any) -> None:
    parser.add_argument(
        "--bin-layout",
        choices=("auto", "3", "4", "5", "6", "nclt"),
        default="auto",
        help="float32 values a point in .bin files: 4 for KITTI, 5 for nuScenes (default: auto)",
    )


def add_map(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "map_file",
        type=Path,
        metavar="MAP",
        help="a saved map, or a cloud: PCD, PLY, LAS and others",
    )


def matrix_text(name: str, rows: Iterable[Iterable[float]]) -> str:
    return "\n".join([name, *(" ".join(f"{value:14.8f}" for value in row) for row in rows)])


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace earlier results")


def refuse_to_replace(paths: list[Path], force: bool) -> None:
    if not force and (earlier := next((path for path in paths if path.exists()), None)):
        raise PsuError(f"{earlier} exists; choose another place, or pass --force to replace it")


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", help="a YAML file, or a preset: kitti, ground_robot, handheld"
    )


def add_settings(parser: argparse.ArgumentParser, table: type) -> None:
    """Call this last: few users need these, and fewer still the solver's."""
    solver = declared(SolverSettings)
    own = {name: setting for name, setting in declared(table).items() if name not in solver}
    _add_options(parser.add_argument_group("settings"), own)
    _add_options(parser.add_argument_group("the solver's settings"), solver)


def add_grid(parser: argparse.ArgumentParser) -> None:
    _add_options(parser.add_argument_group("occupancy grid"), declared(GridSettings))


def grid_settings(args: argparse.Namespace) -> GridSettings:
    given = {name: getattr(args, name) for name in declared(GridSettings)}
    return GridSettings(**{name: value for name, value in given.items() if value is not None})


def _add_options(group: Any, settings: Mapping[str, Any]) -> None:
    for name, setting in settings.items():
        flags = list(dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"]))
        options: dict[str, Any] = {"metavar": "X"}
        if isinstance(setting.default, bool):
            flags, options = flags[:1], {"action": argparse.BooleanOptionalAction}
        elif isinstance(setting.default, tuple):
            options["nargs"] = len(setting.default)
        elif setting.choices:
            options = {"choices": setting.choices}
        group.add_argument(
            *flags,
            dest=name,
            help=f"{setting.description} (default: {setting.default!r})",
            **options,
        )


def given_settings(args: argparse.Namespace, table: type, *more: str) -> dict[str, Any]:
    """The settings of `table`, and `more`, that options or the config file give. Options win."""
    from ..settings.files import combined, read_config

    values = read_config(args.config) if args.config else {}
    given = {name: value for name, value in vars(args).items() if value is not None}
    combined(table, args.config, values, given)  # Here, a contradiction can still name the file.
    values |= given
    return {name: values[name] for name in (*declared(table), *more) if name in values}
