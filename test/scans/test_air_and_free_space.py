import numpy as np
import pytest
from helpers import recorded

from psu_registration_ros.geometry import lengths, shift
from psu_registration_ros.kernels.planes import eigenvectors
from psu_registration_ros.scans.air import is_air
from psu_registration_ros.scans.free_space import THROUGH, UNSEEN, FreeSpace, sightings
from psu_registration_ros.simulation import Lidar, simulate


@pytest.mark.parametrize("share", [0.0, 0.2, 0.5])
@pytest.mark.parametrize("scene", ["street", "room", "field"])
def test_most_of_the_air_is_found_and_next_to_no_surface_taken_for_it(scene, share):
    points, rng = (
        recorded(scene, 30, skew=False)[1][0].points.astype(float),
        np.random.default_rng(0),
    )
    drops = (0.8 + rng.gamma(2, 1.0, len(points))) / lengths(points)
    stopped = (rng.random(len(points)) < share) & (drops < 0.8)
    points[stopped] *= drops[stopped, None]
    air = is_air(points, points)
    assert air[stopped].sum() >= 0.75 * stopped.sum()
    assert air[~stopped].mean() < 0.05


def test_the_leaves_of_a_clear_scan_are_all_kept():
    points = recorded("orchard", 30, skew=False, lidar=Lidar.wide(), speed=2)[1][0].points
    assert not is_air(points.astype(float), points.astype(float)).any()


@pytest.mark.parametrize(
    "lidar", [Lidar.sixteen_beam(), Lidar(beams=32, columns=512), Lidar.narrow()]
)
def test_rays_pass_through_what_is_before_the_walls_and_through_nothing_else(lidar):
    points = simulate("room", 1, lidar=lidar, skew=False).scan(0).points.astype(float)
    space = FreeSpace.of(points)

    def share(kind, factor):
        return np.mean(sightings(space.ranges, factor * space.returns, np.eye(4), 0.05) == kind)

    assert share(THROUGH, 0.5) > 0.7
    assert share(THROUGH, 1.0) == 0
    assert share(UNSEEN, 1.5) > 0.99


@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_few_returns_at_the_poles_and_the_seam_show_nothing(count):
    points = np.array([[0, 0, 1], [0, 0, -1], [-1, 1e-9, 0], [-1, -1e-9, 0], [1, 0, 0.0]])[:count]
    assert not is_air(points, points).any()
    assert not sightings(FreeSpace.of(points).ranges, points, shift([0, 0, 1]), 0.1).any()


def test_eigenvectors_are_numpys_also_for_equal_and_zero_values():
    rng = np.random.default_rng(0)
    for _ in range(300):
        values = np.sort(rng.choice([0, 1e-6, 1, 1, rng.random(), 1e4], 3))
        axes = np.linalg.qr(rng.normal(size=(3, 3)))[0] if rng.random() < 0.8 else np.eye(3)[::-1]
        rows = eigenvectors(M := axes * values @ axes.T)
        assert np.allclose(rows @ rows.T, np.eye(3))
        assert np.allclose(rows @ M @ rows.T, np.diag(values), atol=1e-9 * values[2] + 1e-12)
