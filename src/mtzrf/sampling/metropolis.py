"""Metropolis-Hastings chains on any density that is zero outside a box."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.sampling.mixture import Density, Mixture

SWEEP = 10
"""Steps between kept draws."""

_INDEPENDENT, _WALKS = 6, 3  # of each sweep; its last step is a redraw
_HOTTEST = 0.03  # the power of the density at first, which makes it six times as wide
_ADAPTATION_SWEEPS = 20  # between estimates of the covariance: more draws than coordinates


def uniform(random: np.random.Generator, bounds: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Points drawn evenly from a box [coordinate, low or high]."""
    return random.uniform(bounds[:, 0], bounds[:, 1], (count, len(bounds)))


class Target(NamedTuple):
    """A log density, its box [coordinate, low or high], and groups of coordinates worth drawing afresh."""

    log_density: Callable[[NDArray[np.float64]], float]
    bounds: NDArray[np.float64]
    redrawn_together: Sequence[Sequence[int]]

    def redraws(
        self, random: np.random.Generator, count: int
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Which coordinates each redraw replaces, and their new values. The proposal is symmetric."""
        groups = np.array([np.isin(np.arange(len(self.bounds)), group) for group in self.redrawn_together])
        return random.choice(groups, count), uniform(random, self.bounds, count)


class Draws(NamedTuple):
    """Positions [draw, coordinate] and their log densities. A chain carries on from the last."""

    position: NDArray[np.float64]
    log_density: NDArray[np.float64]

    @classmethod
    def side_by_side(cls, chains: Sequence["Draws"]) -> "Draws":
        """[chain, draw, ...]"""
        return cls(*(np.array(column) for column in zip(*chains, strict=True)))

    @classmethod
    def joined(cls, parts: Sequence["Draws"], axis: int) -> "Draws":
        return cls(*(np.concatenate(column, axis) for column in zip(*parts, strict=True)))


class _Chain:
    def __init__(
        self, target: Target, start: NDArray[np.float64], random: np.random.Generator, steps: int
    ) -> None:
        self._log_density = target.log_density
        self._thresholds = iter((-random.exponential(size=steps)).tolist())
        self.position, self.log_density = start, target.log_density(start)
        self._kept: list[tuple[NDArray[np.float64], float]] = []

    def step(self, proposal: NDArray[np.float64], log_hastings: float = 0.0, power: float = 1.0) -> bool:
        proposed = self._log_density(proposal)
        accepted = power * (proposed - self.log_density) + log_hastings > next(self._thresholds)
        if accepted:
            self.position, self.log_density = proposal, proposed
        return accepted

    def keep(self) -> None:
        self._kept.append((self.position, self.log_density))

    def draws(self, first: int = 0) -> Draws:
        return Draws(*(np.array(column) for column in zip(*self._kept[first:], strict=True)))


def anneal(
    target: Target,
    start: NDArray[np.float64],
    steps: int,
    random: np.random.Generator,
    hottest: float = _HOTTEST,
) -> Draws:
    """Find the density's bulk from anywhere in its box, and return the last quarter of the way.

    The density is flattened at first and sharpened over half the steps, while the random walk learns its
    shape. These are not draws from the density: they serve to fit the proposals of `sample`.
    """
    sweeps, size = steps // SWEEP, len(start)
    chain = _Chain(target, start, random, steps)
    factor, scale = np.diag(np.ptp(target.bounds, axis=1)) / 10, 0.5
    replaced, fresh = target.redraws(random, 3 * sweeps)
    for sweep in range(sweeps):
        power = hottest ** max(0.0, 1 - 2 * sweep / sweeps)
        walks = scale * random.standard_normal((SWEEP - 3, size)) @ factor.T
        accepted = sum(chain.step(chain.position + walk, power=power) for walk in walks)
        scale *= np.exp(0.5 * (accepted / len(walks) - 0.25))
        for k in range(3 * sweep, 3 * sweep + 3):
            chain.step(np.where(replaced[k], fresh[k], chain.position), power=power)
        chain.keep()
        if (sweep + 1) % _ADAPTATION_SWEEPS == 0:
            recent = chain.draws(max(sweep // 2, sweep - 150)).position
            previous = (scale * np.sqrt(size) / 2.38) ** 2 * factor @ factor.T
            learnt = np.cov(recent.T) * len(recent) + size * previous
            factor, scale = np.linalg.cholesky(learnt / (len(recent) + size)), 2 / np.sqrt(size)
    return chain.draws(3 * sweeps // 4)


def sample(
    target: Target, start: NDArray[np.float64], mixture: Mixture, steps: int, random: np.random.Generator
) -> Draws:
    """One draw from each sweep of three fixed kinds of step, all of which leave the density unchanged.

    Independent proposals from the mixture cross the whole density, and between its modes, in one step.
    Random walks reach where the mixture fits badly. Redraws find modes that warm-up missed.
    """
    sweeps, size = steps // SWEEP, len(start)
    chain, density = _Chain(target, start, random, steps), Density(mixture)
    proposals = mixture.draw(random, _INDEPENDENT * sweeps)
    proposal_density = density(proposals).tolist()
    scales = 2.38 / np.sqrt(size) * np.exp(random.uniform(-1.0, 0.3, (_WALKS * sweeps, 1)))
    walks = (scales * mixture.steps(random, _WALKS * sweeps)[1]).reshape(sweeps, _WALKS, size)
    replaced, fresh = target.redraws(random, sweeps)
    for sweep in range(sweeps):
        here = density(chain.position[None])[0]
        for k in range(_INDEPENDENT * sweep, _INDEPENDENT * (sweep + 1)):
            if chain.step(proposals[k], here - proposal_density[k]):
                here = proposal_density[k]
        for walk in walks[sweep]:
            chain.step(chain.position + walk)
        chain.step(np.where(replaced[sweep], fresh[sweep], chain.position))
        chain.keep()
    return chain.draws()


def walk_singly(
    target: Target,
    start: NDArray[np.float64],
    step_sizes: NDArray[np.float64],
    steps: int,
    random: np.random.Generator,
) -> Draws:
    """Every step of a plain random walk that moves one coordinate at a time, by a fixed standard deviation."""
    chain = _Chain(target, start, random, steps)
    moves = np.diag(step_sizes)[random.integers(len(start), size=steps)] * random.standard_normal((steps, 1))
    for move in moves:
        chain.step(chain.position + move)
        chain.keep()
    return chain.draws()
