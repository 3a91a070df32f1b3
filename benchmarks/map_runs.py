"""Loops beside KISS-SLAM, locating in a map, and a map ten times as large."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from psu_registration_ros import LidarOdometry, Map, Mapper
from psu_registration_ros.evaluation.trajectory_metrics import distance_along, trajectory_metrics
from psu_registration_ros.geometry import Array, from_xyz_rpy, inverse, separation, transform
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.simulation import Lidar, simulate
from tools.local_ros import megabytes

from .data import Data, Sequence
from .page import Page
from .tuning import DEFAULT_SIZE, best_size

_WRONG_METRES, _WRONG_RADIANS = 3, np.radians(6)  # The references resolve little less.
_QUERIES = 50
_TOWN_SCANS = 1900  # At 2 m a scan, as long as KITTI 00.


def _is_right(pose: Array, truth: Array) -> bool:
    metres, radians = separation(pose, truth)
    return metres < _WRONG_METRES and radians < _WRONG_RADIANS


def _mapped(scans: Iterable[Scan]) -> tuple[Mapper, Array]:
    """The mapper, and the seconds that the odometry and the mapper each took in their turns."""
    odometry, mapper, seconds = LidarOdometry(), Mapper(), np.zeros(2)
    for scan in scans:
        estimate, began = odometry.process(*scan), time.perf_counter()
        mapper.add(estimate)
        _ = mapper.T_map_odom  # This waits for the mapper, as the node does.
        seconds += estimate.seconds["total"], time.perf_counter() - began
    return mapper, seconds


def _kiss_slam(scans: list[Scan], voxel_size: float) -> tuple[Array, float]:
    """Its poses, and the seconds that it took."""
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    config = load_config(None)
    config.odometry.preprocessing.deskew = False
    config.odometry.mapping.voxel_size = voxel_size
    slam, began = KissSLAM(config), time.perf_counter()
    for scan in scans:
        slam.process_scan(scan.points.astype(float), np.empty(0))
    slam.generate_new_node()
    slam.local_map_graph.erase_last_local_map()
    poses = np.array(slam.fine_grained_optimization()[0])[-len(scans) :]
    return poses, time.perf_counter() - began


def _revisits(truth: Array, cut: int) -> tuple[Array, Array, Array]:
    """Later scans within 4 m of the first `cut`, those over 20 m away, and each scan's nearest."""
    gaps, nearest = cKDTree(truth[:cut, :3, 3]).query(truth[:, :3, 3])
    along = distance_along(truth)
    return (
        np.flatnonzero((gaps < 4) & (along > along[cut] + 30)),
        np.flatnonzero(gaps > 20),
        nearest,
    )


