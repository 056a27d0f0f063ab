"""The middle stage: each array's receiver functions to its stack."""

import logging
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtzrf.arrays import Assembly
from mtzrf.crust import model_digest
from mtzrf.earth import centre
from mtzrf.errors import InputError
from mtzrf.inversion.findings import too_few_records
from mtzrf.migration import StackSettings, TooFewRecordsError, check_files
from mtzrf.receiver.blocks import STACKED
from mtzrf.stacking import crust_table, stack_pieces
from mtzrf.storage import as_table, read_dataset, safe_name, stored_fingerprint, write_dataset
from mtzrf.storage.manifest import digest
from mtzrf.study.folder import (
    INDEX,
    POSTERIOR,
    REJECTED,
    STACK,
    STACK_KIND,
    STACKS,
    Run,
    StudyFolder,
    in_array,
)
from mtzrf.study.functions import Index, Selection, read_pieces, select
from mtzrf.study.settings import StudySettings, inversion_alone
from mtzrf.workflow.findings import Finding
from mtzrf.workflow.fingerprint import fingerprint, generator
from mtzrf.workflow.parallel import Failure

logger = logging.getLogger(__name__)

ALGORITHM = 1
# Unlike that, it lets a stored stack be inverted where its receiver functions are not at hand.
_METHOD = 4

FACTS = ("latitude", "longitude", "n_stations", "n_rf")


@dataclass
class Stacks:
    """By array: its position and counts, and either its stack's fingerprint or why it has no stack."""

    facts: dict[str, dict[str, Any]] = field(default_factory=dict)
    fingerprints: dict[str, str] = field(default_factory=dict)
    unstacked: dict[str, Finding] = field(default_factory=dict)
    left_out: list[pd.DataFrame] = field(default_factory=list)
    """The receiver functions that are in no stack, and why."""


class _Array(NamedTuple):
    name: str
    selection: Selection
    stamp: str


def make_stacks(run: Run, index: Index, assembly: Assembly) -> Stacks:
    """Stack each array whose receiver functions or settings have changed."""
    folder, members, arrays, digests = run.folder, assembly.members, [], _file_digests(run)
    for name, stations in members.groupby("array")["station"]:
        selection = select(index, stations)
        stamp = fingerprint(
            _METHOD, settings_stamp(run.settings), name, selection.fingerprint, fingerprint(digests)
        )
        arrays.append(_Array(name, selection, stamp))
    if any(stored_fingerprint(folder.find(in_array(array.name, STACK))) != array.stamp for array in arrays):
        check_files(run.settings.stack)  # once, and not by every array
    else:
        for path in (path for path in run.settings.stack.named_files() if not path.exists()):
            logger.warning(
                "%s is not there: keeping the stacks made with an earlier file of that name.", path
            )

    omitted = index.records.loc[~index.records["station"].isin(members["station"]), ["station", "event"]]
    stacks = Stacks(left_out=[omitted.assign(reason="in no array", cause="in no array")])
    work = partial(_make_stack, folder, run.settings, digests)
    for outcome in run.workers.for_count(len(arrays)).map(work, arrays, label="Stacking"):
        name = outcome.unit.name
        stacks.facts[name] = _facts(members[members["array"] == name])
        if outcome.error:
            run.fail(f"The stack of {name}", outcome.error, among=len(arrays))
            stacks.unstacked[name] = Finding("stack_failed", values={"error": str(outcome.error)})
        elif outcome.value is None:
            stacks.unstacked[name] = too_few_records(stacks.facts[name]["n_rf"])
        else:
            stacks.facts[name], left_out, crusts = outcome.value
            stacks.fingerprints[name] = outcome.unit.stamp
            stacks.left_out.append(left_out)
            folder.add(in_array(name, STACK), outcome.unit.stamp)
            folder.write_table(in_array(name, "crust.csv"), crusts.round(4))
    if not arrays:
        stacks.facts["ALL"], stacks.unstacked["ALL"] = _facts(members), too_few_records(0)
    return stacks


def list_rejected(run: Run, index: Index) -> None:
    """Write the records that were left out. Until the index changes, an earlier list has the stacks' too."""
    folder, stamp = run.folder, stored_fingerprint(run.folder.find(INDEX)) or ""
    if stacks := run.results.get("stack"):
        rejected = pd.concat([index.rejected, *stacks.left_out]).sort_values(["event", "station"])
        folder.write_table(REJECTED, rejected, stamp)
    elif folder.has(REJECTED) and folder.entry(REJECTED).fingerprint == stamp:
        folder.keep(REJECTED, stamp)
    else:
        folder.write_table(REJECTED, index.rejected, stamp)


