"""A step as a command: its stages for the runner, and the files that it leaves in the output folder."""

import json
import math
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from mtzrf import __version__
from mtzrf.catalog.settings import SECTIONS, CatalogSettings
from mtzrf.catalog.steps.step import Call, Result, Step
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.storage import FORMAT_VERSION
from mtzrf.storage.folder import Folder
from mtzrf.storage.manifest import Entry, digest, read_marker
from mtzrf.workflow import stages
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Failure, Workers
from mtzrf.workflow.settings import merge, plain, read_toml
from mtzrf.workflow.stages import FAILURES, Stage, noted_warnings

SETTINGS = "settings.toml"

_ANY_FILE = ["*", "*/*", "*/*/*", "*/*/*/*"]
_RECORDS = ("waveforms", "templates")
# An archive takes as long to hash as to scan, so larger files of records are known by their size and times.
_LARGEST_HASHED = 1_000_000
# To about 0.1 m and a microsecond.
_DECIMALS = {"latitude": 6, "longitude": 6, "_km": 4, "_deg": 3, "_s": 6}
_DIGITS = 8  # significant, in any other column: more than a 32-bit float holds


class CatalogFolder(Folder):
    def __init__(self, root: Path) -> None:
        super().__init__(root, "catalog output")

    def upgrade(self) -> dict[str, Entry]:
        """Format 1 lists a command and a name in each line of its marker. With no hash, none is ever deleted."""
        shared = {SETTINGS: "settings", FAILURES: "failures"}
        lines = (line.partition(" ") for line in read_marker(self.root, "catalog output")[1])
        files = {path.relative_to(self.root).as_posix() for path in self.root.rglob("*")}
        return {name: Entry(shared.get(name, command)) for command, _, name in lines if name in files}


Run = stages.Run[CatalogFolder, CatalogSettings]


def run_command(
    name: str,
    output: Path,
    flags: Mapping[str, Any],
    *,
    config: Path | None = None,
    workers: Workers | None = None,
    force: bool = False,
    show: Callable[[str], None] = lambda line: None,
) -> Run:
    """Carry out the step of that name. Its tables are put in place first, and only then is it drawn."""
    step: Step[Any] = import_module(f"mtzrf.catalog.steps.{plain(name)}").run
    inputs, settings = step.sort(flags, "the command line", config)
    paths = {role: found for role, value in inputs.items() if (found := _paths(value))}
    given = [path for found in paths.values() for path in found]
    for path in [*given, *settings.named_files()]:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
    folder = CatalogFolder(output)
    within = [path for path in given if path.is_dir() and path.resolve().is_relative_to(output.resolve())]
    held = [file for path in within for file in _files_in(path, output)]
    folder.spare([*given, *held, *filter(None, [config])], settings.named_files())

    key = _key(step, inputs, settings, output)
    places = {role: sorted(map(folder.relative, found)) for role, found in paths.items()}
    subject = fingerprint(places, [inputs.get(role) for role in step.subject])[:12]
    make = partial(_make, step.function, inputs)
    tables = Stage(
        name, make, settings=step.sections, outputs=_ANY_FILE, key=lambda run: key, subject=subject
    )
    figures = replace(tables, name=f"{name}-figures", make=_draw, needs=[name], inputs=["*.csv", "*.json"])
    record = Stage("settings", partial(_record_settings, step, config), outputs=[SETTINGS])
    groups = [[tables, record], [figures]]
    if step.prepare:
        make = partial(_make, step.prepare, inputs)
        groups.insert(0, [Stage(f"{name}-input", make, outputs=_ANY_FILE, key=lambda run: settings.seed)])
    # With another seed, a step that makes its own input makes less or more of it.
    run = Run(folder, settings, workers or Workers(), force or bool(step.prepare), show)
    run.carry_out(*groups, table=[figures])
    return run


def _paths(value: Any) -> list[Path]:
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, Path)]


def _key(step: Step[Any], inputs: Mapping[str, Any], settings: CatalogSettings, output: Path) -> str:
    """All that a result depends on, besides the software and its sections of the settings."""
    values = {role: value for role, value in inputs.items() if not _paths(value)}
    paths = {role: _paths(value) for role, value in inputs.items()} | {"settings": settings.named_files()}
    if "pick" in step.sections:
        from mtzrf.catalog.picking.weights import weight_files

        paths["weights"] = weight_files(inputs.get("weights")) if settings.pick.method != "sta_lta" else []
    files = {
        role: [
            (path.name, str(file.relative_to(path)), _content(file, role in _RECORDS))
            for path in found
            for file in _files_in(path, output)
        ]
        for role, found in paths.items()
    }
    return fingerprint(settings.seed, values, files, bool(inputs.get("weights")))


