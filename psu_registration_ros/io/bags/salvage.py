"""Reading bag files front to back, for those without an index, as when they were cut short.

Each reader raises where the file breaks off.
"""

import bz2
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame
from mcap.reader import NonSeekingReader

from .messages import Message, full_name

_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def salvage_mcap(path: Path) -> Iterator[Message]:
    with path.open("rb") as file:
        for records in NonSeekingReader(file).iter_messages(log_time_order=False):
            yield Message.of_mcap(*records)


def salvage_ros1(path: Path) -> Iterator[Message]:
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
