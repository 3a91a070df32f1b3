"""Compile the kernels now, for an image build or a slow robot."""

import argparse
import time

from ..errors import PsuError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "They are kept under NUMBA_CACHE_DIR or ~/.cache. To run them on another kind of processor,"
        " set NUMBA_CPU_NAME=generic both here and there."
    )


def run(_args: argparse.Namespace) -> int:
    from ..kernels.jit import cache_folder
    from ..mapping.warm_up import warm_up_mapping
    from ..psu.solver import compile_solver

    if cache_folder() is None:
        raise PsuError("no folder to keep the kernels in; set NUMBA_CACHE_DIR to one that you own")
    began = time.monotonic()
    warm_up_mapping()
    compile_solver(without_normals=True)
    print(f"The kernels are in {cache_folder()}, after {time.monotonic() - began:.1f} s")
    return 0
