"""Match files: a source point and its target point on each line."""

from pathlib import Path

import numpy as np

from ...errors import InputError, naming
from ...geometry import Array
from ...text import read_text
from .headers import unknown_header
from .tables import Table


def read_matches(path: Path) -> tuple[Array, Array]:
    with naming(path):
        table = Table(read_text(path))
        axes = "".join(label.axis for label in unknown_header(table))
        if len(table.numeric) != 6 or axes not in ("", "xyzxyz"):
            raise InputError("expected 6 values a line: source x y z, then target x y z")
        values = table.numbers(table.numeric)
        table.require(np.isfinite(values).all(axis=1), "a value is missing, or is not finite")
    return values[:, :3], values[:, 3:]
