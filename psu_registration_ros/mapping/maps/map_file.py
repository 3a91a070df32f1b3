"""A map on disk: a ZIP archive of NumPy arrays, which holds no pickle and no code."""

import contextlib
import os
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...geometry import Array, as_transform
from ...io.files.limits import OUT_OF_MEMORY
from ...io.files.npy import read_array
from ...io.outputs import replacing
from ...settings.errors import InputError
from ..places.tiles import Tiles
from .seen_points import NO_RAY, SeenPoints

VERSION = 2
_FORMAT = "psu_registration_ros map"
_SMALLEST_CELL = 1e-5  # Metres: under a third of the smallest voxel.
_FARTHEST, _HIGHEST = 1e7, 1e5  # Metres from the map's middle: of any point, and of the path's z.
_FARTHEST_FRAME = 1e12  # Metres: as far as a cloud's points may lie.
_REACH = 1e4  # Metres: the largest max_range, and so the farthest that a path is from its points.
# Cells to the side of a square, and how many squares may hold a lone point. A cloud of 500 m, which
# may be as sparse as it likes, has half as many.
_SQUARE, _MOST_LONE = 50, 20_000
_CHUNK = 1 << 20  # bytes
_FIELDS_OF_1 = "T_map_points", "points", "path", "cell_size", "step"
_FIELDS_SINCE_2 = "seen_from", "sightings", "spacings"


class Contents(NamedTuple):
    T_map_points: Array
    """From the frame that the points are kept in, which is level and near them, to the map's."""
    points: Array
    path: Array
    """Where the sensor was, in the points' frame. It is empty for a map from another system."""
    cell_size: float
    step: float
    """The place grid that suits the mapping sensor; 0 if that is not known."""
    seen_from: Array
    sightings: Array
    """Both as in `SeenPoints`."""
    spacings: Array
    """For each row of the path, how far apart the points are that were mapped from there."""

    @classmethod
    def of(
        cls,
        T_map_points: Array,
        seen: SeenPoints,
        path: Array,
        spacings: Array,
        cell_size: float,
        step: float,
    ) -> "Contents":
        return cls(T_map_points, seen.points, path, cell_size, step, *seen[1:], spacings)

    @classmethod
    def without_rays(
        cls, T_map_points: Array, points: Array, path: Array, cell_size: float, step: float
    ) -> "Contents":
        """A map of format 1, or from another system."""
        spacings = np.full(len(path), cell_size)
        return cls.of(T_map_points, SeenPoints.of(points), path, spacings, cell_size, step)

    @property
    def seen(self) -> SeenPoints:
        return SeenPoints(self.points, self.seen_from, self.sightings)


def write_map(path: Path, contents: Contents) -> None:
    with replacing(path) as file:
        np.savez(file, format=_FORMAT, version=VERSION, **contents._asdict())


def is_map_file(path: Path) -> bool:
    """Going by three marks that no cloud has. One will do, or damage could make a map a cloud."""
    if not os.path.isfile(path):  # Opening a pipe would wait for its writer.
        return False
    with contextlib.suppress(OSError), path.open("rb") as file:
        if (start := file.read(40)).startswith(b"PK\x03\x04") or start[30:] == b"format.npy":
            return True
        file.seek(-22, os.SEEK_END)  # ZIP's last record.
        return file.read(8) == b"PK\x05\x06\0\0\0\0"
    return False


def read_map(path: Path) -> Contents:
    if not path.is_file():
        other = "a folder, not a map" if path.is_dir() else "not a plain file"
        raise InputError(f"{path}: {other if path.exists() else 'no such file'}")
    if not is_map_file(path):
        raise InputError(f"{path}: not a saved map, or damaged at its start")
    try:
        with zipfile.ZipFile(path) as archive:
            if "format.npy" not in archive.namelist() or str(_array(archive, "format")) != _FORMAT:
                raise InputError("an archive, but not a saved map")
            if (version := _version(archive)) > VERSION:
                raise InputError(
                    f"the map has format {version}, and this release reads up to {VERSION};"
                    " upgrade psu_registration_ros"
                )
            contents = _checked(*(_array(archive, name) for name in _FIELDS_OF_1))
            if version == 1:
                return contents
            return _with_rays(contents, *(_array(archive, name) for name in _FIELDS_SINCE_2))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: {OUT_OF_MEMORY}") from error
    except PermissionError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have their own ways to fail.
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"{path}: the map is damaged or cut short ({cause})") from error


