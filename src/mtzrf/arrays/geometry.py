"""Stations on the sphere: their extent, the gaps between them, and their k-means clusters."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM, geodesy
from mtzrf.workflow.fingerprint import fingerprint, generator

_ROWS_AT_ONCE = 256  # bounds the table of distances
_STARTS = 40  # of k-means, so that some come within `_AS_GOOD` of the best there is
_MOST_ITERATIONS = 200  # only a guard: Lloyd's iteration ends by itself
# An even grid has many clusterings that nearly tie, and one more station would change which is the very best.
_AS_GOOD = 1.03


def unit_vectors(stations: pd.DataFrame) -> NDArray[np.float64]:
    """[station, xyz], in which neither the dateline nor a pole is special."""
    return geodesy.unit_vectors(*stations[["latitude", "longitude"]].to_numpy(float).T)


def aperture_km(stations: pd.DataFrame) -> float:
    """The distance between the two stations that are farthest apart."""
    points = unit_vectors(stations)
    starts = range(0, len(points), _ROWS_AT_ONCE)
    return _arc_km(min((points[start : start + _ROWS_AT_ONCE] @ points.T).min() for start in starts))


def separate_groups(stations: pd.DataFrame, gap_km: float) -> tuple[NDArray[np.intp], float]:
    """A number for each station's group, and the narrowest gap that parts two groups (NaN if there is one).

    The steps are those of Prim's spanning tree, which leaves a group only when it has reached all of it.
    """
    points = unit_vectors(stations)
    group, nearness = np.full(len(points), -1), points @ points[0]
    gaps_km: list[float] = []
    for _ in points:
        nearest = np.argmax(np.where(group < 0, nearness, -np.inf))
        if (step_km := _arc_km(nearness[nearest])) > gap_km:
            gaps_km.append(step_km)
        group[nearest] = len(gaps_km)
        nearness = np.maximum(nearness, points @ points[nearest])
    return group, min(gaps_km, default=np.nan)


def _arc_km(cosine: float) -> float:
    return float(RADIUS_KM * np.arccos(np.clip(cosine, -1, 1)))


def k_means(stations: pd.DataFrame, count: int, seed: int) -> NDArray[np.intp]:
    """Each station's cluster, from the first of many starts that is as good as any. At most one for each place."""
    order = np.argsort(stations["station"].to_numpy(str))
    stations = stations.iloc[order]
    points = unit_vectors(stations)
    count = min(count, len(np.unique(points.round(6), axis=0)))
    keys = np.array([int(fingerprint(name)[:16], 16) | 1 for name in stations["station"]], np.uint64)
    starts = (_start(points, keys, count, generator(seed, "k-means", n)) for n in range(_STARTS))
    settled = [_settle(points, centres) for centres in starts]
    least = min(spread for spread, _ in settled)
    cluster = next(cluster for spread, cluster in settled if spread <= least * _AS_GOOD)
    return cluster[np.argsort(order)]


def fewest_clusters(stations: pd.DataFrame, too_large: Callable[[pd.DataFrame], bool], seed: int) -> int:
    """The number of clusters at which none is too large, by bisection."""

    def enough(count: int) -> bool:
        clusters = stations.groupby(k_means(stations, count, seed))
        return not any(too_large(cluster) for _, cluster in clusters)

    most = 1
    while most < len(stations) and not enough(most):
        most *= 2
    return bisect_left(range(most), True, lo=most // 2 + 1, key=enough)


def _start(
    points: NDArray[np.float64], keys: NDArray[np.uint64], count: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """Centres by k-means++ (Arthur and Vassilvitskii, 2007).

    Each draw is a race in which a station's time comes from its own key, so a station that is added changes
    only the draws that it wins.
    """
    centres, squared = np.empty((count, 3)), np.full(len(points), 4.0)
    for n, salt in enumerate(random.integers(2**64, size=count, dtype=np.uint64)):
        uniform = ((keys * salt >> np.uint64(12)) + 0.5) / 2**52
        centres[n] = points[np.argmax(squared / -np.log(uniform))]
        squared = np.minimum(squared, ((points - centres[n]) ** 2).sum(axis=1))
    return centres


def _settle(points: NDArray[np.float64], centres: NDArray[np.float64]) -> tuple[float, NDArray[np.intp]]:
    """Lloyd's iteration: the sum of squared chords from the points to their centres, and their clusters."""
    cluster = np.full(len(points), -1)
    for _ in range(_MOST_ITERATIONS):
        before, cluster = cluster, np.argmax(points @ centres.T, axis=1)
        if (before == cluster).all():
            break
        sums = np.column_stack([np.bincount(cluster, axis, len(centres)) for axis in points.T])
        length = np.linalg.norm(sums, axis=1, keepdims=True)
        # A centre that has lost all its points moves to the point that is served worst.
        stray = points[np.argmin((points * centres[cluster]).sum(axis=1))]
        centres = np.where(length > 0, sums / np.maximum(length, 1e-300), stray)
    return float(((points - centres[cluster]) ** 2).sum()), cluster
