"""The Python interface takes the clouds that people hold."""

import numpy as np
import pytest
from helpers import matches, recorded, write_sequence

from psu_registration_ros import (
    InputError,
    LidarOdometry,
    Map,
    read_points,
    read_scans,
    register,
    solve,
)


def legacy(points):
    open3d = pytest.importorskip("open3d")
    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))


def tensor(points):
    open3d = pytest.importorskip("open3d")
    return open3d.t.geometry.PointCloud(open3d.core.Tensor(points))


def with_intensity(points):
    return np.column_stack([points, np.ones(len(points))])


def with_fields(points):
    return np.rec.fromarrays(with_intensity(points).T[::-1], names="intensity,z,y,x")


@pytest.mark.parametrize("form", [legacy, tensor, with_intensity, with_fields])
def test_each_form_of_a_cloud_gives_the_same_answers(form):
    a, b = (scan.points[::4].astype(float) for scan in recorded("room", 16, skew=False)[1][:2])

    def answers(form):
        odometry = LidarOdometry()
        odometry.process(form(a), 0.0)
        return [
            odometry.process(form(b), 0.1).pose,
            register(form(b), form(a)).T_target_source,
            solve(*map(form, matches(0)[:2]), T_r=0.3).T_target_source,
            Map.from_cloud(form(a)).locate(form(b)).T_map_sensor,
        ]

    assert np.array_equal(answers(form), answers(np.asarray))
    assert not register(form(a[:0]), a).valid


@pytest.mark.parametrize(
    ("cloud", "cause"),
    [(np.ones((3, 500)), "transpose"), (np.ones((500, 2)), "shape"), (object(), "not this object")],
)
def test_what_is_no_cloud_is_named(cloud, cause):
    with pytest.raises(InputError, match=f"source must .*{cause}"):
        register(cloud, np.ones((500, 3)))


def test_files_and_recordings(tmp_path):
    poses = write_sequence(tmp_path)
    scans = list(read_scans(str(tmp_path), start=0.2, end=0.4))
    assert [scan.stamp for scan in scans] == pytest.approx([0.2, 0.3, 0.4])
    first, third = tmp_path / "velodyne/000000.bin", str(tmp_path / "velodyne/000002.bin")
    assert np.array_equal(read_points(third), scans[0].points)
    assert np.allclose(register(third, first).T_target_source, poses[2], atol=0.02)
    with pytest.raises(InputError, match="no such file"):
        read_scans(tmp_path / "nowhere")
