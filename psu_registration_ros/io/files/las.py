"""LAS and LAZ files, in metres."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...settings.errors import InputError
from ...settings.optional import import_reader
from .columns import USED_FIELDS, Columns
from .las_units import units_of
from .limits import require_held, require_room

_BATCH = 1_000_000  # Points that are unpacked at a time.
# Sizes in bytes, and places in the header, from the LAS 1.4 specification.
_RECORD_HEAD, _EXTENDED_HEAD = 54, 60
_MINOR_VERSION_AT, _RECORDS_AT, _EXTENDED_AT, _HEADER = 25, 96, 235, 375


def read_las(path: Path, time_field: str = "") -> Columns:
    size = path.stat().st_size
    with path.open("rb") as file:
        _check_records(file, size)
        file.seek(0)
        laspy = import_reader("laspy")
        # The parallel one allocates a chunk of whatever size the file claims, and may abort.
        reader = laspy.open(file, closefd=False, laz_backend=laspy.LazBackend.Lazrs)
        header, position = reader.header, file.tell()
        scales = units_of(header)
        require_held(header.point_count, _points_held(header, file, size))
        file.seek(position)
        require_room(header.point_count, 2 * 3 * 8)
        fields = list(header.point_format.dimension_names)
        # The others would only take memory, but are listed if the time field is not among them.
        wanted = [name for name in fields if name == time_field or name.lower() in USED_FIELDS]
        names = [*"xyz", *(wanted if not time_field or time_field in fields else fields)]
        batches = [[np.array(each[n]) for n in names] for each in reader.chunk_iterator(_BATCH)]
    values = {n: np.concatenate([b.pop(0) for b in batches] or [np.empty(0)]) for n in names}
    require_held(header.point_count, len(values["x"]))
    return Columns(values).scaled(scales)


def _check_records(file: BinaryIO, size: int) -> None:
    """laspy would read as many records as the header promises, each as long as it says."""
    start = file.read(_HEADER)
    if not start.startswith(b"LASF"):
        raise InputError("damaged or not LAS (it does not begin with LASF)")
    points_at, records = struct.unpack_from("<II", start, _RECORDS_AT)
    if not records * _RECORD_HEAD <= points_at <= size:
        raise InputError("damaged or cut short: its header is longer than the file")
    has_extended = start[_MINOR_VERSION_AT] >= 4
    end, extended = struct.unpack_from("<QI", start, _EXTENDED_AT) if has_extended else (0, 0)
    for _ in range(extended):
        if end + _EXTENDED_HEAD <= size:
            file.seek(end + 20)  # To the record's length.
            end += struct.unpack("<Q", file.read(8))[0]
        end += _EXTENDED_HEAD
        if end > size:
            raise InputError("damaged or cut short: the records after its points are not whole")


def _points_held(header: Any, file: BinaryIO, size: int) -> int:
    if not header.are_points_compressed:
        end = header.start_of_first_evlr if header.number_of_evlrs else size
        return int((end - header.offset_to_point_data) // header.point_format.size)
    lazrs = import_reader("lazrs")
    file.seek(header.offset_to_point_data)
    (table_at,) = struct.unpack("<q", file.read(8))
    if table_at == -1:  # A writer that could not seek puts it at the end.
        file.seek(size - 8)
        (table_at,) = struct.unpack("<q", file.read(8))
    if not header.offset_to_point_data < table_at <= size - 8:
        raise InputError("damaged or cut short: its table of chunks is missing")
    file.seek(table_at)
    _, chunks = struct.unpack("<II", file.read(8))
    if chunks > size:  # lazrs would abort the process for want of memory.
        raise InputError(f"damaged: it promises {chunks} chunks of points in {size} bytes")
    file.seek(header.offset_to_point_data)
    record = header.vlrs.get("LasZipVlr")[0].record_data
    table = lazrs.read_chunk_table(file, lazrs.LazVlr(record))
    if sum(chunk_bytes for _, chunk_bytes in table) > size:
        raise InputError("damaged or cut short: its chunks of points are longer than the file")
    return int(sum(points for points, _ in table))
