"""Find where the pairs of stations correlate best at the lags that S waves would have.

A point is east, north and depth in km. Times and lags are in samples of the envelopes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.tables import Flags, Floats
from mtzrf.workflow.kernels import kernel

Indices = NDArray[np.intp]

_DISTANCES, _DEPTHS = 160, 64  # of the table of times
# Of the first grid, which only has to fall on the right peak.
_NODES_ACROSS, _MOST_ACROSS, _WIDEST_STEP_KM, _NODES_DOWN = 21, 121, 8.0, 8
_HALVINGS = 9  # of its step, to a 500th


class Times(NamedTuple):
    """S times by station, and by the square roots of distance and of depth, to be finest near the station."""

    places_km: Floats
    table: Floats
    far_km: float
    top_km: float
    bottom_km: float

    @classmethod
    def tabulate(
        cls,
        rays: TravelTimes,
        places_km: Floats,
        elevations_m: Floats,
        terms_s: Floats,
        limits_km: tuple[float, float, float],
        rate_hz: float,
    ) -> "Times":
        far_km, top_km, bottom_km = limits_km
        distance_km = far_km * np.linspace(0, 1, _DISTANCES) ** 2
        depth_km = top_km + (bottom_km - top_km) * np.linspace(0, 1, _DEPTHS) ** 2
        times_s = rays.times_s(1, distance_km[:, None], depth_km, elevations_m[:, None, None])
        return cls(places_km, rate_hz * (times_s + terms_s[:, None, None]), far_km, top_km, bottom_km)

    def of(self, stations: Indices) -> "Times":
        return self._replace(places_km=self.places_km[stations], table=self.table[stations])

    def at(self, point: Floats) -> Floats:
        times = np.empty(len(self.table))
        _arrivals(self, point[0], point[1], point[2], times)
        return times


class Pairs(NamedTuple):
    """Stations, with the correlation at each lag of the second behind the first, and how much each pair counts."""

    first: Indices
    second: Indices
    correlations: Floats
    weights: Floats

    def where(self, chosen: Flags) -> "Pairs":
        return Pairs(*(values[chosen] for values in self))  # type: ignore[arg-type]

    def at(self, times: Floats) -> Floats:
        """Each pair's correlation for these arrivals."""
        values = np.empty(len(self.first))
        _sample(self, times, values)
        return values


class Grid:
    """The fit at every node of a box, from which the best point is climbed to, with or without one station."""

    def __init__(self, times: Times, pairs: Pairs, low_km: Floats, high_km: Floats) -> None:
        self._times, self._pairs, self._box = times, pairs, (low_km, high_km)
        size_km = high_km - low_km
        across = np.clip(np.ceil(size_km[:2] / _WIDEST_STEP_KM) + 1, _NODES_ACROSS, _MOST_ACROSS).astype(int)
        shares = (
            *(np.linspace(0, 1, n) for n in across),
            np.linspace(0, 1, _NODES_DOWN if size_km[2] else 1) ** 2,
        )
        self._nodes = low_km + size_km * np.stack(np.meshgrid(*shares), -1).reshape(-1, 3)
        self._step_km = float(np.max(size_km[:2] / (across - 1)))
        self._shares = _fit_by_station(times, pairs, self._nodes)
        self._fit = self._shares.sum(axis=1) / 2

    def best(self) -> Floats:
        """Depth trades off with the epicentre along ridges, so each level of the grid gives a start."""
        levels = len(np.unique(self._nodes[:, 2]))
        starts = self._fit.reshape(-1, levels).argmax(axis=0) * levels + np.arange(levels)
        return self._climbed(self._pairs, self._nodes[starts])

    def best_without(self, station: int, near: Floats) -> Floats:
        pairs = self._pairs.where((self._pairs.first != station) & (self._pairs.second != station))
        return self._climbed(
            pairs, np.array([near, self._nodes[np.argmax(self._fit - self._shares[:, station])]])
        )

    def _climbed(self, pairs: Pairs, starts: Floats) -> Floats:
        fits = [_climb(self._times, pairs, point, self._step_km, *self._box) for point in starts]
        return starts[np.argmax(fits)]


@kernel()
def _arrivals(times: Times, east_km: float, north_km: float, depth_km: float, out: Floats) -> None:
    table, places = times.table, times.places_km
    down = math.sqrt(max(depth_km - times.top_km, 0.0) / (times.bottom_km - times.top_km)) * (_DEPTHS - 1)
    j = min(int(down), _DEPTHS - 2)
    v = (down * down - j * j) / (2 * j + 1)
    for n in range(len(out)):
        distance_km = math.sqrt((east_km - places[n, 0]) ** 2 + (north_km - places[n, 1]) ** 2)
        along = distance_km * ((_DISTANCES - 1) ** 2 / times.far_km)
        i = min(int(math.sqrt(along)), _DISTANCES - 2)
        u = (along - i * i) / (2 * i + 1)
        near = table[n, i, j] + v * (table[n, i, j + 1] - table[n, i, j])
        far = table[n, i + 1, j] + v * (table[n, i + 1, j + 1] - table[n, i + 1, j])
        out[n] = near + u * (far - near)


@kernel()
def _sample(pairs: Pairs, times: Floats, out: Floats) -> None:
    """By a cubic: straight lines would put every peak on a sample."""
    first, second, values = pairs.first, pairs.second, pairs.correlations
    count = values.shape[1]
    for p in range(len(out)):
        position = times[second[p]] - times[first[p]] + count // 2
        if not 1 <= position < count - 2:  # the window is too short for such a lag
            out[p] = 0.0
            continue
        i = int(position)
        x, a, b, c, d = position - i, values[p, i - 1], values[p, i], values[p, i + 1], values[p, i + 2]
        out[p] = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))


@kernel()
def _fit_by_station(times: Times, pairs: Pairs, nodes: Floats) -> Floats:
    shares = np.zeros((len(nodes), len(times.table)))
    arrivals, values = np.empty(len(times.table)), np.empty(len(pairs.first))
    first, second, weights = pairs.first, pairs.second, pairs.weights
    for node in range(len(nodes)):
        _arrivals(times, nodes[node, 0], nodes[node, 1], nodes[node, 2], arrivals)
        _sample(pairs, arrivals, values)
        for p in range(len(values)):
            shares[node, first[p]] += weights[p] * values[p]
            shares[node, second[p]] += weights[p] * values[p]
    return shares


@kernel()
def _climb(times: Times, pairs: Pairs, point: Floats, step_km: float, low: Floats, high: Floats) -> float:
    """Move ``point`` through ever finer grids of its neighbours, and give its fit.

    The neighbours reach four times as far in depth, which changes the lags less.
    """
    arrivals, values, weights = np.empty(len(times.table)), np.empty(len(pairs.first)), pairs.weights
    best, halvings = -math.inf, 0
    while halvings < _HALVINGS:
        east, north, depth, before = point[0], point[1], point[2], best
        for n in range(29):
            i, j, k = (n // 9 - 1, n // 3 % 3 - 1, 4 * (n % 3 - 1)) if n < 27 else (0, 0, 2 * n - 55)
            x = min(max(east + i * step_km, low[0]), high[0])
            y = min(max(north + j * step_km, low[1]), high[1])
            z = min(max(depth + k * step_km, low[2]), high[2])
            _arrivals(times, x, y, z, arrivals)
            _sample(pairs, arrivals, values)
            fit = 0.0
            for p in range(len(values)):
                fit += weights[p] * values[p]
            if fit > best:
                best, point[0], point[1], point[2] = fit, x, y, z
        if best == before:
            step_km, halvings = step_km / 2, halvings + 1
    return best
