"""Read a catalog in whichever format it is, and settle the units and placeholders that it leaves unsaid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.bulletins import parse_bulletin
from mtzrf.catalog.formats.event_lists import named_by_settings, parse_list, plain_list
from mtzrf.catalog.formats.listing import Listing, unique_ids
from mtzrf.catalog.formats.numeric_times import read_with_times
from mtzrf.catalog.formats.picks import read_picks, tidy_picks
from mtzrf.catalog.formats.reading import ID_NAMES, Reading, Source, event_ids
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.tables import EVENTS
from mtzrf.formats.columns import DEPTH, EVENT_COLUMNS, LATITUDE, MAGNITUDE, Column, key, wrapped
from mtzrf.formats.tables import Table, is_systematic
from mtzrf.records.notices import some

_SAME_EVENT = ["time", "latitude", "longitude", "depth_km", "magnitude"]

_ANY = (-math.inf, math.inf)
_HIGHEST_KM = 9.0  # no ground is higher
_NO_DEPTH = (-99.0, -99.9, -999.0, -999.9, -9999.0, 999.0, 999.9, 9999.0)  # placeholders

_EVENT_TYPE = Column("event_type", ("etype", "type"), "text", required=False)
_MAGNITUDE_TYPE = Column("magnitude_type", ("mag_type",), "text", required=False)

# A step may do without any of them. Depths and magnitudes out of range may be placeholders, and are judged later.
_COLUMNS = (
    *(column.optional() for column in EVENT_COLUMNS[:3]),
    *(replace(column, limits=_ANY) for column in EVENT_COLUMNS[3:]),
    Column("event_id", (*ID_NAMES, "id", "public_id", "idx"), "text", required=False),
)


def read_events(
    source: Source,
    needs: Sequence[str] = ("time", "latitude", "longitude"),
    settings: ReadSettings | None = None,
    *,
    keep_duplicates: bool = False,
) -> pd.DataFrame:
    """``event_id, time, latitude, longitude, depth_km, magnitude`` and any other columns, sorted by time.

    The source is a DataFrame, an ObsPy Catalog, or a file whose format is told from its content. Events that
    lack a value that ``needs`` names are left out, and so are those that repeat another's time, place and
    magnitude. Each ``event_id`` is unique; events with none are numbered in order of time.

    ``attrs["skipped"]`` counts what was left out, by cause, and ``attrs["n_missing_magnitude"]`` the events
    read that have no magnitude. Where times are days from some start, ``attrs["epoch"]`` is that start.
    """
    reading = Reading(source, "events", settings)
    return _events(reading, parse_bulletin(reading, with_picks=False), needs, keep_duplicates)


def read_events_and_picks(
    source: Source, settings: ReadSettings | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """In one pass, every event that has a time, duplicates too, and the picks if the catalog holds any."""
    reading = Reading(source, "events", settings)
    listing = parse_bulletin(reading, with_picks=True)
    events = _events(reading, listing, ("time",), keep_duplicates=True)
    if listing is None or (picks := listing.pick_table()).empty:
        return events, None
    return events, tidy_picks(Reading(source, "picks", settings), picks, associated=False, may_be_empty=True)


def read_arrivals(
    source: Source, settings: ReadSettings | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Associated picks; and if they come in a catalog, the names, times and magnitudes of its events."""
    picks = read_picks(source, associated=True, settings=settings)
    reading = Reading(source, "events", settings)
    if not (listing := parse_bulletin(reading, with_picks=False)):
        return picks, None
    events = _events(reading, listing, (), keep_duplicates=True)
    return picks, events.filter(["event_id", "time", "magnitude", "magnitude_type"])


def _table(reading: Reading, listing: Listing | None) -> Table:
    table = None if listing else reading.table(_COLUMNS)
    if not listing and reading.frame is None and not (table and table.has(LATITUDE)):
        table = table or named_by_settings(reading)
        # A title above a program's rows may hold a word such as "time".
        listing = None if table and not table.header.line else parse_list(reading)
    if listing:
        return Table.of_frame(reading, listing.event_table())
    return table or plain_list(reading)


def _events(
    reading: Reading, listing: Listing | None, needs: Sequence[str], keep_duplicates: bool
) -> pd.DataFrame:
    events, epoch = _events_of_table(reading, _table(reading, listing), needs)
    epoch = epoch or (None if reading.frame is None else reading.frame.attrs.get("epoch"))
    events = events.assign(
        longitude=wrapped(events["longitude"]),
        magnitude=_checked_magnitudes(reading, events["magnitude"].to_numpy()),
    ).sort_values(_SAME_EVENT, kind="stable")
    repeated = events.duplicated(_SAME_EVENT) & events["time"].notna()
    if not keep_duplicates:
        events = reading.without(
            events, repeated, "duplicate", "events with another's time, place and magnitude"
        )
    elif repeated.any():
        reading.note(f"events with another's time, place and magnitude are kept: {repeated.sum():,}")
    ids = pd.Series(unique_ids(reading, events["event_id"].tolist()), events.index, str)
    events = _of_wanted_types(reading, events.assign(event_id=ids))
    n_missing_magnitude = int(events["magnitude"].isna().sum())
    for name in needs:
        if name not in events or (len(events) and events[name].isna().all()):
            raise reading.error(f"no event has a {name}, and this step needs it; give a catalog that has it")
        events = reading.without(events, events[name].isna(), f"no_{name}", f"events with no {name}")
    events = reading.finished(events, EVENTS)
    events.attrs |= {"n_missing_magnitude": n_missing_magnitude} | ({"epoch": epoch} if epoch else {})
    return events


