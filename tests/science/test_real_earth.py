"""What a real Earth adds to raw records, and what comes back."""

import re

import numpy as np
import pandas as pd
import pytest
from obspy import Stream

import mtzrf
from mtzrf.inversion.budget import systematic_sd
from mtzrf.inversion.posterior import budget_table
from mtzrf.stacking import crust_table
from mtzrf.stacking.prediction import apply, band_operators, deep_response, predict
from mtzrf.synthetic import Crust, Discontinuity, Lid, ice, make_study, mantle, sediment, write_tomography

SHORT = {"chains": 2, "min_steps": 3000, "max_steps": 3000}
ARRAY = {"n_stations": 16, "n_events": 36, "seed": 11}


def summary(stack, **settings):
    return mtzrf.summarize(mtzrf.invert(stack, **SHORT, **settings)).iloc[0]


@pytest.mark.parametrize(
    ("crust", "table", "doubt"),
    [
        (Crust(38, cover=sediment(2)), "thickness_km,sediment_km\n38,2\n", "sediment"),
        (Crust(38, cover=ice(3), elevation_m=3000), "moho_km,ice_km\n35,3\n", "ice"),
        (Crust(70, elevation_m=4500), "thickness_km,vp_vs\n70,1.75\n", "thick crust"),
    ],
)
def test_the_contrast_survives_an_unusual_crust(true_mantle, functions_of, tmp_path, crust, table, doubt):
    functions = functions_of(true_mantle, **ARRAY, crusts=crust)
    (tmp_path / "crust.csv").write_text(table)
    for given, expected in (("", doubt), (tmp_path / "crust.csv", "")):
        stack = mtzrf.stack(functions, crust={"table": given})
        row = summary(stack)
        assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.8)
        assert row["depth_410_km"] == pytest.approx(416, abs=2.5)
        # An estimate of such a crust is doubted, but moves the contrast too little to be flagged.
        assert set(crust_table(stack)["doubt"]) == {expected}
        assert row["reliable_contrast"]
        assert "unreliable" not in row["warnings"]


def test_a_deep_basin_is_flagged_unless_the_table_gives_it(true_mantle, functions_of, tmp_path):
    functions = functions_of(
        true_mantle, n_stations=4, n_events=20, noise=0.3, crusts=Crust(38, cover=sediment(3))
    )
    (tmp_path / "crust.csv").write_text("thickness_km,sediment_km\n38,3\n")
    estimated, tabled = (
        summary(mtzrf.stack(functions, crust={"table": t})) for t in ("", tmp_path / "crust.csv")
    )
    assert (estimated["reliable_contrast"], tabled["reliable_contrast"]) == (False, True)
    assert "doubtful_crust" in estimated["findings"].split()
    assert "100% of the stack's weight seem to have sediment" in estimated["warnings"]
    assert np.isnan(estimated["olivine_dry_pct"])
    assert tabled["olivine_dry_pct"] == pytest.approx(43, abs=4)


def test_ice_that_is_not_modelled_is_flagged(true_mantle, functions_of):
    functions = functions_of(
        true_mantle, n_stations=4, n_events=20, noise=0.3, crusts=Crust(38, cover=ice(3))
    )
    row = summary(mtzrf.stack(functions, crust={"estimate": False}))
    assert not row["reliable_contrast"]
    assert "unreliable" in row["warnings"]


def test_ordinary_crusts_are_not_flagged(true_mantle, functions_of):
    crusts = [Crust(25, 6.1, 1.8), Crust(50, 6.5, 1.78, elevation_m=2000), Crust(45, cover=sediment(0.2))]
    row = summary(mtzrf.stack(functions_of(true_mantle, **ARRAY, crusts=crusts)))
    assert row["reliable_contrast"]
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.8)


def test_scattered_delays_do_not_pass_for_width(true_mantle):
    study = make_study(true_mantle, **ARRAY, delay_scatter_s=0.8)
    functions = functions_from(study)
    stack = mtzrf.stack(functions)
    true_s = {f"SY.{station.code}": station.delay_s for station in study.stations}
    error_s = stack["static_s"].values[:, 0] - [true_s[name] for name in stack["station"].values]
    moved = stack["static_s"].values[:, 0] != 0
    assert moved.mean() > 0.8
    assert error_s[moved].std() < 0.2
    assert summary(stack)["width_410_km"] == pytest.approx(10, abs=5)
    ignored = summary(mtzrf.stack(functions, delay_scatter=False))
    assert ignored["width_410_km"] > 15
    assert "410's width is an upper bound" in ignored["warnings"]


def test_a_410_that_pcp_hides_in_every_record_is_not_measured(true_mantle, functions_of):
    plan = {
        "n_stations": 4,
        "n_events": 8,
        "aperture_km": 20,
        "distance_range_deg": (59.5, 60.5),
        "noise": 0.3,
    }
    row = summary(mtzrf.stack(functions_of(true_mantle, **plan, phases="PcP")))
    assert (row["detected_410"], row["detected_660"]) == (False, True)
    assert "410 is not measured" in row["warnings"]


def test_delays_that_scatter_by_event_are_found_too(noisy_functions):
    event = pd.factorize(noisy_functions["event"].values)[0]
    shifts = np.rint(np.random.default_rng(0).normal(0, 4, event.max() + 1)).astype(int)[event]
    radial, late = noisy_functions["radial"].values.copy(), noisy_functions["lag_s"].values > 35
    for row, shift in enumerate(shifts):
        radial[row, late] = np.roll(radial[row], shift)[late]
    stack = mtzrf.stack(noisy_functions.assign(radial=noisy_functions["radial"].copy(data=radial)))
    assert stack["scatter_s"].values == pytest.approx(0.2 * shifts.std(), rel=0.25)


