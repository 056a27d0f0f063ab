"""One event's unit of work: for each station, the instruments to try, best first."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from mtzrf.formats.metadata import Event, Sensor
from mtzrf.formats.pieces import Piece
from mtzrf.records.calibration import Units
from mtzrf.records.directions import ROTATED, point_alike
from mtzrf.records.rf_headers import ReadyMade
from mtzrf.records.sensors import Site, site_of
from mtzrf.records.settings import RecordSettings
from mtzrf.records.window import MIN_RATE_HZ, Reason

# Raise this whenever the same input would be cut differently.
ALGORITHM_VERSION = 4

_BANDS = ("BH", "HH", "CH", "MH", "SH", "EH")
_TRIPLES = ("ZNE", "Z12", "Z23", "123", "UVW", "ZRT", "LQT")
_SAME_SCALE = 0.005  # three digits

Verdicts = dict[object, dict[tuple[str, ...], str]]
"""For each `calibration_of` an instrument, which source of its gains is used where these sources differ."""
Held = tuple[Piece, Sensor | None, "Ray"]


class Ray(NamedTuple):
    """The direct P wave at one station."""

    distance_deg: float
    back_azimuth_deg: float
    slowness_s_km: float
    p_time_s: float  # POSIX


class Component(NamedTuple):
    code: str
    sensor: Sensor
    ray: Ray
    pieces: list[Piece]


class Instrument(NamedTuple):
    """Three components, or the reason why they cannot be used."""

    channels: str
    components: tuple[Component, ...]
    fault: Reason | None = None
    units: Units = "auto"
    verdicts: Mapping[tuple[str, ...], str] = {}
    is_alone: bool = True  # no other earthquake's P could be taken for its own, were its time wrong


class Imported(NamedTuple):
    """A ready-made receiver function with what came with it, or the reason why it cannot be used."""

    radial: ReadyMade
    transverse: ReadyMade | None
    source: ReadyMade | None
    origin: Event  # as its own header has it
    ray: Ray
    sign: int
    fault: Reason | None


class Station(NamedTuple):
    name: str
    network: str
    instruments: list[Instrument]
    imported: tuple[Imported, ...] = ()
    fingerprint: str = ""  # like the batch's, without the other stations


@dataclass(frozen=True)
class Batch:
    """All that ``cut`` needs for one event.

    ``fingerprint`` covers the event, the settings, and the metadata and content of its waveforms. It does not
    depend on where the files are or on when they were written.
    """

    event: str
    fingerprint: str
    origin: Event = field(repr=False)
    stations: tuple[Station, ...] = field(repr=False)


class Context(NamedTuple):
    """What the rest of the archive says about one event's records."""

    settings: RecordSettings
    networks: dict[Site, str]
    verdicts: Verdicts
    rivals: Mapping[tuple[str, str], Reason | None]
    """By network and station, where another earthquake's P is near: the reason, if it is too near."""


def calibration_of(instrument: Instrument) -> object:
    """All that is said of an instrument's gains."""
    return tuple((pieces[0].channel, sensor.said_of_gain) for _, sensor, _, pieces in instrument.components)


def make_batch(
    name: str,
    origin: Event,
    held: Iterable[Held],
    imported: Iterable[Imported],
    context: Context,
) -> Batch:
    """Sort an event's pieces, each with its sensor and ray, into stations and instruments."""
    tree: dict[tuple[str, str], dict[tuple[str, str], dict[str, list]]] = {}
    for entry in held:
        channel = entry[0].channel
        tree.setdefault(channel[:2], {}).setdefault(channel[2:4], {}).setdefault(channel[4], []).append(entry)
    given: dict[tuple[str, str], list[Imported]] = {}
    for function in imported:
        given.setdefault(function.radial.piece.channel[:2], []).append(function)

    settings, networks, stations = context.settings, context.networks, []
    for key in tree.keys() | given.keys():
        groups, functions, (network, code) = tree.get(key, {}), tuple(given.get(key, ())), key
        if networks:
            entries = (entry for group in groups.values() for listed in group.values() for entry in listed)
            sites = [site_of(piece.channel, sensor) for piece, sensor, _ in entries if sensor]
            sites += [site_of(p.channel, p.sensor) for f in functions if (p := f.radial.piece).sensor]
            network = min((networks[site] for site in sites if site in networks), default=network)
        instruments = _ranked(groups)
        if context.verdicts or settings.units != "auto" or key in context.rivals:
            instruments = [
                one._replace(
                    fault=one.fault or context.rivals.get(key),
                    units=settings.units,
                    verdicts=context.verdicts.get(calibration_of(one), {}),
                    is_alone=key not in context.rivals,
                )
                for one in instruments
            ]
        if unwanted := settings.leaves_out(
            name, origin.magnitude, {code, ".".join(key), f"{network}.{code}"}
        ):
            instruments, functions = [Instrument("", (), unwanted)], ()
        stations.append(Station(f"{network}.{code}", network, instruments, functions))
    stations.sort(key=lambda station: station.name)
    # The other settings show in the instruments that they change.
    shared = repr((ALGORITHM_VERSION, name, origin, settings.min_distance_deg, settings.max_distance_deg))
    stations = [station._replace(fingerprint=_fingerprint(shared, station)) for station in stations]
    whole = _digest([shared, *(station.fingerprint for station in stations)])
    return Batch(name, whole, origin, tuple(stations))


