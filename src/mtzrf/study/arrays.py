"""The stage that puts stations into arrays."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pandas as pd
import xarray as xr

from mtzrf.arrays import Assembly, assemble, split_by_trials, station_table
from mtzrf.arrays.given import with_given
from mtzrf.arrays.splitting import COMPARED, Trial, trial_settings, trial_traces
from mtzrf.crust import model_digest
from mtzrf.errors import InputError
from mtzrf.migration.moveout import DEPTH_KM
from mtzrf.receiver.blocks import STACKED
from mtzrf.records.notices import some
from mtzrf.storage import as_dataset, as_table, read_tree, write_dataset
from mtzrf.study.folder import ASSEMBLY, MEMBERS, STACK, STACKS, Run, StudyFolder, in_array
from mtzrf.study.functions import Index, Selection, read_pieces, select
from mtzrf.study.settings import StudySettings
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ALGORITHM = 1

_KIND = "assembly of arrays"


def check_array_files(settings: StudySettings) -> None:
    with_given(pd.DataFrame(columns=["station", "latitude", "longitude"]), settings.arrays)


def make_arrays(run: Run, index: Index) -> Assembly:
    """Write which station is in which array, and why."""
    folder, stations, failures = run.folder, station_table(index.records), len(run.failures)
    earlier = _earlier(folder)
    stamps = _stamps(run.settings, index, stations, earlier.attrs.get("files", ""))
    if (stored := folder.stored(read_tree, ASSEMBLY, _KIND, fingerprint(stamps))) is not None:
        assembly = _assembly(stored)
    else:
        is_like = earlier.attrs.get("settings") == stamps["settings"]
        assembly = assemble(
            with_given(stations, run.settings.arrays),
            run.settings.arrays,
            seed=run.settings.seed,
            trials=partial(_trials, run, index),
            earlier=dict(_assembly(earlier).members[["station", "array"]].to_numpy()) if is_like else None,
        )
    folder.write_table(MEMBERS, assembly.members)
    folder.write_table("array_decisions.csv", assembly.decisions)
    # A trial that failed is made again by the next command, and may yet bring back the earlier arrays.
    if len(run.failures) == failures:
        if stored is None:
            write_dataset(folder.draft(ASSEMBLY), _tree(assembly, stamps), _KIND, fingerprint(stamps))
        folder.add(ASSEMBLY, fingerprint(stamps))
    elif folder.has(ASSEMBLY):
        folder.keep(ASSEMBLY, folder.entry(ASSEMBLY).fingerprint)
    return assembly


def warn_of_former_arrays(folder: StudyFolder, assembly: Assembly) -> None:
    """A look at other arrays costs nothing, until they are stacked."""
    wanted = {in_array(name, STACK) for name in assembly.members["array"]}
    if former := [
        name.split("/")[1] for name in folder.names(STACKS) if name not in wanted and folder.entry(name).stage
    ]:
        logger.warning(
            "No longer among the arrays: %s. Stacking will replace their results, unless you put the earlier "
            "[arrays] settings back.",
            some(former),
        )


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
    digests = list(map(model_digest, files))
    return {
        "settings": fingerprint(ALGORITHM, settings.seed, arrays.with_files(lambda path: path.name)),
        "files": stored_files if None in digests else fingerprint(digests),
        "records": fingerprint(records),
    }


def _trials(run: Run, index: Index, groups: list[pd.DataFrame]) -> Iterator[list[Trial]]:
    units = [(stations, select(index, stations["station"])) for stations in groups]
    work = partial(_split, run.folder, run.settings)
    for outcome in run.workers.for_count(len(units)).map(work, units, label="Trial stacks"):
        stations, _ = outcome.unit
        if outcome.error:
            run.fail(f"The trial stacks of {stations['network'].iloc[0]}", outcome.error, among=len(units))
            yield [Trial(stations, "whole: the trial stacks failed", {})]
        else:
            yield outcome.result()


def _split(folder: StudyFolder, settings: StudySettings, unit: tuple[pd.DataFrame, Selection]) -> list[Trial]:
    stations, selection = unit
    pieces = partial(read_pieces, folder, selection, only=STACKED)
    return split_by_trials(trial_traces(pieces, settings.stack), stations, settings.arrays, settings.seed)


def _earlier(folder: StudyFolder) -> xr.DataTree:
    with suppress(InputError):
        if folder.has(ASSEMBLY):
            return read_tree(folder.find(ASSEMBLY), _KIND)
    return xr.DataTree()


def _assembly(tree: xr.DataTree) -> Assembly:
    members, decisions, trials = (tree.children[name] for name in ("members", "decisions", "trials"))
    return Assembly(as_table(members), as_table(decisions), trials.dataset["amplitude"].values)


def _tree(assembly: Assembly, stamps: dict[str, str]) -> xr.DataTree:
    amplitude = {"amplitude": (("decision", "side", "depth_km"), assembly.stacks)}
    groups = {
        "/": xr.Dataset(attrs=stamps),
        "members": as_dataset(assembly.members),
        "decisions": as_dataset(assembly.decisions),
        "trials": xr.Dataset(amplitude, {"depth_km": DEPTH_KM[COMPARED]}),
    }
    return xr.DataTree.from_dict(groups)
