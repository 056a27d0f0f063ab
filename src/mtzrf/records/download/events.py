"""Ask for events page by page, and write them as one catalog."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

from mtzrf.errors import UnusableFile
from mtzrf.formats.files import File
from mtzrf.formats.metadata import Event, utc
from mtzrf.formats.quakeml import is_quakeml, read_hypocentres
from mtzrf.records.download.centre import BadAnswer, Centre, Failure, TooLarge
from mtzrf.records.download.client import Answer, time_text
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.download.selection import year_start_s
from mtzrf.records.download.spans import Span, Spans
from mtzrf.records.events import event_names, merge_events
from mtzrf.records.scanning import scan_files
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.progress import progress

_CATALOG = "events.xml"
_SHORTEST_PAGE_S = 60.0  # no minute has too many earthquakes, so the cause is then another
_NO_LIMIT = 99.0  # a magnitude

# The times of a page, and the magnitude from which its events are held already.
Page = tuple[float, float, float]


def fetch_events(centre: Centre, ledger: Ledger, spans: Spans, min_magnitude: float) -> list[Event]:
    """The distinct events of these times and magnitudes. Only what the ledger lacks is asked for."""
    held = [page for url, *page, _ in ledger.entries("events") if url == centre.url]
    pages = [page for span in spans for page in _pages(span, min_magnitude, held)]
    with progress(f"Fetching events from {centre.host}" if pages else None, len(pages)) as advance:
        for page in pages:
            try:
                _fetch_page(centre, ledger, page, min_magnitude)
            except Failure as failure:
                centre.miss(f"the events of {utc(page[0]).year}", failure)
            advance()
    current, catalog = _events(centre, ledger)
    return [
        event
        for event in catalog
        if event in current
        and not spans.gaps(event.time_s, event.time_s + 0.002)
        and (event.magnitude is None or event.magnitude >= min_magnitude)
    ]


def adopt_catalog(centre: Centre, ledger: Ledger) -> None:
    """Take a catalog that the manifest does not list for ours, if it is just what the ledger would give."""
    if ledger.folder.has(_CATALOG) and not ledger.folder.entry(_CATALOG).sha256:
        events = _events(centre, ledger)[1]
        if (ledger.folder.root / _CATALOG).read_bytes() == (content := _quakeml(events)):
            ledger.publish(_CATALOG, content, fingerprint(events))


def write_catalog(centre: Centre, ledger: Ledger) -> None:
    """Write every event that was ever fetched, so that no record in the folder lacks its own.

    An edited catalog stays until there is something new. Then it is renamed, and is still read as input. So its
    earthquakes are not written again, where they could win over the edits.
    """
    folder, events = ledger.folder, _events(centre, ledger)[1]
    if folder.has(_CATALOG) and folder.is_edited(_CATALOG, fingerprint(events)):
        return
    names = [
        name
        for name in folder.names("events*.xml")
        if not folder.is_current(name, folder.entry(name).fingerprint)
    ]
    edited = scan_files([str(folder.root / name) for name in names]).events
    index = merge_events(edited, events)[1]
    taken = {index[event] for event in edited}
    if others := [event for event in events if index[event] not in taken]:
        ledger.publish(_CATALOG, _quakeml(others), fingerprint(events))


def _events(centre: Centre, ledger: Ledger) -> tuple[set[Event], list[Event]]:
    """Those that the centre lists, and all that were ever fetched; each earthquake once."""
    ever = {Event._make(row) for *_, rows in ledger.entries("events", forgotten_too=True) for row in rows}
    listed = {
        Event._make(row) for url, *_, rows in ledger.entries("events") if url == centre.url for row in rows
    }
    catalog, index = merge_events(listed, ever)
    return {catalog[index[event]] for event in listed}, catalog


def _pages(span: Span, min_magnitude: float, held: list[list[float]]) -> Iterator[Page]:
    """A span cut at each new year and at the edges of pages that are held, less what those cover."""
    start_s, end_s = span
    years = range(utc(start_s).year, utc(end_s).year + 1)
    for first_s, last_s in Spans((a, b) for a, b, least in held if least <= min_magnitude).gaps(*span):
        edges = {*map(year_start_s, years), *(edge for page in held for edge in page[:2])}
        for a, b in pairwise([first_s, *sorted(e for e in edges if first_s < e < last_s), last_s]):
            yield a, b, min((least for c, d, least in held if c <= a and b <= d), default=_NO_LIMIT)


def _fetch_page(centre: Centre, ledger: Ledger, page: Page, min_magnitude: float) -> None:
    """Both ends of a page belong to it, so an event on an edge comes twice rather than never."""
    limits: dict[str, Any] = {"minmagnitude": min_magnitude}
    if page[2] != _NO_LIMIT:
        # Centres differ on whether a limit of magnitude is included.
        limits["maxmagnitude"] = round(page[2] + 0.001, 4)
    spans = [page[:2]]
    while spans:
        start_s, end_s = spans.pop()
        try:
            answer = centre.ask(
                "event", _read, starttime=time_text(start_s), endtime=time_text(end_s), **limits
            )
        except TooLarge:
            if end_s - start_s < _SHORTEST_PAGE_S:
                raise
            middle_s: float | None = (start_s + end_s) // 2
        else:
            events, count = answer or ([], 0)
            middle_s = _between(events, start_s, end_s) if count >= centre.most_events else None
            centre.most_events = max(centre.most_events, count)
        if middle_s is None:
            ledger.add("events", centre.url, start_s, end_s, min_magnitude, events)
        else:
            spans += [(middle_s, end_s), (start_s, middle_s)]


def _between(events: list[Event], start_s: float, end_s: float) -> float | None:
    """A time that parts a list in two, if it has several.

    A centre may cut its lists at some length without a word, and by time, size or name. A list is known to be whole
    only if the centre has sent a longer one, so the longest is asked for again in two parts.
    """
    times_s = sorted({event.time_s for event in events if start_s <= event.time_s <= end_s})
    half = len(times_s) // 2
    return (times_s[half - 1] + times_s[half]) / 2 if half and times_s[-1] - times_s[0] > 1 else None


def _read(answer: Answer) -> tuple[list[Event], int]:
    """The usable events, and the length of the list."""
    file = File("the answer", answer.body, notify=lambda note: None)
    with suppress(UnusableFile):
        if not is_quakeml(file):
            raise BadAnswer("sent something other than QuakeML")
        events = read_hypocentres(file)
        if "bad" not in file.skipped:
            return events, len(events) + sum(file.skipped.values())
    raise BadAnswer("sent QuakeML that is cut short or damaged")


def _quakeml(events: list[Event]) -> bytes:
    """With every digit that the centre gave, and nothing that depends on the version or the day."""

    def value(tag: str, content: object) -> str:
        return "" if content is None else f"<{tag}><value>{content}</value></{tag}>"

    lines = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">',
        '<eventParameters publicID="smi:local/mtzrf">',
    ]
    for name, event in zip(event_names(events), events, strict=True):
        uri = f"smi:local/mtzrf/{name}"
        origin = (
            value("time", f"{time_text(event.time_s)}Z")
            + value("latitude", event.latitude)
            + value("longitude", event.longitude)
            + value("depth", None if event.depth_km is None else round(1000 * event.depth_km, 3))
        )
        size = value("mag", event.magnitude)
        size = size and f'<magnitude publicID="{uri}/magnitude">{size}</magnitude>'
        lines.append(
            f'<event publicID="{uri}"><origin publicID="{uri}/origin">{origin}</origin>{size}</event>'
        )
    return "\n".join([*lines, "</eventParameters></q:quakeml>\n"]).encode()
