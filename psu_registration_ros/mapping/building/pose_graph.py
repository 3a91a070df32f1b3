"""The pose graph over keyframes. GTSAM optimises it."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from ...geometry import Array, inverse, log
from ...odometry.run import walk
from ...settings.optional import import_gtsam

_WORST = 0.05  # The drift that a loop may correct at least, as a share of the way round it.
_HUBER = 2.0  # Sigmas beyond which a loop pulls no harder.
_OUTLIER = 12.0  # Sigmas of misfit that a loop may keep once the graph is optimised.
_NEGLIGIBLE = 2.0  # Sigmas. A new loop that fits this well can wait for the next optimisation.


class Edge(NamedTuple):
    a: int
    b: int
    T_a_b: Array
    sigmas: Array
    """Translation, then rotation, in the frame of `b`."""
    slack: float
    """Metres by which it could be wrong at worst; infinite where the odometry began anew."""


class RelativeUncertainty(NamedTuple):
    """How far off one node's position may be, relative to each other node."""

    slack: Array
    """Metres at worst; infinite where nothing links the two."""
    covariances: Array
    """(N, 3, 3), in the map's axes."""

    def sigma(self, node: int, direction: Array) -> float:
        """In metres, along this unit vector."""
        if self.slack[node] == math.inf:
            return math.inf
        return math.sqrt(direction @ self.covariances[node] @ direction)


