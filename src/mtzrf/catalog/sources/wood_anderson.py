"""Amplitudes on a simulated Wood-Anderson seismometer."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.glitches import is_clipped
from mtzrf.records.responses import Responses, restitute

Floats = NDArray[np.float64]

# Uhrhammer and Collins (1990).
_GAIN, _PERIOD_S, _DAMPING = 2080.0, 0.8, 0.7

MARGIN_S = 20.0
"""Read on either side of a window, for the noise and for the taper."""

_NOISE_S = (1.0, 5.0)  # the shortest and the longest window before P


class Reading(NamedTuple):
    """The largest amplitude from zero in a window, and that of the noise before it. ``reason`` says why not."""

    channel: str
    component: str  # horizontal, vertical or vector
    amplitude_mm: float = math.nan
    noise_mm: float = math.nan
    time_s: float = math.nan
    reason: str = ""


def wood_anderson(s: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Millimetres on the record for a metre of ground displacement, at s = iω."""
    corner = 2 * np.pi / _PERIOD_S
    return 1000 * _GAIN * s**2 / (s**2 + 2 * _DAMPING * corner * s + corner**2)


def read_amplitudes(
    waveforms: Waveforms,
    responses: Responses,
    station: str,
    window_s: tuple[float, float],
    lowest_hz: float,
    *,
    vector: bool,
) -> Iterator[Reading]:
    """A reading of each component, or one of the length of their vector. None where the station has no records."""
    *horizontals, vertical = waveforms.components(station, *window_s)
    channels = [channel for channel in (*horizontals, vertical) if channel]
    if not channels:
        return
    rate_hz = waveforms.rate_hz(channels[0])
    runs = waveforms.runs(channels[0], window_s[0] - MARGIN_S, window_s[0], keep_flat=True)
    # On the records' own samples, which shows clipping as it was.
    start_s = runs[0].start_s if runs else window_s[0] - MARGIN_S
    time_s = start_s + np.arange(math.ceil((window_s[1] + MARGIN_S - start_s) * rate_hz)) / rate_hz
    window = slice(*np.searchsorted(time_s, window_s).tolist())
    traces = [_simulated(waveforms, responses, c, time_s, rate_hz, window, lowest_hz) for c in channels]
    names = [".".join([*channel[:3], channel.code]) for channel in channels]
    if vector:
        whole = [trace for trace in traces if not isinstance(trace, str)]
        fault = next((trace for trace in traces if isinstance(trace, str)), "a component is missing")
        length = np.sqrt(np.square(whole).sum(axis=0)) if len(whole) == 3 else fault
        yield _reading(names[0][:-1], "vector", length, time_s, window)
        return
    for name, channel, trace in zip(names, channels, traces, strict=True):
        yield _reading(name, "vertical" if channel == vertical else "horizontal", trace, time_s, window)


def _simulated(
    waveforms: Waveforms,
    responses: Responses,
    channel: Channel,
    time_s: Floats,
    rate_hz: float,
    window: slice,
    lowest_hz: float,
) -> Floats | str:
    """The Wood-Anderson record, with NaN where it is not whole; or why there is none."""
    sensor = responses.sensor(channel, time_s[window.start])
    if sensor is None or sensor.response is None:
        return "no response"
    counts = waveforms.sample(channel, time_s[0], len(time_s), rate_hz)
    gaps = np.flatnonzero(np.isnan(counts))
    first = gaps[gaps < window.start].max(initial=-1) + 1
    stop = gaps[gaps >= window.start].min(initial=len(counts))
    taper = (stop - first) // 20
    if first + taper + _NOISE_S[0] * rate_hz > window.start or stop - taper < window.stop:
        return "gap"
    if is_clipped(counts[window]):
        return "clipped"
    trace = np.full(len(counts), np.nan)
    simulated = restitute(counts[first:stop], rate_hz, sensor.response, lowest_hz, wood_anderson)
    trace[first + taper : stop - taper] = simulated[taper : len(simulated) - taper]
    return trace


def _reading(name: str, component: str, trace: Floats | str, time_s: Floats, window: slice) -> Reading:
    if isinstance(trace, str):
        return Reading(name, component, reason=trace)
    size = np.abs(trace)
    peak = window.start + int(np.argmax(size[window]))
    before = np.searchsorted(time_s, time_s[window.start] - _NOISE_S[1])
    return Reading(name, component, size[peak], np.nanmax(size[before : window.start]), time_s[peak])
