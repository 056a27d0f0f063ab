"""Compiled parsing of miniSEED 2 records (SEED manual 2.4, chapter 8 and appendix B), and of miniSEED 3 headers.

ObsPy's reader spends several times a record's whole time budget on each call. Every offset that is taken
from the file is checked here before use, since compiled code does not check bounds.
"""

import numpy as np
from numpy.typing import NDArray

from mtzrf.workflow.kernels import kernel

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]

# Columns of a table of records. The twelve characters of a channel's name fit exactly in two floats.
OFFSET, LENGTH, NAME_1, NAME_2, START_S, END_S, RATE_HZ, COUNT, ENCODING, BIG_ENDIAN, DATA_OFFSET = range(11)
COLUMNS = 11
SHORTEST_RECORD = 128  # bytes; after damage, a record is sought at each multiple
FIXED_HEADER_3 = 40  # bytes, which the source identifier follows; a record may start at any byte
NAME_LENGTH_3 = 33  # the byte that holds the length of that identifier
INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 1, 3, 4, 5, 10, 11  # the codes of blockette 1000

# A break in time that is longer than this starts a new piece.
BREAK_S = 300.0

# How many differences a Steim word holds, and of how many bits, by 4 * (its code) + (its top two bits).
_STEIM_COUNTS = np.array(
    [[0, 0, 0, 0, 4, 4, 4, 4, 2, 2, 2, 2, 1, 1, 1, 1], [0, 0, 0, 0, 4, 4, 4, 4, 0, 1, 2, 3, 5, 6, 7, 0]]
)
_STEIM_BITS = np.array([[8] * 8 + [16] * 4 + [32] * 4, [8] * 8 + [8, 30, 15, 10, 6, 5, 4, 8]])


@kernel()
def _uint16(content: Bytes, at: int, big_endian: bool) -> int:
    # An unsigned index spares the test for a negative one.
    first, second = np.int64(content[np.uint64(at)]), np.int64(content[np.uint64(at + 1)])
    return first << 8 | second if big_endian else second << 8 | first  # type: ignore[return-value]


@kernel()
def _uint32(content: Bytes, at: int, big_endian: bool) -> int:
    first, second = _uint16(content, at, big_endian), _uint16(content, at + 2, big_endian)
    return first << 16 | second if big_endian else second << 16 | first


