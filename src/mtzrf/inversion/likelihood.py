"""The two likelihoods. Each is a function of a sum of squares, which one matrix gives from the spectra."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.spectra import squared_misfit
from mtzrf.stacking.noise import whiten

THESIS_BAND_WEIGHTS = (1.0, 2.0, 5.0, 10.0)

_SCALE_DEGREES = 6.0  # the measured noise level counts for as much as this many residuals
_TREND_DEGREE = 3


@dataclass(frozen=True)
class CorrelatedLikelihood:
    """Gaussian noise with the stack's covariance, times an unknown scale that is integrated out.

    Every band is a filtered copy of the broadest, so that band alone is fitted, and nothing counts twice.
    """

    matrix: NDArray[np.float32]
    target: NDArray[np.float64]

    @classmethod
    def of(cls, stack: xr.Dataset, forward: Forward, window: NDArray[np.bool_]) -> "CorrelatedLikelihood":
        rows = whitening(stack, window)
        residual = stack["amplitude"].values[-1] - forward.offset[-1]
        return cls((rows @ forward.matrix[-1, window]).astype(np.float32), rows @ residual[window])

    def __call__(self, spectra: NDArray[np.float32]) -> float:
        misfit = squared_misfit(self.matrix, spectra, self.target)
        return -0.5 * (len(self.target) + _SCALE_DEGREES) * math.log1p(misfit / _SCALE_DEGREES)

    def draw_scale(
        self, log_likelihood: NDArray[np.float64], random: np.random.Generator
    ) -> NDArray[np.float64]:
        """The noise scale that goes with each model: its square has a scaled inverse χ² distribution."""
        degrees = len(self.target) + _SCALE_DEGREES
        total = _SCALE_DEGREES * np.exp(-2 * log_likelihood / degrees)
        return np.sqrt(total / random.chisquare(degrees, log_likelihood.shape))


def whitening(stack: xr.Dataset, window: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Rows that turn the broadest band, within the window, into independent numbers of unit variance.

    A cubic trend is left out of the fit: at such periods the stack holds the tail of the crust's arrivals and
    gradients that no 12-parameter model can follow.
    """
    covariance, high_hz = stack["covariance"].values[np.ix_(window, window)], stack["high_hz"].values[-1]
    return whiten(stack["delay_s"].values[window], covariance, high_hz, _TREND_DEGREE, _least_sd(stack))


@dataclass(frozen=True)
class ThesisLikelihood:
    """exp(-S / 2), where S is the mean over depth of Σ w (d - g)² / 2σ² over the bands (Glasgow, 2022)."""

    matrix: NDArray[np.float32]
    target: NDArray[np.float64]
    unreachable: float
    """The part of S that no model can change."""

    @classmethod
    def of(cls, stack: xr.Dataset, forward: Forward, window: NDArray[np.bool_]) -> "ThesisLikelihood":
        if stack.sizes["high_hz"] != len(THESIS_BAND_WEIGHTS):
            raise InputError("The thesis's recipe weights four bands: give stack.high_hz four corners.")
        sd = np.maximum(stack["amplitude_sd"].values[:, window], _least_sd(stack))
        weight = np.sqrt(np.array(THESIS_BAND_WEIGHTS)[:, None] / (2 * window.sum())) / sd
        rows = (weight[..., None] * forward.matrix[:, window]).reshape(weight.size, -1)
        residual = (weight * (stack["amplitude"].values - forward.offset)[:, window]).ravel()
        # The 900 rows span only some 100 directions, so the sum of squares is taken along those.
        size, axes = np.linalg.eigh(rows @ rows.T)
        axes = axes[:, size > 1e-7 * size[-1]]
        target = axes.T @ residual
        return cls((axes.T @ rows).astype(np.float32), target, float(residual @ residual - target @ target))

    def __call__(self, spectra: NDArray[np.float32]) -> float:
        return -0.5 * (squared_misfit(self.matrix, spectra, self.target) + self.unreachable)


def _least_sd(stack: xr.Dataset) -> float:
    """Noise-free records must not claim more accuracy than the prediction has."""
    return 2e-3 * float(np.abs(stack["amplitude"].values[-1]).max()) + 1e-12
