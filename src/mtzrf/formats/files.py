"""A user's file as every reader sees it: its bytes or text, its name for messages, and what is left out of it."""

import gzip
import io
import logging
import math
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from mtzrf.errors import UnusableFile
from mtzrf.workflow.text import decode, encoding_of, read_at_most

logger = logging.getLogger(__name__)

# Text is held whole, at some ten times its size. The largest global catalogs are a few hundred MB.
MAX_TABLE_BYTES = 500_000_000

_START_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
# Zip and xlsx, xls, HDF5, netCDF 3, Parquet, bzip2 and pickle.
_NOT_TEXT = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"CDF\1", b"CDF\2", b"PAR1", b"BZh9", b"\x80")


class Note(NamedTuple):
    """What was skipped or assumed in a file. ``cause`` is the same for all files of its kind."""

    path: str
    cause: str
    detail: str = ""

    @property
    def reason(self) -> str:
        return f"{self.cause}: {self.detail}" if self.detail else self.cause


class Conventions(NamedTuple):
    """What the user says about a table that does not say it: the catalog's settings of the same names."""

    time_unit: str = "auto"
    epoch: str = ""
    depth_unit: str = "auto"
    depth_positive: str = "auto"


def _log(note: Note) -> None:
    logger.warning("%s: %s", note.path, note.reason)


class File:
    """A file, gzipped or not. If its ``content`` is given, as bytes, a DataFrame, or an ObsPy Catalog or
    Inventory, then ``path`` only names it.

    Attributes:
        skipped: how many of its entries have been left out, by kind.
        max_bytes: the limit on reading it whole.
    """

    conventions = Conventions()

    def __init__(
        self,
        path: str | os.PathLike[str],
        content: Any = None,
        notify: Callable[[Note], object] = _log,
    ) -> None:
        self.path, self.name = Path(path), str(path)
        self.skipped: dict[str, int] = {}
        self.max_bytes = MAX_TABLE_BYTES
        self.objects = None if isinstance(content, bytes) else content
        self._content, self._notify = content if self.objects is None else b"", notify

    def error(self, cause: str, detail: str = "") -> UnusableFile:
        return UnusableFile(cause, detail, self.name)

    def or_set(self, setting: str) -> str:
        """The end of a remedy, where there are settings for how this file is read."""
        return ""

    def too_large(self, max_bytes: float) -> UnusableFile:
        size = f"{max_bytes / 1e9:g} GB" if max_bytes >= 1e9 else f"{max_bytes / 1e6:g} MB"
        return self.error(f"is over {size}; split it")

    def note(self, cause: str, detail: str = "") -> None:
        self._notify(Note(self.name, cause, detail))

    def count(self, kind: str, number: int) -> None:
        if number:
            self.skipped[kind] = self.skipped.get(kind, 0) + int(number)

    def skip(self, kind: str, number: int, what: str, detail: str = "") -> None:
        """Count entries that are left out, and say so."""
        if number:
            self.count(kind, number)
            self.note(f"{what} are left out", f"{number:,}{detail}")

    def skip_bad(self, problems: dict[Any, str], n_good: int, word: str = "line") -> None:
        """Count the bad entries, whose problems are listed by their numbers. Refuse a file that has no others."""
        if problems:
            first = f"{word} {min(problems)}: {problems[min(problems)]}"
            what = "rows" if word == "line" else f"{word}s"
            if not n_good:
                raise self.error(
                    first + (f" ({len(problems):,} {what} are bad)" if len(problems) > 1 else "")
                )
            self.skip("bad", len(problems), f"bad {what}", f", the first at {first}")

    @property
    def is_folder(self) -> bool:
        return self._content is None and self.path.is_dir()

    @contextmanager
    def opened(self, max_bytes: float = math.inf) -> Iterator[io.BufferedReader]:
        """The bytes, unpacked if they are gzipped."""
        if self.is_folder:
            raise self.error("is a folder; give a file")
        try:
            if self._content is None and self.path.stat().st_size > max_bytes:
                raise self.too_large(max_bytes)
            raw: Any = (
                self.path.open("rb", buffering=0) if self._content is None else io.BytesIO(self._content)
            )
            with io.BufferedReader(raw, _START_BYTES) as file:
                unpacked: Any = gzip.open(file) if file.peek().startswith(_GZIP) else None  # noqa: SIM115
                yield io.BufferedReader(unpacked, _START_BYTES) if unpacked else file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.error("truncated or damaged", f"{error}; get it again") from None
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}); check the path") from None

    @contextmanager
    def opened_as_text(self, max_bytes: float = math.inf) -> Iterator[io.TextIOWrapper]:
        """For a file that may be too large to hold."""
        with self.opened(max_bytes) as file:
            yield io.TextIOWrapper(file, encoding_of(file.peek()), "replace")

    @cached_property
    def start(self) -> str:
        """The first 64 kB, which tell the format."""
        with self.opened() as file:
            return _printable(decode(file.peek()))

    def content(self) -> bytes:
        with self.opened(self.max_bytes) as file:
            if (content := read_at_most(file, self.max_bytes)) is None:
                raise self.too_large(self.max_bytes)
        return content

    @cached_property
    def lines(self) -> list[str]:
        content = self.content()
        text = _printable(decode(content))
        if content.startswith(_NOT_TEXT) or is_binary(text):
            raise self.error("is a workbook, an archive or binary; unpack it, or save it as CSV")
        if not text or text.isspace():
            raise self.error("is empty; save or export it again")
        return text.split("\n")


def is_binary(text: str) -> bool:
    """By several control characters near the start. A stray one may come with a pasted name."""
    return len(re.findall(r"[\1-\10\16-\31]", text[:1000])) > 2


def _printable(text: str) -> str:
    """Fortran may pad a field with NUL, and DOS ends a file with Ctrl-Z. NUL within a number is damage."""
    if "\0" in text:
        text = re.sub(r"(?<=\d)\0+(?=\w)", "\ufffd", text).rstrip("\0").replace("\0", " ")
    return text.replace("\x1a", "")
