"""The contest for one scan's pose, between the prediction and PSU's answers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..features.description import Description
from ..geometry import Array, exp, inverse, log, separation
from ..registration.agreement import agreement
from ..registration.free_space import Witness, contradiction, is_indoors
from ..registration.search import Answer
from ..scans.sweep import Sweep
from ..surfaces.local_map import LocalMap
from ..surfaces.refinement import Fit, TwistPrior, refine
from .keyframes import Keyframe
from .motion import Motion

# Agreement that needs no second look, and the least that is accepted without and with PSU's word.
_CONVINCING, _ALONE, _WITH_PSU = 0.5, 0.35, 0.2
# Surfaces seen through that rule a pose out. One in step with the last may have seen a door open.
_CONTRADICTED, _CONTRADICTED_IN_STEP = 0.03, 0.1
_NEAR_FOR = 0.25  # Seconds for which the prediction is taken to be good to a cell.
_SWEEP_DOUBT = 30.0  # Loose enough for a handheld sensor; the points outweigh it where they can.


@dataclass(frozen=True)
class Candidate:
    fit: Fit
    agreement: float
    backed_by_psu: bool
    contradicted: bool

    @property
    def convincing(self) -> bool:
        return self.agreement >= _CONVINCING and not self.contradicted

    @property
    def acceptable(self) -> bool:
        return (
            self.agreement >= (_WITH_PSU if self.backed_by_psu else _ALONE)
            and not self.contradicted
        )


class Contest:
    def __init__(
        self, local_map: LocalMap, motion: Motion, sweep: Sweep, stamp: float, refined: bool
    ) -> None:
        self._map, self._motion, self._sweep, self._stamp = local_map, motion, sweep, stamp
        self._refined = refined
        self._seconds = stamp - motion.stamp
        self._indoors = is_indoors(sweep.points)
        # Outdoors a quick fit that falls short shows it plainly. In a corridor it may not.
        self._near = motion.known and self._seconds < _NEAR_FOR * (1 if self._indoors else 3)
        self.best: Candidate | None = None

    @property
    def settled(self) -> bool:
        """Whether a thorough search could add nothing."""
        best = self.best
        if best is None or not best.acceptable:
            return False
        in_step = self._in_step(best.fit)
        unambiguous = best.backed_by_psu and not self._indoors
        return best.convincing or ((in_step or unambiguous) and best.agreement >= _ALONE)

    def fit_prediction(self) -> Fit | None:
        if not self._refined:
            return None
        return self.fit_from(self._motion.predict(self._stamp), self._near)

    def enter_prediction_from_afar(self, view: Description, against: Keyframe) -> None:
        """For when the quick fit of the prediction may have fallen short."""
        if self._refined and self._near:
            self.enter(self.fit_from(self._motion.predict(self._stamp)), view, against)

    def fit_from(self, start: Array, near: bool = False) -> Fit:
        motion, stamp, prior = self._motion, self._stamp, None
        if self._sweep.times is not None:
            prior = TwistPrior(
                lambda pose: motion.twist_to(pose, stamp), np.full(6, _SWEEP_DOUBT * self._seconds)
            )
        return refine(self._map, self._sweep, start, motion.carry_on(stamp), prior=prior, near=near)

    def enter(
        self, fit: Fit, view: Description, against: Keyframe, backed_by_psu: bool = False
    ) -> None:
        tolerance = view.voxel_size * (0.15 if self._refined else 0.5)
        share = agreement(self._map, view, fit.pose, tolerance, fit.twist - self._motion.twist)
        rival = Candidate(fit, share, backed_by_psu, self._contradicted(fit, share, view, against))
        self._confirms(fit.pose, view, backed_by_psu)
        if self.best is None or self._beats(rival, self.best):
            self.best = rival

    def enter_answer(self, answer: Answer, against: Keyframe, view: Description) -> None:
        """Follow PSU's answer, unless it leads where the best already is."""
        solution, best = answer.solution, self.best
        pose = against.pose @ solution.T_target_source
        worth_a_try = (
            self._refined and len(solution.inliers) >= 3 and not (best and best.convincing)
        )
        if not solution.valid and not worth_a_try:
            return
        if best and best.convincing and best.fit.weak_axes:  # Along those, PSU sees no more.
            pose = pose @ exp(best.fit.weak @ log(inverse(pose) @ best.fit.pose))
        if self._confirms(pose, view, solution.valid) and best and best.agreement >= _ALONE:
            return
        if self._refined:
            self.enter(self.fit_from(pose), view, against, solution.valid)
        else:
            twist, none = self._motion.twist_to(pose, self._stamp), np.zeros((6, 6))
            self.enter(Fit(pose, twist, answer.covariance(), none, none, none), view, against, True)

    def _confirms(self, pose: Array, view: Description, backed_by_psu: bool) -> bool:
        """Whether `pose` is the best one again, which then inherits PSU's backing."""
        if self.best is None:
            return False
        metres, radians = separation(self.best.fit.pose, pose)
        same = metres < 0.3 * view.voxel_size and radians < math.radians(1.5)
        if same and backed_by_psu:
            self.best = replace(self.best, backed_by_psu=True)
        return same

    def _beats(self, rival: Candidate, best: Candidate) -> bool:
        """A leap from a pose that will do needs a wide margin: a corridor also fits end for end."""
        if not best.acceptable:
            return (rival.acceptable, rival.agreement) > (False, best.agreement)
        margin = 1.2 if self._plausible(rival.fit) and not rival.fit.weak_axes else 2.0
        return rival.acceptable and rival.agreement > margin * best.agreement

    def _plausible(self, fit: Fit) -> bool:
        leap = log(inverse(self._motion.predict(self._stamp)) @ fit.pose)
        return bool((leap**2 < 9 * self._motion.doubt(self._seconds).diagonal()).all())

    def _in_step(self, fit: Fit) -> bool:
        """Whether the fit follows on from a recent scan as the motion would have it."""
        return self._seconds < _NEAR_FOR and self._plausible(fit)

    def _contradicted(self, fit: Fit, share: float, view: Description, against: Keyframe) -> bool:
        expected = self._in_step(fit)
        if share < _WITH_PSU or (expected and share >= _CONVINCING):
            return False
        spacing = self._map.cell_size
        scan = Witness(self._sweep.deskewed(fit.twist), spacing, view)
        earlier = Witness(against.points, spacing, against.view)
        limit = _CONTRADICTED_IN_STEP if expected else _CONTRADICTED
        return contradiction(scan, earlier, inverse(against.pose) @ fit.pose) > limit
