"""One file, table or ObsPy object as it is read: its name for messages, its text, and what is skipped."""

import gzip
import logging
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.formats.obspy_objects import as_xml, obspy_kind
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.errors import InputError
from mtzrf.formats.tables import MAX_TABLE_BYTES
from mtzrf.workflow.text import decode

if TYPE_CHECKING:
    from obspy import Catalog, Inventory

logger = logging.getLogger(__name__)

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Catalog | Inventory"

MAX_XML_BYTES = 10_000_000_000
MAX_FILES = 1_000_000

_HEAD_BYTES = 1_000_000
_OBSPY_KINDS = {"events": "Catalog", "picks": "Catalog", "stations": "Inventory"}
_NOT_TEXT = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"CDF\1", b"CDF\2", b"PAR1", b"BZh9", b"\x80")


class Reading:
    def __init__(self, source: Source, what: str, settings: ReadSettings | None = None) -> None:
        self.frame: pd.DataFrame | None = None
        self.path, self._object = Path(), None
        kind = _OBSPY_KINDS.get(what)
        if isinstance(source, str | os.PathLike):
            self.path = Path(source)
            self.name = str(self.path)
        elif isinstance(source, pd.DataFrame):
            self.frame, self.name = source, f"The table of {what}"
        elif obspy_kind(source) == kind:
            self._object, self.name = source, f"The {kind}"
        else:
            allowed = f"a path, a DataFrame or an ObsPy {kind}" if kind else "a path or a DataFrame"
            raise InputError(f"The {what} are of the type {type(source).__name__}; give {allowed}")
        self.settings = settings or ReadSettings()
        self.format = "table"
        self.skipped: dict[str, int] = {}

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def note(self, message: str) -> None:
        logger.warning("%s: %s", self.name, message)

    def count(self, kind: str, number: int) -> None:
        if number:
            self.skipped[kind] = self.skipped.get(kind, 0) + int(number)

    def skip(self, kind: str, number: int, what: str, detail: str = "") -> None:
        if number:
            self.count(kind, number)
            self.note(f"{what} are left out: {number:,}{detail}")

    def without(self, table: pd.DataFrame, rows: ArrayLike, kind: str, what: str) -> pd.DataFrame:
        """The table without these rows, which are counted."""
        rows = np.asarray(rows, bool)
        self.skip(kind, int(rows.sum()), what)
        return table[~rows] if rows.any() else table

    def bad_lines(self, problems: dict[int, str], n_good: int, word: str = "line") -> None:
        """Count the lines that cannot be used, or refuse a file that has no others."""
        if problems:
            first = f"{word} {min(problems)}: {problems[min(problems)]}"
            if not n_good:
                raise self.error(first)
            self.skip("bad", len(problems), "bad rows", f", the first at {first}")

    def finished(self, table: pd.DataFrame, first: tuple[str, ...]) -> pd.DataFrame:
        """With these columns before the others, and the counts in ``attrs``."""
        table = table[[*first, *(name for name in table if name not in first)]].reset_index(drop=True)
        table.attrs = {
            "format": self.format,
            "skipped": self.skipped,
            "n_skipped": sum(self.skipped.values()),
        }
        return table

    @property
    def is_folder(self) -> bool:
        return self.frame is None and self._object is None and self.path.is_dir()

    def files(self) -> Iterator["Reading"]:
        """The files in the folder and below it, but for hidden ones. They share the counts."""
        paths: list[Path] = []
        for folder, folders, names in os.walk(self.path):
            folders[:] = [name for name in folders if not name.startswith(".")]
            paths += [Path(folder, name) for name in names if not name.startswith(".")]
            if len(paths) > MAX_FILES:
                raise self.error(f"holds over {MAX_FILES:,} files; give a folder within it")
        for path in sorted(filter(Path.is_file, paths)):
            part = Reading(path, "", self.settings)
            part.skipped = self.skipped
            yield part

    @cached_property
    def is_packed(self) -> bool:
        try:
            if self.path.exists() and not self.path.is_file():
                raise self.error(f"is a {'folder' if self.is_folder else 'pipe or device'}; give a file")
            with self.path.open("rb") as file:
                return file.read(2) == b"\x1f\x8b"
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}); check the path") from None

    @cached_property
    def _xml(self) -> bytes:
        return as_xml(self._object)

    @contextmanager
    def opened(self, max_bytes: int) -> Iterator[BufferedIOBase]:
        """The file's bytes, unpacked if it is gzipped."""
        if self._object is not None:
            yield BytesIO(self._xml)
            return
        packed = self.is_packed
        if self.path.stat().st_size > max_bytes:
            raise self.too_large(max_bytes)
        try:
            with gzip.open(self.path) if packed else self.path.open("rb") as file:
                yield file
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(f"is cut short or damaged ({error}); get it again") from None

    def too_large(self, max_bytes: int) -> InputError:
        return self.error(f"is over {max_bytes // 10**6:,} MB; split it")

    @cached_property
    def start(self) -> bytes:
        with self.opened(MAX_XML_BYTES) as file:
            return file.read(_HEAD_BYTES)

    @cached_property
    def head(self) -> list[str]:
        """The first lines, which tell the format."""
        text = decode(self.start)
        if self.start.startswith(_NOT_TEXT) or "\0" in text[:1000].rstrip("\0"):
            raise self.error("is a workbook, an archive or binary; unpack it, or save it as CSV")
        if not text.strip():
            raise self.error("is empty; save or export it again")
        lines = text.split("\n")
        return lines[:-1] if len(self.start) == _HEAD_BYTES and len(lines) > 1 else lines

    @property
    def is_xml(self) -> bool:
        if self._object is not None:
            return True
        return next(line for line in self.head if line.strip()).lstrip().startswith("<")

    def content(self) -> bytes:
        if len(self.start) < _HEAD_BYTES:
            return self.start
        with self.opened(MAX_TABLE_BYTES) as file:
            content = file.read(MAX_TABLE_BYTES + 1)
        if len(content) > MAX_TABLE_BYTES:
            raise self.too_large(MAX_TABLE_BYTES)
        return content

    def lines(self) -> list[str]:
        return decode(self.content()).replace("\0", "").replace("\x1a", "").split("\n")
