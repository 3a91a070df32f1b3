"""Every setting, declared once. ROS parameters, YAML, options and the reference come from here."""

from .declaration import Setting, declared
from .tables import NodeSettings, OdometrySettings, RegistrationSettings, SolverSettings

__all__ = [
    "NodeSettings",
    "OdometrySettings",
    "RegistrationSettings",
    "Setting",
    "SolverSettings",
    "declared",
]
