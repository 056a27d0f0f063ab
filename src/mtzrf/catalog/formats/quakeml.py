"""Read QuakeML one event at a time, without building ObsPy's objects."""

import math
import re
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np

from mtzrf.catalog.formats.listing import Listing
from mtzrf.catalog.formats.reading import Reading
from mtzrf.catalog.formats.xml_stream import elements, number
from mtzrf.formats.table_times import parse_times
from mtzrf.workflow.text import decode

OWN_PREFIX = "smi:local/mtzrf/event/"

_POLARITIES = {"positive": 1.0, "negative": -1.0}


def parse_quakeml(reading: Reading, with_picks: bool) -> Listing:
    """Each event's preferred origin and magnitude, or else its first."""
    if not re.search(r"<(\w+:)?quakeml\b", decode(reading.start[:20_000]), re.IGNORECASE):
        raise reading.error("is XML or a web page, but not QuakeML; give a catalog in QuakeML or CSV")
    listing = Listing(reading, "QuakeML", with_picks)
    withdrawn = unused = 0
    for space, _, event in elements(reading, ("event",)):
        kind = _text(event, space, "type")
        if kind == "not existing":
            withdrawn += 1
            continue
        origin = _preferred(event, space, "origin", "preferredOriginID")
        magnitude = _preferred(event, space, "magnitude", "preferredMagnitudeID")
        listing.events.append(_event(event.get("publicID", "").strip(), kind, origin, magnitude, space))
        if with_picks:
            unused += _add_picks(listing, event, origin, space)
    reading.skip("withdrawn", withdrawn, 'events of the type "not existing"')
    reading.skip("superseded", unused, "picks that are rejected, or replaced in the preferred origin,")
    return listing


def _event(name: str, kind: str, origin: Element, magnitude: Element, space: str) -> dict[str, Any]:
    if name.startswith(OWN_PREFIX):
        name = unquote(name.removeprefix(OWN_PREFIX).replace("~", "%"))
    return {
        "event_id": name,
        "time": _time_s(_text(origin, space, "time", "value")),
        "latitude": number(_text(origin, space, "latitude", "value")),
        "longitude": number(_text(origin, space, "longitude", "value")),
        "depth_km": number(_text(origin, space, "depth", "value")) / 1000,
        "magnitude": number(_text(magnitude, space, "mag", "value")),
        "magnitude_type": _text(magnitude, space, "type"),
        "event_type": kind,
        "horizontal_error_km": number(_text(origin, space, "originUncertainty", "horizontalUncertainty"))
        / 1000,
        "depth_error_km": number(_text(origin, space, "depth", "uncertainty")) / 1000,
        "rms_s": number(_text(origin, space, "quality", "standardError")),
        "gap_deg": number(_text(origin, space, "quality", "azimuthalGap")),
    }


def _add_picks(listing: Listing, event: Element, origin: Element, space: str) -> int:
    """The origin's arrivals name the phases and weigh the picks. Gives the number of picks left out."""
    arrivals = {_text(arrival, space, "pickID"): arrival for arrival in origin.findall(space + "arrival")}
    picks = []
    for pick in event.findall(space + "pick"):
        arrival, stream = arrivals.get(pick.get("publicID", "").strip()), pick.find(space + "waveformID")
        codes = {} if stream is None else stream.attrib
        station = f"{codes.get('networkCode', '')}.{codes['stationCode']}" if codes.get("stationCode") else ""
        phase = (arrival is not None and _text(arrival, space, "phase")) or _text(pick, space, "phaseHint")
        picks.append((station, phase, codes.get("channelCode", ""), pick, arrival))
    used = {(station, phase) for station, phase, _, _, arrival in picks if arrival is not None}
    left_out = 0
    for station, phase, channel, pick, arrival in picks:
        if arrival is None and (
            (station, phase) in used or _text(pick, space, "evaluationStatus") == "rejected"
        ):
            left_out += 1
            continue
        weight = math.nan if arrival is None else number(arrival.findtext(space + "timeWeight"))
        time_s = _time_s(_text(pick, space, "time", "value"))
        polarity = _POLARITIES.get(_text(pick, space, "polarity"), math.nan)
        listing.add_pick(station, phase, time_s, weight, channel, polarity)
    return left_out


def _preferred(event: Element, space: str, name: str, pointer: str) -> Element:
    parts, wanted = event.findall(space + name), _text(event, space, pointer)
    chosen = [part for part in parts if part.get("publicID", "").strip() == wanted]
    return (chosen or parts or [Element(name)])[0]


def _text(element: Element, space: str, name: str, inner: str = "") -> str:
    # A search by one tag runs in C, and one by a path in Python.
    if inner:
        outer = element.find(space + name)
        return "" if outer is None else (outer.findtext(space + inner) or "").strip()
    return (element.findtext(space + name) or "").strip()


def _time_s(text: str) -> float:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:  # perhaps a leap second
        [value], _ = parse_times([text])
        return math.nan if np.isnat(value) else int(value.astype(np.int64)) / 1e6
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
