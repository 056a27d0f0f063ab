"""Fetch windows in bulk, keep a bad station from spoiling the others, and know what is held and what is lacking."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.miniseed import channel_of, looks_like_seed
from mtzrf.formats.miniseed_kernels import END_S, LENGTH, OFFSET, RATE_HZ, START_S, read_headers
from mtzrf.records.download.centre import BadAnswer, Busy, Centre, Failure, Restricted, TooLarge
from mtzrf.records.download.client import Answer, Line
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.download.plan import Day, Job, Window
from mtzrf.records.download.spans import Spans, add_spans
from mtzrf.storage import safe_name
from mtzrf.workflow.progress import progress

Code = tuple[str, ...]
Table = NDArray[np.float64]

# A sample stands for this many steps on either side. Runs that follow on then touch, and a request for what
# comes next brings the next sample whether the centre rounds its start up or to the nearest.
_REACH = 0.75
_NOTHING = Spans()

_REFUSALS_A_YEAR = 3  # then a station is taken to be closed for that year
_SHORTEST_WINDOW_S = 20.0  # about one miniSEED record, so halving it gains nothing


class Holdings:
    """Kept by time and not by event, so that a revised origin or an aftershock costs only what is new.

    Attributes:
        new_bytes: the size of what was stored since it was made.
    """

    def __init__(self, ledger: Ledger, centres: Mapping[str, Centre]) -> None:
        self.new_bytes = 0
        self._ledger = ledger
        self._held: dict[Code, Spans] = {}
        self._blank: dict[str, dict[Code, Spans]] = {url: {} for url in centres}
        for index in ledger.indexes("waveforms", ".mseed", _index_of):
            add_spans(self._held, index)
        for url, logged_in, lines in ledger.entries("no-data"):
            # Some centres answer "no data" to a stranger who asks for restricted data.
            if url in centres and (logged_in or not centres[url].logs_in):
                add_spans(self._blank[url], lines)

    def is_usable(self, window: Window) -> bool:
        one = window.instrument
        return window.is_usable([self._held.get((*one[1:4], channel), _NOTHING) for channel in one.channels])

    def next_request(self, windows: Iterable[Window]) -> tuple[Window, list[Line]] | None:
        """What to ask for next at a station: the rest of a usable window, or else the best untried one."""
        windows = list(windows)
        usable = next(filter(self.is_usable, windows), None)
        for window in [usable] if usable else windows:
            if lines := self._unsettled(window):
                return window, lines
        return None

    def take(self, centre: Centre, stem: str, lines: list[Line], answer: Answer) -> bool:
        """Store what an answer adds. A channel that is absent from it, or ends early, stays unsettled:
        that cannot be told from a body that was cut between two records."""
        records, whole = _records(answer.body)
        whole = whole and answer.whole
        kept: list[Table] = []
        settled: list[Line] = []
        for line in lines:
            sent = records.get(line[:4])
            if sent is None:
                continue
            new = sent[(sent[:, END_S] >= line.start_s) & (sent[:, START_S] <= line.end_s)]
            if len(new):
                kept.append(new)
                line = line._replace(end_s=new[:, END_S].max().item())
            elif sent[-1, OFFSET] + sent[-1, LENGTH] == len(answer.body):
                # The body ends on a record that is held already, and may have been cut there: step past it.
                past_s = float(sent[-1, END_S] + 2 / sent[-1, RATE_HZ])
                line = line._replace(end_s=past_s) if line.start_s + 0.01 < past_s < line.end_s else line
            if whole:
                settled.append(line)
        if not kept and not settled:
            raise BadAnswer("sent a body that is cut short, or is not the miniSEED that was asked for")
        if kept:
            places = np.vstack(kept)[:, [OFFSET, LENGTH]].astype(int).tolist()
            content = b"".join(answer.body[offset : offset + length] for offset, length in places)
            index = _index_of(content)
            self._ledger.store("waveforms", stem, ".mseed", content, index)
            add_spans(self._held, index)
            self.new_bytes += len(content)
        gaps = ((line[:4], self._held.get(line[:4], _NOTHING).gaps(*line[4:])) for line in settled)
        self.lack(centre, [Line(*code, *span) for code, spans in gaps for span in spans])
        return True

    def lack(self, centre: Centre, lines: list[Line]) -> None:
        """Remember that a centre has nothing more for these lines."""
        if lines:
            self._ledger.add("no-data", centre.url, centre.logs_in, lines)
            add_spans(self._blank[centre.url], lines)

    def _unsettled(self, window: Window) -> list[Line]:
        """For each channel, the first part of the window that is neither held nor known to be lacking."""
        one, (start_s, end_s) = window.instrument, window.span
        lines = []
        for channel in one.channels:
            code = (*one[1:4], channel)
            held, blank = self._held.get(code, _NOTHING), self._blank[one.centre].get(code, _NOTHING)
            gaps = (part for gap in held.gaps(*window.asked) for part in blank.gaps(*gap))
            lines += [Line(*code, *gap) for gap in gaps if gap[1] > start_s and gap[0] < end_s][:1]
        return lines


def _records(content: bytes) -> tuple[dict[Code, Table], bool]:
    """The headers of each channel's whole records, and whether there was nothing else."""
    table, stray_bytes, _ = read_headers(np.frombuffer(content, np.uint8))
    rows: dict[bytes, list[int]] = {}
    for row, (offset, length) in enumerate(table[:, [OFFSET, LENGTH]].astype(int).tolist()):
        after = content[offset + length : offset + length + 8]
        # Where a centre's error message follows a record, it may have begun inside it.
        if not (stray_bytes and after and not looks_like_seed(after + b"000000D "[len(after) :])):
            rows.setdefault(content[offset + 8 : offset + 20], []).append(row)
    records: dict[Code, Table] = {}
    for name, own in rows.items():
        channel = channel_of(name)
        records[(*channel[:3], channel.code)] = table[own]
    return records, not stray_bytes


