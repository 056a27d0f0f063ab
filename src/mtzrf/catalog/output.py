"""A catalog command's output folder. It overwrites only what mtzrf wrote, and never the command's own input."""

import itertools
import json
import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mtzrf.errors import InputError
from mtzrf.storage import FORMAT_VERSION, atomic_write, write_table
from mtzrf.storage.lock import exclusive
from mtzrf.storage.marker import read_marker, write_marker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

_DECIMALS = {"latitude": 6, "longitude": 6, "_km": 4, "_deg": 3, "_s": 6}
_DIGITS = 8


class Output:
    """The marker file lists which command wrote each file, so that a command can remove what it has outdated."""

    def __init__(self, folder: Path, command: str, inputs: Sequence[Path]) -> None:
        self.folder, self._command = folder, command
        self._inputs = {path.resolve() for path in inputs}
        self._owners: dict[str, str] = {}
        self.written: list[str] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        """Make the folder, and keep other runs out. At a good end, the command's older files are removed."""
        if self.folder.resolve() in self._inputs:
            raise InputError(f"{self.folder}: is both the input and the output; give -o a folder of its own")
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder}: is not a folder; give -o a folder, or a new name")
        with exclusive(self.folder):
            self._owners = self._read_marker()
            yield
            for name, owner in list(self._owners.items()):
                if owner == self._command and name not in self.written and not self._is_input(name):
                    (self.folder / name).unlink(missing_ok=True)
                    del self._owners[name]
            self._write_marker()

    def spare(self, inputs: Sequence[Path]) -> None:
        """More of the command's input, such as the files that its settings name."""
        self._inputs.update(path.resolve() for path in inputs)

    def wrote_before(self, name: str) -> bool:
        return name in self._owners and (self.folder / name).is_file()

    def path(self, name: str) -> Path:
        """Claim a file, given relative to the folder. Write it atomically."""
        path = self.folder / name
        if (
            os.path.lexists(path)
            and name not in self.written
            and (name not in self._owners or self._is_input(name))
        ):
            names = (path.with_stem(f"{path.stem}.kept-{n}") for n in itertools.count(1))
            kept = path.rename(next(free for free in names if not os.path.lexists(free)))
            logger.warning("%s would have been overwritten, and is kept as %s", path, kept.name)
        self.written.append(name)
        if self._owners.get(name) != self._command:
            self._owners[name] = self._command
            self._write_marker()
        return path

    def table(self, name: str, table: pd.DataFrame) -> None:
        """As CSV, with ISO 8601 times, and no more digits than can matter."""
        columns = {heading: _for_csv(heading, column) for heading, column in table.items()}
        write_table(self.path(name), pd.DataFrame(columns))

    def json(self, name: str, values: Mapping[str, Any]) -> None:
        """With the format version. What is not a finite number is null."""
        text = json.dumps(_for_json({**values, "mtzrf_format": FORMAT_VERSION}), indent=2, allow_nan=False)
        self.text(name, text + "\n")

    def text(self, name: str, text: str) -> None:
        with atomic_write(self.path(name)) as partial:
            partial.write_text(text, "utf-8", errors="replace", newline="\n")

    def figure(self, name: str, figure: "Figure") -> None:
        from mtzrf.drawing import save_figure

        save_figure(figure, self.path(name))

    def _is_input(self, name: str) -> bool:
        return (self.folder / name).resolve() in self._inputs

    def _read_marker(self) -> dict[str, str]:
        lines = read_marker(self.folder, "catalog output")
        owners = {name: owner for owner, _, name in (line.partition(" ") for line in lines)}
        inside = self.folder.resolve()
        return {name: owner for name, owner in owners.items() if inside in (inside / name).resolve().parents}

    def _write_marker(self) -> None:
        write_marker(
            self.folder, "catalog output", (f"{owner} {name}" for name, owner in self._owners.items())
        )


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
