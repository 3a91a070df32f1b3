"""Compile the kernels now, for an image build or a slow robot."""

import argparse
import sys
import time

from ..settings.errors import PsuError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "They are kept under NUMBA_CACHE_DIR or ~/.cache. To run them on another kind of processor,"
        " set NUMBA_CPU_NAME=generic both here and there."
    )


def run(_args: argparse.Namespace) -> int:
    from ..kernels.cache import cache_folder, failed_saves, folder_with
    from ..mapping.warm_up import warm_up_mapping
    from ..psu.places import count_places
    from ..psu.solver import compile_solver

    if not (folder := folder_with(count_places) or cache_folder()):
        raise PsuError("no folder to keep the kernels in; set NUMBA_CACHE_DIR to one that you own")
    began = time.monotonic()
    warm_up_mapping()
    compile_solver(without_normals=True)
    if failed_saves:
        print(
            f"psu: warning: {len(failed_saves)} kernels could not be kept ({failed_saves[0]}), so"
            " each start compiles them again",
            file=sys.stderr,
        )
    else:
        print(f"The kernels are in {folder}, after {time.monotonic() - began:.1f} s")
    return 0
