"""Poses in a row, and which of two such rows belong together."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import Array
from ..settings.errors import InputError

_INSTANT = 0.025  # Seconds. In KITTI's synced drives, OXTS and the scans are up to 0.021 apart.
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
        # Step k leads up to row k. Beside the first row, the last and a gap, the step on that
        # row's other side goes on for an instant; with none, the row holds.
        is_sound = np.concatenate([[False], spacings <= longest, [False]])
        step = np.searchsorted(stamps, wanted)
        early, late = np.append(-np.inf, stamps)[step], np.append(stamps, np.inf)[step]
        is_late = late - wanted < wanted - early
        nearest, other = step - 1 + is_late, step - 1 + 2 * is_late
        rows = np.flatnonzero(is_sound[step] | (np.abs(wanted - stamps[nearest]) <= _INSTANT))
        step = np.where(is_sound[step], step, other)
        a, b = (np.where(is_sound[step], end, nearest)[rows] for end in (step - 1, step))
        share = (wanted[rows] - stamps[a]) / np.where(a == b, np.inf, stamps[b] - stamps[a])
        return rows, _between(poses[a], poses[b], share[:, None]) if len(rows) else poses[:0]

    def at_numbers(self, wanted: Array) -> tuple[Array, Array]:
        """The rows of `wanted` that have a pose, and those poses."""
        assert self.numbers is not None
        _, rows, own = np.intersect1d(wanted, self.numbers, return_indices=True)
        return rows, self.poses[own]


def _between(first: Array, second: Array, share: Array) -> Array:
    start, end = (Rotation.from_matrix(poses[:, :3, :3]) for poses in (first, second))
    poses = first + share[:, :, None] * (second - first)
    turn = Rotation.from_rotvec(share * (start.inv() * end).as_rotvec())
    poses[:, :3, :3] = (start * turn).as_matrix()
    return poses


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
