import numpy as np
import pytest
from diagnostic_msgs.msg import KeyValue
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers import assert_close, town, town_map
from nav_msgs.msg import Odometry, Path
from ros_helpers import call, step_through, subscribe, wait_for_status
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from psu_registration_ros import Map
from psu_registration_ros.geometry import from_xyz_rpy, inverse, shift, transform
from psu_registration_ros.io.frame_tree import Link, matrix_of
from psu_registration_ros.io.pointcloud2 import Cloud, seconds_of
from psu_registration_ros.ros.common.messages import build
from tools.listener import Listener
from tools.local_ros import NodeProcess

MOUNT = from_xyz_rpy([1, 0, 1.7, 0, 0, 0])


def both_nodes(start, listener, **parameters):
    listener.publish_static([Link("base_link", "lidar", MOUNT)])
    odometry, mapping = start(queue_size=30, restart_after=5), start(mapping=True, **parameters)
    listener.wait_for_node(60, kind="mapping")
    return odometry, mapping


def park_at(listener, row):
    """Until the two nodes have discovered each other. Returns the next stamp."""
    for count in range(1, 60):
        assert listener.step(Cloud(town()[1][row]._replace(stamp=count / 10), "lidar"))
        if listener.diagnostics(": map")["received"] != "0":
            return (count + 1) / 10
    raise AssertionError("no scan reaches the mapping node")


def step_along(listener, rows):
    stamp = park_at(listener, rows[0])
    step_through(listener, (town()[1][row]._replace(stamp=stamp + row / 10) for row in rows[1:]))


def base_at(row):
    return MOUNT @ town()[0].poses([0, row / 10])[1] @ inverse(MOUNT)


def drive_through(listener, poses, rows, stamp):
    """With stamps that run on from `stamp`. Returns each stamp's row.

    The localiser skips to the latest scan, so each is sent once it has taken up the one before.
    """
    stamps = {round(stamp + index / 10, 3): row for index, row in enumerate(rows)}
    for instant, row in stamps.items():
        before = len(poses)
        assert listener.step(Cloud(town()[1][row]._replace(stamp=instant), "lidar"))
        listener.statuses.clear()

        def is_taken_up(before=before):
            backlog = KeyValue(key="backlog", value="0")
            return len(poses) > before or backlog in listener.status(": map").values

        assert listener.spin_until(is_taken_up, 60)
    return stamps


def assert_found(listener, poses, stamps, frame=np.eye(4)):  # noqa: B008
    """The last scan gets a sure pose, and no sure pose is wrong."""

    def sure():
        return {
            stamps[stamp]: matrix_of(m.pose.pose.position, m.pose.pose.orientation)
            for m in poses
            if (stamp := round(seconds_of(m.header.stamp), 3)) in stamps
            and m.pose.covariance[0] < 1
        }

    assert listener.spin_until(lambda: stamps[max(stamps)] in sure(), 30)
    for row, pose in sure().items():
        assert_close(pose, frame @ base_at(row), 0.3, 0.5)


def test_map_a_loop_save_start_elsewhere_and_be_carried_off(start, listener, tmp_path):
    path = tmp_path / "town.psumap"
    loops = subscribe(listener, Marker, "mapping_node/loops")
    nodes = both_nodes(start, listener, save_to=path)
    step_along(listener, range(215))
    assert call(listener, Trigger, "save", "mapping_node").message == str(path)
    assert listener.spin_until(lambda: loops and len(loops[-1].points) >= 6, 30)
    assert listener.diagnostics(": map")["worker_errors"] == "0"
    assert ("map", "odom") in {Link.of(each)[:2] for each in listener.transforms}
    assert [node.stop() for node in nodes] == [0, 0]

    poses = subscribe(listener, PoseWithCovarianceStamped, "mapping_node/pose", 100)
    both_nodes(start, listener, map=path)
    stamp = park_at(listener, 60)
    assert_found(listener, poses, drive_through(listener, poses, range(61, 86), stamp))
    carried = drive_through(listener, poses, range(135, 160), stamp + 2.5)
    assert_found(listener, poses, carried)
    assert int(listener.diagnostics(": map")["times_found"]) >= 2
    drive_through(listener, poses, [160], stamp + 5)

    def corrections():
        return [t for t in listener.transforms if t.header.frame_id == "map"]

    assert listener.spin_until(
        lambda: seconds_of(corrections()[-1].header.stamp) > stamp + 5.25, 30
    )
    correction = Link.of(corrections()[-1])
    assert_close(correction.T_parent_child @ listener.poses()[-1], base_at(160), 0.3, 0.5)


