"""Months, as cells and headings spell them. A month is a count from January 1970."""

import re
from collections.abc import Iterable

import numpy as np

from mtzrf.errors import InputError
from mtzrf.formats.table_times import parse_times

_NAMES = "january february march april may june july august september october november december"
MONTH_NAMES = {name[:n]: month for month, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}

_YEAR, _MONTH = r"(?P<year>(19|20)\d\d)", rf"(?P<month>\d\d?|{'|'.join(MONTH_NAMES)})"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}[-/. _m]+{_MONTH}",
        rf"{_YEAR}(?P<month>\d\d|[a-z]+)",
        # The date as written decides, whatever the clock and its zone.
        rf"{_YEAR}-(?P<month>\d\d)-[0-3]\d[ t].*",
        rf"{_MONTH}[-/., _]+{_YEAR}",
        r"(?P<month>[a-z]+)[-/. _']*(?P<year>(19|20)?\d\d)",
    )
]
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]((?:19|20)?\d\d)( 0?0:00(:00)?)?", re.ASCII)
_EARLIEST, _LATEST = 12 * (1900 - 1970), 12 * (2100 - 1970)
_CENTURY_TURNS = 50


def parse_months(cells: Iterable[str]) -> dict[str, int]:
    """The month of each cell that gives one. Dates that could have the day or the month first are refused."""
    texts = {cell: cell.strip().lower() for cell in set(cells)}
    months = _firsts_of_months(texts)
    for cell, text in texts.items():
        found = (_month(m["year"], m["month"]) for pattern in _SPELLINGS if (m := pattern.fullmatch(text)))
        if cell not in months and (month := next((n for n in found if n is not None), None)) is not None:
            months[cell] = month
    others = sorted(texts.keys() - months.keys())
    times, faults = parse_times(others)
    for row, fault in faults.items():
        if fault.ambiguous:
            raise InputError(f"{others[row]!r} {fault.message}")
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
    number = int(month) if month.isdigit() else MONTH_NAMES.get(month, 0)
    century = 0 if len(year) == 4 else 2000 if int(year) < _CENTURY_TURNS else 1900
    return 12 * (century + int(year) - 1970) + number - 1 if 1 <= number <= 12 else None
