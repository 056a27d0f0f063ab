"""The cells of a list that has no header."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from mtzrf.catalog.formats.reading import Reading

Layout = Callable[[list[str]], dict[str, Any]]
"""Gives a row's values by name, or raises `ValueError` for a row that does not fit."""

_DATE_SPACE_CLOCK = re.compile(r"(?<=\d{4}[-/]\d\d[-/]\d\d) +(?=\d\d?:\d\d)")
_DECIMAL_COMMAS = re.compile(r"[^\s,]+(,\d+Z?)?(\s+[^\s,]+(,\d+Z?)?)+")
_DECIMAL = re.compile(r"\d[.,]\d")
_SAMPLED_ROWS = 50  # enough to outvote a title and a few bad rows
_LONGEST_LINE = 5000  # far beyond any row; it bounds the work of the patterns


def bare_rows(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """The number and cells of each line that is not blank, a comment, or a title above the first row."""
    begun = False
    for number, line in enumerate(lines, 1):
        line = unicodedata.normalize("NFKC", line[:_LONGEST_LINE]).strip()
        begun = begun or (line[:1] not in "#%*(" and bool(_DECIMAL.search(line) or line[:1].isdigit()))
        if not begun or line[:1] in "#%":
            continue
        line = _DATE_SPACE_CLOCK.sub("T", line.replace('"', "").replace("−", "-"))
        if ";" in line:
            cells = [cell.strip() for cell in line.rstrip("; ").replace(",", ".").split(";")]
        elif "," in line and ("." in line or not _DECIMAL_COMMAS.fullmatch(line)):
            cells = [cell.strip() for cell in line.rstrip(", ").split(",")]
        elif "\t\t" in line and " " not in line:
            cells = line.replace(",", ".").split("\t")
        else:
            cells = line.replace(",", ".").split()
        if any(cells):
            yield number, cells


def first_rows(reading: Reading) -> list[list[str]]:
    return [cells for _, cells in islice(bare_rows(reading.head), _SAMPLED_ROWS)]


def fitting_layout(rows: Sequence[list[str]], layouts: Mapping[str, Layout]) -> str | None:
    """The layout that most rows fit, if at least half do."""
    fits = dict.fromkeys(layouts, 0)
    for name, layout in layouts.items():
        for cells in rows:
            with suppress(ValueError):
                layout(cells)
                fits[name] += 1
    best = max(fits, key=lambda name: fits[name])
    return best if rows and 2 * fits[best] >= len(rows) else None


def parse_rows(
    reading: Reading, name: str, layout: Layout, may_be_short: Callable[[list[str]], bool] | None = None
) -> dict[int, dict[str, Any]]:
    """The values of each line that fits. The others are counted.

    A row that is shorter than most has lost a cell, and its later ones have moved, unless ``may_be_short`` says so.
    """
    reading.format = name
    rows, problems, width = {}, {}, usual_width(first_rows(reading))
    for number, cells in bare_rows(reading.lines):
        try:
            if len(cells) < width and not (may_be_short and may_be_short(cells)):
                raise ValueError(cells)
            rows[number] = layout(cells)
        except ValueError:
            problems[number] = f"{' '.join(cells)[:60]!r} is not a row of a {name}; correct it"
    reading.skip_bad(problems, len(rows))
    return rows


def usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)
