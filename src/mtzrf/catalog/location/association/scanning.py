"""What is expected of an event's picks and of unrelated ones, and the first look: from one P pick to the best node.

A channel within an event's reach picks it with probability `DETECTION`, and the residual r has the hyperbolic
density exp(-sqrt(1 + (r/w)²)) / (2 K₁(1) w), whose tails are exponential. Unrelated picks are a Poisson process.

What the nodes near a station expect is laid out by channel, so that a pick is weighed for all of them in one
vectorised loop, and a channel without a pick costs next to nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.tables import Flags, Floats, Singles
from mtzrf.workflow.kernels import kernel

DETECTION = 0.6  # a judgement: pickers miss many arrivals of small events
LOG_MISS = math.log(1 - DETECTION)
LOG_PEAK_ODDS = math.log(DETECTION / (1 - DETECTION) / (2 * 0.601907)) - 1  # K₁(1) = 0.601907
WIDTHS_PER_SD = 1 / 1.643  # the density's standard deviation is w sqrt(K₂(1) / K₁(1))
MEAN_WIDTHS = 1.222
"""The mean of |r| / w."""
MAX_WIDTHS = 6.0  # beyond which the density is under 1% of its peak

RATE_WINDOW_S = 600.0
"""Rates are counted this far either side. A channel with no pick in that time is taken to be down."""
BURST_WINDOW_S = 15.0  # about as long as a coda or a passing vehicle

FIRST_STATIONS = 5
"""An event is found from a P pick at one of this many nearest stations."""
WINDOW_WIDTHS = 4.0  # narrower than `MAX_WIDTHS`, as a node's widths include its cell


class Arrivals(NamedTuple):
    """Picks by channel and then by time, as the kernels take them. Each channel ends with an infinite time."""

    time_s: Floats
    channel: NDArray[np.int64]
    first: NDArray[np.int32]
    """For each bin of time and each channel, the first pick that is not before the bin."""
    bins_per_s: float
    rarity: Floats
    """Minus the log of the rate of unrelated picks about each one; minus infinity if it cannot be used."""


def index_arrivals(
    time_s: Floats, channel: NDArray[np.int64], delay_s: Floats
) -> tuple[Arrivals, NDArray[np.int64]]:
    """The arrivals less their channels' delays, and where each stood in the input. Times count from about 0."""
    n_channels = len(delay_s)
    n_bins = 1 + 8 * len(time_s) // n_channels
    bins_per_s = n_bins / (time_s.max() + 1)
    time_s = np.concatenate([time_s, np.full(n_channels, np.inf)])
    channel = np.concatenate([channel, np.arange(n_channels)])
    order = np.lexsort((time_s, channel))
    time_s, channel = (time_s - delay_s[channel])[order], channel[order]
    bounds, edges_s = np.searchsorted(channel, np.arange(n_channels + 1)), np.arange(n_bins) / bins_per_s
    first = np.empty((n_bins, n_channels), np.int32)
    for c in range(n_channels):
        first[:, c] = bounds[c] + np.searchsorted(time_s[bounds[c] : bounds[c + 1]], edges_s)
    first[0] = bounds[:-1]
    return Arrivals(time_s, channel, first, bins_per_s, np.zeros(len(order))), order


def rarities(arrivals: Arrivals, unrelated: Flags) -> Floats:
    """Minus the log of the rate of the unrelated picks round each pick, on its channel; higher in a burst."""
    real = np.isfinite(arrivals.time_s)
    time_s, unrelated = arrivals.time_s[real], unrelated[real]
    start_s, end_s = time_s.min(), time_s.max()
    place_s = time_s + arrivals.channel[real] * (end_s - start_s + 3 * RATE_WINDOW_S)
    counted_s = place_s[unrelated]

    def others(window_s: float) -> NDArray[np.int64]:
        before, through = (np.searchsorted(counted_s, place_s + side * window_s) for side in (-1, 1))
        return through - before - unrelated

    covered_s = np.minimum(time_s + RATE_WINDOW_S, end_s) - np.maximum(time_s - RATE_WINDOW_S, start_s)
    steady_hz = (others(RATE_WINDOW_S) + 1) / np.maximum(covered_s, RATE_WINDOW_S)
    # Half of the burst's rate, because one close neighbour is common without any burst.
    burst_hz = others(BURST_WINDOW_S) / (4 * BURST_WINDOW_S)
    rarity = np.full(len(real), -np.inf)
    rarity[real] = -np.log(np.maximum(steady_hz, burst_hz))
    return rarity


class Expectations(NamedTuple):
    """An entry is what one node expects on one channel, given a P pick at one of its first stations."""

    start: NDArray[np.int64]
    neighbours: NDArray[np.int64]
    """From ``start[s]`` to ``start[s + 1]``, the nodes near station s, each with the rank of s there."""
    lead_s: Floats
    """For each neighbour, the travel time of that P."""
    entries: NDArray[np.uint32]
    """For each neighbour, its entries from the nearest channel outwards, counted from the station's first."""
    bounds: NDArray[np.int64]
    """Where the entries of each station and channel start, and the last end."""
    lag_s: Singles
    """For each entry, the time after that P."""
    per_s: Singles
    """One over the width."""
    log_odds: Singles
    span_s: Floats
    """For each station and channel, the least and greatest lag that any entry accepts."""


