"""Layers beside the 410, 520 and 660: found where they are, and not where only a multiple is."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import mtzrf
from mtzrf.inversion import InversionSettings
from mtzrf.inversion.posterior import budget_table, layer_table
from mtzrf.inversion.selection import choose
from mtzrf.stacking import predict
from mtzrf.synthetic import Discontinuity, mantle

USUAL = Discontinuity(416, 10, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4)
SHORT = {"chains": 2, "min_steps": 5000, "max_steps": 5000}
LAYERS = {
    "x": Discontinuity(280, 8, 3.0),
    "lvl": Discontinuity(365, 8, -4.0),
    "590": Discontinuity(588, 12, -3.0),
    "720": Discontinuity(706, 10, 3.0),
}


def with_layers(**layers):
    """A slow layer's recovery adds to the 410."""
    recovery_pct = -layers["lvl"].contrast_pct if "lvl" in layers else 0
    return mantle(USUAL[0]._replace(contrast_pct=5.15 + recovery_pct), *USUAL[1:], *layers.values())


def added(stack, profile):
    return stack.assign(
        amplitude=stack["amplitude"] + predict(stack, profile) - predict(stack, mantle(*USUAL))
    )


def verdicts(stack, **settings):
    return choose(stack, InversionSettings(**settings)).verdicts.set_index("layer")


@pytest.fixture(scope="module")
def stack_over(functions_of):
    @cache
    def make(name):
        profile = with_layers(**{name: LAYERS[name]})
        return mtzrf.stack(functions_of(profile, n_stations=25, n_events=40, seed=2, sampling_rate_hz=5.0))

    return make


@pytest.mark.parametrize("name", LAYERS)
def test_each_usual_layer_is_found_with_no_settings(stack_over, name):
    row, true = mtzrf.summarize(mtzrf.invert(stack_over(name), **SHORT)).iloc[0], LAYERS[name]
    assert [layer for layer in LAYERS if row[f"detected_{layer}"]] == [name]
    assert row[f"depth_{name}_km"] == pytest.approx(true.depth_km, abs=5)
    assert row[f"contrast_{name}_pct"] == pytest.approx(true.contrast_pct, abs=1)
    assert row["olivine_dry_pct"] == pytest.approx(43, abs=10)
    assert row["thickness_km"] == pytest.approx(251, abs=6)
    assert row[["detected_410", "detected_660"]].all()
    assert ("slow_layer" if name == "lvl" else "layer_found") in row["findings"].split()


def test_a_slow_layer_that_is_not_tested_for_passes_for_olivine(stack_over):
    row = mtzrf.summarize(mtzrf.invert(stack_over("lvl"), layers=[], **SHORT)).iloc[0]
    assert row["contrast_410_pct"] > 8
    assert not row["detected_lvl"]
    assert len(mtzrf.log_probability(stack_over("lvl"), preset="thesis").names) == 12


def test_a_mantle_with_no_layer_keeps_its_twelve_parameters(noisy_posterior, noisy_stack):
    row = mtzrf.summarize(noisy_posterior).iloc[0]
    assert set(layer_table(noisy_posterior)["verdict"]) == {"not found"}
    assert not row[[f"detected_{name}" for name in LAYERS]].any()
    assert row[["depth_lvl_km", "net_contrast_410_pct"]].isna().all()
    assert len(mtzrf.log_probability(noisy_stack).names) == 12


def test_two_layers_and_one_of_the_users_own_are_found_together(noisy_stack):
    own = {"name": 560, "depth_km": [545, 590]}
    profile = with_layers(lvl=LAYERS["lvl"], own=Discontinuity(570, 8, 3), deep=LAYERS["720"])
    table = verdicts(added(noisy_stack, profile), own_layers=[own])
    found = table[table["verdict"] == "found"]
    assert dict(found["depth_km"]) == pytest.approx({"lvl": 365, "720": 706, "560": 570}, abs=8)


@pytest.mark.parametrize(
    ("upper_pct", "lower"), [(3.5, (700, 10, 4.5)), (3, (715, 10, 5)), (3, (700, 10, 5))]
)
def test_a_second_step_that_is_the_larger_does_not_pass_for_the_660(noisy_stack, upper_pct, lower):
    profile = mantle(*USUAL[:2], Discontinuity(660, 10, upper_pct), Discontinuity(*lower))
    choice = choose(added(noisy_stack, profile), InversionSettings(layers=["720"]))
    found = choice.density.describe(choice.density.centre)
    assert (found["depth_660_km"], found["depth_720_km"]) == pytest.approx((660, lower[0]), abs=7)
    assert (found["contrast_660_pct"], found["contrast_720_pct"]) == pytest.approx(
        (upper_pct, lower[2]), abs=1
    )
    assert all(odds.log < 200 and odds.sd < 1 for odds in choice.odds.values())


def test_a_slow_layer_is_found_on_a_410_that_seems_deep(noisy_stack):
    profile = mantle(Discontinuity(440, 10, 9), *USUAL[1:], Discontinuity(408, 8, -4))
    assert verdicts(added(noisy_stack, profile), layers=["lvl"]).loc["lvl", "verdict"] == "found"


def test_a_window_that_the_user_has_narrowed_is_not_widened(stack_over):
    choice = choose(stack_over("x"), InversionSettings(window_km=(360, 720)))
    assert choice.verdicts.set_index("layer").loc["x", "verdict"] == "not tested"
    assert stack_over("x")["depth_km"][choice.density.window].min() == 360


