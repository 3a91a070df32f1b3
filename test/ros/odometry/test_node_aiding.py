from dataclasses import replace

import numpy as np
import pytest
import rclpy
from helpers import assert_close, going_blind, recorded
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from ros_helpers import subscribe, wait_for_status

from psu_registration_ros import LidarOdometry
from psu_registration_ros.geometry import from_xyz_rpy, inverse, transform
from psu_registration_ros.io.frame_tree import Link, matrix_of
from psu_registration_ros.io.pointcloud2 import Cloud, seconds_of
from psu_registration_ros.io.readings import ImuReading, Sources, TfReading, WheelReading
from psu_registration_ros.ros.common.log import Log
from psu_registration_ros.ros.common.messages import build
from psu_registration_ros.ros.common.parameters import Parameters
from psu_registration_ros.ros.odometry.diagnostics import Diagnostics
from psu_registration_ros.ros.odometry.fast_output import FastOutput
from psu_registration_ros.ros.odometry.motion_input import imu_reading, wheel_reading
from psu_registration_ros.ros.odometry.server import ScanServer
from psu_registration_ros.settings import NodeSettings
from psu_registration_ros.simulation import Lidar
from tools.listener import Listener
from tools.local_ros import NodeProcess
from tools.simulated_robot import SOURCES, follow_aided, with_readings

BOTH = {"wheel_topic": SOURCES.wheel_topic, "imu_topic": SOURCES.imu_topic, "base_frame": "lidar"}


@pytest.fixture
def listener(ros):
    with Listener(sources=SOURCES) as made:
        yield made


@pytest.fixture
def street():
    drive, scans = recorded("street", 30)
    return drive, list(with_readings(drive, scans, "lidar"))


def keeping(cloud, wanted):
    return cloud._replace(readings=tuple(filter(wanted, cloud.readings)))


@pytest.mark.parametrize(
    ("cut", "kind", "kept"), [("imu", ImuReading, "wheels"), ("wheels", WheelReading, "imu")]
)
def test_every_scan_is_served_when_one_topic_is_cut_off(start, listener, street, cut, kind, kept):
    drive, clouds = street
    node = start(**BOTH)
    listener.wait_for_node(20)
    for cloud in clouds:
        assert listener.step(keeping(cloud, lambda r: r.stamp < 1.5 or not isinstance(r, kind)))
    values = wait_for_status(listener, published="30")
    assert values[kept] == "used"
    assert "stopped" in values[cut]
    assert f"not relying on the {cut}" in node.log
    poses = listener.poses()
    assert_close(inverse(poses[-5]) @ poses[-1], drive.poses(listener.stamps()[-5:])[-1], 0.05, 0.5)


def test_the_fast_pose_comes_at_the_imus_rate_and_only_advances(start, listener, street):
    drive, clouds = street
    fast = subscribe(listener, Odometry, "odom_fast", 1000)
    start(fast_pose=True, **BOTH)
    listener.wait_for_node(20)
    for cloud in clouds:  # In lock step: on a busy machine the last scan could be 20 m behind.
        assert listener.step(cloud)
    assert listener.spin_until(lambda: seconds_of(fast[-1].header.stamp) > 2.95, 20)
    for messages in (fast, listener.transforms):
        stamps = np.array([seconds_of(message.header.stamp) for message in messages])
        assert len(stamps) > 200
        assert np.diff(stamps).min() > 0
    poses = [
        matrix_of(m.pose.pose.position, m.pose.pose.orientation) for m in (fast[-40], fast[-1])
    ]
    truth = drive.poses([seconds_of(m.header.stamp) for m in (fast[-40], fast[-1])])[1]
    assert_close(inverse(poses[0]) @ poses[1], truth, 0.1, 0.5)


def test_the_fast_pose_has_both_sensors_after_the_node_was_held_up(listener, street):
    """A server that was not started reads nothing between two scans, like one that is held up."""
    drive, clouds = street
    given = [Parameter(name, value=value) for name, value in (BOTH | {"fast_pose": True}).items()]
    node = rclpy.create_node("held_up", parameter_overrides=given)
    server = ScanServer(node, Parameters(node, NodeSettings), Diagnostics(), Log(node.get_logger()))
    fast = subscribe(listener, Odometry, "odom_fast", 1000)
    for cloud in clouds[:20]:
        listener.send(cloud.readings)
        server.serve((build.cloud(cloud), 0.0))
    listener.send(readings := [reading for cloud in clouds[20:25] for reading in cloud.readings])
    server.serve((build.cloud(clouds[20]), 0.0))
    wanted = [round(each.stamp, 4) for each in readings if isinstance(each, ImuReading)]

    def poses():
        return {
            round(seconds_of(m.header.stamp), 4): matrix_of(
                m.pose.pose.position, m.pose.pose.orientation
            )
            for m in fast
        }

    assert listener.spin_until(lambda: poses().keys() >= set(wanted), 20)
    node.destroy_node()
    first, last = poses()[wanted[0]], poses()[wanted[-1]]
    assert_close(inverse(first) @ last, drive.poses([wanted[0], wanted[-1]])[1], 0.1, 0.5)


