"""Compiling every kernel, or loading it from the cache, before the first real scan."""

import numpy as np

from ..geometry import Array
from ..kernels.cells import grown, new_table
from ..settings import OdometrySettings
from ..surfaces.local_map import LocalMap
from .pipeline import LidarOdometry
from .sensor_checks import beam_error


def boxes(rng: np.random.Generator) -> Array:
    """Points on the faces of a room and of a few boxes in it."""
    faces = rng.uniform(-1, 1, (6, 1000, 3))
    faces /= np.abs(faces).max(axis=2, keepdims=True)
    sizes, centres = rng.uniform(0.4, 0.9, (6, 1, 3)), rng.uniform(-2, 2, (6, 1, 3))
    sizes[:2], centres[:2] = (3, 2.5, 2), 0
    return (faces * sizes + centres).reshape(-1, 3)


def warm_up(settings: OdometrySettings) -> None:
    rng = np.random.default_rng(0)
    points = boxes(rng)
    odometry = LidarOdometry(voxel_size=0.4, feature_backend=settings.feature_backend)
    times = np.linspace(0, 0.1, len(points))
    for stamp in np.arange(0, 0.3, 0.02):
        odometry.add_imu(stamp, (0, 0, 0), (0, 0, 9.8))
    odometry.process(points.astype(np.float32), 0.0, times)
    odometry.process(points, 0.1, times)
    odometry.process(points, 0.2)

    # What only a long drive, a full map or a huge scan would otherwise reach.
    beam_error(points, points, np.eye(4), 0.2)
    full = LocalMap(0.1, 400)
    full.insert(points, np.zeros(3))
    full.make_room(np.zeros(3))
    grown(new_table(1))
