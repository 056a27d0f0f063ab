"""The first stage: records to receiver functions, in one file for each event."""

import logging
import os
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mtzrf.errors import InputError
from mtzrf.receiver import ReceiverSettings, from_batch
from mtzrf.receiver.orientation import reorient
from mtzrf.records import Archive, Batch, Reason, index_files, rejected_table, with_causes
from mtzrf.records.download.settings import selects_anything
from mtzrf.storage import as_dataset, as_table, read_dataset, read_tree, write_dataset
from mtzrf.study.folder import INDEX, INDEX_KIND, STACK_KIND, STACKS, Run, StudyFolder, piece_name
from mtzrf.study.multichannel import FailedRecordsError, second_pass
from mtzrf.study.settings import StudySettings, inversion_alone
from mtzrf.study.stations import RECORD_COLUMNS, among, as_corrections, describe, joined, judge_stations
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Failure, Workers
from mtzrf.workflow.progress import progress

logger = logging.getLogger(__name__)

Data = TypeVar("Data")

ALGORITHM = 1
_STATION_ALGORITHM = 3
_PIECE_ALGORITHM = (
    2  # unlike those, it lets stored receiver functions be stacked again where the records are not at hand
)

_PIECE = "receiver functions"
_RECORDS_FOLDER = "receiver_functions/records"
_RECORDS = "records for the multichannel deconvolution"
_JUDGEMENTS = (
    "distance", "magnitude", "excluded", "two earthquakes", "low signal-to-noise", "orientation", "gain", "timing",
    "dead channel", "no direct P", "marked as rejected", "failed",
)  # fmt: skip
"""Causes for which a record is left out although all of it is there."""


class Index(NamedTuple):
    """What the stage made: a row for each receiver function, each record left out, each station, each record
    whose orientation is corrected as it is read, and each piece."""

    records: pd.DataFrame
    rejected: pd.DataFrame
    stations: pd.DataFrame
    corrections: pd.DataFrame
    pieces: pd.DataFrame


class Selection(NamedTuple):
    """The receiver functions of some stations: enough to read them, and a fingerprint of what is read."""

    stations: list[str]
    events: list[str]
    corrections: pd.DataFrame
    fingerprint: str


class _Part(NamedTuple):
    records: pd.DataFrame
    rejected: pd.DataFrame
    pieces: pd.DataFrame


def find_records(run: Run) -> Archive:
    """Index the input."""
    settings, workers = run.settings, run.workers
    if not settings.input:
        raise InputError(
            'No input is named: give folders or files, or set input = ["FOLDER"] in the study file.'
        )
    if selects_anything(settings.fetch) and not os.path.lexists(settings.input[0]):
        raise InputError(f"{settings.input[0]}: does not exist yet; run mtzrf fetch on the study file first")

    with progress("Finding records") as advance:

        def spread(function: Callable[[Any], Any], units: Iterable[Any]) -> Iterator[Any]:
            units = list(units)
            some = workers if len(units) > 8 else Workers()  # a few are done before a worker could start
            for done, outcome in enumerate(some.map(function, units), 1):
                advance(0, note=f"{done / len(units):.0%}")
                yield outcome.result()

        archive = index_files(settings.input, settings.records, map_=spread)
    for warning in archive.warnings:
        logger.warning("%s", warning)
    return archive


def make_functions(run: Run, archive: Archive) -> Index:
    """Deconvolve every event whose records or settings have changed."""
    folder, settings, parts = run.folder, run.settings.receiver, []
    used = _records_in_use(folder)
    work = partial(_make_piece, folder, settings)
    for outcome in run.workers.map(work, archive.batches(), label="Receiver functions", total=len(archive)):
        batch = outcome.unit
        if outcome.error:
            run.fail(f"Event {batch.event}", outcome.error)
            rows = [
                (station.name, batch.event, Reason("failed", str(outcome.error)))
                for station in batch.stations
            ]
            parts.append(_EMPTY._replace(rejected=rejected_table(rows)))
            continue
        parts.append(outcome.result())
        folder.add(_first_pass(batch.event, settings)[0], parts[-1].pieces["fingerprint"].item())
        if used.empty:
            folder.publish_if_new()
    records, rejected, pieces = map(joined, zip(_EMPTY, *parts, strict=True))
    index = Index(*judge_stations(records, rejected, settings), pieces)
    _refuse_loss(run, used, index)
    if settings.method == "multichannel":
        index = _multichannel(run, index)

    settings_stamp = _settings_stamp(run.settings)
    tables = index.pieces, index.rejected.drop(columns="cause")  # which each reason includes
    stamp = fingerprint(settings_stamp, *(table.to_numpy(str).tolist() for table in tables))
    if folder.stored(read_tree, INDEX, INDEX_KIND, stamp) is None:
        groups = {name: as_dataset(table) for name, table in index._asdict().items()}
        root = xr.Dataset(attrs={"settings": settings_stamp})
        write_dataset(folder.draft(INDEX), xr.DataTree.from_dict({"/": root, **groups}), INDEX_KIND, stamp)
    folder.add(INDEX, stamp)
    folder.write_table("stations.csv", index.stations)
    if len(archive.skipped):
        folder.write_table("skipped.csv", archive.skipped)
    return index


