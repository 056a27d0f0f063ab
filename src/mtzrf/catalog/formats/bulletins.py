"""The formats that hold events and their picks: QuakeML, Nordic, NonLinLoc's .hyp, hypoDD's phases and VELEST's."""

import math
import re
from urllib.parse import unquote

from mtzrf.catalog.formats.event_lists import phase_header
from mtzrf.catalog.formats.listing import Listing, calendar_s, class_weight, hypocentre
from mtzrf.catalog.formats.nonlinloc import nonlinloc_files, parse_nonlinloc
from mtzrf.catalog.formats.nordic import is_nordic, parse_nordic
from mtzrf.catalog.formats.reading import Reading
from mtzrf.formats.quakeml import is_quakeml, read_quakeml

_HYPODD_EVENT = re.compile(r"\s*#\s*\d{1,4}(\s+\d\d?){4}(\s+-?[\d.]+){8}\s+\S+\s*$")
_VELEST_EVENT = re.compile(
    r"([ \d]\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d]\d) *(-?\d*\.\d+) +(\d*\.\d+)([NS]) *(\d*\.\d+)([EW])"
    r" *(-?\d*\.\d+)(?:(?: +|(?=-))(-?\d*\.\d+)(?![\d.])|(?=(?:\s+\d+(?:\s+[\d.]+)*)?\s*(?:$|EVID)))"
)
# A name may run into the phase, and a time into the next name.
_VELEST_PICK = re.compile(r"(\w{1,8}?) *([PSMpsm-]) *(\d) *(-?\d{0,4}\.\d\d)")
_LOOKED_AT = 200  # lines, since a title or comments may come first

OWN_PREFIX = "smi:local/mtzrf/event/"


def parse_bulletin(reading: Reading, with_picks: bool) -> Listing | None:
    """None for a DataFrame, or a file in none of these formats."""
    if reading.frame is not None:
        return None
    if reading.is_xml:
        listing = _parse_quakeml(reading, with_picks)
    elif files := nonlinloc_files(reading, ".hyp"):
        listing = parse_nonlinloc(reading, files, with_picks)
    elif nonlinloc_files(reading, ".obs"):
        return None
    elif reading.is_folder or is_nordic(reading.head):
        listing = parse_nordic(reading, with_picks)
    elif any(map(_HYPODD_EVENT.match, reading.lines[:_LOOKED_AT])):
        listing = _parse_hypodd(reading, with_picks)
    elif any(map(_VELEST_EVENT.match, reading.lines[:_LOOKED_AT])):
        listing = _parse_velest(reading, with_picks)
    else:
        return None
    reading.skip_bad(listing.problems, len(listing.events))
    return listing


def _parse_quakeml(reading: Reading, with_picks: bool) -> Listing:
    if not is_quakeml(reading):
        raise reading.error("is XML or a web page, but not QuakeML; give a catalog in QuakeML or CSV")
    listing = Listing(reading, "QuakeML", with_picks)
    for event in read_quakeml(reading, with_picks=with_picks):
        row = event._asdict() | {"time": event.time_s}
        del row["time_s"], row["picks"]
        if event.event_id.startswith(OWN_PREFIX):
            row["event_id"] = unquote(event.event_id.removeprefix(OWN_PREFIX).replace("~", "%"))
        listing.events.append(row)
        for pick in event.picks:
            listing.add_pick(*pick)
    return listing


def _parse_hypodd(reading: Reading, with_picks: bool) -> Listing:
    """A negative weight only tells ph2dt to keep the pick, so its size is the weight."""
    listing = Listing(reading, "hypoDD phases", with_picks)
    origin_s = math.nan
    for number, line in enumerate(reading.lines, 1):
        line = line.strip()
        if line.startswith("#"):
            cells = line[1:].split()
            # A comment has few numbers, and words. An event's line that is cut short has only numbers.
            n_numbers = sum(cell[-1].isdigit() for cell in cells)
            if not cells or n_numbers < min(7, len(cells)):
                continue
            try:
                listing.events.append(phase_header(cells))
                origin_s = listing.events[-1]["time"]
            except ValueError:
                listing.bad(number, line, "an event's time, place, magnitude, three errors and id")
                origin_s = math.nan
        elif line and with_picks:
            try:
                station, travel_s, weight, phase = line.split()[:4]
                time_s = origin_s + float(travel_s)
                if not math.isfinite(time_s):
                    raise ValueError(line)
                listing.add_pick(station, phase, time_s, float(weight))
            except ValueError:
                listing.bad(number, line, "a station, travel time, weight and phase below a good event line")
    return listing


def _parse_velest(reading: Reading, with_picks: bool) -> Listing:
    listing = Listing(reading, "VELEST", with_picks)
    origin_s = math.nan
    for number, line in enumerate(reading.lines, 1):
        if found := _VELEST_EVENT.match(line):
            *parts, latitude, north, longitude, east, depth_km, magnitude = found.groups("nan")
            signed = ("-" * (north == "S") + latitude, "-" * (east == "W") + longitude)
            try:
                origin_s = calendar_s(*parts)
                listing.events.append({"time": origin_s, **hypocentre(*signed, depth_km, magnitude)})
                continue
            except ValueError:
                origin_s = math.nan
        if line.strip() in ("", "9999"):
            origin_s = math.nan
        elif math.isnan(origin_s) or _VELEST_PICK.sub("", line[:1000]).strip():
            listing.bad(number, line, "an event, or travel times below one")
            # It may be the next event's damaged line, whose picks must not be given to this one.
            origin_s = origin_s if _VELEST_PICK.search(line[:1000]) else math.nan
        elif with_picks:
            for station, phase, quality, travel_s in _VELEST_PICK.findall(line[:1000]):
                listing.add_pick(station, phase, origin_s + float(travel_s), class_weight(quality))
    return listing
