"""Differential times of neighbouring events: from their waveforms, station by station, or from their picks."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mtzrf.catalog.formats.differential import times_table
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.relocation.correlation import (
    Arrivals,
    correlate_pairs,
    cut_windows,
    reading_margin_s,
    readings,
    sampling,
)
from mtzrf.catalog.relocation.links import NEAREST_KM
from mtzrf.catalog.relocation.relocating import in_frame, placed_events
from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import Floats, at_listed_stations, listed_records, seconds
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.continuous import Waveforms
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)


Indices = NDArray[np.int32]

ALGORITHM = 2

_MEASURING = {"band_hz", "p_window_s", "s_window_s", "max_lag_s", "unpicked", "min_correlation"}
_LEAST_PICKS_FOR_TERM = 5  # fewer give no sure median
_EVENTS_AT_ONCE = 2000  # whose neighbours are sought, to bound the memory
# In a station's table, the pair of a row that stands for a pick without a window.
_LOST = -1
_NEAREST_PICKED = 10  # neighbours whose picks are all paired with an event's, as is usual with ph2dt


class _Station(NamedTuple):
    name: str
    position: int
    waveforms: Waveforms
    arrivals: Arrivals


def differential_times(
    waveforms: Waveforms,
    events: pd.DataFrame,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    model: pd.DataFrame,
    settings: RelocateSettings,
    work: Work,
) -> pd.DataFrame:
    """The times of the pairs that have enough good ones, as `formats.differential.times_table` lays them out."""
    events = placed_events(events[events["time"].notna()])
    ids, names = list(events["event_id"]), list(stations["station"])
    if len(events) < 2:
        return _assembled([], np.empty(0, np.int32), np.empty(0, np.int32), ids, names, settings)
    events_km, stations_km = in_frame(Frame.around(events["latitude"], events["longitude"]), events, stations)
    first, second = nearest_pairs(
        events_km, 1 + np.arange(settings.neighbours), 2 * settings.max_separation_km
    )
    recorded = dict(sorted(listed_records(waveforms.stations, stations)["station"].items()))
    picks = _placed_picks(picks, events, names)
    rays = TravelTimes(model, settings.max_station_km, events_km[:, 2].max(), -1000 * stations_km[:, 2])
    origin_s = seconds(events["time"])
    paired = np.bincount(first, minlength=len(ids)) + np.bincount(second, minlength=len(ids)) > 0

    def units() -> Iterator[_Station]:
        for position, name in recorded.items():
            distance_km = np.hypot(*(events_km[:, :2] - stations_km[position, :2]).T) + NEAREST_KM
            near = paired & (distance_km <= settings.max_station_km)
            predicted_s = np.full((2, len(ids)), np.nan)
            elevation_m = -1000 * stations_km[position, 2]
            predicted_s[:, near] = rays.times_s(
                [[0], [1]], distance_km[near], events_km[near, 2], elevation_m
            )
            arrivals = _arrivals(origin_s, predicted_s, picks[picks["station"] == position])
            # An hour holds any travel time, window and margin.
            records = waveforms.between(origin_s.min() - 3600, origin_s.max() + 3600, [name])
            yield _Station(name, position, records, arrivals)

    shared = fingerprint(ALGORITHM, first, second, settings.model_dump(include=_MEASURING))
    tables = work.tables(
        "Correlating",
        partial(_measure, first, second, settings),
        units(),
        key=partial(_key, shared, settings),
        total=len(recorded),
        name=lambda unit: unit.name,
    )
    times = _assembled(_without_lost(tables), first, second, ids, names, settings)
    if times.empty:
        logger.warning(
            "No pair of events has %d times that correlate at %g or more; check that the records cover the events, "
            "and see min_good_times and band_hz under [relocate]",
            *(settings.min_good_times, settings.good_correlation),
        )
    return times


def pick_times(
    events: pd.DataFrame, picks: pd.DataFrame, stations: pd.DataFrame, settings: RelocateSettings
) -> pd.DataFrame:
    """The differences of the picks that neighbours share, as hypoDD's ph2dt makes them.

    Beyond the nearest, ever fewer neighbours are taken. They tie together clumps that would else link only within.
    """
    events = placed_events(events[events["time"].notna()])
    ids, names = list(events["event_id"]), list(stations["station"])
    if not picks["event_id"].isin(ids).any():
        raise InputError(
            "No pick has the event_id of an event with a time and a place; give both the same event_id"
        )
    events_km, _ = in_frame(Frame.around(events["latitude"], events["longitude"]), events, stations)
    farther = [round(_NEAREST_PICKED * 1.5**n) for n in range(1, 16)]
    ranks = np.array([*range(1, _NEAREST_PICKED + 1), *farther])
    reach_km = 2 * settings.max_separation_km
    first, second = nearest_pairs(events_km, ranks[ranks <= settings.neighbours], reach_km)
    picks = _placed_picks(picks, events, names).query("doubt < 0")
    picks = picks.assign(travel_s=picks["time_s"] - seconds(events["time"])[picks["event"]]).drop(
        columns="time_s"
    )
    pairs = pd.DataFrame({"event": first, "other": second}).merge(picks)
    pairs = pairs.merge(picks.rename(columns={"event": "other"}), on=["other", "station", "phase"])
    pairs = pairs.sort_values(["event", "other", "station", "phase"])
    # The variances of two picks add, and a weight is one over a standard deviation.
    weight = np.sqrt(2 / (pairs["doubt_x"] ** -2 + pairs["doubt_y"] ** -2))
    event, other, station, phase = (pairs[name].to_numpy() for name in ("event", "other", "station", "phase"))
    dt_s = pairs["travel_s_x"] - pairs["travel_s_y"]
    return times_table(event, other, station, phase, dt_s, weight, True, ids, names)


def nearest_pairs(events_km: Floats, ranks: NDArray[np.intp], reach_km: float) -> tuple[Indices, Indices]:
    """Each event with its neighbours of these ranks, 1 for the nearest: once, in order, the earlier row first."""
    tree, count, keys = KDTree(events_km), len(events_km), []
    for begin in range(0, count, _EVENTS_AT_ONCE):
        own = np.arange(begin, min(begin + _EVENTS_AT_ONCE, count))[:, None]
        other = tree.query(
            events_km[own[:, 0]], np.append(1, 1 + ranks[ranks < count]), distance_upper_bound=reach_km
        )[1]
        keys.append(
            (np.minimum(own, other) * count + np.maximum(own, other))[(other < count) & (other != own)]
        )
    ordered = np.sort(np.concatenate(keys))
    first, second = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], count)
    return first.astype(np.int32), second.astype(np.int32)


def _placed_picks(picks: pd.DataFrame, events: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """With positions for names, and only the likeliest of an event's picks of one phase at one station."""
    mine = picks[picks["event_id"].isin(events["event_id"])]
    if mine.empty:
        logger.warning("No pick has the event_id of an event, so all windows are cut at predicted times")
    mine, station = at_listed_stations(mine, names)
    table = pd.DataFrame(
        {
            "event": pd.Index(events["event_id"]).get_indexer(mine["event_id"]),
            "station": station,
            "phase": (mine["phase"] == "S").to_numpy(int),
            "time_s": seconds(mine["time"]),
            "doubt": -mine["probability"].to_numpy(float) if "probability" in mine else -1.0,
        }
    )
    return table.sort_values(["doubt", "time_s"]).drop_duplicates(["event", "station", "phase"])


