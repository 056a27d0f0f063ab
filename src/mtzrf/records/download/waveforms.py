"""Fetch windows in bulk, and keep a bad station from spoiling the others."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial

from mtzrf.records.download.centre import BadAnswer, Busy, Centre, Failure, Restricted, TooLarge
from mtzrf.records.download.client import Line
from mtzrf.records.download.holdings import Holdings
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.download.plan import Day, Job
from mtzrf.storage import safe_name
from mtzrf.workflow.progress import progress

_REFUSALS_A_YEAR = 3
_SHORTEST_WINDOW_S = 20.0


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
