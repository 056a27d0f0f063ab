"""b of a catalog's complete events: by maximum likelihood, by least squares, as b-positive, and through time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from mtzrf.catalog.statistics.completeness import Completeness
from mtzrf.catalog.statistics.magnitudes import (
    FEW_FOR_B,
    BValue,
    Integers,
    Warn,
    b_of_mean,
    least_squares_b,
    magnitude_step,
    maximum_likelihood_b,
)
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError

# So many events are absent by chance once in 20,000 times.
_MISSED = 10
_DRIFT_SPAN = 0.5  # of magnitude, within which the methods disagree on Mc
_WINDOW, _MOST_WINDOWS = 100, 30  # events, which give b to 10%; and as many points as a figure shows well


class TooFewEventsError(InputError):
    """Not even b can be had. It ends a run for the whole catalog, but not for a subregion."""


def magnitude_law(
    magnitude: Floats, found: Completeness, rng: np.random.Generator, warn: Warn
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The summary, and the counts with both fitted laws. Each magnitude is measured from the Mc of its time."""
    mc, width, step = found.mc, found.width, magnitude_step(magnitude)
    over_usual = found.bins_above(magnitude)
    is_complete = over_usual >= found.raised
    above, raised = (over_usual - found.raised)[is_complete], width * found.raised[is_complete]
    if len(above) < 2:
        raise TooFewEventsError(
            f"fewer than two events reach M {mc:g}, and the largest is M {magnitude.max():g}; lower --mc"
        )
    if len(above) < FEW_FOR_B:
        warn(f"only {len(above)} events reach M {mc:g}, so b is poorly known")
    table = found.table.copy()
    lowest = table["magnitude"].iloc[0] - width * over_usual.min()
    likeliest, skipped = maximum_likelihood_b(width * above.astype(float), width), 0
    cut = float(magnitude.min())
    gap = cut - step / 2 - (lowest - width / 2)
    if gap > 0 and np.sum(raised == 0) * (10 ** (likeliest.b * gap) - 1) > _MISSED:
        # The catalog was cut above the lowest bin's edge, and a part-filled bin would lower b.
        floors = np.where(raised > 0, lowest + raised - (width - step) / 2, cut)
        likeliest = maximum_likelihood_b(magnitude[is_complete] - floors, step)
        skipped = int(np.ceil(gap / width - 1e-6))
        if cut > lowest + width / 2:
            warn(f"no event is below M {cut:g}, so b is measured from there and not from M {mc:g}")
    used, origin = above >= skipped, lowest + skipped * width
    fitted, log_count = least_squares_b(np.bincount(above[used] - skipped, minlength=1), width, rng)
    # An event above a raised Mc stands for the smaller ones that were missed with it.
    n_fitted = max(float(np.sum(10 ** (np.nan_to_num(likeliest.b) * raised[used]))), 1)
    log_count += np.log10(n_fitted / max(used.sum(), 1))
    excess = (table["magnitude"] - origin).where(lambda excess: excess > -width / 2)
    table["n_maximum_likelihood"] = n_fitted * 10 ** (-likeliest.b * excess)
    table["n_least_squares"] = 10 ** (log_count - fitted.b * excess)
    summary = {
        "n": len(above),
        "mc": mc,
        "mc_highest": float(found.levels.max()),
        "mc_method": found.method,
        "magnitude_bin": width,
        "completeness": found.estimates,
        **_named("b", likeliest),
        "b_total": float(np.hypot(likeliest.sd, _drift(above[used] - skipped, width))),
        "a": float(np.log10(n_fitted) + likeliest.b * origin),
        **_named("b_positive", b_positive(over_usual[over_usual >= 0], width)),
        "least_squares": {**_named("b", fitted), "a": log_count + fitted.b * origin},
    }
    return summary, table


def b_positive(numbers: Integers, width: float) -> BValue:
    """Van der Elst's (2021), from the rises between successive events, which a passing loss of small ones spares."""
    rises = np.diff(numbers)
    return maximum_likelihood_b(width * (rises[rises > 0] - 1.0), width)


def b_through_time(events: pd.DataFrame, found: Completeness, size: int | None) -> pd.DataFrame | None:
    """In successive windows of complete events, which share none. None if there are too few for two."""
    magnitude = events["magnitude"].to_numpy(float)
    numbers = found.bins_above(magnitude)
    # A bin that the catalog's own cut leaves part filled would lower every b.
    is_cut = magnitude.min() - magnitude_step(magnitude) / 2 > found.mc - found.width / 4
    floor = np.maximum(found.raised, numbers.min() + 1) if is_cut else found.raised
    complete = np.flatnonzero(numbers >= floor)
    if (n_windows := len(complete) // (size or max(_WINDOW, len(complete) // _MOST_WINDOWS))) < 2:
        return None
    rows = []
    for window in np.array_split(complete, n_windows):
        start, middle, end = events["time"].iloc[window[[0, len(window) // 2, -1]]]
        recorded = numbers[window[0] : window[-1] + 1]
        b = maximum_likelihood_b(found.width * (numbers - floor)[window].astype(float), found.width)
        positive = b_positive(recorded[recorded >= 0], found.width)
        rows.append(
            {
                "time": middle,
                "start": start,
                "end": end,
                "n": len(window),
                "mc": np.median(found.levels[window]),
            }
            | {"b": b.b, "b_sd": b.sd, "b_positive": positive.b, "b_positive_sd": positive.sd}
        )
    return pd.DataFrame(rows)


def p_of_constant_b(windows: pd.DataFrame | None) -> float:
    """The likelihood-ratio test of one exponential law against one for each window."""
    if windows is None or windows["b"].isna().any():
        return np.nan
    n, b = windows["n"], windows["b"]
    return float(chi2.sf(2 * np.sum(n * np.log(b * np.average(1 / b, weights=n))), len(windows) - 1))


def _drift(above: Integers, width: float) -> float:
    """How far b moves, as a root mean square, over the cutoffs up to half a unit higher."""
    parts = (above[above >= n] - n for n in range(round(_DRIFT_SPAN / width) + 1))
    b = np.array([b_of_mean(width * part.mean(), width) for part in parts if len(part) >= FEW_FOR_B])
    b = b[np.isfinite(b)]
    return float(np.sqrt(np.mean((b - b[0]) ** 2))) if len(b) else 0.0


def _named(name: str, value: BValue) -> dict[str, Any]:
    return {name: value.b, f"{name}_sd": value.sd, f"{name}_interval": value.interval}
