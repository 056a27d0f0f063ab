"""The two hidden files of an output folder: the marker of its kind, and the manifest of what mtzrf wrote."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, Literal, NamedTuple

from mtzrf.errors import InputError
from mtzrf.storage.atomic import atomic_write
from mtzrf.storage.netcdf import FORMAT_VERSION

OUTPUT_MARKER = ".mtzrf-output"
"""A folder that has one holds results, and is not searched for records."""
MANIFEST = ".mtzrf-manifest"

Kind = Literal["output", "catalog output"]

_HELD = {"output": "a receiver-function study", "catalog output": "the results of mtzrf catalog"}
_HEADING = re.compile(r"mtzrf ([a-z ]+), format (\d{1,9})")


class Entry(NamedTuple):
    """A file of the folder."""

    stage: str
    subject: str = ""
    """What the stage was given. Its results for one subject never replace those for another."""
    sha256: str = ""
    """Empty for a result that mtzrf uses, but cannot prove to be as it wrote it."""
    fingerprint: str = ""


class Manifest:
    """Entries by file name, and a note for each stage that leaves one.

    Below its heading the file has a line of JSON for each. A change is appended, so that it costs the same in
    a folder of any size, and the last line on a name holds. A line that is lost or damaged can only make a file
    count as the user's.
    """

    def __init__(self, root: Path) -> None:
        self._path = root / MANIFEST
        self.entries: dict[str, Entry] = {}
        self.notes: dict[str, dict[str, Any]] = {}
        self._is_open = False
        _, version, lines = _read(self._path)
        self.exists = version > 0
        for line in lines:
            with suppress(ValueError, TypeError):
                self._apply(*json.loads(line))

    def enter(self, name: str, entry: Entry | None) -> None:
        """List a file; or, with None, strike it out."""
        if self.entries.get(name) != entry:
            self._append("file", name, entry)

    def note(self, key: str, values: dict[str, Any]) -> None:
        if self.notes.get(key) != values:
            self._append("note", key, values)

    def close(self) -> None:
        """Drop the lines that later ones have overruled."""
        if self._is_open:
            self.save()

    def _apply(self, kind: str, key: str, values: Any) -> None:
        if kind == "note":
            self.notes[key] = dict(values)
        elif values is None:
            self.entries.pop(key, None)
        elif not (Path(key).anchor or ".." in Path(key).parts) and key == str(PurePosixPath(key)):
            self.entries[key] = Entry(*values)

    def _append(self, *line: Any) -> None:
        self._apply(*line)
        if self._is_open:
            with self._path.open("a", encoding="utf-8", newline="\n") as file:
                file.write(json.dumps(line) + "\n")
        else:
            # A new file first: the old one may end in half a line, or be a link that a backup shares.
            self.save()

    def save(self) -> None:
        files = (("file", name, entry) for name, entry in sorted(self.entries.items()))
        notes = (("note", key, values) for key, values in sorted(self.notes.items()))
        _write(self._path, "manifest", *map(json.dumps, (*files, *notes)))
        self._is_open = self.exists = True


def read_marker(root: Path, kind: Kind) -> tuple[int, list[str]]:
    """The folder's format, or 0 if it has no marker, and the lines below its heading. Another kind is refused."""
    found, version, lines = _read(root / OUTPUT_MARKER)
    if found in _HELD and found != kind:
        raise InputError(f"{root}: holds {_HELD[found]}; use another folder")
    return version, lines


def write_marker(root: Path, kind: Kind) -> None:
    _write(root / OUTPUT_MARKER, kind)


def digest(path: Path) -> str | None:
    """The SHA-256 of a file's content, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _read(path: Path) -> tuple[str, int, list[str]]:
    with suppress(OSError):
        heading, *lines = path.read_text("utf-8", errors="replace").split("\n")
        if found := _HEADING.match(heading):
            if int(found[2]) > FORMAT_VERSION:
                raise InputError(
                    f"{path.parent}: has a newer format, {found[2]}; upgrade mtzrf, or use another folder"
                )
            return found[1], int(found[2]), list(filter(None, lines))
    return "", 0, []


def _write(path: Path, kind: str, *lines: str) -> None:
    with atomic_write(path) as partial:
        text = "\n".join([f"mtzrf {kind}, format {FORMAT_VERSION}", *lines, ""])
        partial.write_text(text, "utf-8", newline="\n")
