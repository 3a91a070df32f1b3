"""How the prediction enters registration: as the odds of a pose, and where points leave it open."""

import numpy as np

from ..estimation.prediction import Forecast, Prediction
from ..geometry import Array, exp, inverse, log
from ..registration.posterior import ANYWHERE
from ..registration.refinement import ROUGH, Fit, Plan, TwistPrior, refine
from ..scans.sweep import Sweep
from .tracking_map import TrackingMap

# The prior on the twist within a sweep is loose enough for a handheld sensor, so the points decide
# wherever they fix it.
_SWEEP_SIGMA = 30.0
_EXPECTED = 50.0  # The odds of a pose right where it is predicted to well within a voxel.
_FAULTY = 0.1  # The chance that the wheels or the IMU mislead.


def prior_of(prediction: Prediction, voxel_size: float, lost: int, fit: Fit) -> float:
    """No pose is ruled out: the sensor may have been carried off. `lost` scans say that it was."""

    def density(forecast: Forecast, pose: Array) -> float:
        move, turn = 1 + (forecast.surprises(pose) / 2) ** 2
        student = 1 / (move**2 * turn)  # A turn can be far more sudden.
        return float(_EXPECTED * student / (1 + forecast.sigmas[:3].max() / voxel_size))

    expected = density(prediction.coasting_to(fit.pose), fit.pose)
    if aided := prediction.aided:  # Along an unproved axis the filter will keep to these.
        kept = fit.pose @ exp(fit.unproved @ log(inverse(fit.pose) @ aided.state.sensor_pose))
        expected = density(aided, kept) + _FAULTY * expected
    return ANYWHERE + expected * (_FAULTY / lost if lost else 1)


def align(map_: TrackingMap, prediction: Prediction, sweep: Sweep, start: Array, plan: Plan) -> Fit:
    prior = None
    if sweep.times is not None:
        seconds = prediction.seconds_to(start)
        slope = np.repeat([1.0, prediction.spin is None], 3) / seconds
        prior = TwistPrior(
            lambda pose: prediction.twist_to(pose, seconds),
            slope,
            np.full(6, _SWEEP_SIGMA * seconds),
        )
    if plan is ROUGH:
        return refine(map_.surfaces, sweep, start, start, prior=prior, plan=plan)
    fallback = (prediction.aided or prediction.coasting_to(start)).state.sensor_pose
    plan = (*plan[:-1], plan[-1]._replace(points=round(map_.effort * plan[-1].points)))
    witnesses = map_.witnesses(start)
    return refine(
        map_.surfaces,
        sweep,
        start,
        fallback,
        prior=prior,
        plan=plan,
        witnesses=witnesses,
        needed=map_.proof_needed,
    )
