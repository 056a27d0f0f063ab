"""A mixture of Gaussians, fitted to warm-up draws, from which Metropolis-Hastings takes its proposals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_ITERATIONS = 25  # a proposal need only be near: the Hastings ratio mends the rest
_PRIOR_DRAWS = 3.0  # each component's covariance is pulled towards the overall one by this many draws


class Mixture(NamedTuple):
    """Weights [component], means [component, coordinate] and Cholesky factors of the covariances."""

    weight: NDArray[np.float64]
    mean: NDArray[np.float64]
    factor: NDArray[np.float64]

    @classmethod
    def fit(cls, draws: NDArray[np.float64], components: int, random: np.random.Generator) -> "Mixture":
        """Expectation-maximisation, started from draws picked at random."""
        count, size = draws.shape
        overall = np.cov(draws.T).reshape(size, size)
        overall += np.diag(1e-6 * np.diag(overall) + 1e-14 * (1 + draws.mean(axis=0) ** 2))
        mixture = cls(
            np.full(components, 1 / components),
            draws[random.choice(count, components, replace=False)],
            np.tile(np.linalg.cholesky(overall), (components, 1, 1)),
        )
        for _ in range(_ITERATIONS):
            terms = Density(mixture).terms(draws)
            share = np.exp(terms - np.logaddexp.reduce(terms, axis=0)) + 1e-12
            members = share.sum(axis=1)
            mean = share @ draws / members[:, None]
            centred = draws - mean[:, None]
            scatter = (share[..., None] * centred).swapaxes(1, 2) @ centred
            # The scatter within components, and not the overall one: a stray chain must not widen the rest.
            typical = scatter.sum(axis=0) / count + 1e-6 * overall
            covariance = (scatter + _PRIOR_DRAWS * typical) / (members + _PRIOR_DRAWS)[:, None, None]
            mixture = cls(members / members.sum(), mean, np.linalg.cholesky(covariance))
        return mixture

    def widened(self, factor: float) -> "Mixture":
        return self._replace(factor=factor * self.factor)

    def draw(self, random: np.random.Generator, count: int) -> NDArray[np.float64]:
        component, steps = self.steps(random, count)
        return self.mean[component] + steps

    def steps(self, random: np.random.Generator, count: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Components drawn by weight, and a zero-mean draw from each."""
        component = random.choice(len(self.weight), count, p=self.weight)
        steps = random.standard_normal((count, self.mean.shape[1]))
        for k, factor in enumerate(self.factor):
            steps[component == k] = steps[component == k] @ factor.T
        return component, steps


class Density:
    """A mixture's log density."""

    def __init__(self, mixture: Mixture) -> None:
        self._inverse = np.linalg.inv(mixture.factor)
        self._centre = self._inverse @ mixture.mean[..., None]
        log_volume = np.log(np.diagonal(mixture.factor, axis1=1, axis2=2)).sum(axis=1)
        log_volume += mixture.mean.shape[1] / 2 * np.log(2 * np.pi)
        self._log_weight = (np.log(mixture.weight) - log_volume)[:, None]

    def terms(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """The log of each component's part [component, point]."""
        standard = self._inverse @ points.T - self._centre
        return self._log_weight - 0.5 * np.einsum("kdn,kdn->kn", standard, standard)

    def __call__(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.logaddexp.reduce(self.terms(points), axis=0)
