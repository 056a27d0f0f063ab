"""Values from SAPP, PtProcess, SeismoStats and Goebel's clustering-analysis, on real catalogs."""

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import stats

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
    found = stats(catalogs / f"{name}.csv", mc=given).summary
    assert (found["mc"], found["n"]) == (mc, n)
    assert found["b"] == pytest.approx(b, abs=5e-4)


def test_b_stability_in_switzerland(catalogs):
    found = stats(catalogs / "switzerland_2023.csv", mc_method="b_stability", magnitude_bin=0.01).summary
    assert found["mc"] == 1.44
    assert any("blasts and explosions" in warning for warning in found["warnings"])


def test_maximum_curvature_is_too_low_in_miyagi(catalogs):
    found = stats(catalogs / "miyagi2003.csv").summary
    assert (found["mc"], found["b"]) == pytest.approx((1.4, 0.499), abs=5e-4)
    assert any(
        "maximum curvature is too low for the aftershock sequence" in text for text in found["warnings"]
    )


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
