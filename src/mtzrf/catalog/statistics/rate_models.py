"""The Omori-Utsu law and the ETAS model, as rates a day, by maximum likelihood.

Omori-Utsu: mu + k / (t + c)^p, t days after a main shock.
ETAS: mu + k Σ exp(α (M - Mc)) (1 + (t - tᵢ)/c)^-p, over strictly earlier events.

Both are mu + k × (a sum of decays). Sums over all earlier events take time that grows as their number, and not as
its square.
The decay is a mixture of exponentials, (1 + t/c)^-p = ∫ (rc)^p exp(-rc) exp(-rt) d(ln r) / Γ(p). The trapezoid
rule in ln r converges geometrically, and the sum of each exponential over the past is a running total.

The decays have a shape: α, ln c and p. For any shape the best mu and k follow from a concave problem in one
variable, so the search is over the shape alone, and a background of exactly 0 is no special case.

Where Mc is raised, only a share of the events is recorded. The rate is then that share of the model's, and the
likelihood is of the events above the raised Mc. Fits leave out its constant term, the logarithms of those shares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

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
"""From a shape, the sum at each event and its integral over the period, each above its derivatives."""

NAMES = ("mu", "k", "alpha", "c", "p")
FEWEST_EVENTS = 20  # four for each of ETAS's parameters
CLEAR_GAIN = 6.6
"""In log-likelihood over a steady rate, to show triggering: about 1 in 100 for four parameters."""

# Of α, ln c, p and the logarithm of an unlisted main shock's size: far beyond any real sequence's.
_LIMITS = np.array([(0.0, 10.0), (np.log(1e-8), np.log(1e3)), (0.05, 10.0), (-10.0, 40.0)])
# Real sequences have p of about 0.6 to 2.5. Far outside that, the law imitates a drift or an exponential.
_REAL_P = 0.4, 3.0
# Starts that span those of swarms and of aftershock sequences.
_TRIED_ALPHA, _TRIED_C, _TRIED_P = (0.7, 2.2), (1e-4, 3e-3, 0.1, 3.0), (1.05, 1.6)
_SEARCHES = 3  # from the best of them
_NUDGE = 1e-4  # for central differences of the gradient


def decay_sums(days: Floats, size: Floats, excess: Floats, c: float, p: float) -> Floats:
    """At each sorted time, the sum of size × (1 + t/c)^-p over strictly earlier ones, in eight rows.

    They are the sum; its derivatives by α, ln c and p, where ``excess`` is that of ln size by α; and the integrals
    of those four since the time before.
    """
    log_rate = np.arange(np.log(_SLOWEST / max(days[-1] - days[0], c)), np.log(_FASTEST / c), _STEP)
    rate, log_scaled = np.exp(log_rate), log_rate + np.log(c)
    weight = _STEP * np.exp(p * log_scaled - rate * c - gammaln(p))
    by_p = log_scaled - digamma(p)
    # Slower exponentials do not decay within the catalog, so the slowest stands for their geometric series.
    weight[0] /= -np.expm1(-p * _STEP)
    by_p[0] -= _STEP / np.expm1(p * _STEP)
    weights = np.array([weight, weight * (p - rate * c), weight * by_p, 1 / rate])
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
    sums = np.zeros((8, len(days)))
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
        value = alpha = c = p = area = area_alpha = area_c = area_p = 0.0
        for k in range(len(rate)):
            before, moment = total[k] + waiting, by_alpha[k] + waiting_by_alpha
            total[k] = after = before * (1 - lost[k])
            by_alpha[k] = moment_after = moment * (1 - lost[k])
            value += weights[0, k] * after
            alpha += weights[0, k] * moment_after
            c += weights[1, k] * after
            p += weights[2, k] * after
            span = weights[3, k] * lost[k]
            area += weights[0, k] * before * span
            area_alpha += weights[0, k] * moment * span
            area_c += weights[1, k] * before * span
            area_p += weights[2, k] * before * span
        sums[0, n], sums[1, n], sums[2, n], sums[3, n] = value, alpha, c, p
        sums[4, n], sums[5, n], sums[6, n], sums[7, n] = area, area_alpha, area_c, area_p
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
    unlisted: float = 0.0
    """The size of a main shock that precedes the catalog, as exp(α (M - Mc))."""


class Exposure(NamedTuple):
    """Between each two edges, in days, the share of the events above Mc that the catalog holds."""

    edges: Floats
    shares: Floats

    @classmethod
    def whole(cls, first: float, last: float) -> Self:
        return cls(np.array([first, last], float), np.ones(1))

    @property
    def days(self) -> float:
        """Of complete recording, that would give as many events of a steady rate."""
        return float(np.diff(self.edges) @ self.shares)

    def since(self, day: float) -> Self:
        """On a clock that starts then."""
        return self._replace(edges=self.edges - day)

    def after(self, day: float) -> Self:
        return self._replace(edges=np.maximum(self.edges, day))

    def shares_at(self, days: Floats) -> Floats:
        """An edge belongs to the time before it."""
        return self.shares[np.searchsorted(self.edges[1:-1], days)]

    def log_shares(self, days: Floats) -> float:
        return float(np.log(self.shares_at(days)).sum())

    def elapsed(self, days: Floats) -> Floats:
        """As `days`, up to each of these times."""
        return np.interp(days, self.edges, np.r_[0, np.cumsum(np.diff(self.edges) * self.shares)])

    def integral(self, c: float, p: float) -> Floats:
        """Of a decay from day 0, with its derivatives by α, ln c and p."""
        edges = np.maximum(self.edges, 0)
        return np.insert(decay_integrals(edges[:-1], edges[1:], c, p) @ self.shares, 1, 0)

    def expected(self, omori: Fit, days: Floats) -> Floats:
        """The count that Omori's law gives up to each of these times."""
        edges = np.maximum(self.edges, 0)
        ends = np.clip(days[:, None], edges[:-1], edges[1:])
        decayed = decay_integrals(edges[:-1], ends, omori.c, omori.p)[0] @ self.shares
        return omori.mu * self.elapsed(days) + omori.k / omori.c**omori.p * decayed


