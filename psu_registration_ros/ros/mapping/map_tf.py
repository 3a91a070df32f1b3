"""The mapping node's side of tf: it puts the map on top of the tree that the base hangs in.

As in AMCL, the correction is taken against what tf holds at a scan's instant. So it is right
whoever publishes the base's pose there: the odometry node, a filter or a wheel driver.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry import Array, inverse, separation
from ...io.frame_tree import FrameTree, Link
from ...io.pointcloud2 import seconds_of
from ...settings import MappingSettings
from ..common.messages import build
from ..odometry.tf_link import identity_of
from .odometry_pose import OdometryPose

_WAITING = 100  # Poses that wait for tf to reach their instant.
_ROUNDING = 1e-3  # Seconds by which a stamp that went through another node may be off.
_LONGEST_LAG = 0.5  # Seconds that tf may trail the scans by. A filter's period is far shorter.
_RIVAL_MEMORY = 3.0  # Seconds after its last transform, for which another publisher counts.
_SAME_FRAME = 0.02, math.radians(0.5)  # What gravity may move the odom frame by between scans.
_NUDGE = 1e-6  # Seconds that set a revised transform after the first, in stamps held as floats.


class MapTf:
    """Any thread may call its methods."""

    def __init__(self, settings: MappingSettings, send: Callable[[Any], None]) -> None:
        self._settings, self._send = settings, send
        self._changed = threading.Condition()
        self._tree = FrameTree()  # Without the map's own links, so a root is what goes under it.
        self._poses: deque[OdometryPose] = deque(maxlen=_WAITING)
        self._placed: tuple[OdometryPose, Array] | None = None  # A pose, and T_map_run of its run.
        self._measured: OdometryPose | None = None  # The latest such one that tf has.
        self._correction: Link | None = None
        self._last: tuple[OdometryPose, Link, float] | None = None  # What was sent, and its stamp.
        self._sent: deque[tuple[str, str, int, int]] = deque(maxlen=500)
        self._rivals: dict[str, float] = {}  # By child: until when another node has it in the map.

    def hear(self, link: Link, transform: Any, static: bool) -> None:
        with self._changed:
            if link.parent != self._settings.map_frame:
                self._tree.add(link, None if static else seconds_of(transform.header.stamp))
                if self._poses and not self._poses[-1].on_tf:
                    self._update()
            elif identity_of(transform) not in self._sent:
                self._rivals[link.child] = math.inf if static else time.monotonic() + _RIVAL_MEMORY

    def follow(self, pose: OdometryPose) -> None:
        with self._changed:
            self._poses.append(pose)
            self._update()

    def place(self, T_map_odom: Array, pose: OdometryPose) -> None:
        """Say where the odom frame lay in the map at this pose. That places the rest of its run."""
        with self._changed:
            self._placed = pose, T_map_odom @ pose.estimate.run.T_odom_run
            self._update()

    def withdraw(self) -> None:
        """The robot could be anywhere."""
        with self._changed:
            self._placed = self._correction = None

    def wait_for(self, pose: OdometryPose) -> None:
        """Give tf the time to reach this pose's instant."""
        with self._changed:
            self._changed.wait_for(lambda: pose.on_tf, 2 * _LONGEST_LAG)

    @property
    def link(self) -> str:
        """The one last published, in words."""
        return " -> ".join(self._last[1][:2]) if self._last else "none"

    @property
    def is_corrected(self) -> bool:
        return self._correction is not None

    def fault(self) -> str:
        """Why tf does not give the base's measured pose in the map; empty if it does."""
        with self._changed:
            measured = [pose for pose in self._poses if pose.estimate.status.measured]
            if not self._settings.publish_tf or not measured:
                return ""
            latest, frame = measured[-1], self._settings.map_frame
            root = self._tree.root(latest.base)
            if self._rivals.get(root, 0.0) > time.monotonic():
                return (
                    f"another node publishes '{frame}' -> '{root}' too;"
                    " stop that one, or set the mapping node's publish_tf to false"
                )
            known = [pose.stamp for pose in measured if pose.on_tf]
            # One pose alone may have a wild stamp.
            if known and any(abs(pose.stamp - known[-1]) <= _LONGEST_LAG for pose in measured[-2:]):
                return ""
            return f"{self._absence(latest)}, so the robot has no pose in '{frame}' on tf"

    def _absence(self, pose: OdometryPose) -> str:
        odom, base = pose.record.link[:2]
        if (fixed := self._fixed_frame(pose)) is None:
            return f"tf has no transform '{odom}' -> '{base}', nor another that moves '{base}'"
        first, last = self._tree.span(fixed, base)
        gap = pose.stamp - last
        when = f"ends {gap:.1f} s before" if gap > 0 else f"begins {first - pose.stamp:.1f} s after"
        return f"tf's transform '{fixed}' -> '{base}' {when} the last scan"

    def _fixed_frame(self, pose: OdometryPose) -> str | None:
        """The frame in which tf moves the base: its root, or with `invert_tf` alone our odom."""
        odom, base = pose.record.link[:2]
        frames = self._tree.root(base), odom
        return next((frame for frame in frames if self._tree.moving_links(frame, base)), None)

    def _update(self) -> None:
        if not self._poses:
            return
        self._look_up_poses()
        pose = next((pose for pose in reversed(self._poses) if pose.on_tf), None)
        self._correction = self._correction_for(pose) if pose else None
        if pose:
            self._publish(pose)

    def _look_up_poses(self) -> None:
        """Those that came after the last one that tf had, and that it has now."""
        latest = self._poses[-1]
        if (fixed := self._fixed_frame(latest)) is None:
            return
        base, found = latest.base, []
        first, last = self._tree.span(fixed, base)
        for pose in reversed(self._poses):
            if pose.on_tf or pose.base != base:
                break
            reached = first - _ROUNDING <= pose.stamp <= last + _ROUNDING
            # Where we missed a transform, an interpolation could lead across a jump.
            reached = reached and not self._tree.has_gap(fixed, base, pose.stamp, _ROUNDING)
            if pose.record.is_on_tf and pose.record.link.parent == fixed:
                pose.on_tf = pose.record.link
            elif reached and (T := self._tree.lookup(fixed, base, pose.stamp)) is not None:
                pose.on_tf = Link(fixed, base, T)
            if pose.on_tf and pose.estimate.status.measured:
                found.append(pose)
        self._measured = found[0] if found else self._measured
        self._changed.notify_all()

    def _correction_for(self, pose: OdometryPose) -> Link | None:
        """While the odometry guesses, that of its last measured pose holds, if the frames do."""
        if not (self._placed and (measured := self._measured) and measured.on_tf):
            return None
        placed, T_map_run = self._placed
        if not all(placed.shares_frames_with(each) for each in (measured, pose, self._poses[-1])):
            return None
        then, now = measured.estimate, pose.estimate
        moved = now.run.T_odom_run @ inverse(then.run.T_odom_run) @ then.pose
        if np.greater(separation(moved, then.pose), _SAME_FRAME).any():
            return None
        T_map_fixed = measured.in_map(T_map_run) @ inverse(measured.on_tf.T_parent_child)
        return Link(self._settings.map_frame, measured.on_tf.parent, T_map_fixed)

    def _publish(self, pose: OdometryPose) -> None:
        link, on_tf = self._correction, pose.on_tf
        if not (self._settings.publish_tf and link and on_tf and link.child == on_tf.parent):
            return
        root, stamp = self._tree.root(link.child), pose.stamp
        if root == link.child:  # Dated ahead, because it holds until the next correction.
            stamp += self._settings.transform_tolerance
        else:  # The root moves with the robot, so its pose is for this instant alone.
            T_root_fixed = self._tree.lookup(root, link.child, stamp)
            assert T_root_fixed is not None
            link = Link(link.parent, root, link.T_parent_child @ inverse(T_root_fixed))
        if self._last and self._last[0] is pose:
            if np.allclose(link.T_parent_child, self._last[1].T_parent_child, rtol=0, atol=1e-6):
                return
            stamp = self._last[2] + _NUDGE
        self._last, transform = (pose, link, stamp), build.transform(link, build.time(stamp))
        self._sent.append(identity_of(transform))
        self._send(transform)
