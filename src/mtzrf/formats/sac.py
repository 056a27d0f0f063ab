"""Binary SAC files, and what any SAC header says of station and event."""

import math
import struct
from collections.abc import Iterator, Mapping
from datetime import date
from functools import lru_cache
from mmap import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import UnusableFile
from mtzrf.formats.metadata import DEEPEST_KM, Channel, Event, PresumedEvent, Sensor, place
from mtzrf.formats.pieces import LONG_PIECE_S, UNREAD, Piece, Run, digest_of

Header = Mapping[str, Any]

FORMATS = {"<": "little-endian SAC", ">": "big-endian SAC"}
NO_REFERENCE_TIME = {"nzyear": 1970, "nzjday": 1}

_HEADER_BYTES = 632  # 70 floats, 40 integers and 192 characters
_VERSION = slice(304, 308)
_UNSET = -12345  # SAC's mark for a header with no value
_NUMBERS = {
    "delta": 0, "scale": 3, "b": 5, "o": 7, "stla": 31, "stlo": 32, "stel": 33, "stdp": 34, "evla": 35,
    "evlo": 36, "evdp": 38, "mag": 39, "user0": 40, "user1": 41, "cmpaz": 57, "cmpinc": 58, "nzyear": 70,
    "nzjday": 71, "nzhour": 72, "nzmin": 73, "nzsec": 74, "nzmsec": 75, "npts": 79, "iftype": 85, "idep": 86,
    "iztype": 87, "leven": 105, "a": 8, "t0": 10, "user2": 42, "baz": 52, "gcarc": 53,
    "user7": 47, "user8": 48, "user9": 49, "dist": 50,
    **{f"resp{n}": 21 + n for n in range(10)},
}  # fmt: skip
_TEXTS = {
    "kstnm": 440, "khole": 464, "ka": 480, "kt0": 488, "kuser0": 576, "kuser1": 584, "kuser2": 592,
    "kcmpnm": 600, "knetwk": 608, "kinst": 624, "kt9": 560,
}  # fmt: skip
# Version 7 repeats 22 values after the samples, in double precision. These are the ones that need it.
_FOOTER_TIMES, _FOOTER_BYTES = {"delta": 0, "b": 1, "o": 3, "a": 4, "t0": 5}, 176
_TIME_SERIES, GROUND_UNITS, _FROM_ORIGIN = 1, (6, 7, 8), 11  # values of iftype, idep and iztype
_DAY_OF_1970 = date(1970, 1, 1).toordinal()


def byte_order(head: bytes) -> str | None:
    """The byte order of a SAC file, told by its version number; None for any other file."""
    version = head[_VERSION]
    if version in (b"\6\0\0\0", b"\7\0\0\0"):
        return "<"
    return ">" if version in (b"\0\0\0\6", b"\0\0\0\7") else None


def parse(content: bytes | mmap, order: str) -> tuple[dict[str, Any], NDArray[np.float32]]:
    """A file's header, without the values that are unset, and a view of its samples."""
    if len(content) < _HEADER_BYTES:
        raise UnusableFile("truncated or damaged", "it ends inside the SAC header")
    header = _unpack(content[:_HEADER_BYTES], order)
    count, delta_s = header.get("npts", 0), header.get("delta", 0.0)
    if (
        header.get("iftype", _TIME_SERIES) != _TIME_SERIES
        or header.get("leven") == 0
        or not 1e-6 < delta_s < 1e6
    ):
        raise UnusableFile("not an evenly sampled time series")
    end = _HEADER_BYTES + 4 * count
    if count <= 0 or len(content) < end:
        raise UnusableFile("truncated or damaged", f"its SAC header promises {count} samples")
    if 7 in content[_VERSION] and len(content) >= end + _FOOTER_BYTES:
        header |= _exact_times(header, struct.unpack_from(order + "22d", content, end))
    return header, np.frombuffer(content, order + "f4", count, _HEADER_BYTES)


def piece_of(path: str, content: bytes | mmap, order: str, header: Header, *, is_raw: bool = False) -> Piece:
    """The piece that a SAC file holds."""
    count, delta_s = header["npts"], header["delta"]
    codes = (header.get(key, "") for key in ("knetwk", "kstnm", "khole", "kcmpnm"))
    channel, sensor, event = describe(Channel.from_codes(*codes), header, is_raw=is_raw)
    reference_s = reference_time_s(header)
    if reference_s is None or not abs(header.get("b", 0.0)) < 1e9:
        raise UnusableFile("no start time in its SAC header")

    # Single precision cannot hold 0.05 s, and the error adds up over a day.
    rate_hz = 1 / delta_s
    if abs(rate_hz - round(rate_hz)) < 1.2e-7 * rate_hz:
        rate_hz = float(round(rate_hz))
    start_s, length_s = reference_s + header.get("b", 0.0), (count - 1) / rate_hz
    digest = UNREAD if length_s > LONG_PIECE_S else digest_of(content)
    where = (_HEADER_BYTES, 4 * count, digest)
    return Piece(path, FORMATS[order], channel, start_s, start_s + length_s, rate_hz, *where, sensor, event)


