from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, follow, mapped, recorded, town, town_map

from psu_registration_ros import LidarOdometry, Status
from psu_registration_ros.geometry import inverse
from psu_registration_ros.mapping.localising import localiser as module
from psu_registration_ros.mapping.localising.localiser import FixState, Localiser
from psu_registration_ros.simulation import simulate


def truth_at(index):
    return town()[0].poses([0, index / 10])[1]


@pytest.mark.parametrize("guided_by", [(), ("wheels",)])
def test_a_scan_that_the_odometry_lost_is_not_localised(guided_by):
    estimates, localiser = town()[2], Localiser(town_map().place_index)
    assert localiser.update(estimates[205]).state is FixState.LOCALISED
    lost = replace(estimates[206], status=Status.LOST, guided_by=guided_by)
    assert localiser.update(lost).state is FixState.LOST
    assert localiser.fitted[0] == estimates[205].stamp
    assert (
        localiser.update(replace(estimates[207], status=Status.RECOVERED)).state
        is FixState.LOCALISED
    )
    assert_close(localiser.fitted[1], truth_at(207), 0.2, 0.5)


def test_scans_that_each_show_too_little_add_up():
    place, localiser = town_map(), Localiser(town_map().place_index)
    rng, fixes = np.random.default_rng(0), []
    for estimate in town()[2][205:214]:
        sparse = replace(estimate, points=rng.permutation(estimate.points)[:95])
        assert not place.locate(sparse.points).valid
        fixes.append((localiser.update(sparse), estimate))
    found = [(fix, estimate) for fix, estimate in fixes if fix.state is FixState.LOCALISED]
    assert found
    for fix, estimate in found:
        assert_close(fix.T_map_odom @ estimate.pose, truth_at(10 * estimate.stamp), 0.5, 1)


def test_a_thrifty_localiser_searches_seldom_and_not_at_a_standstill(monkeypatch):
    searches, find = [], module.find
    monkeypatch.setattr(module, "find", lambda *args: searches.append(1) or find(*args))
    localiser = Localiser(town_map().place_index, thrifty=True)
    room = simulate("room", 1).scan(0).points[::4]
    for second in range(5):
        localiser.update(replace(town()[2][1], points=room, stamp=float(second)))
    assert len(searches) == 1
    for estimate in town()[2][2:10]:
        localiser.update(replace(estimate, points=room))
    assert 1 < len(searches) <= 5
    assert localiser.fitted is None


def stuck_in_a_corridor(scene):
    """Each fix with the true pose, while the odometry stands still and the scans are of `scene`."""
    drive, scans = recorded("corridor", 30, skew=False)
    truths, estimates = drive.poses([scan.stamp for scan in scans]), follow(LidarOdometry(), scans)
    exact = [replace(e, pose=T, sensor_pose=T) for e, T in zip(estimates, truths, strict=True)]
    localiser = Localiser(mapped(exact).map().place_index)
    assert localiser.update(exact[4]).state is FixState.LOCALISED
    stuck = replace(exact[4], status=Status.DEGENERATE, twist_covariance=np.eye(6))
    seen = follow(LidarOdometry(), recorded(scene, 30, skew=False)[1][:20])
    for row in range(6, 20, 2):
        fix = localiser.update(replace(stuck, stamp=seen[row].stamp, points=seen[row].points))
        yield fix, truths[row] @ inverse(stuck.pose)


def test_details_pin_an_odometry_that_slips():
    for fix, T_map_odom in stuck_in_a_corridor("corridor"):
        assert fix.state is FixState.LOCALISED
        assert_close(fix.T_map_odom, T_map_odom, 0.1, 2)


def test_a_slip_that_nothing_pins_is_not_localised():
    fixes = [fix for fix, _ in stuck_in_a_corridor("tunnel")]
    assert any("slips" in fix.reason for fix in fixes)
    assert {fix.state for fix in fixes[2:]} == {FixState.LOST}
