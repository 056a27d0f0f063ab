"""Read a catalog, in whichever format it is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.catalogs import parse_catalog
from mtzrf.catalog.formats.event_lists import named_by_settings, parse_list, plain_list
from mtzrf.catalog.formats.event_tables import COLUMNS, checked_magnitudes, events_of_table
from mtzrf.catalog.formats.headed import Headed
from mtzrf.catalog.formats.listing import Listing, unique_ids
from mtzrf.catalog.formats.picks import read_picks, tidy_picks
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.tables import EVENTS
from mtzrf.formats.columns import LATITUDE
from mtzrf.records.notices import some

_SAME_EVENT = ["time", "latitude", "longitude", "depth_km", "magnitude"]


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
    table = _table(reading, parse_catalog(reading, with_picks=False))
    return _tidy(reading, events_of_table(table, needs), needs, keep_duplicates)


def read_events_and_picks(
    source: Source, settings: ReadSettings | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """In one pass, every event that has a time, duplicates too, and the picks if the catalog holds any."""
    reading, needs = Reading(source, "events", settings), ("time",)
    listing = parse_catalog(reading, with_picks=True)
    events = _tidy(reading, events_of_table(_table(reading, listing), needs), needs, keep_duplicates=True)
    if listing is None or (picks := listing.pick_table()).empty:
        return events, None
    return events, tidy_picks(Reading(source, "picks", settings), picks, associated=False, may_be_empty=True)


def read_arrivals(
    source: Source, settings: ReadSettings | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Associated picks; and if they come in a catalog, the names, times and magnitudes of its events."""
    picks = read_picks(source, associated=True, settings=settings)
    reading = Reading(source, "events", settings)
    if not (listing := parse_catalog(reading, with_picks=False)):
        return picks, None
    events = _tidy(reading, events_of_table(_table(reading, listing), ()), (), keep_duplicates=True)
    return picks, events.filter(["event_id", "time", "magnitude", "magnitude_type"])


def _table(reading: Reading, listing: Listing | None) -> Headed:
    table = None if listing else Headed.find(reading, COLUMNS)
    if not listing and reading.frame is None and not (table and table.has(LATITUDE)):
        table = table or named_by_settings(reading)
        # A title above a program's rows may hold a word such as "time".
        listing = None if table and not table.header.line else parse_list(reading)
    if listing:
        return Headed.of_frame(reading, listing.event_table())
    return table or plain_list(reading)


def _tidy(
    reading: Reading, events: pd.DataFrame, needs: Sequence[str], keep_duplicates: bool
) -> pd.DataFrame:
    epoch = events.attrs.get("epoch") or (None if reading.frame is None else reading.frame.attrs.get("epoch"))
    longitude = events["longitude"].to_numpy()
    events = events.assign(
        longitude=np.where(np.abs(longitude) > 180, (longitude + 180) % 360 - 180, longitude),
        magnitude=checked_magnitudes(reading, events["magnitude"].to_numpy()),
    ).sort_values(_SAME_EVENT, kind="stable")
    repeated = events.duplicated(_SAME_EVENT) & events["time"].notna()
    if not keep_duplicates:
        events = reading.without(
            events, repeated, "duplicate", "events with another's time, place and magnitude"
        )
    elif repeated.any():
        reading.note(f"events with another's time, place and magnitude are kept: {repeated.sum():,}")
    events = _of_wanted_types(
        reading,
        events.assign(
            event_id=pd.Series(unique_ids(reading, events["event_id"].tolist()), events.index, str)
        ),
    )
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
