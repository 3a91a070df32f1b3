"""The global search between two described clouds: match their descriptors, then run PSU."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..features.description import Description
from ..features.matching import match
from ..geometry import Array, cross_matrix, transform
from ..psu.result import Solution
from ..psu.solver import solve_matches
from ..settings import SolverSettings


class Answer(NamedTuple):
    solution: Solution
    matches: Array
    """(N, 2, 3): each match's source point and target point."""

    def covariance(self) -> Array:
        """Of a step from the solution, going by the scatter of its inliers."""
        source, target = self.matches[self.solution.inliers].transpose(1, 0, 2)
        T = self.solution.T_target_source
        variance = np.mean((transform(T, source) - target) ** 2)
        moments, K = source.T @ source, cross_matrix(source.sum(axis=0))
        H = np.block([[len(source) * np.eye(3), -K], [K, np.trace(moments) * np.eye(3) - moments]])
        return variance * np.linalg.pinv(H)


def match_views(
    source: Description, target: Description, most: int, threads: int = 1, stride: int = 1
) -> Array:
    """(N, 2) rows of the two descriptions' points, for one source keypoint in `stride`."""
    pairs = match(source.descriptors[::stride], target.descriptors, most // stride, threads)
    return np.column_stack([source.keypoints[stride * pairs[:, 0]], target.keypoints[pairs[:, 1]]])


def solve_views(
    source: Description, target: Description, pairs: Array, settings: SolverSettings, T_r: float
) -> Answer:
    """`T_r` applies where the settings leave it open."""
    i, j = pairs.T
    x, y = source.points[i], target.points[j]
    normals = source.normals[i], target.normals[j]
    solution = solve_matches(x, y, normals, settings, settings.T_r or T_r)
    return Answer(solution, np.stack([x, y], axis=1))


def rival_answers(
    source: Description, target: Description, pairs: Array, settings: SolverSettings, T_r: float
) -> Iterator[Answer]:
    """PSU's answer, then its answers without the matches that explained the earlier ones.

    Where a scene repeats itself, as a corridor does, "no motion" can outvote the truth.
    """
    for _ in range(4):
        yield (answer := solve_views(source, target, pairs, settings, T_r))
        if not answer.solution.valid:
            return
        moved = transform(answer.solution.T_target_source, answer.matches[:, 0])
        pairs = pairs[
            np.linalg.norm(moved - answer.matches[:, 1], axis=1) > 1.5 * answer.solution.T_r
        ]
