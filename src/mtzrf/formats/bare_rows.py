"""The cells of a list that has no header."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

_DATE_SPACE_CLOCK = re.compile(r"(?<=\d{4}[-/]\d\d[-/]\d\d) +(?=\d\d?:\d\d)")
_DECIMAL_COMMAS = re.compile(r"[^\s,]+(,\d+Z?)?(\s+[^\s,]+(,\d+Z?)?)+")
_DECIMAL = re.compile(r"\d[.,]\d")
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
