"""One cloud in a file, of any kind."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import InputError, PsuError
from ...geometry import Array
from ...optional import import_reader
from ...scans.scan import Scan
from ...text import read_text
from ..pointcloud2 import TIME_FIELDS, Cloud, decode
from .binary import read_bin
from .columns import Columns
from .pcd import read_pcd, write_pcd
from .ply import read_ply, write_ply
from .text_clouds import read_text_cloud

# A folder's scans are of the first group that it has, since the later ones also hold other things.
SUFFIX_GROUPS = (
    (".bin", ".pcd", ".ply", ".cdr"),
    (".las", ".laz", ".xyz", ".pts"),
    (".npy",),
    (".csv",),
    (".txt",),
)
SUFFIXES = tuple(suffix for group in SUFFIX_GROUPS for suffix in group)
WRITTEN_SUFFIXES = ".ply", ".pcd"
FRAME = "velodyne"


def read_cloud(
    path: Path, stamp: float = 0.0, time_field: str = "", bin_layout: str = "auto"
) -> Cloud:
    """The points are as the file has them, whatever its viewpoint."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: {'a folder, not a cloud' if path.is_dir() else 'no such file'}")
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: not a cloud file; those end in {', '.join(SUFFIXES)}")
    if suffix == ".cdr":
        from ..bags.messages import CLOUD, deserialise

        cloud = decode(deserialise(path.read_bytes(), CLOUD, "cdr"), time_field)
        return Cloud(cloud.scan._replace(stamp=stamp), FRAME, cloud.intensity)
    try:
        return _cloud_of(_read_columns(path, suffix, bin_layout), stamp, time_field)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
    except (PsuError, OSError, MemoryError):
        raise
    except Exception as error:  # Each library has its own ways to fail on a damaged file.
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        kind = suffix[1:].upper()
        raise InputError(f"{path}: damaged, cut short or not {kind} ({cause})") from error


def cloud_writer(path: Path) -> Callable[[BinaryIO, Array], None]:
    return write_ply if path.suffix.lower() == ".ply" else write_pcd


def write_cloud(path: Path, points: Array) -> None:
    with path.open("wb") as file:
        cloud_writer(path)(file, points)


def _read_columns(path: Path, suffix: str, bin_layout: str) -> Columns:
    if suffix == ".bin":
        return read_bin(path.read_bytes(), bin_layout)
    if suffix in (".pcd", ".ply"):
        return (read_pcd if suffix == ".pcd" else read_ply)(path.read_bytes())
    if suffix in (".las", ".laz"):
        return _read_las(path)
    return _read_npy(path) if suffix == ".npy" else read_text_cloud(read_text(path))


def _read_las(path: Path) -> Columns:
    if path.suffix.lower() == ".laz":
        import_reader("lazrs")
    with import_reader("laspy").open(path) as file:
        promised, las = file.header.point_count, file.read()
    if len(las.points) != promised:
        raise InputError(f"damaged or cut short: it has {len(las.points)} of {promised} points")
    names = ["x", "y", "z", *las.point_format.dimension_names]
    return Columns({name: np.asarray(las[name]) for name in names})


def _read_npy(path: Path) -> Columns:
    array = np.load(path, allow_pickle=False)
    if array.dtype.names:
        return Columns.of_records(array.ravel())
    if array.ndim == 2 and 3 <= len(array) <= 6 and array.shape[1] > 100:  # A row for each axis.
        array = array.T
    if array.ndim not in (2, 3) or not 3 <= array.shape[-1] <= 100:
        raise InputError(f"expected rows of x, y and z, not an array of shape {array.shape}")
    return Columns.by_position(array.reshape(-1, array.shape[-1]))


def _cloud_of(columns: Columns, stamp: float, time_field: str) -> Cloud:
    values = {name.lower(): column for name, column in columns.values.items()} | columns.values
    for name in ("x", "y", "z", time_field):
        if name and name not in values:
            known = ", ".join(name for name in columns.values if name[0] != "#")
            raise InputError(f"no field '{name}'; it has {known or 'none'}")

    def first_of(*names: str) -> Array | None:
        return next((values[name] for name in names if name in values), None)

    points = np.column_stack([values[axis] for axis in "xyz"])
    points = points.astype(np.float32 if points.dtype.str[1:] == "f4" else np.float64, copy=False)
    times = first_of(time_field, *TIME_FIELDS, "gps_time", "scalar_time")
    scan = Scan(points, stamp, None if times is None else times.astype(np.float64))
    return Cloud(scan, FRAME, first_of("intensity", "scalar_intensity"), columns.viewpoint)
