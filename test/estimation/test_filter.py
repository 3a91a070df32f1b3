"""The filter alone, on true poses with noise in place of registered scans."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from psu_registration_ros.estimation.filter import StateFilter
from psu_registration_ros.estimation.imu import integrate
from psu_registration_ros.estimation.prediction import ACCEL, GYRO, WHEELS
from psu_registration_ros.estimation.propagation import _exponential
from psu_registration_ros.estimation.series import Series
from psu_registration_ros.estimation.state import FIRST_SIGMAS, MOUNT, Extrinsics
from psu_registration_ros.estimation.updates import ScanPose
from psu_registration_ros.geometry import exp, from_xyz_rpy, inverse, log, separation
from psu_registration_ros.scans.deskew import Spin
from psu_registration_ros.scans.stamps import Clock
from psu_registration_ros.simulation import simulate

SIGMAS = np.repeat([0.003, 2e-4], 3)
NONE, EYE = np.zeros((6, 6)), np.eye(4)


def filtered(drive, imu=(), wheels=(), blind_from=np.inf):
    """The filter after the drive's scans, and the sensors that it used for each."""
    readings = {name: Series() for name in (WHEELS, GYRO, ACCEL)}
    for stamp, rates, forces in imu:
        readings[GYRO].add(stamp, rates)
        readings[ACCEL].add(stamp, forces)
    for stamp, pose in wheels:
        readings[WHEELS].add(stamp, pose)
    filter_, clock, rng = StateFilter(readings), Clock(1.0), np.random.default_rng(drive.seed)
    stamps, used = stamps_of(drive), []
    for index, (stamp, truth) in enumerate(zip(stamps, drive.poses(stamps), strict=True)):
        time, moment = clock.read(stamp, 0.0), Extrinsics(stamp, EYE, EYE if imu else None)
        clock.advance(stamp, index, time, time.by_stamp if stamp < blind_from else None)
        if index == 0:
            filter_.start(moment, time.by_stamp)
        elif stamp >= blind_from:
            used.append(filter_.carry(filter_.predict(moment, time, 0.0)).sensors)
        else:
            pose = truth @ exp(SIGMAS * rng.normal(size=6))
            scan = ScanPose(pose, np.diag(SIGMAS**2), NONE, ambiguous=False)
            used.append(filter_.update(filter_.predict(moment, time, 0.0), scan).sensors)
    return filter_, used


def stamps_of(drive):
    return np.arange(3, drive.count - 3) / 10


def swung(seed=0):
    return simulate("room", 100, swing=0.6, seed=seed)


def test_the_biases_are_learnt():
    drive, gyro, accel = swung(), np.array([0.02, -0.01, 0.03]), np.array([0.1, -0.15, 0.1])
    filter_ = filtered(drive, [(t, w + gyro, a + accel) for t, w, a in drive.imu(bias=0)])[0]
    assert np.allclose(filter_.state.gyro_bias, gyro, atol=1e-3)
    # Along z, the bias cannot be told from the local gravity.
    assert np.allclose(filter_.state.accel_bias[:2], accel[:2], atol=0.05)
    assert filter_.imu.confirmed


@pytest.mark.parametrize("offset", [-0.25, -0.08, 0.015, 0.12])
def test_the_clocks_offset_is_learnt(offset):
    drive = swung()
    filter_, used = filtered(drive, [(t + offset, w, a) for t, w, a in drive.imu()])
    assert filter_.state.time_offset == pytest.approx(offset, abs=0.003)
    assert set(used[30:]) == {frozenset({GYRO, ACCEL})}


@pytest.mark.parametrize("angles", [(0.02, 0, 0), (0, 0.07, 0), (0, 0, np.pi / 2), (3, 0.4, -2)])
def test_the_mounts_rotation_is_learnt(angles):
    drive, mount = swung(), from_xyz_rpy([0, 0, 0, *angles])
    imu = [(t, w @ mount[:3, :3], a @ mount[:3, :3]) for t, w, a in drive.imu()]
    filter_, used = filtered(drive, imu)
    assert np.degrees(separation(filter_.state.T_base_imu, mount)[1]) < 0.3
    assert set(used[30:]) == {frozenset({GYRO, ACCEL})}


def test_a_straight_drive_does_not_seem_to_show_the_mount():
    drive = simulate("tunnel", 12, speed=10)
    state = filtered(drive, drive.imu())[0].state
    assert (state.covariance.diagonal()[MOUNT] > 0.8 * FIRST_SIGMAS[MOUNT] ** 2).all()


def test_an_imu_that_drops_out_is_used_again_at_once():
    drive = swung()
    filter_, used = filtered(drive, [each for each in drive.imu() if not 4 < each[0] < 5.6])
    by_stamp = dict(zip(stamps_of(drive)[1:], used, strict=True))
    assert (by_stamp[5.0], by_stamp[5.8]) == (set(), {GYRO, ACCEL})
    assert filter_.imu.note(filter_.state) == ""


@pytest.mark.parametrize("seed", range(4))
def test_a_mems_imu_carries_the_pose_within_its_covariance(seed):
    drive = simulate("street", 185, seed=seed)
    state = filtered(drive, drive.imu(), blind_from=15.1)[0].state
    miss = log(inverse(state.sensor_pose) @ drive.poses(stamps_of(drive))[-1])
    assert np.linalg.norm(miss[:3]) < 0.5
    assert miss @ np.linalg.solve(state.sensor_covariance, miss) < chi2.ppf(0.99, 6)
    assert 0.05 < np.sqrt(state.sensor_covariance[0, 0]) < 1


def test_slow_slip_adds_up_until_it_shows():
    drive = simulate("corridor", 56, speed=0.25)
    filter_, used = filtered(drive, wheels=drive.wheels(slip=(4.0, 9.0)))
    assert set(used[:39]) == {frozenset({WHEELS})}  # One step of slip is within the wheels' noise.
    assert "slip" in filter_.health.notes[WHEELS]


def test_the_kernels_agree_with_plain_statements():
    rng = np.random.default_rng(0)
    rates, forces = rng.normal(0, 3, (2, 50, 3))
    rotations, velocity, position = integrate(rates, forces, 0.1)
    R, v, p = Rotation.identity(), np.zeros(3), np.zeros(3)
    for rate, force in zip(rates, forces, strict=True):
        turned = (R * Rotation.from_rotvec(rate * 0.001)).apply(force)
        R *= Rotation.from_rotvec(rate * 0.002)
        p, v = p + (v + turned * 0.001) * 0.002, v + turned * 0.002
    assert np.allclose(rotations[-1], R.as_matrix())
    assert np.allclose([velocity, position], [v, p], atol=1e-4)

    points, knots = rng.normal(size=(9, 3)), rng.integers(0, 51, 9)
    derotated = Spin(np.zeros(3), rotations, 0.1).derotated(points, knots * 0.002 - 0.05)
    assert np.allclose(derotated, np.einsum("nij,nj->ni", rotations[knots], points))


@pytest.mark.parametrize("size", [0, 1e-3, 0.1, 3])
def test_the_matrix_exponential_is_scipys(size):
    A = size * np.random.default_rng(0).normal(size=(35, 35))
    wanted = expm(A)
    assert np.allclose(_exponential(A), wanted, rtol=0, atol=1e-9 * np.abs(wanted).max())
