"""The cells of a table of wells, and which hold volumes for which months. A month counts from January 1970."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.reading import Reading
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column, key
from mtzrf.formats.files import File
from mtzrf.formats.table_body import Body
from mtzrf.formats.table_cells import MONTHS, parse_times
from mtzrf.formats.table_layout import find_header
from mtzrf.formats.tables import Table
from mtzrf.records.notices import some

MAX_CELLS = 50_000_000  # a few GB as text in memory

# openpyxl has no error of its own for a damaged file. Both XML parsers raise a kind of SyntaxError.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError),
    *(LookupError, ValueError, TypeError, RuntimeError),
)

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
_MONTH_HEADINGS = (
    "year_month",
    "report_month",
    "date",
    "report_date",
    "injection_date",
    "period",
    "time",
    "mo",
)
MONTH = Column("month", _MONTH_HEADINGS, "text", required=False)
_DAY = Column("day", (), "text", required=False)
_UNIT = Column("unit", ("units", "volume_unit", "volume_units"), "text", required=False)
_WHOLE = re.compile(r"(\d+|\d{1,3}(?:[., ]\d{3})+)(?:[.,]00?)?")
_ABOUT_VOLUME = re.compile(rf"(?<![a-z])(vol|volume|inj|injected|injection|{'|'.join(BARRELS)})(?![a-z])")

_YEAR_TEXT, _MONTH_TEXT = r"(?P<year>(19|20)\d\d)", rf"(?P<month>\d\d?|{'|'.join(MONTHS)})"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR_TEXT}[-/. _m]+{_MONTH_TEXT}",
        rf"{_YEAR_TEXT}(?P<month>\d\d|[a-z]+)",
        # The date as written decides, whatever the clock and its zone.
        rf"{_YEAR_TEXT}-(?P<month>\d\d)-[0-3]\d[ t].*",
        rf"{_MONTH_TEXT}[-/., _]+{_YEAR_TEXT}",
        r"(?P<month>[a-z]+)[-/. _']*(?P<year>(19|20)?\d\d)",
    )
]
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]((?:19|20)?\d\d)( 0?0:00(:00)?)?", re.ASCII)
_EARLIEST, _LATEST = 12 * (1900 - 1970), 12 * (2100 - 1970)  # a number outside is no month
_CENTURY_TURNS = 50  # 49 is 2049, and 50 is 1950


class Sheet(NamedTuple):
    """``columns`` hold the cells under each of the table's headings, and ``lines`` number the rows."""

    table: Table
    body: Body
    title: str
    lines: pd.Index
    columns: list[list[str]]

    @property
    def file(self) -> File:
        return self.table.file

    def place(self, row: int) -> str:
        return f"{self.table.row_word} {self.lines[row]}"


def sheets(reading: Reading, columns: Sequence[Column]) -> Iterator[Sheet]:
    """Each table whose header has the required columns. A workbook's other sheets are named in a warning."""
    if reading.is_folder:
        for file in reading.files():
            yield from sheets(file, columns)
    elif reading.start.startswith("PK\3\4"):
        yield from _workbook_sheets(reading, columns)
    else:
        yield _sheet(Table.of(reading, columns), "", columns)


def _sheet(table: Table, title: str, columns: Sequence[Column]) -> Sheet:
    table.require(columns)
    width = len(table.header.headings)
    if table.header.line and len(table.file.lines) * width > MAX_CELLS:
        raise table.file.error(f"has over {MAX_CELLS:,} cells; keep only the wells and years that are needed")
    body = table.body()
    table.file.skip_bad(body.bad, len(body.labels))
    return Sheet(table, body, title, body.labels, [body.texts(n) for n in range(width)])


