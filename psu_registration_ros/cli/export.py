"""Write a map as a cloud, and as an occupancy grid for Nav2."""

import argparse
from pathlib import Path

from .options import add_force, add_map, refuse_to_replace

EXPORTS = "map.ply", "map.yaml", "map.pgm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_map(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write to")
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    from ..mapping.saved_map import open_map

    refuse_to_replace([args.out / name for name in EXPORTS], args.force)
    opened = open_map(args.map_file)
    args.out.mkdir(parents=True, exist_ok=True)
    opened.save_cloud(args.out / EXPORTS[0])
    opened.save_grid(args.out / EXPORTS[1])
    print(f"Wrote {', '.join(EXPORTS)} to {args.out}")
    return 0
