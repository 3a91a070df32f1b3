"""Map: a finished map, to save, to export, and to find a scan in."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...geometry import Array, as_points, as_transform, inverse, transform
from ...io.files.clouds import SUFFIXES, read_cloud, write_cloud
from ...io.files.limits import OUT_OF_MEMORY
from ...settings import GridSettings
from ...settings.errors import InputError
from ..places.query import UP, UnusableScanError
from .foreign_clouds import map_points
from .grid import Grid, name_for_floor
from .map_file import is_map_file, read_map, write_map
from .occupancy import grid_of
from .place_index import PlaceIndex

AnyPath = str | os.PathLike[str]
_GRID = GridSettings()
_FINEST_CELL = 0.1  # Metres: the odometry's own finest. A denser cloud is thinned to it.


@dataclass(frozen=True, kw_only=True, eq=False)
class Location:
    valid: bool = False
    T_map_sensor: Array = field(default_factory=lambda: np.eye(4))
    reason: str = ""
    """Why it is not valid."""
    agreement: float = 0.0
    """The share of the surfaces in view of the map that lie on it, in the worst direction."""


class Map:
    """Get one from `Map.load`, `Map.from_cloud` or `Mapper.map`."""

    def __init__(self, index: PlaceIndex, cleared: Array | None = None) -> None:
        self._index, self._contents = index, index.contents
        self.cleared_points = np.empty((0, 3)) if cleared is None else cleared
        """(N, 3): what its mapper took out, as other scans saw through it. It is not saved."""

    @classmethod
    def load(cls, path: AnyPath) -> "Map":
        """A file that is damaged, cut short or from a later release raises `InputError`."""
        index = PlaceIndex(read_map(Path(path)))
        if index.contents.step:
            index.layer(index.contents.step)
        return cls(index)

    @classmethod
    def from_cloud(cls, cloud: ArrayLike | AnyPath) -> "Map":
        """From (N, 3) points or a cloud file, in metres, with z up to within 40 degrees."""
        name = "the map's cloud"
        if isinstance(cloud, str | os.PathLike):
            name, cloud = str(cloud), read_cloud(Path(cloud)).scan.points
        points = as_points(cloud, name)
        try:
            points = map_points(points, _FINEST_CELL)
            return cls(PlaceIndex.of(points, _FINEST_CELL))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        except MemoryError as error:
            raise InputError(f"{name}: {OUT_OF_MEMORY}") from error

    @property
    def place_index(self) -> PlaceIndex:
        """What `locate` searches. The package's localiser uses it; its class may change."""
        return self._index

    @property
    def points(self) -> Array:
        """(N, 3), in the map's frame."""
        return transform(self._contents.T_map_points, self._contents.points)

    def save(self, path: AnyPath) -> None:
        """A file that is there is replaced, but only once the new one is whole and on the disk."""
        write_map(Path(path), self._contents)

    def save_cloud(self, path: AnyPath) -> None:
        """As PLY or PCD, by the suffix."""
        write_cloud(Path(path), self.points)

    @property
    def floor_count(self) -> int:
        """A ramp or a hill is one floor."""
        return len(self._index.floors)

    def floor_at(self, position: ArrayLike) -> int:
        """The floor that a sensor at this x, y and z of the map is on. The lowest is 0."""
        place = as_points([np.asarray(position)], "position").astype(float)
        height = transform(inverse(self._contents.T_map_points), place)[0, 2]
        return sum(height > high for _, high in self._index.floors)

    def grid(self, floor: int, settings: GridSettings) -> Grid:
        """For the package's node and reports; its class may change."""
        return grid_of(self._contents, self._index.floors[floor], settings)

    def save_grid(
        self,
        path: AnyPath,
        *,
        resolution: float = _GRID.resolution,
        min_height: float = _GRID.min_height,
        max_height: float = _GRID.max_height,
    ) -> list[Path]:
        """For Nav2's map server: this YAML file, and a PGM image of the same name.

        That is the lowest floor. Those above get `_floor1` and so on in their names. Returns the
        YAML files. The heights are metres above the floor.
        """
        if (path := Path(path)).suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{path}: an occupancy grid's name ends in .yaml")
        settings = GridSettings(resolution=resolution, min_height=min_height, max_height=max_height)
        paths = [name_for_floor(path, floor) for floor in range(self.floor_count)]
        for floor, each in enumerate(paths):
            self.grid(floor, settings).write(each)
        return paths

    def locate(
        self, points: ArrayLike, *, up: ArrayLike = UP, near: ArrayLike | None = None
    ) -> Location:
        """Find one scan, (N, 3) in its sensor's frame, anywhere in the map.

        `up` is in the sensor's frame, and need only be within 40 degrees. `near` is a rough
        T_map_sensor, to choose between places that look alike.
        """
        T_points_map = inverse(self._contents.T_map_points)
        hint = None if near is None else T_points_map @ as_transform(near, "near")
        try:
            query = self._index.query(as_points(points, "points"), _direction(up))
        except UnusableScanError as error:
            return Location(reason=str(error))
        match = self._index.find(query, hint)
        if match.best is None:
            return Location(reason=match.reason)
        return Location(
            valid=not match.reason,
            T_map_sensor=self._contents.T_map_points @ match.best.fit.pose,
            reason=match.reason,
            agreement=match.best.evidence.all_axes.overlap,
        )


def open_map(path: Path) -> Map:
    """A saved map, or a cloud file that another system made."""
    is_cloud = path.suffix.lower() in SUFFIXES and not is_map_file(path)
    return Map.from_cloud(path) if is_cloud else Map.load(path)


def _direction(values: ArrayLike) -> Array:
    up = np.asarray(values, dtype=float)
    if up.shape != (3,) or not 0 < np.abs(up).sum() < math.inf:
        raise InputError("up must be three finite numbers, not all zero")
    return up
