"""Bridge sampling, on densities whose integrals are known."""

import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import multivariate_normal, norm

from mtzrf.sampling.evidence import bridge, explore
from mtzrf.sampling.metropolis import Draws, Target
from mtzrf.sampling.mixture import Mixture

SIZE = 8


def boxed(log_density, low=-30.0, high=30.0):
    def within(x):
        return log_density(x) if low <= x.min() and x.max() <= high else -np.inf

    return Target(within, np.tile([low, high], (SIZE, 1)), [(0,)])


def around(*means, sd=1.0):
    return Mixture(
        np.full(len(means), 1 / len(means)),
        np.outer(means, np.ones(SIZE)),
        np.tile(sd * np.eye(SIZE), (len(means), 1, 1)),
    )


def two_modes(x):
    return np.logaddexp(-0.5 * ((x - 4) ** 2).sum(), np.log(1000) - 2 * ((x + 4) ** 2).sum())


GAUSSIAN = SIZE / 2 * np.log(2 * np.pi)
CASES = {
    "cut by its bounds": (
        boxed(lambda x: 70 - 0.5 * x @ x, low=-0.5),
        around(0.5),
        70 + GAUSSIAN + SIZE * norm.logcdf(0.5),
    ),
    "heavy tails": (
        boxed(lambda x: -(6 + SIZE) / 2 * np.log1p(x @ x / 6)),
        around(0.4),
        gammaln(3) - gammaln(3 + SIZE / 2) + SIZE / 2 * np.log(6 * np.pi),
    ),
    "two unequal modes": (boxed(two_modes), around(4.3, -4.2), GAUSSIAN + np.log(1 + 1000 / 2**SIZE)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_evidence_is_its_closed_form_within_its_own_error(case):
    target, guess, true = CASES[case]
    log, sd = np.transpose([explore(target, guess, np.random.default_rng(seed))[1] for seed in range(8)])
    assert abs(log.mean() - true) < 0.1
    assert 0.4 < np.sqrt(np.mean(((log - true) / sd) ** 2)) < 2


def test_a_poor_mixture_shows_in_the_error_and_does_not_bias():
    random = np.random.default_rng(0)
    position = random.standard_normal((4, 500, SIZE))
    draws = Draws(position, -0.5 * (position**2).sum(axis=-1))
    target = boxed(lambda x: -0.5 * x @ x)
    good, poor = (bridge(target, draws, mixture, random) for mixture in (around(0.0, sd=1.1), around(1.0)))
    assert poor.sd > 3 * good.sd
    assert poor.log == pytest.approx(GAUSSIAN, abs=3 * poor.sd)


def test_the_bayes_factor_of_a_linear_model_is_that_of_its_marginal_likelihood():
    random = np.random.default_rng(0)
    design = random.standard_normal((30, SIZE)) / 3
    data = design @ random.standard_normal(SIZE) + random.standard_normal(30)
    found, true = [], []
    for columns in (design, design * (np.arange(SIZE) > 2)):
        target = boxed(lambda x, a=columns: -0.5 * (x @ x + ((data - a @ x) ** 2).sum()))
        found.append(explore(target, around(0.0), random)[1])
        true.append(multivariate_normal.logpdf(data, cov=np.eye(30) + columns @ columns.T))
    assert found[0].over(found[1]).log == pytest.approx(true[0] - true[1], abs=0.2)
