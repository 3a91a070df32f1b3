import io
import subprocess
import sys

import numpy as np
import pytest
from helpers import assert_close, recorded

from psu_registration_ros import InputError
from psu_registration_ros.geometry import from_xyz_rpy, quaternion, transform
from psu_registration_ros.io.files.clouds import read_cloud, write_cloud
from psu_registration_ros.io.files.trajectories import read_trajectory
from psu_registration_ros.io.inputs import open_recording

POINTS = np.random.default_rng(0).normal(0, (20, 20, 1), (300, 3)).round(3).astype("f4")
TIMES = np.arange(300, dtype="u8") * 333_333 + 2**32 - 5_000_000  # The low word wraps.


def pcd(encoding, points=POINTS, viewpoint="0 0 0 1 0 0 0"):
    """With PCL's padding fields, and the time in two words."""
    layout = [("xyz", "<f4", 3), ("pad", "u1", 4), ("t", "<u4", 2), ("more", "u1", 2)]
    records = np.zeros(len(points), layout)
    records["xyz"], records["t"] = points, np.resize(TIMES, len(points)).view("<u4").reshape(-1, 2)
    header = (
        "# A comment\nVERSION .7\nFIELDS x y z _ timestamp _\nSIZE 4 4 4 1 4 1\nTYPE F F F U U U\n"
        f"COUNT 1 1 1 4 2 2\nWIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT {viewpoint}\n"
        f"POINTS {len(points)}\nDATA {encoding}\n"
    ).encode()
    if encoding == "ascii":
        rows = np.hstack([records[name].astype(float) for name, _, _ in layout])
        return header + "".join("  ".join(f"{v:.12g}" for v in r) + " \r\n" for r in rows).encode()
    if encoding == "binary":
        return header + records.tobytes()
    fields = [*records["xyz"].T, records["pad"], records["t"], records["more"]]
    plain = b"".join(field.tobytes() for field in fields)
    packed = pytest.importorskip("lzf").compress(plain, 2 * len(plain))
    return header + np.array([len(packed), len(plain)], "<u4").tobytes() + packed


def ply(encoding):
    order = ">" if "big" in encoding else "<"
    records = np.zeros(300, [("xyz", f"{order}f4", 3), ("ring", f"{order}u2"), ("t", f"{order}u4")])
    records["xyz"], records["t"] = POINTS, TIMES - TIMES[0]
    header = (
        f"ply\nformat {encoding} 1.0\ncomment by hand\nelement vertex 300\nproperty float x\n"
        "property float32 y\nproperty float z\nproperty ushort ring\nproperty uint t\n"
        "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    if encoding != "ascii":
        return header + records.tobytes() + b"\0"
    rows = "".join(f"{x} {y} {z} {ring} {t}\n" for (x, y, z), ring, t in records.tolist())
    return header + rows.encode() + b"3 0 1 2\n"


def las(points, compressed=False):
    laspy = pytest.importorskip("laspy")
    data = laspy.create(point_format=1)
    data.header.scales, data.header.offsets = [1e-3] * 3, points[0].round()
    data.x, data.y, data.z = points.T
    data.gps_time = np.resize(TIMES, len(points)) * 0.0
    data.write(file := io.BytesIO(), do_compress=compressed)
    return file.getvalue()


def read(tmp_path, name, content, **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cloud(tmp_path / name, **options).scan


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd(tmp_path, encoding):
    points, _, times = read(tmp_path, "a.pcd", pcd(encoding))
    assert np.allclose(points, POINTS)
    assert np.array_equal(times, TIMES)
    with pytest.raises(InputError, match=r"a\.pcd: .*(cut short|line \d+)"):
        read(tmp_path, "a.pcd", pcd(encoding)[:-90])


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_keeps_unsigned_properties(tmp_path, encoding):
    points, _, times = read(tmp_path, "a.ply", ply(encoding))
    assert np.allclose(points, POINTS)
    assert np.array_equal(times, TIMES - TIMES[0])


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_las_keeps_millimetres_in_utm(tmp_path, suffix):
    far = POINTS + np.array([4e5, 5e6, 100])
    assert (
        np.abs(read(tmp_path, f"a.{suffix}", las(far, suffix == "laz")).points - far).max() < 1e-3
    )
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, f"a.{suffix}", las(far, suffix == "laz")[:-280])


def test_npy(tmp_path):
    named = np.rec.fromarrays([TIMES, *POINTS.T], names="t,x,y,z")
    for array in (POINTS, POINTS.T, POINTS.reshape(10, 30, 3), np.c_[POINTS, POINTS], named):
        np.save(tmp_path / "a.npy", array)
        assert np.allclose(read_cloud(tmp_path / "a.npy").scan.points, POINTS)
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(InputError, match="pickle"):
        read_cloud(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xyz", "1.5 2 3\n4 5 -6\n"),
        ("a.txt", "//X Y Z R G B\n1.5 2 3 9 9 9\n4 5 -6 9 9 9\n"),
        ("a.pts", "2\r\n1.5 2 3 -1200 9 9 9\r\n4 5 -6 -1200 9 9 9\r\n"),
        ("a.csv", "\ufeffScan 7\n\nid;Z (m);Y (m);X (m)\n1;3;2;1,5\n2;-6;5;4\n;;;\n"),
        ("a.csv", '"intensity","Points:0","Points:1","Points:2"\n7,1.5,2,3\n7,4,5,-6\n'),
        ("a.csv", "x [mm],y [mm],z [mm]\n1500,2000,3000\n4000,5000,-6000\n"),
        ("a.csv", "x,y,z,class\n1.5,2,3,tree\n4,5,-6,wall\n"),
        ("a.txt", "1,5 2,0 3,0\n4,0 5,0 -6,0\n"),
    ],
)
def test_text(tmp_path, name, text):
    assert np.allclose(read(tmp_path, name, text).points, [[1.5, 2, 3], [4, 5, -6]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 5\n", "line 2 has 2 values"),
        ("1,2,3\n4,#REF!,6\n", "line 2: '#REF!' is not a number"),
        ("5\n1 2 3\n", "its count says 5"),
        ("id,lat,lon,alt\n1,2,3,4\n", "angles"),
        ("hello\n", "no rows of numbers"),
    ],
)
def test_bad_text_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "a.txt", text)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("scene", ["street", "room"])
@pytest.mark.parametrize("width", [3, 4, 5, 6])
def test_a_bin_of_any_width(tmp_path, width, scene, shuffled):
    rng = np.random.default_rng(0)
    points = recorded(scene, 30, skew=False)[1][0].points[:18_000]  # Every width divides this.
    rows = np.c_[points, rng.random(18_000), np.arange(18_000) % 32, np.zeros(18_000)].astype("<f4")
    rows = rng.permutation(rows) if shuffled else rows
    assert np.array_equal(read(tmp_path, "a.bin", rows[:, :width].tobytes()).points, rows[:, :3])


