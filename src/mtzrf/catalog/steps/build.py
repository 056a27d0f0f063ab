"""Every step in turn, from continuous records to a relocated catalog and its faults."""

import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.writing import catalog_files
from mtzrf.catalog.location.association.volume import local_width_km
from mtzrf.catalog.location.terms import read_terms
from mtzrf.catalog.picking.picker import choose_picker
from mtzrf.catalog.records import Records, open_records
from mtzrf.catalog.relocation.faults import fit_faults
from mtzrf.catalog.steps import associate, faults, locate, magnitude, pick, relocate
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Checked, Figures, Result, count, step, tables_of
from mtzrf.catalog.tables import EVENTS, PICKS, listed_records, timestamps
from mtzrf.errors import InputError
from mtzrf.storage import UnwritableError
from mtzrf.workflow.stages import noted_warnings

logger = logging.getLogger(__name__)

_NO_RESPONSES = "there are no instrument responses; give the stations as StationXML that has them"


class Outcome(NamedTuple):
    """``outcome`` says what a step gave, or why it was not done."""

    name: str
    done: bool
    outcome: str


@dataclass
class Built:
    """What `build` gives. A table is None if its step was not done, or did not call for it."""

    events: pd.DataFrame
    picks: pd.DataFrame
    all_picks: pd.DataFrame
    faults: pd.DataFrame
    amplitudes: pd.DataFrame | None = None
    model: pd.DataFrame | None = None
    station_terms: pd.DataFrame | None = None
    strands: pd.DataFrame | None = None
    steps: list[Outcome] = field(default_factory=list)


def build(
    waveforms: Any,
    stations: Any,
    model: Any,
    *,
    weights: str | os.PathLike[str] | None = None,
    joint: bool | None = None,
    jobs: int = 1,
    seed: int = 0,
    **sections: Mapping[str, Any],
) -> Built:
    """Pick, associate, locate, size and relocate the events in continuous records, and fit their faults.

    ``waveforms`` are paths or an ObsPy Stream; ``stations`` a table, a file or an Inventory; and ``model`` a
    table or a file. The other keywords are sections of settings, as in ``relocate={"neighbours": 100}``.

    The result has ``events``, with ``cluster`` where one is relocated; their ``picks``, with residuals;
    ``all_picks``; ``faults``; ``strands``; ``amplitudes``;
    with ``joint`` the new ``model`` and ``station_terms``; and
    ``steps``, which tells what each step gave, or why it was not done. Nothing is written.
    """
    inputs = waveforms, stations, model, weights
    return run.from_python("build", *inputs, jobs=jobs, seed=seed, **sections, joint=joint)


@step("read", "pick", "associate", "locate", "magnitude", "relocate", "faults")
def run(call: Call, waveforms: Any, stations: Any, model: Any, weights: Any = None) -> Result[Built]:
    layers, records = Model(call, model).layers, open_records(call.work, waveforms, stations)
    listed = call.stations(stations, records.times)
    check(call, listed, weights)
    recorded = listed_records(records.waveforms.stations, listed)
    local_width_km(recorded)
    unlisted = set(records.waveforms.stations) - set(recorded["station"])
    records.waveforms = records.waveforms.without(
        [c for s in unlisted for c in records.waveforms.channels(s)]
    )
    if not records.responses:
        logger.warning("There will be no magnitudes: %s", _NO_RESPONSES)
    chain = _Chain(call, records, Checked(listed), Checked(layers), pick.run(call, records, weights).value)
    built = chain.run()
    return Result(built, _files(built), _figures(built, records, listed), report=chain.report)


def check(call: Call, stations: pd.DataFrame, weights: Any) -> None:
    """Refuse now what would stop a later step."""
    if call.settings.magnitude.scale == "fitted":
        raise InputError(
            '[magnitude] scale = "fitted" needs reference magnitudes; build with another scale, and then run '
            "mtzrf catalog magnitude --reference"
        )
    with noted_warnings(shown=False):  # the steps themselves will warn
        choose_picker(weights, call.settings.pick)
        if terms := call.settings.locate.station_terms:
            read_terms(terms, stations)


class _NothingToDo(Exception):
    """An earlier step has left a later one without input."""


