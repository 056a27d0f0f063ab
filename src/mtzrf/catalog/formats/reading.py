"""One file, DataFrame or ObsPy object as it is read, with the settings for what it leaves unsaid."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column, words
from mtzrf.formats.files import Conventions, File
from mtzrf.formats.table_layout import find_header
from mtzrf.formats.tables import Table
from mtzrf.records.walk import list_files

if TYPE_CHECKING:
    from obspy import Catalog, Inventory

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Catalog | Inventory"

MAX_FILES = 1_000_000  # more is an archive of waveforms, given by mistake

# Other programs' headings for the id of an event.
ID_NAMES = words("evid event sfile event_index event_idx event_no event_number ev_id cuspid")

_AS_FLOAT, _GROUPED = re.compile(r"(-?\d+\.0)?"), re.compile(r"(-?\d{1,3}([,\s]\d{3})*)?")
_HEAD_LINES = 20_000  # SEISAN's model lies below all its stations
_OBSPY_KINDS = {"events": "Catalog", "picks": "Catalog", "stations": "Inventory"}


class Reading(File):
    """An ObsPy object is read as the XML that it would write. ``format`` is the one that was recognised."""

    def __init__(self, source: Source, what: str, settings: ReadSettings | None = None) -> None:
        self.frame = source if isinstance(source, pd.DataFrame) else None
        self.settings, self.format = settings or ReadSettings(), "table"
        self.conventions = Conventions(*(getattr(self.settings, name) for name in Conventions._fields))
        kind = _OBSPY_KINDS.get(what)
        if isinstance(source, str | os.PathLike):
            super().__init__(Path(source))
            # A step may read its input twice.
            if self.path.exists() and not (self.path.is_file() or self.is_folder):
                raise self.error("is a pipe or device; give a file")
        elif self.frame is not None:
            super().__init__(f"The table of {what}", source)
        elif kind in [ancestor.__name__ for ancestor in type(source).__mro__]:
            super().__init__(f"The {kind}", source)
        else:
            allowed = f"a path, a DataFrame or an ObsPy {kind}" if kind else "a path or a DataFrame"
            raise InputError(f"The {what} are of the type {type(source).__name__}; give {allowed}")

    def or_set(self, setting: str) -> str:
        return f", or set {setting} under [read]"

    @property
    def is_xml(self) -> bool:
        if self.objects is not None:
            return self.frame is None
        return not self.is_folder and self.start.lstrip().startswith("<")

    @property
    def head(self) -> list[str]:
        """The first lines, which tell the format of a text."""
        return self.lines[:_HEAD_LINES]

    def table(self, columns: Sequence[Column]) -> Table | None:
        """None for a file with no line that names any of these columns."""
        if self.frame is not None:
            return Table.of_frame(self, self.frame)
        header = find_header(self.lines, columns)
        return None if header is None or header.is_row() else Table(self, header)

    def files(self) -> Iterator["Reading"]:
        """The files in the folder and below it, but for hidden ones. They share the counts."""
        paths, unopened = list_files([self.path])
        if len(paths) > MAX_FILES:
            raise self.error(f"holds over {MAX_FILES:,} files; give a folder within it")
        for note in unopened:
            self.note(f"{note.path} is left out", note.reason)
        for path in sorted(map(Path, paths)):
            yield self.part(self.path / path.relative_to(self.path.absolute()))

    def part(self, path: str | Path) -> "Reading":
        part = Reading(path, "", self.settings)
        part.skipped = self.skipped
        return part

    def without(self, table: pd.DataFrame, rows: ArrayLike, kind: str, what: str) -> pd.DataFrame:
        """The table without these rows, which are counted."""
        rows = np.asarray(rows, bool)
        self.skip(kind, int(rows.sum()), what)
        return table[~rows] if rows.any() else table

    def finished(self, table: pd.DataFrame, first: tuple[str, ...]) -> pd.DataFrame:
        """With these columns before the others, and the counts in ``attrs``."""
        table = table[[*first, *(name for name in table if name not in first)]].reset_index(drop=True)
        table.attrs = {
            "format": self.format,
            "skipped": self.skipped,
            "n_skipped": sum(self.skipped.values()),
        }
        return table


def event_ids(ids: pd.Series) -> pd.Series:
    """7 for 7.0, and 3143312 for 3,143,312, if all are so: pandas and spreadsheets save whole numbers that way."""
    given = ids.unique()
    if all(map(_AS_FLOAT.fullmatch, given)):
        return ids.str.removesuffix(".0")
    if all(map(_GROUPED.fullmatch, given)) and max(map(len, given)) > 4:
        return ids.str.replace(r"[,\s]", "", regex=True)
    return ids
