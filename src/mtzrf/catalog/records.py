"""Continuous records with what is known of their sensors, which every step opens in the same way."""

import math
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from mtzrf.catalog.tables import Floats, timestamps
from mtzrf.catalog.work import Work
from mtzrf.formats.metadata import Channel, Sensor
from mtzrf.formats.obspy_input import is_inventory
from mtzrf.records.continuous import Waveforms, index_waveforms
from mtzrf.records.directions import NOMINAL_DEG, unit_vectors
from mtzrf.records.responses import Responses, read_responses

SHORT_PERIOD_BANDS = ("E", "S", "D", "G")
"""SEED's band codes for sensors with a corner period under 10 s."""


class Records:
    """Responses and directions come from ``stations``, or from metadata among the waveforms' files."""

    def __init__(self, waveforms: Waveforms, metadata: Sequence[Any]) -> None:
        self.waveforms, self._metadata = waveforms, metadata

    @cached_property
    def responses(self) -> Responses:
        return read_responses(self._metadata)

    @property
    def times(self) -> pd.DataFrame:
        """The middle of each record, as a table's ``time``."""
        return pd.DataFrame({"time": timestamps(self.waveforms.spans().mean(axis=1))})


def open_records(work: Work, waveforms: Any, stations: Any = None, what: str = "records") -> Records:
    """Index them. A command is refused here if its finished results rest on more of them than there now are."""
    if isinstance(waveforms, Records):
        return waveforms
    metadata = [stations] if isinstance(stations, str | os.PathLike) or is_inventory(stations) else []
    index = index_waveforms(waveforms, metadata, map_=work.map)
    if run := work.run:
        run.rests_on({name: _recorded_s(index, name) for name in index.stations}, f"seconds of {what}")
    return Records(index, [*metadata, *(waveforms if isinstance(waveforms, list | tuple) else [waveforms])])


def direction(channel: Channel, sensors: Iterable[Sensor | None], heading_deg: float) -> Floats | None:
    """A channel's unit vector in Z, R and T, for waves that travel at that heading; None if it is not known.

    Each of ``sensors`` overrules those before it, in what it states: a file of poles and zeros may give no direction.
    """
    azimuth_deg, dip_deg = NOMINAL_DEG.get(channel.component, (None, 0.0))
    for stated in filter(None, sensors):
        azimuth_deg = azimuth_deg if stated.azimuth_deg is None else stated.azimuth_deg
        dip_deg = dip_deg if stated.dip_deg is None else stated.dip_deg
    if azimuth_deg is None and abs(dip_deg) != 90:
        return None
    return unit_vectors([(azimuth_deg or 0.0, dip_deg)], heading_deg)[0]


def joined_spans(waveforms: Waveforms, gap_s: float) -> list[list[float]]:
    """The starts and ends of the records, passing over gaps shorter than this."""
    joined: list[list[float]] = []
    for start_s, end_s in waveforms.spans().tolist():
        if joined and start_s - joined[-1][1] < gap_s:
            joined[-1][1] = end_s
        else:
            joined.append([start_s, end_s])
    return joined


def _recorded_s(waveforms: Waveforms, station: str) -> int:
    """Summed over the channels, since each may have files of its own."""
    own = waveforms.between(-math.inf, math.inf, [station])
    spans = (own.without({*own.channels()} - {channel}).spans() for channel in own.channels())
    return math.ceil(sum(float((rows[:, 1] - rows[:, 0]).sum()) for rows in spans) - 1e-3)
