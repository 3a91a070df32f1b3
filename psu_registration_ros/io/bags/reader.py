"""ROS 1 and ROS 2 bags as recordings."""

import contextlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2

from ...errors import InputError, TruncatedError
from ..files.trajectories import Trajectory
from ..frame_tree import Link, matrix_of
from ..pointcloud2 import Cloud, decode, seconds_of
from ..recording import BAG_SUFFIXES, Recording, natural_order
from .messages import CLOUD, GROUND_TRUTH, ODOMETRY, TF, Message, deserialise
from .salvage import salvage


class _Bag:
    """One bag or its parts in order, through `rosbags` where it can, else salvaged."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[tuple[str, str]] = Counter()
        """By topic and type."""
        self._parts: list[tuple[Path, bool]] = []
        self.fault = ""
        if not self._add_indexed(path):
            files = (
                [f for f in path.iterdir() if f.suffix in BAG_SUFFIXES] if path.is_dir() else [path]
            )
            for file in sorted(files, key=natural_order):
                if not self._add_indexed(file):
                    self._add_salvaged(file)
            if not self.counts:
                raise InputError(self.fault or f"{path}: no readable bag file in this folder")

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        for path, indexed in self._parts:
            try:
                if indexed:
                    yield from _indexed_messages(path, topics)
                else:
                    yield from (message for message in salvage(path) if message.topic in topics)
            except Exception as error:  # Each storage library has its own ways to fail.
                raise TruncatedError(_breaks_off(path, error)) from error
        if self.fault:
            raise TruncatedError(self.fault)

    def _add_indexed(self, path: Path) -> bool:
        try:
            with _reader(path) as reader:
                counts = [(c.topic, c.msgtype, c.msgcount) for c in reader.connections]
        except Exception as error:
            if "missing" in str(error) and path.is_dir() and (path / "metadata.yaml").is_file():
                self.fault = f"{path}: parts that metadata.yaml lists are missing"
            return False
        for topic, kind, count in counts:
            self.counts[topic, kind] += count
        self._parts.append((path, True))
        return True

    def _add_salvaged(self, path: Path) -> None:
        try:
            for message in salvage(path):
                self.counts[message.topic, message.kind] += 1
        except Exception as error:
            self.fault = _breaks_off(path, error)
        self._parts.append((path, False))


def _breaks_off(path: Path, error: Exception) -> str:
    cause = " ".join(str(error).split())[:100] or type(error).__name__
    return f"{path}: the recording is cut short, damaged or no bag ({cause})"


def _reader(path: Path) -> Any:
    return (
        rosbag1.Reader(path) if path.suffix == ".bag" and path.is_file() else rosbag2.Reader(path)
    )


def _indexed_messages(path: Path, topics: Collection[str]) -> Iterator[Message]:
    with _reader(path) as reader:
        encoding = "ros1" if isinstance(reader, rosbag1.Reader) else "cdr"
        if connections := [c for c in reader.connections if c.topic in topics]:
            for connection, _, data in reader.messages(connections):
                yield Message(connection.topic, connection.msgtype, encoding, data)


def open_bag(path: Path, topic: str, time_field: str) -> Recording:
    bag = _Bag(path)
    topic = _cloud_topic(bag, topic)

    def clouds() -> Iterator[Cloud | InputError]:
        for message in bag.messages([topic]):
            try:
                yield decode(deserialise(message.data, CLOUD, message.encoding), time_field)
            except InputError as error:
                yield error

    recording = Recording(bag.counts[topic, CLOUD], clouds)
    static = [name for name, kind in bag.counts if kind == TF and name.endswith("tf_static")]
    wanted = [*static, GROUND_TRUTH] if bag.counts[GROUND_TRUTH, ODOMETRY] else static
    stamps, poses = [], []
    with contextlib.suppress(TruncatedError):  # It is reported when the clouds reach the break.
        for raw in bag.messages(wanted) if wanted else ():
            try:
                message = deserialise(raw.data, raw.kind, raw.encoding)
                for transform in message.transforms if raw.kind == TF else ():
                    recording.frames.add(Link.of(transform))
                if raw.kind == ODOMETRY and message.header.frame_id == GROUND_TRUTH[1:]:
                    poses.append(
                        matrix_of(message.pose.pose.position, message.pose.pose.orientation)
                    )
                    stamps.append(seconds_of(message.header.stamp))
            except ValueError as error:
                recording.notes.append(f"a message on {raw.topic} was skipped: {error}")
    if poses:
        recording.reference = Trajectory(np.array(poses), np.array(stamps))
    return recording


def _cloud_topic(bag: _Bag, wanted: str) -> str:
    topics = sorted(name for (name, kind), count in bag.counts.items() if kind == CLOUD and count)
    if not topics:
        others = ", ".join(f"{name} ({kind})" for name, kind in sorted(bag.counts)) or "nothing"
        raise InputError(bag.fault or f"{bag.path}: no PointCloud2 messages; the bag has {others}")
    chosen = [name for name in topics if not wanted or name.strip("/") == wanted.strip("/")]
    if len(chosen) != 1:
        problem = f"no clouds on {wanted}" if wanted else "several cloud topics"
        raise InputError(f"{bag.path}: {problem}; choose with --topic from {', '.join(topics)}")
    return chosen[0]
