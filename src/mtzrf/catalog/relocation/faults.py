"""The strike of each cluster, from the principal components of its epicentres."""

import logging
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.relocation.settings import FaultSettings
from mtzrf.catalog.tables import Floats, linked_groups
from mtzrf.earth.geodesy import RADIUS_KM, unit_vectors
from mtzrf.records.notices import some
from mtzrf.workflow.fingerprint import generator

logger = logging.getLogger(__name__)


_COLUMNS = {
    **{"cluster": object, "n_events": int, "strike_deg": float, "strike_deg_sd": float},
    **{"accepted": bool, "reason": str},
    **dict.fromkeys(("latitude", "longitude", "depth_km", "length_km", "variance_ratio"), float),
    "strand_strike_deg": float,
}
# Coordinates of four decimals make a few points of a tight cluster, and those may lie in a row.
_LEAST_PLACES = 5
_CELLS_PER_LINK = 8  # so a link's length errs by about an eighth
# A strand holds this share of a cluster, in a band this many times narrower than any along the cluster's strike.
_STRAND_SHARE, _STRAND_NARROWING = 2 / 3, 2.0


def fault_strikes(events: pd.DataFrame, settings: FaultSettings, seed: int) -> pd.DataFrame:
    """One row for each cluster of two or more events, the largest first. `with_clusters` gives the events."""
    placed = events[events["latitude"].notna() & events["longitude"].notna()]
    rows = [
        {"cluster": name, **_fault(members, settings, generator(seed, "fault", name))}
        for name, members in placed.groupby(cluster_names(placed["cluster"]), sort=False)
        if name and len(members) > 1
    ]
    rows.sort(key=lambda row: (-row["n_events"], len(row["cluster"]), row["cluster"]))
    faults = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    if all(name.isascii() and name.isdecimal() and len(name) < 19 for name in faults["cluster"]):
        faults["cluster"] = faults["cluster"].astype(np.int64)
    if len(mixed := faults[faults["accepted"] & faults["strand_strike_deg"].notna()]):
        named = [
            f"cluster {fault.cluster} at {fault.strand_strike_deg:.0f}°, not {fault.strike_deg:.0f}°"
            for fault in mixed.itertuples()
        ]
        logger.warning(
            "A cluster may hold several faults, as most of its events line up at another strike: %s; "
            "look at the map, and split it in the cluster column",
            some(named),
        )
    return faults


def cluster_names(labels: pd.Series) -> NDArray[np.object_]:
    """As text, in which 3, 3.0 and "3" agree. It is "" for none, and for the -1 of clustering libraries."""
    text = labels.astype("string").fillna("").str.strip().str.replace(r"^0*(\d+)(\.0*)?$", r"\1", regex=True)
    return text.mask(text.str.fullmatch(r"(?i)-1(\.0*)?|nan|na|n/a|null|none"), "").to_numpy(object)


def with_clusters(events: pd.DataFrame, settings: FaultSettings) -> pd.DataFrame:
    """The events as they are, or with clusters by single linkage of their epicentres if they have none."""
    if "cluster" in events:
        return events
    placed = np.isfinite(events[["latitude", "longitude"]].to_numpy(float)).all(axis=1)
    cluster = pd.array([pd.NA] * len(events), "Int64")
    if placed.any():
        logger.warning(
            "The catalog has no cluster column, so epicentres within %g km of each other are grouped; "
            "relocate it first, or set link_km under [faults]",
            settings.link_km,
        )
        cluster[placed] = _linked(events[placed], settings.link_km)
    return events.assign(cluster=cluster)


def _linked(events: pd.DataFrame, link_km: float) -> NDArray[np.int64]:
    points_km = RADIUS_KM * unit_vectors(*events[["latitude", "longitude"]].to_numpy(float).T)
    # Linking cells, and not events, bounds the number of links in a dense swarm.
    cells, cell = np.unique(np.round(points_km * _CELLS_PER_LINK / link_km), axis=0, return_inverse=True)
    first, second = KDTree(cells).query_pairs(_CELLS_PER_LINK, output_type="ndarray").T
    group = linked_groups(first, second, len(cells))[cell.ravel()]
    return 1 + np.argsort(np.argsort(-np.bincount(group), kind="stable"))[group]


