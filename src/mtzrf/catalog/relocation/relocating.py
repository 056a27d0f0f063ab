"""Relocate a catalog from differential times by either method, with relative errors from resampling."""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.differential import PICKED
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.relocation.double_difference import Solution, Times, double_difference
from mtzrf.catalog.relocation.growth import graph_of, grow_clusters
from mtzrf.catalog.relocation.links import Links, Paths, joined_links, linked_pairs, moments, tabulate
from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import PLACE, SD_PER_MAD, Floats
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.workflow.fingerprint import fingerprint, generator

logger = logging.getLogger(__name__)


ALGORITHM = 1

_COUNTS = ("cluster", "cluster_size", "n_pairs", "n_differential_times")
_MEASURES = (
    "differential_rms_s",
    "relative_error_horizontal_km",
    "relative_error_depth_km",
    "relative_error_time_s",
)
# A sign is contradicted by a mean correlation below this, which is also this many standard errors from zero.
_CONTRARY, _SURE = -0.05, 3.0

Grow = Callable[[NDArray[np.uint8]], tuple[NDArray[np.int32], Floats]]

_ANY_WEIGHT = {"min_correlation": 1e-6, "good_correlation": 1e-6}
_AXES = ["east", "north", "depth", "time"]
# Among fewer events one is often the median itself, and would seem to have no error.
_LEAST_FOR_MEDIAN = 10
# A unit of work takes about a second at least, and carries all the times, so it holds several resamples.
_TIMES_PER_UNIT, _LEAST_PER_UNIT = 20_000_000, 5

# In a resample each time is drawn a Poisson number of times, with a mean of 1. Here a random byte chooses it.
_POISSON = np.cumsum([math.exp(-1) / math.factorial(k) for k in range(8)])
_DRAWS = np.searchsorted(_POISSON, (np.arange(256) + 0.5) / 256).astype(np.uint8).tobytes()


