import functools

import pytest
from car_park import STOREY, car_park, on_deck
from helpers import assert_close, mapped

from psu_registration_ros.geometry import shift
from psu_registration_ros.mapping.localising.localiser import FixState, Localiser
from psu_registration_ros.mapping.places.query import Query


@functools.cache
def site(furnished=None):
    """The map has every other scan, so that the rest are new to it."""
    estimates = car_park(furnished=furnished)
    return mapped(estimates[::2]).map(), estimates[1::2]


def test_a_ceiling_is_measured():
    assert Query(car_park()[20].points).headroom == pytest.approx(STOREY - 0.3, abs=0.1)


@pytest.mark.parametrize("deck", [0, 1])
def test_decks_that_look_alike_are_ambiguous_until_a_hints_height_decides(deck):
    place, estimates = site()
    along_the_wall = on_deck(estimates, deck)
    for estimate in (along_the_wall[4], along_the_wall[7]):
        assert "ambiguous" in place.locate(estimate.points).reason
        found = place.locate(estimate.points, near=estimate.pose @ shift([0.6, 0.4, 0.3]))
        assert found.valid
        assert_close(found.T_map_sensor, estimate.pose, 0.15, 0.5)


def test_a_hint_without_a_height_does_not_force_the_wrong_deck():
    place, estimates = site(furnished=1)
    estimate = on_deck(estimates, 1)[6]
    for near in (None, shift([0, 0, -STOREY]) @ estimate.pose):
        found = place.locate(estimate.points, near=near)
        assert found.valid
        assert_close(found.T_map_sensor, estimate.pose, 0.15, 0.5)


def test_a_robot_stays_localised_up_a_ramp():
    place, estimates = site()
    localiser = Localiser(place.place_index)
    localiser.hint(estimates[20].pose)
    for estimate in estimates[20:62]:
        fix = localiser.update(estimate)
        assert fix.state is FixState.LOCALISED, fix.reason
        assert_close(fix.T_map_odom @ estimate.pose, estimate.pose, 0.2, 0.6)
    assert estimate.pose[2, 3] == pytest.approx(STOREY)