def are_current(folder: StudyFolder, settings: StudySettings) -> bool:
    """Whether the folder has finished receiver functions that were made with these settings."""
    return folder.has(INDEX) and _index_tree(folder).attrs["settings"] == _settings_stamp(settings)


def read_index(folder: StudyFolder, settings: StudySettings) -> Index:
    """The index of a finished stage, if it was made with these settings."""
    if not folder.has(INDEX):
        raise InputError(f"{folder.root}: holds no finished receiver functions; run mtzrf rf first")
    tree = _index_tree(folder)
    if tree.attrs["settings"] != _settings_stamp(settings):
        raise InputError(
            f"{folder.root}: its receiver functions were made with other [records] or [receiver] settings; "
            f"keep those, or give mtzrf run the records again{inversion_alone(settings)}"
        )
    index = Index(*(as_table(tree.children[group]) for group in Index._fields))
    return index._replace(rejected=with_causes(index.rejected))


def select(index: Index, stations: Iterable[str]) -> Selection:
    """The part of the index that belongs to these stations.

    Its fingerprint is of their own records, so that another network's records of the same events leave it as it is.
    """
    stations = list(stations)
    records = index.records[index.records["station"].isin(stations)]
    pieces = index.pieces[index.pieces["event"].isin(records["event"])]
    corrections = index.corrections[index.corrections["station"].isin(stations)]
    stamp = fingerprint(stations, records["fingerprint"].to_numpy(np.int64), corrections.to_csv(index=False))
    return Selection(stations, list(pieces["event"]), corrections, stamp)


def read_pieces(
    folder: StudyFolder, selection: Selection, only: Collection[str] | None = None
) -> Iterator[xr.Dataset]:
    """The selected receiver functions, an event at a time, with their orientation corrected.

    Reading `only` the variables that are needed halves the time.
    """
    read = partial(read_dataset, only=only and {*only, "station", "back_azimuth_deg", "radial", "transverse"})
    corrections, stations = selection.corrections, set(selection.stations)
    rows = corrections.groupby("event").indices
    for event in selection.events:
        piece = _read(read, folder.find(piece_name(event)), _PIECE)
        if event in rows:
            piece = reorient(piece, corrections.iloc[rows[event]])
        belongs = [station in stations for station in piece["station"].values]
        yield piece if all(belongs) else piece.isel(record=belongs)


def _read(read: Callable[[Path, str], Data], path: Path, kind: str) -> Data:
    try:
        return read(path, kind)
    except InputError:
        raise InputError(
            f"{path}: is missing or cannot be read; mtzrf run or mtzrf rf makes it again"
        ) from None


def _settings_stamp(settings: StudySettings) -> str:
    return fingerprint(ALGORITHM, _STATION_ALGORITHM, settings.records, settings.receiver)


def _index_tree(folder: StudyFolder) -> xr.DataTree:
    return _read(read_tree, folder.find(INDEX), INDEX_KIND)


def _records_in_use(folder: StudyFolder) -> pd.DataFrame:
    """The records on which the folder's results rest: by its index, or failing that by its stacks."""
    columns, tables = ["station", "event", "distance_deg"], []
    with suppress(InputError):
        if folder.has(INDEX):
            return as_table(_index_tree(folder).children["records"])[columns]
    for name in folder.names(STACKS):
        with suppress(InputError):
            tables.append(as_table(read_dataset(folder.find(name), STACK_KIND, columns)))
    return joined([pd.DataFrame(columns=columns), *tables]).drop_duplicates(["station", "event"])


def _refuse_loss(run: Run, used: pd.DataFrame, index: Index) -> None:
    """Refuse input that lacks records which the results had. A station may have others in their place."""
    if used.empty:
        return
    limits = run.settings.records
    used = used[used["distance_deg"].between(limits.min_distance_deg, limits.max_distance_deg)]
    judged = index.rejected[index.rejected["cause"].isin(_JUDGEMENTS)]
    was, kept, still_there = (
        set(zip(t["station"], t["event"], strict=True)) for t in (used, index.records, judged)
    )
    lost = Counter(station for station, _ in was - kept - still_there)
    lost.subtract(station for station, _ in kept - was)
    run.refuse_loss(lost, len(was), "records")


