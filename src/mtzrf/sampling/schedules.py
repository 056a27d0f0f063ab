"""What each sampler does in each round, and when it stops.

A round is a list of jobs that can run anywhere, in any order. Between rounds their draws are taken into the
state. Nothing here depends on the number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.sampling.convergence import Convergence
from mtzrf.sampling.metropolis import SWEEP, Draws, Target, anneal, sample
from mtzrf.sampling.mixture import Mixture

Job = Callable[[np.random.Generator], Draws]

ROUND_STEPS = 10_000  # long beside the time that a verdict and a checkpoint take

_ANNEALING_STEPS = 8000  # enough for a dozen or two coordinates; R-hat tells if it was not


@dataclass(frozen=True)
class State:
    """Where chains stand between two rounds: all that a checkpoint holds.

    No random state is kept, since each round's numbers follow from the seed and the round's name.
    """

    position: NDArray[np.float64]
    """[chain, coordinate]"""
    rounds: int = 0
    finished: bool = False
    tuning: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """What warm-up has learnt."""
    kept: Draws | None = None
    """[chain, draw, ...], since warm-up ended."""

    def after(self, draws: Draws, *, keep: bool) -> "State":
        """The state once every chain has made these draws [chain, draw, ...]."""
        kept = self.kept
        if keep:
            kept = Draws.joined([kept, draws], axis=1) if kept else draws
        return replace(self, position=draws.position[:, -1], rounds=self.rounds + 1, kept=kept)

    def to_dataset(self) -> xr.Dataset:
        arrays = {
            "position": self.position,
            **{f"tuning_{name}": value for name, value in self.tuning.items()},
        }
        if self.kept:
            arrays |= {"kept_position": self.kept.position, "kept_log_density": self.kept.log_density}
        return xr.Dataset(
            {
                name: ([f"{name}_{axis}" for axis in range(value.ndim)], value)
                for name, value in arrays.items()
            },
            attrs={"rounds": self.rounds, "finished": int(self.finished)},
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "State":
        arrays = {str(name): variable.values for name, variable in data.data_vars.items()}
        return cls(
            arrays["position"],
            data.attrs["rounds"],
            bool(data.attrs["finished"]),
            {
                name.removeprefix("tuning_"): value
                for name, value in arrays.items()
                if name.startswith("tuning_")
            },
            Draws(arrays["kept_position"], arrays["kept_log_density"]) if "kept_position" in arrays else None,
        )


@dataclass(frozen=True)
class Schedule(ABC):
    """One way to sample one density. Its chains start apart, from a `State` that holds their positions."""

    target: Target
    describe: Callable[[NDArray[np.float64]], Mapping[str, NDArray[np.float64]]]
    """Takes positions [chain, draw, coordinate] to the quantities on which the chains must agree."""
    min_steps: int
    max_steps: int

    @abstractmethod
    def jobs(self, state: State) -> list[Job]:
        """The work of the next round."""

    @abstractmethod
    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        """The state after that round."""

    def _annealing(self, state: State) -> list[Job]:
        return [partial(anneal, self.target, start, _ANNEALING_STEPS) for start in state.position]

    def _judged(self, state: State, steps_per_draw: int) -> State:
        assert state.kept
        steps = state.kept.position.shape[1] * steps_per_draw
        if steps >= self.max_steps:
            return replace(state, finished=True)
        if steps < self.min_steps:
            return state
        return replace(state, finished=Convergence.of(self.describe(state.kept.position)).reached)


class AdaptedMetropolis(Schedule):
    """Anneal; fit proposals to all the chains' draws, three times; then sample until the chains agree."""

    WARM_UP_ROUNDS, WARM_UP_STEPS = 3, 4000  # 3,200 draws of eight chains for each fit

    def jobs(self, state: State) -> list[Job]:
        if state.rounds == 0:
            return self._annealing(state)
        is_warm = state.rounds >= self.WARM_UP_ROUNDS
        steps = min(ROUND_STEPS, self.max_steps) if is_warm else self.WARM_UP_STEPS
        return [
            partial(sample, self.target, start, Mixture(**state.tuning), steps) for start in state.position
        ]

    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        draws = Draws.side_by_side(results)
        if state.rounds >= self.WARM_UP_ROUNDS:
            return self._judged(state.after(draws, keep=True), SWEEP)
        settled = draws.position[:, draws.position.shape[1] // 8 :].reshape(-1, draws.position.shape[2])
        mixture = Mixture.fit(settled[:: 1 + len(settled) // 4000], min(4 + 3 * state.rounds, 10), random)
        return replace(state.after(draws, keep=False), tuning=mixture._asdict())


class Ensembles(Schedule):
    """Anneal; start two emcee ensembles from what that found; burn in; sample. Each walker is a chain."""

    WALKERS = 32  # in each, or the two for each coordinate that emcee asks for
    THIN, STEPS, WARM_UP_ROUNDS = 50, 2500, 2  # a walker takes hundreds of steps to forget where it was

    def jobs(self, state: State) -> list[Job]:
        if state.rounds == 0:
            return self._annealing(state)
        steps = min(self.STEPS, self.max_steps)
        return [
            partial(sample_ensemble, self.target, half, steps, self.THIN)
            for half in np.split(state.position, 2)
        ]

    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        if state.rounds == 0:
            # A walker far below the rest would never be pulled in by their small differences.
            draws = Draws.side_by_side(results)
            typical = np.median(draws.log_density, axis=1)
            size = draws.position.shape[-1]
            pool = np.unique(draws.position[typical > typical.max() - 10].reshape(-1, size), axis=0)
            count = 2 * max(self.WALKERS, 2 * size)
            return State(random.choice(pool, count, replace=len(pool) < count), rounds=1)
        draws = Draws.joined(results, axis=0)
        if state.rounds < self.WARM_UP_ROUNDS:
            return state.after(draws, keep=False)
        return self._judged(state.after(draws, keep=True), self.THIN)


def sample_ensemble(
    target: Target, walkers: NDArray[np.float64], steps: int, thin: int, random: np.random.Generator
) -> Draws:
    """Draws [walker, draw, ...] of one ensemble of emcee (Foreman-Mackey and others, 2013).

    It moves by differential evolution, and by redraws between modes.
    """
    import emcee

    def redraw(positions: NDArray[np.float64], _: object) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return np.where(*target.redraws(random, len(positions)), positions), np.zeros(len(positions))

    moves = [
        (emcee.moves.DEMove(), 0.55),
        (emcee.moves.DEMove(gamma0=0.2), 0.25),
        (emcee.moves.DEMove(gamma0=1.0), 0.05),
        (emcee.moves.MHMove(redraw), 0.15),
    ]
    sampler = emcee.EnsembleSampler(
        *walkers.shape, lambda points: [target.log_density(x) for x in points], moves=moves, vectorize=True
    )
    state = emcee.State(walkers, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    sampler.run_mcmc(state, steps // thin, thin_by=thin, skip_initial_state_check=True)
    return Draws(sampler.get_chain().swapaxes(0, 1), sampler.get_log_prob().T)
