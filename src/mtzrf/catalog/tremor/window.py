"""Locate the source of one window from how alike its envelopes are at each lag, or say why there is none."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special
from scipy.sparse.csgraph import connected_components

from mtzrf.catalog.tables import Flags, Floats
from mtzrf.catalog.tremor.envelopes import RATE_HZ
from mtzrf.catalog.tremor.search import Grid, Indices, Pairs, Times
from mtzrf.catalog.tremor.settings import TremorSettings

LOCATED, FEW, UNLIKE = "located", "too few records", "no correlation"
CHANCE, AT_ONCE, OUTSIDE = "chance", "no moveout", "outside"

_GREATEST_LOG_CHANCE = -6.0  # a year has some 200,000 default windows
_LEAST_GAIN = 20.0  # chance gives more about once in 6,000
_SLACK_S = 3.0  # for faults of the model, in the lags at which a pair may peak
_ROUNDS, _BATCH = 4, 2000  # of leaving out stations, at most; and pairs correlated at a time


class Source(NamedTuple):
    """``stations`` are those that agree. The errors are the ellipse's major half-axis, east, north and depth."""

    outcome: str
    stations: Indices = np.empty(0, np.intp)
    correlation: float = math.nan
    point_km: Floats = np.full(3, np.nan)
    errors_km: Floats = np.full(4, np.nan)


