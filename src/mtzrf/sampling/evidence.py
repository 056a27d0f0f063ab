"""The evidence for a model, which is the integral of its density, by bridge sampling (Meng & Wong, 1996)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from mtzrf.sampling.metropolis import Draws, Target, sample
from mtzrf.sampling.mixture import Density, Mixture

_COMPONENTS = 4  # as many as a few hundred draws can fit
_ROUNDS, _POINTS = 4, 800  # of importance sampling
_HEAVIEST = 40  # weights that are cut to one size, so that a fit never rests on a few points
_WIDER = 1.1  # a proposal that is too narrow would never learn that it is
_CHAINS, _STEPS = 2, 800
_BATCHES = 4  # of each chain, whose means are then nearly independent
_ITERATIONS = 30  # of a fixed point that is reached in a few, unless the two densities hardly overlap


class Evidence(NamedTuple):
    """The natural log of an integral, or of a ratio of them, and one standard deviation of its Monte Carlo error."""

    log: float
    sd: float

    def over(self, other: "Evidence") -> "Evidence":
        return Evidence(self.log - other.log, math.hypot(self.sd, other.sd))

    @property
    def factor(self) -> float:
        return math.exp(min(self.log, 700))


def explore(
    target: Target, guess: Mixture, random: np.random.Generator, effort: int = 1
) -> tuple[Draws, Evidence]:
    """A few draws [chain, draw, ...] and the evidence, in some 5,000 evaluations times the effort.

    `guess` must cover each mode roughly, from means at which the density is not zero. It is refitted by adaptive
    importance sampling, in which every point so far is weighted against the sum of all the mixtures.
    """
    mixture, tried, points = guess.widened(_WIDER), [], guess.mean
    log_density = np.array([target.log_density(x) for x in points])
    for _ in range(_ROUNDS):
        tried.append(Density(mixture))
        fresh = mixture.draw(random, effort * _POINTS)
        points = np.vstack([points, fresh])
        log_density = np.append(log_density, [target.log_density(x) for x in fresh])
        log_weight = log_density - np.logaddexp.reduce([density(points) for density in tried])
        heaviest = np.sort(log_weight[np.isfinite(log_weight)])[-_HEAVIEST:]
        resampled = random.choice(points, effort * _POINTS, p=softmax(np.minimum(log_weight, heaviest[0])))
        if len(heaviest) < _HEAVIEST:  # it reaches far beyond a narrow prior
            mixture = mixture.widened(0.5)
        else:
            mixture = Mixture.fit(resampled, _COMPONENTS, random).widened(_WIDER)
    chains = [sample(target, start, mixture, effort * _STEPS, random) for start in resampled[:_CHAINS]]
    draws = Draws.side_by_side(chains)
    return draws, bridge(target, draws, mixture, random)


def bridge(target: Target, draws: Draws, mixture: Mixture, random: np.random.Generator) -> Evidence:
    """From draws [chain, draw, ...] of the target, and a mixture that was fitted to other draws of it.

    The relative variance is the sum of those of the two means in the estimate (Frühwirth-Schnatter, 2004).
    """
    density, (chains, count, size) = Density(mixture), draws.position.shape
    proposals = mixture.draw(random, 3 * chains * count)  # each costs a tenth of a chain's draw
    at_proposals = np.array([target.log_density(x) for x in proposals]) - density(proposals)
    at_draws = draws.log_density.ravel() - density(draws.position.reshape(-1, size))
    log, log_share = float(np.median(at_draws)), math.log(len(at_draws) / len(proposals))
    for _ in range(_ITERATIONS):
        # The chance that each point came from the other sample.
        forth, back = expit(at_proposals + log_share - log) + 1e-300, expit(log - log_share - at_draws)
        log += math.log(forth.sum() / back.sum())
    batches = np.array([batch.mean() for batch in np.array_split(back, chains * _BATCHES)])
    variance = sum(np.var(terms / terms.mean(), ddof=1) / len(terms) for terms in (forth, batches))
    return Evidence(log, math.sqrt(variance))
