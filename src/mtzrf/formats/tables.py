"""The one reader of tables: those that people type, export or save from a spreadsheet, and DataFrames."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.errors import UnusableFile
from mtzrf.formats.columns import Column, key, plain
from mtzrf.formats.files import File
from mtzrf.formats.table_cells import (
    MISSING,
    Problem,
    Problems,
    decimal_marks,
    join_parts,
    parse_numbers,
    parse_times,
)
from mtzrf.formats.table_layout import HEADER_WITHIN_LINES, Header, Match, find_header, rows
from mtzrf.storage.tables import without_apostrophe

Floats = NDArray[np.float64]
Cells: TypeAlias = "list[str] | pd.Series"
Parts = dict[str, Match]  # the heading of the "whole" column, or those of the parts of a time

_SAMPLED_ROWS = 200  # enough to tell what kind of value a column holds
_TIME_FORMAT = re.compile(r"utc?|gmt|z|iso(8601)?|s|sec|(yyyy|hh)[ymdthsfz]*(utc)?")
_UNIT_CELL = re.compile(r"[(\[]?([^\d()\[\]]{0,25})[)\]]?")
_NAMES_THINGS = re.compile(r"(?i)(^|_)(id|code|name|station|network|location|channel)$")


def read_table(path: str | Path, columns: Sequence[Column], *, keep_others: bool = False) -> pd.DataFrame:
    """`Table.read` for a file in which every row must be good. ``keep_others`` appends other columns, as text."""
    table = Table.of(File(path), columns)
    return table.read(columns, skip_bad_rows=False, others="text" if keep_others else "drop")


class Table:
    """A table whose headings and first rows can be looked at before its columns are chosen.

    Its rows are the lines of ``file``, or else those of a DataFrame, of which ``file`` gives the name. A
    DataFrame whose index is named "line" holds cells that a parser took from those lines.
    """

    def __init__(self, file: File, header: Header, frame: pd.DataFrame | None = None) -> None:
        self.file, self.header, self._frame = file, header, frame
        self.row_word = "line" if frame is None or frame.index.name == "line" else "row"
        self._units_line: int | None = None

    @classmethod
    def of_frame(cls, file: File, frame: pd.DataFrame) -> Self:
        if frame.index.name != "line" and any(n is not None and n not in frame for n in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return cls(file, Header(0, ",", [str(name) for name in frame.columns]), frame)

    @classmethod
    def of(cls, file: File, columns: Sequence[Column]) -> Self:
        """The DataFrame that the file stands for, or the table under the line that names most of these columns."""
        if isinstance(file.objects, pd.DataFrame):
            return cls.of_frame(file, file.objects)
        if header := find_header(file.lines, columns):
            return cls(file, header)
        names = ", ".join([column.name for column in columns if column.required] or [columns[0].name])
        raise file.error(
            f"has no header in its first {HEADER_WITHIN_LINES} lines; add a line that names {names}"
        )

    def has(self, column: Column) -> bool:
        return self.header.has(column)

    def states_unit(self, column: Column) -> bool:
        return any(match.unit for match in self.header.matches(column)[:1])

    def lacks(self, *names: str) -> UnusableFile:
        shown = _shown(", ".join(self.header.headings), 120)
        return self._header_error(f"no column is named {' or '.join(names)} in {shown}; add or rename one")

    def require(self, columns: Sequence[Column]) -> None:
        if absent := [column.name for column in columns if column.required and not self.has(column)]:
            raise self.lacks(*absent)

    def sample(self, column: Column) -> list[str]:
        """The column's first cells that are not empty."""
        if not (matches := self.header.matches(column)):
            return []
        if self._frame is not None:
            cells = as_text(self._frame.iloc[:_SAMPLED_ROWS, matches[0].position]).tolist()
        else:
            first = islice(rows(self.file.lines, self.header), _SAMPLED_ROWS)
            cells = [
                row[matches[0].position] for _, row in first if row and len(row) == len(self.header.headings)
            ]
        return [cell.strip() for cell in cells if cell.strip().lower() not in MISSING]

    def best(self, matches: Sequence[Match]) -> Match:
        """The first of the headings that could be one column, unless the second is as good."""
        if len(matches) > 1 and (matches[0].rank, matches[0].unit) == (matches[1].rank, matches[1].unit):
            raise self._header_error(
                f"two columns are named {self._heading(matches[0])}; rename or remove one"
            )
        return matches[0]

    def cells(self, positions: Sequence[int]) -> tuple[pd.Index, dict[int, Cells], dict[int, str]]:
        """The label of each whole row, the cells at these positions, and what is wrong with the other lines."""
        if (frame := self._frame) is not None:
            labels = frame.index if self.row_word == "line" else pd.RangeIndex(len(frame))
            return labels, {n: frame.iloc[:, n] for n in positions}, {}
        lines, numbers, problems = self.file.lines, [], {}
        flat: list[str] = []
        # With one position alone, itemgetter would give a cell, not a tuple.
        width, pick = len(self.header.headings), itemgetter(*positions, 0)
        for number, cells in rows(lines, self.header):
            if cells is None:
                problems[number] = f"{_shown(lines[number - 1])} has an unclosed quote; close it"
            elif len(cells) != width:
                problems[number] = (
                    f"{_shown(lines[number - 1])} has {len(cells)} cells, and the header has {width}; "
                    'give one for each column, with "quotes" round any that holds the separator'
                )
            elif number != self._units_line:
                numbers.append(number)
                flat += pick(cells)
        texts: dict[int, Cells] = {
            position: flat[n :: len(positions) + 1] for n, position in enumerate(positions)
        }
        return pd.Index(numbers, dtype=np.int64, name="line"), texts, problems

    def read(
        self,
        columns: Sequence[Column],
        *,
        skip_bad_rows: bool = True,
        others: Literal["typed", "text", "drop"] = "typed",
    ) -> pd.DataFrame:
        """These columns under their own names, and then the others; indexed by line or row number.

        Numbers are floats in the column's unit, and times are UTC. What is empty or absent is NaN, NaT or "".
        A bad row is counted in the file and left out, or without ``skip_bad_rows`` refused. An ambiguous value,
        or a column that is wrong as a whole, is always refused.
        """
        self.require(columns)
        self._take_units_row(columns)
        chosen = {column: self._choose(column) for column in columns}
        used = {match.position for parts in chosen.values() for match in parts.values()}
        rest = [
            n for n, name in enumerate(self.header.headings) if name and n not in used and others != "drop"
        ]
        labels, cells, bad_rows = self.cells([*used, *rest])
        given = {column: _gathered(column, chosen[column], cells, len(labels)) for column in columns}
        # One column's decimal marks may settle what another's are.
        texts = [c for c in columns if c.kind == "number" and isinstance(given[c], list)]
        marks = {mark for c in texts for mark in decimal_marks(given[c], c, _unit_size(c, chosen[c]))}

        table: dict[Any, Any] = {}
        for column in columns:
            table[column.name], problems = self._values(column, chosen[column], given[column], marks)
            for row, problem in sorted(problems.items()):
                message = f"{column.name} {_shown(str(given[column][row]))} {problem.message}"
                if problem.ambiguous:
                    raise self.file.error(f"{self.row_word} {labels[row]}: {message}")
                bad_rows.setdefault(labels[row], message)
        for n in rest:
            table.setdefault(*self._other(n, cells[n], is_typed=others == "typed"))
        frame = pd.DataFrame(table, index=labels)
        frame = frame[~labels.isin(list(bad_rows))].copy() if bad_rows else frame
        self.file.skip_bad(bad_rows, len(frame) if skip_bad_rows else 0, self.row_word)
        return frame

    def _values(self, column: Column, parts: Parts, given: Any, marks: set[str]) -> tuple[Any, Problems]:
        """A column's values, from its text or from what a DataFrame holds, and their problems by row."""
        size, is_text = _unit_size(column, parts), isinstance(given, list)
        values, problems = given, dict[int, Problem]()
        if column.kind == "number":
            with np.errstate(over="ignore"):  # what is infinite is refused below
                values, problems = (
                    parse_numbers(given, column, size, marks) if is_text else (given * size, {})
                )
            if parts and not parts["whole"].unit:
                values = self._in_evident_unit(values, column)
            problems |= _out_of_range(values, column)
        elif is_text and column.kind == "time":
            times, problems = parse_times(given)
            values = pd.DatetimeIndex(times, tz="UTC").array
        elif is_text:
            values = _tidy(given)
        if column.required:
            empty = np.flatnonzero(values == "" if column.kind == "text" else pd.isna(values))
            problems = dict.fromkeys(empty.tolist(), Problem("is missing; fill it in")) | problems
        return values, problems

    def _other(self, position: int, cells: Cells, is_typed: bool) -> tuple[Any, Any]:
        """The name and values of a column that was not asked for. A user's DataFrame keeps its own types."""
        if isinstance(cells, list):
            cells = pd.Series(_tidy(cells), name=without_apostrophe(self.header.headings[position]))
        is_typed = is_typed and self.row_word == "line" and not _NAMES_THINGS.search(str(cells.name))
        return cells.name, _typed(cells) if is_typed else cells.array

    def _header_error(self, message: str) -> UnusableFile:
        return self.file.error(f"line {self.header.line}: {message}" if self.header.line else message)

    def _heading(self, match: Match) -> str:
        return _shown(self.header.headings[match.position])

    def _take_units_row(self, columns: Sequence[Column]) -> None:
        """If the row below the header is one of units, move them into the headings."""
        header = self.header
        line, cells = next(rows(self.file.lines, header), (0, None)) if self._frame is None else (0, None)
        units = [found[1] for cell in cells or () if (found := _UNIT_CELL.fullmatch(cell.strip()))]
        if self._units_line or not units or len(units) != len(header.headings):
            return
        at = {m.position: c for c in columns if c.units or c.kind == "time" for m in header.matches(c)}
        if any(c.units and (key(units[n]) in c.units or "°" in plain(units[n])) for n, c in at.items()):
            headings = [
                f"{heading} ({units[n]})" if n in at and key(units[n]) else heading
                for n, heading in enumerate(header.headings)
            ]
            self.header, self._units_line = header._replace(headings=headings), line

    def _choose(self, column: Column) -> Parts:
        """The heading that gives the whole column, or those that give the parts of a time."""
        if not self.has(column):
            return {}
        found = (
            self.header.time_matches(column)
            if column.kind == "time"
            else {"whole": self.header.matches(column)}
        )
        for matches in found.values():
            best = self.best(matches)
            heading, remedy = self._heading(best), f"and name it {column.name}"
            if len(matches) > 1 and best.rank:
                self.file.note(f"{column.name} is read from {heading}, not {self._heading(matches[1])}")
            if best.unit and column.kind == "time" and not _TIME_FORMAT.fullmatch(best.unit):
                raise self._header_error(f"{heading} may not be UTC; give UTC, {remedy}")
            if best.unit and column.units and best.unit not in column.units:
                raise self._header_error(f"the unit of {heading} is not known; convert it, {remedy}")
        return {part: matches[0] for part, matches in found.items()}

    def _in_evident_unit(self, values: Floats, column: Column) -> Floats:
        """Under a heading with no unit, depths of 8452 are metres, and elevations of 1.381 are kilometres."""
        given = values[np.isfinite(values)]
        low, high = column.limits
        for unit in ("m", "km"):
            size = column.units.get(unit, 1.0)
            if size == 1 or not given.size or given.min() < low / size or given.max() > high / size:
                continue
            # A few slips do not put a quarter out of range, and few surveys give a height to the centimetre.
            too_large = np.mean(given > high) > 0.25
            too_fine = np.mean(np.abs(given - given.round(1)) > 1e-9) > 0.5
            if too_large if size < 1 else too_fine:
                stem = column.name.rpartition("_")[0]
                remedy = f"name the column {stem}_{unit} or {column.name} to settle it"
                self.file.note(f"{stem} is taken to be in {unit}", remedy)
                return values * size
        return values


