import os
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import XYZ, as_driver_sends, assert_close, packed, recorded
from rclpy.qos import QoSProfile, ReliabilityPolicy
from ros_helpers import send, step_through, to_ros
from sensor_msgs.msg import PointCloud2

from psu_registration_ros.io.pointcloud2 import Cloud, decode
from psu_registration_ros.ros.common import compat
from psu_registration_ros.ros.common.messages import build
from psu_registration_ros.settings.files import config_folder
from tools.listener import Listener

BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


def test_reliability_follows_a_publisher_that_comes_late_and_restarts(start, listener):
    node = start("-r", "points:=driver")
    scans = iter(recorded("street", 30, skew=False)[1])
    for qos in (BEST_EFFORT, QoSProfile(depth=5), BEST_EFFORT):
        publisher = listener.node.create_publisher(PointCloud2, "driver", qos)

        def matched(wanted=qos.reliability):
            return [
                s.qos_profile.reliability
                for s in listener.node.get_subscriptions_info_by_topic("/driver")
            ] == [wanted]

        assert listener.spin_until(matched, 20)
        listener.spin_until(lambda: False, 0.5)
        scan = next(scans)
        send(
            listener, publisher, build.cloud(Cloud(scan._replace(points=scan.points[::5]), "lidar"))
        )
        listener.node.destroy_publisher(publisher)
    assert node.log.count("now listening to /driver as best effort") == 2


def test_forced_reliability_holds_and_explains_the_silence(start, listener):
    listener.node.create_publisher(PointCloud2, "driver", BEST_EFFORT)
    node = start("-r", "points:=driver", reliability="reliable", silence_timeout=1)
    node.wait_for_log("its publisher is best effort", 20)
    assert "now listening" not in node.log


def test_silence_names_the_topics_that_exist(start, listener):
    node = start("-r", "points:=typo", silence_timeout=1)
    node.wait_for_log("s: PointCloud2 is published on /points\n", 20)
    assert "no scan on /typo" in node.log
    assert listener.diagnostics()["state"] == "waiting"


@pytest.fixture
def large_scan_profile(tmp_path):
    """The shipped profile, with its network transport held to this machine."""
    tree = ElementTree.parse(config_folder() / "fastdds_large_scans.xml")
    space = "http://www.eprosima.com"
    ElementTree.register_namespace("", space)
    for transport in tree.findall(".//{*}transport_descriptor"):
        if transport.findtext("{*}type") == "UDPv4":
            allowed = ElementTree.SubElement(transport, f"{{{space}}}interfaceWhiteList")
            ElementTree.SubElement(allowed, f"{{{space}}}address").text = "127.0.0.1"
    tree.write(tmp_path / "profile.xml")
    return {
        f"{name}_DEFAULT_PROFILES_FILE": str(tmp_path / "profile.xml")
        for name in ("FASTDDS", "FASTRTPS")
    }


DRIVER = """
import numpy as np, rclpy, time
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.ros.common.messages import build
from psu_registration_ros.scans.scan import Scan
rclpy.init()
node = rclpy.create_node("driver")
publisher = node.create_publisher(PointCloud2, "driver", qos_profile_sensor_data)
while not publisher.get_subscription_count():
    time.sleep(0.1)
time.sleep(1)
for index in range(20):
    publisher.publish(build.cloud(Cloud(Scan(np.zeros((170_000, 3), "f4"), index / 10), "lidar")))
    time.sleep(0.1)
time.sleep(1)
"""


def test_the_shipped_profile_carries_large_best_effort_scans(start, listener, large_scan_profile):
    start("-r", "points:=driver", environment=large_scan_profile)
    subprocess.run(
        [sys.executable, "-c", DRIVER], env=os.environ | large_scan_profile, check=True, timeout=60
    )
    assert listener.diagnostics()["received"] == "20"


def test_bad_messages_get_one_warning_each_and_the_next_scan_is_served(start, listener):
    node = start(max_points=100_000)
    drive, scans = recorded("street", 30, skew=False)
    publisher = listener.node.create_publisher(PointCloud2, "points", 10)
    listener.wait_for_node(20)
    step_through(listener, scans[:1])
    few, many = ({name: np.ones(count) for name in "xyz"} for count in (10, 100_001))
    short = packed(few, XYZ, 12)
    short.data = short.data[:50]
    faults = {
        "the data is short": short,
        "no field 'z'": packed(few, XYZ[:2], 12),
        "changed from 'lidar' to 'camera'": packed(few, XYZ, 12, frame="camera"),
        "max_points is 100000": packed(many, XYZ, 12),
    }
    for scan, fault in zip(scans[1:], faults.values(), strict=False):
        for _ in range(3):
            publisher.publish(to_ros(fault))
        send(listener, publisher, build.cloud(Cloud(scan, "lidar")))
    assert listener.diagnostics()["bad_messages"] == "12"
    assert [node.log.count(text) for text in faults] == [1] * 4
    assert_close(listener.poses()[-1], drive.poses([0, 0.4])[1], 0.02, 0.1)


