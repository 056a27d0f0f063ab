"""Find and read PhaseNet's weights: the authors' TensorFlow checkpoint, or the same tensors in a NumPy archive.

A checkpoint's index is a LevelDB table (doc/table_format.md in LevelDB). Its keys are the tensors' names, and its
values the messages of TensorFlow's tensor_bundle.proto, which point into the data shards. Every checksum is verified.
"""

import io
import math
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from mtzrf.catalog.picking.phasenet import tensor_shapes
from mtzrf.catalog.tables import Singles
from mtzrf.errors import InputError
from mtzrf.records.notices import some
from mtzrf.workflow.kernels import kernel

MODEL = "190703-214543"
INDEX = "model_95.ckpt.index"

_LEVELS_SEARCHED = 4  # of folders, enough for a copy of the whole repository
_WANTED = f"give the folder model/{MODEL} of PhaseNet's repository, or run `mtzrf catalog weights`"

MAX_BYTES = 100_000_000  # thirty times the real weights
REMEDY = "copy the checkpoint again, or run `mtzrf catalog weights`"

_MAGIC = 0xDB4775248B80FB57.to_bytes(8, "little")  # ends a LevelDB table
_FOOTER_BYTES = 48
_MAX_KEY_BYTES = 4096  # far over any tensor's name
_FLOAT32 = 1  # TensorFlow's number for the type
_LFS_POINTER = b"version https://git-lfs"

Message = dict[int, list[int | bytes]]


def cache_folder() -> Path:
    """Where `mtzrf catalog weights` keeps the checkpoint."""
    return user_cache_path("mtzrf", appauthor=False) / "phasenet" / MODEL


def cached_weights() -> Path | None:
    """The cache's checkpoint, if it is filled."""
    try:
        index = cache_folder() / INDEX
        return index if index.is_file() else None
    except (OSError, RuntimeError):  # RuntimeError: a user with no home folder
        return None


def find_weights(path: Path) -> Path:
    """The index or archive that is meant by a folder, a folder above it, or any file of a checkpoint."""
    if not path.is_dir():
        prefix = path.name.partition(".data-")[0].removesuffix(".meta").removesuffix(".index")
        if (index := path.with_name(f"{prefix}.index")).is_file():
            return index
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; {_WANTED}")
        if prefix != path.name:
            raise InputError(f"{index}: is missing, and {path.name} cannot be read without it; {REMEDY}")
        if path.name != "checkpoint":
            return path
        path = path.parent
    for pattern in ("*.index", "*.npz"):
        for level in range(_LEVELS_SEARCHED if pattern == "*.index" else 1):
            found = sorted(file for file in path.glob("*/" * level + pattern) if file.name[0] != ".")
            published = [file for file in found if file.name == INDEX or "phasenet" in file.name.lower()]
            if len(chosen := published or found) > 1:
                names = some([str(file.relative_to(path)) for file in chosen])
                raise InputError(f"{path}: holds several sets of weights ({names}); name one of them")
            if chosen:
                return chosen[0]
    raise InputError(f"{path}: holds no checkpoint, such as {INDEX}; {_WANTED}")


def weight_files(path: Path | None) -> list[Path]:
    """The files that `read_weights` reads for a path, or for the cache."""
    if not (found := find_weights(path) if path else cached_weights()):
        return []
    return [
        found,
        *sorted(file for file in found.parent.iterdir() if file.name.startswith(f"{found.stem}.data-")),
    ]


def read_weights(path: Path) -> dict[str, Singles]:
    """The network's tensors, each checked for its shape and values."""
    path, shapes = find_weights(path), tensor_shapes()
    tensors = read_checkpoint(path, shapes) if path.suffix == ".index" else _read_archive(path, list(shapes))
    for name, shape in shapes.items():
        if name not in tensors:
            raise InputError(f"{path}: holds no PhaseNet (it lacks {name}); {_WANTED}")
        tensor = tensors[name]
        if tensor.shape != shape:
            raise InputError(
                f"{path}: is of another network ({name} is {tensor.shape}, not {shape}); {_WANTED}"
            )
        if not np.isfinite(tensor).all() or (name.endswith("variance") and (tensor < 0).any()):
            raise InputError(f"{path}: {name} has impossible values; {REMEDY}")
    return tensors


