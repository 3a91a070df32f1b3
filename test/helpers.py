"""Inputs that several tests share."""

import functools
from types import SimpleNamespace

import numpy as np
from rosbags import rosbag2
from scipy.spatial.transform import Rotation

from psu_registration_ros import LidarOdometry, Mapper
from psu_registration_ros.geometry import inverse, log, rigid, separation, transform
from psu_registration_ros.io.bags.messages import typestore
from psu_registration_ros.io.builders import Builder
from psu_registration_ros.io.files.trajectories import kitti_line
from psu_registration_ros.io.pointcloud2 import TYPES, split_seconds
from psu_registration_ros.io.readings import ImuReading, TfReading, WheelReading
from psu_registration_ros.simulation import Lidar, simulate
from tools.simulated_robot import with_readings

LIGHT = Lidar(beams=32, columns=720)


def random_motion(rng, reach=10.0):
    return rigid(Rotation.from_quat(rng.normal(size=4)).as_matrix(), rng.uniform(-reach, reach, 3))


def matches(seed, count=1000, outliers=0.9, noise=0.05):
    """Source, target, the true transform, and the number of true matches, which come first."""
    rng = np.random.default_rng(seed)
    T = random_motion(rng)
    source, other = rng.uniform(-1, 1, (2, count, 3)) * (40, 40, 5)
    true = round(count * (1 - outliers))
    target = transform(T, np.concatenate([source[:true], other[true:]]))
    return source, target + rng.normal(0, noise, target.shape), T, true


def mutations(data, count, places=None):
    """Seeded damage at one of these places: a bit, a byte, zeros, noise, a gap or the end."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        at, size = rng.choice(len(data) if places is None else places), rng.integers(1, 40)
        head, rest = data[:at], data[at + size :]
        yield (
            head + bytes([data[at] ^ 1 << rng.integers(8)]) + data[at + 1 :],
            head + bytes([rng.choice(list(b"0123456789 \n:-[{&*!'"))]) + data[at + 1 :],
            head + bytes(size) + rest,
            head + rng.bytes(size) + rest,
            head + rest,
            head,
        )[rng.integers(6)]


def assert_close(estimate, truth, metres, degrees):
    off, turned = separation(estimate, truth)
    assert off <= metres, f"{off:.4f} m off"
    assert np.degrees(turned) <= degrees, f"{np.degrees(turned):.4f} degrees off"


@functools.lru_cache(maxsize=6)
def recorded(scene="street", count=30, **options):
    """A drive and its scans. Streets get a light sensor unless told otherwise."""
    if scene == "street":
        options.setdefault("lidar", LIGHT)
    drive = simulate(scene, count, **options)
    return drive, list(drive)


@functools.cache
def town():
    """Once round a block and 80 m on, with 2 m between scans: the drive, scans and estimates."""
    drive = simulate("town", 240, lidar=Lidar(beams=24, columns=360), speed=20, skew=False)
    scans = list(drive)
    return drive, scans, follow(LidarOdometry(), scans)


def mapped(estimates):
    mapper = Mapper()
    for estimate in estimates:
        mapper.add(estimate)
    return mapper


@functools.cache
def town_map():
    """Of the first three sides of the block."""
    return mapped(town()[2][:130]).map()


def follow(odometry, scans):
    return [odometry.process(*scan) for scan in scans]


def covered(scans, rows):
    return [
        scan._replace(points=scan.points[:0], times=None, stamp=scan.stamp + 0.05)
        if index in rows
        else scan
        for index, scan in enumerate(scans)
    ]


def assert_on_track(estimates, drive, metres=0.05, degrees=0.2):
    truth = drive.poses([estimate.stamp for estimate in estimates])
    for estimate, pose in zip(estimates, truth, strict=True):
        assert_close(estimate.pose, pose, metres, degrees)


def write_sequence(folder, count=8):
    """A folder in KITTI's layout, with poses of the LiDAR. Returns those."""
    drive, scans = recorded("street", count, skew=False)
    (folder / "velodyne").mkdir(parents=True)
    for index, scan in enumerate(scans):
        rows = np.column_stack([scan.points, np.full(len(scan.points), 0.5)])
        rows.astype("<f4").tofile(folder / "velodyne" / f"{index:06}.bin")
    stamps = [scan.stamp for scan in scans]
    np.savetxt(folder / "times.txt", stamps)
    (folder / "poses.txt").write_text("".join(map(kitti_line, drive.poses(stamps))))
    return drive.poses(stamps)


def going_blind(frame):
    """A drive and its 20 clouds with their readings. The last ten clouds are empty."""
    drive, scans = recorded("street", 30)
    clouds = list(with_readings(drive, scans[:20], frame))
    for index in range(10, 20):
        empty = clouds[index].scan._replace(points=np.empty((0, 3), "f4"), times=None)
        clouds[index] = clouds[index]._replace(scan=empty)
    return drive, clouds


