"""The part of a map that a scan could have seen from about one place."""

import functools

import numpy as np

from ...features.description import Description, describe
from ...geometry import Array, rotate, shift, transform
from ...registration.evidence import DescribedScan, PosedScan, compare
from ...registration.local_map import LocalMap
from ...registration.proof import Witness
from ...registration.refinement import ROUGH, Fit, Plan, refine
from ...scans.sweep import Sweep
from .contrast import best_slide, contrast
from .query import Query

_KEYPOINTS = 3000


class MapPatch:
    def __init__(self, points: Array, viewpoint: Array, query: Query) -> None:
        self.viewpoint, self._voxel_size = viewpoint, query.voxel_size
        self.surfaces = LocalMap(query.cell_size, 2 * len(points) + 4000)
        self.surfaces.insert(points, viewpoint)

    @functools.cached_property
    def posed(self) -> PosedScan:
        """The map as a cloud that was taken from the viewpoint."""
        points = self.surfaces.points - self.viewpoint
        view = describe(points, self._voxel_size, 0)
        return PosedScan(
            DescribedScan(Sweep(points, None), np.zeros(6), view), shift(self.viewpoint)
        )

    def with_features(self) -> Description:
        """The same cloud, described for PSU."""
        return describe(self.surfaces.points - self.viewpoint, self._voxel_size, _KEYPOINTS)

    def fit(self, query: Query, start: Array, plan: Plan) -> Fit:
        witness = Witness(lambda: self.posed.scan.free_space(), shift(self.viewpoint))
        witnesses = [] if plan is ROUGH else [witness]
        return refine(self.surfaces, query.sweep, start, start, plan=plan, witnesses=witnesses)

    def support(self, query: Query, pose: Array) -> float:
        """The share of the scan's upright surfaces that lie on the map. Quick, but no proof."""
        scan = query.scan
        upright = scan.weights * (1 - (scan.normals @ query.T_level_sensor[2, :3]) ** 2)
        close = compare(self.surfaces, transform(pose, scan.samples), rotate(pose, scan.normals))[0]
        return float(close @ upright / (upright.sum() + 1e-9))

    def contrast(self, query: Query, pose: Array, most_points: int | None = None) -> float:
        return contrast(self.surfaces, query.sample[:most_points], pose @ query.T_level_sensor.T)

    def slid(
        self, query: Query, pose: Array, cells: float, most_points: int | None = None
    ) -> Array:
        """The pose, moved along the scan's loosest direction to where its details meet the map."""
        level, points = query.T_level_sensor, query.sample[:most_points]
        metres = best_slide(
            self.surfaces, points, pose @ level.T, level[:3, :3] @ query.loosest, cells
        )
        return pose @ shift(metres * query.loosest)
