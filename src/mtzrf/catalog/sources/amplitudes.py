"""Amplitudes on a simulated Wood-Anderson seismometer: when to look for each event's largest, and how to read it."""

import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.sources.settings import MagnitudeSettings
from mtzrf.catalog.tables import Floats, at_listed_stations, listed_records, seconds
from mtzrf.earth.geodesy import arc_km
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.glitches import is_clipped
from mtzrf.records.responses import Responses, restitute
from mtzrf.records.window import UnusableRecord

logger = logging.getLogger(__name__)


_BEFORE_P_S, _AFTER_S_S = 0.5, 3.0  # for a late pick; and the least that holds the peak of S
# Beyond a few tens of km the largest waves are guided in the crust, and in basins they travel at half the speed of S.
_AFTER_S_PER_LAG = 3.0
_LEAST_AFTER_S_S = 0.5  # even where the next event's P comes sooner
# Where there is no pick, P is taken to come early and S late.
_FAST_P_KM_S, _SLOW_S_KM_S, _VP_VS = 7.5, 3.1, 1.78
_NEAREST_KM = 0.1  # the scales take the logarithm of distance

# Uhrhammer and Collins (1990).
_GAIN, _PERIOD_S, _DAMPING = 2080.0, 0.8, 0.7

MARGIN_S = 20.0
"""Read on either side of a window, for the noise and for the taper."""

_NOISE_S = (1.0, 5.0)  # the shortest and the longest window before P


def amplitude_windows(
    events: pd.DataFrame,
    picks: pd.DataFrame | None,
    stations: pd.DataFrame,
    recorded: list[str],
    settings: MagnitudeSettings,
) -> pd.DataFrame:
    """``event`` (its row), ``station`` (as recorded), ``distance_km``, ``start_s``, ``end_s`` and ``overlap``."""
    sites = listed_records(recorded, stations)
    origin_s, depth_km = seconds(events["time"]), events["depth_km"].to_numpy(float)
    picked_s = _picked(events, picks, stations["station"].tolist())
    parts = []
    for row, site in sites.iterrows():
        apart_km = arc_km(events["latitude"], events["longitude"], site["latitude"], site["longitude"])
        height_km = np.nan_to_num(site["elevation_m"]) / 1000
        distance_km = np.hypot(apart_km, depth_km + height_km).clip(_NEAREST_KM)
        p_s, s_s = (picked_s.get((row, phase), np.full(len(events), np.nan)) for phase in "PS")
        s_s = np.where(np.isnan(s_s), origin_s + _VP_VS * (p_s - origin_s), s_s)
        s_s = np.where(np.isnan(s_s), origin_s + distance_km / _SLOW_S_KM_S, s_s)
        p_s = np.where(np.isnan(p_s), origin_s + distance_km / _FAST_P_KM_S, p_s)
        table = pd.DataFrame(
            {
                "event": events.index,
                "station": site["station"],
                "distance_km": distance_km,
                "p": p_s,
                "s": np.maximum(s_s, p_s),
            }
        )
        parts.append(_windows(table[distance_km <= settings.max_distance_km].sort_values("p"), settings))
    return pd.concat(parts, ignore_index=True)


def _windows(table: pd.DataFrame, settings: MagnitudeSettings) -> pd.DataFrame:
    """One station's windows, each of which ends before the next event's P."""
    p_s, s_s = table.pop("p").to_numpy(), table.pop("s").to_numpy()
    trailing_s = 0.0 if settings.scale == "raton" else _AFTER_S_PER_LAG * (s_s - p_s)
    # An event that is listed twice is not its own successor.
    next_p_s = np.append(p_s, np.inf)[np.searchsorted(p_s, p_s + _BEFORE_P_S, "right")]
    end_s = np.minimum(s_s + np.maximum(_AFTER_S_S, trailing_s), next_p_s).clip(s_s + _LEAST_AFTER_S_S)
    # The next P is usually far weaker than this S, but its S is not.
    next_s_s = np.append(s_s, np.inf)[np.searchsorted(p_s, p_s + _BEFORE_P_S, "right")]
    overlap = np.where(next_s_s < end_s, "within another event", "")
    return table.assign(start_s=p_s - _BEFORE_P_S, end_s=end_s, overlap=overlap)


def _picked(
    events: pd.DataFrame, picks: pd.DataFrame | None, listed: list[str]
) -> dict[tuple[int, str], Floats]:
    """For each station's row and phase, every event's earliest pick."""
    if picks is None or picks.empty:
        return {}
    own = picks[picks["event_id"].isin(events["event_id"])]
    if own.empty:
        logger.warning("No pick has the event_id of an event, so the windows come from distance alone")
    own, rows = at_listed_stations(own, listed)
    table = pd.DataFrame({"row": rows, "phase": own["phase"].to_numpy(), "time_s": seconds(own["time"])})
    table.index = own["event_id"].to_numpy()
    return {
        name: part["time_s"].groupby(level=0).min().reindex(events["event_id"]).to_numpy()
        for name, part in table.groupby(["row", "phase"])
    }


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
    names = [channel.seed_id for channel in channels]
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
    try:
        response = responses.of_counts(waveforms, channel, time_s[window.start])
    except UnusableRecord as error:
        return error.reason.cause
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
    simulated = restitute(counts[first:stop], rate_hz, response, lowest_hz, wood_anderson)
    trace[first + taper : stop - taper] = simulated[taper : len(simulated) - taper]
    return trace


def _reading(name: str, component: str, trace: Floats | str, time_s: Floats, window: slice) -> Reading:
    if isinstance(trace, str):
        return Reading(name, component, reason=trace)
    size = np.abs(trace)
    peak = window.start + int(np.argmax(size[window]))
    before = np.searchsorted(time_s, time_s[window.start] - _NOISE_S[1])
    return Reading(name, component, size[peak], np.nanmax(size[before : window.start]), time_s[peak])
