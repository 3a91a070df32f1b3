import numpy as np
import pytest
from helpers import assert_close, town, town_map
from scipy.spatial import cKDTree

from psu_registration_ros import Map
from psu_registration_ros.geometry import shift
from psu_registration_ros.mapping.places.contrast import best_slide, contrast
from psu_registration_ros.mapping.places.recent_scans import RecentScans
from psu_registration_ros.registration.local_map import LocalMap


def test_walls_and_thickets_give_no_contrast_but_posts_do():
    rng = np.random.default_rng(0)

    def contrast_of(draw):
        return contrast(LocalMap.of(draw(40_000), 0.3), draw(2000), np.eye(4))

    feet = rng.uniform(-10, 10, (30, 3)) * (1, 1, 0)
    assert abs(contrast_of(lambda n: rng.uniform((-30, 3, 0), (30, 3.01, 3), (n, 3)))) < 0.03
    assert abs(contrast_of(lambda n: rng.uniform((-20, -20, 0), (20, 20, 1), (n, 3)))) < 0.03
    assert contrast_of(lambda n: rng.choice(feet, n) + rng.uniform(0, (0.1, 0.1, 3), (n, 3))) > 0.5


def test_the_gaps_in_a_hedge_tell_how_far_along_it_a_scan_is():
    rng = np.random.default_rng(0)
    bushes = rng.uniform((-20, 2, 0), (20, 2, 3), (150, 3))
    hedge, scan = (rng.choice(bushes, n) + rng.normal(0, 0.1, (n, 3)) for n in (9000, 600))
    surfaces, along = LocalMap.of(hedge, 0.3), np.eye(3)[0]
    assert best_slide(surfaces, scan, shift([1.5, 0, 0]), along, 7) == pytest.approx(-1.5, abs=0.1)
    assert best_slide(surfaces, scan, np.eye(4), along, 7) == 0


def test_a_scan_is_found_in_a_map_full_of_ghosts():
    """Something as tall as a person has left trails on both sides of the road."""
    rng, (drive, scans, _) = np.random.default_rng(0), town()
    poses, points = drive.poses(0.1 * np.arange(240)), town_map().points
    spots = poses[:130:3, :3, 3] + rng.uniform(-7, 7, (44, 3)) * (1, 1, 0)
    ghosts = rng.choice(spots, 60_000) + rng.uniform((-2, -1, -1.5), (2, 1, 0.3), (60_000, 3))
    ghosts = ghosts[cKDTree(poses[:, :2, 3]).query(ghosts[:, :2])[0] > 2]
    haunted = Map.from_cloud(np.vstack([points, ghosts]))
    for index in (205, 220, 235):
        found = haunted.locate(scans[index].points)
        assert found.valid, found.reason
        assert_close(found.T_map_sensor, poses[index], 0.2, 0.5)


@pytest.mark.parametrize(("step", "kept"), [(0.0, 4), (2.0, 8)])
def test_recent_scans_are_bounded_by_the_way_and_not_the_time(step, kept):
    recent = RecentScans(most_points=1000)
    for number in range(100):
        recent.add(shift([step * number, 0, 0]), np.array([[-step * number, 5.0, 0]]), 1.0)
    assert np.allclose(recent.points(), [[-99 * step, 5, 0]] * kept)
