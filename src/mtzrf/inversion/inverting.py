"""Stacks to posteriors, many at once."""

import logging
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Protocol

import xarray as xr

from mtzrf.inversion.posterior import assemble
from mtzrf.inversion.probability import LogProbability
from mtzrf.inversion.rounds import run_rounds
from mtzrf.inversion.schedules import Schedule, schedule_for
from mtzrf.inversion.settings import InversionSettings
from mtzrf.sampling.state import State
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Failure, Workers

logger = logging.getLogger(__name__)

StackSource = Callable[[], xr.Dataset]


class Checkpoints(Protocol):
    """Where each array's state is kept between rounds."""

    def load(self, name: str) -> State | None: ...

    def save(self, name: str, state: State) -> None: ...


def invert_stacks(
    stacks: Mapping[str, StackSource],
    settings: InversionSettings,
    seed: int,
    workers: Workers,
    checkpoints: Checkpoints | None = None,
) -> Iterator[tuple[str, xr.DataTree | Failure]]:
    """The posterior of each named stack, or the failure that stopped it. One failure stops no other array.

    A stack is given as a function that returns it, so that workers can read their own.
    """

    def prepare(unit: tuple[str, StackSource]) -> tuple[Schedule, State]:
        schedule = schedule_for(LogProbability(unit[1](), settings), settings)
        return schedule, schedule.start(generator(seed, unit[0], "start"))

    def finish(unit: tuple[str, StackSource, Schedule, State]) -> xr.DataTree:
        name, stack, schedule, state = unit
        return assemble(name, stack(), schedule, state, generator(seed, name, "posterior"))

    if not stacks:
        return
    runs = {}
    # This process will judge the chains, and ArviZ takes as long to import as a stack takes to prepare.
    workers.preload(__name__, len(stacks) * settings.chains)
    prepared = workers.map(
        prepare, list(stacks.items()), label="Preparing", meanwhile=lambda: import_module("arviz_stats.base")
    )
    for outcome in prepared:
        name = outcome.unit[0]
        if outcome.error:
            yield name, outcome.error
            continue
        schedule, state = outcome.result()
        if checkpoints and (saved := checkpoints.load(name)):
            logger.info("%s: carrying on after round %d.", name, saved.rounds)
            state = saved
        runs[name] = schedule, state

    sampled = []
    for name, result in run_rounds(runs, seed, workers, checkpoints.save if checkpoints else None):
        if isinstance(result, Failure):
            yield name, result
        else:
            sampled.append((name, stacks[name], runs[name][0], result))
    for finished in workers.for_count(len(sampled)).map(finish, sampled, label="Summarising"):
        yield finished.unit[0], finished.error or finished.result()
