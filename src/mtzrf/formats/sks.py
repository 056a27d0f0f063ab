"""Tables of SKS splitting, as papers and databases give them: a row for each station, or for each measurement."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mtzrf.formats.columns import DEGREES, LATITUDE, LONGITUDE, NETWORK, STATION, Column, key, words
from mtzrf.formats.files import File
from mtzrf.formats.table_cells import MISSING
from mtzrf.formats.tables import Table, station_names

logger = logging.getLogger(__name__)

# Of SplitLab's three methods, that of Silver and Chan comes first, as papers mostly take it.
_AXIS = Column(
    "fast_axis_deg",
    words("phi φ fast fast_direction fast_dir fast_azimuth fast_polarization fast_polarisation fpd")
    + words("fast_polarization_direction fast_polarisation_direction fast_orientation mean_phi avg_phi")
    + words("phi_sc phi_ev phi_rc"),
    required=False,
    limits=(-180, 360),
    units=DEGREES,
)
_DELAY = Column(
    "delay_s",
    words(
        "dt δt ∂t delta_t delay_time time_delay splitting_delay split_time splitting_time tlag lag lag_time"
    )
    + words("mean_dt avg_dt dt_sc dt_ev dt_rc"),
    required=False,
    limits=(0, 5),  # searches end at 4 s, so more is another unit
    units=dict.fromkeys(words("s sec secs second seconds"), 1.0) | {"ms": 1e-3},
)
_BACK_AZIMUTH = Column(
    "back_azimuth_deg", words("baz back_az bazi"), required=False, limits=(-180, 360), units=DEGREES
)
# An event's position must not pass for the station's.
_POSITION = [
    replace(
        column,
        aliases=tuple(name for name in column.aliases if not name.startswith("ev")),
        yields_to=(f"station_{column.name}", *words(own)),
        required=False,
        hint="",
    )
    for column, own in (
        (LATITUDE, "stla stlat station_lat sta_lat slat"),
        (LONGITUDE, "stlo stlon station_lon sta_lon slon"),
    )
]
_NOTES = [
    Column("null", words("is_null isnull null_flag"), "text", required=False),
    Column("quality", words("qual q rank rating"), "text", required=False),
    Column("remark", words("remarks comment comments note notes"), "text", required=False),
    Column("result", words("type obs observation"), "text", required=False),
    Column("phase", words("phases"), "text", required=False),
]
_STATION = replace(STATION, aliases=(*STATION.aliases, "stat"), required=False)
_COLUMNS = [_AXIS, _DELAY, _STATION, NETWORK.optional(), *_POSITION, _BACK_AZIMUTH, *_NOTES]

_SAYS_NULL = r"(?i)(?<!non.)(?<!not.)(?<!no.)(?<!non)(?<!no)null"
_YES, _NO = words("yes y true t 1 1.0 x null"), words("no n false f 0 0.0 nonnull notnull split")


def read_sks(path: str | Path) -> pd.DataFrame:
    """Station, latitude, longitude, back_azimuth_deg, fast_axis_deg, delay_s and is_null of each usable row."""
    file = File(path)
    table = Table.of(file, [replace(_AXIS, required=True), replace(_DELAY, required=True), *_COLUMNS[2:]])
    if absent := [column.name for column in (_AXIS, _DELAY) if not table.has(column)]:
        raise table.lacks(absent[0], "phi" if absent[0] == _AXIS.name else "dt")
    if not table.has(_STATION) and not all(map(table.has, _POSITION)):
        raise table.lacks("station", "latitude and longitude")
    marks = "." if table.header.separator == "," else ".,"
    error = re.compile(rf"(?<=[\d°]) *(±|\+/?-) *\d+([{marks}]\d+)?")
    file.lines = [error.sub("", line) for line in file.lines]

    rows = table.read(_COLUMNS, skip_bad_rows=False, others="drop")
    cells = table.read([replace(one, kind="text") for one in (_AXIS, _DELAY)], others="drop")
    rows["station"] = station_names(rows).str.replace(r"^(\w\w?)_(?!\d{4}\.)", r"\1.", regex=True)
    rows["is_null"] = _nulls(file, rows, cells)
    is_given = rows[[_AXIS.name, _DELAY.name]].notna()
    faults = {
        "has only one of the fast axis and the delay; give both, or mark it as a null": (
            (is_given.sum(axis=1) == 1) & ~rows["is_null"]
        ),
        "has no station and no position; fill one in": (
            (rows["station"] == "")
            & rows[["latitude", "longitude"]].isna().any(axis=1)
            & is_given.any(axis=1)
        ),
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            raise file.error(f"line {is_faulty.idxmax()}: {fault}")

    unused = {
        "have no result": ~is_given.any(axis=1) & ~rows["is_null"],
        "are rated poor": rows["quality"].str.contains(r"(?i)poor|bad"),
        # A local S wave has crossed only a part of the mantle, and a teleseismic one that under its source too.
        "are not of a core phase": ~rows["phase"].str.contains("(?i)k")
        & ~rows["phase"].str.lower().isin(MISSING),
    }
    is_used = ~pd.DataFrame(unused).any(axis=1)
    reasons = ", ".join(f"{left.sum()} {why}" for why, left in unused.items() if left.any())
    if not is_used.any():
        raise file.error(
            f"has no usable row{f' ({reasons})' * bool(reasons)}; give it results of SKS splitting"
        )
    if reasons:
        logger.info("%s: rows are left out: %s.", path, reasons)
    names = ["station", "latitude", "longitude", _BACK_AZIMUTH.name, _AXIS.name, _DELAY.name, "is_null"]
    return rows.loc[is_used, names]


def _nulls(file: File, rows: pd.DataFrame, cells: pd.DataFrame) -> pd.Series:
    """Programs write an axis and a delay for a null too, so a mark comes before the numbers."""
    flag = rows["null"].map(key)
    if (is_odd := ~flag.isin(map(key, (*_YES, *_NO, *MISSING)))).any():
        line = is_odd.idxmax()
        raise file.error(f"line {line}: null is {rows['null'][line]!r}; write yes or no")
    texts = [cells[_AXIS.name], cells[_DELAY.name], rows["quality"], rows["result"]]
    # Databases write NULL in an empty cell, and a remark may speak of other rays.
    texts.append(rows["remark"].where(rows[_DELAY.name].isna(), ""))
    is_said = pd.concat([text.str.contains(_SAYS_NULL) for text in texts], axis=1).any(axis=1)
    return flag.isin(map(key, _YES)) | (is_said & ~flag.isin(map(key, _NO))) | (rows[_DELAY.name] == 0)
