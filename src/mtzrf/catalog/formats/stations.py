"""Read the positions of stations: from a table, StationXML, or another program's list with no header."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.formats.bare_rows import Layout, first_rows, fitting_layout, parse_rows
from mtzrf.catalog.formats.nonlinloc import nonlinloc_stations
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.tables import SINCE, STATIONS, Floats, seconds, timestamps
from mtzrf.earth.geodesy import RADIUS_KM
from mtzrf.formats.columns import LATITUDE, LONGITUDE, NETWORK, STATION_COLUMNS, Column, key, words, wrapped
from mtzrf.formats.metadata import DAY_S, EARLIEST_S, LATEST_S
from mtzrf.formats.stationxml import is_stationxml, read_stationxml
from mtzrf.formats.tables import Table, station_names
from mtzrf.records.notices import some

_SAME_SITE_KM, _OTHER_SITE_KM = 0.05, 1.0  # a new survey; and a move that shifts P by about 0.2 s
_NEAR_DEG = 3.0  # the size of a local network
_SUMMARIES = ("total", "totals", "grand total", "average")
_FAR_FUTURE_S = 1e12
_START = Column("start", words("start_time start_date on_date begin installed from"), "time", required=False)
_END = Column("end", words("end_time end_date off_date removed until to"), "time", required=False)

_HASH = "HASH station list"
_VELEST = re.compile(r"(\w{1,6}?) *(\d{1,2}\.\d{4})([NS]) *(\d{1,3}\.\d{4})([EW]) *(-?\d+) .*")
_SEISAN = re.compile(r"([ -])(.{5})([ \d]\d)([ \d.]{5})([NS])([ \d]{2}\d)([ \d.]{5})([EW])([ \d-]{4})")
_DATE = re.compile(r"\d{4}/\d\d/\d\d")


def read_stations(
    source: Source, settings: ReadSettings | None = None, times_s: ArrayLike = (), every_site: bool = False
) -> pd.DataFrame:
    """``station, latitude, longitude, elevation_m`` and any other columns, one row for each station.

    The source is a DataFrame, an ObsPy Inventory, a table, StationXML or a folder of it, or another program's
    list. A station with no elevation is at sea level. One that has moved is where it stood at ``times_s``, or with
    none where it is now. If it moved among them, ``every_site`` gives it a row for each site, the newest first, and
    the column `SINCE`. Otherwise a station that is listed at places over 1 km apart is left out.
    """
    reading = Reading(source, "stations", settings)
    table = _table(reading)
    stations = table.read([*STATION_COLUMNS, *filter(table.has, [NETWORK.optional()])])
    is_last = np.arange(len(stations)) == len(stations) - 1
    is_summary = is_last & stations["station"].str.lower().isin(_SUMMARIES)
    stations = reading.without(stations, is_summary, "summary", "rows of totals or averages")
    if stations.empty:
        raise reading.error("lists no station; add a row for each")
    elevation_m = stations["elevation_m"].to_numpy()
    if n_missing := np.isnan(elevation_m).sum():
        reading.note(f"stations with no elevation are put at sea level: {n_missing:,}")
    stations = stations.assign(
        station=station_names(stations),
        longitude=wrapped(stations["longitude"]),
        elevation_m=np.nan_to_num(elevation_m),
    )
    epochs = pd.DataFrame({SINCE: -np.inf, "until_s": np.inf}, stations.index)
    if not stations["station"].str.upper().is_unique and table.has(_START):
        dates = table.read([_START, _END], others="drop").reindex(stations.index)
        epochs.update(
            pd.DataFrame({SINCE: seconds(dates["start"]), "until_s": seconds(dates["end"])}, dates.index)
        )
    if reading.format in ("StationXML", _HASH):
        stations = stations.drop(columns=["start", "end"], errors="ignore")
    stations, epochs = _in_force(stations, epochs, np.asarray(times_s, float))
    moved = _has_moved(stations, epochs) & every_site
    kept = _one_row_each(reading, stations[~moved])
    if moved.any():
        kept = pd.concat([kept, stations[moved].join(epochs[SINCE])]).fillna({SINCE: -np.inf})
    if kept.empty:
        raise reading.error(
            "every station is listed at places over 1 km apart; keep only the right row of each"
        )
    return reading.finished(kept, STATIONS)


def _in_force(
    stations: pd.DataFrame, epochs: pd.DataFrame, times_s: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each station's epochs that hold any of the times, or else its nearest; the newest first."""
    stations, epochs = stations.reset_index(drop=True), epochs.reset_index(drop=True)
    name, times_s = stations["station"].str.upper(), np.sort(times_s[np.isfinite(times_s)])
    since_s, until_s = epochs.to_numpy().T
    times_s = times_s if len(times_s) else np.array([_FAR_FUTURE_S])
    first, stop = np.searchsorted(times_s, [since_s, until_s])
    padded_s = np.concatenate([[-2 * _FAR_FUTURE_S], times_s, [2 * _FAR_FUTURE_S]])
    away_s = pd.Series(
        np.where(
            stop > first, -1, np.minimum(abs(since_s - padded_s[first]), abs(padded_s[stop + 1] - until_s))
        )
    )
    rows = np.lexsort((-since_s, pd.factorize(name)[0]))
    rows = rows[(away_s == away_s.groupby(name).transform("min")).to_numpy()[rows]]
    return stations.iloc[rows], epochs.iloc[rows]


