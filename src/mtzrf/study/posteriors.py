"""The last stage: each stack to its posterior, its figures and its row of the summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from mtzrf.inversion import State, budget_table, invert_stacks
from mtzrf.inversion.rock import summarize, summarize_nothing
from mtzrf.storage import read_current, read_dataset, read_tree, write_dataset, write_table
from mtzrf.study.folder import POSTERIOR_FIGURES, Folder, clear_inversion, remove
from mtzrf.study.run import Run
from mtzrf.study.stacks import STACK, Stacks
from mtzrf.study.vs_anomalies import with_vs_anomalies
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Failure

ALGORITHM = 1
POSTERIOR = "posterior"

_CHECKPOINT = "checkpoint"


@dataclass(frozen=True)
class FileCheckpoints:
    """The state of each run's chains, in a file that counts only while its fingerprint holds."""

    paths: Mapping[str, Path]
    stamps: Mapping[str, str]

    def load(self, name: str) -> State | None:
        saved = read_current(read_dataset, self.paths[name], _CHECKPOINT, self.stamps[name])
        return None if saved is None else State.from_dataset(saved)

    def save(self, name: str, state: State) -> None:
        write_dataset(self.paths[name], state.to_dataset(), _CHECKPOINT, self.stamps[name])


def make_posteriors(run: Run, stacks: Stacks) -> pd.DataFrame:
    """Invert each stack that has no posterior for these settings yet, and write the summary."""
    folder, settings = run.folder, run.settings
    stamps = {
        name: fingerprint(ALGORITHM, settings.seed, settings.inversion, stamp)
        for name, stamp in stacks.fingerprints.items()
    }
    rows = {}
    for name, stamp in stamps.items():
        if (posterior := read_current(read_tree, folder.posterior(name), POSTERIOR, stamp)) is not None:
            rows[name] = summarize(posterior, settings.mineral_physics)
        else:
            remove(folder.summary)
            clear_inversion(folder.array(name))

    sources = {name: partial(read_dataset, folder.stack(name), STACK) for name in stamps if name not in rows}
    checkpoints = FileCheckpoints({name: folder.checkpoint(name) for name in sources}, stamps)
    missing = dict(stacks.unstacked)
    for name, result in invert_stacks(sources, settings.inversion, settings.seed, run.workers, checkpoints):
        if isinstance(result, Failure):
            run.fail(f"The inversion of {name}", result, alone=len(stacks.facts) == 1)
            missing[name] = f"The inversion failed: {result}"
        else:
            write_table(folder.array(name) / "budget.csv", budget_table(result).round(3))
            write_dataset(folder.posterior(name), result, POSTERIOR, stamps[name])
            rows[name] = summarize(result, settings.mineral_physics)
    remove(*map(folder.checkpoint, rows))

    empty = [summarize_nothing({"array": name, **stacks.facts[name]}, why) for name, why in missing.items()]
    summary = pd.concat([*rows.values(), *empty]).sort_values("array", ignore_index=True)
    summary = summary.astype({"n_stations": "Int64", "n_rf": "Int64"})
    summary = with_vs_anomalies(summary, folder, settings.stack)
    write_table(folder.summary, summary.round(4))
    _draw_missing(run, list(rows))
    return summary


def _draw_missing(run: Run, arrays: list[str]) -> None:
    pages = [(name, page) for name in arrays for page in POSTERIOR_FIGURES]
    missing = [(name, page) for name, page in pages if not (run.folder.array(name) / page).exists()]
    for outcome in run.workers.map(partial(_draw, run.folder), missing, label="Drawing"):
        if outcome.error:
            run.fail("The figure {1} of {0}".format(*outcome.unit), outcome.error)


def _draw(folder: Folder, unit: tuple[str, str]) -> None:
    from mtzrf.drawing import save_figure
    from mtzrf.figures.pages import POSTERIOR_PAGES

    name, page = unit
    save_figure(
        POSTERIOR_PAGES[page](read_tree(folder.posterior(name), POSTERIOR)), folder.array(name) / page
    )
