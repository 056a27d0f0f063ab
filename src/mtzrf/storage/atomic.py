"""Write a file whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mtzrf.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FREE_SPACE = "free some space, then run the same command to carry on"


class UnwritableError(InputError):
    """The disk is full or the path cannot be written, so other results would fare no better."""


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Give a temporary path that replaces ``path`` if the block succeeds. Folders are made as needed.

    The temporary name is always ``.NAME.partial``: no search by suffix finds it, and the next write
    clears what a killed one left. So a file may have only one writer at a time, and a library that
    goes by the suffix must be told the format.
    """
    path = Path(path)
    partial = path.parent / f".{path.name}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.unlink(missing_ok=True)
        partial.touch()
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        yield partial
        with partial.open("r+b") as file:
            # Without this, a node that crashes can leave the new name on unwritten blocks.
            os.fsync(file.fileno())
        partial.replace(path)
    except (OSError, RuntimeError) as error:
        if "HDF error" in str(error):
            raise UnwritableError(
                f"{path}: cannot be written (the disk may be full); {_FREE_SPACE}"
            ) from error
        if isinstance(error, OSError) and (error.errno in _NO_ROOM or str(error.filename) == str(partial)):
            raise unwritable(path, error) from None
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def unwritable(path: Path, error: OSError) -> UnwritableError:
    remedy = _FREE_SPACE if error.errno in _NO_ROOM else "check the path, its permissions and the free space"
    return UnwritableError(f"{path}: cannot be written ({error.strerror or error}); {remedy}")
