"""Download the records that a study file asks for, into its input folder."""

import logging
import math
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from mtzrf.errors import InputError
from mtzrf.formats.metadata import DAY_S, utc
from mtzrf.records.download import FetchSettings, selection, stations
from mtzrf.records.download.centre import Centre, address_of
from mtzrf.records.download.client import find_credentials
from mtzrf.records.download.events import adopt_catalog, fetch_events, write_catalog
from mtzrf.records.download.ledger import OUTPUTS, Ledger
from mtzrf.records.download.plan import Job, plan_days, plan_jobs
from mtzrf.records.download.selection import Instrument
from mtzrf.records.download.settings import selects_anything
from mtzrf.records.download.spans import Spans
from mtzrf.records.download.waveforms import Downloader, Holdings
from mtzrf.records.notices import some
from mtzrf.storage.folder import DRAFTS, Folder
from mtzrf.storage.manifest import OUTPUT_MARKER
from mtzrf.study.settings import StudySettings, load_settings
from mtzrf.workflow.progress import progress

logger = logging.getLogger(__name__)

# Steim compression takes one to two bytes for a sample of ground noise, and more for a large earthquake.
_BYTES_PER_SAMPLE = 2.0


@dataclass
class Tally:
    """How far a network has come. A record is one event, or one day, at one station."""

    stations: set[str] = field(default_factory=set)
    events: int = 0
    held: int = 0
    no_data: int = 0
    wanted: int = 0
    wanted_bytes: float = 0.0


class Download:
    """The plan of a study's download, for which only lists of stations and events have been fetched."""

    def __init__(self, path: Path, settings: StudySettings, centres: list[Centre], ledger: Ledger) -> None:
        *data_centres, self._event_centre = centres
        self._centres = {centre.url: centre for centre in data_centres}
        self._ledger, self.folder = ledger, ledger.folder.root

        instruments = self._find_instruments(path, settings.fetch)
        self.continuous = settings.fetch.continuous
        self._jobs = (
            list(plan_days(instruments)) if self.continuous else self._plan(path, settings, instruments)
        )
        self._holdings = Holdings(ledger, self._centres)

    @property
    def new_bytes(self) -> int:
        return self._holdings.new_bytes

    def tallies(self) -> dict[str, Tally]:
        """Where each network stands now."""
        tallies: dict[tuple[str, float], Tally] = {}
        for job in self._jobs:
            for experiment in {selection.experiment_of(one) for one in job.instruments}:
                tallies.setdefault(experiment, Tally()).events += 1
            for windows in job.stations():
                tally = tallies[selection.experiment_of(windows[0].instrument)]
                tally.stations.add(windows[0].instrument.station)
                if request := self._holdings.next_request(windows):
                    seconds = sum(line.end_s - line.start_s for line in request[1])
                    tally.wanted += 1
                    tally.wanted_bytes += seconds * request[0].instrument.rate_hz * _BYTES_PER_SAMPLE
                elif any(map(self._holdings.is_usable, windows)):
                    tally.held += 1
                else:
                    tally.no_data += 1
        codes = [code for code, _ in tallies]
        return {
            f"{code}_{utc(start_s).year}" if codes.count(code) > 1 and math.isfinite(start_s) else code: tally
            for (code, start_s), tally in sorted(tallies.items())
        }

    def carry_out(self) -> None:
        """Metadata come first, so that a download that is stopped half way can already be run."""
        if not self.continuous:
            write_catalog(self._event_centre, self._ledger)
        used = dict.fromkeys(one for job in self._jobs for one in job.instruments)
        stations.fetch_responses(self._centres.values(), self._ledger, list(used))
        jobs = [job for job in self._jobs if any(map(self._holdings.next_request, job.stations()))]
        Downloader(self._centres, self._ledger, self._holdings).run(jobs)

    def problems(self) -> list[str]:
        """A line for each reason why something could not be fetched."""
        return [
            f"{centre.host}: {reason}. Not fetched: {some(list(missed))}."
            for centre in (*self._centres.values(), self._event_centre)
            for reason, missed in centre.missed.items()
        ]

    def _plan(self, path: Path, settings: StudySettings, instruments: list[Instrument]) -> list[Job]:
        # Whole days, so that stations that came and went by the hour do not each cost a request.
        first_s, last_s = selection.time_span(settings.fetch, time.time())
        spans = Spans(
            (max(one.start_s // DAY_S * DAY_S, first_s), min(math.ceil(one.end_s / DAY_S) * DAY_S, last_s))
            for one in instruments
        )
        events = fetch_events(self._event_centre, self._ledger, spans, settings.fetch.min_magnitude)
        with progress("Pairing events with stations"):
            jobs = list(plan_jobs(instruments, events, settings.records))
        if not jobs and not self.problems():
            raise InputError(
                f"{path}: {self._event_centre.host} has no event of magnitude {settings.fetch.min_magnitude:g} "
                "or more in range of the stations while they ran; widen [fetch], or check event_centre"
            )
        return jobs

    def _find_instruments(self, path: Path, settings: FetchSettings) -> list[Instrument]:
        found, now_s = [], time.time()
        for centre in self._centres.values():
            own = stations.find_instruments(centre, self._ledger, settings, now_s)
            found += sorted(own, key=lambda one: (settings.channels.index(one.channels[0][:2]), one.location))
        found.sort(key=lambda one: one.station)
        if self.problems():
            return found
        hosts = " or ".join(centre.host for centre in self._centres.values())
        kind = ("" if settings.continuous else "three-component ") + " or ".join(settings.channels)
        if not found:
            what = (
                f"network of {settings.min_network_stations} {kind} stations that ran for "
                f"{settings.min_station_days} days"
                if selection.is_search(settings) and not settings.continuous
                else f"{kind} station"
            )
            raise InputError(f"{path}: {hosts} has no {what} within [fetch]; widen it, or check the centres")
        if absent := selection.absent_names(found, settings):
            logger.warning("%s: %s has no such %s station within [fetch]", some(absent), hosts, kind)
        return found


@contextmanager
def planned(path: Path, *, recheck: bool = False) -> Iterator[Download]:
    """Plan the download of a study file, and hold its folder against other downloads."""
    settings = load_settings(config=path)
    fetch = settings.fetch
    if not selects_anything(fetch):
        raise InputError(f"{path}: does not say what to fetch; give networks, region or start under [fetch]")
    if not settings.input:
        raise InputError(f'{path}: names no folder for the records; put input = ["data"] at its top')
    root = Path(settings.input[0])
    if root.is_file() or (root / "fetched").is_file() or (root / OUTPUT_MARKER).exists():
        raise InputError(f"{root}: is a file or an output folder; name a folder for records first in input")
    try:
        urls = list(dict.fromkeys(map(address_of, fetch.centres)))
        event_url = address_of(fetch.event_centre, for_events=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    centres = [
        Centre(url, fetch, find_credentials(urlsplit(url).hostname or "", only_centre=len(urls) == 1))
        for url in urls
    ]
    # Of no kind, so that it gets no marker and is searched as input.
    folder, event_centre = Folder(root / "fetched"), Centre(event_url, fetch)
    with folder.held():
        folder.begin("fetch", OUTPUTS)
        ledger = Ledger(folder)
        adopt_catalog(event_centre, ledger)
        if recheck:
            ledger.forget()
        yield Download(path, settings, [*centres, event_centre], ledger)
        shutil.rmtree(folder.root / DRAFTS, ignore_errors=True)
