"""The magnitude of completeness: four estimates for a whole catalog, and one that follows it through time.

A network misses more in the coda of a large earthquake, in its early years, and far from its stations. One cutoff
at the commonest magnitude then lowers b, flattens Omori's decay, and makes better recording look like more events.
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from mtzrf.catalog.statistics.magnitudes import (
    DRAWS,
    FEW_FOR_B,
    Integers,
    Warn,
    bin_numbers,
    bin_width,
    first_bin,
    magnitude_table,
)
from mtzrf.catalog.statistics.selection import above_cutoff, days_from
from mtzrf.catalog.tables import Flags, Floats
from mtzrf.earth.geodesy import unit_vectors

logger = logging.getLogger(__name__)

_STABLE_SPAN = 0.5  # of magnitude, over which b is averaged
# Maximum curvature falls short by about 0.2 (Woessner and Wiemer, 2005).
_USUAL_SHORTFALL = 0.2
# A threshold blurred by half a unit is passed within this. If b still rises, the magnitude scale is what bends.
_MOST_SHORTFALL = 0.9
_SMALL_DRIFT = 0.015  # of b. Magnitude scales are not linear to better, however many events there are.
_PEAK_SPAN = 0.3  # of magnitude: it holds half of the complete events, so a few dozen show where it is

_BLOCK = 8  # events, whose second smallest follows the threshold and ignores one stray
_MOST_BLOCKS = 2000  # to bound the work, which grows as their square
_LEAST_SCATTER = 0.1  # of that magnitude: what eight complete events give for b = 0.8
_SD_PER_STEP = 0.935  # for Gaussian values, with the largest tenth of the steps cut back
_LACKING = 0.01  # the chance of so few small events, below which Mc is raised
_MOST_AREAS = 32
_POORER_AREA = 0.3  # by which an area's lower quartile passes the whole's peak: complete events give 0.12
_NEARLY_ALWAYS = 0.95  # of a time, so that a few minutes of coda do not set the cutoff for a month


class Completeness(NamedTuple):
    """``mc`` holds for most of the time. At each event it is ``raised`` by so many bins."""

    mc: float
    method: str
    width: float
    raised: Integers
    table: pd.DataFrame
    estimates: dict[str, float]

    @property
    def levels(self) -> Floats:
        """Mc at each event."""
        return np.round(self.mc + self.width * self.raised.astype(np.float64), 6)

    def bins_above(self, magnitude: Floats) -> Integers:
        """Above the usual Mc; negative below it."""
        return bin_numbers(magnitude, self.width) - first_bin(self.mc, self.width)


def estimates_of(table: pd.DataFrame, width: float, rng: np.random.Generator) -> dict[str, float]:
    """Mc by each method, from a `magnitude_table`. It is NaN where no bin passes the method's test."""
    centres, counts = table["magnitude"].to_numpy(), table["n"].to_numpy()

    def lowest(passes: pd.Series) -> float:
        return float(centres[passes.argmax()]) if passes.any() else np.nan

    curvature = float(centres[counts.argmax()])
    resampled = centres[rng.multinomial(counts.sum(), counts / counts.sum(), DRAWS).argmax(1)]
    at_90, at_95 = (lowest(table["fit_percent"] >= level) for level in (90, 95))
    return {
        "maximum_curvature": curvature,
        "maximum_curvature_sd": float(resampled.std().round(6)),
        "goodness_of_fit": at_90,
        "goodness_of_fit_95": at_95,
        "best_combination": next(mc for mc in (at_95, at_90, curvature) if np.isfinite(mc)),
        # Cao and Gao (2002), with the criterion of Woessner and Wiemer (2005).
        "b_stability": lowest(_rise_of_b(table, width).abs() <= table["b_sd"]),
    }


