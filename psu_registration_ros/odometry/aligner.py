"""Refining poses of one sweep, with the prediction filling in what its points leave open."""

from dataclasses import replace

import numpy as np

from ..estimation.prediction import PLAUSIBLE, WHEELS, Prediction
from ..geometry import Array, exp, inverse, log
from ..registration.association import closeness
from ..registration.refinement import ROUGH, TIGHT, Fit, Plan, TwistPrior, refine
from ..scans.sweep import Sweep
from .tracking_map import TrackingMap

# The prior on the twist within a sweep is loose enough for a handheld sensor, so the points decide
# wherever they fix it.
_SWEEP_SIGMA = 30.0
_SHARP = 0.2  # Cells. A prediction with a smaller sigma is sharp.
_DECISIVE = 3.5  # Standard deviations by which one pose must lead another in the points' vote.
# The proof that an axis needs before a fit may correct an IMU that is sharp on it. Under this, the
# beams' own planes hold each step back by a little, which costs a tenth of the height on stairs.
_OUTWEIGHS = 8.0
_AMPLE = 0.05  # With this support on every axis, a tight fit at the IMU's pose only adds drift.


class Aligner:
    def __init__(self, map_: TrackingMap, prediction: Prediction, sweep: Sweep) -> None:
        self.surfaces, self.prediction, self.sweep = map_.surfaces, prediction, sweep
        self._effort, self._expected = map_.effort, prediction.best.state.sensor_pose
        self._map = map_
        self.confirmed = False
        """Whether the points that stand still bear out a sharp prediction."""
        self._predicted: dict[Plan, Fit] = {}

    def fit_prediction(self, plan: Plan) -> Fit:
        """It is kept, so it can be asked for ahead of time."""
        if plan not in self._predicted:
            self._predicted[plan] = self.tightened(self.fit_from(self._expected, plan))
        return self._predicted[plan]

    def tightened(self, fit: Fit) -> Fit:
        """A sharp prediction tells what stands still from what moves, or travels with the beams."""
        aided = self.prediction.aided
        if aided is None or aided.sigmas[:3].max() > _SHARP * self.surfaces.cell_size:
            return fit
        if WHEELS not in aided.sensors and fit.support >= _AMPLE:
            return fit
        tight = self.fit_from(self._expected, TIGHT)
        if aided.surprise(fit.pose) < PLAUSIBLE:
            self.confirmed = not tight.doubtful_axes
            return tight
        # Either the prediction is wrong, or much of the view moves. What moves tugs at the tight
        # fit too, so its direction is left to the prediction.
        way = np.r_[log(inverse(self._expected) @ fit.pose)[:3], 0, 0, 0]
        along_way = np.outer(way, way) / (way @ way + 1e-12)
        pose = tight.pose @ exp(along_way @ log(inverse(tight.pose) @ self._expected))
        twist = tight.twist + along_way @ (self.prediction.expected_twist - tight.twist)
        doubtful = tight.doubtful if tight.doubtful_axes else along_way
        held = replace(tight, pose=pose, twist=twist, doubtful=doubtful)
        self.confirmed = aided.surprise(pose) < PLAUSIBLE and self._suits_world(held, way)
        return held if self.confirmed else fit

    def _suits_world(self, fit: Fit, way: Array) -> bool:
        """Whether the fit beats itself moved by `way`, by the points that stand still.

        What moves hides the world, so points vote from the farthest in, until one pose leads.
        """
        points = self.sweep.deskewed(fit.twist)
        points = points[np.argsort(-np.linalg.norm(points, axis=1))]
        ours, theirs = (
            closeness(self.surfaces, points, T) for T in (fit.pose, fit.pose @ exp(way))
        )
        leads = np.cumsum(ours - theirs) / np.sqrt(np.cumsum((ours - theirs) ** 2) + 1)
        return bool(leads[np.argmax(np.abs(leads) > _DECISIVE)] > _DECISIVE)

    def fit_from(self, start: Array, plan: Plan) -> Fit:
        prediction, prior, fallback = self.prediction, None, start
        witnesses, is_tight = None, plan is TIGHT
        if self.sweep.times is not None:
            seconds = prediction.seconds_to(start)
            sigma = np.full(6, _SWEEP_SIGMA * seconds)
            slope = np.repeat([1.0, prediction.spin is None], 3) / seconds
            prior = TwistPrior(lambda pose: prediction.twist_to(pose, seconds), slope, sigma)
        if plan is not ROUGH:
            fallback = (prediction.aided or prediction.coasting_to(start)).state.sensor_pose
            plan = (*plan[:-1], plan[-1]._replace(points=round(self._effort * plan[-1].points)))
            witnesses = self._map.witnesses(start)
            if is_tight and WHEELS not in prediction.best.sensors:
                witnesses = witnesses._replace(needed=_OUTWEIGHS)
        return refine(
            self.surfaces, self.sweep, start, fallback, prior=prior, plan=plan, witnesses=witnesses
        )
