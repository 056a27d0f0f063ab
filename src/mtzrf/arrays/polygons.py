"""Users' polygons, from GeoJSON (RFC 7946)."""

import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.errors import InputError
from mtzrf.formats.geojson import Shape, read_shapes

_NAME_KEYS = ("array", "name", "title", "label", "id")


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
