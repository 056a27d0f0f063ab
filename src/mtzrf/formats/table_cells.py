"""Numbers and times from the cells of a table."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.columns import Column, key, plain

MISSING = frozenset(["", "-", "--", "-.-", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null"])

_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.]?(?:[ed][+-]?\d+)?)\s*(°?\s*[a-z]*)", re.ASCII)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+(?![\d ]*\d)")
_SIXTIETHS = r"([0-5]?\d(?:[.,]\d{1,9})?)"
_ARC = re.compile(
    rf"""([+-]?)(\d{{1,3}}) ?° ?{_SIXTIETHS} ?['′’](?: ?{_SIXTIETHS} ?(?:"|''|′′|”))? ?([nsew]?)"""
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")

_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NO_TIME = np.iinfo(np.int64).min
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[+-]\d\d:\d\d)?")
_CLOCK = re.compile(
    r"(?P<date>.*?) ?[ t_,:-] ?(?P<h>\d\d?):(?P<m>\d\d?)(:(?P<s>\d\d?([.,]\d*)?))? ?(?P<half>[ap]m)?"
    r" ?(z|utc?|gmt|\(utc\))? ?((?P<sign>[+-])(?P<zone_h>[01]?\d)(:?(?P<zone_m>[0-5]\d))?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d-?\d\d-?\d\d)[ t_]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)z?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})")


class Problem(NamedTuple):
    """Why a cell cannot be used, and the remedy. Doubt about a meaning is never settled by skipping rows."""

    message: str
    ambiguous: bool = False


Problems = dict[int, Problem]

_NOT_A_TIME = Problem("is not a time; write it as 2024-01-31T23:59:59, in UTC")
_AMBIGUOUS = Problem("could have the day or the month first; write dates as 2024-01-31", ambiguous=True)


