"""Read the first motions of P, from a table or from a catalog whose picks have them."""

import math
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.bulletins import parse_bulletin
from mtzrf.catalog.formats.picks import PHASE, STATION, TIME, listed_picks, tidy_picks
from mtzrf.catalog.formats.reading import ID_NAMES, Reading, Source, event_ids
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.formats.columns import DEGREES, KILOMETRES, NETWORK, Column, words
from mtzrf.formats.table_cells import MISSING
from mtzrf.formats.tables import Table, station_names

_ANGLE = {**DEGREES, "rad": 180 / math.pi, "radians": 180 / math.pi}


def _number(name: str, aliases: str, limits: tuple[float, float]) -> Column:
    units = _ANGLE if name.endswith("_deg") else KILOMETRES if name.endswith("_km") else {}
    return Column(name, words(aliases), required=False, limits=limits, units=units)


_POLARITY_NAMES = words("p_polarity phase_polarity pick_polarity first_motion pol fm sense sign")
_POLARITY = Column("polarity", _POLARITY_NAMES, "text", required=False)
_EVENT_ID = Column("event_id", (*ID_NAMES, "id"), "text", required=False)
_PHASE = replace(PHASE.optional(), aliases=tuple(name for name in PHASE.aliases if name != "type"))
_ONSET = Column("onset", kind="text", required=False)
_NUMBERS = (
    _number("polarity_weight", "", (0, 1)),
    _number("distance_km", "dist epicentral_distance sr_dist", (0, 20_100)),
    _number("azimuth_deg", "az azi azim azm source_azimuth station_azimuth", (-360, 360)),
    _number("takeoff_deg", "takeoff_angle toa toang take_off_ang", (0, 180)),
    _number("azimuth_sigma_deg", "azimuth_uncertainty azimuth_error", (0, 180)),
    _number("takeoff_sigma_deg", "takeoff_uncertainty takeoff_error", (0, 180)),
)
_COLUMNS = (_POLARITY, STATION.optional(), _EVENT_ID, *_NUMBERS)

_OF_SKHASH = {"p_polarity", "takeoff_uncertainty", "azimuth_uncertainty", "sr_dist_km"}
# A rank correlation of angle with distance, and how many of its standard errors it must be from none.
_CLEAR_TREND, _SURE_TREND = 0.5, 3.0
_LEVEL_DEG = 90.0

# D is -1 whether it stands for down or for dilatation.
_WORDS = {
    **dict.fromkeys(("u", "up", "c", "compression", "compressional", "+", "positive", "pos"), 1.0),
    **dict.fromkeys(("d", "down", "dilatation", "dilatational", "dilation", "-", "negative", "neg"), -1.0),
}
_UNREAD = (MISSING - {"-"}) | {"x", ".", "undecidable", "unknown"}
_REMARK = re.compile(r"([ie])p?([ucd+-])[0-4]?")
_EMERGENT_WEIGHT = 0.5  # a judgement: half as sure as an impulsive onset
_REMEDIES = {
    "polarity": ", or give --waveforms to read the polarities at the picks",
    "azimuth_deg": ", or give --events, --stations and --model",
    "takeoff_deg": ", or give --events, --stations and --model",
    "station": "",
    "time": ", for the polarities to be read at the picks",
}


def read_polarities(
    source: Source, needs: Collection[str], settings: ReadSettings | None = None, takeoff_from: str = "auto"
) -> pd.DataFrame:
    """``event_id, station, polarity`` (1, -1 or NaN), its weight, and the ray's distance, angles and errors.

    Each column in ``needs`` must have some value, and ``time`` is read only then. Phases other than P are left out.
    ``event_id`` is "" throughout a table of one event that names none. Take-off angles are from straight down.
    """
    reading = Reading(source, "polarities" if isinstance(source, pd.DataFrame) else "picks", settings)
    table = _table(reading)
    wanted = [*_COLUMNS, *filter(table.has, [NETWORK.optional(), _PHASE, _ONSET])]
    for column in (*_COLUMNS, TIME):
        if column.name in needs and not table.has(column):
            lack = (
                f"no column is named {column.name}"
                if reading.format == "table"
                else f"gives no {column.name}"
            )
            raise reading.error(f"{lack}; add that column{_REMEDIES[column.name]}")
    rows = table.read([TIME, *wanted] if "time" in needs else wanted)
    if "phase" in rows:
        rows = rows[rows["phase"].str.fullmatch(r"(?i)([IE]?P[GNB*1]?)?")]
    if rows.empty:
        raise reading.error("has no rows of P; add one for each first motion")
    rows = _with_signs(reading, rows) if "polarity" in needs or table.has(_POLARITY) else rows
    rows = rows.assign(
        event_id=event_ids(rows["event_id"]).replace("-1", ""),
        station=station_names(rows),
        polarity=pd.to_numeric(rows["polarity"], errors="coerce").astype(float),
        azimuth_deg=rows["azimuth_deg"] % 360,
        # Programs write 0 for an error that they do not know.
        **{name: rows[name].where(rows[name] > 0) for name in ("azimuth_sigma_deg", "takeoff_sigma_deg")},
    )
    for name in needs:
        if (rows[name].isna() | rows[name].eq("")).all():
            raise reading.error(f"no row has a {name}; fill in that column{_REMEDIES[name]}")
    if (
        "takeoff_deg" in needs
        and rows["takeoff_deg"].max() <= np.pi
        and rows["azimuth_deg"].max() <= 2 * np.pi
    ):
        raise reading.error("the angles seem to be in radians; name the columns takeoff_rad and azimuth_rad")
    if takeoff_from == "auto":
        takeoff_from = _takeoff_from(reading, table, rows) if "takeoff_deg" in needs else "down"
    if takeoff_from == "up":
        rows["takeoff_deg"] = 180 - rows["takeoff_deg"]
    first = ("event_id", "station", *(["time"] if "time" in needs else []), "polarity")
    return reading.finished(_of_events(reading, rows)[[*first, *(column.name for column in _NUMBERS)]], first)


