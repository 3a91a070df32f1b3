"""What Python's users get of the files: clouds, recordings, and `register` for paths."""

import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..geometry import Array
from ..registration import pair
from ..scans.scan import Scan
from ..settings.errors import InputError
from .files.clouds import read_cloud
from .inputs import open_recording
from .recording import Part, Recording

AnyPath = str | os.PathLike[str]


def read_points(path: AnyPath, *, bin_layout: str = "auto") -> Array:
    """A cloud file's (N, 3) points in metres, in its order and with its missing returns."""
    return read_cloud(Path(path), bin_layout=str(bin_layout)).scan.points


def read_scans(
    path: AnyPath,
    *,
    topic: str = "",
    start: float = 0.0,
    end: float = math.inf,
    time_field: str = "",
    period: float = 0.1,
    bin_layout: str = "auto",
) -> Iterator[Scan]:
    """A recording's scans, one at a time. `start` and `end` are seconds after the first.

    A damaged message is skipped with a warning. If the recording breaks off, `InputError` is raised
    after its last scan.
    """
    part = Part(start, end)
    return _scans(open_recording(Path(path), topic, time_field, period, str(bin_layout), part=part))


def _scans(recording: Recording) -> Iterator[Scan]:
    for cloud in recording.clouds():
        if isinstance(cloud, InputError):
            warnings.warn(f"a scan was skipped: {cloud}", stacklevel=2)
        else:
            yield cloud.scan


def register(
    source: ArrayLike | AnyPath,
    target: ArrayLike | AnyPath,
    voxel_size: float | None = None,
    seed: int | None = None,
    *,
    initial: ArrayLike | None = None,
    **settings: Any,
) -> pair.Registration:
    """Find T_target_source between two clouds: arrays, Open3D's clouds, or cloud files.

    No guess is needed; an `initial` one is tried as one more start. Keywords are those of
    `RegistrationSettings`. The answer is valid only if the clouds' surfaces agree under it, and
    under no other.
    """
    a, b = (read_points(c) if isinstance(c, str | os.PathLike) else c for c in (source, target))
    return pair.register(a, b, voxel_size, seed, initial=initial, **settings)