def test_a_frame_that_stays_changed_is_followed(start, listener):
    start(queue_size=30)
    scans = recorded("street", 30, skew=False)[1]
    listener.wait_for_node(20)
    step_through(listener, scans[:1], "old")
    for scan in scans[1:24]:
        listener.play(Cloud(scan, "new"))
    assert listener.spin_until(lambda: listener.odometry[-1].child_frame_id == "new", 10)
    assert listener.odometry[1].pose.covariance[0] == 9999


def test_a_namespace_moves_the_topics(start, ros):
    start("-r", "__ns:=/robot")
    with Listener("/robot/points", "/robot/odom") as listener:
        listener.wait_for_discovery()
        listener.wait_for_node(20)
        step_through(listener, recorded("street", 30)[1][:1])
        assert listener.diagnostics()["published"] == "1"


def test_the_reader_agrees_with_sensor_msgs_py_or_its_stand_in():
    scan = recorded("street", 30)[1][0]
    message = compat.xyz_cloud(build.header(build.time(1.0), "lidar"), scan.points)
    assert np.array_equal(decode(message).scan.points, scan.points)
    if compat.point_cloud2:
        message = to_ros(as_driver_sends("ouster", scan, 0.0))
        theirs, ours = compat.point_cloud2.read_points(message).ravel(), decode(message).scan
        assert np.array_equal(ours.points, np.column_stack([theirs[name] for name in "xyz"]))
        assert np.array_equal(ours.times, theirs["t"])


def test_the_only_cloud_topic_is_found(start, ros):
    node = start(find_topic=True)
    with Listener("/ouster/points") as listener:
        listener.wait_for_discovery()
        listener.wait_for_node(20)
        step_through(listener, recorded("street", 30)[1][:2])
    assert "now listening to /ouster/points" in node.log


def test_livox_custom_messages_are_served(start, ros):
    livox = pytest.importorskip("livox_ros_driver2.msg")
    start()
    drive, scans = recorded("street", 30)
    with Listener("/unused") as listener:
        publisher = listener.node.create_publisher(livox.CustomMsg, "points", 10)
        assert listener.spin_until(publisher.get_subscription_count, 20)
        listener.wait_for_discovery()
        for points, stamp, times in scans[:3]:
            message = livox.CustomMsg(header=build.header(build.time(50 + stamp), "livox_frame"))
            message.points = [
                livox.CustomPoint(offset_time=round(t * 1e9), x=x, y=y, z=z)
                for (x, y, z), t in zip(points[::3].tolist(), times[::3].tolist(), strict=True)
            ]
            send(listener, publisher, message)
        assert listener.stamps() == pytest.approx([50.05, 50.15, 50.25], abs=1e-3)
        assert_close(listener.poses()[-1], drive.poses([0.05, 0.25])[1], 0.05, 0.2)


def test_a_time_that_was_not_measured_is_not_zero(start, listener):
    start()
    assert listener.diagnostics()["processing_ms"] == "nan"


def test_stamps_off_the_nodes_clock_are_named(start, ros):
    with Listener() as listener:
        listener.node.destroy_publisher(listener._clock)  # A driver, and no bag.
        publisher = listener.node.create_publisher(PointCloud2, "points", 10)
        start()
        listener.wait_for_node(20)
        for ahead in (0, 37, -1e9):
            for scan in recorded("street", 30, skew=False)[1][:12]:
                stamped = scan._replace(stamp=time.time() + ahead)
                publisher.publish(build.cloud(Cloud(stamped, "lidar")))
                listener.spin_until(lambda: False, 0.1)
            listener.diagnostics()
            words = "ahead of this node's clock" if ahead > 0 else "behind this node's clock"
            assert (words in listener.status().message) == bool(ahead)


def test_clouds_that_give_no_pose_are_not_ok(start, listener):
    start(silence_timeout=1)
    listener.wait_for_node(20)
    step_through(listener, scans := recorded("street", 30, skew=False)[1][:3])

    def is_failing():
        listener.play(Cloud(scans[-1], "lidar"))  # The driver has hung on one sweep.
        return "gave no pose" in listener.status().message

    assert listener.spin_until(is_failing, 30)
