import numpy as np
import pytest
from helpers import assert_close, follow, recorded

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.scans.point_times import read_timing

EPOCH = 1.7e9
INDEX = np.arange(24)
TRUE = EPOCH + 0.1 * INDEX
FAULTS = {
    "one a little ahead": TRUE + 0.55 * (INDEX == 12),
    "one an hour ahead": TRUE + 3600 * (INDEX == 12),
    "one a little behind": TRUE - 0.35 * (INDEX == 12),
    "one zero": TRUE * (INDEX != 12),
    "a small step back": TRUE - 0.5 * (INDEX >= 12),
    "a large step back": TRUE - 37 * (INDEX >= 12),
    "a step forward": TRUE + 37 * (INDEX >= 12),
    "bursts of four": EPOCH + INDEX // 4 * 0.4 + INDEX % 4 * 0.002,
    "bursts of three, 10 ms apart": EPOCH + INDEX // 3 * 0.3 + INDEX % 3 * 0.01,
    "a clock that ticks twice a second": EPOCH + INDEX // 5 * 0.5,
    "a clock that stops": np.minimum(TRUE, TRUE[12]),
}


@pytest.mark.parametrize("skew", [True, False], ids=["point times", "no point times"])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_stamps_move_neither_pose_nor_twist(fault, skew):
    drive, scans = recorded("street", 30, skew=skew)
    stamped = [
        scan._replace(stamp=stamp) for scan, stamp in zip(scans, FAULTS[fault], strict=False)
    ]
    estimates = follow(LidarOdometry(), stamped)
    assert {estimate.status for estimate in estimates[1:]} == {Status.TRACKING}
    assert any(estimate.stamp_note for estimate in estimates)
    truth = drive.poses(0.1 * INDEX + 0.05 * skew)
    for estimate, pose in zip(estimates, truth, strict=True):
        assert_close(estimate.pose, pose, 0.1, 0.3)
    speeds = [np.linalg.norm(estimate.twist[:3]) for estimate in estimates[1:]]
    assert 5 < min(speeds) < max(speeds) < 20  # It is 9 to 11 m/s.


def test_good_stamps_are_believed_however_uneven():
    scans = recorded("street", 30)[1]
    estimates = follow(LidarOdometry(), [scans[i] for i in (0, 1, 9, 17, 25, 26, 27, 29)])
    assert not any(estimate.stamp_note for estimate in estimates)


def test_a_late_scan_that_was_never_seen_is_dropped():
    scans = recorded("street", 30)[1]
    estimates = follow(LidarOdometry(), [scans[i] for i in (0, 1, 2, 4, 3, 5)])
    assert [str(e.status) for e in estimates[3:]] == ["tracking", "dropped", "tracking"]


def test_a_loop_restarts_although_its_start_was_missed():
    scans = recorded("street", 30)[1]
    again = follow(LidarOdometry(), scans[10:] + scans[:4])[20:]
    assert [str(e.status) for e in again] == ["dropped", "restarted", "tracking", "tracking"]
    assert np.allclose(again[1].pose, np.eye(4))


@pytest.mark.parametrize("stamp", [-50.0, 3600.0])
def test_an_empty_scan_with_a_wild_stamp_restarts_nothing(stamp):
    scans = recorded("street", 30, skew=False)[1]
    odometry = LidarOdometry()
    follow(odometry, scans[:5])
    assert not odometry.process(np.empty((0, 3)), stamp).status.measured
    after = odometry.process(*scans[6])
    assert after.status in (Status.TRACKING, Status.RECOVERED)
    assert 8 < after.twist[0] < 12


@pytest.mark.parametrize("stamp", [0, 0.03, 0.1, 0.1001, 0.2, 0.9, 5])
def test_point_times_keep_their_meaning_when_the_clock_starts_at_zero(stamp):
    assert read_timing(1e-5, 0.1, stamp, "auto", "auto").delay == pytest.approx(0.05, abs=1e-4)
    assert read_timing(-0.1, 0, stamp, "auto", "auto").delay == pytest.approx(-0.05)
    if not 0 < stamp < 0.1:  # No sweep ends that early.
        absolute = read_timing(stamp, stamp + 0.1, stamp, "auto", "auto")
        assert absolute.delay == pytest.approx(0.05)
