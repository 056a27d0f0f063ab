"""The stages that draw: the records' quality, the arrays, each stack and each posterior."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mtzrf.arrays import Assembly
from mtzrf.arrays.splitting import COMPARED
from mtzrf.earth import azimuth_deg, centre, distance_deg
from mtzrf.migration.moveout import DEPTH_KM
from mtzrf.receiver.orientation import LEAST_TURN_DEG
from mtzrf.storage import read_dataset, read_tree, stored_fingerprint
from mtzrf.study import folder as files
from mtzrf.study.folder import Run, StudyFolder, in_array
from mtzrf.study.functions import Index, read_pieces, select
from mtzrf.study.posteriors import Posteriors
from mtzrf.study.sections import VARIABLES, record_sections
from mtzrf.study.stacks import Stacks
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUALITY = ("quality/events.png", "quality/records.png", "quality/orientation.png", "quality/sections.png")
ASSEMBLY = ("arrays.png", "array_splits.png")
STACK = ("stack.png", "checks.png", "crust.png", "splitting.png")
POSTERIOR = ("fit.png", "profile.png", "traces.png", "pairs.png", "predictive.png")

Page = tuple[str, Callable[[], "Figure"]]
"""The fingerprint of what a figure shows, and the function that draws it."""


def draw_quality(run: Run, index: Index) -> None:
    stamp = stored_fingerprint(run.folder.find(files.INDEX)) or ""
    _draw(
        run, {name: (stamp, partial(_quality_page, name, run.folder, index)) for name in QUALITY}, run.workers
    )


def draw_assembly(run: Run, assembly: Assembly) -> None:
    stamp = fingerprint(assembly.members.to_csv(), assembly.decisions.to_csv(), assembly.stacks)
    wanted = ASSEMBLY[: 1 + assembly.decisions["p_value"].notna().any()] if len(assembly.members) else ()
    _draw(run, {name: (stamp, partial(_assembly_page, name, assembly)) for name in wanted}, Workers())


def draw_stacks(run: Run, stacks: Stacks) -> None:
    pages = {
        in_array(array, name): (
            stamp,
            partial(_stack_page, name, array, run.folder.find(in_array(array, files.STACK))),
        )
        for array, stamp in stacks.fingerprints.items()
        for name in STACK
    }
    _draw(run, pages, run.workers.for_count(len(stacks.fingerprints)))


def draw_posteriors(run: Run, posteriors: Posteriors) -> None:
    pages = {
        in_array(array, name): (
            stamp,
            partial(_posterior_page, name, run.folder.find(in_array(array, files.POSTERIOR))),
        )
        for array, stamp in posteriors.fingerprints.items()
        for name in POSTERIOR
    }
    _draw(run, pages, run.workers, label="Drawing")


def event_table(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each event: where it lies from the centre of the stations, and how many records it gave."""
    events = records.groupby("event").agg(
        latitude=("event_latitude", "first"), longitude=("event_longitude", "first"), n_rf=("station", "size")
    )
    stations = records.drop_duplicates("station")
    middle = centre(stations["station_latitude"], stations["station_longitude"]) if len(stations) else (0, 0)
    path = *middle, events["latitude"].to_numpy(float), events["longitude"].to_numpy(float)
    return events.assign(distance_deg=distance_deg(*path), back_azimuth_deg=azimuth_deg(*path))


def fate_table(index: Index) -> pd.DataFrame:
    """Counts by station: of the records kept, and then of each reason for a loss, commonest first."""
    lost = index.rejected.groupby(["station", "cause"]).size().unstack(fill_value=0)
    order = lost.sum().sort_values(ascending=False, kind="stable").index
    fates = lost[order].reindex(index.stations["station"], fill_value=0)
    fates.insert(0, "kept", index.stations["n_kept"].to_numpy())
    return fates


def _draw(run: Run, pages: Mapping[str, Page], workers: Workers, label: str | None = None) -> None:
    folder, stale = run.folder, []
    for name, (stamp, page) in pages.items():
        if folder.is_current(name, stamp):
            folder.keep(name, stamp)
        else:
            stale.append((name, page, folder.draft(name)))
    for outcome in workers.map(_save, stale, label=label) if stale else ():
        name = outcome.unit[0]
        if outcome.error:
            run.fail(f"The figure {name}", outcome.error)
        else:
            folder.add(name, pages[name][0])


def _save(unit: tuple[str, Callable[[], "Figure"], Path]) -> None:
    # Matplotlib is imported only where something is drawn, which a run that is up to date never does.
    from mtzrf.drawing.style import save_figure

    _, page, draft = unit
    save_figure(page(), draft)


def _quality_page(name: str, folder: StudyFolder, index: Index) -> "Figure":
    from mtzrf.figures import quality

    match Path(name).stem:
        case "events":
            return quality.events_page(event_table(index.records))
        case "records":
            return quality.records_page(fate_table(index))
        case "orientation":
            return quality.orientation_page(index.stations, index.records, LEAST_TURN_DEG)
        case _:
            pieces = read_pieces(folder, select(index, index.stations["station"]), VARIABLES)
            return quality.sections_page(record_sections(pieces))


def _assembly_page(name: str, assembly: Assembly) -> "Figure":
    from mtzrf.figures.arrays import arrays_page, splits_page

    if name == "arrays.png":
        return arrays_page(assembly.members, assembly.decisions)
    tried = assembly.decisions["p_value"].notna().to_numpy()
    return splits_page(assembly.decisions[tried], DEPTH_KM[COMPARED], assembly.stacks[tried])


def _stack_page(name: str, array: str, path: Path) -> "Figure":
    from mtzrf.figures.pages import STACK_PAGES

    return STACK_PAGES[name](array, read_dataset(path, files.STACK_KIND))


def _posterior_page(name: str, path: Path) -> "Figure":
    from mtzrf.figures.pages import POSTERIOR_PAGES

    return POSTERIOR_PAGES[name](read_tree(path, files.POSTERIOR_KIND))
