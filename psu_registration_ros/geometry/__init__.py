"""Rigid motion, and the arrays that everything else is made of."""

from ..kernels.jit import Array
from .checks import as_points, as_transform, is_rotation
from .motion import (
    adjoint,
    bracket,
    cross_matrix,
    exp,
    flattened,
    from_quaternion,
    from_xyz_rpy,
    inverse,
    lengths,
    log,
    orthonormalised,
    quaternion,
    rigid,
    roll_pitch_yaw,
    rotate,
    separation,
    shift,
    transform,
)
from .quantiles import quantile

__all__ = [
    "Array",
    "adjoint",
    "as_points",
    "as_transform",
    "bracket",
    "cross_matrix",
    "exp",
    "flattened",
    "from_quaternion",
    "from_xyz_rpy",
    "inverse",
    "is_rotation",
    "lengths",
    "log",
    "orthonormalised",
    "quantile",
    "quaternion",
    "rigid",
    "roll_pitch_yaw",
    "rotate",
    "separation",
    "shift",
    "transform",
]
