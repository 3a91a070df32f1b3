"""Whether an axis of a pose is measured. Planes give precision, but only free space gives proof.

The beams make planes of their own: in a bare corridor, a column of wall and a ring of floor form a
cross-section that faces the way and travels with the sensor. A real surface differs in that rays
stop at it. So an axis is measured if a move along it, either way, takes returns at which another
scan's rays stopped to where those rays went through. Snow, leaves and people also do the reverse,
and about as often, so the test is McNemar's: of the one count against the other.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse
from ..kernels.jit import kernel
from ..scans.free_space import MET, THROUGH, FreeSpace, sightings

_MOVE, _MARGIN = 3.0, 0.5  # Cells: the move, and what a return may be off the rays' ends by.
# Standard deviations. Bare corridors and fields stay under the first, also in fog and snow. Halls
# and streets mostly exceed the second with a quarter of one witness's returns.
SIGNIFICANT, CERTAIN = 3.0, 5.0


class Witness(NamedTuple):
    """An earlier scan, or a map as it looks from one place."""

    space: Callable[[], FreeSpace]
    """Most scans need no proof, so it is worked out only when asked for."""
    pose: Array


class Witnesses(NamedTuple):
    scans: Sequence[Witness]
    needed: float = SIGNIFICANT
    """The score from which an axis counts as measured."""

    def score(self, scan: FreeSpace, pose: Array, axis: Array, cell_size: float) -> float:
        """In standard deviations. The step `axis` moves the surfaces that face it by a metre."""
        step = exp(_MOVE * cell_size * axis)
        poses = np.array([pose, pose @ step, pose @ inverse(step)])

        def flips(witness: Witness, stride: int) -> Array:
            return _flips(scan, witness.space(), inverse(witness.pose) @ poses, cell_size, stride)

        most = max(CERTAIN, self.needed)
        if _mcnemar(flips(self.scans[0], 4)) > most:
            return most
        return min(_mcnemar(np.sum([flips(each, 1) for each in self.scans], axis=0)), most)


def _mcnemar(flips: Array) -> float:
    return min((lost - won) / math.sqrt(lost + won + 1) for lost, won in flips.tolist())


@kernel
def _flips(scan: FreeSpace, other: FreeSpace, poses: Array, cell_size: float, stride: int) -> Array:
    """For each move from the first of the scan's `poses` in the other's frame, two counts.

    Those are the returns of both that go from met to seen through, and the ones that go back.
    """
    flips, back = np.zeros((len(poses) - 1, 2), np.int64), np.zeros(poses.shape)
    for n in range(len(poses)):
        for i in range(3):
            for j in range(3):
                back[n, i, j] = poses[n, j, i]
                back[n, i, 3] -= poses[n, j, i] * poses[n, j, 3]
    _count_flips(flips, other.ranges, scan.returns[::stride].copy(), poses, cell_size)
    _count_flips(flips, scan.ranges, other.returns[::stride].copy(), back, cell_size)
    return flips


@kernel
def _count_flips(flips: Array, free: Array, points: Array, poses: Array, cell_size: float) -> None:
    here = sightings(free, points, poses[0], _MARGIN * cell_size)
    for move in range(len(flips)):
        there, lost, won = sightings(free, points, poses[1 + move], _MARGIN * cell_size), 0, 0
        for n in range(len(points)):
            lost += (here[n] == MET) & (there[n] == THROUGH)
            won += (there[n] == MET) & (here[n] == THROUGH)
        flips[move, 0] += lost
        flips[move, 1] += won
