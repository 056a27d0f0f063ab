"""A catalog from one station, after van der Elst and others (2013): STA/LTA triggers, with a distance from S-P.

They confirmed each trigger by eye. Here an earthquake is a P and an S that a picker finds, and a trigger without them
is listed for review.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.picking.chunks import CHUNK_S, RATE_HZ, Chunk, Part, Pick, cut_chunk, parts_of, plan_chunks
from mtzrf.catalog.picking.phasenet import high_passed
from mtzrf.catalog.picking.picker import Picker
from mtzrf.catalog.picking.settings import DetectSettings
from mtzrf.catalog.picking.sta_lta import CELL
from mtzrf.catalog.tables import EVENTS, Floats, timestamps
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.continuous import Waveforms
from mtzrf.workflow.fingerprint import fingerprint

ALGORITHM = 1

NO_PAIR, NO_TRIGGER, OUT_OF_RANGE, SPIKE = "no P and S", "below the threshold", "S-P out of range", "spike"
_SCANNED = "scanned"  # a row for each stretch of time in which an event could be found

_SECOND = RATE_HZ // CELL
_NOISE_CELLS = 30 * _SECOND  # a segment; the quietest quarter of them are taken for noise
_SETTLED_CELLS = 2 * _SECOND  # of the long window, at the start of a record
_AMPLITUDE_S = 4.0  # after S, in which the peak is sought
_LONGEST_PAIR_S = 15.0  # unless the settings ask for more: a later S is more likely another event's
# A spike has this share of the energy of the second around it within so many samples, and no S wave has.
_SPIKE_SHARE, _SPIKE_SAMPLES = 0.9, 5
_VP_VS = 1.73  # for the origin time
_SHORTEST_OUTAGE_S = 1.0


class _Row(NamedTuple):
    """``first`` and ``last`` are P and S, or else the ends of a trigger or a scan, in samples since 1970."""

    reason: str
    first: int
    last: int
    sta_lta: float = math.nan
    threshold: float = math.nan
    amplitude: float = math.nan
    p_probability: float = math.nan
    s_probability: float = math.nan


class Detections(NamedTuple):
    events: pd.DataFrame
    picks: pd.DataFrame
    rejected: pd.DataFrame
    outages: pd.DataFrame


def detect_events(
    waveforms: Waveforms,
    station: str,
    picker: Picker,
    settings: DetectSettings,
    work: Work,
    chunk_s: int = CHUNK_S,
) -> Detections:
    """The events have no place and no magnitude."""
    own = [c for c in waveforms.channels(station) if 0.4 * waveforms.rate_hz(c) > settings.corner_hz]
    waveforms = waveforms.without({*waveforms.channels()} - {*own})
    plan = plan_chunks(waveforms, chunk_s)
    identity = fingerprint(ALGORITHM, picker.fingerprint, settings)
    tables = work.tables(
        "Detecting",
        partial(_detect_in_chunk, picker, settings),
        (cut_chunk(waveforms, start_s, station, chunk_s) for start_s, _ in plan),
        key=partial(_key, identity),
        total=len(plan),
    )
    rows = pd.concat([_table([]), *filter(len, tables)]).sort_values("first", ignore_index=True)
    scans, found = (rows[rows["reason"] == reason].reset_index(drop=True) for reason in (_SCANNED, ""))
    if scans.empty:
        raise InputError(
            f"Nothing can be detected at {station}: the records are dead, in scraps, or sampled too slowly for a "
            f"high-pass at {settings.corner_hz:g} Hz; give other records, or lower corner_hz under [detect]"
        )
    p_s, s_s = (found[name].to_numpy() / RATE_HZ for name in ("first", "last"))
    events = pd.DataFrame(
        {
            "event_id": (found.index + 1).astype(str),
            "time": timestamps(p_s - (s_s - p_s) / (_VP_VS - 1)),
            **dict.fromkeys(EVENTS[2:], np.nan),
            "station": station,
            "s_minus_p_s": (s_s - p_s).round(2),
            "distance_km": settings.moveout_km_s * (s_s - p_s),
            **found[["amplitude", "sta_lta", "threshold"]],
        }
    )
    picks = pd.concat(
        events[["event_id", "station"]].assign(
            phase=phase, time=timestamps(time_s), probability=found[f"{phase.lower()}_probability"].round(3)
        )
        for phase, time_s in (("P", p_s), ("S", s_s))
    ).sort_values("time", ignore_index=True)
    others = rows[~rows["reason"].isin(["", _SCANNED])].reset_index(drop=True)
    rejected = pd.DataFrame(
        {
            "time": timestamps(others["first"] / RATE_HZ),
            "reason": others["reason"].astype(str),
            "s_minus_p_s": ((others["last"] - others["first"]) / RATE_HZ).where(others["reason"] != NO_PAIR),
            **others[["sta_lta", "threshold"]],
        }
    )
    gaps_s = np.column_stack([scans["last"][:-1], scans["first"][1:]]) / RATE_HZ
    gaps_s = gaps_s[gaps_s[:, 1] - gaps_s[:, 0] >= _SHORTEST_OUTAGE_S]
    outages = pd.DataFrame({"start": timestamps(gaps_s[:, 0]), "end": timestamps(gaps_s[:, 1])})
    return Detections(events, picks, rejected, outages)


def sta_lta(energy: Floats, short: int, long: int) -> Floats:
    """The root mean square of ``short`` cells from each, over that of ``long`` before it; NaN near the ends."""
    count = len(energy)
    # A running sum would carry the rounding error of a great earthquake into the noise after it.
    sta = np.convolve(energy, np.ones(short) / short)[short - 1 :]
    lta = np.append(0, np.convolve(energy, np.ones(long))[: count - 1]) / np.arange(count).clip(1, long)
    at = np.arange(count)
    known = (at >= min(long, _SETTLED_CELLS)) & (at <= count - short) & (lta > 0)
    return np.sqrt(np.divide(sta, lta, out=np.full(count, np.nan), where=known))


def noise_level(ratio: Floats, deviations: float) -> float:
    """That many standard deviations above the mean, in segments that are quiet."""
    known = ratio[np.isfinite(ratio)]
    if not len(known):
        return math.inf
    segments = np.array_split(known, max(len(known) // _NOISE_CELLS, 1))
    spreads = np.array([segment.std() for segment in segments])
    return 1 + deviations * float(np.quantile(spreads, 0.25, method="lower"))


def _key(identity: str, chunk: Chunk) -> str:
    return fingerprint(identity, chunk.identity())


def _detect_in_chunk(picker: Picker, settings: DetectSettings, chunk: Chunk) -> pd.DataFrame:
    rows = []
    for part in parts_of(chunk):
        rows.append(_Row(_SCANNED, part.first, part.stop))
        found = _candidates(part, picker.pick(part.stretch), settings)
        rows += [row for row in found if part.first <= row.first < part.stop]
    return _table(rows)


def _table(rows: list[_Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_Row._fields).astype(_Row.__annotations__ | {"reason": object})


def _candidates(part: Part, picks: list[Pick], settings: DetectSettings) -> Iterator[_Row]:
    """Every P that an S follows, and every trigger that starts in no such event."""
    first = part.stretch.first + (lead := -part.stretch.first % CELL)
    waves = high_passed(part.stretch.samples, settings.corner_hz, corners=4)[:, lead:]
    cells = waves[:, : waves.shape[1] // CELL * CELL].reshape(len(waves), -1, CELL)
    short, long = (round(length_s * _SECOND) for length_s in (settings.short_s, settings.long_s))
    ratio = sta_lta(np.einsum("cns,cns->n", cells, cells), short, long)
    level, ratio = noise_level(ratio, settings.threshold), np.nan_to_num(ratio)
    explained = np.zeros(len(ratio), bool)
    shortest_s, longest_s = settings.s_minus_p_s
    pairs = [
        (p, s)
        for p, s in pairwise(sorted(picks))
        if (p.phase, s.phase) == ("P", "S")
        and s.sample - p.sample <= max(longest_s, _LONGEST_PAIR_S) * RATE_HZ
    ]
    for (p, s), following in zip(pairs, [*pairs[1:], None], strict=False):
        lag_s = (s.sample - p.sample) / RATE_HZ
        cell_p, cell_s = (max((pick.sample - first) // CELL, 0) for pick in (p, s))
        peak = float(ratio[max(cell_p - short, 0) : cell_s + short].max(initial=0))
        reason = "" if shortest_s <= lag_s <= longest_s else OUT_OF_RANGE
        if _is_spike(waves[:, max(s.sample - first - 2 * CELL, 0) :][:, :RATE_HZ]):
            reason = SPIKE
        if settings.needs_trigger and peak < level:
            reason = NO_TRIGGER
        else:
            explained[max(cell_p - 2 * short, 0) : cell_s + round(_AMPLITUDE_S * _SECOND)] = True
        stop = min(s.sample + round(_AMPLITUDE_S * RATE_HZ), following[0].sample if following else math.inf)
        amplitude = float(np.abs(waves[:, max(s.sample - first, 0) : int(stop) - first]).max(initial=0))
        yield _Row(
            reason, p.sample, s.sample, peak, level, amplitude or math.nan, p.probability, s.probability
        )
    # A trigger lasts until the short window is no louder than the long one.
    for begin, end in np.flatnonzero(np.diff(ratio > 1, prepend=False, append=False)).reshape(-1, 2):
        if (peak := float(ratio[begin:end].max())) >= level:
            on = begin + int(np.argmax(ratio[begin:end] >= level))
            if not explained[on]:
                yield _Row(NO_PAIR, first + CELL * on, first + CELL * end, peak, level)


def _is_spike(waves: Floats) -> bool:
    energy = np.square(waves).sum(axis=0)
    return bool(np.convolve(energy, np.ones(_SPIKE_SAMPLES)).max() > _SPIKE_SHARE * energy.sum())