def stacks_alone(run: Run) -> Stacks:
    """The stacks of a folder that has no receiver functions to make them from, if they suit its settings."""
    folder, settings, stacks = run.folder, run.settings, Stacks()
    if not (files := own_stacks(folder)):
        raise InputError(f"{folder.root}: holds no stack; run mtzrf run, or mtzrf rf and mtzrf stack")
    if settings.arrays != (folder.saved_settings() or settings).arrays:
        raise InputError(
            f"{folder.root}: has no receiver functions to make other arrays from; keep its [arrays] "
            "settings, or run mtzrf run"
        )
    inverted = [name for name in folder.names(f"arrays/*/{POSTERIOR}") if folder.entry(name).stage]
    lost = {name.split("/")[1]: not folder.has(name.removesuffix(POSTERIOR) + STACK) for name in inverted}
    run.refuse_loss(lost, len(inverted), "stacks")
    digests = {path: model_digest(path) for path in settings.stack.named_files()}
    for file in files:
        path = folder.find(file)
        try:
            name, attributes = read_facts(path)
        except InputError as error:
            name = path.parent.name
            run.fail(f"The stack of {name}", Failure.of(error), among=len(files))
            stacks.facts[name] = dict.fromkeys(FACTS, np.nan)
            stacks.unstacked[name] = Finding("stack_failed", values={"error": str(error)})
            continue
        _require_settings(path, attributes, settings, digests)
        stamp = stored_fingerprint(path) or ""
        stacks.facts[name] = {key: attributes[key] for key in FACTS}
        stacks.fingerprints[name] = (
            fingerprint(stamp, digest(path)) if folder.is_edited(file, stamp) else stamp
        )
    return stacks


def own_stacks(folder: StudyFolder) -> list[str]:
    """The folder's stacks, but for those in the user's copies of an array's whole folder."""
    copies = [name for name in folder.names(STACKS) if folder.is_copy(name.removesuffix(f"/{STACK}"))]
    for name in copies:
        logger.info("%s is a copy of another array's folder, and is left alone.", folder.find(name).parent)
    return [name for name in folder.names(STACKS) if name not in copies]


def read_facts(path: Path) -> tuple[str, dict[str, Any]]:
    """The array's name, which is that of its folder if the stack was copied there, and the stack's attributes."""
    try:
        attributes = read_dataset(path, STACK_KIND).attrs
    except InputError:
        raise InputError(f"{path}: cannot be read as a stack; copy it again, or run mtzrf run") from None
    for name in (attributes.get("array", ""), path.parent.name):
        if safe_name(name) == path.parent.name:
            return name, attributes
    raise InputError(f"{path.parent}: cannot be an array's folder; name it in capitals and digits")


def _require_settings(
    path: Path, attributes: dict[str, Any], settings: StudySettings, digests: dict[Path, str | None]
) -> None:
    if "splitting" not in attributes and not settings.stack.splitting.table:
        # It was made before there was a choice, with or without the thesis's preset.
        stack = settings.stack.model_copy(update={"splitting": StackSettings().splitting})
        settings = settings.model_copy(update={"stack": stack})
    if attributes.get("settings") != settings_stamp(settings):
        raise InputError(
            f"{path}: was made with another seed or other [records], [receiver] or [stack] settings, and "
            "its receiver functions are not here to stack again; keep those settings, or run mtzrf run"
            + inversion_alone(settings)
        )
    for file, then in zip(settings.stack.named_files(), attributes.get("files", "").split(), strict=False):
        if digests[file] not in (None, then):
            raise InputError(
                f"{file}: has changed since {path} was made, and its receiver functions are not here to "
                "stack again; put the earlier file back, or run mtzrf run"
            )


def settings_stamp(settings: StudySettings) -> str:
    stack = settings.stack.with_files(lambda path: path.name)
    return fingerprint(ALGORITHM, settings.seed, settings.records, settings.receiver, stack)


def _file_digests(run: Run) -> list[str]:
    """Of the crust's table and the tomography. A folder that has moved away from them keeps its stacks."""
    current, earlier = list(map(model_digest, run.settings.stack.named_files())), {}
    if None in current and (stored := own_stacks(run.folder)):
        earlier = dict(enumerate(read_facts(run.folder.find(stored[0]))[1].get("files", "").split()))
    return [found or earlier.get(number, "unreadable") for number, found in enumerate(current)]


def _facts(stations: pd.DataFrame) -> dict[str, Any]:
    position = centre(stations["latitude"], stations["longitude"]) if len(stations) else (np.nan, np.nan)
    counts = {"n_stations": len(stations), "n_rf": int(stations["n_rf"].sum())}
    return {"latitude": position[0], "longitude": position[1], **counts}


def _make_stack(
    folder: StudyFolder, settings: StudySettings, digests: list[str], array: _Array
) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame] | None:
    """The stack's position and counts, the records that it left out, and its crusts; or None for no stack."""
    file = in_array(array.name, STACK)
    stack = folder.stored(read_dataset, file, STACK_KIND, array.stamp)
    if stack is None:
        pieces = partial(read_pieces, folder, array.selection, only=STACKED)
        try:
            stack = stack_pieces(pieces, settings.stack, generator(settings.seed, array.name, "bootstrap"))
        except TooFewRecordsError:
            return None
        stack.attrs |= {
            "array": array.name,
            "settings": settings_stamp(settings),
            "files": " ".join(digests),
        }
        write_dataset(folder.draft(file), stack, STACK_KIND, array.stamp)
    records = as_table(stack[["station", "event", "reason"]]).assign(
        cause=stack["reason"].values
    )  # it gives no details
    return {key: stack.attrs[key] for key in FACTS}, records[records["reason"] != ""], crust_table(stack)