def test_wheels_on_tf_carry_the_transform_through_empty_scans(start, listener, street):
    drive, clouds = street
    start(wheel_frame="wheels", base_frame="lidar", invert_tf=True, reading_timeout=5)
    listener.wait_for_node(20)
    for index, cloud in enumerate(clouds[:16]):
        wheels = tuple(
            TfReading(r.stamp, r.link) for r in cloud.readings if isinstance(r, WheelReading)
        )
        scan = (
            cloud.scan if index < 10 else cloud.scan._replace(points=np.empty((0, 3)), times=None)
        )
        assert listener.step(cloud._replace(scan=scan, readings=wheels))
    assert_close(listener.poses()[-1], drive.poses(listener.stamps())[-1], 0.3, 2)
    assert listener.spin_until(
        lambda: sum(t.child_frame_id == "odom" for t in listener.transforms) == 16, 10
    )


def test_the_imu_carries_the_transform_through_empty_scans(start, listener):
    drive, clouds = going_blind("lidar")
    start(imu_topic="/imu", base_frame="lidar", reading_timeout=5)
    listener.wait_for_node(20)
    for cloud in clouds:
        assert listener.step(cloud)
    assert_close(listener.poses()[-1], drive.poses(listener.stamps())[-1], 0.5, 2)
    assert listener.spin_until(lambda: len(listener.transforms) == len(clouds), 10)


def test_the_diagnostics_give_the_imus_clock_and_rotation(start, listener):
    drive, scans = recorded("room", 30, swing=0.6)
    R = from_xyz_rpy([0, 0, 0, 0.5, -0.3, 1.5])[:3, :3]
    start(imu_topic="/imu", base_frame="lidar", reading_timeout=5)
    listener.wait_for_node(20)
    for cloud in with_readings(drive, scans[:28], "lidar"):
        readings = tuple(
            ImuReading(r.stamp - 0.08, "lidar", *(tuple(vector @ R) for vector in r[2:]))
            for r in cloud.readings
            if isinstance(r, ImuReading)
        )
        assert listener.step(cloud._replace(readings=readings))
    values = wait_for_status(listener, published="28", imu="used")
    assert float(values["imu_time_offset"]) == pytest.approx(-0.08, abs=0.01)
    words = values["imu_rotation"].split()
    assert words[::2] == ["--roll", "--pitch", "--yaw"]
    assert list(map(float, words[1::2])) == pytest.approx([0.5, -0.3, 1.5], abs=0.03)


def test_a_late_mount_links_the_wheels_and_the_imu(start, listener, street):
    drive, clouds = street
    mount = from_xyz_rpy([1, 0.5, 1.5, 0, 0, 1])
    fast = subscribe(listener, Odometry, "odom_fast", 1000)
    node = start(fast_pose=True, **BOTH | {"base_frame": "base_link"})
    listener.wait_for_node(20)
    for index, cloud in enumerate(clouds[:20]):
        if index == 8:
            listener.publish_static([Link("base_link", "lidar", mount)])
        assert listener.step(cloud)
    wait_for_status(listener, published="20", wheels="used", imu="used")
    assert "already has the parent" not in node.log
    assert listener.odometry[-1].child_frame_id == fast[-1].child_frame_id == "base_link"
    for message in [m for m in listener.odometry + fast if m.child_frame_id == "base_link"]:
        moved = drive.poses([listener.stamps()[0], seconds_of(message.header.stamp)])[1]
        pose = matrix_of(message.pose.pose.position, message.pose.pose.orientation)
        assert_close(pose, mount @ moved @ inverse(mount), 0.2, 1.5)


def test_an_imu_that_tf_does_not_link_is_named(start, listener, street):
    start(imu_topic="/imu", base_frame="lidar")
    listener.wait_for_node(20)
    for cloud in street[1][:5]:
        moved = (r._replace(frame_id="imu") for r in cloud.readings if isinstance(r, ImuReading))
        assert listener.step(cloud._replace(readings=tuple(moved)))
    values = listener.diagnostics()
    assert (values["imu"], values["wheels"]) == ("tf lacks the link 'lidar' -> 'imu'", "off")


