"""The stage that takes each stack to its posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import xarray as xr

from mtzrf.inversion import invert_stacks
from mtzrf.inversion.posterior import budget_table, layer_table
from mtzrf.sampling.schedules import State
from mtzrf.storage import read_dataset, read_tree, write_dataset
from mtzrf.study.folder import POSTERIOR, POSTERIOR_KIND, STACK, STACK_KIND, Run, StudyFolder, in_array
from mtzrf.study.stacks import Stacks
from mtzrf.workflow.findings import Finding
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Failure

ALGORITHM = 3

_CHECKPOINT = "checkpoint"


class Posteriors(NamedTuple):
    """By array: its posterior's fingerprint, or why its inversion failed."""

    fingerprints: dict[str, str]
    failed: dict[str, Finding]


@dataclass(frozen=True)
class FileCheckpoints:
    """The state of each run's chains, in a file that counts only while its fingerprint holds."""

    folder: StudyFolder
    files: Mapping[str, str]
    stamps: Mapping[str, str]

    def load(self, name: str) -> State | None:
        saved = self.folder.stored(read_dataset, self.files[name], _CHECKPOINT, self.stamps[name])
        return None if saved is None else State.from_dataset(saved)

    def save(self, name: str, state: State) -> None:
        with self.folder.writing(self.files[name], self.stamps[name]) as draft:
            write_dataset(draft, state.to_dataset(), _CHECKPOINT, self.stamps[name])
        self.folder.publish(self.files[name])


def _to_three_figures(cell: object) -> object:
    return float(f"{cell:.3g}") if isinstance(cell, float) else cell


def make_posteriors(run: Run, stacks: Stacks) -> Posteriors:
    """Invert each stack that has no posterior for these settings yet."""
    folder, settings, found = run.folder, run.settings, Posteriors({}, {})
    stamps = {
        name: fingerprint(ALGORITHM, settings.seed, settings.inversion, stamp)
        for name, stamp in stacks.fingerprints.items()
    }
    checkpoints = FileCheckpoints(folder, {name: in_array(name, "checkpoint.nc") for name in stamps}, stamps)

    def add(name: str, posterior: xr.DataTree) -> None:
        folder.add(in_array(name, POSTERIOR), stamps[name])
        folder.write_table(in_array(name, "budget.csv"), budget_table(posterior).round(3))
        if len(layers := layer_table(posterior)):
            folder.write_table(in_array(name, "layers.csv"), layers.map(_to_three_figures))
        folder.discard(checkpoints.files[name])
        found.fingerprints[name] = stamps[name]

    sources = {}
    for name, stamp in stamps.items():
        if (posterior := folder.stored(read_tree, in_array(name, POSTERIOR), POSTERIOR_KIND, stamp)) is None:
            sources[name] = partial(read_dataset, folder.find(in_array(name, STACK)), STACK_KIND)
        else:
            add(name, posterior)
    for name, result in invert_stacks(sources, settings.inversion, settings.seed, run.workers, checkpoints):
        if isinstance(result, Failure):
            run.fail(f"The inversion of {name}", result, among=len(stacks.facts))
            found.failed[name] = Finding("inversion_failed", values={"error": str(result)})
        else:
            write_dataset(folder.draft(in_array(name, POSTERIOR)), result, POSTERIOR_KIND, stamps[name])
            add(name, result)
    return found
