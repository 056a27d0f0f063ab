"""The cells of a table while it is read: which columns are left over, and which rows are bad."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.errors import UnusableFile
from mtzrf.formats.columns import Column, plain, spaced
from mtzrf.formats.files import File
from mtzrf.formats.table_cells import MISSING, Problem, Problems, parse_numbers
from mtzrf.formats.table_layout import Header, Match, rows

Floats = NDArray[np.float64]
Cells: TypeAlias = "list[str] | pd.Series"

SAMPLED_ROWS = 200  # enough to tell what kind of value a column holds
NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?"
WHOLE_NUMBER = r"[+-]?\d+([.,]0*)?"

# Words for what is said about a value, or about its entry in a database, and is no part of it.
_ABOUT = re.compile(
    r"err|unc|sig|std|\bsd\b|rms|resid|qual|type|flag|fix|stat(us|ion)s?\b|count|\bn(st|um)?\b|auth|source|method"
    r"|agency|updat|modif|creat|load|revis|\b(end|stop|dur|travel)|\b(ev(ent)? ?)?id\b"
)


class Body:
    """Rows are labelled by their line, or by their number in a DataFrame.

    Attributes:
        free: the positions of the columns that are not yet taken.
        settled: the positions of the columns whose unit is known.
        bad: by label, what is wrong with each bad row.
        marks: the decimal marks that the table is seen to use.
    """

    def __init__(self, file: File, header: Header, frame: pd.DataFrame | None, skipped_line: int = 0) -> None:
        self.file, self.header = file, header
        self.free = set(range(len(header.headings)))
        self.bad: dict[int, str] = {}
        self.marks: set[str] = set()
        self.settled: set[int] = set()
        self._samples: dict[int, list[str]] = {}
        self._flat: list[str] = []
        self._columns = [] if frame is None else [cells for _, cells in frame.items()]
        if frame is not None:
            self.labels = frame.index if frame.index.name == "line" else pd.RangeIndex(len(frame))
            return
        numbers, width = [], len(header.headings)
        for number, cells in rows(file.lines, header):
            if cells is None:
                self.bad[number] = f"{shown(file.lines[number - 1])} has an unclosed quote; close it"
            elif len(cells) != width:
                self.bad[number] = (
                    f"{shown(file.lines[number - 1])} has {len(cells)} cells, and the header has {width}; "
                    'give one for each column, with "quotes" round any that holds the separator'
                )
            elif number != skipped_line:
                numbers.append(number)
                self._flat += cells
        self.labels = pd.Index(numbers, dtype=np.int64, name="line")

    def cells(self, position: int, step: int = 1) -> Cells:
        if self._columns:
            cells = self._columns[position]
            return cells if step == 1 else cells.iloc[::step]
        return self._flat[position :: step * len(self.header.headings)]

    def is_numeric(self, position: int) -> bool:
        """Whether a DataFrame holds the column as numbers."""
        return bool(self._columns) and self._columns[position].dtype.kind in "fiu"

    def texts(self, position: int, step: int = 1) -> list[str]:
        cells = self.cells(position, step)
        return cells if isinstance(cells, list) else as_text(cells).tolist()

    def sample(self, position: int) -> list[str]:
        """Cells from all over the column that are not empty, in small letters."""
        if position not in self._samples:
            step = 1 + len(self.labels) // SAMPLED_ROWS
            texts = self.texts(position, step)
            plainly = {text: plain(text) for text in set(texts)}
            found = [text for text in map(plainly.__getitem__, texts) if text not in MISSING]
            if not found and step > 1:
                found = sorted(set(map(plain, set(self.texts(position)))) - MISSING)[:SAMPLED_ROWS]
            self._samples[position] = found
        return self._samples[position]

    def holds(self, position: int, pattern: str, share: float = 0.5) -> bool:
        """Whether over this share of the column's cells fit the pattern. A slip in a few must not hide its kind."""
        sample, fits = self.sample(position), re.compile(pattern).fullmatch
        return sum(count for text, count in Counter(sample).items() if fits(text[:100])) > share * len(sample)

    def words(self, position: int) -> str:
        return spaced(self.header.headings[position])

    def left_over(self, pattern: str = "") -> Iterator[int]:
        """The free columns whose words have this pattern, but for errors, flags and the like."""
        for position in sorted(self.free):
            if re.search(pattern, words := self.words(position)) and not _ABOUT.search(words):
                yield position

    def matches(self, column: Column) -> list[Match]:
        return [match for match in self.header.matches(column) if match.position in self.free]

    def take(self, column: Column, matches: Sequence[Match]) -> Match:
        """The first of the headings that could be one column, unless the second is as good."""
        best, *others = matches
        if others and (best.rank, best.unit) == (others[0].rank, others[0].unit):
            raise self.error(f"two columns are named {self.heading(best.position)}; rename or remove one")
        if others and best.rank:
            self.file.note(
                f"{column.name} is read from {self.heading(best.position)}, not {self.heading(others[0].position)}"
            )
        self.free.discard(best.position)
        return best

    def numbers(self, position: int, column: Column, size: float = 1.0) -> Floats:
        """In the column's unit, if ``size`` is that of the heading's. NaN where a cell is empty or bad."""
        cells = self.cells(position)
        with np.errstate(over="ignore"):
            if isinstance(cells, pd.Series) and self.is_numeric(position):
                values, problems = cells.to_numpy(float, na_value=np.nan) * size, dict[int, Problem]()
            else:
                values, problems = parse_numbers(
                    cells if isinstance(cells, list) else self.texts(position), column, size, self.marks
                )
        self.flag(column.name, position, problems)
        self.flag_rows(column.name, position, np.isinf(values), Problem("is not finite; correct it"))
        return np.where(np.isinf(values), np.nan, values)

    def part(self, position: int, name: str, below: float, needed: NDArray[np.bool_]) -> Floats:
        """Minutes, seconds or the like. Those rows need one that have the rest of the value."""
        self.free.discard(position)
        values = self.numbers(position, Column(name, limits=(0, below)))
        wrong = needed & ~((values >= 0) & (values < below))
        problem = Problem(f"under {self.heading(position)} is not from 0 to under {below:g}; correct it")
        self.flag_rows(name, position, wrong, problem)
        return np.where(wrong, np.nan, values)

    def flag(self, name: str, cells: int | list[str], problems: Problems) -> None:
        """Mark these rows of a column, or of its position, as bad. Doubt about a meaning stops the reading."""
        if not problems:
            return
        texts = self.texts(cells) if isinstance(cells, int) else cells
        for row, problem in sorted(problems.items()):
            message = f"{name} {shown(texts[row])} {problem.message}"
            if problem.ambiguous:
                raise self.file.error(f"{self.labels.name or 'row'} {self.labels[row]}: {message}")
            self.bad.setdefault(self.labels[row], message)

    def flag_rows(self, name: str, position: int, is_bad: NDArray[np.bool_], problem: Problem) -> None:
        self.flag(name, position, dict.fromkeys(np.flatnonzero(is_bad).tolist(), problem))

    def heading(self, position: int) -> str:
        return shown(name) if (name := self.header.headings[position]) else f"number {position + 1}"

    def error(self, message: str) -> UnusableFile:
        return self.file.error(f"line {self.header.line}: {message}" if self.header.line else message)

    def refusal(self, position: int, doubt: str) -> UnusableFile:
        return self.error(f"the column {self.heading(position)} {doubt}")


def as_text(cells: pd.Series) -> NDArray[np.object_]:
    """With "" for what is missing, and 7 for 7.0: pandas makes floats of whole numbers that have gaps."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # cells that hold lists
        codes, distinct = pd.factorize(cells.map(str))
    texts = [str(int(x) if isinstance(x, float) and x.is_integer() else x).strip() for x in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def shown(text: str, longest: int = 60) -> str:
    text = text.strip()
    return repr(text if len(text) <= longest else f"{text[: longest - 3]}...")
