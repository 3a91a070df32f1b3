"""From a raw scan to the points that are worth registering."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..features.voxels import voxel_means
from ..geometry import Array
from ..kernels.jit import kernel
from ..settings import OdometrySettings
from .deskew import Spin, deskew
from .point_times import Timing, read_timing

FEWEST_POINTS = 100  # That a scan can be registered by.
_FLAT_FAN = math.radians(0.3)  # Rays that stray less than this from one plane are a 2D scan.


def reach_of(points: Array) -> float:
    """How far the view extends: the median range."""
    few = points[:: 1 + len(points) // 200]
    return math.sqrt(np.sort(np.einsum("ij,ij->i", few, few))[len(few) // 2]) if len(few) else 0.0


class Sweep(NamedTuple):
    """A thinned scan."""

    points: Array
    times: Array | None
    """Seconds from the sweep's middle."""

    @property
    def seconds(self) -> float:
        return 0.0 if self.times is None else float(np.ptp(self.times))

    def deskewed(self, twist: Array) -> Array:
        return self.points if self.times is None else deskew(self.points, self.times, twist)

    def untimed(self) -> "Sweep":
        return Sweep(self.points, None)

    def raised(self, degrees: float) -> "Sweep":
        return Sweep(raise_beams(self.points, degrees), self.times) if degrees else self

    def derotated(self, spin: Spin | None) -> "Sweep":
        if spin is None or self.times is None:
            return self
        return Sweep(spin.derotated(self.points, self.times), self.times)

    def take(self, rows: Array) -> "Sweep":
        times = None if self.times is None else self.times[rows]
        return Sweep(self.points.take(rows, axis=0), times)

    def at_most(self, count: int) -> "Sweep":
        """An evenly spread part of it."""
        if len(self.points) <= count:
            return self
        return self.take(np.arange(count) * len(self.points) // count)


@kernel
def _crop(
    points: Array, times: Array, nearest: float, farthest: float
) -> tuple[Array, float, float]:
    """The returns within range, with a column of times if there are any, and those times' range."""
    timed = len(times) > 0
    rows = np.empty((len(points), 3 + timed))
    count, first, last = 0, math.inf, -math.inf
    for n in range(len(points)):
        x, y, z = np.float64(points[n, 0]), np.float64(points[n, 1]), np.float64(points[n, 2])
        if nearest * nearest < x * x + y * y + z * z < farthest * farthest:  # False for NaN.
            rows[count, 0], rows[count, 1], rows[count, 2] = x, y, z
            if timed:
                rows[count, 3] = times[n]
                if math.isfinite(times[n]):
                    first, last = min(first, times[n]), max(last, times[n])
            count += 1
    return rows[:count], first, last


def _range_beyond(points: Array, limit: float) -> float:
    """The returns' median range, if nine in ten of them lie beyond `limit`; else 0."""
    with np.errstate(all="ignore"):
        ranges = np.linalg.norm(points[:: 1 + len(points) // 2000].astype(float), axis=1)
        ranges = ranges[(ranges > 0) & (ranges < math.inf)]
    return float(np.median(ranges)) if len(ranges) and np.mean(ranges > limit) > 0.9 else 0.0


def raise_beams(points: Array, degrees: float) -> Array:
    """Turn each point upward about the sensor."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    x, y, z = points.T
    flat = np.sqrt(x * x + y * y)
    scale = cos - sin * z / np.maximum(flat, 1e-9)
    return np.column_stack([x * scale, y * scale, z * cos + flat * sin])


@dataclass(frozen=True)
class Returns:
    """The points of a scan that are finite and within range."""

    rows: Array
    stamp: float
    """The instant that the scan is deskewed to."""
    header_stamp: float
    timing: Timing | None
    deskew_note: str
    remote: float
    """The median range of a scan that lies almost wholly beyond max_range; else 0."""
    is_part: bool = False
    """Whether it waits for the rest of its sweep."""

    @classmethod
    def of(
        cls, points: Array, stamp: float, times: Array | None, settings: OdometrySettings
    ) -> "Returns":
        given = times if times is not None and settings.deskew else np.empty(0)
        rows, first, last = _crop(points, given, settings.min_range, settings.max_range)
        remote = _range_beyond(points, settings.max_range) if 10 * len(rows) < len(points) else 0.0
        timing: Timing | str = (
            "the scan has no point times" if settings.deskew and len(rows) else ""
        )
        if first <= last:
            timing = read_timing(first, last, stamp, settings.time_unit, settings.time_origin)
        if isinstance(timing, str):
            return cls(rows, stamp, stamp, None, timing, remote)
        return cls(rows, stamp + timing.delay, stamp, timing, "", remote)

    @property
    def seconds(self) -> float:
        return self.timing.duration if self.timing else 0.0

    @property
    def fingerprint(self) -> int:
        """Equal for a scan that is sent again."""
        return hash((self.stamp, self.rows[:: 1 + len(self.rows) // 16].tobytes()))

    @property
    def is_planar(self) -> bool:
        """Whether the returns are those of a 2D scanner: in its plane, or all at one height."""
        points = self.rows[:: 1 + len(self.rows) // 500, :3]
        rays = points / np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
        spread = np.linalg.eigvalsh(rays.T @ rays)[0] / len(rays)
        return bool(spread < _FLAT_FAN**2 or np.ptp(points[:, 2]) == 0)

    def why_unusable(self) -> str:
        """Why no map could hold this scan; empty if one could."""
        if len(self.rows) < FEWEST_POINTS:
            few = f"only {len(self.rows)} returns between min_range and max_range"
            if not self.remote:
                return few
            return (
                f"{few}; most are about {self.remote:.0f} m away, so they may be in millimetres or"
                " in a map's frame such as UTM, and not in metres around the sensor"
            )
        if self.is_planar:
            return (
                "the returns lie in one plane, as a 2D scanner's do; only 3D scans can be tracked"
            )
        return ""

    def thinned(self, cell_size: float) -> Sweep:
        """One mean a cell. To first order, deskewing a mean equals averaging deskewed points."""
        means = voxel_means(self.rows, cell_size)
        points = np.ascontiguousarray(means[:, :3])
        if self.timing is None:
            return Sweep(points, None)
        times = (means[:, 3] - self.timing.middle) * self.timing.unit
        return Sweep(points, np.where(np.isfinite(times), times, 0.0))
