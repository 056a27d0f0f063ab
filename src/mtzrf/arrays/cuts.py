"""The straight line that best parts an array's receiver functions, and whether noise could have drawn it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM, azimuth_deg, centre, destination, distance_deg
from mtzrf.receiver.blocks import group_sums

_DRAWS = 199
_AZIMUTHS_DEG = np.arange(0.0, 180.0, 5.0)
_FEWEST_STATIONS = 3
_NARROWEST_KM = 0.001


class Cut(NamedTuple):
    """Which stations lie to the right of a line, as one looks along its strike from a point on it."""

    right: NDArray[np.bool_]
    latitude: float
    longitude: float
    strike_deg: float
    p_value: float


def best_cut(
    stations: pd.DataFrame,
    station: NDArray[np.intp],
    event: NDArray[np.intp],
    residuals: NDArray[np.floating],
    weight: NDArray[np.floating],
    fewest_records: float,
    random: np.random.Generator,
) -> Cut | None:
    """The cut whose two stacks leave the least misfit; or None if no cut leaves enough on both sides.

    The arrays go by record: its row in `stations`, its event, its weighted difference from the whole stack,
    and its weight. The p-value is the largest from three kinds of redrawn noise, each of which searches all cuts again.
    """
    lines = _Lines(stations, station, weight, fewest_records)
    if not lines.allowed.any():
        return None

    def by_station(factor: NDArray[np.float32] | int = 1) -> NDArray[np.float32]:
        return group_sums(residuals, station, len(stations), factor).astype(np.float32)

    sums = by_station()
    gains = lines.gains(sums)
    right, *line = lines.best(gains)

    # Each station has its own ground. Drawing signs for what the cut leaves keeps the size of each one's noise,
    # and rotating the whole keeps its shape, which is nearly a single one where delays scatter.
    unexplained = sums.copy()
    for side in (right, ~right):
        unexplained[side] -= np.outer(lines.share[side] / lines.share[side].sum(), sums[side].sum(axis=0))
    flipped = (unexplained * signs[:, None] for signs in _signs(random, len(stations)))
    explained = gains.max() / lines.misfit(sums)
    station_wins = max(
        sum(lines.gains(drawn).max() >= explained * lines.misfit(drawn) for drawn in draws)
        for draws in (flipped, _rotated(sums, lines.share, random))
    )

    # Neighbours share an event's noise, and in a rolling array they also share their events.
    by_event = (by_station(signs[event]) for signs in _signs(random, event.max() + 1))
    event_wins = sum(lines.gains(drawn).max() >= gains.max() for drawn in by_event)
    return Cut(right, line[0], line[1], line[2], (1 + max(station_wins, event_wins)) / (1 + _DRAWS))


def _signs(random: np.random.Generator, count: int) -> NDArray[np.float32]:
    return random.choice(np.array([-1, 1], np.float32), (_DRAWS, count))


def _rotated(
    sums: NDArray[np.float32], share: NDArray[np.float32], random: np.random.Generator
) -> Iterator[NDArray[np.float32]]:
    """Random mixtures of the stations' residuals with the same covariance in depth, along its principal axes."""
    root = np.sqrt(share)[:, None]
    sizes = np.linalg.svd(sums / np.maximum(root, 1e-6), compute_uv=False)[: np.count_nonzero(share) - 1]
    for _ in range(_DRAWS):
        normal = random.standard_normal((len(share), len(sizes)), np.float32) * (root > 0)
        yield root * np.linalg.qr(np.hstack([root, normal]))[0][:, 1:] * sizes


class _Lines:
    """The straight lines between stations, as [azimuth of the normal, how many stations lie behind]."""

    def __init__(
        self, stations: pd.DataFrame, station: NDArray[np.intp], weight: NDArray[np.floating], fewest: float
    ) -> None:
        place = stations["latitude"].to_numpy(), stations["longitude"].to_numpy()
        self._centre = centre(*place)
        turn = np.radians(azimuth_deg(*self._centre, *place) - _AZIMUTHS_DEG[:, None])
        self._along_deg = distance_deg(*self._centre, *place) * np.cos(turn)
        self._order = np.argsort(self._along_deg, axis=1, kind="stable")
        self._berth_deg = np.diff(np.sort(self._along_deg, axis=1), axis=1)

        records = np.bincount(station, minlength=len(stations))
        self.allowed = RADIUS_KM * np.radians(self._berth_deg) > _NARROWEST_KM
        for counts, least in ((records, fewest), (records > 0, _FEWEST_STATIONS)):
            behind = self._behind(counts)
            self.allowed &= np.minimum(behind, counts.sum() - behind) >= least
        self.share = np.bincount(station, weight / weight.sum(), len(stations)).astype(np.float32)
        behind = self._behind(self.share)
        self._factor = self.allowed / np.maximum(behind * (1 - behind), 1e-6)

    def misfit(self, sums: NDArray[np.float32]) -> float:
        """The weighted sum of squares between the stations' stacks and the whole, from their summed residuals."""
        return float(np.square(self._centred(sums)).sum(axis=1) @ (1 / np.maximum(self.share, 1e-12))) + 1e-30

    def gains(self, sums: NDArray[np.float32]) -> NDArray[np.float64]:
        """By how much each cut lowers that."""
        sums = self._centred(sums)
        behind = (sums[order[:-1]].cumsum(axis=0) for order in self._order)
        return self._factor * np.array([np.einsum("sz,sz->s", part, part) for part in behind])

    def best(self, gains: NDArray[np.float64]) -> tuple[NDArray[np.bool_], float, float, float]:
        """Several lines may part the stations alike. The one that gives them the widest berth is taken."""
        berth_deg = np.where(self.allowed & (gains >= gains.max() * (1 - 1e-4)), self._berth_deg, -1)
        normal, place = np.unravel_index(np.argmax(berth_deg), berth_deg.shape)
        offset_deg = np.sort(self._along_deg[normal])[place : place + 2].mean()
        point, ahead = (destination(*self._centre, _AZIMUTHS_DEG[normal], offset_deg + on) for on in (0, 1))
        strike_deg = float(azimuth_deg(*point, *ahead) - 90) % 360
        return self._along_deg[normal] > offset_deg, float(point[0]), float(point[1]), strike_deg

    def _centred(self, sums: NDArray[np.float32]) -> NDArray[np.float32]:
        return sums - self.share[:, None] * sums.sum(axis=0)

    def _behind(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[self._order].cumsum(axis=1)[:, :-1]
