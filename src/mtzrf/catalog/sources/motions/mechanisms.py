"""The mechanisms of a table of polarities, with their families and grades, and the rays that they rest on."""

import logging
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.frame import Frame, azimuthal_gap_deg
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.planes import Plane, nodal_planes
from mtzrf.catalog.sources.motions.search import (
    DEPTH_NODES,
    Polarities,
    Solution,
    radiation,
    ray_directions,
    solve,
)
from mtzrf.catalog.sources.settings import PolaritySettings
from mtzrf.catalog.tables import NOT_LISTED, Floats, find_stations
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)


GRADES = {"A": (25.0, 0.15), "B": (35.0, 0.2), "C": (50.0, 0.3), "D": (np.inf, 1.0)}
"""The most uncertainty, in degrees, and the greatest share of misfits."""

_FEWEST_TO_SUSPECT = 8  # polarities of a station, of which two thirds seldom misfit by chance
_CLEAR_AMPLITUDE = 0.3  # of the greatest: far enough from a nodal plane for the sign to be sure

TAKEOFFS = ["takeoff_deg", "takeoff_shallow_deg", "takeoff_deep_deg"]
"""At each of the `DEPTH_NODES`."""

_OTHER_AZIMUTH_DEG, _CLEAR_OF_EPICENTRE_KM = 20.0, 10.0  # a mislocation of 3 km turns a ray by less


class Mechanisms(NamedTuple):
    mechanisms: pd.DataFrame
    family: pd.DataFrame
    polarities: pd.DataFrame


def find_mechanisms(polarities: pd.DataFrame, settings: PolaritySettings, work: Work) -> Mechanisms:
    """A row for every event, empty where it has too few polarities. ``reason`` marks rows that are not to be used."""
    table = _judged(polarities.reset_index(drop=True), settings).assign(predicted=np.nan)
    _usable_counts(table, settings)
    solved = _solved(table, settings, work)
    if suspects := _seem_reversed(table):
        logger.warning("Most polarities misfit at %s; check whether the sensor is reversed", some(suspects))
        is_suspect = table["station"].isin(suspects) & (table["reason"] == "")
        table.loc[is_suspect, "reason"] = "station seems reversed"
        again = table[table["event_id"].isin(table["event_id"][is_suspect])].copy()
        solved |= _solved(again, settings, work)
        table.loc[again.index, "predicted"] = again["predicted"]
    counts = _usable_counts(table, settings)
    few = counts.index[counts < settings.min_polarities]
    if left_out := _left_out(table, ""):
        logger.warning("Polarities left out (see polarities.csv): %s", left_out)
    if len(few):
        logger.warning(
            "%s of %s events have fewer than %s polarities, and so no mechanism: %s",
            *(f"{len(few):,}", f"{len(counts):,}", settings.min_polarities, some(list(few))),
        )
    table.loc[(table["reason"] == "") & table["event_id"].isin(few), "reason"] = "too few polarities"
    table.loc[table["event_id"].isin(few), "predicted"] = np.nan
    table = table.assign(used=table["reason"] == "", reason=table.pop("reason"))
    rows, families = zip(*(found for event_id, found in solved.items() if event_id not in few), strict=True)
    mechanisms = pd.DataFrame(rows).set_index("event_id").reindex(counts.index.rename("event_id"))
    mechanisms = mechanisms.assign(n_polarities=counts, quality=mechanisms["quality"].fillna(""))
    family = pd.concat(families, ignore_index=True)
    _warn_of_errors(family, settings.allowed_errors)
    return Mechanisms(mechanisms.astype({"n_misfits": "Int64"}).reset_index(), family, table)


def _usable_counts(table: pd.DataFrame, settings: PolaritySettings) -> pd.Series:
    """For every event, if any has enough."""
    counts = (table["reason"] == "").groupby(table["event_id"], sort=False).sum()
    if counts.max() < settings.min_polarities:
        raise InputError(
            f"No event has {settings.min_polarities} usable polarities: the most is {counts.max()}"
            f"{_left_out(table, ', without ')}; give more, or lower min_polarities under [polarity]"
        )
    return counts


