"""One cloud in a file: KITTI's .bin, PCD, PLY, or a serialised PointCloud2."""

import contextlib
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError, PsuError
from ...geometry import Array
from ...optional import import_open3d
from ...scans.scan import Scan
from ..pointcloud2 import TIME_FIELDS, Cloud, decode

SUFFIXES = (".bin", ".pcd", ".ply", ".cdr")
FRAME = "velodyne"


def read_cloud(path: Path, stamp: float = 0.0, time_field: str = "") -> Cloud:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: {'a folder, not a cloud' if path.is_dir() else 'no such file'}")
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: not a cloud file; those end in {', '.join(SUFFIXES)}")
    if suffix == ".cdr":
        from ..bags.messages import CLOUD, deserialise

        cloud = decode(deserialise(path.read_bytes(), CLOUD, "cdr"), time_field)
        return Cloud(cloud.scan._replace(stamp=stamp), FRAME, cloud.intensity)
    if suffix == ".bin":
        if (size := path.stat().st_size) % 16:
            raise InputError(f"{path}: {size} bytes is no whole number of 16-byte KITTI points")
        rows = np.fromfile(path, "<f4").reshape(-1, 4)
        return Cloud(Scan(rows[:, :3], stamp), FRAME, rows[:, 3])

    o3d = import_open3d()
    with _complaints() as complaints:
        attributes = o3d.t.io.read_point_cloud(str(path), format=suffix[1:]).point
    if complaints or "positions" not in attributes:
        cause = complaints[0] if complaints else "no points"
        raise InputError(f"{path}: damaged, cut short or not {suffix[1:].upper()} ({cause})")
    if time_field and time_field not in attributes:
        raise InputError(f"{path}: no field '{time_field}'")

    def first_of(*names: str) -> Array | None:
        return next((attributes[n].numpy()[:, 0].copy() for n in names if n in attributes), None)

    scan = Scan(attributes["positions"].numpy().copy(), stamp, first_of(time_field, *TIME_FIELDS))
    return Cloud(scan, FRAME, first_of("intensity"))


def write_cloud(path: Path, points: Array) -> None:
    o3d = import_open3d()
    if not o3d.io.write_point_cloud(
        str(path), o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    ):
        raise PsuError(f"{path}: could not be written")


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """Open3D reports a failed read only in print, and for PLY still returns the garbage."""
    found: list[str] = []
    printed = io.StringIO()
    sys.stderr.flush()
    with tempfile.TemporaryFile() as sink, contextlib.redirect_stdout(printed):
        stderr = os.dup(2)
        os.dup2(sink.fileno(), 2)
        try:
            yield found
        except (RuntimeError, IndexError, ValueError) as error:
            found.append(_plain(str(error)))
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
    found.extend(
        _plain(line) for line in printed.getvalue().splitlines() if "failed" in line.lower()
    )


def _plain(message: str) -> str:
    return " ".join(re.sub(r"\x1b\[[0-9;]*m|\[Open3D \w+\]", "", message).split())[-120:]
