"""Finding a keyframe in earlier submaps, and believing that once the evidence adds up."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...geometry import Array, inverse, separation
from ...kernels.threads import thread_count
from ...settings import SolverSettings
from ..places.candidates import Candidate, on_the_ground, shortlist
from ..places.descriptor import Hit, search
from ..places.query import Query, UnusableScanError
from ..places.recent_scans import RecentScans
from ..places.verification import STANDING_OUT, verify
from .pose_graph import Edge, PoseGraph, RelativeUncertainty
from .submaps import Submap

_RECENT = 12  # Keyframes. The odometry's own map already links to submaps that are this recent.
_QUERY_POINTS = 12_000  # A sparse scan is filled up with those before it.
_BESIDE = 3  # keyframes
_LEAST_SCORE, _MOST_HITS = 0.35, 6  # On KITTI 00, right hits 20 m off the path score 0.6.
_LEAST_SLACK, _LEAST_TURN, _TURN_PER_SLACK = 2.0, math.radians(10), 0.02  # steps; radians a metre
_LIKELY = 4.0  # Sigmas of the drift. Loops on KITTI 00 correct the height by 1.2 at most.
_STOREY = 0.7  # Under a ceiling, the share of the headroom that a loop may correct in height.
_SIGMAS = 0.1, math.radians(0.2)  # Of a loop: voxels, and radians.
# Loops agree if they put the later keyframe within so many voxels and radians of one pose.
_AGREEING, _AGREEING_TURN, _WITHIN = 0.7, math.radians(2), 6
# A loop is believed once this many keyframes agree. Where the drift makes it likely, a keyframe
# counts by its lead, and one with twice the lead that stands out is enough.
_WITNESSES, _LEAD_A_WITNESS = 3, 2 * STANDING_OUT / 3


class _Proposal(NamedTuple):
    edge: Edge
    evidence: float
    """As a number of keyframes."""
    accepted: bool


class LoopSearch:
    def __init__(self, graph: PoseGraph, settings: SolverSettings) -> None:
        self._graph, self._settings = graph, settings
        self._proposals: list[_Proposal] = []
        self._recent = RecentScans(_QUERY_POINTS)
        self._voxel_size = 0.0  # Of the last query.

    def restart(self) -> None:
        """The odometry began anew, so what came before cannot be checked against later scans."""
        self._proposals.clear()
        self._recent.clear()

    def add_scan(self, T_odom_sensor: Array, points: Array) -> None:
        self._recent.add(T_odom_sensor, points, self._voxel_size)

    def move(self, T: Array) -> None:
        """The odom frame has changed, and `T` takes earlier poses into the new one."""
        self._recent.move(T)

    def close_loops(self, submaps: list[Submap]) -> float:
        """For the graph's last node, which is the last scan's.

        Returns the step of the place grid that suits that scan, or 0 if it shows no place.
        """
        try:
            finest = submaps[-1].cell_size if submaps else 0.0
            query = Query(self._recent.points(), self._recent.pose[2, :3], finest)
        except UnusableScanError:
            return 0.0
        self._voxel_size = query.voxel_size
        self._seek(query, submaps)
        return query.step

    def _seek(self, query: Query, submaps: list[Submap]) -> None:
        node, poses = len(self._graph.poses) - 1, self._graph.poses
        up = poses[node][:3, :3] @ query.T_level_sensor[2, :3]
        uncertainty = self._graph.uncertainty_of(node)

        def may_be_met(submap: Submap) -> bool:
            if uncertainty.slack[submap.anchor] == math.inf:
                return True
            rises = (abs(up @ (poses[node] - poses[each])[:3, 3]) for each in submap.nodes)
            return submap.nodes[-1] < node - _RECENT and any(r < query.headroom for r in rises)

        old = [submap for submap in submaps if submap.block and may_be_met(submap)]
        owners = {id(submap.cloud): submap for submap in old}
        match = verify(query, self._candidates(query, old, uncertainty, up), self._settings)
        if match.reason or match.best is None or match.candidate is None:
            return
        submap, pose = owners[id(match.candidate.clouds[0])], match.best.fit.pose
        correction = (pose - poses[node])[:3, 3]
        if abs(up @ correction) > _height_limit(query, uncertainty.sigma(submap.anchor, up)):
            return
        metres = float(np.linalg.norm(correction))
        sigma = uncertainty.sigma(submap.anchor, correction / (metres + 1e-9))
        is_likely = metres < _LIKELY * sigma + query.cell_size < math.inf
        evidence = max(is_likely * match.lead / _LEAD_A_WITNESS, 1.0)
        self._propose(self._edge_to(submap, pose, query.voxel_size), evidence, query.voxel_size)

    def _edge_to(self, submap: Submap, pose: Array, voxel_size: float) -> Edge:
        """For the last node, which was found at this pose in the submap."""
        node, poses = len(self._graph.poses) - 1, self._graph.poses
        from_anchor = self._graph.slack_from(submap.anchor)
        first, last = submap.nodes[0], submap.nodes[-1]
        # The loop is tied to the nearest keyframe, which may lie just outside the submap. Over a
        # short distance, an error in rotation moves the position least.
        beside = range(max(first - _BESIDE, 0), min(last + _BESIDE, node - _RECENT) + 1)
        linked = [each for each in beside if from_anchor[each] < math.inf] or submap.nodes
        other = min(linked, key=lambda each: separation(poses[each], pose)[0])
        sigmas = np.repeat([_SIGMAS[0] * voxel_size, _SIGMAS[1]], 3)
        return Edge(other, node, inverse(poses[other]) @ pose, sigmas, 3 * sigmas[0])

    def _candidates(
        self, query: Query, submaps: list[Submap], uncertainty: RelativeUncertainty, up: Array
    ) -> Iterator[Candidate]:
        """At heights that the odometry's drift could account for: not on the deck below."""
        poses = self._graph.poses
        owners = {id(submap.block): submap for submap in submaps}
        hits = shortlist(self._hits(query, submaps, uncertainty.slack), _MOST_HITS)
        for hit in hits:
            submap = owners[id(hit.block)]
            frame = submap.frame(poses)
            pose = frame @ on_the_ground(query, hit, submap.cloud)
            limit = _height_limit(query, uncertainty.sigma(submap.anchor, up))
            if abs(up @ (pose - poses[-1])[:3, 3]) < limit:
                yield Candidate(pose, [submap.cloud], frame)

    def _hits(
        self, query: Query, submaps: list[Submap], slack: Array
    ) -> Iterator[tuple[Hit, Array]]:
        """Those that the odometry's drift could account for, with their poses in the map."""
        poses = self._graph.poses
        for step in {submap.block.step for submap in submaps if submap.block}:
            blocks, rows, limits = [], [], {}
            for submap in submaps:
                block, metres = submap.block, slack[submap.anchor] + _LEAST_SLACK * step
                if block is None or block.step != step:
                    continue
                if (
                    math.dist(poses[submap.anchor][:3, 3], poses[-1][:3, 3])
                    > metres + submap.radius
                ):
                    continue
                here = (inverse(frame := submap.frame(poses)) @ poses[-1])[:2, 3]
                blocks.append(block)
                rows.append(np.flatnonzero(np.linalg.norm(block.centres - here, axis=1) < metres))
                limits[id(block)] = frame, _LEAST_TURN + _TURN_PER_SLACK * metres
            if not any(map(len, rows)) or (signature := query.signature(step)) is None:
                continue
            for hit in search(signature, blocks, thread_count(self._settings.threads), rows):
                if hit.score < _LEAST_SCORE:
                    break
                frame, radians = limits[id(hit.block)]
                pose = frame @ hit.pose @ query.T_level_sensor
                if _heading_between(pose, poses[-1], query) < radians:
                    yield hit, pose

    def _propose(self, edge: Edge, evidence: float, voxel_size: float) -> None:
        poses = self._graph.poses

        def agrees(other: Edge) -> bool:
            here = poses[other.a] @ other.T_a_b @ inverse(poses[other.b]) @ poses[edge.b]
            metres, radians = separation(here, poses[edge.a] @ edge.T_a_b)
            return metres < _AGREEING * voxel_size and radians < _AGREEING_TURN

        recent = [each for each in self._proposals if each.edge.b >= edge.b - _WITHIN]
        self._proposals = [*recent, _Proposal(edge, evidence, False)]
        agreeing = [index for index, each in enumerate(self._proposals) if agrees(each.edge)]
        if sum(self._proposals[index].evidence for index in agreeing) >= _WITNESSES:
            new = [self._proposals[i].edge for i in agreeing if not self._proposals[i].accepted]
            for index in agreeing:
                self._proposals[index] = self._proposals[index]._replace(accepted=True)
            self._graph.add_loops(new)


def _height_limit(query: Query, sigma: float) -> float:
    """Metres by which a loop may raise or lower the last keyframe, whose height has this sigma.

    However long the way was, a correction of a whole storey could as well be another floor.
    """
    if sigma == math.inf:
        return math.inf
    return min(_LIKELY * sigma + query.cell_size, _STOREY * query.headroom)


def _heading_between(a: Array, b: Array, query: Query) -> float:
    """Radians about the vertical between two poses of the query's sensor."""
    turn = (query.T_level_sensor @ inverse(a) @ b @ query.T_level_sensor.T)[:2, :2]
    return abs(math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1]))
