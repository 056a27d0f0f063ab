"""SEISAN's Nordic format, in its old and new layouts of picks. Column 80 gives the type of a line."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from mtzrf.catalog.formats.listing import Listing, calendar_s, class_weight, hypocentre
from mtzrf.catalog.formats.reading import Reading
from mtzrf.formats.metadata import DAY_S
from mtzrf.records.notices import some

_FIRST_LINE = re.compile(r" [ \d]{3}\d [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.[LRD ].{57}1")
_S_FILE = re.compile(r"\d\d-\d{4}-\d\d[LRD]\.S\d{6}")
_MAGNITUDES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "C": "Mc"}
_TYPES = {"E": "explosion", "P": "explosion", "Q": "earthquake", "I": "induced or triggered event"}
_TYPES |= {
    "L": "landslide",
    "X": "landslide",
    "S": "sonic boom",
    "C": "ice quake",
    "G": "ice quake",
    "O": "other event",
}
_POLARITIES = {"C": 1.0, "U": 1.0, "D": -1.0}


def is_nordic(head: Sequence[str]) -> bool:
    return any(map(_FIRST_LINE.match, head[:20]))


def parse_nordic(reading: Reading, with_picks: bool) -> Listing:
    """A file of any number of events, or a folder of S-files."""
    listing = Listing(reading, "Nordic", with_picks)
    if not reading.is_folder:
        _parse_file(reading, listing)
        return listing
    others, first_problem, n_problems = [], "", 0
    for file in reading.files():
        if not is_nordic(file.start[:2000].split("\n")):
            others.append(file.path.name)
            continue
        _parse_file(file, listing)
        if listing.problems and not n_problems:
            number, problem = min(listing.problems.items())
            first_problem = f", the first in {file.path.name} at line {number}: {problem}"
        n_problems += len(listing.problems)
        listing.problems.clear()
    if not listing.events:
        raise reading.error("is a folder with no Nordic S-file that can be read; give the file itself")
    reading.skip("other_file", len(others), "files that are not Nordic", f" ({some(others)})")
    reading.skip("bad", n_problems, "bad rows", first_problem)
    return listing


def _parse_file(file: Reading, listing: Listing) -> None:
    before = len(listing.events)
    event: dict[str, Any] | None = None
    is_new = is_refined = is_lost = False
    lines = [line.ljust(80) for line in file.lines]
    # A compact file has first lines alone, with no blank lines between events.
    is_compact = all(line[79] == "1" or not line.strip() for line in lines) and not any(
        line.strip() and not previous.strip() for previous, line in pairwise(lines)
    )
    for number, line in enumerate(lines, 1):
        kind = line[79]
        try:
            if not line.strip() or kind == "0":
                event, is_lost = None, False
            elif is_lost:
                listing.bad(number, line, "below a good first line")
            elif event is None or is_compact:
                is_lost = True
                event, is_new, is_refined, is_lost = _origin(line), False, False, False
                listing.events.append(event)
            elif kind == "1" and math.isnan(event["magnitude"]):
                event |= _magnitude(line)
            elif kind == "H" and not is_refined:
                is_refined = True
                event |= _precise_origin(line, event)
            elif kind == "I" and line[57:60] == "ID:":
                event["event_id"] = line[60:74].strip()
            elif kind == "E" and "gap_deg" not in event:
                east_km, north_km = _number(line[32:38]), _number(line[24:30])
                event["gap_deg"], event["depth_error_km"] = _number(line[5:8]), _number(line[38:43])
                event["horizontal_error_km"] = math.hypot(east_km, north_km)
            elif kind == "7":
                is_new = "NTLO" in line
            elif kind in " 4" and listing.with_picks:
                _add_pick(listing, line, event["time"], is_new or _has_new_layout(line))
        except ValueError:
            listing.bad(number, line, "a line of the Nordic format")
    if len(listing.events) == before + 1 and _S_FILE.fullmatch(file.path.name):
        listing.events[-1]["event_id"] = file.path.name


def _origin(line: str) -> dict[str, Any]:
    # The type may be left blank. Where it stands in another column, so may the numbers.
    if line[79] != "1" and line[75:].rstrip().endswith("1"):
        raise ValueError(line)
    clock = (part.strip() or 0 for part in (line[11:13], line[13:15], line[16:20]))
    return {
        "time": calendar_s(line[1:5], line[6:8], line[8:10], *clock),
        **hypocentre(*(part.strip() or "nan" for part in (line[23:30], line[30:38], line[38:43], ""))),
        **_magnitude(line),
        "event_type": _TYPES.get(line[22], ""),
        "rms_s": _number(line[51:55]),
    }


def _magnitude(line: str) -> dict[str, Any]:
    """The first of the line's three."""
    for start in (55, 63, 71):
        if line[start : start + 4].strip():
            kind = _MAGNITUDES.get(line[start + 4], "")
            return {"magnitude": _number(line[start : start + 4]), "magnitude_type": kind}
    return {}


def _precise_origin(line: str, event: dict[str, Any]) -> dict[str, Any]:
    """Nothing, if the line refines another agency's origin."""
    time_s = calendar_s(line[1:5], line[6:8], line[8:10], line[11:13], line[13:15], line[16:23])
    values = {"time": time_s, **hypocentre(line[23:32], line[33:43], line[44:52], "nan")}
    del values["magnitude"]
    return values if abs(time_s - event["time"]) <= 0.1 else {}


def _has_new_layout(line: str) -> bool:
    return (
        line[33] == "." and line[30] == " " and line[26:30].replace(" ", "0").isdecimal() and line[25] in " A"
    )


def _add_pick(listing: Listing, line: str, origin_s: float, is_new: bool) -> None:
    station = line[1:6].strip()
    if is_new:
        station = f"{line[10:12].strip()}.{station}"
        channel, phase, quality, polarity = line[6:9], line[16:24], line[24], line[43]
        clock = line[26:28], line[28:30], line[31:37]
    else:
        is_long = line[14] not in " 0123456789"
        phase, quality, polarity = (
            (line[10:18], line[8], "") if is_long else (line[10:14], line[14], line[16])
        )
        channel, clock = line[6:8], (line[18:20], line[20:22], line[22:29])
    if not "".join(clock).strip():
        listing.add_pick(station, phase.strip(), math.nan, 1.0)
        return
    if any(part[0] != " " == part[1] for part in clock[:2]):  # the columns have slipped
        raise ValueError(line)
    hour, minute, second = (float(part.strip() or 0) for part in clock)
    time_s = origin_s // DAY_S * DAY_S + 3600 * hour + 60 * minute + second
    # After midnight the hour should count on from 24, but some files start again from 0.
    time_s += DAY_S * (time_s < origin_s - DAY_S / 2)
    weight, first_motion = class_weight(quality), _POLARITIES.get(polarity, math.nan)
    listing.add_pick(station, phase.strip(), time_s, weight, channel.strip(), first_motion)


def _number(text: str) -> float:
    """NaN for a field that is blank, or full of the stars of an overflow."""
    return float(text) if text.strip(" *") else math.nan
