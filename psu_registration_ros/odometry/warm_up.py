"""Compiling every kernel, or loading it from the cache, before the first real scan."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from ..features.description import describe
from ..features.matching import match
from ..geometry import Array, transform
from ..kernels.cache import cache_folder, folder_with
from ..kernels.threads import thread_count
from ..psu.places import count_places
from ..psu.solver import compile_solver
from ..registration.distortion import beam_error
from ..registration.evidence import DescribedScan, PosedScan, weigh
from ..registration.local_map import LocalMap
from ..registration.proof import Trial, Witness
from ..registration.refinement import ROUGH, refine
from ..scans.sweep import Sweep
from ..settings import OdometrySettings
from .pipeline import LidarOdometry

_VOXEL = 0.4


def boxes(rng: np.random.Generator) -> Array:
    """Points on the faces of a room and of a few boxes in it."""
    faces = rng.uniform(-1, 1, (6, 1000, 3))
    faces /= np.abs(faces).max(axis=2, keepdims=True)
    sizes, centres = rng.uniform(0.4, 0.9, (6, 1, 3)), rng.uniform(-2, 2, (6, 1, 3))
    sizes[:2], centres[:2] = (3, 2.5, 2), 0
    return (faces * sizes + centres).reshape(-1, 3)


def warm_up(settings: OdometrySettings) -> None:
    points = boxes(np.random.default_rng(0))
    with _search_compiled_elsewhere(settings.threads):
        _warm_up_surfaces(points)
    odometry = LidarOdometry(voxel_size=_VOXEL, feature_backend=settings.feature_backend)
    times = np.linspace(0, 0.1, len(points))
    for stamp in np.arange(0, 0.3, 0.02):
        odometry.add_imu(stamp, (0, 0, 0), (0, 0, 9.8))
    odometry.process(points.astype(np.float32), 0.0, times)
    odometry.process(points, 0.1, times)
    odometry.process(points, 0.2)


@contextlib.contextmanager
def _search_compiled_elsewhere(threads: int) -> Iterator[None]:
    """Numba compiles on one core, so with an empty cache a second process fills half of it.

    Whatever that process fails to do is compiled here afterward.
    """
    helper = None
    if cache_folder() and thread_count(threads) > 1 and not folder_with(count_places):
        with contextlib.suppress(OSError):
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen([sys.executable, "-m", __name__], stdout=quiet, stderr=quiet)
    with helper or contextlib.nullcontext():
        yield


def _warm_up_surfaces(points: Array) -> None:
    """Also what only a long drive, a full map or a huge scan would otherwise reach."""
    sweep, still = Sweep(points, None), np.eye(4)
    scan = DescribedScan(sweep, np.zeros(6), describe(points, _VOXEL, 0))
    surfaces = LocalMap(0.1, 400)
    surfaces.insert(points, np.zeros(3))
    surfaces.make_room(np.zeros(3))
    weigh(surfaces, scan, refine(surfaces, sweep, still, still, plan=ROUGH), PosedScan(scan, still))
    Trial(scan.free_space(), [Witness(scan.free_space, still)], 0.1).score(still, np.eye(6)[0])
    beam_error(points, points, still, 0.2)
    transform(still, points.astype(np.float32))


def _warm_up_search() -> None:
    compile_solver(without_normals=False)
    view = describe(boxes(np.random.default_rng(0)), _VOXEL, 100)
    match(view.descriptors, view.descriptors, 100)


if __name__ == "__main__":
    _warm_up_search()
