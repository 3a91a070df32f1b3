"""REP 105 in each wiring: tf stays a tree, and gives the base's measured pose in the map."""

import numpy as np
import pytest
from helpers import assert_close, town, town_map
from ros_helpers import call, wait_for_status
from std_srvs.srv import Trigger

from psu_registration_ros import Map
from psu_registration_ros.geometry import from_xyz_rpy, inverse, separation
from psu_registration_ros.io.frame_tree import FrameTree, Link
from psu_registration_ros.io.pointcloud2 import Cloud, seconds_of
from psu_registration_ros.io.readings import TfReading
from psu_registration_ros.ros.player import ros_session
from tools.listener import Listener

MOUNT = from_xyz_rpy([1, 0, 1.7, 0, 0, 0.5])
FOOTPRINT = Link("base_footprint", "base_link", from_xyz_rpy([0, 0, 0.2, 0, 0, 0]))
ELSEWHERE = from_xyz_rpy([5, -2, 0, 0, 0, 0.6])
BESIDE = {"odom_frame": "lidar_odom", "invert_tf": True}
# The odometry's parameters, the link that another node publishes, and what goes under the map.
WIRINGS = {
    "own": ({}, None, "odom"),
    "inverted": ({"invert_tf": True}, None, "base_link"),
    "filter": ({"publish_tf": False}, ("odom", "base_link"), "odom"),
    "footprint": ({"publish_tf": False}, ("fused", "base_footprint"), "fused"),
    "wheels": (BESIDE | {"wheel_frame": "odom", "fast_pose": True}, ("odom", "base_link"), "odom"),
}


def base_at(row, mount=MOUNT):
    """In the frame of a map that begins at the first row."""
    return mount @ town()[0].poses([0, row / 10])[1] @ inverse(mount)


class Robot:
    """Its other node began elsewhere, and reads 3% long."""

    def __init__(self, listener, other=None):
        self.listener, self.other = listener, other
        self.static = [Link("base_link", "lidar", MOUNT)]
        if other and other[1] == FOOTPRINT.parent:
            self.static.append(FOOTPRINT)

    def drive(self, rows, clock=0.0):
        for row in rows:
            stamp, readings = 100 + row / 10, ()
            if self.other:
                pose = base_at(row)
                pose[:3, 3] *= 1.03
                readings = (TfReading(stamp + clock, Link(*self.other, ELSEWHERE @ pose)),)
            scan = town()[1][row]._replace(stamp=stamp)
            assert self.listener.step(Cloud(scan, "lidar", readings=readings))

    def pose(self):
        tree = FrameTree()
        for link in [*map(Link.of, self.listener.transforms), *self.static]:
            tree.add(link)
        return tree.lookup("map", "base_link")

    def assert_at(self, truth):
        def is_there():
            return (pose := self.pose()) is not None and separation(pose, truth)[0] < 0.2

        self.listener.spin_until(is_there, 60)
        assert_close(self.pose(), truth, 0.2, 0.5)

    def parents(self):
        links = {link[:2] for link in [*map(Link.of, self.listener.transforms), *self.static]}
        parents = {child: parent for parent, child in links}
        assert len(parents) == len(links), f"a frame has two parents: {links}"
        return parents


@pytest.fixture(scope="module")
def saved_map(tmp_path_factory):
    town_map().save(path := tmp_path_factory.mktemp("map") / "town.psumap")
    return path


def wired(start, listener, wiring, *ros_args, **mapping):
    odometry, other, _ = WIRINGS[wiring]
    robot = Robot(listener, other)
    listener.publish_static(robot.static)
    start(*ros_args, reading_timeout=5, **odometry)
    start(*ros_args, mapping=True, **mapping)
    listener.wait_for_node(60, kind="mapping")
    return robot


