"""The positions of stations in StationXML."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import pandas as pd

from mtzrf.catalog.formats.reading import Reading
from mtzrf.catalog.formats.xml_stream import elements, number
from mtzrf.formats.metadata import sensor_elevation_m
from mtzrf.workflow.text import decode

_COLUMNS = ["station", "latitude", "longitude", "elevation_m", "start"]


def stations_of_xml(reading: Reading) -> pd.DataFrame:
    """A row for each epoch of each station in a file or folder, the newest first."""
    reading.format = "StationXML"
    files = reading.files() if reading.is_folder else [reading]
    rows = [row for file in files if "FDSNStationXML" in decode(file.start[:5000]) for row in _epochs(file)]
    if not rows:
        raise reading.error("has no stations in StationXML; give that, or a table of stations")
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values("start", ascending=False, kind="stable")
    return table.sort_values("station", kind="stable").drop(columns="start")


def _epochs(reading: Reading) -> Iterator[tuple[str, float, float, float, str]]:
    for space, name, network in elements(reading, ("Network", "Response")):
        for station in network.iterfind(f"{space}Station") if name == "Network" else ():
            latitude, longitude, elevation_m = (
                number(station.findtext(space + tag)) for tag in ("Latitude", "Longitude", "Elevation")
            )
            elevation_m = _sensor_elevation_m(station, space, elevation_m)
            code = f"{network.get('code', '')}.{station.get('code', '')}"
            yield code, latitude, longitude, elevation_m, station.get("startDate", "")


def _sensor_elevation_m(station: Element, space: str, ground_m: float) -> float:
    """That of the first seismometer, which may be down a borehole, or else of the first accelerometer."""
    for instruments in ("HLP", "N"):
        for channel in station.iterfind(f"{space}Channel"):
            if channel.get("code", "").ljust(2)[1] in instruments and math.isfinite(ground_m):
                own_m, depth_m = (number(channel.findtext(space + tag)) for tag in ("Elevation", "Depth"))
                return sensor_elevation_m(
                    ground_m, *(x if math.isfinite(x) else None for x in (own_m, depth_m))
                )
    return ground_m
