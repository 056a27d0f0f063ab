"""Picks from a table with named columns."""

import math
from dataclasses import replace

import pandas as pd

from mtzrf.catalog.formats.counted_time import read_with_times
from mtzrf.catalog.formats.event_tables import ID_NAMES
from mtzrf.catalog.formats.headed import Headed
from mtzrf.catalog.formats.names import event_ids
from mtzrf.formats import columns
from mtzrf.formats.columns import Column

STATION = replace(columns.STATION, aliases=("station_id", *columns.STATION.aliases, "trace_id", "seed_id"))
PHASE = Column("phase", ("phase_type", "phase_hint", "phase_name", "pha", "phs", "type"), "text")
_TIME_NAMES = ("phase_time", "pick_time", "peak_time", "arrival_time", "timestamp", "date_time", "arrival")
TIME = Column("time", _TIME_NAMES, "time", required=False)
_PROBABILITY_NAMES = ("phase_score", "prob", "phase_prob", "peak_value", "score", "confidence")
_PROBABILITY = Column("probability", _PROBABILITY_NAMES, required=False, limits=(0, math.inf))
_EVENT_ID = Column("event_id", ID_NAMES, "text", required=False)
_NETWORK = columns.NETWORK.optional()
_ID = Column("id", kind="text")

COLUMNS = (PHASE, STATION.optional(), TIME, _PROBABILITY, _EVENT_ID)


def names_picks(table: Headed) -> bool:
    """A catalog may have an "id" and a "type" too, but not of P or S."""
    phases = table.sample(PHASE)
    if not phases:
        return table.has(PHASE) and table.has(STATION)
    return (table.has(STATION) or table.has(_ID)) and any(
        name[0] in "PSps" and len(name) <= 2 for name in phases
    )


def picks_of_table(table: Headed) -> pd.DataFrame:
    """The picks as listed, with their own names of phases."""
    station, event_id = STATION, _EVENT_ID
    # GaMMA's "id" is the station. Beside a station it is the event, unless each pick has its own.
    if not table.has(station):
        station = replace(station, aliases=("id",))
    elif not table.has(event_id) and len(set(ids := table.sample(_ID))) < len(ids):
        event_id = replace(event_id, aliases=("id",))
    if not table.has(TIME):
        raise table.lacks("time")
    wanted = [station, PHASE.optional(), _PROBABILITY, event_id, *filter(table.has, [_NETWORK])]
    if not table.has(PHASE):
        raise table.lacks("phase")
    if "-1" in table.sample(TIME) and "ModelledTime" in table.header.headings:
        # QuakeMigrate lists every station, with -1 where it has no pick.
        picks = table.read([replace(TIME, kind="text"), *wanted])
        picks = Headed.of_frame(table.reading, picks.replace({"time": {"-1": ""}})).read([TIME])
    else:
        picks, _ = read_with_times(table, TIME, wanted, days=False)
    # Associators give -1 to a pick that belongs to no event.
    return picks.assign(event_id=event_ids(picks["event_id"]).replace("-1", ""))
