"""What scans see through leaves the map, and what stands stays."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from sites import block, count_within, hall, mapper_of, shares, visit, walk

from psu_registration_ros.mapping.building.clearing import View, reviewed
from psu_registration_ros.mapping.maps.seen_points import NO_RAY, SeenPoints, is_near

ALONG = walk((2, 4, 0.6), (10, 4, 0.6))


def person(x, y):
    return block((x - 0.15, x + 0.15), (y - 0.25, y + 0.25), (0, 1.7))


def test_people_who_lead_and_cross_leave_no_trail_and_a_thin_pole_stays():
    pole = block((6, 6.04), (5.5, 5.54), (0, 2))

    def people(number):
        return [person(3.5 + number / 4, 4)] * (number < 14) + [person(5, 1 + number / 5)]

    made = mapper_of(visit([*hall(), pole], ALONG, people)).map()
    trail = (3, 9.5), (3.6, 4.4), (0.2, 1.8)
    assert count_within(made.points, *trail) < 0.03 * count_within(made.cleared_points, *trail)
    assert count_within(made.points, (5.9, 6.1), (5.4, 5.6), (0.2, 1.8)) >= 15
    assert shares(made, (3, 9.5), (3.6, 4.4))[0] > 0.99
    assert shares(made, (5.95, 6.1), (5.45, 5.6))[1] > 0


def test_a_rail_stays_although_most_beams_pass_around_it():
    made = mapper_of(visit([*hall(), block((2, 10), (6.5, 6.54), (1, 1.04))], ALONG)).map()
    assert len(made.cleared_points) < 5
    assert count_within(made.points, (2, 10), (6.4, 6.6), (0.9, 1.1)) > 70


def test_nothing_is_cleared_where_nothing_moves():
    made = mapper_of(visit(hall(), ALONG)).map()
    assert len(made.cleared_points) == 0


def test_someone_who_leaves_while_the_robot_stands_is_cleared():
    places = np.tile(ALONG[0], (3, 1))
    first, present, gone = visit(hall(), places, lambda number: [person(4, 4)] * (number < 2))
    later = [replace(each, stamp=n) for n, each in enumerate([present] * 100 + [gone] * 10, 1)]
    estimates = [first, *later]
    points = mapper_of(estimates).map().points
    assert count_within(points, (3.7, 4.3), (3.6, 4.4), (0.3, 1.6)) == 0


def test_a_scan_that_reaches_no_further_than_a_voxel_still_makes_a_map():
    first = visit(hall(), ALONG[:1])[0]
    assert len(mapper_of([replace(first, points=first.points / 100)]).map().points)


def test_a_view_passes_what_lies_before_its_returns_and_meets_them_all_around():
    rays = np.random.default_rng(0).normal(size=(150_000, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    view, level = View.of(np.eye(4), 10 * rays), rays[np.abs(rays[:, 2]) < 0.5][:5000]
    for metres, belief in ((1, -1), (7, -1), (10, 1), (11, 0)):
        beliefs = np.zeros((len(level), 2), "i1")
        after = reviewed(beliefs, (metres * level).astype("f4"), 0.4, [view], np.eye(4))
        assert (after[:, 0] == belief).all()


def test_thinning_keeps_the_nearest_ray_and_counts_the_sightings():
    path = np.array([[0, 0, 0], [9, 0, 0.0]])
    points = np.array([[8.01, 0, 0], [8.05, 0, 0], [8.09, 0, 0], [3, 0, 0]])
    seen = SeenPoints(points, np.array([5, 6, NO_RAY, NO_RAY], "i4"), np.array([1, 1, 2, 9], "u1"))
    thinned = seen.thinned(0.1, path, first_row=5)
    assert np.allclose(thinned.points[:, 0], [8.06, 3])
    assert (thinned.seen_from.tolist(), thinned.sightings.tolist()) == ([6, NO_RAY], [4, 9])


def test_nearness_agrees_with_a_tree():
    rng = np.random.default_rng(0)
    others = np.unique(rng.integers(-20, 20, (3000, 3)), axis=0) + 0.5
    points = rng.uniform(-20, 20, (2000, 3))
    assert np.array_equal(is_near(points, others, 1.0), cKDTree(others).query(points)[0] < 1)
