"""What the times of the complete events say: ETAS as far as they support it, its checks and its warnings."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import kstest

from mtzrf.catalog.statistics.magnitudes import LN10, Warn
from mtzrf.catalog.statistics.rate_models import (
    CLEAR_GAIN,
    FEWEST_EVENTS,
    NAMES,
    Fit,
    Sequence,
    branching_ratio,
    fit_etas,
    gain_over_steady,
    is_decay,
    residuals,
    simulate,
    with_errors,
)
from mtzrf.catalog.statistics.selection import Period, spelled
from mtzrf.catalog.statistics.settings import StatsSettings
from mtzrf.catalog.tables import Floats

_RARE = 1e-3  # the chance below which a check warns
# Real α are 0.5 to 3.5. One known no better than this, or larger, says only that one event triggered most others.
_LOOSE_ALPHA, _MOST_ALPHA = 1.0, 4.0
_MOST_SIMULATED = 20_000_000  # events, to bound the memory


def coefficient_of_variation(days: Floats) -> float:
    """The standard deviation of the times between events, over their mean."""
    gaps = np.diff(days)
    return float(gaps.std() / gaps.mean()) if len(gaps) > 1 and gaps.any() else np.nan


def etas_results(
    sequence: Sequence,
    period: Period,
    mc: float,
    settings: StatsSettings,
    rng: np.random.Generator,
    warn: Warn,
) -> tuple[dict[str, Any] | None, dict[str, Floats], pd.DataFrame | None]:
    """The summary, the columns for the events of the period, and the simulated catalogs."""
    days = sequence.days[sequence.n_history :]
    if len(days) < FEWEST_EVENTS or days[0] == days[-1]:
        warn(f"ETAS is not fitted: it needs {FEWEST_EVENTS} events of M {mc:g} or more, at different times")
        return None, {}, None
    if not settings.etas_background and not sequence.n_history:
        warn("ETAS is not fitted: with no background, nothing explains the first event; put --start after it")
        return None, {}, None
    fit, held = _supported_fit(sequence, settings.etas_background, warn)
    if fit is None:
        return None, {}, None
    rate, expected = residuals(sequence, fit)
    _check_silence(days, expected, period, warn)
    recorded = fit._replace(log_likelihood=fit.log_likelihood + sequence.exposure.log_shares(days))
    summary: dict[str, Any] = {
        **with_errors(recorded, NAMES),
        "at_limit": fit.at_limit,
        "held": held,
        "n": len(days),
        "n_history": sequence.n_history,
        "gain_over_poisson": gain_over_steady(fit, len(days), sequence.exposure.days),
        "background_fraction": fit.mu * sequence.exposure.days / len(days),
        "branching_ratio": branching_ratio(sequence, fit),
        "p_residual_times": float(kstest(expected / len(days), "uniform").pvalue),
        "p_residual_gaps": float(kstest(np.diff(expected), "expon").pvalue),
    }
    if summary["p_residual_times"] < _RARE:
        warn(
            "ETAS's residuals drift, so the background or the completeness is not steady and the errors are "
            "too small; see etas.png, and try a shorter period or a higher --mc"
        )
    columns = {"rate_per_day": rate, "transformed_time": expected, "background_probability": fit.mu / rate}
    return summary, columns, _simulated(sequence, fit, period, mc, settings.simulations, rng, warn)


def _supported_fit(sequence: Sequence, background: bool, warn: Warn) -> tuple[Fit | None, tuple[str, ...]]:
    """The best fit, or failing that one with fewer parameters, or none; and the names of those that are held."""
    n, duration = len(sequence.days) - sequence.n_history, sequence.exposure.days
    fit, held = fit_etas(sequence, background), []
    if gain_over_steady(fit, n, duration) < CLEAR_GAIN:
        warn("ETAS fits no better than a steady rate, so only that is given")
        covariance = np.full((5, 5), np.nan)
        covariance[0, 0] = n / duration**2
        return Fit(n / duration, 0.0, 0.0, 1.0, 1.0, n * (np.log(n / duration) - 1), covariance, ()), ("k",)
    is_loose = fit.alpha > 0 and not np.sqrt(fit.covariance[2, 2]) < _LOOSE_ALPHA
    if is_loose or fit.alpha > _MOST_ALPHA:
        fit, held = fit_etas(sequence, background, LN10 * sequence.b), ["alpha"]
    # In a catalog that is all one sequence, a background trades against p.
    if not is_decay(fit, sequence.duration) and fit.mu and (sequence.n_history or sequence.unlisted_day):
        fit, held = fit_etas(sequence, False, fit.alpha if held else None), [*held, "mu"]
    if not is_decay(fit, sequence.duration) or {"k", "c"} & set(fit.at_limit) or fit.alpha > 2 * _MOST_ALPHA:
        warn("ETAS is not given: the events cluster in time, but do not fix a decay like that of aftershocks")
        return None, ()
    if "alpha" in held:
        warn(f"the catalog does not fix ETAS's alpha, so it is held at b ln 10 = {fit.alpha:.2f}")
    return fit, tuple(held)


def _check_silence(days: Floats, expected: Floats, period: Period, warn: Warn) -> None:
    gaps = np.diff(np.r_[0, expected, len(days)])
    n = gaps.argmax()
    if gaps[n] > np.log(len(gaps) / _RARE):
        first, last = map(spelled, period.times(np.r_[0, days, period.duration][n : n + 2]))
        warn(
            f"there is no event from {first} to {last}, where ETAS expects {gaps[n]:.0f}; "
            "if the catalog does not cover that time, leave it out with --start or --end"
        )


def _simulated(
    sequence: Sequence, fit: Fit, period: Period, mc: float, count: int, rng: np.random.Generator, warn: Warn
) -> pd.DataFrame | None:
    """As they would be recorded: above the Mc of each time."""
    shares = sequence.exposure.shares_at
    most, tables = min(round(20 * np.sum(1 / shares(sequence.days))), _MOST_SIMULATED) + 10_000, []
    for n in range(count):
        if drawn := simulate(sequence, fit, most, rng):
            days, excess = drawn
            seen = 10 ** (-sequence.b * (excess + sequence.width / 2)) <= shares(days)
            table = pd.DataFrame({"simulation": n + 1, "time": period.times(days), "magnitude": mc + excess})
            tables.append(table[seen])
    if len(tables) < count:
        warn(
            f"ETAS simulations that run away, past {most:,} events, are left out: {count - len(tables)} of {count}"
        )
    return pd.concat(tables, ignore_index=True) if tables else None
