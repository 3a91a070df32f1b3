"""LiDAR odometry and point cloud registration with the PSU solver. Imports without ROS."""

import importlib
from typing import TYPE_CHECKING, Any

from .settings import OdometrySettings, RegistrationSettings, SolverSettings
from .settings.errors import InputError, PsuError, SettingError

if TYPE_CHECKING:
    from .io.public import read_points, read_scans, register
    from .mapping.building.mapper import Mapper
    from .mapping.maps.saved_map import Location, Map
    from .odometry.estimate import Estimate, Status
    from .odometry.fast_pose import FastPose
    from .odometry.pipeline import LidarOdometry
    from .psu.result import Solution, Termination
    from .psu.solver import solve
    from .registration.pair import Registration
    from .scans.scan import Scan

__version__ = "0.2.0"
__all__ = [
    "Estimate",
    "FastPose",
    "InputError",
    "LidarOdometry",
    "Location",
    "Map",
    "Mapper",
    "OdometrySettings",
    "PsuError",
    "Registration",
    "RegistrationSettings",
    "Scan",
    "SettingError",
    "Solution",
    "SolverSettings",
    "Status",
    "Termination",
    "read_points",
    "read_scans",
    "register",
    "solve",
]

# Loaded on first use: importing Numba takes a second, which `psu --help` should not pay.
_HOMES = {
    "Estimate": ".odometry.estimate",
    "Status": ".odometry.estimate",
    "FastPose": ".odometry.fast_pose",
    "LidarOdometry": ".odometry.pipeline",
    "Location": ".mapping.maps.saved_map",
    "Map": ".mapping.maps.saved_map",
    "Mapper": ".mapping.building.mapper",
    "Solution": ".psu.result",
    "Termination": ".psu.result",
    "solve": ".psu.solver",
    "Registration": ".registration.pair",
    "register": ".io.public",
    "read_points": ".io.public",
    "read_scans": ".io.public",
    "Scan": ".scans.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
