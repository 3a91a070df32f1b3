import numpy as np
import pytest
from helpers import assert_close, follow, recorded

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.geometry import inverse


def in_parts(scans, share, timed, degrees=360):
    """The same returns, in clouds of this share of a sweep each."""
    points = np.vstack([scan.points for scan in scans])
    times = np.concatenate([scan.stamp + scan.times.astype(float) for scan in scans])
    in_view = np.abs(np.arctan2(points[:, 1], points[:, 0])) <= np.radians(degrees / 2)
    clouds = (times / (0.1 * share) + 1e-6).astype(int)
    for rows in (in_view & (clouds == each) for each in np.unique(clouds[in_view])):
        yield points[rows], times[rows].min(), times[rows] - times[rows].min() if timed else None


@pytest.mark.parametrize(
    ("share", "timed", "degrees"),
    [(0.5, True, 360), (0.37, True, 360), (0.05, True, 360), (0.25, False, 360), (0.25, True, 180)],
)
def test_parts_of_a_sweep_track_like_whole_ones(share, timed, degrees):
    drive, scans = recorded("street", 30)
    estimates = follow(LidarOdometry(), in_parts(scans[:12], share, timed, degrees))
    assert all("rest of its sweep" in e.reason for e in estimates if not e.status.measured)
    first = [each for each in estimates if each.status is Status.STARTED][-1]
    tracked = [each for each in estimates if each.status is Status.TRACKING]
    assert len(tracked) >= 12
    truth = drive.poses([first.stamp, tracked[-1].stamp])[1]
    assert_close(inverse(first.pose) @ tracked[-1].pose, truth, 0.2, 0.3)


def test_a_narrow_view_that_stays_the_same_is_no_part():
    scans = recorded("street", 30)[1][:5]
    estimates = follow(LidarOdometry(), in_parts(scans, 1, True, 90))
    assert [each.status.measured for each in estimates] == [True] * 5
    assert [each.status for each in estimates].count(Status.STARTED) == 1
