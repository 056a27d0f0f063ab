"""The tables that pass between the steps, and how their stations and times are compared.

In memory an ``event_id`` or ``station`` is text, "" where there is none; a ``time`` is UTC, with its zone; a
``phase`` is "P" or "S"; and a missing number is NaN. Depth is in km below sea level.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

EVENTS = ("event_id", "time", "latitude", "longitude", "depth_km", "magnitude")
PICKS = ("event_id", "station", "phase", "time", "probability")
STATIONS = ("station", "latitude", "longitude", "elevation_m")
PLACE = ["latitude", "longitude", "depth_km"]
NOT_LISTED = -1

SD_PER_MAD = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]


def seconds(times: pd.Series) -> NDArray[np.float64]:
    """POSIX seconds, which are good to a quarter of a microsecond; NaN for NaT."""
    stamps = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).as_unit("us")
    return np.where(stamps.isna(), np.nan, stamps.asi8 / 1e6)


def timestamps(time_s: ArrayLike) -> pd.DatetimeIndex:
    """The inverse of `seconds`, to the microsecond."""
    return pd.DatetimeIndex(np.round(1e6 * np.asarray(time_s, float)).astype("datetime64[us]"), tz="UTC")


def nearest_in_time(times_s: Floats, others_s: Floats, within_s: float) -> NDArray[np.intp]:
    """The position of the nearest of the others to each time, or -1 if none is that near."""
    if not len(others_s):
        return np.full(len(times_s), -1)
    order = np.argsort(others_s)
    found = order[np.searchsorted((others_s[order][1:] + others_s[order][:-1]) / 2, times_s)]
    return np.where(np.abs(others_s[found] - times_s) <= within_s, found, -1)


def linked_groups(first: ArrayLike, second: ArrayLike, count: int) -> NDArray[np.int32]:
    """Single linkage: for each of ``count`` rows, the number of the group into which these pairs chain it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(np.size(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def find_stations(names: Iterable[str], listed: Sequence[str]) -> NDArray[np.int64]:
    """The position of each name among those listed, or `NOT_LISTED`.

    Letter case does not count. STA matches NET.STA, either way round, unless two networks have that code.
    """
    codes, distinct = pd.factorize(np.asarray(list(names), object))
    known = [name.upper() for name in listed]
    exact = {name: n for n, name in reversed(list(enumerate(known)))}
    by_code = {name.rpartition(".")[2]: n for name, n in exact.items()}
    wanted = [name.upper() for name in distinct]
    listed_networks = Counter(name.rpartition(".")[2] for name in exact)
    wanted_networks = Counter(name.rpartition(".")[2] for name in set(wanted) - set(exact) if "." in name)

    def position(name: str) -> int:
        code = name.rpartition(".")[2]
        if name in exact:
            return exact[name]
        if name == code:
            return by_code[code] if listed_networks[code] == 1 else NOT_LISTED
        return exact.get(code, NOT_LISTED) if wanted_networks[code] == 1 else NOT_LISTED

    return np.array([position(name) for name in wanted], np.int64)[codes]


def at_listed_stations(
    table: pd.DataFrame, listed: Sequence[str], what: str = "picks"
) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """The rows whose ``station`` is listed, and its position in the list. The others are counted in a warning."""
    position = find_stations(table["station"], listed)
    found = position != NOT_LISTED
    if not found.all():
        names = some(sorted(set(table["station"][~found])))
        if not found.any():
            raise InputError(
                f"None of the {what} is at a listed station: they are at {names}, and the list has "
                f"{some(list(listed))}; name the stations alike, as STA or NET.STA"
            )
        logger.warning(
            "%s %s are skipped, at stations that are not listed or that two networks share: %s",
            f"{np.sum(~found):,}",
            what,
            names,
        )
    return table[found], position[found]


def listed_records(recorded: Sequence[str], stations: pd.DataFrame) -> pd.DataFrame:
    """The rows of the stations that have records, named as there and indexed by their position in the list."""
    names, position = at_listed_stations(
        pd.DataFrame({"station": recorded}), list(stations["station"]), "stations' records"
    )
    return stations.reset_index(drop=True).iloc[position].assign(station=names["station"].to_numpy())
