"""The settings. Each of the odometry's tables extends the one before it."""

from dataclasses import dataclass

from .declaration import SettingsTable, setting
from .errors import SettingError


@dataclass(frozen=True, kw_only=True)
class SolverSettings(SettingsTable):
    """Settings of the PSU solver, under the paper's symbols where it has them."""

    T_r: float = setting(
        0.0,
        "Inlier distance in metres. 0 follows the voxel size, or the spacing of given matches.",
        (0, 100),
        live=True,
    )
    R_max: int = setting(5, "Most rounds of the dual RANSAC.", (1, 100), live=True)
    tau: float = setting(0.0, "Noise bound in metres. 0 is half of T_r.", (0, 100), live=True)
    alpha: float = setting(
        10.0, "Percent of the local line vectors drawn for a round.", (0.1, 100), live=True
    )
    beta: float = setting(
        30.0, "Percent of a round's line vectors drawn for one estimate.", (0.1, 100), live=True
    )
    confidence: float = setting(
        0.995, "Confidence at which the local and global RANSAC stop.", (0.5, 0.999999), live=True
    )
    T_f_sigmas: float = setting(
        1.0,
        "T_f, in standard deviations above the angle histogram's mean count.",
        (-3, 3),
        live=True,
    )
    ahs_lvlp: bool = setting(
        True, "Filter the first local sets by normal angle and by length.", live=True
    )
    lvlp: str = setting(
        "difference",
        "Keep line vectors whose lengths differ by 2 tau at most, or by the paper's ratio bins.",
        choices=("difference", "ratio"),
        live=True,
    )
    self_update: bool = setting(True, "Update the local sets after each round.", live=True)
    safeguards: bool = setting(
        True, "Prune line vectors by mutual support, and widen after a barren round.", live=True
    )
    min_inliers: int = setting(5, "Fewest inliers of a valid answer.", (3, 100_000), live=True)
    max_matches: int = setting(
        6000,
        "Most matches that form line vectors. The rest still count as inliers.",
        (10, 20_000),
        live=True,
    )
    max_iterations: int = setting(
        50, "Most local RANSAC iterations in a round.", (1, 100_000), live=True
    )
    max_time: float = setting(
        5.0, "Seconds after which the solver starts no new iteration.", (0.001, 3600), live=True
    )
    seed: int = setting(0, "Seed of the random draws.", (0, 2**32 - 1), live=True)
    threads: int = setting(
        0, "Most threads to compute on. 0 is one a core, up to 4.", (0, 64), live=True
    )


