"""Take in ObsPy's objects, and through them the formats that have no fast reader here."""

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
from mtzrf.formats import sac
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
from mtzrf.records import layouts
from mtzrf.records.pieces import Findings, ReadyMade

MEMORY = "memory"

# Only formats with a clear signature: ObsPy would take any table of numbers for a ZMAP catalog.
_INVENTORY_FORMATS = ("SEED", "XSEED", "STATIONTXT", "SCML")
_EVENT_FORMATS = ("SCML", "EVENTTXT", "NDK", "CMTSOLUTION")


def scan(path: str, found: Findings) -> None:
    """Add what ObsPy can read in a file."""
    from obspy.core.util.base import ENTRY_POINTS

    # Even asking whether a file is a pickle runs the code in it.
    waveform_formats = [name for name in ENTRY_POINTS["waveform"] if name not in ("PICKLE", "SAC")]
    if name := _recognise("event", _EVENT_FORMATS, path):
        # SeisComP XML may hold events, stations or both, and ObsPy fails on the part that is absent.
        text = Path(path).read_bytes() if name == "SCML" else b"EventParameters"
        if b"EventParameters" in text:
            add_events(path, events_of(_read("event", name, path)), found)
        if b"Inventory" in text:
            _scan_stations(path, found)
    elif not _scan_stations(path, found):
        name = _recognise("waveform", waveform_formats, path)
        if name is None:
            raise UnusableFile("not seismic data")
        pieces, ready_made = [], []
        for trace in _read("waveform", name, path):
            if function := ready_made_of(trace, path):
                ready_made.append(function)
            else:
                pieces += pieces_of(trace)
        found.ready_made += ready_made
        if not pieces and not ready_made:
            raise UnusableFile("empty")
        found.pieces += [p._replace(source=path, format=name, digest=_digest(p.source)) for p in pieces]


def scan_volume(head: bytes, found: Findings) -> None:
    """Add the stations of a full SEED volume, from the bytes before its first data record."""
    # Some data centres list the stations (blockette 11) before the identifier (10) that ObsPy wants first.
    if listed := re.match(rb"011( *\d+)$", head[8:15]):
        start = 8 + int(listed[1])
        if identifier := re.match(rb"010( *\d+)", head[start : start + 7]):
            stop = start + int(identifier[1])
            head = head[:8] + head[start:stop] + head[8:start] + head[stop:]
    found.epochs += epochs_of(_read("inventory", "SEED", io.BytesIO(head)))


def _scan_stations(path: str, found: Findings) -> bool:
    """Add a file's station metadata; False if it has none."""
    name = _recognise("inventory", _INVENTORY_FORMATS, path)
    epochs = list(epochs_of(_read("inventory", name, path))) if name else []
    found.epochs += epochs
    return bool(epochs)


def read_inventory(path: str) -> Any:
    """A file's stations with every stage of their responses, as an Inventory; None if it has none."""
    name = _recognise("inventory", ("STATIONXML", "RESP", *_INVENTORY_FORMATS), path)
    return _read("inventory", name, path) if name else None


def add_events(source: str, events: list[Event | None], found: Findings) -> None:
    found.events += filter(None, events)
    if missing := events.count(None):
        found.skipped.append((source, f"events that are withdrawn or have no origin: {missing}"))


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
        yield piece.part(first, stop, source=samples, digest=_digest(samples)) if stop > first else None


def ready_made_of(trace: Any, path: str = "") -> ReadyMade | None:
    """The receiver function that a trace holds, with its samples. None for a raw record."""
    stats = trace.stats
    if not _has_samples(trace):
        return None
    if isinstance(stats.get("type"), str) and "onset" in stats:
        header = layouts.header_of(stats) | _reference_time(stats.starttime)
    elif '"type":"rf"' in stats.get("sh", {}).get("COMMENT", "").replace(" ", ""):
        raise UnusableFile("a receiver function in Seismic Handler's format: write it as SAC with rf")
    elif "sac" in stats:
        header = _sac_header(stats)
        # ObsPy leaves b as it was when a trace is trimmed.
        header["b"] = stats.starttime.timestamp - (sac.reference_time_s(header) or 0.0)
    else:
        return None
    header["kcmpnm"] = stats.channel
    samples = np.ma.filled(trace.data.astype(float), np.nan) if np.ma.is_masked(trace.data) else trace.data
    if not (package := layouts.package_of(header, path, samples)):
        return None
    channel = Channel.from_codes(stats.network, stats.station, stats.location, stats.channel)
    span = stats.starttime.timestamp, stats.endtime.timestamp, float(stats.sampling_rate)
    piece = Piece(samples, MEMORY, channel, *span, 0, 0, _digest(samples), sac.describe(channel, header)[1])
    return layouts.ready_made(package, piece, header, path, samples)


def pieces_of(trace: Any) -> list[Piece]:
    """The unmasked stretches of a trace, as views."""
    stats = trace.stats
    if not _has_samples(trace):
        return []
    channel = Channel.from_codes(stats.network, stats.station, stats.location, stats.channel)
    sensor, event = None, None
    if "sac" in stats:
        channel, sensor, event = sac.describe(channel, _sac_header(stats))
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
    """Every event; None for one that has no time and place, or was withdrawn."""
    return [_event(event) for event in catalog]


def _event(event: Any) -> Event | None:
    if event.event_type == "not existing":
        return None
    sizes = sorted(event.magnitudes, key=lambda size: size.resource_id != event.preferred_magnitude_id)
    magnitude = next((float(size.mag) for size in sizes if size.mag is not None), None)
    origins = sorted(event.origins, key=lambda origin: origin.resource_id != event.preferred_origin_id)
    # P is timed from where the rupture starts; the centroid of a large one is tens of seconds later.
    for origin in sorted(origins, key=lambda origin: origin.origin_type == "centroid"):
        latitude, longitude = place(_number(origin, "latitude"), _number(origin, "longitude"))
        if origin.time is not None and latitude is not None and longitude is not None:
            depth_km = None if origin.depth is None else float(origin.depth) / 1000
            return Event(origin.time.timestamp, latitude, longitude, depth_km, magnitude)
    return None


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


def _has_samples(trace: Any) -> bool:
    return len(trace.data) > 0 and trace.data.dtype.kind in "iuf" and trace.stats.sampling_rate > 0


def _sac_header(stats: Any) -> dict[str, Any]:
    header = {key: value for key, value in stats.sac.items() if value not in (-12345, "-12345", None)}
    if "nzyear" not in header:
        # A header made by hand often has no reference time; ObsPy then counts from the first sample less b.
        header |= _reference_time(stats.starttime - float(header.get("b", 0.0)))
    return header


def _reference_time(time: Any) -> dict[str, int]:
    values = (time.year, time.julday, time.hour, time.minute, time.second, round(time.microsecond / 1000))
    return dict(zip(("nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec"), values, strict=True))


def _digest(samples: Any) -> int:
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
        raise UnusableFile(f"truncated or damaged: ObsPy cannot read it as {name} ({cause})") from error
