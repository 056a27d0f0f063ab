"""Real records, against the answer of the package rf and the published thickness."""

import pytest

import mtzrf


@pytest.fixture(scope="module")
def folder(shared_data):
    return shared_data / "teleseismic" / "xa-southern-africa"


@pytest.fixture(scope="module")
def stack(folder):
    return mtzrf.stack(mtzrf.receiver_functions(folder))


def test_the_peaks_are_where_rf_puts_them(stack):
    amplitude = stack["amplitude"].sel(high_hz=0.3)
    # In ak135; the stations stand 1 km above the sea level from which these depths are measured.
    assert amplitude.sel(depth_km=slice(350, 470)).idxmax() == pytest.approx(399 - 1, abs=5)
    assert amplitude.sel(depth_km=slice(600, 720)).idxmax() == pytest.approx(650 - 1, abs=6)


def test_the_inversion_converges_on_the_known_answer(stack):
    row = mtzrf.summarize(mtzrf.invert(stack)).iloc[0]
    assert 391 < row["depth_410_km"] < 404
    assert 640 < row["depth_660_km"] < 660
    assert 3 < row["contrast_410_pct"] < 7.5
    assert row["thickness_km"] == pytest.approx(246, abs=7)
    assert row[["detected_410", "detected_520", "detected_660"]].tolist() == [True, False, True]
    assert row["rhat_max"] < 1.01
    assert row["ess_min"] > 400
