"""Known mantles, from raw records to the summary."""

import numpy as np
import pytest

import mtzrf
from mtzrf.inversion import RECOVERY_WIDTHS_KM, InversionSettings, recovery_case
from mtzrf.stacking import predict
from mtzrf.synthetic import Discontinuity, mantle

QUICK = {"chains": 4, "min_steps": 10_000}
SHORTER = {"chains": 2, "min_steps": 10_000, "max_steps": 10_000}
QUANTITIES = [
    f"{q}_{d}_{unit}"
    for d in (410, 520, 660)
    for q, unit in (("depth", "km"), ("width", "km"), ("contrast", "pct"))
]


def summary(stack, **settings):
    return mtzrf.summarize(mtzrf.invert(stack, **settings)).iloc[0]


def test_nearly_clean_records_give_back_their_mantle(clean_stack):
    row = summary(clean_stack, **QUICK)
    assert row["depth_410_km"] == pytest.approx(416, abs=1)
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.2)
    assert row["width_410_km"] == pytest.approx(10, abs=2)
    assert row["depth_660_km"] == pytest.approx(667, abs=2)
    assert row["contrast_660_pct"] == pytest.approx(6.4, abs=0.3)
    assert row["detected_520"]


def test_a_thousand_noisy_records_give_back_their_mantle(noisy_posterior):
    row = mtzrf.summarize(noisy_posterior).iloc[0]
    assert row["depth_410_km"] == pytest.approx(416, abs=2.5)
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.8)
    assert row["width_410_km"] == pytest.approx(10, abs=6)
    assert row["depth_660_km"] == pytest.approx(667, abs=7)
    assert row["contrast_410_pct_sd"] < 0.6
    assert row["converged"]
    assert "apparent" in row["warnings"]
    assert "badly" not in row["warnings"]


def test_emcee_agrees_with_metropolis_within_monte_carlo_error(noisy_stack, noisy_posterior):
    ours, theirs = (
        mtzrf.summarize(noisy_posterior).iloc[0],
        summary(noisy_stack, sampler="emcee", min_steps=5000),
    )
    assert theirs["converged"]
    error = np.sqrt(1 / ours["ess_min"] + 1 / theirs["ess_min"])
    for name in QUANTITIES:
        sd = ours[f"{name}_sd"]
        assert theirs[name] == pytest.approx(ours[name], abs=4 * 1.25 * error * sd)
        assert theirs[f"{name}_hi"] == pytest.approx(ours[f"{name}_hi"], abs=4 * 2.1 * error * sd)


@pytest.mark.parametrize("preset", ["default", "thesis"])
@pytest.mark.parametrize("case", range(len(RECOVERY_WIDTHS_KM)))
def test_the_thesis_recovery_test(noisy_stack, preset, case):
    stack, truth = recovery_case(noisy_stack, InversionSettings(), case, noisy=False)
    row = summary(stack, preset=preset, **(SHORTER if preset == "default" else {}))
    assert row["depth_410_km"] == pytest.approx(truth["depth_410_km"], abs=2)
    assert row["contrast_410_pct"] == pytest.approx(truth["contrast_410_pct"], abs=0.3)
    assert row["width_410_km"] == pytest.approx(truth["width_410_km"], abs=4)


def with_mantle(stack, profile, noise=1.0):
    amplitude = predict(stack, profile) + noise * stack["noise_example"].values[0]
    return stack.assign(amplitude=stack["amplitude"].copy(data=amplitude))


def test_noise_alone_is_inconclusive(noisy_stack):
    smooth = mantle(*(Discontinuity(depth, 10, 0) for depth in (410, 520, 660)))
    row = summary(with_mantle(noisy_stack, smooth), chains=4, min_steps=10_000, max_steps=10_000)
    assert not row[["detected_410", "detected_520", "detected_660"]].any()
    assert "inconclusive" in row["warnings"]


def test_both_modes_of_a_split_520_are_found_by_every_chain(noisy_stack):
    upper, lower = (
        with_mantle(
            noisy_stack,
            mantle(Discontinuity(410, 10, 5), Discontinuity(z, 8, 1.6), Discontinuity(660, 10, 6)),
            0,
        )
        for z in (490, 570)
    )
    split = upper.assign(amplitude=(upper["amplitude"] + lower["amplitude"]) / 2)
    posterior = mtzrf.invert(split, chains=4)
    depth_km = posterior["posterior"]["depth_520_km"]
    assert posterior.attrs["converged"]
    assert ((abs(depth_km - 490) < 8).mean("draw") > 0.05).all()
    assert ((abs(depth_km - 570) < 8).mean("draw") > 0.05).all()


def test_an_arrival_that_no_model_has_widens_the_errors_and_is_warned_of(noisy_stack, noisy_posterior):
    pulse = 0.03 * np.exp(-(((noisy_stack["depth_km"] - 350) / 7) ** 2))
    row = summary(
        noisy_stack.assign(amplitude=noisy_stack["amplitude"] - pulse), **QUICK, max_steps=10_000, layers=[]
    )
    assert "fits badly" in row["warnings"]
    assert row["contrast_410_pct_sd"] > 1.5 * mtzrf.summarize(noisy_posterior)["contrast_410_pct_sd"].item()


def test_a_dozen_records_are_too_few_however_clean(true_mantle, functions_of):
    stack = mtzrf.stack(functions_of(true_mantle, n_stations=2, n_events=6, noise=0.01))
    row = summary(stack, chains=2, min_steps=1000, max_steps=1000)
    assert "Too few records" in row["warnings"]
    assert not row["detected_410"]
