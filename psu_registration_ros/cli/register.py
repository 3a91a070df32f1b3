"""Register two clouds, with no initial guess."""

import argparse
from pathlib import Path

from ..settings import RegistrationSettings
from .options import add_bin_layout, add_config, add_settings, given_settings
from .pair_output import PairOutput, add_pair_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=Path,
        metavar="SOURCE",
        help="the cloud to move: PCD, PLY, LAS, .bin, .npy or text",
    )
    parser.add_argument("target", type=Path, metavar="TARGET", help="the cloud to move it onto")
    add_pair_arguments(parser)
    add_config(parser)
    add_bin_layout(parser)
    add_settings(parser, RegistrationSettings)


def run(args: argparse.Namespace) -> int:
    from ..io.files.clouds import read_cloud
    from ..mapping.maps.map_file import is_map_file
    from ..mapping.maps.saved_map import Map

    settings, output = given_settings(args, RegistrationSettings), PairOutput(args)
    source, target = (
        Map.load(path).points
        if is_map_file(path)
        else read_cloud(path, bin_layout=args.bin_layout).scan.points
        for path in (args.source, args.target)
    )

    from ..mapping.localising.scan_to_map import register_any_size

    result = register_any_size(source, target, settings)
    return output.show(
        result,
        source,
        target,
        result.matches,
        voxel_size=result.voxel_size,
        agreement=result.agreement,
    )
