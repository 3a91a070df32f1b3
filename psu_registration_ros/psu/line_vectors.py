"""Line vectors, LVLP (section 2.2), and their incremental update (section 3.2).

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
def _connect(columns: Array, rows: Array, known: int, rule: LengthRule, graph: Array) -> None:
    """Add the line vectors from each of `rows[known:]` to all before it. `columns` are theirs."""
    x, y, z, u, v, w = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    difference, shortest = np.float32(rule.largest_difference**2), np.float32(rule.shortest**2)
    lowest = np.float32(max(rule.lowest_ratio, 0) ** 2)
    highest = np.float32(rule.highest_ratio**2)
    kept = np.zeros(64 * (len(rows) // 64 + 1), np.uint8)
    octets = kept.view(np.uint64)
    words, column = np.empty(len(rows) // 64 + 1, np.uint64), np.zeros(len(rows), np.uint64)
    for i in range(known, len(rows)):
        xi, yi, zi, ui, vi, wi = x[i], y[i], z[i], u[i], v[i], w[i]
        for j in range(i):
            dx, dy, dz, du, dv, dw = (
                x[j] - xi,
                y[j] - yi,
                z[j] - zi,
                u[j] - ui,
                v[j] - vi,
                w[j] - wi,
            )
            a, b = dx * dx + dy * dy + dz * dz, du * du + dv * dv + dw * dw
            alike = lengths_alike(a, b, difference)
            kept[j] = alike & (a >= lowest * b) & (a < highest * b) & (min(a, b) > shortest)
        for word in range(i // 64 + 1):
            packed = np.uint64(0)
            for k in range(8):  # The product gathers eight bytes' lowest bits in its top byte.
                byte = (octets[8 * word + k] * np.uint64(0x0102040810204080)) >> np.uint64(56)
                packed |= byte << np.uint64(8 * k)
            words[word] = packed
        own = rows[i]
        own_row, own_bit = graph[own], np.uint64(1) << np.uint64(own & 63)
        for word in range(i // 64 + 1):
            packed = words[word]
            while packed:
                below = packed - np.uint64(1)
                other = np.uint64(64 * word + bits.popcount(~packed & below))
                own_row[rows[other] >> 6] |= np.uint64(1) << np.uint64(rows[other] & 63)
                column[other] |= own_bit
                packed &= below
        # A bit in each partner's row would miss the cache each time, so whole words are gathered.
        if i + 1 == len(rows) or rows[i + 1] >> 6 != own >> 6:
            for j in range(i):
                if column[j]:
                    graph[rows[j], own >> 6] |= column[j]
                    column[j] = 0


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
    """C_sul, as the mask `members`, and L_sul, as the bit matrix `graph`."""

    def __init__(self, source: Array, target: Array, members: Array, rule: LengthRule) -> None:
        self._columns = np.ascontiguousarray(np.hstack([source, target]).T, np.float32)
        self._rule = rule
        self.members: Array = np.zeros(len(source), bool)
        self.graph = np.zeros((len(source), -(-len(source) // 64)), np.uint64)
        self.update(members)

    @property
    def line_vectors(self) -> LineVectors:
        return LineVectors(self.graph, np.arange(len(self.graph)))

    def update(self, members: Array) -> None:
        """Make `members` the new C_sul, touching only line vectors of matches that come or go."""
        staying, leaving = self.members & members, self.members & ~members
        if leaving.any():
            self.graph[leaving] = 0
            self.graph[staying] &= bits.pack(staying)
        rows = np.concatenate([np.flatnonzero(staying), np.flatnonzero(members & ~staying)])
        columns = self._columns.take(rows, axis=1)
        _connect(columns, rows.astype(np.uint32), int(staying.sum()), self._rule, self.graph)
        self.members = members.copy()