def fit_rate(
    decays: Decays, duration: float, *, background: bool, alpha: float | None, unlisted: bool = False
) -> Fit:
    """Without ``background`` mu is held at 0, and α is held if given. An ``unlisted`` main shock adds to the shape."""

    def cost(shape: Floats) -> tuple[float, Floats]:
        sums, integral = decays(shape)
        value, gradient = _likelihood(
            *_best_rates(sums, integral, duration, background), sums, integral, duration
        )
        return -value / scale, -gradient[2:] / scale

    limits = _LIMITS[: 3 + unlisted].copy()
    if alpha is not None:
        limits[0] = alpha
    tried_size = [np.log([1e2, 1e4, 1e6])] * unlisted
    tried_alpha = _TRIED_ALPHA if alpha is None else [alpha]
    tried = np.array(list(product(tried_alpha, np.log(_TRIED_C), _TRIED_P, *tried_size)))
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
    wanted = (background, True, alpha is None, True, True)
    return Fit(
        mu,
        k,
        float(shape[0]),
        float(np.exp(shape[1])),
        float(shape[2]),
        _likelihood(mu, k, sums, integral, duration)[0],
        _covariance(decays, duration, mu, k, shape, inside)[:5, :5],
        tuple(name for name, free, ok in zip(NAMES, wanted, inside[:5], strict=True) if free and not ok),
        float(np.exp(shape[3:]).sum()),
    )


def gain_over_steady(fit: Fit, n: int, duration: float) -> float:
    """In log-likelihood."""
    return float(fit.log_likelihood - n * (np.log(n / duration) - 1))


def is_decay(fit: Fit, last_day: float) -> bool:
    """Whether p is a real sequence's and is known, and the power law sets in well before the last day.

    A c at its lower limit is no fault: the decay is then a power law from the first event on.
    """
    is_known = 2 * np.sqrt(fit.covariance[4, 4]) < fit.p
    return bool(fit.k and _REAL_P[0] <= fit.p <= _REAL_P[1] and is_known and 3 * fit.c < last_day)


