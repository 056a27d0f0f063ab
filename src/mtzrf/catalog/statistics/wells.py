"""Injection wells merged into sites, and how earthquakes follow them: in distance, and month by month."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from scipy.spatial import KDTree

from mtzrf.catalog.location.frame import on_ellipsoid_km
from mtzrf.catalog.statistics.completeness import cutoff_for_counts
from mtzrf.catalog.statistics.selection import Coverage, above_cutoff, days_from, in_region, inside, instant
from mtzrf.catalog.statistics.settings import WellsSettings
from mtzrf.catalog.tables import Flags, Floats
from mtzrf.earth.geodesy import RADIUS_KM
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)

_FAR_KM = 500.0  # far beyond any effect of injection


CLASSES = ("none", "low", "moderate", "high")
_PLACE = ["latitude", "longitude"]


_FEWEST_PAIRS = 6  # of months, for a correlation
_LEAST_RECORDED = 0.5  # of a month, for its count to be scaled up to the whole
_ODD_SILENCE_EVENTS = 10  # so many are absent by chance once in 20,000 times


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
    recorded = recorded_share(months, events["time"], outages)
    reports = reports[reports["month"].between(months[0], months[-1])]
    if reports.empty:
        raise InputError("No well reports a volume between start and end; widen them")
    down = Coverage.of(outages, months[0]).is_down(days_from(months[0], events["time"]))
    if down.any():
        logger.warning("Events during the outages are left out: %s", f"{down.sum():,}")
    events = events[~down]
    month = month_of(events["time"])
    events = events[~((month < months[0]) & bool(settings.start) | (month > months[-1]) & bool(settings.end))]
    events, mc = _complete(events, months, settings)
    in_months = month_of(events["time"]).isin(months)
    if not in_months.all():
        logger.warning(
            "Events before the wells' first month, or over max_lag_months after their last, have distances "
            "but are in no count: %s",
            f"{np.sum(~in_months):,}",
        )

    reports, bores = merge_wells(reports, settings.merge_km)
    counts = ~reports["repeated"].to_numpy() | settings.keep_repeats
    # Distances are to every well, and from every event: the nearest may lie beyond the region's edge.
    every_site = site_table(reports[counts], bores, settings)
    wells, chosen = every_site, np.ones(len(reports), bool)
    if settings.region:
        if not (chosen := inside(settings.region, reports))[counts].any():
            raise InputError("No well is in the region; give it as west/east/south/north, in degrees")
        wells = site_table(reports[counts & chosen], bores, settings)
    wells = with_nearby_events(wells, events[in_months], settings.near_km)
    events = with_distances(in_region(events, settings.region), bores, every_site)
    if (nearest_km := events["well_distance_km"].median()) > _FAR_KM:
        logger.warning(
            "Most events are %.0f km or more from any well; check the signs of longitudes", nearest_km
        )

    monthly = monthly_table(months, reports[chosen], reports[counts & chosen], events, recorded)
    lags = lagged_correlation(monthly, settings.max_lag_months)
    summary = _summary(wells, events, lags, settings) | {"mc": mc, "quirks": quirks}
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


def _complete(
    events: pd.DataFrame, months: pd.DatetimeIndex, settings: WellsSettings
) -> tuple[pd.DataFrame, float | None]:
    """Above the Mc of the region and of the months compared, lest a better network look like a rising rate."""
    counted = month_of(events["time"]).isin(months)
    if settings.region:
        counted &= inside(settings.region, events)
    mc = settings.mc
    if mc is None:
        mc = cutoff_for_counts(events[counted], settings.mc_method, [])
    return above_cutoff(events, mc), mc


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
    best = best_lag(lags)
    by_class = {name: placed["event_distance_km"][placed["rate_class"] == name] for name in CLASSES}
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


def merge_wells(reports: pd.DataFrame, merge_km: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The reports with their ``bore`` and ``site``, and the bores: each well at each position listed for it.

    A well with no position is its own site.
    """
    bore = reports.groupby(["well", *_PLACE], dropna=False, observed=True).ngroup().to_numpy()
    bores = reports.iloc[np.unique(bore, return_index=True)[1]][["well", *_PLACE]].reset_index(drop=True)
    placed = bores["latitude"].notna().to_numpy()
    points, point = np.unique(_points(bores[placed]), axis=0, return_inverse=True)
    site = len(points) + np.arange(len(bores))
    site[placed] = _pads(points, merge_km)[point.ravel()]
    bores = bores.assign(well=bores["well"].astype(str), site=pd.factorize(site)[0])
    if n_moved := np.sum(bores[placed].groupby("well")["site"].nunique() > 1):
        logger.warning("Wells listed at more than one site count at each, as listed: %s", f"{n_moved:,}")
    return reports.assign(bore=bore, site=bores["site"].to_numpy()[bore]), bores


def _pads(points: Floats, merge_km: float) -> NDArray[np.intp]:
    """A number for each group of wells that lie within the distance of one of them.

    Linking every close pair would chain a dense field of small wells into one site of a high rate. Those with the
    most neighbours gather theirs first, so a group that is compact is never parted.
    """
    near = KDTree(points).query_ball_point(points, merge_km)
    pad = np.full(len(points), -1)
    for n in np.argsort([-len(others) for others in near], kind="stable").tolist():
        if pad[n] < 0:
            pad[[other for other in near[n] if pad[other] < 0]] = n
    return pad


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


