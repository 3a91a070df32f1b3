"""Find a scan in a map with no initial guess, or follow a whole recording through it."""

import argparse
import json
import sys
from pathlib import Path

from ..settings import OdometrySettings
from ..settings.errors import PsuError
from .odometry import add_recording_arguments, recording_settings
from .options import NO_ANSWER, add_map, add_settings, matrix_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_map(parser)
    add_recording_arguments(parser, "one cloud file, or with --out a recording", out_required=False)
    parser.add_argument("--json", action="store_true", help="print JSON, for one scan")
    add_settings(parser, OdometrySettings)


def run(args: argparse.Namespace) -> int:
    from ..io.files.clouds import SUFFIXES

    if args.input.suffix.lower() in SUFFIXES and not args.input.is_dir():
        if args.out:
            raise PsuError("--out is for a recording; one scan's pose is printed")
        return _locate_scan(args.map_file, args.input, args)
    if not args.input.exists():
        raise PsuError(f"{args.input}: no such file or folder")
    if not args.out:
        raise PsuError(f"{args.input} is no cloud file; to localise a recording, give --out DIR")
    settings, robot = recording_settings(args)

    from .localising_run import LocalisingRun

    return LocalisingRun(args, settings, robot).complete()


def _locate_scan(map_file: Path, scan_file: Path, args: argparse.Namespace) -> int:
    from ..io.files.clouds import read_cloud
    from ..mapping.maps.saved_map import open_map

    scan = read_cloud(scan_file, bin_layout=args.bin_layout).scan.points
    found = open_map(map_file).locate(scan)
    if args.json:
        print(json.dumps(vars(found) | {"T_map_sensor": found.T_map_sensor.tolist()}, indent=2))
    elif found.valid:
        print(matrix_text("T_map_sensor", found.T_map_sensor))
        print(f"{'agreement':28}{found.agreement:.2f}")
    if not found.valid:
        print(f"no valid answer: {found.reason}", file=sys.stderr)
    return 0 if found.valid else NO_ANSWER
