"""The latest transform between frames, from tf messages."""

from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array, from_quaternion, inverse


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
    t = [position.x, position.y, position.z]
    q = [orientation.x, orientation.y, orientation.z, orientation.w]
    if not np.isfinite(t + q).all() or abs(np.linalg.norm(q) - 1) > 0.1:
        raise ValueError("the position is not finite, or the quaternion's length is not 1")
    return from_quaternion(t, q)


class FrameTree:
    def __init__(self) -> None:
        self.links: dict[str, Link] = {}
        """By child."""

    def add(self, link: Link) -> None:
        self.links[link.child] = link

    def __contains__(self, frame: str) -> bool:
        return any(frame in link[:2] for link in list(self.links.values()))

    def root_of(self, frame: str) -> tuple[str, Array]:
        """The top of the frame's tree, and T_root_frame."""
        T, passed = np.eye(4), set()
        while (link := self.links.get(frame)) and frame not in passed:
            passed.add(frame)
            frame, T = link.parent, link.T_parent_child @ T
        return frame, T

    def lookup(self, target: str, source: str) -> Array | None:
        """T_target_source, if the two are connected."""
        (root_a, T_root_target), (root_b, T_root_source) = (
            self.root_of(target),
            self.root_of(source),
        )
        return inverse(T_root_target) @ T_root_source if root_a == root_b else None

    def missing_link(self, base: str, sensor: str) -> str:
        """What to tell someone whose base and sensor are not connected."""
        top = self.root_of(sensor)[0]
        above = "" if top == sensor else f" ('{sensor}' hangs under '{top}')"
        return f"tf lacks the link '{base}' -> '{top}'{above}"
