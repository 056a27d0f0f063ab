"""The directions in which the rays leave their events."""

import logging

import numpy as np
import pandas as pd

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.sources.motions.search import DEPTH_NODES
from mtzrf.catalog.sources.motions.settings import PolaritySettings
from mtzrf.catalog.tables import NOT_LISTED, find_stations
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

TAKEOFFS = ["takeoff_deg", "takeoff_shallow_deg", "takeoff_deep_deg"]
"""At each of the `DEPTH_NODES`."""

_FEWEST_FOR_A_TREND = 8
_OTHER_AZIMUTH_DEG, _CLEAR_OF_EPICENTRE_KM = 20.0, 10.0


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


def warn_if_measured_from_up(polarities: pd.DataFrame) -> None:
    """Such angles give a mechanism that fits as well as the true one, and is turned half round."""
    known = polarities.dropna(subset=["distance_km", "takeoff_deg"])
    ranks = known.groupby("event_id")[["distance_km", "takeoff_deg"]].rank(pct=True)
    if len(ranks) >= _FEWEST_FOR_A_TREND and ranks.corr().iloc[0, 1] > 0.5:
        logger.warning(
            "The take-off angles grow with distance, as if measured from straight up. If so, the mechanisms "
            "are wrong: give 180 less each angle"
        )


def _error_km(events: pd.DataFrame, name: str) -> np.ndarray:
    if name not in events:
        return np.zeros(len(events))
    values = pd.to_numeric(events[name], errors="coerce").to_numpy(float)
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)