def is_systematic(values: Floats, outside: NDArray[np.intp]) -> bool:
    """Many different values out of range mean a wrong unit, sign or column, so those in range are wrong too."""
    return len(np.unique(values[outside])) > 3 and len(outside) > 0.1 * len(values)


def as_text(cells: pd.Series) -> NDArray[np.object_]:
    """With "" for what is missing, and 7 for 7.0: pandas makes floats of whole numbers that have gaps."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # cells that hold lists
        codes, distinct = pd.factorize(cells.map(str))
    texts = [str(int(x) if isinstance(x, float) and x.is_integer() else x).strip() for x in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def texts_of(cells: Cells) -> list[str]:
    return cells if isinstance(cells, list) else as_text(cells).tolist()


def station_names(table: pd.DataFrame) -> pd.Series:
    """STA or NET.STA, from ``station``, which may be a channel's whole code, and ``network`` if it is there."""
    codes, distinct = pd.factorize(table["station"])
    names = np.array([".".join(name.split(".")[:2]).strip(".") for name in distinct], object)
    is_bare = np.array([bool(name) and "." not in name for name in names], bool)[codes]
    if "network" not in table:
        return pd.Series(names[codes], table.index, str)
    network = as_text(table["network"])
    return pd.Series(
        np.where(is_bare & (network != ""), network + "." + names[codes], names[codes]), table.index, str
    )


