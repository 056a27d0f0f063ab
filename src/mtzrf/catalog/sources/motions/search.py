"""One event's double couple, by weighing every orientation against its polarities."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.catalog.planes import double_couple, rotation_deg
from mtzrf.catalog.sources.settings import PolaritySettings
from mtzrf.catalog.tables import Floats, Singles

STEP_DEG = 5.0  # of the grid, finer than first motions resolve
CONFIDENCE = 0.9  # the share of the posterior that a family and its uncertainty hold
MOST_SOLUTIONS = 200  # listed for one event

_CLUSTER_DEG = 45.0  # mechanisms this near their mean are one solution
# Of the greatest amplitude. Scattered waves hide a direct one that is weaker, even along an exact ray.
_AMPLITUDE_SIGMA = 0.05
# (1 + tanh(0.851 x)) / 2 is within 0.01 of the normal distribution, and many times faster.
_PROBIT = 0.851
_BLOCK = 4  # rays whose chances are multiplied in single precision before a logarithm is taken
_NEGLIGIBLE = 1e-4  # the share of the posterior that the preferred mechanism leaves out

DEPTH_NODES = {0.0: 2 / 3, -np.sqrt(3): 1 / 6, np.sqrt(3): 1 / 6}
"""Gauss and Hermite's three points, in standard errors, and their weights."""


class Polarities(NamedTuple):
    """``takeoff_deg`` has one row, or one for each of the `DEPTH_NODES`. A weight runs from 0 to 1."""

    polarity: Floats
    weight: Floats
    azimuth_deg: Floats
    takeoff_deg: Floats
    azimuth_sigma_deg: Floats
    takeoff_sigma_deg: Floats


class Solution(NamedTuple):
    """The preferred mechanism, and the acceptable ones with their shares and counts of misfits."""

    normal: Floats
    slip: Floats
    uncertainty_deg: float
    normals: Floats
    slips: Floats
    shares: Floats
    n_misfits: NDArray[np.int64]


def ray_directions(azimuth_deg: ArrayLike, takeoff_deg: ArrayLike) -> Floats:
    azimuth, takeoff = np.radians(np.broadcast_arrays(azimuth_deg, takeoff_deg))
    level = np.sin(takeoff)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(takeoff)], -1)


def radiation(normal: Floats, slip: Floats, rays: Floats) -> Floats:
    """The amplitude of P, from -1 to 1, for each mechanism and ray (Aki and Richards, 2002, eq. 4.29)."""
    return 2 * (normal @ rays.T) * (slip @ rays.T)


def solve(motions: Polarities, settings: PolaritySettings) -> Solution:
    normals, slips, _ = _grid()
    if settings.allowed_errors is None:
        chance = _posterior(motions, settings.error_rate)
        order = np.argsort(-chance, kind="stable")
        held = np.cumsum(chance[order])
        family, likely = (
            order[: np.searchsorted(held, share) + 1] for share in (CONFIDENCE, 1 - _NEGLIGIBLE)
        )
    else:
        errors = _misfits(normals, slips, motions)
        family = likely = np.flatnonzero(errors <= max(settings.allowed_errors, errors.min()))
        chance = np.ones(len(normals))
    candidates = normals[likely], slips[likely]
    normal, slip, angles_deg = _preferred(*candidates, chance[likely])
    spread_deg = np.quantile(angles_deg, CONFIDENCE, weights=chance[likely], method="inverted_cdf")
    # The grid cannot show a spread that is finer than its step.
    uncertainty_deg = float(np.hypot(spread_deg, STEP_DEG))
    kept, shares = _thinned(np.sort(family), chance)
    listed = normals[kept], slips[kept]
    return Solution(normal, slip, uncertainty_deg, *listed, shares, _misfits(*listed, motions))


@cache
def _grid() -> tuple[Floats, Floats, Singles]:
    """Each double couple once, evenly: null axes on a Fibonacci spiral, and half a turn about each.

    A grid in strike, dip and rake would crowd around level planes, and so favour them.
    """
    count, turns = round(2 * np.pi / np.radians(STEP_DEG) ** 2), round(180 / STEP_DEG)
    n = np.arange(count)[:, None]
    azimuth_deg, from_down_deg = n * 180 * (3 - np.sqrt(5)), np.degrees(np.arccos((n + 0.5) / count))
    first, second = ray_directions(azimuth_deg, from_down_deg + 90), ray_directions(azimuth_deg + 90, 90)
    turn = (np.pi / turns * (np.arange(turns) + n * np.sqrt(2) % 1))[..., None]
    normals = (np.cos(turn) * first + np.sin(turn) * second).reshape(-1, 3)
    slips = (np.cos(turn) * second - np.sin(turn) * first).reshape(-1, 3)
    return normals, slips, np.ascontiguousarray(double_couple(normals, slips).reshape(-1, 9).T, np.float32)