def _solved(
    table: pd.DataFrame, settings: PolaritySettings, work: Work
) -> dict[object, tuple[dict[str, Any], pd.DataFrame]]:
    """The row and the family of each event that has enough polarities. The table gets their ``predicted``."""
    usable = table[table["reason"] == ""].groupby("event_id", sort=False)
    parts = {event_id: part for event_id, part in usable if len(part) >= settings.min_polarities}
    motions = [_motions(part) for part in parts.values()]
    predicted, solved = table["predicted"].to_numpy(copy=True), {}
    solutions = work.map(partial(solve, settings=settings), motions)
    for (event_id, part), own, solution in zip(parts.items(), motions, solutions, strict=True):
        rays = ray_directions(own.azimuth_deg, own.takeoff_deg[0])
        predicted[table.index.get_indexer(part.index)] = amplitude = radiation(
            solution.normal, solution.slip, rays
        )
        solved[event_id] = (
            {"event_id": event_id, **_described(solution, own, amplitude)},
            _family(event_id, solution),
        )
    table["predicted"] = predicted
    return dict(solved)


def _judged(table: pd.DataFrame, settings: PolaritySettings) -> pd.DataFrame:
    faults = {
        "no polarity": table["polarity"].isna() | (table["polarity_weight"] == 0),
        "no angles": table[["azimuth_deg", "takeoff_deg"]].isna().any(axis=1),
        "too far": table["distance_km"] > (settings.max_distance_km or np.inf),
    }
    if settings.max_distance_km and table["distance_km"].isna().all():
        raise InputError("max_distance_km is set, and there are no distances; add the column distance_km")
    reason = np.select([table["reason"] != "", *faults.values()], [table["reason"], *faults], "")
    sigmas = {name: getattr(settings, name) for name in ("takeoff_sigma_deg", "azimuth_sigma_deg")}
    table = table.fillna(sigmas).assign(reason=reason)
    # Two channels of a station are one observation. The rays of a composite of several events are not.
    ray = ["event_id", "station", "azimuth_deg", "takeoff_deg"]
    named = table[(table["reason"] == "") & (table["station"] != "")]
    named = named.sort_values("polarity_weight", ascending=False, kind="stable")
    table.loc[named.index[named.duplicated(ray)], "reason"] = "repeated"
    table.loc[named.index[named.groupby(ray)["polarity"].transform("nunique") > 1], "reason"] = "contradicted"
    return table


def _left_out(table: pd.DataFrame, lead: str) -> str:
    counts = table["reason"][table["reason"] != ""].value_counts()
    return lead + ", ".join(f"{count:,} {reason}" for reason, count in counts.items()) if len(counts) else ""


def _motions(part: pd.DataFrame) -> Polarities:
    takeoffs_deg = part[[name for name in TAKEOFFS if name in part]].to_numpy(float).T
    names = "polarity", "polarity_weight", "azimuth_deg", "azimuth_sigma_deg", "takeoff_sigma_deg"
    polarity, weight, azimuth_deg, *sigmas_deg = (part[name].to_numpy(float) for name in names)
    return Polarities(polarity, weight, azimuth_deg, takeoffs_deg, *sigmas_deg)


def _described(solution: Solution, motions: Polarities, amplitude: Floats) -> dict[str, Any]:
    normal, slip = solution.normal, solution.slip
    planes = {name: float(angle) for name, angle in nodal_planes(normal, slip).items()}
    wrong = amplitude * motions.polarity <= 0
    misfit = np.average(wrong, weights=motions.weight)
    return {
        **{name: planes.pop(name) for name in Plane._fields},
        "uncertainty_deg": solution.uncertainty_deg,
        "quality": next(
            grade
            for grade, most in GRADES.items()
            if solution.uncertainty_deg <= most[0] and misfit <= most[1]
        ),
        "n_polarities": len(wrong),
        "n_misfits": wrong.sum(),
        "gap_deg": azimuthal_gap_deg(motions.azimuth_deg),
        **planes,
        **_axis("p", normal - slip),
        **_axis("t", normal + slip),
    }


def _axis(name: str, vector: Floats) -> dict[str, float]:
    north, east, down = vector if vector[2] >= 0 else -vector
    return {
        f"{name}_trend_deg": np.degrees(np.arctan2(east, north)) % 360,
        f"{name}_plunge_deg": np.degrees(np.arctan2(down, np.hypot(north, east))),
    }


def _family(event_id: object, solution: Solution) -> pd.DataFrame:
    both = nodal_planes(solution.normals, solution.slips)
    planes = {name: both[name] for name in Plane._fields}
    return pd.DataFrame(
        {"event_id": event_id, **planes, "n_misfits": solution.n_misfits, "share": solution.shares}
    )


