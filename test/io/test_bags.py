import shutil
import sqlite3

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from psu_registration_ros import InputError
from psu_registration_ros.geometry import from_xyz_rpy
from psu_registration_ros.io.bags.messages import typestore
from psu_registration_ros.io.builders import Builder
from psu_registration_ros.io.frame_tree import Link
from psu_registration_ros.io.inputs import open_recording
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.io.readings import IMU, ImuReading, Sources
from psu_registration_ros.io.recording import Part
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.settings.errors import TruncatedError
from tools.set_up import MESSAGES

MOUNT = from_xyz_rpy([1, 0, 2, 0, 0.1, 0.5])
POINTS = np.random.default_rng(0).normal(size=(12, 8000, 3)).astype("f4")
Mode, Plugin = rosbag2.CompressionMode, rosbag2.StoragePlugin


def write(
    path, plugin=Plugin.SQLITE3, mode=Mode.NONE, rows=range(12), topics=("/cloud",), stamp=None
):
    ros1 = path.suffix == ".bag"
    store = typestore("ros1" if ros1 else "cdr")

    def find_type(package, name):
        kind = store.types[f"{package}/msg/{name}"]
        return (lambda **members: kind(seq=0, **members)) if ros1 and name == "Header" else kind

    build = Builder(find_type, lambda data: data)
    links = [Link("base_link", "mast", np.eye(4)), Link("mast", "lidar", MOUNT)]
    messages = [("/tf_static", build.transforms(links, build.time(0)), rows[0])]
    messages += [
        (t, build.cloud(Cloud(Scan(POINTS[i], float(i) if stamp is None else stamp), "lidar")), i)
        for i in rows
        for t in topics
    ]
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 200_000
        if mode != Mode.NONE:
            writer.set_compression(mode)
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        kinds = {topic: message.__msgtype__ for topic, message, _ in messages}
        connections = {
            topic: writer.add_connection(topic, kind, typestore=store)
            for topic, kind in kinds.items()
        }
        for topic, message, second in messages:
            serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
            writer.write(connections[topic], second * 10**9, serialise(message, kinds[topic]))
    return path


def storage_of(path):
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


def assert_whole(path):
    recording = open_recording(path)
    assert recording.count == 12
    assert np.array_equal([cloud.scan.points for cloud in recording.clouds()], POINTS)
    assert np.allclose(recording.mount("base_link", next(recording.clouds()))[1], MOUNT)


