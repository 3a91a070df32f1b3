"""`.bin` scans. They have no header, so their layout is told from their content."""

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError
from .columns import Columns

_WIDTHS = (3, 4, 5, 6)  # float32 values a point: bare, KITTI, nuScenes, and with one more.
_NCLT = np.dtype([("xyz", "<u2", 3), ("intensity", "u1"), ("beam", "u1")])
_NCLT_STEP, _NCLT_ZERO = 0.005, 20_000  # Metres a count, and the count at 0 m.
_NCLT_BEAMS = 32
_SAMPLE = 240_000  # Values. It is a multiple of every width.
_FEWEST = 600  # Values. A smaller file holds no scan, and shows no layout.
_DISTINCT = 0.02  # Nats. Columns that tell less about their values are all alike.
_ADVICE = "state it with --bin-layout"


def read_bin(data: bytes, layout: str) -> Columns:
    """`layout` is "nclt", a number of float32 values a point, or "auto"."""
    layout = detect_layout(data) if layout == "auto" else layout
    step = _NCLT.itemsize if layout == "nclt" else 4 * int(layout)
    if len(data) % step:
        raise InputError(f"{len(data)} bytes is no whole number of {step}-byte points")
    if layout != "nclt":
        return Columns.by_position(np.frombuffer(data, "<f4").reshape(-1, int(layout)))
    records = np.frombuffer(data, _NCLT)
    points = (records["xyz"].astype(np.float32) - _NCLT_ZERO) * np.float32(_NCLT_STEP)
    return Columns.by_position(np.column_stack([points, records["intensity"]]))


def detect_layout(data: bytes) -> str:
    """The narrowest layout in which each column holds values of its own kind."""
    values = np.frombuffer(data, "<f4", min(len(data) // 4, _SAMPLE))
    if len(values) < _FEWEST:
        return "4"
    # A float's last byte holds its exponent, so it is small only where the float is zero.
    records = np.frombuffer(data, _NCLT, len(values) // 2)
    if np.mean((records["beam"] < _NCLT_BEAMS) & records["xyz"].all(axis=1)) > 0.95:
        return "nclt"
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) == 0:
        return "4"
    if np.mean((sizes > 1e20) | (sizes < 1e-20)) > 0.1 and np.mean(sizes > 1e20) > 0.02:
        raise InputError(f"the layout is unknown, as these are no float32 values; {_ADVICE}")
    scores = [_distinctness(values, width) for width in _WIDTHS]
    if max(scores) > _DISTINCT:
        return str(next(w for w, s in zip(_WIDTHS, scores, strict=True) if s > 0.9 * max(scores)))
    fitting = [str(width) for width in _WIDTHS if len(data) % (4 * width) == 0]
    if len(fitting) == 1:
        return fitting[0]
    choices = " or ".join(fitting or map(str, _WIDTHS))
    raise InputError(f"the layout is ambiguous: it may have {choices} values a point; {_ADVICE}")


def _distinctness(values: Array, width: int) -> float:
    """The mutual information between a value and its column, were there `width` columns."""
    values = np.nan_to_num(values[: len(values) // width * width])
    ranks = np.searchsorted(np.quantile(values[::7], np.arange(1, 8) / 8), values)
    cells = np.bincount(ranks * width + np.arange(len(values)) % width, minlength=8 * width)
    joint = cells.reshape(8, width) / len(values) + 1e-12
    return float(np.sum(joint * np.log(joint * width / joint.sum(axis=1, keepdims=True))))