def _first_pass(event: str, settings: ReceiverSettings) -> tuple[str, str]:
    """The name and kind of an event's file. The multichannel method has yet to make a piece of it."""
    if settings.method == "multichannel":
        return piece_name(event, _RECORDS_FOLDER), _RECORDS
    return piece_name(event), _PIECE


def _make_piece(folder: StudyFolder, settings: ReceiverSettings, batch: Batch) -> _Part:
    by_event = settings.model_dump(mode="json", exclude={"correct_orientation"})
    file, kind = _first_pass(batch.event, settings)
    stamp = fingerprint(ALGORITHM, _PIECE_ALGORITHM, by_event, batch.fingerprint)
    piece = folder.stored(read_dataset, file, kind, stamp)
    if piece is None:
        functions, rejected = from_batch(batch, settings)
        piece = functions.assign(
            {f"rejected_{name}": ("rejected", rejected[name].to_numpy(str)) for name in rejected}
        )
        write_dataset(folder.draft(file), piece, kind, stamp)
    method = _as_number(fingerprint(ALGORITHM, by_event))
    own = {station.name: method ^ _as_number(station.fingerprint) for station in batch.stations}
    records = describe(piece)
    # Where a record is cut, and its averaging kernel, depend on the other stations.
    shared = np.array([zlib.crc32(row.tobytes()) for row in piece["blur"].values], np.int64)
    return _Part(
        records.assign(fingerprint=np.array([own[name] for name in records["station"]], np.int64) ^ shared),
        with_causes(
            pd.DataFrame(
                {name: piece[key].values for name in _EMPTY.rejected if (key := f"rejected_{name}") in piece}
            )
        ),
        pd.DataFrame({"event": [batch.event], "fingerprint": [stamp]}),
    )


def _as_number(stamp: str) -> int:
    """Enough of a fingerprint to tell one record's versions apart, in a column that is quick to store."""
    return int(stamp[:15], 16)


def _multichannel(run: Run, index: Index) -> Index:
    """The second pass, made again without any record on which it fails."""
    while True:
        try:
            return _separate_sources(run, index)
        except FailedRecordsError as error:
            for station, failure in {station: why for (station, _), why in error.failures.items()}.items():
                run.fail(f"The multichannel deconvolution of {station}", failure)
            index = _without(index, error.failures)


def _without(index: Index, failures: dict[tuple[str, str], Failure]) -> Index:
    rows = [(*record, Reason("failed", str(failure))) for record, failure in failures.items()]
    lost = rejected_table(rows)
    records = index.records[~among(index.records, lost)]
    counts = lost["station"].value_counts().reindex(index.stations["station"], fill_value=0).to_numpy()
    return Index(
        records,
        joined([index.rejected, lost]),
        index.stations.assign(
            n_kept=index.stations["n_kept"] - counts, n_lost=index.stations["n_lost"] + counts
        ),
        joined([index.corrections, as_corrections(lost)]),
        index.pieces[~index.pieces["event"].isin(set(lost["event"]) - set(records["event"]))],
    )


def _separate_sources(run: Run, index: Index) -> Index:
    """Write the multichannel method's pieces. Each depends on every event, and has its orientation corrected."""
    folder = run.folder
    paths = {event: folder.find(piece_name(event, _RECORDS_FOLDER)) for event in index.pieces["event"]}
    study = fingerprint(
        _STATION_ALGORITHM, list(index.pieces["fingerprint"]), index.corrections.to_csv(index=False)
    )
    stamps = {event: fingerprint(study, event) for event in paths}
    stale = [e for e in paths if folder.stored(read_dataset, piece_name(e), _PIECE, stamps[e]) is None]
    if stale:
        readers = {event: partial(read_dataset, path, _RECORDS) for event, path in paths.items()}
        write = partial(_write_piece, folder, study)
        second_pass(readers, index.corrections, run.settings.receiver, run.workers, wanted=stale, then=write)
    for event, stamp in stamps.items():
        folder.add(piece_name(event), stamp)
    return index._replace(
        records=index.records.assign(fingerprint=_as_number(study)),
        corrections=index.corrections[:0],
        pieces=index.pieces.assign(fingerprint=[*stamps.values()]),
    )


def _write_piece(folder: StudyFolder, study: str, event: str, piece: xr.Dataset) -> None:
    write_dataset(folder.draft(piece_name(event)), piece, _PIECE, fingerprint(study, event))


_EMPTY = _Part(
    pd.DataFrame(columns=[*RECORD_COLUMNS, "fingerprint"]),
    rejected_table([]),
    pd.DataFrame(columns=["event", "fingerprint"]),
)
