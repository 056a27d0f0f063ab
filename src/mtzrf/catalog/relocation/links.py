"""What the kernels take: differential times as compact arrays, and travel times to each station on a grid.

A channel is a station and a phase: twice the station's position, plus 1 for S.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import NOT_LISTED, Flags, Floats, Singles, find_stations
from mtzrf.errors import InputError
from mtzrf.records.notices import some
from mtzrf.workflow.kernels import kernel

logger = logging.getLogger(__name__)

# Nodes are even in the square roots of distance and depth, and so are closest where wavefronts curve most. At
# 5 km they are 270 m apart in distance and 180 m in depth; closer for a network under 15 km across.
_ROOT_STEPS = np.array([0.06, 0.04])
_FULL_SIZE_KM = 15.0
_MARGIN_KM = 3.0  # round the events, beyond the default max_shift_km

NEAREST_KM = 1e-6
"""Straight below a station a ray has no azimuth."""


Indices = NDArray[np.int32]

# As in GrowClust. A longer time was not counted from the events' origin times.
_LONGEST_S = 30.0


class Paths(NamedTuple):
    """Times on a grid, because the bootstrap asks for billions."""

    stations: Floats
    """Rows of east and north in km, and the root of the distance at the station's first node."""
    times_s: Singles
    """By channel, distance and depth."""
    top_km: float
    per_root_distance: float
    per_root_depth: float