def test_the_base_does_not_turn_with_the_lidars_joint(start, listener):
    drive, scans = recorded("street", 30, skew=False)
    start(reading_timeout=5)  # DDS takes up to 3 s to resend what a large cloud pushed out.
    listener.wait_for_node(20)

    def joint(stamp):
        return from_xyz_rpy([0, 0, 0, 0, 0, 0.8 * stamp])

    for points, stamp, _ in scans[:10]:
        # The joint reports between the scans, so it has to be interpolated.
        links = (
            TfReading(1 + t, Link("base_link", "lidar", joint(t)))
            for t in (stamp - 0.03, stamp + 0.03)
        )
        turned = transform(inverse(joint(stamp)), points).astype(np.float32)
        scan = scans[0]._replace(points=turned, stamp=1 + stamp)
        assert listener.step(Cloud(scan, "lidar", readings=tuple(links)))
    assert_close(listener.poses()[-1], drive.poses([0, 0.9])[1], 0.05, 0.2)


@pytest.mark.parametrize("frame", ["", "a", "ab", "abc", "abcd", "/imu_link"])
def test_the_bytes_are_read_as_rclpy_reads_them(frame):
    imu = build.reading(ImuReading(12.5, frame, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0)))
    assert imu_reading(serialize_message(imu)) == ImuReading.of(imu)
    link = Link(frame, frame[1:], from_xyz_rpy([1, 2, 3, 0.1, 0.2, 0.3]))
    twist = 1.0, 2.0, 3.0, 4.0, 5.0, 6.0
    ours = wheel_reading(serialize_message(build.reading(WheelReading(12.5, link, twist))))
    assert (ours.twist, ours.has_pose) == (twist, True)
    assert (ours.stamp, ours.link[:2]) == (12.5, (frame.lstrip("/"), frame[1:]))
    assert np.allclose(ours.link.T_parent_child, link.T_parent_child)


@pytest.mark.parametrize("lacking", ["angular_velocity", "linear_acceleration"])
def test_a_vector_whose_covariance_begins_with_minus_one_is_left_out(lacking):
    whole = ImuReading(12.5, "imu", (1.0, 2.0, 3.0), (4.0, 5.0, 6.0))
    message, wanted = build.reading(whole), whole._replace(**{lacking: None})
    getattr(message, f"{lacking}_covariance")[0] = -1
    assert imu_reading(serialize_message(message)) == ImuReading.of(message) == wanted
    assert ImuReading.of(build.reading(wanted)) == wanted


def test_wheels_on_odom_need_another_output(start, ros):
    with NodeProcess(wheel_topic="/odom") as node:
        assert node.process.wait(600) == 2
        assert "set odom_topic to another name" in node.log
    assert "ready" in start(wheel_topic="/odom", odom_topic="lidar_odom").log


@pytest.mark.parametrize(
    ("topic", "option"),
    [("/wheels", "wheel_topic:=/wheels would"), ("/odom", "/odom with another odom_topic")],
)
def test_the_only_wheels_and_imu_get_one_hint(start, ros, topic, option):
    """Neither this node's odometry counts, nor that of another one of ours."""
    start("-r", "__node:=second", odom_topic="second_odom", imu_topic="/imu", fast_pose=True)
    node = start()
    with Listener(sources=Sources(wheel_topic=topic, imu_topic="/imu")) as robot:
        node.wait_for_log(option, 60)
        node.wait_for_log("imu_topic:=/imu would", 60)
        for _ in range(4):
            robot.diagnostics("odometry_node: odometry")
    assert node.log.count("would use") == 2


def test_a_flood_of_readings_leaves_the_scans_their_time(ros, street):
    """The fast pose stops at its share of the processor, however many readings wait."""
    drive, clouds = street
    odometry, node, asked = LidarOdometry(), rclpy.create_node("flooded"), []
    estimate = follow_aided(odometry, [cloud.scan for cloud in clouds[:5]], drive.imu())[-1]
    pose_at, odometry.pose_at = odometry.pose_at, lambda at: asked.append(at) or pose_at(at)
    fast = FastOutput(node, "odom_fast", odometry, None)
    fast.follow(replace(estimate, guided_by=("imu",)), "base_link", None)
    for stamp in estimate.stamp + np.arange(1, 100_000) * 1e-5:
        fast.note(ImuReading(stamp, "", (0, 0, 0), (0, 0, 9.8)))
    fast.catch_up(NodeSettings(publish_tf=False))
    node.destroy_node()
    assert 0 < len(asked) < 50_000


def test_readings_outlast_a_dropout_that_dds_could_not_hold(start, listener):
    drive, scans = recorded("tunnel", 60, lidar=Lidar.sixteen_beam(), skew=False)
    wheels = [WheelReading(t, Link("wheels", "lidar", T)) for t, T in drive.wheels(1000, noise=0)]
    start(wheel_topic=SOURCES.wheel_topic, base_frame="lidar")
    listener.wait_for_node(20)
    for index, scan in enumerate(scans):
        listener.send(each for each in wheels if -0.07 < each.stamp - scan.stamp <= 0.03)
        listener.spin_until(lambda: False, 0.05)
        assert 10 <= index < 55 or listener.step(Cloud(scan, "lidar"))
    assert_close(listener.poses()[-1], drive.poses([0, scans[-1].stamp])[1], 0.5, 3)
