"""The mapping node's logic behind a link that loses, delays and repeats messages. No process."""

import dataclasses
from collections import Counter, deque
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_close, town, town_map

from psu_registration_ros import InputError, LidarOdometry, Status
from psu_registration_ros.geometry import from_xyz_rpy, inverse
from psu_registration_ros.io.frame_tree import FrameTree, Link
from psu_registration_ros.io.pointcloud2 import Cloud, seconds_of
from psu_registration_ros.io.readings import WheelReading
from psu_registration_ros.ros.common.log import Log
from psu_registration_ros.ros.common.messages import build
from psu_registration_ros.ros.common.record import Record
from psu_registration_ros.ros.mapping.backend import FRESH, Backend
from psu_registration_ros.ros.mapping.hand_over import HandOver
from psu_registration_ros.ros.mapping.map_tf import MapTf
from psu_registration_ros.ros.mapping.roles import Localising, Mapping
from psu_registration_ros.ros.mapping.step_check import StepCheck
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.settings import MappingSettings

NOTHING = np.empty((0, 3))
TOPICS = "tf", "record", "odom", "scan"


@pytest.fixture(scope="module")
def saved_map(tmp_path_factory):
    town_map().save(path := tmp_path_factory.mktemp("map") / "town.psumap")
    return str(path)


class Robot:
    """A real odometry, the mapping node's parts, and a queue for each topic between them."""

    def __init__(self, topics=TOPICS, **settings):
        self.topics, self.time, self.odometry = topics, 0.0, LidarOdometry()
        self.queues = {topic: deque() for topic in TOPICS}
        self.truths, self.odom_poses = {}, {}  # By stamp, in tenths of a second.
        self.transforms, self.sure_poses = [], []
        chosen = MappingSettings(transform_tolerance=0, checkpoint_period=0, **settings)
        log = Log(SimpleNamespace(info=print, warning=print, error=print))
        self.tf = MapTf(chosen, self.transforms.append)
        if chosen.map:
            self.role = Localising(chosen, self.tf, self._take_pose, log)
        else:
            self.role = Mapping(chosen, self.tf, log)
        check = StepCheck(chosen, FrameTree(), log.warn)
        self.backend = Backend(self.role, self.tf, check, log, lambda: self.time)
        self.hand_over = HandOver(self.backend.follow, self.backend.receive, lambda: self.time)

    def _take_pose(self, stamp, pose, covariance):
        if covariance[0, 0] < 1:
            self.sure_poses.append((stamp, pose))

    def scan(self, row, covered=False):
        self.time += 0.1
        points = NOTHING if covered else town()[1][row].points
        estimate = self.odometry.process(points, stamp := round(self.time, 1))
        record = Record.of(estimate, stamp, ("odom", "lidar"), estimate.is_placed)
        self.truths[round(10 * stamp)] = town()[0].poses([0, row / 10])[1]
        messages = {"record": record.to_json(), "odom": WheelReading(stamp, record.link)}
        if estimate.status.measured:
            self.odom_poses[round(10 * stamp)] = estimate.pose
            messages["tf"] = build.transform(record.link, build.time(stamp))
            messages["scan"] = Cloud(Scan(estimate.points, stamp), "lidar")
        for topic in filter(messages.get, self.topics):
            self.queues[topic].append(messages[topic])
        return estimate

    def deliver(self, topic, message):
        {
            "tf": lambda: self.tf.hear(Link.of(message), message, False),
            "record": lambda: self.hand_over.take_record(Record.from_json(message)),
            "odom": lambda: self.hand_over.take_pose(message),
            "scan": lambda: self.hand_over.take_scan(message),
        }[topic]()

    def serve(self):
        self.hand_over.release()
        while self.backend.backlog:
            self.backend.serve()

    def drive(self, rows, heard=True, covered=False):
        for row in rows:
            self.scan(row, covered)
            for topic, queue in self.queues.items():
                while queue:
                    message = queue.popleft()
                    if heard:
                        self.deliver(topic, message)
            self.serve()

    def offered(self):
        """Each stamp that tf or the pose topic gives a sure pose in the map for, and that pose."""
        for transform in self.transforms:
            if (tick := round(10 * seconds_of(transform.header.stamp))) in self.odom_poses:
                yield tick, Link.of(transform).T_parent_child @ self.odom_poses[tick]
        yield from ((round(10 * stamp), pose) for stamp, pose in self.sure_poses)

    def assert_never_wrong(self, T_map_town=np.eye(4)):  # noqa: B008
        for tick, pose in self.offered():
            assert_close(pose, T_map_town @ self.truths[tick], 0.5, 1.5)

    def assert_placed(self):
        assert self.backend.is_active
        assert max(tick for tick, _ in self.offered()) == max(self.truths)

    @property
    def pieces(self):
        return self.backend.report().values["pieces"]