def _gathered(column: Column, parts: Parts, cells: dict[int, Cells], count: int) -> Any:
    """A list of texts; or an array, if the column is absent or a DataFrame holds it as what it should be."""
    whole = cells[parts["whole"].position] if "whole" in parts else None
    if not parts:
        whole = pd.Series(index=range(count), dtype="M8[us]" if column.kind == "time" else float)
    if isinstance(whole, pd.Series):
        if column.kind == "text":
            return as_text(whole)
        if column.kind == "time" and whole.dtype.kind == "M":
            return pd.DatetimeIndex(pd.to_datetime(whole, utc=True)).round("us").as_unit("us").array
        if column.kind == "number" and whole.dtype.kind in "fiu":
            return whole.to_numpy(float, na_value=np.nan)
    texts = {part: texts_of(cells[match.position]) for part, match in parts.items()}
    return list(join_parts(texts)) if column.kind == "time" else texts["whole"]


def _unit_size(column: Column, parts: Parts) -> float:
    return column.units.get(parts["whole"].unit or "", 1.0) if "whole" in parts else 1.0


def _tidy(cells: Sequence[str]) -> NDArray[np.object_]:
    tidy = {cell: without_apostrophe(unicodedata.normalize("NFC", cell).strip()) for cell in set(cells)}
    return np.array([tidy[cell] for cell in cells], dtype=object)