def _with_revisits(data: Data) -> Iterator[tuple[str, Sequence, int]]:
    """Each with the cut, in steps of a twentieth, that leaves the most revisits after it."""
    for name, drive in data.drives():
        cuts = range(len(drive.scans) // 4, len(drive.scans) - 1, len(drive.scans) // 20)
        counts = {cut: len(_revisits(drive.truth, cut)[0]) for cut in cuts}
        if max(counts.values()) >= _QUERIES:
            yield name, drive, max(counts, key=counts.__getitem__)


def _loops_row(name: str, drive: Sequence) -> list[object]:
    scans, truth = drive

    def cell(poses: Array, seconds: float) -> str:
        return f"{trajectory_metrics(poses, truth).ate_rmse_m:.2f} m in {seconds:.0f} s"

    size, odometry, began = best_size(name, drive), LidarOdometry(), time.perf_counter()
    poses = np.array([odometry.process(*scan).pose for scan in scans])
    ours = [cell(poses, time.perf_counter() - began)]
    odometry, mapper, began = LidarOdometry(), Mapper(), time.perf_counter()
    for scan in scans:
        mapper.add(odometry.process(*scan))
    ours.append(cell(mapper.poses(), time.perf_counter() - began))
    theirs = {each: cell(*_kiss_slam(scans, each)) for each in {DEFAULT_SIZE, size}}
    wrong = sum(not _is_right(T, inverse(truth[i]) @ truth[j]) for i, j, T in mapper.loops)
    return [name, *ours, len(mapper.loops), wrong, theirs[DEFAULT_SIZE], theirs[size]]


def loops(page: Page, data: Data) -> None:
    heads = ["Drive", "Odometry", "Loops closed", "Loops", "Wrong", "KISS-SLAM", "KISS-SLAM, tuned"]
    rows = (_loops_row(name, drive) for name, drive, _ in _with_revisits(data))
    page.table("ATE on drives that revisit", heads, rows)


def _ask(place: Map, scans: list[Array], truths: list[Array]) -> tuple[int, int, Array]:
    """Right and wrong answers, and each query's seconds. The sensor is turned at random."""
    rng, right, wrong, seconds = np.random.default_rng(0), 0, 0, []
    for scan, truth in zip(scans, truths, strict=True):
        turn = from_xyz_rpy([0, 0, 0, 0, 0, rng.uniform(0, 2 * np.pi)])
        turned, began = transform(inverse(turn), scan), time.perf_counter()
        found = place.locate(turned)
        seconds.append(time.perf_counter() - began)
        good = _is_right(found.T_map_sensor, truth @ turn)
        right, wrong = right + (found.valid and good), wrong + (found.valid and not good)
    return right, wrong, np.array(seconds)


def locating(page: Page, data: Data) -> None:
    def rows() -> Iterator[list[object]]:
        for name, (scans, truth), cut in _with_revisits(data):
            mapper = _mapped(scans[:cut])[0]
            place, poses = mapper.map(), mapper.poses()
            inside, outside, nearest = _revisits(truth, cut)
            for what, chosen, stride in (
                ("Mapped", inside, 1),
                ("Mapped, with a third of the points", inside, 3),
                ("Over 20 m from the mapped path", outside, 1),
            ):
                if len(asked := chosen[:: 1 + len(chosen) // _QUERIES]):
                    truths = [
                        poses[nearest[q]] @ inverse(truth[nearest[q]]) @ truth[q] for q in asked
                    ]
                    *counts, seconds = _ask(
                        place, [scans[q].points[::stride] for q in asked], truths
                    )
                    yield [name, what, len(asked), *counts, f"{seconds.mean():.2f} s"]

    heads = ["Drive", "Places", "Scans", "Found", "Wrong", "Time a query"]
    page.table("Single scans in a map of the drive's first part", heads, rows())


def _map_town(count: int, path: Path) -> tuple[list[str], list[Array], list[Array]]:
    """Cells of the table; and scans with new noise, with their poses in the map."""
    drive = simulate(
        "town", count, lidar=Lidar(beams=24, columns=300), speed=20, skew=False, seed=61
    )
    idle = megabytes(os.getpid(), "VmRSS")
    mapper, seconds = _mapped(drive)
    held, poses = megabytes(os.getpid(), "VmRSS") - idle, mapper.poses()
    began = time.perf_counter()
    mapper.save(path)
    saving = f"{time.perf_counter() - began:.1f} s, {megabytes(os.getpid(), 'VmHWM') - idle:.0f} MB"
    truth = drive.poses(np.arange(count) * drive.lidar.period)
    cells = [
        f"{distance_along(truth)[-1] / 1e3:.1f} km",
        f"{trajectory_metrics(poses, truth).ate_rmse_m:.2f} m, {len(mapper.loops)} loops",
        " and ".join(f"{each / (count * drive.lidar.period):.2f}" for each in seconds),
        f"{held:.0f} MB",
        saving,
    ]
    rows, drive.seed = np.linspace(0, count - 1, _QUERIES).astype(int), 62
    return cells, [drive.scan(row).points for row in rows], list(poses[rows])


def _use_town(path: Path, scans: list[Array], truths: list[Array]) -> list[str]:
    idle, began = megabytes(os.getpid(), "VmRSS"), time.perf_counter()
    place = Map.load(path)
    loading = time.perf_counter() - began
    right, wrong, seconds = _ask(place, scans, truths)
    return [
        f"{path.stat().st_size / 1e6:.0f} MB",
        f"{loading:.1f} s, {megabytes(os.getpid(), 'VmHWM') - idle:.0f} MB",
        f"{right} of {len(scans)}, {wrong} wrong",
        f"{seconds.mean():.2f} s, at most {seconds.max():.2f} s",
    ]


def large_map(page: Page, _data: Data) -> None:
    """Mapping and using the map each get a new process, so that their memory can be told."""
    context = multiprocessing.get_context("spawn")

    def rows() -> Iterator[list[str]]:
        for count in (_TOWN_SCANS, 10 * _TOWN_SCANS):
            with tempfile.TemporaryDirectory() as folder:
                with ProcessPoolExecutor(1, context) as pool:
                    cells, *asked = pool.submit(_map_town, count, Path(folder, "map")).result()
                with ProcessPoolExecutor(1, context) as pool:
                    yield (
                        cells
                        + pool.submit(_use_town, Path(folder, "map"), asked[0], asked[1]).result()
                    )

    heads = ["Path", "ATE", "Share of real time: odometry and mapper", "Memory", "Saving"]
    page.table("A simulated town", [*heads, "File", "Loading", "Found", "A query"], rows())
