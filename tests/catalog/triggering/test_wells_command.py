"""`wells`, on Oklahoma and on fields whose answer is known."""

import json

import numpy as np
import pandas as pd
import pytest
from obspy.geodetics import gps2dist_azimuth
from scipy.signal import lfilter

from mtzrf.catalog import wells
from mtzrf.catalog.statistics.wells import best_lag, lagged_correlation
from mtzrf.catalog.synthetic import injection
from mtzrf.catalog.synthetic.examples import EXAMPLES
from mtzrf.errors import InputError

METRE = 1 / 110_959
"""In degrees of latitude, at 36° N."""


def field(*rows):
    return pd.DataFrame(rows, columns=["well", "latitude", "longitude", "2015-01", "2015-02"])


def quakes(*rows):
    return pd.DataFrame(rows, columns=["time", "latitude", "longitude"])


ONE = quakes(("2015-01-20", 36.05, -97))


def test_oklahoma_meets_its_reference(shared_data, tmp_path, catalog_command):
    folder = shared_data / "local" / "oklahoma_injection"
    files = folder / "wells_2013_2018.csv.gz", folder / "earthquakes_2013_2018.csv"
    flags = "--mc", 3, "--region", "-99.5/-96.5/35.5/37", "--preset", "as-listed"
    said = catalog_command("wells", *files, *flags, "-o", tmp_path).said
    reference, monthly = pd.read_csv(folder / "reference_monthly.csv"), pd.read_csv(tmp_path / "monthly.csv")
    assert list(monthly["month"]) == list(reference["month"])
    np.testing.assert_allclose(monthly["volume_bbl"], reference["volume_box"], 1e-5)
    np.testing.assert_allclose(monthly["n_events"], reference["n_m3_box"], atol=1)
    lags, summary = pd.read_csv(tmp_path / "lags.csv"), json.loads((tmp_path / "wells.json").read_text())
    assert list(lags["correlation"][[0, 6, 8]]) == pytest.approx([0.645, 0.900, 0.912], abs=0.001)
    assert summary["best_lag_months"] == 8
    assert summary["p_best_lag"] < 0.05
    assert all(f"{number:,}" in said for number in summary["quirks"].values())


def test_oklahoma_needs_no_settings(shared_data):
    folder = shared_data / "local" / "oklahoma_injection"
    found = wells(folder / "wells_2013_2018.csv.gz", folder / "earthquakes_2013_2018.csv").summary
    assert 2.2 <= found["mc"] <= 2.8
    assert 6 <= found["best_lag_months"] <= 8
    assert found["quirks"]["mended_position"] > 2500


def test_a_row_with_no_position_takes_its_wells_if_the_others_agree():
    rows = [("A", 36, -97), ("A", None, None), ("B", 36.2, -97), ("B", 36.6, -97), ("B", None, None)]
    found = wells(field(*((*row, n + 1, 0) for n, row in enumerate(rows))), ONE).summary
    assert (found["quirks"]["mended_position"], found["unplaced_bbl"]) == (1, 5)


def test_a_row_of_small_wells_is_not_one_site_of_a_high_rate():
    found = wells(field(*((f"W{n}", 36 + 200 * n * METRE, -97, 20e3, 20e3) for n in range(30))), ONE).wells
    assert set(found["rate_class"]) == {"low"}
    assert found["radius_km"].max() < 0.25
    assert found["n_wells"].sum() == 30


def test_the_workbook_of_2015_meets_it_too(shared_data):
    folder = shared_data / "local" / "oklahoma_injection"
    found = wells(folder / "2015UICvolumes.xlsx", ONE)
    reference = pd.read_csv(folder / "reference_monthly.csv")[24:36]
    np.testing.assert_allclose(found.monthly["volume_bbl"], reference["volume_deduplicated"], 1e-5)
    np.testing.assert_allclose(found.monthly["volume_all_rows_bbl"], reference["volume_all_rows"], 1e-5)
    assert found.wells["volume_bbl"].sum() == pytest.approx(found.monthly["volume_bbl"].sum())


def test_the_lag_of_the_demo_is_recovered(tmp_path, catalog_command):
    paths = [tmp_path / f"{name}.csv" for name in ("wells", "events", "outages")]
    for path in paths:
        EXAMPLES[f"injection/{path.name}"](None).to_csv(path, index=False)
    out = tmp_path / "out"
    catalog_command("wells", *paths[:2], "--outages", paths[2], "-o", out)
    assert json.loads((out / "wells.json").read_text())["best_lag_months"] == injection.LAG_MONTHS
    assert pd.read_csv(out / "wells.csv").query("rate_class == 'high'")["wells"].tolist() == [
        "SWD-1; SWD-2",
        "SWD-3",
    ]
    assert pd.read_csv(out / "monthly.csv", index_col=0)["recorded"]["2019-06"] == pytest.approx(22 / 30)