def test_ctrl_c_saves_and_keeps_an_earlier_map(start, listener, tmp_path):
    (tmp_path / "map.psumap").write_text("earlier")
    clouds = subscribe(listener, PointCloud2, "mapping_node/map")
    paths = subscribe(listener, Path, "mapping_node/path")
    node = both_nodes(start, listener, save_to=tmp_path / "map.psumap")[1]
    reply = call(listener, Trigger, "save", "mapping_node")
    assert (reply.success, reply.message) == (
        False,
        "there is no map yet: no scan has been measured",
    )
    step_along(listener, range(10))
    assert listener.spin_until(lambda: paths and len(paths[-1].poses) >= 10 and clouds, 30)
    assert node.stop() == 0
    assert (tmp_path / "map.psumap").read_text() == "earlier"
    assert Map.load(tmp_path / "map-2.psumap").locate(town()[1][5].points).valid


def test_another_odometry_is_mapped_through_a_leap_that_it_does_not_mark(start, listener, tmp_path):
    listener.publish_static([Link("base_link", "lidar", MOUNT)])
    poses = listener.node.create_publisher(Odometry, "odom", 100)
    tf = listener.node.create_publisher(TFMessage, "/tf", 100)
    start(mapping=True, scan_topic="points", save_to=tmp_path / "map.psumap")
    assert listener.spin_until(lambda: listener.diagnostics(": map")["scan_peers"], 60)
    for row, scan in enumerate(town()[1][:16]):
        link = Link("odom", "base_link", inverse(base_at(8 * (row >= 8))) @ base_at(row))
        poses.publish(build.odometry(link, stamp := build.time(100 + row / 10)))
        tf.publish(build.transforms([link], stamp))
        listener.play(Cloud(scan._replace(stamp=100 + row / 10), "lidar"))
    values = wait_for_status(listener, ": map", served="16")
    assert (values["pieces"], values["vouched"]) == ("1", "False")
    assert listener.spin_until(
        lambda: np.allclose(listener.on_tf("map"), base_at(15), atol=0.2), 30
    )


def test_our_own_clouds_are_not_taken_for_the_sensor(start, ros, tmp_path):
    start("-r", "__node:=mapper", mapping=True, save_to=tmp_path / "map.psumap")
    node = start(find_topic=True, silence_timeout=4)
    node.wait_for_log("nothing publishes PointCloud2", 60)
    with Listener("velodyne_points") as driver:
        driver.wait_for_node(60, kind="odometry")
    assert "/mapper/map" not in node.log
    with NodeProcess("-r", "points:=odometry_node/scan") as fed_back:
        assert fed_back.process.wait(600) == 2
        assert "which this node publishes" in fed_back.log


def test_an_initial_pose_chooses_between_look_alikes(start, listener, tmp_path):
    points, copy = transform(MOUNT, town_map().points), shift([400, 0, 0])
    Map.from_cloud(np.vstack([points, transform(copy, points)])).save_cloud(tmp_path / "twice.pcd")
    poses = subscribe(listener, PoseWithCovarianceStamped, "mapping_node/pose", 100)
    hints = listener.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    node = both_nodes(start, listener, map=tmp_path / "twice.pcd")[1]
    stamp = park_at(listener, 22)
    node.wait_for_log("ambiguous", 30)
    assert poses == []
    hint = PoseWithCovarianceStamped(header=build.header(build.time(0), "map"))
    hint.pose.pose = build.pose(copy @ base_at(23) @ from_xyz_rpy([2, 1, 0, 0, 0, 0.3]))
    assert listener.spin_until(hints.get_subscription_count, 30)
    hints.publish(hint)
    node.wait_for_log("looking near", 30)
    assert_found(listener, poses, drive_through(listener, poses, range(23, 28), stamp), copy)


@pytest.mark.parametrize(
    ("parameters", "why"),
    [
        ({"map": "/missing.psumap"}, "no such file"),
        ({"save_to": "/missing/map"}, "writable folder"),
    ],
)
def test_a_bad_path_stops_the_start(parameters, why):
    with NodeProcess(mapping=True, **parameters) as node:
        assert node.process.wait(60) == 2
        assert why in node.log
