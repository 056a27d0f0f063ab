"""What the report of a catalog holds."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from mtzrf.catalog.figures.picks import count_figure, event_figure
from mtzrf.catalog.figures.relocation import faults_figure
from mtzrf.catalog.figures.report.methods import caveats, citations, methods
from mtzrf.catalog.figures.report.tables import by_size, events_table, faults_table, stations_table
from mtzrf.catalog.figures.seismicity import seismicity_figure
from mtzrf.catalog.figures.sources import magnitudes_figure
from mtzrf.catalog.settings import CatalogSettings
from mtzrf.catalog.steps.build import Built
from mtzrf.catalog.steps.model import MARK
from mtzrf.catalog.steps.step import Call, Figures
from mtzrf.catalog.work import Work
from mtzrf.drawing.page import Cell, Frame, Picture, Table, encode, render_page
from mtzrf.records.continuous import Waveforms
from mtzrf.storage import FORMAT_VERSION
from mtzrf.workflow.settings import inline

_MOST_WARNINGS = 50  # more would bury the results
# A report is passed on, and need not tell where its maker keeps files.
_FOLDERS = re.compile(r"(?<![^\s(])(?:[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\])+")
_CAPTIONS = {
    "seismicity": "Every event, relocated where it could be, and coloured by its time.",
    "before_relocation": "The same events where their picks alone place them.",
    "relocated": "The relocated events alone.",
    "faults": "The strands of the clusters, on the map and seen along their strikes.",
    "largest_event": "The largest event, or without magnitudes the best recorded. Records are filtered to 2-20 Hz.",
    "weakest_event": "The event with the fewest picks. If it does not look real, raise min_picks under [associate].",
    "pick_counts": "All picks. A blank stretch is a gap or a dead station, and a bright row a noisy one.",
    "magnitudes": "Each station's magnitudes, less those of the events.",
}


@dataclass(frozen=True)
class _Page(Frame):
    template = Path(__file__).with_name("template.html")
    steps: Sequence[Table]
    warnings: Sequence[str]
    seismicity: Sequence[Picture]
    faults: Sequence[Picture | Table]
    events: Table | None
    picks: Sequence[Picture]
    stations: Sequence[Picture | Table]


def report_figures(waveforms: Waveforms, stations: pd.DataFrame, built: Built) -> Figures:
    """Those that have something to show."""
    events = built.events
    yield "seismicity.png", partial(seismicity_figure, events, stations, "All events")
    if len(relocated := events.dropna(subset="cluster")):
        before = events.assign(
            **{name: events[f"catalog_{name}"] for name in ("latitude", "longitude", "depth_km")}
        )
        yield "before_relocation.png", partial(seismicity_figure, before, stations, "Before relocation")
    if 0 < len(relocated) < 0.9 * len(events):
        yield "relocated.png", partial(seismicity_figure, relocated, stations, "Relocated events")
    if built.strands is not None and built.faults["accepted"].any():
        events = events.assign(strand=built.strands["strand"])
        yield "faults.png", partial(faults_figure, events, built.faults)
    if len(placed := events.dropna(subset="latitude")):
        largest = by_size(placed).iloc[0]
        yield "largest_event.png", partial(event_figure, waveforms, largest, built.picks, stations)
        weakest = placed.iloc[placed["event_id"].map(built.picks["event_id"].value_counts()).argmin()]
        if weakest["event_id"] != largest["event_id"]:
            yield "weakest_event.png", partial(event_figure, waveforms, weakest, built.picks, stations)
    if len(built.all_picks):
        yield "pick_counts.png", partial(count_figure, waveforms, built.all_picks)
    if built.amplitudes is not None and built.amplitudes["used"].any():
        yield "magnitudes.png", partial(magnitudes_figure, events, built.amplitudes)


def report_html(
    call: Call,
    sections: Sequence[str],
    waveforms: Waveforms,
    built: Built,
    figures: Mapping[str, Path],
    warnings: Sequence[str],
    truth: pd.DataFrame | None = None,
) -> str:
    """``figures`` are the files of `report_figures`, and ``truth`` is the demo's comparison."""
    pictures = {Path(name).stem: Picture(_CAPTIONS[Path(name).stem], path) for name, path in figures.items()}
    settings = (call.changed("read", nodes=True) if MARK in built.events else call).settings

    def shown(*names: str) -> list[Picture]:
        return [pictures[name] for name in names if name in pictures]

    events, recorded = built.events, waveforms.stations
    more = [f"And {len(warnings) - _MOST_WARNINGS:,} more."] * (len(warnings) > _MOST_WARNINGS)
    page = _Page(
        title=_title(waveforms, "Earthquakes" if truth is None else "A synthetic swarm"),
        facts={
            "stations": len(recorded),
            "picks": len(built.all_picks),
            "events": len(events),
            "with a magnitude": events["magnitude"].count(),
            "relocated": events["cluster"].count(),
            "fault strikes": built.faults["accepted"].sum(),
        },
        alerts=list(_alerts(built, call.work)),
        steps=[_steps_table(built), *([] if truth is None else [_truth_table(truth)])],
        warnings=[*(_FOLDERS.sub("", warning) for warning in warnings[:_MOST_WARNINGS]), *more],
        seismicity=shown("seismicity", "before_relocation", "relocated"),
        faults=[*shown("faults"), faults_table(built.faults)] if len(built.faults) else [],
        events=events_table(events) if len(events) else None,
        picks=shown("largest_event", "weakest_event"),
        stations=[
            stations_table(recorded, built.all_picks, built.picks),
            *shown("pick_counts", "magnitudes"),
        ],
        methods=methods(built, settings),
        caveats=caveats(built),
        settings="\n".join(_settings_lines(settings, sections)),
        citations=citations(built, settings, recorded),
    )
    images = {picture.source: encode(picture.source, picture.widest_px) for picture in pictures.values()}
    return render_page(page, images, f"mtzrf catalog, format {FORMAT_VERSION}")


def _title(waveforms: Waveforms, subject: str) -> str:
    first, last = pd.to_datetime(waveforms.spans().ravel()[[0, -1]] - [0, 1], unit="s").date
    return f"{subject}, {first}" + f" to {last}" * (last > first)


def _settings_lines(settings: CatalogSettings, sections: Sequence[str]) -> Iterator[str]:
    values = settings.with_files(lambda path: path.name).model_dump(mode="json", exclude_none=True)
    yield f"seed = {settings.seed}"
    for section in sections:
        yield f"\n[{section}]"
        yield from (f"{name} = {inline(value)}" for name, value in values[section].items())


def _alerts(built: Built, work: Work) -> Iterator[str]:
    if work.failures:
        yield f"{len(work.failures):,} of the units of work failed, so the catalog is incomplete; see failures.txt."
    if not len(built.events):
        yield "No events were found. The table of stations shows whether there were picks to make them from."


def _steps_table(built: Built) -> Table:
    rows = [
        [
            Cell(name, style="text"),
            Cell(outcome, style="long") if done else Cell(f"Not done: {outcome}", style="long flag"),
        ]
        for name, done, outcome in built.steps
    ]
    return Table("What each step gave.", [Cell("Step", style="text"), Cell("Result", style="text")], rows)


def _truth_table(truth: pd.DataFrame) -> Table:
    rows = [
        [Cell(quantity, style="text"), Cell(true), Cell(found.replace("+-", "±"))]
        for quantity, true, found in truth.to_numpy()
    ]
    headings = [Cell("Quantity", style="text"), Cell("Truth"), Cell("Found")]
    return Table("The result beside the truth, which is in the folder input/.", headings, rows)
