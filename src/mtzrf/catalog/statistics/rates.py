"""What the times of the complete events say: the fitted models, their checks and their warnings."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import kstest, mannwhitneyu

from mtzrf.catalog.statistics.magnitudes import Warn
from mtzrf.catalog.statistics.rate_models import (
    NAMES,
    Fit,
    Sequence,
    branching_ratio,
    fit_etas,
    fit_omori,
    residuals,
    simulate,
    with_errors,
)
from mtzrf.catalog.statistics.selection import DAY, Period, spelled
from mtzrf.catalog.statistics.settings import StatsSettings
from mtzrf.catalog.tables import Floats

FEWEST_EVENTS = 20  # four for each of ETAS's parameters
# The gain in log-likelihood over a steady rate that shows triggering: about 1 in 100 for four parameters.
_CLEAR_GAIN = 6.6
# The same for one parameter that cannot be negative.
_BACKGROUND_GAIN = 2.7
_UNLIKELY, _RARE = 1e-2, 1e-3  # chances below which a check warns


def coefficient_of_variation(days: Floats) -> float:
    """The standard deviation of the times between events, over their mean."""
    gaps = np.diff(days)
    return float(gaps.std() / gaps.mean()) if len(gaps) > 1 and gaps.any() else np.nan


def omori_summary(
    events: pd.DataFrame, period: Period, summary: dict[str, Any], warn: Warn
) -> dict[str, Any] | None:
    """Both fits, from complete events that include the history. None unless the rate decays after the main shock."""
    candidates = events
    if period.main_shock is not None:
        candidates = events[(events["time"] - period.main_shock).abs() <= pd.Timedelta(minutes=1)]
        if candidates.empty:
            return None
    main = candidates.loc[candidates["magnitude"].idxmax()]
    after = events[(events["time"] > main["time"]) & (events["time"] >= period.start)]
    first, last = max((period.start - main["time"]) / DAY, 0.0), (period.end - main["time"]) / DAY
    if len(after) < FEWEST_EVENTS or last <= first:
        return None
    delay = ((after["time"] - main["time"]) / DAY).to_numpy(float)
    plain, with_background = (fit_omori(delay, first, last, background) for background in (False, True))
    if _gain(with_background, len(delay), last - first) < _CLEAR_GAIN:
        return None
    _check_early_aftershocks(delay, after["magnitude"].to_numpy(), main["magnitude"], summary, warn)
    return {
        **with_errors(plain, ("k", "c", "p")),
        "at_limit": plain.at_limit,
        "with_background": {
            **with_errors(with_background, ("mu", "k", "c", "p")),
            "at_limit": with_background.at_limit,
        },
        "needs_background": with_background.log_likelihood - plain.log_likelihood > _BACKGROUND_GAIN,
        "n": len(delay),
        "n_aftershocks": len(delay) - with_background.mu * (last - first),
        "main_shock": {name: main[name] for name in ("event_id", "time", "magnitude")},
        "first_day": first,
        "last_day": last,
    }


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
    fit = fit_etas(sequence, settings.etas_background)
    rate, expected = residuals(sequence, fit)
    gain = _gain(fit, len(days), sequence.duration)
    _check_fit(fit, gain, warn)
    _check_silence(days, expected, period, warn)
    summary: dict[str, Any] = {
        **with_errors(fit, NAMES),
        "at_limit": fit.at_limit,
        "n": len(days),
        "n_history": sequence.n_history,
        "gain_over_poisson": gain,
        "background_fraction": fit.mu * sequence.duration / len(days),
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


def _gain(fit: Fit, n: int, duration: float) -> float:
    return float(fit.log_likelihood - n * (np.log(n / duration) - 1))


def _check_early_aftershocks(
    delay: Floats, magnitude: Floats, main_magnitude: float, summary: dict[str, Any], warn: Warn
) -> None:
    """Small events are lost in the coda of large ones, and then the first aftershocks seem the larger."""
    firsts = 10 * 2 ** np.arange(int(np.log2(len(delay) / 20)) + 1)
    chance = [mannwhitneyu(magnitude[:n], magnitude[n:], alternative="greater").pvalue for n in firsts]
    if not min(chance) * len(firsts) < _UNLIKELY:
        return
    n = firsts[np.argmin(chance)]
    source = " by maximum curvature" if summary["mc_method"] == "maximum_curvature" else ""
    warn(
        f"Mc {summary['mc']:g}{source} is too low for the aftershock sequence of the M {main_magnitude:.1f}: "
        f"the mean magnitude is {magnitude[:n].mean():.2f} in its first {delay[n - 1]:.2g} days and "
        f"{magnitude[n:].mean():.2f} later, so small events are missing, which lowers b and raises c; "
        "raise --mc, or put --start later"
    )


def _check_fit(fit: Fit, gain: float, warn: Warn) -> None:
    if gain < _CLEAR_GAIN:
        warn("ETAS fits no better than a steady rate, so its k, alpha, c and p mean nothing")
    elif limited := [name for name in fit.at_limit if name != "mu"]:
        warn(f"ETAS ends at a limit of {' and '.join(limited)}: the catalog does not fix them all")
    elif np.isnan(fit.covariance).all():
        warn("ETAS has no single best fit, so its parameters have no errors")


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
    most = 20 * len(sequence.days) + 10_000
    tables = [
        pd.DataFrame({"simulation": n + 1, "time": period.times(drawn[0]), "magnitude": mc + drawn[1]})
        for n in range(count)
        if (drawn := simulate(sequence, fit, most, rng))
    ]
    if len(tables) < count:
        warn(
            f"ETAS simulations that run away, past {most:,} events, are left out: {count - len(tables)} of {count}"
        )
    return pd.concat(tables, ignore_index=True) if tables else None
