import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import kstest

from mtzrf.catalog.statistics.rate_models import (
    NAMES,
    Exposure,
    Fit,
    Sequence,
    decay_integrals,
    decay_sums,
    fit_etas,
    fit_omori,
    residuals,
    simulate,
    with_errors,
)
from mtzrf.catalog.synthetic.sequence import START, TRUTH, cascade

MODEL = Fit(*(TRUTH[name] for name in NAMES), np.nan, np.eye(5), ())


def simulated(seed, duration=366.0, history=0.0, main_shock=False):
    events = cascade(seed, history + duration, main_shock)
    days = ((events["time"] - START) / pd.Timedelta(days=1)).to_numpy() - history
    return Sequence(days, events["magnitude"].to_numpy() - TRUTH["mc"], Exposure.whole(0, duration))


def tied_sequence():
    rng = np.random.default_rng(0)
    days = np.sort(np.r_[rng.uniform(-300, 3000, 60).round(-1), 10 ** rng.uniform(-7, 1, 60)])
    return Sequence(days, rng.exponential(0.5, len(days)), Exposure.whole(0, 3000))


@pytest.mark.parametrize(("c", "p"), [(1e-8, 0.05), (1e-4, 1.0), (0.02, 1.3), (1.0, 3.0), (1e3, 10.0)])
def test_running_sums_equal_the_sums_over_strictly_earlier_events(c, p):
    sequence = tied_sequence()
    delay, size = sequence.days[:, None] - sequence.days, np.exp(1.5 * sequence.excess)
    direct = ((delay > 0) * (1 + np.abs(delay) / c) ** -p) @ size
    found = decay_sums(sequence.days, size, sequence.excess, c, p)[0]
    np.testing.assert_allclose(found, direct, rtol=1e-8 if p < 2 else 1e-5)


@pytest.mark.parametrize("p", [0.5, 1.0, 1 + 1e-7, 2.5])
def test_integrals_and_derivatives_are_right_also_at_p_of_1(p):
    found = decay_integrals(np.array([0.3]), np.array([40.0]), 0.02, p)[0, 0]
    assert found == pytest.approx(quad(lambda t: (1 + t / 0.02) ** -p, 0.3, 40)[0])
    sequence, shape = tied_sequence(), np.array([1.2, -4, p])
    for row, step in enumerate(1e-5 * np.eye(3), 1):
        sides = sequence.decays(shape), sequence.decays(shape + step), sequence.decays(shape - step)
        for exact, above, below in zip(*sides, strict=True):
            np.testing.assert_allclose(exact[row], (above[0] - below[0]) / 2e-5, rtol=1e-4)


def test_derivatives_are_right_with_a_raised_mc_and_a_main_shock_before_the_catalog():
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 10, 60))
    raised = np.where(days <= days[20], 0.7, 0.0)
    exposure = Exposure(np.array([0, days[20], 10]), np.array([10**-0.7, 1]))
    sequence = Sequence(days, raised + rng.exponential(0.4, 60), exposure, raised, unlisted_day=-0.1)
    shape = np.array([1.2, -4, 1.1, 5])
    for row, step in enumerate(1e-5 * np.eye(4), 1):
        sides = sequence.decays(shape), sequence.decays(shape + step), sequence.decays(shape - step)
        for exact, above, below in zip(*sides, strict=True):
            np.testing.assert_allclose(exact[row], (above[0] - below[0]) / 2e-5, rtol=1e-4, atol=1e-9)


def test_events_above_a_raised_mc_trigger_as_much_as_all_did():
    excess = 0.1 * (np.random.default_rng(0).geometric(1 - 10**-0.1, 1_000_000) - 1)
    kept = excess[excess > 0.75]
    sequence = Sequence(0 * kept, kept, Exposure.whole(0, 1), np.full(len(kept), 0.8))
    assert sequence.sizes(0.9)[0].sum() == pytest.approx(np.exp(0.9 * excess).sum(), rel=0.01)


def test_etas_recovers_a_long_cascade():
    fit = with_errors(fit_etas(simulated(0, 6000.0, history=100.0, main_shock=True)), NAMES)
    for name in NAMES:
        assert abs(fit[name] - TRUTH[name]) < 3 * fit[f"{name}_sd"] < 0.5 * TRUTH[name]


def test_the_errors_of_etas_are_the_scatter_of_its_fits():
    fits = [with_errors(fit_etas(simulated(seed)), NAMES) for seed in range(20)]
    scores = [(fit[name] - TRUTH[name]) / fit[f"{name}_sd"] for fit in fits for name in NAMES]
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_residuals_are_poisson_for_the_true_model_alone():
    sequence = simulated(3, 600.0, history=200.5, main_shock=True)
    assert kstest(np.diff(residuals(sequence, MODEL)[1]), "expon").pvalue > 0.01
    assert kstest(np.diff(residuals(sequence, MODEL._replace(c=0.001))[1]), "expon").pvalue < 1e-6


def test_the_expected_count_includes_the_history_from_the_start_only():
    sequence = Sequence(np.array([-1.0, 2.0, 2.0, 5.0]), np.array([3.0, 1.0, 0.0, 0.0]), Exposure.whole(0, 6))

    def rate(day):
        delay = day - sequence.days
        return 2 + 3 * np.sum((delay > 0) * np.exp(1.6 * sequence.excess) * (1 + abs(delay) / 0.01) ** -1.2)

    rates, expected = residuals(sequence, MODEL)
    assert rates == pytest.approx([rate(2), rate(2), rate(5)])
    assert expected == pytest.approx([quad(rate, 0, 2)[0]] * 2 + [quad(rate, 0, 5, points=[2])[0]])


@pytest.mark.parametrize("p", [0.9, 1.0, 1.2])
def test_simulations_have_the_rate_of_their_model(p):
    model, past = MODEL._replace(p=p, k=1.0), simulated(1, 1000.0, history=200.01, main_shock=True)
    days, excess = simulate(past, model, 10**6, np.random.default_rng(0))
    first = past.n_history
    again = Sequence(np.r_[past.days[:first], days], np.r_[past.excess[:first], excess], past.exposure)
    assert kstest(np.diff(residuals(again, model)[1]), "expon").pvalue > 0.01
    assert days.min() >= 0
    assert days.max() <= past.duration


def test_a_runaway_simulation_is_given_up():
    assert simulate(simulated(1), MODEL._replace(k=300.0), 10**5, np.random.default_rng(0)) is None


def test_omori_is_recovered_and_its_errors_hold():
    truth, rng, scores = {"k": 150.0, "c": 0.05, "p": 1.15}, np.random.default_rng(0), []
    for _ in range(40):
        delay = 0.05 * rng.pareto(0.15, rng.poisson(150 * 0.05**-0.15 / 0.15))
        fit = with_errors(
            fit_omori(delay[(delay > 0.01) & (delay < 100)], Exposure.whole(0.01, 100), False), tuple(truth)
        )
        scores.append([(fit[name] - truth[name]) / fit[f"{name}_sd"] for name in truth])
    assert np.sqrt(np.mean(np.square(scores), 0)) == pytest.approx(1, abs=0.3)
