"""Whether an axis of a pose is measured. Planes give precision, but only free space gives proof.

The beams make planes of their own: in a bare corridor, a column of wall and a ring of floor form a
cross-section that faces the way and travels with the sensor. A real surface differs in that rays
stop at it. So an axis is measured if a move along it, either way, takes returns at which another
scan's rays stopped to where those rays went through. Snow and leaves also do the reverse, and
about as often, so the test is McNemar's: of the one count against the other.

It counts places and not returns, as in Durkalski's form for clustered pairs. A walker or a load
draws hundreds of returns, but is one witness, and has no vote once a scan has seen through it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse
from ..kernels.cells import cell_of
from ..kernels.jit import kernel
from ..scans.free_space import MET, THROUGH, FreeSpace, sightings

_MOVE, _MARGIN = 3.0, 0.5  # Cells: the move, and what a return may be off the rays' ends by.
_PLACE = 0.5  # Metres: the side of a column that is eight times as tall. A person fills about four.
_SLOTS = 1021  # That places are hashed to. Two in one slot only lower the score.
SIGNIFICANT = 3.0
"""Standard deviations. Bare corridors mostly stay under it, also in fog or with a few walkers."""


class Witness(NamedTuple):
    """An earlier scan, or a map as it looks from one place."""

    space: Callable[[], FreeSpace]
    """Most scans need no proof, so it is worked out only when asked for."""
    pose: Array


class Trial(NamedTuple):
    """One scan against its witnesses. Each `axis` is a step that moves what faces it by a metre."""

    scan: FreeSpace
    witnesses: Sequence[Witness]
    cell_size: float

    def score(self, pose: Array, axis: Array) -> float:
        """In standard deviations, for both ways together. Each way needs a third of that."""
        poses, flips = self._moved(pose, axis, np.array([_MOVE, -_MOVE])), np.zeros((3, _SLOTS, 3))
        for witness in self.witnesses:
            self._count(flips[:2], witness, poses, axis)
            flips[2] = flips[0] + flips[1]
            forth, back, both = _mcnemar(flips)
            if (score := min(both, 3 * forth, 3 * back)) > 2 * SIGNIFICANT:
                break
        return float(score)

    def clearest(self, pose: Array, axis: Array) -> tuple[float, float]:
        """The move in metres at which the fewest returns are seen through, and its sigma.

        So edges fix what no plane faces, as quays fix a boat's height.
        """
        moves = np.linspace(-_MOVE, _MOVE, 13)
        poses, flips = self._moved(pose, axis, moves), np.zeros((len(moves), _SLOTS, 3))
        for witness in self.witnesses:
            self._count(flips, witness, poses, axis)
        counts = flips.sum(axis=1) @ (1, -1, 0)
        weights = np.exp((counts.min() - counts) / 2)  # A count of n is sqrt(n) sigmas.
        mean = float(np.average(moves, weights=weights))
        sigma = math.sqrt(np.average((moves - mean) ** 2, weights=weights) + _MARGIN**2)
        return mean * self.cell_size, sigma * self.cell_size

    def _moved(self, pose: Array, axis: Array, cells: Array) -> Array:
        return np.array([pose, *(pose @ exp(each * self.cell_size * axis) for each in cells)])

    def _count(self, flips: Array, witness: Witness, poses: Array, axis: Array) -> None:
        """The returns of both scans count. Places are in this scan's frame."""
        other, forth = witness.space(), inverse(witness.pose) @ poses
        back = np.linalg.inv(forth)
        # Nobody walks straight up, so smaller places count there, such as the treads of stairs.
        place = min(_PLACE, 10 * self.cell_size) / (1.5 if abs(axis[2]) > 0.9 else 1)
        sizes = _MARGIN * self.cell_size, place
        _add_flips(flips, other.ranges, self.scan.returns, forth, np.eye(4), *sizes)
        _add_flips(flips, self.scan.ranges, other.returns, back, back[0], *sizes)


@kernel
def _mcnemar(flips: Array) -> Array:
    scores = np.empty(len(flips))
    for move in range(len(flips)):
        total = squares = 0.0
        for lost, won, gone in flips[move]:
            vote = (lost - won) / max(lost + won + 3 * gone, 1.0)
            total, squares = total + vote, squares + vote * vote
        scores[move] = total / math.sqrt(squares + 1)
    return scores


@kernel
def _add_flips(
    flips: Array,
    free: Array,
    points: Array,
    poses: Array,
    T_scan_points: Array,
    margin: float,
    place: float,
) -> None:
    """For each move from the first of the `poses`, and each place, it adds to three counts.

    Those are the returns that go from met to seen through, the ones that go back, and the ones
    that are seen through at both poses.
    """
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T_scan_points[0], T_scan_points[1], T_scan_points[2]
    here = sightings(free, points, poses[0], margin)
    for move in range(len(flips)):
        there = sightings(free, points, poses[1 + move], margin)
        for n in range(len(points)):
            if here[n] * there[n] >= MET * THROUGH:
                x, y, z = points[n, 0], points[n, 1], points[n, 2]
                up = (g * x + h * y + i * z + w) / 8
                p, q, r = cell_of(
                    a * x + b * y + c * z + u, d * x + e * y + f * z + v, up, 1 / place
                )
                kind = 0 if here[n] == MET else 1 if there[n] == MET else 2
                flips[move, (p + 37 * q + 401 * r) % _SLOTS, kind] += 1
