"""Following the odometry through a saved map: finding the robot, and keeping it found."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...geometry import Array, inverse, separation
from ...odometry.estimate import Estimate, Status
from ...odometry.frames import Frames
from ...odometry.run import Run
from ...registration.evidence import weigh
from ...registration.posterior import Hypothesis, Posterior
from ...registration.refinement import FAR, NEAR
from ...scans.scale import CELLS_PER_VOXEL
from ..maps.place_index import PlaceIndex
from ..places.map_patch import MapPatch
from ..places.map_search import find
from ..places.query import UP, Query, UnusableScanError
from ..places.recent_scans import RecentScans
from ..places.verification import STANDING_OUT, pinned_by_details

# A scan is checked against the map after this many voxels of travel, or these seconds.
_CHECK_SPACING, _CHECK_PERIOD = 1.0, 0.45
_PATCH_REACH = 4.0  # Voxels of travel before the nearby map is fetched again.
_MISSES = 3  # Checks in a row that fit nowhere, after which the whole map is searched.
_HINT_TRIES = 5
_THRIFTY_SPACING = 4.5  # Voxels of travel between searches: that between a mapper's keyframes.
_CONTENDERS = 3  # Places that a search hands on to the next ones.
_GATHERED_POINTS = 40_000
# Sigmas of a pose on the map, in cells and radians. The map's own errors outweigh the fit's.
_MAP_SIGMAS = 0.25, math.radians(0.2)
_FOLLOWED = 2.0  # The prior odds of the pose that the odometry has carried on.
_LOST = np.diag(np.repeat([30.0, math.pi], 3) ** 2)


class FixState(str, Enum):
    SEARCHING = "searching"
    """There is no pose: at the start, or since the odometry began anew."""
    LOCALISED = "localised"
    LOST = "lost"
    """This scan does not fit, or the odometry lost it. The pose is carried on, unchecked."""

    def __str__(self) -> str:
        return self.value


class Fix(NamedTuple):
    state: FixState
    reason: str
    T_map_odom: Array | None
    covariance: Array
    """Of the base's pose, in the map's axes."""


class Localiser:
    """It takes the odometry's estimates in order, in 3D. Some may be missing.

    Poses that it keeps are in the frame of the index's points, or in that of the odometry's run.
    """

    def __init__(self, index: PlaceIndex, *, thrifty: bool = False) -> None:
        """A `thrifty` one searches seldom while it is off the map, and never at a standstill."""
        self._index, self._thrifty = index, thrifty
        self.fitted: tuple[float, Array] | None = None
        """The stamp and T_map_sensor of the latest scan that the map fixed on all six axes."""
        self._interrupted = False  # Whether the odometry lost a scan since the last one that fit.
        self._state, self._reason = FixState.SEARCHING, "no scan yet"
        self._T_points_run: Array | None = None
        self._latest: Estimate | None = None
        self._checked: Estimate | None = None
        self._up: Array = UP  # In the run's frame.
        self._voxel_size, self._misses = 0.0, 0
        self.finds = 0
        """How often a search has found the robot."""
        self._gathered = RecentScans(_GATHERED_POINTS)  # While the robot is not localised.
        self._alone = False  # Whether the last search was for one scan.
        self._contenders: list[Array] = []  # T_points_run of the last two searches' best places.
        self._patch: MapPatch | None = None
        self._covariance, self._travelled = _LOST, 0.0
        self._fitted_run = Run()  # As it stood at the last scan that fitted.
        self._slip = 0.0  # Metres that the odometry may have slipped since the map pinned it.
        self._hint: Array | None = None  # T_map_base, until a scan ties it to the odometry.
        self._hinted, self._hint_tries = np.eye(4), 0

    def hint(self, T_map_base: Array) -> None:
        """The next scans are sought about this pose first."""
        self._hint = T_map_base

    def update(self, estimate: Estimate) -> Fix:
        T_run_odom, before = inverse(estimate.run.T_odom_run), self._latest
        self._latest = estimate = estimate.in_frame(T_run_odom)
        self._up = T_run_odom[:3, 2]
        is_astray = not estimate.is_followed and estimate.status is not Status.DROPPED
        if before is None or not estimate.continues(before):
            self._state, self._reason = FixState.SEARCHING, "the odometry began anew"
            self._T_points_run, self._checked, self._hint_tries = None, None, 0
            self._forget_the_way()
        elif estimate.run.interruptions != before.run.interruptions or is_astray:
            self._interrupted, self._reason = True, "the odometry lost its track"
            self._forget_the_way()
        if self._hint is not None:
            self._hinted = inverse(self._index.T_map_points) @ self._hint @ inverse(estimate.pose)
            self._hint, self._hint_tries = None, _HINT_TRIES
        if estimate.status.measured and len(estimate.points):
            self._voxel_size = self._voxel_size or estimate.voxel_size
            if self._state is not FixState.LOCALISED:
                self._gathered.add(estimate.sensor_pose, estimate.points, self._voxel_size)
            if self._is_due(estimate):
                try:
                    self._check(estimate)
                except UnusableScanError as error:
                    self._miss(str(error))
        return self._fix(estimate, T_run_odom)

    def _forget_the_way(self) -> None:
        self._gathered.clear()
        self._contenders = []

    def _is_due(self, estimate: Estimate) -> bool:
        if self._checked is None or self._hint_tries or 0 < self._misses < _MISSES:
            return True
        metres = separation(estimate.pose, self._checked.pose)[0]
        if self._state is not FixState.LOCALISED and self._thrifty:
            return metres > _THRIFTY_SPACING * self._voxel_size
        is_unsure = self._interrupted or estimate.status is Status.DEGENERATE
        if self._state is FixState.LOCALISED and is_unsure:
            return True
        moved = metres > _CHECK_SPACING * self._voxel_size
        # An odometry that may slip understates the travel, and has two kinds of search to serve.
        period = _CHECK_PERIOD / (2 if estimate.status is Status.DEGENERATE else 1)
        return moved or not 0 <= estimate.stamp - self._checked.stamp < period

    def _check(self, estimate: Estimate) -> None:
        if self._checked:
            self._travelled += separation(estimate.pose, self._checked.pose)[0]
            speed_sigma = math.sqrt(estimate.twist_covariance.diagonal()[:3].max())
            sigma = speed_sigma * abs(estimate.stamp - self._checked.stamp)
            self._slip += sigma * (
                2 * sigma > self._voxel_size / CELLS_PER_VOXEL
            )  # A fit may miss.
        self._checked, pose = estimate, estimate.sensor_pose
        # Where the odometry may slip, the gathered scans may be smeared. So both kinds take turns.
        self._alone = estimate.status is Status.DEGENERATE and not self._alone
        alone = self._alone or self._state is FixState.LOCALISED
        points = estimate.points if alone else self._gathered.points()
        query = self._index.query(points, self._up @ pose[:3, :3])
        self._voxel_size = query.voxel_size
        if self._hint_tries:
            self._hint_tries -= 1
            if not self._search(query, pose, self._hinted @ pose):
                self._hint_tries = 0
                return
        if self._T_points_run is not None and self._state is FixState.LOCALISED:
            self._follow(query, pose, self._T_points_run @ pose)
        elif self._T_points_run is None or self._search(
            query, pose, self._T_points_run @ pose, False
        ):
            self._reason = self._search(query, pose, None)

    def _search(
        self, query: Query, T_run_sensor: Array, near: Array | None, trusted: bool = True
    ) -> str:
        """Returns why the scan was not found; nothing if it was."""
        layer, settings = self._index.layer(query.step), self._index.settings
        guesses = [T @ T_run_sensor for T in self._contenders if near is None]
        match = find(layer, query, settings, near, trusted, guesses)
        if near is None:
            latest = [pose @ inverse(T_run_sensor) for pose in match.contenders[:_CONTENDERS]]
            self._contenders = [*latest, *self._contenders[:_CONTENDERS]]
        if match.best and not match.reason:
            self._forget_the_way()
            self._patch, self.finds, self._slip = None, self.finds + 1, 0.0
            self._adopt(match.best, query, T_run_sensor)
        return match.reason

    def _follow(self, query: Query, T_run_sensor: Array, expected: Array) -> None:
        patch, reach = self._patch, _PATCH_REACH * query.voxel_size
        if patch is None or math.dist(patch.viewpoint, expected[:3, 3]) > reach:
            clouds = self._index.layer(query.step).clouds_at(expected[2, 3])
            points = np.vstack([c.around(expected[:3, 3], query.radius + reach) for c in clouds])
            if len(points) == 0:
                return self._miss("the robot has left the map")
            patch = self._patch = MapPatch(points, expected[:3, 3], query)
        fit = patch.fit(query, expected, FAR if self._misses or self._travelled > reach else NEAR)
        if fit.unproved_axes or self._slip:
            if (pinned := pinned_by_details(query, patch, fit)) is not None:
                fit, self._slip = pinned, 0.0
            elif self._slip > query.voxel_size:
                return self._miss("the odometry slips along a direction that the map does not fix")
        evidence, posterior = (
            weigh(patch.surfaces, query.scan, fit, patch.posed),
            Posterior(query.scan),
        )
        posterior.add(best := Hypothesis(fit, evidence, _FOLLOWED))
        if posterior.verdict.reason and patch.contrast(query, fit.pose) <= STANDING_OUT:
            return self._miss(posterior.verdict.reason)
        return self._adopt(best, query, T_run_sensor)

    def _adopt(self, best: Hypothesis, query: Query, T_run_sensor: Array) -> None:
        fit = best.fit
        floor = np.diag(np.repeat([_MAP_SIGMAS[0] * query.cell_size, _MAP_SIGMAS[1]], 3) ** 2)
        assert self._checked is not None
        # Along an axis that the map does not fix, the odometry's drift goes on adding up.
        free, fixed = fit.unproved, np.eye(6) - fit.unproved
        carried = free @ self._drifted(self._checked) @ free.T
        self._covariance = fixed @ (floor + fit.covariance) @ fixed.T + carried
        self._fitted_run = self._checked.run
        self._T_points_run = fit.pose @ inverse(T_run_sensor)
        self._state, self._reason, self._misses, self._travelled = FixState.LOCALISED, "", 0, 0.0
        self._interrupted = False
        if not fit.unproved_axes:
            self.fitted = self._checked.stamp, self._index.T_map_points @ fit.pose

    def _drifted(self, estimate: Estimate) -> Array:
        """The covariance of this scan's pose on the map, in the sensor's axes."""
        if estimate.run.id != self._fitted_run.id:
            return _LOST
        return self._covariance + estimate.run.drift_since(self._fitted_run, estimate.sensor_pose)

    def _miss(self, reason: str) -> None:
        self._misses, self._reason = self._misses + 1, reason
        if self._misses >= _MISSES and self._state is FixState.LOCALISED:
            self._state = FixState.LOST

    def _fix(self, estimate: Estimate, T_run_odom: Array) -> Fix:
        if self._T_points_run is None:
            return Fix(self._state, self._reason, None, _LOST)
        T_map_run, covariance = self._index.T_map_points @ self._T_points_run, _LOST
        state = FixState.LOST if self._misses or self._interrupted else self._state
        if state is FixState.LOCALISED:
            drifted = self._drifted(estimate)
            frames = Frames(np.eye(4), np.eye(4), inverse(estimate.pose) @ estimate.sensor_pose)
            covariance = frames.pose_covariance(drifted, T_map_run @ estimate.pose)
        return Fix(state, self._reason, T_map_run @ T_run_odom, covariance)
