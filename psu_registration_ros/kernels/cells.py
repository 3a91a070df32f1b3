"""A hash table from grid cells to row numbers: open addressing, one (key, row) pair a slot."""

import numpy as np

from .jit import Array, inlined, kernel

EMPTY = -1
AXIS_CELLS = 1 << 21  # Cells this far apart along an axis share a key, so a grid must be narrower.
_AXIS_MASK = AXIS_CELLS - 1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, as in Fibonacci hashing.
_HALF_WORD = np.uint64(32)


@kernel
def new_table(cells: int) -> Array:
    """A table that stays at most half full with this many cells."""
    slots = 16
    while slots < 2 * cells:
        slots *= 2
    return np.full((slots, 2), EMPTY, np.int64)


@inlined
def cell_of(x: float, y: float, z: float, per_metre: float) -> tuple[int, int, int]:
    return int(np.floor(x * per_metre)), int(np.floor(y * per_metre)), int(np.floor(z * per_metre))


@inlined
def key_of(i: int, j: int, k: int) -> int:
    return ((i & _AXIS_MASK) << 42) | ((j & _AXIS_MASK) << 21) | (k & _AXIS_MASK)


@inlined
def home_of(table: Array, key: int) -> int:
    """The first slot to try for `key`.

    Keys spread over up to 2**32 slots. With one product only, a wall's cells would bunch.
    """
    mixed = np.uint64(key) * _GOLDEN
    mixed = (mixed ^ (mixed >> _HALF_WORD)) * _GOLDEN
    slot = ((mixed >> _HALF_WORD) * np.uint64(len(table))) >> _HALF_WORD
    return np.int64(slot)  # type: ignore[return-value]


@inlined
def slot_from(table: Array, key: int, home: int) -> int:
    """The slot that holds `key`, or the empty one where it belongs."""
    slot, mask = np.uint64(home), np.uint64(len(table) - 1)
    # One test for both, as no key is negative. Which of them ends the search cannot be predicted.
    while table[slot, 0] ^ key > 0:
        slot = (slot + np.uint64(1)) & mask
    return np.int64(slot)  # type: ignore[return-value]


@inlined
def slot_of(table: Array, key: int) -> int:
    return slot_from(table, key, home_of(table, key))


@inlined
def row_of(table: Array, i: int, j: int, k: int) -> int:
    return table[slot_of(table, key_of(i, j, k)), 1]


@kernel
def grown(table: Array, cells: int) -> Array:
    """The same entries, in a table for this many cells."""
    larger = new_table(cells)
    for old in range(len(table)):
        if table[old, 0] != EMPTY:
            slot = slot_of(larger, table[old, 0])
            larger[slot, 0], larger[slot, 1] = table[old, 0], table[old, 1]
    return larger
