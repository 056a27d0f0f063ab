"""What each sampler does in each round, and when it stops.

A round is a list of jobs that can run anywhere, in any order. Between rounds their draws are taken into the
state. Nothing here depends on the number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.inversion.ensemble import sample_ensemble
from mtzrf.inversion.model import starting_model
from mtzrf.inversion.probability import LogProbability
from mtzrf.inversion.settings import InversionSettings
from mtzrf.sampling.convergence import Convergence
from mtzrf.sampling.metropolis import SWEEP, Draws, Target, anneal, sample, walk_singly
from mtzrf.sampling.mixture import Mixture
from mtzrf.sampling.state import State

Job = Callable[[np.random.Generator], Draws]

ROUND_STEPS = 10_000


class Schedule(ABC):
    """One way to sample one posterior."""

    def __init__(self, log_probability: LogProbability, settings: InversionSettings) -> None:
        self.log_probability, self.settings = log_probability, settings
        self.target = Target(log_probability, log_probability.bounds, log_probability.prior.redrawn_together)

    def start(self, random: np.random.Generator) -> State:
        """Chains start apart, at draws from the prior."""
        return State(self.log_probability.draw(random, self.settings.chains))

    @abstractmethod
    def jobs(self, state: State) -> list[Job]:
        """The work of the next round."""

    @abstractmethod
    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        """The state after that round."""

    def _warm_up(self, steps: int) -> int:
        """A quick look, of under 3,000 steps, seldom converges anyway, and so gets half the warm-up."""
        return steps if self.settings.max_steps >= 3000 else steps // 2

    def _annealing(self, state: State) -> list[Job]:
        steps = self._warm_up(8000)
        return [partial(anneal, self.target, start, steps) for start in state.position]

    def _judged(self, state: State, steps_per_draw: int) -> State:
        assert state.kept
        steps = state.kept.position.shape[1] * steps_per_draw
        if steps >= self.settings.max_steps:
            return replace(state, finished=True)
        if steps < self.settings.min_steps:
            return state
        return replace(
            state, finished=Convergence.of(self.log_probability.describe(state.kept.position)).reached
        )


def schedule_for(log_probability: LogProbability, settings: InversionSettings) -> Schedule:
    """The schedule that the settings ask for."""
    if settings.sampler == "emcee":
        return Ensembles(log_probability, settings)
    return (ThesisWalk if settings.recipe == "thesis" else AdaptedMetropolis)(log_probability, settings)


class AdaptedMetropolis(Schedule):
    """Anneal; fit proposals to all the chains' draws, three times; then sample until the chains agree."""

    WARM_UP_ROUNDS = 3

    def jobs(self, state: State) -> list[Job]:
        if state.rounds == 0:
            return self._annealing(state)
        is_warm = state.rounds >= self.WARM_UP_ROUNDS
        steps = min(ROUND_STEPS, self.settings.max_steps) if is_warm else self._warm_up(4000)
        return [
            partial(sample, self.target, start, Mixture(**state.tuning), steps) for start in state.position
        ]

    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        draws = _side_by_side(results)
        if state.rounds >= self.WARM_UP_ROUNDS:
            return self._judged(state.after(draws, keep=True), SWEEP)
        settled = draws.position[:, draws.position.shape[1] // 8 :].reshape(-1, draws.position.shape[2])
        mixture = Mixture.fit(settled[:: 1 + len(settled) // 4000], min(4 + 3 * state.rounds, 10), random)
        return replace(state.after(draws, keep=False), tuning=mixture._asdict())


class Ensembles(Schedule):
    """Anneal; start two emcee ensembles from what that found; burn in; sample. Each walker is a chain."""

    WALKERS, THIN, STEPS, WARM_UP_ROUNDS = 32, 50, 2500, 2

    def jobs(self, state: State) -> list[Job]:
        if state.rounds == 0:
            return self._annealing(state)
        steps = min(self.STEPS, self.settings.max_steps)
        return [
            partial(sample_ensemble, self.target, half, steps, self.THIN)
            for half in np.split(state.position, 2)
        ]

    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        if state.rounds == 0:
            # A walker far below the rest would never be pulled in by their small differences.
            draws = _side_by_side(results)
            typical = np.median(draws.log_density, axis=1)
            pool = np.unique(draws.position[typical > typical.max() - 10].reshape(-1, 12), axis=0)
            return State(
                random.choice(pool, 2 * self.WALKERS, replace=len(pool) < 2 * self.WALKERS), rounds=1
            )
        draws = Draws(*(np.concatenate(column) for column in zip(*results, strict=True)))
        if state.rounds < self.WARM_UP_ROUNDS:
            return state.after(draws, keep=False)
        return self._judged(state.after(draws, keep=True), self.THIN)


class ThesisWalk(Schedule):
    """The chains of Glasgow (2022): tune the Vs step on one chain, then run them all from where it ended."""

    DEPTH_STEP_KM = 1.5
    VS_STEPS_KM_S = (0.005, 0.1)
    ACCEPTANCE = (0.3, 0.5)
    TUNING_ROUNDS, TUNING_STEPS = 8, 1500

    def start(self, random: np.random.Generator) -> State:
        start = starting_model(self.log_probability.prior.background).ravel()
        if self.log_probability(start) == -np.inf:
            raise InputError("The thesis's starting model is outside the prior: widen [inversion.prior].")
        return State(start[None], tuning={"vs_step_km_s": np.sqrt([np.prod(self.VS_STEPS_KM_S)])})

    def jobs(self, state: State) -> list[Job]:
        sizes = np.tile([self.DEPTH_STEP_KM] * 2 + [state.tuning["vs_step_km_s"][0]] * 2, 3)
        steps = self.TUNING_STEPS if state.rounds < self.TUNING_ROUNDS else self.settings.max_steps
        return [partial(walk_singly, self.target, start, sizes, steps) for start in state.position]

    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        draws = _side_by_side(results)
        if state.rounds >= self.TUNING_ROUNDS:
            return replace(state.after(draws, keep=True), finished=True)
        excess = acceptance(draws.position) - np.mean(self.ACCEPTANCE)
        step = np.clip(state.tuning["vs_step_km_s"] * np.exp(4 * excess), *self.VS_STEPS_KM_S)
        state = replace(state.after(draws, keep=False), tuning={"vs_step_km_s": step})
        if state.rounds < self.TUNING_ROUNDS:
            return state
        return replace(state, position=np.repeat(state.position, self.settings.chains, axis=0))


def acceptance(position: NDArray[np.float64]) -> float:
    """The share of steps that moved, in chains [chain, step, coordinate] that kept every step."""
    return float(np.diff(position, axis=1).any(axis=-1).mean())


def _side_by_side(results: list[Draws]) -> Draws:
    return Draws(*(np.array(column) for column in zip(*results, strict=True)))
