"""The cells of a table of wells as text, from a text file, a workbook's sheets, a folder or a DataFrame."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import pandas as pd

from mtzrf.catalog.formats.reading import Reading
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column
from mtzrf.formats.files import File
from mtzrf.formats.table_layout import find_header
from mtzrf.formats.tables import Table

MAX_CELLS = 50_000_000

# openpyxl has no error of its own for a damaged file. Both XML parsers raise a kind of SyntaxError.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError),
    *(LookupError, ValueError, TypeError, RuntimeError),
)


class Sheet(NamedTuple):
    """``columns`` hold the cells under each of the table's headings, and ``lines`` number the rows."""

    table: Table
    title: str
    lines: pd.Index
    columns: dict[int, list[str]]

    @property
    def file(self) -> File:
        return self.table.file

    def place(self, row: int) -> str:
        return f"{self.table.row_word} {self.lines[row]}"


def sheets(reading: Reading, columns: Sequence[Column]) -> Iterator[Sheet]:
    """Each table whose header has the required columns. A workbook's other sheets are named in a warning."""
    if reading.frame is not None:
        yield _sheet(Table.of_frame(reading, reading.frame), "", columns)
    elif reading.is_folder:
        for file in reading.files():
            yield from sheets(file, columns)
    elif reading.start.startswith("PK\3\4"):
        yield from _workbook_sheets(reading, columns)
    else:
        yield _sheet(Table.of_file(reading, columns), "", columns)


def _sheet(table: Table, title: str, columns: Sequence[Column]) -> Sheet:
    table.require(columns)
    width = len(table.header.headings)
    if table.header.line and len(table.file.lines) * width > MAX_CELLS:
        raise table.file.error(f"has over {MAX_CELLS:,} cells; keep only the wells and years that are needed")
    lines, cells, problems = table.cells(range(width))
    table.file.skip_bad(problems, len(lines))
    return Sheet(table, title, lines, cells)


def _workbook_sheets(reading: Reading, columns: Sequence[Column]) -> Iterator[Sheet]:
    texts, tables = _workbook(reading), {}
    for title, lines in texts.items():
        if header := find_header(lines, columns):
            part = reading.part(f"{reading.name}: sheet {title!r}")
            # Cells beyond the last heading are notes in the margin.
            part.lines = ["\t".join(line.split("\t")[: len(header.headings)]) + "\t" for line in lines]
            tables[title] = Table(part, header)
    useful = [title for title, table in tables.items() if all(table.has(c) for c in columns if c.required)]
    if not useful:
        for table in tables.values():
            table.require(columns)
        raise reading.error(
            "has no header; add a line that names well, latitude, longitude, month, volume_bbl"
        )
    for title, lines in texts.items():
        if title in useful:
            yield _sheet(tables[title], title, columns)
        elif any(map(str.strip, lines)):
            reading.count("other_sheets", 1)
            reading.note(f"sheet {title!r} is left out, since it has no latitude and longitude")


def _workbook(reading: Reading) -> dict[str, list[str]]:
    """Each sheet as lines of cells between tabs."""
    import openpyxl

    file, texts, n_cells = BytesIO(reading.content()), {}, 0
    try:
        with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > reading.max_bytes:
                raise reading.too_large(reading.max_bytes)
            # Its warnings are of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                # Some programs state a sheet's size wrongly, and openpyxl would stop there.
                sheet.reset_dimensions()
                lines = texts[sheet.title] = list[str]()
                for row in sheet.iter_rows(values_only=True):
                    if (n_cells := n_cells + len(row) + 1) > MAX_CELLS:
                        raise reading.error(f"has over {MAX_CELLS:,} cells; split it")
                    lines.append("\t".join(map(_text, row)) + "\t")
    except InputError:
        raise
    except _DAMAGE:
        raise reading.error("is not an xlsx workbook, or is damaged; save it again, as xlsx or CSV") from None
    return texts


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join(cell.replace('"', "'").split())
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)
