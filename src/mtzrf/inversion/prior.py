"""The two priors, each with the coordinates in which it is sampled."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.inversion.model import DISCONTINUITIES, Background, contrast_pct, knots
from mtzrf.inversion.settings import PriorSettings
from mtzrf.sampling.metropolis import uniform
from mtzrf.workflow.kernels import kernel

_LARGEST_CONTRAST_PCT = 20.0
_SHARED_GRADIENT_SD_PER_S = 0.0005  # lets the three contrasts add up to the reference's ± 6 points
# The gradient below the 660 takes the largest part: it is steep because garnet breaks down there, and profiles
# differ most in how they divide that rise between it and the jump.
_PARTS_OF_SHIFT = np.array([1.0, 1.0, 1.0, 3.0])
_DIFFERENCES = np.array([[1, 1, 1], [-1, 1, -1], [1, -1, -1], [-1, -1, 1]]) / 2.0  # orthonormal, zero-sum


class Prior(ABC):
    """A density over 12 coordinates, which is zero outside the box `bounds` [coordinate, low or high]."""

    names: tuple[str, ...]
    bounds: NDArray[np.float64]
    redrawn_together: tuple[tuple[int, ...], ...]
    """Coordinates that a sampler should now and then draw afresh, to jump between modes."""

    def __init__(self, settings: PriorSettings, background: Background) -> None:
        self.background = background
        depths = [settings.depth_410_km, settings.depth_520_km, settings.depth_660_km]
        self.limits = np.array([*depths, settings.width_km, settings.vs_km_s])

    @abstractmethod
    def evaluate(self, x: NDArray[np.float64], model: NDArray[np.float64]) -> float:
        """Fill in the model at these coordinates, and return the log density, up to a constant."""

    @abstractmethod
    def _candidates(
        self, random: np.random.Generator, count: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Coordinates, and the log density that they were drawn from, which is nowhere below the prior's."""

    def models(self, coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        """The models [..., 3, 4] at coordinates [..., 12] inside the prior."""
        flat = np.ascontiguousarray(coordinates, dtype=np.float64).reshape(-1, 12)
        models = np.empty((len(flat), 3, 4))
        for x, model in zip(flat, models, strict=True):
            self.evaluate(x, model)
        return models.reshape(*coordinates.shape[:-1], 3, 4)

    def draw(self, random: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Independent draws [count, 12], by rejection."""
        draws: list[NDArray[np.float64]] = []
        model = np.empty((3, 4))
        for attempt in range(1, 10**6):
            candidates, log_density = self._candidates(random, 200)
            threshold = log_density - random.exponential(size=200)
            draws += [
                x for x, least in zip(candidates, threshold, strict=True) if self.evaluate(x, model) > least
            ]
            if len(draws) >= count:
                return np.array(draws[:count])
            if attempt > 200 and len(draws) < attempt / 20:
                break
        raise InputError("Hardly any model fits within the prior's bounds: widen those in [inversion.prior].")


class EarthLikePrior(Prior):
    """Flat in depth, width and contrast, with the four gradients held near the reference's.

    Three coordinates, in standard deviations, say how the gradients differ from each other. All four then
    shift together by whatever makes the model meet the reference at both joins.
    """

    names = (
        *(name for d in DISCONTINUITIES for name in (f"depth_{d}_km", f"width_{d}_km", f"contrast_{d}_pct")),
        *("gradient_1", "gradient_2", "gradient_3"),
    )
    redrawn_together = ((0, 1, 2), (3, 4, 5), (6, 7, 8), (0,), (3,), (6,), (3, 4), (3, 4))

    def __init__(self, settings: PriorSettings, background: Background) -> None:
        super().__init__(settings, background)
        boxes = [
            box for depth in self.limits[:3] for box in (depth, settings.width_km, (0, _LARGEST_CONTRAST_PCT))
        ]
        self.bounds = np.array([*boxes, *[(-6, 6)] * 3], dtype=np.float64)
        self._gradient_sd = settings.gradient_sd_per_s

    def evaluate(self, x: NDArray[np.float64], model: NDArray[np.float64]) -> float:
        return _earth_like(x, model, self.bounds, self.limits, self._gradient_sd, *self.background[:2])

    def strain(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Standard deviations from the middle of a Gaussian that stands in for this prior."""
        depth_km, vs_km_s = knots(self.models(x), self.background)[:, [0, 2]].T
        departures = (np.diff(vs_km_s) / np.diff(depth_km))[::2] - self.background.lines[:, 1, 1]
        shift = departures.sum() / _PARTS_OF_SHIFT.sum()
        boxes = (x[:9] - self.bounds[:9].mean(axis=1)) / np.ptp(self.bounds[:9], axis=1) * np.sqrt(12)
        return np.concatenate([boxes, x[9:], [shift / _SHARED_GRADIENT_SD_PER_S]])

    def _candidates(
        self, random: np.random.Generator, count: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        x = uniform(random, self.bounds, count)
        x[:, 9:] = random.standard_normal((count, 3))
        return x, -0.5 * (x[:, 9:] ** 2).sum(axis=1)


class FlatPrior(Prior):
    """Flat in the top and bottom depth and Vs of each discontinuity, wherever its contrast is positive."""

    names = tuple(
        name
        for d in DISCONTINUITIES
        for name in (f"top_{d}_km", f"bottom_{d}_km", f"vs_top_{d}_km_s", f"vs_bottom_{d}_km_s")
    )
    redrawn_together = ((4, 5),)

    def __init__(self, settings: PriorSettings, background: Background) -> None:
        super().__init__(settings, background)
        half_km, vs = settings.width_km[1] / 2, settings.vs_km_s
        boxes = [[(low - half_km, high), (low, high + half_km), vs, vs] for low, high in self.limits[:3]]
        self.bounds = np.array(boxes).reshape(12, 2)

    def evaluate(self, x: NDArray[np.float64], model: NDArray[np.float64]) -> float:
        return _flat(x, model, self.limits, *self.background)

    def _candidates(
        self, random: np.random.Generator, count: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        middle = uniform(random, self.limits[:3], count)
        half = uniform(random, self.limits[[3] * 3], count) / 2
        vs = [uniform(random, self.limits[[4] * 3], count) for _ in range(2)]
        return np.stack([middle - half, middle + half, *vs], axis=-1).reshape(count, 12), np.zeros(count)


@kernel()
def _within(model: NDArray[np.float64], limits: NDArray[np.float64]) -> bool:
    for k in range(3):
        top, bottom = model[k, 0], model[k, 1]
        if not (
            limits[k, 0] <= (top + bottom) / 2 <= limits[k, 1]
            and limits[3, 0] <= bottom - top <= limits[3, 1]
            and limits[4, 0] <= model[k, 2] <= limits[4, 1]
            and limits[4, 0] <= model[k, 3] <= limits[4, 1]
            and (k == 0 or model[k - 1, 1] < top)
        ):
            return False
    return True


@kernel()
def _flat(
    x: NDArray[np.float64],
    model: NDArray[np.float64],
    limits: NDArray[np.float64],
    fixed: NDArray[np.float64],
    lines: NDArray[np.float64],
    ratios: NDArray[np.float64],
) -> float:
    for k in range(12):
        model[k // 4, k % 4] = x[k]
    if not _within(model, limits):
        return -math.inf
    for k in range(3):
        if contrast_pct(model, Background(fixed, lines, ratios), k) <= 0:
            return -math.inf
    return 0.0


@kernel()
def _earth_like(
    x: NDArray[np.float64],
    model: NDArray[np.float64],
    bounds: NDArray[np.float64],
    limits: NDArray[np.float64],
    gradient_sd: float,
    fixed: NDArray[np.float64],
    lines: NDArray[np.float64],
) -> float:
    for k in range(12):
        if not bounds[k, 0] <= x[k] <= bounds[k, 1]:
            return -math.inf
    gradient = np.empty(4)
    edges = (fixed[0, 0], x[0], x[3], x[6], fixed[1, 0])
    jumps = ((200 + x[2]) / (200 - x[2]), (200 + x[5]) / (200 - x[5]), (200 + x[8]) / (200 - x[8]), 1.0)
    vs, per_shift = fixed[0, 2], 0.0
    for k in range(4):
        own = _DIFFERENCES[k, 0] * x[9] + _DIFFERENCES[k, 1] * x[10] + _DIFFERENCES[k, 2] * x[11]
        gradient[k] = lines[k, 1, 1] + gradient_sd * own
        vs = (vs + gradient[k] * (edges[k + 1] - edges[k])) * jumps[k]
        per_shift = (per_shift + _PARTS_OF_SHIFT[k] * (edges[k + 1] - edges[k])) * jumps[k]
    shift = (fixed[1, 2] - vs) / per_shift
    gradient += shift * _PARTS_OF_SHIFT

    vs = fixed[0, 2]
    for k in range(3):
        half = x[3 * k + 1] / 2
        vs += gradient[k] * (edges[k + 1] - edges[k])
        model[k, 0], model[k, 1] = edges[k + 1] - half, edges[k + 1] + half
        model[k, 2] = vs - gradient[k] * half
        vs *= jumps[k]
        model[k, 3] = vs + gradient[k + 1] * half
    if not _within(model, limits):
        return -math.inf
    return -0.5 * (x[9] ** 2 + x[10] ** 2 + x[11] ** 2 + (shift / _SHARED_GRADIENT_SD_PER_S) ** 2)
