"""The folder of downloads, and the record of what centres have answered."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mtzrf.errors import InputError
from mtzrf.records.walk import list_files
from mtzrf.storage import atomic_write
from mtzrf.storage.atomic import unwritable
from mtzrf.storage.folder import Folder

MAX_LEDGER_BYTES = 20_000_000_000  # some hundred million records
OUTPUTS = ("events.xml", "stations/*.xml", "waveforms/*/*.mseed")

_HEADER = b"mtzrf fetch ledger, format 1\n"
_FORGET = b"forget\n"


def _line(prefix: bytes, text: bytes) -> bytes:
    return b"%s%08x %s\n" % (prefix, zlib.crc32(prefix + text), text)


class Ledger:
    """A file that only grows, by a line of a kind, a checksum and JSON for each answer.

    The downloaded files are the truth about what is held. The ledger spares reading them again, and keeps
    what no file shows: lists of stations and events, and what had no data. The caller holds the folder.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder, self._path = folder, folder.root / ".ledger"
        if self._path.is_symlink():
            raise InputError(
                f"{self._path}: is a link; put a copy in its place, or delete it (the records are kept)"
            )
        if not self._path.exists():
            with atomic_write(self._path) as partial:
                partial.write_bytes(_HEADER)
        self._size = self._forgotten_size = len(_HEADER)
        if self._path.stat().st_size > MAX_LEDGER_BYTES:
            raise InputError(
                f"{self._path}: is over {MAX_LEDGER_BYTES // 10**9} GB; delete it (the records are kept)"
            )
        with self._path.open("rb") as file:
            if file.readline(len(_HEADER)) != _HEADER:
                raise InputError(
                    f"{self._path}: is damaged, or from another version; delete it (the records are kept)"
                )
            for line in file:
                # A write that was cut short lacks its newline, and is written over.
                self._size += len(line) * line.endswith(b"\n")
                if line == _FORGET:
                    self._forgotten_size = self._size

    def add(self, kind: str, *values: Any) -> None:
        self._append(_line(f"{kind} ".encode(), json.dumps(values, separators=(",", ":")).encode()))

    def forget(self) -> None:
        """Set aside every answer so far."""
        self._append(_FORGET)
        self._forgotten_size = self._size

    def entries(self, kind: str, *, forgotten_too: bool = False) -> Iterator[list[Any]]:
        prefix = f"{kind} ".encode()
        with self._path.open("rb") as file:
            file.seek(0 if forgotten_too else self._forgotten_size)
            for line in file:
                # What a damaged line held is asked for again.
                if line.startswith(prefix) and line == _line(prefix, text := line[len(prefix) + 9 : -1]):
                    yield json.loads(text)

    def store(self, kind: str, stem: str, suffix: str, content: bytes, index: Any) -> None:
        """Write a file into the folder of its kind, under a name that no other content has."""
        name = f"{kind}/{stem}-{hashlib.sha256(content).hexdigest()[:10]}{suffix}"
        self.publish(name, content)
        self.add(kind, name, len(content), index)

    def publish(self, name: str, content: bytes, fingerprint: str = "") -> None:
        """Put a file in its place at once. One of the user's that has its name is renamed."""
        with self.folder.writing(name, fingerprint) as draft, atomic_write(draft) as partial:
            partial.write_bytes(content)
        self.folder.publish(name)

    def indexes(self, kind: str, suffix: str, index_of: Callable[[bytes], Any]) -> Iterator[Any]:
        """The index of each file of a kind that is there now. A file that is new or changed is read."""
        root = self.folder.root.absolute()
        # All that a run would read counts as held, and so does what lies behind a link that has been renamed.
        paths = map(Path, list_files(path for path in root.glob(f"{kind}*") if path.is_dir())[0])
        sizes = {
            path.relative_to(root).as_posix(): path.stat().st_size for path in paths if path.suffix == suffix
        }
        for name, size, index in self.entries(kind, forgotten_too=True):
            if sizes.get(name) == size:
                del sizes[name]
                yield index
        for name, size in sizes.items():
            index = index_of((root / name).read_bytes())
            self.add(kind, name, size, index)
            yield index

    def _append(self, line: bytes) -> None:
        try:
            with self._path.open("r+b") as file:
                file.truncate(self._size)
                file.seek(self._size)
                file.write(line)
        except OSError as error:
            raise unwritable(self._path, error) from None
        self._size += len(line)
