"""Line vectors, LVLP (section 2.2), and their incremental update (section 3.2).

The line vector of matches i and j is (x_i - x_j, y_i - y_j). A set of them is kept as a symmetric
matrix of bits, so 18 million take 4.5 MB.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels import bits
from ..kernels.jit import kernel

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


@kernel
def _connect(columns: Array, rule: LengthRule, old: Array, new: Array, graph: Array) -> None:
    """Fill in the line vectors that the `new` matches form with the `old` ones and each other."""
    x, y, z, u, v, w = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    difference, shortest = np.float32(rule.largest_difference), np.float32(rule.shortest)
    lowest, highest = np.float32(rule.lowest_ratio), np.float32(rule.highest_ratio)
    kept = np.zeros(64 * graph.shape[1], np.uint8)
    octets = kept.view(np.uint64)
    added, partners = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    shared = np.empty(graph.shape[1], np.uint64)
    for i in added[: bits.list_members(new, added)]:
        xi, yi, zi, ui, vi, wi = x[i], y[i], z[i], u[i], v[i], w[i]
        for j in range(len(x)):
            dx, dy, dz, du, dv, dw = (
                x[j] - xi,
                y[j] - yi,
                z[j] - zi,
                u[j] - ui,
                v[j] - vi,
                w[j] - wi,
            )
            a, b = np.sqrt(dx * dx + dy * dy + dz * dz), np.sqrt(du * du + dv * dv + dw * dw)
            alike = (abs(a - b) <= difference) & (a >= lowest * b) & (a < highest * b)
            kept[j] = alike & (a > shortest) & (b > shortest)
        for word in range(graph.shape[1]):
            packed = np.uint64(0)
            for k in range(8):  # The product gathers eight bytes' lowest bits in its top byte.
                byte = (octets[8 * word + k] * np.uint64(0x0102040810204080)) >> np.uint64(56)
                packed |= byte << np.uint64(8 * k)
            graph[i, word] = packed & (old[word] | new[word])
            shared[word] = packed & old[word]
        for j in partners[: bits.list_members(shared, partners)]:
            bits.add(graph[j], i)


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


def count_line_vectors(graph: Array) -> int:
    return bits.count_common(graph.ravel(), graph.ravel()) // 2


def draw_line_vectors(graph: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` different line vectors of a set, as (i, j) rows."""
    positions = rng.choice(count_line_vectors(graph), count, replace=False, shuffle=False)
    return _pairs_at(graph, np.sort(positions))


class LocalSets:
    """C_sul, as the mask `members`, and L_sul, as the bit matrix `graph`."""

    def __init__(self, source: Array, target: Array, members: Array, rule: LengthRule) -> None:
        self._columns = np.ascontiguousarray(np.hstack([source, target]).T, np.float32)
        self._rule = rule
        self.members = np.zeros(len(source), bool)
        self.graph = np.zeros((len(source), -(-len(source) // 64)), np.uint64)
        self.update(members)

    def update(self, members: Array) -> None:
        """Make `members` the new C_sul, touching only line vectors of matches that come or go."""
        staying = bits.pack(self.members & members)
        leaving = self.members & ~members
        if leaving.any():
            self.graph[leaving] = 0
            self.graph &= staying
        _connect(self._columns, self._rule, staying, bits.pack(members & ~self.members), self.graph)
        self.members = members.copy()
