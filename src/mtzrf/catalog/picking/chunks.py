"""Cut a station's records into units of work, and those into the unbroken stretches that a picker is given."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.records import joined_spans
from mtzrf.catalog.tables import Floats, timestamps
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms

RATE_HZ = 100  # that on which PhaseNet was trained
EAST, NORTH, VERTICAL = range(3)

CHUNK_S = 3 * 3600  # long beside its margins, and small in memory
MIN_RATE_HZ = 10.0  # slower records lack the first octave, from 2 to 4 Hz
SHORTEST_S = 4  # a shorter scrap has no room for both noise and an onset

# No pick depends on records farther away than this.
_MARGIN = 120 * RATE_HZ
_READ_MARGIN_S = _MARGIN / RATE_HZ + 5
# An onset this near the edge of a record cannot be told from the edge.
_GUARD = RATE_HZ // 2


class Stretch(NamedTuple):
    """Unbroken records at 100 Hz. Pickers align their windows to absolute time, and not to its start."""

    samples: Floats  # a row for each live component
    components: tuple[int, ...]  # of each row
    first: int  # samples since 1970
    recorded_hz: float = RATE_HZ


class Pick(NamedTuple):
    sample: int  # since 1970
    phase: str
    probability: float


class Chunk(NamedTuple):
    """One station from ``start_s`` until just before ``end_s``, with the records around."""

    station: str
    start_s: int
    end_s: int
    waveforms: Waveforms

    def __str__(self) -> str:
        return f"{self.station} from {timestamps([self.start_s])[0]:%Y-%m-%d %H:%M}"

    def identity(self) -> tuple[object, ...]:
        """All that its picks depend on. Metadata count through the order that they give the components."""
        records = self.waveforms.fingerprint(self.start_s - _READ_MARGIN_S, self.end_s + _READ_MARGIN_S)
        sensors = (
            self.waveforms.sensor(channel, (start_s + end_s) / 2)
            for start_s, end_s in self.waveforms.spans()
            for channel in self.waveforms.channels()
        )
        upright = sorted({n for n, sensor in enumerate(sensors) if sensor and abs(sensor.dip_deg or 0) > 80})
        return self.station, self.start_s, self.end_s, records, upright


class Part(NamedTuple):
    """A stretch, and the samples since 1970 for which its picks count."""

    stretch: Stretch
    channels: tuple[Channel, ...]
    first: int
    stop: int


def plan_chunks(waveforms: Waveforms, length_s: int = CHUNK_S) -> list[tuple[int, str]]:
    """The start and station of each chunk that has records. Chunks lie on a grid of absolute time."""
    return sorted(
        {
            (n * length_s, station)
            for station in waveforms.stations
            for start_s, end_s in waveforms.spans(station).tolist()
            for n in range(math.floor(start_s / length_s), math.ceil(end_s / length_s))
        }
    )


def cut_chunk(waveforms: Waveforms, start_s: int, station: str, length_s: int = CHUNK_S) -> Chunk:
    end_s = start_s + length_s
    records = waveforms.between(start_s - _READ_MARGIN_S, end_s + _READ_MARGIN_S, [station])
    return Chunk(station, start_s, end_s, records)


def parts_of(chunk: Chunk) -> Iterator[Part]:
    """Parts that do not overlap. Where the best instrument is dead or missing, the next best stands in."""
    # Spans whose margins would overlap are read as one.
    for start_s, end_s in joined_spans(chunk.waveforms, _READ_MARGIN_S):
        first, stop = math.floor(max(start_s, chunk.start_s) * RATE_HZ), min(end_s, chunk.end_s) * RATE_HZ
        if stop > first:
            yield from _parts(chunk.waveforms, chunk.station, first, math.ceil(stop))


def _parts(waveforms: Waveforms, station: str, first: int, stop: int) -> Iterator[Part]:
    channels = waveforms.components(station, first / RATE_HZ, stop / RATE_HZ)
    if not any(channels):
        return
    origin, count = first - _MARGIN, stop - first + 2 * _MARGIN
    samples, runs = {}, {}
    for n, channel in enumerate(channels):
        if channel:
            samples[n] = waveforms.sample(channel, origin / RATE_HZ, count, RATE_HZ)
            runs[n] = _live_runs(samples[n])
    edges = np.concatenate(
        [[_MARGIN, count - _MARGIN], *(np.add(r, [_GUARD, -_GUARD]).ravel() for r in runs.values())]
    )
    bounds = np.unique(edges.clip(_MARGIN, count - _MARGIN)).tolist()
    others = waveforms.without([channel for channel in channels if channel])
    for begin, end in pairwise(bounds):
        around = {
            n: live[at]
            for n, live in runs.items()
            if (at := np.searchsorted(live[:, 0], begin - _GUARD, "right") - 1) >= 0
            and end + _GUARD <= live[at, 1]
        }
        if not around:
            yield from _parts(others, station, origin + begin, origin + end)
            continue
        low = int(max(begin - _MARGIN, *(run[0] for run in around.values())))
        high = int(min(end + _MARGIN, *(run[1] for run in around.values())))
        if high - low >= SHORTEST_S * RATE_HZ:
            used = tuple(channel for n, channel in enumerate(channels) if channel and n in around)
            rows = np.array([samples[n][low:high] for n in around])
            stretch = Stretch(rows, tuple(around), origin + low, min(map(waveforms.rate_hz, used)))
            yield Part(stretch, used, origin + begin, origin + end)


def _live_runs(samples: Floats) -> NDArray[np.intp]:
    """Rows of first and stop. Scraps between gaps are left out, so that they do not cut up the other channels."""
    runs = np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= SHORTEST_S * RATE_HZ]
