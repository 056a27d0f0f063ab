"""SAC pole-zero files and RESP files, which give responses and seldom a position."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from mtzrf.formats import obspy_input
from mtzrf.formats.files import File
from mtzrf.formats.metadata import Channel, Epoch, Response, Sensor, ground_unit, place
from mtzrf.formats.stationxml import epochs_of

POLE_ZERO, RESP = "a pole-zero file", "a RESP file"
ANY_LOCATION = "*"

_ROOTS = re.compile(r"^[ \t]*(ZEROS|POLES)[ \t]+\d+\s*$", re.MULTILINE | re.IGNORECASE)
_BLOCKETTE = re.compile(r"^[ \t]*B050F03[ \t]+Station", re.MULTILINE)
# "* STATION    (KSTNM): ANMO" from rdseed and the data centres, and "* STATION      CRLZ" from the NEIC.
_REMARK = re.compile(r"\*\s*(INPUT UNIT|[A-Z-]+)\s*(?:\(\w+\))?\s*:?\s*(.*)", re.IGNORECASE)
_NEIC_NAMES = {
    "COMPONENT": "CHANNEL", "EFFECTIVE": "START", "ENDDATE": "END", "LAT-SEED": "LATITUDE",
    "LONG-SEED": "LONGITUDE", "ELEV-SEED": "ELEVATION",
}  # fmt: skip
_CODE = re.compile(r"[A-Z][HLNP][ZNE123UVW]|[ZNE]")
_NOT_CODES = {"SAC", "PZ", "PZS", "SACPZ", "SACPZS", "POLEZERO"}
_DAY_AND_TIME = re.compile(r"(\d{4})[.,](\d{3})(?:[.,](\d\d)(?:[.:](\d\d)(?:[.:](\d\d))?)?)?(?!\d)")
_MOST_ROOTS = 200  # an analogue response has a few dozen at most


def is_response_file(file: File) -> bool:
    return bool(_ROOTS.search(file.start) or _BLOCKETTE.search(file.start))


def read_response_file(file: File) -> list[Epoch]:
    epochs = _read_resp(file) if _BLOCKETTE.search(file.start) else _read_pole_zeros(file)
    return [epoch for epoch in epochs if epoch.channel.records_ground_motion]


def _read_resp(file: File) -> list[Epoch]:
    """Without the positions that ObsPy makes up."""
    return [
        epoch._replace(sensor=Sensor(response=response._replace(source=RESP)))
        for epoch in epochs_of(obspy_input.inventory_of_resp(file))
        if (response := epoch.sensor.response)
    ]


def _read_pole_zeros(file: File) -> list[Epoch]:
    epochs, problems = [], {}
    for number, (remarks, lines) in enumerate(_blocks(file.lines), 1):
        try:
            epochs.append(_epoch(remarks if "STATION" in remarks else remarks | _in_name(file), lines))
        except (ValueError, OverflowError) as error:
            problems[number] = str(error)
    file.skip_bad(problems, len(epochs), "pole-zero response")
    return epochs


def _blocks(lines: list[str]) -> Iterator[tuple[dict[str, str], list[list[str]]]]:
    """The remarks and the words of each response in a file. One ends where a keyword or a name comes again."""
    remarks: dict[str, str] = {}
    rows: list[list[str]] = []
    for line in map(str.strip, lines):
        remark, words = _REMARK.match(line), line.upper().split()
        key = _NEIC_NAMES.get(remark[1].upper(), remark[1].upper()) if remark else ""
        is_keyword = bool(words) and words[0] in ("ZEROS", "POLES", "CONSTANT")
        if rows and (key in ("NETWORK", "STATION") or (is_keyword and any(r[0] == words[0] for r in rows))):
            yield remarks, rows
            remarks, rows = {}, []
        if remark:
            remarks[key] = remark[2]
        elif words and line[0] not in "*#":
            rows.append(words)
    if rows:
        yield remarks, rows


def _in_name(file: File) -> dict[str, str]:
    """As in SAC_PZs_IU_ANMO_BHZ_00_2002.323.21.07.00_2008.182, SACPZ.IU.ANMO.00.BHZ or ANMO.BHZ.pz."""
    name = file.path.name.upper()
    words = [word for word in re.split(r"[._]", _DAY_AND_TIME.split(name)[0]) if word not in _NOT_CODES]
    at = max((n for n, word in enumerate(words) if n and _CODE.fullmatch(word)), default=0)
    before = [word for word in words[:at] if word]
    if not before:
        raise ValueError("no channel is named; call the file SAC_PZs_NET_STA_CHA")
    network = before.pop(0) if len(before) > 1 and len(before[0]) <= 2 else ""
    after = [word for word in words[at + 1 : at + 2] if len(word) <= 2 and word != "GZ"]
    blank = [""] if "" in words[:at] else []
    location = next(iter(before[1:] + after + blank), ANY_LOCATION)
    dates = (found[0] for found in _DAY_AND_TIME.finditer(name))
    named = {"NETWORK": network, "STATION": before[0], "LOCATION": location, "CHANNEL": words[at]}
    return named | dict(zip(("START", "END"), dates, strict=False))


def _epoch(remarks: dict[str, str], lines: list[list[str]]) -> Epoch:
    def number(key: str) -> float | None:
        found = re.match(r"[-+]?\d+\.?\d*(?![.,\d])", remarks.get(key, ""))
        return float(found[0]) if found else None

    network, station, code = (remarks.get(key, "") for key in ("NETWORK", "STATION", "CHANNEL"))
    channel = Channel.from_codes(network, station, remarks.get("LOCATION", ANY_LOCATION), code)
    if not (channel.station and channel.code):
        raise ValueError("no channel is named; add the lines * STATION and * CHANNEL")
    # DIP is from the horizontal in some files and from the vertical in others, but up and down differ in both.
    dip_deg = {0: -90.0, -90: -90.0, 90: 90.0, 180: 90.0}.get(round(number("DIP") or 0))
    latitude, longitude = place(number("LATITUDE"), number("LONGITUDE"))
    sensor = Sensor(
        latitude,
        longitude,
        elevation_m=number("ELEVATION") or 0.0,
        azimuth_deg=number("AZIMUTH"),
        dip_deg=dip_deg if channel.component == "Z" and "DIP" in remarks else None,
        response=_response(lines, remarks.get("INPUT UNIT", "")),
    )
    return Epoch(
        channel, _time_s(remarks.get("START"), -math.inf), _time_s(remarks.get("END"), math.inf), sensor
    )


def _response(lines: list[list[str]], unit: str) -> Response:
    """The constant times the zeros over the poles is in counts per metre. Roots that are not listed are zero."""
    roots: dict[str, list[complex]] = {"ZEROS": [], "POLES": []}
    counts, constant, kind = dict.fromkeys(roots, 0), 0.0, ""
    for words in lines:
        try:
            first, second = words
            if first == "CONSTANT":
                constant = float(second)
            elif first in roots:
                kind, counts[first] = first, int(second)
            else:
                roots[kind].append(complex(float(first), float(second)))
        except (ValueError, KeyError):
            raise ValueError(f"{' '.join(words)[:40]!r} cannot be read; get the file again") from None
    if not all(len(roots[kind]) <= count <= _MOST_ROOTS for kind, count in counts.items()):
        raise ValueError("the roots are not as many as stated; get the file again")
    zeros, poles = ([0j] * (counts[kind] - len(listed)) + listed for kind, listed in roots.items())
    # As a response to velocity, like those of other files.
    if derivative := int(0j in zeros):
        zeros.remove(0j)
    s = 2j * np.pi
    with np.errstate(all="ignore"):
        gain = constant * abs(np.prod(s - np.array(zeros)) / np.prod(s - np.array(poles)))
    if not 0 < abs(gain) < math.inf:
        raise ValueError("no CONSTANT is given; get the file again")
    metres, _ = ground_unit(unit) or (1.0, 0)
    return Response(float(gain) / metres, 1.0, derivative, tuple(zeros), tuple(poles), 1.0, True, POLE_ZERO)


def _time_s(text: str | None, default: float) -> float:
    if not text or not text[0].isdigit():
        return default
    if found := _DAY_AND_TIME.match(text):
        year, day, hours, minutes, seconds = (int(part or 0) for part in found.groups())
        since = timedelta(day - 1, hours=hours, minutes=minutes, seconds=seconds)
        return datetime(year, 1, 1, tzinfo=UTC).timestamp() + since.total_seconds()
    time = datetime.fromisoformat(text.replace("/", "-"))
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
