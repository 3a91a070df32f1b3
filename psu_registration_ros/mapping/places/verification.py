"""From candidate poses to one, or none: refinement, PSU, look-alikes, and the posterior."""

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
from ...registration.look_alikes import lifts, slides
from ...registration.posterior import ANYWHERE, Hypothesis, Posterior, Verdict
from ...registration.refinement import FAR, NEAR, ROUGH, Fit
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
_RIVAL_WEIGHT, STANDING_OUT = 1.4, 0.055
_ANY_PLACE = ANYWHERE / 4  # The prior odds of a place. A map offers more to try than a scan does.
_PATIENCE = 5  # Poor candidates in a row, after which the rest are left.
_ROUGH_POINTS, _PIN_POINTS = 700, 1000
_SLIDE, _AROUND = 3.0, 1.7  # Cells by which a hit, or a start beside it, may be off unnoticed.
_MOST_REFINED, _MOST_CHALLENGES = 5, 4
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
    prior: float


def verify(
    query: Query,
    candidates: Iterable[Candidate],
    settings: SolverSettings,
    prior_of: Callable[[Array], float] = lambda _: 1.0,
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
        verdict, place = contest.weighed()
        if not (verdict.fits or place.contrast > STANDING_OUT) or not contest.challenge(place):
            break
    return contest.match(answer)


def likelihood_by_details(lead: float) -> float:
    """It makes a place as likely as not at the lead STANDING_OUT.

    It stays below that of a clean fit. Twins, such as two decks of a car park, differ widely in
    contrast just by how densely each was mapped.
    """
    return min(math.exp(50 * (lead - STANDING_OUT)), 5.0) / _ANY_PLACE


def pinned_by_details(query: Query, patch: MapPatch, fit: Fit) -> Fit | None:
    """Along a row no plane fixes the pose, but gaps and posts may. In a bare tunnel nothing does.

    The loosest direction is only roughly known, so each start is first fitted on the other axes.
    Switched on among rows of trees, the odometry slips by up to five cells from scan to scan.
    """
    starts = (
        fit.pose @ shift(cells * query.cell_size * query.loosest) for cells in range(-6, 7, 3)
    )
    poses = [
        patch.slid(query, patch.fit(query, T, ROUGH).pose, _AROUND, _PIN_POINTS) for T in starts
    ]
    contrasts = [patch.contrast(query, pose, _PIN_POINTS) for pose in poses]
    best = poses[contrasts.index(max(contrasts))]
    best = patch.slid(query, patch.fit(query, best, NEAR).pose, _AROUND)
    apart = [math.dist(pose[:3, 3], best[:3, 3]) > 2 * query.cell_size for pose in poses]
    # The other places' contrasts, of either sign, show how much comes by chance.
    by_chance = math.sqrt(np.sum(np.square(contrasts)[apart]) / max(sum(apart), 1))
    stands_out = patch.contrast(query, best) - _RIVAL_WEIGHT * by_chance > STANDING_OUT
    return replace(fit, pose=best) if stands_out else None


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
        self, query: Query, trials: list[_Trial], prior_of: Callable[[Array], float], threads: int
    ) -> None:
        self._query, self._prior_of, self._threads = query, prior_of, threads
        self._trials: list[_Trial] = []
        self._places: list[_Place] = []
        self._challenged: set[int] = set()
        self._psu_frame, self._answers = np.eye(4), list[Answer]()
        self._enter(trials)

    def weighed(self) -> tuple[Verdict, _Place]:
        """With the best place; if none fits, the one with the most contrast."""
        posterior = Posterior(self._query.scan)
        for answer in self._answers:
            posterior.hear(answer, self._psu_frame)
        for place in self._places:
            details = likelihood_by_details(self._lead(place))
            posterior.add(Hypothesis(place.fit, place.evidence, _ANY_PLACE * place.prior, details))
        if (verdict := posterior.verdict).best and verdict.fits:
            return verdict, self._places[posterior.hypotheses.index(verdict.best)]
        return verdict, max(self._places, key=lambda place: place.contrast)

    def ask_psu(self, settings: SolverSettings) -> Answer:
        """With no guess but the place, so its answer may back the best pose, or be a rival."""
        trial = self.weighed()[1].trial
        source, target = both(self._query.with_features, trial.patch.with_features, self._threads)
        self._psu_frame = shift(trial.patch.viewpoint)
        pairs = match_views(source, target, _MATCHES, self._threads)
        answer = solve_views(source, target, pairs, settings, 1.5 * source.voxel_size)
        if answer.solution.valid:
            self._answers.append(answer)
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

    def match(self, answer: Answer) -> Match:
        verdict, place = self.weighed()
        fit, lead, level = place.fit, self._lead(place), self._query.T_level_sensor[:2, :3]
        # Contrast is the least over the level directions, so standing out fixes them.
        stands_out = _ANY_PLACE * place.prior * likelihood_by_details(lead) > 1
        free = fit.unproved_axes - stands_out * np.trace(level @ fit.unproved[:3, :3] @ level.T)
        reason = verdict.reason
        if not reason and free > 0.5:
            reason = f"the geometry leaves {fit.unproved_axes} of 6 axes free"
        answer = answer._replace(matches=answer.matches + np.outer([0, 1], self._psu_frame[:3, 3]))
        ranked = sorted(self._places, key=lambda each: -each.contrast)[:_MOST_REFINED]
        poses = [each.fit.pose for each in ranked]
        return Match(reason, verdict.best, place.trial.candidate, answer, lead, poses)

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
            rivals.sort(key=lambda each: -each.promise * self._prior_of(each.pose))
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
        if fit.unproved_axes:
            fit = replace(fit, pose=patch.slid(query, fit.pose, _SLIDE))
        evidence = weigh(patch.surfaces, query.scan, fit, patch.posed)
        contrast = patch.contrast(query, fit.pose)
        return _Place(trial, fit, contrast, evidence, self._prior_of(fit.pose))

    def _is_new(self, pose: Array) -> bool:
        query = self._query
        return all(query.scan.moved(each.fit.pose, pose) > query.cell_size for each in self._places)

    def _lead(self, place: _Place) -> float:
        scan, apart = self._query.scan, self._query.voxel_size
        others = (p for p in self._places if scan.moved(place.fit.pose, p.fit.pose) > apart)
        return place.contrast - _RIVAL_WEIGHT * max([0.0, *(other.contrast for other in others)])
