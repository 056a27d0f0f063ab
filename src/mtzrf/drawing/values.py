"""Tables of values at places, whatever their other columns are called."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from mtzrf.errors import InputError
from mtzrf.formats.columns import Column
from mtzrf.formats.table_cells import MISSING, decimal_marks, parse_numbers
from mtzrf.formats.tables import read_table

_NUMERAL = re.compile(r"[-+−–]?[\d.,]*\d[.]?([ed][-+]?\d+)?")
_UNITS = {"km": "km", "m": "m", "s": "s", "k": "K", "pct": "%"}


def read_values(path: Path, *known: Column) -> pd.DataFrame:
    """The known columns, and then the others under their own headings: as numbers, if half or more are."""
    table = read_table(path, known, keep_others=True)
    return with_numbers(path, table, table.columns[len(known) :])


def with_numbers(path: Path, table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """A table from `read_table`, in which those of these text columns that hold numbers are numbers."""
    others = {Column(name): _without_unit(table[name].tolist(), name) for name in names}
    numeric = {column: cells for column, cells in others.items() if _is_numeric(cells)}
    marks = {mark for column, cells in numeric.items() for mark in decimal_marks(cells, column, 1.0)}
    for column, cells in numeric.items():
        values, faults = parse_numbers(cells, column, 1.0, marks)
        for row, fault in faults.items():
            raise InputError(f"{path}: line {table.index[row]}: {column.name} {cells[row]!r} {fault.message}")
        table[column.name] = np.where(np.isinf(values), np.nan, values)
    return table.copy()


def _without_unit(cells: list[str], name: str) -> list[str]:
    """The cells, less the unit that their heading ends in: "405 km" under depth_410_km."""
    unit = _UNITS.get(name.lower().rpartition("_")[2])
    return [re.sub(rf"(?<=\d)\s*{unit}$", "", cell) for cell in cells] if unit else cells


def _is_numeric(cells: list[str]) -> bool:
    given = [cell for cell in map(str.lower, cells[:: 1 + len(cells) // 1000]) if cell not in MISSING]
    return 2 * sum(bool(_NUMERAL.fullmatch(cell)) for cell in given) >= len(given)
