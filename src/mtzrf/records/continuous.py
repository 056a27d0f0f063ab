"""Waveforms by channel and time, however they are cut into files. Times are POSIX seconds."""

import logging
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.formats import obspy_input
from mtzrf.formats.metadata import Channel, Sensor
from mtzrf.formats.pieces import UNREAD, Piece, Run
from mtzrf.formats.stationxml import epochs_of
from mtzrf.records import notices
from mtzrf.records.calibration import units_of
from mtzrf.records.scanning import Contents, Map, Table, collect, narrow_pieces, piece_reader, scan_paths
from mtzrf.records.sensors import SensorHistory
from mtzrf.records.stretches import join_runs, margin_s, on_grid, without_fill
from mtzrf.records.window import UnusableRecord
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

Components = tuple[Channel | None, Channel | None, Channel | None]

_ENOUGH_RATE_HZ = 100.0  # PhaseNet's rate; a higher one adds nothing
_LOOKED_AT_S = 30.0


def station_of(channel: Channel) -> str:
    """NET.STA, or STA where there is no network code."""
    return f"{channel.network}.{channel.station}" if channel.network else channel.station


class Waveforms:
    """An index of records, which reads only what is asked for. Made by `index_waveforms`."""

    def __init__(self, pieces: dict[Channel, Table], history: SensorHistory) -> None:
        self._pieces, self._history = pieces, history
        self._stations: dict[str, list[Channel]] = {}
        for channel in sorted(pieces):
            self._stations.setdefault(station_of(channel), []).append(channel)
        self._read: Callable[[Piece, float, float], list[Run]] | None = None
        self._told: set[str] = set()

    def __reduce__(self) -> tuple[type[Self], tuple[dict[Channel, Table], SensorHistory]]:
        return type(self), (self._pieces, self._history)

    @property
    def stations(self) -> list[str]:
        return list(self._stations)

    def channels(self, station: str | None = None) -> list[Channel]:
        return sorted(self._pieces) if station is None else list(self._stations.get(station, ()))

    def rate_hz(self, channel: Channel) -> float:
        return float(np.median(self._pieces[channel]["rate_hz"]))

    def sensor(self, channel: Channel, time_s: float) -> Sensor | None:
        """What the metadata among the records, or their headers, say of a channel. It may have no position."""
        headers = self._overlapping(channel, time_s, time_s)["sensor"] if channel in self._pieces else ()
        header = next(iter(headers), None)
        return self._history.sensor(channel, time_s, header) or header

    def is_ground_motion(self, channel: Channel, time_s: float, sensor: Sensor) -> bool:
        """Whether the response is gone from the samples after a time, by them or else by their header."""
        runs = self.runs(channel, time_s, time_s + _LOOKED_AT_S, keep_flat=True)
        units = units_of(runs[0].samples, sensor) if runs else "auto"
        header = self.sensor(channel, time_s) if units == "auto" else None
        return units == "ground" or bool(header and header.corrected)

    def spans(self, station: str | None = None) -> NDArray[np.float64]:
        """Rows of start and end within which some channel has records. Short gaps show only on reading."""
        tables = [self._pieces[channel] for channel in self.channels(station)]
        if not tables:
            return np.empty((0, 2))
        pieces = np.sort(np.concatenate([table[["start_s", "end_s", "rate_hz"]] for table in tables]))
        ends_s = np.maximum.accumulate(pieces["end_s"] + 1 / pieces["rate_hz"])
        breaks = np.flatnonzero(pieces["start_s"][1:] > ends_s[:-1] + 0.5 / pieces["rate_hz"][1:])
        return np.column_stack([pieces["start_s"][np.append(0, breaks + 1)], ends_s[np.append(breaks, -1)]])

    def between(self, start_s: float, end_s: float, stations: Collection[str] | None = None) -> "Waveforms":
        """The part that a unit of work needs, which is small enough to send to it. Include any margin."""
        parts = {}
        for channel in self._pieces if stations is None else (c for s in stations for c in self.channels(s)):
            table = self._overlapping(channel, start_s, end_s)
            for row in np.flatnonzero(table["format"] == obspy_input.MEMORY):
                whole = Piece._make(table[row].item())
                first, stop = whole.sample_range(start_s - 1 / whole.rate_hz, end_s + 1 / whole.rate_hz)
                table[row] = whole.part(first, stop, source=whole.source[first:stop])
            if len(table):
                parts[channel] = table
        return Waveforms(parts, self._history.of(parts))

    def without(self, channels: Collection[Channel]) -> "Waveforms":
        """The other channels."""
        return Waveforms({c: table for c, table in self._pieces.items() if c not in channels}, self._history)

    def fingerprint(self, start_s: float, end_s: float) -> str:
        """Of the records between two times: their content, and not their files' names."""
        found = [
            (channel, piece.start_s, piece.rate_hz, piece.digest)
            for channel in self.channels()
            for piece in self._narrowed(channel, start_s, end_s)
        ]
        return fingerprint(sorted(found))

    def components(self, station: str, start_s: float, end_s: float) -> Components:
        """East, north and vertical of the station's best instrument between two times. They are not rotated.

        The best covers most of the time, to the nearest tenth. Then come more components, a seismometer before an
        accelerometer, the higher rate up to 100 Hz, and the first location code.
        """
        instruments: dict[tuple[str, str], dict[Channel, float]] = {}
        for channel in self.channels(station):
            if len(table := self._overlapping(channel, start_s, end_s)):
                held_s = np.sum(np.minimum(table["end_s"], end_s) - np.maximum(table["start_s"], start_s))
                share = min(held_s / (end_s - start_s), 1.0) if end_s > start_s else 1.0
                instruments.setdefault((channel.location, channel.band), {})[channel] = share

        def merit(name: tuple[str, str]) -> tuple[float, ...]:
            shares = instruments[name]
            rate_hz = min(round(self.rate_hz(next(iter(shares))), 1), _ENOUGH_RATE_HZ)
            return round(max(shares.values()), 1), min(len(shares), 3), name[1][1:] != "N", rate_hz

        if not instruments:
            return None, None, None
        return self._arranged(list(instruments[max(sorted(instruments), key=merit)]), (start_s + end_s) / 2)

    def runs(self, channel: Channel, start_s: float, end_s: float, *, keep_flat: bool = False) -> list[Run]:
        """The unbroken stretches of counts between two times, at their own rate.

        Samples that are damaged or not finite are gaps. So, unless ``keep_flat``, are stretches of zeros or of
        one value, with which archives fill gaps.
        """
        self._read = self._read or piece_reader()
        found: list[Run] = []
        for piece in self._narrowed(channel, start_s, end_s):
            try:
                runs = self._read(piece, start_s, end_s)
            except UnusableRecord as error:
                self._tell(f"{piece.source}: is taken as a gap ({error})")
                continue
            if any(run.damaged for run in runs):
                self._tell(f"{piece.source}: has damaged records, which are taken as gaps")
            found += [run for run in runs if not run.damaged]
        joined = join_runs(found, start_s, end_s)
        return [part for run in joined for part in without_fill(run, keep_flat=keep_flat)]

    def sample(
        self,
        channel: Channel,
        start_s: float,
        count: int,
        rate_hz: float,
        band_hz: tuple[float, float] | None = None,
        *,
        keep_flat: bool = False,
    ) -> NDArray[np.float64]:
        """Counts at ``start_s + arange(count) / rate_hz``, without aliasing or delay; NaN in gaps.

        With ``band_hz``, each stretch passes forward and back through a Butterworth filter of four corners. The
        records up to `margin_s` on either side are read too, so that neighbouring calls agree.
        """
        if channel not in self._pieces:
            return np.full(count, np.nan)
        margin = margin_s(min(rate_hz, self.rate_hz(channel)), band_hz)
        runs = self.runs(channel, start_s - margin, start_s + count / rate_hz + margin, keep_flat=keep_flat)
        return on_grid(runs, start_s, count, rate_hz, band_hz)

    def _overlapping(self, channel: Channel, start_s: float, end_s: float) -> Table:
        table = self._pieces[channel]
        return table[(table["start_s"] <= end_s) & (table["end_s"] >= start_s)]

    def _narrowed(self, channel: Channel, start_s: float, end_s: float) -> Iterator[Piece]:
        rows = self._overlapping(channel, start_s, end_s).tolist() if channel in self._pieces else []
        for piece in map(Piece._make, rows):
            if piece.digest != UNREAD and piece.format != obspy_input.MEMORY:
                yield piece
            else:
                yield from filter(None, narrow_pieces([(piece, [(start_s, end_s)])]))

    def _arranged(self, channels: list[Channel], time_s: float) -> Components:
        def is_upright(channel: Channel) -> bool:
            sensor = self.sensor(channel, time_s)
            return bool(sensor and sensor.dip_deg is not None and abs(sensor.dip_deg) > 80)

        by_code = {channel.component: channel for channel in channels}
        # Of components 1, 2 and 3 without metadata, PhaseNet's authors take the first for the vertical.
        usual = by_code.get("Z") or by_code.get("U") or (by_code.get("1") if "3" in by_code else None)
        upright = list(filter(is_upright, channels))
        if usual and len(upright) > 1:  # as when SAC's cmpinc holds dips
            upright = []
        vertical = next(iter(upright), usual or (channels[0] if "" in by_code else None))
        others = sorted(
            (channel for channel in channels if channel != vertical),
            key=lambda channel: (channel.component not in ("N", "E"), channel.component == "E", channel),
        )
        if [channel.component for channel in others] == ["E"]:
            return others[0], None, vertical
        north, east, *_ = *others, None, None
        return east, north, vertical

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            logger.warning("%s", message)


