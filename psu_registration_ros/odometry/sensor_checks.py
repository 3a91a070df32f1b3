"""What two scans from different places show about the sensor that took them.

A fault of the sensor bends each scan about its own origin, so it cancels between neighbouring
scans and shows between ones that are some way apart.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp
from ..registration.association import Association, closeness
from ..registration.local_map import MEAN, NORMAL, LocalMap
from ..registration.point_to_plane import Terms, noise_of
from ..registration.refinement import Stage, refine
from ..scans.sweep import Sweep

_POINTS = 3000
_WIDTHS = (0.4, 0.15, 0.0, 0.0)  # Cells by which the robust kernel is widened, step by step.
_ALIGN = (Stage(_POINTS, 8, 0.008),)


class BeamError(NamedTuple):
    degrees: float
    """How much further the beams should be raised."""
    sigma: float
    """Its standard deviation, going by the residuals alone."""


def _lift(points: Array) -> Array:
    """How each point moves as its beam rises, per radian."""
    x, y, z = points.T
    flat = np.sqrt(x * x + y * y) + 1e-9
    return np.column_stack([-z * x / flat, -z * y / flat, flat])


def beam_error(earlier: Array, later: Array, T_earlier_later: Array, cell_size: float) -> BeamError:
    """Fit the pose between two deskewed scans together with an error in all beams' elevation."""
    points, T, radians = Sweep(later, None).at_most(_POINTS).points, T_earlier_later, 0.0
    association = Association.of(LocalMap.of(earlier, cell_size), len(points))
    terms, lift = Terms(len(points)), _lift(points)
    for width in _WIDTHS:
        association.update(points, T)
        planes, their_lift = association.planes.copy(), _lift(association.planes[:, MEAN])
        planes[:, MEAN] += radians * their_lift
        noise = noise_of(planes, cell_size)
        terms.linearise(points + radians * lift, planes, T, noise, width * cell_size)
        slope = np.einsum("in,ni->n", terms.normals, lift)
        slope -= np.einsum("ni,ni->n", planes[:, NORMAL], their_lift)
        H, gradient = terms.with_parameter(slope)
        covariance = np.linalg.inv(H + (1e-9 * np.trace(H) + 1e-9) * np.eye(7))
        step = -covariance @ gradient
        T, radians = T @ exp(step[:6]), radians + step[6]
    return BeamError(math.degrees(radians), math.degrees(math.sqrt(covariance[6, 6])))


def sharpness(earlier: Array, later: Array, T_earlier_later: Array, cell_size: float) -> Array:
    """From 0 to 1 for some points of `later`: how tightly each lies on `earlier`, once aligned."""
    surfaces, part = LocalMap.of(earlier, cell_size), Sweep(later, None).at_most(_POINTS)
    T = refine(surfaces, part, T_earlier_later, T_earlier_later, plan=_ALIGN).pose
    return closeness(surfaces, part.points, T)
