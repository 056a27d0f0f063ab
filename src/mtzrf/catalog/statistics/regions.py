"""Subregions: named polygons, or boxes, in latitude and longitude."""

import numpy as np
import pandas as pd
import shapely

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.formats.columns import LATITUDE, LONGITUDE, Column
from mtzrf.storage import safe_name

_COLUMNS = (
    Column("region", ("name", "subregion", "zone", "area", "polygon"), "text", required=False),
    LATITUDE,
    LONGITUDE,
)


def read_regions(source: Source) -> dict[str, shapely.Polygon]:
    """From rows of ``region, latitude, longitude``: a polygon's corners in order, or two opposite ones of a box."""
    reading = Reading(source, "regions")
    table = reading.table(_COLUMNS)
    if table is None:
        raise reading.error("has no header; name the columns region, latitude and longitude")
    # Names under an unknown heading would leave every region in one outline.
    if not table.has(_COLUMNS[0]) and len(table.header.headings) > 2:
        raise table.lacks("region")
    corners = table.read(_COLUMNS)
    if corners.empty or reading.skipped or corners[["latitude", "longitude"]].isna().any(axis=None):
        raise reading.error("a corner is missing or unreadable; give a latitude and a longitude in each row")
    # A spreadsheet may name a region in its first row alone.
    names = corners["region"].where(corners["region"] != "").ffill().fillna("region")
    regions: dict[str, shapely.Polygon] = {}
    for name, rows in corners.groupby(names, sort=False):
        points = np.column_stack([np.unwrap(rows["longitude"], period=360), rows["latitude"]])
        if len(points) == 1:
            raise reading.error(
                f"{name!r} has only one corner; give it two or more rows, under the same name"
            )
        polygon = shapely.box(*points.min(0), *points.max(0)) if len(points) == 2 else shapely.Polygon(points)
        if not (polygon.is_valid and polygon.area):
            raise reading.error(
                f"the outline of {name} crosses itself or has no area; list its corners in order around it"
            )
        if safe_name(name).lower() in {safe_name(other).lower() for other in regions}:
            raise reading.error(
                f"{name} is named almost as another region is; spell them alike, or more apart"
            )
        regions[name] = polygon
    return regions


def inside(events: pd.DataFrame, region: shapely.Polygon) -> np.ndarray:
    """An epicentre on the outline is inside."""
    longitude, latitude = events["longitude"].to_numpy(float), events["latitude"].to_numpy(float)
    return np.any([shapely.intersects_xy(region, longitude + turn, latitude) for turn in (-360, 0, 360)], 0)