def _has_moved(stations: pd.DataFrame, epochs: pd.DataFrame) -> pd.Series:
    """For each row, whether its station has several places, each of which it left before it came to the next."""
    name, place = stations["station"].str.upper(), stations[list(STATIONS[1:])]
    is_other = (place != place.groupby(name).shift()).any(axis=1) & name.duplicated()
    overlaps = is_other & (epochs["until_s"] > epochs[SINCE].groupby(name).shift() + DAY_S)
    return is_other.groupby(name).transform("any") & ~overlaps.groupby(name).transform("any")


def _table(reading: Reading) -> Table:
    if reading.is_folder or reading.is_xml:
        return Table.of_frame(reading, _stations_of_xml(reading))
    if reading.frame is None and (sources := nonlinloc_stations(reading)):
        return Table.of_frame(reading, _by_line(sources))
    table = reading.table(STATION_COLUMNS)
    is_bare = reading.frame is None and not (table and (table.has(LATITUDE) or table.has(LONGITUDE)))
    # A header of other names, such as "station x y", may put the coordinates in another order.
    is_bare = is_bare and not (table and {"x", "y"} <= set(map(key, table.header.headings)))
    if is_bare and (rows := _stations_of_list(reading)) is not None:
        return Table.of_frame(reading, rows)
    return table or Table.of(reading, STATION_COLUMNS)


def _stations_of_xml(reading: Reading) -> pd.DataFrame:
    """A row for each epoch of each station in a file or folder."""
    reading.format = "StationXML"
    files = filter(is_stationxml, reading.files() if reading.is_folder else [reading])
    listed = [station for file in files for station in read_stationxml(file, "sensor")]
    if not listed:
        raise reading.error("has no stations in StationXML; give that, or a table of stations")
    rows = []
    for own, ground_m, sensors, _ in listed:
        channel, *span_s, site = own.epoch
        # The sensor may be down a borehole.
        elevation_m = sensors[0].epoch.sensor.elevation_m if sensors and ground_m is not None else ground_m
        rows.append(
            (f"{channel.network}.{channel.station}", site.latitude, site.longitude, elevation_m, *span_s)
        )
    table = pd.DataFrame(rows, columns=[*STATIONS, "start", "end"]).sort_values("station", kind="stable")
    dates = {
        name: timestamps(table[name].where(table[name].between(EARLIEST_S, LATEST_S)))
        for name in ("start", "end")
    }
    return table.assign(**dates).reset_index(drop=True)


def _one_row_each(reading: Reading, stations: pd.DataFrame) -> pd.DataFrame:
    name = stations["station"].str.upper()
    if name.is_unique:
        return stations
    position = stations[["latitude", "longitude", "elevation_m"]]
    north, east, up = (position - position.groupby(name).transform("first")).to_numpy().T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(stations["latitude"].to_numpy()))
    apart_km = pd.Series(np.hypot(RADIUS_KM * np.radians(np.hypot(north, east)), up / 1000), stations.index)
    first = ~name.duplicated()
    apart_km, stations = apart_km.groupby(name).transform("max")[first], stations[first]
    if moved := stations["station"][apart_km.between(_SAME_SITE_KM, _OTHER_SITE_KM)].tolist():
        reading.note(f"{some(moved)}: listed at places up to 1 km apart; the first, or the newest, is used")
    if doubtful := stations["station"][apart_km > _OTHER_SITE_KM].tolist():
        detail = f" ({some(doubtful)}); keep only the right row of each, or part the times at a move"
        reading.skip("two_places", len(doubtful), "stations listed at places over 1 km apart", detail)
    return stations[apart_km <= _OTHER_SITE_KM]


