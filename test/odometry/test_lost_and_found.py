import numpy as np
import pytest
from helpers import assert_close, assert_on_track, follow, recorded, town
from scipy.spatial import cKDTree

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.odometry import search

RNG = np.random.default_rng(0)
DIRECTIONS = RNG.normal(size=(20_000, 3))
COVER = 0.5 * DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)


def elsewhere(scene, count=30):
    return recorded(scene, count, skew=False, seed=5)[1]


@pytest.mark.parametrize("scene", ["street", "room"])
@pytest.mark.parametrize("kind", ["empty", "zeros", "nan", "covered", "noise", "unrelated"])
def test_a_bad_scan_is_reported_kept_out_of_the_map_and_recovered_from(scene, kind):
    drive, scans = recorded(scene, 30, skew=False)
    bad = {
        "empty": np.empty((0, 3)),
        "zeros": np.zeros((5000, 3)),
        "nan": np.full((5000, 3), np.nan),
        "covered": COVER,
        "noise": 8 * DIRECTIONS,
        "unrelated": elsewhere(scene)[0].points,
    }[kind]
    odometry = LidarOdometry()
    good = follow(odometry, scans[:8])
    before = odometry.local_map()
    for scan in scans[8:11]:
        estimate = odometry.process(bad, scan.stamp)
        assert estimate.status in (Status.LOST, Status.UNUSABLE)
        assert estimate.reason
        assert 1 < estimate.covariance[0, 0] < 9999
    assert np.allclose(odometry.local_map(), before)
    after = follow(odometry, scans[11:13])
    assert [estimate.status for estimate in after] == [Status.RECOVERED, Status.TRACKING]
    assert_on_track(good + after, drive)


def test_carried_back_to_an_old_keyframe():
    drive, scans = recorded("street", 80, skew=False)
    odometry = LidarOdometry()
    follow(odometry, scans)
    estimates = [odometry.process(scans[5].points, 20 + step / 10) for step in range(8)]
    assert estimates[-1].status.measured
    assert Status.RESTARTED not in [estimate.status for estimate in estimates]
    assert_close(estimates[-1].pose, drive.poses([0, 0.5])[1], 0.1, 0.2)


def test_a_new_map_starts_from_the_last_pose_when_nothing_fits():
    odometry = LidarOdometry(restart_after=3)
    follow(odometry, recorded("room", 30, skew=False)[1][:10])
    estimates = [odometry.process(scan.points, 1 + scan.stamp) for scan in elsewhere("street")[:5]]
    assert [str(e.status) for e in estimates] == [
        "lost",
        "lost",
        "restarted",
        "tracking",
        "tracking",
    ]
    assert_close(estimates[2].pose, estimates[1].pose, 0.2, 10)
    assert "3 scans in a row" in estimates[2].reason
    assert estimates[2].covariance[0, 0] == estimates[2].twist_covariance[0, 0] == 9999
    assert np.linalg.norm(estimates[4].twist[:3]) > 5


def test_starting_under_a_cover():
    scans = recorded("street", 30, skew=False)[1]
    odometry = LidarOdometry()
    for step in range(-3, 0):
        odometry.process(COVER + RNG.normal(0, 0.005, COVER.shape), step / 10)
    estimates = follow(odometry, scans[:3])
    assert estimates[-1].status is Status.TRACKING
    assert estimates[-1].voxel_size > 0.5


def test_repeated_and_late_stamps_are_dropped():
    drive, scans = recorded("street", 30)
    estimates = follow(LidarOdometry(), [scans[i] for i in (0, 1, 2, 2, 1, 3)])
    assert [str(estimate.status) for estimate in estimates[3:]] == [
        "dropped",
        "dropped",
        "tracking",
    ]
    assert "repeated" in estimates[3].reason
    assert "late" in estimates[4].reason
    assert np.array_equal(estimates[4].pose, estimates[2].pose)
    assert_on_track(estimates[:3] + estimates[5:], drive)


