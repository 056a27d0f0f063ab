"""Numbers from the cells of a table."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.columns import Column, key, plain

MISSING = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null"])

_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.]?(?:[ed][+-]?\d+)?)\s*(°?\s*[a-z]*)", re.ASCII)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


class Problem(NamedTuple):
    """Why a cell cannot be used, and the remedy. Doubt about a meaning is never settled by skipping rows."""

    message: str
    ambiguous: bool = False


Problems = dict[int, Problem]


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
