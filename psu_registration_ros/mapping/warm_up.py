"""Compiling the kernels that mapping adds to the odometry's."""

import math

import numpy as np

from ..features.voxels import label_cells
from ..odometry.warm_up import boxes, warm_up
from ..registration.local_map import LocalMap
from ..settings import GridSettings, OdometrySettings
from .building.assembly import Placed, assembled
from .building.submaps import SubmapBuilder
from .maps.occupancy import grid_of
from .maps.seen_points import is_near
from .places.contrast import contrast
from .places.descriptor import Block, Signature, search


def warm_up_mapping() -> None:
    warm_up(OdometrySettings())
    points = boxes(np.random.default_rng(0))
    signature = Signature.of(points, 0.25)
    assert signature is not None
    search(signature, [Block.along(points, np.zeros((1, 3)), 0.25)], 1)
    contrast(LocalMap.of(points, 0.1), points[:10], np.eye(4))
    builder = SubmapBuilder(0, 0, 0.3, [])
    builder.add(np.eye(4), points)
    builder.look(np.eye(4), points, 0.0)
    submap = builder.finished([np.eye(4)])
    is_near(points, points, 0.1)
    label_cells(points.astype("f4"), 0.1)  # As a map stores them.
    contents = assembled([Placed(submap, np.eye(4))], 0.25, None)
    grid_of(contents, (-math.inf, math.inf), GridSettings())
