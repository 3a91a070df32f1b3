"""Robust point-to-plane alignment to the local map.

A step is a six-vector in the frame of the points, so the new pose is `T @ exp(step)`. For a sweep
with point times, the twist within the sweep is estimated along with the pose.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log
from ..scans.sweep import Sweep
from .association import Association
from .local_map import LocalMap
from .point_to_plane import Terms, noise_of
from .weak_axes import split_axes


class _Stage(NamedTuple):
    points: int
    steps: int
    converged: float
    """The step, in cells, that ends the stage."""
    reach: int = 1
    """Cells searched around a point."""


# Few points find the pose, then more settle it.
_FROM_NEAR = _Stage(1500, 20, 0.02)
_FROM_FAR = _Stage(4000, 30, 0.02, reach=3)
_SETTLE = _Stage(7000, 6, 0.008)


class TwistPrior(NamedTuple):
    """What is known of the twist within the sweep before looking at its points."""

    given_pose: Callable[[Array], Array]
    sigma: Array
    """Its doubt, as if every point had measured it."""


@dataclass(frozen=True)
class Fit:
    pose: Array
    twist: Array
    """Within the sweep."""
    covariance: Array
    """Of a step from `pose`, going by the residuals. It is zero along the weak axes."""
    weak: Array
    """The 6x6 projection of a step onto the axes that the geometry does not fix."""
    hessian: Array
    hessian_inverse: Array
    """On the fixed axes only."""

    @property
    def weak_axes(self) -> int:
        return round(float(np.trace(self.weak)))


def refine(
    local_map: LocalMap,
    sweep: Sweep,
    start: Array,
    fallback: Array,
    *,
    prior: TwistPrior | None = None,
    near: bool = False,
) -> Fit:
    """Align `sweep` from the pose `start`. Along weak axes the pose is that of `fallback`.

    `near` promises that `start` is within about a cell, and saves the wide search.
    """
    size = local_map.cell_size
    radius = math.sqrt(np.einsum("ij,ij->", sweep.points, sweep.points) / len(sweep.points))
    units = np.repeat([1, 1 / max(radius, size)], 3)  # In these, every axis moves the points alike.
    T, twist = start, prior.given_pose(start) if prior else np.zeros(6)
    stages = _FROM_NEAR if near else _FROM_FAR, _SETTLE
    width, noise = size * stages[0].reach, 0.0

    for stage in stages:
        part = sweep.at_most(stage.points)
        association = Association(local_map, len(part.points), stage.reach)
        terms = Terms(len(part.points), part.times if prior else None)
        for step in range(stage.steps):
            points = part.deskewed(twist) if prior else part.points
            searched = association.update(points, T)
            noise = noise or noise_of(association.planes, size)
            H, gradient = terms.linearise(points, association.planes, T, noise, width)
            if step == 0 or searched > 0.3:
                fixed, weak = split_axes(H[:6, :6], units, points, terms.normals, terms.quality)
                free = np.eye(len(H))[6 - len(fixed) :]
                free[: len(fixed), :6] = fixed
            if prior:
                information = len(points) / prior.sigma**2
                H[6:, 6:] += np.diag(information)
                gradient[6:] += information * (twist - prior.given_pose(T))
            H_inverse = free.T @ _damped_inverse(free @ H @ free.T) @ free
            move = -H_inverse @ gradient
            T = T @ exp(move[:6])
            if prior:
                twist = twist + move[6:]
            moved = math.hypot(*move[:6] / units)
            if moved < stage.converged * size and width < 4 * stage.converged * size:
                break
            # From afar the kernel narrows slowly, so that a few far-off surfaces keep their say.
            width = 0.65 * width if stage is _FROM_FAR else min(0.7 * width, 3 * moved)
        if len(fixed) < 6:
            T = T @ exp(weak @ log(inverse(T) @ fallback))

    covariance = H_inverse @ terms.gradient_scatter(points) @ H_inverse
    return Fit(T, twist, covariance[:6, :6], weak, H[:6, :6], H_inverse[:6, :6])


def _damped_inverse(H: Array) -> Array:
    """The points may all have left the map since the axes were judged."""
    return np.linalg.inv(H + np.diag(1e-9 * H.diagonal() + 1e-9))
