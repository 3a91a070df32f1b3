"""The IMU's readings over an interval: resampled, integrated, and with their noise."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, log, rigid
from ..kernels.jit import kernel
from ..scans.deskew import Spin
from .series import Series
from .state import State

G = 9.80665
LONGEST_GAP = 0.25  # Seconds without a reading that are bridged, with the noise that this adds.
_EDGE = np.linspace(-0.03, 0.03, 7)  # Seconds about an instant, over which vibration averages out.
_KNOTS = 200  # Steps that a sweep's rotation is given in.


class Samples(NamedTuple):
    """Of the gyro or the accelerometer, in SI units and without the bias."""

    values: Array
    """At the middles of equal steps."""
    last: Array
    slope: Array
    """The mean change a second, by which an error in the clock becomes one in the values."""
    density: float
    """The variance that noise and vibration add to the values' integral each second."""
    gap: float
    """The longest time for which readings are missing, in seconds."""


def sampled(
    readings: Series, start: float, seconds: float, steps: int, unit: float, bias: Array
) -> Samples | None:
    """None if the readings leave too long a gap in the interval."""
    stop = start + seconds
    window = readings.around(start + _EDGE[0], stop + _EDGE[-1])
    if len(window.stamps) < 2 or (gap := window.longest_gap(start, stop)) > LONGEST_GAP:
        return None
    middles = start + (np.arange(steps) + 0.5) * seconds / steps
    values = unit * window.at(np.concatenate([start + _EDGE, stop + _EDGE, middles])) - bias
    first, last = values[: 2 * len(_EDGE)].reshape(2, -1, 3).sum(axis=1) / len(_EDGE)
    periods = sorted((window.stamps[1:] - window.stamps[:-1]).tolist())
    period = periods[(len(periods) - 1) // 2]
    # Second differences drop the motion, and hold six times the variance of white noise.
    changes = window.values[1:] - window.values[:-1]
    roughness = unit * (changes[1:] - changes[:-1]).ravel()
    density = period * (roughness @ roughness) / (6 * max(len(roughness), 1))
    return Samples(values[-steps:], last, (last - first) / seconds, density, max(gap - period, 0))


def spin_of(gyro: Series, state: State, middle: float, seconds: float) -> Spin | None:
    """The LiDAR's rotation within a sweep."""
    start = middle + state.time_offset - seconds / 2
    rates = sampled(gyro, start, seconds, _KNOTS, state.gyro_unit, state.gyro_bias)
    if rates is None:
        return None
    none, R_sensor_imu = np.zeros((_KNOTS, 3)), state.T_sensor_body[:3, :3]
    turned = integrate(rates.values @ R_sensor_imu.T, none, seconds)[0]
    rate = log(rigid(turned[-1], 0))[3:] / seconds
    back = integrate(none - rate, none, seconds)[0]
    return Spin(rate, back @ (back[_KNOTS // 2].T @ turned[_KNOTS // 2].T) @ turned, seconds)


def unit_of(force: Array) -> float | None:
    """What makes m/s^2 of a typical reading, if that is about gravity in m/s^2 or in g."""
    size = math.hypot(*force)
    return next((unit for unit in (1.0, G) if 0.7 * G < unit * size < 1.4 * G), None)


@kernel
def integrate(rates: Array, forces: Array, seconds: float) -> tuple[Array, Array, Array]:
    """The rotation after each step, and the velocity and position that the forces add up to.

    All are in the axes at the start. This is the midpoint rule.
    """
    rotations, step = np.zeros((len(rates) + 1, 3, 3)), seconds / len(rates)
    velocity, position = np.zeros(3), np.zeros(3)
    rotations[0, 0, 0] = rotations[0, 1, 1] = rotations[0, 2, 2] = 1
    for n in range(len(rates)):
        x, y, z = rates[n, 0] * step, rates[n, 1] * step, rates[n, 2] * step
        angle = math.sqrt(x * x + y * y + z * z) + 1e-12
        first, second = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
        for i in range(3):  # Each row turns the other way, by Rodrigues' formula.
            u, v, w = rotations[n, i, 0], rotations[n, i, 1], rotations[n, i, 2]
            a, b, c = v * z - w * y, w * x - u * z, u * y - v * x
            rotations[n + 1, i, 0] = u + first * a + second * (b * z - c * y)
            rotations[n + 1, i, 1] = v + first * b + second * (c * x - a * z)
            rotations[n + 1, i, 2] = w + first * c + second * (a * y - b * x)
            force = 0.0
            for j in range(3):
                force += (rotations[n, i, j] + rotations[n + 1, i, j]) / 2 * forces[n, j]
            position[i] += (velocity[i] + force * step / 2) * step
            velocity[i] += force * step
    return rotations, velocity, position