def _of_wanted_types(reading: Reading, events: pd.DataFrame) -> pd.DataFrame:
    wanted = [name.lower() for name in reading.settings.event_types]
    if not wanted or "event_type" not in events:
        return events
    types = events["event_type"].str.lower()
    other = ~types.isin([*wanted, ""])
    if len(events) and other.all():
        raise reading.error(
            f"no event is of the type {some(wanted)}; under [read], choose event_types from {some(sorted(set(types)))}"
        )
    return reading.without(events, other, "other_type", f"events of a type other than {some(wanted)}")


def _events_of_table(reading: Reading, table: Table, needs: Sequence[str]) -> tuple[pd.DataFrame, Any]:
    """The events as listed, and the epoch if their times count from one."""
    time, latitude, longitude, depth, *others = _COLUMNS
    if {"dt", "x", "y", "z"} <= set(map(key, table.header.headings)) and not table.has(latitude):
        reading.format = "QuakeMigrate"
        time, longitude, latitude, depth = (
            replace(column, aliases=(heading,))
            for column, heading in ((time, "dt"), (longitude, "x"), (latitude, "y"), (depth, "z"))
        )
    elif not table.has(depth) and table.states_unit(replace(depth, aliases=("z",))):
        depth = replace(depth, aliases=("z",))
    wanted = [latitude, longitude, depth, *others, *filter(table.has, (_EVENT_TYPE, _MAGNITUDE_TYPE))]
    if absent := [column.name for column in wanted if column.name in needs and not table.has(column)]:
        raise table.lacks(*absent)
    events, epoch = read_with_times(reading, table, time, wanted, days=True)
    if "time" in needs and not table.has(time) and events["time"].isna().all():
        raise table.lacks("time")
    depth_km = depths_km(reading, events["depth_km"].to_numpy(), table.states_unit(depth))
    return events.assign(depth_km=depth_km, event_id=event_ids(events["event_id"])), epoch


def _checked_magnitudes(reading: Reading, magnitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """With NaN for placeholders, such as -9.9 or a pile of zeros."""
    magnitude = _within(reading, "magnitude", magnitude, *MAGNITUDE.limits)
    zero, others = magnitude == 0, magnitude[np.isfinite(magnitude) & (magnitude != 0)]
    if reading.settings.zero_magnitude != "auto":
        return np.where(zero & (reading.settings.zero_magnitude == "missing"), np.nan, magnitude)
    # With b = 1 and steps of 0.5, real zeros are 3.2 times as many as the next step; in finer steps, fewer.
    # A few zeros must outnumber a wider span, lest chance should make the pile.
    span = np.clip(np.abs(others).min(initial=0.5), 0.1, 0.5) if zero.sum() >= 20 else 0.5
    is_pile = zero.sum() >= 5 and zero.sum() > 4 * np.sum(np.abs(others) <= span) and np.any(others % 1)
    # The formats of the relocation programs have no other way to say that there is none.
    is_filler = zero.any() and not others.size and reading.format.startswith(("hypoDD", "GrowClust"))
    if not (is_pile or is_filler):
        return magnitude
    reading.note(
        f"magnitudes of exactly 0 are taken to be missing: {zero.sum():,}; "
        'set zero_magnitude = "real" under [read] if they are not'
    )
    return np.where(zero, np.nan, magnitude)


def depths_km(reading: Reading, depth: NDArray[np.float64], unit_is_stated: bool) -> NDArray[np.float64]:
    settings, (low, high) = reading.settings, DEPTH.limits
    placeholder = np.isin(depth, _NO_DEPTH)
    given = depth[np.isfinite(depth) & ~placeholder]
    unit = "km" if unit_is_stated else settings.depth_unit
    if unit == "auto" and 4 * np.sum(np.abs(given) > high) > given.size:
        unit = "m"
        reading.note("depth is taken to be in metres; name the column depth_m or depth_km to settle it")
    if unit == "m":
        depth, given = depth / 1000, given / 1000
    upward = settings.depth_positive == "up"
    if settings.depth_positive == "auto" and given.size and np.mean(given <= 0) > 0.8:
        upward = bool(np.mean(given < -_HIGHEST_KM) > 0.02)
        if upward:
            reading.note("depths are negative, so their sign is changed")
        elif np.median(given) < -2 and reading.frame is None:
            reading.note(
                "depths are negative, which is above sea level; "
                'set depth_positive = "up" under [read] if they are below it'
            )
    return _within(reading, "depth", 0.0 - depth if upward else depth, low, high)


def _within(
    reading: Reading, name: str, values: NDArray[np.float64], low: float, high: float
) -> NDArray[np.float64]:
    outside = np.flatnonzero((values < low) | (values > high))
    if not outside.size:
        return values
    fault = f"outside {low:g} to {high:g}, such as {values[outside[0]]:g}"
    if is_systematic(values, outside):
        raise reading.error(f"many {name}s are {fault}; check the column's name, unit and sign")
    reading.note(f"{name}s {fault}, are taken to be missing: {len(outside):,}")
    values = values.copy()
    values[outside] = np.nan
    return values
