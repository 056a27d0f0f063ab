"""Wells merged into sites, their rates, and their distances from earthquakes."""

import logging

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mtzrf.catalog.location.frame import on_ellipsoid_km
from mtzrf.catalog.statistics.wells.settings import WellsSettings
from mtzrf.catalog.tables import Floats, linked_groups
from mtzrf.earth.geodesy import RADIUS_KM

logger = logging.getLogger(__name__)


CLASSES = ("none", "low", "moderate", "high")
_PLACE = ["latitude", "longitude"]
_LONG_CHAIN = 4  # a site's radius in merging distances, beyond which it is no single pad


def merge_wells(reports: pd.DataFrame, merge_km: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The reports with their ``bore`` and ``site``, and the bores: each well at each position listed for it.

    Any two within the distance share a site, so a site can be a chain. A well with no position is its own site.
    """
    bore = reports.groupby(["well", *_PLACE], dropna=False, observed=True).ngroup().to_numpy()
    bores = reports.iloc[np.unique(bore, return_index=True)[1]][["well", *_PLACE]].reset_index(drop=True)
    placed = bores["latitude"].notna().to_numpy()
    points, point = np.unique(_points(bores[placed]), axis=0, return_inverse=True)
    first, second = KDTree(points).query_pairs(merge_km, output_type="ndarray").T
    site = len(points) + np.arange(len(bores))
    site[placed] = linked_groups(first, second, len(points))[point.ravel()]
    bores = bores.assign(well=bores["well"].astype(str), site=pd.factorize(site)[0])
    if n_moved := np.sum(bores[placed].groupby("well")["site"].nunique() > 1):
        logger.warning("Wells listed at more than one site count at each, as listed: %s", f"{n_moved:,}")
    return reports.assign(bore=bore, site=bores["site"].to_numpy()[bore]), bores


def site_table(reports: pd.DataFrame, bores: pd.DataFrame, settings: WellsSettings) -> pd.DataFrame:
    """A row for each site of these reports, indexed by its number. Its first well gives it its name."""
    bores = bores.iloc[np.unique(reports["bore"])]
    members: dict[int, dict[str, None]] = {}
    for site, well in zip(bores["site"].tolist(), bores["well"].tolist(), strict=True):
        members.setdefault(site, {})[well] = None
    names = pd.Series({site: list(wells) for site, wells in members.items()})
    by_site = bores.groupby("site")
    # Offsets from one member average rightly across the dateline.
    origin = by_site["longitude"].transform("first")
    longitude = (origin + (bores["longitude"] - origin + 180) % 360 - 180).groupby(bores["site"]).mean()
    sites = pd.DataFrame({"latitude": by_site["latitude"].mean(), "longitude": (longitude + 180) % 360 - 180})
    off_centre = np.linalg.norm(_points(bores) - _points(sites.loc[bores["site"]]), axis=1)

    monthly = reports.groupby(["site", "month"])["volume_bbl"].sum()
    volumes, active = monthly.groupby("site"), monthly[monthly > 0].reset_index().groupby("site")["month"]
    sites.insert(0, "well", names.str[0])
    return sites.assign(
        n_wells=names.map(len),
        radius_km=pd.Series(off_centre, bores["site"]).groupby("site").max(),
        volume_bbl=volumes.sum(),
        mean_monthly_bbl=volumes.mean(),
        peak_monthly_bbl=volumes.max(),
        rate_class=_classed(volumes.mean(), settings),
        peak_class=_classed(volumes.max(), settings),
        n_months=volumes.size(),
        first_month=active.min(),
        last_month=active.max(),
        wells=names.str.join("; "),
    )


def warn_of_chains(sites: pd.DataFrame, merge_km: float) -> None:
    chained = sites["radius_km"][sites["radius_km"] > max(_LONG_CHAIN * merge_km, 1e-3)]
    if len(chained):
        logger.warning(
            "%s sites are chains of close wells, and reach up to %.1f km from their centres; "
            "lower merge_km under [wells] to part them",
            f"{len(chained):,}",
            chained.max(),
        )


def with_distances(events: pd.DataFrame, bores: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """From each epicentre to the nearest well: of any site, of one that had begun to inject, and by class."""
    bores = bores.dropna(subset=_PLACE).join(sites[["first_month", "rate_class"]], on="site")
    wells, points = _points(bores), _points(events)
    distance_km, nearest = _nearest(wells, points)

    order = bores.reset_index(drop=True)["first_month"].dropna().sort_values()
    n_begun = pd.DatetimeIndex(order).searchsorted(events["time"], "right")
    active_km = np.full(len(events), np.nan)
    for n in np.unique(n_begun):
        active_km[n_begun == n] = _nearest(wells[order.index[:n]], points[n_begun == n])[0]
    return events.assign(
        well=np.append(bores["well"].to_numpy(object), "")[nearest],
        well_distance_km=distance_km,
        active_distance_km=active_km,
        moderate_distance_km=_nearest(wells[bores["rate_class"].isin(CLASSES[2:])], points)[0],
        high_distance_km=_nearest(wells[bores["rate_class"] == "high"], points)[0],
    )


def with_nearby_events(sites: pd.DataFrame, events: pd.DataFrame, near_km: float) -> pd.DataFrame:
    """With the count of epicentres near each site's centre, and the distance of the nearest."""
    placed = sites["latitude"].notna().to_numpy()
    epicentres, points = _points(events.dropna(subset=_PLACE)), _points(sites)
    chord_km = 2 * RADIUS_KM * np.sin(near_km / (2 * RADIUS_KM))
    counts = np.full(len(sites), np.nan)
    if len(epicentres) or events.empty:
        counts[placed] = KDTree(epicentres).query_ball_point(points[placed], chord_km, return_length=True)
    return sites.assign(n_events=pd.array(counts, "Int64"), event_distance_km=_nearest(epicentres, points)[0])


def _classed(monthly_bbl: pd.Series, settings: WellsSettings) -> pd.Series:
    rank = (monthly_bbl.to_numpy()[:, None] >= [1e-9, settings.moderate_bbl, settings.high_bbl]).sum(axis=1)
    return pd.Series(np.array(CLASSES)[rank], monthly_bbl.index)


def _points(table: pd.DataFrame) -> Floats:
    return on_ellipsoid_km(*table[_PLACE].to_numpy(float).T)


def _nearest(targets: Floats, points: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The distance along the ground and the target's position; NaN and one past the last where there is none."""
    chord_km, nearest = np.full(len(points), np.nan), np.full(len(points), len(targets))
    placed = np.isfinite(points).all(axis=1)
    if len(targets):
        chord_km[placed], nearest[placed] = KDTree(targets, balanced_tree=False).query(points[placed])
    return 2 * RADIUS_KM * np.arcsin(np.minimum(chord_km / (2 * RADIUS_KM), 1)), nearest
