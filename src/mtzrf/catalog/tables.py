"""The tables that pass between the steps, and how their stations and times are compared.

In memory an ``event_id`` or ``station`` is text, "" where there is none; a ``time`` is UTC, with its zone; a
``phase`` is "P" or "S"; and a missing number is NaN. Depth is in km below sea level.
"""

import logging
import re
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
SINCE = "site_since_s"
"""The column of a table of stations that has a row for each site: from when the station stood there."""
PLACE = ["latitude", "longitude", "depth_km"]
NOT_LISTED = -1
_UNDERSCORED = re.compile(r"^([A-Z\d]{1,2})_([A-Z\d]{2,5})(_[A-Z\d-]{0,2})?$")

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
    NonLinLoc's NET_STA_LOC is NET.STA, where it is not listed as it stands.
    """
    codes, distinct = pd.factorize(np.asarray(list(names), object))
    known, wanted = [name.upper() for name in listed], [name.upper() for name in distinct]
    position = _positions(wanted, known)
    if (missing := position == NOT_LISTED).any():
        position[missing] = _positions(_dotted(wanted), _dotted(known))[missing]
    return position[codes]


def _dotted(names: list[str]) -> list[str]:
    """Two sensors of one station keep their own names."""
    dotted = {name: _UNDERSCORED.sub(r"\1.\2", name) for name in names}
    counts = Counter(dotted.values())
    return [dotted[name] if counts[dotted[name]] == 1 else name for name in names]


def _positions(wanted: list[str], known: list[str]) -> NDArray[np.int64]:
    exact = {name: n for n, name in reversed(list(enumerate(known)))}
    by_code = {name.rpartition(".")[2]: n for name, n in exact.items()}
    listed_networks = Counter(name.rpartition(".")[2] for name in exact)
    wanted_networks = Counter(name.rpartition(".")[2] for name in set(wanted) - set(exact) if "." in name)

    def position(name: str) -> int:
        code = name.rpartition(".")[2]
        if name in exact:
            return exact[name]
        if name == code:
            return by_code[code] if listed_networks[code] == 1 else NOT_LISTED
        return exact.get(code, NOT_LISTED) if wanted_networks[code] == 1 else NOT_LISTED

    return np.array([position(name) for name in wanted], np.int64)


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


def at_sites(picks: pd.DataFrame, stations: pd.DataFrame) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """As `at_listed_stations`, with the row of the site at which each pick's station then stood."""
    picks, position = at_listed_stations(picks, list(stations["station"]))
    if SINCE in stations:
        # Sites are listed from the newest, so a pick goes on to the next until it is in one's time.
        name, since_s, time_s = (
            stations["station"].str.upper(),
            stations[SINCE].to_numpy(),
            seconds(picks["time"]),
        )
        has_older = (name == name.shift(-1)).to_numpy()
        while (too_new := has_older[position] & (time_s < since_s[position])).any():
            position += too_new
    return picks, position


def listed_records(recorded: Sequence[str], stations: pd.DataFrame) -> pd.DataFrame:
    """The rows of the stations that have records, named as there and indexed by their position in the list."""
    names, position = at_listed_stations(
        pd.DataFrame({"station": recorded}), list(stations["station"]), "stations' records"
    )
    return stations.reset_index(drop=True).iloc[position].assign(station=names["station"].to_numpy())
