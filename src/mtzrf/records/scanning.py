"""Recognise each file by its content, hand it to its reader, and later read the pieces that it holds."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError, UnusableFile
from mtzrf.formats import hdf5, kinds, miniseed, obspy_input, packing, sac
from mtzrf.formats.files import File, Note
from mtzrf.formats.metadata import Channel, Epoch, Event
from mtzrf.formats.pieces import Piece, Run
from mtzrf.formats.quakeml import is_quakeml, read_hypocentres
from mtzrf.formats.response_files import is_response_file, read_response_file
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

_FILES_PER_TASK = 256  # so that a task outweighs the cost of sending it to a worker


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

    def as_table(pieces: list[Piece]) -> Table:
        rows = []
        for source, format_, channel, *place, sensor, event in pieces:
            if not channel.station:
                rest.skipped.append(Note(label(source, channel), "no station code"))
            elif not channel.records_ground_motion:
                rest.skipped.append(Note(label(source, channel), "channels that do not record ground motion"))
            else:
                described = once(sensor, sensor), once((event, type(event)), event)
                rows.append((source, once(format_, format_), once(channel, channel), *place, *described))
        return np.array(rows, PIECE_DTYPE)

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
        tables.append(as_table(found.pieces))
    table = np.concatenate(tables)
    is_raw = _complete_a_record(rest.ready_made, table)
    raw = [function.as_raw for function in compress(rest.ready_made, is_raw) if function.as_raw]
    rest.ready_made = [
        function._replace(as_raw=None)
        for function, gone in zip(rest.ready_made, is_raw, strict=True)
        if not gone
    ]
    return np.concatenate([table, as_table(raw)]) if raw else table, rest


def _complete_a_record(functions: list[ReadyMade], table: Table) -> list[bool]:
    """Which are raw horizontals after all: a raw vertical of their instrument and time lacks its companions."""
    rows: dict[tuple[str, ...], list[int]] = {f.as_raw.channel[:4]: [] for f in functions if f.as_raw}
    for row, channel in enumerate(table["channel"] if rows else ()):
        rows.get(channel[:4], []).append(row)
    instruments = {name: table[own] for name, own in rows.items()}

    def completes(piece: Piece) -> bool:
        own = instruments[piece.channel[:4]]
        beside = own["channel"][(own["start_s"] < piece.end_s) & (own["end_s"] > piece.start_s)]
        components = {channel.component for channel in beside}
        return len(components) < 3 and not components.isdisjoint("ZL")

    return [function.as_raw is not None and completes(function.as_raw) for function in functions]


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
            content = packing.content(piece.source)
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
        if piece.format.startswith(hdf5.FORMAT):
            return hdf5.read(piece)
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
    path, head, size = packing.peek(path)
    if not head:
        raise UnusableFile("empty")
    is_seed, order = miniseed.looks_like_seed(head) or miniseed.is_version_3(head), sac.byte_order(head)
    if is_seed or order:
        if size > MAX_WAVEFORM_BYTES:
            raise File(path).too_large(MAX_WAVEFORM_BYTES)
        content: packing.Content
        if isinstance(path, packing.Packed):
            content, is_whole = packing.unpack(path)
        else:
            content, is_whole = head if len(head) == size else packing.content(path), True
        if is_seed and _scan_seed(path, content, is_whole, found):
            return
        if order:
            held = content_of_sac(path, content, order)
            if isinstance(held, Piece):
                found.pieces.append(held)
            else:
                found.ready_made.append(held)
            return
        if miniseed.is_version_3(head):
            raise UnusableFile("truncated or damaged", "it is miniSEED 3 with no whole record of samples")
    if hdf5.is_hdf5(head):
        _add_traces(path, hdf5.traces_in(path, head), found)
        return
    kinds.refuse_binary(head)
    file = File(path, notify=found.skipped.append)
    if is_stationxml(file):
        found.epochs += read_epochs(file)
    elif is_quakeml(file):
        found.events += read_hypocentres(file)
    elif is_response_file(file):
        found.epochs += read_response_file(file)
    elif (kind := tables.table_kind(file.start)) == "events":
        found.events += tables.events_of_table(file)
    elif kind == "stations":
        found.epochs += tables.epochs_of_table(file)
    elif size > MAX_OTHER_BYTES:
        raise file.too_large(MAX_OTHER_BYTES)
    else:
        kinds.refuse_text(head)
        _scan_with_obspy(path, found)


def _scan_seed(path: str, content: packing.Content, is_whole: bool, found: Contents) -> bool:
    """Add a SEED file's records and, from a full volume, its stations. False if it has no records."""
    pieces, stray_bytes = miniseed.scan(path, content)
    found.pieces += pieces
    if pieces and miniseed.is_volume(content[:8]):
        found.epochs += epochs_of(
            obspy_input.inventory_of_volume(content[: min(piece.offset for piece in pieces)])
        )
    elif pieces and (stray_bytes or not is_whole):
        found.skipped.append(Note(path, "truncated or damaged", "only its whole records are used"))
    return bool(pieces)


def _scan_with_obspy(path: str, found: Contents) -> None:
    # The samples of Seismic Handler's Q format have no mark of their own, and are read with their header.
    if path.upper().endswith(".QBN") and Path(path).with_suffix(".QHD").is_file():
        return
    if packing.unpacked_name(path).upper().endswith(".QBN"):
        raise UnusableFile("the samples of a Q file", "put them beside their .QHD file, both unpacked")
    if packing.unpacked_name(path).endswith(".w") and not packing.peek(path)[1].isascii():
        raise UnusableFile("the samples of a CSS database", "they are read only through their wfdisc table")
    with packing.plain_file(path) as plain:
        if (catalog := obspy_input.metadata_in(plain, "event")) is not None:
            found.events += read_hypocentres(File(path, catalog, found.skipped.append))
        found.epochs += (epochs := epochs_of(obspy_input.metadata_in(plain, "inventory") or ()))
        if catalog is not None or epochs:
            return
        name, stream = obspy_input.stream_in(plain)
    _add_traces(path, ((name, trace) for trace in stream), found)


def _add_traces(path: str, traces: Iterable[tuple[str, Any]], found: Contents) -> None:
    """Add ObsPy's traces, each with its format, as pieces that are read from the file again when needed."""
    is_empty = True
    for format_, trace in traces:
        is_empty = is_empty and not obspy_input.has_samples(trace)
        try:
            function = ready_made_of_trace(trace, path)
        except UnusableFile as error:
            found.skipped.append(Note(path, error.cause, error.detail))
            continue
        if function:
            # Any other format would have to be parsed whole for each of its functions.
            if format_.startswith(hdf5.FORMAT):
                function = function._replace(piece=function.piece._replace(source=path, format=format_))
            found.ready_made.append(function)
        else:
            found.pieces += [
                piece._replace(
                    source=path, format=format_, digest=obspy_input.digest_of_samples(piece.source)
                )
                for piece in obspy_input.pieces_of(trace)
            ]
    if is_empty:
        raise UnusableFile("empty")


def _bytes_of(piece: Piece) -> bytes:
    return packing.part(piece.source, piece.offset, piece.size)
