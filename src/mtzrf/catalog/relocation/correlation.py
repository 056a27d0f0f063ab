"""Cut each event's P and S windows from one station's records, once, and cross-correlate them between samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import Flags, Floats, Singles
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.stretches import margin_s
from mtzrf.workflow.kernels import kernel

_SAMPLES_PER_CYCLE = 5  # of the highest frequency, enough for a cosine to place the peak
# Windows this close are read together, up to this length of record.
_NEAR_S, _LONGEST_READ_S = 30.0, 600.0
_STRETCHES_PER_INDEX = 200  # see `readings`
# P's window ends this share of the way to S, which a filter without delay spreads a little ahead of its onset.
_P_SHARE, _S_SHARE = 0.85, 0.5
_LEAST_CYCLES_AFTER = 2  # of the highest frequency, after the onset; less has no shape to compare
_LEAST_SIGNAL_TO_NOISE = 1.5  # of a window without a pick; steady noise gives 1
_BROAD_BANDS = frozenset("FCHB")

Indices = NDArray[np.int32]

# Padding windows to whole blocks leaves the vectorised loop no remainder.
_BLOCK, _LAGS_AT_ONCE = 32, 8


class Arrivals(NamedTuple):
    """At one station, by phase and event. The travel time is NaN for an event that is not wanted there."""

    origin_s: Floats
    travel_s: Floats
    picked: Flags


class Windows(NamedTuple):
    """By event, and then by component where there is a second axis."""

    samples: Singles
    """Each window, with the largest lag to spare at both ends."""
    instrument: NDArray[np.int32]
    """Only windows with the same number are compared; -1 for none."""
    limits: NDArray[np.int32]
    """The first sample and the end of the part that the other phase leaves clear."""
    start_s: Floats
    """Of the first sample, after the origin time."""
    clock_s: Floats


class _Cut(NamedTuple):
    """From the usual sensor of each time. A clear window stands out from the noise before it."""

    windows: tuple[Windows, Windows]
    channels: set[Channel]
    n_windows: int
    n_clear: int


def sampling(settings: RelocateSettings) -> tuple[float, int]:
    """The one rate to which all records are brought, and the largest lag in samples."""
    rate_hz = _SAMPLES_PER_CYCLE * settings.band_hz[1]
    return rate_hz, math.ceil(settings.max_lag_s * rate_hz) + 1


def readings(
    waveforms: Waveforms, arrivals: Arrivals, settings: RelocateSettings
) -> Iterator[tuple[Waveforms, float, float, NDArray[np.intp]]]:
    """Each stretch of record to read: an index that holds it, its start and end, and the events in it.

    Searching the whole index for each would take quadratic time where every event has a file of its own.
    """
    stretches, margin = list(_stretches(arrivals, settings)), reading_margin_s(settings)
    for first in range(0, len(stretches), _STRETCHES_PER_INDEX):
        batch = stretches[first : first + _STRETCHES_PER_INDEX]
        starts_s, ends_s, _ = zip(*batch, strict=True)
        index = waveforms.between(min(starts_s) - margin, max(ends_s) + margin)
        yield from ((index, *stretch) for stretch in batch)


def reading_margin_s(settings: RelocateSettings) -> float:
    """Enough for the slowest record that is used."""
    return margin_s(2 * settings.band_hz[0], settings.band_hz)


def _stretches(
    arrivals: Arrivals, settings: RelocateSettings
) -> Iterator[tuple[float, float, NDArray[np.intp]]]:
    times_s = arrivals.origin_s + arrivals.travel_s
    wanted = np.flatnonzero(np.isfinite(times_s).all(axis=0))
    wanted = wanted[np.argsort(times_s[0, wanted], kind="stable")]
    rate_hz, lag = sampling(settings)
    windows_s = np.array([settings.p_window_s, settings.s_window_s])
    starts_s = (times_s[:, wanted] + windows_s[:, :1]).min(axis=0) - (lag + 3) / rate_hz
    ends_s = (times_s[:, wanted] + windows_s[:, 1:]).max(axis=0) + (lag + 3) / rate_hz
    first = 0
    for n in range(1, len(wanted) + 1):
        if n == len(wanted) or starts_s[n] > min(ends_s[n - 1] + _NEAR_S, starts_s[first] + _LONGEST_READ_S):
            yield starts_s[first:n].min(), ends_s[first:n].max(), wanted[first:n]
            first = n


def cut_windows(
    waveforms: Waveforms, station: str, arrivals: Arrivals, settings: RelocateSettings
) -> tuple[Windows, Windows]:
    """P on the vertical and S on each horizontal. Without horizontals, a picked S is cut from the vertical.

    Where most windows of a station's usual sensor show nothing, another that shows more takes its place: a dead one
    records only its digitiser.
    """
    best = cut = _cut(waveforms, station, arrivals, settings)
    while best.n_clear <= best.n_windows / 2 and (waveforms := waveforms.without(cut.channels)).channels(
        station
    ):
        cut = _cut(waveforms, station, arrivals, settings)
        if not cut.channels:
            break
        best = max(best, cut, key=lambda one: one.n_clear)
    return best.windows


def _cut(waveforms: Waveforms, station: str, arrivals: Arrivals, settings: RelocateSettings) -> _Cut:
    rate_hz, lag = sampling(settings)
    both = _blank(arrivals, 0, settings), _blank(arrivals, 1, settings)
    instruments: dict[tuple[object, ...], int] = {}
    tried: set[Channel] = set()
    n_windows = n_clear = 0
    for index, start_s, end_s, events in readings(waveforms, arrivals, settings):
        east, north, vertical = index.components(station, start_s, end_s)
        tried.update(filter(None, (east, north, vertical)))
        # Whole samples of the clock, on which most records lie already.
        start_s = math.floor(start_s * rate_hz) / rate_hz
        count = math.ceil((end_s - start_s) * rate_hz) + 1
        records = {
            channel: index.sample(channel, start_s, count, rate_hz, settings.band_hz)
            for channel in (east, north, vertical)
            if channel and index.rate_hz(channel) > 2 * settings.band_hz[0]
        }
        for phase, channels in enumerate([(vertical,), (east, north) if east or north else (vertical,)]):
            windows, before_s = both[phase], -(settings.p_window_s, settings.s_window_s)[phase][0]
            onset = lag + round(before_s * rate_hz)
            since_start_s = arrivals.origin_s[events] - start_s
            firsts = (
                np.round((since_start_s + arrivals.travel_s[phase, events]) * rate_hz).astype(int) - onset
            )
            windows.start_s[events] = firsts / rate_hz - since_start_s
            windows.clock_s[events] = start_s + firsts / rate_hz
            sample = np.arange(windows.samples.shape[2])
            clear = (sample >= windows.limits[events, :1]) & (sample < windows.limits[events, 1:])
            for component, channel in enumerate(channels):
                if channel is None or channel not in records:
                    continue
                cuts = np.where(clear, records[channel][firsts[:, None] + sample], 0)
                peaks = np.abs(cuts).max(axis=1)
                usable, stands_out = arrivals.picked[phase, events], _stands_out(cuts, clear, onset)
                if settings.unpicked and not (phase and channel == vertical):
                    usable = usable | stands_out
                usable &= (peaks > 0) & (windows.limits[events, 0] <= onset)
                usable &= windows.limits[events, 1] >= onset + _LEAST_CYCLES_AFTER * _SAMPLES_PER_CYCLE
                windows.samples[events[usable], component] = cuts[usable] / peaks[usable, None]
                number = instruments.setdefault(_instrument(channel), len(instruments))
                windows.instrument[events[usable], component] = number
                n_windows, n_clear = n_windows + usable.sum(), n_clear + stands_out[usable].sum()
    return _Cut(both, tried, n_windows, n_clear)


def _blank(arrivals: Arrivals, phase: int, settings: RelocateSettings) -> Windows:
    rate_hz, lag = sampling(settings)
    start_s, end_s = (settings.p_window_s, settings.s_window_s)[phase]
    onset, events = lag + round(-start_s * rate_hz), len(arrivals.origin_s)
    length = onset + round(end_s * rate_hz) + lag
    between = np.nan_to_num(arrivals.travel_s[1] - arrivals.travel_s[0]) * rate_hz
    limits = np.tile(np.array([0, length], np.int32), (events, 1))
    limits[:, 1 - phase] = np.clip(onset + (-_S_SHARE if phase else _P_SHARE) * between, 0, length)
    samples = np.zeros((events, 1 + phase, length), np.float32)
    return Windows(samples, np.full((events, 1 + phase), -1, np.int32), limits, *np.zeros((2, events)))


def _stands_out(cuts: Floats, clear: Flags, onset: int) -> Flags:
    """Hum and other steady noise correlate with themselves, and would give times that mean nothing."""
    noise, signal = (
        np.sum(cuts[:, part] ** 2, axis=1) / np.maximum(clear[:, part].sum(axis=1), 1)
        for part in (slice(onset), slice(onset, None))
    )
    return signal > _LEAST_SIGNAL_TO_NOISE**2 * noise


def _instrument(channel: Channel) -> tuple[object, ...]:
    """A change of rate keeps a wave's shape and time. A change of sensor or direction does not."""
    return channel.location, channel.band[:1] in _BROAD_BANDS, channel.band[1:], channel.component