def _typed(cells: pd.Series) -> Any:
    """Numbers or truth values, if every cell is one or is empty. With a leading zero, it is a code."""
    if cells.dtype.kind != "O":
        return cells.array
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = ["nan" if (text := str(cell).lower()) in MISSING else text for cell in distinct.tolist()]
    if texts and set(texts) <= {"true", "false"}:
        return np.array([text == "true" for text in texts])[codes]
    if not any("_" in text or (text[:1] == "0" and text[1:2].isdigit()) for text in texts):
        for number in (int, float):
            with suppress(ValueError, OverflowError):
                return np.array([number(text) for text in texts], number)[codes]
    return cells.array


def _out_of_range(values: Floats, column: Column) -> Problems:
    low, high = column.limits
    outside = np.flatnonzero((values < low) | (values > high))
    message = f"is outside {low:g} to {high:g}; check the column's name, unit and sign"
    infinite = dict.fromkeys(np.flatnonzero(np.isinf(values)).tolist(), Problem("is not finite; correct it"))
    return dict.fromkeys(outside.tolist(), Problem(message, is_systematic(values, outside))) | infinite


def _shown(text: str, longest: int = 60) -> str:
    text = text.strip()
    return repr(text if len(text) <= longest else f"{text[: longest - 3]}...")
