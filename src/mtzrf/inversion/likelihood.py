"""The posterior density of one stack. Either likelihood rests on a sum of squares that one matrix gives."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth import Profile
from mtzrf.errors import InputError
from mtzrf.inversion.forward import Forward
from mtzrf.models import Model
from mtzrf.receiver import BROADEST
from mtzrf.sampling.metropolis import Draws, Target
from mtzrf.sampling.mixture import Mixture
from mtzrf.stacking.noise import fitted_hz, whiten
from mtzrf.workflow.kernels import kernel
from mtzrf.workflow.vectors import use_widest_vectors

ModelIn = Callable[[Profile, float], Model]
"""Makes a model in a stack's reference profile, which it joins at the stack's depth."""

_THESIS_BAND_WEIGHTS = (1.0, 2.0, 5.0, 10.0)  # Glasgow (2022)
_SCALE_DEGREES = 6.0  # the measured noise level counts for as much as this many residuals
_LEAST_SPAN_KM = 100.0  # which holds some ten independent numbers
_TREND_DEGREE = 3  # takes out periods over about 25 s


class LogProbability:
    """The log posterior density, up to a constant, of a vector of parameters; -inf outside the prior.

    `names` and `bounds` describe the parameters. It can be pickled, and so sent to other processes.
    """

    centre: NDArray[np.float64]
    """Once the model is chosen: parameters of `model.well_posed` near the middle of its default posterior."""

    def __init__(self, stack: xr.Dataset, model: Model, forward: Forward, window: NDArray[np.bool_]) -> None:
        self.model, self.window, self._engine = model, window, forward.engine
        self.anchor = forward.anchor
        """The knots at which the fast prediction is exact."""
        self.likelihood: CorrelatedLikelihood | ThesisLikelihood = CorrelatedLikelihood.of(
            stack, forward, window
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def bounds(self) -> NDArray[np.float64]:
        return self.model.bounds

    def of_model(self, model: Model) -> Self:
        """The same likelihood, for another model with the same joins."""
        other = copy(self)
        other.model = model
        return other

    def __call__(self, parameters: ArrayLike) -> float:
        x = np.ascontiguousarray(parameters, dtype=np.float64)
        if x.shape != (len(self.model.names),):
            raise InputError(
                f"A model is a vector of {len(self.names)} parameters, not an array of shape {x.shape}: see .names."
            )
        log_prior, knots = self.model.evaluate(x)
        return log_prior if log_prior == -math.inf else log_prior + self.likelihood(self._engine(knots))

    def draw(self, random: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Parameters [count, parameter] drawn from the prior."""
        return self.model.draw(random, count)

    def describe(self, parameters: ArrayLike) -> dict[str, NDArray[np.float64]]:
        """Depths, widths, contrasts and velocities, by name, of parameters [..., parameter]."""
        return self.model.describe(np.asarray(parameters, dtype=np.float64))

    def profile(self, parameters: ArrayLike) -> Profile:
        """The Earth that one vector of parameters stands for."""
        return self.model.profile(np.asarray(parameters, dtype=np.float64))

    @property
    def target(self) -> Target:
        return Target(self, self.model.bounds, self.model.redrawn_together)

    def gaussians_near(self, starts: NDArray[np.float64]) -> Mixture:
        """Laplace's approximation to the default posterior, one Gauss-Newton step from each of these points."""
        model, matrix, target, means, covariances = (
            self.model,
            self.likelihood.matrix,
            self.likelihood.target,
            [],
            [],
        )
        for x in starts:
            points, slopes = model.stencil(x)
            residuals = target - np.array([self._engine(model.knots(point)) for point in points]) @ matrix.T
            scale = np.sqrt((_SCALE_DEGREES + residuals[0] @ residuals[0]) / (_SCALE_DEGREES + len(target)))
            strains = np.hstack([residuals / scale, [model.strain(point) for point in points]])
            covariances.append(np.linalg.inv(slopes(strains) @ slopes(strains).T))
            stepped = np.clip(x - covariances[-1] @ slopes(strains) @ strains[0], *model.bounds.T)
            means.append(stepped if model.log_prior(stepped) > -math.inf else x)
        return Mixture(
            np.full(len(starts), 1 / len(starts)), np.array(means), np.linalg.cholesky(covariances)
        )

    def an_earth(self, average: NDArray[np.float64], draws: Draws) -> NDArray[np.float64]:
        """An average of draws; or the best of them, if it has fallen between modes and has its knots out of order."""
        if (np.diff(self.model.knots(average)[:, 0]) >= 0).all():
            return average
        return draws.position.reshape(-1, len(average))[draws.log_density.argmax()]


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
        residual = stack["amplitude"].values[BROADEST] - forward.offset[BROADEST]
        return cls((rows @ forward.matrix[BROADEST, window]).astype(np.float32), rows @ residual[window])

    def __call__(self, spectra: NDArray[np.float32]) -> float:
        return _log_likelihood(self.matrix, spectra, self.target)

    def draw_scale(
        self, log_likelihood: NDArray[np.float64], random: np.random.Generator
    ) -> NDArray[np.float64]:
        """The noise scale that goes with each model: its square has a scaled inverse χ² distribution."""
        degrees = len(self.target) + _SCALE_DEGREES
        total = _SCALE_DEGREES * np.exp(-2 * log_likelihood / degrees)
        return np.sqrt(total / random.chisquare(degrees, log_likelihood.shape))


