"""What the user's files say of each station: its array, by a table or by GeoJSON polygons, and the slab beneath it."""

import logging
import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mtzrf.arrays.settings import ArraySettings
from mtzrf.earth.slabs import slab_depth_km
from mtzrf.errors import InputError
from mtzrf.formats.columns import NETWORK, STATION, Column
from mtzrf.formats.geojson import Shape, read_shapes
from mtzrf.formats.tables import read_table

logger = logging.getLogger(__name__)

_ARRAY = Column("array", ("array_name", "array_id", "subarray", "group", "cluster", "region"), "text")

_NAME_KEYS = ("array", "name", "title", "label", "id")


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


class Polygon(NamedTuple):
    """An outline and then its holes, each as [corner, longitude or latitude] and closed."""

    name: str
    rings: list[NDArray[np.float64]]

    def holds(self, latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.bool_]:
        outline, *holes = (_inside(ring, np.asarray(latitude), np.asarray(longitude)) for ring in self.rings)
        return outline & ~np.any(holes, axis=0)


def read_polygons(path: str | Path) -> list[Polygon]:
    """The polygons of a file of up to 100 MB, in its order. Its points and lines are ignored."""
    polygons = read_shapes(path, _polygons)
    if not polygons:
        raise InputError(f"{path}: holds no polygon; give each array a Polygon or MultiPolygon feature")
    return polygons


def _polygons(shape: Shape) -> list[Polygon]:
    if not shape.is_polygon:
        return []
    rings = [_ring(corners, shape.number) for corners in shape.parts]
    return [Polygon(_name(shape.feature, shape.number), rings)]


def _name(feature: dict[str, Any], number: int) -> str:
    properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    values = [*(properties.get(key) for key in _NAME_KEYS), feature.get("id")]
    texts = (unicodedata.normalize("NFC", str(value)) for value in values if value is not None)
    names = (re.sub(r"[\s\0-\x1f\ud800-\udfff]+", " ", text).strip() for text in texts)
    return next(filter(None, names), f"POLYGON-{number}")


def _ring(corners: list[Any], number: int) -> NDArray[np.float64]:
    """With longitudes that run on across the dateline. A ring round a pole is closed over that pole."""
    ring = np.array([corner[:2] for corner in [*corners, *corners[:1]]], float)
    if ring.ndim != 2 or ring.shape[1] != 2 or len(np.unique(ring, axis=0)) < 3:
        raise InputError(
            f"feature {number} has a ring without three corners; give each as [longitude, latitude]"
        )
    if not (np.abs(ring) <= (360, 90)).all():
        raise InputError(
            f"feature {number} lies off the globe; give corners as [longitude, latitude] in degrees"
        )
    steps = np.diff(ring[:, 0])
    # A band or a cap that was cut open along the dateline has edges that really go all the way round.
    is_cut_open = len(set(ring[ring[:, 0] == ring[:, 0].min(), 1])) > 1
    crosses = (np.abs(steps) > 180) & ~(is_cut_open & (np.abs(steps) == 360))
    ring[1:, 0] -= 360 * np.cumsum(crosses * np.round(steps / 360))
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        beyond_pole = np.copysign(91, ring[:, 1].mean())
        ring = np.vstack([ring, (ring[-1, 0], beyond_pole), (ring[0, 0], beyond_pole), ring[0]])
    return ring


def _inside(ring: NDArray[np.float64], latitude: NDArray[Any], longitude: NDArray[Any]) -> NDArray[np.bool_]:
    """By the edges that pass north of each point. One on a border falls in exactly one of the two polygons."""
    (west, south), (east, north) = ring[:-1].T, ring[1:].T
    turned = west > east
    west, south, east, north = np.where(turned, (east, north, west, south), (west, south, east, north))
    inside = np.zeros(len(latitude), bool)
    for n, (lat, lon) in enumerate(zip(latitude, longitude, strict=True)):
        past = lon - 360 * np.floor((lon - west) / 360)
        over = past < east
        passing = south[over] + (north - south)[over] * (past - west)[over] / (east - west)[over]
        inside[n] = np.count_nonzero(passing > lat) % 2
    return inside
