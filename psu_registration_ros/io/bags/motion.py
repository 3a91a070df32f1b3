"""A bag's wheels, IMU and /tf, read along with its clouds."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ...settings.errors import InputError, TruncatedError
from ..pointcloud2 import Cloud
from ..readings import (
    GROUND_TRUTH,
    IMU,
    ODOMETRY,
    ImuReading,
    Reading,
    Sources,
    TfReading,
    WheelReading,
    topic_hint,
)
from .messages import TF, Message, deserialise

_MOST_READINGS = 20_000  # Kept between two clouds; the oldest go first.
_MARKER = "visualization_msgs/msg/Marker"
Counts = Mapping[tuple[str, str], int]
"""A bag's messages, by topic and type."""


def reading_topics(counts: Counts, sources: Sources, path: Path) -> list[str]:
    """The topics to read."""
    topics = [name for name in _of_kind(counts, TF) if name.rsplit("/", 1)[-1] == "tf"]
    if sources.wheel_frame and not topics:
        raise InputError(f"{path}: no /tf to find the frame '{sources.wheel_frame}' in")
    for wanted, kind in ((sources.wheel_topic, ODOMETRY), (sources.imu_topic, IMU)):
        found = [name for name in _of_kind(counts, kind) if name.strip("/") == wanted.strip("/")]
        if wanted and not found:
            there = ", ".join(_of_kind(counts, kind)) or "no topic"
            raise InputError(f"{path}: no {kind} on {wanted}; the bag has that type on {there}")
        topics += found
    return topics


def topic_hints(counts: Counts, sources: Sources, cloud_topic: str) -> list[str]:
    """For wheels or an IMU that were not named, and have the only topic of their type."""
    hints = []
    wheels, imus = _foreign_odometry(counts, cloud_topic), _of_kind(counts, IMU)
    if len(wheels) == 1 and not sources.wheel_topic and not sources.wheel_frame:
        hints.append(topic_hint(ODOMETRY, wheels[0], f"--wheel-topic {wheels[0]}"))
    if len(imus) == 1 and not sources.imu_topic:
        hints.append(topic_hint(IMU, imus[0], f"--imu-topic {imus[0]}"))
    return hints


def _of_kind(counts: Counts, wanted: str) -> list[str]:
    return sorted(name for (name, kind), n in counts.items() if n and kind == wanted)


def _foreign_odometry(counts: Counts, cloud_topic: str) -> list[str]:
    """Without our own outputs. A bag names no publishers, so other signs must tell them."""
    topics = set(_of_kind(counts, ODOMETRY)) - {GROUND_TRUTH}
    ours = {name for name in topics if {f"{name}_fast", f"{name}_3d"} & topics}
    has_our_node = any(name.endswith("/matches") for name in _of_kind(counts, _MARKER))
    if has_our_node and topics and not ours:  # Its odometry has a message for each scan.
        scans = sum(n for (name, _), n in counts.items() if name == cloud_topic)
        ours = {min(sorted(topics), key=lambda name: abs(counts[name, ODOMETRY] - scans))}
    return sorted(topics - ours - {name + ending for name in ours for ending in ("_fast", "_3d")})


def with_readings(
    messages: Iterator[Message],
    topic: str,
    cloud_in: Callable[[Message], Cloud | InputError],
    notes: list[str],
) -> Iterator[Cloud | InputError]:
    """Each cloud is held until the next, by when the readings for its sweep have come."""
    held: Cloud | None = None
    readings: deque[Reading] = deque(maxlen=_MOST_READINGS)
    broken = None
    try:
        for message in messages:
            if message.topic != topic:
                readings.extend(_readings_in(message, notes))
                continue
            if held:
                yield held._replace(readings=tuple(readings))
                readings.clear()
            cloud = cloud_in(message)
            held = cloud if isinstance(cloud, Cloud) else None
            if held is None:
                yield cloud
    except TruncatedError as error:
        broken = error
    if held:
        yield held._replace(readings=tuple(readings))
    if broken:
        raise broken


def _readings_in(raw: Message, notes: list[str]) -> list[Reading]:
    try:
        message = deserialise(raw.data, raw.kind, raw.encoding)
        if raw.kind == TF:
            return [TfReading.of(transform) for transform in message.transforms]
        return [ImuReading.of(message) if raw.kind == IMU else WheelReading.of(message)]
    except ValueError as error:
        if (note := f"a message on {raw.topic} was skipped: {error}") not in notes[-10:]:
            notes.append(note)
        return []
