import numpy as np
import pytest
from helpers import DRIVERS, as_driver_sends, assert_close, follow, recorded

from psu_registration_ros import LidarOdometry
from psu_registration_ros.evaluation.trajectory_metrics import pose_errors
from psu_registration_ros.geometry import exp
from psu_registration_ros.io.pointcloud2 import decode
from psu_registration_ros.scans.deskew import deskew
from psu_registration_ros.scans.point_times import read_timing
from psu_registration_ros.scans.sweep import raise_beams

EPOCH = 1.7e9


def test_the_kernel_is_the_exponential():
    rng = np.random.default_rng(0)
    points, times, twist = (
        rng.normal(0, 10, (50, 3)),
        rng.uniform(-0.05, 0.05, 50),
        rng.normal(0, 4, 6),
    )
    expected = [(exp(twist * t) @ [*p, 1])[:3] for p, t in zip(points, times, strict=True)]
    assert np.allclose(deskew(points, times, twist), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("first", "last", "unit", "origin", "seconds", "delay"),
    [
        (0, 0.1, "auto", "auto", 1, 0.05),
        (-0.1, 0, "auto", "auto", 1, -0.05),
        (0, 100, "auto", "auto", 1e-3, 0.05),
        (0, 5e4, "auto", "auto", 1e-6, 0.025),
        (0, 1e8, "auto", "auto", 1e-9, 0.05),
        (EPOCH - 0.1, EPOCH, "auto", "auto", 1, -0.05),
        (EPOCH * 1e9, EPOCH * 1e9 + 1e8, "auto", "auto", 1e-9, 0.05),
        (5000.0, 5000.1, "auto", "auto", 1, 0.05),  # The sensor's own clock.
        (0, 1, "s", "auto", 1, 0.5),
        (0, 0.1, "auto", "end", 1, -0.05),
        (-0.1, 0, "auto", "start", 1, 0.05),
    ],
)
def test_unit_and_origin(first, last, unit, origin, seconds, delay):
    timing = read_timing(first, last, EPOCH, unit, origin)
    assert (timing.unit, timing.delay) == pytest.approx((seconds, delay), abs=1e-6, rel=1e-6)
    assert timing.unit == seconds


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (None, "no point times"),
        (0.0, "equal"),
        (np.nan, "no point times"),
        ("fraction", "time_unit"),
    ],
)
def test_useless_times_are_done_without(times, note):
    drive, scans = recorded("street", 30, skew=False)
    odometry = LidarOdometry()
    for points, stamp, _ in scans[:3]:
        given = (
            np.linspace(0, 1, len(points)) if times == "fraction" else np.full(len(points), times)
        )
        estimate = odometry.process(points, stamp, None if times is None else given)
    assert note in estimate.deskew_note
    assert estimate.stamp == stamp
    assert_close(estimate.pose, drive.poses([0, stamp])[1], 0.02, 0.1)


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_times_lead_to_the_pose_at_the_stamp(driver):
    timed = DRIVERS[driver][-1] is not None
    drive, scans = recorded("street", 30, skew=timed)
    estimates = follow(
        LidarOdometry(), [decode(as_driver_sends(driver, s, EPOCH)).scan for s in scans[:5]]
    )
    stamps = [estimate.stamp - EPOCH for estimate in estimates]
    assert stamps[-1] == pytest.approx(0.4 + 0.05 * timed, abs=1e-3)
    assert_close(estimates[-1].pose, drive.poses(stamps)[-1], 0.02, 0.1)


def test_deskewing_pays_on_a_fast_turning_sensor():
    drive, scans = recorded("room", 40, swing=1.0)
    truth = drive.poses([scan.stamp + 0.05 for scan in scans])
    errors = {
        on: pose_errors(np.array([e.pose for e in follow(LidarOdometry(deskew=on), scans)]), truth)[
            1
        ].mean()
        for on in (True, False)
    }
    assert errors[True] < 0.5
    assert errors[False] > 3 * errors[True]


def test_the_elevation_correction_raises_beams_and_keeps_ranges():
    points = np.random.default_rng(0).normal(0, 10, (50, 3)) * (1, 1, 0.1)
    raised = raise_beams(points, 0.205)
    ranges = np.linalg.norm(points, axis=1)
    assert np.allclose(np.linalg.norm(raised, axis=1), ranges)
    assert np.allclose(
        np.degrees(np.arcsin(raised[:, 2] / ranges) - np.arcsin(points[:, 2] / ranges)), 0.205
    )
