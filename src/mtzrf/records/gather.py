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
from mtzrf.records.glitches import sound_part
from mtzrf.records.orient import to_zrt
from mtzrf.records.pairing import MARGIN_S
from mtzrf.records.resample import resample
from mtzrf.records.rf_headers import ReadyMade
from mtzrf.records.scanning import piece_reader
from mtzrf.records.window import (
    FIRST_S,
    LAST_S,
    SAMPLE_INTERVAL_S,
    TIME_S,
    Reason,
    Series,
    UnusableRecord,
    splice,
)

_P_INDEX = round(-FIRST_S / SAMPLE_INTERVAL_S)


@dataclass(frozen=True)
class Gather:
    """One event's records on the time axis ``TIME_S``.

    Attributes:
        records: one row for each station that is kept, in order of name.
        zrt: samples by record, component and time. Z is up, R points away from the source, and T is 90
            degrees clockwise from R. They are zero outside the record's ``start_s`` to ``end_s``.
        rejected: a `rejected_table`, with a row for each station that is left out.
    """

    records: pd.DataFrame
    zrt: NDArray[np.float64]
    rejected: pd.DataFrame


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
    kept: list[tuple[Station, Instrument, slice]] = []
    rejected: list[tuple[str, str, Reason]] = []
    for station in (station for station in batch.stations if station.instruments):
        reasons = []
        for instrument in station.instruments:
            try:
                valid, samples = _cut_instrument(instrument, read)
            except UnusableRecord as error:
                reasons.append(error.reason)
                continue
            zrt[len(kept), :, valid] = samples
            kept.append((station, instrument, valid))
            break
        else:
            rejected.append((station.name, batch.event, reasons[0]))
    return Gather(
        record_table(batch.event, [_row(batch, *entry) for entry in kept]),
        zrt[: len(kept)],
        rejected_table(rejected),
    )


def rejected_table(records: Iterable[tuple[str, str, Reason]]) -> pd.DataFrame:
    """The station, event, reason and cause of each record that is left out."""
    rows = [(station, event, str(reason), reason.cause) for station, event, reason in records]
    return pd.DataFrame(rows, columns=["station", "event", "reason", "cause"], dtype=str)


def with_causes(rejected: pd.DataFrame) -> pd.DataFrame:
    """Such a table as it was stored. One from mtzrf 0.1 has no causes, but each of its reasons starts with one."""
    if "cause" in rejected:
        return rejected
    return rejected.assign(cause=rejected["reason"].map(lambda reason: reason.partition(":")[0]))


def _cut_instrument(
    instrument: Instrument, read: Callable[[Piece, float, float], list[Run]]
) -> tuple[slice, NDArray[np.float64]]:
    """The part of ``TIME_S`` that all three components cover, and Z, R and T over it."""
    if instrument.fault:
        raise UnusableRecord(*instrument.fault)
    p_time_s = instrument.components[0].ray.p_time_s
    window_s = p_time_s + FIRST_S - MARGIN_S, p_time_s + LAST_S + MARGIN_S
    channels = []
    for code, _, _, pieces in instrument.components:
        runs = [run for piece in pieces for run in read(piece, *window_s)]
        channels.append(sound_part(splice(runs, p_time_s, code), code))

    # A sample stands for the half step on either side of it.
    start_s = max(series.start_s - 0.5 / series.rate_hz for series in channels)
    end_s = min(series.end_s + 0.5 / series.rate_hz for series in channels)
    first = max(math.ceil((start_s - FIRST_S) / SAMPLE_INTERVAL_S - 1e-4), 0)
    stop = min(math.floor((end_s - FIRST_S) / SAMPLE_INTERVAL_S + 1e-4) + 1, len(TIME_S))
    samples = np.empty((3, stop - first))
    slowest_rate_hz = min(series.rate_hz for series in channels)
    for series, row in zip(channels, samples, strict=True):
        resample(series, TIME_S.item(first), row, slowest_rate_hz)
    to_zrt(samples, instrument.components, _P_INDEX - first)
    return slice(first, stop), samples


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
