"""A bag's wheels, IMU and /tf, read along with its clouds."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ...errors import InputError, TruncatedError
from ..pointcloud2 import Cloud
from ..readings import ImuReading, Reading, Sources, TfReading, WheelReading
from .messages import IMU, ODOMETRY, TF, Message, deserialise

_MOST_READINGS = 20_000  # Kept between two clouds; the oldest go first.


def reading_topics(
    counts: Mapping[tuple[str, str], int], sources: Sources, path: Path, notes: list[str]
) -> list[str]:
    """The topics to read, of those that are counted by name and type."""

    def of_kind(wanted: str) -> list[str]:
        return sorted(name for (name, kind), n in counts.items() if n and kind == wanted)

    topics = [name for name in of_kind(TF) if name.rsplit("/", 1)[-1] == "tf"]
    if sources.wheel_frame and not topics:
        raise InputError(f"{path}: no /tf to find the frame '{sources.wheel_frame}' in")
    for wanted, kind in ((sources.wheel_topic, ODOMETRY), (sources.imu_topic, IMU)):
        found = [name for name in of_kind(kind) if name.strip("/") == wanted.strip("/")]
        if wanted and not found:
            there = ", ".join(of_kind(kind)) or "no topic"
            raise InputError(f"{path}: no {kind} on {wanted}; the bag has that type on {there}")
        topics += found
    if not sources.imu_topic and of_kind(IMU):
        notes.append(f"the bag has an IMU, which --imu-topic {of_kind(IMU)[0]} would use")
    return topics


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
