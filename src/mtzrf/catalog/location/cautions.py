"""Signs that a catalog is wrong or incomplete, although each step has done as it was asked."""

import logging

import numpy as np
import pandas as pd

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.tables import find_stations, seconds, timestamps
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

# An error in S − P that moves a source about 2 km. Ordinary station delays give less.
_LARGEST_BIAS_S = 0.25
# Fewer give no sure median, and no sure majority.
_FEWEST_RESIDUALS, _FEWEST_OUTLIERS = 10, 5
_CLEAR = 0.5  # the probability of a pick that is likelier true than not
_SLOWEST_P_KM_S = 5.0  # across a network, in the upper crust
# Unrelated picks seldom fall together at so many stations.
_FEWEST_STATIONS, _SHARE_OF_STATIONS = 6, 0.75


def s_minus_p_bias_s(picks: pd.DataFrame) -> float:
    """How much later S follows P than the model predicts, or 0 if that is little or not known."""
    p, s = (picks.loc[picks["phase"] == phase, "residual_s"].dropna() for phase in "PS")
    if min(len(p), len(s)) >= _FEWEST_RESIDUALS and abs(bias_s := s.median() - p.median()) > _LARGEST_BIAS_S:
        return bias_s
    return 0.0


def warn_of_unfit_model(picks: pd.DataFrame) -> None:
    """A wrong Vp/Vs or top layer parts the residuals of S from those of P, and moves every origin time."""
    if bias_s := s_minus_p_bias_s(picks):
        logger.warning(
            "The model does not fit: S follows P %.2f s %s than it predicts, so origin times and depths are biased. "
            "Check its Vs, its top layer and nodes under [read], or locate with --joint",
            abs(bias_s),
            "later" if bias_s > 0 else "sooner",
        )


def warn_of_unfit_stations(picks: pd.DataFrame) -> None:
    """Location passes over such a station's picks, but magnitudes and relocation would still use its place."""
    outliers = picks.groupby("station")["outlier"].agg(["sum", "mean"])
    if names := list(outliers.index[(outliers["sum"] >= _FEWEST_OUTLIERS) & (outliers["mean"] > 0.5)]):
        logger.warning("Most picks at %s are outliers; check the place and clock of each", some(names))


def warn_of_missed_events(picks: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Waves that cross the whole network and fit no source inside the volume.

    ``picks`` are at listed stations, and have an ``event_id`` where they are in an event.
    """
    clear = picks[(picks["phase"] == "P") & (picks.get("probability", 1) >= _CLEAR)]
    left = clear[clear["event_id"] == ""]
    if len(left) < _FEWEST_STATIONS:
        return
    sites = stations.iloc[find_stations(clear["station"].unique(), list(stations["station"]))]
    place = sites["latitude"], sites["longitude"]
    crossing_s = 1 + np.hypot(*np.ptp(Frame.around(*place).to_km(*place), axis=1)) / _SLOWEST_P_KM_S
    needed = max(_FEWEST_STATIONS, _SHARE_OF_STATIONS * len(sites))
    left = left.sort_values("time")
    time_s, station = seconds(left["time"]), left["station"].to_numpy()
    stops, starts_s = np.searchsorted(time_s, time_s + crossing_s), [-np.inf]
    for first in np.flatnonzero(stops - np.arange(len(left)) >= needed):
        if time_s[first] > starts_s[-1] + crossing_s and len(set(station[first : stops[first]])) >= needed:
            starts_s.append(time_s[first])
    if times := list(timestamps(starts_s[1:]).strftime("%Y-%m-%d %H:%M:%S")):
        logger.warning(
            "Most stations have a clear P that is in no event, from %s. That may be a distant earthquake, a glitch "
            "at every station, or an event with fewer S picks than min_s: look at the records",
            some(times),
        )
