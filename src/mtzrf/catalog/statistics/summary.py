"""All the statistics of a catalog, and of its subregions."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.statistics.b_values import (
    TooFewEventsError,
    b_through_time,
    magnitude_law,
    p_of_constant_b,
)
from mtzrf.catalog.statistics.completeness import Completeness, completeness_of
from mtzrf.catalog.statistics.neighbours import clustering
from mtzrf.catalog.statistics.omori import main_shock_of, omori_summary, quoted
from mtzrf.catalog.statistics.rate_models import Exposure, Sequence
from mtzrf.catalog.statistics.rates import coefficient_of_variation, etas_results
from mtzrf.catalog.statistics.selection import DAY, Period, in_region, period_of
from mtzrf.catalog.statistics.settings import StatsSettings
from mtzrf.errors import InputError
from mtzrf.formats.columns import LATITUDE, LONGITUDE, Column
from mtzrf.storage import safe_name

logger = logging.getLogger(__name__)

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
    completeness: pd.DataFrame
    b_through_time: pd.DataFrame | None
    events: pd.DataFrame
    """Those of the period, with their ``days``, the ``mc`` of their time, and whether each is an ``aftershock``."""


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
    events = events.assign(days=period.days(events["time"]))
    history, events = events[events["days"] < 0], events[events["time"].between(period.start, period.end)]
    if len(events) < 2:
        raise TooFewEventsError(
            "fewer than two events are in the period; give more events, a longer period or a wider region"
        )
    found = completeness_of(
        events, settings.mc, settings.mc_method, settings.magnitude_bin, for_magnitudes, warn
    )
    law, magnitudes = magnitude_law(events["magnitude"].to_numpy(float), found, for_magnitudes, warn)
    b_windows = b_through_time(events, found, settings.b_window)
    b = np.nan_to_num(law["b"], nan=1.0)
    stretches, exposure = _stretches(events, found, period, b)

    events = events.assign(mc=found.levels)
    every = pd.concat([history.assign(mc=found.mc), events])
    above = found.bins_above(every["magnitude"].to_numpy(float))
    recorded = every[above >= 0]
    complete = every[above >= np.r_[np.zeros(len(history)), found.raised]]

    given_day = None if period.main_shock is None else (period.main_shock - period.start) / DAY
    main = main_shock_of(complete, exposure, given_day, settings.zone_km)
    omori = main and omori_summary(complete, exposure, main)
    unlisted_day = None
    if main and omori and main.event is None:
        omori["main_shock"]["time"] = period.main_shock
        # Omori's c is then mostly the time by which the main shock leads the catalog.
        unlisted_day = main.day - (0 if main.is_dated else np.nan_to_num(quoted(omori)["c"]))
    sequence = Sequence(
        complete["days"].to_numpy(),
        complete["magnitude"].to_numpy() - found.mc,
        exposure,
        complete["mc"].to_numpy() - found.mc,
        found.width,
        b,
        unlisted_day,
    )
    etas, columns, simulated = etas_results(sequence, period, found.mc, settings, for_etas, warn)
    neighbours, links = clustering(recorded, period, exposure, settings, for_neighbours, warn)
    summary = {
        "start": period.start,
        "end": period.end,
        "n_events": len(events),
        **law,
        "p_constant_b": p_of_constant_b(b_windows),
        "cv": coefficient_of_variation(recorded["days"][recorded["days"] >= 0].to_numpy()),
        "etas": etas,
        "omori": omori,
        "neighbours": neighbours,
        "warnings": warnings,
    }
    residuals = complete.iloc[sequence.n_history :][["event_id", "time", "magnitude", "days"]].assign(
        **columns
    )
    aftershocks = (
        complete.index[main.holds(complete) & (complete["days"] > main.day)] if main and omori else []
    )
    events = events.assign(aftershock=events.index.isin(aftershocks)).reset_index(drop=True)
    residuals = residuals.reset_index(drop=True)
    return Statistics(summary, magnitudes, residuals, simulated, links, {}, stretches, b_windows, events)


def _stretches(
    events: pd.DataFrame, found: Completeness, period: Period, b: float
) -> tuple[pd.DataFrame, Exposure]:
    """The times of one Mc, each of which ends with its last event, and the share of events that each records."""
    last = np.flatnonzero(np.diff(found.raised))
    edges = pd.Series([period.start, *events["time"].iloc[last], period.end])
    mc = found.levels[np.r_[last, -1]]
    exposure = Exposure(period.days(edges), 10 ** (-b * (mc - found.mc)))
    table = pd.DataFrame({"start": edges[:-1], "end": edges[1:].array, "mc": mc, "recorded": exposure.shares})
    return table, exposure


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