def test_nclts_layout(tmp_path):
    records = np.zeros(300, [("xyz", "<u2", 3), ("intensity", "u1"), ("beam", "u1")])
    records["xyz"], records["beam"] = ((POINTS + 100) / 0.005).round(), np.arange(300) % 32
    assert np.allclose(read(tmp_path, "a.bin", records.tobytes()).points, POINTS, atol=0.003)


def test_a_bin_that_shows_no_layout_is_refused_unless_it_is_stated(tmp_path):
    blob = np.random.default_rng(0).normal(size=(6000, 3))
    with pytest.raises(InputError, match=r"ambiguous.*--bin-layout"):
        read(tmp_path, "a.bin", blob.astype("<f4").tobytes())
    assert np.allclose(read_cloud(tmp_path / "a.bin", bin_layout="3").scan.points, blob)
    with pytest.raises(InputError, match="no float32"):
        read(tmp_path, "a.bin", blob.tobytes())
    with pytest.raises(InputError, match="no whole number of 16-byte"):
        read(tmp_path, "a.bin", np.c_[blob, np.ones(6000)].astype("<f4").tobytes()[:-12])


@pytest.mark.parametrize("moved", [True, False], ids=["in the map's frame", "in the sensor's"])
def test_scans_with_a_viewpoint_come_out_in_the_sensors_frame(tmp_path, moved):
    points = recorded("room", 30, skew=False)[1][0].points[::10]
    for index in range(3):
        pose = from_xyz_rpy([index, 0, 0, 0, 0, 0.3 * index])
        view = " ".join(map(str, [*pose[:3, 3], *np.roll(quaternion(pose), 1)]))
        content = pcd("binary", transform(pose, points) if moved else points, view)
        (tmp_path / f"{index}.pcd").write_bytes(content)
    recording = open_recording(tmp_path)
    assert [np.allclose(c.scan.points, points, atol=1e-4) for c in recording.clouds()] == [True] * 3
    assert any("VIEWPOINT" in note for note in recording.notes)


def test_text_scans_are_told_from_the_files_beside_them(tmp_path):
    for name, text in {"1.txt": "1 2 3", "2.txt": "4 5 6", "times.txt": "7\n8"}.items():
        (tmp_path / name).write_text(text)
    assert [cloud.scan.stamp for cloud in open_recording(tmp_path).clouds()] == [7, 8]


@pytest.mark.parametrize("suffix", ["pcd", "ply", "las"])
def test_the_commands_work_without_open3d(tmp_path, suffix):
    drive, scans = recorded("street", 30, skew=False)
    files = [tmp_path / f"{index}.{suffix}" for index in range(3)]
    for file, (points, _, _) in zip(files, scans, strict=False):
        file.write_bytes(las(points)) if suffix == "las" else write_cloud(file, points)
    code = (
        "import sys; sys.modules['open3d'] = None\n"
        "from psu_registration_ros.cli.main import main\n"
        "failed = main(['odometry', '.', '--out', 'out', '--map'])\n"
        "sys.exit(failed or main(['register', *sys.argv[1:]]))"
    )
    subprocess.run([sys.executable, "-c", code, *files[:2]], cwd=tmp_path, check=True)
    poses = read_trajectory(tmp_path / "out/poses_kitti.txt").poses
    assert_close(poses[2], drive.poses([0, 0.2])[1], 0.03, 0.1)
