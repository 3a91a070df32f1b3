from dataclasses import replace

import numpy as np
import pytest
from helpers import LIGHT, assert_close, town, town_map

from psu_registration_ros import InputError, Map, Status
from psu_registration_ros.geometry import from_xyz_rpy, inverse, shift, transform
from psu_registration_ros.mapping.localising.localiser import FixState, Localiser
from psu_registration_ros.simulation import Lidar, simulate

UTM = from_xyz_rpy([456_000, 5_430_000, 120, 0, 0, 0.7])


def truth_at(index):
    return town()[0].poses([0, index / 10])[1]


@pytest.mark.parametrize("index", [205, 220, 235])
def test_a_scan_is_found_at_any_heading_and_tilt(index):
    turn = from_xyz_rpy([0, 0, 0, 0.2, -0.1, index])
    found = town_map().locate(transform(inverse(turn), town()[1][index].points))
    assert found.valid, found.reason
    assert_close(found.T_map_sensor, truth_at(index) @ turn, 0.2, 0.5)


def test_a_sparser_sensor_is_found_and_so_is_one_on_its_side():
    sparse = replace(town()[0], lidar=Lidar(beams=16, columns=300, elevations=(-15, 15)))
    assert_close(town_map().locate(sparse.scan(215).points).T_map_sensor, truth_at(215), 0.2, 0.5)
    side = from_xyz_rpy([0, 0, 0, np.pi / 2, 0, 0])
    found = town_map().locate(transform(inverse(side), town()[1][215].points), up=side[2, :3])
    assert found.valid
    assert_close(found.T_map_sensor, truth_at(215) @ side, 0.2, 0.5)


def test_a_tilted_cloud_in_utm_with_strays():
    frame = UTM @ from_xyz_rpy([0, 0, 0, 0.2, 0, 0])
    cloud = np.vstack([transform(frame, town_map().points), [[0, 0, 0], [np.nan] * 3, [9e8, 1, 1]]])
    found = Map.from_cloud(cloud).locate(town()[1][220].points)
    assert found.valid
    assert_close(found.T_map_sensor, frame @ truth_at(220), 0.2, 0.5)


def test_unmapped_places_are_not_valid():
    strangers = simulate("town", 240, lidar=LIGHT, speed=20, skew=False, seed=1)
    scans = [strangers.scan(index).points for index in range(0, 200, 25)]
    scans += [simulate(scene, 1).scan(0).points for scene in ("room", "field", "tunnel")]
    scans += [np.empty((0, 3)), np.full((500, 3), np.nan), np.ones((500, 3)), 1000 * scans[0]]
    for scan in scans:
        found = town_map().locate(scan)
        assert not found.valid
        assert found.reason


def test_a_place_that_the_map_has_twice_is_ambiguous_until_a_hint_chooses():
    points, copy = town_map().points, shift([400, 0, 0])
    twice, scan = (
        Map.from_cloud(np.vstack([points, transform(copy, points)])),
        town()[1][220].points,
    )
    for other in town()[2][:20:4]:
        assert "ambiguous" in twice.locate(other.points).reason
    found = twice.locate(scan, near=copy @ truth_at(220) @ from_xyz_rpy([3, 2, -1.7, 0, 0, 0.4]))
    assert found.valid
    assert_close(found.T_map_sensor, copy @ truth_at(220), 0.2, 0.5)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="only 2 usable points"):
        Map.from_cloud(np.ones((2, 3)))
    with pytest.raises(InputError, match="shape"):
        town_map().locate(np.ones((5, 2)))
    with pytest.raises(InputError, match="up must be"):
        town_map().locate(town()[1][0].points, up=(0, 0, 0))


def test_the_localiser_notices_a_jump_that_the_odometry_missed():
    estimates, localiser = town()[2], Localiser(town_map().place_index)
    hidden = estimates[215].pose @ inverse(estimates[80].pose)
    carried = [
        replace(e, pose=hidden @ e.pose, sensor_pose=hidden @ e.pose) for e in estimates[80:90]
    ]
    fixes = [localiser.update(estimate) for estimate in estimates[205:215] + carried]
    assert {fix.state for fix in fixes[:10]} == {FixState.LOCALISED}
    assert fixes[9].covariance[0, 0] < 0.1
    assert fixes[10].covariance[0, 0] > 100  # From the first scan that does not fit.
    assert fixes[12].state is FixState.LOST
    assert fixes[-1].state is FixState.LOCALISED
    assert_close(fixes[-1].T_map_odom @ carried[-1].pose, truth_at(89), 0.2, 0.5)
    nowhere = replace(
        carried[-1], status=Status.RESTARTED, points=simulate("room", 1).scan(0).points
    )
    assert localiser.update(nowhere).T_map_odom is None
