"""Tables of points at which stress is wanted, and of changes in rate."""

import os
from pathlib import Path

import pandas as pd

from mtzrf.catalog.formats.bulletins import parse_bulletin
from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.formats.slip import ANGLES
from mtzrf.formats.columns import DEPTH, KILOMETRES, LATITUDE, LONGITUDE, Column

_KM = (
    Column("east_km", limits=(-2e4, 2e4), units=KILOMETRES),
    Column("north_km", limits=(-2e4, 2e4), units=KILOMETRES),
)
_RATE = (LATITUDE, LONGITUDE, DEPTH.optional(), Column("z", required=False))


def read_points(source: Source, settings: ReadSettings | None = None) -> pd.DataFrame:
    """Every row of a table, in its order, or the events of a catalog in another format, in order of time.

    The place is ``latitude`` and ``longitude``, or else ``east_km`` and ``north_km``. Any of it may be NaN.
    """
    reading = Reading(source, "events", settings)
    table = None
    if not parse_bulletin(reading, with_picks=False):
        table = reading.table((LATITUDE, LONGITUDE, DEPTH, *_KM))
    if table is None:
        return read_events(source, (), settings, keep_duplicates=True)
    place = _KM if all(map(table.has, _KM)) and not table.has(LATITUDE) else (LATITUDE, LONGITUDE)
    table.require(place)
    wanted = (*place, DEPTH, *(ANGLES if all(map(table.has, ANGLES)) else ()))
    points = table.read([column.optional() for column in wanted], skip_bad_rows=False)
    if points.empty:
        raise reading.error("has no rows; add one for each point")
    return points.reset_index(drop=True)


def read_rates(source: Source) -> pd.DataFrame:
    """The map of `trigger`, or the folder that holds it."""
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        source = Path(source, "map.csv")
    reading = Reading(source, "rates")
    table = reading.table(_RATE)
    if table is None or not table.has(_RATE[-1]):
        raise reading.error("has no latitude, longitude and z; give the map.csv that trigger writes")
    cells = table.read(_RATE, skip_bad_rows=False)
    if cells.empty:
        raise reading.error("has no rows; give the map.csv that trigger writes")
    return cells.reset_index(drop=True)
