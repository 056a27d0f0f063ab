"""The one reader of tables that people type, export or save from a spreadsheet."""

import logging
import re
import unicodedata
from collections.abc import Callable, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.formats.columns import Column, key, plain
from mtzrf.formats.table_layout import HEADER_WITHIN_LINES, Header, Source, find_header, rows
from mtzrf.formats.table_numbers import Fault, Faults, decimal_marks, parse_numbers
from mtzrf.formats.table_times import join_parts, parse_times
from mtzrf.storage.tables import without_apostrophe
from mtzrf.workflow.text import read_text

logger = logging.getLogger(__name__)

MAX_TABLE_BYTES = 500_000_000

_NOT_TEXT = ("PK\3\4", "\x1f‹", "ÐÏ\x11à", "‰HDF", "CDF\1", "CDF\2")
_TIME_FORMAT = re.compile(r"utc?|gmt|z|iso(8601)?|s|sec|(yyyy|hh)[ymdthsfz]*(utc)?")
_UNIT_CELL = re.compile(r"[(\[]?([^\d()\[\]]{0,25})[)\]]?")

Notify = Callable[[str], object]


def read_table(
    path: str | Path,
    columns: Sequence[Column],
    *,
    skip_bad_rows: bool = False,
    keep_others: bool = False,
    notify: Notify | None = None,
) -> pd.DataFrame:
    """These columns of a text table of up to 500 MB, under their own names, indexed by line number.

    Numbers are floats in the column's unit, and times are UTC. What is empty or absent is NaN, NaT or "".
    ``keep_others`` appends the other columns, as text.

    A bad row raises `InputError`, or with ``skip_bad_rows`` is counted in ``attrs["n_skipped"]``.
    An ambiguous value, or a column that is wrong as a whole, always raises. What was skipped or inferred
    is logged as a warning, or else passed to ``notify``.
    """
    text = read_text(path, MAX_TABLE_BYTES, "split it, or leave out the columns that are not needed")
    if text.startswith(_NOT_TEXT):
        raise InputError(f"{path}: is a workbook, compressed or binary; unpack it, or save it as CSV")
    lines = text.replace("\0", "").split("\n")
    del text
    notify = notify or (lambda note: logger.warning("%s: %s", path, note))
    try:
        return _read(lines, columns, skip_bad_rows, keep_others, notify)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(
    lines: list[str], columns: Sequence[Column], skip_bad_rows: bool, keep_others: bool, notify: Notify
) -> pd.DataFrame:
    header, units_line = _with_units(_header(lines, columns), lines, columns)
    sources = {column: _choose(header, column, notify) for column in columns}
    used = {source.position for parts in sources.values() for source in parts.values()}
    others = [n for n, heading in enumerate(header.headings) if keep_others and heading and n not in used]
    numbers, cells, problems = _cells(lines, header, sorted(used) + others, units_line)

    texts = {column: _texts(column, parts, cells, len(numbers)) for column, parts in sources.items()}
    sizes = {column: _size(column, parts) for column, parts in sources.items() if column.kind == "number"}
    marks = {mark for column, size in sizes.items() for mark in decimal_marks(texts[column], column, size)}
    table: dict[str, Any] = {}
    for column, parts in sources.items():
        if column.kind == "number":
            values, faults = parse_numbers(texts[column], column, sizes[column], marks)
            if parts and not parts["whole"].unit:
                values = _in_evident_unit(values, column, notify)
            faults |= _out_of_range(values, column)
            table[column.name], empty = values, np.isnan(values)
        elif column.kind == "time":
            times, faults = parse_times(texts[column])
            table[column.name], empty = pd.DatetimeIndex(times, tz="UTC"), np.isnat(times)
        else:
            words, faults = _as_text(texts[column]), {}
            table[column.name], empty = words, words == ""
        if column.required:
            faults = dict.fromkeys(np.flatnonzero(empty).tolist(), Fault("is missing; fill it in")) | faults
        for row, fault in sorted(faults.items()):
            if fault.ambiguous or numbers[row] not in problems:
                cell = _shown(texts[column][row])
                problems[numbers[row]] = f"line {numbers[row]}: {column.name} {cell} {fault.message}"
            if fault.ambiguous:
                raise InputError(problems[numbers[row]])
    for position in others:
        table.setdefault(without_apostrophe(header.headings[position]), _as_text(cells[position]))

    frame = pd.DataFrame(table, index=pd.Index(numbers, dtype=np.int64, name="line"))
    if problems:
        frame = frame[~frame.index.isin(list(problems))]
        first = problems[min(problems)]
        if not skip_bad_rows or frame.empty:
            raise InputError(first + (f" ({len(problems):,} rows are bad)" if len(problems) > 1 else ""))
        notify(f"bad rows are left out: {len(problems):,}, the first at {first}")
    frame.attrs["n_skipped"] = len(problems)
    return frame


def _header(lines: list[str], columns: Sequence[Column]) -> Header:
    header = find_header(lines, columns)
    if header is None:
        if not any(map(str.strip, lines)):
            raise InputError("is empty; save or export it again")
        names = ", ".join([column.name for column in columns if column.required] or [columns[0].name])
        raise InputError(
            f"has no header in its first {HEADER_WITHIN_LINES} lines; add a line that names {names}"
        )
    if absent := [column.name for column in columns if column.required and not header.has(column)]:
        raise InputError(
            f"line {header.line}: no column is named {' or '.join(absent)} in "
            f"{_shown(', '.join(header.headings), 120)}; add or rename one"
        )
    return header