def index_waveforms(source: Any, metadata: Sequence[Any] = (), *, map_: Map = map) -> Waveforms:
    """Index an ObsPy Stream, or files and folders by their content. Files that are skipped are named once.

    ``metadata`` are Inventories, or further files such as StationXML, that may tell which component is vertical.
    """
    if isinstance(source, Waveforms):
        return source
    files = [Path(one) for one in metadata if not obspy_input.is_inventory(one)]
    epochs = [epoch for found in scan_paths(files, map) for epoch in found.epochs]
    for inventory in filter(obspy_input.is_inventory, metadata):
        epochs += epochs_of(inventory)
    if hasattr(source, "traces"):
        name = "the stream"
        scans: Iterable[Contents] = [Contents([p for trace in source for p in obspy_input.pieces_of(trace)])]
    else:
        paths = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(path) for path in source]
        name, scans = notices.some([str(path) for path in paths]), scan_paths(paths, map_)
    table, rest = collect(scans)
    lines = notices.about_files(rest.skipped)
    if not len(table):
        aside = f" ({lines[0]})" if lines else ""
        raise InputError(
            f"{name}: no waveforms found{aside}; give miniSEED, SAC or another format of ObsPy's"
        )
    for line in lines:
        logger.warning("%s", line)
    table = table[np.argsort(table["start_s"], kind="stable")]
    rows: dict[Channel, list[int]] = {}
    for row, channel in enumerate(table["channel"]):
        rows.setdefault(channel, []).append(row)
    history = SensorHistory([*rest.epochs, *epochs])
    return Waveforms({channel: table[chosen] for channel, chosen in rows.items()}, history)
