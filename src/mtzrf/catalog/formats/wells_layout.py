"""Which columns of a table of wells hold volumes, and for which months."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.formats.wells_months import MONTH_NAMES, parse_months
from mtzrf.catalog.formats.wells_sheets import Sheet
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column, key
from mtzrf.records.notices import some

BARRELS = dict.fromkeys(("bbl", "bbls", "barrel", "barrels"), 1.0) | {"m3": 1 / 0.158987294928, "gal": 1 / 42}
"""The barrel is that of the oil trade: 42 US gallons."""

_UNITS = {unit + per: size for unit, size in BARRELS.items() for per in ("", "month", "permonth", "mo")}
_VOLUME_NAMES = (
    *("vol", "monthly_volume", "injection_volume", "injected_volume", "volume_injected", "inj_vol"),
    *("inj_volume", "water_injected", "injection", "injected"),
)
VOLUME = Column("volume_bbl", _VOLUME_NAMES, required=False, units=_UNITS)
_BARE_UNIT = Column("bbl", tuple(BARRELS), required=False)
_YEAR = Column("year", ("report_year", "yr", "injection_year"), "text", required=False)
_MONTH_NAMES = ("year_month", "report_month", "date", "report_date", "injection_date", "period", "time", "mo")
MONTH = Column("month", _MONTH_NAMES, "text", required=False)
_DAY = Column("day", (), "text", required=False)
_UNIT = Column("unit", ("units", "volume_unit", "volume_units"), "text", required=False)
_WHOLE = re.compile(r"(\d+|\d{1,3}(?:[., ]\d{3})+)(?:[.,]00?)?")
_ABOUT_VOLUME = re.compile(rf"(?<![a-z])(vol|volume|inj|injected|injection|{'|'.join(BARRELS)})(?![a-z])")


class Layout(NamedTuple):
    """The positions of the volumes, and their months by row and column: NaN where a row's date is bad.

    ``units`` are by row and column too, "" where none is stated. ``dates`` tell apart rows of other times.
    """

    positions: list[int]
    months: NDArray[np.float64]
    units: NDArray[np.str_]
    dates: list[str]


def position(sheet: Sheet, column: Column) -> int | None:
    if not (sources := sheet.header.sources(column)):
        return None
    best, *rest = sources
    if rest and (rest[0].rank, rest[0].unit) == (best.rank, best.unit):
        raise sheet.error(f"two columns could be {column.name}; rename or remove one")
    return best.position


def cells(sheet: Sheet, column: Column) -> list[str] | None:
    at = position(sheet, column)
    if at is None:
        return None
    tidy = {cell: " ".join(cell.split()) for cell in set(sheet.columns[at])}
    return [tidy[cell] for cell in sheet.columns[at]]


def whole_numbers(texts: list[str]) -> list[str]:
    """A code or a year without the decimals or the separators of thousands that a spreadsheet gave it."""
    plain = {text: re.sub(r"[., ]", "", m[1]) for text in set(texts) if (m := _WHOLE.fullmatch(text))}
    return [plain.get(text, text) for text in texts]


def unit_size(sheet: Sheet, unit: str) -> float:
    if unit not in _UNITS:
        raise sheet.error(f"the unit {unit!r} is not known; give monthly volumes in bbl, m3 or gal")
    return _UNITS[unit]


def find_layout(sheet: Sheet) -> Layout:
    """Wide, with a column for each date, or for each month of a row's year; or long, with one volume a row."""
    headings = [heading.lower().replace("³", "3") for heading in sheet.header.headings]
    bare = [re.sub(r"[(\[].*[)\]]", " ", heading) for heading in headings]
    bare = [_ABOUT_VOLUME.sub(" ", heading).strip(" _-.:") for heading in bare]
    dated = _months(sheet, bare)
    by_date = {n: dated[text] for n, text in enumerate(bare) if text in dated}
    by_name = {n: MONTH_NAMES[name] for n, text in enumerate(bare) if (name := _month_name(text))}
    wide = by_date if len(by_date) >= len(by_name) else by_name
    volume = position(sheet, VOLUME if sheet.header.has(VOLUME) else _BARE_UNIT)
    n_rows = len(sheet.lines)
    if volume is not None and sheet.header.has(MONTH) and len(wide) < 2:
        dates, stated = _long_dates(sheet), sheet.header.sources(VOLUME)
        months = _month_column(sheet, dates)
        positions, units = [volume], [(stated[0].unit or "") if stated else key(headings[volume])]
        dates = [
            f"{date} {day}" for date, day in zip(dates, cells(sheet, _DAY) or [""] * n_rows, strict=True)
        ]
    elif wide:
        positions = sorted(wide, key=wide.__getitem__)
        units, numbers = (
            [_unit(headings[n]) for n in positions],
            np.array([wide[n] for n in positions], float),
        )
        if len(set(numbers)) < len(numbers):
            twice = [sheet.header.headings[n] for n in positions if np.sum(numbers == wide[n]) > 1]
            raise sheet.error(f"two columns are for one month ({some(twice[:2])}); keep only that of volumes")
        if wide is by_date:
            months, dates = np.tile(numbers, (n_rows, 1)), [""] * n_rows
        else:
            dates = _years(sheet)
            months = _month_column(sheet, [f"{year}-01" for year in dates]) + numbers - 1
    else:
        raise sheet.error(
            "has no monthly volumes; give the columns month and volume_bbl, or year and Jan to Dec, "
            "or one for each month, named as 2015-01"
        )
    if unused := [
        sheet.header.headings[n]
        for n, heading in enumerate(headings)
        if n not in positions and re.search(r"vol(ume)?(?![a-z])(?!.?unit)", heading)
    ]:
        sheet.reading.note(f"columns that are not taken for monthly volumes: {some(unused)}")
    by_row = np.array([key(cell) for cell in cells(sheet, _UNIT) or [""]])[:, None]
    return Layout(positions, months, np.where(np.array(units) == "", by_row, units), dates)


def _month_name(text: str) -> str | None:
    """Also of JanVol, which has no break between its words."""
    name = re.sub("^vol(ume)?|vol(ume)?$", "", key(text))
    return name if name in MONTH_NAMES else None


def _unit(heading: str) -> str:
    if bracketed := re.search(r"[(\[](.*)[)\]]", heading):
        return key(bracketed[1])
    return next((word for word in _ABOUT_VOLUME.findall(heading) if word in BARRELS), "")


def _years(sheet: Sheet) -> list[str]:
    if (years := cells(sheet, _YEAR)) is not None:
        return whole_numbers(years)
    if len(named := re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", sheet.title)) != 1:
        raise sheet.error("names months but not their year; add a column named year")
    return named * len(sheet.lines)


def _long_dates(sheet: Sheet) -> list[str]:
    dates = whole_numbers(cells(sheet, MONTH) or [])
    if 2 * sum(len(date) <= 2 or date.lower() in MONTH_NAMES for date in dates) > len(dates):
        return [f"{year}-{month}" for year, month in zip(_years(sheet), dates, strict=True)]
    return dates


def _months(sheet: Sheet, texts: list[str]) -> dict[str, int]:
    try:
        return parse_months(texts)
    except InputError as error:
        raise sheet.error(str(error)) from None


def _month_column(sheet: Sheet, texts: list[str]) -> NDArray[np.float64]:
    months = _months(sheet, texts)
    return np.array([months.get(text, np.nan) for text in texts], float)[:, None]
