import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from psu_registration_ros.geometry import from_xyz_rpy, quaternion, roll_pitch_yaw, transform


@pytest.mark.parametrize("count", [0, 1, 1000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transform_moves_every_point_and_leaves_its_input_alone(count, dtype):
    T = from_xyz_rpy([5e5, 4e6, 30, 0.3, -0.2, 2])
    points = np.random.default_rng(0).uniform(-50, 50, (count, 4)).astype(dtype)[:, :3]
    before = points.copy()
    expected = np.einsum("ij,nj->ni", T[:3, :3], points) + T[:3, 3]
    assert np.allclose(transform(T, points), expected, rtol=0, atol=1e-8)
    assert np.array_equal(points, before)


@pytest.mark.parametrize("pitch", [0.0, 0.7, -1.2, np.pi / 2, -np.pi / 2])
def test_roll_pitch_and_yaw_give_the_rotation_back(pitch):
    T = from_xyz_rpy([0, 0, 0, 2.5, pitch, -1.9])
    assert np.allclose(from_xyz_rpy([0, 0, 0, *roll_pitch_yaw(T)]), T)


def test_angles_are_about_the_fixed_axes():
    for values in np.random.default_rng(0).uniform(-4, 4, (20, 6)):
        T = from_xyz_rpy(values)
        assert np.allclose(T[:3, :3], Rotation.from_euler("xyz", values[3:]).as_matrix())
        assert np.array_equal(T[:3, 3], values[:3])


def test_quaternions_equal_scipys_also_at_a_half_turn():
    turns = np.vstack([np.eye(4), np.random.default_rng(0).normal(size=(50, 4))])
    for R in Rotation.from_quat(turns).as_matrix():
        assert np.allclose(quaternion(R), Rotation.from_matrix(R).as_quat())