def _read_archive(path: Path, names: list[str]) -> dict[str, Singles]:
    content = read_whole(path)
    if not content.startswith(b"PK"):
        raise InputError(f"{path}: is neither a TensorFlow checkpoint nor a NumPy archive; {_WANTED}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to over 100 MB")
            held = (name for name in names if f"{name}.npy" in archive.namelist())
            arrays = {
                name: np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy"))) for name in held
            }
    except (zipfile.BadZipFile, zlib.error, TokenError, ValueError, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{path}: is a damaged archive ({error}); {REMEDY}") from None
    return {name: array.astype(np.float32) for name, array in arrays.items() if array.dtype.kind == "f"}


class _Damaged(Exception):
    """The message is the reason."""


class _Cursor:
    def __init__(self, content: bytes, at: int = 0) -> None:
        self._content, self._at = content, at

    def __bool__(self) -> bool:
        return self._at < len(self._content)

    def take(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._content):
            raise _Damaged("it ends early")
        return self._content[self._at - count : self._at]

    def varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            [byte] = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise _Damaged("a number is too long")


def read_checkpoint(index: Path, names: Collection[str]) -> dict[str, Singles]:
    """Those of the named tensors that the checkpoint holds as float32. ``index`` is its ``.index`` file."""
    path, tensors = index, {}
    shards: dict[Path, bytes] = {}
    try:
        entries = dict(_table(read_whole(index)))
        header = _message(entries.get(b"", b""))
        if _number(header, 2):
            raise _Damaged("it was written on a big-endian machine")
        for name in names:
            path, entry = index, _message(entries.get(name.encode(), b""))
            if _number(entry, 1) != _FLOAT32:
                continue
            shape = [_number(axis, 1) for outer in _parts(entry, 2) for axis in _parts(outer, 2)]
            shard, offset, size, checksum = (_number(entry, field) for field in (3, 4, 5, 6))
            if len(shape) > 8 or not size or size != 4 * math.prod(shape):
                raise _Damaged(f"the size of {name} does not fit its shape")
            path = index.with_suffix(f".data-{shard:05}-of-{_number(header, 1):05}")
            if path not in shards:
                shards[path] = read_whole(path)
            content = _Cursor(shards[path], offset).take(size)
            if masked_crc(content) != checksum:
                raise _Damaged(f"the checksum of {name} is wrong")
            tensors[name] = np.frombuffer(content, "<f4").reshape(shape)
    except _Damaged as error:
        raise InputError(f"{path}: is damaged, or no TensorFlow checkpoint ({error}); {REMEDY}") from None
    return tensors


def read_whole(path: Path) -> bytes:
    """A file of weights, of up to 100 MB."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); {REMEDY}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: is over 100 MB, and PhaseNet's weights are 3 MB; check the path")
    if content.startswith(_LFS_POINTER) or content[:200].lstrip().lower().startswith(
        (b"<!doctype", b"<html")
    ):
        raise InputError(f"{path}: is a web page or a Git LFS pointer, and not the file itself; {REMEDY}")
    return content


def masked_crc(content: bytes) -> int:
    """CRC-32C, rotated and offset as LevelDB stores it."""
    crc = int(_crc32c(np.frombuffer(content, np.uint8)))
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


def _table(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    if len(content) < _FOOTER_BYTES or not content.endswith(_MAGIC):
        raise _Damaged("the end of its table is missing")
    footer = _Cursor(content[-_FOOTER_BYTES:])
    footer.varint(), footer.varint()  # the place of the meta-index, which is empty
    for _, handle in _block(content, footer):
        yield from _block(content, _Cursor(handle))


def _block(content: bytes, handle: _Cursor) -> Iterator[tuple[bytes, bytes]]:
    stored = _Cursor(content, handle.varint())
    block, compression = stored.take(handle.varint()), stored.take(1)
    if masked_crc(block + compression) != int.from_bytes(stored.take(4), "little"):
        raise _Damaged("the checksum of its table is wrong")
    if compression != b"\0":
        raise _Damaged("its table is compressed")
    restarts = int.from_bytes(block[-4:], "little")
    entries, key = _Cursor(block[: -4 * (restarts + 1)]), b""
    while entries:
        shared, own, size = entries.varint(), entries.varint(), entries.varint()
        if shared > len(key) or shared + own > _MAX_KEY_BYTES:
            raise _Damaged("a name is malformed")
        key = key[:shared] + entries.take(own)
        yield key, entries.take(size)


def _message(content: bytes) -> Message:
    """A protocol buffer's values by field number."""
    cursor = _Cursor(content)
    fields: Message = {}
    while cursor:
        field, wire_type = divmod(cursor.varint(), 8)
        values = fields.setdefault(field, [])
        if wire_type == 0:
            values.append(cursor.varint())
        elif wire_type == 2:
            values.append(cursor.take(cursor.varint()))
        elif wire_type in (1, 5):
            values.append(int.from_bytes(cursor.take(8 if wire_type == 1 else 4), "little"))
        else:
            raise _Damaged("an entry is malformed")
    return fields


def _number(message: Message, field: int) -> int:
    value = message.get(field, [0])[-1]
    if isinstance(value, bytes):
        raise _Damaged("an entry is malformed")
    return value


def _parts(message: Message, field: int) -> list[Message]:
    return [_message(value) for value in message.get(field, ()) if isinstance(value, bytes)]


@kernel()
def _crc32c(content: NDArray[np.uint8]) -> int:
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 & -(crc & 1)
    return crc ^ 0xFFFFFFFF
