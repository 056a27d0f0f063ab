"""Index an archive once, and deal it out by event."""

import difflib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.errors import InputError, UnusableFile
from mtzrf.formats import obspy_input, sac
from mtzrf.formats.files import File, Note
from mtzrf.formats.metadata import Channel, Event, PresumedEvent, Sensor
from mtzrf.formats.pieces import LONG_PIECE_S, Piece
from mtzrf.formats.quakeml import read_hypocentres
from mtzrf.formats.stationxml import epochs_of
from mtzrf.records import notices, pairing, ready_made, survey
from mtzrf.records.batch import Batch, Context, Imported, Instrument, Ray, Station, make_batch
from mtzrf.records.events import event_names, false_origins, merge_events, rival_events, unseen_origins
from mtzrf.records.pairing import NO_EVENT
from mtzrf.records.rf_headers import ready_made_of_trace
from mtzrf.records.scanning import Contents, Map, Table, collect, label, scan_paths
from mtzrf.records.sensors import SensorHistory, Site, rename_reused
from mtzrf.records.settings import RecordSettings, matching

PathLike = str | os.PathLike[str]


class Archive:
    """Waveforms paired with their stations and events. Made by ``index_files`` or ``index_objects``.

    Attributes:
        events: event, time, latitude, longitude, depth_km and magnitude of each distinct earthquake.
        skipped: path and reason of each file that is not used, or only in part.
        warnings: a few lines on what was skipped or assumed.
    """

    def __init__(self, source: str, scans: Iterable[Contents], settings: RecordSettings, map_: Map) -> None:
        pieces, found = collect(scans)
        history = SensorHistory(found.epochs)
        untimed = _forget_false_origins(pieces, found.events, history)
        found.skipped += untimed.values()
        headers = set(pieces["event"]) - {None}
        if not found.ready_made:
            _require_all_parts(source, pieces, found, history, bool(headers))

        known, first_index = merge_events(found.events, map(sac.in_km, headers))
        given = ready_made.locate(found.ready_made, known, history, settings)
        # Raw records are cut by the origin time, so a receiver function's header must not change it.
        events, index = merge_events(known, given.origins)
        numbers = [index[origin] for origin in given.origins]
        index = {entry: index[known[number]] for entry, number in first_index.items()}
        self._names = event_names(events)
        self._events = [
            event._replace(depth_km=settings.default_depth_km) if event.depth_km is None else event
            for event in events
        ]
        own_event = _own_events(pieces, {header: index[sac.in_km(header)] for header in headers})
        pairs = pairing.pair(pieces, own_event, self._events, history, settings)
        pairs = pairs[~_rotated_for_unknown_event(pieces, pairs)]
        unpaired = np.bincount(pairs["piece"], minlength=len(pieces)) == 0
        self._pieces, pairs = pairing.narrow(pieces, pairs, map_)
        self._pairs = pairs[np.argsort(pairs["event"], kind="stable")]
        channels = self._pieces["channel"][pairs["piece"]]
        self._imported, about_imported = ready_made.sort_out(given.functions, numbers, self._events, settings)
        recorded = zip(channels, pairs["sensor"], pairs["p_time_s"], strict=True)
        described = ((f.piece.channel, f.piece.sensor, f.piece.start_s) for f in given.functions)
        self._networks = rename_reused(chain(recorded, described))
        self._numbers = sorted({*pairs["event"].tolist(), *self._imported})
        self._rivals = rival_events(self._pairs, self._pieces["channel"], self._events, self._names)
        self._context = Context(settings, self._networks, {}, {})

        sensors = set(zip(channels, pairs["sensor"], strict=True))
        listed = (f.piece.channel for f in given.functions), (epoch.channel for epoch in found.epochs)
        _require_named(
            settings, self._names, chain((channel for channel, _ in sensors), *listed), self._networks
        )
        tasks = self._trials(_with_several_gains(sensors)) if settings.units != "ground" else []
        verdicts, about_gains = survey.settle(chain.from_iterable(map_(survey.weigh, tasks) if tasks else ()))
        self._context = self._context._replace(verdicts=verdicts)
        sites = ((f.piece.channel, f.piece.sensor) for f in given.functions)
        unused = _unused(pieces, unpaired, self._pieces[pairs["piece"]])
        skipped = found.skipped + [note for note in unused if note.path not in untimed]
        self.events = _event_table(self._names, self._events)
        reasons = sorted({(note.path, note.reason) for note in skipped})
        self.skipped = pd.DataFrame(reasons, columns=["path", "reason"], dtype=str)
        self.warnings = [
            *notices.about_files(skipped),
            *notices.about_events(events, self._names, self._numbers, found.events, index, settings),
            *notices.about_header_depths(
                headers, {index[event] for event in found.events}, index, self._names
            ),
            *notices.about_sensors(sensors, history, self._networks),
            *about_gains,
            *notices.about_header_places(pieces, history),
            *notices.about_places(chain(sensors, sites), self._networks),
            *given.warnings,
            *about_imported,
        ]

    def __len__(self) -> int:
        """The number of batches."""
        return len(self._numbers)

    def batches(self) -> Iterator[Batch]:
        """One batch for each event that has a waveform near its P, or a receiver function, in order of time."""
        bounds = np.searchsorted(self._pairs["event"], np.add.outer(self._numbers, [0, 1]))
        for number, (first, stop) in zip(self._numbers, bounds, strict=True):
            yield self._batch(number, self._pairs[first:stop], self._imported.get(number, ()))

    def _batch(self, number: int, pairs: Table, imported: Iterable[Imported] = ()) -> Batch:
        pieces = map(Piece._make, self._pieces[pairs["piece"]].tolist())
        rays = map(Ray._make, pairs[list(Ray._fields)].tolist())
        held = zip(pieces, pairs["sensor"], rays, strict=True)
        context = self._context._replace(rivals=self._rivals.get(number, {}))
        return make_batch(self._names[number], self._events[number], held, imported, context)

    def _trials(self, stations: set[tuple[str, str]]) -> list[tuple[str, list[Instrument]]]:
        """For each set of gains that these stations have had, its usable records of the largest earthquakes."""
        rows: dict[tuple[tuple[str, str], int], list[int]] = defaultdict(list)
        if stations:
            channels, numbers = self._pieces["channel"][self._pairs["piece"]], self._pairs["event"].tolist()
            for row in np.flatnonzero(np.isfinite(self._pairs["slowness_s_km"])).tolist():
                if (station := channels[row][:2]) in stations:
                    rows[station, numbers[row]].append(row)
        trials: dict[object, list[Station]] = defaultdict(list)
        sensors = self._pairs["sensor"]
        for station, number in sorted(rows, key=lambda key: (-(self._events[key[1]].magnitude or 0), key)):
            own = rows[station, number]
            chosen = trials[station, frozenset(sensors[row].said_of_gain for row in own)]
            if len(chosen) < survey.MOST_RECORDS:
                (record,) = self._batch(number, self._pairs[own]).stations
                chosen += [record] * (not record.instruments[0].fault)
        return [
            (chosen[0].name, [one for station in chosen for one in station.instruments[rank : rank + 1]])
            for chosen in filter(None, trials.values())
            for rank in range(max(len(station.instruments) for station in chosen))
        ]


