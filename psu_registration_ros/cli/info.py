"""Say what a recording, a map or a cloud file holds, and the command that would run it."""

import argparse
import shlex
from pathlib import Path

from .options import PERIOD, add_file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a recording, a saved map or a cloud file"
    )
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    from .contents import describe

    given = ["--bin-layout", args.bin_layout] * (args.bin_layout != "auto")
    given += ["--period", str(args.period)] * (args.period != PERIOD)
    if commands := describe(args.input, args.period, args.bin_layout):
        print("\nTo run it:", *(f"  psu {shlex.join(each + given)}" for each in commands), sep="\n")
    return 0
