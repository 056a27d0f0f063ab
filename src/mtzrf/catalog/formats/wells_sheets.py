"""The cells of a table of wells as text, from a text file, a workbook's sheets, a folder or a DataFrame."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from mtzrf.catalog.formats.headed import Headed, as_text
from mtzrf.catalog.formats.reading import Reading
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column
from mtzrf.formats.table_layout import Header, find_header, rows
from mtzrf.formats.tables import MAX_TABLE_BYTES

MAX_CELLS = 50_000_000

# openpyxl has no error of its own for a damaged file. Both XML parsers raise a kind of SyntaxError.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError),
    *(LookupError, ValueError, TypeError, RuntimeError),
)


@dataclass(frozen=True)
class Sheet:
    """``columns`` hold the cells under each heading, and ``lines`` number the rows."""

    reading: Reading
    title: str
    header: Header
    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def place(self, row: int) -> str:
        word = "line" if self.reading.frame is None else "row"
        return f"{f'sheet {self.title!r}, ' if self.title else ''}{word} {self.lines[row]}"

    def error(self, message: str) -> InputError:
        return self.reading.error(f"sheet {self.title!r}: {message}" if self.title else message)


def sheets(reading: Reading, columns: Sequence[Column]) -> Iterator[Sheet]:
    """Each table whose header has the required columns. A workbook's other sheets are named in a warning."""
    if (frame := reading.frame) is not None:
        frame = frame if frame.index.names == [None] else frame.reset_index(allow_duplicates=True)
        header = _complete(reading, Header(0, ",", [str(name) for name in frame.columns]), columns)
        yield Sheet(reading, "", header, range(len(frame)), [as_text(c).tolist() for _, c in frame.items()])
    elif reading.is_folder:
        for file in reading.files():
            yield from sheets(file, columns)
    elif reading.start.startswith(b"PK\3\4"):
        texts = _workbook(reading)
        headers = {title: find_header(lines, columns) for title, lines in texts.items()}
        useful = {
            title: header for title, header in headers.items() if header and not _absent(header, columns)
        }
        if not useful:
            _complete(reading, next(filter(None, headers.values()), None), columns)
        for title, lines in texts.items():
            if title in useful:
                yield _sheet(reading, title, lines, useful[title])
            elif any(map(str.strip, lines)):
                reading.count("other_sheets", 1)
                reading.note(f"sheet {title!r} is left out, since it has no latitude and longitude")
    else:
        header = _complete(reading, find_header(reading.head, columns), columns)
        yield _sheet(reading, "", reading.lines(), header)


def _absent(header: Header, columns: Sequence[Column]) -> list[str]:
    return [column.name for column in columns if column.required and not header.has(column)]


def _complete(reading: Reading, header: Header | None, columns: Sequence[Column]) -> Header:
    if header is None:
        raise reading.error(
            "has no header; add a line that names well, latitude, longitude, month, volume_bbl"
        )
    if absent := _absent(header, columns):
        raise Headed(reading, header).lacks(" or ".join(absent))
    return header


def _sheet(reading: Reading, title: str, lines: list[str], header: Header) -> Sheet:
    width = len(header.headings)
    if len(lines) * width > MAX_CELLS:
        raise reading.error(f"has over {MAX_CELLS:,} cells; keep only the wells and years that are needed")
    whole, problems = {}, {}
    for number, cells in rows(lines, header):
        if cells is None:
            problems[number] = "a quote is not closed; close it"
        elif len(cells) < width or (len(cells) > width and not title):
            problems[number] = f"has {len(cells)} cells, and the header has {width}; give one for each column"
        else:
            whole[number] = cells[:width]
    reading.bad_lines(problems, len(whole))
    return Sheet(reading, title, header, list(whole), list(zip(*whole.values(), strict=True)) or [()] * width)


def _workbook(reading: Reading) -> dict[str, list[str]]:
    """Each sheet as lines of cells between tabs."""
    import openpyxl

    file, texts, n_cells = BytesIO(reading.content()), {}, 0
    try:
        with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise reading.too_large(MAX_TABLE_BYTES)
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
