"""The Omori-Utsu law and the ETAS model, as rates a day, by maximum likelihood.

Omori-Utsu: mu + k / (t + c)^p, t days after a main shock.
ETAS: mu + k Σ exp(α (M - Mc)) (1 + (t - tᵢ)/c)^-p, over strictly earlier events.

Both are mu + k × (a sum of decays). Sums over all earlier events take time that grows as their number, and not as
its square.
The decay is a mixture of exponentials, (1 + t/c)^-p = ∫ (rc)^p exp(-rc) exp(-rt) d(ln r) / Γ(p). The trapezoid
rule in ln r converges geometrically, and the sum of each exponential over the past is a running total.

The decays have a shape: α, ln c and p. For any shape the best mu and k follow from a concave problem in one
variable, so the search is over the shape alone, and a background of exactly 0 is no special case.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import digamma, exprel, gammaln

from mtzrf.catalog.tables import Floats
from mtzrf.workflow.kernels import kernel

# Each rate is twice the last but one, which `_running_sums` relies on.
_STEP = np.log(2) / 2
# The slowest rate times the catalog's length, which hardly decays; and the fastest times c, which has no weight.
_SLOWEST, _FASTEST = 1e-8, 80.0

Decays = Callable[[Floats], tuple[Floats, Floats]]
"""From a shape, the sum at each event and its integral over the period, each above its three derivatives."""

NAMES = ("mu", "k", "alpha", "c", "p")
# Of α, ln c and p: far beyond any real sequence's.
_LIMITS = np.array([(0.0, 10.0), (np.log(1e-8), np.log(1e3)), (0.05, 10.0)])
# Starts that span those of swarms and of aftershock sequences.
_TRIED_ALPHA, _TRIED_C, _TRIED_P = (0.7, 2.2), (1e-4, 3e-3, 0.1, 3.0), (1.05, 1.6)
_SEARCHES = 3  # from the best of them
_NUDGE = 1e-4  # for central differences of the gradient


def decay_sums(days: Floats, size: Floats, excess: Floats, c: float, p: float) -> Floats:
    """At each sorted time, the sum of size × (1 + t/c)^-p over strictly earlier ones, in five rows.

    They are the sum; its derivatives by α, ln c and p, where size goes as exp(α excess); and its integral
    since the time before.
    """
    log_rate = np.arange(np.log(_SLOWEST / max(days[-1] - days[0], c)), np.log(_FASTEST / c), _STEP)
    rate, log_scaled = np.exp(log_rate), log_rate + np.log(c)
    weight = _STEP * np.exp(p * log_scaled - rate * c - gammaln(p))
    by_p = log_scaled - digamma(p)
    # Slower exponentials do not decay within the catalog, so the slowest stands for their geometric series.
    weight[0] /= -np.expm1(-p * _STEP)
    by_p[0] -= _STEP / np.expm1(p * _STEP)
    weights = np.array([weight, weight * (p - rate * c), weight * by_p, weight / rate])
    return _running_sums(days, size, excess, rate, weights)


def decay_integrals(first: Floats, last: Floats, c: float, p: float) -> Floats:
    """The integral of (1 + t/c)^-p between two delays, and its derivatives by ln c and p. Smooth at p = 1."""
    low, span = np.log1p(first / c), np.log1p((last - first) / (c + first))
    power, scale = (1 - p) * span, c * np.exp((1 - p) * low) * span
    mean = exprel(power)
    is_small = np.abs(power) < 1e-4
    moment = np.where(is_small, 0.5 + power / 3, (np.exp(power) - mean) / np.where(is_small, 1, power))
    ends = last * np.exp(-p * (low + span)) - first * np.exp(-p * low)
    return np.array([scale * mean, scale * mean - ends, -scale * (low * mean + span * moment)])


def decay_delays(share: Floats, first: Floats, last: Floats, c: float, p: float) -> Floats:
    """The delay by which this share of the integral from ``first`` to ``last`` has passed."""
    span = np.log1p((last - first) / (c + first))
    reach = share * span if p == 1 else np.log1p(share * np.expm1((1 - p) * span)) / (1 - p)
    return first + (c + first) * np.expm1(reach)


@kernel(fastmath={"reassoc", "contract"})
def _running_sums(days: Floats, size: Floats, excess: Floats, rate: Floats, weights: Floats) -> Floats:
    sums = np.zeros((5, len(days)))
    total, by_alpha, lost = np.zeros(len(rate)), np.zeros(len(rate)), np.zeros(len(rate))
    waiting = waiting_by_alpha = 0.0
    for n in range(1, len(days)):
        waiting += size[n - 1]
        waiting_by_alpha += size[n - 1] * excess[n - 1]
        gap = days[n] - days[n - 1]
        if gap == 0:
            for row in range(4):
                sums[row, n] = sums[row, n - 1]
            continue
        # 1 - exp(-2x) from 1 - exp(-x), which costs no exponential and loses no digits.
        even, odd = -np.expm1(-rate[0] * gap), -np.expm1(-rate[1] * gap)
        for k in range(len(rate)):
            lost[k] = even
            even, odd = odd, even * (2 - even)
        value = alpha = c = p = integral = 0.0
        for k in range(len(rate)):
            before = total[k] + waiting
            total[k] = after = before * (1 - lost[k])
            by_alpha[k] = moment = (by_alpha[k] + waiting_by_alpha) * (1 - lost[k])
            value += weights[0, k] * after
            alpha += weights[0, k] * moment
            c += weights[1, k] * after
            p += weights[2, k] * after
            integral += weights[3, k] * before * lost[k]
        sums[0, n], sums[1, n], sums[2, n], sums[3, n], sums[4, n] = value, alpha, c, p, integral
        waiting = waiting_by_alpha = 0.0
    return sums


class Fit(NamedTuple):
    """``covariance`` is of mu, ln k, α, ln c and p; it is NaN for those that are held or at a limit."""

    mu: float
    k: float
    alpha: float
    c: float
    p: float
    log_likelihood: float
    covariance: Floats
    at_limit: tuple[str, ...]


def fit_rate(decays: Decays, duration: float, *, background: bool, magnitudes: bool) -> Fit:
    """Without ``background`` mu is held at 0, and without ``magnitudes`` α is."""

    def cost(shape: Floats) -> tuple[float, Floats]:
        sums, integral = decays(shape)
        value, gradient = _likelihood(
            *_best_rates(sums, integral, duration, background), sums, integral, duration
        )
        return -value / scale, -gradient[2:] / scale

    limits = _LIMITS * [[magnitudes], [1], [1]]
    tried = np.array(list(product(_TRIED_ALPHA if magnitudes else [0.0], np.log(_TRIED_C), _TRIED_P)))
    # The first step is as long as the gradient, which should not grow with the catalog.
    scale = decays(tried[0])[0].shape[1]
    ranked = tried[np.argsort([cost(shape)[0] for shape in tried], kind="stable")]
    # Rival maxima differ in their time scale, so each search starts from another c.
    starts = ranked[np.sort(np.unique(ranked[:, 1], return_index=True)[1])[:_SEARCHES]]
    options = {"ftol": 1e-13, "gtol": 1e-4 / scale, "maxiter": 300}
    found = [minimize(cost, x, jac=True, method="L-BFGS-B", bounds=limits, options=options) for x in starts]
    shape = min(found, key=lambda search: search.fun).x
    sums, integral = decays(shape)
    mu, k = _best_rates(sums, integral, duration, background)
    inside = np.r_[mu > 0, k > 0, (k > 0) & (np.abs(shape[:, None] - limits).min(1) > 1e-6)]
    wanted = (background, True, magnitudes, True, True)
    return Fit(
        mu,
        k,
        float(shape[0]),
        float(np.exp(shape[1])),
        float(shape[2]),
        _likelihood(mu, k, sums, integral, duration)[0],
        _covariance(decays, duration, mu, k, shape, inside),
        tuple(name for name, free, ok in zip(NAMES, wanted, inside, strict=True) if free and not ok),
    )


def with_errors(fit: Fit, names: tuple[str, ...]) -> dict[str, float | tuple[float, float]]:
    """Each parameter, its standard error and its 95% interval, which for k and c is even in the logarithm."""
    values: dict[str, float | tuple[float, float]] = {}
    for name in names:
        value, sd = getattr(fit, name), float(np.sqrt(fit.covariance.diagonal()[NAMES.index(name)]))
        if not fit.k and name in NAMES[2:]:  # decays of no size have no shape
            value = np.nan
        reach = 1.96 * sd * np.array([-1, 1])
        if name in ("k", "c"):
            interval, sd = value * np.exp(reach.clip(-100, 100)), value * sd
        else:
            interval = np.maximum(value + reach, 0)
        values |= {name: value, f"{name}_sd": sd, f"{name}_interval": tuple(interval.tolist())}
    return values | {"log_likelihood": fit.log_likelihood}


def _best_rates(sums: Floats, integral: Floats, duration: float, background: bool) -> tuple[float, float]:
    """At the maximum the expected count is the observed one, which leaves the background's share of it."""
    n, density = sums.shape[1], sums[0] * duration / integral[0]

    def slope(share: float) -> float:
        return float(np.sum((1 - density) / (share + (1 - share) * density)))

    least = 1e-12
    if not background or slope(least) <= 0:
        share = 0.0
    else:
        share = 1.0 if slope(1.0) >= 0 else brentq(slope, least, 1.0, xtol=1e-14)
    return n * share / duration, float(n * (1 - share) / integral[0])


