"""Values from SAPP, PtProcess, SeismoStats and Goebel's clustering-analysis, on real catalogs."""

import json

import numpy as np
import pandas as pd
import pytest
from seismostats import analysis, utils

from mtzrf.catalog import read_events, stats
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.statistics.selection import earthquakes_of

MIYAGI_PERIOD = {"mc": 2.5, "start": 0.01, "end": 18.68}


@pytest.fixture
def catalogs(shared_data):
    return shared_data / "local" / "catalog_statistics"


def assert_fit(fit, log_likelihood, **expected):
    assert fit["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-3)
    assert {name: fit[name] for name in expected} == pytest.approx(expected, rel=2e-3)


def in_sapps_form(fit):
    return fit | {"k": fit["k"] * fit["c"] ** fit["p"] * np.exp(fit["alpha"] * (6.2 - 2.5))}


@pytest.mark.parametrize(
    ("name", "given", "mc", "n", "b"),
    [
        ("miyagi2003", 2.5, 2.5, 553, 0.816),
        ("switzerland_2023", None, 0.9, 1242, 0.8655),
        ("switzerland_2023", 1.1, 1.1, 904, 0.9570),
        ("switzerland_2023", 1.5, 1.5, 411, 1.1193),
    ],
)
def test_completeness_and_b(catalogs, name, given, mc, n, b):
    found = stats(catalogs / f"{name}.csv", mc=given, preset="thesis").summary
    assert (found["mc"], found["n"]) == (mc, n)
    assert found["b"] == pytest.approx(b, abs=5e-4)


def test_b_stability_in_switzerland(catalogs):
    found = stats(
        catalogs / "switzerland_2023.csv", preset="thesis", mc_method="b_stability", magnitude_bin=0.01
    ).summary
    assert found["mc"] == 1.44


@pytest.mark.parametrize(
    "name",
    [
        "catalog_statistics/switzerland_2023",
        "catalog_statistics/miyagi2003",
        "ridgecrest_catalogs/sample_comcat_catalog",
    ],
)
@pytest.mark.parametrize("method", ["maximum_curvature", "b_stability"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mc_b_and_b_positive_are_those_of_seismostats(shared_data, name, method):
    path = shared_data / "local" / f"{name}.csv"
    events = read_events(path).dropna(subset="magnitude")
    found = stats(path, preset="thesis", mc_method=method).summary
    magnitude = utils.bin_to_precision(events["magnitude"].to_numpy(), 0.1)
    if method == "b_stability":
        mc = analysis.estimate_mc_b_stability(magnitude, 0.1)[0]
    else:
        mc = analysis.estimate_mc_maxc(magnitude, 0.1, correction_factor=0)[0]
    assert found["mc"] == pytest.approx(mc)
    for key, estimator in (
        ("b", analysis.ClassicBValueEstimator()),
        ("b_positive", analysis.BPositiveBValueEstimator()),
    ):
        estimator.calculate(magnitude, mc=mc, delta_m=0.1)
        assert (found[key], found[f"{key}_sd"]) == pytest.approx((estimator.b_value, estimator.std), abs=1e-6)


def test_maximum_curvature_is_too_low_in_miyagi_and_the_default_is_not(catalogs):
    found = stats(catalogs / "miyagi2003.csv", preset="thesis").summary
    assert (found["mc"], found["b"]) == pytest.approx((1.4, 0.499), abs=5e-4)
    assert "Mc 1.4 is too low" in found["warnings"][0]
    found = stats(catalogs / "miyagi2003.csv").summary
    # SeismoStats and SAPP, above M 2.5.
    assert found["b"] == pytest.approx(0.816, abs=0.06)
    assert found["omori"]["p"] == pytest.approx(0.974, abs=0.1)


def test_omori_and_etas_in_miyagi(catalogs):
    found = stats(catalogs / "miyagi2003.csv", **MIYAGI_PERIOD).summary
    omori, etas = found["omori"], found["etas"]
    assert (etas["n"], etas["n_history"]) == (536, 17)
    assert_fit(omori, 1802.3242, k=95.376, c=0.0596, p=0.97406)
    assert_fit(omori["with_background"], 1802.3812, mu=0.797, k=95.156, c=0.06786, p=1.0075)
    assert_fit(in_sapps_form(etas), 1806.3088, mu=1.18, k=68.416, c=0.04903, alpha=2.8196, p=1.0517)
    held = stats(catalogs / "miyagi2003.csv", **MIYAGI_PERIOD, etas_background=False).summary["etas"]
    assert_fit(in_sapps_form(held), 1806.1607, mu=0, k=69.845, c=0.040761, alpha=2.8263, p=1.00244)


def test_sumatra(catalogs):
    found = stats(catalogs / "sumatra_2004_2008.csv", mc=4.95, start=0, end=1827).summary
    assert_fit(found["etas"], 321.2436, mu=0.05402, k=3.1508, alpha=1.3429, c=0.021146, p=1.12054)
    assert (found["b"], found["b_sd"], found["cv"]) == pytest.approx((1.177, 0.037, 2.490), abs=6e-4)


def test_nearest_neighbours_in_oklahoma(shared_data):
    reference = pd.read_csv(shared_data / "local" / "oklahoma_injection" / "reference_nearest_neighbour.csv")
    found = stats(reference.rename(columns={"row": "event_id"}), mc=3).neighbours
    assert found["parent_id"][1:].astype(int).tolist() == reference["parent_row"][1:].tolist()
    np.testing.assert_allclose(found["log10_eta"], reference["log10_eta"], atol=1e-4)


@pytest.fixture
def as_typed(shared_data, catalog_command, tmp_path):
    def run(name):
        said = catalog_command("stats", shared_data / "local" / name, "-o", tmp_path).said
        return json.loads((tmp_path / "stats.json").read_text()), said

    return run


def test_the_first_hours_at_ridgecrest_are_clustered_and_no_fit_is_at_a_bound(as_typed):
    found, said = as_typed("ridgecrest_catalogs/catalog_scsn.csv")
    assert found["neighbours"]["n_background"] < 0.02 * found["neighbours"]["n"]
    assert found["mc_highest"] > found["mc"] + 1
    assert 0.8 < found["omori"]["p"] < 1.5
    assert not found["omori"]["at_limit"]
    # One event triggers nearly all, which leaves alpha free to run to its bound.
    assert found["etas"] is None
    assert "ETAS is not given" in said


def test_a_week_at_ridgecrest_has_its_b_and_a_main_shock_before_it(as_typed, shared_data):
    found, said = as_typed(name := "ridgecrest_catalogs/sample_comcat_catalog.csv")
    assert (found["b"], found["b_positive"]) == pytest.approx((1.05, 1.06), abs=0.03)
    assert found["neighbours"]["n_background"] < 0.02 * found["neighbours"]["n"]
    assert "a main shock before the catalog" in said
    assert found["etas"]["at_limit"] == []
    dated = stats(shared_data / "local" / name, main_shock="2019-07-06T03:19:53").summary["omori"]
    assert dated["first_day"] * 86_400 == pytest.approx(162.63)
    assert dated["p"] == pytest.approx(found["omori"]["p"], abs=0.05)


def test_omori_in_oklahoma_is_of_pawnee_alone(shared_data):
    found = stats(shared_data / "local/oklahoma_injection/earthquakes_2013_2018.csv")
    omori, used = found.summary["omori"], found.events.query("aftershock")
    assert omori["n"] == len(used) < 0.05 * found.summary["n"]
    assert set(used["county"].str.upper()) <= {"PAWNEE", "OSAGE", "NOBLE", "PAYNE"}
    assert 0.7 < omori["p"] < 1.2


@pytest.mark.parametrize(
    ("name", "n_events", "left_out", "least_mc"),
    [
        ("catalog_statistics/switzerland_2023.csv", 1522, 402, 0.9),
        ("catalog_formats/comcat_2015-08.csv", 8675, 151, 4.3),
    ],
)
def test_a_wide_catalog_has_no_blasts_no_decay_and_a_b_near_1(as_typed, name, n_events, left_out, least_mc):
    found, said = as_typed(name)
    assert (found["n_events"], found["omori"]) == (n_events, None)
    assert f"no earthquakes are left out: {left_out} (" in said
    assert found["mc"] >= least_mc
    assert found["b"] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", ["zmap_10_columns.csv", "zmap_9_columns.dat"])
def test_events_that_two_agencies_list_count_once(as_typed, name):
    found, said = as_typed(f"catalog_formats/{name}")
    assert "second listings" in said
    assert found["b_positive"] == pytest.approx(found["b"], abs=0.15)  # as listed, it is 1.5


@pytest.mark.parametrize(
    "name",
    [
        "catalog_statistics/switzerland_2023.csv",
        "catalog_statistics/miyagi2003.csv",
        "ridgecrest_catalogs/catalog_scsn.csv",
        "spanish_springs_catalog/out.growclust_cat",
    ],
)
@pytest.mark.parametrize("step", ["us", "min", "D"])
def test_a_catalog_of_one_agency_loses_no_event_however_its_times_are_rounded(shared_data, name, step):
    events = read_events(shared_data / "local" / name).assign(event_type="")
    events["time"] = events["time"].dt.floor(step)
    assert len(earthquakes_of(events, True, ReadSettings())) == len(events)


def test_a_catalog_merged_with_another_agencys_gives_each_earthquake_once(catalogs):
    events, rng = (
        read_events(catalogs / "switzerland_2023.csv").assign(event_type=""),
        np.random.default_rng(0),
    )
    other = events.assign(
        time=events["time"] + pd.to_timedelta(rng.normal(0, 1, len(events)), "s"),
        latitude=events["latitude"] + rng.normal(0, 0.05, len(events)),
        magnitude=np.nan,
    )
    merged = pd.concat([events, other]).sort_values("time", ignore_index=True)
    found = earthquakes_of(merged, True, ReadSettings())
    # Earthquakes that truly follow so closely cannot be told from doubles.
    assert len(found) == pytest.approx((~(events["time"].diff() < pd.Timedelta(seconds=6))).sum(), abs=5)
    assert found["magnitude"].notna().mean() > 0.995
    assert len(earthquakes_of(merged, False, ReadSettings())) == len(merged)