def correlate_pairs(
    windows: Windows, first: Indices, second: Indices, rate_hz: float, lag: int
) -> tuple[Singles, Singles]:
    """The first event's travel time less the second's, and the correlation; 0 where there is none."""
    dt_s, correlation = np.zeros((2, len(first)), np.float32)
    scratch = np.zeros((3, windows.samples.shape[2] + _BLOCK + _LAGS_AT_ONCE), np.float32)
    _correlate(windows, first, second, rate_hz, lag, scratch, dt_s, correlation)
    return dt_s, correlation


@kernel()
def _correlate(
    windows: Windows,
    first: Indices,
    second: Indices,
    rate_hz: float,
    lag: int,
    scratch: Singles,
    dt_s: Singles,
    correlation: Singles,
) -> None:
    template, record, sums = scratch[0], scratch[1], scratch[2]
    length, lags = windows.samples.shape[2], 2 * lag + 1
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        begin = max(lag, windows.limits[a, 0], windows.limits[b, 0])
        count = min(length - lag, windows.limits[a, 1], windows.limits[b, 1]) - begin
        # Windows that can slide onto the same stretch of record would match it with itself.
        if abs(windows.clock_s[a] - windows.clock_s[b]) * rate_hz <= 2 * lag:
            continue
        for component in range(windows.samples.shape[1]):
            if (
                windows.instrument[a, component] < 0
                or windows.instrument[a, component] != windows.instrument[b, component]
            ):
                continue
            padded = (count + _BLOCK - 1) // _BLOCK * _BLOCK
            energy = _copy(windows.samples[a, component, begin:], template, count, padded)
            _copy(windows.samples[b, component, begin - lag :], record, count + lags - 1, count + lags - 1)
            _products(template, record, padded, lags, sums)
            power = 0.0
            for i in range(count - 1):
                power += np.float64(record[i]) ** 2
            peak, highest, lowest = 0, 0.0, 0.0
            for k in range(lags):
                power += np.float64(record[k + count - 1]) ** 2
                # The signed square of the coefficient, which spares a root at each lag.
                value = sums[k] * abs(sums[k]) / (energy * max(power, 1e-6))
                power -= np.float64(record[k]) ** 2
                sums[k], lowest = value, min(lowest, value)
                if value > highest:
                    peak, highest = k, value
            # A peak at the edge lies beyond it. One below the trough is a side lobe of an inverted wave.
            if peak == 0 or peak == lags - 1 or highest <= -lowest:
                continue
            before = math.copysign(math.sqrt(abs(sums[peak - 1])), sums[peak - 1])
            after = math.copysign(math.sqrt(abs(sums[peak + 1])), sums[peak + 1])
            fraction, height = cosine_peak(before, math.sqrt(highest), after)
            if height > correlation[pair]:
                correlation[pair] = min(height, 1.0)
                dt_s[pair] = windows.start_s[a] - windows.start_s[b] - (peak - lag + fraction) / rate_hz