def _likelihood(mu: float, k: float, sums: Floats, integral: Floats, duration: float) -> tuple[float, Floats]:
    """With its gradient by mu, ln k and the shape."""
    rate = mu + k * sums[0]
    value = np.log(rate).sum() - mu * duration - k * integral[0]
    return float(value), np.r_[np.sum(1 / rate) - duration, k * ((sums / rate).sum(1) - integral)]


def _covariance(
    decays: Decays, duration: float, mu: float, k: float, shape: Floats, free: np.ndarray
) -> Floats:
    """The inverse of the observed information, by central differences of the exact gradient."""

    def gradient(step: Floats) -> Floats:
        return _likelihood(mu + step[0], k * np.exp(step[1]), *decays(shape + step[2:]), duration)[1]

    steps = np.diag(_NUDGE * np.array([mu, 1, 1, 1, 1]))[free]
    information = np.array([(gradient(-step) - gradient(step))[free] / (2 * step.sum()) for step in steps])
    information = (information + information.T) / 2
    covariance = np.full((5, 5), np.nan)
    if (information.diagonal() > 0).all():
        size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
        if np.linalg.eigvalsh(information / size)[0] > 1e-9:
            covariance[np.ix_(free, free)] = np.linalg.inv(information / size) / size
    return covariance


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
        """As `Decays`."""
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
