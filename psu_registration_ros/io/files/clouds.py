"""One cloud in a file, of any kind."""

from pathlib import Path

import numpy as np

from ...geometry import Array
from ...scans.scan import Scan
from ...settings.errors import InputError, PsuError, naming
from ...settings.text import decode_text
from ..outputs import replacing
from ..pointcloud2 import Cloud, decode
from .binary import read_bin
from .columns import INTENSITY_COLUMNS, TIME_COLUMNS, Columns
from .las import read_las
from .limits import OUT_OF_MEMORY, require_memory, require_room
from .npy import read_npy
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
_WRITERS = {".ply": write_ply, ".pcd": write_pcd}
_NEAR = 8192.0  # Metres, within which a 32-bit float is good to a quarter of a millimetre.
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
    try:
        with naming(path):
            if suffix == ".cdr":
                return _read_message(path, stamp, time_field)
            return _cloud_of(_read_columns(path, suffix, bin_layout, time_field), stamp, time_field)
    except MemoryError as error:
        raise InputError(f"{path}: {OUT_OF_MEMORY}") from error
    except (PsuError, OSError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Libraries fail in many ways, and Rust's panic is no Exception.
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        kind = suffix[1:].upper()
        raise InputError(f"{path}: damaged, cut short or not {kind} ({cause})") from error


def write_cloud(path: Path, points: Array) -> None:
    """As PLY or PCD, by the suffix, in the 32-bit floats that PCL needs unless they are far."""
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: a cloud's name ends in {' or '.join(_WRITERS)}")
    is_near = points.min(initial=0) > -_NEAR and points.max(initial=0) < _NEAR
    with replacing(path) as file:
        writer(file, points.astype(np.float32 if is_near else np.float64, copy=False))


def _read_message(path: Path, stamp: float, time_field: str) -> Cloud:
    from ..bags.messages import CLOUD, deserialise

    cloud = decode(deserialise(path.read_bytes(), CLOUD, "cdr"), time_field)
    return Cloud(cloud.scan._replace(stamp=stamp), FRAME, cloud.intensity, fields=cloud.fields)


def _read_columns(path: Path, suffix: str, bin_layout: str, time_field: str) -> Columns:
    if suffix in (".las", ".laz"):
        return read_las(path, time_field)
    if suffix == ".npy":
        return read_npy(path)
    require_memory(path.stat().st_size)
    if suffix == ".bin":
        return read_bin(path.read_bytes(), bin_layout)
    if suffix in (".pcd", ".ply"):
        return (read_pcd if suffix == ".pcd" else read_ply)(path.read_bytes())
    return read_text_cloud(decode_text(path.read_bytes()), time_field)


def _cloud_of(columns: Columns, stamp: float, time_field: str) -> Cloud:
    values = {name.lower(): column for name, column in columns.values.items()} | columns.values
    fields = tuple(name for name in columns.values if name[0] != "#")  # Those are padding.
    for name in ("x", "y", "z", time_field):
        if name and name not in values:
            raise InputError(f"no field '{name}'; it has {', '.join(fields) or 'none'}")
    require_room(len(values["x"]), 3 * values["x"].itemsize)
    points = np.column_stack([values[axis] for axis in "xyz"])
    points = points.astype(np.float32 if points.dtype.str[1:] == "f4" else np.float64, copy=False)
    times = next((values[name] for name in (time_field, *TIME_COLUMNS) if name in values), None)
    intensity = next((values[name] for name in INTENSITY_COLUMNS if name in values), None)
    scan = Scan(points, stamp, None if times is None else times.astype(np.float64))
    return Cloud(scan, FRAME, intensity, columns.viewpoint, fields=fields)
