"""Read picks, from a table or from a catalog that holds them."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.bulletins import parse_bulletin
from mtzrf.catalog.formats.listing import Listing, from_classes
from mtzrf.catalog.formats.nonlinloc import nonlinloc_files, parse_nonlinloc
from mtzrf.catalog.formats.nordic import is_nordic
from mtzrf.catalog.formats.reading import ID_NAMES, Reading, Source, event_ids
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.tables import PICKS, seconds, timestamps
from mtzrf.formats import columns
from mtzrf.formats.columns import Column, words
from mtzrf.formats.table_body import shown
from mtzrf.formats.tables import Table, station_names
from mtzrf.records.notices import some

# The direct wave and the head waves, after an optional mark of an impulsive or emergent onset.
_FIRST_ARRIVAL = re.compile(r"[IE]?([PS])[GNB*1]?")

STATION = replace(columns.STATION, aliases=("station_id", *columns.STATION.aliases, "trace_id", "seed_id"))
PHASE = Column("phase", ("phase_type", "phase_hint", "phase_name", "pha", "phs", "type"), "text")
# Beside any of these, a column named time is that of the origin.
_ONSETS = words(
    "phase_time pick_time peak_time arrival_time arr_time onset_time time_pick time_arrival t_pick"
)
_TIME_NAMES = words("timestamp date_time arrival pick utc hora heure zeit")
TIME = Column("time", _TIME_NAMES, "time", required=False, yields_to=_ONSETS)
_PROBABILITY_NAMES = ("phase_score", "prob", "phase_prob", "peak_value", "score", "confidence")
_PROBABILITY = Column("probability", _PROBABILITY_NAMES, required=False, limits=(0, math.inf))
_WEIGHT = Column("weight", words("wt wgt pick_weight time_weight weight_class"), required=False)
_EVENT_ID = Column("event_id", ID_NAMES, "text", required=False)
_NETWORK = columns.NETWORK.optional()
_ID = Column("id", kind="text")

_RECORD = Column("record", ("station_id", "station", "fname", "file_name"), "text")
_START = Column("t0", ("begin_time",), "time")
_LISTS = {
    phase: (
        Column(f"{phase}_idx", (f"it{phase}",), "text", required=False),
        Column(f"{phase}_prob", (f"t{phase}_prob",), "text", required=False),
        Column(f"{phase}_amp", (), "text", required=False),
    )
    for phase in "ps"
}
_ANY_COLUMNS = (
    PHASE,
    STATION.optional(),
    TIME,
    _PROBABILITY,
    _EVENT_ID,
    _RECORD.optional(),
    _LISTS["p"][0],
    _LISTS["s"][0],
)

# A network code has a letter, which tells it from the parts of a date.
_CODES = re.compile(r"(?<![^\W_])([A-Z][A-Z\d]?|\d[A-Z])[._]([A-Z\d]{1,5})(?![^\W_])")
_CHECKED_PICKS = 500
_MOST_SAMPLES = 1e10  # three years at 100 Hz


def read_picks(
    source: Source, associated: bool = False, settings: ReadSettings | None = None
) -> pd.DataFrame:
    """``event_id, station, phase, time, probability`` and any other columns, sorted by time.

    The source is a DataFrame, a table, or a catalog that holds picks, as a file or as ObsPy's. Pg, Pn, Sg and
    the like become P or S; other phases and amplitude readings are left out. ``probability`` is 1 where none
    is given. With ``associated``, picks with no ``event_id`` are left out.

    ``attrs["skipped"]`` has the counts, by cause.
    """
    reading = Reading(source, "picks", settings)
    if listing := parse_bulletin(reading, with_picks=True):
        picks = listed_picks(listing)
    elif files := nonlinloc_files(reading, ".obs"):
        listing = parse_nonlinloc(reading, files, with_picks=True)
        picks = listing.pick_table()
        reading.skip_bad(listing.problems, len(picks))
    elif (table := reading.table(_ANY_COLUMNS)) is None:
        raise reading.error("holds no picks; give a table whose header names station, phase and time")
    elif _has_lists(table):
        picks = _picks_of_lists(reading, table)
    else:
        picks = _picks_of_table(reading, table)
    return tidy_picks(reading, picks, associated)


def is_pick_table(source: Source) -> bool:
    """Whether the source is a table of picks, and so not a catalog."""
    reading = Reading(source, "picks")
    if nonlinloc_files(reading, ".obs") and not nonlinloc_files(reading, ".hyp"):
        return True
    if reading.is_folder or (reading.frame is None and (reading.is_xml or is_nordic(reading.head))):
        return False
    table = reading.table(_ANY_COLUMNS)
    return table is not None and (_has_lists(table) or _names_picks(table))


def listed_picks(listing: Listing) -> pd.DataFrame:
    if (picks := listing.pick_table()).empty and listing.events:
        raise listing.reading.error("has events but no picks; give a file that has them")
    return picks


def tidy_picks(
    reading: Reading, picks: pd.DataFrame, associated: bool, may_be_empty: bool = False
) -> pd.DataFrame:
    """The picks that a parser listed, put into the conventions."""
    needs_some = len(picks) > 0 and not may_be_empty
    codes, names = pd.factorize(picks["phase"])
    matches = [_FIRST_ARRIVAL.fullmatch(name.upper()) for name in names]
    phases = np.array([match[1] if match else "" for match in matches], object)
    others = some([repr(name[:12]) for name, phase in zip(names, phases, strict=True) if not phase])
    if needs_some and not phases.any():
        raise reading.error(f"no pick is of P or S, only of {others}; name the phases P and S")
    picks = picks.assign(
        station=station_names(picks),
        phase=pd.Series(phases[codes], picks.index, str),
        probability=picks["probability"].fillna(1.0),
        _named=pd.factorize(names.str.upper().str.lstrip("IE"))[0][codes] if len(picks) else 0,
    )
    picks = reading.without(picks, picks["phase"] == "", "other_phase", f"readings of {others}")
    picks = reading.without(picks, picks["time"].isna(), "no_time", "picks with no time")
    picks = reading.without(picks, picks["station"] == "", "no_station", "picks with no station")
    if needs_some and picks.empty:
        raise reading.error("no P or S pick has a station and a time; fill them in")
    if associated:
        if needs_some and (picks["event_id"] == "").all():
            raise reading.error(
                "no pick has an event_id; add that column, or group the picks with `mtzrf catalog associate`"
            )
        picks = reading.without(picks, picks["event_id"] == "", "no_event", "picks of no event")
    picks = picks.sort_values("time", kind="stable")
    arrival = ["event_id", "station", "phase"]
    picks = reading.without(picks, picks.duplicated([*arrival, "time"]), "duplicate", "repeated picks")
    if picks["_named"].nunique() > picks["phase"].nunique():
        later = picks["_named"] != picks.groupby(arrival)["_named"].transform("first")
        what = "arrivals after a station's first, such as Pg after Pn,"
        picks = reading.without(picks, later & (picks["event_id"] != ""), "later_arrival", what)
    return reading.finished(picks.drop(columns="_named"), PICKS)


def _names_picks(table: Table) -> bool:
    """A catalog may have an "id" and a "type" too, but not of P or S."""
    phases = table.sample(PHASE)
    if not phases:
        return table.has(PHASE) and table.has(STATION)
    return (table.has(STATION) or table.has(_ID)) and any(
        name[0] in "PSps" and len(name) <= 2 for name in phases
    )


def _picks_of_table(reading: Reading, table: Table) -> pd.DataFrame:
    """The picks as listed, with their own names of phases."""
    station, event_id = STATION, _EVENT_ID
    # GaMMA's "id" is the station. Beside a station it is the event, unless each pick has its own.
    if not table.has(station):
        station = replace(station, aliases=("id",))
    elif not table.has(event_id) and len(set(ids := table.sample(_ID))) < len(ids):
        event_id = replace(event_id, aliases=("id",))
    table.require([replace(TIME, required=True), PHASE])
    wanted = [station, PHASE.optional(), _PROBABILITY, event_id, *filter(table.has, [_NETWORK])]
    if table.has(_WEIGHT) and not table.has(_PROBABILITY):
        picks = table.read([TIME, *wanted, _WEIGHT])
        picks["probability"] = _of_weights(table, picks["weight"])
    else:
        picks = table.read([TIME, *wanted])
    _check_onsets(table, picks)
    # Associators give -1 to a pick that belongs to no event.
    return picks.assign(event_id=event_ids(picks["event_id"]).replace("-1", ""))


def _of_weights(table: Table, weight: pd.Series) -> pd.Series:
    """The best pick has the weight 1, or the class 0. As in hypoDD, a weight's sign is only a mark."""
    if weight.nunique() < 2:
        return weight * np.nan
    probability = from_classes(table.file, weight.abs())
    if weight.dropna().isin([0, 1]).all() or probability.max() > 1:
        raise table.file.error(
            "the column of weights could hold classes, with 0 the best, or weights; "
            "give a column named probability, from 0 to 1"
        )
    return probability


