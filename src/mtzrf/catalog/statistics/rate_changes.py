"""Tests of a change in rate, from the counts in a window on each side of day 0."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from mtzrf.catalog.statistics.selection import Coverage
from mtzrf.catalog.tables import Floats

LEVEL = 0.05  # of significance, by convention

_STEPS_IN_A_WINDOW = 10  # closer times would only repeat their neighbours' counts
_MOST_TIMES = 20_000  # of comparison, to bound the work
# Of the window before. More would be shorter than most clusters, and fewer would say too little of their scatter.
_PARTS = 6


@dataclass(frozen=True)
class Windows:
    """``span`` is the part of time that the catalog is known to cover. Each method takes sorted times."""

    before: float
    after: float
    coverage: Coverage
    span: tuple[float, float]

    @property
    def recorded(self) -> tuple[float, float]:
        return float(self.coverage.recorded(-self.before, 0)), float(self.coverage.recorded(0, self.after))

    def counts(self, days: Floats, at: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """An event at the very time is in neither window: it is the trigger itself."""
        return (
            np.searchsorted(days, at, "left") - np.searchsorted(days, at - self.before, "left"),
            np.searchsorted(days, at + self.after, "right") - np.searchsorted(days, at, "right"),
        )

    def test(self, groups: list[Floats]) -> pd.DataFrame:
        """A row of statistics for each group of events."""
        counts = np.array([self.counts(days, np.zeros(1)) for days in groups], int).reshape(-1, 2)
        table = rate_change(counts[:, 0], counts[:, 1], *self.recorded)
        table["p_rank"], table["p_drop_rank"] = np.reshape([self._ranks(days) for days in groups], (-1, 2)).T
        return table

    def dispersed(self, days: Floats) -> tuple[float, float]:
        """The p of a rise and of a drop, if counts scatter as much as they do among parts of the window before.

        This is the quasi-likelihood test, whose statistic has Student's distribution. Neither p is below the exact
        one for independent events.
        """
        (n_before, n_after), (before, after) = self.counts(days, np.zeros(1)), self.recorded
        exposure = self.coverage.exposure(-self.before, 0)
        elapsed = exposure.elapsed(days[(days >= -self.before) & (days < 0)])
        counts = np.histogram(elapsed, _PARTS, (0, exposure.days))[0]
        dispersion = max(counts.var(ddof=1) / counts.mean(), 1) if counts.any() else 1
        found = evidence(n_before, n_after, np.array([after / (before + after)])).item()
        t = math.copysign(math.sqrt(2 * abs(found) / dispersion), found)
        exact = rate_change(n_before, n_after, before, after).iloc[0]
        rise, drop = stats.t.sf([t, -t], _PARTS - 1).tolist()
        return max(rise, exact["p_binomial"]), max(drop, exact["p_drop_binomial"])

    def at_other_times(self, days: Floats) -> pd.DataFrame:
        """The counts at each time of comparison, and their evidence of a change."""
        at, share = self._comparisons
        before, after = self.counts(days, at)
        columns = {"days": at, "n_before": before, "n_after": after}
        return pd.DataFrame(columns | {"evidence": evidence(before, after, share)})

    @property
    def least_p_rank(self) -> float:
        """Times nearer than a window tell the same story, so the rank is no finer. NaN if there is no rank."""
        compared = len(self._comparisons[0]) * self._step
        if compared < 2 * (self.before + self.after):
            return math.nan
        return max(min(self.before, self.after), self._step) / compared

    def _ranks(self, days: Floats) -> tuple[float, float]:
        """The share of all times, the trigger's and its neighbours too, with as much evidence of a rise; of a drop.

        For a trigger at a time that has nothing to do with the catalog, that is a valid p however events cluster.
        Leaving out the neighbours, whose windows overlap the trigger's, would make it too small.
        """
        if math.isnan(self.least_p_rank):
            return math.nan, math.nan
        at, share = self._comparisons
        found = evidence(*self.counts(days, at), share)
        own = found[at == 0].item()
        slack = 1e-9 * (1 + abs(own))
        rise, drop = (float(np.mean(sign * (found - own) >= -slack)) for sign in (1, -1))
        return max(rise, self.least_p_rank), max(drop, self.least_p_rank)

    @property
    def _step(self) -> float:
        length = self.span[1] - self.span[0]
        return max(min(self.before, self.after) / _STEPS_IN_A_WINDOW, length / _MOST_TIMES)

    @cached_property
    def _comparisons(self) -> tuple[Floats, Floats]:
        """Evenly spaced times whose windows were both recorded, and the later one's share of the recording."""
        first, last = self.span[0] + self.before, self.span[1] - self.after
        steps = np.arange(math.ceil(first / self._step), math.floor(last / self._step) + 1)
        at = self._step * np.union1d(steps, [0]).astype(np.float64)
        before = self.coverage.recorded(at - self.before, at)
        after = self.coverage.recorded(at, at + self.after)
        usable = (before > 0) & (after > 0)
        return at[usable], after[usable] / (before + after)[usable]


