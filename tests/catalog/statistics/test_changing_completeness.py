"""Catalogs whose threshold moves in time or place, and sequences that are and are not there."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtzrf.catalog import stats, trigger, wells
from mtzrf.catalog.statistics.omori import quoted
from mtzrf.catalog.synthetic.sequence import START, TRUTH, cascade
from mtzrf.catalog.synthetic.thresholds import aftershocks, improving_network, sizes, table


@pytest.mark.parametrize("seed", range(3))
def test_events_lost_in_the_coda_lower_neither_b_nor_p(seed):
    found = stats(events := aftershocks(seed)).summary
    assert abs(found["b"] - 1) < 2.5 * found["b_total"] < 0.3
    assert abs(found["b_positive"] - 1) < 2.5 * found["b_positive_sd"]
    assert quoted(found["omori"])["p"] == pytest.approx(1.1, abs=0.1)
    assert stats(events, preset="thesis").summary["b"] < 0.8


@pytest.mark.parametrize("lead_days", [0.01, 1])
def test_a_main_shock_may_precede_the_catalog(lead_days):
    events = aftershocks(0, 100_000)
    events = events[events["time"] > START + pd.Timedelta(days=lead_days)]
    found, dated = (stats(events, main_shock=time).summary["omori"] for time in (None, START))
    assert (found["main_shock"]["event_id"], dated["main_shock"]["time"]) == (None, START)
    for omori in (found, dated):
        assert abs(quoted(omori)["p"] - 1.1) < 2.5 * quoted(omori)["p_sd"] < 0.3


def test_etas_allows_for_the_events_that_were_missed():
    fits = []
    for seed in range(6):
        events = cascade(seed)
        delay = (events["time"] - START) / pd.Timedelta(days=1) - 200
        lost = (delay > 0) & (events["magnitude"] < 1.8 - 0.75 * np.log10(delay.abs() + 1e-9))
        fits.append(
            [stats(events[~lost], mc=mc, simulations=0).summary["etas"]["alpha"] for mc in (None, 1.5)]
        )
    followed, fixed = np.abs(np.mean(fits, 0) - TRUTH["alpha"])
    assert followed < 0.25 < fixed


def test_a_better_network_is_no_change_of_b_or_of_rate():
    found = stats(events := improving_network(0))
    early, late = (found.events.query(when)["mc"] for when in ("days < 390", "days > 420"))
    assert early.min() >= 1.8 > 1.4 >= late.max()
    assert abs(found.summary["b"] - 1) < 2.5 * found.summary["b_total"]
    assert found.summary["p_constant_b"] > 0.01
    assert found.summary["omori"] is None

    at = START + pd.Timedelta(days=400)
    assert trigger(events, at, 100, 100).summary["rate_ratio"] == pytest.approx(1, abs=0.3)
    assert trigger(events, at, 100, 100, preset="all-events").summary["rate_ratio"] > 4

    months = pd.date_range(START, periods=32, freq="MS")
    field = pd.DataFrame(
        {"well": "A", "lat": 36.0, "lon": -97.0, "month": months, "volume_bbl": np.arange(32.0)}
    )
    assert abs(wells(field, events).lags["correlation"][0]) < 0.45
    assert wells(field, events, preset="as-listed").lags["correlation"][0] > 0.7


def test_a_poorly_recorded_area_sets_mc():
    rng = np.random.default_rng(0)
    longitude, magnitude = rng.uniform(0, 10, 300_000), sizes(rng, 300_000)
    seen = magnitude > np.where(longitude < 0.1, 0.45, 2.45)
    events = table(rng.uniform(0, 1000, seen.sum()), magnitude[seen], latitude=0.0, longitude=longitude[seen])
    found = stats(events).summary
    assert (found["mc"], found["b"]) == pytest.approx((2.5, 1), abs=0.06)


def test_a_real_change_of_b_is_found_and_is_no_change_of_mc():
    rng = np.random.default_rng(0)
    found = stats(table(np.arange(3000.0), np.r_[sizes(rng, 1500, 1.3), sizes(rng, 1500, 0.8)]), b_window=500)
    assert found.summary["mc_highest"] <= 0.7
    assert found.summary["p_constant_b"] < 1e-9
    for name in ("b", "b_positive"):
        windows = found.b_through_time.iloc[[0, 1, -2, -1]]
        assert (np.abs(windows[name] - [1.3, 1.3, 0.8, 0.8]) < 3 * windows[f"{name}_sd"]).all()


@pytest.mark.parametrize("power", [1.0, 1.06, 1.25])
def test_a_rate_that_only_drifts_down_has_no_omori_law(power):
    rng = np.random.default_rng(0)
    days = 1000 * rng.random(5000) ** power
    assert stats(table(np.r_[0, days], np.r_[5, np.minimum(sizes(rng, 5000), 4)])).summary["omori"] is None


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(2, 150), st.sampled_from([0.2, 1, 6]), st.sampled_from([0, 1, 9]))
def test_no_small_catalog_gives_a_value_at_a_bound(seed, n, power, decimals):
    rng = np.random.default_rng(seed)
    days = np.r_[0, 100, (100 * rng.random(n) ** power).round(decimals)]
    places = {name: rng.normal(0, 0.02, n + 2).round(2) for name in ("latitude", "longitude")}
    events = table(days, sizes(rng, n + 2), **places)
    found = stats(events).summary
    omori = found["omori"] or {}
    for fit in filter(None, (found["etas"], omori, omori.get("with_background"))):
        assert all(np.isnan(fit[name]) for name in fit["at_limit"] if name in ("alpha", "c", "p"))
        assert not fit["p"] > 3
    test = trigger(events, START + pd.Timedelta(days=50), 60, 60).summary
    assert min(test["p"], test["p_drop"]) > 0
    assert test["p"] + test["p_drop"] > 1 - 1e-9