def _arrivals(origin_s: Floats, predicted_s: Floats, picks: pd.DataFrame) -> Arrivals:
    """The picks, and where there is none the prediction, moved by the station's median residual."""
    observed_s = np.full(predicted_s.shape, np.nan)
    event = picks["event"].to_numpy()
    observed_s[picks["phase"].to_numpy(), event] = picks["time_s"].to_numpy() - origin_s[event]
    residual_s = observed_s - predicted_s
    # A pick that far out belongs to another event.
    picked = np.abs(residual_s) < 5 + 0.5 * predicted_s
    terms_s = [
        [np.median(row[has]) if has.sum() >= _LEAST_PICKS_FOR_TERM else 0.0]
        for row, has in zip(residual_s, picked, strict=True)
    ]
    return Arrivals(origin_s, np.where(picked, observed_s, predicted_s + terms_s), picked)


def _key(shared: str, settings: RelocateSettings, unit: _Station) -> str:
    margin = reading_margin_s(settings)
    records = [
        index.fingerprint(start_s - margin, end_s + margin)
        for index, start_s, end_s, _ in readings(unit.waveforms, unit.arrivals, settings)
    ]
    return fingerprint(shared, unit.position, unit.arrivals, records)


def _measure(first: Indices, second: Indices, settings: RelocateSettings, unit: _Station) -> pd.DataFrame:
    tables = []
    for phase, windows in enumerate(cut_windows(unit.waveforms, unit.name, unit.arrivals, settings)):
        dt_s, correlation = correlate_pairs(windows, first, second, *sampling(settings))
        pair = np.flatnonzero((correlation > 0) & (correlation >= settings.min_correlation)).astype(np.int32)
        channel = np.full(len(pair), 2 * unit.position + phase, np.uint16)
        columns: dict[str, NDArray[np.number]] = {
            "pair": pair,
            "channel": channel,
            "dt_s": dt_s[pair],
            "correlation": correlation[pair],
        }
        lost = np.sum(unit.arrivals.picked[phase] & (windows.instrument < 0).all(axis=1))
        padded = {name: np.pad(values, (0, lost)) for name, values in columns.items()}
        padded["pair"][len(pair) :] = _LOST
        tables.append(pd.DataFrame(padded))
    return pd.concat(tables)


def _without_lost(tables: Iterator[pd.DataFrame]) -> list[pd.DataFrame]:
    kept, lost = [], 0
    for table in tables:
        kept.append(table[table["pair"] != _LOST].reset_index(drop=True))
        lost += len(table) - len(kept[-1])
    if lost:
        logger.warning(
            "%s picks are not correlated: their windows have gaps or no records, or S follows P too closely",
            f"{lost:,}",
        )
    return kept


def _assembled(
    tables: list[pd.DataFrame],
    first: Indices,
    second: Indices,
    ids: list[str],
    names: list[str],
    settings: RelocateSettings,
) -> pd.DataFrame:
    """Put the stations' times in order of pair, without sorting them. The list is emptied on the way."""
    counts, good = np.zeros((2, len(first)), np.int64)
    for table in tables:
        counts += np.bincount(table["pair"], minlength=len(first))
        good += np.bincount(
            table["pair"][table["correlation"] >= settings.good_correlation], minlength=len(first)
        )
    counts[good < settings.min_good_times] = 0
    ends, total = np.cumsum(counts), counts.sum()
    channel, (dt_s, correlation) = np.empty(total, np.uint16), np.empty((2, total), np.float32)
    while tables:
        table = tables.pop()
        for phase in (1, 0):
            part = table[(table["channel"] % 2 == phase) & (counts[table["pair"]] > 0)]
            ends[part["pair"]] -= 1
            rows = ends[part["pair"]]
            channel[rows], dt_s[rows], correlation[rows] = part["channel"], part["dt_s"], part["correlation"]
    pair = np.repeat(first, counts), np.repeat(second, counts)
    return times_table(*pair, channel // 2, channel % 2, dt_s, correlation, False, ids, names)
