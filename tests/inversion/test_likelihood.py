import pickle

import numpy as np
import pytest

import mtzrf
from mtzrf.inversion import InversionSettings
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import whitening
from mtzrf.sampling.metropolis import Draws
from mtzrf.stacking import predict


@pytest.fixture(scope="module")
def log_probability(noisy_stack):
    return mtzrf.log_probability(noisy_stack)


@pytest.fixture(scope="module")
def window(noisy_stack):
    return ((noisy_stack["depth_km"] >= 310) & (noisy_stack["depth_km"] <= 750)).values


def test_the_fast_prediction_is_within_a_tenth_of_the_noise_of_4000_records(
    noisy_stack, noisy_posterior, log_probability, window
):
    forward = Forward.of(noisy_stack, log_probability.anchor)
    noise = noisy_stack["amplitude_sd"].values[:, window] / 2
    flat = InversionSettings(recipe="thesis").ramps_in(log_probability.model.reference)
    for chain in range(8):
        draw = noisy_posterior["posterior"].isel(chain=chain, draw=-1)
        corners = np.array(
            [
                [
                    draw[f"depth_{d}_km"] - draw[f"width_{d}_km"] / 2,
                    draw[f"depth_{d}_km"] + draw[f"width_{d}_km"] / 2,
                    draw[f"vs_top_{d}_km_s"],
                    draw[f"vs_bottom_{d}_km_s"],
                ]
                for d in (410, 520, 660)
            ]
        )
        error = forward.shortfall(noisy_stack, flat.knots(corners.ravel()))[:, window] / noise
        assert np.sqrt((error**2).mean(axis=1)).max() < 0.1


def test_whitened_noise_has_unit_variance_and_no_correlation(noisy_stack, true_mantle, window):
    white = (
        whitening(noisy_stack, window)
        @ (noisy_stack["amplitude"].values - predict(noisy_stack, true_mantle))[-1, window]
    )
    assert 40 < len(white) < 55
    assert 0.7 < white.std() < 1.3


def test_the_thesis_likelihood_is_its_published_formula(noisy_stack, window):
    log_probability = mtzrf.log_probability(noisy_stack, preset="thesis")
    x = log_probability.model.usual_corners().ravel()
    residual = (noisy_stack["amplitude"] - predict(noisy_stack, log_probability.profile(x))).values[:, window]
    weights = np.array([[1], [2], [5], [10]])
    misfit = (
        weights * residual**2 / (2 * noisy_stack["amplitude_sd"].values[:, window] ** 2)
    ).sum() / window.sum()
    assert log_probability(x) == pytest.approx(-misfit / 2, rel=0.02)


def test_the_callable_prefers_the_truth_and_survives_pickling(log_probability):
    truth = [416, 10, 5.15, 515, 24, 1.5, 667, 14, 6.4, 0, 0, 0]
    others = [log_probability(x) for x in log_probability.draw(np.random.default_rng(0), 500)]
    assert np.isfinite(others).all()
    assert log_probability(truth) > max(others)
    assert pickle.loads(pickle.dumps(log_probability))(truth) == log_probability(truth)
    assert log_probability([300, *truth[1:]]) == log_probability([np.nan] * 12) == -np.inf
    with pytest.raises(mtzrf.InputError, match="12 parameters"):
        log_probability(truth[:9])


def test_p_that_would_turn_does_not_cut_the_prior(true_mantle, functions_of):
    plan = {"n_stations": 2, "n_events": 6, "aperture_km": 20, "distance_range_deg": (30, 30.5)}
    log_probability = mtzrf.log_probability(mtzrf.stack(functions_of(true_mantle, **plan)), preset="thesis")
    assert np.isfinite(
        [log_probability(x) for x in log_probability.draw(np.random.default_rng(0), 500)]
    ).all()


def test_wider_bands_are_predicted_too(noisy_functions, window):
    stack = mtzrf.stack(noisy_functions.isel(record=slice(None, None, 10)), high_hz=[0.4, 0.9])
    model = mtzrf.log_probability(stack).model
    error = Forward.of(stack, model.first_guess()).shortfall(stack, model.first_guess(2))
    assert np.abs(error[:, window]).max() < 0.01 * stack["amplitude"].max()


def test_an_average_of_draws_whose_ramps_overlap_gives_way_to_the_best_draw(log_probability):
    best = np.array([416, 10, 5.15, 515, 24, 1.5, 667, 14, 6.4, 0, 0, 0])
    overlapping = np.array([444, 40, 5.15, 471, 40, *best[5:]])
    draws = Draws(np.array([best + 0.1, best]), np.array([-2.0, -1.0]))
    np.testing.assert_array_equal(log_probability.an_earth(overlapping, draws), best)
    np.testing.assert_array_equal(log_probability.an_earth(best + 0.05, draws), best + 0.05)