def _workbook_sheets(reading: Reading, columns: Sequence[Column]) -> Iterator[Sheet]:
    texts, tables = _workbook(reading), {}
    for title, lines in texts.items():
        if header := find_header(lines, columns):
            part = reading.part(f"{reading.name}: sheet {title!r}")
            # Cells beyond the last heading are notes in the margin.
            part.lines = ["\t".join(line.split("\t")[: len(header.headings)]) + "\t" for line in lines]
            tables[title] = Table(part, header)
    useful = [title for title, table in tables.items() if all(table.has(c) for c in columns if c.required)]
    if not useful:
        for table in tables.values():
            table.require(columns)
        raise reading.error(
            "has no header; add a line that names well, latitude, longitude, month, volume_bbl"
        )
    for title, lines in texts.items():
        if title in useful:
            yield _sheet(tables[title], title, columns)
        elif any(map(str.strip, lines)):
            reading.count("other_sheets", 1)
            reading.note(f"sheet {title!r} is left out, since it has no latitude and longitude")


def _workbook(reading: Reading) -> dict[str, list[str]]:
    """Each sheet as lines of cells between tabs."""
    import openpyxl

    file, texts, n_cells = BytesIO(reading.content()), {}, 0
    try:
        with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > reading.max_bytes:
                raise reading.too_large(reading.max_bytes)
            # Its warnings are of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                # Some programs state a sheet's size wrongly, and openpyxl would stop there.
                sheet.reset_dimensions()
                lines = texts[sheet.title] = list[str]()
                for row in sheet.iter_rows(values_only=True):
                    if (n_cells := n_cells + len(row) + 1) > MAX_CELLS:
                        raise reading.error(f"has over {MAX_CELLS:,} cells; split it")
                    lines.append("\t".join(map(_text, row)) + "\t")
    except InputError:
        raise
    except _DAMAGE:
        raise reading.error("is not an xlsx workbook, or is damaged; save it again, as xlsx or CSV") from None
    return texts


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join(cell.replace('"', "'").split())
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


class Layout(NamedTuple):
    """The positions of the volumes, and their months by row and column: NaN where a row's date is bad.

    ``units`` are by row and column too, "" where none is stated. ``dates`` tell apart rows of other times.
    """

    positions: list[int]
    months: NDArray[np.float64]
    units: NDArray[np.str_]
    dates: list[str]


def _position(sheet: Sheet, column: Column) -> int | None:
    matches = sheet.table.header.matches(column)
    return sheet.body.take(column, matches).position if matches else None


def cells(sheet: Sheet, column: Column) -> list[str] | None:
    at = _position(sheet, column)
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
        raise sheet.file.error(f"the unit {unit!r} is not known; give monthly volumes in bbl, m3 or gal")
    return _UNITS[unit]


def find_layout(sheet: Sheet) -> Layout:
    """Wide, with a column for each date, or for each month of a row's year; or long, with one volume a row."""
    headings = [heading.lower().replace("³", "3") for heading in sheet.table.header.headings]
    bare = [re.sub(r"[(\[].*[)\]]", " ", heading) for heading in headings]
    bare = [_ABOUT_VOLUME.sub(" ", heading).strip(" _-.:") for heading in bare]
    dated = _parse_months(sheet, bare)
    by_date = {n: dated[text] for n, text in enumerate(bare) if text in dated}
    by_name = {n: MONTHS[name] for n, text in enumerate(bare) if (name := _month_name(text))}
    wide = by_date if len(by_date) >= len(by_name) else by_name
    volume = _position(sheet, VOLUME if sheet.table.has(VOLUME) else _BARE_UNIT)
    n_rows = len(sheet.lines)
    if volume is not None and sheet.table.has(MONTH) and len(wide) < 2:
        dates, stated = _long_dates(sheet), sheet.table.header.matches(VOLUME)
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
            twice = [sheet.table.header.headings[n] for n in positions if np.sum(numbers == wide[n]) > 1]
            raise sheet.file.error(
                f"two columns are for one month ({some(twice[:2])}); keep only that of volumes"
            )
        if wide is by_date:
            months, dates = np.tile(numbers, (n_rows, 1)), [""] * n_rows
        else:
            dates = _years(sheet)
            months = _month_column(sheet, [f"{year}-01" for year in dates]) + numbers - 1
    else:
        raise sheet.file.error(
            "has no monthly volumes; give the columns month and volume_bbl, or year and Jan to Dec, "
            "or one for each month, named as 2015-01"
        )
    if unused := [
        sheet.table.header.headings[n]
        for n, heading in enumerate(headings)
        if n not in positions and re.search(r"vol(ume)?(?![a-z])(?!.?unit)", heading)
    ]:
        sheet.file.note(f"columns that are not taken for monthly volumes: {some(unused)}")
    by_row = np.array([key(cell) for cell in cells(sheet, _UNIT) or [""]])[:, None]
    return Layout(positions, months, np.where(np.array(units) == "", by_row, units), dates)


