"""Learning on the way what users do not know: the beams' error, and whether to deskew."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from ..geometry import Array, inverse, log
from ..kernels.threads import Backlog, thread_count
from ..registration.distortion import beam_error, sharpness
from ..scans.deskew import Spin
from ..scans.scale import CELLS_PER_VOXEL
from ..scans.sweep import Returns, Sweep
from ..settings import OdometrySettings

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
# The share of the sharpness that decides nothing. At a steady speed all scans are bent alike, and
# fit each other up to 2% better as they are. Apollo's, which are deskewed already, fit 9% better.
_TIE = 0.03
_RECHECK = 16  # Pairs between checks, once the votes have reached their limit.


class Visit(NamedTuple):
    """A measured scan: thinned, raised by `elevation`, and not deskewed."""

    sweep: Sweep
    spin: Spin | None
    pose: Array
    twist: Array
    elevation: float
    seconds: float = 0.0
    """Since the scan before."""

    def deskewed(self) -> Array:
        return self.sweep.derotated(self.spin).deskewed(self.twist)

    def turned_by(self, spin: Spin | None, twist: Array) -> "Visit":
        return self._replace(spin=spin, twist=np.r_[twist[:3], spin.rate] if spin else twist)


class Calibration:
    def __init__(self, settings: OdometrySettings) -> None:
        self.elevation = settings.elevation_correction
        """Degrees that the beams are raised by."""
        self.deskewed_already = False
        """Whether the driver has undone the motion, and left the point times in."""
        self._estimating = settings.estimate_elevation and not settings.elevation_correction
        self._estimates: deque[float] = deque(maxlen=_MOST_PAIRS)
        self._measuring = Backlog(thread_count(settings.threads), most=1)
        self._measured: float | None = None  # By the last pair, until it joins the estimates.
        self._votes, self._pairs = 0.0, 0
        self._last: Visit | None = None
        self._has_twist = True  # Whether that visit has.
        self._next_vote = 0.5  # Voxels from the first scan.

    def corrected(self, sweep: Sweep) -> Sweep:
        """With its beams raised, by what the scans before it have shown."""
        self._follow_beam_error()
        return sweep.raised(self.elevation)

    def for_tracking(self, sweep: Sweep) -> Sweep:
        """Without its point times, if those are not to be used."""
        return sweep.untimed() if self.deskewed_already else sweep

    def stamp_of(self, returns: Returns) -> float:
        """The instant that the scan's pose is for."""
        return returns.header_stamp if self.deskewed_already else returns.stamp

    def begin(self, first: Visit) -> None:
        """Take in the first scan of a map, whose twist is not known yet."""
        self._last, self._has_twist = first, False

    def observe(
        self, visit: Visit, reliable: bool, voxel_size: float
    ) -> tuple[Visit, Visit] | None:
        """If the map is wrongly deskewed, returns an earlier scan and this one, to make it anew."""
        last, before, first_step = self._last, self.deskewed_already, not self._has_twist
        if last and first_step:
            last, visit = _first_pair(last, visit, voxel_size / CELLS_PER_VOXEL)
        self._last, self._has_twist = (last or visit) if reliable else None, True
        if last and reliable:
            self._compare(last, visit, voxel_size)
        skewed = first_step and not before and visit.sweep.times is not None
        return (last, visit) if last and (skewed or self.deskewed_already != before) else None

    def _compare(self, a: Visit, b: Visit, voxel_size: float) -> None:
        T, cell_size = inverse(a.pose) @ b.pose, voxel_size / CELLS_PER_VOXEL
        voxels = math.hypot(*T[:3, 3]) / voxel_size
        # Until the first pair is complete, each voxel of the way has a vote too.
        early = not self._pairs and voxels > self._next_vote
        due = voxels > _BASELINE and self._pairs % _RECHECK == _RECHECK - 1
        due |= (early or voxels > _BASELINE) and abs(self._votes) < _MOST_VOTES
        if due and a.sweep.times is not None and b.sweep.times is not None:
            vote = _vote([a.deskewed(), b.deskewed(), a.sweep.points, b.sweep.points], T, cell_size)
            self._votes = min(max(self._votes + vote, -_MOST_VOTES), _MOST_VOTES)
            self._next_vote = voxels + 1
            if abs(self._votes) > _DECISIVE:
                self.deskewed_already = self._votes < 0
        if voxels > _BASELINE:
            self._last, self._pairs = b, self._pairs + 1
            if self._estimating:
                self._measuring.add(partial(self._measure_beam_error, a, b, T, cell_size))

    def _measure_beam_error(self, a: Visit, b: Visit, T: Array, cell_size: float) -> None:
        """It may run while the next scan is being thinned."""
        earlier, later = (v.sweep.points if self.deskewed_already else v.deskewed() for v in (a, b))
        degrees, sigma = beam_error(earlier, later, T, cell_size)
        if sigma < _INFORMATIVE:
            self._measured = (a.elevation + b.elevation) / 2 + degrees

    def _follow_beam_error(self) -> None:
        self._measuring.finish()
        if self._measured is None:
            return
        self._estimates.append(self._measured)
        self._measured = None
        if len(self._estimates) >= _FEWEST_PAIRS:
            median = float(np.median(self._estimates))
            # 1.48 turns the median deviation into a sigma, and 1.25 is a median's own scatter.
            spread = 1.48 * 1.25 * float(np.median(np.abs(np.array(self._estimates) - median)))
            least = max(_SIGNIFICANT * spread / math.sqrt(len(self._estimates)), _NEGLIGIBLE)
            wanted = median if abs(median) > least else 0.0
            self.elevation += min(max(wanted - self.elevation, -_RAMP), _RAMP)


def _first_pair(a: Visit, b: Visit, cell_size: float) -> tuple[Visit, Visit]:
    """With the step's twist, and the gyro's rotation if that fits better: it is untested so far."""
    T = inverse(a.pose) @ b.pose
    twist = np.r_[b.twist[:3], log(T)[3:] / b.seconds]
    plain, spun = (
        (a.turned_by(None, twist), b.turned_by(None, twist)),
        (a.turned_by(a.spin, twist), b),
    )
    if a.spin and b.spin and _vote([v.deskewed() for v in spun + plain], T, cell_size) > 0:
        return spun
    return plain


def _vote(clouds: list[Array], T: Array, cell_size: float) -> float:
    """Standard deviations by which the first two clouds fit each other better than the last two."""
    first, second = (sharpness(a, b, T, cell_size) for a, b in (clouds[:2], clouds[2:]))
    gains = first - second
    is_tie = abs(gains.sum()) < _TIE * second.sum()
    return 0.0 if is_tie else float(gains.sum() / math.sqrt(np.sum(gains**2) + 1))
