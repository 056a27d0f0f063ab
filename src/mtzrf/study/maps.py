"""The maps of an output folder, or of any table."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mtzrf.drawing.layers import Layers
from mtzrf.drawing.settings import MapSettings
from mtzrf.errors import InputError
from mtzrf.formats.columns import key
from mtzrf.storage import FORMAT_VERSION, safe_name
from mtzrf.storage.folder import Folder
from mtzrf.storage.manifest import digest
from mtzrf.study.folder import STACK, SUMMARY, Run, StudyFolder, in_array
from mtzrf.study.map_contents import choose_columns, map_contents, read_footprints
from mtzrf.study.results import read_results, read_summary
from mtzrf.study.settings import StudySettings
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.stages import Run as AnyRun

logger = logging.getLogger(__name__)

ALGORITHM = 2

_SUFFIXES = (".png", ".pdf")


class Maps(NamedTuple):
    """By column: the PNG of each map, which has a PDF beside it, and why each of the others was skipped."""

    drawn: dict[str, Path]
    skipped: dict[str, str]


class Source(NamedTuple):
    """A table of results, its hash, and the stacks of its arrays. A table of the user's has no stacks."""

    table: pd.DataFrame
    sha256: str
    stacks: dict[str, Path] | None


def from_study(folder: StudyFolder) -> Source:
    if not folder.has(SUMMARY):
        raise InputError(f"{folder.root}: has no summary.csv to map; make it with mtzrf invert or mtzrf run")
    summary = read_summary(folder.find(SUMMARY))
    files = {name: in_array(name, STACK) for name in summary["array"]}
    stacks = {name: folder.find(file) for name, file in files.items() if folder.has(file)}
    return Source(summary, str(digest(folder.find(SUMMARY))), stacks)


def from_table(path: Path, settings: MapSettings) -> Source:
    if settings.at == "piercing_points":
        raise InputError(
            f"{path}: a table has no piercing points; give the output folder that holds the stacks"
        )
    table = read_results(path)
    if table.empty:
        raise InputError(f"{path}: has no rows below its header; add some")
    return Source(table, str(digest(path)), None)


def require_columns(path: Path, source: Source, settings: MapSettings) -> None:
    """Refuse a table that has none of the columns that are wanted."""
    columns, skipped = choose_columns(source.table, settings.columns, is_summary=source.stacks is not None)
    if not columns and not {*map(key, skipped)} & {*map(key, source.table.columns)}:
        cause = skipped_note(skipped) or "Only the positions are numbers."
        raise InputError(f"{path}: has nothing to map. {cause} Name a column of numbers with --column.")


def map_study(run: Run, *, restyle: bool = True) -> Maps:
    """The stage of a study. Without ``restyle``, maps that were drawn with other settings are kept."""
    return draw_maps(run, from_study(run.folder), "maps/", restyle=restyle)


def standing_maps(folder: Folder, source: Source, within: str) -> dict[str, str]:
    """By column, the name without a suffix of each map that shows this table, in whatever style."""

    def stands(name: str) -> bool:
        stamp = folder.entry(name).fingerprint
        return stamp.startswith(source.sha256) and folder.is_current(name, stamp)

    stems = {column: within + name for column, name in file_names(source.table).items()}
    return {column: stem for column, stem in stems.items() if all(stands(stem + end) for end in _SUFFIXES)}


def draw_maps(run: AnyRun[Any, StudySettings], source: Source, within: str, *, restyle: bool = True) -> Maps:
    """Draw the wanted maps that do not stand already. Those of other columns stay while their table does."""
    folder, settings, table = run.folder, run.settings.maps, source.table
    columns, skipped = choose_columns(table, settings.columns, is_summary=source.stacks is not None)
    stems = {column: within + file_names(table)[column] for column in columns}
    stamp, standing = f"{source.sha256} {_style(settings)}", standing_maps(folder, source, within)
    for name in (stem + end for stem in standing.values() for end in _SUFFIXES):
        folder.keep(name, folder.entry(name).fingerprint)
    stale = [
        (column, folder.draft(f"{stem}.png"), folder.draft(f"{stem}.pdf"))
        for column, stem in stems.items()
        if column not in standing or (restyle and folder.entry(f"{stem}.png").fingerprint != stamp)
    ]
    if stale:
        work = partial(
            _draw, table, settings, _layers(settings, table, columns), read_footprints(source.stacks or {})
        )
        for outcome in run.workers.for_count(len(stale)).map(work, stale, label="Maps"):
            column = outcome.unit[0]
            if outcome.error:
                run.fail(f"The map of {column}", outcome.error)
                del stems[column]
            else:
                for end in _SUFFIXES:
                    folder.add(stems[column] + end, stamp)
    return Maps({column: folder.root / f"{stem}.png" for column, stem in stems.items()}, skipped)


def skipped_note(skipped: Mapping[str, str]) -> str:
    by_cause = {why: [name for name in skipped if skipped[name] == why] for why in skipped.values()}
    causes = "; ".join(f"{', '.join(names)} ({why})" for why, names in by_cause.items())
    return causes and f"No map of {causes}."


def _style(settings: MapSettings) -> str:
    style = settings.model_copy(update={"columns": ()}).with_files(lambda path: "")
    return fingerprint(ALGORITHM, style, list(map(digest, settings.named_files())))


def _layers(settings: MapSettings, table: pd.DataFrame, columns: list[str]) -> Layers:
    from mtzrf.drawing.view import View

    layers = Layers.read(settings)
    if layers.grids and not any(map(layers.under, columns)):
        names = ", ".join(grid.name for grid in layers.grids)
        logger.warning("The background is not drawn: set background_column to one of %s.", names)
    if (
        settings.region
        and not View.of_region(*settings.region).holds(table["latitude"], table["longitude"]).any()
    ):
        logger.warning("Nothing lies in the region; its order is west, east, south, north.")
    return layers


def file_names(table: pd.DataFrame) -> dict[str, str]:
    """For each column, a name that is plain if that is safe, and that no other column has."""
    plain = {name: re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") for name in table.columns}
    counts = Counter(plain.values())
    return {
        name: stem if counts[stem] == 1 and safe_name(stem.upper()) == stem.upper() else safe_name(name)
        for name, stem in plain.items()
    }


def _draw(
    table: pd.DataFrame,
    settings: MapSettings,
    layers: Layers,
    footprints: Mapping[str, pd.DataFrame],
    unit: tuple[str, Path, Path],
) -> None:
    from mtzrf.drawing.style import save_figure
    from mtzrf.figures.maps import map_page

    column, png, pdf = unit
    figure = map_page(map_contents(table, column, settings, layers, footprints))
    stamp = f"mtzrf format {FORMAT_VERSION}"
    save_figure(figure, pdf, {"Subject": stamp, "CreationDate": None})
    save_figure(figure, png, {"Comment": stamp})