def test_wells_within_250_m_are_summed_before_they_are_classed():
    found = wells(
        field(
            ("A", 36, -97, 150e3, 150e3),
            ("B", 36 + 249 * METRE, -97, 150e3, 150e3),
            ("C", 36 - 251 * METRE, -97, 100e3, 100e3),
            ("D", 37, -97, 0, 199_999),
            ("E", 38, -97, 0, 0),
            ("F", None, None, 5, 5),
        ),
        ONE,
    ).wells.set_index("well")
    assert found["rate_class"].to_dict() == {
        "A": "high",
        "C": "moderate",
        "D": "low",
        "E": "none",
        "F": "low",
    }
    assert found.loc["A", ["n_wells", "volume_bbl", "n_events"]].tolist() == [2, 600e3, 1]
    assert found.loc["D", ["peak_class", "first_month", "n_events"]].tolist() == ["moderate", "2015-02", 0]


def test_distances_are_geodesic_and_know_which_wells_had_begun():
    rows = ("late", 36.0, -97.0, 0, 10), ("early", 36.3, -97.2, 2e5, 2e5), ("big", 37.0, -95.0, 4e5, 4e5)
    events = quakes(("2015-01-31", 36.02, -97.03), ("2015-02-01", 36.02, -97.03), ("2015-02-02", None, None))
    found = wells(field(*rows), events).events
    late, early, big = (gps2dist_azimuth(36.02, -97.03, *row[1:3])[0] / 1000 for row in rows)
    expected = [[late, early, early, big], [late, late, early, big], [np.nan] * 4]
    np.testing.assert_allclose(found.filter(like="distance_km"), expected, 1e-5)
    assert found["well"].tolist() == ["late", "late", ""]
    assert wells(field(*rows), events, region=(-98, -96, 36.01, 37)).events["well"][0] == "late"


def test_a_site_may_straddle_the_dateline():
    [site] = wells(
        field(("A", 10, 179.9995, 1, 1), ("B", 10, -179.9995, 2, 2)), ONE, unit="bbl"
    ).wells.itertuples()
    assert (abs(site.longitude), site.radius_km) == pytest.approx((180, 0.055), abs=1e-3)


def test_repeats_count_once_unless_they_are_kept():
    table = field(("A", 36, -97, 1, 2), ("A", 36, -97, 1, 2), ("A", 36, -97, 1, 5))
    assert wells(table, ONE).monthly["volume_bbl"].tolist() == [2, 7]
    assert wells(table, ONE, keep_repeats=True).monthly["volume_bbl"].tolist() == [3, 9]
    assert wells(table, ONE, start="2015-02").wells["volume_bbl"].tolist() == [7]


def test_months_that_are_not_known_are_not_zero():
    months = ["2015-01", "2015-02", "2015-04", "2015-05"]
    table = pd.DataFrame({"well": "A", "lat": 36.0, "lon": -97.0, "month": months, "volume": 5})
    monthly = wells(
        table, pd.DataFrame({"time": pd.date_range("2015-02-22", "2015-04-30T23", freq="h")})
    ).monthly
    assert monthly["volume_bbl"].isna().tolist() == [False, False, True, False, False]
    assert monthly["n_events"].isna().tolist() == [True, False, False, False, True]
    assert monthly["recorded"].tolist() == pytest.approx([0, 0.25, 1, 1, 0])


def test_unrelated_smooth_histories_seldom_correlate_significantly():
    noise = np.random.default_rng(0).normal(size=(300, 2, 172))
    histories = lfilter([1], [1, -0.9], noise)[..., 100:]
    found = pd.concat(
        lagged_correlation(pd.DataFrame({"volume_bbl": volume, "n_events": counts, "recorded": 1.0}), 0)
        for volume, counts in histories
    )
    assert np.mean(found["correlation"] > 1.645 / np.sqrt(72)) > 0.2
    assert np.mean(found["p"] <= 0.05) < 0.09


@pytest.mark.parametrize(("n_independent", "tries"), [(60, 21), (6, 3)])
def test_the_best_lag_is_judged_as_the_best_of_many(n_independent, tries):
    lags = pd.DataFrame({"correlation": np.linspace(0, 0.5, 21), "p": np.linspace(0.5, 0.01, 21)})
    best = best_lag(lags.assign(n_months=60, n_independent=n_independent))
    assert best["p_best_lag"] == pytest.approx(1 - 0.99**tries)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"region": (10, 11, 0, 1)}, "No well is in the region"),
        ({"start": "2020-01-01"}, "leave none of the months"),
        ({"high_bbl": 5}, "less than high_bbl"),
    ],
)
def test_choices_that_leave_nothing_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        wells(field(("A", 36, -97, 1, 2)), ONE, **settings)
