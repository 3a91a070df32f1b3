"""Map a recording, with its loops closed, and write the map, the poses and a report."""

import argparse
from pathlib import Path

from ..settings import OdometrySettings
from .odometry import add_recording_arguments, recording_settings
from .options import add_grid, add_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--base", type=Path, metavar="MAP", help="a saved map, or a cloud, to go on from"
    )
    add_grid(parser)
    add_settings(parser, OdometrySettings)


def run(args: argparse.Namespace) -> int:
    settings, robot = recording_settings(args)

    from .mapping_run import MappingRun

    return MappingRun(args, settings, robot).complete()