@pytest.mark.parametrize(("length", "dropped"), [(15, 0), (8, 4)])
def test_a_looping_recording_restarts(length, dropped):
    scans = recorded("street", 30)[1][:length]
    again = follow(LidarOdometry(), scans * 2)[length:]
    assert [estimate.status for estimate in again[: dropped + 2]] == [Status.DROPPED] * dropped + [
        Status.RESTARTED,
        Status.TRACKING,
    ]
    assert np.allclose(again[dropped].pose, np.eye(4))


def test_a_clock_that_stands_still_is_neither_a_loop_nor_the_end():
    drive, scans = recorded("street", 30, skew=False)
    odometry = LidarOdometry()
    estimates = [odometry.process(scan.points, 0.0) for scan in scans[:9]]
    assert {estimate.status for estimate in estimates[1:]} == {Status.TRACKING}
    assert_close(estimates[-1].pose, drive.poses([0, 0.8])[1], 0.05, 0.2)
    assert odometry.process(scans[8].points, 0.0).status is Status.DROPPED


def test_reset_forgets_the_map():
    scans = recorded("street", 30, skew=False)[1]
    odometry = LidarOdometry()
    follow(odometry, scans[:9])
    odometry.reset()
    estimate = odometry.process(*scans[3])
    assert estimate.status is Status.STARTED
    assert cKDTree(estimate.points).query(odometry.local_map())[0].max() < 1e-6


def test_the_ground_alone_does_not_place_a_sensor_that_was_carried_off():
    scans = town()[1]
    carried = [(scans[row].points, 2.9 + index / 10) for index, row in enumerate((135, 136, 137))]
    before = [(scan.points, scan.stamp - 6) for scan in scans[60:89]]
    assert {e.status for e in follow(LidarOdometry(), before + carried)[-3:]} == {Status.LOST}


def test_psu_gets_fewer_matches_while_tracking_and_all_after_a_gap(monkeypatch):
    counts, solve = [], search.solve_views
    monkeypatch.setattr(search, "solve_views", lambda *a: counts.append(len(a[2])) or solve(*a))
    scans = recorded("street", 30, skew=False)[1]
    estimates = follow(LidarOdometry(), scans[:8] + scans[16:17])
    assert all(estimate.solution.valid for estimate in estimates[1:])
    assert counts[0] == counts[-1] == 300
    assert max(counts[1:-1]) <= 150


@pytest.mark.parametrize(
    ("behind", "covered", "searched"),
    [(False, False, True), (True, False, False), (True, True, True)],
)
def test_only_a_gap_of_dropped_scans_is_spared_the_wider_search(behind, covered, searched):
    drive, scans = recorded("street", 30, skew=False)
    odometry = LidarOdometry()
    estimates = follow(odometry, scans[:8])
    if covered:
        odometry.process(COVER, scans[8].stamp)
    estimates.append(odometry.process(*scans[11], behind=behind))
    assert ("recovery" in estimates[-1].seconds) == searched
    assert_on_track(estimates, drive)


def test_a_sensor_that_is_behind_is_still_searched_for_where_it_was_not_expected():
    drive, scans = recorded("street", 30, skew=False)
    odometry = LidarOdometry()
    follow(odometry, scans[:8])
    estimate = odometry.process(scans[22].points, scans[11].stamp, behind=True)
    assert "recovery" in estimate.seconds
    assert_close(estimate.pose, drive.poses([0, 2.2])[1], 0.1, 0.2)


def test_a_lost_scan_runs_one_thorough_search_at_most(monkeypatch):
    searches, answers = [], search.rival_answers
    monkeypatch.setattr(search, "rival_answers", lambda *a: searches.append(1) or answers(*a))
    odometry = LidarOdometry()
    follow(odometry, recorded("street", 80, skew=False)[1][:40])
    searches.clear()
    estimates = [odometry.process(s.points, 4 + s.stamp) for s in elsewhere("room")[:9]]
    assert {estimate.status for estimate in estimates} == {Status.LOST}
    assert 5 <= len(searches) <= 9