@kernel(fastmath={"reassoc", "contract"})
def _copy(source: Singles, target: Singles, count: int, padded: int) -> float:
    """Returns the sum of squares."""
    energy = np.float32(0)
    for i in range(count):
        target[i] = source[i]
        energy += source[i] * source[i]
    for i in range(count, padded):
        target[i] = 0
    return float(energy)


@kernel(fastmath={"reassoc", "contract"})
def _products(template: Singles, record: Singles, count: int, lags: int, sums: Singles) -> None:
    for k in range(0, lags, _LAGS_AT_ONCE):
        part = record[k:]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = np.float32(0)
        for i in range(count):
            t = template[i]
            s0, s1, s2, s3 = (
                s0 + t * part[i],
                s1 + t * part[i + 1],
                s2 + t * part[i + 2],
                s3 + t * part[i + 3],
            )
            s4, s5, s6, s7 = (
                s4 + t * part[i + 4],
                s5 + t * part[i + 5],
                s6 + t * part[i + 6],
                s7 + t * part[i + 7],
            )
        sums[k], sums[k + 1], sums[k + 2], sums[k + 3] = s0, s1, s2, s3
        sums[k + 4], sums[k + 5], sums[k + 6], sums[k + 7] = s4, s5, s6, s7


@kernel()
def cosine_peak(before: float, middle: float, after: float) -> tuple[float, float]:
    """The place, in samples from the middle, and the height of the cosine through three samples of a peak.

    Unlike a parabola, it is exact for one tone.
    """
    if middle < max(before, after) or not abs(before + after) < 2 * middle:
        return 0.0, middle
    frequency = math.acos((before + after) / (2 * middle))
    phase = math.atan((after - before) / (2 * middle * math.sin(frequency)))
    return phase / frequency, middle / math.cos(phase)
