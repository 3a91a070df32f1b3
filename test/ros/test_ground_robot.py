"""Our side of the contracts with Nav2 and robot_localization."""

import functools

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from helpers import assert_close
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from ros_helpers import call, subscribe, wait_for_status
from std_srvs.srv import Trigger

from psu_registration_ros import LidarOdometry, Map, Mapper
from psu_registration_ros.geometry import flattened, from_xyz_rpy, inverse, transform
from psu_registration_ros.io.frame_tree import Link
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.io.readings import TfReading
from psu_registration_ros.simulation.robot import T_BASE_LIDAR, Robot
from tools.local_ros import NodeProcess
from tools.pilot import Pilot, pose_of

START = 9.5, 6.1, 0.0


@functools.cache
def up_the_ramp():
    """Every other scan on the way into the hall, and the base's pose in the first one's frame."""
    robot, scans, poses = Robot(START), [], []
    while robot.pose[0, 3] < 17:
        robot.command(1.0 * (robot.stamp > 0.3), 0.0)
        if scan := robot.step().scan:
            scans.append(scan._replace(stamp=100 + scan.stamp))
        if round(robot.stamp * 100) % 10 == 5:
            poses.append(inverse(pose_of(START)) @ robot.pose)
    return scans[::2], poses[: len(scans) : 2]


def drive(listener, rows):
    for row in rows:
        assert listener.step(Cloud(up_the_ramp()[0][row], "lidar"))


def assert_flat_at(listener, truth):
    def is_there():
        return np.allclose(listener.on_tf("map"), flattened(truth), atol=0.05)

    assert listener.spin_until(is_there, 60), listener.on_tf("map")
    for each in listener.transforms:
        assert np.allclose(Link.of(each).T_parent_child[2], [0, 0, 1, 0], atol=1e-9)


def assert_has_the_ramp(place):
    points = transform(pose_of(START), place.points)
    hall = points[(np.abs(points[:, :2] - [19.5, 6.5]) < 2).all(axis=1) & (points[:, 2] < 1)]
    assert len(hall) > 100
    assert np.quantile(np.abs(hall[:, 2] - 0.2), 0.95) < 0.03


def state(listener):
    return call(listener, GetState, "get_state", "mapping_node").current_state.label


def test_a_planar_odometry_makes_a_map_in_3d():
    odometry, mapper = LidarOdometry(planar=True, T_base_sensor=T_BASE_LIDAR), Mapper()
    for scan in up_the_ramp()[0]:
        mapper.add(estimate := odometry.process(*scan))
    truth = up_the_ramp()[1][-1]
    assert estimate.pose[2, 3] == 0
    for pose in (estimate.in_3d.pose, mapper.poses()[-1], mapper.T_map_odom @ estimate.pose):
        assert_close(pose, truth, 0.05, 0.3)
    assert_has_the_ramp(mapper.map())


def test_tf_is_flat_and_the_map_is_not_when_mapping_and_localising(start, listener, tmp_path):
    saved, (scans, truths) = tmp_path / "ramp.psumap", up_the_ramp()
    listener.publish_static([Link("base_link", "lidar", T_BASE_LIDAR)])
    in_3d = subscribe(listener, Odometry, "odom_3d", 100)
    start(planar=True)
    mapping = start(mapping=True, save_to=saved)
    listener.wait_for_node(60, kind="mapping")
    drive(listener, range(len(scans)))
    assert_flat_at(listener, truths[-1])
    assert in_3d[-1].header.frame_id == "odom_3d"
    assert in_3d[-1].pose.pose.position.z == pytest.approx(0.2, abs=0.03)
    assert wait_for_status(listener, ": map", served=str(len(scans)))["pieces"] == "1"
    mapping.stop()
    assert_has_the_ramp(Map.load(saved))

    assert call(listener, Trigger, "reset").success
    poses = subscribe(listener, PoseWithCovarianceStamped, "mapping_node/pose")
    start(mapping=True, map=saved)
    listener.wait_for_node(60, kind="mapping")
    assert state(listener) == "inactive"
    drive(listener, range(len(scans) - 22, len(scans) - 1))  # It starts on the ramp, tilted.
    assert_flat_at(listener, truths[-2])
    assert listener.spin_until(lambda: poses and state(listener) == "active", 60)
    assert poses[-1].pose.pose.position.z == 0


def test_after_a_reset_it_resumes_where_the_filter_has_the_base(start, listener):
    (scans, truths), elsewhere = up_the_ramp(), from_xyz_rpy([5, -2, 0, 0, 0, 0.6])
    listener.publish_static([Link("base_link", "lidar", T_BASE_LIDAR)])
    start(publish_tf=False, resume_from_tf=True, planar=True)
    listener.wait_for_node(20)
    for row in range(10):
        if row == 6:
            assert call(listener, Trigger, "reset").success
        filtered = elsewhere @ flattened(truths[row])
        listener.send([TfReading(scans[row].stamp + 0.05, Link("odom", "base_link", filtered))])
        assert listener.spin_until(lambda row=row: len(listener.transforms) > row, 20)
        listener.spin_until(lambda: False, 0.2)
        drive(listener, [row])
        assert_close(listener.poses()[-1], filtered, 0.05, 0.5)


def test_the_simulated_robot_is_steered_through_a_doorway_by_our_pose(start, listener):
    start(planar=True, wheel_topic="wheel_odom", imu_topic="imu", fast_pose=True)
    with NodeProcess(simulator=True, start="[2.0,6.1,-1.57]"):
        pilot = Pilot(listener.node, listener.spin_until)
        assert listener.spin_until(lambda: len(listener.odometry) > 5, 120)
        T_office_odom, goal = pilot.pose, np.array([[2.0, 3.4]])
        assert pilot.drive(goal, 120, lambda: T_office_odom @ listener.on_tf("odom"), speed=0.3)
        assert np.linalg.norm(pilot.pose[:2, 3] - goal) < 0.25
        assert pilot.collisions == 0
        values = listener.diagnostics()
        assert (values["worker_errors"], values["restarts"]) == ("0", "0")


def test_the_simulated_robot_takes_only_the_chosen_commands_and_is_carried(listener):
    with NodeProcess(simulator=True, stamped_cmd_vel=True) as node:
        pilot, command = Pilot(listener.node, listener.spin_until), TwistStamped()
        pilot.carry_to((13, 2, 0))
        node.wait_for_log("outside the office", 60)
        pilot.carry_to((13, 6.1, 1.57))
        assert listener.spin_until(lambda: pilot.pose[0, 3] > 12, 60)
        assert pilot.drive(np.array([[13, 6.4]]), 60)
        commands = listener.node.create_publisher(TwistStamped, "cmd_vel", 1)
        command.twist.linear.x = 0.5
        assert listener.spin_until(lambda: commands.publish(command) or pilot.collisions, 60)
        assert pilot.pose[1, 3] > 6.5


def test_the_simulated_robot_names_commands_of_the_other_type(listener):
    with NodeProcess(simulator=True) as node:
        listener.node.create_publisher(TwistStamped, "cmd_vel", 1)
        node.wait_for_log("sends TwistStamped on cmd_vel, but the robot takes Twist", 60)
        taken = listener.node.get_subscriptions_info_by_topic("/cmd_vel")
        assert {each.topic_type for each in taken} <= {"geometry_msgs/msg/Twist"}
