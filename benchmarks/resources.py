"""Time and memory against the number of points, and how long the node takes to start."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from psu_registration_ros import OdometrySettings
from psu_registration_ros.geometry import Array
from psu_registration_ros.odometry.warm_up import warm_up
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.simulation import Lidar, simulate
from tools.local_ros import NodeProcess, megabytes

from .data import Data
from .methods import psu, track_all
from .page import Page


def _measure(files: list[Path]) -> tuple[Array, float, float]:
    """In a new process: milliseconds a scan, and memory before and at its peak."""
    warm_up(OdometrySettings())
    idle = megabytes(os.getpid(), "VmRSS")
    scans = (Scan(np.load(file), index / 10) for index, file in enumerate(files))
    return track_all(psu(), scans)[1], idle, megabytes(os.getpid(), "VmHWM")


def scaling(page: Page, _data: Data) -> None:
    rows = []
    for lidar in (Lidar(columns=2000), Lidar(beams=160, columns=8000)):
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, f"{index}.npy") for index in range(30)]
            for file, scan in zip(
                files, simulate("street", 30, lidar=lidar, skew=False), strict=True
            ):
                np.save(file, scan.points)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                milliseconds, idle, peak = pool.submit(_measure, files).result()
        rows.append(
            [
                f"{len(scan.points):,}",
                f"{milliseconds.mean():.0f} ms",
                f"{peak:.0f} MB",
                f"{peak - idle:.0f} MB",
            ]
        )
    page.table(
        "Ten times the points", ["Points a scan", "Time a scan", "Peak memory", "Above idle"], rows
    )


def small_sensor(page: Page, data: Data) -> None:
    name, (large, _) = next(iter(data.sequences.items()))
    small = list(simulate("room", 150, lidar=Lidar.sixteen_beam(), seed=37))
    track_all(psu(), small[:3])
    times = np.mean([[track_all(psu(), s)[1].mean() for s in (large, small)] for _ in range(3)], 0)
    row = [f"{times[0]:.1f} ms", f"{times[1]:.1f} ms", f"{times[1] / times[0]:.2f}"]
    page.table("Time a scan", [name, "16 beams in a room, with point times", "Ratio"], [row])


def start_up(page: Page, _data: Data) -> None:
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(4):
            began = time.monotonic()
            with NodeProcess(environment={"NUMBA_CACHE_DIR": cache}) as node:
                node.wait_for_log("ready: ")
                seconds.append(f"{time.monotonic() - began:.1f} s")
    page.table(
        "From starting the node until it subscribes",
        ["Cold cache", "Warm cache, three starts"],
        [[seconds[0], ", ".join(seconds[1:])]],
    )
