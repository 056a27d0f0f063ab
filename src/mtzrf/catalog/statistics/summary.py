"""All the statistics of a catalog, and of its subregions."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.statistics.magnitudes import TooFewEventsError, magnitude_law
from mtzrf.catalog.statistics.neighbours import clustering
from mtzrf.catalog.statistics.rate_models import Sequence
from mtzrf.catalog.statistics.rates import coefficient_of_variation, etas_results, omori_summary
from mtzrf.catalog.statistics.selection import Period, in_region, period_of
from mtzrf.catalog.statistics.settings import StatsSettings
from mtzrf.errors import InputError
from mtzrf.formats.columns import LATITUDE, LONGITUDE, Column
from mtzrf.storage import safe_name

logger = logging.getLogger(__name__)


_NEARLY_ALL = 0.9  # of the events, as aftershocks, leave no background to find

_COLUMNS = (
    Column("region", ("name", "subregion", "zone", "area", "polygon"), "text", required=False),
    LATITUDE,
    LONGITUDE,
)


class Statistics(NamedTuple):
    """``summary`` is the content of stats.json, and each table that of the file of its name, or None."""

    summary: dict[str, Any]
    magnitudes: pd.DataFrame
    residuals: pd.DataFrame
    simulated: pd.DataFrame | None
    neighbours: pd.DataFrame | None
    regions: dict[str, "Statistics"]


def catalog_statistics(
    events: pd.DataFrame, regions: Mapping[str, shapely.Polygon], settings: StatsSettings, seed: int
) -> Statistics:
    """For sorted events. Each subregion has the period of the whole, and its own Mc unless one is given."""
    if events.empty:
        raise InputError("there are no events; give a catalog with times and magnitudes")
    if regions and events["latitude"].isna().all():
        raise InputError("no event has an epicentre; leave out --regions")
    period = period_of(events, settings)
    events = in_region(events, settings.region)
    whole = _statistics(events, period, settings, seed, "")
    if "event_type" in events and (blasts := events["event_type"].str.contains("(?i)blast|explosion").sum()):
        _warn(
            whole.summary["warnings"],
            "",
            f"blasts and explosions are counted as earthquakes: {blasts:,}; "
            'to leave them out, set event_types = ["earthquake"] under [read]',
        )
    for name, region in regions.items():
        try:
            whole.regions[name] = _statistics(
                events[inside_polygon(events, region)], period, settings, seed, f"{name}: "
            )
        except TooFewEventsError as error:
            _warn(whole.summary["warnings"], "", f"{name} is left out: {error}")
    if regions:
        found = {name: part.summary for name, part in whole.regions.items()}
        whole.summary["regions"] = dict.fromkeys(regions) | found
    return whole


def region_table(found: Statistics) -> pd.DataFrame:
    """The main figures side by side, under those of the whole catalog."""
    rows = []
    for name, part in [("all", found), *found.regions.items()]:
        summary, etas, neighbours = part.summary, part.summary["etas"] or {}, part.summary["neighbours"] or {}
        row = {"region": name} | {key: summary[key] for key in ("n", "mc", "b", "b_sd", "cv")}
        row |= {key: etas.get(key, np.nan) for key in ("mu", "k", "alpha", "c", "p")}
        rows.append(
            row | {"clustered_fraction": neighbours.get("n_clustered", np.nan) / neighbours.get("n", 1)}
        )
    return pd.DataFrame(rows)


def _warn(warnings: list[str], label: str, text: str) -> None:
    warnings.append(text)
    logger.warning("%s%s", label, text)


def _statistics(
    events: pd.DataFrame, period: Period, settings: StatsSettings, seed: int, label: str
) -> Statistics:
    warnings: list[str] = []
    warn = partial(_warn, warnings, label)
    for_magnitudes, for_etas, for_neighbours = np.random.default_rng(seed).spawn(3)
    magnitude = events["magnitude"][events["time"].between(period.start, period.end)].to_numpy(float)
    if len(magnitude) < 2:
        raise TooFewEventsError(
            "fewer than two events are in the period; give more events, a longer period or a wider region"
        )
    law = magnitude_law(magnitude, settings, for_magnitudes, warn)
    events = events[law.is_complete(events["magnitude"].to_numpy()) & (events["time"] <= period.end)]
    sequence = Sequence(period.days(events["time"]), events["magnitude"].to_numpy() - law.mc, period.duration)
    omori = omori_summary(events, period, law.summary, warn)
    etas, columns, simulated = etas_results(sequence, period, law.mc, settings, for_etas, warn)
    neighbours, links = clustering(events, period, settings, for_neighbours, warn)
    days = sequence.days[sequence.n_history :]
    if omori and neighbours and neighbours["modes"] and omori["n_aftershocks"] > _NEARLY_ALL * len(days):
        warn(
            "nearly all events are aftershocks, so the nearest neighbours' background is only their looser part"
        )
    summary = {
        "start": period.start,
        "end": period.end,
        "n_events": len(magnitude),
        **law.summary,
        "cv": coefficient_of_variation(days),
        "etas": etas,
        "omori": omori,
        "neighbours": neighbours,
        "warnings": warnings,
    }
    residuals = events.iloc[sequence.n_history :][["event_id", "time", "magnitude"]].assign(
        days=days, **columns
    )
    return Statistics(summary, law.table, residuals.reset_index(drop=True), simulated, links, {})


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


def inside_polygon(events: pd.DataFrame, region: shapely.Polygon) -> np.ndarray:
    """An epicentre on the outline is inside."""
    longitude, latitude = events["longitude"].to_numpy(float), events["latitude"].to_numpy(float)
    return np.any([shapely.intersects_xy(region, longitude + turn, latitude) for turn in (-360, 0, 360)], 0)