@dataclass(frozen=True, kw_only=True)
class RegistrationSettings(SolverSettings):
    """Settings for registering whole clouds."""

    voxel_size: float = setting(
        0.0, "Voxel edge for FPFH in metres. 0 derives it from the data.", (0, 100)
    )
    feature_backend: str = setting(
        "numba", "Whose FPFH to use. Open3D's is too slow for 10 Hz.", choices=("numba", "open3d")
    )
    refine: bool = setting(True, "Refine on the surfaces. Off leaves PSU's answer as it is.")


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(RegistrationSettings):
    """Settings of the per-scan pipeline."""

    min_range: float = setting(
        0.3, "Metres within which returns are ignored. It keeps the robot out of maps.", (0, 1000)
    )
    max_range: float = setting(120.0, "Metres beyond which returns are ignored.", (0.1, 10_000))
    elevation_correction: float = setting(
        0.0, "Degrees to raise every beam by. 0 leaves it to estimate_elevation.", (-5, 5)
    )
    deskew: bool = setting(True, "Undo the motion within a scan, where points carry times.")
    time_field: str = setting("", "PointCloud2 field with the point times. Empty detects it.")
    time_unit: str = setting(
        "auto", "Unit of the point times.", choices=("auto", "s", "ms", "us", "ns")
    )
    time_origin: str = setting(
        "auto",
        "Point times are offsets from the stamp, or absolute; or the stamp is the sweep's start"
        " or end.",
        choices=("auto", "stamp", "absolute", "start", "end"),
    )
    planar: bool = setting(False, "Keep the base on z = 0 in odom and map. Maps stay in 3D.")
    initial_pose: tuple[float, ...] = setting(
        (0.0,) * 6, "The first pose: x, y, z in metres, then roll, pitch, yaw in radians."
    )
    min_position_sigma: float = setting(
        1e-4, "Floor of the position's standard deviation, in metres.", (1e-6, 10)
    )
    min_angle_sigma: float = setting(
        1e-5, "Floor of the orientation's standard deviation, in radians.", (1e-7, 1)
    )
    max_points: int = setting(
        5_000_000, "A cloud with more points is refused.", (1000, 1_000_000_000)
    )
    map_cells: int = setting(300_000, "Most cells in the local map.", (20_000, 5_000_000))
    keyframes: int = setting(20, "Recent keyframes kept for finding the pose again.", (1, 500))
    restart_after: int = setting(
        20, "Usable scans in a row that fit nowhere before a new map starts.", (1, 1_000_000)
    )
    time_jump: float = setting(
        1.0, "Old scans this many seconds behind the last one restart tracking.", (0.01, 1e6)
    )
    estimate_elevation: bool = setting(
        True, "Estimate the beams' elevation error on the way, unless elevation_correction is set."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_range >= self.max_range:
            raise SettingError(
                f"min_range ({self.min_range:g}) must be below max_range ({self.max_range:g})"
            )


@dataclass(frozen=True, kw_only=True)
class NodeSettings(OdometrySettings):
    """Settings that only the ROS node has."""

    config_file: str = setting(
        "", "A YAML file or preset name. Parameters that are set directly win over it."
    )
    odom_frame: str = setting("odom", "The fixed frame that poses are given in.")
    base_frame: str = setting("base_link", "The frame to track. Empty tracks the cloud's frame.")
    publish_tf: bool = setting(True, "Publish the pose on /tf.", live=True)
    invert_tf: bool = setting(False, "Publish base_frame -> odom_frame instead of the reverse.")
    resume_from_tf: bool = setting(
        False, "Start, and start anew, where a filter's odom_frame -> base_frame has the base."
    )
    reliability: str = setting(
        "auto",
        "Reliability of the cloud subscription. auto follows the publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    queue_size: int = setting(
        5, "Scans that may wait for the worker. The oldest is dropped first.", (1, 1000)
    )
    path_length: int = setting(2000, "Most poses on the path topic.", (1, 100_000))
    silence_timeout: float = setting(
        5.0, "Seconds without a cloud before a warning.", (0.1, 3600), live=True
    )
    find_topic: bool = setting(
        False, "While nothing publishes on points, listen to the only cloud topic there is."
    )
    odom_topic: str = setting("odom", "The output topic. Change it if the wheels are on odom.")
    wheel_topic: str = setting("", "A nav_msgs/Odometry topic with the wheels' pose or twist.")
    wheel_frame: str = setting("", "The wheels' odom frame on /tf, in place of wheel_topic.")
    imu_topic: str = setting("", "A sensor_msgs/Imu topic. Its mount is read from tf.")
    reading_timeout: float = setting(
        0.04, "Most seconds that a scan waits for wheels, IMU or a joint's tf.", (0, 5), live=True
    )
    fast_pose: bool = setting(
        False, "Publish tf, and odom_topic with _fast added, at the IMU's or wheels' rate."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (
            "odom_frame",
            "base_frame",
            "wheel_frame",
        ):  # tf2 rejects ROS 1's leading slash.
            object.__setattr__(self, name, getattr(self, name).lstrip("/"))
        if not self.odom_frame or self.odom_frame == self.base_frame:
            raise SettingError("odom_frame must be a name, and differ from base_frame")
        if self.wheel_topic and self.wheel_frame:
            raise SettingError("set wheel_topic or wheel_frame, not both")
        if self.wheel_frame == self.odom_frame and self.publish_tf:
            raise SettingError("wheel_frame must differ from odom_frame, which this node publishes")
        if self.resume_from_tf and self.publish_tf:
            raise SettingError("resume_from_tf needs another node's tf, so set publish_tf to false")
        if self.fast_pose and not (self.wheel_topic or self.wheel_frame or self.imu_topic):
            raise SettingError("fast_pose needs imu_topic, wheel_topic or wheel_frame")


@dataclass(frozen=True, kw_only=True)
class GridSettings(SettingsTable):
    """Settings of the occupancy grid."""

    resolution: float = setting(
        0.0,
        "The grid's cells in metres. 0 is 0.05, or coarser on a site over 400 m wide.",
        (0, 100),
    )
    min_height: float = setting(
        0.0,
        "Metres above the floor where obstacles begin. 0 is 0.2, or the points' spacing.",
        (0, 100),
    )
    max_height: float = setting(
        1.8, "Metres above the floor beyond which the robot passes under.", (0, 100)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_height >= self.max_height:
            raise SettingError(
                f"min_height must be under max_height, not {self.min_height:g} with"
                f" {self.max_height:g}"
            )


@dataclass(frozen=True, kw_only=True)
class MappingSettings(GridSettings):
    """Settings of the mapping node, which stand apart from the odometry's."""

    map: str = setting("", "A saved map or a cloud file to localise in. Empty makes a new map.")
    base: str = setting("", "A saved map or a cloud file that mapping goes on from.")
    save_to: str = setting("map.psumap", "Where a new map is saved.")
    overwrite: bool = setting(
        False, "Take the name of a file at save_to, which then gets a number in its own."
    )
    checkpoint_period: float = setting(
        30.0, "Seconds between saves while mapping, in the background. 0 is none.", (0, 86_400)
    )
    map_frame: str = setting("map", "The frame that the odometry's frame is corrected in.")
    publish_tf: bool = setting(True, "Publish map_frame -> the root of the base's tree on /tf.")
    transform_tolerance: float = setting(
        0.3, "Seconds by which that transform is dated ahead of the last scan.", (0, 10)
    )
    grid_topic: str = setting(
        "map", "For the occupancy grid, unless another node publishes there. Empty is none."
    )
    odom_topic: str = setting("odom", "The odometry node's poses.")
    scan_topic: str = setting("odometry_node/scan", "Its deskewed scans, with the same stamps.")
    threads: int = setting(1, "Most threads to compute on. 0 is one a core, up to 4.", (0, 64))

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "map_frame", self.map_frame.lstrip("/"))
        if not self.map_frame:
            raise SettingError("map_frame must be a name")
        if self.map and self.base:
            raise SettingError("set map to localise in a map, or base to extend it, but not both")


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(SettingsTable):
    """Settings of the simulated robot's node."""

    start: tuple[float, ...] = setting(
        (1.2, 6.1, 0.0), "Where the robot starts in the office: x and y in metres, then yaw."
    )
    seed: int = setting(0, "Seed of the furniture and of the sensors' errors.", (0, 2**32 - 1))
    base_frame: str = setting("base_link", "The robot's frame, on the floor between its wheels.")
    stamped_cmd_vel: bool = setting(False, "cmd_vel is TwistStamped, and not Twist.")
