"""ObsPy's objects, and through them the formats that have no reader here."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from mtzrf.errors import UnusableFile
from mtzrf.formats import quakeml, sac
from mtzrf.formats.files import File
from mtzrf.formats.metadata import (
    Channel,
    Epoch,
    Event,
    Response,
    Sensor,
    Stage,
    combine_stages,
    place,
    sensor_elevation_m,
)
from mtzrf.formats.pieces import UNREAD, Piece, Run, digest_of

MEMORY = "memory"

# Only formats with a clear signature: ObsPy would take any table of numbers for a ZMAP catalog.
_INVENTORY_FORMATS = ("SEED", "XSEED", "STATIONTXT", "SCML")
_EVENT_FORMATS = ("SCML", "EVENTTXT", "NDK", "CMTSOLUTION")


def catalog_in(path: str) -> Any:
    """A file's events as a Catalog; None if it has none in a format that ObsPy knows."""
    name = _recognise("event", _EVENT_FORMATS, path)
    return _read("event", name, path) if name and _holds(path, name, b"EventParameters") else None


def inventory_in(path: str, *other_formats: str) -> Any:
    """A file's stations as an Inventory; None if it has none in a format that ObsPy knows."""
    name = _recognise("inventory", (*other_formats, *_INVENTORY_FORMATS), path)
    return _read("inventory", name, path) if name and _holds(path, name, b"Inventory") else None


def stream_in(path: str) -> tuple[str, Any]:
    """ObsPy's name for a file's format, and its Stream."""
    from obspy.core.util.base import ENTRY_POINTS

    # Even asking whether a file is a pickle runs the code in it.
    formats = [name for name in ENTRY_POINTS["waveform"] if name not in ("PICKLE", "SAC")]
    if (name := _recognise("waveform", formats, path)) is None:
        raise UnusableFile("not seismic data")
    return name, _read("waveform", name, path)


def inventory_of_stationxml(file: File) -> Any:
    """With every filter coefficient, which only ObsPy's evaluation of a whole response needs."""
    with file.opened_as_text() as text:
        undeclared = re.sub(r"\A\s*(<\?xml[^>]*>)?", "", text.read())
    return _read("inventory", "STATIONXML", io.BytesIO(undeclared.encode()))


def as_xml(source: Any) -> bytes:
    """A Catalog as QuakeML, or an Inventory as StationXML without its responses."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is not a valid QuakeML URI")
        if is_inventory(source):
            source.write(file, "STATIONXML", level="channel")
        else:
            source.write(file, "QUAKEML")
    return file.getvalue()


def is_inventory(source: object) -> bool:
    return hasattr(source, "networks")


def epochs_of_volume(head: bytes) -> Iterator[Epoch]:
    """The stations of a full SEED volume, from the bytes before its first data record."""
    # Some data centres list the stations (blockette 11) before the identifier (10) that ObsPy wants first.
    if listed := re.match(rb"011( *\d+)$", head[8:15]):
        start = 8 + int(listed[1])
        if identifier := re.match(rb"010( *\d+)", head[start : start + 7]):
            stop = start + int(identifier[1])
            head = head[:8] + head[start:stop] + head[8:start] + head[stop:]
    return epochs_of(_read("inventory", "SEED", io.BytesIO(head)))


def read_file(piece: Piece) -> list[Piece]:
    """All pieces of the file that holds this one, with their samples."""
    return [part for trace in _read("waveform", piece.format, piece.source) for part in pieces_of(trace)]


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
    channel = Channel.from_codes(stats.network, stats.station, stats.location, stats.channel)
    sensor, event = None, None
    if "sac" in stats:
        channel, sensor, event = sac.describe(channel, sac_header(stats))
    elif stats.calib != 1:
        sensor = Sensor(scale=float(stats.calib))
    start_s, end_s, rate_hz = stats.starttime.timestamp, stats.endtime.timestamp, float(stats.sampling_rate)
    whole = Piece(
        np.ma.getdata(trace.data), MEMORY, channel, start_s, end_s, rate_hz, 0, 0, UNREAD, sensor, event
    )
    if not np.ma.is_masked(trace.data):
        return [whole]
    stretches = np.ma.clump_unmasked(trace.data)
    return [whole.part(int(part.start), int(part.stop), source=whole.source[part]) for part in stretches]


def epochs_of(inventory: Any) -> Iterator[Epoch]:
    for network in inventory:
        year = network.start_date.year if network.start_date else None
        for station in network:
            for node in station.channels or [station]:
                codes = ("", "") if node is station else (node.location_code, node.code)
                channel = Channel.from_codes(network.code, station.code, *codes)
                start, end = node.start_date or station.start_date, node.end_date or station.end_date
                latitude, longitude = place(_number(node, "latitude"), _number(node, "longitude"))
                sensor = Sensor(
                    latitude,
                    longitude,
                    sensor_elevation_m(
                        _number(station, "elevation"), _number(node, "elevation"), _number(node, "depth")
                    ),
                    _number(node, "azimuth"),
                    _number(node, "dip"),
                    _response(getattr(node, "response", None)),
                    network_year=year,
                )
                yield Epoch(
                    channel,
                    start.timestamp if start else -math.inf,
                    end.timestamp if end else math.inf,
                    sensor,
                )


def events_of(catalog: Any) -> list[Event | None]:
    """Every event, by the rules for QuakeML; None for one that has no time and place, or was withdrawn."""
    return [None if event.event_type == quakeml.WITHDRAWN else _event(event) for event in catalog]


def _event(event: Any) -> Event | None:
    origin = quakeml.best_origin(
        quakeml.Origin(
            None if one.time is None else one.time.timestamp,
            _number(one, "latitude"),
            _number(one, "longitude"),
            _number(one, "depth"),
            is_preferred=one.resource_id == event.preferred_origin_id,
            is_centroid=one.origin_type == "centroid",
        )
        for one in event.origins
    )
    magnitude, _ = quakeml.best_magnitude(
        (_number(one, "mag"), "", one.resource_id == event.preferred_magnitude_id) for one in event.magnitudes
    )
    return origin.event(magnitude)


def _holds(path: str, format_name: str, part: bytes) -> bool:
    """SeisComP XML may hold events, stations or both, and ObsPy fails on the part that is absent."""
    return format_name != "SCML" or part in Path(path).read_bytes()


def _response(response: Any) -> Response | None:
    if response is None:
        return None
    overall, stages = response.instrument_sensitivity, response.response_stages
    return combine_stages(
        _number(overall, "value"),
        _number(overall, "frequency"),
        getattr(overall, "input_units", None) or (stages[0].input_units if stages else None),
        [
            Stage(
                _number(stage, "stage_gain"),
                _number(stage, "stage_gain_frequency"),
                getattr(stage, "pz_transfer_function_type", ""),
                _number(stage, "normalization_factor"),
                tuple(complex(zero) for zero in getattr(stage, "zeros", ())),
                tuple(complex(pole) for pole in getattr(stage, "poles", ())),
            )
            for stage in stages
        ],
    )


def _number(owner: Any, name: str) -> float | None:
    value = getattr(owner, name, None)
    return None if value is None or not math.isfinite(value) else float(value)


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
