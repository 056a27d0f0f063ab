"""Pair instruments with the events, or the days, that they should have recorded."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import distance_deg
from mtzrf.formats.metadata import DAY_S, DEEPEST_KM, Event, utc
from mtzrf.records.download.selection import Instrument
from mtzrf.records.download.spans import Span, Spans
from mtzrf.records.events import event_names
from mtzrf.records.pairing import MARGIN_S, direct_p_in_range
from mtzrf.records.settings import RecordSettings
from mtzrf.records.window import FIRST_S, LAST_S, NEEDED_FROM_S, NEEDED_TO_S

# A record that runs over from the day before does not make a day held.
_LEAST_SHARE_OF_DAY = 0.02


class PWindow(NamedTuple):
    instrument: Instrument
    time_s: float

    @property
    def span(self) -> Span:
        return self.time_s + FIRST_S, self.time_s + LAST_S

    @property
    def asked(self) -> Span:
        return self.span[0] - MARGIN_S, self.span[1] + MARGIN_S

    def is_usable(self, held: list[Spans]) -> bool:
        """True if three components are whole over the part that a record needs."""
        needed = self.time_s + NEEDED_FROM_S, self.time_s + NEEDED_TO_S
        return sum(not spans.gaps(*needed) for spans in held) >= 3


class Day(NamedTuple):
    instrument: Instrument
    time_s: float

    @property
    def span(self) -> Span:
        return max(self.time_s, self.instrument.start_s), min(self.time_s + DAY_S, self.instrument.end_s)

    @property
    def asked(self) -> Span:
        return self.span

    def is_usable(self, held: list[Spans]) -> bool:
        start_s, end_s = self.span
        lacking_s = min(sum(b - a for a, b in spans.gaps(start_s, end_s)) for spans in held)
        return lacking_s < (1 - _LEAST_SHARE_OF_DAY) * (end_s - start_s)


Window = PWindow | Day


class Job(NamedTuple):
    """One event, or one day, at one network. Its arrays keep a plan of millions of windows small."""

    event: str
    network: str
    instruments: NDArray[np.object_]
    time_s: NDArray[np.float64]
    kind: type[Window] = PWindow

    def stations(self) -> list[list[Window]]:
        """For each station, the windows to try, best first."""
        stations: dict[tuple[str, float], list[Window]] = {}
        for one, time_s in zip(self.instruments, self.time_s.tolist(), strict=True):
            window = self.kind(one, time_s)
            # An instrument that is replaced during a day leaves two parts of it to fetch.
            part_s = window.span[0] if self.kind is Day else 0.0
            stations.setdefault((one.station, part_s), []).append(window)
        return list(stations.values())


def plan_days(instruments: list[Instrument]) -> Iterator[Job]:
    """A job for each day and network, in order of time."""
    jobs: dict[tuple[float, str], list[Instrument]] = {}
    for one in instruments:
        for day_s in np.arange(one.start_s // DAY_S * DAY_S, one.end_s, DAY_S).tolist():
            jobs.setdefault((day_s, one.network), []).append(one)
    for (day_s, network), running in sorted(jobs.items()):
        table = np.fromiter(running, object, len(running))
        yield Job(f"{utc(day_s):%Y-%m-%d}", network, table, np.full(len(table), day_s), Day)


def plan_jobs(instruments: list[Instrument], events: list[Event], settings: RecordSettings) -> Iterator[Job]:
    """The jobs in order of time. ``instruments`` are in order of preference within each station."""
    table = np.fromiter(instruments, object, len(instruments))
    networks = np.array([one.network for one in instruments])
    start_s, end_s, latitude, longitude = np.array([one[5:9] for one in instruments]).reshape(-1, 4).T
    for name, event in zip(event_names(events), events, strict=True):
        depth_km = settings.default_depth_km if event.depth_km is None else event.depth_km
        rows = np.flatnonzero((start_s <= event.time_s) & (event.time_s < end_s))
        distance = distance_deg(latitude[rows], longitude[rows], event.latitude, event.longitude)
        if depth_km > DEEPEST_KM:
            continue
        p_time_s = event.time_s + direct_p_in_range(distance, np.full(len(rows), depth_km), settings)[0]
        rows, p_time_s = rows[np.isfinite(p_time_s)], p_time_s[np.isfinite(p_time_s)]
        for network in np.unique(networks[rows]):
            own = networks[rows] == network
            yield Job(name, str(network), table[rows[own]], p_time_s[own])