def with_errors(fit: Fit, names: tuple[str, ...]) -> dict[str, float | tuple[float, float]]:
    """Each parameter, its standard error and its 95% interval, which for k and c is even in the logarithm.

    One that the search left at a limit has no value, but for a background of 0.
    """
    values: dict[str, float | tuple[float, float]] = {}
    for name in names:
        value, sd = getattr(fit, name), float(np.sqrt(fit.covariance.diagonal()[NAMES.index(name)]))
        if name in NAMES[2:] and (name in fit.at_limit or not fit.k):  # decays of no size have no shape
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

    steps = np.diag(_NUDGE * np.r_[mu, 1, np.ones(len(shape))])[free]
    information = np.array([(gradient(-step) - gradient(step))[free] / (2 * step.sum()) for step in steps])
    information = (information + information.T) / 2
    covariance = np.full((len(free), len(free)), np.nan)
    if (information.diagonal() > 0).all():
        size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
        if np.linalg.eigvalsh(information / size)[0] > 1e-9:
            covariance[np.ix_(free, free)] = np.linalg.inv(information / size) / size
    return covariance


def _decay(delay: Floats, c: float, p: float) -> Floats:
    """(1 + t/c)^-p and its derivatives by α, ln c and p; 0 before the main shock."""
    since = np.maximum(delay, 0)
    log_delay = np.log1p(since / c)
    value = np.exp(-p * log_delay) * (delay >= 0)
    return np.array([value, 0 * value, value * p * since / (c + since), -value * log_delay])


def fit_omori(
    delay: Floats, exposure: Exposure, background: bool, counted: tuple[Exposure, int] | None = None
) -> Fit:
    """By maximum likelihood (Ogata, 1983). ``counted`` is a later window, of whose events only the number is used."""

    def decays(shape: Floats) -> tuple[Floats, Floats]:
        c, p = np.exp(shape[1]), shape[2]
        sums, integral = _decay(delay, c, p), exposure.integral(c, p)
        if counted is None:
            return sums, integral
        later = counted[0].integral(c, p)
        return np.hstack([sums, np.repeat(later[:, None] / counted[0].days, counted[1], 1)]), integral + later

    duration = exposure.days + (counted[0].days if counted else 0)
    fit = fit_rate(decays, duration, background=background, alpha=0.0)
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
    exposure: Exposure
    """Its edges are the period's ends, and times of events."""
    raised: Floats | None = None
    """How far Mc is raised at each event, in whole bins of ``width``, under a law of slope ``b``."""
    width: float = 0.1
    b: float = 1.0
    unlisted_day: float | None = None
    """Of a main shock that precedes the catalog."""

    @property
    def duration(self) -> float:
        return float(self.exposure.edges[-1])

    @property
    def n_history(self) -> int:
        return int(np.searchsorted(self.days, 0))

    def sizes(self, alpha: float) -> tuple[Floats, Floats]:
        """exp(α excess), and its derivative by α. An event also triggers for the smaller ones missed with it."""
        size = np.exp(alpha * self.excess)
        if self.raised is None or not self.raised.any():
            return size, size * self.excess
        raised = np.round(self.raised / self.width).astype(int)
        below = self.width * np.arange(raised.max())
        missed = (1 - 10 ** (-self.b * self.width)) * 10 ** (-self.b * below) * np.exp(alpha * below)
        value, slope = (
            np.r_[0, np.cumsum(x)][raised] * 10 ** (self.b * self.raised) for x in (missed, missed * below)
        )
        return size + value, size * self.excess + slope

    def sums(self, alpha: float, c: float, p: float) -> Floats:
        """`decay_sums` at each event of the period and at its end, with the integrals of what is recorded."""
        first, (size, slope) = self.n_history, self.sizes(alpha)
        # Events of no size at both ends make the integrals begin and end there.
        days, size, excess = (np.r_[x[:first], 0, x[first:], 0] for x in (self.days, size, slope / size))
        days[-1] = self.duration
        sums = decay_sums(days, size, excess, c, p)[:, first + 1 :]
        sums[4:] *= self.exposure.shares_at(days[first + 1 :])
        return sums

    def decays(self, shape: Floats) -> tuple[Floats, Floats]:
        """As `Decays`."""
        c, p = np.exp(shape[1]), shape[2]
        rows = self.sums(shape[0], c, p)
        sums, integral = rows[:4, :-1], rows[4:].sum(1)
        if self.unlisted_day is None:
            return sums, integral
        main = np.exp(shape[3]) * _decay(self.days[self.n_history :] - self.unlisted_day, c, p)
        whole = np.exp(shape[3]) * self.exposure.since(self.unlisted_day).integral(c, p)
        return np.vstack([sums + main, main[0]]), np.r_[integral + whole, whole[0]]


