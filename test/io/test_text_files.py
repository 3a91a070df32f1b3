import numpy as np
import pytest
from helpers import random_motion

from psu_registration_ros import InputError
from psu_registration_ros.io.files import kitti
from psu_registration_ros.io.files.matches import read_matches
from psu_registration_ros.io.files.times import read_times
from psu_registration_ros.io.files.trajectories import (
    kitti_line,
    read_trajectory,
    read_transform,
    tum_line,
)

PLAIN = "1.5 -2 3e1 4 5.25 6\n7 8.5 9 10 11 -1.25\n"
COMMAS = PLAIN.replace(" ", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file.txt").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace(" ", ","),
        PLAIN.replace(" ", ", "),
        PLAIN.replace(" ", "\t"),
        PLAIN.replace(" ", ";").replace(".", ","),
        PLAIN.replace(" ", "\t").replace(".", ","),
        PLAIN.replace(" ", ",").replace("\n", ",\n,,,,,\n"),
        '"' + PLAIN.strip().replace(" ", '","').replace("\n", '"\n"') + '"',
        "My matches\nx1,y1,z1,x2,y2,z2\n" + PLAIN,
        "# 2 matches\n\n" + PLAIN.replace("\n", "  # a note\n\n"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode("utf-16"),
        PLAIN.replace("-", "\u2212"),
    ],
)
def test_match_files_as_people_save_them(saved, content):
    assert np.hstack(read_matches(saved(content))).tolist() == [
        [1.5, -2, 30, 4, 5.25, 6],
        [7, 8.5, 9, 10, 11, -1.25],
    ]


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_matches, PLAIN + "1 2 3\n", "line 3 has 3 values, not 6"),
        (read_matches, "1 2 x 4 5 6\n" + PLAIN, "line 1: 'x' is not a number"),
        (read_matches, COMMAS + "1,2,,4,5,6", "line 3: a value is missing"),
        (read_matches, "\n1 2 3 4 5 nan", "line 2: .* is not finite"),
        (read_matches, "1 2 3", "line 1: 3 values, but expected 6"),
        (read_matches, COMMAS + "#DIV/0!,2,3,4,5,6", "line 3: '#DIV/0!'"),
        (read_matches, "x1,y1,z1,a,b,c\n" + COMMAS, "names no x, y and z of two points"),
        (read_matches, "# nothing\n", "no rows"),
        (read_matches, b"\x00\x01\x02", "not a text file"),
        (read_trajectory, "1 2 3 4 5 6 7 8 9 10 11 12", "line 1: not a rigid transform"),
        (read_trajectory, "0 1 2 3 0 0 0 0", "line 1: the quaternion"),
        (read_transform, "1 0 0 0\n0 1 0 0\n0 0 1 0\n5 0 0 1", "row-major"),
        (read_times, "250000000\n500000000", "give their unit"),
        (read_times, "frame,t\n0,about 0.1\n1,0.2", "'about 0.1' is not a number"),
        (read_times, "0,1\n0,2", "line 1: 2 values"),
        (read_times, "2011-09-26 13:02:25.5\nnoon", "line 2: 'noon'"),
        (kitti.read_calibration, "P0: 1\nTr: 1 0 0", "line 2: Tr has 3 values"),
        (kitti.read_calibration, "P0: 1", "no 'Tr:'"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(saved, read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(saved(content))
    assert "file.txt" in str(caught.value)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("x1,x2,y1,y2,z1,z2", [0, 3, 1, 4, 2, 5]),
        ("z2,y2,x2,z1,y1,x1", [5, 4, 3, 2, 1, 0]),
        ("target_x,target_y,target_z,source_x,source_y,source_z", [3, 4, 5, 0, 1, 2]),
        ("score,xt,yt,zt,xs,ys,zs", [0, 3, 4, 5, 0, 1, 2]),
        ("x,y,z,x,y,z", [0, 1, 2, 3, 4, 5]),
        ("sx,sy,sz,nx,ny,nz,tx,ty,tz", [0, 1, 2, 0, 0, 0, 3, 4, 5]),
    ],
)
def test_a_match_files_names_decide(saved, header, order):
    values = np.loadtxt(PLAIN.splitlines())
    rows = "".join(",".join(map(str, row)) + "\n" for row in values[:, order].tolist())
    assert np.array_equal(np.hstack(read_matches(saved(f"{header}\n{rows}"))), values)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1700000000250000000\n1700000000500000000", 1.7e9),
        ("1700000000250000\n1700000000500000", 1.7e9),
        ("1700000000250\n1700000000500", 1.7e9),
        ("time [ms]\n250\n500", 0),
        ("frame;t_us\n0;250000\n1;500000", 0),
        ("stamp,frame\n1970-01-01 00:00:00.25,7\n1970-01-01T01:00:00.5+01:00,8", 0),
    ],
)
def test_times_in_any_unit_and_column(saved, text, seconds):
    assert read_times(saved(text)) - seconds == pytest.approx([0.25, 0.5], abs=1e-6)


def test_pose_files_read_back(saved):
    rng = np.random.default_rng(0)
    poses, stamps = np.array([random_motion(rng) for _ in range(5)]), 1.7e9 + np.arange(5) / 10
    assert np.allclose(read_trajectory(saved("".join(map(kitti_line, poses)))).poses, poses)
    tum = read_trajectory(saved("".join(map(tum_line, stamps, poses))))
    assert np.allclose(tum.poses, poses)
    assert np.array_equal(tum.stamps, stamps)
    assert np.allclose(read_transform(saved(str(poses[0]))), poses[0], atol=1e-6)


def test_kitti_times_and_calibration(saved):
    assert read_times(saved("\ufeff2011-09-26 13:02:25.250000000\r\n\r\n")) == [1317042145.25]
    expected = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]]
    for text in (
        "P0: 1 2\nTr: 0,-1,0,1,1,0,0,2,0,0,1,3",
        "calib_time: 1-May\nR:\t0 -1 0 1 0 0 0 0 1\nT: 1 2 3",
    ):
        assert np.allclose(kitti.read_calibration(saved(text)), expected)
