"""Differential times in hypoDD's dt.cc and dt.ct, and in GrowClust's xcordata, which is laid out as dt.cc."""

import io
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from mtzrf.errors import InputError
from mtzrf.formats.files import File
from mtzrf.storage import atomic_write

logger = logging.getLogger(__name__)

TIMES = ("event_1", "event_2", "station", "phase", "dt_s", "correlation")
PICKED = "picked"
"""A further column, which may be left out: whether a time is from picks. Its ``correlation`` is then a weight."""
MAX_TIMES = 500_000_000  # 9 GB in memory
MAX_TIMES_BYTES = 50 * MAX_TIMES  # a line has about 25 bytes

_LAYOUT = 'each pair needs a line "# ID1 ID2 0.0", and then lines of "STATION SECONDS CORRELATION P"'
_BLOCK = 1 << 20  # characters
_HEADER = re.compile(r"\n[ \t]*#([^\n]*)")
_PHASES = {name: int(name[0] == "S") for name in ("P", "S", "PG", "SG", "PN", "SN")}
_NO_CORRECTION = -999.0  # hypoDD's mark for a pair whose origin-time correction is not known


def times_table(
    first: NDArray[np.integer],
    second: NDArray[np.integer],
    station: NDArray[np.integer],
    phase: NDArray[np.integer],
    dt_s: NDArray[np.floating],
    correlation: NDArray[np.floating],
    picked: NDArray[np.bool_] | bool,
    event_ids: Sequence[str],
    station_names: Sequence[str],
) -> pd.DataFrame:
    """The TIMES columns and PICKED, at about 19 bytes a row, from positions in the lists of names.

    ``dt_s`` is the travel time of ``event_1`` less that of ``event_2``, each from its origin time in the catalog.
    """
    coded = (first, event_ids), (second, event_ids), (station, station_names), (phase, ("P", "S"))
    columns = [pd.Categorical.from_codes(codes, pd.Index(names, dtype=str)) for codes, names in coded]
    columns += [np.asarray(values, np.float32) for values in (dt_s, correlation)]
    return pd.DataFrame(dict(zip(TIMES, columns, strict=True)), copy=False).assign(picked=picked)


def read_times(source: str | Path | pd.DataFrame, sign: str = "1-2") -> pd.DataFrame:
    """The TIMES columns and PICKED, from a table or from a file, gzipped or not, whose correlations have this sign.

    A pair's origin-time correction is subtracted from its times. A weight in dt.cc is taken for a correlation.
    """
    times = _checked(source) if isinstance(source, pd.DataFrame) else _Reader(File(source)).read()
    return times.assign(dt_s=times["dt_s"].where(times[PICKED], -times["dt_s"])) if sign == "2-1" else times