def rate_change(
    n_before: ArrayLike, n_after: ArrayLike, before_days: ArrayLike, after_days: ArrayLike
) -> pd.DataFrame:
    """A row of statistics for each pair of counts. Each p is one-sided: for an increase, unless it says drop.

    β is that of Matthews and Reasenberg (1988): the excess over the later window's share of all the events, in
    binomial deviations. Its background form is the excess over what the earlier rate predicts, in Poisson
    deviations. Z is equation 2 of Aiken and others (2016), and the two tests are van der Elst and others' (2013).
    """
    b, a, days_b, days_a = np.broadcast_arrays(*np.atleast_1d(n_before, n_after, before_days, after_days))
    share = days_a / (days_a + days_b)
    expected = np.where(b > 0, b * days_a / days_b, np.nan)
    total = np.where(a + b > 0, a + b, np.nan)
    spread = np.sqrt(np.where(a + b > 0, a * days_b**2 + b * days_a**2, np.nan))
    return pd.DataFrame(
        {
            "n_before": b,
            "n_after": a,
            "rate_ratio": a / expected,
            "beta": (a - total * share) / np.sqrt(total * share * (1 - share)),
            "beta_background": (a - expected) / np.sqrt(expected),
            "z": (a * days_b - b * days_a) / spread,
            "p_binomial": stats.binom.sf(a - 1, a + b, share),
            "p_poisson": [_p_poisson(*row) for row in zip(b.tolist(), a.tolist(), share, strict=True)],
            "p_drop_binomial": stats.binom.cdf(a, a + b, share),
        }
    )


def ratio_interval(n_before: int, n_after: int, before_days: float, after_days: float) -> tuple[float, float]:
    """The exact 95% interval of the rate ratio, from Clopper and Pearson's for the share of events after."""
    low = special.betaincinv(n_after, n_before + 1, 0.025) if n_after else 0.0
    high = special.betaincinv(n_after + 1, n_before, 0.975) if n_before else 1.0
    scale = before_days / after_days
    return scale * low / (1 - low), scale * high / (1 - high) if n_before else math.inf


def evidence(n_before: NDArray[np.intp], n_after: NDArray[np.intp], share_after: Floats) -> Floats:
    """The log likelihood ratio of two rates to one, negative for a drop. Unlike a p, it does not underflow."""
    n = n_before + n_after
    size = special.rel_entr(n_after, n * share_after) + special.rel_entr(n_before, n * (1 - share_after))
    return np.sign(n_after - n * share_after) * size


def _p_poisson(n_before: int, n_after: int, share_after: float) -> float:
    """How often two Poisson counts at the pooled rate have a ratio at least that seen.

    Ratios are compared by cross-multiplying, so 0/0 ties with any, as it does in the paper's tables.
    """
    mean_after = (n_before + n_after) * share_after
    mean_before = n_before + n_after - mean_after
    if n_after == 0:
        return 1.0
    if n_before == 0:
        return math.exp(-mean_before)
    before = np.arange(int(mean_before + 10 * math.sqrt(mean_before) + 40))
    chance = np.exp(special.xlogy(before, mean_before) - mean_before - special.gammaln(before + 1))
    least_after = -(-n_after * before // n_before)
    return min(1.0, float(chance @ np.where(before == 0, 1, special.gammainc(least_after, mean_after))))
