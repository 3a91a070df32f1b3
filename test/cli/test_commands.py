import json
import os
import re
import shlex
import signal
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from helpers import assert_close, matches, write_sequence

from psu_registration_ros import Map, read_scans
from psu_registration_ros.cli.main import main
from psu_registration_ros.geometry import from_xyz_rpy, inverse
from psu_registration_ros.io.files.clouds import read_cloud
from psu_registration_ros.io.files.trajectories import read_trajectory
from psu_registration_ros.io.inputs import open_recording
from psu_registration_ros.kernels.cache import cache_folder


@pytest.fixture
def psu(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds the sequence `drive`."""
    monkeypatch.chdir(tmp_path)
    write_sequence(tmp_path / "drive")
    return lambda *words: (main(list(words)), *capsys.readouterr())


def test_odometry_writes_poses_that_evo_reads_and_a_report(psu, tmp_path):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    name = "<img src=x onerror=alert(1)> $&$"
    (tmp_path / "drive").rename(name)
    code, out, _ = psu("odometry", name, "--out", "a", "--map", "--T_r", "1")
    assert code == 0
    assert "8 poses" in out
    kitti = file_interface.read_kitti_poses_file("a/poses_kitti.txt")
    tum = file_interface.read_tum_trajectory_file("a/poses_tum.txt")
    assert kitti.check()[0]
    assert tum.check()[0]
    assert np.allclose(kitti.poses_se3, tum.poses_se3, atol=1e-6)
    assert_close(
        kitti.poses_se3[-1], read_trajectory(tmp_path / name / "poses.txt").poses[-1], 0.02, 0.1
    )
    assert len(read_cloud(tmp_path / "a/map.ply").scan.points) > 10_000
    page = (tmp_path / "a/report.html").read_text()
    assert "&lt;img src=x" in page
    assert page.count("<img") == page.count('src="data:image/png') == 3
    assert all(part in page for part in ("ATE", "Time a stage", "Inliers", "was weak"))

    assert psu("odometry", name, "--out", "b", "--config", "a/settings.yaml")[0] == 0
    assert (tmp_path / "b/settings.yaml").read_text() == (tmp_path / "a/settings.yaml").read_text()
    code, out, _ = psu("evaluate", "a/poses_tum.txt", name, "--json")
    assert json.loads(out)["ate_rmse_m"] < 0.01


def test_options_win_over_the_preset_and_weak_scans_are_listed(psu, tmp_path):
    (tmp_path / "drive/velodyne/000003.bin").write_bytes(b"")
    psu("odometry", "drive", "--out", "a", "--config", "kitti", "--min-range", "1")
    used = yaml.safe_load((tmp_path / "a/settings.yaml").read_text())["/**"]["ros__parameters"]
    assert (used["min_range"], used["elevation_correction"]) == (1, 0.205)
    assert "<td>3</td><td>0.3 s</td><td>unusable</td>" in (tmp_path / "a/report.html").read_text()


@pytest.mark.parametrize("command", ["odometry", "to-bag"])
def test_results_are_replaced_only_when_asked(psu, command):
    assert psu(command, "drive", "--out", "a")[0] == 0
    code, _, err = psu(command, "drive", "--out", "a")
    assert code == 2
    assert "--force" in err
    assert psu(command, "drive", "--out", "a", "--force")[0] == 0


def test_force_never_deletes_what_is_not_a_bag(psu, tmp_path):
    assert psu("to-bag", "drive", "--out", "drive", "--force")[0] == 2
    assert (tmp_path / "drive/times.txt").exists()


def test_a_break_keeps_the_poses_so_far(psu, tmp_path):
    (tmp_path / "drive/velodyne/000005.bin").write_bytes(bytes(100))
    code, _, err = psu("odometry", "drive", "--out", "a")
    assert code == 2
    assert "000005.bin: 100 bytes" in err
    assert len(read_trajectory(tmp_path / "a/poses_kitti.txt").poses) == 5
    assert "stopped after 5 scans" in (tmp_path / "a/report.html").read_text()


def test_ctrl_c_keeps_the_poses_so_far(psu, tmp_path):
    (tmp_path / "long").mkdir()
    for index in range(3000):
        os.link(tmp_path / "drive/velodyne/000000.bin", tmp_path / f"long/{index}.bin")
    words = [sys.executable, "-m", "psu_registration_ros", "odometry", "long", "--out", "a"]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    poses = tmp_path / "a/poses_tum.txt"
    while process.poll() is None and not (poses.exists() and poses.stat().st_size > 500):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 130
    assert f"interrupted; stopped after {len(read_trajectory(poses).poses)} scans" in err
    assert (tmp_path / "a/report.html").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("odometry nowhere --out a", "nowhere: no such file or folder"),
        ("odometry empty --out a", "no .bin, .pcd or .ply scans"),
        ("odometry odd --out a", "7 bytes"),
        ("odometry junk.mcap --out a", "no bag"),
        ("odometry junk.db3 --out a", "no bag"),
        ("odometry junk.bag --out a", "no bag"),
        ("odometry drive/times.txt --out a", "not a recording"),
        ("odometry drive --out drive/times.txt/a", "Not a directory"),
        ("odometry drive --out a --R_max 0", "R_max must be"),
        ("odometry drive --out a --config kity", "the presets are"),
        ("to-bag odd --out a", "7 bytes"),
        ("info nowhere", "nowhere: no such file or folder"),
        ("info junk.db3", "no bag"),
        ("odometry drive --out a --start 5", "no scan lies between 5 s and the end"),
        ("replay empty", "no .bin"),
        ("register junk.pcd junk.pcd", "junk.pcd: damaged"),
        ("register junk.ply junk.ply", "junk.ply: damaged"),
        ("solve nowhere", "nowhere: No such file"),
        ("evaluate drive/poses.txt drive/times.txt", "line 1"),
    ],
)
def test_bad_input_gets_one_clear_line(psu, tmp_path, words, cause):
    for folder in ("empty", "odd"):
        (tmp_path / folder).mkdir()
    for file in ("odd/0.bin", "junk.mcap", "junk.db3", "junk.bag", "junk.pcd", "junk.ply"):
        (tmp_path / file).write_text("rubbish")
    code, out, err = psu(*words.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert not (tmp_path / "a").exists()


def test_a_bag_holds_the_same_recording_in_a_form_that_humble_plays(psu, tmp_path):
    psu("to-bag", "drive", "--out", "bag")
    folder, bag = open_recording(tmp_path / "drive"), open_recording(tmp_path / "bag")
    for ours, theirs in zip(folder.clouds(), bag.clouds(), strict=True):
        assert np.array_equal(ours.scan.points, theirs.scan.points)
        assert np.array_equal(ours.intensity, theirs.intensity.ravel())
    assert np.allclose(folder.reference.poses, bag.reference.poses)

    metadata = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text())[
        "rosbag2_bagfile_information"
    ]
    topics = {
        t["topic_metadata"]["name"]: t["topic_metadata"]
        for t in metadata["topics_with_message_count"]
    }
    assert set(topics) == {"/points", "/tf_static", "/ground_truth"}
    # Humble wants the profiles as one string, with policies as numbers: 1 is transient local.
    assert yaml.safe_load(topics["/tf_static"]["offered_qos_profiles"])[0]["durability"] == 1
    database = sqlite3.connect(tmp_path / "bag" / metadata["relative_file_paths"][0])
    assert database.execute("SELECT count(*) FROM messages").fetchone() == (17,)
    database.close()


def test_register(psu, tmp_path):
    np.savetxt("truth.txt", read_trajectory(tmp_path / "drive/poses.txt").poses[6])
    clouds = "drive/velodyne/000006.bin", "drive/velodyne/000000.bin"
    code, out, _ = psu("register", *clouds, "--truth", "truth.txt", "--json", "--picture", "p.png")
    assert code == 0
    metrics = json.loads(out)["metrics"]
    assert len(metrics) == 7
    assert metrics["translation_error_m"] < 0.05
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_solve(psu):
    source, target, T, true = matches(0)
    np.savetxt("truth.txt", T)
    np.savetxt(
        "good.csv", np.hstack([source, target]), delimiter=",", header="a,b,c,d,e,f", comments=""
    )
    np.savetxt("wrong.txt", np.hstack([source, target])[true:])
    code, out, _ = psu("solve", "good.csv", "--T_r", "0.3", "--truth", "truth.txt")
    assert code == 0
    assert_close(np.loadtxt(out.splitlines()[1:5]), T, 0.05, 0.1)
    assert out.split()[-2:] == ["F1", "100.0%"]
    code, out, err = psu("solve", "wrong.txt", "--T_r", "0.3", "--json")
    assert (code, json.loads(out)["valid"]) == (1, False)
    assert "no valid answer" in err


@pytest.mark.parametrize(("scale", "offset"), [(1000, 0), (1, 5e6)], ids=["millimetres", "UTM"])
def test_a_run_that_mostly_fails_says_why(psu, tmp_path, scale, offset):
    for file in sorted(tmp_path.glob("drive/velodyne/*"))[2:]:
        (np.fromfile(file, "<f4") * scale + offset).astype("<f4").tofile(file)
    code, _, said = psu("odometry", "drive", "--out", "a")
    assert code == 1
    assert "6 of 8 scans gave no pose. 6 were unusable" in said
    assert all(word in said for word in ("millimetres", "UTM", "--max-range"))
    assert len(read_trajectory(tmp_path / "a/poses_kitti.txt").poses) == 8


@pytest.mark.parametrize(
    "program", [["psu_registration_ros", "compile"], ["psu_registration_ros.ros.main"]]
)
@pytest.mark.parametrize("library", ["NumPy", "SciPy", "Numba"])
def test_a_broken_library_gets_one_line_with_the_mend(tmp_path, library, program):
    (tmp_path / f"{library.lower()}.py").write_text("raise AttributeError('built for\\nanother')")
    done = subprocess.run(
        [sys.executable, "-m", *program], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"{library} cannot be used (built for another)" in done.stderr
    assert "pip install -r constraints/" in done.stderr


def test_compile_fills_the_cache(psu):
    code, said, _ = psu("compile")
    assert code == 0
    assert str(cache_folder()) in said
    assert any(cache_folder().rglob("features.fpfh.*.nbc"))


@pytest.mark.parametrize("name", ["run#1", "a%20b", "why?", "x#y/a b \u00e9\u4e2d"])
def test_a_bag_may_have_any_name(psu, tmp_path, name):
    assert psu("to-bag", "drive", "--out", name)[0] == 0
    assert len(list(read_scans(name))) == 8
    assert {path.name for path in tmp_path.iterdir()} == {"drive", name.split("/")[0]}


def test_a_part_of_any_recording_keeps_its_own_reference(psu, tmp_path):
    psu("to-bag", "drive", "--out", "bag")
    assert psu("to-bag", "bag", "--out", "bag", "--force")[0] == 2
    psu("to-bag", "bag", "--out", "cut", "--start", "0.1")
    runs = ("drive", "0.3"), ("bag", "0.3"), ("cut", "0.2")
    for name, start, *more in (*runs, ("bag", "0.3", "--reference", "drive/poses.txt")):
        part = "--start", start, "--end", str(float(start) + 0.3)
        code, out, _ = psu("odometry", name, *part, *more, "--out", "a", "--force")
        stamps = read_trajectory(tmp_path / "a/poses_tum.txt").stamps
        assert (code, stamps.round(6).tolist()) == (0, [0.3, 0.4, 0.5, 0.6])
        assert float(re.search(r"Error at the end +([\d.]+)", out)[1]) < 0.03


def test_a_reference_of_another_frame_is_named_and_a_calibration_mends_it(psu, tmp_path):
    T_camera_lidar = from_xyz_rpy([0, 0, 0, np.pi / 2, -np.pi / 2, 0])
    poses = read_trajectory(tmp_path / "drive/poses.txt").poses @ inverse(T_camera_lidar)
    np.savetxt("camera.txt", poses[:, :3].reshape(-1, 12))
    np.savetxt("mount.txt", T_camera_lidar)
    tracking = "odometry", "drive", "--out", "a", "--force", "--reference", "camera.txt"
    for words in (tracking, ("evaluate", "a/poses_kitti.txt", "camera.txt")):
        assert "does not suit the scans" in psu(*words)[2]
        assert "does not suit" not in psu(*words, "--calib", "mount.txt")[2]


def test_info_says_what_is_there_and_its_command_runs(psu, tmp_path):
    for number in (3, 4, 5):
        (tmp_path / f"drive/velodyne/{number:06}.bin").unlink()
    psu("to-bag", "drive", "--out", "it's a bag")
    for name in ("drive", "it's a bag"):
        code, out, _ = psu("info", name)
        assert code == 0
        assert re.search(r" 5 +10\.0 Hz +1, up to 0\.40 s at 0\.2 s", out)
        assert all(fact in out for fact in ("x y z intensity", "base_link -> velodyne", "5 poses"))
        assert psu(*shlex.split(out.splitlines()[-1])[1:], "--force")[0] == 0
    assert "the recorder's; received 0 ms" in out
    (map_ := Map.from_cloud("drive/velodyne/000000.bin")).save("a.psumap")
    assert f"{len(map_.points)}, in cells of" in psu("info", "a.psumap")[1]
    assert "none, so no deskewing" in psu("info", "drive/velodyne/000000.bin")[1]


@pytest.mark.parametrize("command", ["odometry", "map", "locate"])
def test_help_begins_with_what_users_need(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    flags = "--out", "--start", "--imu-topic", "--voxel-size", "--max-range", "--R-max"
    places = [text.index(flag) for flag in flags]
    assert places == sorted(places)
