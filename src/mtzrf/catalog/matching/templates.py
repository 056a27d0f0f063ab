"""Cut templates from the records of known events, and choose among them."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import fft

from mtzrf.catalog.matching.pulses import SEARCHED_S, pulses_among
from mtzrf.catalog.matching.samples import Excerpt, reach_s
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Arrivals, Template, Window, both_arrivals
from mtzrf.catalog.tables import Singles, seconds
from mtzrf.catalog.work import Work
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms, station_of
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

NOISE_S = 6.0  # before P: as long as a default window
LONGEST_TRAVEL_S = 300.0  # a later pick belongs to another event

_BATCH = 32  # events that a worker cuts at a time, since one takes only milliseconds


def picked_events(events: pd.DataFrame, picks: pd.DataFrame) -> list[Template]:
    """A template without windows for each event. Of two picks of one arrival, the likelier is taken."""
    origins_s = dict(zip(events["event_id"], seconds(events["time"]).tolist(), strict=True))
    picks = picks.sort_values("probability", ascending=False, kind="stable")
    delay_s = seconds(picks["time"]) - picks["event_id"].map(origins_s).to_numpy(float)
    if (far := np.abs(delay_s) > LONGEST_TRAVEL_S).any():
        logger.warning(
            "%s picks are skipped, over %g s from the time of their event: %s",
            *(f"{far.sum():,}", LONGEST_TRAVEL_S, some(sorted(set(picks["event_id"][far])))),
        )
    picks = picks[np.abs(delay_s) <= LONGEST_TRAVEL_S]
    arrivals: dict[str, Arrivals] = {name: {} for name in origins_s}
    for name, station, phase, time_s in zip(
        picks["event_id"], picks["station"], picks["phase"], seconds(picks["time"]).tolist(), strict=True
    ):
        arrivals[name].setdefault(station, {}).setdefault(phase, time_s)
    return [
        Template(name, time_s, arrivals[name], reason="" if arrivals[name] else "no picks")
        for name, time_s in origins_s.items()
    ]


def cut_templates(
    records: Waveforms, events: Sequence[Template], settings: MatchSettings, work: Work
) -> list[Template]:
    """Each event with its clear windows, or with the reason why it makes no template."""
    fewest = min(settings.min_channels, len(records.channels()))
    templates: list[Template] = []
    # A few batches at a time, so that the indexes of their records do not pile up.
    for first in range(0, len(events), stride := 4 * _BATCH * work.workers.size):
        units = [(event, records_of(records, event, settings)) for event in events[first : first + stride]]
        batches = [units[n : n + _BATCH] for n in range(0, len(units), _BATCH)]
        for batch in work.map(partial(_cut_batch, settings, fewest), batches):
            templates += batch
    return templates


def records_of(records: Waveforms, event: Template, settings: MatchSettings) -> Waveforms:
    start_s, end_s = _extent_s(event, settings)
    margin_s = SEARCHED_S + reach_s(settings) + 1
    return records.between(start_s - margin_s, end_s + margin_s)


def without_redundant(templates: Sequence[Template], limit: float) -> list[Template]:
    """From the clearest down, a template gets a reason if it correlates this well with one that is kept."""
    usable = [n for n, template in enumerate(templates) if not template.reason]
    chosen = list(templates)
    if limit >= 1 or not usable:
        return chosen
    size = fft.next_fast_len(2 * max(templates[n].span for n in usable), real=True)
    kept: list[Template] = []
    spectra: dict[tuple[Channel, str], dict[int, np.ndarray]] = {}
    for n in sorted(usable, key=lambda n: -np.nan_to_num(templates[n].snr)):
        own = {(w.channel, w.phase): _unit_spectrum(w, size) for w in templates[n].windows}
        cross = np.zeros((len(kept), size // 2 + 1), np.complex64)
        for key, spectrum in own.items():
            if others := spectra.get(key):
                cross[list(others)] += np.array(list(others.values())) * spectrum.conj()
        if kept:
            likeness = fft.irfft(cross, size).max(axis=1) / len(own)
            if likeness.max() >= limit:
                chosen[n] = templates[n]._replace(reason="redundant", like=kept[likeness.argmax()].name)
                continue
        for key, spectrum in own.items():
            spectra.setdefault(key, {})[len(kept)] = spectrum
        kept.append(templates[n])
    return chosen


def _unit_spectrum(window: Window, size: int) -> np.ndarray:
    placed = np.pad(window.samples / np.linalg.norm(window.samples.astype(float)), (window.offset, 0))
    return fft.rfft(placed, size).astype(np.complex64)


def _extent_s(event: Template, settings: MatchSettings) -> tuple[float, float]:
    times_s = [t for picked in event.arrivals.values() for t in both_arrivals(event.time_s, picked).values()]
    return (
        min(times_s, default=event.time_s) - settings.lead_s - NOISE_S - 1,
        max(times_s, default=event.time_s) + max(settings.p_window_s, settings.s_window_s) + 1,
    )


def _cut_batch(
    settings: MatchSettings, fewest: int, batch: list[tuple[Template, Waveforms]]
) -> list[Template]:
    return [event if event.reason else _cut(event, records, settings, fewest) for event, records in batch]


def _cut(event: Template, records: Waveforms, settings: MatchSettings, fewest: int) -> Template:
    excerpt = Excerpt(records, *_extent_s(event, settings), settings)
    recorded: list[Window] = []
    clear: list[Window] = []
    cut: dict[Channel, Singles] = {}
    # Where a station's usual sensor does not show the event, another may: a dead one records only its digitiser.
    untried, stations = records, sorted(event.arrivals)
    while roles := _roles(event, stations, untried):
        channels = [channel for channel, _ in roles]
        cut |= zip(channels, excerpt.read_brief(channels), strict=True)
        recorded += [w for c, phase in roles for w in _windows(event, c, phase, cut[c], excerpt, settings)]
        # A window with no noise before it cannot be judged, and is trusted.
        clear = [window for window in recorded if not window.snr < settings.min_snr]
        stations = sorted(set(stations) - {station_of(window.channel) for window in clear})
        untried = untried.without(channels)
    if not recorded:
        return event._replace(reason="no records")
    is_pulse = pulses_among(clear, cut, records, excerpt.start_s, settings)
    pulsing = tuple(window.channel for window, pulse in zip(clear, is_pulse, strict=True) if pulse)
    clear = [window for window, pulse in zip(clear, is_pulse, strict=True) if not pulse]
    first = min((window.offset for window in clear), default=0)
    template = event._replace(
        start_s=excerpt.start_s + first / settings.rate_hz,
        windows=tuple(w._replace(offset=w.offset - first, quiet=w.quiet - first) for w in clear),
        pulsing=pulsing,
    )
    if template.n_channels >= fewest:
        return template
    if template.n_channels + len(set(pulsing)) >= fewest:
        return template._replace(reason="pulses")
    is_faint = len({window.channel for window in recorded}) >= fewest
    return template._replace(reason="low signal-to-noise" if is_faint else "too few channels")


def _roles(event: Template, stations: list[str], records: Waveforms) -> list[tuple[Channel, str]]:
    """The channels of each station's best sensor, and the phase that each shows best."""
    spans = {
        name: (min(picked.values()), max(picked.values()) + 1) for name, picked in event.arrivals.items()
    }
    return [
        (channel, phase)
        for station in stations
        for channel, phase in zip(records.components(station, *spans[station]), "SSP", strict=True)
        if channel
    ]


