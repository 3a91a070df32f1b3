"""A crowd that walks one way fits as well as the world does, and has more points.

But what moves hides the world, so the farthest points side with the wheels. An IMU would not do:
its speed comes from the scans, and soon strays without them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.prediction import PLAUSIBLE, WHEELS, Prediction
from ..geometry import Array, exp, inverse, lengths, log
from ..registration.association import closeness
from ..registration.local_map import LocalMap
from ..registration.refinement import Fit
from ..scans.sweep import Sweep

_SHARP = 0.2  # Cells. With a smaller sigma, a prediction tells what stands still from what moves.
_DECISIVE = 3.5  # Standard deviations by which one pose must lead another in the points' vote.
AGAINST_CROWD = 1e6
"""The odds that such a vote gives. The surfaces alone favour the crowd by up to a thousand."""


class Crowd(NamedTuple):
    move: Array
    """The step from the true pose to the one at which the crowd stands still."""
    fit: Fit
    """With the prediction's place along that."""


def find_crowd(
    surfaces: LocalMap, sweep: Sweep, fit: Fit, prediction: Prediction, earlier: Crowd | None
) -> Crowd | None:
    """An `earlier` one holds for as long as the nearer points bear it out. It may hide the world
    for a moment, and its smear in the map tugs at a fit by too little to tell.
    """
    aided = prediction.aided
    if (
        not aided
        or WHEELS not in aided.sensors
        or aided.sigmas[:3].max() > _SHARP * surfaces.cell_size
    ):
        return None
    drawn = np.r_[log(inverse(aided.state.sensor_pose) @ fit.pose)[:3], 0, 0, 0]
    moves = [earlier.move] if earlier else []
    for move in moves + [drawn] * (aided.surprise(fit.pose) > PLAUSIBLE):
        way = np.outer(move, move) / (move @ move)
        pose = fit.pose @ exp(-way @ drawn)
        twist = fit.twist + way @ (prediction.expected_twist - fit.twist)
        leads = _leads(surfaces, sweep.deskewed(twist), pose, pose @ exp(move))
        is_far_ours = move is not drawn or leads[np.argmax(np.abs(leads) > _DECISIVE)] > _DECISIVE
        if is_far_ours and leads.max() > leads[-1] + _DECISIVE:
            unproved = fit.unproved if fit.unproved_axes else way
            return Crowd(move, replace(fit, pose=pose, twist=twist, unproved=unproved))
    return None


def _leads(surfaces: LocalMap, points: Array, pose: Array, other: Array) -> Array:
    """The sigmas by which `pose` leads the other, as the points vote from the farthest in."""
    points = points[np.argsort(-lengths(points))]
    gains = closeness(surfaces, points, pose) - closeness(surfaces, points, other)
    return np.cumsum(gains) / np.sqrt(np.cumsum(gains**2) + 1)
