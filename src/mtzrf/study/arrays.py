"""The stage that puts stations into arrays."""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from mtzrf.arrays import ArraySettings, Assembly, assemble, split_by_trials, station_table
from mtzrf.arrays.given import with_given
from mtzrf.arrays.splitting import COMPARED, Trial
from mtzrf.errors import InputError
from mtzrf.migration.moveout import DEPTH_KM
from mtzrf.migration.trial import trial_settings, trial_traces
from mtzrf.records.notices import some
from mtzrf.stacking import STACKED
from mtzrf.storage import read_tree, stored_fingerprint, write_dataset, write_table
from mtzrf.study.folder import ASSEMBLY_FIGURES, Folder, clear_array, remove
from mtzrf.study.functions import Index, Selection, read_pieces, select
from mtzrf.study.run import Run
from mtzrf.study.settings import StudySettings
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ALGORITHM = 1

_ASSEMBLY = "assembly of arrays"


def check_array_files(settings: ArraySettings) -> None:
    """Raise now what the assembly would raise, perhaps hours later, about the files that it needs."""
    with_given(pd.DataFrame(columns=["station", "latitude", "longitude"]), settings)


def make_arrays(run: Run, index: Index, *, to_stack: bool = True) -> pd.DataFrame:
    """Write which station is in which array and why.

    The results of arrays that are no more are removed only if stacking follows, so that a look costs nothing.
    """
    folder, stations, failures = run.folder, station_table(index.records), len(run.failures)
    stored, attributes = _stored(folder)
    stamps = _stamps(run.settings, index, stations, attributes.get("files", ""))
    if stored and stored_fingerprint(folder.assembly) == fingerprint(stamps):
        assembly = stored
    else:
        is_like = stored is not None and attributes["settings"] == stamps["settings"]
        assembly = assemble(
            with_given(stations, run.settings.arrays),
            run.settings.arrays,
            seed=run.settings.seed,
            trials=partial(_trials, run, index),
            earlier=dict(stored.members[["station", "array"]].to_numpy()) if stored and is_like else None,
        )
        remove(*(folder.root / name for name in ASSEMBLY_FIGURES))
        if stored is None or not assembly.members["array"].equals(stored.members["array"]):
            remove(folder.summary)
    write_table(folder.members, assembly.members)
    write_table(folder.decisions, assembly.decisions)
    # A trial that failed is made again by the next command, and may yet bring back the earlier arrays.
    if len(run.failures) == failures:
        if assembly is not stored:
            _store(folder, assembly, stamps)
        wanted = {folder.array(name) for name in assembly.members["array"]}
        others = set(folder.arrays.glob("*/")) - wanted
        if to_stack:
            for path in others:
                clear_array(path)
        elif stacked := sorted(path.name for path in others if (path / "stack.nc").exists()):
            logger.warning(
                "No longer among the arrays: %s. Stacking will delete their results, unless you put the "
                "earlier [arrays] settings back.",
                some(stacked),
            )
        _draw(folder, assembly)
    return assembly.members


def file_digests(paths: Iterable[Path]) -> str | None:
    """A fingerprint of the content of some files; or None if one cannot be read."""
    digests = []
    for path in paths:
        try:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError:
            return None
    return fingerprint(digests)


def _stamps(
    settings: StudySettings, index: Index, stations: pd.DataFrame, stored_files: str
) -> dict[str, str]:
    """What the assembly depends on. A folder that has moved away from its files keeps its arrays."""
    arrays, records = settings.arrays, [stations.to_csv(index=False)]
    files = arrays.named_files()
    if arrays.split and not arrays.one_array and len(index.records) > arrays.split_records:
        trial = trial_settings(settings.stack)
        files += trial.named_files()
        records += [select(index, stations["station"]).fingerprint]
        records += [fingerprint(trial.with_files(lambda path: path.name))]
    return {
        "settings": fingerprint(ALGORITHM, settings.seed, arrays.with_files(lambda path: path.name)),
        "files": file_digests(files) or stored_files,
        "records": fingerprint(records),
    }


def _trials(run: Run, index: Index, groups: list[pd.DataFrame]) -> Iterator[list[Trial]]:
    units = [(stations, select(index, stations["station"])) for stations in groups]
    work = partial(_split, run.folder, run.settings)
    for outcome in run.workers.for_count(len(units)).map(work, units, label="Trial stacks"):
        stations, _ = outcome.unit
        if outcome.error:
            run.fail(
                f"The trial stacks of {stations['network'].iloc[0]}", outcome.error, alone=len(units) == 1
            )
            yield [Trial(stations, "whole: the trial stacks failed", {})]
        else:
            yield outcome.result()


def _split(folder: Folder, settings: StudySettings, unit: tuple[pd.DataFrame, Selection]) -> list[Trial]:
    stations, selection = unit
    pieces = partial(read_pieces, folder, selection, only=STACKED)
    return split_by_trials(trial_traces(pieces, settings.stack), stations, settings.arrays, settings.seed)


def _stored(folder: Folder) -> tuple[Assembly | None, dict[str, str]]:
    with suppress(InputError):
        tree = read_tree(folder.assembly, _ASSEMBLY)
        members, decisions = (
            pd.DataFrame({str(name): column.values for name, column in tree[group].data_vars.items()})
            for group in ("members", "decisions")
        )
        stacks = tree.children["trials"].dataset["amplitude"].values
        return Assembly(members, decisions, stacks), {str(name): text for name, text in tree.attrs.items()}
    return None, {}


def _store(folder: Folder, assembly: Assembly, stamps: dict[str, str]) -> None:
    groups = {
        group: xr.Dataset({name: ("row", column.to_numpy()) for name, column in table.items()})
        for group, table in (("members", assembly.members), ("decisions", assembly.decisions))
    }
    amplitude = {"amplitude": (("decision", "side", "depth_km"), assembly.stacks)}
    groups |= {
        "/": xr.Dataset(attrs=stamps),
        "trials": xr.Dataset(amplitude, {"depth_km": DEPTH_KM[COMPARED]}),
    }
    write_dataset(folder.assembly, xr.DataTree.from_dict(groups), _ASSEMBLY, fingerprint(stamps))


def _draw(folder: Folder, assembly: Assembly) -> None:
    tried = assembly.decisions["p_value"].notna().to_numpy()
    wanted = ASSEMBLY_FIGURES[: 1 + tried.any()] if len(assembly.members) else ()
    for name in (name for name in wanted if not (folder.root / name).exists()):
        from mtzrf.drawing import save_figure
        from mtzrf.figures.arrays import arrays_page, splits_page

        if name == ASSEMBLY_FIGURES[0]:
            figure = arrays_page(assembly.members, assembly.decisions)
        else:
            figure = splits_page(assembly.decisions[tried], DEPTH_KM[COMPARED], assembly.stacks[tried])
        save_figure(figure, folder.root / name)