def _files_in(path: Path, output: Path) -> Iterator[Path]:
    """A file; or all that a reader may find in a folder, through links too, but for hidden files and the output."""
    if not path.is_dir():
        yield path
    seen = {output.resolve()}
    for folder, folders, names in os.walk(path, followlinks=True):
        is_new = (real := Path(folder).resolve()) not in seen
        seen.add(real)
        folders[:] = sorted(name for name in folders if is_new and name[0] != ".")
        yield from (Path(folder, name) for name in sorted(names) if is_new and name[0] != ".")


def _content(path: Path, is_record: bool) -> object:
    with suppress(OSError):
        status = path.stat()
        if is_record and status.st_size > _LARGEST_HASHED:
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return digest(path) if path.is_file() else None  # a pipe would be used up
    return None


def _length(path: Path) -> int:
    """In lines, and elements too, since XML may be all one line."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return sum(1 + line.count(b"</") for line in file)
    return 0


def _make(
    function: Callable[..., Result[Any]], inputs: Mapping[str, Any], run: Run
) -> tuple[Result[Any], list[str]]:
    """Nothing but checkpoints is written until the step has read all its input, and has all its results."""
    tables = (path for role, value in inputs.items() if role not in _RECORDS for path in _paths(value))
    run.keep_if_less({path: sum(map(_length, _files_in(path, run.folder.root))) for path in tables})
    with noted_warnings() as warnings:
        result = function(Call(run.settings, Work(run.workers, run.settings.seed, run)), **inputs)
        for name, content in dict(result.files).items():
            if content is not None:
                write(run.folder, name, content)
    for line in result.lines:
        run.say(line)
    return result, warnings


def _draw(run: Run, made: tuple[Result[Any], list[str]]) -> None:
    from mtzrf.drawing.style import save_figure

    (result, warnings), drawn = made, {}
    with _failing_alone(run, "Drawing"):
        for name, draw in result.figures:
            with _failing_alone(run, f"The figure {name}"), run.folder.writing(name) as draft:
                save_figure(draw(), draft)
                drawn[name] = draft
    if result.report:
        with _failing_alone(run, "The report"):
            run.folder.write_text("report.html", result.report(drawn, warnings))


@contextmanager
def _failing_alone(run: Run, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        run.fail(what, Failure.of(error))


def _record_settings(step: Step[Any], config: Path | None, run: Run) -> None:
    """The settings used, beside those that other commands left. A file that says the same stays as it is."""
    folder, root, earlier = run.folder, run.folder.root.resolve(), {}
    if folder.entry(SETTINGS).stage or (config and config.resolve() == root / SETTINGS):
        with suppress(InputError):
            earlier = read_toml(folder.find(SETTINGS))
    # A file that lies inside the folder moves with it.
    settings = run.settings.with_files(
        lambda path: path.relative_to(root) if path.is_relative_to(root) else path
    )
    used = settings.model_dump(mode="json", include=set(step.sections), exclude_none=True)
    sections = {plain(name): values for name, values in earlier.items() if plain(name) in SECTIONS}
    sections |= merge(used, run.findings.get("settings", {}))
    text = tomli_w.dumps({"version": __version__, "seed": settings.seed, **sections})
    if tomllib.loads(text) == earlier:
        folder.keep(SETTINGS)
    else:
        folder.write_text(SETTINGS, text)


def write(folder: Folder, name: str, content: Any) -> None:
    """Any of `steps.step.Files`. Times are ISO 8601. JSON has the format version, and null for what is not finite."""
    if isinstance(content, pd.DataFrame):
        columns = {heading: _for_csv(heading, column) for heading, column in content.items()}
        folder.write_table(name, pd.DataFrame(columns))
    elif isinstance(content, Mapping):
        values = _for_json({**content, "mtzrf_format": FORMAT_VERSION})
        folder.write_text(name, json.dumps(values, indent=2, allow_nan=False) + "\n")
    elif callable(content):
        with folder.writing(name) as draft:
            content(draft)
    else:
        folder.write_text(name, content)


def _for_csv(heading: str, column: pd.Series) -> Any:
    if column.dtype.kind == "M":
        times = pd.to_datetime(column, utc=True).dt.tz_localize(None).dt.round("us").to_numpy()
        return np.where(np.isnat(times), "", np.datetime_as_string(times, "us", "UTC"))
    if column.dtype.kind != "f":
        return column.array
    values = column.to_numpy(float, na_value=np.nan)
    for ending, decimals in _DECIMALS.items():
        if heading.endswith(ending) and not heading.endswith("_m_s"):
            return values.round(decimals) + 0.0
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])


def _for_json(value: Any) -> Any:
    match value:
        case np.generic() | np.ndarray():
            return _for_json(value.tolist())
        case Mapping():
            return {str(name): _for_json(item) for name, item in value.items()}
        case list() | tuple():
            return [_for_json(item) for item in value]
        case float() if not math.isfinite(value):
            return None
        case pd.Timestamp():
            return value.isoformat().replace("+00:00", "Z")
    return value
