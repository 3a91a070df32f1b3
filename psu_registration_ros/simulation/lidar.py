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
    rosette: float = 0.0
    """Degrees across a forward cone that is scanned in petals that never repeat. 0 spins."""
    elevation_error: float = 0.0
    """Degrees by which the beams point higher than the sensor reports."""

    @classmethod
    def sixteen_beam(cls) -> "Lidar":
        return cls(beams=16, columns=1800, elevations=(-15.0, 15.0))

    @classmethod
    def wide(cls) -> "Lidar":
        """For rooms, where floor and ceiling have to be in view."""
        return cls(beams=32, columns=1024, elevations=(-40.0, 40.0), max_range=40.0, noise=0.01)

    @classmethod
    def narrow(cls) -> "Lidar":
        """A solid-state sensor that looks forward, with six beams in a row."""
        return cls(beams=6, columns=4000, elevations=(-1.0, 1.0), rosette=70.0)

    def column_times(self) -> Array:
        return np.arange(self.columns) * self.period / self.columns

    def directions(self, phase: float, raised: float = 0.0) -> Array:
        """Unit rays, (columns, beams, 3), `raised` by so many degrees.

        A spinning sensor goes clockwise from behind. `phase`, from 0 to 1, shifts the pattern.
        """
        columns = np.arange(self.columns)[:, None]
        azimuth = np.pi - 2 * np.pi * (columns + phase) / self.columns
        elevation = np.radians(np.linspace(*self.elevations, self.beams) + raised)
        if self.rosette:  # Two prisms that turn against each other, at unrelated rates.
            turns = 2j * np.pi * (columns / self.columns + 100 * phase)
            petals = np.radians(self.rosette) / 4 * (np.exp(12.17 * turns) + np.exp(-7.77 * turns))
            azimuth, elevation = petals.real, elevation + petals.imag
        flat = np.cos(elevation)
        up = np.broadcast_to(np.sin(elevation), (self.columns, self.beams))
        return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), up], axis=-1)
