import json

import numpy as np
import pytest
from helpers import assert_close, town, town_map

from psu_registration_ros import Map
from psu_registration_ros.cli.main import main
from psu_registration_ros.geometry import inverse
from psu_registration_ros.io.files.trajectories import kitti_line, read_trajectory
from psu_registration_ros.simulation import simulate


def psu(*words):
    return main([str(word) for word in words])


def write_part(folder, rows):
    drive, scans, _ = town()
    folder.mkdir()
    for row in rows:
        np.save(folder / f"{row:04}.npy", scans[row].points)
    truth = drive.poses([0, *(row / 10 for row in rows)])[1:]
    (folder / "poses.txt").write_text("".join(map(kitti_line, truth)))
    return truth


@pytest.fixture
def saved(tmp_path):
    town_map().save(tmp_path / "town.psumap")
    np.save(tmp_path / "scan.npy", town()[1][218].points)
    return tmp_path / "town.psumap", tmp_path / "scan.npy", town()[0].poses([0, 21.8])[1]


def test_map_writes_the_map_the_poses_and_a_report(tmp_path, capsys):
    truth, out = write_part(tmp_path / "drive", range(215)), tmp_path / "out"
    assert psu("map", tmp_path / "drive", "--out", out) == 0
    assert int(capsys.readouterr().out.split(" loops")[0].split()[-1]) >= 3
    assert_close(read_trajectory(out / "poses_kitti.txt").poses[-1], truth[-1], 0.2, 0.3)
    assert Map.load(out / "map.psumap").locate(town()[1][230].points).valid
    assert {"map.ply", "map.yaml", "map.pgm", "settings.yaml"} < {f.name for f in out.iterdir()}
    assert "The path before and after" in (out / "report.html").read_text()
    for file in out.iterdir():
        if file.name != "map.psumap":
            file.unlink()
    assert psu("map", tmp_path / "drive", "--out", out) == 2
    assert "map.psumap exists" in capsys.readouterr().err


def test_locate_prints_a_scans_pose_or_why_not(saved, tmp_path, capsys):
    assert psu("locate", *saved[:2], "--json") == 0
    assert_close(np.array(json.loads(capsys.readouterr().out)["T_map_sensor"]), saved[2], 0.2, 0.5)
    np.save(tmp_path / "room.npy", simulate("room", 1).scan(0).points)
    assert psu("locate", saved[0], tmp_path / "room.npy") == 1
    assert "no valid answer" in capsys.readouterr().err
    assert psu("locate", saved[0], tmp_path) == 2
    assert "give --out" in capsys.readouterr().err


def test_locate_follows_a_recording(saved, tmp_path, capsys):
    truth = write_part(tmp_path / "drive", range(205, 230))
    assert psu("locate", saved[0], tmp_path / "drive", "--out", tmp_path / "out") == 0
    assert "25 of 25 scans were localised" in capsys.readouterr().out
    poses = read_trajectory(tmp_path / "out/poses_kitti.txt").poses
    assert np.linalg.norm((poses - truth)[:, :3, 3], axis=1).max() < 0.2


def test_a_recording_from_elsewhere_fails(saved, tmp_path, capsys):
    (tmp_path / "room").mkdir()
    for index, scan in enumerate(simulate("room", 3)):
        np.save(tmp_path / f"room/{index}.npy", scan.points)
    assert psu("locate", saved[0], tmp_path / "room", "--out", tmp_path / "out") == 1
    assert "not found in the map" in capsys.readouterr().err
    assert (tmp_path / "out/poses_kitti.txt").read_text() == ""


def test_register_finds_a_scan_in_an_exported_map_either_way(saved, tmp_path, capsys):
    path, scan, truth = saved
    assert psu("export", path, "--out", tmp_path / "out") == 0
    capsys.readouterr()
    for clouds, T in (((scan, tmp_path / "out/map.ply"), truth), ((path, scan), inverse(truth))):
        assert psu("register", *clouds, "--json") == 0
        assert_close(np.array(json.loads(capsys.readouterr().out)["T_target_source"]), T, 0.3, 0.5)


def test_map_goes_on_from_a_base_or_says_that_it_never_met_it(saved, tmp_path, capsys):
    truth, out = write_part(tmp_path / "drive", range(120, 140)), tmp_path / "out"
    assert psu("map", tmp_path / "drive", "--base", saved[0], "--out", out, "--resolution", 1) == 0
    assert_close(read_trajectory(out / "poses_kitti.txt").poses[-1], truth[-1], 0.2, 0.3)
    assert "resolution: 1.0" in (out / "map.yaml").read_text()
    assert "What was removed" in (out / "report.html").read_text()
    assert "never met" not in capsys.readouterr().err
    (tmp_path / "room").mkdir()
    for index, scan in enumerate(simulate("room", 3)):
        np.save(tmp_path / f"room/{index}.npy", scan.points)
    (out / "map_floor1.yaml").write_text("earlier")
    assert psu("map", tmp_path / "room", "--base", saved[0], "--out", out, "--force") == 0
    assert "never met the base map" in capsys.readouterr().err
    assert not (out / "map_floor1.yaml").exists()


def test_a_grid_that_is_too_fine_costs_no_other_file(saved, tmp_path, capsys):
    assert psu("export", saved[0], "--out", tmp_path / "out", "--min-height", 3) == 2
    assert "under max_height" in capsys.readouterr().err
    assert psu("export", saved[0], "--out", tmp_path / "out", "--resolution", 0.001) == 2
    assert "choose a coarser one" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["map.ply"]