def month_of(times: pd.Series) -> pd.DatetimeIndex:
    months = times.dt.tz_localize(None).to_numpy().astype("datetime64[M]")
    return pd.DatetimeIndex(months.astype("datetime64[us]"), tz="UTC")


def recorded_share(months: pd.DatetimeIndex, times: pd.Series, outages: pd.DataFrame | None) -> Floats:
    """How much of each month the catalog covers, given the sorted times of all its events.

    Its first and last months are whole, unless their events stop too far from the edge for that to be chance.
    """
    if times.empty:
        return np.zeros(len(months))
    origin, step = months[0], pd.offsets.MonthBegin()
    days = days_from(origin, times)
    outer = month_of(times.iloc[[0, -1]])
    opens, closes = days_from(origin, outer), days_from(origin, outer + step)
    first, last = opens[0], closes[1]
    early, late = days[days < closes[0]], days[days >= opens[1]]
    if (len(early) - 1) * (days[0] - first) > _ODD_SILENCE_EVENTS * (min(closes[0], days[-1]) - days[0]):
        first = days[0]
    if (len(late) - 1) * (last - days[-1]) > _ODD_SILENCE_EVENTS * (days[-1] - max(opens[1], days[0])):
        last = days[-1]
    starts, ends = days_from(origin, months), days_from(origin, months + step)
    recorded = Coverage.of(outages, origin).recorded(starts.clip(first, last), ends.clip(first, last))
    return recorded / (ends - starts)


def monthly_table(
    months: pd.DatetimeIndex,
    reports: pd.DataFrame,
    used: pd.DataFrame,
    events: pd.DataFrame,
    recorded: Floats,
) -> pd.DataFrame:
    """What is not known is empty, never zero: the volume of a month with no report, or a count with no catalog."""
    volume = used.groupby("month")["volume_bbl"].sum().reindex(months)
    sizes = events["magnitude"].groupby(month_of(events["time"]))
    table = pd.DataFrame(
        {
            "volume_bbl": volume,
            "n_events": sizes.size().reindex(months, fill_value=0).where(recorded > 0).astype("Int64"),
            "max_magnitude": sizes.max().reindex(months),
            "recorded": recorded,
            "n_sites": used[used["volume_bbl"] > 0]
            .groupby("month")["site"]
            .nunique()
            .reindex(months, fill_value=0),
            "volume_all_rows_bbl": reports.groupby("month")["volume_bbl"].sum().reindex(months),
            "cumulative_bbl": volume.cumsum(),
        },
        months,
    )
    table["cumulative_events"] = table["n_events"].cumsum()
    if n_unknown := volume.loc[volume.first_valid_index() : volume.last_valid_index()].isna().sum():
        logger.warning(
            "Months for which no well reports have no volume, and are not correlated: %s", n_unknown
        )
    return table.rename_axis("month").reset_index()


def lagged_correlation(monthly: pd.DataFrame, max_lag: int) -> pd.DataFrame:
    """Pearson's correlation of each month's count with the volume ``lag_months`` earlier.

    Lags with under half the pairs of the best-covered lag are left out, since few pairs correlate by chance.
    """
    recorded = monthly["recorded"].where(monthly["recorded"] >= _LEAST_RECORDED)
    counts = monthly["n_events"].to_numpy(float, na_value=np.nan) / recorded.to_numpy()
    rows = []
    for lag in range(max_lag + 1):
        volume = monthly["volume_bbl"].shift(lag).to_numpy()
        both = np.isfinite(volume + counts)
        if both.sum() >= _FEWEST_PAIRS and np.ptp(volume[both]) > 0 and np.ptp(counts[both]) > 0:
            rows.append((lag, *_correlation(_standard(volume, both), _standard(counts, both), both.sum())))
    table = pd.DataFrame(rows, columns=["lag_months", "correlation", "n_months", "n_independent", "p"])
    return table[2 * table["n_months"] >= table["n_months"].max()].reset_index(drop=True)


def best_lag(lags: pd.DataFrame) -> dict[str, Any]:
    """The row of the highest correlation, with a p that allows for the search; empty if there is none.

    Lags resemble their neighbours as months do, so the same share of them counts as separate tries.
    """
    if lags.empty:
        return {}
    [best] = lags.nlargest(1, "correlation").to_dict("records")
    tries = 1 + (len(lags) - 1) * best["n_independent"] / best["n_months"]
    return {**best, "p_best_lag": 1 - (1 - best["p"]) ** tries}


def _standard(values: Floats, known: Flags) -> Floats:
    """Of mean 0 and norm 1, with 0 where not known."""
    centred = np.where(known, values - values[known].mean(), 0)
    return centred / np.linalg.norm(centred)


def _correlation(x: Floats, y: Floats, n: int) -> tuple[float, int, float, float]:
    """Months resemble their neighbours, so the test counts only the independent ones, by Bartlett's formula."""
    r = float(np.clip(x @ y, -1, 1))
    shared = sum((x[k:] @ x[:-k]) * (y[k:] @ y[:-k]) * n / (n - k) for k in range(1, n // 4 + 1))
    independent = n / max(1, 1 + 2 * float(shared))
    if independent <= 2:
        return r, n, independent, np.nan
    t = r * np.sqrt((independent - 2) / max(1 - r**2, 1e-15))
    return r, n, independent, float(stats.t.sf(t, independent - 2))
