"""Continuous records with what is known of their sensors, which every step opens in the same way."""

import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mtzrf.catalog.work import Work
from mtzrf.formats.obspy_input import is_inventory
from mtzrf.records.continuous import Waveforms, index_waveforms
from mtzrf.records.responses import Responses, read_responses


class Records:
    """Responses and directions come from ``stations``, or from metadata among the waveforms' files."""

    def __init__(self, waveforms: Waveforms, metadata: Sequence[Any]) -> None:
        self.waveforms, self._metadata = waveforms, metadata

    @cached_property
    def responses(self) -> Responses:
        return read_responses(self._metadata)


def open_records(work: Work, waveforms: Any, stations: Any = None, what: str = "records") -> Records:
    """Index them. A command is refused here if its finished results rest on more of them than there now are."""
    if isinstance(waveforms, Records):
        return waveforms
    metadata = [stations] if isinstance(stations, str | os.PathLike) or is_inventory(stations) else []
    index = index_waveforms(waveforms, metadata, map_=work.map)
    if run := work.run:
        run.rests_on({name: _recorded_s(index, name) for name in index.stations}, f"seconds of {what}")
    return Records(index, [*metadata, *(waveforms if isinstance(waveforms, list | tuple) else [waveforms])])


def _recorded_s(waveforms: Waveforms, station: str) -> int:
    """Summed over the channels, since each may have files of its own."""
    own = waveforms.between(-math.inf, math.inf, [station])
    spans = (own.without({*own.channels()} - {channel}).spans() for channel in own.channels())
    return math.ceil(sum(float((rows[:, 1] - rows[:, 0]).sum()) for rows in spans) - 1e-3)
