"""Read monthly volumes of injection, from a long or a wide table."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.wells_layout import (
    BARRELS,
    MONTH,
    VOLUME,
    Layout,
    Sheet,
    cells,
    find_layout,
    sheets,
    unit_size,
    whole_numbers,
)
from mtzrf.earth.geodesy import distance_deg
from mtzrf.formats import columns
from mtzrf.formats.columns import Column, words, wrapped
from mtzrf.formats.table_cells import MISSING, decimal_marks, parse_numbers
from mtzrf.formats.table_numbers import read_number, refuse_left_over

Floats = NDArray[np.float64]

_WELL_NAMES = words("api_number api_no api_num api10 api14 uwi well_id id well well_name")
_WELL = Column("api", (*_WELL_NAMES, "well_no", "well_number", "uic_number", "name"), "text", required=False)
_LATITUDE, _LONGITUDE = (
    replace(column, aliases=(*column.aliases, *(f"{a}_{b}" for a in ("surface", "well") for b in names)))
    for column, names in (
        (columns.LATITUDE, ("latitude", "lat")),
        (columns.LONGITUDE, ("longitude", "lon", "long")),
    )
)
_COLUMNS = (_LATITUDE, _LONGITUDE, _WELL, MONTH, VOLUME)

_TOTAL = re.compile(r"(?i)\s*(grand |sub-?)?(totals?|sum)\b")
_THOUSANDS = {
    ".": re.compile(r"\s*-?[1-9]\d{0,2}([,' \xa0\u202f]\d{3})+(\.\d+)?\s*"),
    ",": re.compile(r"\s*-?[1-9]\d{0,2}([.' \xa0\u202f]\d{3})+(,\d+)?\s*"),
}
_MOST_BBL = 1e12  # in a month; more than all the world's wells inject

_STRAY_DEG = 30.0  # wider than any basin
_SAME_PLACE_DEG = 0.02  # about a section of land, to which old wells are located
_MOST_STRAYS = 0.2  # share of the rows
_BAD_POSITIONS = {
    "no_position": "missing",
    "zero_position": "zero",
    "impossible_position": "out of range",
    "wrong_sign": "with the wrong sign of longitude",
    "stray_position": "over 3,300 km from the rest",
}


def read_wells(source: Source, unit: str | None = None, mend_positions: bool = True) -> pd.DataFrame:
    """``well, latitude, longitude, month, volume_bbl, repeated``, with a row for each volume given.

    The source is a text table, an xlsx workbook, a folder of them or a DataFrame. ``repeated`` marks the volumes
    of a row with an earlier one's well, dates and volumes. A position that cannot be right is NaN.
    ``attrs["quirks"]`` counts all that was odd, by kind.
    """
    reading = Reading(source, "wells")
    parts = [_rows(sheet, unit) for sheet in sheets(reading, _COLUMNS) if len(sheet.lines)]
    if not any(np.isfinite(volumes).any() for *_, volumes in parts):
        raise reading.error("lists no volume; add a row for each well")
    rows = pd.concat([rows for rows, *_ in parts], ignore_index=True)
    rows = _checked_positions(reading, rows, mend_positions)
    if unit is None and rows["unit_assumed"].any():
        _assume_barrels(reading, rows[rows["unit_assumed"]])
    # Of rows that repeat one another, one with a position is the one to keep.
    by_merit = rows.iloc[np.argsort(rows["latitude"].isna().to_numpy(), kind="stable")]
    rows["repeated"] = by_merit.duplicated(["well", "date", "content"])
    if n_repeated := rows["repeated"].sum():
        reading.count("repeated", n_repeated)
        reading.note(
            f"rows that repeat another's well, dates and volumes count once, unless keep_repeats is set: {n_repeated:,}"
        )

    row = np.repeat(rows.index, np.concatenate([np.full(len(v), v.shape[1]) for *_, v in parts]))
    months, volumes = (np.concatenate([part[n].ravel() for part in parts]) for n in (1, 2))
    given = np.isfinite(volumes)
    rows = rows[["well", "latitude", "longitude", "repeated"]].astype({"well": "category"})
    reports = rows.iloc[row[given]].assign(
        month=pd.DatetimeIndex(months[given].astype(int).astype("M8[M]").astype("M8[us]"), tz="UTC"),
        volume_bbl=volumes[given],
    )
    distinct = reports[~reports["repeated"]]
    if n_added := distinct.index[distinct.duplicated(["well", "month"])].nunique():
        reading.count("added", n_added)
        reading.note(f"rows with other volumes for the same well and month are added to it: {n_added:,}")
    reports = reports[["well", "latitude", "longitude", "month", "volume_bbl", "repeated"]].reset_index(
        drop=True
    )
    reports.attrs = {"quirks": reading.skipped}
    return reports


def _assume_barrels(reading: Reading, rows: pd.DataFrame) -> None:
    """Wells in the United States are reported in barrels. Elsewhere cubic metres are as likely."""
    remedy = 'set unit = "bbl" or "m3" under [wells]'
    placed = rows.dropna(subset=["latitude", "longitude"])
    latitude, longitude = placed["latitude"], placed["longitude"]
    in_states = (latitude.between(24, 49) & longitude.between(-125, -66)) | (
        (latitude > 51) & (longitude < -141)
    )
    if in_states.mean() < 0.5:
        raise reading.error(
            f"the volumes have no unit, and the wells lie outside the United States; {remedy}"
        )
    reading.note(
        f"volumes are taken to be in barrels, as is usual in the United States; {remedy} to settle it"
    )


def _rows(sheet: Sheet, unit: str | None) -> tuple[pd.DataFrame, Floats, Floats]:
    """What each usable row says of its well, and its months and volumes in a row each."""
    layout = find_layout(sheet)
    latitude, longitude = _positions(sheet)
    if (names := cells(sheet, _WELL)) is None:
        sheet.file.note("no column is named api or well, so wells are told apart by their positions")
    else:
        names = whole_numbers(names)
    has_name = np.array([name.lower() not in MISSING for name in names or [""] * len(latitude)])
    sums = np.isnan(latitude) & np.isnan(longitude)
    for n in np.flatnonzero(sums).tolist():
        is_total = _TOTAL.match(sheet.columns[0][n]) or _TOTAL.match(names[n] if names else "")
        sums[n] = bool(is_total) or (names is not None and not has_name[n])
    sheet.file.skip("totals", int(sums.sum()), "rows of totals, or with neither a well nor a position,")

    undated = np.isnan(layout.months[:, 0]) & ~sums
    if undated.any():
        first = int(np.argmax(undated))
        problem = f"{sheet.place(first)}: {layout.dates[first].strip()[:60]!r} is not a month or year"
        if np.all(undated | sums):
            raise sheet.file.error(f"{problem}; write a month as 2015-01, and a year as 2015")
        sheet.file.skip("bad_date", int(undated.sum()), "rows with no date", f", the first at {problem}")

    used = ~(sums | undated)
    stated, which = np.unique(layout.units, return_inverse=True)
    sizes = np.array([unit_size(sheet, name) if name else BARRELS[unit or "bbl"] for name in stated.tolist()])
    volumes = _volumes(sheet, layout, used, sheet.body.marks) * sizes[which].reshape(layout.units.shape)
    wells = [
        name if named else f"{north:.5f} {east:.5f}" if math.isfinite(north + east) else "unplaced"
        for name, named, north, east in zip(
            names or [""] * len(latitude), has_name, latitude, longitude, strict=True
        )
    ]
    rows = pd.DataFrame(
        {
            "well": wells,
            "latitude": latitude,
            "longitude": longitude,
            "date": layout.dates if len(layout.positions) == 1 else "",
            "content": [row.tobytes() for row in np.hstack([layout.months, np.nan_to_num(volumes, nan=-1)])],
            "unit_assumed": "" in stated,
        }
    )
    return rows[used], layout.months[used], volumes[used]


def _positions(sheet: Sheet) -> list[Floats]:
    """Those that are out of range are kept, to be counted as such."""
    body, places = sheet.body, (_LATITUDE, _LONGITUDE)
    matches = [body.take(column, body.header.matches(column)) for column in places]
    for column, match in zip(places, matches, strict=True):
        body.marks |= decimal_marks(sheet.columns[match.position], column, 1)
    # The North American datums differ from WGS 84 by less than a well's position is known.
    matches = [m._replace(unit=None) if (m.unit or "").startswith("nad") else m for m in matches]
    values = [read_number(body, c, m, checked=False) for c, m in zip(places, matches, strict=True)]
    refuse_left_over(body, _LATITUDE, is_read=True)
    return values


def _volumes(sheet: Sheet, layout: Layout, used: NDArray[np.bool_], marks: set[str]) -> Floats:
    """NaN where there is none. One bad cell does not cost a row its other months."""
    by_column = [sheet.columns[position] for position in layout.positions]
    texts = _ungrouped([cell for row in zip(*by_column, strict=True) for cell in row], marks)
    number = replace(VOLUME, units={})
    values, problems = parse_numbers(texts, number, 1, marks | decimal_marks(texts, number, 1))
    counted = np.repeat(used, len(by_column))

    def shown(n: int) -> str:
        return f"{sheet.place(n // len(by_column))}: the volume {texts[n].strip()[:60]!r}"

    unreadable = np.abs(values) > _MOST_BBL
    for n, problem in problems.items():
        if problem.ambiguous and counted[n]:
            raise sheet.file.error(f"{shown(n)} {problem.message}")
        unreadable[n] = True
    for kind, what, odd in (
        ("bad_volume", "volumes that are not numbers", unreadable),
        ("negative_volume", "negative volumes", (values < 0) & ~unreadable),
        ("no_volume", "empty volumes", np.isnan(values) & ~unreadable),
    ):
        if np.any(odd := odd & counted):
            sheet.file.skip(kind, int(odd.sum()), what, f", the first at {shown(int(np.argmax(odd)))}")
    return np.where(unreadable | (values < 0), np.nan, values).reshape(-1, len(by_column))


def _ungrouped(texts: Sequence[str], marks: set[str]) -> Sequence[str]:
    """The positions show which mark is decimal, so the other one groups thousands."""
    if len(marks) != 1:
        return texts
    [mark] = marks
    plain = {
        text: re.sub(rf"[^-\d{mark}]", "", text) for text in set(texts) if _THOUSANDS[mark].fullmatch(text)
    }
    return [plain.get(text, text) for text in texts] if plain else texts


def _checked_positions(reading: Reading, rows: pd.DataFrame, mend: bool) -> pd.DataFrame:
    """The rows, with NaN for each position that is not usable. Each kind of problem is counted."""
    latitude, longitude = rows["latitude"].to_numpy(copy=True), rows["longitude"].to_numpy(copy=True)
    problem = np.select(
        [
            np.isnan(latitude) | np.isnan(longitude),
            (latitude == 0) & (longitude == 0),
            (np.abs(latitude) > 90) | (np.abs(longitude) > 360),
        ],
        ["no_position", "zero_position", "impossible_position"],
        "",
    ).astype(object)
    good = np.flatnonzero(problem == "")
    if not len(good):
        raise reading.error("no well has a usable position; give latitude and longitude in decimal degrees")
    longitude[good] = wrapped(longitude[good])
    problem[good] = _strays(latitude[good], longitude[good])
    counts = {kind: int(np.sum(problem == kind)) for kind in _BAD_POSITIONS}
    for kind, number in counts.items():
        reading.count(kind, number)

    if mend:
        longitude[problem == "wrong_sign"] *= -1
    bad = (problem != "") & ~((problem == "wrong_sign") & mend)
    place = pd.DataFrame({"latitude": latitude, "longitude": longitude}, rows.index)
    place.loc[bad] = np.nan
    by_well = place.groupby(rows["well"])
    # A name at two places is two wells, or a mistake in one row, and says nothing of a third.
    agree = (by_well.transform("max") - by_well.transform("min")).max(axis=1) <= _SAME_PLACE_DEG
    filled = place.fillna(by_well.transform("last")[agree])
    if total := sum(counts.values()):
        kinds = ", ".join(f"{n:,} {_BAD_POSITIONS[kind]}" for kind, n in counts.items() if n)
        n_mended = total - int(filled["latitude"].isna().sum()) if mend else 0
        reading.count("mended_position", n_mended)
        reading.note(
            f"rows with no usable position: {total:,} ({kinds}). "
            + (f"{n_mended:,} are mended, and the others" if mend else "They")
            + " count in the total volume, but in no region or distance"
        )
    return rows.assign(**(filled if mend else place))


def _strays(latitude: NDArray[np.float64], longitude: NDArray[np.float64]) -> NDArray[np.str_]:
    """A few rows far from all the rest are mistakes. Many are a table of several continents."""
    north, east = (np.sort(values)[len(values) // 2] for values in (latitude, longitude))
    far = distance_deg(north, east, latitude, longitude) > _STRAY_DEG
    far &= far.mean() <= _MOST_STRAYS
    mirrored = distance_deg(north, east, latitude, -longitude) <= _STRAY_DEG
    zero = (latitude == 0) | (longitude == 0)
    return np.select([far & zero, far & mirrored, far], ["zero_position", "wrong_sign", "stray_position"], "")
