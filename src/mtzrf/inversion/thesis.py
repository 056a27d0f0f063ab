"""The chains and the estimate of Glasgow (2022). docs/method.md says what was chosen where that work is silent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.models import FlatRamps
from mtzrf.sampling.metropolis import Draws, walk_singly
from mtzrf.sampling.schedules import Job, Schedule, State
from mtzrf.workflow.findings import Finding

# The thesis's own.
_DEPTH_STEP_KM = 1.5
_VS_STEPS_KM_S = (0.005, 0.1)
_ACCEPTANCE = (0.3, 0.5)
_BEST_MODELS = 200

_TUNING_ROUNDS, _TUNING_STEPS = 8, 1500  # each measures the acceptance to about a point


@dataclass(frozen=True)
class ThesisWalk(Schedule):
    """Tune the Vs step on one chain, and then run them all from where it ended. The parameters are ramps' corners."""

    chains: int

    def start(self, model: FlatRamps) -> State:
        start = model.usual_corners().ravel()
        if model.log_prior(start) == -np.inf:
            raise InputError("The thesis's starting model is outside the prior: widen [inversion.prior].")
        return State(start[None], tuning={"vs_step_km_s": np.sqrt([np.prod(_VS_STEPS_KM_S)])})

    def jobs(self, state: State) -> list[Job]:
        sizes = np.resize(
            [_DEPTH_STEP_KM] * 2 + [state.tuning["vs_step_km_s"][0]] * 2, len(self.target.bounds)
        )
        steps = _TUNING_STEPS if state.rounds < _TUNING_ROUNDS else self.max_steps
        return [partial(walk_singly, self.target, start, sizes, steps) for start in state.position]

    def absorb(self, state: State, results: list[Draws], random: np.random.Generator) -> State:
        draws = Draws.side_by_side(results)
        if state.rounds >= _TUNING_ROUNDS:
            return replace(state.after(draws, keep=True), finished=True)
        excess = _acceptance(draws) - np.mean(_ACCEPTANCE)
        step = np.clip(state.tuning["vs_step_km_s"] * np.exp(4 * excess), *_VS_STEPS_KM_S)
        state = replace(state.after(draws, keep=False), tuning={"vs_step_km_s": step})
        if state.rounds < _TUNING_ROUNDS:
            return state
        return replace(state, position=np.repeat(state.position, self.chains, axis=0))


def about_the_walk(state: State) -> Iterator[Finding]:
    assert state.kept
    rate, (low, high), step = _acceptance(state.kept), _ACCEPTANCE, state.tuning["vs_step_km_s"][0]
    if not low <= rate <= high:
        code = "acceptance_clamped" if step in _VS_STEPS_KM_S else "acceptance_missed"
        yield Finding(code, values={"rate": rate, "low": low, "high": high, "step_km_s": step})


def mean_of_the_best(kept: Draws) -> NDArray[np.float64]:
    """Of the distinct models of least misfit."""
    positions, first = np.unique(
        kept.position.reshape(-1, kept.position.shape[-1]), axis=0, return_index=True
    )
    return positions[np.argsort(-kept.log_density.ravel()[first], kind="stable")[:_BEST_MODELS]].mean(axis=0)


def _acceptance(draws: Draws) -> float:
    """The share of steps that moved, in chains that kept every step."""
    return float(np.diff(draws.position, axis=1).any(axis=-1).mean())
