"""Part a cloud of hypocentres into strands, each of which is about one plane. Points are rows of north, east, down.

The cloud is halved again and again by a mixture of two Student's t distributions. Earthquakes come in clumps and
streaks, which any mixture would part too, so a division stands only if it makes the parts much thinner.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mtzrf.catalog.tables import Floats

Rows = NDArray[np.intp]

_FREEDOM = 4.0  # the usual choice for a robust t: strays have little pull, and a normal cloud loses little
_FEWEST = 10  # events in a part; a few lie in a plane by chance
_MOST_FITTED = 1000  # events, which fix the twenty numbers of a mixture well enough
_ITERATIONS = 25
_PARAMETERS = 10  # of one more component: its centre, scatter and share
# Two parts must be this many times thinner than their whole. Cutting a uniform slab in two falls just short of it.
_THINNING = 2.0
# A layer that dips less may be just the depths at which earthquakes occur, so its faults are told apart on the map.
_FLAT_DEG = 10.0
# No part counts as thinner than this share of its whole's length. Faults are about that rough, and a clump of
# repeating earthquakes, which is far thinner, is no strand.
_ROUGHNESS = 0.02
_BACKGROUND = 4.0  # a part this many times as thick as the largest is the scattered events between strands
_STRAY = 25.0  # squared distance in units of the scatter, which 1 in 2,000 of a normal cloud exceeds


class _Mixture(NamedTuple):
    """By trial and component."""

    distances: Floats
    """Of each point, squared and in units of the scatter."""
    log_density: Floats
    scatter: Floats


def find_strands(points_km: Floats, step_km: Floats, random: np.random.Generator) -> list[Rows]:
    """The rows of each strand, the largest first. Strays are in none.

    ``step_km`` is the rounding of each coordinate, whose rows and sheets must not be taken for faults.
    """
    cloud = _Cloud(points_km, np.diag((step_km / 2) ** 2), random)
    parts = cloud.divided(np.arange(len(points_km)))
    shares = np.zeros((1, len(parts), len(points_km)))
    for share, part in zip(shares[0], parts, strict=True):
        share[part] = 1
    # A cut through one strand may have left a piece of it with another.
    fit = _fitted(points_km, shares, cloud.floor)
    nearest = fit.log_density[0].argmax(axis=0)
    thickness_km = np.array(list(map(_thickness_km, fit.scatter[0])))
    thin = np.flatnonzero(thickness_km <= _BACKGROUND * thickness_km[np.bincount(nearest).argmax()])
    strands = [np.flatnonzero((nearest == n) & (fit.distances[0, n] < _STRAY)) for n in thin]
    return sorted((rows for rows in strands if len(rows) > 1), key=lambda rows: -len(rows))


class _Cloud:
    def __init__(self, points_km: Floats, floor: Floats, random: np.random.Generator) -> None:
        self.points_km, self.floor, self.random = points_km, floor, random
        self._scatters: dict[tuple[int, ...], Floats] = {}

    def divided(self, rows: Rows) -> list[Rows]:
        """To the end, before any cut is judged: the first cut through many faults thins nothing."""
        if (halves := self._halves(rows)) is None:
            return [rows]
        parts = self.joined([part for half in halves for part in self.divided(half)])
        return parts if self._thinning(parts) > _THINNING else [rows]

    def joined(self, parts: list[Rows]) -> list[Rows]:
        """Parts of one plane are put together again, the most nearly coplanar first."""
        while len(parts) > 1:
            pairs = combinations(range(len(parts)), 2)
            thinning, a, b = min((self._thinning([parts[a], parts[b]]), a, b) for a, b in pairs)
            if thinning > _THINNING:
                break
            parts = [*parts[:a], *parts[a + 1 : b], *parts[b + 1 :], np.append(parts[a], parts[b])]
        return parts

    def _halves(self, rows: Rows) -> tuple[Rows, Rows] | None:
        """The likeliest of several starts, if Schwarz's criterion prefers it to one component."""
        if len(rows) < 2 * _FEWEST:
            return None
        points = self.points_km[self._some(rows)]
        whole = _fitted(points, np.ones((1, 1, len(points))), self.floor)
        variances, axes = np.linalg.eigh(whole.scatter[0, 0])
        along = ((points - np.median(points, axis=0)) @ axes / np.sqrt(variances)).T
        # Side by side along each axis; crossing in each pair of axes; and a core within the rest.
        sides = [*(along > 0), *(a * b > 0 for a, b in combinations(along, 2)), np.abs(along[0]) < 0.5]
        starts = np.array(sides)
        fit = _fitted(points, np.stack([starts, ~starts], axis=1) + 1e-6, self.floor)
        gains = np.logaddexp(*fit.log_density.swapaxes(0, 1)).sum(axis=1) - whole.log_density.sum()
        first = fit.log_density[:, 0] > fit.log_density[:, 1]
        gains[np.minimum(first.sum(axis=1), (~first).sum(axis=1)) < _FEWEST] = -np.inf
        if gains.max() < _PARAMETERS / 2 * np.log(len(points)):
            return None
        side = first[gains.argmax()]
        if len(points) < len(rows):
            side = side[KDTree(points).query(self.points_km[rows])[1]]
        return rows[side], rows[~side]

    def _thinning(self, parts: list[Rows]) -> float:
        whole = self._scatter(parts)
        least_km = _ROUGHNESS * np.sqrt(np.trace(whole))
        own_km = [max(_thickness_km(self._scatter([part])), least_km) for part in parts]
        return _thickness_km(whole) / np.exp(np.log(own_km).mean())

    def _scatter(self, parts: list[Rows]) -> Floats:
        """Each part counts the same, so that a large strand cannot swallow a small one as strays."""
        if (key := tuple(hash(part.tobytes()) for part in parts)) not in self._scatters:
            parts = list(map(self._some, parts))
            shares = np.concatenate([np.full(len(part), 1 / len(part)) for part in parts])
            fit = _fitted(self.points_km[np.concatenate(parts)], shares[None, None], self.floor, held=True)
            self._scatters[key] = fit.scatter[0, 0]
        return self._scatters[key]

    def _some(self, rows: Rows) -> Rows:
        return rows if len(rows) <= _MOST_FITTED else self.random.choice(rows, _MOST_FITTED, replace=False)


