"""Catalogs with one event on a line and no header: ZMAP's, hypoDD's, GrowClust's, REAL's, and plain lists."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.bare_rows import Layout, first_rows, fitting_layout, parse_rows, usual_width
from mtzrf.catalog.formats.listing import Listing, calendar_s, hypocentre
from mtzrf.catalog.formats.reading import Reading
from mtzrf.errors import InputError
from mtzrf.formats.table_times import from_decimal_years
from mtzrf.formats.tables import Table

_STARTS_WITH_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")


class UnknownOrder(InputError):
    """A list's latitude and longitude could be either way round. ``choices`` are its columns, each way."""

    choices: tuple[tuple[str, ...], ...] = ()


def phase_header(cells: list[str]) -> dict[str, Any]:
    """Year to second, latitude, longitude, depth, magnitude, two errors, RMS and id."""
    _width(cells, 14)
    event = {"event_id": cells[13], "time": calendar_s(*cells[:6]), **hypocentre(*cells[6:10])}
    # REAL puts its count of picks and its gap where the errors belong.
    return event | ({} if cells[10].isdecimal() and int(cells[10]) > 5 else _errors(*cells[10:13]))


def _hypodd_event(cells: list[str]) -> dict[str, Any]:
    """The clock is HHMMSSss, without its leading zeros."""
    _width(cells, 10, 11)
    day, clock = cells[0], cells[1].zfill(8)
    if len(day) not in (6, 8) or len(clock) != 8 or not (day + clock).isdecimal():
        raise ValueError(cells)
    time_s = calendar_s(day[:-4], day[-4:-2], day[-2:], clock[:2], clock[2:4], int(clock[4:]) / 100)
    return {"event_id": cells[9], "time": time_s, **hypocentre(*cells[2:6]), **_errors(*cells[6:9])}


def _hypodd_location(cells: list[str]) -> dict[str, Any]:
    _width(cells, 18, 24)
    # Fortran prints stars for an error that is too large for its field.
    east_km, north_km, down_km = (math.nan if "*" in cell else float(cell) / 1000 for cell in cells[7:10])
    return {
        "event_id": cells[0],
        "time": calendar_s(*cells[10:16]),
        **hypocentre(cells[1], cells[2], cells[3], cells[16]),
        "relative_error_horizontal_km": math.hypot(east_km, north_km),
        "relative_error_depth_km": down_km,
        "cluster": int(cells[-1]),
    }


def _growclust_catalog(cells: list[str]) -> dict[str, Any]:
    """An event that is alone in its cluster was not relocated."""
    _width(cells, 25)
    errors = _errors(cells[19], cells[20], math.nan)
    return {
        "event_id": cells[6],
        "time": calendar_s(*cells[:6]),
        **hypocentre(*cells[7:11]),
        "relative_error_horizontal_km": errors["horizontal_error_km"],
        "relative_error_depth_km": errors["depth_error_km"],
        "cluster": int(cells[12]) if int(cells[13]) > 1 else math.nan,
    }


def _real_catalog(cells: list[str]) -> dict[str, Any]:
    _width(cells, 17)
    hour, minute, second = cells[4].split(":")
    return {
        "event_id": cells[0],
        "time": calendar_s(*cells[1:4], hour, minute, second),
        **hypocentre(*cells[7:11]),
        "rms_s": float(cells[6]),
        "n_picks": int(cells[14]),
        "gap_deg": float(cells[16]),
    }


def _zmap(cells: list[str]) -> dict[str, Any]:
    """The year may be decimal. It is then rounded, so near New Year the month must decide the whole year."""
    _width(cells, 9, 10, 13)
    cells = [cell or "nan" for cell in cells]
    year, second = float(cells[2]), float(cells[9]) if len(cells) > 9 else 0.0
    parts = [*map(float, cells[3:5] + cells[7:9]), 0.0 if math.isnan(second) else second]
    if not 100 <= year < 9998:
        raise ValueError(cells)
    if any(map(math.isnan, parts)) and not year.is_integer():
        time_s = float(from_decimal_years(np.array([year]))[0])
    else:
        fraction = year % 1
        whole = (
            math.floor(year) + (parts[0] == 1 and fraction > 0.9) - (parts[0] == 12 and 0 < fraction < 0.1)
        )
        time_s = calendar_s(whole, *parts)
    event = {"time": time_s, **hypocentre(cells[1], cells[0], cells[6], cells[5]), "_year": year}
    return event | (_errors(cells[10], cells[11], math.nan) if len(cells) == 13 else {})