def _ranked(groups: dict[tuple[str, str], dict[str, list[Held]]]) -> list[Instrument]:
    """A station's instruments, from its pieces by location and band, and by component."""
    instruments = [one for key in sorted(groups, key=_rank) for one in _instruments(key, groups[key])]
    if all(instrument.fault for instrument in instruments):
        instruments = [*_named_freely(groups), *instruments]
    # The reason given for a station is that of its first instrument, so a complete one should lead.
    return sorted(instruments, key=lambda instrument: bool(instrument.fault))


def _named_freely(groups: dict[tuple[str, str], dict[str, list[Held]]]) -> Iterator[Instrument]:
    """Three channels at one location whose names have no common start, such as BHZ, Radial and Trans."""
    for location in sorted({location for location, _ in groups}):
        bands = [band for at, band in groups if at == location]
        listed = [entries for band in bands for entries in groups[location, band].values()]
        channels = [entries[0][0].channel for entries in listed]
        seed = {channel.band for channel in channels if channel.is_seed}
        if len(bands) > 1 and len(listed) == 3 and len(seed) <= 1:
            # Only a code of SEED's or of one letter ends in its component. Others must be told by their angles.
            names = [c.component if c.is_seed or not c.band else f"{c.code}?" for c in channels]
            if len(set(names)) == 3:
                yield from _instruments((location, "".join(seed)), dict(zip(names, listed, strict=True)))


def _rank(key: tuple[str, str]) -> tuple[int, str, str]:
    """Broadband before short-period before the rest; then the lowest location code."""
    location, band = key
    return _BANDS.index(band) if band in _BANDS else len(_BANDS), band, location


def _instruments(key: tuple[str, str], group: dict[str, list]) -> list[Instrument]:
    label, band = ".".join(key), key[1]
    for piece, sensor, ray in (entries[0] for entries in group.values()):
        if sensor and math.isnan(ray.slowness_s_km):
            return [Instrument(label, (), Reason("distance", f"{ray.distance_deg:.1f} degrees"))]
        if piece.rate_hz < MIN_RATE_HZ:
            return [Instrument(label, (), Reason("sample rate", f"{piece.rate_hz:g} Hz is too low"))]
    triples: list[Iterable[str]] = [codes for codes in _TRIPLES if group.keys() >= set(codes)]
    if not triples and len(group) == 3 and not ROTATED & group.keys():
        triples = [sorted(group, reverse=True)]
    if not triples:
        present = ", ".join(band + code for code in sorted(group))
        return [Instrument(label, (), Reason("missing component", f"only {present}"))]
    return [_instrument(label, band, {code: group[code] for code in codes}) for codes in triples]


def _instrument(label: str, band: str, group: dict[str, list]) -> Instrument:
    components = []
    for code, entries in group.items():
        placed = [entry for entry in entries if entry[1]]
        if not placed:
            return Instrument(label, (), Reason("no station metadata", f"{band}{code}"))
        _, sensor, ray = placed[0]
        if len(placed) > 1:
            placed.sort(key=lambda entry: (entry[0].start_s, entry[0].digest))
            _, sensor, ray = max(placed, key=lambda entry: _fullness(entry[1]))
            if not all(_agree(sensor, other) for _, other, _ in placed):
                reason = Reason("metadata conflict", f"{band}{code} is described in two ways")
                return Instrument(label, (), reason)
        pieces = {(piece.start_s, piece.digest): piece for piece, _, _ in placed}
        components.append(Component(band + code, sensor, ray, list(pieces.values())))
    return Instrument(label, tuple(components))


def _fullness(sensor: Sensor) -> int:
    """How much is said. A copy as miniSEED lacks what the same record's SAC header has."""
    stated = sensor.azimuth_deg, sensor.dip_deg, sensor.header_axis
    return sum(one is not None for one in stated) + (sensor.scale != 1) + sensor.corrected


def _agree(one: Sensor, other: Sensor) -> bool:
    """But for rounding, in all that both say."""
    is_same_scale = 1 in (one.scale, other.scale) or math.isclose(one.scale, other.scale, rel_tol=_SAME_SCALE)
    return (
        one.response == other.response and (bool(one.response) or is_same_scale) and point_alike(one, other)
    )


def _fingerprint(shared: str, station: Station) -> str:
    lines = [shared, station.name]
    for channels, components, fault, *about in station.instruments:
        lines.append(f"{channels} {fault or ''} {about}")
        for code, sensor, _, pieces in components:
            lines.append(f"{code} {_sensor_digest(sensor)}")
            lines += (f"{piece.start_s.hex()} {piece.rate_hz.hex()} {piece.digest}" for piece in pieces)
    for *parts, origin, _, sign, fault in station.imported:
        described = [(*part.piece[2:6], *part.piece[8:], *part[1:]) for part in filter(None, parts)]
        lines.append(repr((described, origin, sign, str(fault or ""))))
    return _digest(lines)


def _digest(lines: list[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


@lru_cache(maxsize=1 << 16)
def _sensor_digest(sensor: Sensor) -> str:
    numbers: list[Any] = [*sensor._replace(response=None, header_axis=None, stray_response=None)]
    numbers += [*(sensor.header_axis or ()), sensor.stray_response is None]
    if response := sensor.response or sensor.stray_response:
        numbers += [response.gain, response.frequency_hz, response.derivative, response.normalization_sign]
        numbers += [response.has_shape, len(response.zeros), *response.zeros, *response.poles]
        numbers += [ratio for _, ratio in response.rivals]
    # Adding zero turns -0.0 into 0.0: the two are equal, and share a place in the cache.
    text = " ".join("?" if number is None else repr(complex(number) + 0j) for number in numbers)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
