"""What the odometry says about one scan."""

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from ..geometry import Array, inverse
from ..psu.result import Solution
from ..settings.errors import InputError
from .run import Run


class Status(str, Enum):
    STARTED = "started"
    """The first scan. It defines the odometry frame."""
    TRACKING = "tracking"
    DEGENERATE = "degenerate"
    """Tracking, but the geometry leaves some axes, or a choice of places, to the prediction."""
    RECOVERED = "recovered"
    """The pose was found again, in the same frame."""
    LOST = "lost"
    """The scan fits nowhere. The pose is the prediction."""
    UNUSABLE = "unusable"
    """The scan is empty or blocked. The pose is the prediction."""
    RESTARTED = "restarted"
    """A new map begins with this scan, whose link to the earlier ones is unknown."""
    DROPPED = "dropped"
    """The scan is repeated, late, or waits for the rest of its sweep. The pose is the last one."""

    def __str__(self) -> str:
        return self.value

    @property
    def measured(self) -> bool:
        """Whether the pose is that of the scan in the current map, rather than a guess."""
        return self not in (Status.LOST, Status.UNUSABLE, Status.DROPPED)

    @property
    def is_first(self) -> bool:
        """Whether the scan begins a map."""
        return self in (Status.STARTED, Status.RESTARTED)


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    stamp: float
    """The instant that the pose is for: the sweep's middle if it was deskewed, else its stamp."""
    status: Status
    pose: Array
    """T_odom_base."""
    covariance: Array
    """Of the pose against the local map: translation, then rotation about the odom frame's axes."""
    twist: Array
    """Mean velocity since the last measured pose, in the base frame: m/s, then rad/s."""
    twist_covariance: Array
    reason: str = ""
    """Why the status is not `TRACKING`."""
    deskew_note: str = ""
    """Why the scan was not deskewed although `deskew` is on."""
    stamp_note: str = ""
    """Why the stamp was not believed. The twist then assumes the usual time between scans."""
    solution: Solution | None = None
    """PSU's answer for this scan, whether or not it was followed."""
    weak_axes: int = 0
    agreement: float = 0.0
    """The share of the surfaces in view of the map that lie on it, in the worst direction."""
    voxel_size: float = 0.0
    elevation_correction: float = 0.0
    """Degrees that the beams are raised by, as set or as estimated so far."""
    sensor_pose: Array = field(default_factory=lambda: np.eye(4))
    """T_odom_sensor."""
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    """The thinned and deskewed scan, in the sensor's frame."""
    matches: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    """PSU's inliers in the sensor's frame: each keypoint, then its partner as that scan saw it."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Time by stage. Stages overlap when there are threads, so they can exceed "total"."""
    guided_by: tuple[str, ...] = ()
    """Which of "wheels" and "imu" gave the prediction for this scan."""
    wheel_note: str = ""
    """Why the wheels' readings were not used."""
    imu_note: str = ""
    """Why the IMU's readings, or its accelerometer's, were left out or corrected."""
    wheel_scale: float = 1.0
    """What the wheels' distances are multiplied by, as learnt so far."""
    imu_time_offset: float = 0.0
    """Seconds by which the IMU's stamps are later than the LiDAR's, as learnt so far."""
    T_base_imu: Array | None = None
    """The IMU's mount, as learnt so far. None without an IMU."""
    carried: bool = False
    """Whether the scan was not measured, but the wheels or the IMU give its pose."""
    run: Run = field(default_factory=Run)
    """Which scans this one is linked to, and where their frame lies."""
    unflattened: "Estimate | None" = None
    """With `planar`: the same estimate with its height, roll and pitch."""

    @property
    def in_3d(self) -> "Estimate":
        """What maps are made from: `unflattened` if there is one, or else this estimate."""
        return self.unflattened or self

    @property
    def is_placed(self) -> bool:
        """Whether the pose was measured, or carried on by the wheels or the IMU."""
        return self.status.measured or self.carried or "wheels" in self.guided_by

    @property
    def is_followed(self) -> bool:
        """Wheels may carry a blind sensor on, but not one whose scan contradicts them."""
        return self.is_placed and self.status not in (Status.LOST, Status.RECOVERED)

    def continues(self, earlier: "Estimate | None") -> bool:
        """Whether the odometry vouches for the step from an earlier estimate, however long ago."""
        return earlier is not None and earlier.run.id == self.run.id and not self.status.is_first

    def drift_since(self, earlier: "Estimate") -> Array:
        """The covariance of the way from an earlier estimate of the run, in the base's own axes."""
        if earlier.run.id != self.run.id:
            raise InputError(
                "the odometry began anew between the two estimates, so nothing links them"
            )
        return self.run.drift_since(earlier.run, inverse(self.run.T_odom_run) @ self.in_3d.pose)

    def in_frame(self, T_new_odom: Array) -> "Estimate":
        """With another odom frame. The covariance keeps the axes that it had."""
        return replace(
            self,
            pose=T_new_odom @ self.pose,
            sensor_pose=T_new_odom @ self.sensor_pose,
            run=replace(self.run, T_odom_run=T_new_odom @ self.run.T_odom_run),
        )

    def placed_at(self, T_odom_base: Array) -> "Estimate":
        """In the odom frame in which the base has this pose."""
        return self.in_frame(T_odom_base @ inverse(self.pose))
