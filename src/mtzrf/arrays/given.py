"""What the user's files say of each station: its array, by a table or polygons, and the slab beneath it."""

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from mtzrf.arrays.polygons import read_polygons
from mtzrf.arrays.settings import ArraySettings
from mtzrf.earth.slabs import slab_depth_km
from mtzrf.errors import InputError
from mtzrf.formats.columns import NETWORK, STATION, Column
from mtzrf.formats.tables import read_table

logger = logging.getLogger(__name__)

_ARRAY = Column("array", ("array_name", "array_id", "subarray", "group", "cluster", "region"), "text")


def with_given(stations: pd.DataFrame, settings: ArraySettings) -> pd.DataFrame:
    """The stations with their `array`, `reason` and `slab_depth_km`. The table wins over the polygons."""
    stations = stations.assign(array="", reason="")
    if settings.one_array:
        return stations
    sources = (
        (settings.polygons, _in_polygons, "inside its polygon", "corners are [longitude, latitude]"),
        (settings.table, _in_table, "listed in the table", "stations are named as in stations.csv"),
    )
    for path, read, reason, hint in sources:
        if path:
            array = read(Path(path), stations)
            if len(stations) and (array == "").all():
                raise InputError(f"{path}: holds none of the {len(stations)} stations; check that its {hint}")
            stations["array"] = array.where(array != "", stations["array"])
            stations["reason"] = stations["reason"].where(array == "", reason)
    depth_km = slab_depth_km(settings.slabs, stations["latitude"], stations["longitude"])
    return stations.assign(slab_depth_km=depth_km)


def _in_polygons(path: Path, stations: pd.DataFrame) -> pd.Series:
    array, twice = pd.Series("", stations.index), np.zeros(len(stations), bool)
    polygons = read_polygons(path)
    for polygon in polygons:
        inside = polygon.holds(stations["latitude"], stations["longitude"])
        twice |= inside & ~array.isin(["", polygon.name]).to_numpy()
        array[inside & (array == "")] = polygon.name
    if twice.any():
        example = stations["station"][twice].iloc[0]
        logger.warning(
            "%s: overlaps hold %d stations, such as %s; the first polygon wins.", path, twice.sum(), example
        )
    if (array != "").any() and (empty := sorted({polygon.name for polygon in polygons} - set(array))):
        logger.warning("%s: %d polygons, such as %s, get no station.", path, len(empty), empty[0])
    return array


def _in_table(path: Path, stations: pd.DataFrame) -> pd.Series:
    listed: defaultdict[str, dict[str, int]] = defaultdict(dict)
    names: dict[str, str] = {}
    for line, station, name, network in read_table(path, [STATION, _ARRAY, NETWORK.optional()]).itertuples():
        code = f"{network}.{station}" if network and "." not in station else station
        listed[code.upper()].setdefault(names.setdefault(name.casefold(), name), line)

    arrays, matched = [], set()
    by_bare_code: dict[str, str] = {}
    for station in stations["station"]:
        network, _, code = station.upper().partition(".")
        spellings = [
            s for s in (f"{network}.{code}", f"{network.partition('_')[0]}.{code}", code) if s in listed
        ]
        lines = listed[spellings[0]] if spellings else {"": 0}
        if len(lines) > 1:
            first, second, *_ = lines.values()
            raise InputError(f"{path}: lines {first} and {second} put {station} in two arrays; keep one")
        if spellings == [code] and (other := by_bare_code.setdefault(code, station)) != station:
            raise InputError(
                f"{path}: {code} on line {min(lines.values())} could be {other} or {station}; "
                "write it with its network, on a line for each one that you mean"
            )
        arrays.append(next(iter(lines)))
        matched.update(spellings)
    if matched and (idle := sorted(listed.keys() - matched)):
        logger.warning("%s: %d stations, such as %s, have no receiver functions.", path, len(idle), idle[0])
    return pd.Series(arrays, stations.index, dtype=str)
