"""PhaseNet's own output, with a row for each record and bracketed lists of sample numbers."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.headed import Headed
from mtzrf.catalog.tables import seconds, timestamps
from mtzrf.formats.columns import Column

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
COLUMNS = (_RECORD.optional(), _LISTS["p"][0], _LISTS["s"][0])

# A network code has a letter, which tells it from the parts of a date.
_CODES = re.compile(r"(?<![^\W_])([A-Z][A-Z\d]?|\d[A-Z])[._]([A-Z\d]{1,5})(?![^\W_])")
_MOST_SAMPLES = 1e10


def has_lists(table: Headed) -> bool:
    return table.has(_LISTS["p"][0]) and table.has(_RECORD)


def picks_of_lists(table: Headed) -> pd.DataFrame:
    reading = table.reading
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
        for phase, columns in _LISTS.items():
            try:
                samples, *others = (_numbers(record[column.name]) for column in columns)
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
    reading.bad_lines(problems, len(parts))
    picks = (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["station", "phase", "time"])
    )
    picks = picks.astype({"station": str, "phase": str})
    return picks.assign(
        event_id="", time=timestamps(picks["time"]), probability=picks.get("probability", 1.0)
    )


def _numbers(cell: str) -> NDArray[np.float64]:
    return np.array(cell.strip("[]").replace(",", " ").split(), float)
