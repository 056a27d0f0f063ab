"""Find the single bursts in windows of tremor, and locate each on its own, after Aiken and others (2016).

A burst is shorter than the time that S takes to cross a network. So each station's envelope is cut at its own arrival
from the window's source, and what is left of the lags moves the burst from there.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from mtzrf.catalog.tables import Floats
from mtzrf.catalog.tremor.envelopes import RATE_HZ, cut
from mtzrf.catalog.tremor.search import Indices, Times
from mtzrf.catalog.tremor.settings import SHORTEST_S, TremorSettings
from mtzrf.catalog.tremor.window import LOCATED, Source, locate_window

# A burst stands out of the stack by this many of its standard errors, and by this share of the tallest.
_PROMINENCE, _LEAST_SHARE = 5.0, 0.1
_REACH = 1.5  # of a burst from its peak, in widths at half its height
_MOST_LAG = 0.25  # of a burst's length: with less overlap, any two slopes correlate
_CUTS = 2  # the second is at the burst's own arrivals, so that the window's source leaves no bias


class Burst(NamedTuple):
    """Samples of the envelopes, in the time of the source."""

    first: int
    peak: int
    stop: int


def find_bursts(
    envelopes: list[Floats], used: Indices, arrivals: Floats, first: int, stop: int
) -> Iterator[Burst]:
    """The peaks of these stations' stack between two samples of the source's time, each out to its troughs."""
    lags = np.round(arrivals).astype(int)
    live, rows = cut(envelopes, first + lags, stop - first)
    rows = rows[np.isin(live, used)]
    if len(rows) < 2:
        return
    rows = (rows - np.nanmedian(rows, axis=1, keepdims=True)) / np.nanstd(rows, axis=1, keepdims=True)
    rows = np.nan_to_num(rows)
    stack, error = rows.mean(axis=0), np.median(rows.std(axis=0, ddof=1)) / np.sqrt(len(rows))
    least = max(_PROMINENCE * error, _LEAST_SHARE * np.ptp(stack))
    shortest = round(SHORTEST_S * RATE_HZ)
    peaks, shapes = find_peaks(stack, prominence=least, width=0, distance=shortest)
    troughs = [0, *(one + int(stack[one:other].argmin()) for one, other in pairwise(peaks)), len(stack)]
    for n, peak in enumerate(peaks):
        reach = _REACH * shapes["widths"][n]
        begin = min(max(troughs[n], peak - reach), peak - shortest / 2)
        end = max(min(troughs[n + 1], peak + reach), peak + shortest / 2)
        yield Burst(first + round(begin), first + int(peak), first + round(end))


class Located(NamedTuple):
    """``live`` are the stations that have the burst's records, and ``size`` its peak at the median one.

    ``later`` is the samples by which it left its own source after it would have left the window's.
    """

    source: Source
    live: Indices
    size: float
    later: float


def locate_burst(
    envelopes: list[Floats], burst: Burst, point_km: Floats, times: Times, settings: TremorSettings
) -> Located:
    """Starting from the window's source."""
    count, later, arrivals = burst.stop - burst.first, 0.0, times.at(point_km)
    for _ in range(_CUTS):
        lags = np.round(times.at(point_km) + later).astype(int)
        live, rows = cut(envelopes, burst.first + lags, count)
        moved_back = times._replace(table=times.table - lags[:, None, None]).of(live)
        source = locate_window(rows, moved_back, settings, most_lag=_MOST_LAG * count)
        if source.outcome != LOCATED:
            break
        point_km = source.point_km
        later = float(np.median((arrivals - times.at(point_km))[live[source.stations]]))
    return Located(source, live, float(np.median(np.nanmax(rows, axis=1))) if len(live) else 0.0, later)
