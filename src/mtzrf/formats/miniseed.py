"""Index and read miniSEED 2 and 3, touching as little of a long file as possible."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.metadata import Channel
from mtzrf.formats.miniseed_kernels import (
    BREAK_S,
    COUNT,
    END_S,
    FIXED_HEADER_3,
    LENGTH,
    NAME_1,
    NAME_2,
    NAME_LENGTH_3,
    OFFSET,
    RATE_HZ,
    START_S,
    decode,
    read_headers,
)
from mtzrf.formats.packing import READ_WHOLE_BYTES, Content
from mtzrf.formats.pieces import LONG_PIECE_S, UNREAD, Piece, Run, digest_of

Table = NDArray[np.float64]

FORMAT = "miniSEED"
_PROBES, _RECORDS_PER_PROBE = 12, 4  # reads under 1% of a day at 100 Hz
_LONGEST_RECORD = 1 << 16  # bytes; data centres write 512 or 4,096


def looks_like_seed(head: bytes) -> bool:
    """True for miniSEED 2 and for full or dataless SEED volumes."""
    return len(head) >= 8 and head[6] in b"DRQMV" and not head[:6].strip(b"0123456789 \0")


def is_version_3(content: Content, offset: int = 0) -> bool:
    return content[offset : offset + 3] == b"MS\3"


def is_volume(head: bytes) -> bool:
    """True for a full or dataless SEED volume, which starts with its stations."""
    return looks_like_seed(head) and head[6:7] == b"V"


def scan(path: str, content: Content) -> tuple[list[Piece], int]:
    """The pieces of a file, and how many of its bytes are in no record."""
    if len(content) > READ_WHOLE_BYTES and (piece := _probe(path, content)):
        return [piece], 0
    table, stray_bytes, one_piece = _headers(content)
    if not len(table):
        return [], stray_bytes
    groups = [table] if one_piece else _split(table)
    return [_piece(path, content, group, LONG_PIECE_S) for group in groups], stray_bytes


def narrow(piece: Piece, content: Content, windows: list[tuple[float, float]]) -> Iterator[Piece | None]:
    """For each window, the records of a long piece that it needs."""
    whole = None
    for start_s, end_s in windows:
        table = _bisect(piece, content, start_s, end_s)
        if table is None:
            if whole is None:
                whole = _headers(content, piece.offset, piece.offset + piece.size)[0]
                whole = _of_first_channel(whole)
            table = whole
        table = _between(table, start_s, end_s)
        table = table[np.argsort(table[:, START_S], kind="stable")]
        yield _piece(piece.source, content, table, np.inf) if len(table) else None


def read(piece: Piece, content: bytes, start_s: float, end_s: float) -> list[Run] | None:
    """The runs between two times in a piece's bytes; None if their encoding is a rare one."""
    buffer = np.frombuffer(content, np.uint8)
    table = read_headers(buffer)[0]
    if not len(table):
        return []
    if is_version_3(content):
        return _decode_3(content, _between(_of_first_channel(table), start_s, end_s))
    samples, runs, known = decode(buffer, table, table[0, NAME_1], table[0, NAME_2], start_s, end_s)
    if not known:
        return None
    return [
        Run(time_s, rate_hz, samples[int(first) : int(stop)], bool(damaged))
        for time_s, rate_hz, first, stop, damaged in runs.tolist()
    ]


def _decode_3(content: bytes, table: Table) -> list[Run]:
    """By libmseed, which checks each record's CRC. It stops at a bad one, which halving then finds."""
    from pymseed import MiniSEEDError, MS3TraceList

    if not len(table):
        return []
    records = b"".join(
        content[at : at + length] for at, length in table[:, [OFFSET, LENGTH]].astype(int).tolist()
    )
    try:
        traces = MS3TraceList.from_buffer(records, unpack_data=True)
    except MiniSEEDError:
        if half := len(table) // 2:
            return _decode_3(content, table[:half]) + _decode_3(content, table[half:])
        return [Run(table.item(0, START_S), table.item(0, RATE_HZ), np.zeros(int(table[0, COUNT])), True)]
    return [
        Run(part.starttime_seconds, part.samprate, part.np_datasamples.astype(np.float64))
        for trace in traces
        for part in trace
    ]


def _of_first_channel(table: Table) -> Table:
    """A piece begins with a record of its own channel."""
    return table[(table[:, NAME_1] == table[:1, NAME_1]) & (table[:, NAME_2] == table[:1, NAME_2])]


def _between(table: Table, start_s: float, end_s: float) -> Table:
    return table[(table[:, END_S] >= start_s) & (table[:, START_S] <= end_s)]


def _headers(content: Content, first: int = 0, stop: int | None = None) -> tuple[Table, int, bool]:
    table, stray_bytes, one_piece = read_headers(np.frombuffer(content, np.uint8)[first:stop])
    if first:
        table[:, OFFSET] += first
    return table, stray_bytes, one_piece