def joined_times(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Pandas would spell out the names in each row, where the tables' categories differ."""
    if len(tables) == 1:
        return tables[0]
    names = {
        name: union_categoricals(
            [table[name].astype("category").cat.rename_categories(str) for table in tables if len(table)]
            or [pd.Categorical([])]
        )
        for name in TIMES[:4]
    }
    return pd.concat([table[[*TIMES[4:], PICKED]] for table in tables], ignore_index=True).assign(**names)


def write_times(path: Path, times: pd.DataFrame) -> None:
    """As dt.cc, with hypoDD's sign and no origin-time corrections."""
    names = {}
    for column in TIMES[:4]:
        coded = times[column].astype("category").array
        names[column] = (
            np.array(["_".join(str(name).split()) for name in coded.categories], object),
            coded.codes,
        )
    dt_s, correlation, last = times["dt_s"].to_numpy(), times["correlation"].to_numpy(), None
    with atomic_write(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        for begin in range(0, len(times), 100_000):
            part, lines = slice(begin, begin + 100_000), []
            texts = (words[codes[part]] for words, codes in names.values())
            for a, b, station, phase, dt, weight in zip(
                *texts, dt_s[part].tolist(), correlation[part].tolist(), strict=True
            ):
                if (a, b) != last:
                    last = a, b
                    lines.append(f"# {a} {b} 0.0\n")
                lines.append(f"{station} {dt:.5f} {weight:.4f} {phase}\n")
            file.write("".join(lines))


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if missing := [name for name in TIMES if name not in table]:
        raise InputError(
            f"The table of differential times lacks {', '.join(missing)}; give {', '.join(TIMES)}"
        )
    numbers = {name: pd.to_numeric(table[name], errors="coerce") for name in TIMES[4:]}
    phase = table["phase"].astype("category").map(lambda name: _PHASES.get(str(name).strip().upper(), -1))
    codes = phase.to_numpy(float, na_value=-1).astype(np.int8)
    table = table.assign(**numbers, phase=pd.Categorical.from_codes(codes, ["P", "S"]))
    table[PICKED] = table[PICKED].isin([True]) if PICKED in table else False
    whole = table[list(TIMES)].notna().all(axis=1)
    if whole.all():
        return table
    logger.warning(
        "%d differential times are skipped, for a missing value or a phase not P or S", np.sum(~whole)
    )
    return table[whole]


class _Reader:
    """Regular blocks go through the parser of pandas, and any other line by line."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._events: dict[str, int] = {}
        self._stations: dict[str, int] = {}
        self._skipped: Counter[str] = Counter()
        self._first_bad = ""
        self._line = 0

    def read(self) -> pd.DataFrame:
        columns: list[list[NDArray[Any]]] = [[] for _ in (*TIMES, PICKED)]
        total = 0
        for block in self._blocks():
            for column, values in zip(columns, self._parsed(block), strict=True):
                column.append(values)
            self._line += block.count("\n")
            if (total := total + len(columns[0][-1])) > MAX_TIMES:
                raise self._file.error(f"has over {MAX_TIMES:,} times; keep fewer neighbours")
        notes = []
        if count := self._skipped["unreadable"]:
            notes.append(
                f"{count:,} lines are skipped as unreadable or of no known pair; the first is {self._first_bad}"
            )
        if count := self._skipped["uncorrected"]:
            notes.append(
                f"{count:,} times are skipped, as by hypoDD, because their origin-time correction is -999; "
                "write 0.0 if they are counted from the catalog's origin times"
            )
        if not total:
            why = f" ({notes[-1]})" if notes else ""
            raise self._file.error(f"has no usable differential times{why}; {_LAYOUT}")
        for note in notes:
            self._file.note(note)
        joined: list[Any] = [np.concatenate(columns.pop(0)) for _ in (*TIMES, PICKED)]
        return times_table(*joined, *(list(names) for names in (self._events, self._stations)))

    def _blocks(self) -> Iterator[str]:
        """Whole pairs, with a newline before each line."""
        with self._file.opened_as_text(MAX_TIMES_BYTES) as text:
            held = "\n"
            while more := text.read(_BLOCK):
                held += more
                header = _HEADER.match(held, max(held.rfind("\n", 0, max(held.rfind("#"), 0)), 0))
                if header and header.start():
                    yield held[: header.start()]
                    held = held[header.start() :]
                if len(held) > 8 * _BLOCK:
                    raise self._file.error(f"is not a file of differential times; {_LAYOUT}")
            yield held.rstrip()

    def _parsed(self, block: str) -> list[NDArray[Any]]:
        parts = _HEADER.split(block)
        headers: list[Any] = [None, *map(_header, parts[1::2])]
        bodies = parts[::2]
        counts = np.array([body.count("\n") for body in bodies])
        regular = not counts[0] and None not in headers[1:]
        rows = _regular(bodies, counts.sum(), headers[1:]) if regular else None
        if rows is None:
            rows, counts = self._line_by_line(headers, bodies)
        pairs, counts = (
            [pair for pair, count in zip(headers, counts, strict=True) if count],
            counts[counts > 0],
        )
        first, second = (
            np.array(
                [self._events.setdefault(pair[end], len(self._events)) for pair in pairs], np.int32
            ).repeat(counts)
            for end in (0, 1)
        )
        correction_s = np.array([pair[2] or 0.0 for pair in pairs]).repeat(counts)
        known = np.abs(correction_s - _NO_CORRECTION) > 1e-3
        self._skipped["uncorrected"] += int(np.sum(~known))
        names = rows["station"].astype("category").array
        station = np.array(
            [self._stations.setdefault(name, len(self._stations)) for name in names.categories], np.int32
        )
        with np.errstate(over="ignore"):
            numbers = np.array([rows["dt_s"] - correction_s, rows["correlation"]], float).astype(np.float32)
        columns = first, second, station[names.codes], rows["phase"].to_numpy(np.int8), *numbers
        return [column[known] for column in (*columns, rows[PICKED].to_numpy(bool))]

    def _line_by_line(self, headers: list[Any], bodies: list[str]) -> tuple[pd.DataFrame, NDArray[np.int64]]:
        rows, counts, number = [], np.zeros(len(bodies), np.int64), self._line - 1
        for n, (header, body) in enumerate(zip(headers, bodies, strict=True)):
            number += 1
            for line in body.split("\n")[1:]:
                number += 1
                words = _words(line)
                if not words or words[0].startswith(("*", "!", "%")):
                    continue
                if header and (row := _row(words, may_be_picks=header[2] is None)):
                    rows.append(row)
                    counts[n] += 1
                    continue
                self._skipped["unreadable"] += 1
                self._first_bad = self._first_bad or f"line {number}, {line.strip()[:50]!r}"
                # This may be the next pair's damaged header, and its times must not be given to this pair.
                if "#" in line or not words[-1].isalpha():
                    header = None
        return pd.DataFrame(rows, columns=["station", "dt_s", "correlation", "phase", PICKED]), counts


def _regular(bodies: list[str], count: int, headers: list[Any]) -> pd.DataFrame | None:
    """The rows, if every line is one time and all are written alike."""
    text = "".join(bodies)[1:]
    width = len(text[:200].partition("\n")[0].split())
    if (
        width not in (4, 5)
        or "\0" in text
        or (width == 5 and any(header[2] is not None for header in headers))
    ):
        return None
    kinds = {0: "category", **dict.fromkeys(range(1, width - 1), float), width - 1: "category"}
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+",
            header=None,
            dtype=kinds,
            na_filter=False,
            quoting=3,
            low_memory=False,
        )
    except ValueError:
        return None
    if cells.shape != (count, width) or not np.isfinite(cells.iloc[:, 1:-1].to_numpy()).all():
        return None
    phases = cells[width - 1].array
    if not set(phases.categories) <= {"P", "S"} or not all(
        name[0].isalnum() and name.isprintable() for name in cells[0].array.categories
    ):
        return None
    dt_s = cells[1] - cells[2] if width == 5 else cells[1]
    return pd.DataFrame(
        {
            "station": cells[0],
            "dt_s": dt_s,
            "correlation": cells[width - 2],
            "phase": phases == "S",
            PICKED: width == 5,
        }
    )


def _words(line: str) -> list[str]:
    """Fortran also takes commas between values. One within a value that spaces set apart is a decimal comma."""
    if "," not in line and ";" not in line:
        return line.split()
    words = line.replace(";", " ").replace(", ", " ").rstrip(", \t").split()
    return words if len(words) > 2 else line.replace(";", " ").replace(",", " ").split()


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        try:
            return float(word.replace(",", ".").upper().replace("D", "E").replace("−", "-"))
        except ValueError:
            return math.nan


def _header(text: str) -> tuple[str, str, float | None] | None:
    words = _words(text)
    if len(words) == 2:
        return words[0], words[1], None
    if len(words) == 3 and math.isfinite(correction_s := _number(words[2])):
        return words[0], words[1], correction_s
    return None


def _row(words: list[str], *, may_be_picks: bool) -> tuple[str, float, float, int, bool] | None:
    """A line of dt.cc; or of dt.ct, which has both travel times, under headers without a correction."""
    phase, numbers = _PHASES.get(words[-1].upper()), [_number(word) for word in words[1:-1]]
    if phase is None or not 2 <= len(numbers) <= 2 + may_be_picks or not all(map(math.isfinite, numbers)):
        return None
    return (
        words[0],
        numbers[0] - (numbers[1] if len(numbers) == 3 else 0),
        numbers[-1],
        phase,
        len(numbers) == 3,
    )
