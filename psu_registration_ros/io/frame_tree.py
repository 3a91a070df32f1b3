"""Transforms between frames, from tf messages: the latest, or at a stamp."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..estimation.series import Series
from ..geometry import Array, from_quaternion, inverse

_HISTORY = 20.0, 2000  # Seconds, and the fewest transforms, that are kept of a moving link.
_USUAL_OVER = 2.0  # Seconds that a link's rate is taken over.
_EXTRAPOLATION = 0.1  # Seconds for which a joint is taken to move on after its last transform.


class Link(NamedTuple):
    parent: str
    child: str
    T_parent_child: Array

    @classmethod
    def of(cls, message: Any) -> "Link":
        """From a TransformStamped. A rotation that is no quaternion is a ValueError."""
        T = matrix_of(message.transform.translation, message.transform.rotation)
        return cls(message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/"), T)


def matrix_of(position: Any, orientation: Any) -> Array:
    q = orientation
    return pose_of((position.x, position.y, position.z), (q.x, q.y, q.z, q.w))


def pose_of(position: Sequence[float], xyzw: Sequence[float]) -> Array:
    if not math.isfinite(sum(position)) or not abs(math.hypot(*xyzw) - 1) <= 0.1:
        raise ValueError("the position is not finite, or the quaternion's length is not 1")
    return from_quaternion(position, xyzw)


class FrameTree:
    def __init__(self) -> None:
        self.links: dict[str, Link] = {}
        """The latest, by child."""
        self._history: dict[str, Series] = {}
        self._moving: set[str] = set()  # Links on /tf, unless their last two transforms are equal.

    def add(self, link: Link, stamp: float | None = None) -> None:
        """Without a stamp, the link is static."""
        child, before = link.child, self.links.get(link.child)
        follows = stamp is not None and before is not None and before.parent == link.parent
        still = follows and before and np.array_equal(before.T_parent_child, link.T_parent_child)
        if stamp is None or still:
            self._moving.discard(child)
        else:
            self._moving.add(child)
        if not follows:
            self._history.pop(child, None)
        if stamp is not None:
            if child not in self._history:
                self._history[child] = Series(*_HISTORY)
            self._history[child].add(stamp, link.T_parent_child)
        self.links[child] = link

    def __contains__(self, frame: str) -> bool:
        return any(frame in link[:2] for link in list(self.links.values()))

    def chain(self, target: str, source: str) -> tuple[list[str], list[str]] | None:
        """The links, by child, from each frame up to where the two meet."""
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        for index, frame in enumerate(above_target):
            if frame in above_source:
                return above_target[:index], above_source[: above_source.index(frame)]
        return None

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Array | None:
        """T_target_source, if the two are connected. Without a stamp, the latest."""
        if (chain := self.chain(target, source)) is None:
            return None
        ends = [np.eye(4), np.eye(4)]
        for end, children in enumerate(chain):
            for child in children:
                ends[end] = self._link_at(child, stamp) @ ends[end]
        return inverse(ends[0]) @ ends[1]

    def moving_until(self, target: str, source: str) -> float:
        """The stamp up to which all joints in motion between the two are known."""
        up, down = self.chain(target, source) or ([], [])
        joints = (self._history.get(child) for child in up + down if child in self._moving)
        return min((joint.newest for joint in joints if joint), default=math.inf)

    def compare_clocks(self, target: str, source: str, stamp: float) -> list[str]:
        """As `Series.compare_clock`. Returns the links between the two that are ahead, by child.

        Their latest transform then stands for any stamp.
        """
        histories = {child: self._history[child] for child in self.moving_links(target, source)}
        for history in histories.values():
            history.compare_clock(stamp)
        return [child for child, history in histories.items() if history.is_ahead]

    def root(self, frame: str) -> str:
        return self._ancestors(frame)[-1]

    def moving_links(self, target: str, source: str) -> list[str]:
        """Those between the two that are not static, by child."""
        up, down = self.chain(target, source) or ([], [])
        return [child for child in up + down if child in self._history]

    def static_links(self, target: str, source: str) -> list[Link]:
        up, down = self.chain(target, source) or ([], [])
        return [self.links[child] for child in up + down if child not in self._history]

    def span(self, target: str, source: str) -> tuple[float, float]:
        """The first and last stamps at which every link between the two is known."""
        histories = [self._history[child] for child in self.moving_links(target, source)]
        firsts = (history.around(-math.inf, -math.inf).stamps[0] for history in histories)
        lasts = (history.newest for history in histories)
        return max(firsts, default=-math.inf), min(lasts, default=math.inf)

    def has_gap(self, target: str, source: str, stamp: float, rounding: float) -> bool:
        """Whether a transform between the two is missing at this stamp, by their usual rate."""
        for child in self.moving_links(target, source):
            stamps = self._history[child].around(stamp - _USUAL_OVER, stamp).stamps
            is_between = len(stamps) > 1 and np.abs(stamps - stamp).min() > rounding
            if is_between and stamps[-1] - stamps[-2] > 1.5 * np.median(np.diff(stamps)):
                return True
        return False

    def _link_at(self, child: str, stamp: float | None) -> Array:
        history = self._history.get(child)
        if stamp is not None and history is not None and stamp <= history.newest + _EXTRAPOLATION:
            window = history.around(stamp - _EXTRAPOLATION, stamp)
            if len(window.stamps):
                return window.pose_at(stamp)
        return self.links[child].T_parent_child

    def _ancestors(self, frame: str) -> list[str]:
        """The frame itself, and those above it up to the root."""
        frames = [frame]
        while (link := self.links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def missing_link(self, base: str, sensor: str) -> str:
        """What to tell someone whose base and sensor are not connected."""
        top = self.root(sensor)
        above = "" if top == sensor else f" ('{sensor}' hangs under '{top}')"
        return f"tf lacks the link '{base}' -> '{top}'{above}"
