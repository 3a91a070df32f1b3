"""The real node over real DDS: at 10 Hz, for a long time, and overloaded."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from psu_registration_ros.evaluation.trajectory_metrics import pose_errors
from psu_registration_ros.geometry import Array
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.ros.player import ros_session
from psu_registration_ros.simulation import Drive, Lidar, simulate
from tools.listener import Listener
from tools.local_ros import NodeProcess
from tools.simulated_robot import SOURCES, with_readings

from .data import Data
from .methods import kiss_icp, track_all
from .page import Page

_ROUNDS, _TIMES = 3, ("processing_ms", "latency_ms")
SOAK_SCANS = 10_000


@contextlib.contextmanager
def _running(**parameters: Any) -> Iterator[tuple[NodeProcess, Listener]]:
    with (
        NodeProcess(base_frame="lidar", **parameters) as node,
        ros_session(),
        Listener(sources=SOURCES) as listener,
    ):
        node.wait_for_log("ready: ")
        listener.wait_for_discovery()
        listener.wait_for_node(30)
        yield node, listener


def _reported(listener: Listener, key: str) -> Array:
    """A diagnostic value, from each second in which scans were served."""
    values = np.array(
        [
            float(pair.value)
            for status in listener.statuses
            for pair in status.values
            if pair.key == key
        ]
    )
    return values[values > 0]


def node(page: Page, data: Data) -> None:
    name, (scans, truth) = next(iter(data.sequences.items()))
    with _running() as (process, listener):
        for scan in scans:
            listener.play(Cloud(scan, "lidar"))
        listener.diagnostics()
        memory = process.megabytes()
    ours, peer = _reported(listener, "processing_ms").mean(), track_all(kiss_icp(), scans)[1].mean()
    row = [
        f"{len(listener.odometry)} and {len(listener.transforms)} of {len(scans)}",
        f"{pose_errors(listener.poses()[-1:], truth[-1:])[0][0]:.2f} m",
        f"{ours:.0f} ms, {ours / peer:.2f} of KISS-ICP's",
        f"{_reported(listener, 'latency_ms').mean():.0f} ms",
        f"{memory:.0f} MB",
    ]
    heads = ["Odometry and tf", "Error at the end", "Time a scan", "Latency", "Peak memory"]
    page.table(f"{name} through the node at 10 Hz", heads, [row])


def aided_node(page: Page, _data: Data) -> None:
    drive = simulate("street", 150, seed=36)
    clouds = list(with_readings(drive, list(drive), "lidar"))
    sources: dict[str, Any] = {"wheel_topic": SOURCES.wheel_topic, "imu_topic": SOURCES.imu_topic}
    set_ups: dict[str, dict[str, Any]] = {
        "LiDAR alone": {},
        "Wheels and IMU": sources,
        "Also the fast pose": sources | {"fast_pose": True},
    }
    times: dict[str, list[list[float]]] = {name: [] for name in set_ups}
    served = dict.fromkeys(set_ups, 0)
    for _ in range(_ROUNDS):
        for name, parameters in set_ups.items():
            with _running(**parameters) as (_, listener):
                for cloud in clouds:  # The player sends the readings either way.
                    listener.play(cloud)
                listener.diagnostics()
            times[name].append([_reported(listener, key).mean() for key in _TIMES])
            served[name] += len(listener.odometry)
    alone = np.mean(times["LiDAR alone"], axis=0)
    rows = (
        [
            name,
            f"{served[name]} of {_ROUNDS * len(clouds)}",
            *(
                f"{ms:.1f} ms, {ms / own:.2f}"
                for ms, own in zip(np.mean(each, axis=0), alone, strict=True)
            ),
        ]
        for name, each in times.items()
    )
    heads = ["Input", "Served", "Time a scan, and its ratio", "Latency, and its ratio"]
    page.table("Wheels and IMU at 100 Hz each, through the node", heads, rows)


def soak(page: Page, _data: Data) -> None:
    drive = simulate("street", SOAK_SCANS, lidar=Lidar(beams=32, columns=720), speed=5, seed=34)
    marks = [SOAK_SCANS * tenth // 10 for tenth in (1, 2, 4, 6, 8, 10)]
    memory = []
    with _running() as (process, listener):
        for count, scan in enumerate(drive, 1):
            listener.step(Cloud(scan, "lidar"))
            if count in marks:
                memory.append(f"{process.megabytes('VmRSS'):.0f} MB")
        values = listener.diagnostics()
    page.table("The node's memory after this many scans", [f"{mark:,}" for mark in marks], [memory])
    error = pose_errors(listener.poses(), drive.poses(listener.stamps()))[0][-1]
    page.say(
        f"\n{values['published']} poses, {values['lost_scans']} lost, {error:.1f} m off after 5 km."
    )


def _overloaded(name: str, clouds: list[Cloud], drive: Drive, hertz: float) -> list[str]:
    with _running() as (_, listener):
        for cloud in clouds[:10]:
            listener.step(cloud)
        for cloud in clouds[10:]:
            listener.play(cloud, rate=hertz * drive.lidar.period)
        values = listener.diagnostics()
    errors = pose_errors(listener.poses(), drive.poses(listener.stamps()))[0]
    return [
        name,
        f"{_reported(listener, 'input_rate_hz').max():.0f} Hz",
        f"{values['published']} of {len(clouds)}",
        f"{_reported(listener, 'max_latency_ms').max():.0f} ms",
        values["lost_scans"],
        f"{errors.max():.2f} m",
    ]


def overload(page: Page, _data: Data) -> None:
    """The player and DDS take their share of the cores, so the node serves less than alone."""

    def recorded(period: float) -> tuple[list[Cloud], Drive]:
        drive = simulate("street", 1200, lidar=Lidar(beams=32, columns=720, period=period), seed=35)
        return [Cloud(scan, "lidar") for scan in drive], drive

    slow = recorded(0.1)
    with _running() as (_, listener):
        for cloud in slow[0][:100]:
            listener.step(cloud)
        capacity = 1e3 / float(listener.diagnostics()["processing_ms"])
    rows = [
        _overloaded("A sensor three times too fast", *recorded(1 / (3 * capacity)), 3 * capacity)
    ]
    for factor in (2, 3):
        name = f"A 10 Hz drive played at {factor * capacity / 10:.0f} times real time"
        rows.append(_overloaded(name, *slow, factor * capacity))
    heads = ["Input", "Rate", "Served", "Longest latency", "Lost", "Largest error"]
    page.table(f"Overloading a node that can serve {capacity:.0f} Hz", heads, rows)
