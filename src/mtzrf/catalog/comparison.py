"""Match two catalogs, or two sets of picks, one to one. Every difference is B minus A."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from mtzrf.catalog.formats.settings import CompareSettings
from mtzrf.catalog.tables import (
    EVENTS,
    NOT_LISTED,
    SD_PER_MAD,
    Flags,
    Floats,
    find_stations,
    linked_groups,
    seconds,
)
from mtzrf.earth.geodesy import azimuth_deg, distance_deg
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)

Rows = NDArray[np.intp]

MAX_CANDIDATES = 20_000_000  # about a gigabyte of arrays

_KM_PER_DEGREE = 111.195  # of arc, on the sphere of 6,371 km
_MOST_CELLS = 4_000_000  # of a matrix that is assigned exactly, in cubic time
# POSIX seconds are good to a quarter of a microsecond, and a pair just at the limit should match.
_ROUNDING_S = 5e-7
_DIFFERENCES = ("time_difference_s", "east_km", "north_km", "depth_difference_km", "magnitude_difference")


def match_events(a: pd.DataFrame, b: pd.DataFrame, settings: CompareSettings) -> pd.DataFrame:
    """A row for each pair and for each event with no partner. An event with no place is matched by time."""
    time_a, time_b = seconds(a["time"]), seconds(b["time"])
    place_a, place_b = (table[["latitude", "longitude"]].to_numpy(float) for table in (a, b))
    i, j = _candidates(time_a, time_b, settings.max_time_s, "max_time_s")
    apart = (
        np.nan_to_num(_KM_PER_DEGREE * distance_deg(*place_a[i].T, *place_b[j].T)) / settings.max_distance_km
    )
    i, j, apart = i[apart <= 1], j[apart <= 1], apart[apart <= 1]
    chosen = _best_pairs(i, j, (1 - ((time_b[j] - time_a[i]) / settings.max_time_s) ** 2) * (1 - apart**2))
    table = _side_by_side(a, b, i[chosen], j[chosen], EVENTS)
    places = [table[f"{name}_{side}"].to_numpy(float) for side in "ab" for name in ("latitude", "longitude")]
    distance_km, azimuth = _KM_PER_DEGREE * distance_deg(*places), np.radians(azimuth_deg(*places))
    return table.assign(
        distance_km=distance_km,
        east_km=distance_km * np.sin(azimuth),
        north_km=distance_km * np.cos(azimuth),
        depth_difference_km=table["depth_km_b"] - table["depth_km_a"],
        magnitude_difference=table["magnitude_b"] - table["magnitude_a"],
    )


def match_picks(a: pd.DataFrame, b: pd.DataFrame, settings: CompareSettings) -> pd.DataFrame:
    """A row for each pair, of one station and phase, and for each pick with no partner."""
    names = sorted(set(a["station"]))
    in_a, in_b = (find_stations(table["station"], names) for table in (a, b))
    if len(a) and len(b) and np.all(in_b == NOT_LISTED):
        logger.warning("The two sets of picks have no station in common; name the stations alike")
    groups_a, groups_b = (
        pd.DataFrame({"key": 2 * station + (table["phase"] == "S").to_numpy()}).groupby("key").indices
        for station, table in ((in_a, a), (in_b, b))
    )
    time_a, time_b, limit_s = seconds(a["time"]), seconds(b["time"]), settings.max_pick_time_s
    pairs = [np.empty((2, 0), np.intp)]
    for key in sorted(groups_a.keys() & groups_b.keys(), key=str):
        rows_a, rows_b = np.asarray(groups_a[key]), np.asarray(groups_b[key])
        i, j = _candidates(time_a[rows_a], time_b[rows_b], limit_s, "max_pick_time_s")
        chosen = _best_pairs(i, j, 1 - ((time_b[rows_b[j]] - time_a[rows_a[i]]) / limit_s) ** 2)
        pairs.append(np.array([rows_a[i[chosen]], rows_b[j[chosen]]]))
    i, j = np.hstack(pairs)
    table = _side_by_side(a, b, i, j, ("station", "phase", "event_id", "time", "probability"))
    for position, name in enumerate(("station", "phase"), 1):
        first, second = table.pop(f"{name}_a"), table.pop(f"{name}_b")
        table.insert(position, name, first.where(first != "", second))
    return table


def summarise(matches: pd.DataFrame) -> dict[str, Any]:
    """The counts, and each difference's median, its robust spread and the 90th percentile of its size.

    The spread is 1.4826 times the median absolute deviation. Picks are also summed up by phase.
    """
    summary = _summary(matches)
    if "phase" in matches:
        summary |= {phase: _summary(matches[matches["phase"] == phase]) for phase in "PS"}
    return summary


def _summary(matches: pd.DataFrame) -> dict[str, Any]:
    n_matched, only_a, only_b = (
        int((matches["status"] == name).sum()) for name in ("matched", "only_a", "only_b")
    )
    summary: dict[str, Any] = {"n_a": n_matched + only_a, "n_b": n_matched + only_b, "n_matched": n_matched}
    for name in ("distance_km", *_DIFFERENCES):
        if name in matches and (values := matches[name].dropna().to_numpy()).size:
            median = float(np.median(values))
            summary[name] = {
                "median": median,
                "spread": SD_PER_MAD * float(np.median(np.abs(values - median))),
                "size_90": float(np.percentile(np.abs(values), 90)),
            }
    return summary


def _candidates(time_a: Floats, time_b: Floats, limit_s: float, setting: str) -> tuple[Rows, Rows]:
    """Every pair of rows within the limit."""
    order = np.argsort(time_b, kind="stable")
    first = np.searchsorted(time_b[order], time_a - limit_s - _ROUNDING_S, "left")
    counts = np.searchsorted(time_b[order], time_a + limit_s + _ROUNDING_S, "right") - first
    if counts.sum() > MAX_CANDIDATES:
        raise InputError(
            f"Over {MAX_CANDIDATES:,} pairs lie within {limit_s:g} s; check the times, or lower {setting} in [compare]"
        )
    i = np.repeat(np.arange(len(time_a)), counts)
    return i, order[np.arange(len(i)) + (first - np.cumsum(counts) + counts)[i]]


def _best_pairs(i: Rows, j: Rows, score: Floats) -> Flags:
    """The candidates that give the highest total score with no row used twice."""
    chosen = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    contested = np.flatnonzero(~chosen)
    if not contested.size:
        return chosen
    # A pair at the very limit is still better than none.
    score = np.maximum(score, 0) + 1e-9
    group = linked_groups(i[contested], i.max() + 1 + j[contested], i.max() + j.max() + 2)[i[contested]]
    order = np.argsort(group, kind="stable")
    for members in np.split(contested[order], np.flatnonzero(np.diff(group[order])) + 1):
        chosen[members[_best_in_group(i[members], j[members], score[members])]] = True
    return chosen


def _best_in_group(i: Rows, j: Rows, score: Floats) -> Rows:
    row, column = (np.unique(rows, return_inverse=True)[1] for rows in (i, j))
    shape = int(row.max()) + 1, int(column.max()) + 1
    if shape[0] * shape[1] <= _MOST_CELLS:
        scores, index = np.zeros(shape), np.full(shape, -1)
        scores[row, column], index[row, column] = score, np.arange(len(i))
        best = index[linear_sum_assignment(scores, maximize=True)]
        return np.asarray(best[best >= 0])
    # Thousands of rows with no pause between them: the closest pairs are taken first.
    free_a, free_b, taken = [True] * shape[0], [True] * shape[1], []
    order = np.argsort(-score, kind="stable")
    for n, in_a, in_b in zip(order.tolist(), row[order].tolist(), column[order].tolist(), strict=True):
        if free_a[in_a] and free_b[in_b]:
            free_a[in_a] = free_b[in_b] = False
            taken.append(n)
    return np.array(taken, np.intp)


def _side_by_side(a: pd.DataFrame, b: pd.DataFrame, i: Rows, j: Rows, names: tuple[str, ...]) -> pd.DataFrame:
    """The pairs and the rows with no partner, in order of time."""
    only_a, only_b = np.setdiff1d(np.arange(len(a)), i), np.setdiff1d(np.arange(len(b)), j)
    rows_a = np.concatenate([i, only_a, np.full(len(only_b), -1)])
    rows_b = np.concatenate([j, np.full(len(only_a), -1), only_b])
    columns: dict[str, Any] = {
        "status": np.repeat(["matched", "only_a", "only_b"], [len(i), len(only_a), len(only_b)])
    }
    for name in names:
        for side, table, rows in (("a", a, rows_a), ("b", b, rows_b)):
            blank = "" if table[name].dtype.kind == "O" else None
            columns[f"{name}_{side}"] = table[name].array.take(rows, allow_fill=True, fill_value=blank)
    pairs = pd.DataFrame(columns)
    pairs["time_difference_s"] = (pairs["time_b"] - pairs["time_a"]).dt.total_seconds()
    order = np.argsort(seconds(pairs["time_a"].fillna(pairs["time_b"])), kind="stable")
    return pairs.iloc[order].reset_index(drop=True)