def _with_units(header: Header, lines: list[str], columns: Sequence[Column]) -> tuple[Header, int | None]:
    """The header with the units from the row below it, and that row's line, if it is a row of units."""
    line, cells = next(rows(lines, header), (None, None))
    units = [match[1] for match in map(_UNIT_CELL.fullmatch, map(str.strip, cells or ())) if match]
    if len(units) != len(header.headings):
        return header, None
    found = {
        source.position: column for column in columns for source in header.sources(column) if column.units
    }
    if not any(key(units[n]) in column.units or "°" in plain(units[n]) for n, column in found.items()):
        return header, None
    found |= {
        s.position: column for column in columns if column.kind == "time" for s in header.sources(column)
    }
    headings = [
        f"{heading} ({units[n]})" if n in found and key(units[n]) else heading
        for n, heading in enumerate(header.headings)
    ]
    return header._replace(headings=headings), line


def _choose(header: Header, column: Column, notify: Notify) -> dict[str, Source]:
    """The heading that gives the whole column, or those that give the parts of a time."""
    if not header.has(column):
        return {}
    found = header.time_sources(column) if column.kind == "time" else {"whole": header.sources(column)}
    for best, *rest in found.values():
        heading = _shown(header.headings[best.position])
        if rest and (rest[0].rank, rest[0].unit) == (best.rank, best.unit):
            raise InputError(f"line {header.line}: two columns are named {heading}; rename or remove one")
        if rest and best.rank:
            notify(f"{column.name} is read from {heading}, not {_shown(header.headings[rest[0].position])}")
        if best.unit and column.kind == "time" and not _TIME_FORMAT.fullmatch(best.unit):
            raise InputError(
                f"line {header.line}: {heading} may not be UTC; give UTC, and name it {column.name}"
            )
        if best.unit and column.units and best.unit not in column.units:
            raise InputError(
                f"line {header.line}: the unit of {heading} is not known; convert it, and name it {column.name}"
            )
    return {part: candidates[0] for part, candidates in found.items()}


def _cells(
    lines: list[str], header: Header, positions: list[int], units_line: int | None
) -> tuple[list[int], dict[int, list[str]], dict[int, str]]:
    """The line of each whole row, the cells at these positions, and what is wrong with the other lines."""
    numbers: list[int] = []
    flat: list[str] = []
    problems = {}
    # With one position alone, itemgetter would give a cell, not a tuple.
    width, pick = len(header.headings), itemgetter(*positions, 0)
    for number, cells in rows(lines, header):
        if cells is None:
            problems[number] = f"line {number}: {_shown(lines[number - 1])} has an unclosed quote; close it"
        elif len(cells) != width:
            problems[number] = (
                f"line {number}: {_shown(lines[number - 1])} has {len(cells)} cells, and the header has {width}; "
                'give one for each column, with "quotes" round any that holds the separator'
            )
        elif number != units_line:
            numbers.append(number)
            flat += pick(cells)
    return (
        numbers,
        {position: flat[n :: len(positions) + 1] for n, position in enumerate(positions)},
        problems,
    )


def _texts(
    column: Column, parts: dict[str, Source], cells: dict[int, list[str]], count: int
) -> Sequence[str]:
    by_part = {part: cells[source.position] for part, source in parts.items()}
    if not parts:
        return [""] * count
    return join_parts(by_part) if column.kind == "time" else by_part["whole"]


def _size(column: Column, parts: dict[str, Source]) -> float:
    return column.units.get(parts["whole"].unit or "", 1.0) if parts else 1.0


def _as_text(cells: Sequence[str]) -> NDArray[np.object_]:
    tidy = {cell: without_apostrophe(unicodedata.normalize("NFC", cell).strip()) for cell in set(cells)}
    return np.array([tidy[cell] for cell in cells], dtype=object)


def _in_evident_unit(values: NDArray[np.float64], column: Column, notify: Notify) -> NDArray[np.float64]:
    """Under a heading with no unit, depths of 8452 are metres, and elevations of 1.381 are kilometres."""
    given = values[np.isfinite(values)]
    low, high = column.limits
    for unit in ("m", "km"):
        size = column.units.get(unit, 1.0)
        if size == 1 or not given.size or given.min() < low / size or given.max() > high / size:
            continue
        too_large = np.mean(given > high) > 0.25
        too_fine = np.mean(np.abs(given - given.round(1)) > 1e-9) > 0.5
        if too_large if size < 1 else too_fine:
            stem = column.name.rpartition("_")[0]
            notify(
                f"{stem} is taken to be in {unit}: name the column {stem}_{unit} or {column.name} to settle it"
            )
            return values * size
    return values


def _out_of_range(values: NDArray[np.float64], column: Column) -> Faults:
    low, high = column.limits
    outside = np.flatnonzero((values < low) | (values > high))
    # Many different values outside mean a wrong unit, sign or column, so those inside are wrong too.
    systematic = len(np.unique(values[outside])) > 3 and len(outside) > 0.1 * len(values)
    fault = Fault(f"is outside {low:g} to {high:g}; check the column's name, unit and sign", systematic)
    infinite = dict.fromkeys(np.flatnonzero(np.isinf(values)).tolist(), Fault("is not finite; correct it"))
    return dict.fromkeys(outside.tolist(), fault) | infinite


def _shown(text: str, longest: int = 60) -> str:
    text = text.strip()
    return repr(text if len(text) <= longest else f"{text[: longest - 3]}...")
