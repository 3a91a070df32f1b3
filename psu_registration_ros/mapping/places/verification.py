"""From candidate poses to one, or none: refinement, FPFH and PSU, look-alikes, and the judge."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry import Array, from_xyz_rpy, inverse, shift, transform
from ...kernels.threads import both, mapped, thread_count
from ...registration.evidence import Evidence, weigh
from ...registration.global_search import Answer, match_views, solve_views
from ...registration.judge import NO_PRIOR, Baseline, Hypothesis, Judge, Prior, ambiguity
from ...registration.look_alikes import lifts, slides
from ...registration.refinement import FAR, ROUGH, Fit
from ...settings import SolverSettings
from .candidates import Candidate
from .map_patch import MapPatch
from .query import Query

# Support is the share of the scan's upright surfaces that lie on the map. In right poses on KITTI
# and NCLT it is mostly over 0.8, and falls to 0.4 at the map's edge. Wrong places in a street
# reach 0.75, and in rows of trees 0.9.
_LEAST_SUPPORT, _USUAL_SUPPORT = 0.35, 0.8
_RIVAL_SUPPORT = 0.75  # As a share of the best.
# A pose's lead is its contrast, less this many times that of the best other place. With the right
# place left out, 99 in 100 leads were under 0.04, in 450 scans of four real sensors. Right places
# mostly lead by over 0.1, also on another day, and by 0.06 after 15 m among rows of trees.
RIVAL_WEIGHT, STANDING_OUT = 1.4, 0.055
_HINTED_OUT = 0.02  # The lead that is enough right at a hint.
_LEAST_CONTRAST = 0.03  # Of 63 right poses on another day, one has less.
_OUTSHONE = 0.2  # The likelihood of the other places, once one stands out.
_PATIENCE = 5  # Poor candidates in a row, after which the rest are left.
_ROUGH_POINTS, _ROUGH_ERROR = 700, 3.0  # The second is in voxels.
_SLIDE = 3.0  # Cells by which a hit may be off, where no plane says so.
_MOST_REFINED, _MOST_CHALLENGES = 5, 3
# A place is no rival if it has both less than this share of the best overlap, and this many times
# the conflict that goes with that. In a pillared hall, wrong bays have 0.4 and 40.
_RIVAL_OVERLAP, _RIVAL_CONFLICT = 0.6, 10.0
# Twins, such as two decks of a car park, differ by as much as these factors just by how densely
# each was mapped, and in contrast by far more. Only a prior that is this much higher parts them.
_TWIN_OVERLAP, _TWIN_CONFLICT, _DECISIVE = 0.9, 1.3, 1.6
_CLEAN = 0.1  # With less conflict, a place may lack overlap only because it is thinly mapped.
# What a right pose scores: in a scene as it was mapped, and on another day of NCLT.
_UNCHANGED, _CHANGED = Baseline(overlap=1.0, conflict=0.0), Baseline(overlap=0.7, conflict=0.0)
# This share of the samples may favour one place by chance, because two parts of a map are sampled
# differently even where they look alike.
_STRAY_SHARE = 0.03
_MATCHES = 2000
_HALF_TURN = from_xyz_rpy([0, 0, 0, 0, 0, math.pi])


class Match(NamedTuple):
    reason: str
    """Why the pose is not to be believed; empty if it is."""
    best: Hypothesis | None = None
    candidate: Candidate | None = None
    answer: Answer | None = None
    lead: float = 0.0
    """How far the best pose stands out from the other places."""
    contenders: Sequence[Array] = ()
    """The poses that fit best, for later scans to choose between."""


class _Trial:
    """One candidate, roughly fitted to the map around it."""

    def __init__(self, query: Query, candidate: Candidate) -> None:
        start, clouds, T_frame_cloud = self.candidate = candidate
        centre, radius = (inverse(T_frame_cloud) @ start)[:3, 3], query.radius + 2 * query.step
        parts = [cloud.around(centre, radius) for cloud in clouds]
        # Each copy of a dense map's patch would add a tenth to the time.
        points = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if not np.array_equal(T_frame_cloud, np.eye(4)):
            points = transform(T_frame_cloud, points)
        self._query, self.patch = query, MapPatch(points, start[:3, 3], query)
        self.pose = self.patch.fit(query, start, ROUGH).pose
        self.support = self.patch.support(query, self.pose)

    def slide(self) -> None:
        self.pose = self.patch.slid(self._query, self.pose, _SLIDE, _ROUGH_POINTS)

    @functools.cached_property
    def promise(self) -> float:
        return self.patch.contrast(self._query, self.pose, _ROUGH_POINTS)


class _Place(NamedTuple):
    """A trial, refined."""

    trial: _Trial
    fit: Fit
    contrast: float
    evidence: Evidence
    prior: Prior

    def is_as_good_as(self, other: "_Place") -> bool:
        ours, theirs = self.evidence, other.evidence
        least = _RIVAL_OVERLAP if ours.conflict < _CLEAN else _TWIN_OVERLAP
        return (
            ours.overlap >= least * theirs.overlap
            and ours.conflict <= _TWIN_CONFLICT * theirs.conflict + _STRAY_SHARE
        )


def verify(
    query: Query,
    candidates: Iterable[Candidate],
    settings: SolverSettings,
    prior_of: Callable[[Array], Prior] = lambda _: NO_PRIOR,
) -> Match:
    """`candidates` come with the likeliest first."""
    threads = thread_count(settings.threads)
    if not (trials := _tried(query, candidates, threads)):
        return Match("no place in the map looks like this scan")
    best_support = max(trial.support for trial in trials)
    if best_support < _RIVAL_SUPPORT * _LEAST_SUPPORT:  # Refinement will not add that much.
        return Match(_too_little(best_support))
    contest = _Contest(query, trials, prior_of, threads)
    answer = contest.ask_psu(settings)
    for _ in range(_MOST_CHALLENGES):
        if contest.leader.contrast < STANDING_OUT or not contest.challenge(contest.leader):
            break
    match, place = contest.judged(answer)
    if not match.reason and contest.challenge(place):
        match, _ = contest.judged(answer)
    return match


def _tried(query: Query, candidates: Iterable[Candidate], threads: int) -> list[_Trial]:
    """It goes on for as long as they keep fitting, as they do among look-alikes."""
    trials: list[_Trial] = []
    for trial in mapped(functools.partial(_Trial, query), candidates, threads):
        trials.append(trial)
        supports = [each.support for each in trials]
        least = _RIVAL_SUPPORT * max(_USUAL_SUPPORT, *supports)
        if len(trials) >= _PATIENCE and max(supports[-_PATIENCE:]) < least:
            break
    return trials


def _too_little(support: float) -> str:
    return f"only {support:.0%} of the scan's upright surfaces lie on the map at the best place"


class _Contest:
    """Poses in several parts of a map, for one scan."""

    def __init__(
        self, query: Query, trials: list[_Trial], prior_of: Callable[[Array], Prior], threads: int
    ) -> None:
        self._query, self._prior_of, self._threads = query, prior_of, threads
        self._trials: list[_Trial] = []
        self._places: list[_Place] = []
        self._challenged: set[int] = set()
        self._psu_frame = np.eye(4)
        self._enter(trials)

    @property
    def leader(self) -> _Place:
        return max(self._in_the_running(), key=lambda place: place.contrast)

    def _in_the_running(self) -> list[_Place]:
        """Without those that are plainly contradicted, or that have a likelier twin.

        Pillars give as much contrast a bay further on, but there the walls are seen through.
        """
        best = max((place.evidence for place in self._places), key=lambda each: each.overlap)
        places = [
            place
            for place in self._places
            if place.evidence.overlap >= _RIVAL_OVERLAP * best.overlap
            or place.evidence.conflict < _RIVAL_CONFLICT * best.conflict
        ]
        return [
            place
            for place in places
            if not any(
                other.prior.likelihood > _DECISIVE * place.prior.likelihood
                and other.is_as_good_as(place)
                for other in self._others(place, places)
            )
        ]

    def _others(self, place: _Place, among: list[_Place]) -> list[_Place]:
        scan, apart = self._query.scan, self._query.voxel_size
        return [each for each in among if scan.moved(place.fit.pose, each.fit.pose) > apart]

    def ask_psu(self, settings: SolverSettings) -> Answer:
        """With no guess but the place, so its answer may back the best pose, or be a rival."""
        trial = self.leader.trial
        source, target = both(self._query.with_features, trial.patch.with_features, self._threads)
        self._psu_frame = shift(trial.patch.viewpoint)
        pairs = match_views(source, target, _MATCHES, self._threads)
        answer = solve_views(source, target, pairs, settings, 1.5 * source.voxel_size)
        if answer.solution.valid:
            self._try_beside(trial, [self._psu_frame @ answer.solution.T_target_source])
        return answer

    def challenge(self, place: _Place) -> bool:
        """Try the places down the street, in the next row or on the next floor, and turned round.

        Returns whether any of them is new, and fits.
        """
        if id(place) in self._challenged:
            return False
        self._challenged.add(id(place))
        query, patch, pose, count = (
            self._query,
            place.trial.patch,
            place.fit.pose,
            len(self._places),
        )
        reverse = pose @ query.T_level_sensor.T @ _HALF_TURN @ query.T_level_sensor
        along, above = both(
            lambda: slides(patch.surfaces, query.scan, pose),
            lambda: lifts(patch.surfaces, query.scan, pose, query.T_level_sensor[2, :3]),
            self._threads,
        )
        starts = [*along, reverse, *above]
        rough = [patch.fit(query, start, ROUGH).pose for start in starts]
        least = _RIVAL_SUPPORT * patch.support(query, pose)
        self._try_beside(place.trial, [T for T in rough if patch.support(query, T) > least])
        return len(self._places) > count

    def judged(self, answer: Answer) -> tuple[Match, _Place]:
        """A place that stands out is judged like an expected one, which may have changed."""
        query, leader = self._query, self.leader
        stray = _STRAY_SHARE * len(query.scan.samples)
        stands_out = self._lead(leader) > (_HINTED_OUT if leader.prior.plausible else STANDING_OUT)
        baseline = _CHANGED if stands_out else _UNCHANGED
        judge = Judge(leader.trial.patch.surfaces, query.scan, baseline, stray)
        judge.hear(answer, self._psu_frame)
        origins = {}
        for place in self._in_the_running():
            patch, prior = place.trial.patch, place.prior
            if stands_out:
                is_rival = self._others(leader, [place])
                prior = Prior(_OUTSHONE) if is_rival else Prior(plausible=True, expected=True)
            origins[judge.consider(place.fit, patch.posed, prior, on=patch.surfaces)] = place
        best, _, reason = judge.verdict()[:3]
        assert best is not None
        place = origins[best]
        reason = reason or self._doubt_about(place, stands_out)
        answer = answer._replace(matches=answer.matches + np.outer([0, 1], self._psu_frame[:3, 3]))
        ranked = sorted(self._places, key=lambda each: -each.contrast)[:_MOST_REFINED]
        poses = [each.fit.pose for each in ranked]
        return Match(reason, best, place.trial.candidate, answer, self._lead(place), poses), place

    def _doubt_about(self, place: _Place, stands_out: bool) -> str:
        voxel_size = self._query.voxel_size
        for other in self._others(place, self._in_the_running()):
            sharper = other.contrast > RIVAL_WEIGHT * place.contrast + _HINTED_OUT
            # Foliage gives all rows the same conflict, and there contrast has the last word.
            is_stacked = math.dist(other.fit.pose[:2, 3], place.fit.pose[:2, 3]) < voxel_size
            is_outshone = stands_out and other.evidence.conflict > _CLEAN and not is_stacked
            if sharper or (other.is_as_good_as(place) and not is_outshone):
                return ambiguity(place.fit.pose, other.fit.pose)
        if place.fit.doubtful_axes and not (stands_out and self._is_loose_only(place.fit)):
            return f"the geometry leaves {place.fit.doubtful_axes} of 6 axes free"
        if place.contrast < _LEAST_CONTRAST:
            return "the pose is ambiguous: the scan fits about as well a step aside"
        support = place.trial.patch.support(self._query, place.fit.pose)
        least = _LEAST_SUPPORT * (_RIVAL_SUPPORT if stands_out else 1)
        return _too_little(support) if support < least else ""

    def _is_loose_only(self, fit: Fit) -> bool:
        """Whether the planes leave just one level direction free, which contrast then fixes."""
        level = self._query.T_level_sensor[:2, :3]
        return fit.doubtful_axes == 1 and np.trace(level @ fit.doubtful[:3, :3] @ level.T) > 0.5

    def _try_beside(self, trial: _Trial, starts: list[Array]) -> None:
        """Each gets the map around itself, or the farther ones would have less to fit."""
        new = [trial.candidate._replace(pose=start) for start in starts if self._is_new(start)]
        self._enter(list(mapped(functools.partial(_Trial, self._query), new, self._threads)))

    def _enter(self, trials: list[_Trial]) -> None:
        """Refine the most promising of these."""
        self._trials += trials
        least = _RIVAL_SUPPORT * max(trial.support for trial in self._trials)
        rivals = [trial for trial in trials if trial.support >= least]
        if len(rivals) > 1:
            list(mapped(_Trial.slide, rivals, self._threads))
            rivals.sort(key=lambda each: -each.promise * self._prior_of(each.pose).likelihood)
        room = len(self._places) + _MOST_REFINED
        new = (each for each in rivals if len(self._places) < room and self._is_new(each.pose))
        for place in mapped(self._refined, new, self._threads):
            # Trials are refined side by side, so the one before may have come to the same place.
            is_new = self._is_new(place.trial.pose) and self._is_new(place.fit.pose)
            if len(self._places) < room and is_new:
                self._places.append(place)

    def _refined(self, trial: _Trial) -> _Place:
        query, patch = self._query, trial.patch
        fit = patch.fit(query, trial.pose, FAR)
        if fit.doubtful_axes:
            fit = replace(fit, pose=patch.slid(query, fit.pose, _SLIDE))
        evidence = weigh(patch.surfaces, query.scan, fit, patch.posed)
        contrast = patch.contrast(query, fit.pose)
        return _Place(trial, fit, contrast, evidence, self._prior_of(fit.pose))

    def _is_new(self, pose: Array) -> bool:
        query = self._query
        return all(query.scan.moved(each.fit.pose, pose) > query.cell_size for each in self._places)

    def _lead(self, place: _Place) -> float:
        """Over the other places, those that were only roughly fitted too."""
        others = [other.contrast for other in self._others(place, self._in_the_running())]
        if len(self._places) < _MOST_REFINED:
            scan, far = self._query.scan, _ROUGH_ERROR * self._query.voxel_size
            refined = [each.trial for each in self._places]
            rough = (trial for trial in self._trials if trial not in refined)
            others += [t.promise for t in rough if scan.moved(place.fit.pose, t.pose) > far]
        return place.contrast - RIVAL_WEIGHT * max([0.0, *others])
