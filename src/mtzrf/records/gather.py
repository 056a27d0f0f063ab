"""Cut one event's records."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.formats.metadata import Event, Sensor
from mtzrf.formats.pieces import Piece, Run
from mtzrf.records.batch import Batch, Instrument, Ray, Station
from mtzrf.records.calibration import (
    CAUSE,
    Reading,
    doubt_between,
    is_alike,
    readings,
    shared_units,
    units_of,
)
from mtzrf.records.directions import ROTATED, Directions, directions
from mtzrf.records.glitches import sound_part
from mtzrf.records.levels import Levels, measure, off_time, shared_delay_s
from mtzrf.records.orient import to_zrt
from mtzrf.records.pairing import MARGIN_S
from mtzrf.records.resample import resample
from mtzrf.records.rf_headers import ReadyMade
from mtzrf.records.scanning import piece_reader
from mtzrf.records.splicing import splice
from mtzrf.records.window import (
    FIRST_S,
    LAST_S,
    SAMPLE_INTERVAL_S,
    TIME_S,
    Reason,
    Series,
    UnusableRecord,
)

_P_INDEX = round(-FIRST_S / SAMPLE_INTERVAL_S)
Read = Callable[[Piece, float, float], list[Run]]

EVIDENCE = (
    *("first_azimuth_deg", "second_azimuth_deg", "is_guessed", "header_turn_deg", "header_mirrored"),
    *("delay_s", "direct_p", "first_noise", "second_noise", "first_signal", "second_signal"),
)
"""What the pass by station judges a raw record by. "First" and "second" are its horizontals; their azimuths are NaN
if they are rotated. The rest is described by `Directions` and `Levels`."""


@dataclass(frozen=True)
class Gather:
    """One event's records on the time axis ``TIME_S``.

    Attributes:
        records: one row for each station that is kept, in order of name.
        zrt: samples by record, component and time. Z is up, R points away from the source, and T is 90
            degrees clockwise from R. They are zero outside the record's ``start_s`` to ``end_s``.
        rejected: a `rejected_table`, with a row for each station that is left out.
        evidence: by record, the numbers that `EVIDENCE` names.
    """

    records: pd.DataFrame
    zrt: NDArray[np.float64]
    rejected: pd.DataFrame
    evidence: NDArray[np.float64] | None = None


class Record(NamedTuple):
    """An instrument's channels over the part of `TIME_S` that all cover, and how they may be read."""

    valid: slice
    samples: NDArray[np.float64]
    directions: Directions
    readings: tuple[Reading, ...]


class _Kept(NamedTuple):
    station: Station
    instrument: Instrument
    valid: slice
    directions: Directions


class Row(NamedTuple):
    """What the table of records says of one."""

    station: Station
    channels: str
    sensor: Sensor
    origin: Event
    ray: Ray
    start_s: float
    end_s: float


def cut(batch: Batch) -> Gather:
    """Read, check, resample and orient the best usable instrument of each station."""
    read = piece_reader()
    zrt = np.zeros((len(batch.stations), 3, len(TIME_S)))
    kept: list[_Kept] = []
    rejected: list[tuple[str, str, Reason]] = []
    for station in (station for station in batch.stations if station.instruments):
        reasons = []
        for instrument in station.instruments:
            try:
                kept.append(_Kept(station, instrument, *_cut_into(zrt[len(kept)], instrument, read)))
                break
            except UnusableRecord as error:
                reasons.append(error.reason)
        else:
            rejected.append((station.name, batch.event, reasons[0]))
    zrt = zrt[: len(kept)]
    levels = measure(zrt, [one.valid for one in kept])
    delay_s = levels.delay_s
    # Where P is early at most stations, it is so at those with no clear onset too.
    if (shared_s := shared_delay_s(delay_s)) < 0:
        delay_s[np.isnan(delay_s)] = shared_s
    if np.nan_to_num(delay_s).any():
        lost = _cut_at_arrivals(kept, zrt, delay_s, read)
        rejected += [(kept[row].station.name, batch.event, reason) for row, reason in lost.items()]
        rows = [row for row in range(len(kept)) if row not in lost]
        kept, zrt, delay_s = [kept[row] for row in rows], zrt[rows], delay_s[rows]
        levels = measure(zrt, [one.valid for one in kept])._replace(delay_s=delay_s)
    records = record_table(batch.event, [_row(batch, *one[:3]) for one in kept])
    return Gather(records, zrt, rejected_table(rejected), _evidence(kept, levels))


