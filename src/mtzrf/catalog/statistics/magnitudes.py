"""The Gutenberg-Richter law: magnitudes in bins, and the estimates of b from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincinv

from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError

Integers = NDArray[np.int64]

LN10 = np.log(10)
DRAWS = 1000  # which leave 25 beyond each end of a 95% interval
_TAILS = (0.025, 0.975)
_STEPS = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.01)  # in which catalogs give magnitudes
# In bins: more than the error of a magnitude that was once a 32-bit float.
_SLACK = 1e-4

_FEWEST_EVENTS = 25  # above a trial Mc, which give b to 20%
FEW_FOR_B = 50  # so many give b to 14%
_USUAL_BIN = 0.1

Warn = Callable[[str], None]


class BValue(NamedTuple):
    b: float
    sd: float
    interval: tuple[float, float]


def magnitude_step(magnitude: Floats) -> float:
    """The step to which magnitudes were rounded; 0 if it is under 0.01."""
    for step in _STEPS:
        # A few magnitudes in steps of 0.1 may lie on a wider step by chance.
        could_be_chance = step > 0.1 and len(magnitude) < 20
        if not could_be_chance and np.allclose(magnitude / step, np.round(magnitude / step), 0, _SLACK):
            return step
    return 0.0


def bin_width(magnitude: Floats, given: float | None) -> float:
    """By default 0.1, or the catalog's own step if that is wider."""
    step = magnitude_step(magnitude)
    width = given or max(step, _USUAL_BIN)
    if step and not np.isclose(width / step, round(width / step)):
        raise InputError(
            f"magnitude_bin = {width:g} does not suit magnitudes in steps of {step:g}; give a multiple of that"
        )
    return width


def bin_numbers(magnitude: Floats, width: float) -> Integers:
    """Bin n is centred on n widths. Halves go up: rounding them to even would make the bins unequal."""
    return np.floor(magnitude / width + 0.5 + _SLACK).astype(np.int64)


def first_bin(mc: float, width: float) -> int:
    """The lowest bin whose centre is not below Mc."""
    return int(np.ceil(mc / width - _SLACK))


def b_of_mean(mean_excess: Floats | float, width: float) -> Floats:
    """Tinti and Mulargia's (1987) estimate, from the mean above the lowest bin's centre; Aki's for width 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = np.divide(1.0, mean_excess)
        return (np.log1p(width * inverse) / width if width else inverse) / LN10


def maximum_likelihood_b(excess: Floats, width: float) -> BValue:
    """With Shi and Bolt's (1982) error, and the 95% interval of an exponential distribution's rate."""
    n = len(excess)
    b = float(b_of_mean(excess.mean(), width)) if n > 1 else np.nan
    if not np.isfinite(b):
        return BValue(np.nan, np.nan, (np.nan, np.nan))
    low, high = b * gammaincinv(n, _TAILS) / n
    return BValue(b, float(LN10 * b**2 * excess.std() / np.sqrt(n - 1)), (float(low), float(high)))


def least_squares_b(counts: Integers, width: float, rng: np.random.Generator) -> tuple[BValue, float]:
    """The line through the logarithms of the cumulative counts, and its value at the first bin.

    Cumulative counts are not independent, so the regression's own error is several times too small. The error
    here is that of the same fit to catalogs of this size drawn from the law.
    """
    [slope], [intercept] = _lines(counts[None])
    if not slope < 0:
        return BValue(np.nan, np.nan, (np.nan, np.nan)), np.nan
    true = float(b_of_mean(np.average(np.arange(len(counts)), weights=counts), 1.0))
    chance = 10 ** (-true * np.arange(np.ceil((np.log10(counts.sum()) + 4) / true) + 1))
    drawn, _ = _lines(rng.multinomial(counts.sum(), chance / chance.sum(), DRAWS))
    b, ratio = float(-slope / width), -drawn[drawn < 0] / true
    high, low = b / np.quantile(ratio, _TAILS)
    return BValue(b, float(b * ratio.std() / ratio.mean()), (float(low), float(high))), float(intercept)


def at_or_above(counts: NDArray[np.number]) -> NDArray[np.number]:
    """Cumulative counts, along the last axis."""
    return np.cumsum(counts[..., ::-1], -1)[..., ::-1]


def _lines(counts: Integers) -> tuple[Floats, Floats]:
    """For each row, the slope by bin and the intercept. Empty bins are left out, lest one main shock tilt it."""
    used, log_count = counts > 0, np.log10(np.maximum(at_or_above(counts), 1))
    number = np.arange(counts.shape[1])
    with np.errstate(invalid="ignore"):
        middle, level = (np.sum(used * values, 1) / used.sum(1) for values in (number, log_count))
        offset = used * (number - middle[:, None])
        slope = np.sum(offset * log_count, 1) / np.sum(offset**2, 1)
    return slope, level - slope * middle


def magnitude_table(magnitude: Floats, width: float) -> pd.DataFrame:
    """For each bin its counts, and the b and Wiemer and Wyss's (2000) goodness of fit if Mc were there."""
    numbers = bin_numbers(magnitude, width)
    counts = np.bincount(numbers - numbers.min())
    cumulative = at_or_above(counts)
    b, b_sd, fit = np.full((3, len(counts)), np.nan)
    for n in np.flatnonzero(cumulative[:-1] >= _FEWEST_EVENTS):
        excess = width * np.arange(len(counts) - n)
        mean = np.average(excess, weights=counts[n:])
        variance = np.average((excess - mean) ** 2, weights=counts[n:])
        b[n] = b_of_mean(mean, width)
        b_sd[n] = LN10 * b[n] ** 2 * np.sqrt(variance / (cumulative[n] - 1))
        misfit = np.abs(cumulative[n:] - cumulative[n] * 10 ** (-b[n] * excess))
        fit[n] = 100 * (1 - misfit.sum() / cumulative[n:].sum())
    centres = np.round(width * (numbers.min() + np.arange(len(counts))), 6)
    return pd.DataFrame(
        {"magnitude": centres, "n": counts, "n_cumulative": cumulative}
        | {"b": b, "b_sd": b_sd, "fit_percent": fit}
    )
