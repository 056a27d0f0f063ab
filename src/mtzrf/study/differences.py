"""What differs between finished runs, in their results and in their settings. The runs are only read."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli

from mtzrf.errors import InputError
from mtzrf.inversion.summary import PICKS
from mtzrf.models.quantities import Quantity, estimated
from mtzrf.storage.folder import Folder
from mtzrf.study.folder import SETTINGS, STACKS, SUMMARY, StudyFolder
from mtzrf.study.results import full_summary
from mtzrf.study.settings import load_settings
from mtzrf.study.stacks import read_facts
from mtzrf.study.summary import require_settings
from mtzrf.workflow.settings import inline, plain, read_toml
from mtzrf.workflow.stages import Run, Stage

RESULTS_FILE, SETTINGS_FILE, FIGURE_FILE = "results.csv", "settings.csv", "differences.png"
COUNTS = ("n_stations", "n_rf")

_CONTENTS = "contents of the files under [stack]"
_DIGITS_OF_A_HASH = 8


class Differences(NamedTuple):
    """The names of the runs, and the tables of `RESULTS_FILE` and `SETTINGS_FILE`."""

    runs: list[str]
    results: pd.DataFrame
    settings: pd.DataFrame


def compare_runs(outputs: Sequence[Path], target: Path) -> Run[Folder, None]:
    """Hold each run against the first, and write the tables and the figure into a folder of their own."""
    if len({path.resolve() for path in outputs}) < max(len(outputs), 2):
        raise InputError("Give two or more output folders to compare, each once.")
    if StudyFolder(target).is_output:
        raise InputError(f"{target}: is the output folder of a run; give -o a folder of its own")
    summaries, settings = zip(*map(_read, outputs), strict=True)
    runs = _names(outputs)
    found = Differences(runs, _results(runs, summaries), _settings(runs, settings))

    def write(run: Run[Folder, None]) -> Differences:
        from mtzrf.drawing.style import save_figure
        from mtzrf.figures.differences import differences_page

        run.folder.write_table(RESULTS_FILE, found.results.round(4))
        run.folder.write_table(SETTINGS_FILE, found.settings)
        with run.folder.writing(FIGURE_FILE) as draft:
            save_figure(differences_page(*found), draft)
        return found

    run = Run(Folder(target), None)
    run.carry_out([Stage("compare", write, outputs=[RESULTS_FILE, SETTINGS_FILE, FIGURE_FILE])])
    return run


def _read(output: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """A run's summary, and every setting as TOML under its dotted name."""
    folder = StudyFolder(output)
    folder.require_output()
    if not folder.has(SUMMARY):
        raise InputError(f"{output}: has no summary.csv to compare; make it with mtzrf invert or mtzrf run")
    settings = load_settings(inherited=folder.find(SETTINGS), quiet=True)
    require_settings(folder, settings)
    # Loading fills in what an older file lacks, and puts this program's version in place of the run's.
    written = {plain(name): value for name, value in read_toml(folder.find(SETTINGS)).items()}
    values = dict(
        _flat(tomli.loads(folder.settings_text(settings)) | {"version": written.get("version", "")})
    )
    with suppress(InputError, IndexError):  # a run may have no stack
        digests = read_facts(folder.find(folder.names(STACKS)[0]))[1].get("files", "").split()
        values[_CONTENTS] = " ".join(one[:_DIGITS_OF_A_HASH] for one in digests)
    return full_summary(folder.find(SUMMARY)), values


def _flat(values: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        yield from (
            _flat(value, f"{within}{name}.")
            if isinstance(value, Mapping)
            else [(within + name, inline(value))]
        )


def _names(outputs: Sequence[Path]) -> list[str]:
    """The folders' own names; or their paths as given, where those do not tell them apart."""
    names = [Path(os.path.abspath(path)).name for path in outputs]  # noqa: PTH100
    return names if len({*names, "setting"}) > len(names) else [f"{path}{os.sep}" for path in outputs]


def _settings(runs: list[str], settings: Sequence[dict[str, str]]) -> pd.DataFrame:
    table = pd.DataFrame(list(settings), runs).T.fillna("")
    table = table[table.nunique(axis=1) > 1]
    # Folders are left out of paths wherever the names of the files say as much.
    brief = table.replace(r'"[^"]*[/\\]([^"/\\]+)"', r'"\1"', regex=True)
    table = brief.where(brief.nunique(axis=1) == table.nunique(axis=1), table, axis=0)
    # Other files have other contents, which goes without saying.
    if table.index.str.contains(r"^stack\..*(?:files|table|tomographies)$").any():
        table = table.drop(_CONTENTS, errors="ignore")
    return table.rename_axis("setting").reset_index()


def _results(runs: list[str], summaries: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A row for each array, quantity and run. Arrays go by name, unless every run has only one."""
    if all(len(summary) == 1 for summary in summaries):
        name = " / ".join(dict.fromkeys(summary["array"].item() for summary in summaries))
        summaries = [summary.assign(array=name) for summary in summaries]
    quantities = {name: one for summary in summaries for name, one in estimated(summary).items()}
    quantities |= {name: Quantity(name, discontinuities=(name.split("_")[1],)) for name in PICKS[::2]}
    quantities |= {name: Quantity(name) for name in COUNTS}
    rows = []
    for array in dict.fromkeys(name for summary in summaries for name in summary["array"]):
        own = [
            next((row for _, row in one[one["array"] == array].iterrows()), pd.Series()) for one in summaries
        ]
        for name, quantity in quantities.items():
            cells = [_cells(row, name, quantity) for row in own]
            if any(pd.notna(one["value"]) for one in cells):
                labels = {"array": array, "quantity": name}
                rows += [
                    labels | {"run": run} | one | _change(cells[0], one)
                    for run, one in zip(runs, cells, strict=True)
                ]
    columns = ["array", "quantity", "run", "value", "error", "difference", "difference_in_errors", "note"]
    return pd.DataFrame(rows, columns=columns)


def _cells(row: pd.Series, name: str, quantity: Quantity) -> dict[str, Any]:
    value, error = pd.to_numeric(
        [row.get(name), row.get(f"{name}_total", row.get(f"{name}_sd"))], errors="coerce"
    )
    note = "no such array" if row.empty else "no value" if pd.isna(value) else quantity.doubt(row)
    return {"value": value, "error": error, "note": note}


def _change(first: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, float]:
    """Runs on the same records share most of their error, so the measure is the first's, and not that of both."""
    difference = (
        np.nan if other is first or first["note"] or other["note"] else other["value"] - first["value"]
    )
    return {"difference": difference, "difference_in_errors": difference / (first["error"] or np.nan)}
