"""Read a catalog in whichever format it is, and settle the units and placeholders that it leaves unsaid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.bulletins import parse_bulletin
from mtzrf.catalog.formats.event_lists import named_by_settings, parse_list, plain_list
from mtzrf.catalog.formats.listing import Listing, unique_ids
from mtzrf.catalog.formats.nonlinloc import nonlinloc_files
from mtzrf.catalog.formats.picks import read_picks, tidy_picks
from mtzrf.catalog.formats.reading import ID_NAMES, Reading, Source, event_ids
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.tables import EVENTS
from mtzrf.formats.columns import EVENT_COLUMNS, LATITUDE, ORIGIN_TIME, Column, key, wrapped
from mtzrf.formats.tables import Table
from mtzrf.records.notices import some

_SAME_EVENT = ["time", "latitude", "longitude", "depth_km", "magnitude"]

_EVENT_TYPE = Column("event_type", ("etype", "type"), "text", required=False)
_MAGNITUDE_TYPE = Column("magnitude_type", ("mag_type",), "text", required=False)

_TIME = replace(
    ORIGIN_TIME, aliases=(*ORIGIN_TIME.aliases, "days", "decimal_year", "dec_year", "dec_yr"), rough=True
)

# A step may do without any of them.
_COLUMNS = (
    *(column.optional() for column in (_TIME, *EVENT_COLUMNS[1:])),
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
    if not listing and nonlinloc_files(reading, ".obs"):
        raise reading.error(
            "holds NonLinLoc's picks, and no origins; give its .hyp, or locate the picks first"
        )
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
    events = _events_of_table(reading, _table(reading, listing), needs)
    epoch = events.attrs.pop("epoch", None) or (
        None if reading.frame is None else reading.frame.attrs.get("epoch")
    )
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


def _events_of_table(reading: Reading, table: Table, needs: Sequence[str]) -> pd.DataFrame:
    time, latitude, longitude, depth, *others = _COLUMNS
    if {"dt", "x", "y", "z"} <= set(map(key, table.header.headings)) and not table.has(latitude):
        reading.format = "QuakeMigrate"
        time, longitude, latitude, depth = (
            replace(column, aliases=(heading,))
            for column, heading in ((time, "dt"), (longitude, "x"), (latitude, "y"), (depth, "z"))
        )
    elif not table.has(depth) and table.states_unit(replace(depth, aliases=("z",))):
        depth = replace(depth, aliases=("z",))
    if table.header.headings[-3:] == ["AUTHOR", "TYPE", "MAG"]:  # the ISC has another TYPE, that of the event
        table.header.headings[-3:-1] = ["magnitude_author", "magnitude_type"]
    wanted = [time, latitude, longitude, depth, *others, *filter(table.has, (_EVENT_TYPE, _MAGNITUDE_TYPE))]
    if absent := [column.name for column in wanted if column.name in needs and not table.has(column)]:
        raise table.lacks(*absent)
    events = table.read(wanted)
    return events.assign(event_id=event_ids(events["event_id"]))


def _checked_magnitudes(reading: Reading, magnitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """With NaN for zeros that only hold a place."""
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