def _stations_of_list(reading: Reading) -> pd.DataFrame | None:
    """The stations by line, or None if the rows are in no program's layout."""
    layouts: dict[str, Layout] = {
        "hypoDD or GrowClust station list": _hypodd,
        "REAL station list": _real,
        "VELEST station list": _velest,
        _HASH: _hash,
    }
    if any(map(_SEISAN.match, reading.head)):
        rows = _seisan(reading)
    elif name := fitting_layout(first := first_rows(reading), layouts):
        is_hypodd = layouts[name] is _hypodd
        rows = parse_rows(reading, name, layouts[name], lambda cells: not is_hypodd or _is_near(cells, first))
    else:
        return None
    return _by_line(rows)


def _by_line(rows: dict[int, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"))


def _place(station: str, latitude: str, longitude: str, **elevation: str) -> dict[str, Any]:
    values = {"latitude": latitude, "longitude": longitude, **elevation}
    if "." in station and station.replace(".", "").lstrip("-").isdecimal():
        raise ValueError(station)
    return {"station": station} | {name: float(text or math.nan) for name, text in values.items()}


def _hypodd(cells: list[str]) -> dict[str, Any]:
    """Name, latitude, longitude, and perhaps an elevation. GrowClust lets a network code come first."""
    if len(cells) in (4, 5) and len(cells[0]) <= 2 and cells[1][:1].isalpha():
        cells = [f"{cells[0]}.{cells[1]}", *cells[2:]]
    station, latitude, longitude, elevation = [*cells, ""] if len(cells) == 3 else cells
    return _place(station, latitude, longitude, elevation=elevation)


def _is_near(cells: list[str], others: list[list[str]]) -> bool:
    """Whether a short row lacks only its elevation or network, since it lies near a station with a full row."""
    place = _hypodd(cells)
    for row in others:
        with suppress(ValueError):
            other = _hypodd(row)
            if len(row) > len(cells) and all(
                abs(other[x] - place[x]) < _NEAR_DEG for x in ("latitude", "longitude")
            ):
                return True
    return False


def _real(cells: list[str]) -> dict[str, Any]:
    longitude, latitude, network, station, channel, elevation_km = cells
    if not channel[:1].isalpha():
        raise ValueError(channel)
    return _place(f"{network}.{station}", latitude, longitude, elevation_km=elevation_km)


def _velest(cells: list[str]) -> dict[str, Any]:
    if not (found := _VELEST.fullmatch(" ".join(cells))):
        raise ValueError(cells)
    station, latitude, north, longitude, east, elevation_m = found.groups()
    return _place(
        station, "-" * (north == "S") + latitude, "-" * (east == "W") + longitude, elevation_m=elevation_m
    )


def _hash(cells: list[str]) -> dict[str, Any]:
    """Name, channel, a description in any number of words, the place, and then dates."""
    end = next((n for n, cell in enumerate(cells) if _DATE.fullmatch(cell)), 0)
    if end < 5:
        raise ValueError(cells)
    return _place(cells[0], cells[end - 3], cells[end - 2], elevation_m=cells[end - 1]) | {
        name: day.replace("/", "-") if _DATE.fullmatch(day) and "1900" < day < "2100" else ""
        for name, day in zip(("start", "end"), [*cells[end:], ""], strict=False)
    }


def _seisan(reading: Reading) -> dict[int, dict[str, Any]]:
    """The block of STATION0.HYP that ends at a blank line. Minutes with no point have three decimals."""
    reading.format = "SEISAN"
    rows: dict[int, dict[str, Any]] = {}
    problems = {}
    for number, line in enumerate(reading.lines, 1):
        found = _SEISAN.match(line.ljust(27))
        if rows and not line.strip():
            break
        if not line.strip() or line.lstrip().upper().startswith((".", "RESET")):
            continue
        try:
            if not found:
                raise ValueError(line)
            sign, station, *place, elevation_m = found.groups()
            latitude, longitude = (
                (-1 if side in "SW" else 1)
                * (int(degrees) + float(minutes) / (60 if "." in minutes else 60_000))
                for degrees, minutes, side in (place[:3], place[3:])
            )
            height_m = float(sign + elevation_m.strip()) if elevation_m.strip() else math.nan
            rows[number] = _place(station.strip(), str(latitude), str(longitude)) | {"elevation_m": height_m}
        except ValueError:
            problems[number] = f"{line.strip()[:60]!r} is not a station in SEISAN's columns; correct it"
    reading.skip_bad(problems, len(rows))
    return rows
