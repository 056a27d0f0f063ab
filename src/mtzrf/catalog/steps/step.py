"""What a step is given, and what it gives."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pandas as pd

from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.picks import read_picks
from mtzrf.catalog.formats.stations import read_stations
from mtzrf.catalog.settings import SECTIONS, CatalogSettings
from mtzrf.catalog.tables import seconds
from mtzrf.catalog.work import Work
from mtzrf.workflow.parallel import Workers
from mtzrf.workflow.settings import Layer, layered, merge, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Value = TypeVar("Value")

Files = Mapping[str, Any] | Iterable[tuple[str, Any]]
"""By name: a table, a mapping for JSON, text whole or in parts, a function that writes to a path, or None."""
Figures = Iterable[tuple[str, Callable[[], "Figure"]]]


@dataclass
class Result(Generic[Value]):
    """The ``value`` that Python gets, and what the command writes, draws and says of it.

    Give generators for what takes time or imports Matplotlib: Python runs none of them.
    """

    value: Value
    files: Files
    figures: Figures = ()
    lines: Iterable[str] = ()
    report: Callable[..., str] | None = None
    """From the figures' files and the warnings, report.html."""


class Checked(NamedTuple):
    """A table that has been read already, or that a step has just made. The readers leave it as it is."""

    table: pd.DataFrame


@dataclass
class Call:
    """The settings and the workers of one call, and the readers that follow its ``[read]``."""

    settings: CatalogSettings
    work: Work

    def events(self, source: Any, *needs: str) -> pd.DataFrame:
        return source.table if isinstance(source, Checked) else read_events(source, needs, self.settings.read)

    def picks(self, source: Any, *, associated: bool = True) -> pd.DataFrame:
        if isinstance(source, Checked):
            return source.table
        return read_picks(source, associated, self.settings.read)

    def stations(
        self, source: Any, during: pd.DataFrame | None = None, *, every_site: bool = False
    ) -> pd.DataFrame:
        """Where they stood at the times of the events or picks ``during``."""
        if isinstance(source, Checked):
            return source.table
        times_s = () if during is None or "time" not in during else seconds(during["time"])
        return read_stations(source, self.settings.read, times_s, every_site)

    def changed(self, section: str, **values: Any) -> "Call":
        """The same call, with other values for some settings."""
        settings = getattr(self.settings, section).model_copy(update=values)
        return Call(self.settings.model_copy(update={section: settings}), self.work)


@dataclass(frozen=True)
class Step(Generic[Value]):
    """A step's one function, ``function(call, *inputs)``, and what the runner needs to know of it."""

    function: Callable[..., Result[Value]]
    sections: Sequence[str]
    """Those of the settings that it reads."""
    implies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For an input, the settings that go with it unless other keywords are given."""
    subject: Sequence[str] = ()
    """Inputs that are not paths, and for which one folder should keep several results all the same."""
    prepare: Callable[..., Result[Any]] | None = None
    """Like ``function``, for files that the command writes first and then takes as input."""

    def __call__(self, call: Call, *inputs: Any, **named: Any) -> Result[Value]:
        return self.function(call, *inputs, **named)

    def from_python(self, source: str, /, *given: Any, jobs: int = 1, **keywords: Any) -> Value:
        """For the public function named ``source``: the step's inputs, and then settings. Nothing is written."""
        names = list(signature(self.function).parameters)[1:]
        inputs, settings = self.sort(dict(zip(names, given, strict=False)) | keywords, source)
        with Workers(jobs) as workers:
            return self(Call(settings, Work(workers, settings.seed)), **inputs).value

    def sort(
        self, given: Mapping[str, Any], source: str, config: Path | None = None
    ) -> tuple[dict[str, Any], CatalogSettings]:
        """Part keywords or flags into inputs and settings. Those that are not None win over the file's."""
        inputs = {name: given[name] for name in signature(self.function).parameters if name in given}
        implied = [values for name, values in self.implies.items() if inputs.get(name) is not None]
        keywords = [
            {name: value} for name, value in given.items() if name not in inputs and value is not None
        ]
        values = merge(*(self._in_section(*item) for some in (*implied, *keywords) for item in some.items()))
        files = [self._own_part(Layer.read(config))] if config else []
        return inputs, layered(CatalogSettings, *files, Layer(source, values))

    def _in_section(self, name: str, value: Any) -> dict[str, Any]:
        if plain(name) == "seed" or (plain(name) in self.sections and isinstance(value, Mapping)):
            return {name: value}
        homes = [section for section in self.sections if plain(name) in SECTIONS[section].model_fields]
        # A name that no section has, or that several have, is refused where its nearest is best looked for.
        if len(homes) != 1 and len(self.sections) > 2:
            return {name: value}
        return {(homes or self.sections)[-1]: {name: value}}

    def _own_part(self, file: Layer) -> Layer:
        """Without the sections of other steps, which may be right only with their flags."""
        others = SECTIONS.keys() - self.sections
        return file._replace(values={k: v for k, v in file.values.items() if plain(k) not in others})


def step(*sections: str, **options: Any) -> Callable[[Callable[..., Result[Value]]], Step[Value]]:
    """Make a `Step` of a function."""
    return lambda function: Step(function, sections, **options)


def tables_of(found: object, *names: str) -> dict[str, Any]:
    """The CSV files of a result's tables, each under its own name."""
    return {f"{name}.csv": getattr(found, name) for name in names}


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"
