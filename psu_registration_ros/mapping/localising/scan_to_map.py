"""`psu register` where one cloud is a large map, and the other a scan from somewhere in it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...geometry import Array, transform
from ...registration.pair import Registration, register
from ...settings import SolverSettings, declared
from ...settings.errors import InputError
from ..maps.saved_map import Map
from ..places.query import UP, UnusableScanError

_LARGER = 2.5  # A map's width over a scan's, from which a search of all of it rarely succeeds.


def register_any_size(source: Array, target: Array, settings: dict[str, Any]) -> Registration:
    """Like `register`, which is also asked where no place in the map fits."""
    solver = SolverSettings(**{k: v for k, v in settings.items() if k in declared(SolverSettings)})
    found, no_map = None, ""
    try:
        if _is_map_for(target, source):
            found = _register_in_map(source, target, solver)
        elif _is_map_for(source, target):
            found = _register_in_map(target, source, solver).reversed()
    except InputError as error:
        no_map = str(error)
    if found and (found.valid or "ambiguous" in found.reason):
        return found
    result = register(source, target, **settings)
    if no_map and not result.valid:
        return replace(result, reason=f"{result.reason}; {no_map}")
    return result


def _is_map_for(cloud: Array, scan: Array) -> bool:
    """Whether `scan` lies around its own origin, and `cloud` is much wider."""
    (_, width), (middle, scan_width) = _spread(cloud), _spread(scan)
    return bool(width > _LARGER * scan_width > 0 and np.linalg.norm(middle) < scan_width)


def _spread(points: Array) -> tuple[Array, float]:
    """The middle, and the distance from it within which most of the points lie."""
    sample = points[:: 1 + len(points) // 5000].astype(float)
    sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
    if len(sample) == 0:
        return np.zeros(3), 0.0
    middle = np.median(sample, axis=0)
    return middle, float(np.quantile(np.linalg.norm(sample - middle, axis=1), 0.98))


def _register_in_map(scan: Array, cloud: Array, settings: SolverSettings) -> Registration:
    """T_target_source is T_map_sensor."""
    index = Map.from_cloud(cloud).place_index
    index.settings = settings
    try:
        query = index.query(scan, UP)
    except UnusableScanError as error:
        return Registration(reason=str(error))
    reason, best, _, answer = index.find(query)[:4]
    if best is None or answer is None:
        return Registration(reason=reason)
    T, (source, target) = index.T_map_points @ best.fit.pose, answer.matches.transpose(1, 0, 2)
    target = transform(index.T_map_points, target)
    inliers = np.flatnonzero(
        np.linalg.norm(transform(T, source) - target, axis=1) < answer.solution.T_r
    )
    solution = replace(
        answer.solution, T_target_source=T, valid=not reason, reason=reason, inliers=inliers
    )
    return Registration(
        **vars(solution),
        matches=np.stack([source, target], axis=1),
        agreement=best.evidence.all_axes.overlap,
        voxel_size=query.voxel_size,
    )
