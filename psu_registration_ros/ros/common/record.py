"""What the odometry node tells the mapping node of each scan. It travels as JSON in a String.

A standard message keeps the package free of generated types, and lets any bag hold it.
"""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np

from ...geometry import Array, as_transform
from ...io.frame_tree import Link
from ...odometry.estimate import Estimate, Status
from ...odometry.run import Run
from ...settings.errors import InputError

RECORDS = "_record"
"""It ends the topic's name, after that of the odometry's."""
_FORMAT = 1
_PLAIN = {"stamp": float, "voxel_size": float, "carried": bool, "guided_by": tuple}
_TEXTS = "reason", "stamp_note"
_POSES = "pose", "sensor_pose"
_SHAPES = {"twist": (6,), "covariance": (6, 6), "twist_covariance": (6, 6)}


class Record(NamedTuple):
    estimate: Estimate
    """In 3D. Its points travel on the scan topic, under the same stamp."""
    link: Link
    """The odom frame, the base, and the pose as it is published."""
    point_count: int = 0
    is_flat: bool = False
    is_on_tf: bool = False
    """Whether the odometry node itself has sent that pose on tf."""

    @classmethod
    def of(
        cls, estimate: Estimate, stamp: float, frames: tuple[str, str], is_on_tf: bool
    ) -> "Record":
        """`stamp` is the estimate's, rounded as its messages have it."""
        in_3d, link = estimate.in_3d, Link(*frames, estimate.pose)
        sent = dataclasses.replace(in_3d, stamp=stamp)
        return cls(sent, link, len(estimate.points), in_3d is not estimate, is_on_tf)

    def to_json(self) -> str:
        names = *_PLAIN, *_TEXTS, *_POSES, *_SHAPES, "status"
        estimate = {name: getattr(self.estimate, name) for name in names}
        estimate["run"] = dataclasses.asdict(self.estimate.run)
        members = self._asdict() | {"estimate": estimate, "format": _FORMAT}
        return json.dumps(members, default=lambda value: value.tolist())

    @classmethod
    def from_json(cls, text: str) -> "Record":
        try:
            members = json.loads(text)
            if members["format"] != _FORMAT:
                raise InputError(f"it has format {members['format']}; upgrade both nodes alike")
            odom, base, pose = members["link"]
            return cls(
                _estimate(members["estimate"]),
                Link(str(odom), str(base), as_transform(pose, "its link")),
                int(members["point_count"]),
                bool(members["is_flat"]),
                bool(members["is_on_tf"]),
            )
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            raise InputError(f"the odometry's record cannot be read: {error}") from error


def _estimate(members: dict[str, Any]) -> Estimate:
    values: dict[str, Any] = {name: kind(members[name]) for name, kind in _PLAIN.items()}
    values |= {name: str(members[name]) for name in _TEXTS}
    values |= {name: as_transform(members[name], name) for name in _POSES}
    values |= {name: _numbers(members[name], shape) for name, shape in _SHAPES.items()}
    return Estimate(status=Status(members["status"]), run=_run(members["run"]), **values)


def _run(members: dict[str, Any]) -> Run:
    return Run(
        id=str(members["id"]),
        scans=int(members["scans"]),
        interruptions=int(members["interruptions"]),
        drift=_numbers(members["drift"], (6, 6)),
        T_odom_run=as_transform(members["T_odom_run"], "T_odom_run"),
        T_level_run=as_transform(members["T_level_run"], "T_level_run"),
    )


def _numbers(values: Any, shape: tuple[int, ...]) -> Array:
    return np.asarray_chkfinite(values, float).reshape(shape)