def index_files(
    paths: PathLike | Iterable[PathLike], settings: RecordSettings | None = None, *, map_: Map = map
) -> Archive:
    """Find waveforms, station metadata and events in files and folders, by their content.

    ``map_`` works like the built-in ``map``, results in order, and may spread the reading over processes.
    """
    roots = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    source = notices.some([str(root) for root in roots]) or "the input"
    return Archive(source, scan_paths(roots, map_), settings or RecordSettings(), map_)


def index_objects(
    stream: Any, inventory: Any = None, catalog: Any = None, settings: RecordSettings | None = None
) -> Archive:
    """Index an ObsPy Stream, Inventory and Catalog. They are not modified, and samples are not copied."""
    found = Contents(epochs=epochs_of(inventory or ()))
    found.events += read_hypocentres(File("the catalog", catalog or (), found.skipped.append))
    for trace in stream:
        try:
            function = ready_made_of_trace(trace)
        except UnusableFile as error:
            found.skipped.append(Note(trace.id, error.cause, error.detail))
            continue
        if function:
            found.ready_made.append(function)
        elif pieces := obspy_input.pieces_of(trace):
            found.pieces += pieces
        else:
            found.skipped.append(Note(trace.id, "empty"))
    return Archive("the stream", [found], settings or RecordSettings(), map)


def _forget_false_origins(pieces: Table, catalog: list[Event], history: SensorHistory) -> dict[str, Note]:
    """Leave such pieces to the catalog and to other files' headers, and name them."""
    is_presumed = np.array([isinstance(event, PresumedEvent) for event in pieces["event"]], bool)
    false = false_origins(pieces[~is_presumed], catalog)
    known = [*catalog, *set(pieces["event"][~is_presumed]) - false - {None}]
    needless, unseen = unseen_origins(pieces[is_presumed], known, history)
    remedy = "used only if a catalog or another header has the event"
    notes: dict[str, Note] = {}
    for events, among, cause in (
        (false, ~is_presumed, "the SAC header's o is not the origin time"),
        (
            unseen,
            is_presumed,
            "the SAC header has no o, and P does not arrive as if its reference time were the origin",
        ),
        (needless, is_presumed, ""),
    ):
        rows = np.flatnonzero(among & (bool(events) and [event in events for event in pieces["event"]]))
        pieces["event"][rows] = None
        names = map(label, pieces["source"][rows], pieces["channel"][rows]) if cause else ()
        notes |= {name: Note(name, cause, remedy) for name in names}
    return notes


