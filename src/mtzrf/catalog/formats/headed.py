"""Named columns from a table with a header, or from a DataFrame, by one set of names and units."""

import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.reading import Reading
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column
from mtzrf.formats.table_layout import Header, find_header, rows
from mtzrf.formats.table_numbers import MISSING, Fault, Faults, decimal_marks, parse_numbers
from mtzrf.formats.table_times import join_parts, parse_times
from mtzrf.formats.tables import read_table
from mtzrf.records.notices import some

_SAMPLED_ROWS = 200
_NAMES_THINGS = re.compile(r"(?i)(^|_)(id|code|name|station|network|location|channel)$")
_LEADING_ZERO = re.compile(r"0\d")


class Headed:
    """A table whose headings and first rows can be looked at before its columns are chosen."""

    def __init__(self, reading: Reading, header: Header, frame: pd.DataFrame | None = None) -> None:
        self.reading, self.header, self._frame = reading, header, frame

    @classmethod
    def of_frame(cls, reading: Reading, frame: pd.DataFrame) -> "Headed":
        if any(name is not None and name not in frame for name in frame.index.names):
            frame = frame if frame.index.name == "line" else frame.reset_index()
        return cls(reading, Header(0, ",", [str(name) for name in frame.columns]), frame)

    @classmethod
    def find(cls, reading: Reading, columns: Sequence[Column]) -> "Headed | None":
        """None for a file with no line that names any of these columns."""
        if reading.frame is not None:
            return cls.of_frame(reading, reading.frame)
        header = find_header(reading.head, columns)
        # A row may hold a word such as ML or S, but a header holds no decimal numbers.
        if header is None or sum(bool(re.fullmatch(r"-?\d+[.,]\d+", text)) for text in header.headings) > 1:
            return None
        return cls(reading, header)

    def has(self, column: Column) -> bool:
        return self.header.has(column)

    def states_unit(self, column: Column) -> bool:
        return any(source.unit for source in self.header.sources(column)[:1])

    def sample(self, column: Column) -> list[str]:
        """The column's first cells that are not empty."""
        if not (sources := self.header.sources(column)):
            return []
        position = sources[0].position
        if self._frame is not None:
            cells = list(as_text(self._frame.iloc[:_SAMPLED_ROWS, position]))
        else:
            first = islice(rows(self.reading.head, self.header), _SAMPLED_ROWS)
            cells = [row[position] for _, row in first if row and len(row) == len(self.header.headings)]
        return [cell.strip() for cell in cells if cell.strip().lower() not in MISSING]

    def lacks(self, name: str) -> InputError:
        shown = ", ".join(self.header.headings)
        shown = " ".join((shown if len(shown) <= 120 else f"{shown[:117]}...").split())
        return self.reading.error(f"no column is named {name} in {shown!r}; add or rename one")

    def read(self, columns: Sequence[Column], skip_bad_rows: bool = True) -> pd.DataFrame:
        """These columns under their own names, then the others. Bad rows are counted and left out."""
        if absent := [column.name for column in columns if column.required and not self.has(column)]:
            raise self.lacks(" or ".join(absent))
        if self._frame is not None:
            return self._from_frame(self._frame, columns, skip_bad_rows)
        reading = self.reading
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table") if reading.is_packed else reading.path
            if reading.is_packed:
                path.write_bytes(reading.content())
            try:
                table = read_table(
                    path, columns, skip_bad_rows=skip_bad_rows, keep_others=True, notify=reading.note
                )
            except InputError as error:
                raise reading.error(str(error).removeprefix(f"{path}: ")) from None
        reading.count("bad", table.attrs["n_skipped"])
        for name in table.columns[len(columns) :]:
            table[name] = typed(table[name])
        return table

    def _from_frame(
        self, frame: pd.DataFrame, columns: Sequence[Column], skip_bad_rows: bool
    ) -> pd.DataFrame:
        from_file = frame.index.name == "line"
        word, labels = ("line", frame.index) if from_file else ("row", pd.RangeIndex(len(frame)))
        table: dict[Any, Any] = {}
        used: set[int] = set()
        problems: dict[int, str] = {}
        for column in columns:
            parts = self._parts(column)
            used.update(source.position for source in parts.values())
            cells = {part: frame.iloc[:, source.position] for part, source in parts.items()}
            unit = parts["whole"].unit if "whole" in parts else None
            if unit and column.units and unit not in column.units:
                raise self.reading.error(
                    f"the unit {unit!r} is not known; convert it, and name it {column.name}"
                )
            values, faults = _values(column, cells, column.units.get(unit or "", 1.0), len(frame))
            table[column.name] = values
            if column.required:
                empty = np.flatnonzero(values == "" if column.kind == "text" else pd.isna(values))
                faults = dict.fromkeys(empty.tolist(), Fault("is missing; fill it in")) | faults
            shown = next(iter(cells.values())).to_numpy(object) if faults else np.array([])
            for row, fault in sorted(faults.items()):
                problem = f"{column.name} {str(shown[row])[:60]!r} {fault.message}"
                if fault.ambiguous or not skip_bad_rows:
                    raise self.reading.error(f"{word} {labels[row]}: {problem}")
                problems.setdefault(labels[row], problem)
        for position, name in enumerate(frame.columns):
            if position not in used:
                other = frame.iloc[:, position]
                table.setdefault(name, (typed(other) if self.reading.frame is None else other).array)
        self.reading.bad_lines(problems, len(frame) - len(problems), word)
        whole = pd.DataFrame(table, index=labels)
        return whole[~labels.isin(list(problems))].copy() if problems else whole

    def _parts(self, column: Column) -> dict[str, Any]:
        if not self.has(column):
            return {}
        header = self.header
        found = header.time_sources(column) if column.kind == "time" else {"whole": header.sources(column)}
        if column.kind == "time" and "whole" in found and self._frame is not None:
            is_whole = self._frame.dtypes.iloc[found["whole"][0].position].kind == "M"
            found = {"whole": found["whole"]} if is_whole else found
        for best, *rest in found.values():
            if rest and (rest[0].rank, rest[0].unit) == (best.rank, best.unit):
                names = some([header.headings[best.position], header.headings[rest[0].position]])
                raise self.reading.error(
                    f"two columns could be {column.name} ({names}); rename or remove one"
                )
        return {part: sources[0] for part, sources in found.items()}