def stumble(robot, rng, rows):
    """Along the rows, with everything going wrong at random. Returns how often each thing did."""
    events, paused, covered = Counter(), 0, 0
    for row in rows:
        event = rng.choice(
            ["", "restart", "set_pose", "cover", "pause"], p=[0.8, 0.08, *[0.04] * 3]
        )
        events[event] += 1
        if event == "restart":
            robot.odometry = LidarOdometry(initial_pose=rng.uniform(-1, 1, 6) * [9, 9, 1, 0, 0, 3])
        elif event == "set_pose":
            robot.odometry.set_pose(from_xyz_rpy(rng.uniform(-1, 1, 6) * [9, 9, 1, 0.1, 0.1, 3]))
        covered, paused = (
            rng.integers(1, 4) if event == name else max(left - 1, 0)
            for name, left in (("cover", covered), ("pause", paused))
        )
        robot.scan(row, covered > 0)
        for topic in () if paused else rng.permutation(TOPICS):
            queue = robot.queues[topic]
            while queue and rng.random() < 0.8:  # The rest is late.
                fate = rng.choice(["lost", "repeated", "sent"], p=[0.15, 0.1, 0.75])
                events[fate] += 1
                message = queue[0] if fate == "repeated" else queue.popleft()
                if fate != "lost":
                    robot.deliver(topic, message)
                if rng.random() < 0.3:
                    robot.serve()
        events["active"] += robot.backend.is_active
    return events


@pytest.mark.parametrize("seed", range(2))
def test_no_wrong_pose_is_called_localised(saved_map, seed):
    robot = Robot(map=saved_map)
    events = stumble(robot, np.random.default_rng(seed), range(240))
    assert min(events["lost"] + events["repeated"], 10 * events["restart"]) > 120
    assert events["active"] > 100
    robot.assert_never_wrong()


@pytest.mark.parametrize("topics", [TOPICS, ("tf", "odom", "scan")], ids=["records", "no records"])
@pytest.mark.parametrize("seed", [2, 3])
def test_no_wrong_pose_is_offered_while_mapping(tmp_path, topics, seed):
    robot = Robot(topics, save_to=str(tmp_path / "map.psumap"))
    robot.drive(range(35))
    events = stumble(robot, np.random.default_rng(seed), range(35, 150))
    assert events["restart"] >= 5
    assert events["active"] > 50
    robot.assert_never_wrong()


def test_neither_a_cover_nor_a_set_pose_splits_the_map(tmp_path):
    robot = Robot(save_to=str(tmp_path / "map.psumap"))
    robot.drive([0] * 5)
    robot.drive([0] * 30, covered=True)
    assert not robot.backend.is_active
    assert "lost its track" in robot.backend.report().message
    robot.drive(range(5))
    robot.odometry.set_pose(from_xyz_rpy([50, 0, 3, 0.2, 0, 2]))
    robot.drive(range(5, 10))
    assert (robot.pieces, robot.backend.report().values["loops"]) == (1, 0)
    robot.assert_placed()
    robot.assert_never_wrong()


@pytest.mark.parametrize("topics", [TOPICS, ("tf", "odom", "scan")], ids=["records", "no records"])
@pytest.mark.parametrize(("resumes_at", "pieces"), [(35, 1), (120, 2)])
def test_an_unheard_restart_is_joined_or_gives_no_pose(tmp_path, topics, resumes_at, pieces):
    robot = Robot(topics, save_to=str(tmp_path / "map.psumap"))
    robot.drive(range(35))
    robot.assert_placed()
    robot.odometry = LidarOdometry()
    robot.drive(range(resumes_at, resumes_at + 2), heard=False)
    robot.drive(range(resumes_at + 2, resumes_at + 30))
    assert (robot.pieces, robot.backend.is_active) == (pieces, pieces == 1)
    robot.assert_never_wrong()


def test_the_localiser_hears_of_a_loss_whose_record_was_lost(saved_map):
    robot = Robot(map=saved_map)
    robot.drive(range(60, 65))
    robot.drive([65], covered=True)
    assert robot.role.report.values["state"] == "lost"
    robot.drive(range(66, 68))
    robot.assert_placed()
    robot.drive([68], heard=False, covered=True)
    assert robot.scan(69).status is Status.RECOVERED
    robot.deliver("record", robot.queues["record"].pop())
    assert not robot.backend.is_active


def test_silence_or_a_failing_worker_ends_active(saved_map, monkeypatch):
    robot = Robot(map=saved_map)
    robot.drive(range(60, 65))
    robot.assert_placed()
    with monkeypatch.context() as patch:
        patch.setattr(robot.role, "take", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            robot.drive([65])
    assert (robot.backend.is_active, robot.tf.is_corrected) == (False, False)
    assert "division by zero" in robot.backend.report().message
    robot.drive([66])
    robot.assert_placed()
    robot.time += FRESH + 1
    assert not robot.backend.is_active
    assert robot.backend.report().values["state"] == "lost"


def test_a_record_comes_back_whole_and_damage_is_named():
    estimate = town()[2][5].in_frame(from_xyz_rpy([5e6, 4e5, 3, 0.1, 0.2, 3]))
    text = Record.of(estimate, 0.5, ("odom", "base"), True).to_json()
    back = Record.from_json(text)
    assert (back.point_count, back.estimate.status) == (len(estimate.points), Status.TRACKING)
    np.testing.assert_equal(dataclasses.asdict(back.estimate.run), dataclasses.asdict(estimate.run))
    assert_close(inverse(back.estimate.sensor_pose) @ estimate.pose, np.eye(4), 1e-6, 1e-4)
    for damaged in ("", "[]", text[:99], text.replace("tracking", "x"), text.replace("1.0", "NaN")):
        with pytest.raises(InputError, match="record cannot be read"):
            Record.from_json(damaged)
