"""Registering two whole clouds with no initial guess."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..features.description import Description, describe
from ..features.voxels import derive_voxel_size, voxel_means
from ..geometry import Array, adjoint, as_points, as_transform, inverse, shift, transform
from ..kernels.threads import both, thread_count
from ..psu.result import Solution
from ..scans.scale import CELLS_PER_VOXEL, voxel_size_for
from ..scans.sweep import Sweep
from ..settings import RegistrationSettings
from .distortion import scale_error
from .evidence import DescribedScan, PosedScan
from .global_search import Answer, match_views, rival_answers
from .local_map import LocalMap
from .look_alikes import half_turns, slides
from .posterior import Hypothesis, Posterior, Proposals, Verdict
from .proof import Witness
from .refinement import FAR, ROUGH, Fit, Plan, refine

_FEWEST_VOXELS = 50
_VOXELS = 12_000
_LARGER = 1.5  # A source this many times the target's size takes the part of the map instead.
_OBJECT = 4.0  # A cloud that is this many times narrower than the other may be a thing in it.
_SAME_SCALE = 0.005  # The share by which two sensors' ranges may differ, beyond three sigmas.
_KEYPOINTS, _MATCHES = 6000, 4000
# Each attempt's voxel size, as a multiple of the given one, and whether normals face the cloud's
# middle instead of its origin. The latter suits clouds that have been moved since they were taken.
_ATTEMPTS = ((1.0, False), (1.7, False), (3.0, False), (1.4, True))
_CLEAR = 10.0  # Odds with which a pose needs no backing to end the search.
# The variance of PSU's error over what its inliers' scatter suggests, in simulated streets.
_PSU_SCATTER = 16.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Registration(Solution):
    """A `Solution` whose `inliers` are rows of `matches`."""

    matches: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    """(N, 2, 3): each FPFH match's source point and target point."""
    agreement: float = 0.0
    """The share of the surfaces in both clouds' view that meet, in the worst direction."""
    voxel_size: float = 0.0
    information: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """The inverse covariance of e in `truth = T_target_source @ exp(e)`.

    So e is in the source's frame: x, y and z in metres, then the turns about them in radians.
    """

    def reversed(self) -> "Registration":
        """With source and target swapped."""
        T, matches = inverse(self.T_target_source), self.matches[:, ::-1].copy()
        return replace(
            self, T_target_source=T, matches=matches, information=_carried(self.information, T)
        )


def _carried(information: Array, T_old_new: Array) -> Array:
    """The information about a step in one frame, for the same step in another."""
    A = adjoint(T_old_new)
    moved = A.T @ information @ A
    return (moved + moved.T) / 2


class _Cloud:
    """A thinned cloud, moved so that the place it was seen from is the origin."""

    def __init__(self, points: Array, voxel_size: float, backend: str, is_small: bool) -> None:
        """One that `is_small` beside the other may be an object, which is seen from all around."""
        thinned = voxel_means(points, voxel_size / 2)
        middle = thinned.mean(axis=0)
        remote = math.hypot(*middle) > (1 if is_small else 5) * _radius(thinned)  # As in a map.
        self.viewpoint = middle if remote else np.zeros(3)
        self.points, self._backend = thinned - self.viewpoint, backend
        self._voxel_size, self._is_small = voxel_size, is_small
        view = describe(self.points, voxel_size, _KEYPOINTS, backend)
        self.scan = DescribedScan(Sweep(self.points, None), np.zeros(6), view)

    @functools.cached_property
    def surfaces(self) -> LocalMap:
        """Only the target's are needed."""
        return LocalMap.of(self.points, self._voxel_size)

    def view(self, factor: float, from_middle: bool) -> Description:
        """A small cloud's normals first face outward, as those of an object in a scan do."""
        outward = self._is_small and factor < 2 and not from_middle
        if factor == 1 and not (from_middle or outward):
            return self.scan.view
        size, middle = (
            factor * self._voxel_size,
            self.points.mean(axis=0) * (from_middle or outward),
        )
        view = describe(self.points - middle, size, _KEYPOINTS, self._backend, outward)
        return replace(view, points=view.points + middle)


