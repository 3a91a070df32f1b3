"""What became of the wheels and the IMU in an offline run."""

import re
from collections import Counter

from ..io.readings import Sources
from ..odometry.estimate import Estimate


class AidTally:
    def __init__(self, sources: Sources) -> None:
        wanted = {"wheels": sources.wheel_topic or sources.wheel_frame, "imu": sources.imu_topic}
        self._used = {name: 0 for name, source in wanted.items() if source}
        self._scans, self._scale = 0, 1.0
        self._kinds: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def warn(self, message: str) -> None:
        kind = re.sub(r"[-+\d.]+", "", message)
        self._kinds[kind] += 1
        self._examples[kind] = message

    def add(self, estimate: Estimate, unlinked: dict[str, str]) -> None:
        self._scans, self._scale = self._scans + 1, estimate.wheel_scale
        notes = {"wheels": estimate.wheel_note, "imu": estimate.imu_note}
        for name in self._used:
            self._used[name] += name in estimate.guided_by
            if fault := unlinked[name] or notes[name]:
                self.warn(f"not relying on the {name}: {fault}")

    def notes(self) -> list[str]:
        lines = [
            f"the {name} guided {count} of {self._scans} scans"
            + (f", at a scale of {self._scale:.3f}" if name == "wheels" and count else "")
            for name, count in self._used.items()
        ]
        return lines + [f"{self._examples[k]} ({n} times)" for k, n in self._kinds.most_common(5)]