def _check_onsets(table: Table, picks: pd.DataFrame) -> None:
    """Refuse times that P and S share at most stations: they are those of the origin, or of the record."""
    first = picks.head(_CHECKED_PICKS).dropna(subset="time")
    if first["time"].is_unique:
        return
    phase = first["phase"].str.upper().str.lstrip("IE").str[:1]
    p, s = (
        set(zip(rows["station"], rows["time"], strict=True)) for rows in (first[phase == one] for one in "PS")
    )
    if 2 * len(p & s) > min(len(p), len(s)):
        raise table.file.error(
            "P and S have the same time, so it is not that of their arrivals; "
            f"of {shown(', '.join(table.header.headings), 300)}, name the column that is pick_time"
        )


def _has_lists(table: Table) -> bool:
    return table.has(_LISTS["p"][0]) and table.has(_RECORD)


def _picks_of_lists(reading: Reading, table: Table) -> pd.DataFrame:
    """PhaseNet's own output, with a row for each record and bracketed lists of sample numbers."""
    reading.format = "PhaseNet"
    if not table.has(_START):
        raise reading.error(
            "gives picks as sample numbers; add a column t0 with the time of each record's start"
        )
    records = table.read([_RECORD, _START, *_LISTS["p"], *_LISTS["s"]])
    parts, problems = [], {}
    for (line, record), start_s in zip(records.iterrows(), seconds(records["t0"]), strict=True):
        codes = _CODES.search(record["record"].rpartition("/")[2])
        station = ".".join(codes.groups()) if codes else record["record"].rpartition("/")[2].partition(".")[0]
        for phase, lists in _LISTS.items():
            try:
                samples, *others = (_numbers(record[column.name]) for column in lists)
                if not np.all(np.abs(samples) < _MOST_SAMPLES):
                    raise ValueError(samples)
                given = {
                    name: x for name, x in zip(("probability", "amplitude"), others, strict=True) if x.size
                }
                time_s = start_s + samples / reading.settings.pick_rate_hz
                parts.append(
                    pd.DataFrame({"station": station, "phase": phase.upper(), "time": time_s} | given)
                )
            except ValueError:
                problems[line] = (
                    f"the lists of {phase.upper()} picks are not numbers, all of one length; correct them"
                )
    reading.skip_bad(problems, len(parts))
    picks = (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["station", "phase", "time"])
    )
    picks = picks.astype({"station": str, "phase": str})
    return picks.assign(
        event_id="", time=timestamps(picks["time"]), probability=picks.get("probability", 1.0)
    )


def _numbers(cell: str) -> NDArray[np.float64]:
    return np.array(cell.strip("[]").replace(",", " ").split(), float)
