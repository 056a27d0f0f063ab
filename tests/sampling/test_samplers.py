"""The samplers on a distribution whose answer is known: two unequal, correlated modes, cut by a bound."""

import math

import numpy as np
import pytest
from scipy.stats import halfnorm, norm

from mtzrf.sampling import metropolis
from mtzrf.sampling.convergence import Convergence
from mtzrf.sampling.metropolis import Target, anneal, sample, uniform, walk_singly
from mtzrf.sampling.mixture import Mixture
from mtzrf.sampling.rounds import run_rounds
from mtzrf.sampling.schedules import AdaptedMetropolis, State, sample_ensemble
from mtzrf.workflow.parallel import Workers

BOUNDS = np.array([[-10.0, 10.0], [0.0, 8.0], [-30.0, 30.0]])
MODES = ((0.7, -4.0, 0.8), (0.3, 5.0, 0.2))


def log_density(point):
    x, y, z = point
    if not (-10 <= x <= 10 and 0 <= y <= 8 and -30 <= z <= 30):
        return -math.inf
    modes = sum(weight / sd * math.exp(-0.5 * ((x - mean) / sd) ** 2) for weight, mean, sd in MODES)
    return math.log(modes + 1e-300) - 0.5 * y**2 - 0.5 * ((z - 3 * y) / 0.5) ** 2


TARGET = Target(log_density, BOUNDS, [(0,)])


def largest_gap(points):
    """The Kolmogorov-Smirnov distance from the true marginals."""
    x, y, z = points.reshape(-1, 3).T
    shares = [sum(w * norm.cdf(x, m, s) for w, m, s in MODES), halfnorm.cdf(y), norm.cdf(z - 3 * y, 0, 0.5)]
    return max(np.abs(np.sort(share) - np.linspace(0, 1, len(x))).max() for share in shares)


def warmed_up(random):
    return np.concatenate(
        [anneal(TARGET, start, 4000, random).position for start in uniform(random, BOUNDS, 4)]
    )


def test_metropolis_draws_the_known_distribution():
    random = np.random.default_rng(0)
    warm = warmed_up(random)
    assert (
        largest_gap(sample(TARGET, warm[-1], Mixture.fit(warm, 4, random), 80_000, random).position) < 0.025
    )


def poor_proposals():
    return Mixture(
        np.array([0.2, 0.8]),
        np.array([[-3.0, 1, 3], [5, 0.5, 1]]),
        np.tile(np.diag([1.0, 0.6, 2]), (2, 1, 1)),
    )


def test_metropolis_is_right_even_with_poor_proposals():
    draws = sample(TARGET, np.array([0.0, 1, 3]), poor_proposals(), 200_000, np.random.default_rng(1))
    assert largest_gap(draws.position) < 0.025


def test_control_without_the_hastings_ratio_fails(monkeypatch):
    monkeypatch.setattr(metropolis, "Density", lambda mixture: lambda points: np.zeros(len(points)))
    draws = sample(TARGET, np.array([0.0, 1, 3]), poor_proposals(), 50_000, np.random.default_rng(1))
    assert largest_gap(draws.position) > 0.1


def test_redraws_find_a_mode_that_warm_up_missed():
    one_mode = Mixture(np.ones(1), np.array([[-4.0, 0.8, 2.4]]), np.diag([0.8, 0.6, 1.8])[None])
    draws = sample(TARGET, one_mode.mean[0], one_mode, 200_000, np.random.default_rng(2))
    assert (draws.position[:, 0] > 0).mean() == pytest.approx(0.3, abs=0.05)


def test_emcee_draws_the_known_distribution():
    random = np.random.default_rng(3)
    walkers = random.choice(np.unique(warmed_up(random), axis=0), 32, replace=False)
    assert largest_gap(sample_ensemble(TARGET, walkers, 4000, 10, random).position[:, 50:]) < 0.035


def test_the_single_coordinate_walk_draws_a_gaussian():
    target = Target(lambda x: -0.5 * (x[0] ** 2 + (x[1] / 3) ** 2), BOUNDS[:2], [])
    draws = walk_singly(target, np.zeros(2), np.array([2.0, 6.0]), 100_000, np.random.default_rng(4))
    assert draws.position.std(axis=0) == pytest.approx([1, 3], rel=0.03)


def test_chains_that_disagree_or_stand_still_have_not_converged():
    good = np.random.default_rng(5).standard_normal((4, 1000))
    assert Convergence.of({"x": good}).reached
    assert not Convergence.of({"x": good, "y": good + np.array([[0], [0], [0], [0.6]])}).reached
    assert not Convergence.of({"x": good[:, :50]}).reached
    assert not Convergence.of({"x": good, "y": np.ones_like(good)}).reached


def finished(schedule, state, checkpoint=None):
    [(_, last)] = run_rounds({"known": (schedule, state)}, 0, Workers(), checkpoint)
    return last


def by_name(position):
    return dict(zip("xyz", np.moveaxis(position, -1, 0), strict=True))


def test_rounds_go_on_until_the_chains_agree_on_the_known_distribution():
    state = finished(
        AdaptedMetropolis(TARGET, by_name, 1000, 400_000), State(uniform(np.random.default_rng(0), BOUNDS, 4))
    )
    assert Convergence.of(by_name(state.kept.position)).reached
    assert state.kept.position.shape[1] < 40_000
    assert largest_gap(state.kept.position) < 0.04


def test_a_short_run_is_warmed_up_as_a_long_one_is():
    start = State(uniform(np.random.default_rng(0), BOUNDS, 2))
    short, long = (
        finished(AdaptedMetropolis(TARGET, by_name, steps, steps), start) for steps in (1000, 5000)
    )
    np.testing.assert_array_equal(short.tuning["mean"], long.tuning["mean"])


def test_a_run_carries_on_from_any_rounds_checkpoint_to_the_same_draws():
    schedule, saved = AdaptedMetropolis(TARGET, by_name, 1000, 1000), []
    whole = finished(
        schedule,
        State(uniform(np.random.default_rng(0), BOUNDS, 2)),
        lambda _, state: saved.append(state.to_dataset()),
    )
    assert [data.attrs["rounds"] for data in saved] == [1, 2, 3, 4]
    # The names that the first release wrote.
    assert set(saved[-1]) == {
        "position",
        "tuning_weight",
        "tuning_mean",
        "tuning_factor",
        "kept_position",
        "kept_log_density",
    }
    for data in saved:
        np.testing.assert_array_equal(
            finished(schedule, State.from_dataset(data)).kept.position, whole.kept.position
        )