def narrow(piece: Piece, content: bytes | mmap, windows: list[tuple[float, float]]) -> Iterator[Piece | None]:
    """For each window, the samples of a long piece that it needs."""
    for window in windows:
        first, stop = piece.sample_range(*window)
        offset, size = piece.offset + 4 * first, 4 * (stop - first)
        digest = digest_of(content[offset : offset + size])
        yield piece.part(first, stop, offset=offset, size=size, digest=digest) if size else None


def read(piece: Piece, content: bytes) -> list[Run]:
    samples = np.frombuffer(content, "<f4" if piece.format == FORMATS["<"] else ">f4")
    return [Run(piece.start_s, piece.rate_hz, samples)]


def describe(
    channel: Channel, header: Header, *, is_raw: bool = False
) -> tuple[Channel, Sensor, Event | None]:
    """The channel, sensor and event of a header from which unset values have been left out.

    A raw record with no ``o`` gives a `PresumedEvent` at its reference time.
    """
    azimuth_deg, incidence_deg, elevation_m = (number(header, key) for key in ("cmpaz", "cmpinc", "stel"))
    if not channel.component and incidence_deg is not None:
        channel = channel._replace(component="Z" if incidence_deg % 180 == 0 else f"{azimuth_deg or 0:03.0f}")
    # SAC defines `scale` as a multiplier, but data centres put the sensitivity there.
    scale = number(header, "scale") or 1.0
    latitude, longitude = place(number(header, "stla"), number(header, "stlo"))
    sensor = Sensor(
        latitude,
        longitude,
        0.0 if elevation_m is None else elevation_m - (number(header, "stdp") or 0.0),
        azimuth_deg,
        None if incidence_deg is None else incidence_deg - 90,
        scale=1 / scale if abs(scale) >= 1e3 else scale,
        corrected=header.get("idep") in GROUND_UNITS,
    )
    event = _event(header)
    return channel, sensor, event if is_raw or not isinstance(event, PresumedEvent) else None


def in_km(event: Event) -> Event:
    """A header's event with its depth in km. ``evdp`` was once in metres, and often still is."""
    in_metres = event.depth_km is not None and abs(event.depth_km) > DEEPEST_KM
    return event._replace(depth_km=(event.depth_km or 0.0) / 1000) if in_metres else event


def _unpack(head: bytes, order: str) -> dict[str, Any]:
    numbers = struct.unpack_from(order + "70f40i", head)
    header = {key: numbers[at] for key, at in _NUMBERS.items() if numbers[at] != _UNSET}
    for key, at in _TEXTS.items():
        if not head.startswith(b"-12345", at):
            header[key] = head[at : at + 8].partition(b"\0")[0].decode("ascii", "replace").strip()
    return header


def _exact_times(header: Header, footer: tuple[float, ...]) -> dict[str, float]:
    """The footer's times, but for those that an older program has since changed in the header alone."""
    return {
        key: footer[at]
        for key, at in _FOOTER_TIMES.items()
        if math.isclose(footer[at], header.get(key, math.nan), rel_tol=1.2e-7)
    }


def number(header: Header, key: str) -> float | None:
    value = header.get(key)
    return None if value is None else _as_typed(value)


@lru_cache(maxsize=1 << 16)
def _as_typed(value: float) -> float | None:
    """The short decimal that a single-precision number stands for: 22.4, not 22.399999618."""
    return float(str(np.float32(value))) if math.isfinite(value) and value != _UNSET else None


def reference_time_s(header: Header) -> float | None:
    year = int(header.get("nzyear", -1))
    year += 1900 if 0 <= year < 100 else 0
    if not 1900 <= year <= 2100 or not 1 <= header.get("nzjday", 0) <= 366:
        return None
    if any(not 0 <= header.get(key, 0) <= 1000 for key in ("nzhour", "nzmin", "nzsec", "nzmsec")):
        return None
    days = date(year, 1, 1).toordinal() - _DAY_OF_1970 + int(header["nzjday"]) - 1
    minutes = 1440 * days + 60 * int(header.get("nzhour", 0)) + int(header.get("nzmin", 0))
    return 60 * minutes + int(header.get("nzsec", 0)) + int(header.get("nzmsec", 0)) / 1000


def _event(header: Header) -> Event | None:
    """The event, with its depth in the header's own unit."""
    latitude, longitude = place(number(header, "evla"), number(header, "evlo"))
    reference_s = reference_time_s(header)
    origin_s = float(header.get("o", 0.0))
    if latitude is None or longitude is None or reference_s is None or not abs(origin_s) < 1e9:
        return None
    kind = Event if "o" in header or header.get("iztype") == _FROM_ORIGIN else PresumedEvent
    return kind(
        round(reference_s + origin_s, 3), latitude, longitude, number(header, "evdp"), number(header, "mag")
    )