class _Chain:
    """The steps after picking. Each adds to ``built``, and says what it gave."""

    def __init__(
        self, call: Call, records: Records, stations: Checked, model: Checked, picks: pd.DataFrame
    ) -> None:
        self.call, self.records, self.stations, self.model = call, records, stations, model
        events = (
            pd.DataFrame({name: [] for name in EVENTS}).astype({"event_id": str}).assign(time=timestamps([]))
        )
        no_faults = fit_faults(events.assign(cluster=""), call.settings.faults, 0).faults
        self.built = Built(events, picks[:0].assign(event_id="")[list(PICKS)], picks, no_faults)

    def run(self) -> Built:
        """A step that cannot be done says why, and the others go on with what there is."""
        catalog = {"Picking": self.picked, "Association": self.associate, "Location": self.locate}
        refinements = {"Magnitudes": self.size, "Relocation": self.relocate, "Faults": self.fit_faults}
        for name, do in (catalog | refinements).items():
            try:
                done, outcome = True, do()
            except _NothingToDo as why:
                done, outcome = False, str(why)
            except InputError as error:
                if name in catalog or isinstance(error, UnwritableError):
                    raise
                logger.warning("%s: not done. %s", name, error)
                done, outcome = False, "its input was refused; see the warning"
            self.built.steps.append(Outcome(name, done, outcome))
            if run := self.call.work.run:
                run.say(f"{name}: {'' if done else 'not done, as '}{outcome}.")
        if "cluster" not in (events := self.built.events):
            events["cluster"] = pd.array([pd.NA] * len(events), "Int64")
        return self.built

    @property
    def events(self) -> Checked:
        if not len(self.built.events):
            raise _NothingToDo("there are no events")
        return Checked(self.built.events)

    def picked(self) -> str:
        picks = self.built.all_picks
        p, s = (np.sum(picks["phase"] == phase) for phase in "PS")
        return f"{p:,} P and {s:,} S at {count(picks['station'].nunique(), 'station')}, by {picks.attrs['picker']}"

    def associate(self) -> str:
        if not len(all_picks := self.built.all_picks):
            raise _NothingToDo("there are no picks")
        events, picks = associate.run(self.call, Checked(all_picks), self.stations, self.model).value
        if not len(events):
            return "no events"
        self.built.events, self.built.picks = events, picks
        return f"{count(len(events), 'event')}, from {len(picks) / len(all_picks):.0%} of the picks"

    def locate(self) -> str:
        built, inputs = self.built, (Checked(self.built.picks), self.stations, self.model, self.events)
        try:
            located = locate.run(self.call, *inputs)
        except InputError as error:
            if not self.call.settings.locate.joint:
                raise
            located = locate.run(self.call.changed("locate", joint=False), *inputs)
            logger.warning("Events are located in the model as given, without the joint inversion. %s", error)
        built.events, built.picks, built.model, built.station_terms = located.value
        how = ", jointly with the model and station terms" * (built.station_terms is not None)
        placed = built.events.dropna(subset="latitude")
        return f"{count(len(placed), 'event')}{how}; median RMS {placed['rms_s'].median():.3f} s"

    def size(self) -> str:
        built, events = self.built, self.events
        if not self.records.responses:
            raise _NothingToDo(_NO_RESPONSES)
        sized = magnitude.run(self.call, self.records, events, self.stations, Checked(built.picks)).value
        built.events, built.amplitudes = sized.events, sized.amplitudes
        if not len(sizes := built.events["magnitude"].dropna()):
            return "no event has a usable amplitude"
        return f"{count(len(sizes), 'event')}, ML {sizes.min():z.1f} to {sizes.max():z.1f}"

    def relocate(self) -> str:
        built, events = self.built, self.events
        if len(built.events) < 2:
            raise _NothingToDo("there is only one event")
        model = self.model if built.model is None else Checked(built.model)
        times = relocate.measure(
            self.call, self.records, events, Checked(built.picks), self.stations, model
        ).value
        if not len(times):
            raise _NothingToDo("no two events have similar waveforms")
        built.events = relocate.run(self.call, events, self.stations, model, Checked(times)).value
        cluster = built.events["cluster"]
        found = f"{count(cluster.count(), 'event')} in {count(cluster.nunique(), 'cluster')}"
        return f"{found}, from {count(len(times), 'differential time')}"

    def fit_faults(self) -> str:
        events, fewest = self.events, self.call.settings.faults.min_events
        if "cluster" not in events.table or events.table["cluster"].isna().all():
            raise _NothingToDo("there are no clusters")
        fitted = faults.run(self.call, events).value
        self.built.faults = found = fitted.faults
        self.built.strands = fitted.strands
        if (largest := found["n_events"].max()) < fewest:
            raise _NothingToDo(f"a strike needs {fewest} events; the largest strand has {largest}")
        return f"strikes for {found['accepted'].sum():,} of {count(len(found), 'strand')}"

    def report(self, *given: Any, **options: Any) -> str:
        from mtzrf.catalog.figures.report.contents import report_html

        return report_html(self.call, run.sections, self.records.waveforms, self.built, *given, **options)


def _files(built: Built) -> Iterator[tuple[str, Any]]:
    yield from tables_of(
        built, "events", "picks", "all_picks", "faults", "strands", "amplitudes", "model", "station_terms"
    ).items()
    yield from catalog_files("quakeml", built.events, built.picks).items()


def _figures(built: Built, records: Records, stations: pd.DataFrame) -> Figures:
    from mtzrf.catalog.figures.report.contents import report_figures

    yield from report_figures(records.waveforms, stations, built)
