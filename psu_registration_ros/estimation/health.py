"""Testing wheels and IMU against the scans, and what to tell the user of those that fail."""

import math

import numpy as np

from ..geometry import Array, log
from .prediction import ACCEL, GYRO, WHEELS, Forecast, Readings
from .series import OTHER_CLOCK
from .state import TIME_OFFSET, State
from .updates import GATE, Innovation, ScanPose, of_scan

_MOVE, _TURN, _ON_GROUND = slice(0, 3), slice(3, 6), slice(0, 2)
# What the tests allow beyond the models: metres, radians, and a share of the wheels' distance.
# With these, 3 of KITTI 00's 1900 scans fail.
_MOVE_SLACK, _TURN_SLACK, _WHEEL_SLACK = 0.04, math.radians(0.15), 0.05
# The wheels' innovations are also summed, fading by this factor a scan, so that slow slip shows.
_FADE, _SUMMED_GATE = 0.8, 7.0
# A test that is passed adds 1 to a sensor's record, and one whose record is negative is left out.
# So a skid before a tunnel does not rule the wheels out for all of it.
_WORST_RECORD, _FIRST_RECORD, _BEST_RECORD, _FAILURE = -5, 4, 20, 2
_LAGGING = 0.25  # Seconds between a scan and a sensor's newest reading.
_NOTABLE_TURN, _NOTABLE_OFFSET = 2.5, 0.03  # Degrees and seconds that a correction is named from.


class Health:
    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self.faults = dict.fromkeys(readings, "")
        """Why each sensor was left out of the last update."""
        self.notes = dict.fromkeys(readings, "")
        self._records = dict.fromkeys(readings, _FIRST_RECORD)
        self._received = dict.fromkeys(readings, 0)
        self._slip: Array = np.zeros(2)

    @property
    def trusted(self) -> Readings:
        """The sensors to predict by. The accelerometer shares the gyro's mount and clock."""
        records = self._records | {ACCEL: min(self._records[ACCEL], self._records[GYRO])}
        return {
            name: each
            for name, each in self._readings.items()
            if each.received and records[name] >= 0
        }

    @property
    def imu_is_hopeless(self) -> bool:
        return _WORST_RECORD in (self._records[GYRO], self._records[ACCEL])

    def forgive_imu(self) -> None:
        for name in (GYRO, ACCEL):
            self.faults[name], self._records[name] = "", _FIRST_RECORD

    def test_imu(self, forecast: Forecast, scan: ScanPose) -> set[str]:
        """Returns the parts of it to leave out."""
        innovation = of_scan(forecast.state, scan)
        for name, rows, slack, what, with_it in (
            (GYRO, _TURN, _TURN_SLACK, "its rotation is not the LiDAR's", {GYRO, ACCEL}),
            (ACCEL, _MOVE, _MOVE_SLACK, "its accelerometer disagrees with the LiDAR", {ACCEL}),
        ):
            if name in forecast.sensors:
                fails = math.hypot(*innovation.whitened(forecast.state, rows, slack)) > GATE
                telling = scan.unproved[rows, rows].trace() < 0.5
                self._record(name, fails * f"{what}; check its mount, unit and clock", telling)
            if self.faults[name]:
                return with_it
        return set()

    def test_wheels(self, state: State, step: Innovation, driven: Array, scan: ScanPose) -> bool:
        """Whether to use their step, which `state` has just had from the scan."""
        metres = math.hypot(*driven[:3, 3]) * state.wheel_scale
        miss, fault = step.whitened(state, _ON_GROUND, _WHEEL_SLACK * metres), ""
        self._slip = _FADE * self._slip + miss
        if math.hypot(*miss) > GATE or math.hypot(*self._slip) > _SUMMED_GATE:
            self._slip /= max(math.hypot(*self._slip) / _SUMMED_GATE, 1)
            fault = (
                f"they slip or are in another frame: they gave {metres:.2f} m, to a place"
                f" {math.hypot(*step.residual[:2]):.2f} m from the LiDAR's"
            )
        self._record(WHEELS, fault, telling=metres > 0 and not scan.unproved.any())
        return not self.faults[WHEELS]

    def _record(self, name: str, fault: str, telling: bool) -> None:
        """A test is `telling` if a faulty sensor could have failed it."""
        record = self._records[name] + (-_FAILURE if fault else int(telling))
        self._records[name] = min(max(record, _WORST_RECORD), _BEST_RECORD)
        if fault or record >= 0:
            self.faults[name] = fault

    def take_notes(self, state: State, used: frozenset[str], wheels_jumped: bool = False) -> None:
        for name, readings in self._readings.items():
            behind = state.extrinsics.stamp + state.time_offset * (name != WHEELS) - readings.newest
            note, lately = self.faults[name], readings.received - self._received[name]
            if readings.is_ahead or (name not in used and lately and abs(behind) > OTHER_CLOCK):
                note = f"the stamps are {-behind:+.1f} s off the LiDAR's, so on another clock"
            elif name not in used and readings.received and behind > _LAGGING:
                note = f"the readings stopped or lag: the newest is {behind:.1f} s old"
            self.notes[name], self._received[name] = note, readings.received
        if wheels_jumped:
            self.notes[WHEELS] = "their pose jumped or restarted"


def corrections(state: State, has_turned: bool) -> str:
    """What is wrong with the IMU as it was set up, and is being allowed for.

    Until the robot `has_turned`, the mount's estimate soaks up other errors. Users would copy it.
    """
    degrees, offset = math.degrees(math.hypot(*log(state.mount)[3:])), state.time_offset
    # At a standstill nothing shows the offset, and its estimate wanders within its sigma.
    notable = max(_NOTABLE_OFFSET, 2 * math.sqrt(state.covariance[TIME_OFFSET, TIME_OFFSET]))
    found = {
        "its rates are in degrees a second, not radians": state.gyro_unit != 1,
        "its accelerometer has the opposite sign": state.accel_unit < 0,
        f"its mount is wrong by {degrees:.0f} degrees": has_turned and degrees > _NOTABLE_TURN,
        f"its stamps are {offset:+.2f} s off the LiDAR's clock": abs(offset) > notable,
    }
    words = " and ".join(cause for cause, holds in found.items() if holds)
    return words and f"{words}; that is corrected for"