@kernel()
def log_likelihood(misfit: Any, count: int) -> Any:
    """The default likelihood, of one or more sums of the squares of so many whitened residuals."""
    return -0.5 * (count + _SCALE_DEGREES) * np.log1p(misfit / _SCALE_DEGREES)


def whitening(stack: xr.Dataset, window: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Rows that turn the broadest band, within the window, into independent numbers of unit variance.

    A cubic trend is left out of the fit: at such periods the stack holds the tail of the crust's arrivals and
    gradients that no model of a few ramps can follow.
    """
    covariance = stack["covariance"].values[np.ix_(window, window)]
    high_hz = fitted_hz(stack["high_hz"].values[BROADEST], stack.attrs.get("held_hz", np.inf))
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
        if stack.sizes["high_hz"] != len(_THESIS_BAND_WEIGHTS):
            raise InputError("The thesis's recipe weights four bands: give stack.high_hz four corners.")
        sd = np.maximum(stack["amplitude_sd"].values[:, window], _least_sd(stack))
        weight = np.sqrt(np.array(_THESIS_BAND_WEIGHTS)[:, None] / (2 * window.sum())) / sd
        rows = (weight[..., None] * forward.matrix[:, window]).reshape(weight.size, -1)
        residual = (weight * (stack["amplitude"].values - forward.offset)[:, window]).ravel()
        # The 900 rows span only some 100 directions, so the sum of squares is taken along those.
        size, axes = np.linalg.eigh(rows @ rows.T)
        axes = axes[:, size > 1e-7 * size[-1]]
        target = axes.T @ residual
        return cls((axes.T @ rows).astype(np.float32), target, float(residual @ residual - target @ target))

    def __call__(self, spectra: NDArray[np.float32]) -> float:
        return -0.5 * (_squared_misfit(self.matrix, spectra, self.target) + self.unreachable)


def _least_sd(stack: xr.Dataset) -> float:
    """Noise-free records must not claim more accuracy than the prediction has."""
    return 2e-3 * float(np.abs(stack["amplitude"].values[BROADEST]).max()) + 1e-12


def fitted_depths(stack: xr.Dataset, top_km: float, bottom_km: float) -> NDArray[np.bool_]:
    """Which of the stack's depths are fitted."""
    depth_km = stack["depth_km"].values
    window = (depth_km >= top_km) & (depth_km <= bottom_km)
    if not window.any() or np.ptp(depth_km[window]) < _LEAST_SPAN_KM:
        raise InputError(
            f"window_km must be a top and a bottom, {_LEAST_SPAN_KM:g} km or more apart, within the stack."
        )
    if not stack["operator_scale"].values[:, window].all():
        raise InputError("The records end before the conversions from the fitted depths: use longer records.")
    return window


@kernel(fastmath={"contract", "reassoc"})
def _squared_misfit(
    matrix: NDArray[np.float32], spectra: NDArray[np.float32], target: NDArray[np.float64]
) -> float:
    """|target - matrix spectra|²"""
    use_widest_vectors()
    total = 0.0
    for i in range(len(target)):
        predicted = np.float32(0)
        for j in range(len(spectra)):
            predicted += matrix[i, j] * spectra[j]
        total += (target[i] - predicted) ** 2
    return total


@kernel()
def _log_likelihood(
    matrix: NDArray[np.float32], spectra: NDArray[np.float32], target: NDArray[np.float64]
) -> float:
    return log_likelihood(_squared_misfit(matrix, spectra, target), len(target))
