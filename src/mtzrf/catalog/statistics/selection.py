"""Which events count: the period, the box and the cutoff that a user gives, and when the network was recording."""

import logging
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.statistics.rate_models import Exposure
from mtzrf.catalog.statistics.settings import Box, StatsSettings
from mtzrf.catalog.tables import Flags, Floats
from mtzrf.earth.geodesy import arc_km
from mtzrf.errors import InputError
from mtzrf.formats.columns import STATION, Column
from mtzrf.formats.table_cells import parse_times
from mtzrf.formats.tables import Table
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)


MAGNITUDE_SLACK = 1e-6
"""A magnitude of 2.3 is at a cutoff of 2.3, however either was rounded."""

_NUMBER = re.compile(r"[-+]?(\d{1,7}([.,]\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MOST_DAYS = 700_000  # about 1,900 years, which keeps the time in range

# A column of types may hold anything, so what is not known to be something else counts. Induced events do.
_NO_EARTHQUAKE = re.compile(
    # The words of QuakeML and ComCat
    r"blast|explosion|quarry|collapse|crash|slide|avalanche|rock ?fall|ice ?quake|sonic|acoustic|thunder|meteor"
    r"|eruption|atmospheric|road cut|noise|\bshot\b|not existing|^(not?|non)( an)? earthquake|^other( event)?$"
    # The codes of the ISC's bulletins, and of the Californian and Antelope databases
    r"|^([ks][mhxn]|ls|qb|ex|nt)$"
)

# Two agencies' origins of one event lie this close, as in a merged Swiss catalog. Without seconds, they may
# fall in successive minutes.
_DOUBLE_S, _DOUBLE_KM, _NEXT_MINUTE_S = 6.0, 100.0, 61.0
_SPARSE_S = 600.0  # the least median time between events at which chance makes next to no such pairs

DAY = pd.Timedelta(days=1).as_unit("us")

_COLUMNS = (
    Column("start", ("start_time", "begin", "begin_time", "from", "since", "outage_start"), "time"),
    Column("end", ("end_time", "stop", "stop_time", "to", "until", "outage_end"), "time"),
)


def instant(name: str, text: str, events: pd.DataFrame) -> pd.Timestamp:
    """The time that a setting gives. For a catalog whose times count days, it may be such a count."""
    text = text.strip()
    if _NUMBER.fullmatch(text):
        if "epoch" not in events.attrs:
            raise InputError(
                f"{name} = {text} is a number, but the catalog's times are not days; "
                "write it as 2024-01-31 or 2024-01-31T23:59:59"
            )
        if abs(days := float(text.replace(",", "."))) < _MOST_DAYS:
            since = pd.Timedelta(np.timedelta64(round(days * 86_400e6), "us"))
            return pd.to_datetime(events.attrs["epoch"], utc=True) + since
    [time], faults = parse_times([f"{text}-01" if re.fullmatch(r"\d{4}-\d\d", text) else text])
    if np.isnat(time):
        raise InputError(
            f"{name} = {text!r} {faults[0].message if faults else 'is empty; give a time in UTC'}"
        )
    return pd.Timestamp(time, tz="UTC")


def inside(region: Box, table: pd.DataFrame) -> Flags:
    """Edges count. The box crosses the dateline if its east is less than its west."""
    west, east, south, north = region
    width = (east - west) % 360 or 360
    return (table["latitude"].between(south, north) & ((table["longitude"] - west) % 360 <= width)).to_numpy()


def earthquakes_of(events: pd.DataFrame, only: bool, read: ReadSettings) -> pd.DataFrame:
    """Each once, and without what the catalog marks as something else unless the user has chosen the types."""
    if not only:
        return events
    return _without_doubles(events if read.event_types or "event_type" not in events else _not_marked(events))


def _without_doubles(events: pd.DataFrame) -> pd.DataFrame:
    """For sorted events. Of an earthquake's listings the first with a magnitude stays: the largest would lower b.

    Real aftershocks are as common a little later as in the first seconds, so a catalog is taken to be merged from
    several only if it has far more events that close, and is otherwise sparse.
    """
    time = events["time"]
    within_s = _NEXT_MINUTE_S if (time == time.dt.floor("min")).all() else _DOUBLE_S
    gaps_s = time.diff().dt.total_seconds()
    places = events[["latitude", "longitude"]]
    is_far = arc_km(*places.to_numpy(float).T, *places.shift().to_numpy(float).T) > _DOUBLE_KM
    # A whole hour is mostly a time that is not known.
    near_s = gaps_s.mask(is_far | (time == time.dt.floor("h")))
    is_double, n_later = near_s < within_s, near_s.between(within_s, 4 * within_s).sum()
    is_sparse = gaps_s[gaps_s >= within_s].median() > _SPARSE_S
    if not is_sparse or is_double.sum() <= 3 * n_later + 10:
        return events
    logger.warning(
        "Events within %g s and %g km of the one before are taken for second listings of it, and left out: %s",
        *(within_s, _DOUBLE_KM, f"{is_double.sum():,}"),
    )
    first = events["magnitude"].isna().groupby((~is_double).cumsum()).idxmin()
    return events.loc[first]


def _not_marked(events: pd.DataFrame) -> pd.DataFrame:
    types = events["event_type"].fillna("").str.lower().str.replace(r"[\s_-]+", " ", regex=True).str.strip()
    other = types.isin([name for name in types.unique() if _NO_EARTHQUAKE.search(name)])
    if other.all() and len(events):
        raise InputError(
            "no event is marked as an earthquake; to count others, choose event_types under [read] from "
            f"{some(sorted(set(types)))}"
        )
    if other.any():
        counts = ", ".join(f"{n:,} {name}" for name, n in types[other].value_counts().items())
        logger.warning(
            "Events that are marked as no earthquakes are left out: %s (%s)", f"{other.sum():,}", counts
        )
    return events[~other]


def in_region(events: pd.DataFrame, region: Box | None) -> pd.DataFrame:
    if region is None:
        return events
    _require(events[["latitude", "longitude"]].isna().any(axis=1), "position", "region")
    chosen = events[inside(region, events)]
    if chosen.empty:
        logger.warning("No event is in the region, which is west/east/south/north")
    return chosen


def above_cutoff(events: pd.DataFrame, mc: float | None) -> pd.DataFrame:
    if mc is None:
        return events
    _require(events["magnitude"].isna(), "magnitude", "mc")
    return events[events["magnitude"] >= mc - MAGNITUDE_SLACK]


def _require(lacking: pd.Series, what: str, setting: str) -> None:
    if len(lacking) and lacking.all():
        raise InputError(f"No event has a {what}, which {setting} needs; leave out {setting}")
    if lacking.any():
        logger.warning("Events with no %s are left out: %s", what, f"{lacking.sum():,}")


class Period(NamedTuple):
    """Both ends belong to it."""

    start: pd.Timestamp
    end: pd.Timestamp
    main_shock: pd.Timestamp | None

    @property
    def duration(self) -> float:
        return float((self.end - self.start) / DAY)

    def days(self, times: pd.Series) -> Floats:
        return days_from(self.start, times)

    def times(self, days: Floats) -> pd.DatetimeIndex:
        return self.start + pd.TimedeltaIndex(np.round(days * 86_400e6).astype("timedelta64[us]"))


def period_of(events: pd.DataFrame, settings: StatsSettings) -> Period:
    """By default, from the first event of any size to the last."""
    first, last = events["time"].min(), events["time"].max()
    start, end = (
        None if (text := getattr(settings, name)) is None else instant(name, text, events)
        for name in ("start", "end")
    )
    if start is not None and end is not None and end <= start:
        raise InputError(f"end = {settings.end} is not after start = {settings.start}; swap or correct them")
    period = Period(
        (start or first).as_unit("us"),
        (end or last).as_unit("us"),
        main_shock_time(settings.main_shock, events),
    )
    if not events["time"].between(period.start, period.end).any():
        raise InputError(
            f"no event is in the period; choose --start and --end between {spelled(first)} and {spelled(last)}"
        )
    return period


def main_shock_time(text: str | None, events: pd.DataFrame) -> pd.Timestamp | None:
    """It is that of an event, or is earlier than them all."""
    if text is None:
        return None
    time = instant("main_shock", text, events)
    if time > events["time"].min() and (events["time"] - time).abs().min() > pd.Timedelta(minutes=1):
        raise InputError(f"no event is within a minute of main_shock = {text}; give its origin time")
    return time


def spelled(time: pd.Timestamp) -> str:
    return str(time.isoformat()[:19])


def days_from(origin: pd.Timestamp, times: pd.Series | pd.DatetimeIndex) -> Floats:
    return np.asarray((times - origin) / DAY, float)


@dataclass(frozen=True)
class Coverage:
    """All of time but the outages, which are in order and apart, in days from some origin."""

    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, outages: pd.DataFrame | None, origin: pd.Timestamp) -> Self:
        """From a table of ``start`` and ``end``, whose rows may overlap."""
        if outages is None or outages.empty:
            return cls(np.empty(0), np.empty(0))
        outages = outages.sort_values("start")
        starts = days_from(origin, outages["start"])
        ends = np.maximum.accumulate(days_from(origin, outages["end"]))
        apart = starts[1:] > ends[:-1]
        return cls(starts[np.append(True, apart)], ends[np.append(apart, True)])

    def is_down(self, days: Floats) -> Flags:
        return np.searchsorted(self.starts, days, "right") > np.searchsorted(self.ends, days, "right")

    def exposure(self, first: float, last: float) -> Exposure:
        edges = np.unique(np.clip(np.r_[first, self.starts, self.ends, last], first, last))
        return Exposure(edges, np.where(self.is_down(edges[:-1]), 0.0, 1.0))

    def recorded(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """The days of recording between two times."""
        days = np.subtract(end, start, dtype=float)
        if not len(self.starts):
            return days
        total = np.cumsum(self.ends - self.starts)
        edges = np.column_stack([self.starts, self.ends]).ravel()
        lost = np.column_stack([np.append(0, total[:-1]), total]).ravel()
        days = days - (np.interp(np.asarray(end), edges, lost) - np.interp(np.asarray(start), edges, lost))
        # What rounding leaves of a window within an outage is no time at all.
        return np.where(days > 1e-9, days, 0.0)


def read_outages(source: Source) -> pd.DataFrame:
    """``start`` and ``end``. A bad row is refused, since to skip it would pass an outage off as a quiet time."""
    reading = Reading(source, "outages")
    table = Table.of(reading, _COLUMNS)
    outages = table.read(_COLUMNS, skip_bad_rows=False)
    if len(backwards := outages.index[outages["end"] <= outages["start"]]):
        raise reading.error(
            f"{outages.index.name or 'row'} {backwards[0]}: the end is not after the start; "
            "give the time when recording began again (a date alone is its first moment)"
        )
    if table.has(STATION):
        reading.note("each row is taken for an outage of the whole network, whatever its station")
    return outages[["start", "end"]].reset_index(drop=True)
