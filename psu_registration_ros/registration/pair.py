"""Registering two whole clouds with no initial guess."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..features.description import describe
from ..features.voxels import derive_voxel_size, voxel_means
from ..geometry import Array, as_points, inverse, shift, transform
from ..kernels.threads import both, thread_count
from ..psu.result import Solution
from ..scans.sweep import Sweep
from ..settings import RegistrationSettings
from ..surfaces.local_map import LocalMap
from ..surfaces.refinement import refine
from .agreement import agreement
from .free_space import Witness, contradiction
from .search import Answer, match_views, rival_answers

_FEWEST_VOXELS = 30
_VOXELS = 12_000
_KEYPOINTS, _MATCHES = 6000, 4000
# Each attempt's voxel size, as a multiple of the given one, and whether normals face the cloud's
# middle instead of its origin. The latter suits clouds that have been moved since they were taken.
_ATTEMPTS = ((1.0, False), (1.7, False), (3.0, False), (1.4, True))
# Agreement that ends the attempts, and the least that is valid without and with PSU's word.
_CONVINCING, _ALONE, _WITH_PSU = 0.3, 0.3, 0.22
_ENOUGH_VOXELS = 500
_CONTRADICTED = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class Registration(Solution):
    """A `Solution` whose `inliers` are rows of `matches`."""

    matches: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    """(N, 2, 3): each FPFH match's source point and target point."""
    agreement: float = 0.0
    """The share of one cloud's surfaces that lie on the other, in the worst direction."""
    voxel_size: float = 0.0


class _Cloud:
    """A thinned cloud, moved so that the place it was seen from is the origin."""

    def __init__(
        self, points: Array, voxel_size: float, feature_size: float, from_middle: bool, backend: str
    ) -> None:
        thinned = voxel_means(points, voxel_size / 2)
        middle = thinned.mean(axis=0)
        remote = middle @ middle > 25 * thinned.var(axis=0).sum()  # As in a map's coordinates.
        self.viewpoint = middle if from_middle or remote else np.zeros(3)
        self.points = thinned - self.viewpoint
        self.surfaces = LocalMap(voxel_size, 4 * len(thinned))
        self.surfaces.insert(self.points, np.zeros(3))
        self.view = describe(self.points, feature_size, _KEYPOINTS, backend)
        self.witness = Witness(self.points, voxel_size / 2, self.view)


def register(
    source: ArrayLike,
    target: ArrayLike,
    voxel_size: float | None = None,
    seed: int | None = None,
    **settings: Any,
) -> Registration:
    """Find T_target_source between two (N, 3) clouds.

    Keywords are those of `RegistrationSettings`. Points that are not finite, or exactly zero, are
    taken for missing returns. The answer is valid only if the clouds' surfaces agree under it.
    """
    chosen = RegistrationSettings().replace(voxel_size=voxel_size, seed=seed, **settings)
    clouds = {"source": _returns(source, "source"), "target": _returns(target, "target")}
    for name, cloud in clouds.items():
        if len(cloud) < _FEWEST_VOXELS:
            return Registration(reason=f"the {name} has only {len(cloud)} usable points")
    size = chosen.voxel_size or max(
        derive_voxel_size(cloud, min(_VOXELS, len(cloud) // 2)) for cloud in clouds.values()
    )
    best = None
    for factor, from_middle in _ATTEMPTS:
        for result in _attempt(
            clouds["source"], clouds["target"], size, factor, from_middle, chosen
        ):
            if result.valid and result.agreement >= _CONVINCING:
                return result
            if best is None or (result.valid, result.agreement) > (best.valid, best.agreement):
                best = result
    assert best is not None
    return best


def _returns(values: ArrayLike, name: str) -> Array:
    points = as_points(values, name)
    extent = np.abs(points[:, 0]) + np.abs(points[:, 1]) + np.abs(points[:, 2])
    return np.ascontiguousarray(points[(extent > 0) & (extent < 1e12)], np.float64)


def _attempt(
    source: Array,
    target: Array,
    size: float,
    factor: float,
    from_middle: bool,
    settings: RegistrationSettings,
) -> Iterator[Registration]:
    threads = thread_count(settings.threads)
    recipe = size, factor * size, from_middle, settings.feature_backend
    a, b = both(lambda: _Cloud(source, *recipe), lambda: _Cloud(target, *recipe), threads)
    if (keypoints := min(len(a.view.keypoints), len(b.view.keypoints))) < 3:
        reason = f"a cloud has only {keypoints} distinctive places at voxel_size {size:g}"
        yield Registration(reason=reason, voxel_size=size)
        return
    pairs = match_views(a.view, b.view, _MATCHES, threads)
    for answer in rival_answers(a.view, b.view, pairs, settings, (1 + factor) * size):
        yield _judged(a, b, answer, settings.refine)


def _judged(a: _Cloud, b: _Cloud, answer: Answer, refined: bool) -> Registration:
    """Refinement is also the check on PSU's answer, so it runs even if its pose is unwanted."""
    solution, size = answer.solution, b.surfaces.cell_size
    T = solution.T_target_source
    fit = refine(b.surfaces, Sweep(a.points, None), T, T)
    # A few dozen voxels lie well somewhere in any large cloud, so their share proves nothing.
    enough = min(_ENOUGH_VOXELS, max(len(a.view.points), len(b.view.points)) / 4)
    share = max(
        agreement(other.surfaces, cloud.view, pose, 0.3 * size)
        for cloud, other, pose in ((a, b, fit.pose), (b, a, inverse(fit.pose)))
        if len(cloud.view.points) >= enough
    )
    reason = "" if refined else solution.reason
    if share < (_WITH_PSU if solution.valid else _ALONE):
        reason = f"only {share:.0%} of the surfaces agree under the best transform found"
    elif contradiction(a.witness, b.witness, fit.pose) > _CONTRADICTED:
        reason = (
            "under the best transform found, each cloud has surfaces that the other saw through"
        )
    elif fit.weak_axes:
        reason = f"the shared geometry leaves {fit.weak_axes} of 6 axes free"

    T = shift(b.viewpoint) @ (fit.pose if refined else T) @ shift(-a.viewpoint)
    matches = answer.matches + np.array([a.viewpoint, b.viewpoint])
    gaps = np.linalg.norm(transform(T, matches[:, 0]) - matches[:, 1], axis=1)
    inliers = np.flatnonzero(gaps < solution.T_r)
    judged = replace(solution, T_target_source=T, valid=not reason, reason=reason, inliers=inliers)
    return Registration(**vars(judged), matches=matches, agreement=share, voxel_size=size)
