"""Put what the index skipped or assumed into a few lines."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mtzrf.earth import distance_deg
from mtzrf.formats.files import Note
from mtzrf.formats.metadata import DEEPEST_KM, Channel, Event, PresumedEvent, Sensor
from mtzrf.formats.sac import in_km
from mtzrf.records.pairing import SAME_SITE_DEG, is_elsewhere
from mtzrf.records.scanning import Table
from mtzrf.records.sensors import SensorHistory, Site, site_of
from mtzrf.records.settings import RecordSettings

_NAMED = 5  # so that a warning stays one line


def some(names: list[str]) -> str:
    rest = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return " ".join(", ".join(names[:_NAMED]).splitlines()) + rest


def about_files(skipped: Iterable[Note]) -> list[str]:
    """One line for each cause, the commonest first."""
    by_cause: dict[str, dict[str, str]] = {}
    for note in sorted(skipped):
        by_cause.setdefault(note.cause, {})[note.path] = note.reason
    lines = []
    for cause, files in sorted(by_cause.items(), key=lambda item: -len(item[1])):
        reasons = set(files.values())
        lines.append(f"{_some_files(list(files))}: {reasons.pop() if len(reasons) == 1 else cause}")
    return lines


def _some_files(paths: list[str]) -> str:
    """Paths with their common folder said once."""
    if len(paths) < 2 or not all(Path(path).is_absolute() for path in paths[:_NAMED]):
        return some(paths)
    folder = os.path.commonpath([Path(path).parent for path in paths[:_NAMED]])
    named = [os.path.relpath(path, folder) for path in paths[:_NAMED]]
    return f"{some(named + paths[_NAMED:])} (in {some([folder])})"


def about_events(
    events: list[Event],
    names: list[str],
    recorded: list[int],
    listed: list[Event],
    index: dict[Event, int],
    settings: RecordSettings,
) -> Iterator[str]:
    if repeats := len(set(listed)) - len({index[entry] for entry in listed}):
        yield f"catalog entries that repeat another earthquake, and are counted once: {repeats:,}"
    if shallow := [names[number] for number in recorded if events[number].depth_km is None]:
        yield f"{some(shallow)}: no depth is given, so {settings.default_depth_km:g} km is used"
    if presumed := [names[number] for number in recorded if isinstance(events[number], PresumedEvent)]:
        yield f"{some(presumed)}: SAC's o is unset, so the reference time is used, after which P arrives on time"
    if settings.min_magnitude and (unsized := [names[n] for n in recorded if events[n].magnitude is None]):
        yield f"{some(unsized)}: no magnitude is given, so min_magnitude does not apply"
    if too_deep := [names[number] for number in recorded if (events[number].depth_km or 0) > DEEPEST_KM]:
        yield f"{some(too_deep)}: deeper than {DEEPEST_KM:g} km, so not used; check the unit of depth"
    depths_km = [depth for number in recorded if (depth := events[number].depth_km)]
    if len(depths_km) >= 3 and max(depths_km) <= DEEPEST_KM / 1000:
        yield (
            f"no event is deeper than {max(depths_km):.3g} km, so P may be a minute off; check the unit of "
            "depth, which in QuakeML is metres"
        )


def about_header_depths(
    headers: set[Event], in_catalog: set[int], index: dict[Event, int], names: list[str]
) -> Iterator[str]:
    """A small ``evdp`` is taken for km, which is in doubt where other headers are in metres."""
    in_metres = {index[in_km(header)] for header in headers if in_km(header) != header}
    small = {index[header] for header in headers if header.depth_km and in_km(header) == header}
    if in_metres and (doubtful := sorted(small - in_metres - in_catalog)):
        yield (
            f"{some([names[number] for number in doubtful])}: evdp is taken to be in km, though other SAC "
            "headers give metres; add QuakeML if that is wrong"
        )


def about_places(used: Iterable[tuple[Channel, Sensor | None]], networks: dict[Site, str]) -> Iterator[str]:
    """An array takes a station whole, so records from two mantles under one name would be stacked together."""
    places: dict[str, set[tuple[float, float]]] = {}
    for site in {site_of(channel, sensor) for channel, sensor in used if sensor}:
        places.setdefault(f"{networks.get(site, site[0])}.{site[1]}", set()).add(site[2:4])
    several = {name: np.array(list(own)).T for name, own in places.items() if len(own) > 1}
    if names := sorted(
        n for n, at in several.items() if distance_deg(*at, *at[..., None]).max() > SAME_SITE_DEG
    ):
        yield (
            f"{some(names)}: recorded at places over {SAME_SITE_DEG:g} degrees apart, and yet stacked as one "
            "station; correct the positions, or give each site a code of its own"
        )


def about_header_places(pieces: Table, history: SensorHistory) -> Iterator[str]:
    rows = zip(pieces["channel"], pieces["sensor"], pieces["start_s"], strict=True) if history else ()
    described = {(channel, header): start_s for channel, header, start_s in rows if header}
    if names := {
        f"{channel.network}.{channel.station}"
        for (channel, header), time_s in described.items()
        if is_elsewhere(header, history.sensor(channel, time_s, header))
    }:
        yield (
            f"{some(sorted(names))}: stla and stlo in the SAC headers contradict the metadata, which are used "
            "unless only the headers put P within the record"
        )


def about_sensors(
    used: set[tuple[Channel, Sensor | None]], history: SensorHistory, networks: dict[Site, str]
) -> Iterator[str]:
    def stations(channels: Iterable[Channel]) -> str:
        return some(sorted({f"{channel.network}.{channel.station}" for channel in channels}))

    placed = [(channel, sensor) for channel, sensor in used if sensor]
    horizontals = [(channel, sensor) for channel, sensor in placed if channel.component in ("N", "E")]
    if names := stations(channel for channel, sensor in used if sensor is None):
        yield f"{names}: some records have no station metadata, and are left out"
    if names := stations(channel for channel, sensor in horizontals if sensor.azimuth_deg is None):
        yield f"{names}: no azimuths are given, so N and E are taken to point north and east"
    if names := stations(
        channel
        for channel, sensor in placed
        if (sensor.dip_deg or 0) < -90
        or (channel.component in ("N", "E", "1", "2") and sensor.dip_deg == -90)
    ):
        yield f"{names}: SAC's cmpinc is not from the vertical, so it is read as a dip, or else the names are believed"
    if names := stations(channel for channel, sensor in placed if sensor.header_axis):
        yield (
            f"{names}: cmpaz or cmpinc in the SAC headers contradicts the metadata, which are used unless the P "
            "waves favour the headers, or only the headers' axes are at right angles"
        )
    bare = {(c, bool(s.stray_response)) for c, s in placed if s.response is None and s.scale == 1}
    if any(history.epochs()) and (names := stations(channel for channel, has_stray in bare if not has_stray)):
        yield f"{names}: no response is given; where no component has one, they are taken to have one gain"
    if names := stations(channel for channel, has_stray in bare if has_stray):
        yield f"{names}: responses are given only for other dates or codes than those of some records"
    if names := stations({channel for channel, _ in used} & history.contradictions()):
        yield f"{names}: the metadata give two directions from one date; remove the wrong file"
    if networks:
        yield f"{some(sorted(set(networks.values())))}: separate experiments that shared a network code"
