import numpy as np
import pytest

from psu_registration_ros.geometry import quantile


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
@pytest.mark.parametrize("share", [0, 0.5, 2 / 3, 0.95, 1])
def test_a_quantile_equals_numpys(count, share):
    values = np.random.default_rng(count).normal(size=count)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share))
