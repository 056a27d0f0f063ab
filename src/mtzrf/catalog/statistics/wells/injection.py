"""Compare a record of injection with a catalog."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.statistics.selection import Coverage, above_cutoff, days_from, in_region, inside, instant
from mtzrf.catalog.statistics.wells import history, sites
from mtzrf.catalog.statistics.wells.settings import WellsSettings
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)

_FAR_KM = 500.0  # far beyond any effect of injection


@dataclass(frozen=True)
class Injection:
    """The tables that `mtzrf catalog wells` writes, and the ``summary`` of wells.json."""

    wells: pd.DataFrame
    monthly: pd.DataFrame
    lags: pd.DataFrame
    events: pd.DataFrame
    summary: dict[str, Any]


def compare_injection(
    reports: pd.DataFrame, events: pd.DataFrame, outages: pd.DataFrame | None, settings: WellsSettings
) -> Injection:
    """For reports as `read_wells` gives them, and events in order of time."""
    quirks = reports.attrs.get("quirks", {})
    months = _months(reports, events, settings)
    recorded = history.recorded_share(months, events["time"], outages)
    reports = reports[reports["month"].between(months[0], months[-1])]
    if reports.empty:
        raise InputError("No well reports a volume between start and end; widen them")
    down = Coverage.of(outages, months[0]).is_down(days_from(months[0], events["time"]))
    if down.any():
        logger.warning("Events during the outages are left out: %s", f"{down.sum():,}")
    events = above_cutoff(events[~down], settings.mc)
    month = history.month_of(events["time"])
    events = events[~((month < months[0]) & bool(settings.start) | (month > months[-1]) & bool(settings.end))]
    in_months = history.month_of(events["time"]).isin(months)
    if not in_months.all():
        logger.warning(
            "Events before the wells' first month, or over max_lag_months after their last, have distances "
            "but are in no count: %s",
            f"{np.sum(~in_months):,}",
        )

    reports, bores = sites.merge_wells(reports, settings.merge_km)
    counts = ~reports["repeated"].to_numpy() | settings.keep_repeats
    # Distances are to every well, and from every event: the nearest may lie beyond the region's edge.
    every_site = sites.site_table(reports[counts], bores, settings)
    wells, chosen = every_site, np.ones(len(reports), bool)
    if settings.region:
        if not (chosen := inside(settings.region, reports))[counts].any():
            raise InputError("No well is in the region; give it as west/east/south/north, in degrees")
        wells = sites.site_table(reports[counts & chosen], bores, settings)
    sites.warn_of_chains(wells, settings.merge_km)
    wells = sites.with_nearby_events(wells, events[in_months], settings.near_km)
    events = sites.with_distances(in_region(events, settings.region), bores, every_site)
    if (nearest_km := events["well_distance_km"].median()) > _FAR_KM:
        logger.warning(
            "Most events are %.0f km or more from any well; check the signs of longitudes", nearest_km
        )

    monthly = history.monthly_table(months, reports[chosen], reports[counts & chosen], events, recorded)
    lags = history.lagged_correlation(monthly, settings.max_lag_months)
    summary = _summary(wells, events, lags, settings) | {"quirks": quirks}
    names = wells.pop("wells")
    wells = wells.assign(
        **{name: wells[name].dt.strftime("%Y-%m").fillna("") for name in ("first_month", "last_month")},
        wells=names,
    )
    return Injection(
        wells.reset_index(drop=True),
        monthly.assign(month=monthly["month"].dt.strftime("%Y-%m")),
        lags,
        events.reset_index(drop=True),
        summary,
    )


def _months(reports: pd.DataFrame, events: pd.DataFrame, settings: WellsSettings) -> pd.DatetimeIndex:
    """Those of the reports, and as many of the catalog's later ones as a lag can reach."""
    first, last = reports["month"].min(), reports["month"].max()
    if len(events):
        last = max(last, min(events["time"].max(), last + pd.DateOffset(months=settings.max_lag_months)))
    months = pd.date_range(first, last, freq="MS", unit="us")
    if settings.start:
        months = months[months >= instant("start", settings.start, events)]
    if settings.end:
        months = months[months < instant("end", settings.end, events)]
    if months.empty:
        raise InputError(
            f"start and end leave none of the months from {first:%Y-%m} to {last:%Y-%m}; widen them"
        )
    return months


def _summary(
    wells: pd.DataFrame, events: pd.DataFrame, lags: pd.DataFrame, settings: WellsSettings
) -> dict[str, Any]:
    placed, distance_km = wells.dropna(subset="latitude"), events["well_distance_km"].dropna()
    best = history.best_lag(lags)
    by_class = {name: placed["event_distance_km"][placed["rate_class"] == name] for name in sites.CLASSES}
    return {
        "n_sites": len(placed),
        "n_unplaced_wells": len(wells) - len(placed),
        "volume_bbl": wells["volume_bbl"].sum(),
        "unplaced_bbl": wells["volume_bbl"][wells["latitude"].isna()].sum(),
        "n_events": len(events),
        "mean_distance_km": distance_km.mean(),
        "median_distance_km": distance_km.median(),
        "near_km": settings.near_km,
        "share_near": (distance_km <= settings.near_km).mean(),
        "classes": {
            name: {"n_sites": len(km), "share_with_events": (km.dropna() <= settings.near_km).mean()}
            for name, km in by_class.items()
        },
        "best_lag_months": best.get("lag_months"),
        **{name: best.get(name) for name in ("correlation", "n_months", "n_independent", "p_best_lag")},
    }
