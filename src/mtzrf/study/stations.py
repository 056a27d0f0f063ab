"""The first stage's second pass, by station: what each one gave, and how its sensors point, measure and keep time."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mtzrf.receiver import ReceiverSettings
from mtzrf.receiver.consistency import dead_horizontals, wrong_gains, wrong_times
from mtzrf.receiver.orientation import (
    CAUSE,
    HEADER,
    MEASURED,
    ROTATED,
    Period,
    find_orientations,
    polarisation,
)
from mtzrf.records import EVIDENCE, rejected_table
from mtzrf.records.notices import some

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
RECORD_COLUMNS = [*_DESCRIBED, "polarisation_deg", "polarisation_deg_sd", *EVIDENCE]

_FINDINGS = ["turn_deg", "turn_deg_sd", "mirrored", "corrected", "note"]
_NAMED_IN_A_WARNING = 5
_FEWEST_ROTATED = 3
_KEYS = ["station", "event"]
_BASES = {
    HEADER: "pointing as its SAC headers say",
    ROTATED: "already rotated to R and T, though its channels are named otherwise",
}


class Judged(NamedTuple):
    """The records kept and left out, a row for each station, and what `reorient` must do to the pieces."""

    records: pd.DataFrame
    rejected: pd.DataFrame
    stations: pd.DataFrame
    corrections: pd.DataFrame


def describe(functions: xr.Dataset) -> pd.DataFrame:
    """A row for each receiver function, with all that the second pass needs to know of it."""
    shape = functions.sizes["record"], len(EVIDENCE)
    evidence = functions["evidence"].values if "evidence" in functions else np.full(shape, np.nan)
    described = {name: functions[name].values for name in _DESCRIBED}
    return pd.DataFrame(described | polarisation(functions) | dict(zip(EVIDENCE, evidence.T, strict=True)))


def judge_stations(records: pd.DataFrame, rejected: pd.DataFrame, settings: ReceiverSettings) -> Judged:
    """Find the sensors that are misoriented, and the records with a wrong gain or time, and warn of them."""
    records = records.reset_index(drop=True)
    # A wrong gain turns direct P too, so it is looked for first.
    faults, dead = wrong_gains(records) | wrong_times(records), dead_horizontals(records)
    periods, corrections = find_orientations(records.drop(index=list(faults)))
    # A transverse may be as quiet as a dead channel, but few stations have the same dead channel.
    if dead and len({period.station for period in periods if period.basis == ROTATED}) < _FEWEST_ROTATED:
        faults |= dead
        periods, corrections = find_orientations(records.drop(index=list(faults)))
    faulty = rejected_table(
        (records["station"][row], records["event"][row], faults[row]) for row in sorted(faults)
    )
    records = records.drop(index=list(faults))
    if not settings.correct_orientation:
        corrections = corrections[among(corrections, records[records["is_guessed"] == 1])]
    strays = corrections.loc[corrections["reason"] != "", [*_KEYS, "reason"]].assign(cause=CAUSE)
    records = records[~among(records, strays)] if len(strays) else records
    rejected = joined([rejected, faulty, strays])
    corrections = joined([corrections, as_corrections(faulty)])

    kept, lost = (table["station"].value_counts() for table in (records, rejected))
    names = sorted({*kept.index, *lost.index})
    by_station = defaultdict(list)
    for period in periods:
        by_station[period.station].append(period)
    stations = pd.DataFrame([_finding(by_station[name], settings) for name in names], columns=_FINDINGS)
    stations.insert(0, "station", np.array(names, str))
    stations.insert(1, "n_kept", kept.reindex(names, fill_value=0).to_numpy())
    stations.insert(2, "n_lost", lost.reindex(names, fill_value=0).to_numpy())
    _warn(stations, periods, settings)
    _warn_of_records(records, rejected, periods)
    return Judged(records.drop(columns=list(EVIDENCE)), rejected, stations, corrections)


def among(table: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Which rows are of records that the others have too."""
    return pd.MultiIndex.from_frame(table[_KEYS]).isin(pd.MultiIndex.from_frame(others[_KEYS]))


def as_corrections(rejected: pd.DataFrame) -> pd.DataFrame:
    """A correction with a reason drops its record, and is part of every piece's fingerprint."""
    return rejected[[*_KEYS, "reason"]].assign(turn_deg=0.0, mirrored=False)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _finding(periods: list[Period], settings: ReceiverSettings) -> tuple[float, float, str, bool, str]:
    """The numbers are those of the longest misoriented period, or else of the longest. The note has them all."""
    if not periods:
        return np.nan, np.nan, "unknown", False, ""
    main = max(
        periods, key=lambda period: (not np.isnan(period.turn_deg), period.misoriented, period.n_records)
    )
    changed = [period for period in periods if period.misoriented or period.basis in _BASES]
    notes = [_in_words(period, alone=len(periods) == 1) for period in changed]
    mirrored = {True: "yes", False: "no", None: "unknown"}[main.mirrored]
    corrected = any(settings.correct_orientation or period.basis == MEASURED for period in changed)
    return main.turn_deg, main.turn_deg_sd, mirrored, corrected, " and ".join(notes)


def _in_words(period: Period, *, alone: bool) -> str:
    words = f"turned by {period.turn_deg:.0f} ± {period.turn_deg_sd:.0f} degrees"
    if period.mirrored:
        words = f"mirrored and {words}"
    elif period.mirrored is None:
        words += " (or mirrored: its back azimuths cannot tell)"
    if period.basis in _BASES:
        words = f"{_BASES[period.basis]}, and then {words}" if period.misoriented else _BASES[period.basis]
    elif period.basis == MEASURED:
        words = f"without azimuths, and from 1 as north and 2 as east {words}"
    if alone:
        return words
    return f"{words} on {period.channels.lstrip('.')} from event {period.first_event} to {period.last_event}"


def _warn_of_records(records: pd.DataFrame, rejected: pd.DataFrame, periods: list[Period]) -> None:
    def tell(stations: Iterable[str], words: str) -> None:
        if names := sorted(set(stations)):
            logger.warning("%s: %s", some(names), words)

    tell(
        (p.station for p in periods if p.basis == MEASURED and p.misoriented),
        "no azimuths are given, so they are measured from the P waves",
    )
    delayed = records[records["delay_s"].fillna(0) != 0]
    if len(delayed):
        span = f"{delayed['delay_s'].min():+.0f} to {delayed['delay_s'].max():+.0f} s"
        tell(
            delayed["station"],
            f"P is {span} from its predicted time in {len(delayed):,} records, "
            "which are cut where it is; check the clocks and origin times",
        )
    for cause in ("gain", "timing"):
        if len(lost := rejected[rejected["cause"] == cause] if len(rejected) else rejected):
            tell(
                lost["station"],
                f"records left out: {len(lost):,}, the first for its {lost['reason'].iloc[0]}",
            )


def _warn(stations: pd.DataFrame, periods: list[Period], settings: ReceiverSettings) -> None:
    names = {p.station for p in periods if p.basis in _BASES or (p.misoriented and p.basis != MEASURED)}
    misoriented = stations[stations["station"].isin(names)]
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
