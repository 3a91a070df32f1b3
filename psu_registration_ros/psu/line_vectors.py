"""Line vectors, and LVLP (section 2.2).

The line vector of matches i and j is (x_i - x_j, y_i - y_j). A set of them is kept as a symmetric
matrix of bits, so 18 million take 4.5 MB.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels import bits
from ..kernels.jit import brief, inlined, kernel

RATIO_BIN = 0.05
_RATIO_BINS = 200


class LengthRule(NamedTuple):
    """Which line vectors are kept, by their lengths in the source and in the target."""

    largest_difference: float = math.inf
    lowest_ratio: float = 0.0
    highest_ratio: float = math.inf
    shortest: float = 0.0


@kernel
def _ratio_histogram(source: Array, target: Array) -> Array:
    counts = np.zeros(_RATIO_BINS, np.int64)
    for i in range(len(source)):
        for j in range(i):
            a = b = 0.0
            for axis in range(3):
                a += (source[i, axis] - source[j, axis]) ** 2
                b += (target[i, axis] - target[j, axis]) ** 2
            position = np.sqrt(a / b) / RATIO_BIN
            if 0 < position < _RATIO_BINS:
                counts[int(position)] += 1
    return counts


def peak_ratios(source: Array, target: Array) -> tuple[float, float]:
    """The span of the scale ratio histogram's highest bin and its two neighbours."""
    peak = int(np.argmax(_ratio_histogram(source, target)))
    return (peak - 1) * RATIO_BIN, (peak + 2) * RATIO_BIN


@inlined
def lengths_alike(a: Any, b: Any, difference: Any) -> Any:
    """Whether two lengths are within a difference. All come squared, which spares two roots."""
    total = a + b
    return ((a - b) * (a - b) <= difference * (total + total - difference)) | (total <= difference)


@kernel
def _connect(columns: Array, rule: LengthRule) -> Array:
    """The matrix of the line vectors that pass the rule, for matches with these six coordinates."""
    x, y, z, u, v, w = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    difference, shortest = np.float32(rule.largest_difference**2), np.float32(rule.shortest**2)
    lowest = np.float32(max(rule.lowest_ratio, 0) ** 2)
    highest = np.float32(rule.highest_ratio**2)
    words = (len(x) + 63) // 64
    graph, kept = np.zeros((64 * words, words), np.uint64), np.zeros(64 * words, np.uint8)
    octets = kept.view(np.uint64)
    for i in range(len(x)):
        xi, yi, zi, ui, vi, wi = x[i], y[i], z[i], u[i], v[i], w[i]
        for j in range(i):
            dx, dy, dz = x[j] - xi, y[j] - yi, z[j] - zi
            du, dv, dw = u[j] - ui, v[j] - vi, w[j] - wi
            a, b = dx * dx + dy * dy + dz * dz, du * du + dv * dv + dw * dw
            alike = lengths_alike(a, b, difference)
            kept[j] = alike & (a >= lowest * b) & (a < highest * b) & (min(a, b) > shortest)
        row = graph[i].view(np.uint8)
        for k in range(i // 8 + 1):  # The product gathers eight bytes' lowest bits in its top byte.
            row[k] = (octets[k] * np.uint64(0x0102040810204080)) >> np.uint64(56)
    bits.mirror(graph)
    return graph[: len(x)]


@kernel
def _pairs_at(graph: Array, positions: Array) -> Array:
    """The pairs i < j at these ascending positions in the list of all of them."""
    pairs = np.empty((len(positions), 2), np.int64)
    partners = np.empty(len(graph), np.int64)
    passed = found = 0
    for i in range(len(graph)):
        for j in partners[: bits.list_members(graph[i], partners)]:
            if j > i:
                if found < len(positions) and positions[found] == passed:
                    pairs[found, 0], pairs[found, 1] = i, j
                    found += 1
                passed += 1
    return pairs[:found]


@brief
def _complete_graph(count: int) -> Array:
    graph = np.zeros((count, (count + 63) // 64), np.uint64)
    for i in range(count):
        for word in range(graph.shape[1]):
            graph[i, word] = ~np.uint64(0) >> np.uint64(max(64 * (word + 1) - count, 0))
        graph[i, i >> 6] ^= np.uint64(1) << np.uint64(i & 63)
    return graph


class LineVectors(NamedTuple):
    """A set to draw from: a bit matrix, and the match that each of its rows stands for."""

    graph: Array
    matches: Array

    @classmethod
    def among(cls, matches: Array) -> "LineVectors":
        """All of them: the line vectors of a clique."""
        return cls(_complete_graph(len(matches)), matches)

    @property
    def size(self) -> int:
        return bits.count_common(self.graph.ravel(), self.graph.ravel()) // 2

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """`count` different ones, as rows of two matches."""
        positions = rng.choice(self.size, count, replace=False, shuffle=False)
        return self.matches[_pairs_at(self.graph, np.sort(positions))]


class LocalSets:
    """C_sul, as the mask `members`, and its L_sul."""

    def __init__(self, source: Array, target: Array, members: Array, rule: LengthRule) -> None:
        self._columns = np.ascontiguousarray(np.hstack([source, target]).T, np.float32)
        self._rule, self.members = rule, members.copy()
        self._line_vectors: LineVectors | None = None

    @property
    def line_vectors(self) -> LineVectors:
        """The same set as the update of section 3.2 gives, but built anew for the members alone.

        Their matrix is a small part of one for all matches, and so it stays in the cache.
        """
        if self._line_vectors is None:
            rows = np.flatnonzero(self.members)
            self._line_vectors = LineVectors(
                _connect(self._columns.take(rows, 1), self._rule), rows
            )
        return self._line_vectors

    def update(self, members: Array) -> None:
        """Make `members` the new C_sul."""
        if not np.array_equal(members, self.members):
            self.members, self._line_vectors = members.copy(), None
