"""What the inversion asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import Profile
from mtzrf.errors import InputError
from mtzrf.models.quantities import Quantity, known
from mtzrf.sampling.evidence import Evidence
from mtzrf.sampling.metropolis import uniform

Floats = NDArray[np.float64]
Knots = NDArray[np.float64]
"""Rows of depth, Vp, Vs and density, between which the Earth is linear. A depth given twice is a jump.

The first is the reference, and so is the last, each at a depth that never changes: the joins.
"""

_CANDIDATES = 200  # at a time, in drawing from a prior
_MASS_DRAWS = 2000  # give its integral to under 10%
_ABSENT_PCT = 0.2  # about the error of a contrast from a thousand records


class Limit(NamedTuple):
    """Bounds of the prior that may cut the posterior of some quantities."""

    kind: str
    subject: str
    quantities: tuple[str, ...]
    bounds: tuple[float, ...]


class Model(ABC):
    """Parameters that stand for a transition zone. A new model needs only `evaluate`, and may replace the rest."""

    def __init__(self, reference: Profile, bounds: dict[str, tuple[float, float]]) -> None:
        self.reference, self.names = reference, tuple(bounds)
        self.bounds = np.array(list(bounds.values()), dtype=np.float64)
        """[parameter, low or high]"""
        self.quantities = {name: known().get(name, Quantity(name)) for name in self.names}
        """Those of `describe` that are reported, each with its errors."""
        self.discontinuities: tuple[str, ...] = ()
        """Those that may or may not be detected. `describe` gives the depth and contrast of each."""
        self.limits = [Limit("parameter", name, (name,), pair) for name, pair in bounds.items()]
        self.redrawn_together: Sequence[Sequence[int]] = [(n,) for n in range(len(bounds))]
        """Parameters that a sampler should now and then draw afresh, to jump between modes."""
        self.steps = np.ptp(self.bounds, axis=1) / 200
        """For derivatives: small beside what the data resolve, and large beside the engine's rounding."""

    @abstractmethod
    def evaluate(self, x: Floats) -> tuple[float, Knots]:
        """The log prior, which is at most zero and is -inf outside the bounds; and the knots. Chains call this."""

    def describe(self, parameters: Floats) -> dict[str, Floats]:
        """The quantities, by name, of parameters [..., parameter]."""
        return dict(zip(self.names, np.moveaxis(parameters, -1, 0), strict=True))

    def log_prior(self, x: Floats) -> float:
        return self.evaluate(np.ascontiguousarray(x, np.float64).reshape(len(self.names)))[0]

    def knots(self, x: Floats) -> Knots:
        return self.evaluate(np.ascontiguousarray(x, np.float64).reshape(len(self.names)))[1]

    def profile(self, x: Floats) -> Profile:
        return joined(self.reference, self.knots(x))

    def first_guess(self) -> Knots:
        """An Earth that is not far from any answer."""
        return self.knots(self.bounds.mean(axis=1))

    @property
    def well_posed(self) -> "Model":
        """The model, with the same quantities, in which the best fit is sought and the inversion is linearised."""
        return self

    def stencil(self, x: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The point and a step inward along each parameter; and what takes rows of values there to their slopes."""
        inward = np.where(x < self.bounds.mean(axis=1), 1, -1)
        steps = inward * np.minimum(self.steps, np.ptp(self.bounds, axis=1) / 2)
        return np.vstack([x, x + np.diag(steps)]), lambda values: (values[1:] - values[0]) / steps[:, None]

    def strain(self, x: Floats) -> Floats:
        """Standard deviations from the middle of a Gaussian that stands in for the prior."""
        return (x - self.bounds.mean(axis=1)) / np.ptp(self.bounds, axis=1) * np.sqrt(12)

    def alternatives(self, x: Floats) -> Iterator[tuple[str, str, Profile]]:
        """For the error budget: each assumption, a change to it of one standard deviation, and the Earth then.

        That has as many knots as the model's own.
        """
        yield from ()

    def other_priors(self) -> Iterator[tuple[str, str, Floats]]:
        """For the error budget: each change to the prior that is as plausible, as a factor on each of `strain`."""
        yield from ()

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Independent draws [count, parameter] from the prior, by rejection."""
        draws: list[Floats] = []
        for attempt in range(1, 10**6):
            candidates, log_density = self._candidates(random, _CANDIDATES)
            threshold = log_density - random.exponential(size=_CANDIDATES)
            draws += [
                x for x, least in zip(candidates, threshold, strict=True) if self.evaluate(x)[0] > least
            ]
            if len(draws) >= count:
                return np.array(draws[:count])
            if attempt > 200 and len(draws) < attempt / 20:
                break
        raise InputError("Hardly any model fits within the prior's bounds: widen those in [inversion.prior].")

    def without(self, discontinuity: str) -> Self:
        """The part of the prior in which a discontinuity is negligible. Its contrast must be a parameter."""
        other, row = deepcopy(self), self.names.index(f"contrast_{discontinuity}_pct")
        other.bounds[row] = np.clip(other.bounds[row], -_ABSENT_PCT, _ABSENT_PCT)
        return other

    def prior_mass(self, random: np.random.Generator) -> Evidence:
        """The integral of the prior as `evaluate` gives it, by importance sampling."""
        candidates, log_density = self._candidates(random, _MASS_DRAWS)
        weight = np.exp([self.evaluate(x)[0] for x in candidates] - log_density) + 1e-300
        sd = (weight / weight.mean()).std() / np.sqrt(len(weight))
        return Evidence(float(np.log(weight.mean()) + np.log(self._extents).sum()), float(sd))

    @property
    def _extents(self) -> Floats:
        """Their product is the integral of the density that `_candidates` gives."""
        return np.ptp(self.bounds, axis=1)

    def _candidates(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Parameters, and the log density that they were drawn from, which is nowhere below the prior's."""
        return uniform(random, self.bounds, count), np.zeros(count)


def joined(reference: Profile, knots: Knots) -> Profile:
    """A whole profile, with the reference above and below the knots."""
    table, depth_km = reference.table, reference.depth_km
    above = (depth_km < knots[0, 0]) | (np.roll(depth_km, -1) == knots[0, 0])  # with the top of a jump there
    return reference.with_table(np.concatenate([table[above], knots, table[depth_km > knots[-1, 0]]]))
