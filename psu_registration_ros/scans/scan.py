"""One sweep of a LiDAR, as every source hands it on."""

from typing import NamedTuple

from ..geometry import Array


class Scan(NamedTuple):
    """The arguments of `LidarOdometry.process`, in order."""

    points: Array
    """(N, 3), metres, in the sensor's frame. Missing returns may still be among them."""
    stamp: float
    """Seconds."""
    times: Array | None = None
    """(N,), as the driver sent them: in any unit, from any origin."""