def completeness_of(
    events: pd.DataFrame,
    mc: float | None,
    method: str,
    width: float | None,
    rng: np.random.Generator,
    warn: Warn,
) -> Completeness:
    """For sorted events that have magnitudes. Only the method `through_time` gives an Mc that varies."""
    magnitude = events["magnitude"].to_numpy(float)
    width = bin_width(magnitude, width)
    table = magnitude_table(magnitude, width)
    estimates = estimates_of(table, width, rng)
    numbers = bin_numbers(magnitude, width)
    peaks = _peaks_through_time(numbers, width)
    if mc is None and method == "through_time":
        levels = peaks + _shortfall(numbers - peaks, events, width, warn)
        usual = _level_held(levels, days_from(events["time"].iloc[0], events["time"]), 0.5)
        raised = _where_events_lack(numbers - usual, np.maximum(levels - usual, 0))
        return Completeness(round(usual * width, 6), method, width, raised, table, estimates)
    if mc is not None:
        method = "given"
    elif np.isnan(mc := estimates[method]):
        warn(f"no magnitude passes the test of {method}, so Mc is by maximum curvature")
        method, mc = "maximum_curvature", estimates["maximum_curvature"]
    if (highest := peaks.max() * width) > mc + _USUAL_SHORTFALL + width / 2:
        first = events["time"].iloc[peaks.argmax()]
        warn(
            f"Mc {mc:g} is too low: at {first:%Y-%m-%d %H:%M} events are missing up to M {highest:.1f}, which "
            "lowers b and hides the first aftershocks; leave Mc to the default, which follows it through time"
        )
    return Completeness(mc, method, width, np.zeros(len(events), np.int64), table, estimates)


def cutoff_for_counts(events: pd.DataFrame, method: str, spans: list[Flags]) -> float | None:
    """One Mc for counts that are compared between times. What it leaves out is counted in a warning.

    It holds nearly always, over all the sorted events and in each of the spans, which mark some of them. There is
    none for a catalog with few magnitudes, or one that is complete as it stands.
    """
    known = events["magnitude"].notna().to_numpy()
    if method == "none" or known.sum() < max(FEW_FOR_B, len(events) / 2):
        return None
    sized = events[known]
    found = completeness_of(sized, None, method, None, np.random.default_rng(0), lambda text: None)
    days = days_from(sized["time"].iloc[0], sized["time"])
    parts = [span[known] for span in (known, *spans) if span[known].any()]
    raised = max(_level_held(found.raised[part], days[part], _NEARLY_ALWAYS) for part in parts)
    mc = round(found.mc + found.width * raised, 6)
    # A catalog that was cut within a bin has its peak in the next.
    if mc <= sized["magnitude"].min() + found.width * (1 - 1e-3):
        return None
    n_below = len(sized) - len(above_cutoff(sized, mc))
    logger.warning(
        "Events below Mc, which is %g, are left out: %s; --mc sets another cutoff", mc, f"{n_below:,}"
    )
    return mc


def _rise_of_b(table: pd.DataFrame, width: float, fewest: int | None = None) -> pd.Series:
    """From each cutoff to the mean over the next half unit, or over its ``fewest`` bins that have a b."""
    return table["b"][::-1].rolling(max(2, round(_STABLE_SPAN / width)), fewest).mean()[::-1] - table["b"]


def _peak(numbers: Integers, width: float) -> int:
    """Maximum curvature for few events: the lowest occupied bin of the span that holds the most."""
    counts, span = np.bincount(numbers - numbers.min()), max(1, round(_PEAK_SPAN / width))
    held = np.convolve(counts, np.ones(span))[span - 1 :]
    return int(numbers.min() + np.argmax(held * (counts > 0)))


