"""Folders of scans: a KITTI odometry sequence, a KITTI raw drive, or plain cloud files."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...geometry import Array, inverse, lengths, transform
from ...settings.errors import InputError, naming
from ..frame_tree import Link
from ..pointcloud2 import Cloud
from ..recording import BASE_FRAME, WHOLE, Part, Recording, Topic, natural_order
from .binary import detect_layout
from .clouds import FRAME, SUFFIX_GROUPS, read_cloud
from .folder_references import add_reference
from .times import read_times

_SCAN_FOLDERS = ("velodyne_points/data", "velodyne")
_NOT_SCANS = re.compile(
    r"\..*|(time|pose|calib|readme|licen[sc]e|dataformat|ground_?truth).*\.(txt|csv|npy)"
)


def open_folder(
    path: Path, time_field: str, period: float, bin_layout: str, part: Part = WHOLE
) -> Recording:
    root, files = _find_scans(path)
    notes: list[str] = []
    if bin_layout == "auto" and files[0].suffix.lower() == ".bin":
        bin_layout = _layout_of(files, notes)
    names = np.array([int(file.stem) for file in files if re.fullmatch(r"\d{1,18}", file.stem)])
    numbers = names if len(names) == len(files) else None
    own_stamps = _stamps(root, files, numbers, notes)
    if own_stamps is None:
        notes.append(f"there is no times.txt, so scans are taken to be {period:g} s apart")
    stamps = np.arange(len(files)) * period if own_stamps is None else own_stamps
    chosen = part.scans(stamps)

    def clouds() -> Iterator[Cloud]:
        for scan in chosen:
            cloud = read_cloud(files[scan], float(stamps[scan]), time_field, bin_layout)
            if cloud.viewpoint is not None and in_map_frame():
                points = cloud.scan.points  # A missing return is zero, and must stay so.
                moved = transform(inverse(cloud.viewpoint), points) * points.any(1, keepdims=True)
                cloud = cloud._replace(scan=cloud.scan._replace(points=moved), viewpoint=None)
            yield cloud

    in_map_frame = functools.cache(lambda: _is_in_map_frame(files[-1], notes))
    topic = Topic(
        f"{files[0].parent.relative_to(root)}/", f"{files[0].suffix.lower()} files", stamps
    )
    recording = Recording(chosen, topic, clouds, file_numbers=numbers, notes=notes)
    # These layouts have no robot, so the base is the LiDAR, and other sensors hang under it.
    recording.frames.add(Link(BASE_FRAME, FRAME, np.eye(4)))
    add_reference(root, recording, has_stamps=own_stamps is not None)
    return recording


def holds_scans(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return bool(_find_scans(path))
    return False


def _find_scans(path: Path) -> tuple[Path, list[Path]]:
    """The recording's top folder, whichever of its folders was named, and the scan files."""
    whole = path.resolve()
    root = path
    for inner in (*_SCAN_FOLDERS, "velodyne_points"):
        if whole.match(inner):
            root = whole.parents[inner.count("/")]
    folder = next((root / inner for inner in _SCAN_FOLDERS if (root / inner).is_dir()), path)
    listed = [f for f in folder.iterdir() if not _NOT_SCANS.fullmatch(f.name.lower())]
    groups = ([f for f in listed if f.suffix.lower() in group] for group in SUFFIX_GROUPS)
    files: list[Path] = next(filter(None, groups), [])
    if not files:
        inside = sorted(f.parent.name for f in path.glob("*/velodyne*") if f.is_dir())
        hint = f"; pick one of the recordings in it, such as {inside[0]}" if inside else ""
        raise InputError(f"{folder}: no .bin, .pcd or .ply scans, other clouds or bag here{hint}")
    if len(kinds := sorted({file.suffix.lower() for file in files})) > 1:
        raise InputError(f"{folder}: mixes {' and '.join(kinds)} files; keep one kind in a folder")
    return root, sorted(files, key=natural_order)


def _layout_of(files: list[Path], notes: list[str]) -> str:
    """One layout for all, from the fullest of the first scans."""
    file = max(files[:20], key=lambda file: file.stat().st_size)
    with naming(file):
        layout = detect_layout(file.read_bytes())
    if layout != "4":
        what = "in NCLT's layout" if layout == "nclt" else f"as {layout} float32 values a point"
        notes.append(f"the scans are read {what}; --bin-layout overrides that")
    return layout


def _is_in_map_frame(file: Path, notes: list[str]) -> bool:
    """Some writers move the points into the map's frame, and some only note the sensor's pose."""
    with contextlib.suppress(InputError):  # The error is reported when that scan is read.
        cloud = read_cloud(file)
        points, viewpoint = cloud.scan.points, cloud.viewpoint
        points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
        if viewpoint is not None and len(points):
            there, here = (np.log1p(lengths(points - at)).mean() for at in (viewpoint[:3, 3], 0))
            if here < there:
                notes.append("the scans lie around their origin, so their VIEWPOINT is ignored")
                return False
    notes.append("the scans are in a map's frame, so each is taken back to its VIEWPOINT")
    return True


def _stamps(root: Path, files: list[Path], numbers: Array | None, notes: list[str]) -> Array | None:
    for name in ("velodyne_points/timestamps.txt", "times.txt", "timestamps.txt"):
        if (root / name).is_file():
            times = read_times(root / name)
            if len(times) == len(files):
                return times
            if numbers is None or numbers.max() >= len(times):
                raise InputError(f"{root / name}: {len(times)} times for {len(files)} scans")
            notes.append(f"{len(times)} times for {len(files)} scans are paired by number")
            return times[numbers]
    if all(re.fullmatch(r"1\d{9}(\.\d+|\d{3}|\d{6}|\d{9})", file.stem) for file in files):
        notes.append("there is no times.txt, so the files' names are read as epoch times")
        return np.array([float(f"{f.stem[:10]}.{f.stem[10:].lstrip('.')}") for f in files])
    return None
