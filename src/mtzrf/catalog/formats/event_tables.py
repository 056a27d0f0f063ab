"""Events from a table with named columns, and the units and placeholders that such tables leave unsaid."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.counted_time import read_with_times
from mtzrf.catalog.formats.headed import Headed, is_systematic
from mtzrf.catalog.formats.names import event_ids
from mtzrf.catalog.formats.reading import Reading
from mtzrf.formats import columns
from mtzrf.formats.columns import LATITUDE, LONGITUDE, Column, key

_ANY = (-math.inf, math.inf)
# No ground is higher than 9 km.
_HIGHEST_KM = 9.0
_NO_DEPTH = (-99.0, -99.9, -999.0, -999.9, -9999.0, 999.0, 999.9, 9999.0)

ID_NAMES = (
    "evid",
    "event",
    "sfile",
    "event_index",
    "event_idx",
    "event_no",
    "event_number",
    "ev_id",
    "cuspid",
)
EVENT_ID = Column("event_id", (*ID_NAMES, "id", "public_id", "idx"), "text", required=False)
TIME = replace(columns.TIME, aliases=(*columns.TIME.aliases, "time_string", "starttime"), required=False)
DEPTH = replace(columns.DEPTH, limits=_ANY, required=False)
MAGNITUDE = replace(columns.MAGNITUDE, limits=_ANY, required=False)
_EVENT_TYPE = Column("event_type", ("etype", "type"), "text", required=False)
_MAGNITUDE_TYPE = Column("magnitude_type", ("mag_type",), "text", required=False)

COLUMNS = (TIME, LATITUDE.optional(), LONGITUDE.optional(), DEPTH, MAGNITUDE, EVENT_ID)


def events_of_table(table: Headed, needs: Sequence[str]) -> pd.DataFrame:
    """The events as listed, with ``attrs["epoch"]`` if their times count from one."""
    time, latitude, longitude, depth, *others = COLUMNS
    if {"dt", "x", "y", "z"} <= set(map(key, table.header.headings)) and not table.has(latitude):
        table.reading.format = "QuakeMigrate"
        time, longitude, latitude, depth = (
            replace(column, aliases=(heading,))
            for column, heading in ((time, "dt"), (longitude, "x"), (latitude, "y"), (depth, "z"))
        )
    elif not table.has(depth) and table.states_unit(replace(depth, aliases=("z",))):
        depth = replace(depth, aliases=("z",))
    wanted = [latitude, longitude, depth, *others, *filter(table.has, (_EVENT_TYPE, _MAGNITUDE_TYPE))]
    if absent := [column.name for column in wanted if column.name in needs and not table.has(column)]:
        raise table.lacks(" or ".join(absent))
    events, epoch = read_with_times(table, time, wanted, days=True)
    if "time" in needs and not table.has(time) and events["time"].isna().all():
        raise table.lacks("time")
    depth_km = depths_km(table.reading, events["depth_km"].to_numpy(), table.states_unit(depth))
    events = events.assign(depth_km=depth_km, event_id=event_ids(events["event_id"]))
    events.attrs = {"epoch": epoch} if epoch else {}
    return events


def checked_magnitudes(reading: Reading, magnitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """With NaN for placeholders, such as -9.9 or a pile of zeros."""
    magnitude = _within(reading, "magnitude", magnitude, *columns.MAGNITUDE.limits)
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
    settings, (low, high) = reading.settings, columns.DEPTH.limits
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
