"""What is written is read back by the tools that it is for."""

import numpy as np
import pytest

from psu_registration_ros import read_points
from psu_registration_ros.io.files.clouds import write_cloud

POINTS = np.random.default_rng(0).uniform(-90, 90, (500, 3))


@pytest.mark.parametrize("offset", [0, 8000, [456_000, 5_430_000, 120], [-4e6, 0, 0]], ids=str)
@pytest.mark.parametrize("suffix", ["pcd", "ply"])
def test_open3d_reads_a_cloud_to_the_millimetre(tmp_path, suffix, offset):
    open3d = pytest.importorskip("open3d")
    write_cloud(path := tmp_path / f"map #1.{suffix}", POINTS + offset)
    for points in (open3d.io.read_point_cloud(str(path)).points, read_points(path)):
        assert np.abs(np.asarray(points) - (POINTS + offset)).max() < 3e-4


@pytest.mark.parametrize("offset", [0, 5e6])
def test_a_pcd_has_the_fields_of_pcls_point_type(tmp_path, offset):
    pypcd4 = pytest.importorskip("pypcd4")
    write_cloud(tmp_path / "a.pcd", POINTS + offset)
    records = pypcd4.PointCloud.from_path(tmp_path / "a.pcd").pc_data
    assert records.dtype == np.dtype([(axis, "f4") for axis in "xyz"])
    assert np.allclose(records.tolist(), POINTS + offset, rtol=1e-7)
