"""Along a row or a corridor no plane fixes the pose, and the odometry may slip.

The map's details, such as gaps and posts, can still pin the robot there.
"""

import math
from dataclasses import replace

import numpy as np

from ...geometry import shift
from ...odometry.estimate import Estimate
from ...registration.refinement import NEAR, ROUGH, Fit
from ...scans.scale import CELLS_PER_VOXEL
from ..places.map_patch import MapPatch
from ..places.query import Query
from ..places.verification import RIVAL_WEIGHT, STANDING_OUT

MOST_SLIP = 1.0
"""Voxels that an unpinned pose may have slipped by, and still count as localised."""
# In cells. Switched on among rows of trees, the odometry slips by up to 5 from scan to scan.
_STARTS, _AROUND = (-6.0, -3.0, 0.0, 3.0, 6.0), 1.7
_POINTS = 1000


def slip_between(before: Estimate, after: Estimate, voxel_size: float) -> float:
    """The step's sigma in metres, if a fit from there may miss the true pose. Otherwise 0."""
    speed_sigma = math.sqrt(after.twist_covariance.diagonal()[:3].max())
    sigma = speed_sigma * abs(after.stamp - before.stamp)
    return sigma if 2 * sigma > voxel_size / CELLS_PER_VOXEL else 0.0


def pinned_by_details(query: Query, patch: MapPatch, fit: Fit) -> Fit | None:
    """Moved along its loosest direction to the place that stands out. In a bare tunnel none does.

    That direction is only roughly known, so each start along it is first fitted on the other axes.
    """
    starts = (fit.pose @ shift(cells * query.cell_size * query.loosest) for cells in _STARTS)
    poses = [patch.slid(query, patch.fit(query, T, ROUGH).pose, _AROUND, _POINTS) for T in starts]
    contrasts = [patch.contrast(query, pose, _POINTS) for pose in poses]
    best = poses[contrasts.index(max(contrasts))]
    best = patch.slid(query, patch.fit(query, best, NEAR).pose, _AROUND)
    apart = [math.dist(pose[:3, 3], best[:3, 3]) > 2 * query.cell_size for pose in poses]
    # The other places' contrasts, of either sign, show how much comes by chance.
    by_chance = math.sqrt(np.sum(np.square(contrasts)[apart]) / max(sum(apart), 1))
    stands_out = patch.contrast(query, best) > RIVAL_WEIGHT * by_chance + STANDING_OUT
    return replace(fit, pose=best) if stands_out else None
