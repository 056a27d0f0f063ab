"""Stacks to posteriors, many at once; and the known stacks of the resolution test."""

import logging
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Protocol

import numpy as np
import xarray as xr

from mtzrf.inversion.likelihood import LogProbability, ModelIn
from mtzrf.inversion.posterior import assemble
from mtzrf.inversion.selection import Choice, choose
from mtzrf.inversion.settings import InversionSettings
from mtzrf.inversion.thesis import ThesisWalk
from mtzrf.models import FlatRamps
from mtzrf.models.model import joined
from mtzrf.sampling.rounds import run_rounds
from mtzrf.sampling.schedules import AdaptedMetropolis, Ensembles, Schedule, State
from mtzrf.stacking import join_of, predict, reference_of
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Failure, Workers

logger = logging.getLogger(__name__)

StackSource = Callable[[], xr.Dataset]

RECOVERY_WIDTHS_KM = (1.0, 10.0, 20.0, 30.0)  # those of Glasgow (2022)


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
    model_in: ModelIn | None = None,
) -> Iterator[tuple[str, xr.DataTree | Failure]]:
    """The posterior of each named stack, or the failure that stopped it. One failure stops no other array.

    A stack is given as a function that returns it, so that workers can read their own. Without `model_in`,
    the model is the settings' three ramps, and the layers that the evidence asks for.
    """

    def prepare(unit: tuple[str, StackSource]) -> tuple[Choice, tuple[Schedule, State]]:
        choice = choose(unit[1](), settings, model_in)
        return choice, start_chains(choice.density, settings, generator(seed, unit[0], "start"))

    def finish(unit: tuple[str, StackSource, Choice, Schedule, State]) -> xr.DataTree:
        name, stack, choice, schedule, state = unit
        return assemble(name, stack(), settings, choice, schedule, state, generator(seed, name, "posterior"))

    if not stacks:
        return
    runs, choices = {}, {}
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
        choices[name], (schedule, state) = outcome.result()
        if checkpoints and (saved := checkpoints.load(name)):
            logger.info("%s: carrying on after round %d.", name, saved.rounds)
            state = saved
        runs[name] = schedule, state

    sampled = []
    for name, result in run_rounds(runs, seed, workers, checkpoints.save if checkpoints else None):
        if isinstance(result, Failure):
            yield name, result
        else:
            sampled.append((name, stacks[name], choices[name], runs[name][0], result))
    for finished in workers.for_count(len(sampled)).map(finish, sampled, label="Summarising"):
        yield finished.unit[0], finished.error or finished.result()


def start_chains(
    density: LogProbability, settings: InversionSettings, random: np.random.Generator
) -> tuple[Schedule, State]:
    """The schedule that the settings ask for, and its first state. Ours start apart, at draws from the prior."""
    common = density.target, density.describe, settings.min_steps, settings.max_steps
    if settings.sampler == "metropolis" and isinstance(density.model, FlatRamps):
        walk = ThesisWalk(*common, settings.chains)
        return walk, walk.start(density.model)
    schedule = Ensembles(*common) if settings.sampler == "emcee" else AdaptedMetropolis(*common)
    return schedule, State(density.draw(random, settings.chains))


def recovery_case(
    stack: xr.Dataset, settings: InversionSettings, case: int, *, noisy: bool
) -> tuple[xr.Dataset, dict[str, float]]:
    """The stack of the reference profile plus a 520, with all three of one of `RECOVERY_WIDTHS_KM`, and its truth.

    The stack comes from the exact engine, and its noise is one of the array's own bootstrap resamples.
    """
    model = settings.ramps_in(reference_of(stack), join_of(stack))
    knots = model.first_guess(RECOVERY_WIDTHS_KM[case])
    amplitude = predict(stack, joined(model.reference, knots))
    if noisy:
        amplitude += stack["noise_example"].values[case]
    truth = {name: float(value) for name, value in model.measure(knots).items()}
    return stack.assign(amplitude=stack["amplitude"].copy(data=amplitude)), truth
