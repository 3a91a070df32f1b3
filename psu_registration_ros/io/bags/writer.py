"""Writing a recording as a rosbag2 that Humble and later releases play."""

import errno
import re
import sqlite3
import tempfile
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags import interfaces, rosbag2

from ...geometry import Array
from ..builders import Builder
from ..frame_tree import Link
from ..outputs import replacing_folder
from ..pointcloud2 import Cloud
from ..readings import GROUND_TRUTH, ImuReading, TfReading, WheelReading
from ..recording import LEAD_IN, Recording
from .messages import typestore

TOPICS = {ImuReading: "/imu", WheelReading: "/wheel_odom", TfReading: "/tf"}
_VERSION: Final = 8  # Humble reads its QoS profiles, which version 9 writes in another form.


def _latched() -> Any:
    never = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        interfaces.QosHistory.KEEP_LAST,
        1,
        interfaces.QosReliability.RELIABLE,
        interfaces.QosDurability.TRANSIENT_LOCAL,
        never,
        never,
        interfaces.QosLiveliness.AUTOMATIC,
        never,
        avoid_ros_namespace_conventions=False,
    )


def write_bag(
    path: Path, recording: Recording, clouds: Iterable[tuple[int, Cloud]], topic: str
) -> None:
    """Write the recording's numbered `clouds`. An earlier bag goes once this one is whole."""
    with replacing_folder(path) as folder, tempfile.TemporaryDirectory() as elsewhere:
        # rosbags makes a URI of the path without quoting it, so it gets one that needs no quotes.
        (link := Path(elsewhere, "link")).symlink_to(folder.parent)
        name = re.sub("[#?%]", "_", folder.name)
        try:
            _write(link / name, recording, clouds, topic)
        except sqlite3.OperationalError as error:  # As when the disk is full.
            raise OSError(errno.EIO, f"the bag cannot be written: {error}") from error
        folder.with_name(name).rename(folder)


def _write(
    path: Path, recording: Recording, clouds: Iterable[tuple[int, Cloud]], topic: str
) -> None:
    store = typestore("cdr")
    build = Builder(lambda package, name: store.types[f"{package}/msg/{name}"], lambda data: data)
    writer = rosbag2.Writer(path, version=_VERSION)
    writer.set_custom_data("written_by", "psu to-bag")
    connections: dict[str, Any] = {}

    def write(name: str, message: Any, stamp: Any, *qos: Any) -> None:
        kind = message.__msgtype__
        if name not in connections:
            connections[name] = writer.add_connection(
                name, kind, typestore=store, offered_qos_profiles=qos
            )
        writer.write(
            connections[name], stamp.sec * 10**9 + stamp.nanosec, store.serialize_cdr(message, kind)
        )

    def write_truth(pose: Array, cloud: Cloud, seconds: float) -> None:
        """In a frame of its own and not on /tf, so it collides with nothing."""
        stamp, link = build.time(seconds), Link(GROUND_TRUTH[1:], cloud.frame_id, pose)
        write(GROUND_TRUTH, build.odometry(link, stamp), stamp)

    poses, stamps, numbers = recording.reference or (np.empty((0, 4, 4)), None, None)
    by_scan = {} if numbers is None else dict(zip(numbers.tolist(), poses, strict=True))
    by_time = deque(
        zip(stamps, poses, strict=True) if numbers is None and stamps is not None else ()
    )
    writer.open()
    try:
        for index, cloud in clouds:
            stamp = build.time(cloud.scan.stamp)
            if not connections:
                mounts = build.transforms(recording.frames.links.values(), stamp)
                write("/tf_static", mounts, stamp, _latched())
            write(topic, build.cloud(cloud), stamp)
            for reading in cloud.readings:
                write(TOPICS[type(reading)], build.reading(reading), build.time(reading.stamp))
            if (pose := by_scan.get(recording.scans.start + index)) is not None:
                write_truth(pose, cloud, cloud.scan.stamp)
            while by_time and by_time[0][0] <= cloud.scan.stamp + LEAD_IN:
                seconds, pose = by_time.popleft()
                if seconds >= cloud.scan.stamp - LEAD_IN:
                    write_truth(pose, cloud, float(seconds))
    finally:
        writer.close()
