"""What the benchmarks run on: a folder of real data, or simulated stand-ins for it."""

import functools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psu_registration_ros import register
from psu_registration_ros.geometry import Array, from_xyz_rpy, inverse, separation, transform
from psu_registration_ros.io.files.clouds import read_cloud
from psu_registration_ros.io.files.matches import read_matches
from psu_registration_ros.io.files.trajectories import read_trajectory, read_transform
from psu_registration_ros.io.inputs import open_recording
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.simulation import Lidar, simulate

# By the first word of a pair's name: the voxel size, and the metres and degrees allowed.
_SCALES = {
    "kitti": (0.3, 0.6, 5),
    "street": (0.3, 0.6, 5),
    "tls": (0.1, 0.3, 2),
    "indoor": (0.05, 0.3, 15),
    "room": (0.15, 0.3, 5),
}


class Sequence(NamedTuple):
    scans: list[Scan]
    truth: Array

    def only(self, rows: Iterable[int]) -> "Sequence":
        chosen = list(rows)
        return Sequence([self.scans[row] for row in chosen], self.truth[chosen])

    def blackout(self, degrees: float = 0) -> "Sequence":
        """Up to 15 scans go missing a third of the way in, and the sensor turns meanwhile."""
        cut = len(self.scans) // 3
        scans, truth = self.only([*range(cut), *range(cut + min(15, cut), len(self.scans))])
        turn = from_xyz_rpy([0, 0, 0, 0, 0, math.radians(degrees)])
        scans[cut:] = [
            s._replace(points=transform(inverse(turn), s.points).astype("f4")) for s in scans[cut:]
        ]
        truth[cut:] = truth[cut:] @ turn
        return Sequence(scans, truth)


class InertialDrive(NamedTuple):
    scans: list[Scan]
    truth: Array
    imu: list[tuple[float, Array, Array]]
    """Arguments for `add_imu`, on the scans' clock."""
    T_lidar_imu: Array

    def between(self, start: float, end: float) -> "InertialDrive":
        """The scans between two stamps, with the readings from half a second before them."""
        rows = [row for row, scan in enumerate(self.scans) if start <= scan.stamp <= end]
        scans, truth = Sequence(self.scans, self.truth).only(rows)
        imu = [reading for reading in self.imu if reading[0] >= start - 0.5]
        return InertialDrive(scans, truth, imu, self.T_lidar_imu)


class Pair(NamedTuple):
    name: str
    source: Array
    target: Array
    truth: Array

    @property
    def voxel_size(self) -> float:
        return _SCALES[self.name.split("-")[0]][0]

    def errors(self, T: Array | None) -> tuple[bool, float, float]:
        """Whether `T` is right, then its error in metres and degrees."""
        metres, radians = (math.inf, math.inf) if T is None else separation(T, self.truth)
        _, most_metres, most_degrees = _SCALES[self.name.split("-")[0]]
        return (
            metres <= most_metres and math.degrees(radians) <= most_degrees,
            metres,
            math.degrees(radians),
        )


def simulated(scene: str, count: int, lidar: Lidar | None = None, seed: int = 0) -> Sequence:
    """Without skew, so that every method sees the same problem."""
    drive = simulate(scene, count, lidar=lidar, skew=False, seed=seed)
    scans = list(drive)
    return Sequence(scans, drive.poses([scan.stamp for scan in scans]))


def _recorded(folder: Path, poses: str) -> Sequence:
    clouds = [cloud for cloud in open_recording(folder).clouds() if isinstance(cloud, Cloud)]
    scans = [cloud.scan._replace(points=cloud.scan.points.copy()) for cloud in clouds]
    return Sequence(scans, read_trajectory(folder / poses).poses)


def _with_imu(drive: Path, readings: Path) -> InertialDrive:
    """The readings come with stamps of their own for the drive's last scans."""
    stamps = np.loadtxt(readings / "times.txt").tolist()
    scans, truth = _recorded(drive, "poses.txt").only(range(-len(stamps), 0))
    scans = [scan._replace(stamp=stamp) for scan, stamp in zip(scans, stamps, strict=True)]
    imu = [(float(row[0]), row[1:4], row[4:7]) for row in np.loadtxt(readings / "imu.txt")]
    return InertialDrive(scans, truth, imu, read_transform(readings / "T_lidar_imu.txt"))


class Data:
    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    @functools.cached_property
    def sequences(self) -> dict[str, Sequence]:
        if self.folder is None:
            return {
                "street": simulated("street", 150),
                "street, 16 beams": simulated("street", 90, Lidar.sixteen_beam(), 1),
            }
        folders = sorted(self.folder.glob("sequences/*"))
        return {folder.name: _recorded(folder, "poses_refined.txt") for folder in folders}

    def drives(self) -> Iterator[tuple[str, Sequence]]:
        """The long ones, one at a time."""
        if self.folder is None:
            miscalibrated = Lidar(beams=32, elevation_error=0.2)
            yield "street, beams 0.2 degrees off", simulated("street", 600, miscalibrated)
            yield "street, narrow view", simulated("street", 600, Lidar.narrow())
            yield "orchard", simulated("orchard", 400, Lidar.sixteen_beam())
        else:
            for folder in sorted(self.folder.glob("drives/*")):
                yield folder.name, _recorded(folder, "poses.txt")

    @functools.cached_property
    def inertial_drives(self) -> dict[str, InertialDrive]:
        """The long drives that have a real IMU. Nothing simulated stands in for them."""
        if self.folder is None:
            return {}
        return {
            readings.name: _with_imu(self.folder / "drives" / readings.name, readings)
            for readings in sorted(self.folder.glob("readings/*/"))
        }

    @functools.cached_property
    def clouds(self) -> list[Pair]:
        if self.folder is None:
            return [
                _simulated_pair(scene, seed) for scene in ("street", "room") for seed in range(4)
            ]
        files = sorted(self.folder.glob("pairs/*/source.*"))
        return [
            _real_pair(
                f, [read_cloud(g).scan.points.astype(float) for g in (f, f.with_stem("target"))]
            )
            for f in files
        ]

    @functools.cached_property
    def matches(self) -> list[Pair]:
        if self.folder is not None:
            return [
                _real_pair(file, read_matches(file))
                for file in sorted(self.folder.glob("pairs/*/matches.txt"))
            ]
        found = [
            register(pair.source, pair.target, pair.voxel_size).matches for pair in self.clouds
        ]
        return [
            pair._replace(source=m[:, 0].copy(), target=m[:, 1].copy())
            for pair, m in zip(self.clouds, found, strict=True)
        ]


def _real_pair(file: Path, sides: Iterable[Array]) -> Pair:
    source, target = map(np.ascontiguousarray, sides)
    return Pair(
        file.parent.name, source, target, read_transform(file.with_name("T_target_source.txt"))
    )


def _simulated_pair(scene: str, seed: int) -> Pair:
    """A second apart: 10 m in the street."""
    drive = simulate(scene, 11, skew=False, seed=seed)
    return Pair(
        f"{scene}-{seed}",
        drive.scan(10).points.astype(float),
        drive.scan(0).points.astype(float),
        drive.poses([0, 1])[1],
    )
