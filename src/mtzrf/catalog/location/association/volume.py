"""The volume that is searched, and its trial sources: close together near stations, and sparse far from them."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from mtzrf.catalog.location.association.scanning import FIRST_STATIONS, WIDTHS_PER_SD, Expectations, expect
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.settings import AssociateSettings
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError
from mtzrf.workflow.kernels import kernel

MAX_WIDTH_KM = 3000  # beyond it a flat map and first arrivals alone no longer serve
SCANNED_STATIONS = 14  # the nearest to a node, which tell whether it is worth refining
NODES_PER_STATION = 100  # so that cells shrink with the stations' spacing
MIN_NODES = 2000  # for a small network
CELL_SD = 0.35
"""The scatter of a source about its node along a ray, relative to another ray, in cell widths."""

N_DISTANCES, N_DEPTHS = 128, 48  # of the table of times; `Axes` spaces them
LEVEL_STEP_KM, MAX_LEVELS = 0.4, 12  # of the stations' heights, in which times are nearly linear


class Axes(NamedTuple):
    """Distance and depth go as the square of their index, so that the grid is finest where times curve most."""

    distance_km: float
    top_km: float
    depth_km: float
    highest_km: float
    """The depth of the highest station."""
    level_km: float


def local_width_km(stations: pd.DataFrame) -> float:
    """The greatest distance between two stations. A network that is too wide to associate is refused."""
    place = stations["latitude"].to_numpy(float), stations["longitude"].to_numpy(float)
    map_km = np.column_stack(Frame.around(*place).to_km(*place))
    if (width_km := float(pdist(map_km).max(initial=0))) > MAX_WIDTH_KM:
        farthest = stations["station"].iloc[np.hypot(*(map_km - np.median(map_km, axis=0)).T).argmax()]
        raise InputError(
            f"The stations span {width_km:,.0f} km, and association is for up to {MAX_WIDTH_KM:,} km; "
            f"check the position of {farthest}, the farthest, or associate one region at a time"
        )
    return width_km


@dataclass(frozen=True)
class Volume:
    """A box round the stations. Positions are east, north and depth, in km."""

    frame: Frame
    stations_km: Floats
    box_km: Floats
    """The lowest corner, then the highest."""
    times_s: Floats
    axes: Axes
    pick_error_s: float
    model_error: float

    @classmethod
    def around(cls, stations: pd.DataFrame, model: pd.DataFrame, settings: AssociateSettings) -> "Volume":
        latitude, longitude = stations["latitude"].to_numpy(float), stations["longitude"].to_numpy(float)
        elevation_m = np.nan_to_num(stations["elevation_m"].to_numpy(float))
        frame = Frame.around(latitude, longitude)
        stations_km = np.column_stack([*frame.to_km(latitude, longitude), -elevation_m / 1000])
        map_km = stations_km[:, :2]
        width_km = local_width_km(stations)
        margin_km = np.clip(width_km / 2, 10, 200) if settings.margin_km is None else settings.margin_km
        top_km = min(0.0, float(np.median(stations_km[:, 2])))
        bottom_km = settings.max_depth_km or float(np.clip(width_km * 2 / 3, 20, 200))
        box_km = np.array(
            [[*(map_km.min(axis=0) - margin_km), top_km], [*(map_km.max(axis=0) + margin_km), bottom_km]]
        )
        farthest_km = float(np.hypot(*np.abs(box_km[:, None, :2] - map_km).max(axis=0).T).max())
        travel_times = TravelTimes(model, farthest_km, bottom_km, elevation_m)
        times_s, axes = tabulate(travel_times, farthest_km, top_km, bottom_km, stations_km[:, 2])
        pick_error_s = settings.pick_error_s or float(np.clip(width_km / 200, 0.05, 0.1))
        return cls(frame, stations_km, box_km, times_s, axes, pick_error_s, settings.model_error_pct / 100)


class Grid(NamedTuple):
    """The nodes of an octree, as the kernels take them. A channel is twice the station's number, plus 1 for S."""

    stations_km: Floats
    box_km: Floats
    times_s: Floats
    axes: Axes
    pick_width_s: float
    width_per_s: float
    nodes_km: Floats
    """East, north, depth and the width of the cell."""
    nearest: NDArray[np.int32]
    """For each node, the stations from the nearest to the farthest."""


def make_grid(volume: Volume, active: NDArray[np.int64]) -> tuple[Grid, Expectations]:
    """The grid for the stations with these numbers, which it numbers afresh; and what its nodes expect."""
    stations_km = volume.stations_km[active]
    nodes_km = _octree(volume.box_km, stations_km)
    distance_km = cdist(nodes_km[:, :2], stations_km[:, :2])
    nearest = np.argsort(distance_km, axis=1, kind="stable").astype(np.int32)
    scanned = nearest[:, :SCANNED_STATIONS]
    distance_km, time_s = np.take_along_axis(distance_km, scanned, axis=1), np.empty((*scanned.shape, 2))
    depth_km, station_depth_km = nodes_km[:, 2].copy(), stations_km[scanned, 2]
    look_up_all(volume.times_s, volume.axes, distance_km, depth_km, station_depth_km, time_s)
    cell_km = nodes_km[:, 3, None, None]
    slowness_s_km = (
        time_s / np.maximum(np.hypot(distance_km, depth_km[:, None] - station_depth_km), 0.1)[..., None]
    )
    sd_s = np.hypot(volume.pick_error_s + volume.model_error * time_s, CELL_SD * cell_km * slowness_s_km)
    grid = Grid(
        stations_km,
        volume.box_km,
        volume.times_s,
        volume.axes,
        volume.pick_error_s * WIDTHS_PER_SD,
        volume.model_error * WIDTHS_PER_SD,
        nodes_km,
        nearest,
    )
    return grid, expect(scanned, time_s, sd_s * WIDTHS_PER_SD, len(active))


