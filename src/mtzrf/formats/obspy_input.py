"""The formats that have no reader here, through ObsPy; and its traces."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mtzrf.errors import UnusableFile
from mtzrf.formats import kinds, packing, sac
from mtzrf.formats.files import File
from mtzrf.formats.metadata import (
    Channel,
    Sensor,
)
from mtzrf.formats.pieces import UNREAD, Piece, Run, digest_of

MEMORY = "memory"

# Only formats with a clear signature: ObsPy would take any table of numbers for a ZMAP catalog.
_FORMATS = {
    "inventory": ("SEED", "XSEED", "STATIONTXT", "SCML"),
    "event": ("SCML", "EVENTTXT", "NDK", "CMTSOLUTION"),
}
# Bulletins of local networks or of single programs, which are only named.
_BULLETINS = ("NORDIC", "IMS10BULLETIN", "GSE2", "MCHEDR", "NLLOC_HYP", "HYPODDPHA", "EVT", "FNETMT")


def is_inventory(source: object) -> bool:
    return hasattr(source, "networks")


def metadata_in(path: str, kind: Literal["event", "inventory"]) -> Any:
    """A file's Catalog or Inventory; None if it has none in a format that ObsPy knows."""
    with packing.plain_file(path) as plain:
        name = _recognise(kind, _FORMATS[kind], plain)
        # SeisComP XML may hold events, stations or both, and ObsPy fails on the part that is absent.
        part = b"EventParameters" if kind == "event" else b"Inventory"
        if name == "SCML" and part not in Path(plain).read_bytes():
            return None
        return _read(kind, name, plain) if name else None


def stream_in(path: str) -> tuple[str, Any]:
    """ObsPy's name for a file's format, and its Stream."""
    from obspy.core.util.base import ENTRY_POINTS

    # Even asking whether a file is a pickle runs the code in it.
    formats = [name for name in ENTRY_POINTS["waveform"] if name not in ("PICKLE", "SAC", "SACXY")]
    if name := _recognise("waveform", formats, path):
        return name, _read("waveform", name, path)
    if name := _recognise("event", _BULLETINS, path):
        raise UnusableFile(
            f"events in the {name} format", "to use them here, write them as QuakeML with ObsPy"
        )
    raise kinds.unread(packing.peek(path)[1])


def inventory_of_stationxml(file: File) -> Any:
    """With every filter coefficient, which only ObsPy's evaluation of a whole response needs."""
    with file.opened_as_text() as text:
        undeclared = re.sub(r"\A\s*(<\?xml[^>]*>)?", "", text.read())
    return _read("inventory", "STATIONXML", io.BytesIO(undeclared.encode()))


def inventory_of_resp(file: File) -> Any:
    return _read("inventory", "RESP", io.BytesIO("\n".join(file.lines).encode()))


def inventory_of_volume(head: bytes) -> Any:
    """The stations of a full SEED volume, from the bytes before its first data record."""
    # Some data centres list the stations (blockette 11) before the identifier (10) that ObsPy wants first.
    if listed := re.match(rb"011( *\d+)$", head[8:15]):
        start = 8 + int(listed[1])
        if identifier := re.match(rb"010( *\d+)", head[start : start + 7]):
            stop = start + int(identifier[1])
            head = head[:8] + head[start:stop] + head[8:start] + head[stop:]
    return _read("inventory", "SEED", io.BytesIO(head))


def read_file(piece: Piece) -> list[Piece]:
    """All pieces of the file that holds this one, with their samples."""
    with packing.plain_file(piece.source) as plain:
        return [part for trace in _read("waveform", piece.format, plain) for part in pieces_of(trace)]


def read_miniseed(piece: Piece, content: bytes) -> list[Run]:
    parts = (part for trace in _read("waveform", "MSEED", io.BytesIO(content)) for part in pieces_of(trace))
    return [Run(part.start_s, part.rate_hz, part.source) for part in parts if part.channel == piece.channel]


def narrow(piece: Piece, windows: list[tuple[float, float]]) -> Iterator[Piece | None]:
    """For each window, a view of the samples in memory that it needs."""
    for window in windows:
        first, stop = piece.sample_range(*window)
        samples = piece.source[first:stop]
        yield (
            piece.part(first, stop, source=samples, digest=digest_of_samples(samples))
            if stop > first
            else None
        )


def pieces_of(trace: Any) -> list[Piece]:
    """The unmasked stretches of a trace, as views."""
    stats = trace.stats
    if not has_samples(trace):
        return []
    whole = bare_piece(stats, np.ma.getdata(trace.data))
    if "sac" in stats:
        channel, sensor, event = sac.describe(whole.channel, sac_header(stats), is_raw=True)
        whole = whole._replace(channel=channel, sensor=sensor, event=event)
    elif stats.calib != 1:
        whole = whole._replace(sensor=Sensor(scale=float(stats.calib)))
    if not np.ma.is_masked(trace.data):
        return [whole]
    stretches = np.ma.clump_unmasked(trace.data)
    return [whole.part(int(part.start), int(part.stop), source=whole.source[part]) for part in stretches]


def bare_piece(stats: Any, samples: Any) -> Piece:
    """Of a trace, without what its headers say of sensor and event."""
    # The Q format has no header for a network, so the rf package puts the whole name in the station's.
    codes = stats.station.split(".") if "sh" in stats else []
    codes = codes if len(codes) == 4 else [stats.network, stats.station, stats.location, stats.channel]
    channel = Channel.from_codes(*codes)
    span = stats.starttime.timestamp, stats.endtime.timestamp, float(stats.sampling_rate)
    return Piece(samples, MEMORY, channel, *span, 0, 0, UNREAD)


def has_samples(trace: Any) -> bool:
    return len(trace.data) > 0 and trace.data.dtype.kind in "iuf" and trace.stats.sampling_rate > 0


def sac_header(stats: Any) -> dict[str, Any]:
    header = {key: value for key, value in stats.sac.items() if value not in (-12345, "-12345", None)}
    if "nzyear" not in header:
        # A header made by hand often has no reference time; ObsPy then counts from the first sample less b.
        header |= reference_time(stats.starttime - float(header.get("b", 0.0)))
    return header


def reference_time(time: Any) -> dict[str, int]:
    values = (time.year, time.julday, time.hour, time.minute, time.second, round(time.microsecond / 1000))
    return dict(zip(("nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec"), values, strict=True))


def digest_of_samples(samples: Any) -> int:
    return digest_of(np.ascontiguousarray(samples))


@cache
def _plugin(kind: str, name: str, function: str) -> Callable[[Any], Any]:
    """One format's own function: ``obspy.read`` would take a path for a pattern or a URL."""
    return _entry_points().select(group=f"obspy.plugin.{kind}.{name}")[function].load()


_entry_points = cache(entry_points)


def _recognise(kind: str, names: Iterable[str], path: str) -> str | None:
    for name in names:
        is_format = _plugin(kind, name, "isFormat")
        try:
            with warnings.catch_warnings(action="ignore"):
                if is_format(path):
                    return name
        except Exception:  # some of ObsPy's checks fail, in any way, on a file of another format
            continue
    return None


def _read(kind: str, name: str, source: Any) -> Any:
    read_format = _plugin(kind, name, "readFormat")
    try:
        with warnings.catch_warnings(action="ignore"):
            return read_format(source)
    except MemoryError:
        raise
    except Exception as error:  # ObsPy's readers raise plain Exception for a damaged file
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise UnusableFile("truncated or damaged", f"ObsPy cannot read it as {name} ({cause})") from error