def _month_name(text: str) -> str | None:
    """Also of JanVol, which has no break between its words."""
    name = re.sub("^vol(ume)?|vol(ume)?$", "", key(text))
    return name if name in MONTHS else None


def _unit(heading: str) -> str:
    if bracketed := re.search(r"[(\[](.*)[)\]]", heading):
        return key(bracketed[1])
    return next((word for word in _ABOUT_VOLUME.findall(heading) if word in BARRELS), "")


def _years(sheet: Sheet) -> list[str]:
    if (years := cells(sheet, _YEAR)) is not None:
        return whole_numbers(years)
    if len(named := re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", sheet.title)) != 1:
        raise sheet.file.error("names months but not their year; add a column named year")
    return named * len(sheet.lines)


def _long_dates(sheet: Sheet) -> list[str]:
    dates = whole_numbers(cells(sheet, MONTH) or [])
    if 2 * sum(len(date) <= 2 or date.lower() in MONTHS for date in dates) > len(dates):
        return [f"{year}-{month}" for year, month in zip(_years(sheet), dates, strict=True)]
    return dates


def _month_column(sheet: Sheet, texts: list[str]) -> NDArray[np.float64]:
    months = _parse_months(sheet, texts)
    return np.array([months.get(text, np.nan) for text in texts], float)[:, None]


def _parse_months(sheet: Sheet, cells: Iterable[str]) -> dict[str, int]:
    """The month of each cell that gives one. Dates that could have the day or the month first are refused."""
    texts = {cell: cell.strip().lower() for cell in set(cells)}
    months = _firsts_of_months(texts)
    for cell, text in texts.items():
        found = (_month(m["year"], m["month"]) for pattern in _SPELLINGS if (m := pattern.fullmatch(text)))
        if cell not in months and (month := next((n for n in found if n is not None), None)) is not None:
            months[cell] = month
    others = sorted(texts.keys() - months.keys())
    times, problems = parse_times(others)
    for row, problem in problems.items():
        if problem.ambiguous:
            raise sheet.file.error(f"{others[row]!r} {problem.message}")
    counts = times.astype("datetime64[M]").astype(np.int64).tolist()
    return months | {cell: n for cell, n in zip(others, counts, strict=True) if _EARLIEST <= n < _LATEST}


def _firsts_of_months(texts: dict[str, str]) -> dict[str, int]:
    """In a monthly table, 1/1/2015, 2/1/2015 and 3/1/2015 tell which number is the month."""
    dates = {cell: match for cell, text in texts.items() if (match := _YEAR_LAST.fullmatch(text))}
    for day, month in ((1, 2), (2, 1)):
        if {int(date[day]) for date in dates.values()} == {1} and len(
            {int(d[month]) for d in dates.values()}
        ) > 1:
            months = {cell: _month(date[3], date[month]) for cell, date in dates.items()}
            if None not in months.values():
                return {cell: n for cell, n in months.items() if n is not None}
    return {}


def _month(year: str, month: str) -> int | None:
    number = int(month) if month.isdigit() else MONTHS.get(month, 0)
    century = 0 if len(year) == 4 else 2000 if int(year) < _CENTURY_TURNS else 1900
    return 12 * (century + int(year) - 1970) + number - 1 if 1 <= number <= 12 else None
