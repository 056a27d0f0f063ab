"""Made-up posteriors to the summary's olivine and temperature."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mtzrf
from mtzrf.figures.report import flags
from mtzrf.inversion.across_arrays import measurements
from mtzrf.inversion.findings import about_the_depths, too_few_records
from mtzrf.inversion.summary import LAYER_COLUMNS, PICKS, in_words, summarize_nothing
from mtzrf.inversion.wording import sentence
from mtzrf.mineral_physics import olivine_fraction, temperature_from_thickness
from mtzrf.workflow.findings import from_json, to_json

DRY, WET, THICKNESS = "temperature_anomaly_dry_k", "temperature_anomaly_wet_k", "temperature_from_thickness_k"
ROCKS = {f"{rock}_{case}_pct" for rock in ("olivine", "basalt") for case in ("dry", "wet")}


def posterior(contrast_pct=5.3, depth_km=423.0, thickness_km=245.0, covered=1.0, **facts):
    """Every quantity has a statistical error of 0.5 and a systematic one of 0.25."""
    estimate = {}
    for d in (410, 520, 660):
        estimate |= {f"depth_{d}_km": 20.0, f"width_{d}_km": 20.0, f"contrast_{d}_pct": contrast_pct}
    estimate |= {"depth_410_km": depth_km, "thickness_km": thickness_km}
    noise = np.random.default_rng(0).normal(0, 0.5, (4, 5000))
    root = dict.fromkeys(
        ["latitude", "longitude", "n_stations", "n_rf", "rhat_max", "ess_min", "converged"], 1
    )
    root |= dict.fromkeys(["detected_410", "detected_520", "detected_660", "reliable_contrast"], 1)
    root |= {"array": "XX", "correction": "rays", "reference": "ak135", **facts}
    stack = xr.Dataset({"weight": ("record", [1.0]), "covered": ("record", [covered])}, attrs=root)
    groups = {
        "/": xr.Dataset(attrs=root | {"findings": to_json(about_the_depths(stack))}),
        "posterior": xr.Dataset({name: (("chain", "draw"), x + noise) for name, x in estimate.items()}),
        "estimate": xr.Dataset(estimate),
        "systematic": xr.Dataset(dict.fromkeys(estimate, 0.25)),
        "picks": xr.Dataset(dict.fromkeys(PICKS, 1.0)),
        "profile": xr.Dataset(attrs={"reference": "ak135"}),
    }
    return xr.DataTree.from_dict(groups)


def row_of(tree, **settings):
    return mtzrf.summarize(tree, **settings).iloc[0]


def test_the_columns_stand_in_their_order_with_or_without_a_result():
    names = list(mtzrf.summarize(posterior()))
    estimates = [name for name in names if f"{name}_sys" in names]
    assert estimates[9:15] == ["thickness_km", "olivine_dry_pct", "olivine_wet_pct", DRY, WET, THICKNESS]
    assert names[-5:] == ["rhat_max", "ess_min", "converged", "warnings", "findings"]
    nothing = in_words(summarize_nothing(posterior().attrs, too_few_records(3)))
    assert list(nothing) == names
    assert nothing["findings"].item() == "too_few_records"
    assert nothing[estimates].isna().all(axis=None)


def test_each_kind_of_error_is_carried_through_on_its_own():
    row = row_of(posterior())
    assert row["warnings"] == ""
    assert row["olivine_dry_pct"] == pytest.approx(44.0, abs=0.05)
    assert row["olivine_wet_pct_lo"] == pytest.approx(100 * olivine_fraction(row["contrast_410_pct_lo"], 2))
    assert row[["olivine_dry_pct_sd", "olivine_dry_pct_sys"]].tolist() == pytest.approx(
        [4.17, 2.08], rel=0.02
    )
    assert row["olivine_dry_pct_elastic"] == pytest.approx((56 - 37) / 2, abs=1)
    assert row["basalt_dry_pct_lo"] == pytest.approx(100 - row["olivine_dry_pct_hi"] / 0.75)
    assert row[f"{DRY}_sys"] == pytest.approx(0.25 * 10.5)
    assert 0 < row[f"{THICKNESS}_lo"] < row[THICKNESS] < row[f"{THICKNESS}_hi"]


def test_the_whole_error_holds_every_part():
    row = row_of(posterior(depth_km=413.0, thickness_km=258.0))
    assert row["depth_660_km_total"] == pytest.approx(np.hypot(0.5, 0.25), rel=0.02)
    assert row["olivine_dry_pct_total"] == pytest.approx(
        np.hypot(4.66, row["olivine_dry_pct_elastic"]), rel=0.02
    )
    # 5 km of zero point at 10.5 K/km, and 0.65 in 3.6 of the 105 K.
    assert row[f"{DRY}_calibration"] == pytest.approx(np.hypot(52.5, 19.0), rel=0.01)
    assert row[f"{DRY}_total"] == pytest.approx(np.sqrt(55.8**2 + 5.25**2 + 2.6**2), rel=0.01)


def test_the_calibration_of_a_temperature_is_its_spread_over_zero_points_and_slopes():
    random, errors = np.random.default_rng(0), {"clapeyron_410_sd_mpa_k": 0.3, "clapeyron_660_sd_mpa_k": 0.4}
    spread = [
        temperature_from_thickness(
            215, clapeyron_410_mpa_k=a, clapeyron_660_mpa_k=b, reference_thickness_km=c
        )
        for a, b, c in random.normal([3.6, -2.5, 248], [0.3, 0.4, 4], (1000, 3))
    ]
    row = row_of(posterior(thickness_km=215.0), **errors)
    assert row[f"{THICKNESS}_calibration"] == pytest.approx(np.std(spread), rel=0.07)


@pytest.mark.parametrize(
    ("depth_km", "thickness_km", "differ"), [(403, 248, True), (403, 280, False), (417, 248, False)]
)
def test_two_temperatures_that_disagree_are_said_to(depth_km, thickness_km, differ):
    row = row_of(posterior(depth_km=depth_km, thickness_km=thickness_km))
    assert row["findings"] == "temperatures_disagree" * differ
    assert ("-210 K from the 410's depth" in row["warnings"]) == differ
    assert ("temperatures disagree" in flags(row)) == differ


def test_the_whole_posterior_feels_the_kink_that_water_makes():
    row = row_of(posterior())
    assert row[f"{WET}_hi"] == pytest.approx(row[f"{DRY}_hi"])
    assert row[f"{WET}_lo"] == pytest.approx(row[f"{DRY}_lo"] / 2)
    assert row_of(posterior(), water_wt_pct=1)[f"{WET}_lo"] == pytest.approx(0.75 * row[f"{DRY}_lo"])


@pytest.mark.parametrize(
    ("facts", "settings", "empty", "said"),
    [
        ({"detected_410": 0}, {}, {*ROCKS, DRY, WET, THICKNESS}, "the 410 is not detected"),
        ({"detected_660": 0}, {}, {THICKNESS}, "not both detected"),
        ({"reliable_contrast": 0}, {}, ROCKS, "flagged as unreliable"),
        ({"contrast_pct": 12.5}, {}, ROCKS, "pure olivine makes a contrast of 12.0%"),
        ({"contrast_pct": 11.5}, {}, ROCKS - {"olivine_dry_pct"}, "No wet olivine"),
        ({"contrast_pct": 8.7}, {}, {"basalt_wet_pct"}, "more olivine than harzburgite"),
        ({"correction": "none"}, {}, {DRY, WET}, 'trusted_profile = "ak135"'),
        ({"covered": 0.5}, {}, {DRY, WET}, "that cover the array"),
        ({"correction": "none"}, {"trusted_profile": "iasp91"}, {DRY, WET}, "the stack used ak135"),
        ({"correction": "none"}, {"trusted_profile": "ak135"}, set(), "apparent"),
    ],
)
def test_what_the_data_cannot_support_is_empty_and_says_why(facts, settings, empty, said):
    row = row_of(posterior(**facts), **settings).drop("vs_anomaly_410_pct")
    layers = [name for name in LAYER_COLUMNS if not name.startswith("detected")]
    empty = (*empty, *layers, "fast_axis", "splitting_")  # these posteriors have none
    assert set(row.index[row.isna()]) == {name for name in row.index if name.startswith(empty)}
    assert said in row["warnings"]


def test_an_interval_is_not_cut_at_pure_olivine():
    row = row_of(posterior(11.7))
    assert row["olivine_dry_pct_hi"] > 103
    assert row["olivine_dry_pct_sd"] == pytest.approx(4.2, abs=0.1)
    assert "passes 100%" in row["warnings"]


@pytest.mark.parametrize(
    ("facts", "codes"),
    [
        ({}, ""),
        ({"covered": 0.5}, "partly_apparent_depths temperature_needs_tomography"),
        ({"correction": "none"}, "apparent_depths temperature_needs_tomography"),
    ],
)
def test_a_posterior_that_has_only_sentences_gives_the_same_row(facts, codes):
    tree, released = posterior(**facts), posterior(**facts)
    released.attrs["warnings"] = "\n".join(map(sentence, from_json(released.attrs.pop("findings"))))
    assert row_of(released).equals(row_of(tree))
    assert row_of(tree)["findings"] == codes
    assert np.isnan(row_of(released)[DRY]) == bool(codes)


def test_no_number_hangs_on_the_words_of_a_warning():
    tree, other = posterior(), posterior(covered=0.5)
    tree.attrs["warnings"], other.attrs["warnings"] = "Depths are partly apparent", ""
    assert np.isnan([row_of(tree)[DRY], row_of(other)[DRY]]).tolist() == [False, True]


def test_arrays_are_compared_by_the_contrast_that_is_net_of_a_slow_layer():
    summary = pd.DataFrame({"contrast_410_pct": [9.1, 5.5], "net_contrast_410_pct": [5.1, np.nan]})
    assert measurements(summary)["contrast_410_pct"].tolist() == [5.1, 5.5]