def _fault(members: pd.DataFrame, settings: FaultSettings, random: np.random.Generator) -> dict[str, Any]:
    members = members.sort_values(["latitude", "longitude"])
    latitude, longitude = members["latitude"].to_numpy(float), members["longitude"].to_numpy(float)
    frame, count = Frame.around(latitude, longitude), len(members)
    points_km = np.array(frame.to_km(latitude, longitude))
    row: dict[str, Any] = {"n_events": count, "accepted": False}
    row["latitude"], row["longitude"] = map(float, frame.to_degrees(*points_km.mean(axis=1)))
    row["depth_km"] = members["depth_km"].mean() if "depth_km" in members else np.nan
    if count < settings.min_events:
        return row | {"reason": f"fewer than {settings.min_events} events"}
    if np.unique(points_km, axis=1).shape[1] < _LEAST_PLACES:
        return row | {"reason": f"fewer than {_LEAST_PLACES} distinct epicentres"}

    draws = (points_km[:, random.integers(count, size=count)] for _ in range(settings.resamples))
    strikes_deg = np.array([_principal_axis(draw)[0] for draw in draws])
    # A strike is an axis, so angles are doubled to be averaged: 179° and 1° give 0°.
    strike_deg = np.degrees(np.angle(np.exp(2j * np.radians(strikes_deg)).sum())) / 2
    sd_deg = np.std((strikes_deg - strike_deg + 90) % 180 - 90, ddof=1)
    ratio = _principal_axis(points_km)[1]
    along_km = np.array([np.sin(np.radians(strike_deg)), np.cos(np.radians(strike_deg))]) @ points_km
    reasons = []
    if ratio < settings.min_variance_ratio:
        reasons.append(f"variance ratio under {settings.min_variance_ratio:g}")
    if sd_deg >= settings.max_sd_deg:
        reasons.append(f"standard deviation of {settings.max_sd_deg:g} degrees or more")
    return row | {
        "strike_deg": round(strike_deg, 3) % 180,
        "strike_deg_sd": round(sd_deg, 3),
        "accepted": not reasons,
        "reason": " and ".join(reasons),
        # Of events spread evenly along a line, the middle 90% cover 90% of it.
        "length_km": np.ptp(np.percentile(along_km, [5, 95])) / 0.9,
        "variance_ratio": ratio,
        "strand_strike_deg": _strand_deg(points_km, strike_deg, settings.max_sd_deg),
    }


def _strand_deg(points_km: Floats, strike_deg: float, tolerance_deg: float) -> float:
    """The azimuth of the narrowest band that holds most epicentres, if it belies the strike; or else NaN.

    A second fault beside the first turns the principal axis, and by as much in every resample.
    """
    turns_deg, held = np.arange(-90, 90), math.ceil(_STRAND_SHARE * points_km.shape[1])
    widths_km = np.empty(len(turns_deg))
    for n, angle in enumerate(np.radians(strike_deg + turns_deg)):
        across_km = np.sort(np.cos(angle) * points_km[0] - np.sin(angle) * points_km[1])
        widths_km[n] = np.min(across_km[held - 1 :] - across_km[: 1 - held])
    turn_deg = turns_deg[widths_km.argmin()]
    if abs(turn_deg) < tolerance_deg or _STRAND_NARROWING * widths_km.min() >= widths_km[turns_deg == 0][0]:
        return np.nan
    return round(strike_deg + turn_deg) % 180


def _principal_axis(points_km: Floats) -> tuple[float, float]:
    """The azimuth of the long axis of (east, north) rows, and the ratio of the variances along and across it."""
    (across, along), axes = np.linalg.eigh(np.cov(points_km))
    return np.degrees(np.arctan2(*axes[:, 1])), along / max(across, 1e-12)
