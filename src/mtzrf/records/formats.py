"""Recognise a file by its content, and hand it to the right reader."""

import mmap
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mtzrf.errors import InputError, UnusableFile
from mtzrf.formats import miniseed, sac
from mtzrf.formats.pieces import Piece, Run
from mtzrf.records import fdsn_xml, layouts, obspy_input, tables
from mtzrf.records.pieces import PIECE_DTYPE, Findings, Map, Table
from mtzrf.records.walk import list_files
from mtzrf.records.window import UnusableRecord

Windows = list[tuple[float, float]]

MAX_WAVEFORM_BYTES = 100_000_000_000  # miniSEED and SAC, which are never held whole
MAX_XML_BYTES = 5_000_000_000
MAX_OTHER_BYTES = 2_000_000_000  # what ObsPy reads into memory

# A larger file is mapped, so that only the pages that are looked at come from the disk.
_READ_WHOLE_BYTES = 1 << 19
_HEAD_BYTES = 1 << 14
_FILES_PER_TASK = 256
_REFUSED = {
    (b"\x1f\x8b", b"BZh", b"PK\3\4", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed: unpack it to use it",
    (
        b"\x80\2",
        b"\x80\3",
        b"\x80\4",
        b"\x80\5",
    ): "a pickle, which could run code: write it as miniSEED or SAC",
    (b"MS\3",): "miniSEED 3: convert it to version 2",
    (b"\x89PNG", b"\xff\xd8\xff", b"%PDF", b"%!PS", b"GIF8"): "not seismic data",
}


def scan_paths(roots: list[Path], map_: Map) -> Iterator[Findings]:
    """What the files under these paths hold, a few hundred files at a time."""
    files, skipped = list_files(roots)
    yield Findings(skipped=skipped)
    tasks = [files[first : first + _FILES_PER_TASK] for first in range(0, len(files), _FILES_PER_TASK)]
    yield from map_(scan_files, tasks)


def collect(findings: Iterable[Findings]) -> tuple[Table, Findings]:
    """The usable pieces as one table in which equal descriptions are stored once, and all else found."""
    rest = Findings()
    shared: dict[Any, Any] = {}
    once = shared.setdefault
    tables = [np.empty(0, PIECE_DTYPE)]
    for found in findings:
        rest.epochs += found.epochs
        rest.events += found.events
        rest.skipped += found.skipped
        for function in found.ready_made:
            if function.piece.channel.station:
                rest.ready_made.append(function)
            else:
                rest.skipped.append((label(function.piece.source, function.piece.channel), "no station code"))
        rows = []
        for source, format_, channel, *place, sensor, event in found.pieces:
            if not channel.station:
                rest.skipped.append((label(source, channel), "no station code"))
            elif not channel.records_ground_motion:
                rest.skipped.append((label(source, channel), "channels that do not record ground motion"))
            else:
                described = once(sensor, sensor), once(event, event)
                rows.append((source, once(format_, format_), once(channel, channel), *place, *described))
        tables.append(np.array(rows, PIECE_DTYPE))
    return np.concatenate(tables), rest


def label(source: Any, channel: Any) -> str:
    return source if isinstance(source, str) else ".".join([*channel[:3], channel.code])


def scan_files(paths: list[str]) -> Findings:
    """Everything that some files hold."""
    found = Findings()
    for path in paths:
        try:
            _scan(path, found)
        except UnusableFile as reason:
            found.skipped.append((path, str(reason)))
        except OSError as error:
            found.skipped.append((path, f"cannot be opened: {error.strerror}"))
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
            raise UnusableRecord(f"unreadable: {piece.channel.code}, {cause}") from error

    return read_or_reject


def _scan(path: str, found: Findings) -> None:
    head, size = _head(path)
    if not head:
        raise UnusableFile("empty")
    is_seed, order = miniseed.looks_like_seed(head), sac.byte_order(head)
    if is_seed or order:
        _require_at_most(size, MAX_WAVEFORM_BYTES)
        content = head if len(head) == size else _content(path)
        if is_seed and _scan_seed(path, content, found):
            return
        if order:
            _scan_sac(path, content, order, found)
            return
    root = fdsn_xml.root_name(head[:_HEAD_BYTES])
    if root in ("FDSNStationXML", "quakeml"):
        _require_at_most(size, MAX_XML_BYTES)
    if root == "FDSNStationXML":
        found.epochs += fdsn_xml.read_stationxml(path)
    elif root == "quakeml":
        obspy_input.add_events(path, fdsn_xml.read_quakeml(path), found)
    else:
        for signatures, reason in _REFUSED.items():
            if head.startswith(signatures):
                raise UnusableFile(reason)
        if kind := tables.table_kind(head[:_HEAD_BYTES]):
            tables.scan_table(path, kind, found)
        else:
            _require_at_most(size, MAX_OTHER_BYTES)
            obspy_input.scan(path, found)


def _head(path: str) -> tuple[bytes, int]:
    """The whole of a small file or the start of a large one, and its size."""
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs as much as the read)
        size = os.fstat(file.fileno()).st_size
        return file.read(size if size <= _READ_WHOLE_BYTES else _HEAD_BYTES), size


def _require_at_most(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise UnusableFile(f"over {max_bytes // 10**9} GB: split it, or move it out of the input")


def _scan_sac(path: str, content: bytes | mmap.mmap, order: str, found: Findings) -> None:
    header, samples = sac.parse(content, order)
    if package := layouts.package_of(header, path, samples):
        header |= sac.NO_REFERENCE_TIME if sac.reference_time_s(header) is None else {}
        piece = sac.piece_of(path, content, order, header)
        found.ready_made.append(layouts.ready_made(package, piece, header, path, samples))
    else:
        found.pieces.append(sac.piece_of(path, content, order, header))


def _scan_seed(path: str, content: bytes | mmap.mmap, found: Findings) -> bool:
    """Add a SEED file's records and, from a full volume, its stations. False if it has no records."""
    pieces, stray_bytes = miniseed.scan(path, content)
    found.pieces += pieces
    if pieces and content[6:7] == b"V":
        obspy_input.scan_volume(content[: min(piece.offset for piece in pieces)], found)
    elif pieces and stray_bytes:
        found.skipped.append((path, "truncated or damaged: only its whole records are used"))
    return bool(pieces)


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
