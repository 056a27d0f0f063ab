import numpy as np
import pytest
from obspy.signal.trigger import aic_simple

from mtzrf.catalog.picking.sta_lta import aic_curve, aic_onset


@pytest.mark.parametrize("seed", range(5))
def test_a_step_in_variance_is_found_where_obspy_finds_it(seed):
    x = np.random.default_rng(seed).normal(size=300) * np.where(np.arange(300) < 170, 1, 8)
    x[170] = 8  # an onset whose first samples are small by chance cannot be seen
    assert 168 <= aic_onset(x).sample <= 170
    assert aic_onset(x).sample == aic_simple(x)[10:-10].argmin() + 11
    assert aic_curve(1e-12 * x + 1e-7) == pytest.approx(aic_curve(x), abs=1e-5)


def test_the_gain_is_the_closed_form_and_adds_over_components():
    x = np.tile([1.0, -1.0], 100) * np.repeat([1, 3], 100)
    gain = 200 * np.log(5) - 100 * np.log(9)
    assert aic_onset(x) == (100, pytest.approx(gain))
    assert aic_onset([x, -x, 0 * x, x * np.nan]) == (100, pytest.approx(2 * gain))


def test_what_never_gets_louder_has_no_onset():
    fading = np.tile([1.0, -1.0], 100) * np.exp(-np.arange(200) / 30)
    assert [aic_onset(x) for x in (fading, np.ones(50), [], [1, 2, 9])] == [None] * 4