def fit_etas(sequence: Sequence, background: bool = True, alpha: float | None = None) -> Fit:
    """By maximum likelihood, with α held if it is given. Where all magnitudes are alike, it is held at 0."""
    return fit_rate(
        sequence.decays,
        sequence.exposure.days,
        background=background,
        alpha=alpha if np.ptp(sequence.excess) > 0 else 0.0,
        unlisted=sequence.unlisted_day is not None,
    )


def residuals(sequence: Sequence, fit: Fit) -> tuple[Floats, Floats]:
    """At each event of the period, the model's rate and its expected count so far (Ogata, 1988).

    If the model is right, those counts are the times of a Poisson process of rate 1.
    """
    days, sums = sequence.days[sequence.n_history :], sequence.sums(fit.alpha, fit.c, fit.p)[:, :-1]
    rate = fit.mu + fit.k * sums[0]
    expected = fit.mu * sequence.exposure.elapsed(days) + fit.k * np.cumsum(sums[4])
    if (day := sequence.unlisted_day) is not None:
        main = fit._replace(mu=0.0, k=fit.k * fit.unlisted * fit.c**fit.p)
        rate += main.k * (days - day + fit.c) ** -fit.p
        expected += sequence.exposure.since(day).expected(main, days - day)
    return rate, expected


def branching_ratio(sequence: Sequence, fit: Fit) -> float:
    """Direct aftershocks for each event, over all time and the catalog's magnitudes. Infinite for p <= 1."""
    if fit.k and fit.p <= 1:
        return np.inf
    n_events = len(sequence.days) if sequence.raised is None else np.sum(10 ** (sequence.b * sequence.raised))
    return fit.k and float(fit.k * fit.c / (fit.p - 1) * sequence.sizes(fit.alpha)[0].sum() / n_events)


def simulate(
    sequence: Sequence, fit: Fit, most: int, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    """The days and excess magnitudes of another run of the period, from the same history.

    Magnitudes are drawn from those of the period, each less the Mc of its time. All events above the usual Mc
    are given. The result is None if the cascade passes ``most`` events.
    """
    first = sequence.n_history
    pool = (sequence.excess - (0 if sequence.raised is None else sequence.raised))[first:]
    days = rng.uniform(0, sequence.duration, rng.poisson(fit.mu * sequence.duration))
    generations = [np.array([days, rng.choice(pool, len(days))])]
    days, excess = np.hstack([[sequence.days[:first], sequence.excess[:first]], generations[0]])
    size = np.exp(fit.alpha * excess)
    if sequence.unlisted_day is not None:
        days, size = np.r_[sequence.unlisted_day, days], np.r_[fit.unlisted, size]
    while len(days):
        soonest, latest = np.maximum(-days, 0), np.maximum(sequence.duration - days, 0)
        expected = fit.k * size * decay_integrals(soonest, latest, fit.c, fit.p)[0]
        if expected.sum() + sum(generation.shape[1] for generation in generations) > most:
            return None
        parent = np.repeat(np.arange(len(days)), rng.poisson(expected))
        share = rng.random(len(parent))
        days = days[parent] + decay_delays(share, soonest[parent], latest[parent], fit.c, fit.p)
        excess = rng.choice(pool, len(days))
        size = np.exp(fit.alpha * excess)
        generations.append(np.array([days, excess]))
    days, excess = np.hstack(generations)
    order = np.argsort(days)
    return days[order], excess[order]
