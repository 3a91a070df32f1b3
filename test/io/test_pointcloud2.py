import numpy as np
import pytest
from helpers import XYZ, packed

from psu_registration_ros import InputError
from psu_registration_ros.io.pointcloud2 import decode, split_seconds

POINTS = np.random.default_rng(0).normal(0, 20, (24, 3))
COLUMNS = dict(zip("xyz", POINTS.T, strict=True)) | {"t": np.arange(24)}


@pytest.mark.parametrize("seed", range(40))
def test_any_layout(seed):
    rng = np.random.default_rng(seed)
    kinds = {
        **dict.fromkeys("xyz", rng.choice(["f4", "f8"])),
        "t": rng.choice(["u4", "f4", "f8"]),
        "ring": "u2",
    }
    fields, offset = [], 0
    for name in rng.permutation(list(kinds)):
        offset += int(rng.integers(0, 4))
        fields.append((name, kinds[name], offset))
        offset += np.dtype(kinds[name]).itemsize
    message = packed(
        COLUMNS,
        fields[::-1],
        offset + seed % 3,
        12.5,
        int(rng.choice([1, 4])),
        seed % 5,
        bool(seed % 2),
    )
    cloud = decode(message)
    assert np.array_equal(cloud.scan.points, POINTS.astype(kinds["x"]))
    assert np.array_equal(cloud.scan.times, np.arange(24))
    assert (cloud.scan.stamp, cloud.frame_id) == (12.5, "lidar")


def test_the_time_field_can_be_named():
    message = packed(
        COLUMNS | {"when": -np.arange(24)}, [*XYZ, ("t", "u4", 12), ("when", "f4", 16)], 20
    )
    assert decode(message, "when").scan.times[5] == -5
    with pytest.raises(InputError, match="no field 'other'; it has x, y, z, t, when"):
        decode(message, "other")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m, "data", m.data[:-1]), "287 bytes where 288"),
        (lambda m: m.fields.pop(), "no field 'z'"),
        (lambda m: setattr(m, "point_step", 0), "point_step"),
        (lambda m: setattr(m, "row_step", 20), "row_step"),
        (lambda m: setattr(m.fields[0], "datatype", 99), "datatype 99"),
        (lambda m: setattr(m, "width", 2**31), "max_points"),
    ],
)
def test_bad_messages_name_the_fault(change, message):
    cloud = packed(COLUMNS, XYZ, 12, height=2)
    change(cloud)
    with pytest.raises(InputError, match=message):
        decode(cloud, max_points=1000)


def test_rounding_carries_into_the_seconds():
    assert split_seconds(0.9999999999) == (1, 0)
    assert split_seconds(1317042145.25) == (1317042145, 250_000_000)


@pytest.mark.parametrize("big_endian", [False, True])
def test_a_time_in_two_words(big_endian):
    times = 2**33 - 3 + np.arange(6, dtype="u8")
    columns = dict.fromkeys("xyz", np.ones(6)) | {"timestamp": times}
    message = packed(columns, [*XYZ, ("timestamp", "u8", 12)], 20, big_endian=big_endian)
    message.fields[3].datatype, message.fields[3].count = 6, 2
    assert np.array_equal(decode(message).scan.times, times)
    message.fields[3].datatype, message.fields[3].count = 2, 8
    assert np.isnan(decode(message).scan.times).all()
