import numpy as np
import pytest
from helpers import assert_close, follow

from psu_registration_ros import LidarOdometry, register, solve
from psu_registration_ros.evaluation.trajectory_metrics import step_errors, trajectory_metrics
from psu_registration_ros.geometry import from_xyz_rpy, inverse, transform
from psu_registration_ros.io.files.clouds import read_cloud
from psu_registration_ros.io.files.matches import read_matches
from psu_registration_ros.io.files.times import read_times
from psu_registration_ros.io.files.trajectories import read_trajectory, read_transform
from psu_registration_ros.io.inputs import open_recording
from psu_registration_ros.io.references import read_reference

# Voxel size, then the metres and degrees within which an answer is right.
SCALES = {"kitti": (0.3, 0.6, 5), "tls": (0.1, 0.3, 2), "indoor": (0.05, 0.3, 15)}


@pytest.mark.parametrize("name", ["kitti-0005", "kitti-0013", "mulran-kaist03"])
def test_no_wrong_step_when_scans_go_missing(data, name):
    folder = data / "sequences" / name
    scans = [cloud.scan for cloud in open_recording(folder).clouds()]
    truth = read_trajectory(folder / "poses_refined.txt").poses
    cut = len(scans) // 3
    for rows in (
        list(range(0, len(scans), 10)),
        [*range(cut - 4, cut), *range(cut + 11, cut + 14)],
    ):
        poses = np.array([e.pose for e in follow(LidarOdometry(), [scans[row] for row in rows])])
        metres, degrees = step_errors(poses, truth[rows])
        assert metres.max() < 0.2
        assert degrees.max() < 1


@pytest.mark.parametrize(
    ("name", "rows", "metres"),
    [
        ("apollo-road", slice(None), 0.25),  # Deskewed already, with stamps from zero.
        ("livox-rows", slice(100, 200), 1),  # Vegetation, and a turn into the next row.
        ("nclt-segway", slice(830, 930), 3),  # Sparse, through a building and its doors.
        ("handheld-hall", slice(40, 80), 0.2),
    ],
)
def test_other_sensors_hold_the_track(data, name, rows, metres):
    folder = data / "drives" / name
    scans = [cloud.scan for cloud in open_recording(folder).clouds()][rows]
    truth = read_trajectory(folder / "poses.txt").poses[rows]
    estimates = follow(LidarOdometry(), scans)
    assert "restarted" not in [str(estimate.status) for estimate in estimates]
    assert_close(estimates[-1].pose, inverse(truth[0]) @ truth[-1], metres, 5)


def test_every_match_file(data):
    files = sorted(data.glob("pairs/*/matches.txt"))
    assert files
    for file in files:
        voxel, *limits = SCALES[file.parent.name.split("-")[0]]
        result = solve(*read_matches(file), T_r=2 * voxel)
        assert result.valid, file
        assert_close(
            result.T_target_source, read_transform(file.with_name("T_target_source.txt")), *limits
        )


@pytest.mark.parametrize("refine", [True, False])
def test_every_pair_of_clouds(data, refine):
    """Untuned; and without refinement at a voxel size where PSU's first answer can be in doubt."""
    files = sorted(data.glob("pairs/*/source.*"))
    assert files
    for file in files:
        size, *limits = SCALES[file.parent.name.split("-")[0]]
        clouds = (read_cloud(f).scan.points for f in (file, file.with_stem("target")))
        result = register(*clouds, None if refine else size, refine=refine)
        assert result.valid, file
        assert_close(
            result.T_target_source, read_transform(file.with_name("T_target_source.txt")), *limits
        )


@pytest.mark.parametrize(
    ("name", "count", "timed"),
    [
        ("vlp16.pcd", 14831, True),
        ("hesai-xt32.pcd", 63021, False),
        ("velodyne-compressed.pcd", 106825, True),
        ("livox-source.pcd", 41657, False),
        ("livox-target.pcd", 39783, False),
        ("pointcloud2-step26.cdr", 64000, True),
    ],
)
def test_other_sensors_read_and_track(data, name, count, timed):
    points, _, times = read_cloud(data / "files" / name).scan
    assert (len(points), times is not None) == (count, timed)
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    T, odometry = from_xyz_rpy([0.6, -0.2, 0, 0, 0, 1.0]), LidarOdometry()
    odometry.process(points[::2], 0)
    assert_close(odometry.process(transform(inverse(T), points[1::2]), 0.1).pose, T, 0.05, 0.3)


def test_ouster_clouds_in_an_mcap_with_ros1_messages(data):
    recording = open_recording(data / "files/ouster-ros1.mcap")
    scans = [cloud.scan for cloud in recording.clouds()]
    assert 0.6 < np.mean(~scans[0].points.any(axis=1)) < 0.75
    assert "os1_lidar" in recording.frames
    first, second = follow(LidarOdometry(), scans)
    assert first.stamp - scans[0].stamp == pytest.approx(0.05, abs=0.01)
    assert_close(second.pose, np.eye(4), 0.05, 0.5)


def test_a_raw_drive_follows_its_oxts(data):
    recording = open_recording(next(data.glob("files/kitti-raw/*/*_sync")))
    estimates = follow(LidarOdometry(), [cloud.scan for cloud in recording.clouds()])
    assert estimates[0].stamp == pytest.approx(1317042145.9512, abs=1e-3)
    assert_close(estimates[-1].pose, recording.reference.poses[-1], 0.2, 0.2)


def test_official_poses_become_the_lidars(data):
    poses, calib, times = (
        data / f"files/kitti-odometry-07-{n}.txt" for n in ("poses", "calib", "times")
    )
    reference = read_reference(poses, calib).poses
    steps = (np.linalg.inv(reference[:-1]) @ reference[1:])[:, :3, 3]
    assert np.abs(steps).mean(axis=0).argmax() == 0  # Forward is x, not the camera's z.
    assert len(read_times(times)) == len(reference) == 1101
    assert trajectory_metrics(reference, reference).length_m == pytest.approx(695, abs=3)
