"""York's line."""

import numpy as np
import pandas as pd
import pytest

from mtzrf import InputError
from mtzrf.inversion.across_arrays import york_fit, york_line

# The points of Pearson (1901), with the weights of York (1966).
PEARSON = {
    "x": [0.0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
    "y": [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    "x_sd": np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5,
    "y_sd": np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5,
}


def test_pearsons_points_give_the_published_line():
    assert york_fit(**PEARSON)[:4] == pytest.approx((-0.48053, 0.05799, 5.47991, 0.29497), abs=1e-5)
    scaled = york_line(pd.DataFrame(PEARSON))  # as in Cantrell (2008)
    assert (scaled["slope_sd"], scaled["intercept_sd"]) == pytest.approx((0.0706, 0.359), rel=1e-3)


def test_equal_errors_give_the_principal_axis_even_of_a_loose_cloud():
    for x, y in np.random.default_rng(0).normal(420, 5, (20, 2, 8)):
        run, rise = np.linalg.eigh(np.cov(x, y))[1][:, -1]
        assert york_fit(x, y, 1, 1).slope == pytest.approx(rise / run, rel=1e-4)


def test_the_slope_is_unbiased_and_its_error_is_its_scatter():
    random, truth = np.random.default_rng(1), np.linspace(410, 435, 30)
    lines = pd.DataFrame(
        york_fit(random.normal(truth, 3), random.normal(1.5 * truth, 4), 3, 4) for _ in range(300)
    )
    assert lines["slope"].median() == pytest.approx(1.5, abs=0.04)
    assert lines["slope"].std() == pytest.approx(lines["slope_sd"].mean(), rel=0.15)


@pytest.mark.parametrize("change", [{"x": 1.0}, {"x_sd": 0.0}, {"y": np.nan}])
def test_points_that_fix_no_line_are_refused(change):
    with pytest.raises(InputError, match="A line needs"):
        york_fit(**PEARSON | change)
