import numpy as np
import pytest
from helpers import write_sequence

from psu_registration_ros import InputError
from psu_registration_ros.geometry import from_xyz_rpy, inverse
from psu_registration_ros.io.files.clouds import read_cloud, write_cloud
from psu_registration_ros.io.files.trajectories import kitti_line
from psu_registration_ros.io.inputs import open_recording
from psu_registration_ros.io.references import read_reference


@pytest.mark.parametrize("suffix", [".pcd", ".ply"])
def test_cloud_files_in_natural_order(tmp_path, suffix):
    for number in (10, 2, 1):
        write_cloud(tmp_path / f"scan{number}{suffix}", np.full((4, 3), float(number)))
    scans = [cloud.scan for cloud in open_recording(tmp_path, period=0.5).clouds()]
    assert [(scan.points[0, 0], scan.stamp) for scan in scans] == [(1, 0), (2, 0.5), (10, 1)]


def test_epoch_names_are_stamps(tmp_path):
    for name in ("1700000000.5", "1700000000.25"):
        np.ones(4, "f4").tofile(tmp_path / f"{name}.bin")
    assert [cloud.scan.stamp - 1.7e9 for cloud in open_recording(tmp_path).clouds()] == [0.25, 0.5]


@pytest.mark.parametrize("suffix", [".pcd", ".ply"])
def test_a_file_that_is_cut_short_is_refused_quietly(tmp_path, suffix, capfd):
    file = tmp_path / f"a{suffix}"
    write_cloud(file, np.ones((500, 3)))
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        read_cloud(file)
    assert capfd.readouterr() == ("", "")


def test_missing_scans_keep_their_own_times_and_poses(tmp_path):
    poses = write_sequence(tmp_path)
    (tmp_path / "velodyne/000002.bin").unlink()
    recording = open_recording(tmp_path / "velodyne")
    assert [cloud.scan.stamp for cloud in recording.clouds()][1:3] == pytest.approx([0.1, 0.3])
    assert np.allclose(recording.reference.poses[2], poses[3])


def test_kitti_poses_come_from_the_camera_frame(tmp_path):
    sequence = tmp_path / "sequences/07"
    poses = write_sequence(sequence)
    Tr = from_xyz_rpy([0, -0.08, -0.3, np.pi / 2, -np.pi / 2, 0])
    (sequence / "poses.txt").unlink()
    (sequence / "calib.txt").write_text("Tr: " + kitti_line(Tr))
    (tmp_path / "poses").mkdir()
    (tmp_path / "poses/07.txt").write_text("".join(map(kitti_line, Tr @ poses @ inverse(Tr))))
    for path in (sequence, tmp_path / "poses/07.txt"):
        assert np.allclose(read_reference(path).poses, poses, atol=1e-6)


def test_oxts_becomes_poses_of_the_lidar(tmp_path):
    drive = tmp_path / "drive"
    for folder in ("velodyne_points/data", "oxts/data"):
        (drive / folder).mkdir(parents=True)
    # Facing north, the IMU goes 1e-4 degrees north, which is 11.13 m, and turns to face west.
    for index, (latitude, yaw) in enumerate([(49, np.pi / 2), (49.0001, np.pi)]):
        np.ones(4, "f4").tofile(drive / f"velodyne_points/data/{index:010}.bin")
        np.savetxt(
            drive / f"oxts/data/{index:010}.txt", [[latitude, 8.4, 110, 0, 0, yaw, *[0] * 24]]
        )
    (tmp_path / "calib_imu_to_velo.txt").write_text("R: 1 0 0 0 1 0 0 0 1\nT: -1 0 0")
    assert np.allclose(
        read_reference(drive).poses[1], from_xyz_rpy([10.132, 1, 0, 0, 0, np.pi / 2]), atol=1e-3
    )
