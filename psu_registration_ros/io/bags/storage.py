"""One file of a bag: when its messages were received, and those messages in that order."""

import contextlib
import shutil
import struct
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import apsw
import numpy as np
import zstandard
from mcap.reader import SeekingReader
from rosbags import rosbag1

from .messages import Message, full_name
from .salvage import salvage_mcap, salvage_ros1

Index = defaultdict[tuple[str, str], list[int]]
"""Receive times in nanoseconds, by topic and type."""


class MessageFilter(NamedTuple):
    topics: Collection[str]
    start: int = -(2**63)
    stop: int = 2**63 - 1
    """Nanoseconds. This one is the first that is not wanted."""

    def wants(self, topic: str, received: int) -> bool:
        return topic in self.topics and self.start <= received < self.stop


class Storage:
    """What can be read of the file is indexed. `fault` says why that is not all of it."""

    def __init__(self, path: Path) -> None:
        self.path, self.fault = path, ""
        self.index: Index = defaultdict(list)
        self._order: list[tuple[int, int, str]] = []
        self._read: Callable[[Path, MessageFilter], Iterator[Message]] = _sqlite_messages
        with self._noting_faults(), self._unpacked() as file:
            if (suffix := file.suffix.lower()) == ".db3":
                _index_sqlite(file, self.index)
            elif suffix == ".mcap":
                self._open(file, _mcap_index, _mcap_messages, salvage_mcap)
            else:
                self._open(file, _ros1_index, _ros1_messages, salvage_ros1)

    def messages(self, query: MessageFilter) -> Iterator[Message]:
        with self._noting_faults(), self._unpacked() as file:
            yield from self._read(file, query)

    def _open(
        self,
        file: Path,
        index_of: Callable[[Path], Index],
        read: Callable[[Path, MessageFilter], Iterator[Message]],
        salvage: Callable[[Path], Iterator[Message]],
    ) -> None:
        with contextlib.suppress(Exception):  # The file has no index, or a damaged one.
            self.index, self._read = index_of(file), read
            return
        self._read = lambda file, query: self._sorted(salvage(file), query)
        for place, message in enumerate(salvage(file)):
            self.index[message.topic, message.kind].append(message.received)
            self._order.append((message.received, place, message.topic))

    def _sorted(self, written: Iterator[Message], query: MessageFilter) -> Iterator[Message]:
        """Only messages that were written before their turn are held."""
        numbered, held = enumerate(written), {}
        for received, place, topic in sorted(self._order):
            if query.wants(topic, received):
                while place not in held:
                    number, message = next(numbered)
                    if query.wants(message.topic, message.received):
                        held[number] = message
                yield held.pop(place)

    @contextlib.contextmanager
    def _unpacked(self) -> Iterator[Path]:
        if self.path.suffix.lower() != ".zstd":
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, self.path.stem)
            with zstandard.open(self.path, "rb") as source, plain.open("wb") as target:
                shutil.copyfileobj(source, target)
            yield plain

    @contextlib.contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Each storage library has its own ways to fail.
            cause = " ".join(str(error).split())[:100] or type(error).__name__
            self.fault = f"{self.path}: the recording is cut short, damaged or no bag ({cause})"


@contextlib.contextmanager
def _database(path: Path) -> Iterator[apsw.Connection]:
    """With what a killed recorder left in its write-ahead log, and with no file changed or made.

    Under an exclusive lock, SQLite keeps the log's index in memory and not in a -shm file. The
    "unix-none" file system only pretends to lock, so that a read-only file will do.
    """
    path = path.resolve()
    has_log = path.with_name(f"{path.name}-wal").is_file() and path.stat().st_size > 0
    address = f"{path.as_uri()}?{'vfs=unix-none' if has_log else 'immutable=1'}"
    flags = apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI
    with contextlib.closing(apsw.Connection(address, flags=flags)) as database:
        database.config(apsw.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1)
        database.execute("PRAGMA locking_mode = EXCLUSIVE").fetchall()
        database.execute("PRAGMA writable_schema = ON")  # Or a file that is cut short is refused.
        yield database


def _sqlite_rows(
    database: apsw.Connection, query: MessageFilter | None = None
) -> Iterator[tuple[int, int, str, str]]:
    """Each message's time, row, topic and type, from the table itself: its index may be lost."""
    listed = database.execute("SELECT id, name, type FROM topics")
    topics = {row[0]: row[1:] for row in listed if query is None or row[1] in query.topics}
    selection = (
        "SELECT timestamp, id, topic_id FROM messages NOT INDEXED"
        f" WHERE topic_id IN ({','.join('?' * len(topics))}) AND timestamp >= ? AND timestamp < ?"
    )
    for received, row, topic in database.execute(
        selection, (*topics, *(query or MessageFilter(()))[1:])
    ):
        yield received, row, *topics[topic]


def _index_sqlite(path: Path, index: Index) -> None:
    with _database(path) as database:
        for received, _, topic, kind in _sqlite_rows(database):
            index[topic, kind].append(received)
        pages, size = (database.pragma(name) for name in ("page_count", "page_size"))
    if path.stat().st_size < pages * size and not path.with_name(f"{path.name}-wal").exists():
        raise EOFError("the last page is incomplete")


def _sqlite_messages(path: Path, query: MessageFilter) -> Iterator[Message]:
    with _database(path) as database:
        rows: list[tuple[int, int, str, str]] = []
        damage = None
        with contextlib.suppress(apsw.CorruptError):  # That was noted when it was indexed.
            rows.extend(_sqlite_rows(database, query))
        for received, row, topic, kind in sorted(rows):
            try:
                [(data,)] = database.execute("SELECT data FROM messages WHERE id = ?", (row,))
            except apsw.CorruptError as error:
                damage = error
            else:
                yield Message(topic, kind, "cdr", data, received)
    if damage:
        raise damage


def _mcap_index(path: Path) -> Index:
    index: Index = defaultdict(list)
    with path.open("rb") as file:
        summary = SeekingReader(file).get_summary()
        chunks = summary.chunk_indexes if summary else []
        if not (summary and chunks and all(chunk.message_index_offsets for chunk in chunks)):
            raise LookupError("no index")
        for chunk in chunks:
            for number, offset in chunk.message_index_offsets.items():
                channel = summary.channels[number]
                kind = summary.schemas[channel.schema_id].name if channel.schema_id else ""
                # A record of pairs of time and offset. The library would make an object of each.
                file.seek(offset)
                *_, size = struct.unpack("<BQHI", file.read(15))
                times = np.frombuffer(file.read(size), "<u8")[::2]
                index[channel.topic, full_name(kind)] += times.tolist()
    return index


def _mcap_messages(path: Path, query: MessageFilter) -> Iterator[Message]:
    with path.open("rb") as file:
        reader, (topics, start, stop) = SeekingReader(file), query
        for records in reader.iter_messages(topics, starting_at=start, ending_before=stop):
            yield Message.of_mcap(*records)


def _ros1_index(path: Path) -> Index:
    index: Index = defaultdict(list)
    with rosbag1.Reader(path) as reader:
        for each in reader.connections:
            index[each.topic, each.msgtype] += [entry.time for entry in reader.indexes[each.id]]
    return index


def _ros1_messages(path: Path, query: MessageFilter) -> Iterator[Message]:
    with rosbag1.Reader(path) as reader:
        connections = [each for each in reader.connections if each.topic in query.topics]
        for connection, received, data in reader.messages(connections, query.start, query.stop):
            yield Message(connection.topic, connection.msgtype, "ros1", data, received)