def as_text(cells: pd.Series) -> NDArray[np.object_]:
    """With "" for what is missing, and 7 for 7.0: pandas makes floats of whole numbers that have gaps."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # cells that hold lists
        codes, distinct = pd.factorize(cells.map(str))
    texts = [str(int(x) if isinstance(x, float) and x.is_integer() else x).strip() for x in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def typed(cells: pd.Series) -> pd.Series:
    """Numbers or truth values, if every cell is one or is empty and the heading is not that of a code."""
    if cells.dtype.kind != "O" or _NAMES_THINGS.search(str(cells.name)):
        return cells
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = ["nan" if (text := str(cell).lower()) in MISSING else text for cell in distinct.tolist()]
    if texts and set(texts) <= {"true", "false"}:
        return pd.Series(np.array([text == "true" for text in texts])[codes], cells.index)
    if not any("_" in text or _LEADING_ZERO.match(text) for text in texts):
        for number in (int, float):
            with suppress(ValueError, OverflowError):
                return pd.Series(np.array([number(text) for text in texts], number)[codes], cells.index)
    return cells


def _values(column: Column, cells: dict[str, pd.Series], size: float, count: int) -> tuple[Any, Faults]:
    whole = cells.get("whole")
    if column.kind == "text":
        return np.full(count, "", object) if whole is None else as_text(whole), {}
    if column.kind == "time":
        if whole is not None and whole.dtype.kind == "M":
            return pd.DatetimeIndex(pd.to_datetime(whole, utc=True)).round("us").as_unit("us").array, {}
        texts = join_parts({part: as_text(column).tolist() for part, column in cells.items()})
        times, faults = parse_times(texts) if cells else (np.full(count, "NaT", "datetime64[us]"), {})
        return pd.DatetimeIndex(times, tz="UTC").array, faults
    if whole is None:
        return np.full(count, np.nan), {}
    if whole.dtype.kind in "fiu":
        values, faults = whole.to_numpy(float, na_value=np.nan) * size, {}
    else:
        texts = as_text(whole).tolist()
        values, faults = parse_numbers(texts, column, size, decimal_marks(texts, column, size) or {"."})
    low, high = column.limits
    outside = np.flatnonzero((values < low) | (values > high) | np.isinf(values))
    fault = Fault(
        f"is outside {low:g} to {high:g}; check the column's name, unit and sign",
        is_systematic(values, outside),
    )
    return values, faults | dict.fromkeys(outside.tolist(), fault)


def is_systematic(values: NDArray[np.float64], outside: NDArray[np.intp]) -> bool:
    """Many different values out of range mean a wrong unit or column, so those in range are wrong too."""
    return len(np.unique(values[outside])) > 3 and len(outside) > 0.1 * len(values)