def _version(archive: zipfile.ZipFile) -> int:
    version = _array(archive, "version")
    has_rays = any(f"{name}.npy" in archive.namelist() for name in _FIELDS_SINCE_2)
    if version.shape or version.dtype.kind not in "iu" or version < 1 + has_rays:
        raise ValueError("its version does not fit what it holds")
    return int(version)


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    member = archive.getinfo(f"{name}.npy")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"its {name} is packed in an unknown way")
    with archive.open(member) as file:
        size = 0
        # The checksum is tested only at a member's end, and a damaged header may never lead there.
        while chunk := file.read(_CHUNK):
            size += len(chunk)
        file.seek(0)
        array = read_array(file, size)
        if file.read(1):
            raise ValueError(f"its {name} is longer than its shape says")
    return array


def _checked(T: Array, points: Array, path: Array, cell_size: Array, step: Array) -> Contents:
    if any(array.dtype.kind not in "fiu" for array in (T, points, path, cell_size, step)):
        raise ValueError("it must hold real numbers")
    for name, rows in (("points", points), ("path", path)):
        if rows.shape[1:] != (3,) or not float(np.abs(rows).max(initial=0)) < _FARTHEST:
            raise ValueError(f"its {name} must be rows of three finite numbers")
    if cell_size.shape or step.shape:
        raise ValueError("its cell_size and step must be single numbers")
    if not len(points) or not _SMALLEST_CELL < float(cell_size) < 1e3 or not 0 <= float(step) < 1e4:
        raise ValueError("it has no points, or an impossible cell_size or step")
    T, points = as_transform(T, "T_map_points"), np.ascontiguousarray(points, "f4")
    path = np.ascontiguousarray(path, float)
    contents = Contents.without_rays(T, points, path, float(cell_size), float(step))
    _check_extent(contents)
    return contents


def _check_extent(contents: Contents) -> None:
    """Indexing a map costs by the ground that it covers, which wrong numbers can make endless."""
    path, points, side = np.abs(contents.path), contents.points, _SQUARE * contents.cell_size
    is_astray = path.max(initial=0) > max(points.max(), -points.min()) + _REACH
    is_too_high = path[:, 2].max(initial=0) > _HIGHEST
    if is_astray or is_too_high or np.abs(contents.T_map_points).max() > _FARTHEST_FRAME:
        raise ValueError("its path or its T_map_points lies impossibly far off")
    if Tiles(points, side).area / side**2 > _MOST_LONE + len(points) / 2:
        raise ValueError("its points lie too far apart for its cell_size")


def _with_rays(contents: Contents, seen_from: Array, sightings: Array, spacings: Array) -> Contents:
    count, rows = len(contents.points), len(contents.path)
    if (seen_from.shape, sightings.shape, spacings.shape) != ((count,), (count,), (rows,)):
        raise ValueError("its seen_from, sightings and spacings must match its points and path")
    if seen_from.dtype != "i4" or not NO_RAY <= seen_from.min() <= seen_from.max() < rows:
        raise ValueError("its seen_from must be rows of its path, as int32")
    if sightings.dtype != "u1" or not sightings.all():
        raise ValueError("its sightings must be positive counts, as uint8")
    if spacings.dtype.kind != "f" or not ((spacings > _SMALLEST_CELL) & (spacings < 1e3)).all():
        raise ValueError("it has impossible spacings")
    spacings = spacings.astype(float)
    return contents._replace(seen_from=seen_from, sightings=sightings, spacings=spacings)
