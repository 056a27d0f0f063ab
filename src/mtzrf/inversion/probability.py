"""The posterior density of one stack, as a function that any sampler can call."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth import Profile
from mtzrf.errors import InputError
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import CorrelatedLikelihood, ThesisLikelihood
from mtzrf.inversion.model import Background, describe, profile_of, starting_model
from mtzrf.inversion.prior import EarthLikePrior, FlatPrior, Prior
from mtzrf.inversion.settings import InversionSettings
from mtzrf.sampling.metropolis import Target, anneal
from mtzrf.stacking import reference_of


class LogProbability:
    """The log posterior density, up to a constant, of a vector of 12 parameters; -inf outside the prior.

    `names` and `bounds` describe the parameters. It can be pickled, and so sent to other processes.
    """

    def __init__(self, stack: xr.Dataset, settings: InversionSettings) -> None:
        if not isinstance(stack, xr.Dataset) or "operator" not in stack:
            raise InputError(
                "That is not a stack: pass the result of mtzrf.stack, or open an array's stack.nc."
            )
        self._reference = reference_of(stack)
        background = Background.of(self._reference, settings.vp_ratio, settings.density_ratio)
        forward = Forward.of(stack, background, starting_model(background))
        window, self._engine = fitted_depths(stack, settings), forward.engine
        self.prior: Prior = EarthLikePrior(settings.prior, background)
        self.likelihood: CorrelatedLikelihood | ThesisLikelihood = CorrelatedLikelihood.of(
            stack, forward, window
        )
        self.centre = self._search()
        """A point near the middle of the default posterior, in the default prior's coordinates."""
        self.anchor = self.prior.models(self.centre)
        """Its model, at which the fast prediction is exact."""

        forward = forward.anchored(stack, self.anchor)
        if settings.recipe == "thesis":
            self.prior = FlatPrior(settings.prior, background)
            self.likelihood = ThesisLikelihood.of(stack, forward, window)
        else:
            self.likelihood = CorrelatedLikelihood.of(stack, forward, window)
        self.names, self.bounds = self.prior.names, self.prior.bounds

    def _search(self) -> NDArray[np.float64]:
        random = np.random.default_rng(0)  # not the user's seed, on which the density must not depend
        target = Target(self, self.prior.bounds, self.prior.redrawn_together)
        searches = [anneal(target, start, 3000, random) for start in self.draw(random, 4)]
        best = max(searches, key=lambda draws: draws.log_density.max())
        return best.position.mean(axis=0)

    def __call__(self, parameters: ArrayLike) -> float:
        x, model = np.ascontiguousarray(parameters, dtype=np.float64), np.empty((3, 4))
        if x.shape != (12,):
            raise InputError(
                f"A model is a vector of 12 parameters, not an array of shape {x.shape}: see .names."
            )
        log_prior = self.prior.evaluate(x, model)
        return log_prior if log_prior == -math.inf else log_prior + self.likelihood(self._engine(model))

    def draw(self, random: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Parameters [count, 12] drawn from the prior."""
        return self.prior.draw(random, count)

    def describe(self, parameters: ArrayLike) -> dict[str, NDArray[np.float64]]:
        """Depths, widths, contrasts and velocities, by name, of parameters [..., 12]."""
        return describe(self.prior.models(np.asarray(parameters)), self.prior.background)

    def profile(self, parameters: ArrayLike) -> Profile:
        """The Earth that one vector of parameters stands for."""
        return profile_of(self.prior.models(np.asarray(parameters)), self.prior.background, self._reference)


def fitted_depths(stack: xr.Dataset, settings: InversionSettings) -> NDArray[np.bool_]:
    """Which of the stack's depths are fitted."""
    depth_km = stack["depth_km"].values
    window = (depth_km >= settings.window_km[0]) & (depth_km <= settings.window_km[1])
    if not stack["operator_scale"].values[:, window].all():
        raise InputError("The records end before the conversions from the fitted depths: use longer records.")
    return window
