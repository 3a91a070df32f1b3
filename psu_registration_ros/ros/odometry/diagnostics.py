"""What the node has been doing, as a diagnostic status."""

import math
import time
from collections import Counter, deque
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ...io.rig import SensorState, rotation_arguments
from ...odometry.estimate import Estimate, Status

_NO_READINGS = "no readings"
_WINDOW = 3.0  # Seconds that rates and latencies are taken over.
_FIRST_SCANS = 3  # No warning for these: readings may not have begun yet.
_UNMEASURED = (), (math.nan,), (math.nan,)  # With no scan in the window, 0 ms would be untrue.
_LEVELS = {
    Status.DEGENERATE: DiagnosticStatus.WARN,
    Status.RESTARTED: DiagnosticStatus.WARN,
    Status.LOST: DiagnosticStatus.ERROR,
    Status.UNUSABLE: DiagnosticStatus.ERROR,
}


class Stoppage(NamedTuple):
    """Why no poses come."""

    state: str
    message: str


class Diagnostics:
    """The subscription and the worker report here, each to members of its own."""

    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=1000)
        self._answers: deque[tuple[float, float, float]] = deque(maxlen=1000)
        self._counts = Counter(dict.fromkeys(Status, 0))
        self._received = self._refused = self._dropped_before = self._doubted_stamps = 0
        self._latest: Estimate | None = None
        self._refusal = ""
        self._sensors: dict[str, SensorState] = {}
        self._aid_fault = -math.inf, ""  # Slip may be over before the next status is due.
        self._unanswered_since = math.inf

    @property
    def unanswered_for(self) -> float:
        """Seconds since the first cloud that came after the last pose or refusal."""
        return time.monotonic() - self._unanswered_since

    def arrived(self, when: float) -> None:
        self._unanswered_since = min(self._unanswered_since, when)
        self._received += 1
        self._arrivals.append(when)

    def refused(self, reason: str) -> None:
        self._refused += 1
        self._refusal, self._unanswered_since = reason, math.inf

    def answered(self, estimate: Estimate, arrived: float, sensors: list[SensorState]) -> None:
        self._counts[estimate.status] += 1
        self._doubted_stamps += bool(estimate.stamp_note)
        if estimate.status is not Status.DROPPED:
            now = time.monotonic()
            self._answers.append((now, now - arrived, estimate.seconds["total"]))
            self._latest, self._refusal, self._unanswered_since = estimate, "", math.inf
            self._sensors = {each.name: each for each in sensors}
            troubled = [each for each in sensors if each.note or not each.used]
            faults = [f"{each.name}: {each.note or _NO_READINGS}" for each in troubled]
            if faults and self._counts.total() > _FIRST_SCANS:
                self._aid_fault = now, "; ".join(faults)

    def status(
        self, name: str, stoppage: Stoppage | None, warning: str, dropped: int, failed: int
    ) -> Any:
        """The `warning` is added to whatever else there is to say. The counts are the worker's."""
        latest, since = self._latest, time.monotonic() - _WINDOW
        state, level, message = "waiting", DiagnosticStatus.WARN, "no scan yet"
        if latest:
            state, level = str(latest.status), _LEVELS.get(latest.status, DiagnosticStatus.OK)
            message = latest.reason or state
        if stoppage or self._refusal:
            state, message = stoppage or ("refusing", self._refusal)
            level = DiagnosticStatus.ERROR
        elif dropped > self._dropped_before and level == DiagnosticStatus.OK:
            level, message = DiagnosticStatus.WARN, "scans come faster than they are served"
        elif self._aid_fault[0] > since and level == DiagnosticStatus.OK:
            level, message = DiagnosticStatus.WARN, self._aid_fault[1]
        if warning:
            level, message = max(level, DiagnosticStatus.WARN), f"{message}; {warning}"
        self._dropped_before = dropped

        answers = [answer for answer in self._answers.copy() if answer[0] > since]
        _, latencies, processing = zip(*answers, strict=True) if answers else _UNMEASURED
        solution = latest.solution if latest else None
        T_base_imu = latest.T_base_imu if latest else None
        values = {
            "state": state,
            "input_rate_hz": _rate([when for when in self._arrivals if when > since]),
            "output_rate_hz": _rate([answer[0] for answer in answers]),
            "latency_ms": 1e3 * sum(latencies) / len(latencies),
            "max_latency_ms": 1e3 * max(latencies),
            "processing_ms": 1e3 * sum(processing) / len(processing),
            "received": self._received,
            "published": self._counts.total() - self._counts[Status.DROPPED],
            "dropped_queue": dropped,
            "dropped_late": self._counts[Status.DROPPED],
            "doubted_stamps": self._doubted_stamps,
            "bad_messages": self._refused,
            "worker_errors": failed,
            "lost_scans": self._counts[Status.LOST] + self._counts[Status.UNUSABLE],
            "recoveries": self._counts[Status.RECOVERED],
            "restarts": self._counts[Status.RESTARTED],
            "inliers": len(solution.inliers) if solution else 0,
            "psu_rounds": solution.rounds if solution else 0,
            "T_r": solution.T_r if solution else 0.0,
            "agreement": latest.agreement if latest else 0.0,
            "weak_axes": latest.weak_axes if latest else 0,
            "voxel_size": latest.voxel_size if latest else 0.0,
            "elevation_correction": latest.elevation_correction if latest else 0.0,
            "wheels": _use_of(self._sensors.get("wheels")),
            "wheel_scale": latest.wheel_scale if latest else 1.0,
            "imu": _use_of(self._sensors.get("imu")),
            "imu_time_offset": latest.imu_time_offset if latest else 0.0,
            "imu_rotation": "" if T_base_imu is None else rotation_arguments(T_base_imu),
        }
        pairs = [
            KeyValue(key=k, value=f"{v:.4g}" if isinstance(v, float) else str(v))
            for k, v in values.items()
        ]
        return DiagnosticStatus(
            level=level, name=name, message=message, hardware_id="lidar", values=pairs
        )


def _use_of(sensor: SensorState | None) -> str:
    if sensor is None:
        return "off"
    return "used" if sensor.used else sensor.note or _NO_READINGS


def _rate(instants: list[float]) -> float:
    return (len(instants) - 1) / max(instants[-1] - instants[0], 1e-9) if len(instants) > 1 else 0.0
