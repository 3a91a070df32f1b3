"""ROS 1 and ROS 2 bags as recordings."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError, TruncatedError
from ..frame_tree import Link, matrix_of
from ..livox import is_livox
from ..pointcloud2 import Cloud, decode, seconds_of
from ..readings import GROUND_TRUTH, IMU, NO_SOURCES, ODOMETRY, Sources
from ..recording import LEAD_IN, WHOLE, Part, Recording, Topic
from ..trajectory import Trajectory
from .bag import Bag
from .messages import CLOUD, TF, Message, deserialise
from .motion import reading_topics, topic_hints, with_readings
from .storage import MessageFilter

_PEEK = 20  # Clouds with one stamp, after which all are taken to have it.


def open_bag(
    bag: Bag, topic: str, time_field: str, sources: Sources = NO_SOURCES, part: Part = WHOLE
) -> Recording:
    topic, kind = _cloud_topic(bag, topic)
    counts, times = {key: len(each) for key, each in bag.times.items()}, bag.times[topic, kind]
    chosen = part.scans((times - times[0]) / 1e9)
    query = MessageFilter([topic, *reading_topics(counts, sources, bag.path)])
    if chosen.start:
        query = query._replace(start=int(times[chosen.start]) - int(LEAD_IN * 1e9))
    if chosen.stop < len(times):
        query = query._replace(stop=int(times[chosen.stop]))

    def cloud_in(message: Message) -> Cloud | InputError:
        cloud = _cloud_in(message, time_field)
        if unstamped and isinstance(cloud, Cloud):
            return cloud._replace(scan=cloud.scan._replace(stamp=message.received / 1e9))
        return cloud

    def clouds() -> Iterator[Cloud | InputError]:
        first = times[chosen.start]
        messages = (m for m in bag.messages(query) if m.topic != topic or m.received >= first)
        return with_readings(messages, topic, cloud_in, recording.notes)

    recording = Recording(chosen, Topic(topic, kind, times / 1e9), clouds)
    recording.notes += topic_hints(counts, sources, topic)
    if unstamped := _stamps_stand_still(bag, topic):
        recording.notes.append("the header stamps are all equal, so the receive times are used")
    if files := bag.interleaved(topic):
        recording.notes.append(
            f"{files[0]} and {files[1]} both have clouds on {topic} over the same time, and these"
            " are merged; if they are separate runs, give one of them"
        )
    _add_mounts_and_truth(bag, recording, times)
    return recording


def _add_mounts_and_truth(bag: Bag, recording: Recording, scan_times: Array) -> None:
    static = [name for name, kind in bag.times if kind == TF and name.endswith("tf_static")]
    wanted = [*static, GROUND_TRUTH] if (GROUND_TRUTH, ODOMETRY) in bag.times else static
    rows = []
    with contextlib.suppress(TruncatedError):  # It is reported when the clouds reach the break.
        for raw in bag.messages(MessageFilter(wanted)):
            try:
                message = deserialise(raw.data, raw.kind, raw.encoding)
                for transform in message.transforms if raw.kind == TF else ():
                    recording.frames.add(Link.of(transform))
                if raw.kind == ODOMETRY and message.header.frame_id == GROUND_TRUTH[1:]:
                    pose = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
                    rows.append((pose, seconds_of(message.header.stamp), raw.received))
            except ValueError as error:
                recording.notes.append(f"a message on {raw.topic} was skipped: {error}")
    if rows:
        poses, stamps, received = map(np.array, zip(*rows, strict=True))
        # `psu to-bag` writes each pose with its scan.
        places = np.searchsorted(scan_times, received)
        is_each_a_scans = np.isin(received, scan_times).all() and np.diff(places).all()
        recording.reference = Trajectory(poses, stamps, places if is_each_a_scans else None)


def _cloud_in(message: Message, time_field: str) -> Cloud | InputError:
    try:
        return decode(deserialise(message.data, message.kind, message.encoding), time_field)
    except InputError as error:
        return error


def _stamps_stand_still(bag: Bag, topic: str) -> bool:
    """Going by the first clouds."""
    stamps = []
    with contextlib.suppress(TruncatedError):
        for message in itertools.islice(bag.messages(MessageFilter([topic])), _PEEK):
            if isinstance(cloud := _cloud_in(message, ""), Cloud):
                stamps.append(cloud.scan.stamp)
                if stamps[0] != stamps[-1]:
                    return False
    return len(stamps) > 1


def topics_of(bag: Bag) -> list[Topic]:
    return [Topic(*key, bag.times[key] / 1e9) for key in sorted(bag.times)]


def first_stamps(bag: Bag) -> dict[str, tuple[float, float]]:
    """For each sensor's topic, its first message's stamp and receive time."""
    keys = cloud_topics(bag) + [key for key in bag.times if key[1] in (IMU, ODOMETRY)]
    firsts, found = {name: int(bag.times[name, kind][0]) for name, kind in keys}, {}
    for name, first in sorted(firsts.items()):
        with contextlib.suppress(InputError, StopIteration):
            raw = next(bag.messages(MessageFilter([name], first, first + 1)))
            stamp = deserialise(raw.data, raw.kind, raw.encoding).header.stamp
            found[name] = seconds_of(stamp), first / 1e9
    return found


def cloud_topics(bag: Bag) -> list[tuple[str, str]]:
    """With their types."""
    return sorted((name, kind) for name, kind in bag.times if kind == CLOUD or is_livox(kind))


def _cloud_topic(bag: Bag, wanted: str) -> tuple[str, str]:
    if not (topics := cloud_topics(bag)):
        others = ", ".join(f"{name} ({kind})" for name, kind in sorted(bag.times)) or "nothing"
        raise InputError(bag.fault or f"{bag.path}: no PointCloud2 messages; the bag has {others}")
    chosen = [each for each in topics if not wanted or each[0].strip("/") == wanted.strip("/")]
    if len(chosen) != 1:
        problem = f"no clouds on {wanted}" if wanted else "several cloud topics"
        names = ", ".join(name for name, _ in topics)
        raise InputError(f"{bag.path}: {problem}; choose with --topic from {names}")
    return chosen[0]
