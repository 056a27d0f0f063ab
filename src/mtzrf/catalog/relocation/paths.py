"""Travel times to each station on a grid, because the bootstrap asks for billions.

A channel is a station and a phase: twice the station's position, plus 1 for S.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]

# Nodes are even in the square roots of distance and depth, and so are closest where wavefronts curve most. At
# 5 km they are 270 m apart in distance and 180 m in depth; closer for a network under 15 km across.
_ROOT_STEPS = np.array([0.06, 0.04])
_FULL_SIZE_KM = 15.0
_MARGIN_KM = 3.0

NEAREST_KM = 1e-6
"""Straight below a station a ray has no azimuth."""


class Paths(NamedTuple):
    stations: Floats
    """Rows of east and north in km, and the root of the distance at the station's first node."""
    times_s: NDArray[np.float32]
    """By channel, distance and depth."""
    top_km: float
    per_root_distance: float
    per_root_depth: float


def tabulate(
    model: pd.DataFrame, events_km: Floats, stations_km: Floats, used: NDArray[np.bool_], reach_km: float
) -> Paths:
    """For the channels that are used. Events and stations are rows of east, north and depth."""
    ranges_km = np.zeros((len(stations_km), 2))
    for station in np.unique(np.flatnonzero(used) // 2):
        distance_km = np.hypot(*(events_km[:, :2] - stations_km[station, :2]).T)
        ranges_km[station] = np.minimum([distance_km.min(), distance_km.max()], reach_km)
    scale = np.clip(ranges_km.max() / _FULL_SIZE_KM, 0.01, 1)
    margin_km, steps = _MARGIN_KM * scale, _ROOT_STEPS * np.sqrt(scale)
    first, last = np.sqrt(np.maximum(ranges_km + np.array([-margin_km, margin_km]), 0)).T
    top_km = events_km[:, 2].min() - margin_km
    spans = np.array([np.max(last - first), np.sqrt(events_km[:, 2].max() + margin_km - top_km)])
    across, down = (step * np.arange(span // step + 2) for span, step in zip(spans, steps, strict=True))
    depths_km = top_km + down**2
    rays = TravelTimes(model, last.max() ** 2, depths_km[-1], -1000 * stations_km[:, 2])
    times_s = np.zeros((len(used), len(across), len(down)), np.float32)
    for channel in np.flatnonzero(used):
        station, phase = divmod(channel, 2)
        # A far station spans few nodes. Beyond them its times go on in a straight line.
        traced = min(int((last[station] - first[station]) // steps[0]) + 2, len(across))
        distances_km = np.maximum((first[station] + across[:traced, None]) ** 2, NEAREST_KM)
        near_s = rays.times_s(phase, distances_km, depths_km, -1000 * stations_km[station, 2])
        beyond = np.arange(1, len(across) - traced + 1)[:, None]
        times_s[channel] = np.vstack([near_s, near_s[-1] + beyond * (near_s[-1] - near_s[-2])])
    return Paths(np.column_stack([stations_km[:, :2], first]), times_s, float(top_km), *(1 / steps).tolist())


@kernel()
def arrival(
    paths: Paths, channel: int, east_km: float, north_km: float, depth_km: float
) -> tuple[float, float, float, float]:
    """The travel time, and its derivatives by the source's east, north and depth."""
    station = channel // 2
    east_km, north_km = east_km - paths.stations[station, 0], north_km - paths.stations[station, 1]
    distance_km = math.sqrt(east_km**2 + north_km**2) + NEAREST_KM
    root_distance, root_depth = math.sqrt(distance_km), math.sqrt(max(depth_km - paths.top_km, 1e-3))
    u = (root_distance - paths.stations[station, 2]) * paths.per_root_distance
    v = root_depth * paths.per_root_depth
    i = min(max(int(u), 0), paths.times_s.shape[1] - 2)
    j = min(max(int(v), 0), paths.times_s.shape[2] - 2)
    corner = np.float64(paths.times_s[channel, i, j])
    by_u, by_v = paths.times_s[channel, i + 1, j] - corner, paths.times_s[channel, i, j + 1] - corner
    twist = paths.times_s[channel, i + 1, j + 1] - corner - by_u - by_v
    u, v = u - i, v - j
    radial = (by_u + v * twist) * paths.per_root_distance / (2 * root_distance * distance_km)
    by_depth = (by_v + u * twist) * paths.per_root_depth / (2 * root_depth)
    return corner + u * by_u + v * (by_v + u * twist), radial * east_km, radial * north_km, by_depth
