"""Choose stations and instruments from a centre's lists."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import NamedTuple

from mtzrf.formats.metadata import DAY_S
from mtzrf.formats.stationxml import ListedStation
from mtzrf.records.download.settings import FetchSettings
from mtzrf.records.download.spans import Span, Spans

# Centres take some days to archive, and until then their "no data" must not be remembered.
_ARCHIVE_DELAY_DAYS = 7
_USUAL_RATE_HZ = 40.0  # of BH channels, for the size of a download where no rate is listed
_CODE = re.compile(r"[A-Za-z0-9_-]*")

Box = tuple[float, float, float, float]  # west, east, south, north
GLOBE: Box = (-180.0, 180.0, -90.0, 90.0)


class Listed(NamedTuple):
    """An epoch of a channel, or of a station if ``channel`` is empty. An open end is infinite."""

    network: str
    station: str
    location: str
    channel: str
    start_s: float
    end_s: float
    latitude: float
    longitude: float
    rate_hz: float  # 0 if it is not given
    network_start_s: float
    network_end_s: float
    closed: bool


class Instrument(NamedTuple):
    """Components that ran together, unchanged, over a span of time."""

    centre: str
    network: str
    station: str
    location: str
    channels: tuple[str, ...]
    start_s: float
    end_s: float
    latitude: float
    longitude: float
    rate_hz: float
    network_start_s: float
    network_end_s: float


def listed_epochs(station: ListedStation) -> Iterator[Listed]:
    """Those of a station's channels, or else its own. One with no dates has those of its network."""
    network_start_s, network_end_s = station.network_span
    for (channel, start_s, end_s, sensor), rate_hz, restriction in station.channels or [station.own]:
        yield Listed(
            network=channel.network,
            station=channel.station,
            location=channel.location,
            channel=channel.code,
            start_s=start_s if math.isfinite(start_s) else network_start_s,
            end_s=end_s if math.isfinite(end_s) else network_end_s,
            latitude=math.nan if sensor.latitude is None else sensor.latitude,
            longitude=math.nan if sensor.longitude is None else sensor.longitude,
            rate_hz=rate_hz or 0.0,
            network_start_s=network_start_s,
            network_end_s=network_end_s,
            closed=restriction == "closed",
        )


def time_span(settings: FetchSettings, now_s: float) -> Span:
    """When the events of a study happened."""
    start_s, end_s = (
        datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() if text else default
        for text, default in ((settings.start, 0.0), (settings.end, math.inf))
    )
    return max(start_s, 0.0), min(end_s, (now_s // DAY_S - _ARCHIVE_DELAY_DAYS) * DAY_S)


def year_start_s(year: int) -> float:
    return datetime(year, 1, 1, tzinfo=UTC).timestamp()


def boxes(region: tuple[float, ...]) -> list[Box]:
    """The region in longitudes from -180 to 180, cut in two if it crosses the dateline."""
    west, east, south, north = region or GLOBE
    if east - west >= 360:
        return [(-180.0, 180.0, south, north)]
    west, east = (edge - 360 if edge > 180 else edge for edge in (west, east))
    sides = [(west, east)] if west < east else [(west, 180.0), (-180.0, east)]
    return [(*side, south, north) for side in sides]


def is_search(settings: FetchSettings) -> bool:
    return not settings.networks and not settings.stations


def wanted_spans(listed: Listed, settings: FetchSettings, span: Span) -> list[Span]:
    """The times within a span at which the study wants a station or channel."""
    longitude = listed.longitude - 360 * (listed.longitude > 180)
    if not (
        _CODE.fullmatch("".join(listed[:4]))
        and (not settings.stations or any(_names_station(name, *listed[:2]) for name in settings.stations))
        and any(w <= longitude <= e and s <= listed.latitude <= n for w, e, s, n in boxes(settings.region))
    ):
        return []
    named = (_named_span(name, listed) for name in settings.networks or ["*"])
    return list(
        Spans(
            (max(a, span[0], listed.start_s), min(b, span[1], listed.end_s)) for a, b in filter(None, named)
        )
    )


def absent_names(instruments: list[Instrument], settings: FetchSettings) -> list[str]:
    """The networks and stations that are named in vain."""
    codes = {(one.network, one.station) for one in instruments}
    return [name for name in settings.networks if not any(_named_span(name, one) for one in instruments)] + [
        name for name in settings.stations if not any(_names_station(name, *code) for code in codes)
    ]


def instruments_of(centre: str, channels: Iterable[tuple[Listed, Span]], fewest: int) -> Iterator[Instrument]:
    """The instruments of ``fewest`` components or more that channels make up, each over the span given with it."""
    groups: dict[tuple[str, ...], list[tuple[Listed, Span]]] = {}
    for listed, span in channels:
        groups.setdefault((*listed[:3], listed.channel[:2]), []).append((listed, span))
    for group in groups.values():
        for start_s, end_s in pairwise(sorted({edge for _, span in group for edge in span})):
            running = [listed for listed, span in group if span[0] <= start_s and end_s <= span[1]]
            codes = tuple(sorted({listed.channel for listed in running}))
            if len(codes) >= fewest:
                last = max(running, key=lambda listed: listed.start_s)
                site = last.latitude, last.longitude, last.rate_hz or _USUAL_RATE_HZ
                experiment = last.network_start_s, last.network_end_s
                yield Instrument(centre, *last[:3], codes, start_s, end_s, *site, *experiment)


def experiment_of(one: Listed | Instrument) -> tuple[str, float]:
    """Temporary codes are lent again, so a network is known by its code and its start."""
    return one.network, one.network_start_s


def dense_networks(
    epochs: Iterable[Listed | Instrument], settings: FetchSettings, now_s: float
) -> set[tuple[str, float]]:
    """The experiments in which enough stations ran for long enough (Glasgow 2022, section 4.2)."""
    running: dict[tuple[str, float], dict[str, Spans]] = {}
    for epoch in epochs:
        stations = running.setdefault(experiment_of(epoch), {})
        stations.setdefault(epoch.station, Spans()).add(max(epoch.start_s, 0.0), min(epoch.end_s, now_s))

    def lasted(spans: Spans) -> bool:
        # Rounded up, since a year is often listed as ending at 23:59:59.
        return (
            math.ceil(sum(end_s - start_s for start_s, end_s in spans) / DAY_S) >= settings.min_station_days
        )

    return {
        experiment
        for experiment, stations in running.items()
        if sum(map(lasted, stations.values())) >= settings.min_network_stations
    }


def _names_station(name: str, network: str, station: str) -> bool:
    return fnmatchcase(f"{network}.{station}", name if "." in name else f"*.{name}")


def _named_span(name: str, listed: Listed | Instrument) -> Span | None:
    code, _, years = name.partition("_")
    first, _, last = years.partition("-")
    if not fnmatchcase(listed.network, code):
        return None
    if not years:
        return -math.inf, math.inf
    start_s, end_s = year_start_s(int(first)), year_start_s(int(last or first) + 1)
    if last:
        return (start_s, end_s) if listed.start_s < end_s and listed.end_s > start_s else None
    began_s = listed.network_start_s if math.isfinite(listed.network_start_s) else listed.start_s
    ended_s = listed.network_end_s if math.isfinite(listed.network_end_s) else listed.end_s
    return (-math.inf, math.inf) if began_s < end_s and ended_s > start_s else None
