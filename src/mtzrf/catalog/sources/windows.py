"""When to look for each event's largest amplitude at each station."""

import logging

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.sources.settings import MagnitudeSettings
from mtzrf.catalog.tables import at_listed_stations, listed_records, seconds
from mtzrf.earth.geodesy import RADIUS_KM, distance_deg

logger = logging.getLogger(__name__)

_BEFORE_P_S, _AFTER_S_S = 0.5, 3.0
# Beyond a few tens of km the largest waves are guided in the crust, and in basins they travel at half the speed of S.
_AFTER_S_PER_LAG = 3.0
_LEAST_AFTER_S_S = 0.5
# Where there is no pick, P is taken to come early and S late.
_FAST_P_KM_S, _SLOW_S_KM_S, _VP_VS = 7.5, 3.1, 1.78
_NEAREST_KM = 0.1


def amplitude_windows(
    events: pd.DataFrame,
    picks: pd.DataFrame | None,
    stations: pd.DataFrame,
    recorded: list[str],
    settings: MagnitudeSettings,
) -> pd.DataFrame:
    """``event`` (its row), ``station`` (as recorded), ``distance_km``, ``start_s``, ``end_s`` and ``overlap``."""
    sites = listed_records(recorded, stations)
    origin_s, depth_km = seconds(events["time"]), events["depth_km"].to_numpy(float)
    picked_s = _picked(events, picks, stations["station"].tolist())
    parts = []
    for row, site in sites.iterrows():
        apart = distance_deg(events["latitude"], events["longitude"], site["latitude"], site["longitude"])
        height_km = np.nan_to_num(site["elevation_m"]) / 1000
        distance_km = np.hypot(np.radians(apart) * RADIUS_KM, depth_km + height_km).clip(_NEAREST_KM)
        p_s, s_s = (picked_s.get((row, phase), np.full(len(events), np.nan)) for phase in "PS")
        s_s = np.where(np.isnan(s_s), origin_s + _VP_VS * (p_s - origin_s), s_s)
        s_s = np.where(np.isnan(s_s), origin_s + distance_km / _SLOW_S_KM_S, s_s)
        p_s = np.where(np.isnan(p_s), origin_s + distance_km / _FAST_P_KM_S, p_s)
        table = pd.DataFrame(
            {
                "event": events.index,
                "station": site["station"],
                "distance_km": distance_km,
                "p": p_s,
                "s": np.maximum(s_s, p_s),
            }
        )
        parts.append(_windows(table[distance_km <= settings.max_distance_km].sort_values("p"), settings))
    return pd.concat(parts, ignore_index=True)


def _windows(table: pd.DataFrame, settings: MagnitudeSettings) -> pd.DataFrame:
    """One station's windows, each of which ends before the next event's P."""
    p_s, s_s = table.pop("p").to_numpy(), table.pop("s").to_numpy()
    trailing_s = 0.0 if settings.scale == "raton" else _AFTER_S_PER_LAG * (s_s - p_s)
    # An event that is listed twice is not its own successor.
    next_p_s = np.append(p_s, np.inf)[np.searchsorted(p_s, p_s + _BEFORE_P_S, "right")]
    end_s = np.minimum(s_s + np.maximum(_AFTER_S_S, trailing_s), next_p_s).clip(s_s + _LEAST_AFTER_S_S)
    # The next P is usually far weaker than this S, but its S is not.
    next_s_s = np.append(s_s, np.inf)[np.searchsorted(p_s, p_s + _BEFORE_P_S, "right")]
    overlap = np.where(next_s_s < end_s, "within another event", "")
    return table.assign(start_s=p_s - _BEFORE_P_S, end_s=end_s, overlap=overlap)


def _picked(
    events: pd.DataFrame, picks: pd.DataFrame | None, listed: list[str]
) -> dict[tuple[int, str], NDArray[np.float64]]:
    """For each station's row and phase, every event's earliest pick."""
    if picks is None or picks.empty:
        return {}
    own = picks[picks["event_id"].isin(events["event_id"])]
    if own.empty:
        logger.warning("No pick has the event_id of an event, so the windows come from distance alone")
    own, rows = at_listed_stations(own, listed)
    table = pd.DataFrame({"row": rows, "phase": own["phase"].to_numpy(), "time_s": seconds(own["time"])})
    table.index = own["event_id"].to_numpy()
    return {
        name: part["time_s"].groupby(level=0).min().reindex(events["event_id"]).to_numpy()
        for name, part in table.groupby(["row", "phase"])
    }