def _seem_reversed(table: pd.DataFrame) -> list[str]:
    clear = table[(table["predicted"].abs() > _CLEAR_AMPLITUDE) & (table["station"] != "")]
    wrong = (clear["predicted"] * clear["polarity"] < 0).groupby(clear["station"]).agg(["mean", "size"])
    return wrong.index[(wrong["size"] >= _FEWEST_TO_SUSPECT) & (wrong["mean"] > 2 / 3)].tolist()


def _warn_of_errors(family: pd.DataFrame, allowed: int | None) -> None:
    fewest = family.groupby("event_id", sort=False)["n_misfits"].min()
    if allowed is not None and (names := fewest.index[fewest > allowed].tolist()):
        logger.warning(
            "No mechanism has %s errors or fewer, so those with the fewest are taken, for %s",
            allowed,
            some(names),
        )


def with_traced_rays(
    polarities: pd.DataFrame,
    events: pd.DataFrame,
    stations: pd.DataFrame,
    model: pd.DataFrame,
    settings: PolaritySettings,
) -> pd.DataFrame:
    """With the distance and angles of the first P, in place of any given, and a ``reason`` where there is none."""
    event_row = pd.Index(events["event_id"]).get_indexer(polarities["event_id"])
    station_row = find_stations(polarities["station"], stations["station"].tolist())
    for rows, column, listed in ((event_row, "event_id", events), (station_row, "station", stations)):
        if (rows == NOT_LISTED).all():
            raise InputError(
                f"No {column} of the polarities is listed: they have {some([*polarities[column].unique()])}, "
                f"and the list has {some(listed[column].tolist())}; name them alike"
            )
    source, site = events.iloc[event_row], stations.iloc[station_row]
    frame = Frame(source["latitude"].to_numpy(float), source["longitude"].to_numpy(float))
    east_km, north_km = frame.to_km(site["latitude"], site["longitude"])
    distance_km, depth_km = np.hypot(east_km, north_km), source["depth_km"].to_numpy(float)
    elevation_m = site["elevation_m"].to_numpy(float)
    depth_error_km, epicentre_error_km = (
        _error_km(source, name) for name in ("depth_error_km", "horizontal_error_km")
    )
    ceiling_km = np.minimum(depth_km, -stations["elevation_m"].median() / 1000)
    depths_km = np.maximum(depth_km + np.outer([*DEPTH_NODES], depth_error_km), ceiling_km)
    times = TravelTimes(model, distance_km.max(), depth_km.max(), elevation_m)
    angles = dict(zip(TAKEOFFS, times.takeoff_deg(0, distance_km, depths_km, elevation_m), strict=True))
    swing_deg = np.degrees(np.arctan2(epicentre_error_km, distance_km))
    traced = {
        **(angles if depth_error_km.any() else {"takeoff_deg": angles["takeoff_deg"]}),
        "distance_km": distance_km,
        "azimuth_deg": np.degrees(np.arctan2(east_km, north_km)) % 360,
        "azimuth_sigma_deg": polarities["azimuth_sigma_deg"].fillna(
            pd.Series(np.hypot(settings.azimuth_sigma_deg, swing_deg), polarities.index)
        ),
    }
    reason = np.select(
        [event_row == NOT_LISTED, station_row == NOT_LISTED], ["event not listed", "station not listed"], ""
    )
    if "azimuth_deg" in polarities:
        turn_deg = np.abs((polarities["azimuth_deg"] - traced["azimuth_deg"] + 180) % 360 - 180)
        moved = (turn_deg > _OTHER_AZIMUTH_DEG) & (distance_km > _CLEAR_OF_EPICENTRE_KM) & (reason == "")
        if moved.any():
            logger.warning(
                "Traced azimuths are over %.0f° from the table's at %s; check their places, and that no other "
                "network's station has the same name",
                _OTHER_AZIMUTH_DEG,
                some([*polarities["station"][moved].unique()]),
            )
    return polarities.assign(
        **{name: np.where(reason == "", values, np.nan) for name, values in traced.items()},
        reason=polarities["reason"].where(reason == "", reason),
    )


def _error_km(events: pd.DataFrame, name: str) -> np.ndarray:
    if name not in events:
        return np.zeros(len(events))
    values = pd.to_numeric(events[name], errors="coerce").to_numpy(float)
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)