def _windows(
    event: Template, channel: Channel, usual: str, samples: Singles, excerpt: Excerpt, settings: MatchSettings
) -> list[Window]:
    """Those of one channel that have no gap: of its ``usual`` phase, or for a single station of both."""
    picked = event.arrivals[station_of(channel)]
    starts = {
        phase: excerpt.index(time_s - settings.lead_s)
        for phase, time_s in both_arrivals(event.time_s, picked).items()
    }
    quiet = min(starts.values())
    noise = samples[max(quiet - settings.count(NOISE_S), 0) : quiet]
    noise = noise[np.isfinite(noise)].astype(float)
    level = float(np.sqrt(noise @ noise / len(noise))) if len(noise) >= settings.rate_hz else np.nan
    windows = {}
    for phase, start in starts.items():
        part = samples[start:][: settings.count(settings.p_window_s if phase == "P" else settings.s_window_s)]
        if (peak := float(np.abs(part).max())) > 0:  # and not NaN
            windows[phase] = Window(
                channel, phase, start, quiet, part.copy(), peak / max(level, 1e-200), level
            )
    if settings.preset == "single-station":
        return list(windows.values())
    # An arrival that was not picked may be estimated badly, and then the one that was picked stands in.
    if usual not in picked and (usual not in windows or windows[usual].snr < settings.min_snr):
        [usual] = picked
    return [windows[usual]] if usual in windows else []
