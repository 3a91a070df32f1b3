"""The simulated sensor."""

from dataclasses import dataclass

import numpy as np

from ..geometry import Array


@dataclass(frozen=True)
class Lidar:
    beams: int = 64
    columns: int = 1024
    elevations: tuple[float, float] = (-24.0, 4.0)
    """Degrees, of the lowest and the highest beam."""
    max_range: float = 100.0
    noise: float = 0.02
    """Standard deviation of a range, in metres."""
    period: float = 0.1
    """Seconds a sweep."""

    @classmethod
    def sixteen_beam(cls) -> "Lidar":
        return cls(beams=16, columns=1800, elevations=(-15.0, 15.0))

    @classmethod
    def wide(cls) -> "Lidar":
        """For rooms, where floor and ceiling have to be in view."""
        return cls(beams=32, columns=1024, elevations=(-40.0, 40.0), max_range=40.0, noise=0.01)

    def column_times(self) -> Array:
        return np.arange(self.columns) * self.period / self.columns

    def directions(self, phase: float) -> Array:
        """Unit rays, (columns, beams, 3), clockwise from behind and `phase` columns further on."""
        azimuth = np.pi - 2 * np.pi * (np.arange(self.columns)[:, None] + phase) / self.columns
        elevation = np.radians(np.linspace(*self.elevations, self.beams))
        flat = np.cos(elevation)
        up = np.broadcast_to(np.sin(elevation), (self.columns, self.beams))
        return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), up], axis=-1)
