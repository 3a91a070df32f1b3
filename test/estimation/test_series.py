import numpy as np
import pytest

from psu_registration_ros.estimation.series import Series
from psu_registration_ros.geometry import shift
from psu_registration_ros.io.frame_tree import FrameTree, Link


def fill(series, stamps):
    for stamp in stamps:
        series.add(stamp, np.array([stamp]))


def test_it_is_bounded_and_forgets_a_future_that_did_not_come():
    fill(series := Series(10.0, 300), [*np.arange(5000.0), 1e9, 5000.0, 4999.5, 4999.5])
    stamps, values = series.around(-1e10, 1e10)
    assert 300 <= len(stamps) < 600
    assert stamps[-3:].tolist() == values[-3:, 0].tolist() == [4999, 4999.5, 5000]


@pytest.mark.parametrize("rate", [100, 2000])
def test_it_keeps_the_same_time_at_any_rate(rate):
    fill(series := Series(10.0, 300), np.arange(0, 30, 1 / rate))
    assert 14 < series.around(-1e10, 1e10).stamps[0] <= 20


def findings(scans, readings_up_to):
    """Whether the clock is found ahead at each scan, given the readings that have come by then."""
    series, sent, found = Series(), -40.0, []
    for stamp in scans:
        fill(series, np.arange(sent, sent := max(sent, readings_up_to(stamp)), 0.02))
        series.compare_clock(stamp)
        found.append(series.is_ahead)
    return found


@pytest.mark.parametrize("lead", [3.0, 37.0])
def test_a_clock_that_is_ahead_stays_so_across_a_gap(lead):
    assert all(findings([0.0, 0.1, 0.2, 50.0, 50.1], lambda stamp: stamp + lead)[1:])


@pytest.mark.parametrize(
    "readings_up_to",
    [lambda t: t + 0.3, lambda _: 30.0, lambda t: 10 * (t // 10 + 1), lambda t: t - 37],
    ids=["live", "all at first", "in batches", "behind"],
)
def test_readings_that_merely_come_early_are_on_the_same_clock(readings_up_to):
    assert not any(findings(np.arange(0, 25, 0.1), readings_up_to))


def test_a_joint_that_is_ahead_gives_its_present_pose_and_not_its_past():
    tree = FrameTree()
    for second in range(10):
        tree.add(Link("base", "lidar", shift([second, 0, 0])), second + 5.0)
        ahead = tree.compare_clocks("base", "lidar", float(second))
    assert ahead == ["lidar"]
    assert tree.lookup("base", "lidar", 9.0)[0, 3] == 9
