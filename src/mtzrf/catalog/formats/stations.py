"""Read the positions of stations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.headed import Headed
from mtzrf.catalog.formats.names import station_names
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.formats.station_lists import stations_of_list
from mtzrf.catalog.formats.station_xml import stations_of_xml
from mtzrf.catalog.tables import STATIONS
from mtzrf.formats import columns
from mtzrf.formats.columns import LATITUDE, LONGITUDE
from mtzrf.records.notices import some

_STATION = replace(columns.STATION, aliases=("station_id", *columns.STATION.aliases, "id"))
_ELEVATION = columns.ELEVATION.optional()
_COLUMNS = (_STATION, LATITUDE, LONGITUDE, _ELEVATION)

_KM_PER_DEGREE = 111.195
_SAME_SITE_KM, _OTHER_SITE_KM = 0.05, 1.0
_SUMMARIES = ("total", "totals", "grand total", "average")


def read_stations(source: Source, settings: ReadSettings | None = None) -> pd.DataFrame:
    """``station, latitude, longitude, elevation_m`` and any other columns, one row for each station.

    The source is a DataFrame, an ObsPy Inventory, a table, StationXML or a folder of it, or another program's
    list. A station with no elevation is at sea level. One listed at places over 1 km apart is left out.
    """
    reading = Reading(source, "stations", settings)
    table = _table(reading)
    stations = table.read([*_COLUMNS, *filter(table.has, [columns.NETWORK.optional()])])
    is_last = np.arange(len(stations)) == len(stations) - 1
    is_summary = is_last & stations["station"].str.lower().isin(_SUMMARIES)
    stations = reading.without(stations, is_summary, "summary", "rows of totals or averages")
    if stations.empty:
        raise reading.error("lists no station; add a row for each")
    longitude, elevation_m = stations["longitude"].to_numpy(), stations["elevation_m"].to_numpy()
    given = elevation_m[np.isfinite(elevation_m)]
    if (
        not table.states_unit(_ELEVATION)
        and np.all(np.abs(given) <= 9)
        and 2 * np.sum(given % 1 != 0) > len(given)
    ):
        reading.note(
            "elevation is taken to be in km; name the column elevation_km or elevation_m to settle it"
        )
        elevation_m = elevation_m * 1000
    if len(given) < len(stations):
        reading.note(f"stations with no elevation are put at sea level: {len(stations) - len(given):,}")
    stations = stations.assign(
        station=pd.Series(station_names(stations), stations.index, str),
        longitude=np.where(np.abs(longitude) > 180, (longitude + 180) % 360 - 180, longitude),
        elevation_m=np.nan_to_num(elevation_m),
    )
    return reading.finished(_one_row_each(reading, stations), STATIONS)


def _table(reading: Reading) -> Headed:
    if reading.is_folder or (reading.frame is None and reading.is_xml):
        return Headed.of_frame(reading, stations_of_xml(reading))
    table = Headed.find(reading, _COLUMNS)
    is_bare = reading.frame is None and not (table and (table.has(LATITUDE) or table.has(LONGITUDE)))
    # A header of other names, such as "station x y", may put the coordinates in another order.
    is_bare = is_bare and not (table and {"x", "y"} <= set(map(columns.key, table.header.headings)))
    if is_bare and (rows := stations_of_list(reading)) is not None:
        return Headed.of_frame(reading, rows)
    if table is None:
        raise reading.error("has no header; add a line that names station, latitude, longitude, elevation_m")
    return table


def _one_row_each(reading: Reading, stations: pd.DataFrame) -> pd.DataFrame:
    name = stations["station"].str.upper()
    if name.is_unique:
        return stations
    position = stations[["latitude", "longitude", "elevation_m"]]
    north, east, up = (position - position.groupby(name).transform("first")).to_numpy().T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(stations["latitude"].to_numpy()))
    apart_km = pd.Series(np.hypot(_KM_PER_DEGREE * np.hypot(north, east), up / 1000), stations.index)
    first = ~name.duplicated()
    apart_km, stations = apart_km.groupby(name).transform("max")[first], stations[first]
    if moved := stations["station"][apart_km.between(_SAME_SITE_KM, _OTHER_SITE_KM)].tolist():
        reading.note(f"{some(moved)}: listed at places up to 1 km apart; the first, or the newest, is used")
    if doubtful := stations["station"][apart_km > _OTHER_SITE_KM].tolist():
        detail = f" ({some(doubtful)}); keep only the right row of each"
        if len(doubtful) == len(stations):
            raise reading.error(f"every station is listed at places over 1 km apart{detail}")
        reading.skip("two_places", len(doubtful), "stations listed at places over 1 km apart", detail)
    return stations[apart_km <= _OTHER_SITE_KM]
