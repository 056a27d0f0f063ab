"""The Omori-Utsu law and the ETAS model, as rates a day.

Omori-Utsu: mu + k / (t + c)^p, t days after a main shock.
ETAS: mu + k Σ exp(α (M - Mc)) (1 + (t - tᵢ)/c)^-p, over strictly earlier events.
"""

from dataclasses import dataclass

import numpy as np

from mtzrf.catalog.statistics.likelihood import Fit, decay_delays, decay_integrals, decay_sums, fit_rate
from mtzrf.catalog.tables import Floats


def fit_omori(delay: Floats, first: float, last: float, background: bool) -> Fit:
    """By maximum likelihood (Ogata, 1983), from all the delays between ``first`` and ``last`` days."""

    def decays(shape: Floats) -> tuple[Floats, Floats]:
        c, p = np.exp(shape[1]), shape[2]
        log_delay = np.log1p(delay / c)
        value = np.exp(-p * log_delay)
        sums = np.array([value, 0 * value, value * p * delay / (c + delay), -value * log_delay])
        return sums, np.insert(decay_integrals(np.array([first]), np.array([last]), c, p), 1, 0)

    fit = fit_rate(decays, last - first, background=background, magnitudes=False)
    # The fit is of k (1 + t/c)^-p, so ln k gains p ln c.
    change = np.eye(5)
    change[1, 3:] = fit.p, np.log(fit.c)
    covariance = change @ np.nan_to_num(fit.covariance) @ change.T + 0 * fit.covariance
    return fit._replace(k=fit.k * fit.c**fit.p, covariance=covariance)


@dataclass(frozen=True)
class Sequence:
    """Sorted events, in days from the start of a period. Those before it trigger, but are not fitted."""

    days: Floats
    excess: Floats
    """Magnitude less Mc."""
    duration: float

    @property
    def n_history(self) -> int:
        return int(np.searchsorted(self.days, 0))

    def decays(self, shape: Floats) -> tuple[Floats, Floats]:
        """As `likelihood.Decays`."""
        size, c, p = np.exp(shape[0] * self.excess), np.exp(shape[1]), shape[2]
        sums = decay_sums(self.days, size, self.excess, c, p)[:4, self.n_history :]
        parts = size * decay_integrals(np.maximum(-self.days, 0), self.duration - self.days, c, p)
        value, by_c, by_p = parts.sum(1)
        return sums, np.array([value, np.sum(parts[0] * self.excess), by_c, by_p])


def fit_etas(sequence: Sequence, background: bool = True) -> Fit:
    """By maximum likelihood. Where all magnitudes are alike, α is held at 0."""
    varied = bool(np.ptp(sequence.excess) > 0)
    return fit_rate(sequence.decays, sequence.duration, background=background, magnitudes=varied)


def residuals(sequence: Sequence, fit: Fit) -> tuple[Floats, Floats]:
    """At each event of the period, the model's rate and its expected count so far (Ogata, 1988).

    If the model is right, those counts are the times of a Poisson process of rate 1.
    """
    first = sequence.n_history
    # An event of no size at the start makes the integrals begin there.
    days, size = (np.insert(x, first, 0) for x in (sequence.days, np.exp(fit.alpha * sequence.excess)))
    sums = decay_sums(days, size, size, fit.c, fit.p)[:, first + 1 :]
    return fit.mu + fit.k * sums[0], fit.mu * sequence.days[first:] + fit.k * np.cumsum(sums[4])


def branching_ratio(sequence: Sequence, fit: Fit) -> float:
    """Direct aftershocks for each event, over all time and the catalog's magnitudes. Infinite for p <= 1."""
    if fit.k and fit.p <= 1:
        return np.inf
    return fit.k and float(fit.k * fit.c / (fit.p - 1) * np.exp(fit.alpha * sequence.excess).mean())


def simulate(
    sequence: Sequence, fit: Fit, most: int, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    """The days and excess magnitudes of another run of the period, from the same history.

    Magnitudes are drawn from those of the period. The result is None if the cascade passes ``most`` events.
    """
    first, pool = sequence.n_history, sequence.excess[sequence.n_history :]
    days = rng.uniform(0, sequence.duration, rng.poisson(fit.mu * sequence.duration))
    generations = [np.array([days, rng.choice(pool, len(days))])]
    days, excess = np.hstack([[sequence.days[:first], sequence.excess[:first]], generations[0]])
    while len(days):
        soonest, latest = np.maximum(-days, 0), np.maximum(sequence.duration - days, 0)
        expected = fit.k * np.exp(fit.alpha * excess) * decay_integrals(soonest, latest, fit.c, fit.p)[0]
        if expected.sum() + sum(generation.shape[1] for generation in generations) > most:
            return None
        parent = np.repeat(np.arange(len(days)), rng.poisson(expected))
        share = rng.random(len(parent))
        days = days[parent] + decay_delays(share, soonest[parent], latest[parent], fit.c, fit.p)
        excess = rng.choice(pool, len(days))
        generations.append(np.array([days, excess]))
    days, excess = np.hstack(generations)
    order = np.argsort(days)
    return days[order], excess[order]
