"""Finding one scan among the places of a whole map."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry import Array, separation
from ...kernels.threads import thread_count
from ...settings import SolverSettings
from .candidates import Candidate, on_the_ground, shortlist
from .descriptor import Block, Hit, Signature, search
from .query import Query
from .tiles import Tiles
from .verification import Match, verify

_HINT_REACH, _HINT_TURN = 4.0, math.radians(60)  # Steps and radians that a hint may be off by.
_HINT_ODDS = 8.0  # The most by which a hint favours the places nearest to it.
# The same for its own floor. That settles a tie and little more, as RViz gives every hint z = 0.
_FLOOR_ODDS = 5.0
_MOST_TRIED = 32


class FloorPlaces(NamedTuple):
    """One floor's points, and the places on it."""

    tiles: Tiles
    blocks: list[Block]
    heights: tuple[float, float]
    """A sensor between these is on this floor. The floors' ranges meet, and the ends are open."""


class Layer(NamedTuple):
    """The map at one scale."""

    step: float
    floors: list[FloorPlaces]
    """From the lowest up."""

    def floor_at(self, height: float) -> FloorPlaces:
        return next(floor for floor in self.floors if height < floor.heights[1])

    def clouds_at(self, height: float) -> list[Tiles]:
        """This floor's and the next ones', which a sensor sees from a ramp or from stairs."""
        number = sum(height >= floor.heights[1] for floor in self.floors)
        return [floor.tiles for floor in self.floors[max(number - 1, 0) : number + 2]]


def find(
    layer: Layer,
    query: Query,
    settings: SolverSettings,
    near: Array | None = None,
    trusted: bool = True,
    guesses: Sequence[Array] = (),
) -> Match:
    """Anywhere, or about the pose `near`. If that is `trusted`, it settles a close choice.

    `guesses` are poses to try besides those that the descriptor suggests.
    """
    if (signature := query.signature(layer.step)) is None:
        return Match("too little stands around the sensor to tell a place by")
    threads, heading = thread_count(settings.threads), None
    if near is not None:
        heading = near @ query.T_level_sensor.T
    hits = [(_hits(signature, floor, heading, threads), floor.tiles) for floor in layer.floors]
    hits = sorted((pair for pair in hits if pair[0]), key=lambda pair: -pair[0][0].score)
    if near is not None and heading is not None and hits:
        yaw = math.atan2(heading[1, 0], heading[0, 0])
        own = hits[0][0][0]._replace(x=near[0, 3], y=near[1, 3], yaw=yaw)
        guesses = [near, on_the_ground(query, own, layer.floor_at(near[2, 3]).tiles), *guesses]

    def prior_of(pose: Array) -> float:
        if near is None:
            return 1.0
        odds = 1.0 if layer.floor_at(pose[2, 3]) is layer.floor_at(near[2, 3]) else 1 / _FLOOR_ODDS
        if not trusted or separation(pose, near)[1] > _HINT_TURN:
            return odds
        return odds * max(
            _HINT_ODDS / (1 + (math.dist(pose[:2, 3], near[:2, 3]) / layer.step) ** 2), 1
        )

    poses = _in_turns([guesses, *(_poses(query, *pair) for pair in hits)])
    candidates = (Candidate(pose, layer.clouds_at(pose[2, 3]), np.eye(4)) for pose in poses)
    return verify(query, itertools.islice(candidates, _MOST_TRIED), settings, prior_of)


def _poses(query: Query, hits: list[Hit], cloud: Tiles) -> Iterator[Array]:
    for hit in shortlist(((hit, hit.pose) for hit in hits), _MOST_TRIED):
        yield on_the_ground(query, hit, cloud)


def _in_turns(sources: list[Iterable[Array]]) -> Iterator[Array]:
    """So that each floor's best place is tried, however many good ones another floor has."""
    queue = deque(map(iter, sources))
    while queue:
        source = queue.popleft()
        if (pose := next(source, None)) is not None:
            queue.append(source)
            yield pose


def _hits(signature: Signature, floor: FloorPlaces, near: Array | None, threads: int) -> list[Hit]:
    """On one floor: anywhere, or about this pose of the levelled scan."""
    if near is None:
        return search(signature, floor.blocks, threads)
    rows = [
        np.flatnonzero(np.linalg.norm(b.centres - near[:2, 3], axis=1) < _HINT_REACH * b.step)
        for b in floor.blocks
    ]
    hits = search(signature, floor.blocks, threads, rows)
    return [hit for hit in hits if separation(hit.pose, near)[1] < _HINT_TURN]
