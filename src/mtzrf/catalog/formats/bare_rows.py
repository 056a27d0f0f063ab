"""The layouts of lists that have no header."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from mtzrf.catalog.formats.reading import Reading
from mtzrf.formats.bare_rows import bare_rows

Layout = Callable[[list[str]], dict[str, Any]]
"""Gives a row's values by name, or raises `ValueError` for a row that does not fit."""

_SAMPLED_ROWS = 50  # enough to outvote a title and a few bad rows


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
