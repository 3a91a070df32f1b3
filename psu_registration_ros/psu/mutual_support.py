"""A safeguard: prune L_sul to line vectors that support each other.

The line vectors of true matches form a clique, so each lies in many triangles. A wrong one that
kept its length by chance lies in few.
"""

import numpy as np

from ..geometry import Array
from ..kernels import bits
from ..kernels.jit import brief, inlined, kernel
from .line_vectors import LineVectors
from .places import support
from .weighted_svd import weighted_svd

_RECOUNTS = 3  # Triangles are counted afresh for this many members; then their order stands.
_WORK = 20_000_000  # Words compared before no further group is grown; dense graphs reach it.
_RIVALS = 48
# Seeds come in random order. The search stops once a group as large as the best one would be
# expected to hold this many of the seeds tried.
_HITS = 10
_WORD = np.uint64(64)  # bits


@inlined
def _count_triangles(
    graph: Array, allowed: Array, candidates: Array, count: int, words: Array, triangles: Array
) -> None:
    """Each candidate's partners among the others. `allowed` and `words` are scratch space."""
    for word in range(len(allowed)):
        allowed[word] = 0
    used = 0
    for c in range(count):
        words[used] = candidates[c] >> 6
        used += allowed[words[used]] == 0
        bits.add(allowed, candidates[c])
    for c in range(count):
        row, total = np.uint64(candidates[c]), 0
        if 3 * used > len(allowed):  # Whole vectors are quicker than picking out the words.
            for word in range(len(allowed)):
                total += bits.popcount(allowed[word] & graph[row, word])
        else:
            for w in range(used):
                total += bits.popcount(allowed[words[w]] & graph[row, words[w]])
        triangles[c] = total


@kernel
def _grow(
    graph: Array, seed: int, group: Array, candidates: Array, triangles: Array
) -> tuple[int, int]:
    """Grow a clique from `seed` into `group`, best supported first. Returns its size and cost."""
    allowed, words = np.empty_like(group), np.empty(len(group) + 1, np.uint32)
    group[:] = 0
    bits.add(group, seed)
    size, work = 1, 0
    count = bits.list_members(graph[seed], candidates)
    while count:
        if size <= _RECOUNTS:
            _count_triangles(graph, allowed, candidates, count, words, triangles)
            work += count * len(allowed)
        best = 0
        for c in range(count):
            best = c if triangles[c] > triangles[best] else best
        chosen = candidates[best]
        bits.add(group, chosen)
        size += 1
        left = 0
        for c in range(count):
            other = np.uint64(candidates[c])
            candidates[left], triangles[left] = other, triangles[c]
            left += bool(graph[chosen, other // _WORD] >> other % _WORD & np.uint64(1))
        work += 4 * count
        count = left
    return size, work


@kernel
def _groups(graph: Array) -> tuple[Array, Array]:
    """A clique and its size for each match that could still lead to a large new one."""
    groups = np.empty(graph.shape, np.uint64)
    sizes = np.zeros(len(graph), np.int64)
    covered = np.zeros(graph.shape[1], np.uint64)
    candidates, triangles = np.empty(len(graph), np.int64), np.empty(len(graph), np.int64)
    largest = spent = 0
    for seed in range(len(graph)):
        degree = bits.count_common(graph[seed], graph[seed])
        if degree < max(2, largest // 2) or bits.has(covered, seed):
            continue
        sizes[seed], work = _grow(graph, seed, groups[seed], candidates, triangles)
        largest = max(largest, sizes[seed])
        if sizes[seed] >= 20:  # Too large for chance: its other members would only find it again.
            for word in range(len(covered)):
                covered[word] |= groups[seed, word]
        spent += work
        if spent > _WORK or seed * largest > _HITS * len(graph):
            break
    return groups, sizes


@brief
def _group_motion(group: Array, matches: Array, source: Array, target: Array) -> Array:
    members = np.empty(len(matches), np.int64)
    count = bits.list_members(group, members)
    x, y, weights = np.empty((count, 3)), np.empty((count, 3)), np.empty(count)
    for m in range(count):
        weights[m], row = 1, matches[members[m]]
        for axis in range(3):
            x[m, axis], y[m, axis] = source[row, axis], target[row, axis]
    return weighted_svd(x, y, weights)


@kernel
def _best_supported(
    groups: Array, sizes: Array, matches: Array, source: Array, target: Array, T_r: float
) -> Array:
    """The members of the best of the largest groups. `sizes` is used up."""
    largest, best, most = 1, -1, -1
    for size in sizes:
        largest = max(largest, size)
    rivals = min(_RIVALS, max(4, 500 // largest))  # Large groups are rarely chance.
    for _ in range(min(rivals, len(sizes))):  # AHS may have left no match at all.
        rival = 0
        for seed in range(len(sizes)):
            rival = seed if sizes[seed] > sizes[rival] else rival
        if sizes[rival] < max(3, largest // 2):
            break
        sizes[rival] = 0
        motion = _group_motion(groups[rival], matches, source, target)
        score = support(motion, source, target, T_r)
        if score > most:
            best, most = rival, score
    members = np.empty(len(matches), np.int64)
    return members[: bits.list_members(groups[best], members) if best >= 0 else 0]


def prune(line_vectors: LineVectors, source: Array, target: Array, T_r: float) -> Array:
    """The matches in the best-supported clique, whose line vectors are the ones to keep.

    The largest groups are ranked by the support for their motion, because a mirror image keeps
    its lengths too.
    """
    graph, matches = line_vectors
    return matches[_best_supported(*_groups(graph), matches, source, target, T_r)]