def locate_window(
    envelopes: Floats, times: Times, settings: TremorSettings, most_lag: float | None = None
) -> Source:
    """``envelopes`` has a row for each station of ``times``.

    ``most_lag`` is for a burst, whose envelopes are aligned already. It is too short to be told from chance, which
    its window has been.
    """
    if len(envelopes) < settings.min_stations:
        return Source(FEW)
    envelopes = standardised(envelopes, detrend=most_lag is None)
    count = len(envelopes)
    limits = _lag_limits(times) if most_lag is None else np.full((count, count), most_lag)
    joined = np.array(np.triu_indices(count, 1))
    # Only the peaks are kept of all pairs, which a large network has too many of.
    batches = np.array_split(joined, 1 + joined.shape[1] // _BATCH, axis=1)
    peaks = np.concatenate([_correlated(envelopes, one, other, limits)[1] for one, other in batches])
    used = _agreeing(joined[:, peaks >= settings.min_correlation], count)
    if len(used) < settings.min_stations:
        return Source(UNLIKE)
    first, second = used[np.array(np.triu_indices(len(used), 1))]
    every, peaks = _correlated(envelopes, first, second, limits)
    pairs, lag_range = every.where(peaks >= settings.min_correlation), float(np.median(limits[first, second]))
    for _ in range(_ROUNDS):
        pairs = _among(pairs, used)
        low_km, high_km = _box(times, used, settings)
        grid = Grid(times, pairs, low_km, high_km)
        point_km = grid.best()
        arrivals = times.at(point_km)
        fitting = np.array([pairs.first, pairs.second])[:, pairs.at(arrivals) >= settings.min_correlation]
        searched, used = used, _agreeing(fitting, count)
        if len(used) < settings.min_stations:
            return Source(UNLIKE)
        if len(used) == len(searched):
            break
    correlation = float(_among(every, used).at(arrivals).mean())
    if most_lag is not None and correlation < settings.min_correlation:
        return Source(UNLIKE, used, correlation)
    if most_lag is None:
        if log_chance(envelopes[used], correlation, count, lag_range) > _GREATEST_LOG_CHANCE:
            return Source(CHANCE, used, correlation)
        weighted = [
            float(np.average(pairs.at(lags), weights=pairs.weights)) for lags in (arrivals, 0 * arrivals)
        ]
        if moveout_gain(envelopes[used], *weighted) < _LEAST_GAIN:
            return Source(AT_ONCE, used, correlation)
    if np.any((point_km == low_km)[:2] | (point_km == high_km)[:2]):
        return Source(OUTSIDE, used, correlation)
    # The errors are the jackknife's, over the stations.
    others_km = np.array([grid.best_without(station, point_km) for station in searched])
    covariance = (len(searched) - 1) * np.cov(others_km.T, bias=True)
    errors_km = np.sqrt([abs(np.linalg.eigvalsh(covariance[:2, :2])[-1]), *covariance.diagonal()])
    if point_km[2] in (low_km[2], high_km[2]):
        errors_km[3] = np.nan
    if most_lag is not None and settings.preset == "haiti":
        point_km = mean_of_nearest(np.vstack([point_km, others_km]))
    return Source(LOCATED, searched, correlation, point_km, errors_km)


def mean_of_nearest(points_km: Floats) -> Floats:
    """Of those whose epicentres are within one standard deviation of the mean, as Aiken and others (2016) take it."""
    apart = np.sum((points_km - points_km.mean(axis=0))[:, :2] ** 2, axis=1)
    return points_km[apart <= max(apart.mean(), apart.min())].mean(axis=0)


def _lag_limits(times: Times) -> Floats:
    """No source puts more time between two stations than S takes from one to the other, with their terms."""
    between = np.array([times.at(np.append(place, times.top_km)) for place in times.places_km])
    between = np.abs(between - between.diagonal()[:, None])
    return np.maximum(between, between.T) + _SLACK_S * RATE_HZ


def _correlated(envelopes: Floats, first: Indices, second: Indices, limits: Floats) -> tuple[Pairs, Floats]:
    """These pairs, and the peak of each among the lags that a source could give it."""
    most = min(math.ceil(limits.max()) + 2, envelopes.shape[1] // 2)
    values = np.ascontiguousarray(correlations(envelopes, first, second, most))
    peaks = np.where(np.abs(np.arange(-most, most + 1)) <= limits[first, second, None], values, -1).max(
        axis=1
    )
    # The variance of a lag goes as (1 - r²) / r². The floor keeps one close pair from ruling the rest.
    weights = peaks**2 / np.maximum(1 - peaks**2, 0.2)
    return Pairs(first, second, values, weights), peaks


def _among(pairs: Pairs, stations: Indices) -> Pairs:
    return pairs.where(np.isin(pairs.first, stations) & np.isin(pairs.second, stations))


def _agreeing(pairs: Indices, count: int) -> Indices:
    """The largest group of stations that these pairs join, each to at least two others."""
    joined: Flags = np.zeros((count, count), bool)
    joined[pairs[0], pairs[1]] = joined[pairs[1], pairs[0]] = True
    while (lone := joined.sum(axis=1) == 1).any():
        joined[lone] = joined[:, lone] = False
    group = connected_components(joined, directed=False)[1]
    return np.flatnonzero(group == np.bincount(group).argmax())


def _box(times: Times, used: Indices, settings: TremorSettings) -> tuple[Floats, Floats]:
    places_km = times.places_km[used]
    margin_km = settings.margin_km or max(np.ptp(places_km, axis=0).max() / 2, 1.0)
    top_km, bottom_km = (
        (times.top_km, times.bottom_km) if settings.depth_km is None else [settings.depth_km] * 2
    )
    low_km, high_km = places_km.min(axis=0) - margin_km, places_km.max(axis=0) + margin_km
    return np.append(low_km, top_km), np.append(high_km, bottom_km)


def standardised(envelopes: Floats, *, detrend: bool = True) -> Floats:
    """Each row less its straight line, with a variance of 1. Gaps, and rows that are only a line, are 0.

    A burst keeps its slope, which tells that it is early or late in its window.
    """
    along, result = np.linspace(-1, 1, envelopes.shape[1]), np.zeros_like(envelopes)
    for row, values in zip(result, envelopes, strict=True):
        known = np.isfinite(values)
        x, y = along[known] - along[known].mean(), values[known] - values[known].mean()
        y -= detrend * x * (x @ y) / (x @ x)
        if y.std() > 1e-6 * np.abs(values[known]).max():
            row[known] = y * math.sqrt(len(row) / (y @ y))
    return result


def correlations(envelopes: Floats, first: Indices, second: Indices, most: int) -> Floats:
    """Pearson's coefficient of each pair, where the second is later by ``-most`` to ``most`` samples.

    Each lag is scaled by the samples that overlap at it. One scale for all would draw the peak towards no lag,
    and so the source down and to the middle of the network.
    """
    count = envelopes.shape[1]
    lags, size = np.arange(-most, most + 1), fft.next_fast_len(count + most, real=True)
    spectra = fft.rfft(envelopes, size)
    products = fft.irfft(spectra[first].conj() * spectra[second], size)[:, lags]
    sums = np.pad(np.cumsum([envelopes, envelopes**2], axis=-1), ((0, 0), (0, 0), (1, 0)))
    overlap = count - np.abs(lags)
    total, squares = sums[..., count - np.maximum(lags, 0)] - sums[..., np.maximum(-lags, 0)]
    # Where a burst has slid out of the overlap, what is left must not be magnified to match anything.
    spread = np.sqrt(np.maximum(squares - total**2 / overlap, 0.01 * overlap))
    return (products - total[first] * total[second, ::-1] / overlap) / (spread[first] * spread[second, ::-1])


def log_chance(envelopes: Floats, mean_correlation: float, n_offered: int, lag_range: float) -> float:
    """Roughly, log10 of the chance that unrelated envelopes like these would line up as well.

    Their semblance follows a beta distribution (Douze and Laster, 1979), with Bartlett's count of independent
    samples. That count is cut by the kurtosis, since a lone spike is one sample however long the window. The
    chance is multiplied by the ways to choose these stations from ``n_offered``, and by the number of distinct
    sources within ``lag_range`` samples.
    """
    n, count = envelopes.shape
    memory = _memory(envelopes)
    freedom = count / memory * min(1.0, 3 / float(np.mean(envelopes**4)))
    semblance = np.clip((1 + (n - 1) * mean_correlation) / n, 0, 1)
    single = special.betainc(freedom * (n - 1) / 2, freedom / 2, 1 - semblance)
    trials = math.log10(math.comb(n_offered, n)) + 3 * math.log10(1 + 2 * lag_range / memory)
    return min(math.log10(max(single, 1e-300)) + trials, 0.0)


def moveout_gain(envelopes: Floats, at_source: float, at_no_lag: float) -> float:
    """How much better a source's lags fit than none, as a χ² with three degrees of freedom if none are true."""
    n, count = envelopes.shape
    freedom = (n - 1) * count / _memory(envelopes - envelopes.mean(axis=0))
    return freedom * (at_source - at_no_lag) / max(1 - at_source, 1e-9)


def _memory(rows: Floats) -> float:
    """The samples that count as one: the sum of the squared autocorrelation."""
    count = rows.shape[1]
    own = fft.irfft(np.mean(np.abs(fft.rfft(rows, 2 * count)) ** 2, axis=0))[:count]
    return float(2 * (own @ own) / own[0] ** 2 - 1) if own[0] else count
