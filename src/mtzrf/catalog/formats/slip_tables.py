"""Tables of source rectangles, of points at which stress is wanted, and of changes in rate."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.bulletins import parse_bulletin
from mtzrf.catalog.formats.events import depths_km, read_events
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.formats.slip_files import checked
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.stress.static.model import SlipModel, on_map
from mtzrf.catalog.stress.static.scaling import sized
from mtzrf.formats.columns import DEGREES, DEPTH, KILOMETRES, LATITUDE, LONGITUDE, MAGNITUDE, Column

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_ANGLES = (
    Column("strike_deg", ("strk", "str"), limits=(-360, 360), units=DEGREES),
    Column("dip_deg", limits=(0, 90), units=DEGREES),
    Column("rake_deg", limits=(-360, 360), units=DEGREES),
)
_SIZES = (
    replace(MAGNITUDE, aliases=("mw", *MAGNITUDE.aliases), required=False),
    Column("length_km", ("len",), required=False, limits=(1e-4, 3000), units=KILOMETRES),
    Column("width_km", ("wid",), required=False, limits=(1e-4, 1000), units=KILOMETRES),
    Column("slip_m", ("net_slip",), required=False, units=_METRES),
    Column("opening_m", ("tensile",), required=False, units=_METRES),
)
_RECTANGLE = (LATITUDE, LONGITUDE, DEPTH, *_ANGLES, *_SIZES)
_KM = (
    Column("east_km", limits=(-2e4, 2e4), units=KILOMETRES),
    Column("north_km", limits=(-2e4, 2e4), units=KILOMETRES),
)
_RATE = (LATITUDE, LONGITUDE, DEPTH.optional(), Column("z", required=False))


def parse_rectangles(reading: Reading, shear_modulus_gpa: float) -> SlipModel:
    table = reading.table(_RECTANGLE)
    if table is None:
        raise reading.error(
            "is not a slip model; give .fsp, USGS .param, Coulomb .inp, or a table of latitude, longitude, "
            "depth_km, strike, dip, rake and magnitude"
        )
    rows = table.read(_RECTANGLE, skip_bad_rows=False)[[column.name for column in _RECTANGLE]]
    if rows.empty:
        raise reading.error("has no rows; add one for each rectangle")
    opens = rows["opening_m"].notna() & rows["magnitude"].isna() & rows["slip_m"].isna()
    rows = sized(rows.assign(slip_m=rows["slip_m"].mask(opens, 0.0)), shear_modulus_gpa)
    if len(unsized := rows.index[rows[["length_km", "width_km", "slip_m"]].isna().any(axis=1)]):
        raise reading.error(
            f"{rows.index.name or 'row'} {unsized[0]}: has no size; give a magnitude, or length_km, width_km and slip_m"
        )
    rows = checked(reading, rows.fillna({"opening_m": 0.0}).assign(segment=np.arange(len(rows))))
    frame = Frame.around(rows["latitude"], rows["longitude"])
    return SlipModel(on_map(rows, frame), frame)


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
    depth = replace(DEPTH, limits=(-1e6, 1e6))
    wanted = (*place, depth, *(_ANGLES if all(map(table.has, _ANGLES)) else ()))
    points = table.read([column.optional() for column in wanted], skip_bad_rows=False)
    if points.empty:
        raise reading.error("has no rows; add one for each point")
    points["depth_km"] = depths_km(reading, points["depth_km"].to_numpy(), table.states_unit(depth))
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
