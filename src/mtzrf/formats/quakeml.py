"""QuakeML 1.2, one event at a time: ObsPy builds an object for every pick and every uncertainty."""

from collections.abc import Iterable
from typing import NamedTuple

from mtzrf.formats.files import File
from mtzrf.formats.metadata import Event, place
from mtzrf.formats.xml_stream import Node, elements, root_name, time_s

WITHDRAWN = "not existing"

_POLARITIES = {"positive": 1.0, "negative": -1.0}


class Origin(NamedTuple):
    """What is not given is None."""

    time_s: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_m: float | None = None
    is_preferred: bool = False
    is_centroid: bool = False

    def event(self, magnitude: float | None) -> Event | None:
        """None if it has no time, or no place on the globe."""
        latitude, longitude = place(self.latitude, self.longitude)
        if self.time_s is None or latitude is None or longitude is None:
            return None
        return Event(self.time_s, latitude, longitude, in_km(self.depth_m), magnitude)


class Pick(NamedTuple):
    station: str  # NET.STA
    phase: str
    time_s: float | None
    weight: float | None
    channel: str
    polarity: float | None  # 1 is up


class ListedEvent(NamedTuple):
    public_id: str
    type: str
    origin: Origin
    magnitude: float | None
    magnitude_type: str
    horizontal_error_m: float | None
    depth_error_m: float | None
    rms_s: float | None
    gap_deg: float | None
    picks: list[Pick]


def is_quakeml(file: File) -> bool:
    return root_name(file) == "quakeml"


def read_quakeml(file: File, *, with_picks: bool = False) -> list[ListedEvent]:
    """The events. One that is withdrawn, or has a value that cannot be read, is left out and counted."""
    events, problems, withdrawn, superseded = [], {}, 0, 0
    for number, (_, node) in enumerate(elements(file, "event"), 1):
        if node.text("type") == WITHDRAWN:
            withdrawn += 1
            continue
        try:
            events.append(_event(node, with_picks))
        except ValueError as error:
            problems[number] = f"{error}; correct it"
        else:
            superseded += len(node.children("pick")) - len(events[-1].picks) if with_picks else 0
    file.skip_bad(problems, len(events), "event")
    file.skip("withdrawn", withdrawn, f'events of the type "{WITHDRAWN}"')
    file.skip("superseded", superseded, "picks that are rejected, or replaced in the origin that is used,")
    return events


def best_origin(origins: Iterable[Origin]) -> Origin:
    """One with a time and a place; then a hypocentre before a centroid; then the preferred; then the first.

    Waves are timed from where the rupture starts, and the centroid of a large one is tens of seconds later.
    """

    def demerit(origin: Origin) -> tuple[bool, bool, bool]:
        return origin.event(None) is None, origin.is_centroid, not origin.is_preferred

    return min(origins, key=demerit, default=Origin())


def best_magnitude(magnitudes: Iterable[tuple[float | None, str, bool]]) -> tuple[float | None, str]:
    """Of (value, type, is preferred), the value and type of the preferred one, or else of the first."""
    given = [magnitude for magnitude in magnitudes if magnitude[0] is not None]
    return max(given, key=lambda magnitude: magnitude[2], default=(None, "", False))[:2]


def in_km(metres: float | None) -> float | None:
    return None if metres is None else metres / 1000


def _event(event: Node, with_picks: bool) -> ListedEvent:
    nodes, preferred = event.children("origin"), event.text("preferredOriginID")
    origins = [_origin(node, preferred) for node in nodes]
    origin = best_origin(origins)
    # With no origin, the event's own element serves: it has none of the values that are sought.
    node = nodes[origins.index(origin)] if origins else event
    magnitude, magnitude_type = best_magnitude(
        (one.number("mag", "value"), one.text("type"), _has_id(one, event.text("preferredMagnitudeID")))
        for one in event.children("magnitude")
    )
    return ListedEvent(
        public_id=event.attribute("publicID"),
        type=event.text("type"),
        origin=origin,
        magnitude=magnitude,
        magnitude_type=magnitude_type,
        horizontal_error_m=node.number("originUncertainty", "horizontalUncertainty"),
        depth_error_m=node.number("depth", "uncertainty"),
        rms_s=node.number("quality", "standardError"),
        gap_deg=node.number("quality", "azimuthalGap"),
        picks=_picks(event, node) if with_picks else [],
    )


def _origin(origin: Node, preferred: str) -> Origin:
    return Origin(
        time_s(origin.text("time", "value")),
        origin.number("latitude", "value"),
        origin.number("longitude", "value"),
        origin.number("depth", "value"),
        is_preferred=_has_id(origin, preferred),
        is_centroid=origin.text("type") == "centroid",
    )


def _has_id(node: Node, public_id: str) -> bool:
    return bool(public_id) and node.attribute("publicID") == public_id


def _picks(event: Node, origin: Node) -> list[Pick]:
    """The origin's arrivals name the phases and weigh the picks. They replace others of that station and phase."""
    arrivals = {arrival.text("pickID"): arrival for arrival in origin.children("arrival")}
    listed = [(node, arrivals.get(node.attribute("publicID"))) for node in event.children("pick")]
    picks = [_pick(node, arrival) for node, arrival in listed]
    used = {pick[:2] for pick, (_, arrival) in zip(picks, listed, strict=True) if arrival}
    return [
        pick
        for pick, (node, arrival) in zip(picks, listed, strict=True)
        if arrival or not (pick[:2] in used or node.text("evaluationStatus") == "rejected")
    ]


def _pick(pick: Node, arrival: Node | None) -> Pick:
    stream = pick.element.find(pick.space + "waveformID")
    codes = {} if stream is None else stream.attrib
    return Pick(
        f"{codes.get('networkCode', '')}.{codes['stationCode']}" if codes.get("stationCode") else "",
        (arrival and arrival.text("phase")) or pick.text("phaseHint"),
        time_s(pick.text("time", "value")),
        arrival.number("timeWeight") if arrival else None,
        codes.get("channelCode", ""),
        _POLARITIES.get(pick.text("polarity")),
    )
