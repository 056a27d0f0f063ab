"""Find a table's header and separator, and cut its lines into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from mtzrf.formats.columns import COUNTS, Column, key, spaced, words

HEADER_WITHIN_LINES = 500  # data centres put pages of comments above it

_SEPARATORS = (",", ";", "\t", "|", " ")
_LONGEST_HEADER = 50_000  # characters: a column for each month of some centuries
_LINES_IN_A_CELL = 50  # a quote that stays open for longer is a slip
# A spreadsheet's #N/A or #REF! starts a row, not a comment.
_COMMENT = re.compile(r'[\s\ufeff]*(#(?!N/A|[A-Z/0]+[!?])|"# )')
_NO_CELLS = re.compile(r'[\s,;|"\x1a]*$|[\s|:+]*[-=_]{3}[-=_\s|:+]*$|\s*```\w*\s*$')
_LETTER = re.compile(r"[^\W\d_]")
_BRACKETS = re.compile(r"([^(\[]*)[(\[](.*)[)\]]\s*")
_DATE_SPACE_CLOCK = re.compile(r"(?<=[-/.]\d\d)\s+(?=\d\d?:\d\d)")

# The parts of a time that is split over columns. `table_times` tells from their cells what h, m, s and ms are.
_PARTS = {
    "year": "yr yyyy yy año ano anno année jahr год y",
    "month": "mo mon mes mês mese mois monat месяц",
    "day": "dy dd da dia día giorno jour tag день d",
    "day_of_year": "doy jday julday julian_day",
    "clock": "hrmn hhmm hrmin hrmm",
    "hour": "hr hh hours hrs stunde час",
    "minute": "min mi mn mins minutes minuto minutos мин",
    "second": "sec ss ss.s ss.ss sc seconds secs seg segundo segundos secondo seconde sek sekunde сек",
    "millisecond": "msec milliseconds millisec millis",
    "microsecond": "usec microseconds",
}
_PART_COLUMNS = [Column(name, words(aliases), "time") for name, aliases in _PARTS.items()]
_OTHER_DATES = words("fecha datum tarih дата yyyymmdd yyymmdd")


class Match(NamedTuple):
    """A heading that stands for a wanted column. Its unit may be one that the column does not know."""

    rank: int
    position: int
    unit: str | None


class Header(NamedTuple):
    """The line of headings, counted from 1."""

    line: int
    separator: str
    headings: list[str]

    def matches(self, column: Column) -> list[Match]:
        """The headings that could be this column, the best first."""
        found = []
        for position, heading in enumerate(self.headings):
            stem, last = _stem_and_last(heading)
            known = column.headings.get(stem)
            # "Lat (S)" is not "lats".
            if known and last in column.units and not known[1]:
                found.append(Match(known[0], position, last))
            elif whole := column.headings.get(key(heading)):
                found.append(Match(whole[0], position, whole[1]))
            elif (parts := _BRACKETS.fullmatch(heading)) and (known := column.headings.get(key(parts[1]))):
                found.append(Match(known[0], position, key(parts[2]) or known[1]))
        # A heading that states its unit comes before one that does not.
        return sorted(found, key=lambda match: (match.rank, match.unit not in column.units))

    def time_matches(self, column: Column) -> dict[str, list[Match]]:
        """The headings that could give this time: "whole", "date", or a part such as "year"."""
        found = {"whole": self.matches(column), "date": self.matches(_date_of(column))}
        if column.name == "time":
            taken = {match.position for matches in found.values() for match in matches}
            for part in _PART_COLUMNS:
                found[part.name] = [
                    match
                    for match in self.matches(part)
                    if match.position not in taken
                    and (match.unit not in COUNTS or _BRACKETS.fullmatch(self.headings[match.position]))
                ]
            # Alone, y and d are a coordinate and a distance.
            if not has_calendar({part for part in found if found[part]} | self._month_letter()):
                found |= {"year": [], "month": [], "day": [], "day_of_year": []}
        return {part: matches for part, matches in found.items() if matches}

    def has(self, column: Column) -> bool:
        if column.kind != "time":
            return bool(self.matches(column))
        parts = self.time_matches(column).keys()
        return "whole" in parts or "date" in parts or "year" in parts

    def is_row(self) -> bool:
        """A row may hold a word such as ML or S, but a header holds no decimal numbers."""
        return sum(bool(re.fullmatch(r"-?\d+[.,]\d+", text)) for text in self.headings) > 1

    def _month_letter(self) -> set[str]:
        return {"month"} if {"m", "mm"} & set(map(key, self.headings)) else set()


@lru_cache(maxsize=4096)
def _stem_and_last(heading: str) -> tuple[str, str]:
    """The keys of "depth" and "km", for "Depth in km"."""
    stem, _, last = spaced(heading).rpartition(" ")
    return key(stem.removesuffix(" in")), last


@lru_cache(maxsize=64)
def _date_of(column: Column) -> Column:
    names = (*column.yields_to, column.name, *column.aliases)
    dates = [re.sub(r"(date_?)?time", "date", name) for name in names if "time" in name]
    dates += _OTHER_DATES if column.name == "time" else [f"{column.name}_date"]
    return Column(dates[0], tuple(dates[1:]), "time")


def has_calendar(parts: set[str]) -> bool:
    return parts >= {"year", "month", "day"} or parts >= {"year", "day_of_year"}


def find_header(lines: Sequence[str], columns: Sequence[Column]) -> Header | None:
    """The line that names most of the columns, among those above the first row. None if no line names any.

    A title or comment may name them too, but seldom has as many cells as the rows.
    """
    seen: list[tuple[bool, int, Header]] = []
    row = ""
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1):
        if len(line) > _LONGEST_HEADER or _NO_CELLS.match(line):
            continue
        above = (
            []
            if _COMMENT.match(line)
            else [head for complete, _, head in seen if complete and _fits(head, line)]
        )
        is_numbers = any(head._replace(headings=_split(line, head.separator)).is_row() for head in above)
        readings = [] if is_numbers else list(_readings(number, line, columns))
        if above and not any(complete for complete, *_ in readings):
            row = line
            break
        seen += readings
    # Of two equal lines the first is the header: the other begins a table that was appended.
    first = {(header.separator, *header.headings): (*score, header) for *score, header in reversed(seen)}
    best = max(
        (item for item in seen if item == first[item[2].separator, *item[2].headings]),
        key=lambda item: (item[0], _fits(item[2], row), item[1], item[2].line),
        default=None,
    )
    return best and best[2]


def rows(lines: Sequence[str], header: Header) -> Iterator[tuple[int, list[str] | None]]:
    """The line number and cells of each row below the header; None for a row with an unclosed quote."""
    separator, width, header_text = header.separator, len(header.headings), lines[header.line - 1]
    following = header.line
    for index in range(header.line, len(lines)):
        line = lines[index]
        if index < following or line == header_text:
            continue
        if not line[:1].isalnum() and (
            _COMMENT.match(line) or _NO_CELLS.match(line) or line.lstrip("\ufeff") == header_text
        ):
            continue
        if '"' in line and line.count('"') % 2:
            reader = _reader(
                (f"{text}\n" for text in lines[index : index + _LINES_IN_A_CELL]), separator, True
            )
            try:
                cells = next(reader)
            except csv.Error:
                yield index + 1, None
                continue
            following = index + reader.line_num
        else:
            cells = _split(line, separator)
        yield index + 1, cells if len(cells) == width else _fitted(cells, line, header)


def _readings(number: int, line: str, columns: Sequence[Column]) -> Iterator[tuple[bool, int, Header]]:
    """For each separator that makes a header of the line: is it complete, and how many columns has it?"""
    line = line.lstrip("\ufeff ").lstrip("#")
    for separator in [separator for separator in _SEPARATORS if separator in line] or [","]:
        # "Depth (km)" is one heading, even where spaces separate them.
        text = re.sub(r"(?<=\S) +(?=[(\[])", "", line) if separator == " " else line
        headings = [cell.strip() for cell in _split(text, separator)]
        while headings and not headings[-1]:
            headings.pop()
        header = Header(number, separator, headings)
        # A row may have thousands of numbers, none of which can name a column.
        worded = header._replace(headings=list(filter(_LETTER.search, headings)))
        present = [column for column in columns if worded.has(column)]
        if present:
            yield all(column in present for column in columns if column.required), len(present), header
    if " " in line.strip() and (whole := Header(number, ",", [line.strip()])).has(columns[0]):
        yield not any(column.required for column in columns[1:]), 1, whole


def _fits(header: Header, line: str) -> bool:
    return len(_fitted(_split(line, header.separator), line, header)) == len(header.headings)


def _fitted(cells: list[str], line: str, header: Header) -> list[str]:
    """As many cells as there are headings, if that can be had without moving one to another column."""
    width = len(header.headings)
    if len(cells) > width and header.separator == " ":
        return [cell.replace("\0", " ") for cell in _split(_DATE_SPACE_CLOCK.sub("\0", line), " ")]
    if len(cells) > width and not "".join(cells[width:]).strip():
        return cells[:width]
    if len(cells) > width and "DEPFIX" in header.headings and (len(cells) - width) % 3 == 0:
        # The ISC's rows go on with other agencies' magnitudes.
        return cells[:width]
    if header.separator == "\t" and len(cells) > 1:
        # Editors trim trailing tabs.
        return cells + [""] * (width - len(cells))
    return cells


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    try:
        return next(_reader(iter([" ".join(line.split()) if separator == " " else line]), separator, False))
    except csv.Error:  # a cell of over 128 kB
        return [line]


def _reader(lines: Iterator[str], separator: str, strict: bool) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
