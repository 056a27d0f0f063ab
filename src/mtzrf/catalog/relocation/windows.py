"""Cut each event's P and S windows from one station's records, once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.stretches import margin_s

Floats = NDArray[np.float64]

_SAMPLES_PER_CYCLE = 5
# Windows this close are read together, up to this length of record.
_NEAR_S, _LONGEST_READ_S = 30.0, 600.0
_STRETCHES_PER_INDEX = 200
# P's window ends this share of the way to S, which a filter without delay spreads a little ahead of its onset.
_P_SHARE, _S_SHARE = 0.85, 0.5
_LEAST_CYCLES_AFTER = 2
_LEAST_SIGNAL_TO_NOISE = 1.5
_BROAD_BANDS = frozenset("FCHB")


class Arrivals(NamedTuple):
    """At one station, by phase and event. The travel time is NaN for an event that is not wanted there."""

    origin_s: Floats
    travel_s: Floats
    picked: NDArray[np.bool_]


class Windows(NamedTuple):
    """By event, and then by component where there is a second axis."""

    samples: NDArray[np.float32]
    """Each window, with the largest lag to spare at both ends."""
    instrument: NDArray[np.int32]
    """Only windows with the same number are compared; -1 for none."""
    limits: NDArray[np.int32]
    """The first sample and the end of the part that the other phase leaves clear."""
    start_s: Floats
    """Of the first sample, after the origin time."""
    clock_s: Floats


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
    """P on the vertical and S on each horizontal. Without horizontals, a picked S is cut from the vertical."""
    rate_hz, lag = sampling(settings)
    both = _blank(arrivals, 0, settings), _blank(arrivals, 1, settings)
    instruments: dict[tuple[object, ...], int] = {}
    for index, start_s, end_s, events in readings(waveforms, arrivals, settings):
        east, north, vertical = index.components(station, start_s, end_s)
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
                usable = arrivals.picked[phase, events]
                if settings.unpicked and not (phase and channel == vertical):
                    usable = usable | _stands_out(cuts, clear, onset)
                usable &= (peaks > 0) & (windows.limits[events, 0] <= onset)
                usable &= windows.limits[events, 1] >= onset + _LEAST_CYCLES_AFTER * _SAMPLES_PER_CYCLE
                windows.samples[events[usable], component] = cuts[usable] / peaks[usable, None]
                number = instruments.setdefault(_instrument(channel), len(instruments))
                windows.instrument[events[usable], component] = number
    return both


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


def _stands_out(cuts: Floats, clear: NDArray[np.bool_], onset: int) -> NDArray[np.bool_]:
    """Hum and other steady noise correlate with themselves, and would give times that mean nothing."""
    noise, signal = (
        np.sum(cuts[:, part] ** 2, axis=1) / np.maximum(clear[:, part].sum(axis=1), 1)
        for part in (slice(onset), slice(onset, None))
    )
    return signal > _LEAST_SIGNAL_TO_NOISE**2 * noise


def _instrument(channel: Channel) -> tuple[object, ...]:
    """A change of rate keeps a wave's shape and time. A change of sensor or direction does not."""
    return channel.location, channel.band[:1] in _BROAD_BANDS, channel.band[1:], channel.component