def relocate_events(
    events: pd.DataFrame,
    times: pd.DataFrame,
    stations: pd.DataFrame,
    model: pd.DataFrame,
    settings: RelocateSettings,
    work: Work,
    *,
    source: str = "",
) -> pd.DataFrame:
    """Every event, with the columns that `mtzrf.catalog.relocate` describes.

    ``source`` names the files of times that were measured elsewhere. The sign of their correlations is then checked.
    """
    events = events.reset_index(drop=True)
    result = events.assign(
        **{name: pd.array([pd.NA] * len(events), "Int64") for name in _COUNTS},
        **dict.fromkeys(_MEASURES, np.nan),
        **{f"catalog_{name}": events[name] for name in ("time", *PLACE) if name in events},
    ).astype(dict.fromkeys(PLACE, float))
    placed = placed_events(events)
    if placed.empty or times.empty:
        return result
    frame = Frame.around(placed["latitude"], placed["longitude"])
    events_km, stations_km = in_frame(frame, placed, stations)
    picked = times[PICKED].to_numpy(bool) if PICKED in times else np.full(len(times), False)
    # The weight of a pick is no correlation: any above 0 is good.
    rules = {False: settings, True: settings.model_copy(update=_ANY_WEIGHT)}
    try:
        kinds = {
            kind: linked_pairs(
                times if rows.all() else times[rows],
                placed["event_id"],
                stations["station"],
                events_km,
                stations_km,
                rules[kind],
            )
            for kind in rules
            if (rows := picked == kind).any()
        }
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None
    links = joined_links(list(kinds.values()))
    if not len(links.first):
        logger.warning(
            "No pair of events has %d times from picks or that correlate at %g or more, at stations within %g km; "
            "see min_good_times, good_correlation and max_station_km under [relocate]",
            *(settings.min_good_times, settings.good_correlation, settings.max_station_km),
        )
        return result

    used = np.zeros(2 * len(stations), bool)
    used[links.channel] = True
    linked_km = events_km[np.union1d(links.first, links.second)]
    paths = tabulate(
        model, linked_km, stations_km, used, settings.max_station_km + settings.max_separation_km
    )
    if source and settings.check_sign and False in kinds and len(kinds[False].first):
        _check_sign(kinds[False], paths, events_km, source, settings.sign)
    ceiling_km = float(min(stations_km[np.flatnonzero(used) // 2, 2].min(), linked_km[:, 2].min(), 0))
    if settings.method == "double-difference" or (settings.method == "auto" and True in kinds):
        random = generator(work.seed, "relocate")
        weighted = _weighted(kinds, links, settings)
        cluster, places, errors = double_difference(
            weighted, paths, events_km, ceiling_km, settings.resamples, random
        )
    else:
        cluster, places, errors = _grown(links, paths, events_km, ceiling_km, settings, work)
    sizes = np.bincount(cluster)
    moved = sizes[cluster] > 1
    if not moved.any():
        logger.warning("No pair of events passes the limits on distance and misfit under [relocate]")
        return result
    centred = _recentred(places, events_km, cluster, _trust(placed))
    if airborne := np.sum(centred[:, 2] < ceiling_km):
        logger.warning(
            "%d relocated events lie above the ground; their clusters' depths are poorly known", airborne
        )

    earliest = np.full(len(sizes), len(cluster))
    np.minimum.at(earliest, cluster, np.arange(len(cluster)))
    number = 1 + np.argsort(np.lexsort((earliest, -sizes)))
    columns = {
        **dict(zip(PLACE, (*frame.to_degrees(centred[:, 0], centred[:, 1]), centred[:, 2]), strict=True)),
        **{"cluster": number[cluster], "cluster_size": sizes[cluster]},
        **_fit(links, paths, cluster, places),
        "relative_error_horizontal_km": np.hypot(errors[:, 0], errors[:, 1]),
        "relative_error_depth_km": errors[:, 2],
        "relative_error_time_s": errors[:, 3],
    }
    rows = placed.index[moved]
    for name, values in columns.items():
        result.loc[rows, name] = values[moved]
    if "time" in result:
        shifts_us = np.zeros(len(result), np.int64)
        shifts_us[rows] = np.round(1e6 * centred[moved, 3])
        result["time"] += shifts_us.astype("timedelta64[us]")
    return result


def _weighted(kinds: dict[bool, Links], links: Links, settings: RelocateSettings) -> Times:
    """A correlated time weighs as its squared coefficient, as is usual with hypoDD."""
    picked = np.repeat(list(kinds), [len(part.dt_s) for part in kinds.values()])
    squared = np.maximum(links.merit, max(settings.min_correlation, 0.1)) ** 2
    return Times(links, np.where(picked, links.merit, squared).astype(float), picked)


def _grown(
    links: Links, paths: Paths, events_km: Floats, ceiling_km: float, settings: RelocateSettings, work: Work
) -> Solution:
    graph = graph_of(links, len(events_km))
    grow = partial(grow_clusters, links, graph, paths, events_km, ceiling_km=ceiling_km, settings=settings)
    cluster, places = grow(np.ones(len(links.dt_s), np.uint8))
    errors = np.full(places.shape, np.nan)
    if settings.resamples and np.bincount(cluster).max() > 1:
        key = fingerprint(ALGORITHM, links, paths, events_km, ceiling_km, settings) if work.run else ""
        errors = relative_errors(grow, len(links.dt_s), cluster, places, settings.resamples, key, work)
    return Solution(cluster, places, errors)


def placed_events(events: pd.DataFrame) -> pd.DataFrame:
    """Those that can be relocated: with a place, and an identifier of their own."""
    placed = np.isfinite(events[PLACE].to_numpy(float)).all(axis=1)
    if not placed.all():
        logger.warning("%d events lack a place or a depth, and are not relocated", np.sum(~placed))
    shared = events["event_id"].duplicated(keep=False).to_numpy()
    if shared.any():
        logger.warning("%d events share an event_id, and are not relocated", shared.sum())
    return events[placed & ~shared]


def in_frame(frame: Frame, events: pd.DataFrame, stations: pd.DataFrame) -> tuple[Floats, Floats]:
    """Events and stations as rows of east, north and depth."""
    depths_km = (
        events["depth_km"].to_numpy(float),
        -np.nan_to_num(stations["elevation_m"].to_numpy(float)) / 1000,
    )
    events_km, stations_km = (
        np.column_stack([*frame.to_km(table["latitude"], table["longitude"]), depth_km])
        for table, depth_km in zip((events, stations), depths_km, strict=True)
    )
    return events_km, stations_km


def _trust(events: pd.DataFrame) -> Floats:
    """One over the variance of each catalog location; alike for all if the catalog states no errors.

    An error of 0 marks a value that was held. The floor stands for the model's error, which none includes.
    """
    errors = events.reindex(columns=["horizontal_error_km", "depth_error_km"])
    errors = errors.apply(pd.to_numeric, errors="coerce").astype(float)
    variance = (errors.where(errors > 0) ** 2).sum(axis=1, skipna=False)
    if not np.isfinite(variance).any():
        return np.ones(len(events))
    usual = variance[np.isfinite(variance)].median()
    return 1 / variance.fillna(usual).clip(usual / 4, 1e6 * usual).to_numpy()


def _recentred(places: Floats, events_km: Floats, cluster: NDArray[np.int32], trust: Floats) -> Floats:
    """With each cluster's weighted centre where the catalog has it, so that a poor location drags no good one."""
    moves = places - np.column_stack([events_km, np.zeros(len(events_km))])
    total = np.bincount(cluster, trust)[cluster]
    return places - np.column_stack([np.bincount(cluster, trust * move)[cluster] / total for move in moves.T])


def _per_event(links: Links, values: Floats, events: int) -> Floats:
    return np.sum(
        [np.bincount(end, values, events) for end in (links.first, links.second)], axis=0, dtype=float
    )


def _fit(
    links: Links, paths: Paths, cluster: NDArray[np.int32], places: Floats
) -> dict[str, NDArray[np.number]]:
    """Over all of an event's pairs within its cluster, and not only those that placed it."""
    _, _, observed, predicted, product = moments(links, paths, places)
    inside = (cluster[links.first] == cluster[links.second]).astype(float)
    # A pair with times of both kinds comes twice.
    once = ~pd.Index(links.first.astype(np.int64) * len(cluster) + links.second).duplicated()
    pairs, times, squares = (
        _per_event(links, inside * values, len(cluster))
        for values in (once, np.diff(links.start), np.maximum(observed + predicted - 2 * product, 0))
    )
    return {
        "n_pairs": pairs.astype(int),
        "n_differential_times": times.astype(int),
        "differential_rms_s": np.sqrt(squares / np.maximum(times, 1)),
    }


def _check_sign(links: Links, paths: Paths, events_km: Floats, source: str, sign: str) -> None:
    """Across its stations, a pair's times must rise with those that the catalog predicts.

    The wrong sign fits as well as the right one, and turns each cluster inside out.
    """
    o, p, oo, pp, op = moments(links, paths, np.column_stack([events_km, np.zeros(len(events_km))]))
    count = np.diff(links.start)
    # The floor of (1 ms)² keeps rounding errors from voting.
    agreement = (op - o * p / count) / np.sqrt((oo - o * o / count + 1e-6) * (pp - p * p / count + 1e-6))
    # Pairs share their events' mislocations, so it is events that vote; and each pair is in two votes.
    pairs = _per_event(links, np.ones(len(count)), len(events_km))
    votes = _per_event(links, agreement, len(events_km))[pairs > 0] / pairs[pairs > 0]
    # By chance they scatter no more than signs would, for which this is the variance of Kendall's tau.
    variance = min(2 * np.sum(votes**2), np.sum(4 + 14 / pairs[pairs > 0]) / 9)
    score = votes.sum() / np.sqrt(variance + 1e-12)
    evidence = f"their mean correlation with the times that the catalog predicts is {votes.mean():+.2f}"
    if score < -_SURE and votes.mean() < _CONTRARY:
        raise InputError(
            f"{source}: the differential times have the opposite sign to {sign} ({evidence}); "
            f"give --sign {sign[::-1]}, or set check_sign = false under [relocate]"
        )
    if score < _SURE and votes.mean() < 0.5:
        verdict = "may well be wrong" if votes.mean() < _CONTRARY else "cannot be confirmed"
        logger.warning("%s: the sign %s of the times %s (%s); see --sign", source, sign, verdict, evidence)


def relative_errors(
    grow: Grow, times: int, cluster: NDArray[np.int32], places: Floats, resamples: int, key: str, work: Work
) -> Floats:
    """Robust standard deviations of east, north, depth and time, each against the rest of the event's cluster.

    They are taken about the middle of those resamples that relocate the event. So one that most resamples leave
    where the catalog has it gets that distance for its error, and not zero.
    """
    size = max(_TIMES_PER_UNIT // times, _LEAST_PER_UNIT)
    units = [(first, min(first + size, resamples)) for first in range(0, resamples, size)]
    tables = work.tables(
        "Bootstrap",
        partial(_departures, grow, times, cluster, places, work.seed),
        units,
        key=partial(fingerprint, key, work.seed),
        total=len(units),
        name=lambda unit: f"resamples {unit[0] + 1} to {unit[1]}",
    )
    errors = np.full(places.shape, np.nan)
    if parts := list(tables):
        table = pd.concat(parts)
        joined = table["joined"].to_numpy(bool).reshape(-1, len(places))
        for axis, name in enumerate(_AXES):
            moved = table[name].to_numpy().reshape(joined.shape)
            middle = np.ma.median(np.ma.masked_array(moved, ~joined), axis=0).filled(0)
            errors[:, axis] = SD_PER_MAD * np.median(np.abs(moved - middle), axis=0)
    return errors


def _departures(
    grow: Grow, times: int, cluster: NDArray[np.int32], places: Floats, seed: int, unit: tuple[int, int]
) -> pd.DataFrame:
    tables, few = [], np.bincount(cluster)[cluster] < _LEAST_FOR_MEDIAN
    for resample in range(*unit):
        counts = bytearray(generator(seed, "relocate", resample).bytes(times)).translate(_DRAWS)
        regrown, replaced = grow(np.frombuffer(counts, np.uint8))
        moved = pd.DataFrame(replaced - places, columns=_AXES)
        clusters = moved.groupby(cluster)
        moved -= np.where(few[:, None], clusters.transform("mean"), clusters.transform("median"))
        tables.append(moved.astype(np.float32).assign(joined=np.bincount(regrown)[regrown] > 1))
    return pd.concat(tables)
