"""List the files under the paths that the user gave."""

import os
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from mtzrf.errors import InputError
from mtzrf.formats.files import Note
from mtzrf.formats.packing import is_copy
from mtzrf.storage.manifest import OUTPUT_MARKER


def list_files(paths: Iterable[Path]) -> tuple[list[str], list[Note]]:
    """Absolute paths of the files, each once even if it is also there gzipped, and a note of what cannot be opened."""
    files: dict[str, None] = {}
    skipped: list[Note] = []
    folders: deque[Path] = deque()
    for path in paths:
        if path.is_dir():
            folders.append(path.absolute())
        elif path.is_file():
            files[str(path.absolute())] = None
        else:
            raise InputError(f"{path}: no such file or folder; check the path")

    visited: set[Path] = set()
    given = set(folders)
    while folders:
        folder = folders.popleft()
        if (real := folder.resolve()) in visited:
            continue
        visited.add(real)
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
        except OSError as error:
            skipped.append(Note(str(folder), "cannot be opened", error.strerror or ""))
            continue
        if any(entry.name == OUTPUT_MARKER for entry in entries):
            if folder in given:
                skipped.append(Note(str(folder), "holds results", "name the files or folders in it"))
            continue
        for entry in entries:
            if entry.name.startswith("."):
                continue
            try:
                if entry.is_file():
                    files[entry.path] = None
                elif entry.is_dir():
                    folders.append(Path(entry.path))
                else:
                    skipped.append(
                        Note(entry.path, "cannot be opened", "a broken link, or not a regular file")
                    )
            except OSError as error:
                skipped.append(Note(entry.path, "cannot be opened", error.strerror or ""))
    copies = {
        path for path in files if path.endswith(".gz") and path[:-3] in files and is_copy(path, path[:-3])
    }
    return [path for path in files if path not in copies], skipped