def register(
    source: ArrayLike,
    target: ArrayLike,
    voxel_size: float | None = None,
    seed: int | None = None,
    *,
    initial: ArrayLike | None = None,
    **settings: Any,
) -> Registration:
    """Find T_target_source between two (N, 3) clouds.

    Keywords are those of `RegistrationSettings`. Points that are not finite, or exactly zero, are
    taken for missing returns. The answer is valid only if the clouds' surfaces agree under it,
    and under no other. An `initial` guess is one more start, and is judged like the others.
    """
    chosen = RegistrationSettings().replace(voxel_size=voxel_size, seed=seed, **settings)
    guess = None if initial is None else as_transform(initial, "initial")
    clouds = {"source": _returns(source, "source"), "target": _returns(target, "target")}
    for name, cloud in clouds.items():
        if len(cloud) < _FEWEST_VOXELS:
            return Registration(reason=f"the {name} has only {len(cloud)} usable points")
    small, large = sorted(clouds.values(), key=_radius)
    is_object = _OBJECT * _radius(small) < _radius(large)
    size = chosen.voxel_size or max(map(_voxel_size, clouds.values()))
    if (
        is_object and not chosen.voxel_size
    ):  # It needs some hundreds of voxels, if both can fill them.
        finest = max(derive_voxel_size(each, len(each) // 3) for each in (small, large))
        size = min(size, float(f"{max(_radius(small) / 8, finest):.2g}"))
    source_cloud, target_cloud = both(
        lambda: _Cloud(
            clouds["source"], size, chosen.feature_backend, is_object and clouds["source"] is small
        ),
        lambda: _Cloud(
            clouds["target"], size, chosen.feature_backend, is_object and clouds["target"] is small
        ),
        thread_count(chosen.threads),
    )
    for name, thinned in (("source", source_cloud), ("target", target_cloud)):
        # A few voxels lie well somewhere in any large cloud, so their fit would prove nothing.
        if (count := len(thinned.scan.samples)) < _FEWEST_VOXELS:
            reason = f"the {name} has surfaces in only {count} voxels at voxel_size {size:g}"
            return Registration(reason=reason, voxel_size=size)
    if len(source_cloud.points) <= _LARGER * len(target_cloud.points):
        return _Search(source_cloud, target_cloud, chosen).result(guess)
    search = _Search(target_cloud, source_cloud, chosen)
    return search.result(None if guess is None else inverse(guess)).reversed()


def _voxel_size(points: Array) -> float:
    """No finer than the odometry's cells, below which noise and rings hide the surfaces."""
    centred = points - np.median(points[:: 1 + len(points) // 1000], axis=0)
    cell_size = voxel_size_for(centred, len(points)) / CELLS_PER_VOXEL
    return float(f"{max(derive_voxel_size(points, min(_VOXELS, len(points) // 2)), cell_size):.2g}")


def _radius(points: Array) -> float:
    return math.sqrt(points[:: 1 + len(points) // 1000].var(axis=0).sum())


def _returns(values: ArrayLike, name: str) -> Array:
    points = as_points(values, name)
    extent = np.abs(points[:, 0]) + np.abs(points[:, 1]) + np.abs(points[:, 2])
    return np.ascontiguousarray(points[(extent > 0) & (extent < 1e12)], np.float64)


class _Search:
    """Poses of the source on the target. Refinement checks each, even if its pose is unwanted."""

    def __init__(self, source: _Cloud, target: _Cloud, settings: RegistrationSettings) -> None:
        self._source, self._target, self._settings = source, target, settings
        self._other = PosedScan(target.scan, np.eye(4))
        self._posterior = Posterior(source.scan, voxels=CELLS_PER_VOXEL)  # Its voxels are cells.
        self._proposals = Proposals(self._posterior, target.surfaces, self._fit)
        self._answers: list[Answer] = []
        self._challenged: set[Hypothesis] = set()

    def result(self, guess: Array | None) -> Registration:
        posterior, size = self._posterior, self._target.surfaces.cell_size
        for attempt in _ATTEMPTS:
            self._attempt(self._ask_psu(*attempt))
            if guess is not None and attempt is _ATTEMPTS[0]:
                start = shift(-self._target.viewpoint) @ guess @ shift(self._source.viewpoint)
                self._proposals.follow(start, self._other, FAR)
            self._challenge()
            best, odds, reason, _ = posterior.verdict
            if best and not reason and not best.fit.unproved_axes:
                is_clear = self._settings.refine and odds > _CLEAR
                if is_clear or posterior.is_backed(best.fit):
                    break
        if not posterior.hypotheses:
            reason = f"a cloud has fewer than 3 distinctive places at voxel_size {size:g}"
            return Registration(reason=reason, voxel_size=size)
        return self._report(posterior.verdict)

    def _attempt(self, answers: Iterator[Answer]) -> None:
        """Follow PSU's answers until one fits. PSU keeps one answer ahead, which may be a rival."""
        answer, threads = next(answers, None), thread_count(self._settings.threads)
        while answer:
            follow = functools.partial(self._follow, answer)
            fits, answer = both(follow, lambda: next(answers, None), threads)
            if fits and answer:
                self._proposals.scout(answer.solution.T_target_source, self._other)
            if fits:
                return

    def _follow(self, answer: Answer) -> bool:
        """Whether a pose fits now. If so, its look-alikes have been tried."""
        self._answers.append(answer)
        self._posterior.hear(answer, np.eye(4))
        self._proposals.follow(answer.solution.T_target_source, self._other, FAR)
        if fits := self._posterior.verdict.fits:
            self._challenge()
        return fits

    def _ask_psu(self, factor: float, from_middle: bool) -> Iterator[Answer]:
        threads = thread_count(self._settings.threads)
        a, b = both(
            lambda: self._source.view(factor, from_middle),
            lambda: self._target.view(factor, from_middle),
            threads,
        )
        if min(len(a.keypoints), len(b.keypoints)) >= 3:
            T_r = (1 + factor) * self._target.surfaces.cell_size
            pairs = match_views(a, b, _MATCHES, threads)
            yield from rival_answers(a, b, pairs, self._settings, T_r)

    def _fit(self, start: Array, plan: Plan) -> Fit:
        sweep, target = Sweep(self._source.points, None), self._target
        witnesses = [] if plan is ROUGH else [Witness(target.scan.free_space, np.eye(4))]
        return refine(target.surfaces, sweep, start, start, plan=plan, witnesses=witnesses)

    def _challenge(self) -> None:
        """Look for other poses that fit as well as the best one, where a symmetry allows them."""
        best, scan = self._posterior.verdict.best, self._source.scan
        if best and best not in self._challenged:
            self._challenged.add(best)
            pose = best.fit.pose
            for start in [*slides(self._target.surfaces, scan, pose), *half_turns(scan, pose)]:
                self._proposals.scout(start, self._other)

    def _answer_to(self, best: Hypothesis) -> Answer:
        """PSU's answer that lies nearest to this pose; a valid one, if one agrees with it."""

        def remoteness(answer: Answer) -> tuple[bool, float]:
            T, valid = answer.solution.T_target_source, answer.solution.valid
            agrees = valid and not self._posterior.is_distinct(best.fit, T)
            return not agrees, self._source.scan.moved(best.fit.pose, T)

        unmatched = Answer(Solution(reason="PSU had no matches"), np.empty((0, 2, 3)))
        return min(self._answers, key=remoteness, default=unmatched)

    def _report(self, verdict: Verdict) -> Registration:
        best, reason = verdict.best, verdict.reason
        assert best is not None
        solution, matches = answer = self._answer_to(best)
        if best.fit.unproved_axes and verdict.fits:
            reason = f"the shared geometry leaves {best.fit.unproved_axes} of 6 axes free"
        T, covariance = best.fit.pose, best.fit.covariance
        if not reason:
            growth, sigma = scale_error(self._target.surfaces, self._source.points, T)
            if abs(growth) > _SAME_SCALE + 3 * sigma:
                reason = f"the clouds' scales differ by {abs(growth):.1%}, so no rigid motion fits"
        if not self._settings.refine:
            T, reason = solution.T_target_source, reason or solution.reason
            covariance = _PSU_SCATTER * answer.covariance() if solution.valid else np.zeros((6, 6))
            if not reason and self._posterior.is_distinct(best.fit, T):
                reason = "the surfaces fit another pose than PSU's, which only refine can give"
        information = np.linalg.pinv(covariance, 1e-12, hermitian=True)  # None on a free axis.
        viewpoints = np.array([self._source.viewpoint, self._target.viewpoint])
        T, matches = shift(viewpoints[1]) @ T @ shift(-viewpoints[0]), matches + viewpoints
        gaps = np.linalg.norm(transform(T, matches[:, 0]) - matches[:, 1], axis=1)
        inliers = np.flatnonzero(gaps < solution.T_r)
        judged = replace(
            solution, T_target_source=T, valid=not reason, reason=reason, inliers=inliers
        )
        return Registration(
            **vars(judged),
            matches=matches,
            agreement=verdict.overlap,
            information=_carried(information, shift(-self._source.viewpoint)),
            voxel_size=self._target.surfaces.cell_size,
        )
