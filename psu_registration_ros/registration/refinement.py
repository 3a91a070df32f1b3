"""Robust point-to-plane alignment to the local map.

A step is a six-vector in the frame of the points, so the new pose is `T @ exp(step)`. For a sweep
with point times, the twist within the sweep is estimated along with the pose.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log
from ..scans.free_space import FreeSpace
from ..scans.sweep import Sweep
from .association import Association
from .axes import split_axes
from .descent import Objective, Unknowns, descend, inverse_on
from .local_map import LocalMap
from .point_to_plane import Terms, noise_of
from .proof import SIGNIFICANT, Trial, Witness

# Multiples of the residuals' covariance, chosen by runs on halves of eight real drives. A step also
# has the previous pose's error. The map's own error counts the more, the more of a scan's points a
# fit uses: the map is then no denser than the sample.
_OF_POSES, _OF_MAP = 3.0, 8.0
_FEW_POINTS = 0.15  # Cells by which the planes are off on an axis that is not proved.
_UNKNOWN = 100.0  # Metres: the sigma of an axis that is not measured at all.


class Stage(NamedTuple):
    points: int
    steps: int
    converged: float
    """The step, in cells, that ends the stage."""
    reach: int = 1
    """Cells searched around a point."""
    slack: float = 0.0
    """Cells that a point may move and keep its nearest cell, while the robust kernel is wide."""


# Few points find the pose, then more settle it.
_FROM_NEAR = Stage(1500, 20, 0.02, slack=0.5)
_FROM_FAR = Stage(4000, 30, 0.02, reach=3)
_SETTLE = Stage(7000, 6, 0.005)
Plan = tuple[Stage, ...]
NEAR: Plan = _FROM_NEAR, _SETTLE
"""For a start that is within about a cell."""
FAR: Plan = _FROM_FAR, _SETTLE
"""For any start. In a sparse scan of a street, only a few dozen of its points face the way.

With 1,200 points after a missed prediction, KITTI 00's turns add 3% to its drift.
"""
ROUGH: Plan = (Stage(500, 7, 0.1, reach=3),)
"""Just enough to tell whether a start leads anywhere."""


class TwistPrior(NamedTuple):
    """What is known of the twist within the sweep before looking at its points."""

    given_pose: Callable[[Array], Array]
    slope: Array
    """How that changes with a step along each axis."""
    sigma: Array
    """Its standard deviations, which count once for each point."""


@dataclass(frozen=True)
class Fit:
    pose: Array
    twist: Array
    """Within the sweep."""
    covariance: Array
    """Of a step from `pose`. Along an axis that the scan says nothing of, it is huge."""
    unproved: Array
    """The 6x6 projection of a step onto the axes that planes and free space do not both fix."""

    @classmethod
    def unrefined(cls, pose: Array, twist: Array, covariance: Array | None = None) -> "Fit":
        """A pose taken as it is."""
        none = np.zeros((6, 6))
        return cls(pose, twist, none if covariance is None else covariance, none)

    @property
    def unproved_axes(self) -> int:
        return round(float(np.trace(self.unproved)))


def refine(
    local_map: LocalMap,
    sweep: Sweep,
    start: Array,
    fallback: Array,
    *,
    prior: TwistPrior | None = None,
    plan: Plan = FAR,
    witnesses: Sequence[Witness] = (),
    needed: float = SIGNIFICANT,
) -> Fit:
    """Align `sweep` from the pose `start`. Along weak axes the pose is that of `fallback`.

    With `witnesses`, an axis that the beams' own planes could fix is unproved unless they prove it,
    and along a weak axis the pose goes where they show the edges to lie.
    """
    size, count = local_map.grid.size, max(len(sweep.points), 1)
    radius = math.sqrt(np.einsum("ij,ij->", sweep.points, sweep.points) / count)
    units = np.repeat([1, 1 / max(radius, size)], 3)  # In these, every axis moves the points alike.
    T, twist = start.copy(), prior.given_pose(start) if prior else np.zeros(6)
    information, slope = (prior.sigma**-2, prior.slope) if prior else np.zeros((2, 6))
    fixed = np.diag(units)
    noise, width = None, size * plan[0].reach

    for stage in plan:
        part = sweep.at_most(stage.points)
        times = part.times if prior and part.times is not None else np.empty(0)
        association = Association.of(local_map, len(part.points), stage.reach)
        terms = Terms(len(part.points), timed=len(times) > 0)
        if noise is None:
            association.update(part.deskewed(twist) if prior else part.points, T)
            noise = noise_of(association.planes, size)
        # Far from the pose few surfaces meet, so an axis is held only once a stage found it weak.
        free = _with_twist(fixed, len(times) > 0)
        H, points, width = descend(
            Objective(part.points, times, noise, len(times) * information, slope, free, units),
            Unknowns(T, twist, prior.given_pose(T) if prior else np.zeros(6)),
            association,
            terms.rows,
            stage.steps,
            stage.converged * size,
            stage.slack * size,
            width,
        )
        axes = split_axes(H[:6, :6].copy(), units, points, terms, local_map.viewpoints)
        fixed, weak = axes.fixed, axes.projection(axes.is_weak)
        if len(fixed) < 6:
            T = T @ exp(weak @ log(inverse(T) @ fallback))

    assert noise is not None
    H_inverse = inverse_on(_with_twist(fixed, len(H) > 6), H)
    covariance = (H_inverse @ terms.gradient_scatter(points) @ H_inverse)[:6, :6]
    covariance *= _OF_POSES + _OF_MAP * len(points) / count
    sigmas = np.where(axes.is_weak, _UNKNOWN, 0.0)  # What each axis is off by beyond that.
    if witnesses and len(in_question := axes.in_question(points, terms, noise)):
        own = FreeSpace.of(sweep.deskewed(twist) if prior else sweep.points)
        trial = Trial(own, witnesses, size)
        for row in in_question:
            axis = axes.rows[row]
            if not axes.is_weak[row]:
                sigmas[row] = _FEW_POINTS * size * (trial.score(T, axis) < needed)
                continue
            move, sigma = trial.clearest(T, axis)
            if trial.score(moved := T @ exp(move * axis), axis) >= needed:
                T, sigmas[row] = moved, sigma
    covariance += axes.rows.T * sigmas**2 @ axes.rows
    return Fit(T, twist, covariance, axes.projection(sigmas > 0))


def _with_twist(axes: Array, timed: bool) -> Array:
    """These axes of the pose, and for a `timed` sweep all of the twist's."""
    if not timed:
        return axes
    free = np.eye(12)[6 - len(axes) :]
    free[: len(axes), :6] = axes
    return free