class PoseGraph:
    def __init__(self) -> None:
        self._gtsam = import_gtsam()
        self.poses: list[Array] = []
        self.loops: list[Edge] = []
        self._steps: list[Edge] = []
        self._factors: dict[int, Any] = {}  # By the id of the edge.
        self._stale = False

    def add_node(self, pose_or_step: Array, sigmas: Array, slack: float) -> None:
        """The first node's pose, or the step from the last node."""
        if self.poses:
            last = len(self.poses) - 1
            self._steps.append(Edge(last, last + 1, pose_or_step, sigmas, slack))
        self.poses.append(self.poses[-1] @ pose_or_step if self.poses else pose_or_step)

    def add_step(self, step: Array, covariance: Array) -> None:
        """One that the odometry has measured. Another odometry's estimates may state no drift."""
        sigmas = np.sqrt(np.maximum(covariance.diagonal(), walk(log(step))) + 1e-12)
        self.add_node(step, sigmas, max(_WORST * math.hypot(*step[:3, 3]), 3 * sigmas[:3].max()))

    def add_loops(self, loops: list[Edge]) -> None:
        """Loops that the rest of the graph contradicts are taken out again, old ones too."""
        for loop in loops:
            self._bring_together(loop)
            self._stale = True
            self.loops.append(loop)
        if any(self._misfit(loop) > _NEGLIGIBLE for loop in loops):
            self.settle()

    def settle(self) -> None:
        while self._stale:
            self._optimise()
            worst = max(self.loops, key=self._misfit, default=None)
            self._stale = worst is not None and self._misfit(worst) > _OUTLIER
            if self._stale:
                self.loops = [loop for loop in self.loops if loop is not worst]
                del self._factors[id(worst)]

    def slack_from(self, node: int) -> Array:
        """For each node, how far off its place relative to this one could be, in metres."""
        return dijkstra(self._links(), directed=False, indices=node)

    def uncertainty_of(self, node: int) -> RelativeUncertainty:
        """Along the surest way to each other node.

        An error in an edge's rotation moves this node by a lever arm from the edge's end `b`.
        """
        edges = self._linking_edges()
        slack, before = dijkstra(self._links(), False, node, return_predecessors=True)
        sums = np.zeros((len(slack), 3, 3))
        if edges:
            a, b = np.array([edge[:2] for edge in edges]).T
            ends, sigmas = np.array(self.poses)[b], np.array([edge.sigmas for edge in edges])
            axes, levers = ends[:, :3, :3].swapaxes(1, 2), (self.poses[node] - ends)[:, None, :3, 3]
            moves = np.hstack([axes, np.cross(axes, levers)]) * sigmas[..., None]
            own = moves.swapaxes(1, 2) @ moves
            for far, near in ((a, b), (b, a)):
                on_the_way = before[far] == near
                sums[far[on_the_way]] = own[on_the_way]
        before = np.where(before < 0, np.arange(len(slack)), before)
        while (before[before] != before).any():  # Each pass doubles the stretch that is summed.
            sums, before = sums + sums[before], before[before]
        return RelativeUncertainty(slack, sums)

    def pieces(self) -> Array:
        """For each node, a label that it shares with those that it is linked to."""
        return connected_components(self._links(), directed=False)[1]

    def first_of_piece(self, member: int) -> int:
        """The earliest node that this one is linked to."""
        labels = self.pieces()
        return int(np.argmax(labels == labels[member]))

    def _linking_edges(self) -> list[Edge]:
        return [edge for edge in self._steps + self.loops if edge.slack < math.inf]

    def _links(self) -> Any:
        edges = self._linking_edges()
        ends = [edge.a for edge in edges], [edge.b for edge in edges]
        return coo_matrix(([edge.slack for edge in edges], ends), (len(self.poses),) * 2).tocsr()

    def _bring_together(self, loop: Edge) -> None:
        """Two pieces may lie at any angle, which is too far for the optimiser to start from."""
        first_a, first_b = self.first_of_piece(loop.a), self.first_of_piece(loop.b)
        if first_a == first_b:
            return
        move = self.poses[loop.a] @ loop.T_a_b @ inverse(self.poses[loop.b])
        # The piece that began first keeps its place.
        moved, move = (loop.b, move) if first_a < first_b else (loop.a, inverse(move))
        self.move_piece(moved, move)

    def move_piece(self, member: int, move: Array) -> None:
        """Move a node and all that are linked to it, in the map's frame."""
        labels = self.pieces()
        for node in np.flatnonzero(labels == labels[member]):
            self.poses[node] = move @ self.poses[node]
        for index, step in enumerate(self._steps):
            if step.slack == math.inf:  # The guess across a restart must not pull it back.
                self._factors.pop(id(step), None)
                T_a_b = inverse(self.poses[step.a]) @ self.poses[step.b]
                self._steps[index] = step._replace(T_a_b=T_a_b)

    def _misfit(self, edge: Edge) -> float:
        error = log(inverse(self.poses[edge.a] @ edge.T_a_b) @ self.poses[edge.b])
        return float(np.linalg.norm(error / edge.sigmas))

    def _optimise(self) -> None:
        gtsam = self._gtsam
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        fixed = gtsam.noiseModel.Isotropic.Sigma(6, 1e-6)
        graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(self.poses[0]), fixed))
        for edges, robust in ((self._steps, False), (self.loops, True)):
            for edge in edges:
                if id(edge) not in self._factors:
                    self._factors[id(edge)] = self._factor(edge, robust)
                graph.add(self._factors[id(edge)])
        for node, pose in enumerate(self.poses):
            values.insert(node, gtsam.Pose3(pose))
        options = gtsam.LevenbergMarquardtParams()
        options.setRelativeErrorTol(1e-3)
        result = gtsam.LevenbergMarquardtOptimizer(graph, values, options).optimize()
        self.poses = [result.atPose3(node).matrix() for node in range(len(self.poses))]

    def _factor(self, edge: Edge, robust: bool) -> Any:
        models = self._gtsam.noiseModel
        noise = models.Diagonal.Sigmas(np.roll(edge.sigmas, 3))  # GTSAM has the rotation first.
        if robust:
            noise = models.Robust.Create(models.mEstimator.Huber.Create(_HUBER), noise)
        return self._gtsam.BetweenFactorPose3(edge.a, edge.b, self._gtsam.Pose3(edge.T_a_b), noise)