def with_only_twists(clouds, has_pose):
    """The wheels' pose is left at the origin, or without `has_pose` is not valid at all."""
    before = None
    for cloud in clouds:
        readings = []
        for now in (each for each in cloud.readings if isinstance(each, WheelReading)):
            twist = np.zeros(6)
            if before:
                step = inverse(before.link.T_parent_child) @ now.link.T_parent_child
                twist = log(step) / (now.stamp - before.stamp)
            link, before = now.link._replace(T_parent_child=np.eye(4)), now
            readings.append(WheelReading(now.stamp, link, tuple(twist), has_pose))
        yield cloud._replace(readings=tuple(readings))


def write_robot_bag(path, clouds):
    """Clouds on /points, and their readings on /wheels, /imu and /tf, ordered by stamp."""
    store = typestore("cdr")
    build = Builder(lambda package, name: store.types[f"{package}/msg/{name}"], lambda data: data)
    topics = {WheelReading: "/wheels", ImuReading: "/imu", TfReading: "/tf"}
    messages = [(cloud.scan.stamp, "/points", build.cloud(cloud)) for cloud in clouds]
    messages += [(r.stamp, topics[type(r)], build.reading(r)) for c in clouds for r in c.readings]
    with rosbag2.Writer(path, version=8) as writer:
        kinds = {topic: message.__msgtype__ for _, topic, message in messages}
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for stamp, topic, message in sorted(messages, key=lambda row: row[0]):
            writer.write(
                links[topic], round(stamp * 1e9), store.serialize_cdr(message, kinds[topic])
            )
    return path


XYZ = [("x", "f4", 0), ("y", "f4", 4), ("z", "f4", 8)]
_RING_AND_TIME = [("intensity", "f4", 12), ("ring", "u2", 16), ("timestamp", "f8", 18)]
# Fields, point step, what stands for a missing return, the stamp's place in the sweep, and the
# point times as made from seconds since the sweep's start and that start.
DRIVERS = {
    "velodyne": (
        [("intensity", "f4", 12), ("ring", "u2", 16), ("time", "f4", 18)],
        22,
        np.nan,
        0.1,
        lambda t, _: t - 0.1,
    ),
    "ouster": (
        [
            ("intensity", "f4", 16),
            ("t", "u4", 20),
            ("reflectivity", "u2", 24),
            ("ring", "u2", 26),
            ("ambient", "u2", 28),
            ("range", "u4", 32),
        ],
        48,
        0.0,
        0.0,
        lambda t, _: t * 1e9,
    ),
    "livox": (
        [("intensity", "f4", 12), ("tag", "u1", 16), ("line", "u1", 17), ("timestamp", "f8", 18)],
        26,
        0.0,
        0.0,
        lambda t, start: (start + t) * 1e9,
    ),
    "hesai": (_RING_AND_TIME, 26, 0.0, 0.0, lambda t, start: start + t),
    "robosense": (_RING_AND_TIME, 26, np.nan, 0.0, lambda t, start: start + t),
    "gazebo": ([("intensity", "f4", 16), ("ring", "u2", 24)], 32, np.inf, 0.0, None),
    "gazebo_packed": ([("intensity", "f4", 12), ("ring", "u2", 16)], 18, -np.inf, 0.0, None),
    "realsense": ([("rgb", "f4", 16)], 20, 0.0, 0.0, None),
    "realsense_plain": ([], 16, 0.0, 0.0, None),
    "kitti2bag": ([("i", "f4", 12)], 16, None, 0.0, None),
}


def packed(
    columns, fields, step, stamp=0.0, height=1, row_padding=0, big_endian=False, frame="lidar"
):
    """Something shaped like a PointCloud2, laid out byte by byte. Padding is filled with 0xAB."""
    width = len(columns["x"]) // height
    data = np.full((height, width * step + row_padding), 0xAB, np.uint8)
    for name, kind, offset in fields:
        values = np.asarray(columns.get(name, np.ones(height * width)))
        raw = (
            values.astype((">" if big_endian else "<") + kind)
            .view(np.uint8)
            .reshape(height, width, -1)
        )
        for byte in range(raw.shape[2]):
            data[:, offset + byte : width * step : step] = raw[:, :, byte]
    codes = {kind: code for code, kind in TYPES.items()}
    sec, nanosec = split_seconds(stamp)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame),
        height=height,
        width=width,
        fields=[
            SimpleNamespace(name=n, offset=o, datatype=codes[k], count=1) for n, k, o in fields
        ],
        is_bigendian=big_endian,
        point_step=step,
        row_step=data.shape[1],
        data=data.tobytes(),
        is_dense=True,
    )


def as_driver_sends(driver, scan, epoch):
    """An organised cloud that claims to be dense, with missing returns among the real ones."""
    fields, step, missing, stamped_at, times = DRIVERS[driver]
    count = len(scan.points) // 16 * 16
    points = scan.points[:count].copy()
    if missing is not None:
        points[::7] = missing
    columns = dict(zip("xyz", points.T, strict=True))
    if times:
        values = times(scan.times[:count].astype(float), epoch + scan.stamp)
        columns |= dict.fromkeys(("t", "time", "timestamp"), values)
    return packed(columns, XYZ + fields, step, epoch + scan.stamp + stamped_at, height=16)
