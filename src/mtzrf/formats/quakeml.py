"""QuakeML 1.2, one event at a time: ObsPy builds an object for every pick and every uncertainty."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from mtzrf.formats.files import File
from mtzrf.formats.metadata import Event, place
from mtzrf.formats.xml_stream import Node, elements, root_name

_NOTHING = Node(Element("nothing"))
_POLARITIES = {"positive": 1.0, "negative": -1.0}


class Pick(NamedTuple):
    station: str  # NET.STA
    phase: str
    time_s: float | None
    weight: float | None
    channel: str = ""
    polarity: float | None = None  # 1 is up


class ListedEvent(NamedTuple):
    """What is not given is None or ""."""

    event_id: str
    time_s: float | None
    latitude: float | None
    longitude: float | None
    depth_km: float | None
    magnitude: float | None
    magnitude_type: str
    event_type: str
    horizontal_error_km: float | None
    depth_error_km: float | None
    rms_s: float | None
    gap_deg: float | None
    picks: list[Pick]


def is_quakeml(file: File) -> bool:
    return root_name(file) == "quakeml"


def read_quakeml(file: File, *, with_picks: bool = False) -> list[ListedEvent]:
    """The events. One that is withdrawn, or has a value that cannot be read, is left out and counted."""
    events, problems, withdrawn, superseded = [], {}, 0, 0
    for number, (_, node) in enumerate(elements(file, "event"), 1):
        if node.text("type") == "not existing":
            withdrawn += 1
            continue
        try:
            events.append(_event(node, with_picks))
        except ValueError as error:
            problems[number] = f"{error}; correct it"
        else:
            superseded += len(node.children("pick")) - len(events[-1].picks) if with_picks else 0
    file.skip_bad(problems, len(events), "event")
    file.skip("withdrawn", withdrawn, 'events of the type "not existing"')
    file.skip("superseded", superseded, "picks that are rejected, or replaced in the origin that is used,")
    return events


def read_hypocentres(file: File) -> list[Event]:
    """The events that have a time and a place. The others are counted."""
    events, listed = [], read_quakeml(file)
    for one in listed:
        latitude, longitude = place(one.latitude, one.longitude)
        if one.time_s is not None and latitude is not None and longitude is not None:
            events.append(Event(one.time_s, latitude, longitude, one.depth_km, one.magnitude))
    file.skip("no_origin", len(listed) - len(events), "events with no time or place")
    return events


def _event(event: Node, with_picks: bool) -> ListedEvent:
    origin = min(_preferred_first(event, "origin"), key=_demerit, default=_NOTHING)
    sizes = (one for one in _preferred_first(event, "magnitude") if one.number("mag", "value") is not None)
    magnitude = next(sizes, _NOTHING)
    return ListedEvent(
        event_id=event.text("@publicID"),
        time_s=origin.time_s("time", "value"),
        latitude=origin.number("latitude", "value"),
        longitude=origin.number("longitude", "value"),
        depth_km=_in_km(origin.number("depth", "value")),
        magnitude=magnitude.number("mag", "value"),
        magnitude_type=magnitude.text("type"),
        event_type=event.text("type"),
        horizontal_error_km=_in_km(origin.number("originUncertainty", "horizontalUncertainty")),
        depth_error_km=_in_km(origin.number("depth", "uncertainty")),
        rms_s=origin.number("quality", "standardError"),
        gap_deg=origin.number("quality", "azimuthalGap"),
        picks=_picks(event, origin) if with_picks else [],
    )


def _preferred_first(event: Node, kind: str) -> list[Node]:
    preferred = event.text(f"preferred{kind.title()}ID")
    return sorted(event.children(kind), key=lambda one: not preferred or one.text("@publicID") != preferred)


def _demerit(origin: Node) -> tuple[bool, bool]:
    """Waves are timed from where the rupture starts, and the centroid of a large one is tens of seconds later."""
    latitude, _ = place(origin.number("latitude", "value"), origin.number("longitude", "value"))
    return latitude is None or not origin.text("time", "value"), origin.text("type") == "centroid"


def _in_km(metres: float | None) -> float | None:
    return None if metres is None else metres / 1000


def _picks(event: Node, origin: Node) -> list[Pick]:
    """The origin's arrivals name the phases and weigh the picks. They replace others of that station and phase."""
    arrivals = {arrival.text("pickID"): arrival for arrival in origin.children("arrival")}
    listed = [(node, arrivals.get(node.text("@publicID"))) for node in event.children("pick")]
    picks = [_pick(node, arrival) for node, arrival in listed]
    used = {pick[:2] for pick, (_, arrival) in zip(picks, listed, strict=True) if arrival}
    return [
        pick
        for pick, (node, arrival) in zip(picks, listed, strict=True)
        if arrival or not (pick[:2] in used or node.text("evaluationStatus") == "rejected")
    ]


def _pick(pick: Node, arrival: Node | None) -> Pick:
    station = pick.text("waveformID", "@stationCode")
    return Pick(
        station and f"{pick.text('waveformID', '@networkCode')}.{station}",
        (arrival and arrival.text("phase")) or pick.text("phaseHint"),
        pick.time_s("time", "value"),
        arrival.number("timeWeight") if arrival else None,
        pick.text("waveformID", "@channelCode"),
        _POLARITIES.get(pick.text("polarity")),
    )
