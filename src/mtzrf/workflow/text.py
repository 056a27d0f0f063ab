"""Text files as people and their editors save them."""

import os
from pathlib import Path
from typing import IO

import chardet

from mtzrf.errors import UnusableFile

# With all that the library knows, short tables lose four times as many accents, and in the Chinese and Korean code
# pages "°W" is one letter. A file in another encoding keeps its numbers, and only its names are garbled.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1251", "cp932"]
_CHUNK_BYTES = 1 << 20


def encoding_of(raw: bytes) -> str:
    """The codec to read these bytes with, or a file that starts with them."""
    found = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS, prefer_superset=False)
    return "utf-8-sig" if found["encoding"] in (None, "ascii", "utf-8") else str(found["encoding"])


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
