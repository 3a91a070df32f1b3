"""Ours and the peers, behind the same calls. Peers keep their defaults unless a range is given."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from psu_registration_ros import LidarOdometry, register, solve
from psu_registration_ros.geometry import Array, inverse, orthonormalised, rigid
from psu_registration_ros.kernels.threads import thread_count
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.settings.optional import import_open3d

Tracker = Callable[[Scan], Array]


def psu(max_range: float | None = None, **settings: Any) -> Tracker:
    """Untuned: unlike the peers, it is not told the scene's size."""
    odometry = LidarOdometry(**settings)
    return lambda scan: odometry.process(*scan).pose


def _kiss_like(kind: Any, config: Any, max_range: float | None) -> Tracker:
    config.data.deskew = False
    if max_range:  # Both take a hundredth of the range as their voxel size.
        config.data.max_range, config.mapping.voxel_size = max_range, max_range / 100
    odometry = kind(config)

    def track(scan: Scan) -> Array:
        odometry.register_frame(scan.points.astype(np.float64), np.empty(0))
        return np.array(odometry.last_pose)

    return track


def kiss_icp(
    max_range: float | None = None, voxel_size: float | None = None, threads: int = 0
) -> Tracker:
    """It keeps the number of threads that it is first given in a process."""
    from kiss_icp import config, kiss_icp

    settings = config.load_config(None)
    settings.mapping.voxel_size = voxel_size or settings.mapping.voxel_size
    settings.registration.max_num_threads = threads
    return _kiss_like(kiss_icp.KissICP, settings, max_range)


def genz_icp(max_range: float | None = None) -> Tracker:
    from genz_icp import config, genz_icp

    return _kiss_like(genz_icp.GenZICP, config.load_config(None), max_range)


def small_gicp(max_range: float | None = None) -> Tracker:
    """Scan to a Gaussian voxel map, from a constant-velocity guess."""
    import small_gicp as library

    scale, threads = (max_range or 100) / 100, thread_count(0)
    model = library.GaussianVoxelMap(scale)
    model.set_lru(100, 10)
    pose, step = np.eye(4), np.eye(4)

    def track(scan: Scan) -> Array:
        nonlocal pose, step
        cloud = library.preprocess_points(
            scan.points.astype(np.float64), scale / 4, num_threads=threads
        )[0]
        if model.size():
            found = orthonormalised(
                library.align(model, cloud, pose @ step, num_threads=threads).T_target_source
            )
            pose, step = found, inverse(pose) @ found
        model.insert(cloud, pose)
        return pose

    return track


TRACKERS: dict[str, Callable[..., Tracker]] = {
    "PSU": psu,
    "KISS-ICP": kiss_icp,
    "GenZ-ICP": genz_icp,
    "small_gicp": small_gicp,
}


def track_all(track: Tracker, scans: Iterable[Scan]) -> tuple[Array, Array]:
    """Poses, and the milliseconds that each took."""
    poses, milliseconds = [], []
    for scan in scans:
        began = time.perf_counter()
        poses.append(track(scan))
        milliseconds.append(1e3 * (time.perf_counter() - began))
    return np.array(poses), np.array(milliseconds)


def rko_lio(
    scans: Iterable[Scan], imu: Iterable[Any], T_lidar_imu: Array | None = None, **settings: Any
) -> tuple[Array, Array]:
    """The stamps of the sweeps' ends, and the LiDAR's poses then."""
    from rko_lio.config import LIOConfig
    from rko_lio.lio import LIO

    lio, queue, stamps, poses = LIO(LIOConfig(**settings)), deque(imu), [], []
    for points, stamp, times in scans:
        offsets = np.zeros(len(points)) if times is None else times.astype(float)
        end = stamp + float(offsets.max())
        while queue and queue[0][0] <= end:
            instant, rates, force = queue.popleft()
            lio.add_imu_measurement(force, rates, round((1 + instant) * 1e9), T_lidar_imu)
        lio.register_scan(points, np.round((1 + stamp + offsets) * 1e9))
        stamps.append(end)
        poses.append(lio.pose().copy())
    return np.array(stamps), np.array(poses)


# These take source, target, the voxel size and a seed, and give a transform or None.


def psu_solve(source: Array, target: Array, voxel_size: float, seed: int) -> Array | None:
    result = solve(source, target, 2 * voxel_size, seed=seed)
    return result.T_target_source if result.valid else None


def psu_register(source: Array, target: Array, voxel_size: float, seed: int) -> Array | None:
    result = register(source, target, voxel_size, seed)
    return result.T_target_source if result.valid else None


def open3d_ransac(source: Array, target: Array, voxel_size: float, seed: int) -> Array | None:
    o3d = import_open3d()
    o3d.utility.random.seed(seed)
    registration, T_r = o3d.pipelines.registration, 2 * voxel_size
    rows = np.arange(len(source), dtype=np.int32)
    return registration.registration_ransac_based_on_correspondence(
        o3d.geometry.PointCloud(o3d.utility.Vector3dVector(source)),
        o3d.geometry.PointCloud(o3d.utility.Vector3dVector(target)),
        o3d.utility.Vector2iVector(np.column_stack([rows, rows])),
        T_r,
        checkers=[
            registration.CorrespondenceCheckerBasedOnEdgeLength(0.9),
            registration.CorrespondenceCheckerBasedOnDistance(T_r),
        ],
        criteria=registration.RANSACConvergenceCriteria(1_000_000, 0.999),
    ).transformation


def kiss_matcher(source: Array, target: Array, voxel_size: float, _seed: int) -> Array | None:
    import kiss_matcher as library

    matcher = library.KISSMatcher(library.KISSMatcherConfig(voxel_size))
    found = matcher.estimate(source.astype(np.float32), target.astype(np.float32))
    return rigid(found.rotation, found.translation)
