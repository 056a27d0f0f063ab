"""Ask a centre for its stations, then for their channels, and last for their responses."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from mtzrf.errors import UnusableFile
from mtzrf.formats.files import File
from mtzrf.formats.stationxml import is_stationxml, read_stationxml
from mtzrf.records.download import selection
from mtzrf.records.download.centre import MAX_LINES, BadAnswer, Centre, Failure, TooLarge, TooLong
from mtzrf.records.download.client import Answer, Line
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.download.selection import GLOBE, Box, Instrument, Listed
from mtzrf.records.download.settings import FetchSettings
from mtzrf.records.download.spans import Spans, add_spans
from mtzrf.records.notices import some
from mtzrf.workflow.progress import progress

logger = logging.getLogger(__name__)

_ALL_TIME = 0.0, selection.year_start_s(2100)
_SMALLEST_BOX_DEG = 0.01  # about 1 km; a list of that is not too large for its stations
_EDGES = "minlongitude", "maxlongitude", "minlatitude", "maxlatitude"


def find_instruments(
    centre: Centre, ledger: Ledger, settings: FetchSettings, now_s: float
) -> list[Instrument]:
    """The instruments that the study wants from a centre.

    Lists are asked for without limits of time, so that they serve again when the study gains years.
    """
    span = selection.time_span(settings, now_s)
    search = selection.is_search(settings)

    def wanted(listed: Listed) -> bool:
        out_of_reach = search and listed.closed and not centre.logs_in
        return not out_of_reach and bool(selection.wanted_spans(listed, settings, _ALL_TIME))

    stations = list(filter(wanted, _list_stations(centre, ledger, settings, span[1], now_s)))
    active = {selection.experiment_of(one) for one in stations if selection.wanted_spans(one, settings, span)}
    if search:
        active &= selection.dense_networks(stations, settings, now_s)
    codes = sorted({one[:2] for one in stations if selection.experiment_of(one) in active})
    lines = [Line(*code, "*", f"{band}?", *_ALL_TIME) for code in codes for band in settings.channels]
    channels = list(filter(wanted, _list_channels(centre, ledger, lines, span[1], now_s)))
    fewest = 1 if settings.continuous else 3
    if search:
        lives = selection.instruments_of(
            centre.url, ((one, (one.start_s, one.end_s)) for one in channels), fewest
        )
        dense = selection.dense_networks(lives, settings, now_s)
        channels = [one for one in channels if selection.experiment_of(one) in dense]
    spans = ((one, part) for one in channels for part in selection.wanted_spans(one, settings, span))
    return list(selection.instruments_of(centre.url, spans, fewest))


def fetch_responses(centres: Iterable[Centre], ledger: Ledger, instruments: list[Instrument]) -> None:
    """Store full StationXML for the instruments that no stored file describes."""
    described: dict[tuple[str, ...], Spans] = {}

    def lacking(centre: Centre, instruments: Iterable[Instrument]) -> list[Line]:
        spans: dict[tuple[str, str, str, str], list[float]] = {}
        for one in instruments:
            for channel in one.channels if one.centre == centre.url else ():
                for gap in described.get((*one[1:4], channel), Spans()).gaps(one.start_s, one.end_s):
                    spans.setdefault((*one[1:4], f"{channel[:2]}?"), []).extend(gap)
        # Clear of the edges, so that the epochs on either side do not come too.
        inner = ((code, min(edges) + 1, max(edges) - 1) for code, edges in spans.items())
        return [Line(*code, start_s, end_s) for code, start_s, end_s in inner if start_s < end_s]

    def keep(centre: Centre, lines: list[Line], listed: list[Listed], content: bytes) -> None:
        if not listed:
            ledger.add("no-response", centre.url, lines)
            blank.update((centre.url, *line) for line in lines)
            return
        index = [one[:6] for one in listed]
        ledger.store("stations", ".".join(lines[0][:2]), ".xml", content, index)
        add_spans(described, index)

    for index in ledger.indexes("stations", ".xml", _index_of):
        add_spans(described, index)
    blank = {(url, *line) for url, lines in ledger.entries("no-response") for line in lines}
    for centre in centres:
        lines = [line for line in lacking(centre, instruments) if (centre.url, *line) not in blank]
        _ask_in_bulk(centre, "response", lines, partial(keep, centre))
        bare = {".".join(line[:2]) for line in lacking(centre, instruments) if (centre.url, *line) in blank}
        if bare:
            logger.warning("%s: %s lists them, but gives no responses", some(sorted(bare)), centre.host)


def read_listing(content: bytes) -> list[Listed]:
    """What an answer in StationXML says that is needed to choose channels."""
    file = File("the answer", content, notify=lambda note: None)
    with suppress(UnusableFile):
        if not is_stationxml(file):
            raise BadAnswer("sent something other than StationXML")
        stations = read_stationxml(file, "channels")
        if not file.skipped:
            return [one for station in stations for one in selection.listed_epochs(station)]
    raise BadAnswer("sent StationXML that is cut short or damaged")


def _index_of(content: bytes) -> list[tuple[Any, ...]]:
    try:
        return [one[:6] for one in read_listing(content)]
    except BadAnswer:
        return []


def _list_stations(
    centre: Centre, ledger: Ledger, settings: FetchSettings, fresh_s: float, now_s: float
) -> list[Listed]:
    known = {
        repr(query): rows
        for url, query, time_s, rows in ledger.entries("station-list")
        if url == centre.url and time_s >= fresh_s
    }
    stations: list[Listed] = []
    queries = _queries(settings)
    with progress(f"Listing stations at {centre.host}", len(queries)) as advance:
        for codes, box in queries:
            query = [codes, list(box)]
            if repr(query) not in known:
                try:
                    known[repr(query)] = _stations_in(centre, codes, box)
                    ledger.add("station-list", centre.url, query, now_s, known[repr(query)])
                except Failure as failure:
                    centre.miss(f"the list of stations {codes['network']}.{codes['station']}", failure)
            stations += map(Listed._make, known.get(repr(query), ()))
            advance()
    return stations


def _queries(settings: FetchSettings) -> list[tuple[dict[str, str], Box]]:
    """A named network is listed whole, once, whichever of its stations are wanted."""
    patterns = [(name.partition("_")[0], "*") for name in settings.networks]
    if not patterns:
        patterns = [(name.rpartition(".")[0] or "*", name.rpartition(".")[2]) for name in settings.stations]
    channel = ",".join(f"{band}?" for band in sorted(settings.channels))
    return [
        ({"network": network, "station": station, "channel": channel}, box)
        for network, station in dict.fromkeys(patterns or [("*", "*")])
        for box in ([GLOBE] if network.isalnum() else selection.boxes(settings.region))
    ]


def _stations_in(centre: Centre, codes: dict[str, str], box: Box) -> list[Listed]:
    edges = {} if box == GLOBE else dict(zip(_EDGES, box, strict=True))
    try:
        try:
            answer = centre.ask("station", _read, [], level="station", patient=True, **codes, **edges)
        except TooLong:
            network, station, channels = codes.values()
            lines = [Line(network, station, "*", one, *_ALL_TIME) for one in channels.split(",")]
            answer = centre.ask("station", _read, lines, level="station", patient=True, **edges)
    except TooLarge as refusal:
        west, east, south, north = box
        if isinstance(refusal, TooLong) or max(east - west, north - south) < _SMALLEST_BOX_DEG:
            raise
        if east - west > north - south:
            halves = (west, (west + east) / 2, south, north), ((west + east) / 2, east, south, north)
        else:
            halves = (west, east, south, (south + north) / 2), (west, east, (south + north) / 2, north)
        return [one for half in halves for one in _stations_in(centre, codes, half)]
    return answer[0] if answer else []


def _list_channels(
    centre: Centre, ledger: Ledger, lines: list[Line], fresh_s: float, now_s: float
) -> list[Listed]:
    known: dict[tuple[str, ...], list[Listed]] = {}

    def note(asked: Iterable[Any], listed: Iterable[Listed]) -> None:
        answers: dict[tuple[str, ...], list[Listed]] = {_key(Line._make(line)): [] for line in asked}
        for one in listed:
            answers.get(_key(one), []).append(one)
        known.update(answers)

    def keep(asked: list[Line], listed: list[Listed], _: bytes) -> None:
        ledger.add("channel-list", centre.url, now_s, asked, listed)
        note(asked, listed)

    for url, time_s, asked, rows in ledger.entries("channel-list"):
        if url == centre.url and time_s >= fresh_s:
            note(asked, map(Listed._make, rows))
    _ask_in_bulk(centre, "channel", [line for line in lines if _key(line) not in known], keep)
    return [one for line in lines for one in known.get(_key(line), ())]


def _ask_in_bulk(
    centre: Centre, level: str, lines: list[Line], keep: Callable[[list[Line], list[Listed], bytes], None]
) -> None:
    """Hand ``keep`` each answer with the lines that it settles. Lines that it passes over are asked again."""

    def ask(asked: list[Line], *, patient: bool) -> None:
        while asked:
            try:
                answer = centre.ask("station", _read, asked, patient=patient, level=level)
            except Failure as failure:
                if isinstance(failure, TooLarge | BadAnswer) and len(asked) > 1:
                    for half in asked[: len(asked) // 2], asked[len(asked) // 2 :]:
                        ask(half, patient=patient and isinstance(failure, TooLarge))
                else:
                    for line in asked:
                        centre.miss(f"{level}s of {line.network}.{line.station}", failure)
                return
            listed, content = answer or ([], b"")
            present = {(_key(one), location) for one in listed for location in (one.location, "*")}
            answered = [line for line in asked if (_key(line), line.location) in present]
            keep(answered or asked, listed if answered else [], content)
            asked = [line for line in asked if answered and line not in answered]

    with progress(f"Fetching {level}s from {centre.host}" if lines else None, len(lines)) as advance:
        for first in range(0, len(lines), MAX_LINES):
            ask(lines[first : first + MAX_LINES], patient=True)
            advance(min(MAX_LINES, len(lines) - first))


def _key(one: Line | Listed) -> tuple[str, ...]:
    return one.network, one.station, one.channel[:2]


def _read(answer: Answer) -> tuple[list[Listed], bytes]:
    return read_listing(answer.body), answer.body
