"""Keep two runs from writing one output folder."""

import errno
import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mtzrf.errors import InputError

LOCK_NAME = ".mtzrf.lock"


@contextmanager
def exclusive(folder: str | Path) -> Iterator[None]:
    """Make the folder if need be, and hold it against other runs. A run that adds nothing leaves nothing.

    The lock belongs to the operating system and ends with the process. Once the folder is in use its empty
    file stays, since removing it would let two later runs lock two different files.
    """
    lock = Path(folder).absolute() / LOCK_NAME
    made = list(itertools.takewhile(lambda path: not path.exists(), [lock, *lock.parents]))
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        if lock.is_symlink():
            raise OSError(errno.ELOOP, f"{LOCK_NAME} is a link")
        file = lock.open("ab")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another folder") from None
    with file:
        try:
            _lock(file)
        except OSError as error:
            # Any other error means a file system without locks, as on some clusters.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"{folder}: another run is writing here; wait for it to end, or choose another folder"
                ) from None
        before = set(lock.parent.iterdir())
        try:
            yield
        finally:
            with suppress(OSError):
                if made and set(lock.parent.iterdir()) == before:
                    file.close()
                    lock.unlink()
                    for path in made[1:]:
                        path.rmdir()


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
