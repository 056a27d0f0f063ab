"""The one reader of tables: those that people type, export or save from a spreadsheet, and DataFrames."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.errors import UnusableFile
from mtzrf.formats.columns import ELEVATION, Column, key, plain
from mtzrf.formats.files import File
from mtzrf.formats.table_body import SAMPLED_ROWS, Body, Cells, as_text, shown
from mtzrf.formats.table_cells import MISSING, Problem, decimal_marks
from mtzrf.formats.table_layout import HEADER_WITHIN_LINES, Header, Match, find_header, rows
from mtzrf.formats.table_numbers import (
    check_depths,
    in_any_unit,
    read_magnitude,
    read_number,
    refuse_left_over,
)
from mtzrf.formats.table_times import read_time
from mtzrf.storage.tables import without_apostrophe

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
        self._units_line = 0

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

    def _state_units(self) -> None:
        """QuakeMigrate's list of stations has a header of its own, and heights in km, to the metre."""
        if self.header.headings == ["Latitude", "Longitude", "Elevation", "Name"]:
            heights = self.sample(ELEVATION)
            if 2 * sum(bool(re.fullmatch(r"-?\d[.,]\d{2,}", text)) for text in heights) > len(
                heights
            ) and all(re.fullmatch(r"-?\d([.,]\d*)?", text) for text in heights):
                self.file.note(
                    "elevation is taken to be in km, as in QuakeMigrate's lists",
                    "name it elevation_km or elevation_m to settle it",
                )
                self.header = self.header._replace(
                    headings=["Latitude", "Longitude", "Elevation (km)", "Name"]
                )

    def has(self, column: Column) -> bool:
        return self.header.has(column)

    def states_unit(self, column: Column) -> bool:
        return any(match.unit for match in self.header.matches(column)[:1])

    def lacks(self, *names: str) -> UnusableFile:
        where = f"line {self.header.line}: " if self.header.line else ""
        headings = shown(", ".join(self.header.headings), 300)
        remedy = "add or rename one" + (", with times in UTC" if "time" in names else "")
        return self.file.error(f"{where}no column is named {' or '.join(names)} in {headings}; {remedy}")

    def require(self, columns: Sequence[Column]) -> None:
        if absent := [column.name for column in columns if column.required and not self.has(column)]:
            raise self.lacks(*absent)

    def sample(self, column: Column) -> list[str]:
        """The column's first cells that are not empty."""
        if not (matches := self.header.matches(column)):
            return []
        if self._frame is not None:
            cells = as_text(self._frame.iloc[:SAMPLED_ROWS, matches[0].position]).tolist()
        else:
            first = islice(rows(self.file.lines, self.header), SAMPLED_ROWS)
            cells = [
                row[matches[0].position] for _, row in first if row and len(row) == len(self.header.headings)
            ]
        return [cell.strip() for cell in cells if cell.strip().lower() not in MISSING]

    def body(self) -> Body:
        return Body(self.file, self.header, self._frame, self._units_line)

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
        or a column that is wrong as a whole, is always refused; so is a left-over column that could change a
        value, unless it is used. Where times count from an epoch, that is ``attrs["epoch"]``.
        """
        self.require(columns)
        self._take_units_row(columns)
        if any(column.role == "elevation" for column in columns):
            self._state_units()
        body = self.body()
        table, epoch = _values(body, columns)
        if others == "drop":
            table = {column.name: table[column.name] for column in columns}
        for n in sorted(body.free) if others != "drop" else ():
            if self.header.headings[n]:
                table.setdefault(*self._other(n, body.cells(n), is_typed=others == "typed"))
        frame = pd.DataFrame(table, index=body.labels)
        frame = frame[~body.labels.isin(list(body.bad))].copy() if body.bad else frame
        self.file.skip_bad(body.bad, len(frame) if skip_bad_rows else 0, self.row_word)
        frame.attrs = {} if epoch is None else {"epoch": epoch}
        return frame

    def _other(self, position: int, cells: Cells, is_typed: bool) -> tuple[Any, Any]:
        """The name and values of a column that was not asked for. A user's DataFrame keeps its own types."""
        if isinstance(cells, list):
            cells = pd.Series(_tidy(cells), name=without_apostrophe(self.header.headings[position]))
        is_typed = is_typed and self.row_word == "line" and not _NAMES_THINGS.search(str(cells.name))
        return cells.name, _typed(cells) if is_typed else cells.array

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


def _values(body: Body, columns: Sequence[Column]) -> tuple[dict[Any, Any], pd.Timestamp | None]:
    """Each column's values by its name, and the epoch of the times."""
    count, epoch, types = len(body.labels), None, None
    table: dict[Any, Any] = {}
    # What a heading plainly names is set aside first. Only the rest can be a unit, or a part of something.
    plainly = [c for c in columns if c.kind != "time" and c.role != "magnitude"]
    chosen = {c: body.take(c, found) for c in plainly if (found := body.header.matches(c))}
    sizes = {c: found[0] for c in columns if c.role == "magnitude" and (found := body.matches(c))}
    # One column's decimal marks may settle what another's are.
    for column, match in (chosen | sizes).items():
        if column.kind == "number" and not body.is_numeric(match.position):
            wide = column if match.unit else in_any_unit(column)
            body.marks |= decimal_marks(
                body.texts(match.position), wide, column.units.get(match.unit or "", 1)
            )

    # The minutes of a latitude are not those of the time, and the time's m is not a magnitude.
    for column in sorted(columns, key=lambda column: (column.role == "magnitude", column.kind == "time")):
        at = chosen[column].position if column in chosen else None
        values: Any = np.full(count, "", object) if column.kind == "text" else np.full(count, np.nan)
        if column.kind == "time":
            values = values.astype("M8[us]")
            if body.header.has(column):
                values, at, epoch = read_time(body, column)
            values = pd.DatetimeIndex(values, tz="UTC").array
        elif column.role == "magnitude" and (found := body.matches(column)):
            at, (values, types) = found[0].position, read_magnitude(body, column)
        elif at is not None and column.kind == "text":
            values = _tidy(cells) if isinstance(cells := body.cells(at), list) else as_text(cells)
        elif at is not None:
            values = read_number(body, column, chosen[column])
        if column.required and at is not None:
            is_empty = values == "" if column.kind == "text" else pd.isna(values)
            body.flag_rows(column.name, at, is_empty, Problem("is missing; fill it in"))
        table[column.name] = values
        if at is not None:
            chosen.setdefault(column, Match(0, at, None))

    for column in columns:
        refuse_left_over(body, column, column in chosen)
        if column.role == "depth" and column in chosen and chosen[column].position not in body.settled:
            check_depths(body, chosen[column].position, table)
    table = {column.name: table[column.name] for column in columns}
    if types is not None and types.any():
        table["magnitude_type"] = np.where(types != "", types, table.get("magnitude_type", ""))
    return table, epoch


def station_names(table: pd.DataFrame) -> pd.Series:
    """STA or NET.STA, from ``station``, which may be a channel's whole code, and ``network`` if it is there."""
    codes, distinct = pd.factorize(table["station"])
    names = np.array([".".join(name.split(".")[:2]).strip(".") or name for name in distinct], object)
    is_bare = np.array([bool(name) and "." not in name for name in names], bool)[codes]
    if "network" not in table:
        return pd.Series(names[codes], table.index, str)
    network = as_text(table["network"])
    return pd.Series(
        np.where(is_bare & (network != ""), network + "." + names[codes], names[codes]), table.index, str
    )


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
