"""Run the odometry on a recording, and write its poses and a report."""

import argparse
from pathlib import Path

from ..settings import OdometrySettings
from .options import ROBOT, add_force, add_input, add_robot, add_settings, given_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser, "a ROS 2 or ROS 1 bag, a KITTI sequence or raw drive, or a folder of clouds")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    parser.add_argument("--topic", default="", help="the bag's cloud topic, if it has several")
    add_robot(parser)
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="FILE",
        help="true poses of the tracked frame, in place of the recording's own",
    )
    parser.add_argument("--map", action="store_true", help="also write map.ply")
    add_force(parser)
    add_settings(parser, OdometrySettings)


def run(args: argparse.Namespace) -> int:
    values = given_settings(args, OdometrySettings, *ROBOT)
    robot = {name: values.pop(name) for name in ROBOT if name in values}
    settings = OdometrySettings(**values)

    from .offline_run import OfflineRun

    return OfflineRun(args, settings, robot).complete()