def _posterior(motions: Polarities, error_rate: float) -> Floats:
    """An error of depth moves every ray at once, so it is summed over outside the product of the stations."""
    logs = np.array([_log_likelihood(motions, angles, error_rate) for angles in motions.takeoff_deg])
    chance = np.array([*DEPTH_NODES.values()])[: len(logs)] @ np.exp(logs - logs.max())
    return chance / chance.sum()


def _log_likelihood(motions: Polarities, takeoff_deg: Floats, error_rate: float) -> Floats:
    """A polarity has the chance e + (1 - 2e) Φ(polarity A / σ), where e is the error rate.

    Here σ is what the errors of the ray's two angles make of the amplitude A, to first order.
    """
    tensors = _grid()[2]
    ray = ray_directions(motions.azimuth_deg, takeoff_deg)
    tilt = ray_directions(motions.azimuth_deg, takeoff_deg + 90)
    swing = ray_directions(motions.azimuth_deg + 90, 90) * np.sin(np.radians(takeoff_deg))[:, None]
    partners = [
        _PROBIT * motions.polarity[:, None] * ray,
        2 * np.radians(motions.takeoff_sigma_deg)[:, None] * tilt,
        2 * np.radians(motions.azimuth_sigma_deg)[:, None] * swing,
    ]
    products = np.einsum("kni,nj->knij", partners, ray).reshape(3, -1, 9).astype(np.float32)
    trust = ((1 - 2 * error_rate) * motions.weight).astype(np.float32)[:, None]
    total = np.zeros(tensors.shape[1])
    for first in range(0, len(ray), _BLOCK):
        block = slice(first, first + _BLOCK)
        amplitude, by_takeoff, by_azimuth = products[:, block] @ tensors
        sigma = np.sqrt(by_takeoff**2 + by_azimuth**2 + _AMPLITUDE_SIGMA**2)
        total += np.log(np.prod(1 + trust[block] * np.tanh(amplitude / sigma), axis=0))
    return total


def _misfits(normals: Floats, slips: Floats, motions: Polarities) -> NDArray[np.int64]:
    rays = ray_directions(motions.azimuth_deg, motions.takeoff_deg[0])
    count = np.zeros(len(normals), np.int64)
    for first in range(0, len(rays), 16 * _BLOCK):
        block = slice(first, first + 16 * _BLOCK)
        count += (radiation(normals, slips, rays[block]) * motions.polarity[block] <= 0).sum(axis=1)
    return count


def _preferred(normals: Floats, slips: Floats, chance: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of the weightiest cluster, and the angles from it. That of two clusters would fit neither."""
    tensors, best = double_couple(normals, slips).reshape(-1, 9), chance.argmax()
    found = []
    for start in (chance @ tensors, tensors[best]):
        centre = _nearest_couple(start)
        angles_deg = rotation_deg(centre, (normals, slips))
        for _ in range(5):
            near = angles_deg <= max(_CLUSTER_DEG, angles_deg.min())
            before, centre = centre, _nearest_couple((chance * near) @ tensors)
            angles_deg = rotation_deg(centre, (normals, slips))
            if rotation_deg(before, centre) < 0.5:
                break
        found.append((*centre, angles_deg))
    return max(found, key=lambda one: chance @ (one[2] <= _CLUSTER_DEG))


def _nearest_couple(tensor: Floats) -> tuple[Floats, Floats]:
    pressure, _, tension = np.linalg.eigh(tensor.reshape(3, 3))[1].T
    return (tension + pressure) / np.sqrt(2), (tension - pressure) / np.sqrt(2)


def _thinned(family: NDArray[np.intp], chance: Floats) -> tuple[NDArray[np.intp], Floats]:
    """A large family is sampled at even steps of its summed chance. The weightiest come first."""
    shares = chance[family] / chance[family].sum()
    if len(family) > MOST_SOLUTIONS:
        steps = (np.arange(MOST_SOLUTIONS) + 0.5) / MOST_SOLUTIONS
        family, counts = np.unique(family[np.searchsorted(np.cumsum(shares), steps)], return_counts=True)
        shares = counts / MOST_SOLUTIONS
    order = np.lexsort((-chance[family], -shares))
    return family[order], shares[order]