def _with_several_gains(sensors: Iterable[tuple[Channel, Sensor | None]]) -> set[tuple[str, str]]:
    """The stations at which it may matter which statement of the gains is believed."""
    gains, rivalled = defaultdict(set), set()
    for channel, sensor in sensors:
        if sensor:
            gains[channel[:2]].add(sensor.said_of_gain)
            if sensor.response and sensor.response.rivals:
                rivalled.add(channel[:2])
    return rivalled | {station for station, stated in gains.items() if len(stated) > 1}


def _require_named(
    settings: RecordSettings, events: list[str], channels: Iterable[Channel], networks: dict[Site, str]
) -> None:
    """A mistyped name would keep in the results what the user believes to be left out."""
    stations = {channel[:2] for channel in channels} if settings.exclude_stations else set()
    stations |= {(network, site[1]) for site, network in networks.items()}
    names = sorted({".".join(station) for station in stations} | {code for _, code in stations})
    for setting, known in (("exclude_events", events), ("exclude_stations", names)):
        for pattern in getattr(settings, setting):
            if not matching(pattern, known):
                nearest = difflib.get_close_matches(pattern.upper(), known, 1, 0)
                hint = f"the nearest name is {nearest[0]}" if nearest else "remove it"
                raise InputError(f"{setting}: {pattern!r} names nothing in the input; {hint}")


def _require_all_parts(
    source: str, pieces: Table, found: Contents, history: SensorHistory, has_header_events: bool
) -> None:
    lines = notices.about_files(found.skipped)[:3]  # the commonest reason may be only a stray README
    aside = f" ({'; '.join(lines)})" if lines else ""
    if not len(pieces):
        raise InputError(
            f"{source}: no raw waveforms found{aside}; give three-component miniSEED or SAC records, or "
            "receiver functions as SAC"
        )
    if not history and not any(sensor and sensor.latitude is not None for sensor in pieces["sensor"]):
        raise InputError(
            f"{source}: waveforms but no station metadata{aside}; add StationXML, or set stla and stlo "
            "in SAC headers"
        )
    if not found.events and not has_header_events:
        raise InputError(
            f"{source}: waveforms but no events{aside}; add QuakeML, or set evla, evlo and the origin time o "
            "in SAC headers"
        )


def _own_events(pieces: Table, number_of: dict[Event, int]) -> NDArray[np.int64]:
    """The event that each piece's header names. Continuous data belong to every event they span."""
    named = np.array([number_of.get(event, NO_EVENT) for event in pieces["event"]], np.int64)
    return np.where(
        (pieces["end_s"] - pieces["start_s"] > 2 * LONG_PIECE_S) & ~_rotated(pieces), NO_EVENT, named
    )


def _rotated(pieces: Table) -> NDArray[np.bool_]:
    return np.array([channel.component in ("R", "T") for channel in pieces["channel"]], bool)


def _rotated_for_unknown_event(pieces: Table, pairs: Table) -> NDArray[np.bool_]:
    """R and T are right for one event only, so a piece that spans several cannot be used."""
    several = np.bincount(pairs["piece"], minlength=len(pieces)) > 1
    return (several & _rotated(pieces))[pairs["piece"]]


def _unused(pieces: Table, unpaired: NDArray[np.bool_], paired: Table) -> list[Note]:
    """The files that match no event, and the event files in which some traces match none."""

    def labels(table: Table) -> set[str]:
        return set(map(label, table["source"], table["channel"]))

    used, continuous = labels(paired), labels(pieces[pieces["end_s"] - pieces["start_s"] > LONG_PIECE_S])
    reason = "matches no event", "none in the catalog, or in SAC headers with an origin time, has its P here"
    partly = labels(pieces[unpaired]).intersection(used) - continuous
    return [Note(name, *reason) for name in labels(pieces) - used] + [
        Note(name, "some traces match no event") for name in partly
    ]


def _event_table(names: list[str], events: list[Event]) -> pd.DataFrame:
    time_s, *columns = np.array(events, float).T
    numbers = dict(zip(Event._fields[1:], columns, strict=True))
    return pd.DataFrame({"event": names, "time": np.round(1e6 * time_s).astype("datetime64[us]"), **numbers})
