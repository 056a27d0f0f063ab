"""Whether chains agree, by ArviZ's rank-normalised R-hat and effective sample size (Vehtari and others, 2021)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LARGEST_RHAT, SMALLEST_ESS = 1.01, 400.0  # as that paper advises


class Convergence(NamedTuple):
    """The worst R-hat, and the worst effective sample size of the bulk or of a tail, over all quantities."""

    rhat_max: float
    ess_min: float

    @classmethod
    def of(cls, draws: Mapping[str, NDArray[np.float64]]) -> "Convergence":
        """Judge quantities that are each an array [chain, draw]."""
        from arviz_stats.base import array_stats

        values = np.array(list(draws.values()))
        if (np.ptp(values, axis=-1) == 0).all(axis=-1).any():
            return cls(np.inf, 0.0)  # no chain has moved, which ArviZ would count as a full sample
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat = np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf)
            ess = [array_stats.ess(values), array_stats.ess(values, method="tail", prob=(0.05, 0.95))]
        return cls(float(rhat.max()), float(np.nan_to_num(ess).min()))

    @property
    def reached(self) -> bool:
        return self.rhat_max < LARGEST_RHAT and self.ess_min >= SMALLEST_ESS
