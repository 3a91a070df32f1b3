"""Run the odometry on a recording, and write its poses and a report."""

import argparse
from pathlib import Path

from ..settings import OdometrySettings
from .options import (
    ROBOT,
    add_calibration,
    add_config,
    add_file_options,
    add_force,
    add_input,
    add_part,
    add_robot,
    add_settings,
    given_settings,
)

_RECORDINGS = "a ROS 2 or ROS 1 bag, a KITTI sequence or raw drive, or a folder of clouds"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("--map", action="store_true", help="also write map.ply")
    add_settings(parser, OdometrySettings)


def add_recording_arguments(
    parser: argparse.ArgumentParser, what: str = _RECORDINGS, out_required: bool = True
) -> None:
    """For each command that runs the odometry."""
    add_input(parser, what)
    parser.add_argument(
        "--out", type=Path, required=out_required, metavar="DIR", help="folder for the results"
    )
    parser.add_argument("--topic", default="", help="the bag's cloud topic, if it has several")
    add_part(parser)
    add_config(parser)
    add_force(parser)
    add_robot(parser)
    group = parser.add_argument_group("comparing with true poses")
    group.add_argument(
        "--reference",
        type=Path,
        metavar="FILE",
        help="true poses of the tracked frame, in place of the recording's own",
    )
    add_calibration(group)
    add_file_options(parser)


def recording_settings(args: argparse.Namespace) -> tuple[OdometrySettings, dict[str, str]]:
    """The settings, and those of the base frame and the sources that were given."""
    values = given_settings(args, OdometrySettings, *ROBOT)
    robot = {name: values.pop(name) for name in ROBOT if name in values}
    return OdometrySettings(**values), robot


def run(args: argparse.Namespace) -> int:
    settings, robot = recording_settings(args)

    from .offline_run import OfflineRun

    return OfflineRun(args, settings, robot).complete()
