import struct
import sys

import laspy
import numpy as np
import pytest
from pyproj.crs import CRS, BoundCRS
from pyproj.crs.coordinate_operation import ToWGS84Transformation

from psu_registration_ros import InputError, PsuError
from psu_registration_ros.io.files.clouds import read_cloud

STORED = np.random.default_rng(0).uniform(0, 900, (50, 3)).round(2)
FOOT, US_FOOT = 0.3048, 1200 / 3937
DEGREES, PLANE, HEIGHTS = (CRS(code).to_wkt("WKT1_GDAL") for code in (4269, 2263, 5703))
ESRI_HEIGHTS = CRS(8228).to_wkt("WKT1_ESRI")  # In feet.
PLANE_2 = CRS(2222).to_wkt()  # In feet.
BOUND = BoundCRS(PLANE_2, "WGS 84", ToWGS84Transformation(CRS(4269))).to_wkt()


def scales(tmp_path, system, suffix="las", extended=False):
    """`system` is WKT, or GeoTIFF keys. A key whose value is a float is stored as a double."""
    las = laspy.create(point_format=1, file_version="1.4")
    las.x, las.y, las.z = STORED.T
    if isinstance(system, str):
        records = {2112: system.encode() + b"\0"}
    else:
        doubles = [value for value in system.values() if isinstance(value, float)]
        entries = [(1, 1, 0, len(system))]
        entries += [(k, 34736, 1, 0) if v in doubles else (k, 0, 1, v) for k, v in system.items()]
        records = {34735: b"".join(struct.pack("<4H", *entry) for entry in entries)}
        records[34736] = np.array(doubles).tobytes()
    made = [laspy.VLR("LASF_Projection", key, record_data=data) for key, data in records.items()]
    if extended:
        las.evlrs = laspy.vlrs.vlrlist.VLRList(made)
    else:
        las.vlrs.extend(made)
    las.write(path := tmp_path / f"a.{suffix}")
    return np.median(read_cloud(path).scan.points / STORED, axis=0)


@pytest.mark.parametrize(("suffix", "extended"), [("las", False), ("las", True), ("laz", True)])
@pytest.mark.parametrize(
    ("system", "horizontal", "vertical"),
    [
        ("", 1, 1),
        (PLANE, US_FOOT, US_FOOT),
        (f'COMPD_CS["c",{PLANE},{HEIGHTS}]', US_FOOT, 1),
        (f"{CRS(2263).to_wkt('WKT1_ESRI')},{ESRI_HEIGHTS}", US_FOOT, FOOT),
        (f"{PLANE[:-1]},{HEIGHTS}]", US_FOOT, 1),
        ('LOCAL_CS["site",LOCAL_DATUM["site",0],UNIT["foot",0.3048]]', FOOT, FOOT),
        (PLANE_2, FOOT, FOOT),
        (BOUND, FOOT, FOOT),
        ({1024: 1, 3072: 32632}, 1, 1),
        ({1024: 1, 2048: 4269, 3072: 2263, 3076: 9003}, US_FOOT, US_FOOT),
        ({1024: 1, 3076: 9001, 4099: 9002}, 1, FOOT),
        ({1024: 1, 3072: 32767, 3076: 32767, 3077: 0.25}, 0.25, 0.25),
    ],
)
def test_points_come_in_metres(tmp_path, system, horizontal, vertical, suffix, extended):
    found = scales(tmp_path, system, suffix, extended)
    assert np.allclose(found, [horizontal, horizontal, vertical], rtol=1e-9)


def test_a_bare_epsg_code_is_looked_up(tmp_path):
    assert np.allclose(scales(tmp_path, {3072: 2263, 4096: 5703}), [US_FOOT, US_FOOT, 1], rtol=1e-9)
    assert np.allclose(scales(tmp_path, {3072: 25832, 4096: 5030}), 1)
    assert np.allclose(scales(tmp_path, {3076: 9005}), 0.3047972654, rtol=1e-9)
    with pytest.raises(InputError, match="EPSG:1234 is unknown"):
        scales(tmp_path, {3072: 1234})


def test_without_pyproj_such_a_code_is_not_taken_for_metres(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(PsuError, match=r"a\.las: .*pip install pyproj"):
        scales(tmp_path, {3072: 2263})


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (DEGREES, "angles"),
        (f'COMPD_CS["c",{DEGREES},{HEIGHTS}]', "angles"),
        (CRS(4979).to_wkt("WKT2_2015"), "angles"),
        ({1024: 2, 2048: 4326}, "angles"),
        (PLANE[:90], "cut short"),
        ('OTHER["a",UNIT["foot",0.3048]]', "not understood"),
    ],
)
def test_degrees_and_damaged_systems_are_refused(tmp_path, system, cause):
    with pytest.raises(InputError, match=cause):
        scales(tmp_path, system)