def decimal_marks(cells: Sequence[str], column: Column, size: float) -> set[str]:
    """The marks that these cells use in a way that can only be decimal."""
    joined = "".join(cells)
    return {
        mark
        for mark in ".,"
        if mark in joined
        and any(
            cell.count(mark) == 1
            and re.fullmatch(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?", text := plain(cell))
            and not _could_be_thousands(text, column, size)
            for cell in cells
        )
    }


def parse_numbers(
    cells: Sequence[str], column: Column, size: float, marks: set[str]
) -> tuple[NDArray[np.float64], Problems]:
    """Values in the column's own unit, NaN where missing, and the problems by row.

    ``size`` is that of the heading's unit, and ``marks`` are the decimal marks of the whole table.
    """
    problems: Problems = {}
    values = [math.nan] * len(cells)
    commas = "," in marks
    known: dict[str, float | Problem] = {}
    for row, cell in enumerate(cells):
        if "_" not in cell and not (commas and ("." in cell or "." in marks)):
            try:
                values[row] = float(cell.replace(",", ".") if commas else cell) * size
                continue
            except ValueError:
                pass
        if cell not in known:
            known[cell] = _number(plain(cell), column, size, marks)
        if isinstance(value := known[cell], Problem):
            problems[row] = value
        else:
            values[row] = value
    return np.array(values, dtype=np.float64), problems


def _could_be_thousands(text: str, column: Column, size: float) -> bool:
    low, high = column.limits
    return (
        bool(_THOUSANDS_OR_DECIMAL.fullmatch(text)) and low <= float(re.sub("[.,]", "", text)) * size <= high
    )


def _number(text: str, column: Column, size: float, marks: set[str]) -> float | Problem:
    if text in MISSING:
        return math.nan
    not_a_number = Problem("is not a number; correct it")
    if column.role == "position" and (arc := _ARC.fullmatch(text)):
        minutes, seconds = (float((part or "0").replace(",", ".")) for part in (arc[3], arc[4]))
        text = f"{arc[1]}{int(arc[2]) + minutes / 60 + seconds / 3600:.10f}{arc[5]}"
    if column.role == "position" and re.fullmatch(r"\(\d+[.,]\d+\)|\d+[.,]\d+-", text):
        # To skip these rows would lose a whole hemisphere.
        return Problem("may be negative; if so, put a minus before it", ambiguous=True)
    if spaced := _SPACED.match(text):
        text = re.sub("[ '’]", "", spaced[0]) + text[spaced.end() :]
    if len(text) > 100 or not (match := _NUMBER.fullmatch(text)):
        return not_a_number
    digits, unit = match[1].replace("d", "e"), key(match[2])
    if unit:
        if unit not in column.units:
            return not_a_number
        if column.units[unit] < 0 and digits.startswith("-"):
            return Problem("has its sign said twice; keep the minus or the letter", ambiguous=True)
        size = column.units[unit]
    if _could_be_thousands(digits, column, size):
        if (marks != {","}) if "," in digits else ("," in marks):
            whole, decimal = re.sub("[.,]", "", digits), digits.replace(",", ".")
            return Problem(
                f"could be {whole} or {decimal}; use one decimal mark, and none for thousands", True
            )
    elif not _THOUSANDS_OR_DECIMAL.fullmatch(digits) and (grouped := _GROUPED.fullmatch(digits)):
        digits = digits.replace(grouped[1], "")
    try:
        return float(digits.replace(",", ".")) * size
    except ValueError:
        return not_a_number


def parse_times(cells: Sequence[str]) -> tuple[NDArray[np.datetime64], Problems]:
    """UTC times to the microsecond, NaT where missing, and the problems by row."""
    values = [_NO_TIME] * len(cells)
    others = {}
    known: dict[str, tuple[str, int | None] | None] = {}  # a column of dates repeats itself
    for row, cell in enumerate(cells):
        try:
            if _ISO.fullmatch(cell):
                time = datetime.fromisoformat(cell)
                values[row] = (time - (_EPOCH_UTC if time.tzinfo else _EPOCH)) // _MICROSECOND
                continue
        except ValueError:  # perhaps a leap second
            pass
        if cell not in known:
            text = " ".join(plain(cell).split())
            known[cell] = None if text in MISSING else _date_and_clock(text[:100])
        if parts := known[cell]:
            others[row] = parts
    day_first = _day_first({day for day, _ in others.values()})
    problems: Problems = {}
    for row, (day, clock_us) in others.items():
        midnight_us = _midnight_us(day, day_first)
        if isinstance(midnight_us, Problem) or clock_us is None:
            problems[row] = midnight_us if isinstance(midnight_us, Problem) else _NOT_A_TIME
        else:
            values[row] = midnight_us + clock_us
    return np.array(values, dtype=np.int64).view("datetime64[us]"), problems


def _date_and_clock(text: str) -> tuple[str, int | None]:
    """The text of the date, and microseconds after its midnight in UTC: None if no clock shows that."""
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups())
    if not (clock := _CLOCK.fullmatch(text)):
        return text, 0
    hour, minute, second = int(clock["h"]), int(clock["m"]), float((clock["s"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 23) or minute > 59 or second >= 61:
        return clock["date"], None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    if clock["sign"]:
        minute -= int(f"{clock['sign']}1") * (60 * int(clock["zone_h"]) + int(clock["zone_m"] or 0))
    return clock["date"], round((3600 * hour + 60 * minute + second) * 1e6)


def _day_first(dates: set[str]) -> bool | None:
    """The order of day and month, if the dates that allow only one order agree."""
    pairs = [(int(match[1]), int(match[3])) for match in map(_YEAR_LAST.fullmatch, dates) if match]
    orders = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
    if not orders and all("." in text for text in dates if _YEAR_LAST.fullmatch(text)):
        return True
    return orders.pop() if len(orders) == 1 else None


@lru_cache(maxsize=1 << 16)
def _midnight_us(text: str, day_first: bool | None) -> int | Problem:
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if day_first is None and first != second and max(first, second) <= 12:
            return _AMBIGUOUS
        is_day = first > 12 if day_first is None else day_first
        text = f"{match[4]}-{second}-{first}" if is_day else f"{match[4]}-{first}-{second}"
    try:
        return (_date(text) - _EPOCH.date()) // _MICROSECOND
    except (ValueError, OverflowError):
        return _NOT_A_TIME


def _date(text: str) -> date:
    match = re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text)
    if match := match or re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return date(*map(int, match.groups()))
    # A decimal year such as 2011.123 is not a day of the year.
    if match := re.fullmatch(r"(\d{4})[-/,:](\d{3})", text):
        day = date(int(match[1]), 1, 1) + timedelta(int(match[2]) - 1)
        if day.year == int(match[1]):
            return day
    words = re.findall(r"\d+|[^\W\d]+", text)
    month = next((word for word in words if word in MONTHS), None)
    numbers = sorted((word for word in words if word != month), key=len)
    if month and len(numbers) == 2 and len(numbers[1]) == 4:
        return date(int(numbers[1]), MONTHS[month], int(numbers[0]))
    raise ValueError(text)
