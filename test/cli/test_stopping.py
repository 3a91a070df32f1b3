"""Signals and full disks: the work so far is kept, and no file is left cut off."""

import os
import pty
import resource
import signal
import subprocess
import sys
import time

import pytest
from helpers import write_sequence

from psu_registration_ros import Map
from psu_registration_ros.cli.main import main
from psu_registration_ros.io.files.trajectories import read_trajectory
from psu_registration_ros.io.inputs import open_recording
from psu_registration_ros.io.outputs import replacing

PSU = [sys.executable, "-m", "psu_registration_ros"]


@pytest.fixture(autouse=True)
def _drive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sequence(tmp_path / "drive")


def start_long_run(tmp_path, *words, **options):
    (tmp_path / "long").mkdir()
    for index in range(3000):
        os.link(tmp_path / "drive/velodyne/000000.bin", tmp_path / f"long/{index}.bin")
    return subprocess.Popen([*words, "long", "--out", "a"], **options)


def wait_for(process, folder, pattern, size):
    while not any(file.stat().st_size > size for file in folder.glob(pattern)):
        assert process.poll() is None
        time.sleep(0.01)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_keeps_the_map_even_if_it_is_repeated(tmp_path, number):
    process = start_long_run(tmp_path, *PSU, "map", stderr=subprocess.PIPE, text=True)
    wait_for(process, tmp_path, "a/poses_tum.txt", 500)
    process.send_signal(number)
    wait_for(process, tmp_path, "a/map.psumap", 0)
    process.send_signal(signal.SIGHUP)
    said = process.communicate(timeout=120)[1]
    poses = read_trajectory(tmp_path / "a/poses_tum.txt").poses
    assert process.returncode == 128 + number
    assert f"stopped after {len(poses)} scans" in said
    assert len(Map.load("a/map.psumap").points) > 1000
    assert (tmp_path / "a/report.html").exists()


def test_a_closed_terminal_keeps_the_map(tmp_path):
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    process = start_long_run(tmp_path, "setsid", "--ctty", *PSU, "map", **streams)
    os.close(theirs)
    wait_for(process, tmp_path, "a/poses_tum.txt", 500)
    os.close(ours)
    assert process.wait(timeout=120) == 128 + signal.SIGHUP
    assert len(Map.load("a/map.psumap").points) > 1000


def test_nohup_is_honoured(tmp_path):
    process = start_long_run(tmp_path, "nohup", *PSU, "odometry", stdout=subprocess.DEVNULL)
    wait_for(process, tmp_path, "a/poses_tum.txt", 500)
    process.send_signal(signal.SIGHUP)
    wait_for(process, tmp_path, "a/poses_tum.txt", 3000)
    process.terminate()
    assert process.wait(timeout=120) == 128 + signal.SIGTERM


def test_a_terminated_conversion_leaves_a_bag(tmp_path):
    process = start_long_run(tmp_path, *PSU, "to-bag")
    wait_for(process, tmp_path, ".a.*/**/*.db3", 1e6)
    process.terminate()
    assert process.wait(timeout=120) == 128 + signal.SIGTERM
    assert 0 < open_recording(tmp_path / "a").count < 3000


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def with_room_for(size, *words):
    """No file may grow past this size, which fails as on a full disk."""
    done = subprocess.run(
        [*PSU, *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    return done.stderr


@pytest.mark.parametrize("command", [["map"], ["odometry", "--map"], ["to-bag"]])
def test_a_full_disk_harms_no_earlier_result(tmp_path, command):
    words = [*command, "drive", "--out", "a", "--force"]
    assert main(words) == 0
    earlier = contents(tmp_path / "a")
    assert "cannot be written" in with_room_for(500, *words)
    assert contents(tmp_path / "a") == earlier
    assert not list(tmp_path.glob(".*"))


def test_what_fits_on_the_disk_is_saved_and_nothing_is_cut_off(tmp_path):
    words = "map", "drive", "--resolution", "0.05", "--out"  # So that the grid is the largest file.
    assert main([*words, "whole"]) == 0
    whole = contents(tmp_path / "whole")
    said = with_room_for(len(whole["map.pgm"]) - 1, *words, "a")
    assert "map.pgm" in said.split("cannot be written")[0]
    saved = contents(tmp_path / "a")
    assert {"map.psumap", "map.ply", "poses_tum.txt"} <= saved.keys() <= whole.keys() - {"map.pgm"}
    assert saved["poses_tum.txt"] == whole["poses_tum.txt"]
    assert len(Map.load("a/map.psumap").points) == len(Map.load("whole/map.psumap").points)
    with_room_for(500, "map", "drive", "--out", "b")
    assert contents(tmp_path / "b") == {}


def test_a_save_keeps_the_mode_and_clears_only_abandoned_parts(tmp_path):
    (path := tmp_path / "map").touch(0o600)
    (abandoned := tmp_path / ".map.0123abcd.part").write_text("of a writer that was killed")
    with replacing(path) as slow:
        slow.write(b"slow")
        slow.flush()
        with replacing(path) as quick:
            quick.write(b"quick")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"slow", 0o600)
    assert not abandoned.exists()