def _thickness_km(scatter: Floats) -> float:
    variances, axes = np.linalg.eigh(scatter)
    if abs(axes[2, 0]) > np.cos(np.radians(_FLAT_DEG)):
        variances = np.linalg.eigvalsh(scatter[:2, :2])
    return float(np.sqrt(variances[0]))


def _fitted(points: Floats, shares: Floats, floor: Floats, *, held: bool = False) -> _Mixture:
    """Expectation and maximisation, from each point's ``shares`` by trial and component, which may be ``held``."""
    weights, columns = shares, np.ascontiguousarray(points.T)
    for _ in range(_ITERATIONS if shares.shape[1] > 1 else _ITERATIONS // 3):
        counts = shares.sum(axis=2) + 1e-9
        offsets = columns - (weights @ points / (weights.sum(axis=2)[..., None] + 1e-9))[..., None]
        scatter = (offsets * weights[:, :, None]) @ offsets.swapaxes(2, 3) / counts[..., None, None] + floor
        distances = np.sum(np.linalg.inv(scatter) @ offsets * offsets, axis=2)
        level = np.log(counts / len(points)) - np.linalg.slogdet(scatter)[1] / 2
        log_density = level[..., None] - (_FREEDOM + 3) / 2 * np.log1p(distances / _FREEDOM)
        if not held:
            shares = np.exp(log_density - log_density.max(axis=1, keepdims=True))
            shares /= shares.sum(axis=1, keepdims=True)
        weights = shares * (_FREEDOM + 3) / (_FREEDOM + distances)
    return _Mixture(distances, log_density, scatter)