def _name_of(piece: Piece, content: Content) -> tuple[int, int]:
    name = content[piece.offset + 8 : piece.offset + 20]
    return int.from_bytes(name[:6]), int.from_bytes(name[6:])


@lru_cache(maxsize=1 << 16)
def channel_of(name: bytes) -> Channel:
    """From bytes 8 to 19 of a record."""
    text = name.replace(b"\0", b" ").decode("ascii", "replace")
    return Channel.from_codes(text[10:], text[:5], text[5:7], text[7:10])


def _channel_at(content: Content, offset: int) -> Channel:
    if not is_version_3(content, offset):
        return channel_of(content[offset + 8 : offset + 20])
    name = content[offset + FIXED_HEADER_3 : offset + FIXED_HEADER_3 + content[offset + NAME_LENGTH_3]]
    # An FDSN source identifier, such as FDSN:IU_COLA_00_B_H_Z. Any other names no station.
    codes = name.decode("ascii", "replace").partition("FDSN:")[2].split("_")
    if len(codes) != 6:
        return Channel("", "", "", "", "")
    network, station, location, band, source, component = codes
    return Channel.from_codes(network, station, location, "")._replace(
        band=band + source, component=component
    )


def _split(table: Table) -> list[Table]:
    """Records grouped by channel and stretch of time, each group in order of time."""
    table = table[np.lexsort((table[:, START_S], table[:, NAME_2], table[:, NAME_1]))]
    new_channel = (table[1:, [NAME_1, NAME_2]] != table[:-1, [NAME_1, NAME_2]]).any(axis=1)
    return np.split(
        table, 1 + np.flatnonzero(new_channel | (table[1:, START_S] - table[:-1, END_S] > BREAK_S))
    )


def _piece(path: str, content: Content, table: Table, long_s: float) -> Piece:
    """The piece that one channel's records make, in order of time. If it is long it gets no digest."""
    offsets, lengths = table[:, OFFSET].tolist(), table[:, LENGTH].tolist()
    first, last = int(min(offsets)), max(offsets)
    size = int(last + lengths[offsets.index(last)]) - first
    start_s, end_s = table.item(0, START_S), max(table[:, END_S].tolist())
    if end_s - start_s > long_s:
        digest = UNREAD
    elif size == sum(lengths):
        digest = digest_of(content[first : first + size])
    else:
        records = (content[int(at) : int(at + length)] for at, length in zip(offsets, lengths, strict=True))
        digest = digest_of(b"".join(records))
    channel = _channel_at(content, first)
    return Piece(path, FORMAT, channel, start_s, end_s, table.item(0, RATE_HZ), first, size, digest)


def _record_length(content: Content, offset: int) -> int:
    """0 where it says nothing of the other records: those of version 3 differ in length."""
    if is_version_3(content, offset):
        return 0
    table = _headers(content, offset, offset + _LONGEST_RECORD)[0]
    return int(table[0, LENGTH]) if len(table) else 0


def _probe(path: str, content: Content) -> Piece | None:
    """The one piece of a day file, if records taken all along it are of one channel, in order and dense."""
    length = _record_length(content, 0)
    if not length or len(content) % length or len(content) < 2 * length * _PROBES * _RECORDS_PER_PROBE:
        return None
    starts = length * np.linspace(0, len(content) // length - _RECORDS_PER_PROBE, _PROBES).astype(int)
    table = np.vstack([_headers(content, at, at + _RECORDS_PER_PROBE * length)[0] for at in starts.tolist()])
    if len(table) < _PROBES * _RECORDS_PER_PROBE or np.ptp(table[:, [LENGTH, NAME_1, NAME_2]], axis=0).any():
        return None
    recorded_s = np.mean(table[:, END_S] - table[:, START_S]) * len(content) / length
    if (np.diff(table[:, START_S]) <= 0).any() or table[-1, END_S] - table[0, START_S] > 2 * recorded_s:
        return None
    return _piece(path, content, table, long_s=-1.0)


def _bisect(piece: Piece, content: Content, start_s: float, end_s: float) -> Table | None:
    """The records around a window, if a search by halves finds them with none missing."""
    length = _record_length(content, piece.offset)
    if not length:
        return None
    offsets = range(piece.offset, piece.offset + piece.size, length)

    def time_s(offset: int) -> float:
        table = _headers(content, offset, offset + length)[0]
        return table.item(0, START_S) if len(table) else np.inf

    first = max(bisect_left(offsets, start_s, key=time_s) - 1, 0)
    stop = bisect_left(offsets, end_s, lo=first, key=time_s) + 1
    table, _, one_piece = _headers(content, offsets[first], piece.offset + min(stop * length, piece.size))
    whole = (
        len(table)
        and one_piece
        and tuple(table[0, [NAME_1, NAME_2]]) == _name_of(piece, content)
        and table[0, START_S] <= max(start_s, piece.start_s)
        and table[-1, END_S] >= min(end_s, piece.end_s)
        and ((table[1:, START_S] - table[:-1, END_S]) * table[1:, RATE_HZ] < 1.5).all()
    )
    return table if whole else None
