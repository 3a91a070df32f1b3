import numpy as np
import pytest
from helpers import write_sequence

from psu_registration_ros import InputError
from psu_registration_ros.geometry import from_xyz_rpy, inverse
from psu_registration_ros.io.files.clouds import read_cloud, write_cloud
from psu_registration_ros.io.files.trajectories import kitti_line, tum_line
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


def raw_drive(drive, scan_times, oxts_times):
    """The IMU goes north at 1e-4 degrees, or 11.13 m, a second."""
    for name, times in (("velodyne_points", scan_times), ("oxts", oxts_times)):
        (drive / name / "data").mkdir(parents=True)
        dates = "".join(f"2011-09-26 13:00:{10 + time:012.9f}\n" for time in times)
        (drive / name / "timestamps.txt").write_text(dates)
    for index in range(len(scan_times)):
        np.ones(4, "f4").tofile(drive / f"velodyne_points/data/{index:010}.bin")
    for index, time in enumerate(oxts_times):
        row = [49 + 1e-4 * time, 8.4, 110, 0, 0, np.pi / 2, *[0] * 24]
        np.savetxt(drive / f"oxts/data/{index:010}.txt", [row])
    (drive / "calib_imu_to_velo.txt").write_text("R: 1 0 0 0 1 0 0 0 1\nT: 0 0 0")


@pytest.mark.parametrize(
    ("oxts_times", "known"),
    [
        (np.arange(-20, 100) / 100, range(10)),
        (np.arange(10) / 10 + 0.02, range(10)),
        (np.arange(25, 75) / 100, range(3, 8)),
        (np.r_[0:26, 65:100] / 100, [0, 1, 2, 7, 8, 9]),
        (np.r_[50:100, 0:50] / 100, range(10)),
    ],
    ids=["unsynced", "synced", "shorter", "with a gap", "out of order"],
)
def test_oxts_is_paired_by_time(tmp_path, oxts_times, known):
    raw_drive(tmp_path, np.arange(10) / 10, oxts_times)
    reference = open_recording(tmp_path).reference
    assert reference.numbers.tolist() == list(known)
    assert np.allclose(reference.poses[:, 0, 3], 1.1132 * (np.array(known) - known[0]), atol=1e-3)


def test_a_folders_stamped_poses_are_paired_by_time(tmp_path):
    write_sequence(tmp_path)
    stamps = np.arange(8) * 0.05 + 0.175  # As many as there are scans.
    rows = (tum_line(stamp, from_xyz_rpy([stamp, 0, 0, 0, 0, 0])) for stamp in stamps)
    (tmp_path / "poses.txt").write_text("".join(rows))
    reference = open_recording(tmp_path).reference
    assert reference.numbers.tolist() == [2, 3, 4, 5]
    assert np.allclose(reference.poses[:, 0, 3], [0, 0.1, 0.2, 0.3])


def test_kitti_360s_numbered_poses_come_from_its_imus_frame(tmp_path):
    drive, file = tmp_path / "data_3d_raw/a_sync", tmp_path / "data_poses/a_sync/poses.txt"
    for folder in (drive / "velodyne_points/data", file.parent, tmp_path / "calibration"):
        folder.mkdir(parents=True)
    for number in range(3, 9):
        np.ones(4, "f4").tofile(drive / f"velodyne_points/data/{number:010}.bin")
    T_imu_camera, T_lidar_camera = (
        from_xyz_rpy([1, 0, 1, 2, 0, 1]),
        from_xyz_rpy([0, 1, 0, 0, 1, 2]),
    )
    cameras = f"image_00: {kitti_line(T_imu_camera)}image_01: {kitti_line(np.eye(4))}"
    (tmp_path / "calibration/calib_cam_to_pose.txt").write_text(cameras)
    (tmp_path / "calibration/calib_cam_to_velo.txt").write_text(kitti_line(T_lidar_camera))
    lidar = {n: from_xyz_rpy([n, 0, 0, 0, 0, 0.1 * n]) for n in (1, 4, 5, 8, 20)}
    T_lidar_imu = T_lidar_camera @ inverse(T_imu_camera)
    file.write_text("".join(f"{n} {kitti_line(T @ T_lidar_imu)}" for n, T in lidar.items()))
    recording = open_recording(drive)
    for reference in (recording.reference, recording.placed(read_reference(file))):
        assert reference.numbers.tolist() == [1, 2, 5]
        moved = inverse(reference.poses[0]) @ reference.poses[2]
        assert np.allclose(moved, inverse(lidar[4]) @ lidar[8], atol=1e-6)


def test_a_bag_inside_a_folder_of_scans_is_not_taken_for_it(tmp_path):
    write_sequence(tmp_path)
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag/bag.db3").write_text("rubbish")
    assert open_recording(tmp_path).count == 8
