"""Recognise each file by its content, hand it to its reader, and later read the pieces that it holds."""

import mmap
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError, UnusableFile
from mtzrf.formats import miniseed, obspy_input, sac
from mtzrf.formats.files import File, Note
from mtzrf.formats.metadata import Channel, Epoch, Event
from mtzrf.formats.pieces import Piece, Run
from mtzrf.formats.quakeml import is_quakeml, read_hypocentres
from mtzrf.formats.stationxml import epochs_of, is_stationxml, read_epochs
from mtzrf.records import tables
from mtzrf.records.rf_headers import ReadyMade, content_of_sac, ready_made_of_trace
from mtzrf.records.walk import list_files
from mtzrf.records.window import UnusableRecord

Table = NDArray[np.void]
Map = Callable[..., Iterable[Any]]
Windows = list[tuple[float, float]]

# Pieces as rows of an array take a third of the memory of tuples.
PIECE_DTYPE = np.dtype(
    list(zip(Piece._fields, ["O", "O", "O", "f8", "f8", "f8", "i8", "i8", "u8", "O", "O"], strict=True))
)

MAX_WAVEFORM_BYTES = 100_000_000_000  # miniSEED and SAC, which are never held whole
MAX_OTHER_BYTES = 2_000_000_000  # what ObsPy reads into memory

# A larger file is mapped, so that only the pages that are looked at come from the disk.
_READ_WHOLE_BYTES = 1 << 19
_HEAD_BYTES = 1 << 14  # enough to tell any format
_FILES_PER_TASK = 256  # so that a task outweighs the cost of sending it to a worker
_REFUSED = {
    (b"\x1f\x8b", b"BZh", b"PK\3\4", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): ("compressed", "unpack it to use it"),
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): ("a pickle, which could run code", "write it as miniSEED"),
    (b"MS\3",): ("miniSEED 3", "convert it to version 2"),
    (b"\x89PNG", b"\xff\xd8\xff", b"%PDF", b"%!PS", b"GIF8"): ("not seismic data", ""),
}


@dataclass
class Contents:
    """What some files or objects hold."""

    pieces: list[Piece] = field(default_factory=list)
    ready_made: list[ReadyMade] = field(default_factory=list)
    epochs: list[Epoch] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    skipped: list[Note] = field(default_factory=list)


def scan_paths(roots: list[Path], map_: Map) -> Iterator[Contents]:
    """What the files under these paths hold, a few hundred files at a time."""
    files, skipped = list_files(roots)
    yield Contents(skipped=skipped)
    tasks = [files[first : first + _FILES_PER_TASK] for first in range(0, len(files), _FILES_PER_TASK)]
    yield from map_(scan_files, tasks)


def collect(scans: Iterable[Contents]) -> tuple[Table, Contents]:
    """The usable pieces as one table in which equal descriptions are stored once, and all else found."""
    rest = Contents()
    shared: dict[Any, Any] = {}
    once = shared.setdefault
    tables = [np.empty(0, PIECE_DTYPE)]
    for found in scans:
        rest.epochs += found.epochs
        rest.events += found.events
        rest.skipped += found.skipped
        for function in found.ready_made:
            if function.piece.channel.station:
                rest.ready_made.append(function)
            else:
                rest.skipped.append(
                    Note(label(function.piece.source, function.piece.channel), "no station code")
                )
        rows = []
        for source, format_, channel, *place, sensor, event in found.pieces:
            if not channel.station:
                rest.skipped.append(Note(label(source, channel), "no station code"))
            elif not channel.records_ground_motion:
                rest.skipped.append(Note(label(source, channel), "channels that do not record ground motion"))
            else:
                described = once(sensor, sensor), once(event, event)
                rows.append((source, once(format_, format_), once(channel, channel), *place, *described))
        tables.append(np.array(rows, PIECE_DTYPE))
    return np.concatenate(tables), rest


def label(source: Any, channel: Channel) -> str:
    return source if isinstance(source, str) else channel.seed_id


def scan_files(paths: list[str]) -> Contents:
    """Everything that some files hold."""
    found = Contents()
    for path in paths:
        try:
            _scan(path, found)
        except UnusableFile as error:
            found.skipped.append(Note(path, error.cause, error.detail))
        except OSError as error:
            found.skipped.append(Note(path, "cannot be opened", error.strerror or ""))
    return found


def narrow_pieces(tasks: list[tuple[Piece, Windows]]) -> list[Piece | None]:
    """For each window of each long piece in turn, the part of the piece that lies in it."""
    parts: list[Piece | None] = []
    for piece, windows in tasks:
        if piece.format == obspy_input.MEMORY:
            parts += obspy_input.narrow(piece, windows)
            continue
        try:
            content = _content(piece.source)
        except OSError as error:
            raise InputError(f"{piece.source}: {error.strerror}; restore the file and run again") from error
        parts += (miniseed if piece.format == miniseed.FORMAT else sac).narrow(piece, content, windows)
    return parts