def tabulate(
    model: pd.DataFrame, events_km: Floats, stations_km: Floats, used: Flags, reach_km: float
) -> Paths:
    """For the channels that are used. Events and stations are rows of east, north and depth."""
    ranges_km = np.zeros((len(stations_km), 2))
    for station in np.unique(np.flatnonzero(used) // 2):
        distance_km = np.hypot(*(events_km[:, :2] - stations_km[station, :2]).T)
        ranges_km[station] = np.minimum([distance_km.min(), distance_km.max()], reach_km)
    scale = np.clip(ranges_km.max() / _FULL_SIZE_KM, 0.01, 1)
    margin_km, steps = _MARGIN_KM * scale, _ROOT_STEPS * np.sqrt(scale)
    first, last = np.sqrt(np.maximum(ranges_km + np.array([-margin_km, margin_km]), 0)).T
    top_km = events_km[:, 2].min() - margin_km
    spans = np.array([np.max(last - first), np.sqrt(events_km[:, 2].max() + margin_km - top_km)])
    across, down = (step * np.arange(span // step + 2) for span, step in zip(spans, steps, strict=True))
    depths_km = top_km + down**2
    rays = TravelTimes(model, last.max() ** 2, depths_km[-1], -1000 * stations_km[:, 2])
    times_s = np.zeros((len(used), len(across), len(down)), np.float32)
    for channel in np.flatnonzero(used):
        station, phase = divmod(channel, 2)
        # A far station spans few nodes. Beyond them its times go on in a straight line.
        traced = min(int((last[station] - first[station]) // steps[0]) + 2, len(across))
        distances_km = np.maximum((first[station] + across[:traced, None]) ** 2, NEAREST_KM)
        near_s = rays.times_s(phase, distances_km, depths_km, -1000 * stations_km[station, 2])
        beyond = np.arange(1, len(across) - traced + 1)[:, None]
        times_s[channel] = np.vstack([near_s, near_s[-1] + beyond * (near_s[-1] - near_s[-2])])
    return Paths(np.column_stack([stations_km[:, :2], first]), times_s, float(top_km), *(1 / steps).tolist())


@kernel()
def arrival(
    paths: Paths, channel: int, east_km: float, north_km: float, depth_km: float
) -> tuple[float, float, float, float]:
    """The travel time, and its derivatives by the source's east, north and depth."""
    station = channel // 2
    east_km, north_km = east_km - paths.stations[station, 0], north_km - paths.stations[station, 1]
    distance_km = math.sqrt(east_km**2 + north_km**2) + NEAREST_KM
    root_distance, root_depth = math.sqrt(distance_km), math.sqrt(max(depth_km - paths.top_km, 1e-3))
    u = (root_distance - paths.stations[station, 2]) * paths.per_root_distance
    v = root_depth * paths.per_root_depth
    i = min(max(int(u), 0), paths.times_s.shape[1] - 2)
    j = min(max(int(v), 0), paths.times_s.shape[2] - 2)
    corner = np.float64(paths.times_s[channel, i, j])
    by_u, by_v = paths.times_s[channel, i + 1, j] - corner, paths.times_s[channel, i, j + 1] - corner
    twist = paths.times_s[channel, i + 1, j + 1] - corner - by_u - by_v
    u, v = u - i, v - j
    radial = (by_u + v * twist) * paths.per_root_distance / (2 * root_distance * distance_km)
    by_depth = (by_v + u * twist) * paths.per_root_depth / (2 * root_depth)
    return corner + u * by_u + v * (by_v + u * twist), radial * east_km, radial * north_km, by_depth


class Links(NamedTuple):
    """Pairs of events. The times of pair p are those from ``start[p]`` to ``start[p + 1]``."""

    first: Indices
    second: Indices
    start: NDArray[np.int64]
    channel: Indices
    dt_s: Singles
    """The first event's travel time less the second's."""
    merit: Singles
    """The correlation of a good time, and 0 for any other."""


def linked_pairs(
    times: pd.DataFrame,
    event_ids: pd.Series,
    station_names: pd.Series,
    events_km: Floats,
    stations_km: Floats,
    settings: RelocateSettings,
) -> Links:
    """The pairs with enough good times. Of two times for one pair, station and phase, the better is kept."""
    first, second = (_find_events(times[column], event_ids) for column in ("event_1", "event_2"))
    unlisted = (first == NOT_LISTED) | (second == NOT_LISTED)
    if unlisted.any():
        names = {
            *times["event_1"][first == NOT_LISTED].unique(),
            *times["event_2"][second == NOT_LISTED].unique(),
        }
        _tell(unlisted, "of events that are not in the catalog, or have no place", names, event_ids)
    codes, names_used = _coded(times["station"])
    station = find_stations(names_used, [_one_word(name) for name in station_names]).astype(np.int32)
    if (elsewhere := (station == NOT_LISTED)[codes]).any():
        names = set(times["station"][elsewhere].unique())
        _tell(elsewhere, "at stations that are not listed, or that two networks share", names, station_names)
    channel = (2 * station)[codes]
    channel += (times["phase"] == "S").to_numpy()
    dt_s, correlation = (times[column].to_numpy(np.float32) for column in ("dt_s", "correlation"))
    if (too_long := ~(np.abs(dt_s) <= _LONGEST_S)).any():
        if too_long.mean() > 0.5:
            raise InputError(
                f"Most differential times are over {_LONGEST_S:g} s; give differences of travel times, in seconds, "
                "and not of clock times"
            )
        logger.warning("%s differential times over %g s are skipped", f"{too_long.sum():,}", _LONGEST_S)
    channel[unlisted | elsewhere | too_long | ~(correlation >= np.float32(settings.min_correlation))] = -1

    # Only the runs of rows that share a pair are sorted, which spares several copies of every time.
    changes = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    bounds = np.flatnonzero(np.concatenate([[True], changes, [len(times) > 0]]))
    first, second = first[bounds[:-1]], second[bounds[:-1]]
    low, high = np.minimum(first, second), np.maximum(first, second)
    runs = np.flatnonzero((low != NOT_LISTED) & (low != high))
    runs = runs[np.argsort(low[runs].astype(np.int64) * len(event_ids) + high[runs], kind="stable")]
    links = Links(
        first=np.empty(len(runs), np.int32),
        second=np.empty(len(runs), np.int32),
        start=np.zeros(len(runs) + 1, np.int64),
        channel=np.empty(len(times), np.int32),
        dt_s=np.empty(len(times), np.float32),
        merit=np.empty(len(times), np.float32),
    )
    rows = channel, _frozen(dt_s), _frozen(correlation)
    limits = settings.max_station_km, float(np.float32(settings.good_correlation)), settings.min_good_times
    pairs = _gather(runs, bounds, first, second, rows, events_km, stations_km, limits, links)
    kept = links.start[pairs]
    return Links(
        links.first[:pairs],
        links.second[:pairs],
        links.start[: pairs + 1],
        links.channel[:kept],
        links.dt_s[:kept],
        links.merit[:kept],
    )


def joined_links(parts: Sequence[Links]) -> Links:
    """One after another, so that a pair may come more than once."""
    if len(parts) == 1:
        return parts[0]
    start = np.cumsum(np.concatenate([[0], *(np.diff(part.start) for part in parts)]))
    return Links(*map(np.concatenate, zip(*parts, strict=True)))._replace(start=start)


def _coded(column: pd.Series) -> tuple[NDArray[np.integer], list[str]]:
    categories = column.astype("category").array
    return categories.codes, [_one_word(name) for name in categories.categories]


def _one_word(name: object) -> str:
    """As dt.cc holds it."""
    return "_".join(str(name).split())


def _find_events(column: pd.Series, event_ids: pd.Series) -> Indices:
    """Fortran reads an identifier as a number, so leading zeros count only where they tell two events apart."""
    listed = [_one_word(name) for name in event_ids]
    position = {name.lstrip("0"): n for n, name in enumerate(listed) if name.isdecimal()}
    position |= {name: n for n, name in enumerate(listed)}
    codes, names = _coded(column)
    found = [position.get(name, position.get(name.lstrip("0"), NOT_LISTED)) for name in names]
    return np.array(found, np.int32)[codes]


def _tell(skipped: Flags, why: str, names: set[str], listed: pd.Series) -> None:
    named = some(sorted(map(str, names)))
    if skipped.all():
        raise InputError(
            f"All the differential times are {why}: they name {named}, and the list has "
            f"{some(list(map(str, listed))) or 'none'}; use the same names in both"
        )
    logger.warning("%s differential times are skipped, %s: %s", f"{skipped.sum():,}", why, named)


def _frozen(values: Singles) -> Singles:
    """Pandas may or may not give read-only arrays, and Numba would compile for each."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


@kernel()
def _gather(
    runs: NDArray[np.int64],
    bounds: NDArray[np.int64],
    first: Indices,
    second: Indices,
    rows: tuple[Indices, Singles, Singles],
    events_km: Floats,
    stations_km: Floats,
    limits: tuple[float, float, int],
    links: Links,
) -> int:
    channels, dt_s, correlation = rows
    reach_km, good_correlation, least_good = limits
    slot = np.empty(2 * len(stations_km), np.int64)
    for channel in range(len(slot)):
        slot[channel] = -1
    pairs = end = 0
    for n, run in enumerate(runs):
        low, high = min(first[run], second[run]), max(first[run], second[run])
        east_km, north_km = (
            (events_km[low, 0] + events_km[high, 0]) / 2,
            (events_km[low, 1] + events_km[high, 1]) / 2,
        )
        for row in range(bounds[run], bounds[run + 1]):
            channel = channels[row]
            if channel < 0:
                continue
            if (
                math.hypot(stations_km[channel // 2, 0] - east_km, stations_km[channel // 2, 1] - north_km)
                > reach_km
            ):
                continue
            if slot[channel] < 0:
                slot[channel] = end
                end += 1
            elif correlation[row] <= links.merit[slot[channel]]:
                continue
            k = slot[channel]
            links.channel[k], links.merit[k] = channel, correlation[row]
            links.dt_s[k] = dt_s[row] if first[run] == low else -dt_s[row]
        if n + 1 < len(runs):
            following = runs[n + 1]
            if low == min(first[following], second[following]) and high == max(
                first[following], second[following]
            ):
                continue
        good = 0
        for k in range(links.start[pairs], end):
            slot[links.channel[k]] = -1
            if links.merit[k] >= good_correlation:
                good += 1
            else:
                links.merit[k] = 0
        if good >= least_good:
            links.first[pairs], links.second[pairs] = low, high
            pairs += 1
            links.start[pairs] = end
        end = links.start[pairs]
    return pairs


def moments(links: Links, paths: Paths, places: Floats) -> Floats:
    """Per pair, the sums of o, p, o², p² and op over its observed and predicted times.

    ``places`` are rows of east, north, depth and the shift of the origin time.
    """
    sums = np.zeros((5, len(links.first)))
    _add_moments(links, paths, places, sums)
    return sums


@kernel()
def _add_moments(links: Links, paths: Paths, places: Floats, sums: Floats) -> None:
    for pair in range(len(links.first)):
        a, b = links.first[pair], links.second[pair]
        for k in range(links.start[pair], links.start[pair + 1]):
            predicted, observed = 0.0, np.float64(links.dt_s[k])
            for event, sign in ((a, 1.0), (b, -1.0)):
                ray = arrival(paths, links.channel[k], places[event, 0], places[event, 1], places[event, 2])
                predicted += sign * (ray[0] + places[event, 3])
            sums[0, pair] += observed
            sums[1, pair] += predicted
            sums[2, pair] += observed * observed
            sums[3, pair] += predicted * predicted
            sums[4, pair] += observed * predicted
