"""Which stretches of which channels are held, and which a centre has said that it lacks."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.miniseed import channel_of, looks_like_seed
from mtzrf.formats.miniseed_kernels import END_S, LENGTH, OFFSET, RATE_HZ, START_S, read_headers
from mtzrf.records.download.centre import BadAnswer, Centre
from mtzrf.records.download.client import Answer, Line
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.download.plan import Window
from mtzrf.records.download.spans import Spans

Code = tuple[str, ...]
Table = NDArray[np.float64]

# A sample stands for this many steps on either side. Runs that follow on then touch, and a request for what
# comes next brings the next sample whether the centre rounds its start up or to the nearest.
_REACH = 0.75
_NOTHING = Spans()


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
            _note(self._held, index)
        for url, logged_in, lines in ledger.entries("no-data"):
            # Some centres answer "no data" to a stranger who asks for restricted data.
            if url in centres and (logged_in or not centres[url].logs_in):
                _note(self._blank[url], lines)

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
            _note(self._held, index)
            self.new_bytes += len(content)
        gaps = ((line[:4], self._held.get(line[:4], _NOTHING).gaps(*line[4:])) for line in settled)
        self.lack(centre, [Line(*code, *span) for code, spans in gaps for span in spans])
        return True

    def lack(self, centre: Centre, lines: list[Line]) -> None:
        """Remember that a centre has nothing more for these lines."""
        if lines:
            self._ledger.add("no-data", centre.url, centre.logs_in, lines)
            _note(self._blank[centre.url], lines)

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


def _note(spans: dict[Code, Spans], lines: Iterable[Any]) -> None:
    for *code, start_s, end_s in lines:
        spans.setdefault(tuple(code), Spans()).add(start_s, end_s)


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
