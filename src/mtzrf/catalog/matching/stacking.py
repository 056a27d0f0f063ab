"""One template stacked from many events at a station, and the onsets and sizes of what it finds.

After van der Elst and others (2013).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.signal import sosfilt

from mtzrf.catalog.matching.correlation import Correlator
from mtzrf.catalog.matching.samples import Excerpt, remove_glitches
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Template, Window, both_arrivals
from mtzrf.catalog.picking.sta_lta import aic_onset
from mtzrf.catalog.tables import Floats
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms, station_of
from mtzrf.records.stretches import butterworth, on_grid

NAME = "stack"
ONSETS = ("p_s", "s_s", "p_gain", "s_gain", "s_shift_s", "amplitude")

_ALIGNED_S, _LARGEST_SHIFT_S = 1.0, 0.5  # either side of S; and the error allowed in its pick
_AMPLITUDE_S = 4.0  # after S, in which the peak is sought
_SETTLING_S = 2.0  # for the high-pass, before the window
# Distances must span this ratio, among this many events, to tell how amplitude falls with them.
_WIDE_RANGE, _ENOUGH_EVENTS = 1.5, 5


def stack_templates(
    records: Waveforms, events: Sequence[Template], settings: MatchSettings
) -> tuple[Template | None, list[Template]]:
    """The stack, if any event can be in it, and the events, with a reason for each that is not.

    Each is aligned with the stack of the clearer ones on the second before and after S, and has the same weight.
    The stack has the channels of the clearest, and runs from the median P until the end of the S window.
    """
    usable = sorted((e for e in events if not e.reason), key=lambda e: -np.nan_to_num(e.snr))
    if not usable:
        return None, list(events)
    [station] = usable[0].arrivals
    arrivals = [both_arrivals(event.time_s, event.arrivals[station]) for event in usable]
    s_minus_p_s = max(float(np.median([times["S"] - times["P"] for times in arrivals])), 0.0)
    channels = sorted({window.channel for window in usable[0].windows})
    s_at, shift = settings.count(s_minus_p_s + settings.lead_s), settings.count(_LARGEST_SHIFT_S)
    length = settings.count(s_minus_p_s + settings.s_window_s)
    around = slice(max(s_at - settings.count(_ALIGNED_S), 0), s_at + settings.count(_ALIGNED_S))
    total, travel_s, left_out = np.zeros((len(channels), length)), [], set()
    onsets: list[float] = []
    for event, times in zip(usable, arrivals, strict=True):
        start_s = times["S"] - (s_at + shift) / settings.rate_hz
        excerpt = Excerpt(records, start_s, start_s + (length + 2 * shift) / settings.rate_hz, settings)
        present = set(channels) <= set(records.channels(station))
        rows = np.array([excerpt.read(channel) for channel in channels]) if present else np.array(np.nan)
        if not np.isfinite(rows).all():
            left_out.add(event.name)
            continue
        first = shift
        if onsets:
            fits = (
                Correlator(row).correlate(part[around].astype(np.float32))
                for row, part in zip(rows, total, strict=True)
            )
            first = int(np.sum(list(fits), axis=0)[around.start :][: 2 * shift + 1].argmax())
        part = rows[:, first : first + length].astype(float)
        total += part / np.linalg.norm(part)
        onsets.append(times["S"] - excerpt.start_s - first / settings.rate_hz)
        travel_s.append(times["S"] - event.time_s)
    events = [event._replace(reason="gap") if event.name in left_out else event for event in events]
    if not onsets:
        return None, events
    s_s = float(np.median(travel_s))
    windows = (
        Window(c, "S", 0, 0, row.astype(np.float32), np.nan) for c, row in zip(channels, total, strict=True)
    )
    picked = {station: {"P": s_s - s_minus_p_s, "S": s_s}}
    return Template(NAME, 0.0, picked, s_s - float(np.median(onsets)), tuple(windows)), events


def measure_onsets(
    records: Waveforms, stack: Template, origin_s: float, settings: MatchSettings
) -> dict[str, float]:
    """P and S by AIC, with the fall of the AIC at each, and the peak after S. What cannot be had is left out.

    The paper seeks P from 2 to 10 s before S. Here that range is scaled to the stack's own S-P time.
    """
    [times] = stack.arrivals.values()
    guess_s, usual_s = origin_s + times["S"], max(times["S"] - times["P"], 0.5)
    start_s = guess_s - 2.5 * usual_s - 2
    rows, rate_hz = _high_passed(records, stack, start_s, guess_s + 1 + _AMPLITUDE_S, settings)

    def onset(begin_s: float, end_s: float) -> tuple[float, float]:
        first = max(round((begin_s - start_s) * rate_hz), 0)
        found = aic_onset(rows[:, first : round((end_s - start_s) * rate_hz)])
        return (start_s + (first + found.sample) / rate_hz, found.gain) if found else (np.nan, 0.0)

    s_s, s_gain = onset(guess_s - min(1.0, 0.6 * usual_s), guess_s + min(1.0, 0.6 * usual_s))
    anchor_s = guess_s if np.isnan(s_s) else s_s
    p_s, p_gain = onset(anchor_s - 2.5 * usual_s - 1, anchor_s - 0.4 * usual_s)
    amplitude = _peak(rows, anchor_s - start_s, rate_hz)
    return dict(zip(ONSETS, (p_s, s_s, p_gain, s_gain, s_s - guess_s, amplitude), strict=True))


def peak_amplitude(records: Waveforms, stack: Template, s_s: float, settings: MatchSettings) -> float:
    """In counts, of an event whose S is known."""
    rows, rate_hz = _high_passed(records, stack, s_s, s_s + _AMPLITUDE_S, settings)
    return _peak(rows, 0.0, rate_hz)


def calibrated_magnitudes(known: pd.DataFrame, amplitude: Floats, distance_km: Floats) -> Floats:
    """``log10 amplitude + n log10 distance + c``, fitted to the events that are ``known``.

    n is 0 unless their distances range widely. An event of unknown distance is put at their median.
    """
    known = known[np.isfinite(known["magnitude"]) & (known["amplitude"] > 0) & (known["distance_km"] > 0)]
    if known.empty:
        return np.full(len(amplitude), np.nan)
    log_distance = np.log10(known["distance_km"].to_numpy())
    excess = (known["magnitude"] - np.log10(known["amplitude"])).to_numpy()
    slope = 0.0
    if len(known) >= _ENOUGH_EVENTS and np.ptp(log_distance) >= np.log10(_WIDE_RANGE):
        slope = max(np.polyfit(log_distance, excess, 1)[0], 0.0)
    at = np.log10(np.where(distance_km > 0, distance_km, known["distance_km"].median()))
    return np.log10(amplitude) + slope * at + np.median(excess - slope * log_distance)


def _high_passed(
    records: Waveforms, stack: Template, start_s: float, end_s: float, settings: MatchSettings
) -> tuple[Floats, float]:
    """The stack's channels at their own rate. The filter is causal, which keeps onsets in place."""
    channels: list[Channel] = [
        w.channel for w in stack.windows if w.channel in records.channels(station_of(w.channel))
    ]
    rate_hz = max((round(records.rate_hz(channel), 2) for channel in channels), default=settings.rate_hz)
    sections = butterworth(rate_hz, settings.band_hz[0])
    rows = np.full((len(stack.windows), round((end_s - start_s) * rate_hz) + 1), np.nan)
    for row, channel in zip(rows, channels, strict=False):
        runs = records.runs(channel, start_s - _SETTLING_S, end_s + 1)
        for run in runs:
            remove_glitches(run.samples)
            run.samples[:] = sosfilt(sections, run.samples - run.samples[0])
        row[:] = on_grid(runs, start_s, len(row), rate_hz, None)
    return rows, rate_hz


def _peak(rows: Floats, after_s: float, rate_hz: float) -> float:
    """NaN if any channel has a gap, since the peak may have been in it."""
    first = round(after_s * rate_hz)
    return float(np.abs(rows[:, first : first + round(_AMPLITUDE_S * rate_hz)]).max())
