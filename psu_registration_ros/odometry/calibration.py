"""Learning on the way what users do not know: the beams' error, and whether to deskew."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..geometry import Array, inverse, separation
from ..scans.scale import CELLS_PER_VOXEL
from ..scans.sweep import Returns, Sweep
from ..settings import OdometrySettings
from .sensor_checks import beam_error, sharpness

_BASELINE = 6.0  # Voxels between the two scans of a pair: about 8 m in a street.

# One pair is off by about 0.06 degrees on KITTI, and neighbouring pairs err alike, because a
# cambered road looks like a beam error. So the estimate is the median of a long stretch.
_FEWEST_PAIRS, _MOST_PAIRS = 20, 100
_INFORMATIVE = 0.1  # Degrees. Pairs with a larger sigma, as among trees, are biased as well.
# The correction stays 0 until the estimate exceeds this many standard errors, and these degrees.
_SIGNIFICANT, _NEGLIGIBLE = 3.0, 0.03
_RAMP = 0.04  # Degrees a pair, so that new scans still fit the map of the earlier ones.

# Each pair votes with the standard deviations by which deskewing improves its fit. On KITTI scans
# that did need deskewing, no vote was below -3.
_DECISIVE, _MOST_VOTES = 4.0, 12.0
_RECHECK = 16  # Pairs between checks, once the votes have reached their limit.


class _Visit(NamedTuple):
    sweep: Sweep
    pose: Array
    twist: Array
    elevation: float


class Calibration:
    def __init__(self, settings: OdometrySettings) -> None:
        self.elevation = settings.elevation_correction
        """Degrees that the beams are raised by."""
        self.deskewed_already = False
        """Whether the driver has undone the motion, and left the point times in."""
        self._estimating = settings.estimate_elevation and not settings.elevation_correction
        self._estimates: deque[float] = deque(maxlen=_MOST_PAIRS)
        self._votes, self._pairs = 0.0, 0
        self._last: _Visit | None = None

    def for_tracking(self, sweep: Sweep) -> Sweep:
        """Without its point times, if those are not to be used."""
        return Sweep(sweep.points, None) if self.deskewed_already else sweep

    def stamp_of(self, returns: Returns) -> float:
        """The instant that the scan's pose is for."""
        return returns.header_stamp if self.deskewed_already else returns.stamp

    def forget_place(self) -> None:
        """The next pose is not reliably linked to the last."""
        self._last = None

    def observe(self, sweep: Sweep, pose: Array, twist: Array, voxel_size: float) -> None:
        """Take in a measured scan: thinned, raised by `elevation`, and not deskewed."""
        last, visit = self._last, _Visit(sweep, pose, twist, self.elevation)
        if last and separation(last.pose, pose)[0] < _BASELINE * voxel_size:
            return
        self._last = visit
        if last is None:
            return
        self._pairs += 1
        T, cell_size = inverse(last.pose) @ pose, voxel_size / CELLS_PER_VOXEL
        timed = sweep.times is not None and last.sweep.times is not None
        if timed and (abs(self._votes) < _MOST_VOTES or self._pairs % _RECHECK == 0):
            self._vote_on_deskewing(last, visit, T, cell_size)
        if self._estimating:
            self._estimate_elevation(last, visit, T, cell_size)

    def _vote_on_deskewing(self, a: _Visit, b: _Visit, T: Array, cell_size: float) -> None:
        gains = sharpness(a.sweep.deskewed(a.twist), b.sweep.deskewed(b.twist), T, cell_size)
        gains -= sharpness(a.sweep.points, b.sweep.points, T, cell_size)
        vote = gains.sum() / math.sqrt(np.sum(gains**2) + 1)
        self._votes = float(np.clip(self._votes + vote, -_MOST_VOTES, _MOST_VOTES))
        if abs(self._votes) > _DECISIVE:
            self.deskewed_already = self._votes < 0

    def _estimate_elevation(self, a: _Visit, b: _Visit, T: Array, cell_size: float) -> None:
        earlier, later = (
            v.sweep.points if self.deskewed_already else v.sweep.deskewed(v.twist) for v in (a, b)
        )
        error = beam_error(earlier, later, T, cell_size)
        if not error.sigma < _INFORMATIVE:
            return
        self._estimates.append((a.elevation + b.elevation) / 2 + error.degrees)
        if len(self._estimates) >= _FEWEST_PAIRS:
            median = float(np.median(self._estimates))
            # 1.48 turns the median deviation into a sigma, and 1.25 is a median's own scatter.
            spread = 1.48 * 1.25 * float(np.median(np.abs(np.array(self._estimates) - median)))
            least = max(_SIGNIFICANT * spread / math.sqrt(len(self._estimates)), _NEGLIGIBLE)
            wanted = median if abs(median) > least else 0.0
            self.elevation += min(max(wanted - self.elevation, -_RAMP), _RAMP)
