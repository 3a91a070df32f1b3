"""The files of one recording as one stream of messages, however they split it."""

import contextlib
import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from ...settings.errors import InputError, TruncatedError
from ...settings.text import read_text
from .messages import Message
from .storage import MessageFilter, Storage


class Bag:
    """Files may follow each other, hold a sensor each, or repeat each other's messages.

    Each is opened by itself, since metadata.yaml is often missing, or out of date.
    """

    def __init__(self, path: Path, files: list[Path]) -> None:
        self.path = path
        listings = [file for file in files if file.name == "metadata.yaml"]
        # A recorder that is killed as it compresses a file leaves both.
        halfway = {file.with_name(f"{file.name}.zstd") for file in files}
        self._storages = [Storage(f) for f in files if f not in listings and f not in halfway]
        missing = [name for listing in listings for name in _missing_parts(listing)]
        self._missing = f"{path}: parts that metadata.yaml lists are missing" * bool(missing)
        seen: defaultdict[tuple[str, str], Counter[int]] = defaultdict(Counter)
        for storage in self._storages:
            for key, times in storage.index.items():
                counts = seen[key]  # Counter's own union would go through all that it holds.
                for time, count in Counter(times).items():
                    counts[time] = max(counts[time], count)
        self.times = {key: np.sort([*each.elements()]) for key, each in seen.items() if each}
        """Receive times in nanoseconds, by topic and type."""
        if not self.times and (self.fault or not self._storages):
            raise InputError(self.fault or f"{path}: no readable bag file in this folder")

    @property
    def fault(self) -> str:
        return next((each.fault for each in self._storages if each.fault), self._missing)

    def messages(self, query: MessageFilter) -> Iterator[Message]:
        """In order of time. If a file is damaged, that is raised once the rest has been read."""
        streams = (_numbered(each, query, number) for number, each in enumerate(self._storages))
        merged = heapq.merge(*streams, key=lambda entry: entry[0])
        for _, entries in itertools.groupby(merged, key=lambda entry: entry[0]):
            counts: defaultdict[str, Counter[int]] = defaultdict(Counter)
            for _, number, message in entries:
                if message:  # Unless another file has given as many on this topic at this time.
                    by_file = counts[message.topic]
                    if by_file[number] == max(by_file.values(), default=0):
                        yield message
                    by_file[number] += 1
        if self.fault:
            raise TruncatedError(self.fault)

    def interleaved(self, topic: str) -> list[Path]:
        """Two files that have different messages of this topic over the same time, if any do."""
        held = (
            (sorted(times), storage.path)
            for storage in self._storages
            for (name, _), times in storage.index.items()
            if name == topic and times
        )
        for (early, first), (late, second) in itertools.pairwise(sorted(held)):
            if {time for time in late if time < early[-1]} - set(early):
                return [first, second]
        return []


def _numbered(
    storage: Storage, query: MessageFilter, number: int
) -> Iterator[tuple[int, int, Message | None]]:
    """It begins with only a time, so that the file is not opened, or unpacked, before its turn."""
    held = (times for (topic, _), times in storage.index.items() if topic in query.topics)
    wanted = (time for times in held for time in times if query.start <= time < query.stop)
    if (first := min(wanted, default=None)) is not None:
        yield first, number, None
        for message in storage.messages(query):
            yield message.received, number, message


def _missing_parts(listing: Path) -> list[str]:
    with contextlib.suppress(InputError, yaml.YAMLError, LookupError, TypeError):
        information = yaml.safe_load(read_text(listing))["rosbag2_bagfile_information"]
        names = [Path(name).name for name in information["relative_file_paths"]]
        forms = ((name, name.removesuffix(".zstd"), f"{name}.zstd") for name in names)
        absent = [
            each[0] for each in forms if not any(listing.with_name(n).is_file() for n in each)
        ]
        renamed = len(absent) == len(names) <= len([*listing.parent.iterdir()]) - 1
        return [] if renamed else absent
    return []
