"""PointCloud2 as bytes, for the node and for bags: any object with its fields will do."""

from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array
from ..scans.scan import Scan
from ..settings.errors import InputError

TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8", 9: "i8", 10: "u8"}
TIME_FIELDS = ("t", "time", "timestamp", "time_stamp", "offset_time", "timestamps", "stamps")


class Cloud(NamedTuple):
    """A scan, with what a message carries besides."""

    scan: Scan
    frame_id: str
    intensity: Array | None = None
    viewpoint: Array | None = None
    """The sensor's pose, where a file gives one that is not the origin."""
    readings: tuple[Any, ...] = ()
    """In a recording: what wheels, IMU and tf sent up to the next cloud, as in `readings.py`."""
    fields: tuple[str, ...] = ()
    """The names of the values that each point came with."""


def seconds_of(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def split_seconds(seconds: float) -> tuple[int, int]:
    """Whole seconds and nanoseconds."""
    whole = int(seconds // 1)
    return divmod(whole * 10**9 + round((seconds - whole) * 1e9), 10**9)


def joined_words(low: Array, high: Array) -> Array:
    """64-bit counts that were sent as two 32-bit words each."""
    return (low.astype(np.int64) & 0xFFFFFFFF) + high.astype(np.int64) * 2**32


def decode(message: Any, time_field: str = "", max_points: int = 2**62) -> Cloud:
    """Every point, in order. Missing returns stay in: `is_dense` is never to be trusted."""
    count = message.height * message.width
    if count > max_points:
        raise InputError(f"the cloud has {count} points; max_points is {max_points}")
    stamp, frame_id = seconds_of(message.header.stamp), message.header.frame_id.lstrip("/")
    if count == 0:
        return Cloud(Scan(np.empty((0, 3), np.float32), stamp), frame_id)
    fields = {field.name: field for field in message.fields}
    for name in ("x", "y", "z", time_field):
        if name and name not in fields:
            raise InputError(
                f"the cloud has no field '{name}'; it has {', '.join(fields) or 'none'}"
            )

    data, row_step = np.frombuffer(message.data, np.uint8), _row_step(message)

    def column(name: str, element: int = 0) -> Array:
        field = fields[name]
        if field.datatype not in TYPES:
            raise InputError(f"field '{name}' has the unknown datatype {field.datatype}")
        kind = np.dtype((">" if message.is_bigendian else "<") + TYPES[field.datatype])
        offset = field.offset + element * kind.itemsize
        if offset + kind.itemsize > message.point_step:
            raise InputError(f"field '{name}' ends past the point_step of {message.point_step}")
        shape, strides = (message.height, message.width), (row_step, message.point_step)
        return np.ndarray(shape, kind, data, offset, strides)

    def point_times(name: str) -> Array:
        first, count = column(name), fields[name].count
        if count == 2 and first.dtype.str[1:] in (
            "u4",
            "i4",
        ):  # Isaac Sim does this.
            words = first, column(name, 1)
            return joined_words(*words[:: -1 if message.is_bigendian else 1])
        # No other way of packing a time is known, so the scan goes on without.
        return first if count <= 1 else np.full(first.shape, np.nan)

    axes = [column(name) for name in "xyz"]
    points = np.empty((*axes[0].shape, 3), "f8" if any(a.itemsize == 8 for a in axes) else "f4")
    with np.errstate(invalid="ignore"):  # Signalling NaNs are missing returns like any other.
        for index, axis in enumerate(axes):
            points[..., index] = axis
        timed = time_field or next((name for name in TIME_FIELDS if name in fields), "")
        times = point_times(timed).astype(np.float64).ravel() if timed else None
    try:
        intensity = column("i" if "i" in fields else "intensity")
    except (KeyError, InputError):  # Only passed along, so no reason to refuse a scan.
        intensity = None
    return Cloud(
        Scan(points.reshape(-1, 3), stamp, times), frame_id, intensity, fields=tuple(fields)
    )


def _row_step(message: Any) -> int:
    """Checked against the data. Some drivers leave it zero, and with one row it means nothing."""
    row = message.width * message.point_step
    row_step = row if message.height == 1 or message.row_step == 0 else message.row_step
    if row_step < row:
        raise InputError(f"row_step is {row_step}, but a row of points takes {row} bytes")
    needed = (message.height - 1) * row_step + row
    if len(message.data) < needed:
        raise InputError(f"the data is short: {len(message.data)} bytes where {needed} are needed")
    return row_step


def encode(cloud: Cloud) -> tuple[dict[str, Any], list[dict[str, Any]], Array]:
    """A message's plain members, its fields' members, and its data as bytes."""
    points, _, times = cloud.scan
    columns = dict(zip("xyz", points.T, strict=True))
    if cloud.intensity is not None:
        columns["intensity"] = cloud.intensity.astype(np.float32).ravel()
    if times is not None:
        columns["time"] = times.astype(np.float64)
    kinds = {name: "f8" if values.itemsize == 8 else "f4" for name, values in columns.items()}
    records = np.empty(len(points), [(name, "<" + kind) for name, kind in kinds.items()])
    datatypes = {kind: code for code, kind in TYPES.items()}
    fields, offset = [], 0
    for name, values in columns.items():
        records[name] = values
        fields.append(
            {"name": name, "offset": offset, "datatype": datatypes[kinds[name]], "count": 1}
        )
        offset += records.dtype[name].itemsize
    members = {
        "height": 1,
        "width": len(points),
        "is_bigendian": False,
        "point_step": offset,
        "row_step": records.nbytes,
        "is_dense": False,
    }
    return members, fields, records.view(np.uint8)