def rejected_table(records: Iterable[tuple[str, str, Reason]]) -> pd.DataFrame:
    """The station, event, reason and cause of each record that is left out."""
    rows = [(station, event, str(reason), reason.cause) for station, event, reason in records]
    return pd.DataFrame(rows, columns=["station", "event", "reason", "cause"], dtype=str)


def with_causes(rejected: pd.DataFrame) -> pd.DataFrame:
    """Such a table as it was stored. One from mtzrf 0.1 has no causes, but each of its reasons starts with one."""
    if "cause" in rejected:
        return rejected
    return rejected.assign(cause=rejected["reason"].map(lambda reason: reason.partition(":")[0]))


def _cut_at_arrivals(
    kept: list[_Kept], zrt: NDArray[np.float64], delay_s: NDArray[np.float64], read: Read
) -> dict[int, Reason]:
    """Cut again, in place, the records whose P is not where it was predicted. Returns the rows that cannot be."""
    lost = {}
    for row in np.flatnonzero(np.nan_to_num(delay_s)).tolist():
        arrival = f"the first clear arrival is {off_time(delay_s[row])}"
        if not kept[row].instrument.is_alone:
            lost[row] = Reason("timing", f"{arrival}, and may be another earthquake's")
            continue
        try:
            zrt[row] = 0
            valid, _ = _cut_into(zrt[row], kept[row].instrument, read, delay_s[row])
            kept[row] = kept[row]._replace(valid=valid)
        except UnusableRecord as error:
            lost[row] = Reason("timing", f"{arrival}, and cannot be cut there ({error.reason.cause})")
    return lost


def _evidence(kept: list[_Kept], levels: Levels) -> NDArray[np.float64]:
    rows, axes, slowness_s_km = [], np.empty((len(kept), 2)), np.empty(len(kept))
    for row, (_, instrument, _, found) in enumerate(kept):
        (first, first_dip), (second, second_dip) = (found.axes[n] for n in found.horizontals)
        _, _, ray, _ = instrument.components[0]
        is_fixed = not (first_dip or second_dip or instrument.components[2].code.endswith("T"))
        rows.append((*((first, second) if is_fixed else (math.nan, math.nan)), *found[1:]))
        axes[row], slowness_s_km[row] = (
            (first - ray.back_azimuth_deg, second - ray.back_azimuth_deg),
            ray.slowness_s_km,
        )
    turn = np.radians(axes - 180)
    level = np.stack([0 * turn, np.cos(turn), np.sin(turn)], axis=2)
    described = np.array(rows, float).reshape(len(kept), 5)
    return np.column_stack([described, levels.delay_s, levels.direct_p(slowness_s_km), *levels.along(level)])


def _cut_into(
    out: NDArray[np.float64], instrument: Instrument, read: Read, delay_s: float = 0.0
) -> tuple[slice, Directions]:
    """Put Z, R and T into the part of `TIME_S` that all three components cover."""
    valid, samples, found, rivals = read_instrument(instrument, read, delay_s)
    reading, sources = rivals[0], tuple(rival.source for rival in rivals)
    if len(rivals) > 1:
        if sources not in instrument.verdicts:
            raise UnusableRecord(CAUSE, doubt_between(rivals))
        reading = rivals[sources.index(instrument.verdicts[sources])]
    # Rotation mixes channels, so their gains can be removed after it only if they are the same.
    mixed = [row for row, component in enumerate(instrument.components) if component.code[-1] in ROTATED]
    if mixed and not is_alike(*reading.relative()[[mixed[:-1], mixed[1:]]]):
        raise UnusableRecord(CAUSE, "counts were rotated before their unequal gains were removed")
    to_zrt(samples, instrument.components, found, reading, _P_INDEX - valid.start)
    out[:, valid] = samples
    return valid, found


