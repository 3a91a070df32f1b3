"""Poses in a row, and which of two such rows belong together."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ..errors import InputError
from ..geometry import Array

_SAME_INSTANT = 0.01  # Seconds, as in evo.
GAP = 2.5  # Times the usual spacing: one missing row is no gap, and two are.
# Seconds. Stamps that come in bursts have no usual spacing, and over a longer time than the
# second figure no vehicle keeps to a straight line.
_NEVER_A_GAP, _ALWAYS_A_GAP = 0.15, 1.5


class Trajectory(NamedTuple):
    poses: Array
    """(N, 4, 4)."""
    stamps: Array | None = None
    numbers: Array | None = None
    """The scan that each pose belongs to, where that is known."""

    def of_frame(self, T_old_new: Array) -> "Trajectory":
        """The same motion, for a frame that is mounted on the old one."""
        return self._replace(poses=np.linalg.inv(T_old_new) @ self.poses @ T_old_new)

    def at_stamps(self, wanted: Array) -> tuple[Array, Array]:
        """The rows of `wanted` at which the pose is known, and those poses. In a gap it is not."""
        assert self.stamps is not None
        stamps, first = np.unique(self.stamps, return_index=True)
        if len(stamps) < 2:
            return np.empty(0, int), np.empty((0, 4, 4))
        poses, spacings = self.poses[first], np.diff(stamps)
        longest = np.clip(GAP * np.median(spacings), _NEVER_A_GAP, _ALWAYS_A_GAP)
        before = np.clip(np.searchsorted(stamps, wanted) - 1, 0, len(spacings) - 1)
        early, late = stamps[before], stamps[before + 1]
        bridged = (early <= wanted) & (wanted <= late) & (late - early <= longest)
        at = np.where(bridged, wanted, np.where(wanted - early < late - wanted, early, late))
        rows = np.flatnonzero(np.abs(at - wanted) <= _SAME_INSTANT)
        found = np.tile(np.eye(4), (len(rows), 1, 1))
        if len(rows):
            turns = Slerp(stamps, Rotation.from_matrix(poses[:, :3, :3]))
            found[:, :3, :3] = turns(at[rows]).as_matrix()
        for axis in range(3):
            found[:, axis, 3] = np.interp(at[rows], stamps, poses[:, axis, 3])
        return rows, found

    def at_numbers(self, wanted: Array) -> tuple[Array, Array]:
        """The rows of `wanted` that have a pose, and those poses."""
        assert self.numbers is not None
        _, rows, own = np.intersect1d(wanted, self.numbers, return_indices=True)
        return rows, self.poses[own]


def paired(estimate: Trajectory, reference: Trajectory) -> tuple[Array, Array]:
    """The rows of `estimate` that have a true pose, and those poses.

    They pair by the scans' numbers if both have them, else by time, else by row.
    """
    count = len(estimate.poses)
    if estimate.numbers is not None and reference.numbers is not None:
        rows, truth = reference.at_numbers(estimate.numbers)
        apart = "the estimate and the reference share fewer than two scans"
    elif estimate.stamps is not None and reference.stamps is not None:
        rows, truth = reference.at_stamps(estimate.stamps)
        both = estimate.stamps, reference.stamps
        ours, theirs = (f"{each.min():.1f} to {each.max():.1f} s" for each in both)
        apart = f"the estimate ({ours}) and the reference ({theirs}) share fewer than two instants"
    elif reference.numbers is not None and reference.numbers.max() < count:
        return paired(estimate._replace(numbers=np.arange(count)), reference)
    elif len(reference.poses) == count and reference.numbers is None:
        return np.arange(count), reference.poses
    else:
        last = "" if reference.numbers is None else f", up to scan {reference.numbers.max()}"
        raise InputError(
            f"the estimate has {count} poses and the reference {len(reference.poses)}{last}, and"
            " without stamps in both they cannot be paired"
        )
    if len(rows) < 2:
        raise InputError(apart)
    return rows, truth