def _peaks_through_time(numbers: Integers, width: float) -> Integers:
    """At each event, the peak bin of the stretch of time over which the smallest magnitudes stay as they are."""
    size = max(_BLOCK, len(numbers) // _MOST_BLOCKS)
    if (n_blocks := len(numbers) // size) < 4:
        return np.full(len(numbers), _peak(numbers, width))
    low = width * np.sort(numbers[: n_blocks * size].reshape(n_blocks, size))[:, size // _BLOCK]
    # From the mean step between blocks, without the largest, which are the changes themselves.
    steps = np.abs(np.diff(low))
    scatter = max(float(np.minimum(steps, np.quantile(steps, 0.9)).mean()) * _SD_PER_STEP, _LEAST_SCATTER)
    starts = _change_points(low / scatter)
    # Where the threshold moves, it moves within a stretch too, and the worse half sets its Mc.
    halves = (np.array_split(part, min(len(starts), 2)) for part in np.split(numbers, size * starts[1:]))
    peaks = [max(_peak(half, width) for half in pair) for pair in halves]
    by_block = np.pad(np.repeat(peaks, np.diff(starts, append=n_blocks)), 1, "edge")
    # A change is placed only to a block, and it is the higher Mc that is safe.
    by_block = np.max([by_block[:-2], by_block[1:-1], by_block[2:]], 0)
    return by_block[np.minimum(np.arange(len(numbers)) // size, n_blocks - 1)]


def _change_points(values: Floats) -> Integers:
    """Where each run of one mean begins, for values of unit scatter: the best partition into runs of two or more.

    A change must gain Schwarz's penalty for its place and its level, and half as much again, since the values
    have a longer tail than a Gaussian's.
    """
    total, penalty = np.r_[0, np.cumsum(values - values.mean())], 3 * np.log(len(values))
    gain, start = np.r_[0, np.full(len(values), -np.inf)], np.zeros(len(values) + 1, np.int64)
    for end in range(2, len(values) + 1):
        gains = gain[: end - 1] + (total[end] - total[: end - 1]) ** 2 / np.arange(end, 1, -1)
        start[end], gain[end] = gains.argmax(), gains.max() - penalty
    starts = [start[-1]]
    while starts[-1]:
        starts.append(start[starts[-1]])
    return np.array(starts[::-1])


def _shortfall(above_peak: Integers, events: pd.DataFrame, width: float, warn: Warn) -> int:
    """The bins from the peak to Mc: past the peak of any poorly recorded area, and on until b stops rising."""
    lowest = _peak_of_poorest_area(above_peak, events, width)
    if lowest:
        warn(
            f"part of the area is recorded only from {lowest * width:.1f} above the commonest magnitude, and Mc is "
            "that part's; for a lower one, choose a --region"
        )
    table = magnitude_table(width * above_peak[above_peak >= lowest].astype(np.float64), width)
    rise = _rise_of_b(table, width, 2)
    steps = int(np.argmin(rise > np.maximum(table["b_sd"], _SMALL_DRIFT * table["b"])))
    # The rise is NaN once there are too few events to tell.
    if (is_bent := steps * width > _MOST_SHORTFALL + width / 2) or np.isnan(rise[steps]):
        if is_bent:
            warn(
                "b rises with the cutoff far above Mc, so no one b describes these magnitudes; see completeness.png"
            )
        # `_peak` lies below the top of a rounded peak. A catalog that is cut at its peak shows no shortfall.
        steps = min(steps, round((_USUAL_SHORTFALL + _PEAK_SPAN / 3) / width)) * bool(
            above_peak.min() < lowest
        )
    return round(table["magnitude"].iloc[steps] / width)


def _where_events_lack(above_usual: Integers, raised: Integers) -> Integers:
    """Mc stays raised only for the stretches that have clearly too few events below it. Peaks of few events wander."""
    excess = (above_usual - raised)[above_usual >= raised]
    ratio = excess.mean() / (1 + excess.mean())  # of one bin's count to the last's
    starts = np.flatnonzero(np.diff(raised, prepend=-1))
    n, n_low = (
        np.add.reduceat(x, starts, dtype=int)
        for x in (above_usual >= 0, (above_usual >= 0) & (above_usual < raised))
    )
    lacks = binom.cdf(n_low, n, 1 - ratio ** raised[starts]) < _LACKING
    return raised * np.repeat(lacks, np.diff(starts, append=len(raised)))


def _peak_of_poorest_area(above_peak: Integers, events: pd.DataFrame, width: float) -> int:
    """Of areas with equal numbers of events, made by halving along the longest side. 0 if none is clearly poorer."""
    located = events[["latitude", "longitude"]].notna().all(axis=1).to_numpy()
    points = unit_vectors(*events[["latitude", "longitude"]].to_numpy(float).T)
    areas = [np.flatnonzero(located)]
    while len(areas) < _MOST_AREAS and len(areas[-1]) >= 2 * FEW_FOR_B:
        ordered = (a[np.argsort(points[a, np.ptp(points[a], axis=0).argmax()], kind="stable")] for a in areas)
        areas = [half for area in ordered for half in np.array_split(area, 2)]
    parts = [above_peak[area] for area in areas if len(areas) > 1]
    return max(
        [0, *(_peak(part, width) for part in parts if width * np.quantile(part, 0.25) > _POORER_AREA + 1e-6)]
    )


def _level_held(levels: Integers, days: Floats, share: float) -> int:
    """The least level that is not passed for this share of the time. An event's holds since the one before."""
    order = np.argsort(levels)
    time = np.cumsum(np.diff(days, prepend=days[0])[order] + 1e-12)
    return int(levels[order][np.searchsorted(time, share * time[-1])])