@pytest.mark.parametrize("wiring", WIRINGS)
def test_when_localising_and_after_a_reset(start, listener, saved_map, wiring):
    robot = wired(start, listener, wiring, map=saved_map)
    robot.drive(range(60, 70))
    robot.assert_at(inverse(MOUNT) @ base_at(69))
    assert call(listener, Trigger, "reset").success
    robot.drive(range(70, 80))
    robot.assert_at(inverse(MOUNT) @ base_at(79))
    assert robot.parents()[WIRINGS[wiring][2]] == "map"
    values = wait_for_status(listener, ": map", state="localised")
    assert (values["tf"], values["worker_errors"]) == (f"map -> {WIRINGS[wiring][2]}", "0")


@pytest.mark.parametrize("wiring", WIRINGS)
def test_when_mapping_and_after_a_reset(start, listener, tmp_path, wiring):
    robot = wired(start, listener, wiring, save_to=tmp_path / "map.psumap")
    robot.drive(range(10))
    robot.assert_at(base_at(9))
    assert call(listener, Trigger, "reset").success
    robot.drive(range(10, 16))
    robot.assert_at(base_at(15))
    assert robot.parents()[WIRINGS[wiring][2]] == "map"

    def stamps(frame):
        return [seconds_of(t.header.stamp) for t in listener.transforms if frame in Link.of(t)[:2]]

    last = pytest.approx(101.5 if wiring == "inverted" else 101.8, abs=1e-3)
    assert listener.spin_until(lambda: stamps("map")[-1] == last, 60)
    assert np.diff(stamps("map")).min() > 0
    if wiring == "wheels":  # The map's link also names their frame, but is no reading of theirs.
        assert stamps("lidar_odom")[-1] == pytest.approx(101.5)


def test_in_a_namespace_with_its_own_tf(start, tmp_path):
    names = "-r", "__ns:=/robot", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"
    with ros_session(["--ros-args", *names]), Listener() as listener:
        robot = wired(start, listener, "filter", *names, save_to=tmp_path / "map.psumap")
        robot.drive(range(6))
        robot.assert_at(base_at(5))
        assert listener.node.count_publishers("/tf") == 0


def test_the_diagnostics_say_what_tf_lacks(start, listener, saved_map):
    def says(text):
        assert listener.spin_until(lambda: text in listener.status(": map").message, 60)

    robot = wired(start, listener, "filter", map=saved_map)
    robot.other = None
    robot.drive(range(60, 63))
    wait_for_status(listener, ": map", state="no_transform", tf="none")
    says("tf has no transform 'odom' -> 'base_link'")
    robot.other = "odom", "base_link"
    robot.drive(range(63, 66), clock=-50)
    says("'odom' -> 'base_link' ends 50.0 s before the last scan")
    assert robot.pose() is None
    robot.drive(range(66, 69))
    wait_for_status(listener, ": map", state="localised")
    robot.other = None
    robot.drive(range(69, 77))
    says("'odom' -> 'base_link' ends 0.8 s before the last scan")
    wait_for_status(listener, ": map", state="no_transform")
    listener.publish_static([*robot.static, Link("map", "odom", np.eye(4))])
    says("another node publishes 'map' -> 'odom' too")


@pytest.mark.parametrize("wiring", ["own", "filter"])
def test_a_late_mount_costs_no_map(start, listener, tmp_path, wiring):
    odometry, other, _ = WIRINGS[wiring]
    robot = Robot(listener, other)
    start(**odometry)
    start(mapping=True, save_to=tmp_path / "map.psumap")
    listener.wait_for_node(60, kind="mapping")
    robot.drive(range(10))
    listener.publish_static(robot.static)
    last = 9
    while listener.odometry[-1].child_frame_id != "base_link":
        robot.drive([last := last + 1])
    robot.drive(range(last + 1, last + 4))
    robot.assert_at(base_at(last + 3))
    assert call(listener, Trigger, "save", "mapping_node").success
    assert listener.diagnostics(": map")["pieces"] == "1"
    found = Map.load(tmp_path / "map.psumap").locate(town()[1][2].points)
    assert found.valid
    assert_close(found.T_map_sensor, base_at(2) @ MOUNT, 0.2, 0.5)
