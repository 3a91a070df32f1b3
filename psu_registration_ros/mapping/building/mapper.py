"""Mapper: the odometry's estimates in, a map with its loops closed out."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...geometry import Array, exp, inverse, orthonormalised, separation, transform
from ...kernels.threads import Backlog, thread_count
from ...odometry.estimate import Estimate
from ...odometry.run import Run
from ...odometry.tracker import COVER
from ...scans.scale import voxel_size_for
from ...scans.sweep import reach_of
from ...settings import SolverSettings
from ...settings.errors import InputError
from ..maps.place_index import PlaceIndex
from ..maps.saved_map import AnyPath, Map
from .active_submap import ActiveSubmap
from .assembly import assembled, sample_of
from .base_map import NODE, BaseMap, set_apart
from .clearing import View
from .loop_search import LoopSearch
from .pose_graph import Edge, PoseGraph
from .seam import Seam
from .submaps import Submap, SubmapBuilder

# Voxels of travel between keyframes: 6 m in a street, and 1.5 m in a room.
_KEYFRAME_SPACING = 4.5
_KEYFRAMES_A_SUBMAP = 6
# Motion before another scan is gathered, in voxels and radians. The first few always are.
_SCAN_SPACING, _SCAN_TURN, _FIRST_SCANS = 0.3, math.radians(5), 5
_LEAST_LEVELLING, _LARGE_LEVELLING = 3e-4, math.radians(0.5)
_MOST_WAITING = 100  # Estimates. Finishing a submap takes as long as tracking about half of them.
_TIE_SIGMAS = 0.1, math.radians(0.2)  # Of a registered pose: voxels, and radians.


class Loop(NamedTuple):
    i: int
    j: int
    T_i_j: Array


class _Keyframe(NamedTuple):
    estimate: int
    """Its number."""
    sensor_pose: Array
    """As the odometry has it."""
    T_sensor_base: Array
    run: Run


class Mapper:
    """Use an instance from one thread at a time. Keywords are those of `SolverSettings`.

    With a `base`, it goes on from that map, whose frame stays fixed.

    The odometry's poses are kept in the odom frame as it was at their run's first estimate, and as
    gravity has turned it since. A `set_pose` therefore changes nothing but `T_map_odom`.
    """

    def __init__(self, *, base: Map | None = None, **settings: Any) -> None:
        self._graph = PoseGraph()
        self._settings = chosen = SolverSettings().replace(**settings)
        self._search, self._threads = LoopSearch(self._graph, chosen), thread_count(chosen.threads)
        self._backlog = Backlog(self._threads, _MOST_WAITING)
        self._keyframes: list[_Keyframe] = []
        self._submaps: list[Submap] = []
        self._builder: SubmapBuilder | None = None
        # For each scan: its keyframe, or -1 before the first, and its pose relative to that
        # keyframe.
        self._records: list[tuple[int, Array]] = []
        self._gathered_at = np.eye(4)  # The sensor's pose for the last scan that was gathered.
        self._voxel_size, self._gathered = 0.0, 0
        self._steps: list[float] = []
        self._unlinked, self._pieces = True, 0
        self._latest: Estimate | None = None
        self._last: Estimate | None = None  # The last measured one.
        self._T_kept_level = np.eye(4)
        self._T_kept_odom = np.eye(4)  # From the latest pose as it was given, flat or not.
        self._T_odom_kept = np.eye(4)  # To that pose in 3D.
        self._run_start = 0  # The run's first keyframe.
        self._origin = 0  # The keyframe whose piece has the map's frame.
        self._has_view = base is not None  # A piece that shows only a cover gives that frame up.
        self._seam: Seam | None = None
        self._base: BaseMap | None = None
        self._tied = NODE  # The last keyframe that was tied to the base.
        if base is not None:
            self._begin_with(base)

    def _begin_with(self, base: Map) -> None:
        if not isinstance(base, Map):
            raise InputError(f"base must be a Map, as from Map.load, not {type(base).__name__}")
        self._base = BaseMap(base.place_index)
        self._graph.add_node(np.eye(4), np.zeros(6), math.inf)
        self._keyframes.append(_Keyframe(-1, np.eye(4), np.eye(4), Run()))
        self._submaps = list(self._base.submaps())

    def add(self, estimate: Estimate) -> None:
        """Take in the odometry's estimates in order, measured or not. Some may be missing.

        The work may go on beside the caller's. All other methods wait for it.
        """
        self._backlog.add(functools.partial(self._take, estimate, estimate.in_3d))

    def _take(self, given: Estimate, estimate: Estimate) -> None:
        run = estimate.run
        if not estimate.continues(self._latest):
            self._begin_run(run)
        estimate = estimate.in_frame(self._T_kept_level @ run.T_level_run @ inverse(run.T_odom_run))
        self._latest, self._T_kept_odom = estimate, estimate.pose @ inverse(given.pose)
        self._T_odom_kept = run.T_odom_run @ inverse(estimate.run.T_odom_run)
        if estimate.status.measured and len(estimate.points):
            self._take_scan(estimate)
        if self._base and (found := self._base.find(estimate)) is not None:
            self._tie_to_base(found, estimate)
        if self._builder:
            from_keyframe = inverse(self._keyframes[-1].sensor_pose) @ estimate.pose
            self._records.append((len(self._keyframes) - 1, from_keyframe))
        else:
            self._records.append((-1, estimate.pose))

    def _begin_run(self, run: Run) -> None:
        """Until a scan shows better, the odom frame is taken to have stayed where it was."""
        if self._last:
            node = len(self._keyframes) - 1
            T_keyframe_sensor = inverse(self._keyframes[node].sensor_pose) @ self._last.sensor_pose
            self._seam = Seam(node, T_keyframe_sensor, self._last.points, self._settings)
        self._keep_in(self._T_odom_kept)
        self._T_kept_level = run.T_odom_level
        self._unlinked, self._last = True, None

    def change_base(self, estimate: Estimate) -> None:
        """Call this before adding the first estimate of another base, for the same sensor.

        The map moves to its odom frame. If it is another odometry's, its twist gives the step.
        """
        self._backlog.finish()
        estimate = estimate.in_3d
        if (last := self._last) is None or estimate.status.is_first:
            return
        run, T_sensor_base = estimate.run, inverse(estimate.sensor_pose) @ estimate.pose
        T_old_new = inverse(last.pose) @ last.sensor_pose @ T_sensor_base
        T_odom_kept = run.T_odom_run @ inverse(last.run.T_odom_run)
        if not estimate.continues(last):
            step = exp(estimate.twist * (estimate.stamp - last.stamp))
            T_odom_kept = estimate.pose @ inverse(last.pose @ T_old_new @ step)
        self._turn_piece(T_odom_kept, self._base is None)
        self._records = [(node, pose @ T_old_new) for node, pose in self._records]
        self._keyframes = [k._replace(T_sensor_base=T_sensor_base) for k in self._keyframes]
        self._T_kept_level = run.T_odom_level
        self._latest, self._last = estimate, None

    def poses(self) -> Array:
        """(N, 4, 4): T_map_base for each estimate, with all loops so far closed."""
        self._backlog.finish()
        if not self._records:
            return np.empty((0, 4, 4))
        nodes, poses = zip(*self._records, strict=True)
        return np.array([*self._final_poses(), np.eye(4)])[list(nodes)] @ np.array(poses)

    @property
    def loops(self) -> list[Loop]:
        """Between the bases of two estimates, which are numbered as added."""
        self._backlog.finish()
        self._graph.settle()
        ends = ((self._keyframes[e.a], self._keyframes[e.b], e.T_a_b) for e in self._own_loops)
        return [
            Loop(a.estimate, b.estimate, inverse(a.T_sensor_base) @ T @ b.T_sensor_base)
            for a, b, T in ends
        ]

    @property
    def loop_count(self) -> int:
        self._backlog.finish()
        return len(self._own_loops)

    @property
    def _own_loops(self) -> list[Edge]:
        return [each for each in self._graph.loops if not self._base or each.a != NODE]

    @property
    def is_on_base(self) -> bool:
        """Whether the latest pose is tied to the `base`. Until then `T_map_odom` is a guess."""
        return self._base is not None and self.is_linked

    @property
    def is_linked(self) -> bool:
        """Whether `T_map_odom` is known: the latest pose is linked to the map's first piece."""
        self._backlog.finish()
        if self._unlinked:
            return False
        return self._pieces == 1 or bool(self._graph.slack_from(self._origin)[-1] < math.inf)

    @property
    def T_map_odom(self) -> Array:
        """The correction that takes the odometry's latest pose into the map."""
        self._backlog.finish()
        return self._correction() @ self._T_kept_odom

    def _correction(self) -> Array:
        if not self._keyframes:
            return np.eye(4)
        return self._graph.poses[-1] @ inverse(self._keyframes[-1].sensor_pose)

    @property
    def pieces(self) -> int:
        """Over 1 while no loop has linked what came after a restart to what came before.

        A `base` counts as one.
        """
        self._backlog.finish()
        return self._pieces

    def map(self) -> Map:
        """The map so far. Mapping can go on."""
        return self.snapshot()()

    def snapshot(self) -> Callable[[], Map]:
        """Quick, unlike `map`. What it returns makes the map as it is now, on any thread."""
        self._backlog.finish()
        if self._builder is None:
            raise InputError("there is no map yet: no scan has been measured")
        step = sorted(self._steps)[len(self._steps) // 2] if self._steps else 0.0
        active = self._active_submap(self._final_poses())
        base = self._base.contents if self._base else None

        def make_map() -> Map:
            parts = active.placed()
            cleared = np.concatenate([transform(T, each.cleared) for each, T in parts])
            return Map(PlaceIndex(assembled(parts, step, base)), cleared)

        return make_map

    def save(self, path: AnyPath) -> None:
        self.map().save(path)

    def overview(self, max_points: int) -> Array:
        """(N, 3): about this many of the map's points at most, as they lie now. For a display."""
        self._backlog.finish()
        if self._builder is None:
            return np.empty((0, 3))
        return sample_of(self._active_submap(self._final_poses()).placed(), max_points)

    def _final_poses(self) -> list[Array]:
        """Of the keyframes."""
        self._graph.settle()
        if self._base is None:
            return list(self._graph.poses)
        return set_apart(list(self._graph.poses), self._graph.slack_from(NODE), self._submaps)

    def _active_submap(self, poses: list[Array]) -> ActiveSubmap:
        assert self._builder is not None
        own = [keyframe.sensor_pose for keyframe in self._keyframes[self._builder.first_node :]]
        slack = self._graph.slack_from(self._builder.middle_of(own))
        builder, earlier = copy.copy(self._builder), list(self._submaps)
        return ActiveSubmap(builder, own, earlier, poses, slack, self._threads)

    def _tie_to_base(self, T_map_sensor: Array, estimate: Estimate) -> None:
        """Once for each keyframe."""
        if (node := len(self._keyframes) - 1) == self._tied:
            return
        self._tie(NODE, T_map_sensor, estimate)
        self._tied = node

    def _tie(self, other: int, T_other_sensor: Array, estimate: Estimate) -> None:
        """Join the last keyframe to another node, by a scan that was found in that one's frame."""
        node = len(self._keyframes) - 1
        pose = T_other_sensor @ inverse(estimate.sensor_pose) @ self._keyframes[node].sensor_pose
        sigmas = np.repeat([_TIE_SIGMAS[0] * self._voxel_size, _TIE_SIGMAS[1]], 3)
        self._graph.add_loops([Edge(other, node, pose, sigmas, 3 * sigmas[0])])
        self._pieces = len(set(self._graph.pieces()))

    def _take_scan(self, estimate: Estimate) -> None:
        pose, points = estimate.sensor_pose, np.asarray(estimate.points, float)
        if self._unlinked:
            self._search.restart()
            self._gathered, self._run_start = 0, len(self._keyframes)
        elif self._last:
            self._level(estimate.run.T_odom_run @ inverse(self._last.run.T_odom_run))
        self._last = estimate
        metres, radians = separation(pose, self._gathered_at)
        moved = metres >= _SCAN_SPACING * self._voxel_size or radians >= _SCAN_TURN
        if moved or self._gathered < _FIRST_SCANS:
            self._gather(estimate, points)
        assert self._builder is not None
        self._builder.look(pose, points, estimate.stamp)
        if not self._has_view:
            self._origin, self._has_view = self._run_start, reach_of(points) > COVER
        if self._seam and (found := self._seam.find(points)) is not None:
            self._tie(self._seam.node, found, estimate)

    def _gather(self, estimate: Estimate, points: Array) -> None:
        pose = estimate.sensor_pose
        self._search.add_scan(pose, points)
        self._gathered, self._gathered_at = self._gathered + 1, pose
        travelled = (
            math.inf if self._unlinked else separation(pose, self._keyframes[-1].sensor_pose)[0]
        )
        if travelled > _KEYFRAME_SPACING * self._voxel_size:
            self._add_keyframe(estimate)
        assert self._builder is not None
        self._builder.add(pose, points)

    def _level(self, turn: Array) -> None:
        """Turn the map along with the odom frame, or scans from before and after would not meet.

        The small turns that follow the first ones undo the odometry's drift, and are left to do so.
        """
        is_first = self._builder is not None and self._builder.first_node == self._run_start
        if separation(turn, np.eye(4))[1] >= (_LEAST_LEVELLING if is_first else _LARGE_LEVELLING):
            # A piece that an earlier run began is level by that run's gravity.
            self._turn_piece(turn, self._graph.first_of_piece(self._run_start) == self._run_start)

    def _turn_piece(self, T_new_kept: Array, with_map: bool) -> None:
        """Keep the poses in another frame. `with_map`, the latest piece follows that frame."""
        if with_map:
            in_map = self._correction() @ T_new_kept @ inverse(self._correction())
            self._graph.move_piece(len(self._keyframes) - 1, orthonormalised(in_map))
        self._keep_in(T_new_kept)

    def _keep_in(self, T_new_kept: Array) -> None:
        if self._builder is None:
            return
        self._keyframes = [
            k._replace(sensor_pose=T_new_kept @ k.sensor_pose) for k in self._keyframes
        ]
        self._gathered_at = T_new_kept @ self._gathered_at
        self._search.move(T_new_kept)
        self._builder.move(T_new_kept)

    def _add_keyframe(self, estimate: Estimate) -> None:
        pose, node = estimate.sensor_pose, len(self._keyframes)
        points = np.asarray(estimate.points, float)
        self._voxel_size = estimate.voxel_size or voxel_size_for(points, len(points))
        builder = self._builder
        if builder is None or self._unlinked or node - builder.first_node >= _KEYFRAMES_A_SUBMAP:
            self._begin_submap(node)
        step = inverse(self._keyframes[-1].sensor_pose) @ pose if self._keyframes else pose
        if self._unlinked:
            self._graph.add_node(step, np.repeat([1e3, 10.0], 3), math.inf)
        else:
            run, T_run_sensor = estimate.run, inverse(estimate.run.T_odom_run) @ pose
            self._graph.add_step(step, run.drift_since(self._keyframes[-1].run, T_run_sensor))
        T_sensor_base = inverse(pose) @ estimate.pose
        self._keyframes.append(_Keyframe(len(self._records), pose, T_sensor_base, estimate.run))
        self._unlinked = False
        if step_size := self._search.close_loops(self._submaps):
            self._steps.append(step_size)
        self._pieces = len(set(self._graph.pieces()))

    def _begin_submap(self, node: int) -> None:
        views: list[View] = []
        if self._builder is not None:
            active = self._active_submap(self._graph.poses)
            steps = sorted(self._steps[-len(active.keyframes) :]) or [self._builder.voxel_size]
            self._submaps = active.finish(steps[len(steps) // 2])
            views = [] if self._unlinked else self._builder.views
        rows = sum(len(submap.path) for submap in self._submaps)
        rows += len(self._base.contents.path) if self._base else 0
        self._builder = SubmapBuilder(node, rows, self._voxel_size, views)
