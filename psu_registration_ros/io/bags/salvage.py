"""Reading bag files front to back, for those that `rosbags` refuses.

Those are files that were cut short and so have no index, folders that lost their metadata, and
MCAP with ROS 1 messages. Each reader raises where the file breaks off.
"""

import bz2
import contextlib
import io
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame
import zstandard
from mcap.reader import NonSeekingReader

from .messages import Message, full_name

_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def salvage(path: Path) -> Iterator[Message]:
    readers = {".mcap": _mcap, ".db3": _sqlite, ".bag": _ros1, ".zstd": _compressed}
    return readers[path.suffix](path)


def _compressed(path: Path) -> Iterator[Message]:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, path.stem)
        with zstandard.open(path, "rb") as source, plain.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield from salvage(plain)


def _mcap(path: Path) -> Iterator[Message]:
    with path.open("rb") as file:
        for schema, channel, message in NonSeekingReader(file).iter_messages(log_time_order=False):
            kind = full_name(schema.name) if schema else ""
            yield Message(
                channel.topic, kind, channel.message_encoding, message.data, message.log_time
            )


def _sqlite(path: Path) -> Iterator[Message]:
    with contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
        db.execute(
            "PRAGMA writable_schema = ON"
        )  # Without it, SQLite refuses a file that is cut short.
        topics = {row[0]: row[1:] for row in db.execute("SELECT id, name, type FROM topics")}
        last = -1
        query = (
            "SELECT id, topic_id, data, timestamp FROM messages WHERE id > ? ORDER BY id LIMIT 1"
        )
        while row := db.execute(
            query, (last,)
        ).fetchone():  # A cursor would read ahead into the break.
            last, topic, data, received = row
            yield Message(topics[topic][0], topics[topic][1], "cdr", data, received)
        pages, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "page_size")
        )
        if path.stat().st_size < pages * size:
            raise EOFError("the last page is incomplete")


def _ros1(path: Path) -> Iterator[Message]:
    with path.open("rb") as file:
        if file.readline(20) != b"#ROSBAG V2.0\n":
            raise ValueError("not a ROS 1 bag of version 2")
        yield from _ros1_records(file, {})
    raise EOFError("the bag has no index")


def _ros1_records(file: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Message]:
    while file.read(1):
        file.seek(-1, io.SEEK_CUR)
        header = _fields(_sized(file))
        if header["op"] == _ROS1_CHUNK and header["compression"] == b"none":
            file.read(4)  # Its records follow in plain, even if the chunk was never finished.
            continue
        data = _sized(file)
        if header["op"] == _ROS1_CHUNK:
            unpack = bz2.decompress if header["compression"] == b"bz2" else lz4.frame.decompress
            yield from _ros1_records(io.BytesIO(unpack(data)), connections)
        elif header["op"] == _ROS1_CONNECTION:
            kind = full_name(_fields(data)["type"].decode())
            connections[header["conn"]] = header["topic"].decode(), kind
        elif header["op"] == _ROS1_MESSAGE:
            sec, nanosec = struct.unpack("<II", header["time"])
            yield Message(*connections[header["conn"]], "ros1", data, sec * 10**9 + nanosec)


def _sized(file: IO[bytes]) -> bytes:
    (size,) = struct.unpack("<I", file.read(4))
    if len(data := file.read(size)) < size:
        raise EOFError("a record is incomplete")
    return data


def _fields(header: bytes) -> dict[str, bytes]:
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream).partition(b"=")
        fields[name.decode()] = value
    return fields
