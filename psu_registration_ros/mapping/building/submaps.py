"""Local maps: the scans of a short stretch, which the odometry holds together well."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...features.description import describe
from ...features.voxels import label_cells
from ...geometry import Array, inverse, transform
from ...scans.scale import CELLS_PER_VOXEL
from ..maps.seen_points import SeenPoints, is_near
from ..places.descriptor import Block
from ..places.ground import levelling, up_of
from ..places.tiles import Tiles
from .clearing import View, has_gone, reach_of, reviewed

_MOST_UNTHINNED = 400_000  # points
_TILE = 100  # cells
_COVERED = 0.9  # The share of a stretch's voxels that earlier ones hold, if it adds no new place.
# Another view clears the map after this many voxels of travel, or these seconds.
_VIEW_SPACING, _VIEW_PERIOD = 1.0, 1.0
_MOST_VIEWS = 48  # Of a stretch. Beyond, those taken while standing give way to later ones.


@dataclass(frozen=True, eq=False)
class Submap:
    """It never changes, so another thread may read it. Clearing gives a new one."""

    nodes: range
    """The keyframes along it."""
    anchor: int
    T_anchor_cloud: Array
    seen: SeenPoints
    """Level, and about the anchor. The submaps' paths are numbered on from one to the next."""
    beliefs: Array
    path: Array
    cell_size: float
    radius: float
    block: Block | None = None
    """None for a stretch that was mapped before, of which only what is new was kept."""
    cleared: Array = field(default_factory=lambda: np.empty((0, 3), "f4"))
    """The points that were taken out."""
    is_saved: bool = False
    """Whether it is a square of the saved map that mapping goes on from."""

    @functools.cached_property
    def cloud(self) -> Tiles:
        return Tiles(self.seen.points, _TILE * self.cell_size)

    def frame(self, poses: list[Array]) -> Array:
        """T_map_cloud, given the keyframes' poses."""
        return poses[self.anchor] @ self.T_anchor_cloud

    def cleared_by(self, views: list[View], T_views_cloud: Array) -> "Submap":
        """Without what these views saw through."""
        reach = self.radius + reach_of(self.cell_size)
        views = [v for v in views if math.dist(v.pose[:3, 3], T_views_cloud[:3, 3]) < reach]
        if not views:
            return self
        beliefs = reviewed(self.beliefs, self.seen.points, self.cell_size, views, T_views_cloud)
        stays = ~has_gone(beliefs, self.seen.points, self.cleared, self.cell_size)
        cleared = np.concatenate([self.cleared, self.seen.points[~stays]])
        return replace(self, seen=self.seen.take(stays), beliefs=beliefs[stays], cleared=cleared)

    def placed_among(self, earlier: list["Submap"], poses: list[Array], step: float) -> "Submap":
        """With its places described; or with only its new points, if it was mapped before."""
        T_cloud_map = inverse(self.frame(poses))
        known: list[Array] = [np.empty((0, 3))]
        for other in earlier:
            T = T_cloud_map @ other.frame(poses)
            reach = self.radius / 2 + other.radius if other.is_saved else other.radius / 2
            if np.linalg.norm(T[:3, 3]) < max(self.radius / 2, reach):
                known.append(transform(T, other.seen.points))
        old, points = np.concatenate(known), self.seen.points.astype(float)
        if _share_within(points, old, CELLS_PER_VOXEL * self.cell_size) <= _COVERED:
            return replace(self, block=Block.along(points, self.path, step))
        new = ~is_near(points, old, self.cell_size)
        return replace(self, seen=self.seen.take(new), beliefs=self.beliefs[new])


def _share_within(points: Array, old: Array, voxel_size: float) -> float:
    """Of the points' voxels, the share that `old` has too."""
    labels = label_cells(np.concatenate([old, points]), voxel_size)[0]
    voxels = np.unique(labels[len(old) :])
    return float(np.mean(voxels <= labels[: len(old)].max(initial=-1))) if len(voxels) else 1.0


class SubmapBuilder:
    """The stretch that is being driven, in the odometry's frame.

    It replaces its lists rather than changing them, so a shallow copy stays as it is.
    """

    def __init__(
        self, first_node: int, first_row: int, voxel_size: float, earlier_views: list[View]
    ) -> None:
        """`first_row` is the length of the path so far."""
        self.first_node, self._first_row, self.voxel_size = first_node, first_row, voxel_size
        self._cell_size = voxel_size / CELLS_PER_VOXEL
        self._parts: list[SeenPoints] = []
        self._path: Array = np.empty((0, 3))
        self._unthinned = 0
        self._earlier_views = earlier_views
        self.views: list[View] = []
        self._viewed_at = -math.inf

    def add(self, pose: Array, points: Array) -> None:
        # The nearest returns may be the robot itself. If they are not, other scans have them too.
        beyond = np.einsum("ij,ij->i", points, points) > self.voxel_size**2
        points = points[beyond] if beyond.any() else points
        seen = SeenPoints.of(transform(pose, points), self._first_row + len(self._path))
        self._parts, self._path = [*self._parts, seen], np.vstack([self._path, pose[:3, 3]])
        self._unthinned += len(points)
        if self._unthinned > _MOST_UNTHINNED:
            self._parts, self._unthinned = [self.seen()], 0

    def look(self, pose: Array, points: Array, stamp: float) -> None:
        """Keep the scan to clear the map by, if one is due."""
        moved = math.dist(pose[:3, 3], self.views[-1].pose[:3, 3]) if self.views else math.inf
        if moved < _VIEW_SPACING * self.voxel_size and 0 <= stamp - self._viewed_at < _VIEW_PERIOD:
            return
        views, self._viewed_at = [*self.views, View.of(pose, points)], stamp
        if len(views) > _MOST_VIEWS:
            steps = np.linalg.norm(np.diff([view.pose[:3, 3] for view in views], axis=0), axis=1)
            del views[int(np.argmin(np.round(steps / self._cell_size)))]
        self.views = views

    def move(self, T: Array) -> None:
        self._parts, self._path = [part.moved(T) for part in self._parts], transform(T, self._path)
        self.views = [view.moved(T) for view in self.views]
        self._earlier_views = [view.moved(T) for view in self._earlier_views]

    def seen(self) -> SeenPoints:
        return SeenPoints.joined(self._parts).thinned(self._cell_size, self._path, self._first_row)

    def middle_of(self, keyframes: list[Array]) -> int:
        """The node that its submap is anchored to, given its own keyframes."""
        return self.first_node + len(keyframes) // 2

    def finished(self, keyframes: list[Array]) -> Submap:
        """`keyframes` are its own, as the odometry has them."""
        nodes = range(self.first_node, self.first_node + len(keyframes))
        anchor = self.middle_of(keyframes)
        middle = keyframes[anchor - self.first_node]
        seen = self.seen().moved(inverse(middle))
        level = levelling(up_of([describe(seen.points, 2 * self.voxel_size, 0)], middle[2, :3]))
        seen = seen.moved(level).in_tiles(_TILE * self._cell_size)
        T_odom_cloud = middle @ inverse(level)
        submap = Submap(
            nodes,
            anchor,
            inverse(level),
            seen,
            beliefs=np.zeros((len(seen.points), 2), "i1"),
            path=transform(inverse(T_odom_cloud), self._path),
            cell_size=self._cell_size,
            radius=float(np.linalg.norm(seen.points, axis=1).max()),
        )
        return submap.cleared_by(self._earlier_views + self.views, T_odom_cloud)
