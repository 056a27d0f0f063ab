"""Text files as people and their editors save them."""

import os
from pathlib import Path
from typing import IO

from charset_normalizer import from_bytes

from mtzrf.errors import UnusableFile

# Each further candidate wins some short Windows-1252 files by chance: with all that the library knows, four in
# ten of them lose an accent. A file in another encoding keeps its numbers, and only its names are garbled.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "cp1251", "cp932"]
_CHUNK_BYTES = 1 << 20


def encoding_of(raw: bytes) -> str:
    """The codec to read these bytes with, or a file that starts with them."""
    # The library's defaults suit prose. These gave the fewest wrong letters in tables with a few names in them.
    found = from_bytes(
        raw,
        cp_isolation=_ENCODINGS,
        chunk_size=4096,
        threshold=0.3,
        language_threshold=0.3,
        preemptive_behaviour=False,  # an editor that changes the encoding leaves its declaration as it was
    ).best()
    return found.encoding if found and found.encoding not in ("ascii", "utf_8") else "utf_8_sig"


def decode(raw: bytes) -> str:
    """The text, with every kind of line end as a newline."""
    return raw.decode(encoding_of(raw), "replace").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | Path, max_bytes: int, remedy: str) -> str:
    """A file's decoded text. One that is too large is refused at once, with this remedy."""
    try:
        with Path(path).open("rb") as file:
            content = None if os.fstat(file.fileno()).st_size > max_bytes else read_at_most(file, max_bytes)
    except OSError as error:
        raise UnusableFile(f"cannot be read ({error.strerror}); check the path", name=str(path)) from None
    if content is None:
        raise UnusableFile(f"is over {max_bytes // 10**6} MB; {remedy}", name=str(path))
    return decode(content)


def read_at_most(file: IO[bytes], max_bytes: int) -> bytes | None:
    """None if there is more. A pipe has no size, and one read would reserve memory for the whole limit."""
    chunks, size = [], 0
    while chunk := file.read(_CHUNK_BYTES):
        if (size := size + len(chunk)) > max_bytes:
            return None
        chunks.append(chunk)
    return b"".join(chunks)
