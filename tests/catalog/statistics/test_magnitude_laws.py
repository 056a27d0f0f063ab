import numpy as np
import pandas as pd
import pytest

from mtzrf import InputError
from mtzrf.catalog.statistics.b_values import magnitude_law
from mtzrf.catalog.statistics.completeness import completeness_of
from mtzrf.catalog.statistics.magnitudes import bin_numbers, magnitude_table


def drawn(n, b=1.0, lowest=1.95, seed=0):
    return lowest + np.random.default_rng(seed).exponential(1 / (b * np.log(10)), n)


def law(magnitude, mc=None, mc_method="through_time", magnitude_bin=None):
    times, rng = pd.date_range("2020-01-01", periods=len(magnitude), freq="h"), np.random.default_rng(0)
    events = pd.DataFrame({"time": times, "latitude": np.nan, "longitude": np.nan, "magnitude": magnitude})
    return magnitude_law(
        magnitude, completeness_of(events, mc, mc_method, magnitude_bin, rng, [].append), rng, [].append
    )[0]


def test_halves_go_up_even_from_32_bit_floats():
    halves = np.array([-0.15, -0.05, 0.05, 0.15, 0.25, 1.15, 2.35, 8.45], np.float32).astype(float)
    assert bin_numbers(halves, 0.1).tolist() == [-1, 0, 1, 2, 3, 12, 24, 85]


@pytest.mark.parametrize("step", [0.01, 0.1, 0.2, 0.25, 0.5])
def test_b_is_unbiased_however_magnitudes_were_rounded(step):
    found = law(step * np.round(drawn(400_000, 1.2, lowest=1.0) / step), mc=2)
    assert found["b"] == pytest.approx(1.2, abs=0.02)
    assert found["magnitude_bin"] == max(step, 0.1)


@pytest.mark.parametrize("decimals", [2, 9])
@pytest.mark.parametrize("mc", [2.0, 1.0, None])
def test_a_catalog_cut_within_a_bin_does_not_lower_b(decimals, mc):
    magnitude = drawn(100_000, lowest=1.5).round(decimals)
    found = law(magnitude[magnitude >= 2], mc=mc)
    assert found["b"] == pytest.approx(1, abs=0.015)
    assert found["a"] == pytest.approx(6.55, abs=0.04)


def test_both_intervals_of_b_hold():
    found = [law(drawn(300, seed=seed).round(1), mc=2) for seed in range(150)]
    for fits in (found, [one["least_squares"] for one in found]):
        assert 0.9 <= np.mean([fit["b_interval"][0] < 1 < fit["b_interval"][1] for fit in fits]) < 1
        assert np.mean([fit["b_sd"] for fit in fits]) == pytest.approx(
            np.std([fit["b"] for fit in fits]), rel=0.2
        )


def test_least_squares_is_the_line_through_the_occupied_bins():
    magnitude = np.r_[drawn(500).round(1), 7.0]
    bins = np.unique(magnitude)
    slope, intercept = np.polyfit(bins, np.log10([np.sum(magnitude >= m) for m in bins]), 1)
    found = law(magnitude, mc=2)["least_squares"]
    assert (found["b"], found["a"]) == pytest.approx((-slope, intercept))


def test_goodness_of_fit_is_that_of_a_worked_example():
    # The mean is 2/3 of a bin, so each bin has 0.4 of the last: 60, 24 and 9.6 expected for 60, 30 and 10.
    table = magnitude_table(np.repeat([1.0, 1.1, 1.2], [30, 20, 10]), 0.1)
    assert table["fit_percent"][0] == pytest.approx(100 - 6 - 0.4)


def test_every_method_finds_a_sharp_threshold():
    magnitude = drawn(200_000, lowest=0.95).round(1)
    detected = np.random.default_rng(1).random(len(magnitude)) < 10 ** (5 * (magnitude - 2))
    found = law(magnitude[detected])["completeness"]
    assert found.pop("maximum_curvature_sd") == 0
    # A bin below, with two thirds of its events missing, still fits to 90%: that test is known to be lenient.
    assert found.pop("goodness_of_fit") == 1.9
    assert set(found.values()) == {2.0}


def test_a_gradual_threshold_does_not_lower_b_as_it_does_at_maximum_curvature():
    magnitude = drawn(300_000, lowest=0)
    magnitude = magnitude[magnitude > np.random.default_rng(1).normal(1.5, 0.4, len(magnitude))]
    assert law(magnitude)["b"] == pytest.approx(1, abs=0.07)
    found = law(magnitude, mc_method="maximum_curvature")
    assert found["b"] < 0.85
    assert found["mc"] < law(magnitude, mc_method="best_combination")["mc"]
    assert law(magnitude, mc_method="b_stability")["b"] == pytest.approx(1, abs=0.07)


def test_bins_narrower_than_the_rounding_are_refused():
    with pytest.raises(InputError, match="does not suit"):
        law(drawn(100).round(1), magnitude_bin=0.05)