KINDS = {
    "sqlite": ("bag", Plugin.SQLITE3, Mode.NONE),
    "mcap": ("bag", Plugin.MCAP, Mode.NONE),
    "compressed file": ("bag", Plugin.SQLITE3, Mode.FILE),
    "compressed messages": ("bag", Plugin.SQLITE3, Mode.MESSAGE),
    "compressed chunks": ("bag", Plugin.MCAP, Mode.STORAGE),
    "ros1": ("a.bag", None, Mode.NONE),
    "ros1 lz4": ("a.bag", None, rosbag1.Writer.CompressionFormat.LZ4),
    "ros1 bz2": ("a.bag", None, rosbag1.Writer.CompressionFormat.BZ2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_as_a_folder_and_as_a_file(tmp_path, kind):
    name, plugin, mode = KINDS[kind]
    path = write(tmp_path / name, plugin, mode)
    assert_whole(path)
    assert_whole(storage_of(path))


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_bag_gives_what_it_has_then_says_so(tmp_path, kind):
    name, plugin, mode = KINDS[kind]
    path = write(tmp_path / name, plugin, mode)
    content = storage_of(path).read_bytes()
    storage_of(path).write_bytes(content[: len(content) * 97 // 100])
    clouds = []
    with pytest.raises(TruncatedError, match="cut short"):
        clouds.extend(cloud.scan.points for cloud in open_recording(path).clouds())
    assert len(clouds) >= 8
    assert np.array_equal(clouds, POINTS[: len(clouds)])


def test_a_split_bag_with_and_without_its_metadata(tmp_path):
    bag = write(tmp_path / "bag", rows=range(6))
    (bag / "bag.db3").rename(bag / "bag_9.db3")
    shutil.move(storage_of(write(tmp_path / "rest", rows=range(6, 12))), bag / "bag_10.db3")
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    information = metadata["rosbag2_bagfile_information"]
    information["relative_file_paths"] = ["bag_9.db3", "bag_10.db3"]
    for topic in information["topics_with_message_count"]:
        topic["message_count"] *= 2
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    assert_whole(bag)
    (bag / "bag_10.db3").rename(tmp_path / "aside")
    with pytest.raises(TruncatedError, match="missing"):
        list(open_recording(bag).clouds())
    (tmp_path / "aside").rename(bag / "bag_10.db3")
    (bag / "metadata.yaml").unlink()
    assert_whole(bag)


def change(bag, script):
    database = sqlite3.connect(storage_of(bag))
    database.executescript(script)
    database.close()


def test_a_bag_without_type_definitions(tmp_path):
    bag = write(tmp_path / "bag")
    change(bag, "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    assert_whole(bag)


def test_a_damaged_message_is_passed_over(tmp_path):
    bag = write(tmp_path / "bag")
    change(bag, "UPDATE messages SET data = substr(data, 1, 50) WHERE id = 4")
    assert [isinstance(c, InputError) for c in open_recording(bag).clouds()] == [
        i == 2 for i in range(12)
    ]


def test_choosing_the_topic(tmp_path):
    bag = write(tmp_path / "bag", topics=("/front", "/rear"))
    with pytest.raises(
        InputError, match="several cloud topics; choose with --topic from /front, /rear"
    ):
        open_recording(bag)
    assert open_recording(bag, "rear").count == 12
    with pytest.raises(InputError, match="no PointCloud2 messages; the bag has /tf_static"):
        open_recording(write(tmp_path / "bare", topics=()))


@pytest.mark.parametrize("plugin", [Plugin.SQLITE3, Plugin.MCAP])
def test_a_qos_that_was_edited_in_the_metadata_hides_nothing(tmp_path, plugin):
    bag = write(tmp_path / "bag", plugin)
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    forever = {"sec": 0, "nsec": 0}
    qos = {"history": 3, "depth": 0, "reliability": 1, "durability": 1, "liveliness": 1}
    qos |= dict.fromkeys(("deadline", "lifespan", "liveliness_lease_duration"), forever)
    qos["avoid_ros_namespace_conventions"] = False
    for topic in metadata["rosbag2_bagfile_information"]["topics_with_message_count"]:
        topic["topic_metadata"]["offered_qos_profiles"] = yaml.safe_dump([qos])
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    recording = open_recording(bag)
    assert len(list(recording.clouds())) == 12
    assert np.allclose(recording.frames.lookup("base_link", "lidar"), MOUNT)


@pytest.mark.parametrize("stamp", [0.0, 55.0])
@pytest.mark.parametrize("name", ["bag", "old.bag"])
def test_stamps_that_stand_still_give_way_to_receive_times(tmp_path, name, stamp):
    recording = open_recording(write(tmp_path / name, stamp=stamp))
    assert [cloud.scan.stamp for cloud in recording.clouds()] == list(range(12))
    assert "receive times" in recording.notes[0]


@pytest.mark.parametrize("frame", ["", "abc", "livox", "livox_frame"])  # Each pads differently.
@pytest.mark.parametrize("name", ["bag", "old.bag"])
def test_livox_custom_messages(tmp_path, name, frame):
    ros1, kind = name.endswith(".bag"), "livox_ros_driver2/msg/CustomMsg"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for message, fields in MESSAGES["livox_ros_driver2"][1].items():
        store.register(
            get_types_from_msg(fields.replace(",", "\n"), f"livox_ros_driver2/msg/{message}")
        )
    make, point = store.types, store.types[kind.replace("Msg", "Point")]
    stamp = make["builtin_interfaces/msg/Time"](7, 500_000_000)
    header = make["std_msgs/msg/Header"](*[0] * ros1, stamp, frame)
    points = [point(1000 * i, *xyz, 9, 0, 1) for i, xyz in enumerate(POINTS[0, :50].tolist())]
    message = make[kind](header, 7_500_000_000, 50, 0, np.zeros(3, "u1"), points)
    data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
    path = tmp_path / name
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8) as writer:
        connection = writer.add_connection("/livox/lidar", kind, typestore=store)
        writer.write(connection, 1, data)
        writer.write(connection, 2, bytes(data)[:-30])
    cloud, damaged = open_recording(path).clouds()
    assert np.array_equal(cloud.scan.points, POINTS[0, :50])
    assert np.array_equal(cloud.scan.times, 1000 * np.arange(50))
    assert (cloud.scan.stamp, cloud.frame_id) == (7.5, frame)
    assert isinstance(damaged, InputError)


def stamps_of(path, **options):
    return [cloud.scan.stamp for cloud in open_recording(path, **options).clouds()]


@pytest.mark.parametrize(
    "parts",
    [
        [range(6, 12), range(6)],
        [range(0, 8), range(5, 12)],
        [range(12), range(12)],
        [range(1, 12, 2), range(0, 12, 2)],
        [[5, 3, 4, 11, 0, 1, 2, 10, 9, 8, 7, 6]],
    ],
    ids=["named backward", "overlapping", "copied", "interleaved", "written out of order"],
)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "bz2" not in kind])
def test_a_folder_of_bags_is_read_in_order_of_time(tmp_path, kind, parts):
    name, plugin, mode = KINDS[kind]
    for number, rows in enumerate(parts):
        write(tmp_path / f"{number}{name}", plugin, mode, rows)
    assert_whole(tmp_path)
    is_noted = any("separate runs" in note for note in open_recording(tmp_path).notes)
    assert is_noted == (parts[0] == range(1, 12, 2))


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
def test_a_bag_without_an_index_is_put_in_order_too(tmp_path, kind):
    name, plugin, mode = KINDS[kind]
    file = storage_of(write(tmp_path / name, plugin, mode, [2, 0, 1, *range(11, 2, -1)]))
    file.write_bytes(file.read_bytes()[:-40])
    stamps = []
    with pytest.raises(TruncatedError):
        stamps.extend(cloud.scan.stamp for cloud in open_recording(file).clouds())
    assert stamps == list(range(12))


def test_a_damaged_part_costs_no_later_one(tmp_path):
    first = write(tmp_path / "a.bag", rows=range(6))
    write(tmp_path / "b.bag", rows=range(6, 12))
    first.rename(tmp_path / "a.bag.active").write_bytes(b"#ROSBAG V2.0\n")
    stamps = []
    with pytest.raises(TruncatedError, match=r"a\.bag\.active"):
        stamps.extend(cloud.scan.stamp for cloud in open_recording(tmp_path).clouds())
    assert stamps == list(range(6, 12))


def test_each_scan_carries_the_readings_from_the_imus_own_bag(tmp_path):
    write(tmp_path / "lidar")
    store = typestore("cdr")
    build = Builder(lambda package, name: store.types[f"{package}/msg/{name}"], lambda data: data)
    with rosbag2.Writer(tmp_path / "imu", version=8, storage_plugin=Plugin.MCAP) as writer:
        connection = writer.add_connection("/imu", IMU, typestore=store)
        for stamp in np.arange(0.25, 12, 0.5).tolist():
            message = build.reading(ImuReading(stamp, "lidar", (0.0, 0.0, 1.0), None))
            writer.write(connection, int(stamp * 1e9), store.serialize_cdr(message, IMU))
    clouds = open_recording(tmp_path, sources=Sources(imu_topic="/imu")).clouds()
    delays = [[each.stamp - cloud.scan.stamp for each in cloud.readings] for cloud in clouds]
    assert delays == [[0.25, 0.75]] * 12


@pytest.mark.parametrize("kind", KINDS)
def test_a_part_of_a_bag_keeps_its_mounts(tmp_path, kind):
    name, plugin, mode = KINDS[kind]
    path = write(tmp_path / name, plugin, mode, rows=range(2, 12))
    assert stamps_of(path, part=Part(3, 5)) == [5, 6, 7]
    late = open_recording(path, part=Part(start=8.5))
    assert late.count == 1
    assert np.allclose(late.frames.lookup("base_link", "lidar"), MOUNT)
    with pytest.raises(InputError, match=r"no scan lies between 20 s and the end.*at 9\.0 s"):
        open_recording(path, part=Part(start=20))


@pytest.mark.parametrize("with_shm", [True, False])
@pytest.mark.parametrize("checkpointed", [0, 7, 13])
def test_a_killed_recorders_log_is_read_and_left_alone(tmp_path, checkpointed, with_shm):
    live, crashed = write(tmp_path / "live"), tmp_path / "run #1?%20\u00e9"
    recorder = sqlite3.connect(storage_of(live), isolation_level=None)
    tail = recorder.execute("SELECT * FROM messages WHERE id > ?", (checkpointed,)).fetchall()
    recorder.execute("DELETE FROM messages WHERE id > ?", (checkpointed,))
    recorder.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0")
    recorder.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", tail)
    recorder.execute("SELECT count(*) FROM messages").fetchall()
    left_out = shutil.ignore_patterns("*.yaml", "" if with_shm else "*-shm")
    shutil.copytree(live, crashed, ignore=left_out)
    recorder.close()

    def state():
        return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in crashed.iterdir()}

    before = state()
    assert_whole(crashed)
    assert state() == before
    for path in (*before, crashed):
        path.chmod(0o555)
    assert_whole(crashed / "live.db3")
