"""Where one run of the odometry ends and the next begins.

Nothing vouches for that step, but a restart seldom takes the robot far. So the new run's first
scans are registered to the old one's last, with no guess, and the map goes on without a loop.
"""

import dataclasses

from ...geometry import Array
from ...registration.pair import register
from ...settings import SolverSettings

_TRIES = 5  # A run's first scans are not deskewed yet, as their velocity is unknown.


class Seam:
    def __init__(
        self, node: int, T_node_sensor: Array, points: Array, settings: SolverSettings
    ) -> None:
        """The old run's last scan, and where it was taken from that run's last keyframe."""
        self.node, self._T_node_sensor, self._points = node, T_node_sensor, points
        self._settings, self._tries = dataclasses.asdict(settings), _TRIES

    def find(self, points: Array) -> Array | None:
        """T_node_sensor for a scan of the new run, if it fits there and nowhere else. Only once."""
        if not self._tries:
            return None
        found = register(points, self._points, **self._settings)
        self._tries = 0 if found.valid else self._tries - 1
        return self._T_node_sensor @ found.T_target_source if found.valid else None
