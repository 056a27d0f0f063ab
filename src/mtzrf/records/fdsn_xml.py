"""Read StationXML and QuakeML.

ObsPy builds an object for every filter coefficient and pick, which takes minutes and gigabytes for thousands
of stations. These readers stream the file and keep only the few values that are used.
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError, XMLPullParser, iterparse

from mtzrf.errors import UnusableFile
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
    utc,
)


def root_name(head: bytes) -> str | None:
    """The name of the outermost element, if these are the first bytes of an XML file."""
    parser: XMLPullParser = XMLPullParser(["start"])
    try:
        parser.feed(head)
        for *_, element in parser.read_events():
            return _name(element) if isinstance(element, Element) else None
    except (ParseError, LookupError, ValueError):  # the last two for an unknown encoding
        pass
    return None


def read_stationxml(path: str) -> list[Epoch]:
    """Every channel epoch of a StationXML file."""
    epochs: list[Epoch] = []
    stations: list[Epoch] = []
    for element in _elements(path, ("Station", "Network")):
        if _name(element) == "Station":
            stations += _station_epochs(element)
            continue
        code, start_s = element.get("code", "").strip(), _time_s(element.get("startDate"))
        year = None if start_s is None else utc(start_s).year
        epochs += [
            Epoch(channel._replace(network=code), start_s, end_s, sensor._replace(network_year=year))
            for channel, start_s, end_s, sensor in stations
        ]
        stations = []
    return epochs


def read_quakeml(path: str) -> list[Event | None]:
    """Every event of a QuakeML file; None for one that has no time and place, or was withdrawn."""
    return [_event(element) for element in _elements(path, ("event",))]


def _elements(path: str, names: tuple[str, ...]) -> Iterator[Element]:
    """The elements of these names, each complete, with namespaces stripped, and emptied after use."""
    local_names: dict[str, str] = {}
    try:
        for _, element in iterparse(path):
            element.tag = local_names.get(element.tag) or local_names.setdefault(element.tag, _name(element))
            if element.tag in names:
                yield element
                element.clear()
    except ParseError as error:
        raise UnusableFile(f"truncated or damaged: {error}") from error


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _station_epochs(station: Element) -> Iterator[Epoch]:
    for node in station.findall("Channel") or [station]:
        code = "" if node is station else node.get("code", "")
        channel = Channel.from_codes("", station.get("code", ""), node.get("locationCode", ""), code)
        if not channel.records_ground_motion:
            continue
        site = station if _number(node, "Latitude") is None else node
        start_s, end_s = (_time_s(node.get(key) or station.get(key)) for key in ("startDate", "endDate"))
        latitude, longitude = place(_number(site, "Latitude"), _number(site, "Longitude"))
        sensor = Sensor(
            latitude,
            longitude,
            sensor_elevation_m(
                _number(station, "Elevation"), _number(node, "Elevation"), _number(node, "Depth")
            ),
            _number(node, "Azimuth"),
            _number(node, "Dip"),
            _response(node.find("Response")),
        )
        yield Epoch(
            channel, -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s, sensor
        )


def _response(response: Element | None) -> Response | None:
    if response is None:
        return None
    return combine_stages(
        _number(response, "InstrumentSensitivity/Value"),
        _number(response, "InstrumentSensitivity/Frequency"),
        response.findtext("InstrumentSensitivity/InputUnits/Name")
        or response.findtext("Stage/*/InputUnits/Name"),
        [_stage(stage) for stage in response.findall("Stage")],
    )


def _stage(stage: Element) -> Stage:
    gain, frequency_hz = _number(stage, "StageGain/Value"), _number(stage, "StageGain/Frequency")
    filter_ = stage.find("PolesZeros")
    if filter_ is None:
        return Stage(gain, frequency_hz)
    zeros, poles = (
        tuple(
            complex(_number(root, "Real") or 0.0, _number(root, "Imaginary") or 0.0)
            for root in filter_.findall(kind)
        )
        for kind in ("Zero", "Pole")
    )
    kind = filter_.findtext("PzTransferFunctionType", "").strip().upper()
    return Stage(gain, frequency_hz, kind, _number(filter_, "NormalizationFactor"), zeros, poles)


def _event(event: Element) -> Event | None:
    if event.findtext("type", "").strip() == "not existing":
        return None
    sizes = (_number(node, "mag/value") for node in _preferred_first(event, "magnitude"))
    magnitude = next((size for size in sizes if size is not None), None)
    origins = _preferred_first(event, "origin")
    for origin in sorted(origins, key=lambda origin: origin.findtext("type", "").strip() == "centroid"):
        time_s = _time_s(origin.findtext("time/value"))
        latitude, longitude = place(_number(origin, "latitude/value"), _number(origin, "longitude/value"))
        if time_s is not None and latitude is not None and longitude is not None:
            depth_m = _number(origin, "depth/value")
            return Event(time_s, latitude, longitude, None if depth_m is None else depth_m / 1000, magnitude)
    return None


def _preferred_first(event: Element, kind: str) -> list[Element]:
    preferred = event.findtext(f"preferred{kind.title()}ID", "").strip()
    return sorted(event.findall(kind), key=lambda node: node.get("publicID") != preferred)


def _number(element: Element, path: str) -> float | None:
    text = (element.findtext(path) or "").strip()
    try:
        value = float(text or "nan")
    except ValueError as error:
        raise UnusableFile(f"truncated or damaged: {path} is {text[:30]!r}, not a number") from error
    return value if math.isfinite(value) else None


def _time_s(text: str | None) -> float | None:
    if not text or not text.strip():
        return None
    whole, leap, rest = text.strip().partition(":59:60")
    try:
        time = datetime.fromisoformat(f"{whole}:59:59{rest}" if leap else whole)
    except ValueError as error:
        raise UnusableFile(f"truncated or damaged: {text.strip()[:30]!r} is not a time") from error
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() + bool(leap)