_LAYOUTS: dict[str, Layout] = {
    "hypoDD event list": _hypodd_event,
    "hypoDD location list": _hypodd_location,
    "GrowClust event list": phase_header,
    "GrowClust catalog": _growclust_catalog,
    "REAL catalog": _real_catalog,
    "ZMAP catalog": _zmap,
}


def parse_list(reading: Reading) -> Listing | None:
    """None if the rows are in no program's layout."""
    if (name := fitting_layout(first_rows(reading), _LAYOUTS)) is None:
        return None
    listing = Listing(reading, name, with_picks=False)
    listing.events = list(parse_rows(reading, name, _LAYOUTS[name]).values())
    if name == "ZMAP catalog":
        years = [event.pop("_year") for event in listing.events]
        # Among decimal years, a whole one in December is the last instant of the year before, rounded up.
        if 2 * sum(year.is_integer() for year in years) < len(years):
            for event, year in zip(listing.events, years, strict=True):
                late_s = event["time"] - calendar_s(math.floor(year), 12, 1, 0, 0, 0)
                if year.is_integer() and late_s >= 0:
                    event["time"] = calendar_s(year - 1, 12, 1, 0, 0, 0) + late_s
    return listing


def named_by_settings(reading: Reading) -> Table | None:
    """The list with the headings of the setting ``columns``, if that has one for each cell."""
    names = reading.settings.columns
    fits = names and len(names) == usual_width(first_rows(reading))
    return Table.of_frame(reading, _rows(reading, names)) if fits else None


def plain_list(reading: Reading) -> Table:
    """Time, two coordinates, depth and magnitude, if the range of the coordinates shows which is which."""
    rows = first_rows(reading)
    width, names = usual_width(rows), reading.settings.columns
    if names:
        raise reading.error(f"has {width} columns, and columns under [read] names {len(names)}; name each")
    dated = 2 * sum(bool(_STARTS_WITH_DATE.match(cells[0])) for cells in rows) > len(rows)
    if not dated or width not in (3, 5):
        raise reading.error(
            "is in no catalog format that is known, and has no header; add a line that names time, latitude, "
            "longitude, depth_km and magnitude, or list its columns as columns = [...] under [read]"
        )
    table = _rows(reading, ("time", "first", "second", "depth", "magnitude")[:width])
    size = table[["first", "second"]].apply(pd.to_numeric, errors="coerce").abs()
    first, second = (size > 90).mean() > 0.05
    order = ("longitude", "latitude") if first else ("latitude", "longitude")
    names = ("time", *order, *table.columns[3:])
    if first == second:
        error = UnknownOrder(
            f"{reading.name}: has no header, and either of {' and '.join(table.iloc[0, 1:3])[:50]} could be the "
            f"latitude; add a header, or under [read] set columns = {json.dumps(names)} in the right order"
        )
        error.choices = names, (names[0], names[2], names[1], *names[3:])
        raise error
    reading.note(f"has no header, so its columns are taken to be {', '.join(names)}")
    return Table.of_frame(reading, table.set_axis(list(names), axis=1))


def _rows(reading: Reading, names: tuple[str, ...]) -> pd.DataFrame:
    rows = parse_rows(
        reading, f"list of {len(names)} columns", lambda cells: dict(zip(names, cells, strict=True))
    )
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"))


def _width(cells: list[str], *allowed: int) -> None:
    if len(cells) not in allowed:
        raise ValueError(cells)


def _errors(horizontal_km: str | float, depth_km: str | float, rms_s: str | float) -> dict[str, float]:
    """These programs write 0 or -1 for an error that they do not know."""
    values = zip(
        ("horizontal_error_km", "depth_error_km", "rms_s"), (horizontal_km, depth_km, rms_s), strict=True
    )
    return {name: float(value) if float(value) > 0 else math.nan for name, value in values}
