import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import assert_close, mutations, town, town_map
from matplotlib.image import imread

from psu_registration_ros import InputError, Map
from psu_registration_ros.geometry import from_xyz_rpy, transform
from psu_registration_ros.io.files.clouds import read_cloud
from psu_registration_ros.mapping.maps.map_file import read_map
from psu_registration_ros.mapping.maps.saved_map import open_map

# Written by the first release that saved maps, from a simulated room. It must never be rewritten.
STORED = Path(__file__).parent / "format_1"


def test_a_map_of_format_1_opens_whole():
    room = Map.load(STORED / "room.psumap")
    assert len(room.points) == np.load(STORED / "room.psumap")["points"].shape[0] > 5000
    found = room.locate(np.load(STORED / "scan.npy"))
    assert found.valid
    assert_close(found.T_map_sensor, np.loadtxt(STORED / "T_map_sensor.txt"), 0.05, 0.5)


def test_a_saved_map_comes_back_the_same(tmp_path):
    town_map().save(tmp_path / "map")
    assert [file.name for file in tmp_path.iterdir()] == ["map"]
    loaded, scan = Map.load(str(tmp_path / "map")), town()[1][220].points
    assert np.allclose(loaded.points, town_map().points, rtol=0, atol=1e-9)
    assert np.allclose(loaded.locate(scan).T_map_sensor, town_map().locate(scan).T_map_sensor)


def rewritten(path, /, **changes):
    with path.open("wb") as file:
        np.savez(file, **dict(np.load(STORED / "room.psumap")) | changes)
    return path


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"version": 3}, "has format 3.*upgrade"),
        ({"version": 0}, "version"),
        ({"version": 1.5}, "version"),
        ({"seen_from": np.zeros(1, "i4")}, "version"),
        ({"points": np.ones((9, 3), complex)}, "real numbers"),
        ({"path": np.array([[0, 0, 0], [0, 0, 9e6]])}, "far off"),
        ({"points": np.random.default_rng(0).uniform(-1e6, 1e6, (50_000, 3))}, "too far apart"),
        ({"format": "other"}, "not a saved map"),
        ({"points": np.array([{}])}, "damaged.*[Pp]ickle"),
        ({"points": np.full((9, 3), np.nan)}, "finite"),
        ({"cell_size": -1}, "cell_size"),
        ({"T_map_points": np.zeros((4, 4))}, "not a rigid transform"),
    ],
)
def test_a_newer_or_foreign_file_is_refused(tmp_path, changes, why):
    with pytest.raises(InputError, match=why):
        Map.load(rewritten(tmp_path / "map", **changes))