def _octree(box_km: Floats, stations_km: Floats) -> Floats:
    """Split the cells that look largest from the nearby stations, until there are enough."""
    wanted = max(MIN_NODES, NODES_PER_STATION * len(stations_km))
    tree, rank = KDTree(stations_km), [min(FIRST_STATIONS - 1, len(stations_km))]
    extent_km = box_km[1] - box_km[0]
    counts = np.round(extent_km / max(extent_km.min(), extent_km.max() / 16)).clip(1).astype(int)
    sides_km = extent_km / counts
    centres_km = box_km[0] + (np.indices(counts).reshape(3, -1).T + 0.5) * sides_km
    corners_km = np.array(list(itertools.product((-0.25, 0.25), repeat=3))) * sides_km

    def angle(centres_km: Floats, shares: Floats) -> Floats:
        # The floor keeps sensors that share a site from drawing all the nodes to it.
        return shares / np.maximum(tree.query(centres_km, rank)[0][:, 0], 0.5)

    shares = np.ones(len(centres_km))
    angles = angle(centres_km, shares)
    while len(shares) < wanted:
        largest = np.argsort(-angles, kind="stable")
        split, kept = np.split(largest, [1 + len(shares) // 50])
        children_km = (centres_km[split, None] + shares[split, None, None] * corners_km).reshape(-1, 3)
        halves = np.repeat(shares[split] / 2, 8)
        centres_km = np.concatenate([centres_km[kept], children_km])
        angles = np.concatenate([angles[kept], angle(children_km, halves)])
        shares = np.concatenate([shares[kept], halves])
    return np.column_stack([centres_km, shares * sides_km.mean()])


def tabulate(
    travel_times: TravelTimes, farthest_km: float, top_km: float, bottom_km: float, station_depth_km: Floats
) -> tuple[Floats, Axes]:
    """Times by phase, depth of the source, distance and depth of the station.

    The search asks for far more of them than could be traced.
    """
    relief_km = max(float(np.ptp(station_depth_km)), 0.01)
    n_levels = min(1 + math.ceil(relief_km / LEVEL_STEP_KM), MAX_LEVELS)
    axes = Axes(
        farthest_km / (N_DISTANCES - 1) ** 2,
        top_km,
        (bottom_km - top_km) / (N_DEPTHS - 1) ** 2,
        float(station_depth_km.min()),
        relief_km / (n_levels - 1),
    )
    phase, j, i, level = np.indices((2, N_DEPTHS, N_DISTANCES, n_levels), sparse=True)
    elevation_m = -1000 * (axes.highest_km + axes.level_km * level)
    times_s = travel_times.times_s(
        phase, axes.distance_km * i**2 + 1e-4, top_km + axes.depth_km * j**2, elevation_m
    )
    return np.ascontiguousarray(times_s), axes


@kernel()
def look_up(
    times_s: Floats, axes: Axes, phase: int, distance_km: float, depth_km: float, station_depth_km: float
) -> tuple[float, float, float]:
    """The time, and its slopes by distance and depth."""
    x, z = distance_km / axes.distance_km, max(depth_km - axes.top_km, 0.0) / axes.depth_km
    level = (station_depth_km - axes.highest_km) / axes.level_km
    i, j = min(int(math.sqrt(x)), N_DISTANCES - 2), min(int(math.sqrt(z)), N_DEPTHS - 2)
    k = min(int(level), times_s.shape[3] - 2)
    lower = level - k
    near = (1 - lower) * times_s[phase, j, i, k] + lower * times_s[phase, j, i, k + 1]
    far = (1 - lower) * times_s[phase, j, i + 1, k] + lower * times_s[phase, j, i + 1, k + 1]
    near_deep = (1 - lower) * times_s[phase, j + 1, i, k] + lower * times_s[phase, j + 1, i, k + 1]
    far_deep = (1 - lower) * times_s[phase, j + 1, i + 1, k] + lower * times_s[phase, j + 1, i + 1, k + 1]
    out, down = (x - i * i) / (2 * i + 1), (z - j * j) / (2 * j + 1)
    shallow, deep = near + out * (far - near), near_deep + out * (far_deep - near_deep)
    return (
        shallow + down * (deep - shallow),
        ((1 - down) * (far - near) + down * (far_deep - near_deep)) / ((2 * i + 1) * axes.distance_km),
        (deep - shallow) / ((2 * j + 1) * axes.depth_km),
    )


@kernel()
def look_up_all(
    times_s: Floats, axes: Axes, distance_km: Floats, depth_km: Floats, station_depth_km: Floats, out: Floats
) -> None:
    """Fill ``out`` with the time by source, station and phase."""
    for n in range(out.shape[0]):
        for k in range(out.shape[1]):
            for phase in range(2):
                out[n, k, phase] = look_up(
                    times_s, axes, phase, distance_km[n, k], depth_km[n], station_depth_km[n, k]
                )[0]