def _takeoff_from(reading: Reading, table: Table, rows: pd.DataFrame) -> str:
    """Whether the angles count from "down" or "up". The wrong one fits as well, with the mechanism turned half round.

    SKHASH counts from straight up unless told otherwise. Rays to farther stations leave less steeply upward, which
    overrules the headings.
    """
    headings = {heading.strip().lower() for heading in table.header.headings}
    is_skhash = "takeoff" in headings and bool(headings & _OF_SKHASH)
    known = rows.dropna(subset=["distance_km", "takeoff_deg"])
    events = known["event_id"]
    ranks = known.groupby("event_id")[["distance_km", "takeoff_deg"]].rank(pct=True)
    trend = (ranks - ranks.groupby(events).transform("mean")).corr().iloc[0, 1]
    if not abs(trend) > max(_CLEAR_TREND, _SURE_TREND / math.sqrt(max(len(known) - events.nunique(), 1))):
        if is_skhash:
            reading.note(
                "has SKHASH's columns, so its take-off angles are taken from straight up; if they are from "
                'straight down, set takeoff_from = "down" under [polarity]'
            )
        return "up" if is_skhash else "down"
    if trend < 0:
        return "down"
    if not is_skhash:
        if known["takeoff_deg"].max() <= _LEVEL_DEG:
            raise reading.error(
                "the take-off angles grow with distance and none is over 90°: they count from straight up, or "
                'upward rays are turned into the lower hemisphere; set takeoff_from under [polarity] to "up" '
                'for the first, or "down" for the second'
            )
        reading.note("the take-off angles grow with distance, so they are taken from straight up")
    return "up"


def _table(reading: Reading) -> Table:
    if listing := parse_bulletin(reading, with_picks=True):
        return Table.of_frame(reading, tidy_picks(reading, listed_picks(listing), associated=True))
    return Table.of(reading, _COLUMNS)


def _with_signs(reading: Reading, rows: pd.DataFrame) -> pd.DataFrame:
    cells = rows["polarity"].str.lower().str.replace("[−–]", "-", regex=True)
    values = {cell: _signed(cell) for cell in cells.unique()}
    others = [value for cell, value in values.items() if value is not None and cell != "-"]
    if "-" in values and "+" not in values and any(value < 0 for value in others):
        reading.note('"-" is taken for a blank, since there is no "+" and down is written otherwise')
        values["-"] = math.nan
    if 0 in others and 1 in others and not any(value is not None and value < 0 for value in values.values()):
        raise reading.error(
            "the polarities are 0 and 1, and 0 may be down or unread; write down as -1, or leave it blank"
        )
    is_bad = cells.isin([cell for cell, value in values.items() if value is None])
    problems = {
        line: f"polarity {cell[:20]!r} is not known; write +1 or -1, U or D, C or D, or + or -"
        for line, cell in rows["polarity"][is_bad].items()
    }
    word = rows.index.name or "row"
    # A spelling that is not known may be one whole side of the focal sphere.
    reading.skip_bad(problems, 0 if is_bad.mean() > 0.1 else len(rows), word)
    rows, signed = rows[~is_bad], cells[~is_bad].map(values).astype(float)
    weight = signed.abs().fillna(1) * rows["polarity_weight"].fillna(1)
    if "onset" in rows:
        is_emergent = rows["onset"].str.lower().isin(["e", "emergent", "questionable"])
        weight = weight.where(~is_emergent, np.minimum(weight, _EMERGENT_WEIGHT))
    return rows.assign(polarity=np.sign(signed.where(signed != 0)), polarity_weight=weight)


def _signed(cell: str) -> float | None:
    """The polarity times its weight; NaN if it was not read, and None if the cell makes no sense."""
    if cell in _WORDS or cell in _UNREAD:
        return _WORDS.get(cell, math.nan)
    if remark := _REMARK.fullmatch(cell):
        return _WORDS[remark[2]] * (_EMERGENT_WEIGHT if remark[1] == "e" else 1.0)
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) <= 1 else None


def _of_events(reading: Reading, rows: pd.DataFrame) -> pd.DataFrame:
    is_loose = rows["event_id"] == ""
    if not is_loose.all():
        return reading.without(rows, is_loose, "no_event", "rows with no event_id")
    if rows["station"][rows["station"] != ""].duplicated().any():
        raise reading.error("has no event_id, and lists stations more than once; add that column")
    return rows
