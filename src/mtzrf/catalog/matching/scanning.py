"""Scan the records in chunks, each with every template, and keep the best match at each time."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from mtzrf.catalog.matching import measures
from mtzrf.catalog.matching.correlation import Correlator, Correlators, Trace, scan_template
from mtzrf.catalog.matching.onsets import measure_picks
from mtzrf.catalog.matching.samples import Excerpt, reach_s
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.stacking import ONSETS, measure_onsets
from mtzrf.catalog.matching.windows import Template, both_arrivals
from mtzrf.catalog.records import joined_spans
from mtzrf.catalog.tables import timestamps
from mtzrf.catalog.work import Work
from mtzrf.records.continuous import Waveforms
from mtzrf.workflow.fingerprint import fingerprint

ALGORITHM = 2

CHANCE, UNCONFIRMED, TOO_CLOSE = "chance", "unconfirmed", "too close"
# A chunk's table has a row for each peak, of those kinds or a "match", and then a "scan" that sums it up.
_ROW = {
    **{"kind": "", "repeats": "", "picks": "", "long_lasting": False},
    **dict.fromkeys(("template", "n_channels", "n_agreeing", "n_stations", "n_templates", "n_glitches"), 0),
    **dict.fromkeys(("time_s", "correlation", "threshold", "significance", "amplitude_ratio"), np.nan),
    **dict.fromkeys(("end_s", "scanned_s", *ONSETS), np.nan),
}
_SCAN = ["time_s", "end_s", "scanned_s", "n_templates", "threshold", "n_glitches"]
_MARGIN_S = 60.0  # by which chunks overlap, so that a match at an edge meets its rivals
# Two templates whose matches are this close in origin time have matched the same event.
_SAME_EVENT_S = 2.0
_SAME_ARRIVAL_S = 1.0  # about the error of an S that is not picked, and the length of a small event's S
_SECOND_EVENT_SIGNIFICANCE = 5.0  # the default of min_significance, which a preset may turn off
_MOST_TRIED = (
    4  # peaks beside a match that prove to be no second event; a large event raises one for every template
)
_PLATEAU = 0.8  # a peak must fall below this share of its height


class Chunk(NamedTuple):
    """It answers for matches that start from ``start_s`` until ``end_s``, and scans ``first_s`` to ``last_s``."""

    start_s: float
    end_s: float
    first_s: float
    last_s: float
    records: Waveforms

    def __str__(self) -> str:
        return f"from {timestamps([self.start_s])[0]:%Y-%m-%d %H:%M:%S}"


class Scan(NamedTuple):
    """``matches`` and ``rejected`` name a template by its position. ``chunks`` tells what was scanned."""

    matches: pd.DataFrame
    rejected: pd.DataFrame
    chunks: pd.DataFrame


class _Peak(NamedTuple):
    correlation: float
    threshold: float
    template: int
    at: int
    time_s: float


def scan(records: Waveforms, templates: Sequence[Template], settings: MatchSettings, work: Work) -> Scan:
    """Neighbouring chunks overlap, and both report what lies at their edge; the best of each time is kept."""
    span_s = max(template.span for template in templates) / settings.rate_hz
    plan = list(_plan(records, span_s, settings))
    reach = reach_s(settings) + 1
    chunks = (Chunk(*times, records.between(times[2] - reach, times[3] + span_s + reach)) for times in plan)
    shared = fingerprint(
        ALGORITHM, settings.model_dump(exclude={"review"}), [_identity(template) for template in templates]
    )
    tables = work.tables(
        "Matching",
        partial(_scan_chunk, templates, span_s, settings),
        chunks,
        key=partial(_key, shared, span_s + reach),
        total=len(plan),
    )
    # A table for each of years of chunks would take far more memory than its few rows do.
    rows = [row for table in tables for row in table.itertuples(index=False, name=None)]
    table = pd.DataFrame(rows, columns=list(_ROW)).astype({name: type(v) for name, v in _ROW.items()})
    kinds = ["match"], [CHANCE, UNCONFIRMED], [TOO_CLOSE]
    matches, failed, close = (table[table["kind"].isin(kind)] for kind in kinds)
    taken: list[float] = []
    matches = _best(matches, taken, settings.separation_s)
    close = _best(close, taken.copy(), _SAME_EVENT_S)
    return Scan(
        matches,
        pd.concat([_best(failed, taken, settings.separation_s), close]).sort_values(
            "time_s", ignore_index=True
        ),
        table.loc[table["kind"] == "scan", _SCAN].reset_index(drop=True),
    )


def _plan(
    records: Waveforms, span_s: float, settings: MatchSettings
) -> Iterator[tuple[float, float, float, float]]:
    """Chunks lie on a grid of absolute time, so that more records leave the checkpoints of the others valid."""
    margin_s, length_s = max(_MARGIN_S, 2 * settings.separation_s), settings.chunk_s
    for begin_s, end_s in joined_spans(records, margin_s + span_s):
        for n in range(math.floor(begin_s / length_s), math.ceil(end_s / length_s - 1e-6)):
            # A template may start before the records do, at a station that has none.
            start_s = n * length_s if n * length_s > begin_s else begin_s - span_s
            stop_s = min((n + 1) * length_s, end_s)
            yield start_s, stop_s, max(start_s - margin_s, begin_s - span_s), min(stop_s + margin_s, end_s)


def _identity(template: Template) -> str:
    layout = repr(
        [
            (*window.channel, window.offset, window.quiet, window.noise, len(window.samples))
            for window in template.windows
        ]
    )
    samples = np.concatenate([window.samples for window in template.windows])
    return fingerprint(template.time_s, template.start_s, repr(template.arrivals), layout, samples)


def _key(shared: str, reach_s: float, chunk: Chunk) -> str:
    content = chunk.records.fingerprint(chunk.first_s - reach_s, chunk.last_s + reach_s)
    return fingerprint(shared, [float(time_s) for time_s in chunk[:4]], content)


def _scan_chunk(
    templates: Sequence[Template], span_s: float, settings: MatchSettings, chunk: Chunk
) -> pd.DataFrame:
    excerpt = Excerpt(chunk.records, chunk.first_s, chunk.last_s + span_s, settings)
    count = excerpt.count - settings.count(span_s)
    wanted = {window.channel for template in templates for window in template.windows}
    records = {c: Correlator(excerpt.read(c)) for c in chunk.records.channels() if c in wanted}
    own = slice(max(excerpt.index(chunk.start_s), 0), excerpt.index(chunk.end_s))
    peaks, thresholds, scanned = [], [], np.zeros(count, bool)
    for number, template in enumerate(templates):
        if (trace := scan_template(template, records, count, settings)) is None:
            continue
        scanned |= np.isfinite(trace.threshold)
        thresholds.append(trace.threshold.min())
        origin_s = excerpt.start_s - (template.start_s - template.time_s)
        for at in _summits(trace, settings.count(np.clip(settings.separation_s, 1, _SAME_EVENT_S))):
            values = float(trace.correlation[at]), float(trace.threshold[at])
            peaks.append(_Peak(*values, number, at, origin_s + at / settings.rate_hz))
    rows, reach = [], settings.count(settings.separation_s)
    for peak, row in _judged(peaks, templates, records, settings):
        if own.start - reach <= peak.at < own.stop + reach:
            if settings.preset == "stacked" and row["kind"] == "match":
                row |= measure_onsets(chunk.records, templates[peak.template], row["time_s"], settings)
            rows.append(_ROW | row)
    summary = (
        *(chunk.start_s, chunk.end_s, scanned[own].sum() / settings.rate_hz, len(thresholds)),
        *(float(np.median(thresholds)) if thresholds else np.nan, excerpt.n_glitches),
    )
    return pd.DataFrame([*rows, _ROW | {"kind": "scan"} | dict(zip(_SCAN, summary, strict=True))])


def _summits(trace: Trace, reach: int) -> Iterator[int]:
    """Samples over the threshold with none higher within reach, and from which the trace falls on some side.

    A ringing coda matches a ringing template as well at one cycle as at the next, and makes a plateau.
    """
    if not (above := trace.correlation > trace.threshold).any():
        return
    for at in find_peaks(np.where(above, trace.correlation, 0), distance=reach // 2 + 1)[0].tolist():
        height, sides = trace.correlation[at], (trace.correlation[at::step][: reach + 1] for step in (-1, 1))
        near, far = np.transpose([(side.max(), side[reach // 2 :].max(initial=0)) for side in sides])
        if near.max() <= height and far.min() < _PLATEAU * height:
            yield at


def _judged(
    peaks: list[_Peak], templates: Sequence[Template], records: Correlators, settings: MatchSettings
) -> list[tuple[_Peak, dict[str, Any]]]:
    """From the best down. A match hides those near it, and one that is rejected hides none.

    One whose windows overlap a better one's may be the same event, with its S taken for P or its P for S. It is
    a second event only if it matches where that cannot be.
    """
    times_s: list[float] = []
    matches: list[tuple[_Peak, dict[str, Any]]] = []
    rejected: list[tuple[_Peak, dict[str, Any]]] = []
    close: list[tuple[_Peak, dict[str, Any]]] = []
    tried: Counter[float] = Counter()
    usual: dict[object, float] = {}
    overlap_s = max(settings.separation_s, settings.p_window_s, settings.s_window_s)
    for peak in sorted(peaks, key=lambda peak: -peak.correlation):
        template, better = templates[peak.template], _near(times_s, peak.time_s, overlap_s)
        apart_s = math.inf if better is None else abs(times_s[better] - peak.time_s)
        # Between samples, a correlation is seldom higher by a third.
        may_repeat = peak.correlation > 0.7 * settings.repeater_correlation
        is_same = apart_s < min(settings.separation_s, _SAME_EVENT_S)
        if better is not None and (not may_repeat if is_same else tried[times_s[better]] >= _MOST_TRIED):
            continue
        found = measures.align(template, records, peak.at, settings)
        repeats = f"{peak.template} " if found.correlations.mean() >= settings.repeater_correlation else ""
        if better is not None and is_same:
            matches[better][1]["repeats"] += repeats
            continue
        shared = [] if better is None else _shared_stations(peak, matches[better][0], templates)
        verdict = measures.judge(found, records, peak.at, shared, settings)
        row: dict[str, Any] = {
            "kind": "match",
            "time_s": peak.time_s + found.lag / settings.rate_hz,
            "template": peak.template,
            "correlation": peak.correlation,
            "threshold": peak.threshold,
            **{name: getattr(verdict, name) for name in ("significance", "n_agreeing", "n_stations")},
            "n_channels": len({window.channel for window in found.windows}),
            "repeats": repeats,
        }
        if better is not None:
            least = max(settings.min_significance, _SECOND_EVENT_SIGNIFICANCE)
            is_sound = verdict.is_confirmed and verdict.significance >= least
            if not (is_sound and verdict.is_distinct and apart_s >= settings.separation_s):
                tried[times_s[better]] += 1
                if is_sound:
                    close.append((peak, row | {"kind": TOO_CLOSE}))
                continue
        elif settings.min_significance and verdict.significance < settings.min_significance:
            rejected.append((peak, row | {"kind": CHANCE}))
            continue
        elif not verdict.is_confirmed:
            rejected.append((peak, row | {"kind": UNCONFIRMED}))
            continue
        row["amplitude_ratio"] = measures.amplitude_ratio(found, records, peak.at, settings)
        row["long_lasting"] = measures.is_long_lasting(found, records, peak.at, usual)
        if settings.preset != "stacked":
            picks = measure_picks(template, found, records, peak.at, settings)
            row["picks"] = " ".join(map("{:.5g}".format, picks.ravel().tolist()))
        place = bisect(times_s, peak.time_s)
        times_s.insert(place, peak.time_s)
        matches.insert(place, (peak, row))
    rejected = [pair for pair in rejected if _claim(times_s, pair[0].time_s, settings.separation_s)]
    return matches + rejected + close


def _shared_stations(peak: _Peak, better: _Peak, templates: Sequence[Template]) -> list[str]:
    """Those at which an arrival of one match comes with an arrival of the other."""

    def arrivals_s(match: _Peak, station: str) -> np.ndarray:
        template = templates[
            match.template if station in templates[match.template].arrivals else peak.template
        ]
        times_s = both_arrivals(template.time_s, template.arrivals[station])
        return match.time_s - template.time_s + np.array(list(times_s.values()))

    return [
        station
        for station in templates[peak.template].arrivals
        if np.abs(arrivals_s(peak, station)[:, None] - arrivals_s(better, station)).min() < _SAME_ARRIVAL_S
    ]


def _best(table: pd.DataFrame, taken: list[float], separation_s: float) -> pd.DataFrame:
    table = table.sort_values("correlation", ascending=False, kind="stable")
    kept = np.array([_claim(taken, time_s, separation_s) for time_s in table["time_s"].tolist()], bool)
    return table[kept].sort_values("time_s").reset_index(drop=True)


def _claim(taken: list[float], time_s: float, separation_s: float) -> bool:
    """Add a time to those in order, unless one of them is near."""
    if _near(taken, time_s, separation_s) is not None:
        return False
    taken.insert(bisect(taken, time_s), time_s)
    return True


def _near(times_s: list[float], time_s: float, separation_s: float) -> int | None:
    place = bisect(times_s, time_s)
    beside = range(max(place - 1, 0), min(place + 1, len(times_s)))
    nearest = min(beside, key=lambda n: abs(times_s[n] - time_s), default=None)
    return nearest if nearest is not None and abs(times_s[nearest] - time_s) < separation_s else None
