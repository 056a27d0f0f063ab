"""Where a step's units of work are done, and how a long step resumes."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from mtzrf.storage import UnwritableError, as_dataset, read_dataset, write_dataset
from mtzrf.storage.folder import Folder
from mtzrf.workflow.parallel import Failure, Workers
from mtzrf.workflow.stages import Run, noted_warnings

logger = logging.getLogger(__name__)

Unit = TypeVar("Unit")
Value = TypeVar("Value")

_KIND = "catalog checkpoint"


@dataclass
class Work:
    """The workers and the seed. A command adds its ``run``, which keeps checkpoints and goes on after a failure."""

    workers: Workers = field(default_factory=Workers)
    seed: int = 0
    run: Run[Any, Any] | None = None

    @property
    def failures(self) -> list[tuple[str, Failure]]:
        return self.run.failures if self.run else []

    def map(self, function: Callable[[Unit], Value], units: Iterable[Unit]) -> Iterator[Value]:
        """Like the built-in, over the workers. For short work, which stops at a failure."""
        units = list(units)
        return (outcome.result() for outcome in self.workers.for_count(len(units)).map(function, units))

    def each(
        self,
        label: str,
        function: Callable[[Unit], Value],
        units: Iterable[Unit],
        *,
        total: int,
        name: Callable[[Unit], str] = str,
    ) -> Iterator[Value | None]:
        """The value of each of ``total`` units, lazily and in order. Under a command, None for one that failed."""
        for outcome in self.workers.for_count(total).map(function, units, label=label, total=total):
            if self.run and outcome.error and outcome.error.input_error in (None, UnwritableError):
                self.run.fail(f"{label}, {name(outcome.unit)}", outcome.error)
                yield None
            else:
                yield outcome.result()

    def tables(
        self,
        label: str,
        function: Callable[[Unit], pd.DataFrame],
        units: Iterable[Unit],
        *,
        key: Callable[[Unit], str],
        total: int,
        name: Callable[[Unit], str] = str,
    ) -> Iterator[pd.DataFrame]:
        """As `each`, for tables of numbers, booleans and text; from its checkpoint if a unit has one.

        ``key`` runs on the worker, and gives the fingerprint of all that the table depends on. A unit's warnings
        are kept with it, and each is shown once.
        """
        folder, told = self.run.folder if self.run else None, set()
        make = partial(_table, function, key, folder, label)
        for stamp, table, warnings in filter(None, self.each(label, make, units, total=total, name=name)):
            if folder:
                folder.checkpoint(_name(label, stamp), stamp)
            for warning in warnings:
                if warning not in told:
                    told.add(warning)
                    logger.warning("%s", warning)
            yield table


def _name(label: str, stamp: str) -> str:
    return f"checkpoints/{label.lower().replace(' ', '_')}/{stamp}.nc"


def _table(
    function: Callable[[Any], pd.DataFrame],
    key: Callable[[Any], str],
    folder: Folder | None,
    label: str,
    unit: Any,
) -> tuple[str, pd.DataFrame, list[str]]:
    stamp = key(unit) if folder else ""
    if folder and (stored := folder.stored(read_dataset, _name(label, stamp), _KIND, stamp)) is not None:
        columns = {name: stored[name].values for name in stored.attrs["columns"].split()}
        return stamp, pd.DataFrame(columns), stored.attrs["warnings"].splitlines()
    with noted_warnings(shown=False) as warnings:
        table = function(unit).reset_index(drop=True)
    if folder:
        dataset = as_dataset(table).assign_attrs(
            columns=" ".join(table.columns), warnings="\n".join(warnings)
        )
        write_dataset(folder.draft(_name(label, stamp)), dataset, _KIND, stamp)
    return stamp, table, warnings