def test_the_bayes_factor_of_the_screen_is_near_the_sampled_one(noisy_stack, monkeypatch):
    stack = added(noisy_stack, with_layers(drop=Discontinuity(590, 10, -1.0)))
    sampled = verdicts(stack, layers=["590"]).loc["590"]
    monkeypatch.setattr("mtzrf.inversion.selection._WORTH_SAMPLING", np.inf)
    screened = verdicts(stack, layers=["590"]).loc["590"]
    assert sampled["log_sd"] < 0.5
    assert np.log(screened["bayes_factor"]) == pytest.approx(np.log(sampled["bayes_factor"]), abs=3)


def under_a_lid(base_km, drop):
    usual = mantle(*USUAL)
    table = np.insert(
        usual.table, usual.depth_km.searchsorted([base_km] * 2), [base_km, *usual.at(base_km)], 0
    )
    lid = (table[:, 1] > 7.5) & (np.arange(len(table)) <= table[:, 0].searchsorted(base_km))
    return usual.with_table(table * (1 + np.outer(lid * drop, [0, 0.5, 1, 0])))


def test_the_multiple_of_a_lid_is_no_slow_layer(functions_of):
    plan = {"n_stations": 10, "n_events": 40, "noise": 0.3, "sampling_rate_hz": 5.0}
    stack = mtzrf.stack(functions_of(under_a_lid(115, 0.08), distance_range_deg=(60, 90), **plan))
    table = verdicts(stack)
    assert table.loc["lvl", "bayes_factor"] > 150
    assert table.loc["lvl", "verdict"] == "multiple"
    assert "found" not in set(table["verdict"])


def test_a_slow_layer_seen_from_one_distance_is_left_out_and_widens_the_error(functions_of):
    plan = {"n_stations": 10, "n_events": 40, "noise": 0.6, "sampling_rate_hz": 5.0, "aperture_km": 30}
    stack = mtzrf.stack(functions_of(with_layers(lvl=LAYERS["lvl"]), distance_range_deg=(70, 72), **plan))
    posterior = mtzrf.invert(stack, **SHORT)
    row = mtzrf.summarize(posterior).iloc[0]
    assert "layer_possible" in row["findings"].split()
    assert not row["detected_lvl"]
    assert budget_table(posterior).set_index("source").loc["layer lvl", "contrast_410_pct"] < -3
    assert row["contrast_410_pct"] - 5.15 < 1.645 * row["contrast_410_pct_total"]


def test_a_deeper_join_gives_the_same_answer(true_mantle, functions_of):
    functions = functions_of(true_mantle, n_stations=3, n_events=20, noise=0.05, sampling_rate_hz=5.0)
    stacks = [mtzrf.stack(functions, join_km=km) for km in (300, 220)]
    usual, higher = (density.describe(density.centre) for density in map(mtzrf.log_probability, stacks))
    assert stacks[1].attrs["join_km"] == mtzrf.log_probability(stacks[1]).anchor[0, 0] == 220
    assert higher["contrast_410_pct"] == pytest.approx(usual["contrast_410_pct"], abs=0.15)
    assert higher["depth_410_km"] == pytest.approx(usual["depth_410_km"], abs=1.5)


def test_any_profile_is_predicted_with_its_misfit(stack_over, tmp_path):
    stack, true = stack_over("lvl"), with_layers(lvl=LAYERS["lvl"])
    table = pd.DataFrame(true.table, columns=["depth_km", "vp_km_s", "vs_km_s", "density_g_cm3"])
    table[table["depth_km"].between(300, 760)][["depth_km", "vs_km_s"]].to_csv(
        tmp_path / "vs.csv", index=False
    )
    whole, part, usual = (mtzrf.predict(stack, one) for one in (table, tmp_path / "vs.csv", "ak135"))
    assert 0.7 < whole["misfit"] < 1.3 < 2 < usual["misfit"]
    assert abs(part["prediction"] - whole["prediction"]).max() < 0.1 * whole["prediction"].max()
    axes = mtzrf.figures.plot_prediction(part)
    assert f"vs.csv\nmisfit {float(part['misfit']):.2f}" in [
        text.get_text() for text in axes[-1].get_legend().texts
    ]


def test_a_slower_upper_mantle_delays_the_predicted_410(noisy_stack):
    peaks_km = [
        mtzrf.predict(noisy_stack, name)["prediction"][-1].sel(depth_km=slice(370, 450)).idxmax()
        for name in (
            "ak135",
            pd.DataFrame({"depth_km": [35, 200], "vp_km_s": [8.04, 8.27], "vs_km_s": [4.3, 4.33]}),
        )
    ]
    # 4% over the 165 km and half of the 100 km of its fade adds 2.1 s, and a km at the 410 is 0.1 s.
    assert peaks_km[1] - peaks_km[0] == pytest.approx(21, abs=4)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (pd.DataFrame({"depth": [300, 760], "vs": [4.7, 6.2]}), "needs depth_km and vs_km_s"),
        (pd.DataFrame({"depth_km": [300, 760], "vs_km_s": [4700, 6200]}), "check the columns and units"),
        (pd.DataFrame({"depth_km": [500, 760], "vs_km_s": [5.3, 6.2]}), "starts at 500 km"),
        ("no-such-model", "no-such-model"),
    ],
)
def test_a_profile_that_cannot_be_meant_is_refused(noisy_stack, profile, cause):
    with pytest.raises(mtzrf.InputError, match=cause):
        mtzrf.predict(noisy_stack, profile)
