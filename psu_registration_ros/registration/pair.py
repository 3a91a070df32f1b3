"""Registering two whole clouds with no initial guess."""

import functools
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
from .evidence import DescribedScan, PosedScan
from .global_search import Answer, match_views, rival_answers
from .judge import Baseline, Hypothesis, Judge, Outcome, Verdict
from .local_map import LocalMap
from .look_alikes import half_turns, slides
from .refinement import FAR, NEAR, ROUGH, Fit, Plan, refine

_FEWEST_VOXELS = 50
_VOXELS = 12_000
_LARGER = 1.5  # A source this many times the target's size takes the part of the map instead.
_KEYPOINTS, _MATCHES = 6000, 4000
# Each attempt's voxel size, as a multiple of the given one, and whether normals face the cloud's
# middle instead of its origin. The latter suits clouds that have been moved since they were taken.
_ATTEMPTS = ((1.0, False), (1.7, False), (3.0, False), (1.4, True))
# With no earlier scans to go by, the standard is a perfect fit.
_BASELINE = Baseline(overlap=1.0, conflict=0.0)
# The errors' variance over what the residuals suggest, which take the target for exact and each
# point for independent. Refined, it was 3.8 to 5.3 in simulated streets, rooms and orchards, and
# about 2.5 around triangles of KITTI scans. PSU's own answer had 16 in the streets.
_REFINED_SCATTER, _PSU_SCATTER = 4.0, 16.0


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

    def __init__(self, points: Array, voxel_size: float, backend: str) -> None:
        thinned = voxel_means(points, voxel_size / 2)
        middle = thinned.mean(axis=0)
        remote = middle @ middle > 25 * thinned.var(axis=0).sum()  # As in a map's coordinates.
        self.viewpoint = middle if remote else np.zeros(3)
        self.points, self._backend = thinned - self.viewpoint, backend
        self._voxel_size = voxel_size
        view = describe(self.points, voxel_size, _KEYPOINTS, backend)
        self.scan = DescribedScan(Sweep(self.points, None), np.zeros(6), view)

    @functools.cached_property
    def surfaces(self) -> LocalMap:
        """Only the target's are needed."""
        return LocalMap.of(self.points, self._voxel_size)

    def view(self, factor: float, from_middle: bool) -> Description:
        if factor == 1 and not from_middle:
            return self.scan.view
        size = factor * self._voxel_size
        middle = self.points.mean(axis=0) * from_middle
        view = describe(self.points - middle, size, _KEYPOINTS, self._backend)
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
    size = chosen.voxel_size or max(map(_voxel_size, clouds.values()))
    source_cloud, target_cloud = both(
        lambda: _Cloud(clouds["source"], size, chosen.feature_backend),
        lambda: _Cloud(clouds["target"], size, chosen.feature_backend),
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


def _returns(values: ArrayLike, name: str) -> Array:
    points = as_points(values, name)
    extent = np.abs(points[:, 0]) + np.abs(points[:, 1]) + np.abs(points[:, 2])
    return np.ascontiguousarray(points[(extent > 0) & (extent < 1e12)], np.float64)


class _Search:
    """Poses of the source on the target. Refinement checks each, even if its pose is unwanted."""

    def __init__(self, source: _Cloud, target: _Cloud, settings: RegistrationSettings) -> None:
        self._source, self._target, self._settings = source, target, settings
        self._other = PosedScan(target.scan, np.eye(4))
        self._judge = Judge(target.surfaces, source.scan, _BASELINE)
        self._answers: dict[Hypothesis, Answer] = {}
        self._valid: list[Answer] = []

    def result(self, guess: Array | None) -> Registration:
        judge, size = self._judge, self._target.surfaces.cell_size
        for attempt in _ATTEMPTS:
            self._attempt(self._ask_psu(*attempt))
            if guess is not None and attempt is _ATTEMPTS[0]:
                self._follow_guess(guess)
            best = judge.verdict().best
            if best is None or best.fit.weak_axes or not judge.is_settled():
                continue
            if self._settings.refine or self._answer_to(best).solution.valid:
                break
        if not self._answers:
            reason = f"a cloud has fewer than 3 distinctive places at voxel_size {size:g}"
            return Registration(reason=reason, voxel_size=size)
        return self._report(judge.verdict())

    def _attempt(self, answers: Iterator[Answer]) -> None:
        """Follow PSU's answers until one fits, then look for rivals. PSU keeps one answer ahead."""
        answer, threads = next(answers, None), thread_count(self._settings.threads)
        while answer:
            hear = functools.partial(self._hear, answer)
            fits, answer = both(hear, lambda: next(answers, None), threads)
            if fits and answer:
                self._follow_if_promising(answer.solution.T_target_source, answer)
            if fits:
                return
        if self._answers:
            self._challenge()

    def _follow_guess(self, guess: Array) -> None:
        """After PSU's first answers, so that a guess that fits cannot hide a rival that does."""
        start = shift(-self._target.viewpoint) @ guess @ shift(self._source.viewpoint)
        unmatched = Answer(Solution(reason="PSU had no matches"), np.empty((0, 2, 3)))
        before = self._judge.verdict().best
        self._follow(start, next(iter(self._answers.values()), unmatched))
        if self._judge.verdict().best is not before:
            self._challenge()

    def _hear(self, answer: Answer) -> bool:
        """Whether a pose fits now. If so, its look-alikes have been tried."""
        self._judge.hear(answer, np.eye(4))
        if answer.solution.valid:
            self._valid.append(answer)
        self._follow(answer.solution.T_target_source, answer)
        if fits := self._judge.verdict().outcome is not Outcome.NO_FIT:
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

    def _follow(self, start: Array, answer: Answer, plan: Plan = FAR) -> None:
        if self._judge.is_new(start):
            self._answers[self._judge.consider(self._fit(start, plan), self._other)] = answer

    def _fit(self, start: Array, plan: Plan) -> Fit:
        sweep = Sweep(self._source.points, None)
        return refine(self._target.surfaces, sweep, start, start, plan=plan)

    def _challenge(self) -> None:
        """Look for other poses that fit, where a symmetry allows them."""
        best, scan = self._judge.verdict().best, self._judge.scan
        assert best is not None
        pose, answer = best.fit.pose, self._answers[best]
        for start in [*slides(self._target.surfaces, scan, pose), *half_turns(scan, pose)]:
            self._follow_if_promising(start, answer)

    def _follow_if_promising(self, start: Array, answer: Answer) -> None:
        if self._judge.is_promising(rough := self._fit(start, ROUGH), self._other):
            self._follow(rough.pose, answer, NEAR)

    def _answer_to(self, best: Hypothesis) -> Answer:
        """The answer that led to this pose; if it is in doubt, a valid one that agrees with it."""
        first = self._answers[best]
        agreeing = (
            answer
            for answer in self._valid
            if not self._judge.is_distinct(best.fit, answer.solution.T_target_source)
        )
        return first if first.solution.valid else next(agreeing, first)

    def _report(self, verdict: Verdict) -> Registration:
        best, reason = verdict.best, verdict.reason
        assert best is not None
        solution, matches = answer = self._answer_to(best)
        if verdict.outcome is not Outcome.NO_FIT and best.fit.weak_axes:
            reason = f"the shared geometry leaves {best.fit.weak_axes} of 6 axes free"
        T, covariance = best.fit.pose, _REFINED_SCATTER * best.fit.covariance
        if not self._settings.refine:
            T, reason = solution.T_target_source, reason or solution.reason
            covariance = _PSU_SCATTER * answer.covariance() if solution.valid else np.zeros((6, 6))
            if not reason and self._judge.is_distinct(best.fit, T):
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
            agreement=best.evidence.overlap,
            information=_carried(information, shift(-self._source.viewpoint)),
            voxel_size=self._target.surfaces.cell_size,
        )