def test_other_phases_leave_the_answer_within_its_error_bar(true_mantle, functions_of):
    without, row = (
        summary(mtzrf.stack(functions_of(true_mantle, **ARRAY, phases=phases)))
        for phases in ((), ("PP", "PcP", "pP", "sP"))
    )
    for name in ("depth_410_km", "width_410_km", "contrast_410_pct", "depth_660_km", "contrast_660_pct"):
        assert row[f"{name}_lo"] < without[name] < row[f"{name}_hi"]


def functions_from(study):
    stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
    return mtzrf.receiver_functions(stream, study.inventory(), study.catalog())


def test_tomography_puts_back_a_410_that_a_fast_lid_lifts(true_mantle, tmp_path):
    lid = Lid(0.06, 0.03, 280, strength=lambda _, longitude: np.clip(1 + (longitude - 27) / 12, 0, 2))
    study = make_study(true_mantle, n_stations=3, n_events=20, noise=0.05, lid=lid)
    write_tomography(tmp_path / "model.nc", study, discontinuities_km=(400, 670), step_deg=3)
    functions, model = functions_from(study), {"tomography": {"files": [tmp_path / "model.nc"]}}
    apparent, rays, mean = (
        summary(mtzrf.stack(functions, **s)) for s in ({}, model, model | {"correction": "mean"})
    )
    assert apparent["depth_410_km"] < 401
    assert "apparent" in apparent["warnings"]
    for row in (rays, mean):
        assert row["depth_410_km"] == pytest.approx(416, abs=3)
        assert row["thickness_km"] == pytest.approx(251, abs=3)
        assert "apparent" not in row["warnings"]
    assert rays["depth_410_km_sys"] < apparent["depth_410_km_sys"]


def test_tomography_of_another_region_does_not_shrink_the_systematic_error(clean_stack):
    elsewhere = summary(clean_stack.assign_attrs(correction="rays"))
    assert "covers only 0%" in elsewhere["warnings"]
    assert elsewhere["depth_410_km_sys"] > 7  # 2% of Vs is 8 km, and 0.7% is under 3


def test_the_budget_foretells_what_another_inversion_gives(clean_stack, true_mantle):
    posterior = mtzrf.invert(clean_stack, **SHORT)
    budget, base = budget_table(posterior).set_index("source"), mtzrf.summarize(posterior).iloc[0]
    usual, clearer = (deep_response(clean_stack, true_mantle, q_factor) for q_factor in (1, 1.5))
    change = [apply(operator, usual - clearer) for operator in band_operators(clean_stack)]
    other = summary(clean_stack.assign(amplitude=clean_stack["amplitude"] + np.array(change)))
    for name in ("contrast_410_pct", "width_410_km", "width_660_km"):
        assert budget.loc["Q", name].iloc[0] == pytest.approx(other[name] - base[name], rel=0.3)
    # With less attenuation, more of the pulse's breadth must be width; 2% of Vs over 265 km is 0.8 s, or 8 km.
    assert budget.loc["Q", "width_410_km"].iloc[0] > 1 > -1 > budget.loc["Q", "width_410_km"].iloc[1]
    assert budget.loc["reference above 300 km", "depth_410_km"] == pytest.approx(-8, abs=1)
    # Unknowns above the transition zone matter less to the thickness. Those within it, and the prior's, more.
    within = ["reference below 300 km", "Vp/Vs below 300 km"]
    others = systematic_sd(budget.drop([*within, "sum of the contrasts", "prior on gradients"]).reset_index())
    assert others["depth_410_km"] > 2 * others["thickness_km"] > 0
    # 1% of Vs and 0.7% of Vp each add 1.35 times as much to the delay across 251 km. The gradients take up some of it.
    thickness_km = systematic_sd(budget.loc[within].reset_index())["thickness_km"]
    assert thickness_km == pytest.approx(np.hypot(1, 0.7) * 0.0135 * 251, rel=0.3)


def test_halves_disagree_over_a_410_that_differs_by_direction(true_mantle, functions_of, noisy_posterior):
    plan = ARRAY | {"aperture_km": 40, "relief": lambda latitude, _: (6.0 if latitude > -22 else -6.0, 0.0)}
    row = summary(mtzrf.stack(functions_of(true_mantle, **plan), delay_scatter=False))
    assert "halves by back azimuth (N-S) disagree" in row["warnings"]
    assert not any(
        word in noisy_posterior.attrs["warnings"] for word in ("disagree", "unexplained", "unreliable")
    )


@pytest.mark.parametrize(
    ("depth_km", "contrast_pct", "words"),
    [
        (355, -2.5, r"negative arrival at 35\d km .* slow layer above the 410"),
        (715, 2.5, r"at 7[12]\d km .* split 660"),
    ],
)
def test_an_arrival_that_the_model_lacks_is_named(noisy_stack, depth_km, contrast_pct, words):
    ramps = Discontinuity(416, 10, 5.15), Discontinuity(667, 14, 6.4)
    with_step, without = (
        mantle(*sorted([*ramps, Discontinuity(depth_km, 4, pct)])) for pct in (contrast_pct, 0)
    )
    extra = predict(noisy_stack, with_step) - predict(noisy_stack, without)
    assert re.search(
        words, summary(noisy_stack.assign(amplitude=noisy_stack["amplitude"] + extra), layers=[])["warnings"]
    )
