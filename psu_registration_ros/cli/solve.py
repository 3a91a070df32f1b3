"""Run the PSU solver on matches from any feature extractor."""

import argparse
from pathlib import Path

from ..settings import SolverSettings
from .options import add_config, add_settings, given_settings
from .pair_output import PairOutput, add_pair_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "match_file",
        type=Path,
        metavar="MATCHES",
        help="text, a match a line: source x y z, then target x y z",
    )
    add_pair_arguments(parser)
    add_config(parser)
    add_settings(parser, SolverSettings)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from ..io.files.matches import read_matches

    settings, output = given_settings(args, SolverSettings), PairOutput(args)
    source, target = read_matches(args.match_file)

    from ..psu.solver import solve

    return output.show(
        solve(source, target, **settings), source, target, np.stack([source, target], axis=1)
    )
