"""The first stage's second pass, by station: what each one gave, and how its sensors point."""

import logging
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mtzrf.receiver import ReceiverSettings
from mtzrf.receiver.orientation import CAUSE, Period, find_orientations, polarisation

logger = logging.getLogger(__name__)

_DESCRIBED = (
    "station",
    "network",
    "channels",
    "event",
    "station_latitude",
    "station_longitude",
    "event_time",
    "event_latitude",
    "event_longitude",
    "distance_deg",
    "back_azimuth_deg",
)
RECORD_COLUMNS = [*_DESCRIBED, "polarisation_deg", "polarisation_deg_sd"]

_FINDINGS = ["turn_deg", "turn_deg_sd", "mirrored", "corrected", "note"]
_NAMED_IN_A_WARNING = 5


class Judged(NamedTuple):
    """The records kept and left out, a row for each station, and what `reorient` must do to the pieces."""

    records: pd.DataFrame
    rejected: pd.DataFrame
    stations: pd.DataFrame
    corrections: pd.DataFrame


def describe(functions: xr.Dataset) -> pd.DataFrame:
    """A row for each receiver function, with all that the second pass needs to know of it."""
    return pd.DataFrame({name: functions[name].values for name in _DESCRIBED} | polarisation(functions))


def judge_stations(records: pd.DataFrame, rejected: pd.DataFrame, settings: ReceiverSettings) -> Judged:
    """Find the sensors that are misoriented, and warn of them."""
    periods, corrections = find_orientations(records)
    if not settings.correct_orientation:
        corrections = corrections[:0]
    strays = corrections.loc[corrections["reason"] != "", ["station", "event", "reason"]].assign(cause=CAUSE)
    if len(strays):
        keys = pd.MultiIndex.from_frame(records[["station", "event"]])
        records = records[~keys.isin(pd.MultiIndex.from_frame(strays[["station", "event"]]))]
        rejected = pd.concat([rejected, strays]) if len(rejected) else strays

    kept, lost = (table["station"].value_counts() for table in (records, rejected))
    names = sorted({*kept.index, *lost.index})
    by_station = defaultdict(list)
    for period in periods:
        by_station[period.station].append(period)
    stations = pd.DataFrame([_finding(by_station[name], settings) for name in names], columns=_FINDINGS)
    stations.insert(0, "station", np.array(names, str))
    stations.insert(1, "n_kept", kept.reindex(names, fill_value=0).to_numpy())
    stations.insert(2, "n_lost", lost.reindex(names, fill_value=0).to_numpy())
    _warn(stations[stations["note"] != ""], settings)
    return Judged(records, rejected, stations, corrections)


def _finding(periods: list[Period], settings: ReceiverSettings) -> tuple[float, float, str, bool, str]:
    """The numbers are those of the longest misoriented period, or else of the longest. The note has them all."""
    measured = [period for period in periods if not np.isnan(period.turn_deg)]
    if not measured:
        return np.nan, np.nan, "unknown", False, ""
    main = max(measured, key=lambda period: (period.misoriented, period.n_records))
    notes = [_in_words(period, alone=len(periods) == 1) for period in periods if period.misoriented]
    mirrored = {True: "yes", False: "no", None: "unknown"}[main.mirrored]
    corrected = main.misoriented and settings.correct_orientation
    return main.turn_deg, main.turn_deg_sd, mirrored, corrected, " and ".join(notes)


def _in_words(period: Period, *, alone: bool) -> str:
    words = f"turned by {period.turn_deg:.0f} ± {period.turn_deg_sd:.0f} degrees"
    if period.mirrored:
        words = f"mirrored and {words}"
    elif period.mirrored is None:
        words += " (or mirrored: its back azimuths cannot tell)"
    if alone:
        return words
    return f"{words} on {period.channels.lstrip('.')} from event {period.first_event} to {period.last_event}"


def _warn(misoriented: pd.DataFrame, settings: ReceiverSettings) -> None:
    if misoriented.empty:
        return
    named = [f"{row.station} is {row.note}" for row in misoriented[:_NAMED_IN_A_WARNING].itertuples()]
    if more := len(misoriented) - len(named):
        named.append(f"and {more} more")
    logger.warning(
        "P waves show sensors that do not point as their metadata say: %s. %s",
        "; ".join(named),
        "Their records are corrected."
        if settings.correct_orientation
        else "They are not corrected, since correct_orientation is false.",
    )