def test_a_cut_or_flipped_file_is_refused(tmp_path):
    whole, path = (STORED / "room.psumap").read_bytes(), tmp_path / "map"
    flipped = whole[:9000] + bytes([whole[9000] ^ 1]) + whole[9001:]
    for data in (b"", whole[:3], whole[:100], whole[: len(whole) // 2], whole[:-5], flipped):
        path.write_bytes(data)
        with pytest.raises(InputError, match=f"{path}: .*damaged"):
            Map.load(path)
    with pytest.raises(InputError, match="no such file"):
        Map.load(tmp_path / "other")


@pytest.mark.filterwarnings("error")
def test_damage_gives_the_same_map_or_one_line_that_names_the_file(tmp_path):
    """It is aimed at the headers, since the checksum plainly covers the numbers."""
    Map.load(STORED / "room.psumap").save(path := tmp_path / "map")
    whole, contents, refusals = path.read_bytes(), read_map(path), []
    headers = [found.start() + n for found in re.finditer(b"PK[\1\3\5]", whole) for n in range(190)]
    for data in mutations(whole, 1000, [place for place in headers if place < len(whole)]):
        path.write_bytes(data)
        try:
            assert all(map(np.array_equal, read_map(path), contents))
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 700
    assert all(re.fullmatch(f"{path}: .{{10,200}}", line) for line in refusals)


def test_a_shape_that_has_shrunk_is_not_a_smaller_map(tmp_path):
    whole = rewritten(path := tmp_path / "map").read_bytes()
    rows = len(read_map(path).points)
    path.write_bytes(whole.replace(b"(%d, 3)" % rows, b"(%d, 3)" % (rows - 1000)))
    with pytest.raises(InputError, match="damaged"):
        Map.load(path)


@pytest.mark.parametrize("name", ["map.bin", "map.ply", "map.psumap"])
def test_a_damaged_map_or_a_pipe_is_no_cloud(tmp_path, name):
    (path := tmp_path / name).write_bytes(bytes(512) + (STORED / "room.psumap").read_bytes()[512:])
    with pytest.raises(InputError, match=f"{path}: .*damaged"):
        open_map(path)
    path.unlink()
    os.mkfifo(path)
    with pytest.raises(InputError, match=str(path)):
        open_map(path)


def test_spacings_far_wider_than_the_cells_still_give_a_grid(tmp_path):
    town_map().save(path := tmp_path / "map.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"spacings": 100 * arrays["spacings"]})
    (grid,) = Map.load(path).save_grid(tmp_path / "a.yaml", resolution=0.5)
    assert np.isfinite(yaml.safe_load(grid.read_text())["origin"]).all()


def test_a_kill_while_saving_leaves_the_earlier_map(tmp_path):
    path = tmp_path / "map"
    path.write_bytes(earlier := (STORED / "room.psumap").read_bytes())
    # The kernel ends the process once the file reaches this size: in the middle of the points.
    code = f"""
import resource, signal
from psu_registration_ros import Map
room = Map.load({str(path)!r})
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
room.save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGXFSZ
    assert [file.stat().st_size for file in tmp_path.glob(".map.*.part")] == [30_000]
    assert path.read_bytes() == earlier


def test_a_save_that_fails_names_the_file_and_leaves_nothing(tmp_path):
    with pytest.raises(OSError, match="missing/map"):
        town_map().save(tmp_path / "missing/map")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("suffix", [".ply", ".pcd"])
def test_an_exported_cloud_in_utm_is_a_map_again(tmp_path, suffix):
    frame = from_xyz_rpy([456_000, 5_430_000, 120, 0, 0, 0])
    far = Map.from_cloud(transform(frame, Map.load(STORED / "room.psumap").points))
    far.save_cloud(path := tmp_path / f"map{suffix}")
    assert np.allclose(read_cloud(path).scan.points, far.points, rtol=0, atol=1e-6)
    found = Map.from_cloud(path).locate(np.load(STORED / "scan.npy"))
    assert_close(found.T_map_sensor, frame @ np.loadtxt(STORED / "T_map_sensor.txt"), 0.05, 0.5)


def test_the_grid_reads_as_nav2_reads_it(tmp_path):
    x, y = np.meshgrid(np.arange(0, 10, 0.05), np.arange(0, 6, 0.05))
    floor = np.column_stack([x.ravel() + 100, y.ravel() - 50, 0 * x.ravel() + 0.01])
    floor = floor[(floor[:, 0] < 107) | (floor[:, 1] < -47)]  # One corner was never seen.
    post = np.column_stack([np.full(200, 102.02), np.full(200, -44.98), np.linspace(0, 2, 200)])
    Map.from_cloud(np.vstack([floor, floor + np.array([0, 0, 2.6]), post])).save_grid(
        tmp_path / "a.yaml"
    )
    said = yaml.safe_load((tmp_path / "a.yaml").read_text())
    occupancy = 1 - imread(tmp_path / said["image"]) / 255

    def at(x, y):
        column, row = ((np.array([x, y]) - said["origin"][:2]) / said["resolution"]).astype(int)
        return occupancy[-1 - row, column]

    assert at(102.02, -44.98) > said["occupied_thresh"]
    assert at(102, -49) < said["free_thresh"]
    assert said["free_thresh"] < at(109, -45) < said["occupied_thresh"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("seen_from", lambda rows: rows + 10_000),
        ("seen_from", lambda rows: rows[1:]),
        ("sightings", lambda counts: 0 * counts),
        ("spacings", lambda spacings: -spacings),
    ],
)
def test_damaged_rays_are_refused(tmp_path, name, change):
    town_map().save(path := tmp_path / "map.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {name: change(arrays[name])})
    with pytest.raises(InputError, match=f"damaged.*{name}"):
        Map.load(path)
