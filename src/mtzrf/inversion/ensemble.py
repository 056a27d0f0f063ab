"""The same densities, sampled by emcee (Foreman-Mackey and others, 2013)."""

import numpy as np
from numpy.typing import NDArray

from mtzrf.sampling.metropolis import Draws, Target


def sample_ensemble(
    target: Target, walkers: NDArray[np.float64], steps: int, thin: int, random: np.random.Generator
) -> Draws:
    """Draws [walker, draw, ...] of one ensemble, by differential evolution and by redraws between modes."""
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