def piece_reader() -> Callable[[Piece, float, float], list[Run]]:
    """A function that reads a piece between two times, and parses a file of a slow format only once."""
    parsed: dict[str, list[Piece]] = {}

    def read(piece: Piece, start_s: float, end_s: float) -> list[Run]:
        if piece.format == miniseed.FORMAT:
            content = _bytes_of(piece)
            runs = miniseed.read(piece, content, start_s, end_s)
            return obspy_input.read_miniseed(piece, content) if runs is None else runs
        if piece.format in sac.FORMATS.values():
            return sac.read(piece, _bytes_of(piece))
        if piece.format == obspy_input.MEMORY:
            return [Run(piece.start_s, piece.rate_hz, piece.source)]
        if piece.source not in parsed:
            parsed.clear()
            parsed[piece.source] = obspy_input.read_file(piece)
        return [Run(p.start_s, p.rate_hz, p.source) for p in parsed[piece.source] if p[2:4] == piece[2:4]]

    def read_or_reject(piece: Piece, start_s: float, end_s: float) -> list[Run]:
        try:
            return read(piece, start_s, end_s)
        except (OSError, UnusableFile) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise UnusableRecord("unreadable", f"{piece.channel.code}, {cause}") from error

    return read_or_reject


def _scan(path: str, found: Contents) -> None:
    head, size = _head(path)
    if not head:
        raise UnusableFile("empty")
    is_seed, order = miniseed.looks_like_seed(head), sac.byte_order(head)
    if is_seed or order:
        if size > MAX_WAVEFORM_BYTES:
            raise File(path).too_large(MAX_WAVEFORM_BYTES)
        content = head if len(head) == size else _content(path)
        if is_seed and _scan_seed(path, content, found):
            return
        if order:
            held = content_of_sac(path, content, order)
            if isinstance(held, Piece):
                found.pieces.append(held)
            else:
                found.ready_made.append(held)
            return
    for signatures, reason in _REFUSED.items():
        if head.startswith(signatures):
            raise UnusableFile(*reason)
    file = File(path, notify=found.skipped.append)
    if is_stationxml(file):
        found.epochs += read_epochs(file)
    elif is_quakeml(file):
        found.events += read_hypocentres(file)
    elif (kind := tables.table_kind(file.start)) == "events":
        found.events += tables.events_of_table(file)
    elif kind == "stations":
        found.epochs += tables.epochs_of_table(file)
    elif size > MAX_OTHER_BYTES:
        raise file.too_large(MAX_OTHER_BYTES)
    else:
        _scan_with_obspy(path, found)


def _scan_seed(path: str, content: bytes | mmap.mmap, found: Contents) -> bool:
    """Add a SEED file's records and, from a full volume, its stations. False if it has no records."""
    pieces, stray_bytes = miniseed.scan(path, content)
    found.pieces += pieces
    if pieces and miniseed.is_volume(content[:8]):
        found.epochs += epochs_of(
            obspy_input.inventory_of_volume(content[: min(piece.offset for piece in pieces)])
        )
    elif pieces and stray_bytes:
        found.skipped.append(Note(path, "truncated or damaged", "only its whole records are used"))
    return bool(pieces)


def _scan_with_obspy(path: str, found: Contents) -> None:
    if (catalog := obspy_input.metadata_in(path, "event")) is not None:
        found.events += read_hypocentres(File(path, catalog, found.skipped.append))
    found.epochs += (epochs := epochs_of(obspy_input.metadata_in(path, "inventory") or ()))
    if catalog is not None or epochs:
        return
    name, stream = obspy_input.stream_in(path)
    functions = [ready_made_of_trace(trace, path) for trace in stream]
    raw = [trace for trace, function in zip(stream, functions, strict=True) if not function]
    pieces = [piece for trace in raw for piece in obspy_input.pieces_of(trace)]
    if not pieces and not any(functions):
        raise UnusableFile("empty")
    found.ready_made += filter(None, functions)
    found.pieces += [
        piece._replace(source=path, format=name, digest=obspy_input.digest_of_samples(piece.source))
        for piece in pieces
    ]


def _head(path: str) -> tuple[bytes, int]:
    """The whole of a small file or the start of a large one, and its size."""
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs as much as the read)
        size = os.fstat(file.fileno()).st_size
        return file.read(size if size <= _READ_WHOLE_BYTES else _HEAD_BYTES), size


def _content(path: str) -> bytes | mmap.mmap:
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    try:
        size = os.fstat(descriptor).st_size
        if size > _READ_WHOLE_BYTES:
            return mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
        return os.read(descriptor, size)
    finally:
        os.close(descriptor)


def _bytes_of(piece: Piece) -> bytes:
    with open(piece.source, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs as much as the read)
        file.seek(piece.offset)
        content = file.read(piece.size)
    if len(content) < piece.size:
        raise UnusableFile("the file has shrunk since it was indexed")
    return content
