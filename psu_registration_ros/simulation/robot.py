"""A round robot with two driven wheels, which goes where it is told in the office."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, from_xyz_rpy, inverse, log, shift
from ..scans.scan import Scan
from ..settings.errors import InputError
from . import motion_sensors
from .drives import Drive, ray_caster
from .lidar import Lidar
from .office import Office

STEP = 0.01
"""Seconds between IMU readings."""
RADIUS = 0.22
T_BASE_LIDAR = shift([0.05, 0.0, 0.55])
"""The base is on the floor, between the wheels. The IMU is at the base."""
_LIDAR = Lidar(beams=16, columns=900, elevations=(-15.0, 15.0), max_range=40.0, noise=0.01)
_FASTEST, _ACCELERATION = np.array([1.0, 2.0]), np.array([1.5, 3.0])  # Forward, and turning.
_COMMAND_LIFE = 0.5  # Seconds without a command, after which it brakes.
_HELD = 2.0  # seconds
_WHEEL_SCALE = 1.02
_UP = np.array([0, 0, 9.81])  # What an accelerometer feels at rest, in m/s^2.
_SAME_BUMP = 0.5  # Seconds within which touching again is no new collision.


class Sensed(NamedTuple):
    """The IMU's values are those of one `STEP` before the stamp."""

    stamp: float
    angular_velocity: Array
    linear_acceleration: Array
    T_wheels_base: Array
    wheel_twist: Array
    scan: Scan | None
    """Once a sweep is complete."""


class Robot:
    """A place is x, y and yaw in the office. Time starts at 0, and passes only in `step`."""

    def __init__(self, place: tuple[float, ...], seed: int = 0) -> None:
        self._office = Office.furnished(np.random.default_rng(seed))
        self._rng = np.random.default_rng([seed, 1])
        self._imu_bias = motion_sensors.imu_bias(self._rng)
        self._speeds: Array = np.zeros(2)
        self._wanted: Array = np.zeros(2)
        self._commanded = self._touched = self._set_down = -math.inf
        self._steps, self._T_wheels_base = 0, np.eye(4)
        self.collisions = 0
        self._put_at(place)
        self._steps_a_sweep = round(_LIDAR.period / STEP)
        self._sweep: deque[Array] = deque([self._lidar_row()], self._steps_a_sweep + 1)
        world = ray_caster(self._office.triangles())
        self._drive = Drive(_LIDAR, self._lidar_route, 0, seed, True, world, [])

    @property
    def stamp(self) -> float:
        return self._steps * STEP

    @property
    def pose(self) -> Array:
        """The base's true one, in the office."""
        return from_xyz_rpy(self._on_the_floor(self._place))

    def command(self, forward: float, turn: float) -> None:
        """In m/s and rad/s."""
        if not math.isfinite(forward + turn):
            raise InputError("a speed must be a finite number")
        self._wanted, self._commanded = np.clip([forward, turn], -_FASTEST, _FASTEST), self.stamp

    def carry_to(self, place: tuple[float, ...]) -> None:
        """At once, unfelt by the IMU. It is then held up for a while, with its wheels spinning."""
        self._put_at(place)
        self._set_down = self.stamp + _HELD

    def _put_at(self, place: tuple[float, ...]) -> None:
        position = np.array(place[:2], float)
        if not (math.isfinite(sum(place)) and self._office.contains(position)):
            raise InputError(f"x = {place[0]:g} m, y = {place[1]:g} m is outside the office")
        if self._office.clearance(position) < RADIUS:
            raise InputError(f"the robot does not fit at x = {place[0]:g} m, y = {place[1]:g} m")
        self._place = np.array(place, float)

    def step(self) -> Sensed:
        grip = float(self.stamp >= self._set_down)
        before = _advanced(self._place, -grip * self._speeds)
        self._accelerate()
        places = before, self._place, _advanced(self._place, grip * self._speeds)
        last, now, coming = (from_xyz_rpy(self._on_the_floor(place)) for place in places)
        rates = log(inverse(last) @ coming)[3:] / (2 * STEP)
        force = ((last - 2 * now + coming)[:3, 3] / STEP**2 + _UP) @ now[:3, :3]
        felt = np.concatenate([rates, force]) + self._imu_bias
        felt += motion_sensors.IMU_NOISE * self._rng.normal(size=6)

        move = np.array([self._speeds[0], 0, 0, 0, 0, self._speeds[1]]) * STEP
        move = motion_sensors.as_wheels_read(move, _WHEEL_SCALE, 1.0, self._rng)
        self._T_wheels_base = self._T_wheels_base @ exp(move)

        self._place, self._steps = places[2], self._steps + 1
        self._sweep.append(self._lidar_row())
        sweeps, rest = divmod(self._steps, self._steps_a_sweep)
        scan = None if rest else self._drive.scan(sweeps - 1)
        return Sensed(self.stamp, felt[:3], felt[3:], self._T_wheels_base, move / STEP, scan)

    def _accelerate(self) -> None:
        wanted = self._wanted * (self.stamp - self._commanded < _COMMAND_LIFE)
        self._speeds += np.clip(wanted - self._speeds, -_ACCELERATION * STEP, _ACCELERATION * STEP)
        if self._office.clearance(_advanced(self._place, self._speeds)[:2]) < RADIUS:
            self.collisions += self.stamp - self._touched > _SAME_BUMP
            self._speeds[0], self._touched = 0.0, self.stamp

    def _on_the_floor(self, place: Array) -> Array:
        """x, y, z, roll, pitch and yaw. The floor slopes along x only."""
        x, y, yaw = place
        west, east = self._office.floor_height([x - RADIUS, x + RADIUS])
        slope = (east - west) / (2 * RADIUS)
        roll, pitch = -math.atan(slope * math.sin(yaw)), -math.atan(slope * math.cos(yaw))
        return np.array([x, y, (west + east) / 2, roll, pitch, yaw])

    def _lidar_row(self) -> Array:
        row = self._on_the_floor(self._place)
        row[:3] = (from_xyz_rpy(row) @ T_BASE_LIDAR)[:3, 3]
        return row

    def _lidar_route(self, times: Array) -> Array:
        stamps = self.stamp - STEP * np.arange(len(self._sweep))[::-1]
        return np.column_stack([np.interp(times, stamps, axis) for axis in np.array(self._sweep).T])


def _advanced(place: Array, speeds: Array) -> Array:
    metres, radians = speeds * STEP
    heading = place[2] + radians / 2
    return place + np.array([metres * math.cos(heading), metres * math.sin(heading), radians])
