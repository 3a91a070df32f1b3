"""The units of a LAS file's coordinate system, which is given as WKT or as GeoTIFF keys."""

import contextlib
import re
from typing import Any

import numpy as np

from ...settings.errors import InputError
from ...settings.optional import import_reader
from .units import DEGREES

# Record and key numbers, and their values, from the GeoTIFF specification.
_WKT, _KEYS, _DOUBLES = 2112, 34735, 34736
_MODEL, _GEOGRAPHIC_MODEL, _GEOGRAPHIC, _USER_DEFINED = 1024, 2, 2048, 32767
_PROJECTED, _LINEAR_UNIT, _UNIT_SIZE, _VERTICAL, _VERTICAL_UNIT = 3072, 3076, 3077, 4096, 4099


def units_of(header: Any) -> list[float]:
    """Metres for x, y and z. Heights without a unit have the horizontal one; and that, metres."""
    own = (r for r in (*header.vlrs, *(header.evlrs or ())) if r.user_id == "LASF_Projection")
    records = {record.record_id: record.record_data_bytes() for record in own}
    wkt = records.get(_WKT, b"").decode("utf-8", "replace").strip("\0'\" \n")
    sizes = {} if "[" in wkt and header.global_encoding.wkt else _key_units(records)
    if "[" in wkt and len(sizes) < 2:  # Some writers put a bare name there.
        heights = re.sub(r".*(?=VERT_?CS\[)", "", wkt, count=1, flags=re.S)  # PROJ may miss them.
        sizes = _system_units(heights) | _system_units(wkt) | sizes
    return [sizes.get(axis, sizes.get("xy", 1.0)) for axis in ("xy", "xy", "z")]


def _key_units(records: dict[int, bytes]) -> dict[str, float]:
    """laspy's own `parse_crs` passes over the keys for units and for heights."""
    entries = np.frombuffer(records.get(_KEYS, b""), "<u2").reshape(-1, 4)[1:].tolist()
    keys = {key: value for key, place, _, value in entries if value and not place}
    is_bare = _GEOGRAPHIC in keys and not {_MODEL, _PROJECTED, _LINEAR_UNIT} & keys.keys()
    if is_bare or keys.get(_MODEL) == _GEOGRAPHIC_MODEL:
        raise InputError(DEGREES)
    codes = {key: str(value) for key, value in keys.items() if value != _USER_DEFINED}
    size = np.frombuffer(records.get(_DOUBLES, b""))[[e[3] for e in entries if e[0] == _UNIT_SIZE]]
    sizes = {"xy": size[0]} if size.any() else {}
    for axis, key in (("xy", _LINEAR_UNIT), ("z", _VERTICAL_UNIT)):
        if key in codes:
            units = import_reader("pyproj").get_units_map("EPSG", "linear").values()
            if not (found := [unit.conv_factor for unit in units if unit.code == codes[key]]):
                raise InputError(f"its coordinate system has the unknown unit {codes[key]}")
            sizes[axis] = found[0]
    if "xy" not in sizes and _PROJECTED in codes:
        sizes = _system_units(f"EPSG:{codes[_PROJECTED]}") | sizes
    with contextlib.suppress(InputError, KeyError):  # Early files name a vertical datum here.
        sizes.setdefault("z", _system_units(f"EPSG:{codes[_VERTICAL]}")["z"])
    return sizes


def _system_units(system: str) -> dict[str, float]:
    """Metres for "xy" and "z", where an EPSG code or WKT of any dialect gives them."""
    pyproj = import_reader("pyproj")
    try:
        crs = pyproj.CRS(system)
    except pyproj.exceptions.CRSError as error:
        cause = f"its coordinate system {system[:40]} is unknown, cut short or not understood"
        raise InputError(cause) from error
    if crs.is_geographic:
        raise InputError(DEGREES)
    return {"z" if a.direction == "up" else "xy": a.unit_conversion_factor for a in crs.axis_info}
