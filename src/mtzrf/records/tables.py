"""Tables of events or of stations among the records."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import pandas as pd

from mtzrf.errors import UnusableFile
from mtzrf.formats.columns import (
    DEGREES,
    EVENT_COLUMNS,
    LATITUDE,
    LONGITUDE,
    MAGNITUDE,
    NETWORK,
    ORIGIN_TIME,
    STATION,
    STATION_COLUMNS,
    TIME,
    Column,
    key,
    plain,
)
from mtzrf.formats.files import File, is_binary
from mtzrf.formats.metadata import DAY_S, Channel, Epoch, Event, Sensor, place
from mtzrf.formats.table_layout import Header, find_header, rows
from mtzrf.formats.tables import Table, station_names

TableKind = Literal["events", "stations"]

_CHANNEL_COLUMNS = (
    NETWORK.optional(),
    Column("location", ("location_code", "loc", "khole"), "text", required=False),
    Column("channel", ("channel_code", "chan", "cha", "kcmpnm"), "text", required=False),
    Column("azimuth_deg", ("az", "azi", "cmpaz"), required=False, limits=(-360, 360), units=DEGREES),
    Column("dip_deg", required=False, limits=(-90, 90), units=DEGREES),
    Column("start", ("start_time", "on_time", "begin_time", "begin"), "time", required=False),
    Column("end", ("end_time", "off_time", "stop_time", "stop"), "time", required=False),
)
_MOST_TITLE_LINES = 20  # a header further down is an example in some other text
_LATITUDE_WORD = re.compile(r"(?i)latitude|(?<![a-z])(lat|evla|stla|breite|enlem|широта)")
_DEGREES = re.compile(r"\W{0,40}\d[-+\d.,e°'′’”\"\s]{0,30}[nsew]?\)?")
_OF_STATIONS = re.compile(r"sta|stn|kstnm|stla|stlat|sta(tion)?(code|name|id|lat.*)|station")
_OF_PATHS = re.compile(r"(event|evla|evlat|evid|dist|gcarc|baz|backaz|slowness|rayp|phase|mag|origintime).*")
_OF_TIMES = re.compile(r"time|date|hora|zeit|year")
# A table with channels but no location codes speaks for the codes that seismometers usually have.
_USUAL_LOCATIONS = ("", "00", "01", "02", "10", "20")


def table_kind(start: str) -> TableKind | None:
    """What a file lists, if this is the start of a table of events or of stations."""
    # A table pasted from a page brings its fence; one further down is an example in a README.
    text = re.sub(r"\A\s*```\w*\n([^`]*)(```\s*)?\Z", r"\1", start)
    if is_binary(text) or "```" in text or not _LATITUDE_WORD.search(text):
        return None
    lines = text.split("\n")
    titles = [number for number, line in enumerate(lines) if line.strip()[:1] not in "#"]
    last = titles[_MOST_TITLE_LINES] if len(titles) > _MOST_TITLE_LINES else len(lines)
    header = find_header(lines[: last + 2], (LATITUDE, LONGITUDE, TIME.optional(), STATION.optional()))
    if header is None or header.is_row() or not _has_rows_of_places(lines, header):
        return None
    names = [key(heading) for heading in header.headings]
    names_stations = any(map(_OF_STATIONS.fullmatch, names))
    # Stations have start times too.
    if header.has(TIME) or (header.has(ORIGIN_TIME) and header.has(MAGNITUDE)):
        return None if names_stations else "events"
    # Events whose time is under another name are to be refused for that.
    is_dated = header.has(MAGNITUDE) or any(map(_OF_TIMES.search, names))
    is_listing = names_stations or header.has(ORIGIN_TIME) or (header.has(NETWORK) and header.has(STATION))
    if (
        is_dated
        and not is_listing
        and all(len(row or ()) == len(names) for _, row in islice(rows(lines, header), 3))
    ):
        return "events"
    # FDSN station text at channel level also has gains, which ObsPy reads.
    if any(map(_OF_PATHS.fullmatch, names)) or (header.separator == "|" and "scale" in names):
        return None
    return "stations" if header.has(STATION_COLUMNS[0]) and (names_stations or header.has(NETWORK)) else None


def events_of_table(file: File) -> Iterator[Event]:
    table = _read(file, "events", EVENT_COLUMNS)
    times_s = _posix_s(table["time"])
    if not (times_s % DAY_S).any():
        raise file.error("events with no time of day", "add a column named time")
    if len(table) > 3 and not (times_s % 60).any():
        file.note(
            "origin times have no seconds, so P may be a minute off", "a spreadsheet may have dropped them"
        )
    for time_s, row in zip(times_s, table.itertuples(), strict=True):
        latitude, longitude = place(row.latitude, row.longitude)
        if latitude is not None and longitude is not None:
            yield Event(time_s, latitude, longitude, _known(row.depth_km), _known(row.magnitude))


def epochs_of_table(file: File) -> list[Epoch]:
    table = _read(file, "stations", (*STATION_COLUMNS, *_CHANNEL_COLUMNS))
    end_s = _posix_s(table["end"])
    # An end date includes its day.
    table = table.assign(
        station=station_names(table),
        start_s=_posix_s(table["start"]).fillna(-math.inf),
        end_s=(end_s + DAY_S * (end_s % DAY_S == 0)).fillna(math.inf),
    )
    has_locations = table["location"].str.fullmatch(r"\w\w?|--").any()
    epochs = []
    notes = set()
    for row in table.itertuples():
        network, _, station = row.station.rpartition(".")
        if not network:
            notes.add(("stations with no network match only records with none", "add a column named network"))
        latitude, longitude = place(row.latitude, row.longitude)
        site = Sensor(latitude, longitude, _known(row.elevation_m) or 0.0)
        epochs.append(Epoch(Channel(network, station, "", "", ""), row.start_s, row.end_s, site))
        sensor = site._replace(azimuth_deg=_known(row.azimuth_deg), dip_deg=_known(row.dip_deg))
        if not re.fullmatch(r"[A-Za-z0-9]{3}", row.channel):
            if sensor != site:
                notes.add(
                    ("azimuths and dips with no channel are not used", "give one row to each, such as BHN")
                )
            continue
        # A spreadsheet turns 00 into 0.
        stated = row.location.zfill(2) if row.location.isdigit() else row.location
        for location in (stated,) if has_locations else _USUAL_LOCATIONS:
            channel = Channel.from_codes(network, station, location, row.channel)
            if channel.records_ground_motion:
                epochs.append(Epoch(channel, row.start_s, row.end_s, sensor))
    for note in sorted(notes):
        file.note(*note)
    # Records nearly always have their codes in capitals, however the table spells them.
    capitals = [one._replace(channel=Channel._make(map(str.upper, one.channel))) for one in epochs]
    return list(dict.fromkeys(epochs + capitals))


def _has_rows_of_places(lines: list[str], header: Header) -> bool:
    """Prose may name the columns too, and show an example, but is not mostly rows of numbers."""
    if not (header.has(LATITUDE) and header.has(LONGITUDE)):
        return False
    positions = [header.matches(column)[0].position for column in (LATITUDE, LONGITUDE)]
    below = [cells or [] for _, cells in rows(lines, header)]
    places = sum(
        all(n < len(cells) and _DEGREES.fullmatch(plain(cells[n])) for n in positions) for cells in below
    )
    # With no rows to go by, only a separator tells a header from a sentence.
    return 2 * places >= len(below) if below else header.separator != " "


def _read(file: File, kind: TableKind, columns: tuple[Column, ...]) -> pd.DataFrame:
    try:
        table = Table.of(file, columns).read(columns, others="drop")
    except UnusableFile as error:
        raise file.error(f"unreadable table of {kind}", error.cause) from error
    if table.empty:
        raise file.error(f"a table of {kind} with no usable rows")
    return table


def _posix_s(times: pd.Series) -> pd.Series:
    return (times - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds()


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
