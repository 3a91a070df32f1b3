import numpy as np
import pytest
from scipy.linalg import eigh

from psu_registration_ros.registration.directions import _LENIENCE, by_direction, least, least_share


@pytest.mark.parametrize("stretch", [(1, 1, 1), (1, 0.1, 0.001), (1, 1, 0), (0, 0, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_supported_direction_equals_scipys(stretch, seed):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(200, 3)) * stretch @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    weights = rng.random(200)
    part, rest = by_direction(normals, weights), by_direction(rng.normal(size=(9, 3)), np.ones(9))
    assert np.allclose(part, normals.T * weights @ normals)
    assert least(part) == pytest.approx(eigh(part)[0][0], abs=1e-6 * part.trace())
    some, whole = (M + _LENIENCE * M.trace() * np.eye(3) for M in (part, part + rest))
    assert least_share(part, rest) == pytest.approx(eigh(some, whole)[0][0], abs=1e-6)


def test_no_surfaces_have_no_share_and_unopposed_ones_have_all():
    assert least_share(np.zeros((3, 3)), np.eye(3)) == 0
    assert least_share(np.diag([1.0, 2, 3]), np.zeros((3, 3))) == pytest.approx(1)