def read_instrument(instrument: Instrument, read: Read, delay_s: float = 0.0) -> Record:
    """Read, check and resample three components, about a P that is this much later than predicted."""
    if instrument.fault:
        raise UnusableRecord(*instrument.fault)
    codes, sensors, (ray, *_), _ = zip(*instrument.components, strict=True)
    found = directions(codes, sensors, ray.back_azimuth_deg)
    p_time_s = ray.p_time_s + delay_s
    window_s = p_time_s + FIRST_S - MARGIN_S, p_time_s + LAST_S + MARGIN_S
    channels = []
    for code, _, _, pieces in instrument.components:
        runs = [run for piece in pieces for run in read(piece, *window_s)]
        channels.append(sound_part(splice(runs, p_time_s, code), code))
    if (units := instrument.units) == "auto":
        units = shared_units(
            [units_of(c.samples, s) for c, s in zip(channels, sensors, strict=True)], sensors
        )

    # A sample stands for the half step on either side of it.
    start_s = max(series.start_s - 0.5 / series.rate_hz for series in channels)
    end_s = min(series.end_s + 0.5 / series.rate_hz for series in channels)
    first = max(math.ceil((start_s - FIRST_S) / SAMPLE_INTERVAL_S - 1e-4), 0)
    stop = min(math.floor((end_s - FIRST_S) / SAMPLE_INTERVAL_S + 1e-4) + 1, len(TIME_S))
    samples = np.empty((3, stop - first))
    slowest_rate_hz = min(series.rate_hz for series in channels)
    for series, row in zip(channels, samples, strict=True):
        resample(series, TIME_S.item(first), row, slowest_rate_hz)
    return Record(slice(first, stop), samples, found, readings(codes, sensors, units))


def _row(batch: Batch, station: Station, instrument: Instrument, valid: slice) -> Row:
    lead, span_s = instrument.components[0], (TIME_S.item(valid.start), TIME_S.item(valid.stop - 1))
    return Row(station, instrument.channels, lead.sensor, batch.origin, lead.ray, *span_s)


def read_ready_made(function: ReadyMade, lag_s: NDArray[np.floating]) -> tuple[NDArray[np.float64], float]:
    """A receiver function at lags `SAMPLE_INTERVAL_S` apart, and the last lag at which it is not zero."""
    piece = function.piece
    samples = piece_reader()(piece, piece.start_s, piece.end_s)[0].samples.astype(np.float64)
    series = Series(-function.lead_s, piece.rate_hz, samples)
    first, stop = np.searchsorted(lag_s, [series.start_s, series.end_s])
    trace = np.zeros(len(lag_s))
    resample(series, lag_s.item(first), trace[first:stop], piece.rate_hz)
    last = len(samples) - 1 - int(np.argmax(np.abs(samples[::-1]) > 1e-4 * function.peak))
    return trace, series.time_s(last)


def record_table(event: str, rows: list[Row]) -> pd.DataFrame:
    """The table that describes one event's records."""
    count = len(rows)
    site = np.array([row.sensor[:3] for row in rows], float).reshape(count, 3)
    ray = np.array([row.ray for row in rows], float).reshape(count, 4)
    source = np.array([row.origin for row in rows], float).reshape(count, 5)
    return pd.DataFrame(
        {
            "station": np.array([row.station.name for row in rows], str),
            "network": np.array([row.station.network for row in rows], str),
            "event": np.full(count, event),
            "channels": np.array([row.channels for row in rows], str),
            "station_latitude": site[:, 0],
            "station_longitude": site[:, 1],
            "elevation_m": site[:, 2],
            "event_time": np.round(1e6 * source[:, 0]).astype(np.int64).astype("datetime64[us]"),
            "event_latitude": source[:, 1],
            "event_longitude": source[:, 2],
            "event_depth_km": source[:, 3],
            "magnitude": source[:, 4],
            "distance_deg": ray[:, 0],
            "back_azimuth_deg": ray[:, 1],
            "slowness_s_km": ray[:, 2],
            "start_s": np.array([row.start_s for row in rows], float),
            "end_s": np.array([row.end_s for row in rows], float),
        }
    )
