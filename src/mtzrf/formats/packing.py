"""The bytes of a waveform file, which on disk may be gzipped, or SAC written out as text."""

import gzip
import mmap
import os
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from mtzrf.errors import UnusableFile

Content = bytes | mmap.mmap

# Such a file is held whole. A day of three channels at 500 Hz, uncompressed, is half of this.
MAX_UNPACKED_BYTES = 1_000_000_000

# A larger file is mapped, so that only the pages that are looked at come from the disk.
READ_WHOLE_BYTES = 1 << 19

_GZIP = b"\x1f\x8b\x08"
_HEAD_BYTES = 1 << 14  # enough to tell any format
_CHUNK_BYTES = 1 << 20
_REMEMBERED_BYTES = 300_000_000  # some twenty channel-days, each of which a step asks for window by window
_SAC_FLOATS, _SAC_INTEGERS, _SAC_NUMBER_LINES, _SAC_TEXT_LINES = 70, 40, 22, 8
_SAC_VERSION, _SAC_COUNT = 76, 79

_remembered: dict[tuple[str, int, int], bytes] = {}


class Packed(str):
    """The path of a file that must be unpacked. A piece's offset is then into what comes out."""

    __slots__ = ()


def peek(path: str) -> tuple[str, bytes, int]:
    """The path, `Packed` if it is; the start of the content, or all of a small file; and its size on disk."""
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs as much as the read)
        size = os.fstat(file.fileno()).st_size
        head = file.read(size if size <= READ_WHOLE_BYTES else _HEAD_BYTES)
    if head.startswith(_GZIP):
        path, head = Packed(path), _gunzip(path, _HEAD_BYTES)[0]
    if _is_text_sac(head):
        path, head = Packed(path), _binary_sac(head[:_HEAD_BYTES].rpartition(b"\n")[0])
    return path, head, size


def content(path: str) -> Content:
    """All of it."""
    if isinstance(path, Packed):
        return _recall(path)
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    try:
        size = os.fstat(descriptor).st_size
        if size > READ_WHOLE_BYTES:
            return mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
        return os.read(descriptor, size)
    finally:
        os.close(descriptor)


def part(path: str, offset: int, size: int) -> bytes:
    if isinstance(path, Packed):
        found = _recall(path)[offset : offset + size]
    else:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs as much as the read)
            file.seek(offset)
            found = file.read(size)
    if len(found) < size:
        raise UnusableFile("the file has shrunk since it was indexed")
    return found


def unpack(path: str) -> tuple[bytes, bool]:
    """The content of a `Packed` file, and whether the file goes on to its proper end."""
    unpacked, is_whole = _gunzip(path, MAX_UNPACKED_BYTES + 1)
    if len(unpacked) > MAX_UNPACKED_BYTES:
        raise UnusableFile(f"is over {MAX_UNPACKED_BYTES / 1e9:g} GB when unpacked; unpack or split it")
    return _binary_sac(unpacked) if _is_text_sac(unpacked) else unpacked, is_whole


@contextmanager
def plain_file(path: str) -> Iterator[str]:
    """The file itself, or else an unpacked copy, for libraries that take only a path."""
    if not isinstance(peek(path)[0], Packed):
        yield path
        return
    unpacked, is_whole = unpack(path)
    if not is_whole:
        raise UnusableFile("truncated or damaged", "get it again")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, unpacked_name(path))
        copy.write_bytes(unpacked)
        yield str(copy)


def unpacked_name(path: str) -> str:
    name = Path(path).name
    return name[:-3] if name[1:].lower().endswith(".gz") else name


def is_copy(packed: str, plain: str) -> bool:
    """Whether one file is the other gzipped, by the checksum and size in which gzip ends (RFC 1952)."""
    with suppress(OSError, struct.error), Path(packed).open("rb") as one, Path(plain).open("rb") as other:
        one.seek(-8, os.SEEK_END)
        stated, size = struct.unpack("<II", one.read())
        if size == os.fstat(other.fileno()).st_size:
            checksum = 0
            while chunk := other.read(_CHUNK_BYTES):
                checksum = zlib.crc32(chunk, checksum)
            return bool(checksum == stated)
    return False


def _recall(path: str) -> bytes:
    status = Path(path).stat()
    key = path, status.st_mtime_ns, status.st_size
    found = _remembered[key] = _remembered.pop(key, b"") or unpack(path)[0]
    while len(_remembered) > 1 and (
        len(_remembered) > 100 or sum(map(len, _remembered.values())) > _REMEMBERED_BYTES
    ):
        del _remembered[next(iter(_remembered))]
    return found


def _gunzip(path: str, max_bytes: int) -> tuple[bytes, bool]:
    """Up to so many bytes of a file, gzipped or not, and False if it breaks off before them."""
    chunks = []
    with Path(path).open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek().startswith(_GZIP) else raw
        try:
            while chunk := file.read1(min(max_bytes, _CHUNK_BYTES)):
                chunks.append(chunk)
                max_bytes -= len(chunk)
        except EOFError:
            if not chunks:
                raise UnusableFile("truncated or damaged", "get it again") from None
            return b"".join(chunks), False
        except (zlib.error, gzip.BadGzipFile) as error:
            raise UnusableFile("truncated or damaged", f"{error}; get it again") from None
    return b"".join(chunks), True


def _is_text_sac(head: bytes) -> bool:
    """SAC's alphanumeric form has the header's numbers five to a line, and then its text, 24 letters to a line."""
    if b"-12345." not in head[:300]:
        return False
    rows = [line.split() for line in head[:_HEAD_BYTES].splitlines()[:_SAC_NUMBER_LINES]]
    words = [word for row in rows if len(row) == 5 for word in row]
    return len(words) == _SAC_FLOATS + _SAC_INTEGERS and words[_SAC_VERSION] in (b"6", b"7")


def _binary_sac(text: bytes) -> bytes:
    """The same file as SAC would write it in binary."""
    lines = text.splitlines()
    words = b" ".join(lines[:_SAC_NUMBER_LINES]).split()
    names = [line[:24].ljust(24) for line in lines[_SAC_NUMBER_LINES:][:_SAC_TEXT_LINES]]
    try:
        floats, integers = np.array(words[:_SAC_FLOATS], "<f4"), np.array(words[_SAC_FLOATS:], "<i4")
        after = b" ".join(lines[_SAC_NUMBER_LINES + _SAC_TEXT_LINES :]).split()
        count = int(words[_SAC_COUNT])
        samples, footer = np.array(after[:count], "<f4"), np.array(after[count:], "<f8")
    except (ValueError, OverflowError):
        raise UnusableFile(
            "truncated or damaged", "it is alphanumeric SAC with a word that is no number"
        ) from None
    return b"".join([floats.tobytes(), integers.tobytes(), *names, samples.tobytes(), footer.tobytes()])
