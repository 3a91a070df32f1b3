"""Livox's CustomMsg, read from its bytes, since an object for each point is too slow."""

import struct
from types import SimpleNamespace
from typing import Any

from ..settings.errors import InputError

_FIELDS = (("offset_time", 0, 6), ("x", 4, 7), ("y", 8, 7), ("z", 12, 7), ("intensity", 16, 2))
_POINT = 19  # Bytes. CDR pads each point but the last to 20.


def is_livox(kind: str) -> bool:
    """Each generation of the driver has a package of its own for the same message."""
    return kind.startswith("livox") and kind.endswith("/CustomMsg")


def as_pointcloud2(data: bytes, encoding: str = "cdr") -> Any:
    """Something shaped like a PointCloud2. `encoding` is "cdr" or "ros1"."""
    cdr = encoding == "cdr"
    try:
        order = ">" if cdr and data[1] == 0 else "<"
        # The first four bytes are CDR's own header, or ROS 1's sequence number.
        sec, nanosec, length = struct.unpack_from(f"{order}iII", data, 4)
        frame = bytes(data[16 : 16 + length]).rstrip(b"\0").decode()
        at = 16 + length + cdr * (-(12 + length) % 8)
        # The time base equals the stamp. After it come a count, an id and three spare bytes.
        (count,) = struct.unpack_from(f"{order}I", data, at + 16)
    except (struct.error, IndexError, UnicodeDecodeError) as error:
        raise InputError(f"a damaged CustomMsg message ({error})") from error
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame),
        height=1,
        width=count,
        fields=[SimpleNamespace(name=n, offset=o, datatype=d, count=1) for n, o, d in _FIELDS],
        is_bigendian=order == ">",
        point_step=_POINT + cdr,
        row_step=0,
        data=bytes(data[at + 20 :]) + b"\0",
    )
