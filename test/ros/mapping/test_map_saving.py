"""No way of ending the mapping node loses more than the time since its last checkpoint."""

import os
import signal

import pytest
from helpers import town
from lifecycle_msgs.srv import GetState
from ros_helpers import call, step_through, wait_for_status
from std_srvs.srv import Trigger

from psu_registration_ros import Map
from psu_registration_ros.ros.mapping.map_files import MapFiles
from psu_registration_ros.settings import MappingSettings
from tools.local_ros import NodeProcess


def map_ten_scans(listener):
    listener.wait_for_node(60, kind="mapping")
    step_through(listener, town()[1][:10])
    wait_for_status(listener, ": map", served="10")


def assert_holds_the_drive(path):
    assert Map.load(path).locate(town()[1][8].points).valid


@pytest.mark.parametrize("channel", [os.openpty, os.pipe], ids=["terminal", "launch"])
def test_a_hangup_saves_although_the_log_cannot_be_written(start, listener, tmp_path, channel):
    (tmp_path / "map.psumap").write_text("earlier")  # So that there is a warning before the save.
    start()
    far_end, output = channel()
    with NodeProcess(mapping=True, output=output, save_to=tmp_path / "map.psumap") as node:
        os.close(output)
        map_ten_scans(listener)
        os.close(far_end)
        for _ in range(2):  # From the shell, and from the kernel.
            node.process.send_signal(signal.SIGHUP)
        assert node.process.wait(120) == 0
    assert_holds_the_drive(tmp_path / "map-2.psumap")


def test_under_nohup_mapping_goes_on(start, listener, tmp_path):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        nodes = start(), start(mapping=True, save_to=tmp_path / "map.psumap", checkpoint_period=0)
    finally:
        signal.signal(signal.SIGHUP, before)
    for node in nodes:
        node.process.send_signal(signal.SIGHUP)
    map_ten_scans(listener)
    assert list(tmp_path.iterdir()) == []


def test_a_checkpoint_outlives_a_kill_and_a_failed_one_is_tried_again(start, listener, tmp_path):
    (folder := tmp_path / "stick").mkdir()
    start()
    home = {"ROS_HOME": str(tmp_path / "ros")}
    node = start(
        mapping=True, save_to=folder / "map.psumap", checkpoint_period=0.3, environment=home
    )
    folder.rmdir()
    map_ten_scans(listener)
    assert listener.spin_until(lambda: "was not saved" in listener.status(": map").message, 60)
    folder.mkdir()
    wait_for_status(listener, ": map", saved="10", worker_errors="0")
    assert "was not saved" not in listener.status(": map").message
    node.process.kill()
    assert [path.name for path in folder.iterdir()] == ["map.psumap"]
    assert_holds_the_drive(folder / "map.psumap")
    assert not list(tmp_path.glob("ros/*.psumap"))


def test_a_last_save_that_fails_goes_elsewhere_and_every_call_is_answered(
    start, listener, tmp_path
):
    (folder := tmp_path / "stick").mkdir()
    start()
    home = {"ROS_HOME": str(tmp_path / "ros")}
    node = start(mapping=True, save_to=folder / "map.psumap", checkpoint_period=0, environment=home)
    client = listener.node.create_client(GetState, "mapping_node/get_state")
    map_ten_scans(listener)
    folder.rmdir()
    reply = call(listener, Trigger, "save", "mapping_node")
    assert not reply.success
    rescued = tmp_path / "ros/map.psumap"
    assert str(rescued) in reply.message
    rescued.unlink()
    state = client.call_async(GetState.Request())
    listener.spin_until(lambda: False, 0.5)
    assert node.stop() == 1
    assert listener.spin_until(state.done, 20)
    assert str(rescued) in node.log.splitlines()[-1]
    assert_holds_the_drive(rescued)


@pytest.mark.parametrize("is_base", [False, True])
def test_overwrite_keeps_the_name_and_loses_no_earlier_map(tmp_path, is_base):
    (path := tmp_path / "site.psumap").write_text("whole")
    settings = MappingSettings(save_to=str(path), overwrite=True, base=str(path) * is_base)
    view = Map.from_cloud(town()[1][0].points)
    for _ in range(2):  # A service that is started again, twice.
        files = MapFiles(settings, print)
        assert files.save(view) == files.save(view) == path
    assert len(Map.load(path).points) == len(view.points)
    assert len(list(tmp_path.iterdir())) == (1 if is_base else 3)
    assert is_base or (tmp_path / "site-2.psumap").read_text() == "whole"
