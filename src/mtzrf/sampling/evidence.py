"""The evidence for a term of a model."""

import math

import numpy as np
from numpy.typing import NDArray


def savage_dickey(posterior: NDArray[np.float64], prior: NDArray[np.float64], negligible: float) -> float:
    """The Bayes factor for a term against a `negligible` one, from draws of its size, which may have either sign.

    The model without it lies inside the prior, so this is the Savage-Dickey ratio, taken over an interval: the
    posterior odds over the prior odds. One draw is added to each side; or less, if a generous normal distribution
    says so, where a short chain has none without it.
    """

    def odds(draws: NDArray[np.float64]) -> float:
        absent = np.count_nonzero(draws < negligible)
        deviations = (draws.mean() - negligible) / (1.5 * math.sqrt(2) * draws.std() + 1e-9)
        tail = draws.size * math.erfc(deviations) / 2
        return (draws.size - absent + 1) / (absent + 1 if absent else np.clip(tail, 1e-6, 1))

    return odds(np.abs(posterior)) / odds(np.abs(prior))
