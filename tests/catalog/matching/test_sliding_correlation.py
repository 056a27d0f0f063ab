import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from obspy.signal.cross_correlation import correlate_template

from mtzrf.catalog.matching.correlation import Correlator
from mtzrf.catalog.matching.samples import remove_glitches
from mtzrf.catalog.relocation.correlation import cosine_peak


def by_definition(record, window):
    rows = sliding_window_view(record.astype(float), len(window))
    rows, window = rows - rows.mean(axis=1, keepdims=True), window - window.mean(dtype=float)
    return rows @ window / np.linalg.norm(rows, axis=1) / np.linalg.norm(window)


def with_event(size, count=20_000):
    random = np.random.default_rng(1)
    record = random.normal(size=count)
    record[9000:9400] += size * random.normal(size=400) * np.exp(-np.arange(400) / 100)
    return record.astype(np.float32), random.normal(size=300).astype(np.float32)


@pytest.mark.parametrize("size", [0, 50, 1e5])
def test_correlations_are_obspys_even_just_after_a_huge_event(size):
    record, window = with_event(size)
    theirs = correlate_template(record.astype(float), window.astype(float))
    assert np.abs(Correlator(record).correlate(window)[: len(theirs)] - theirs).max() < 1e-4


@pytest.mark.parametrize("size", [30, 100, 1e3, 1e5, 1e9])
def test_no_size_of_event_disturbs_the_correlation_beside_it(size):
    record, window = with_event(size)
    expected = by_definition(record, window)
    assert np.abs(Correlator(record).correlate(window)[: len(expected)] - expected).max() < 1e-5


@settings(max_examples=30)
@given(length=st.integers(10, 800), spare=st.integers(1, 9000), exponent=st.integers(-12, 9), data=st.data())
def test_any_length_offset_and_gap(length, spare, exponent, data):
    record = (np.random.default_rng(0).normal(3, 1, length + spare) * 10.0**exponent).astype("f4")
    window, first = record[-length:].copy(), data.draw(st.integers(0, spare))
    record[data.draw(st.integers(0, spare - 1))] = np.nan
    expected = np.nan_to_num(by_definition(record, window))[first:]
    total = np.ones(len(expected), np.float32)
    Correlator(record).add_correlation(window, first, total)
    assert np.abs(total - 1 - expected).max() < 1e-5
    assert 1.9999 < total[-1] <= 2


def test_a_flat_stretch_correlates_with_nothing():
    record, window = with_event(1e5)
    record[9400:12000] = 7
    assert not Correlator(record).correlate(window)[9400:11700].any()


def test_the_crest_of_a_cosine_is_found_between_samples():
    assert cosine_peak(*(2 * np.cos(1.7 * (np.arange(-1, 2) - 0.3)))) == pytest.approx((0.3, 2))


def test_glitches_go_and_sudden_earthquakes_stay():
    clean = with_event(1e4)[0].astype(float) + 5000
    record = clean.copy()
    assert remove_glitches(record) == 0
    assert np.array_equal(record, clean)
    record[1000] += 1e6
    record[2000:2002] -= 300
    record[3000:3015] = 0
    record[4000:] += 200
    assert remove_glitches(record) == 4
    assert np.abs(record - clean).max() < 10