def expect(nearest: NDArray[np.int32], time_s: Floats, width_s: Floats, n_stations: int) -> Expectations:
    """From each node's nearest stations, and the travel times and their widths by node, station and phase."""
    first = nearest[:, :FIRST_STATIONS]
    by_station = np.argsort(first.ravel(), kind="stable")
    station, (node, rank) = first.ravel()[by_station], np.divmod(by_station, first.shape[1])
    channels = (2 * nearest[..., None] + np.arange(2)).reshape(len(nearest), -1)
    time_s, width_s = time_s.reshape(channels.shape), width_s.reshape(channels.shape)
    counts = np.bincount(
        (2 * n_stations * station[:, None] + channels[node]).ravel(), None, 2 * n_stations**2
    )
    ends = np.cumsum(counts).reshape(n_stations, -1)
    expected = Expectations(
        np.searchsorted(station, np.arange(n_stations + 1)),
        np.column_stack([node, rank]),
        time_s[node, 2 * rank],
        np.empty((len(node), channels.shape[1]), np.uint32),
        np.column_stack([np.append(0, ends[:-1, -1]), ends]),
        np.empty(counts.sum(), np.float32),
        np.empty(counts.sum(), np.float32),
        np.empty(counts.sum(), np.float32),
        np.tile([np.inf, -np.inf], (*ends.shape, 1)),
    )
    _fill(expected, expected.bounds.copy(), channels, time_s, width_s, LOG_PEAK_ODDS + 1 - np.log(width_s))
    return expected


@kernel()
def _fill(
    expected: Expectations,
    free: NDArray[np.int64],
    channels: NDArray[np.int64],
    time_s: Floats,
    width_s: Floats,
    odds: Floats,
) -> None:
    start, neighbours, lead_s, entries, bounds, lag_s, per_s, log_odds, span_s = expected
    for s in range(len(bounds)):
        for n in range(start[s], start[s + 1]):
            node = neighbours[n, 0]
            for k in range(channels.shape[1]):
                c, after_s = channels[node, k], time_s[node, k] - lead_s[n]
                e = free[s, c]
                free[s, c], entries[n, k] = e + 1, e - bounds[s, 0]
                lag_s[e], per_s[e], log_odds[e] = after_s, 1 / width_s[node, k], odds[node, k]
                span_s[s, c, 0] = min(span_s[s, c, 0], after_s - WINDOW_WIDTHS * width_s[node, k])
                span_s[s, c, 1] = max(span_s[s, c, 1], after_s + WINDOW_WIDTHS * width_s[node, k])


@kernel(inline="always")
def first_from(first: NDArray[np.int32], bins_per_s: float, time_s: Floats, c: int, from_s: float) -> int:
    i = first[min(max(int(from_s * bins_per_s), 0), len(first) - 1), c]
    while time_s[i] < from_s:
        i += 1
    return i


@kernel()
def miss_costs(arrivals: Arrivals, at_s: float) -> Floats:
    """For each channel, the log likelihood of no pick: zero if it is down."""
    time_s, first = arrivals.time_s, arrivals.first
    miss = np.empty(first.shape[1])
    for c in range(len(miss)):
        i = first_from(first, arrivals.bins_per_s, time_s, c, at_s - RATE_WINDOW_S)
        miss[c] = LOG_MISS if time_s[i] < at_s + RATE_WINDOW_S else 0.0
    return miss


@kernel()
def scan(expected: Expectations, arrivals: Arrivals, anchor: int) -> tuple[float, int, float]:
    """The best log likelihood ratio, node and origin time, if this P pick is among an event's first."""
    start, neighbours, lead_s, entries, bounds, lag_s, per_s, log_odds, span_s = expected
    time_s, rarity = arrivals.time_s, arrivals.rarity
    s, at_s = arrivals.channel[anchor] // 2, time_s[anchor]
    miss, gains = miss_costs(arrivals, at_s), np.empty(bounds[s, -1] - bounds[s, 0], np.float32)
    for c in range(len(miss)):
        low, high = bounds[s, c], bounds[s, c + 1]
        if low == high:
            continue
        gain = gains[low - bounds[s, 0] : high - bounds[s, 0]]
        lags_s, sharpness, peaks = lag_s[low:high], per_s[low:high], log_odds[low:high]
        gain[:] = miss[c]
        i = first_from(arrivals.first, arrivals.bins_per_s, time_s, c, at_s + span_s[s, c, 0])
        while time_s[i] < at_s + span_s[s, c, 1]:
            if rarity[i] > -math.inf:
                after_s, own = np.float32(time_s[i] - at_s), np.float32(rarity[i] + miss[c])
                for e in range(len(gain)):
                    u = (after_s - lags_s[e]) * sharpness[e]
                    odds = peaks[e] + own - np.sqrt(np.float32(1) + u * u)
                    gain[e] = odds if (odds > gain[e]) & (abs(u) < np.float32(WINDOW_WIDTHS)) else gain[e]
            i += 1
    best, best_n = 0.0, 0
    for n in range(start[s], start[s + 1]):
        total, passed = 0.0, 2 * neighbours[n, 1]
        for k in range(entries.shape[1]):
            total += gains[entries[n, k]]
            if total > best:
                best, best_n = total, n
            elif total < 6 * LOG_MISS and k > passed:
                break
    return best, neighbours[best_n, 0], at_s - lead_s[best_n]
