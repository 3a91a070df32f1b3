"""What a recording holds, from its index and its first messages."""

from collections.abc import Iterator
from datetime import datetime, timezone

import numpy as np

from ..geometry import Array
from ..scans.point_times import UNITS, read_timing
from ..settings.errors import InputError
from .files.times import EPOCHS
from .pointcloud2 import Cloud
from .recording import BASE_FRAME, Recording, Topic
from .trajectory import GAP

Facts = Iterator[tuple[str, str]]
_JITTER = 0.05  # Seconds by which a busy computer holds messages up.
SAME_CLOCK = 1.0  # Seconds between a stamp and its message's arrival, at most.


def topic_row(topic: Topic, origin: float) -> tuple[str, ...]:
    """Its name, type, count, rate and gaps. Times count from `origin`."""
    steps = np.diff(topic.times)
    rate = gaps = ""
    # Messages that come in bursts are usually further apart than their median says.
    if len(steps) and (usual := np.quantile(steps, 0.75, method="lower")) > 0:
        is_gap = steps > max(GAP * usual, _JITTER)
        rate, gaps = f"{1 / steps[~is_gap & (steps >= 0)].mean():.1f} Hz", "none"
        if is_gap.any():
            at = topic.times[steps.argmax()] - origin
            gaps = f"{is_gap.sum()}, up to {steps.max():.2f} s at {at:.1f} s"
    if (steps < 0).any():
        gaps += f"; {(steps < 0).sum()} steps back"
    return topic.name, topic.kind.replace("/msg/", "/"), str(len(topic.times)), rate, gaps


def time_in_words(seconds: float) -> str:
    if not EPOCHS[0] < seconds < EPOCHS[1]:
        return f"{seconds:.3f} s"
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def clock_in_words(stamp: float, received: float) -> str:
    if abs(lag := received - stamp) <= SAME_CLOCK:
        return f"the recorder's; received {1e3 * lag:.0f} ms after its stamp"
    return f"not the recorder's: {abs(lag):.3f} s {'behind' if lag > 0 else 'ahead of'} it"


def extent_in_words(points: Array) -> str:
    limits = zip("xyz", points.min(axis=0), points.max(axis=0), strict=True)
    return ", ".join(f"{axis} {low:.1f} to {high:.1f}" for axis, low, high in limits) + " m"


def cloud_facts(cloud: Cloud) -> Facts:
    points, stamp, times = cloud.scan
    returns = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    yield "points", f"{len(points)}, of which {len(points) - len(returns)} are missing returns"
    if len(returns):
        yield "extent", extent_in_words(returns)
    yield "fields", " ".join(cloud.fields)
    if times is None or not len(times := times[np.isfinite(times)]):
        yield "point times", "none, so no deskewing"
    elif isinstance(timing := read_timing(times.min(), times.max(), stamp, "auto", "auto"), str):
        yield "point times", f"{timing}, so no deskewing"
    else:
        unit = next(name for name, seconds in UNITS.items() if seconds == timing.unit)
        first = timing.delay - timing.duration / 2
        span = f"{first:+.3f} to {first + timing.duration:+.3f} s"
        yield "point times", f"in {unit}; {span} from the stamp"


def scan_facts(recording: Recording) -> Facts:
    """Of its first scan, and of what the recording knows about the sensor."""
    try:
        first = next(recording.clouds())
    except InputError as error:
        first = error
    if isinstance(first, InputError):
        yield "first scan", f"cannot be read: {first}"
        return
    yield from cloud_facts(first)
    recording.take_links(first)
    mount = recording.frames.lookup(BASE_FRAME, first.frame_id, first.scan.stamp)
    place = recording.frames.missing_link(BASE_FRAME, first.frame_id)
    if mount is not None:
        place = f"at {' '.join(f'{value:.2f}' for value in mount[:3, 3])} m on {BASE_FRAME}"
    yield "frame", f"{first.frame_id}; {place}"
    if links := recording.frames.links.values():
        yield "tf", ", ".join(sorted(f"{link.parent} -> {link.child}" for link in links))
    if recording.reference:
        yield "reference", f"{len(recording.reference.poses)} poses"