def _index_of(content: bytes) -> list[tuple[Any, ...]]:
    """The code, start and end of each unbroken run."""
    index = []
    for code, table in _records(content)[0].items():
        reach_s = _REACH / table[:, RATE_HZ]
        edges = np.round([table[:, START_S] - reach_s, table[:, END_S] + reach_s], 4).tolist()
        index += [(*code, *run) for run in Spans(zip(*edges, strict=True))]
    return index


class Downloader:
    """Works through jobs. Each answer is stored before the next request is sent."""

    def __init__(self, centres: Mapping[str, Centre], ledger: Ledger, holdings: Holdings) -> None:
        self._centres, self._ledger, self._holdings = centres, ledger, holdings
        self._suspects: set[tuple[str, ...]] = set()
        self._refusals: Counter[tuple[str, ...]] = Counter()
        self._failed: set[tuple[str, str]] = set()  # the centres and stations that this job has given up on

    def run(self, jobs: list[Job]) -> None:
        # Jobs that failed before go last, or they could make a working centre look down on every run.
        failures = Counter(map(tuple, self._ledger.entries("failed")))
        with progress("Fetching records" if jobs else None, len(jobs)) as advance:
            for job in sorted(jobs, key=lambda job: failures[job[:2]]):
                self._failed.clear()
                while requests := self._requests(job):
                    for centre, lines in requests:
                        if len(lines) <= centre.limit.lines:  # which shrinks when a request is too large
                            self._ask(job, centre, lines)
                advance(note=f"{self._holdings.new_bytes / 1e6:,.1f} MB")

    def _requests(self, job: Job) -> list[tuple[Centre, list[Line]]]:
        groups: dict[tuple[str, str], list[list[Line]]] = {}
        for windows in job.stations():
            station = windows[0].instrument.station
            open_windows = (one for one in windows if (one.instrument.centre, station) not in self._failed)
            if request := self._holdings.next_request(open_windows):
                url = request[0].instrument.centre
                # A day of one station is as much as a request should ask for, or an answer hold in memory.
                alone = job.kind is Day or (url, job.network, station) in self._suspects
                groups.setdefault((url, station if alone else ""), []).append(request[1])
        return [
            (self._centres[url], lines)
            for (url, _), stations in groups.items()
            for lines in _packed(stations, self._centres[url].limit.lines)
        ]

    def _ask(self, job: Job, centre: Centre, lines: list[Line], patient: bool = True) -> None:
        stations = list(dict.fromkeys(line.station for line in lines))
        first = centre.url, job.network, stations[0]
        # Restrictions often cover only a station's last years.
        year = (*first, job.event[:4])
        if len(stations) == 1 and self._refusals[year] >= _REFUSALS_A_YEAR:
            self._failed.add((centre.url, stations[0]))
            return
        take = partial(self._holdings.take, centre, f"{safe_name(job.network)}/{job.event}", lines)
        patient = patient and first not in self._suspects
        try:
            if not centre.ask("dataselect", take, lines, patient=patient):
                self._holdings.lack(centre, lines)
            centre.limit.note_success()
            self._suspects.discard(first)
            del self._refusals[year]
        except Failure as failure:
            if patient and isinstance(failure, Busy | BadAnswer):
                self._ledger.add("failed", *job[:2])
            if isinstance(failure, TooLarge) and len(lines) > 1:
                centre.limit.note_too_large(len(lines))
            elif isinstance(failure, TooLarge) and lines[0].end_s - lines[0].start_s > _SHORTEST_WINDOW_S:
                self._ask(job, centre, [lines[0]._replace(end_s=(lines[0].start_s + lines[0].end_s) / 2)])
            elif isinstance(failure, Restricted | BadAnswer) and len(stations) > 1:
                for half in stations[: len(stations) // 2], stations[len(stations) // 2 :]:
                    self._ask(job, centre, [line for line in lines if line.station in half], patient=False)
            else:
                for station in stations:
                    self._failed.add((centre.url, station))
                    centre.miss(f"records of {job.network}.{station}", failure)
                if isinstance(failure, Restricted | BadAnswer):
                    self._suspects.add(first)
                    self._refusals[year] += isinstance(failure, Restricted)


def _packed(stations: list[list[Line]], max_lines: int) -> Iterator[list[Line]]:
    """Requests of up to ``max_lines``, with each station's lines together where they fit."""
    request: list[Line] = []
    for lines in stations:
        if request and len(request) + len(lines) > max_lines:
            yield request
            request = []
        request += lines[:max_lines]
    yield request
