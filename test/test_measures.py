"""The benchmarks' measures, on made-up runs whose errors are known."""

import dataclasses

import numpy as np
import pytest

from psu_registration_ros import Estimate, Status
from psu_registration_ros.geometry import adjoint, exp, from_xyz_rpy, inverse
from psu_registration_ros.odometry.run import Run
from psu_registration_ros.scans.scan import Scan
from tools.calibration import between_halves, in_sensor_axes, over_spans, split_in_halves
from tools.tilt import tilt_errors

PERIOD = 0.2
SIGMAS = np.array([0.01, 0.003, 0.005, 3e-4, 1e-4, 1e-3])


def winding(count):
    poses = [np.eye(4)]
    for k in range(count - 1):
        poses.append(poses[-1] @ exp(np.array([2, 0, 0, 0, 0, 0.1 * np.sin(k / 20)])))
    return np.array(poses)


def run(truth, seed, understated=1.0):
    """Each step is off by `SIGMAS`, and claims to be `understated` times better."""
    rng, poses = np.random.default_rng(seed), [from_xyz_rpy([500, -300, 20, 0.1, 0.2, 2])]
    for step in np.linalg.inv(truth[:-1]) @ truth[1:]:
        poses.append(poses[-1] @ step @ exp(rng.normal(0, SIGMAS)))
    steps = [A @ np.diag((SIGMAS / understated) ** 2) @ A.T for A in map(adjoint, poses)]
    return [
        Estimate(
            stamp=k * PERIOD,
            status=Status.TRACKING if k else Status.STARTED,
            pose=pose,
            covariance=np.eye(6),
            twist=np.zeros(6),
            twist_covariance=np.diag((SIGMAS / understated / PERIOD) ** 2),
            run=Run(drift=drift),
        )
        for k, (pose, drift) in enumerate(zip(poses, np.cumsum(steps, axis=0), strict=True))
    ]


@pytest.mark.parametrize(("understated", "share"), [(1, 0.95), (2, 0.21), (0.5, 1)])
def test_halves_and_spans_tell_an_honest_covariance_from_a_wrong_one(understated, share):
    truth = winding(3000)
    first, second = (run(truth, seed, understated) for seed in (0, 1))
    for found in between_halves(first, second), over_spans(first, truth, 30):
        assert found.share == pytest.approx(share, abs=0.04)
        assert found.scale == pytest.approx(understated, rel=0.06)


def test_a_restart_breaks_the_spans_and_a_lost_scan_does_not():
    truth = winding(21)
    whole, broken = run(truth, 0), run(truth, 1)
    broken[3] = dataclasses.replace(broken[3], status=Status.LOST, pose=np.eye(4))
    broken[10] = dataclasses.replace(broken[10], status=Status.RESTARTED)
    assert len(between_halves(whole, broken).squared_errors) == 17
    assert len(over_spans(whole, truth, 9).squared_errors) == 16
    spans = over_spans(broken, truth, 9).squared_errors
    assert len(spans) == 4 + 6
    assert spans.max() < 30


def test_halves_share_out_every_point_with_its_time():
    times = np.arange(101.0)
    points = np.outer(times, (1, 2, 3))
    first, second = split_in_halves([Scan(points, 5.0, times), Scan(points, 6.0)])
    assert sorted([*first[0].times, *second[0].times]) == list(times)
    assert len(first[0].points) == 51
    assert np.array_equal(first[0].points[:, 0], first[0].times)
    assert not np.array_equal(first[0].points, first[1].points)
    assert second[1][1:] == (6.0, None)


def test_a_reference_with_turned_axes_is_turned_back():
    truth = winding(400)
    estimates, turned = run(truth, 0), truth @ from_xyz_rpy([0, 0, 0, 0.01, -0.02, 0.015])
    assert over_spans(estimates, turned, 100).share < 0.1
    assert np.allclose(in_sensor_axes(turned, estimates), truth, atol=1e-3)


def test_tilt_ignores_the_references_frames_and_the_heading_but_not_a_drift():
    truth = winding(400)
    reference = inverse(from_xyz_rpy([1, 2, 3, 0.3, -0.2, 1])) @ truth
    reference = reference @ from_xyz_rpy([0, 0, 0, 0.01, -0.02, 0.015])
    growing = np.radians(np.linspace(0, 2, len(truth)))
    veering, leaning = (
        np.array([from_xyz_rpy(angle * np.eye(6)[axis]) for angle in growing]) @ truth
        for axis in (5, 3)
    )
    assert tilt_errors(veering, reference).max() < 1e-3
    assert tilt_errors(leaning, reference).mean() == pytest.approx(0.5, abs=0.05)