@kernel()
def _days_since_1970(year: int, day: int) -> int:
    return 365 * (year - 1970) + (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400 + day - 1


@kernel()
def _read_header(content: Bytes, at: int, row: Floats) -> bool:
    """Fill a row from the record at an offset; False if no whole record starts there."""
    if content[at + 6] not in (68, 77, 81, 82) or content[at + 24] > 23 or content[at + 25] > 59:  # D M Q R
        return False
    big = 1900 <= _uint16(content, at + 20, True) <= 2100 and 1 <= _uint16(content, at + 22, True) <= 366
    year, day = _uint16(content, at + 20, big), _uint16(content, at + 22, big)
    if not (1900 <= year <= 2100 and 1 <= day <= 366):
        return False
    days = _days_since_1970(year, day)
    seconds = 86400.0 * days + 3600.0 * content[at + 24] + 60.0 * content[at + 25] + content[at + 26]
    fraction_s = 1e-4 * _uint16(content, at + 28, big)
    if not content[at + 36] & 2:  # the time correction has not been applied yet
        fraction_s += 1e-4 * float(np.int32(_uint32(content, at + 40, big)))

    factor = float(np.int16(_uint16(content, at + 32, big)))
    multiplier = float(np.int16(_uint16(content, at + 34, big)))
    rate_hz = factor if factor >= 0 else -1 / factor
    if multiplier:
        rate_hz = rate_hz * multiplier if multiplier > 0 else -rate_hz / multiplier

    length, previous, blockette = 0, 47, _uint16(content, at + 46, big)
    while previous < blockette <= len(content) - at - 8:
        here = at + blockette
        kind = _uint16(content, here, big)
        if kind == 1000 and 7 <= content[here + 6] <= 20:
            length = 1 << int(content[here + 6])
            row[ENCODING], row[BIG_ENDIAN] = content[here + 4], content[here + 5]
        elif kind == 1001:
            fraction_s += 1e-6 * float(np.int8(content[here + 5]))
        elif kind == 100:
            rate_hz = float(np.uint32(_uint32(content, here + 4, big)).view(np.float32))
        previous, blockette = blockette, _uint16(content, here + 2, big)
    if length == 0 or at + length > len(content):
        return False

    row[OFFSET], row[LENGTH], row[DATA_OFFSET] = at, length, _uint16(content, at + 44, big)
    row[NAME_1] = _uint32(content, at + 8, True) << 16 | _uint16(content, at + 12, True)
    row[NAME_2] = _uint32(content, at + 14, True) << 16 | _uint16(content, at + 18, True)
    row[COUNT] = _uint16(content, at + 30, big) if 1e-6 < rate_hz < 1e6 else 0
    row[RATE_HZ], row[START_S] = rate_hz, seconds + fraction_s
    row[END_S] = row[START_S] + (row[COUNT] - 1) / rate_hz
    return True


@kernel()
def _read_header_3(content: Bytes, at: int, row: Floats) -> bool:
    """The same for miniSEED 3. Its names may be of any length, so the row gets two hashes of one."""
    if content[at] != 77 or content[at + 1] != 83 or content[at + 2] != 3:  # M S
        return False
    year, day = _uint16(content, at + 8, False), _uint16(content, at + 10, False)
    name_end, payload = (
        at + FIXED_HEADER_3 + int(content[at + NAME_LENGTH_3]),
        _uint32(content, at + 36, False),
    )
    end, count = name_end + _uint16(content, at + 34, False) + payload, _uint32(content, at + 24, False)
    # No encoding packs more than seven samples into four bytes.
    if not (1900 <= year <= 2100 and 1 <= day <= 366) or end > len(content) or count > 2 * payload:
        return False
    stated = np.int64(_uint32(content, at + 20, False) << 32 | _uint32(content, at + 16, False)).view(
        np.float64
    )
    rate_hz = -1 / stated if stated < 0 else stated  # a negative one is a period
    first, second = 0, 0
    for letter in content[at + FIXED_HEADER_3 : name_end]:
        first, second = (first * 257 + letter) % 2147483647, (second * 263 + letter) % 2147483629

    seconds = 3600.0 * content[at + 12] + 60.0 * content[at + 13] + content[at + 14]
    row[OFFSET], row[LENGTH], row[NAME_1], row[NAME_2], row[RATE_HZ] = at, end - at, first, second, rate_hz
    row[COUNT] = count if 1e-6 < rate_hz < 1e6 and content[at + 15] else 0  # encoding 0 is text
    row[START_S] = 86400.0 * _days_since_1970(year, day) + seconds + 1e-9 * _uint32(content, at + 4, False)
    row[END_S] = row[START_S] + (row[COUNT] - 1) / rate_hz
    return True


@kernel()
def read_headers(content: Bytes) -> tuple[Floats, int, bool]:
    """The records with samples, the count of bytes in no record, and whether the records make one piece."""
    is_3 = len(content) > 2 and content[0] == 77 and content[1] == 83 and content[2] == 3
    shortest = FIXED_HEADER_3 if is_3 else SHORTEST_RECORD
    table = np.empty((len(content) // shortest + 1, COLUMNS))
    count, at, in_records, one_piece = 0, 0, 0, True
    while at + shortest <= len(content):
        row = table[count]
        if not (_read_header_3(content, at, row) if is_3 else _read_header(content, at, row)):
            at += 1 if is_3 else SHORTEST_RECORD
            continue
        at += int(row[LENGTH])
        in_records += int(row[LENGTH])
        if row[COUNT] == 0:
            continue
        if count:
            last = table[count - 1]
            same_channel = row[NAME_1] == last[NAME_1] and row[NAME_2] == last[NAME_2]
            one_piece = one_piece and same_channel and 0 < row[START_S] - last[END_S] <= BREAK_S
        count += 1
    return table[:count], len(content) - in_records, one_piece


@kernel()
def _decode_steim(data: Bytes, big: bool, level: int, out: Floats, steps: NDArray[np.int32]) -> bool:
    """False if the samples do not end on the check value that the record carries."""
    count = 0
    for frame in range(0, len(data) - 63, 64):
        codes = _uint32(data, frame, big)
        for slot in range(1 if frame else 3, 16):
            if count >= len(out):
                break
            code = codes >> (30 - 2 * slot) & 3
            # Differences of one or two whole bytes keep their order in a little-endian word.
            word = _uint32(data, frame + 4 * slot, big or code == 1)
            if not big and level == 0 and code == 2:
                word = (word & 0xFFFF) << 16 | word >> 16
            held, bits = (
                _STEIM_COUNTS[level, 4 * code + (word >> 30)],
                _STEIM_BITS[level, 4 * code + (word >> 30)],
            )
            # Always unpacking seven is quicker than a loop of a length that cannot be predicted.
            for k in range(7):
                steps[np.uint64(count + k)] = (word << ((64 - bits * (held - k)) & 63)) >> (64 - bits)
            count += held
    if count < len(out):
        return False
    value = np.int64(np.int32(_uint32(data, 4, big))) - steps[0]
    for i in range(len(out)):
        value += steps[i]
        out[i] = np.int32(value)
    return bool(np.int32(value) == np.int32(_uint32(data, 8, big)))


@kernel()
def _decode_plain(data: Bytes, big: bool, encoding: int, out: Floats) -> bool:
    if len(out) * (2 if encoding == INT16 else 8 if encoding == FLOAT64 else 4) > len(data):
        return False
    if encoding == INT16:
        for i in range(len(out)):
            out[i] = np.int16(_uint16(data, 2 * i, big))
    elif encoding == INT32:
        for i in range(len(out)):
            out[i] = np.int32(_uint32(data, 4 * i, big))
    elif encoding == FLOAT32:
        for i in range(len(out)):
            out[i] = np.uint32(_uint32(data, 4 * i, big)).view(np.float32)
    else:
        for i in range(len(out)):
            first, second = _uint32(data, 8 * i, big), _uint32(data, 8 * i + 4, big)
            out[i] = np.int64(first << 32 | second if big else second << 32 | first).view(np.float64)
    return True


@kernel()
def decode(
    content: Bytes, table: Floats, name_1: float, name_2: float, start_s: float, end_s: float
) -> tuple[Floats, Floats, bool]:
    """Decode one channel's records between two times.

    Returns the samples, a row (start_s, rate_hz, first, stop, damaged) for each even run of them, and whether
    every encoding was one that is known here.
    """
    wanted, total = np.zeros(len(table), np.bool_), 0
    for i, row in enumerate(table):
        if (
            row[NAME_1] == name_1
            and row[NAME_2] == name_2
            and row[END_S] >= start_s
            and row[START_S] <= end_s
        ):
            wanted[i] = True
            total += int(row[COUNT])
    samples, runs, steps = np.empty(total), np.empty((len(table), 5)), np.empty(65536 + 8, np.int32)
    filled, count, due_s = 0, 0, 0.0
    for i, row in enumerate(table):
        if not wanted[i]:
            continue
        data = content[int(row[OFFSET] + row[DATA_OFFSET]) : int(row[OFFSET] + row[LENGTH])]
        out = samples[filled : filled + int(row[COUNT])]
        encoding, big, rate_hz = int(row[ENCODING]), row[BIG_ENDIAN] != 0, row[RATE_HZ]
        if encoding in (STEIM1, STEIM2):
            damaged = not _decode_steim(data, big, encoding - STEIM1, out, steps)
        elif encoding in (INT16, INT32, FLOAT32, FLOAT64):
            damaged = not _decode_plain(data, big, encoding, out)
        else:
            return samples, runs[:0], False
        if (
            count == 0
            or abs(row[START_S] - due_s) * rate_hz > 0.5
            or abs(rate_hz / runs[count - 1, 1] - 1) > 1e-4
            or damaged != runs[count - 1, 4]
        ):
            runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 4] = (
                row[START_S],
                rate_hz,
                filled,
                damaged,
            )
            count += 1
        filled += len(out)
        runs[count - 1, 3] = filled
        due_s = row[END_S] + 1 / rate_hz
    return samples, runs[:count], True
