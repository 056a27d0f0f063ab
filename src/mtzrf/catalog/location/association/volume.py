"""The volume that is searched, and its trial sources: close together near stations, and sparse far from them."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from mtzrf.catalog.location.association.likelihood import WIDTHS_PER_SD
from mtzrf.catalog.location.association.lookup import Axes, look_up_all, tabulate
from mtzrf.catalog.location.association.scanning import FIRST_STATIONS, Expectations, expect
from mtzrf.catalog.location.association.settings import AssociateSettings
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.errors import InputError

MAX_WIDTH_KM = 3000
SCANNED_STATIONS = 14
NODES_PER_STATION = 100
MIN_NODES = 2000
CELL_SD = 0.35
"""The scatter of a source about its node along a ray, relative to another ray, in cell widths."""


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
    stations_km: NDArray[np.float64]
    box_km: NDArray[np.float64]
    """The lowest corner, then the highest."""
    times_s: NDArray[np.float64]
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

    stations_km: NDArray[np.float64]
    box_km: NDArray[np.float64]
    times_s: NDArray[np.float64]
    axes: Axes
    pick_width_s: float
    width_per_s: float
    nodes_km: NDArray[np.float64]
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


def _octree(box_km: NDArray[np.float64], stations_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """Split the cells that look largest from the nearby stations, until there are enough."""
    wanted = max(MIN_NODES, NODES_PER_STATION * len(stations_km))
    tree, rank = KDTree(stations_km), [min(FIRST_STATIONS - 1, len(stations_km))]
    extent_km = box_km[1] - box_km[0]
    counts = np.round(extent_km / max(extent_km.min(), extent_km.max() / 16)).clip(1).astype(int)
    sides_km = extent_km / counts
    centres_km = box_km[0] + (np.indices(counts).reshape(3, -1).T + 0.5) * sides_km
    corners_km = np.array(list(itertools.product((-0.25, 0.25), repeat=3))) * sides_km

    def angle(centres_km: NDArray[np.float64], shares: NDArray[np.float64]) -> NDArray[np.float64]:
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
