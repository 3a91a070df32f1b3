"""Clouds that each hold a part of a sweep, as from a driver that is told too high a rate.

Such a cloud sees other bearings than the one before. It is registered together with what the
latest ones saw of the rest of the view.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from .point_times import Timing
from .sweep import Returns

_LONGEST = 0.25  # Seconds from a sweep's first part to its last. No LiDAR turns slower than 5 Hz.
_NEW = 0.1  # The share of each one's view that the other lacks, if two clouds are parts.


class _Part(NamedTuple):
    returns: Returns
    view: Array
    """For each degree of bearing, whether it lies outside the widest gap in the returns."""


class Parts:
    def __init__(self) -> None:
        self._recent: list[_Part] = []  # The newest first.
        self._clouds = 0
        self._apart = 0  # Sweeps that are yet to be joined from parts which no other has used.
        self._unused = 0  # Parts since the last sweep.
        self.began_in_parts = False
        """Whether the last cloud has shown that the very first one was only a part."""

    def whole(self, returns: Returns, deskew: bool) -> Returns | None:
        """The sweep that ends with this cloud; None while it waits for more of it."""
        newest = _Part(returns, view := _view(returns))
        earlier = [p for p in self._recent if 0 < returns.stamp - p.returns.stamp < _LONGEST]
        is_part = bool(earlier) and _are_parts(view, earlier[0].view)
        self._recent, self._clouds = [newest, *earlier], self._clouds + 1
        self.began_in_parts = is_part and self._clouds == 2
        if not is_part:
            return returns
        if self.began_in_parts:  # Until there is a velocity, shared points would vote for none.
            self._apart, self._unused = 2, 1
        parts, self._unused, is_whole = [newest], self._unused + 1, False
        for part in earlier:
            lacking = part.view & ~view
            if is_whole := lacking.sum() <= _NEW * part.view.sum():
                break
            parts.append(_Part(part.returns, lacking))
            view = view | lacking
        is_whole |= view.mean() > 0.98 or self._clouds > len(self._recent)
        if not is_whole or self._unused < len(parts) * (1 if self._apart else 0.25):
            return None
        self._apart, self._unused = max(self._apart - 1, 0), 0
        return _joined(parts, deskew)


def _degrees(rows: Array) -> Array:
    return np.floor(np.degrees(np.arctan2(rows[:, 1], rows[:, 0]))).astype(int) % 360


def _view(returns: Returns) -> Array:
    view, seen = (
        np.zeros(360, bool),
        np.unique(_degrees(returns.rows[:: 1 + len(returns.rows) // 499])),
    )
    if len(seen):
        gaps = np.diff(seen, append=seen[0] + 360)
        view[np.arange(seen[gaps.argmax()] + gaps.max(), seen[gaps.argmax()] + 361) % 360] = True
    return view


def _are_parts(a: Array, b: Array) -> bool:
    """Each sees what the other lacks, and they overlap only if they go all the way round."""
    differ = min(np.sum(a & ~b), np.sum(b & ~a)) > _NEW * max(a.sum(), b.sum()) + 1
    return bool(differ and (np.sum(a & b) <= _NEW * a.sum() + 2 or np.mean(a | b) > 1 - _NEW))


def _joined(parts: list[_Part], deskew: bool) -> Returns:
    """A part without point times counts as taken at its stamp."""
    newest, blocks = parts[0].returns, []
    for returns, view in parts:
        rows = returns.rows[view[_degrees(returns.rows)]]
        times = np.full(len(rows), returns.stamp - newest.stamp)
        if timing := returns.timing:
            times += np.nan_to_num(rows[:, 3] - timing.middle) * timing.unit
        blocks.append(np.column_stack([rows[:, :3], times]))
    rows = np.concatenate(blocks)
    first, last = rows[:, 3].min(), rows[:, 3].max()
    stamp = newest.stamp + (middle := (first + last) / 2)
    timing = Timing(1.0, middle, 0.0, last - first) if deskew else None
    return replace(
        newest, rows=rows, stamp=stamp, header_stamp=stamp, timing=timing, deskew_note=""
    )
