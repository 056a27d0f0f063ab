"""Numbers and times from the cells of a table."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.columns import Column, key, plain
from mtzrf.formats.table_layout import has_calendar

MISSING = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null"])

_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.]?(?:[ed][+-]?\d+)?)\s*(°?\s*[a-z]*)", re.ASCII)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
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
_ONLY_CLOCK = re.compile(r"\s*(\d\d?:\d\d?(:[\d.,]+)?( ?[a-zA-Z]+|[+-][\d:]+)?|\d{6}(\.\d+)?)\s*")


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
    if len(text) > 100 or not (match := _NUMBER.fullmatch(text)):
        return not_a_number
    digits, unit = match[1].replace("d", "e"), key(match[2])
    if unit:
        if unit not in column.units or (column.units[unit] < 0 and digits.startswith("-")):
            return not_a_number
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


def join_parts(parts: Mapping[str, Sequence[str]]) -> Sequence[str]:
    """One text for each row's time, from the columns that `Header.time_matches` names."""
    whole = parts.get("whole", ())
    sample = [cell for cell in whole[:100] if cell.strip()]
    only_clock = 2 * sum(bool(_ONLY_CLOCK.fullmatch(cell)) for cell in sample) > len(sample)
    if "date" in parts:
        dates = parts["date"]
    elif has_calendar(set(parts)):
        names = ("month", "day") if {"month", "day"} <= parts.keys() else ("day_of_year",)
        calendar = (_whole(parts[name], 3 if name == "day_of_year" else 2) for name in names)
        dates = ["-".join(row) for row in zip(_whole(parts["year"], 0), *calendar, strict=True)]
    else:
        return whole
    # Beside a full set of parts, "time" may be a count of days or seconds.
    if {"hour", "minute"} <= parts.keys() and not any(":" in cell for cell in sample):
        clocks = _clocks(parts)
    elif only_clock:
        clocks = whole
    else:
        return whole if sample else dates
    # A date whose clock is empty must not pass for midnight.
    return [
        f"{day.strip()} {clock.strip() or '?'}" if (day + clock).strip(" -:") else ""
        for day, clock in zip(dates, clocks, strict=True)
    ]


def parse_times(cells: Sequence[str]) -> tuple[NDArray[np.datetime64], Problems]:
    """UTC times to the microsecond, NaT where missing, and the problems by row."""
    values = [_NO_TIME] * len(cells)
    others = {}
    for row, cell in enumerate(cells):
        try:
            if _ISO.fullmatch(cell):
                time = datetime.fromisoformat(cell)
                values[row] = (time - (_EPOCH_UTC if time.tzinfo else _EPOCH)) // _MICROSECOND
                continue
        except ValueError:  # perhaps a leap second
            pass
        if (text := " ".join(plain(cell).split())) not in MISSING:
            others[row] = _date_and_clock(text[:100])
    day_first = _day_first({day for day, _ in others.values()})
    problems: Problems = {}
    for row, (day, clock_us) in others.items():
        midnight_us = _midnight_us(day, day_first)
        if isinstance(midnight_us, Problem) or clock_us is None:
            problems[row] = midnight_us if isinstance(midnight_us, Problem) else _NOT_A_TIME
        else:
            values[row] = midnight_us + clock_us
    return np.array(values, dtype=np.int64).view("datetime64[us]"), problems


def _whole(cells: Sequence[str], digits: int) -> list[str]:
    texts = {cell: re.sub(r"[.,]0*$", "", cell.strip()) for cell in set(cells)}
    texts = {cell: text.zfill(digits) if text.isdigit() else text for cell, text in texts.items()}
    return [texts[cell] for cell in cells]


def _clocks(parts: Mapping[str, Sequence[str]]) -> Sequence[str]:
    fields = [_whole(parts["hour"], 2), _whole(parts["minute"], 2)]
    if "second" in parts:
        seconds = [cell.strip() for cell in parts["second"]]
        for name, digits in (("millisecond", 3), ("microsecond", 6)):
            if name in parts:
                seconds = [".".join(pair) for pair in zip(seconds, _whole(parts[name], digits), strict=True)]
        fields.append([f"0{cell}" if cell[1:2] in ("", ".") and cell else cell for cell in seconds])
    return [":".join(row) for row in zip(*fields, strict=True)]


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
