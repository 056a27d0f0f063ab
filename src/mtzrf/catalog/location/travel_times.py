"""First arrivals of P and S in a layered, spherical Earth.

Each ray is traced when it is asked for, so there is no grid and no edge: times are exact at any station height
and as near the station as you like, and so are their derivatives. A ray takes a few tenths of a microsecond. A
search that needs billions should tabulate `TravelTimes.times_s` on its own grid.

Phase 0 is P and 1 is S. Distance is measured along sea level, and depth below it.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.location import rays
from mtzrf.catalog.location.rays import Table, first_arrival
from mtzrf.catalog.tables import Floats
from mtzrf.earth.geodesy import RADIUS_KM
from mtzrf.errors import InputError
from mtzrf.workflow.kernels import kernel

_HIGHEST_KM = 10.0  # above any mountain
_DEEPEST_KM = 800.0  # below any earthquake
_VELOCITY_ERROR = 5e-6  # relative; from taking the flattened velocity as linear within a layer
_FAR_KM = 1e5  # stands for no limit


class TravelTimes:
    """Direct, turning and head waves; in a shadow, the wave diffracted along the fast layer above it.

    The model is followed from 10 km above sea level to 800 km below it, or as far as the other arguments ask,
    and the velocity is held beyond. Water on top is replaced by the rock under it.
    """

    def __init__(
        self,
        model: pd.DataFrame,
        max_distance_km: float = 0.0,
        max_depth_km: float = 0.0,
        elevations_m: ArrayLike = (),
    ) -> None:
        highest_km = np.nanmax(np.append(np.asarray(elevations_m, float) / 1000, _HIGHEST_KM))
        deepest_km = min(max(_DEEPEST_KM, max_depth_km + max_distance_km / 2), RADIUS_KM / 2)
        layers = _flattened(model, -highest_km, deepest_km)
        sides = [layers[:, [0, 1, 2, 3]], layers[:, [0, 1, 4, 5]]]
        sides += [side[::-1, [1, 0, 3, 2]] * [-1, -1, 1, 1] for side in sides]
        self.table: Table = np.array([_side(*side.T) for side in sides])

    def times_s(
        self, phase: ArrayLike, distance_km: ArrayLike, depth_km: ArrayLike, elevation_m: ArrayLike
    ) -> Floats:
        """From a source at that depth to a station at that height. The arguments broadcast."""
        return self.rays(phase, distance_km, depth_km, elevation_m)[0]

    def takeoff_deg(
        self, phase: ArrayLike, distance_km: ArrayLike, depth_km: ArrayLike, elevation_m: ArrayLike
    ) -> Floats:
        """The angle from straight down at which the ray leaves the source."""
        _, by_distance, by_depth = self.rays(phase, distance_km, depth_km, elevation_m)
        return takeoff_deg(by_distance, by_depth, np.asarray(depth_km, float))

    def rays(
        self, phase: ArrayLike, distance_km: ArrayLike, depth_km: ArrayLike, elevation_m: ArrayLike
    ) -> tuple[Floats, Floats, Floats]:
        """The time, and its derivatives by distance and by the source's depth, in s/km."""
        arrays = np.broadcast_arrays(phase, distance_km, depth_km, np.asarray(elevation_m, float) / 1000)
        if not np.isin(phase, (0, 1)).all():
            raise ValueError("A phase is 0 for P or 1 for S")
        phases, distances, depths, elevations = (np.array(array, float).ravel() for array in arrays)
        values = np.empty((3, len(phases)))
        _trace(self.table, phases, distances, depths, elevations, values)
        time_s, by_distance, by_depth = values.reshape(3, *arrays[0].shape)
        return time_s, by_distance, by_depth


def takeoff_deg(by_distance: Floats, by_depth: Floats, depth_km: Floats) -> Floats:
    """The take-off angle that goes with the derivatives of a travel time."""
    return np.degrees(np.arctan2(by_distance, -by_depth * (1 - depth_km / RADIUS_KM)))


@kernel()
def travel_time(
    table: Table, phase: int, distance_km: float, depth_km: float, elevation_km: float
) -> tuple[float, float, float]:
    """`TravelTimes.rays` for kernels, given `TravelTimes.table`. NaN for a point that is not in the Earth."""
    if not (abs(distance_km) < _FAR_KM and abs(depth_km) < RADIUS_KM and abs(elevation_km) < RADIUS_KM):
        return math.nan, math.nan, math.nan
    source, station = _flat_km(float(depth_km)), _flat_km(-float(elevation_km))
    side: Any = np.int64(phase)  # one type, so that `quickest` is compiled once
    time_s, by_distance, by_depth = first_arrival(table, side, abs(float(distance_km)), source, station)
    return time_s, by_distance, by_depth * RADIUS_KM / (RADIUS_KM - depth_km)


@kernel()
def _flat_km(depth_km: float) -> float:
    y = depth_km * (1 / RADIUS_KM)
    if abs(y) < 0.01:
        return depth_km * (1 + y * (1 / 2 + y * (1 / 3 + y * (1 / 4 + y * (1 / 5 + y * (1 / 6))))))
    return -RADIUS_KM * math.log(1 - y)


@kernel()
def _trace(
    table: Table, phase: Floats, distance_km: Floats, depth_km: Floats, elevation_km: Floats, values: Floats
) -> None:
    for n in range(len(phase)):
        values[0, n], values[1, n], values[2, n] = travel_time(
            table, int(phase[n]), distance_km[n], depth_km[n], elevation_km[n]
        )


def solid_layers(model: pd.DataFrame) -> pd.DataFrame:
    """The layers between any water and the core, with their bottom velocities."""
    bottoms = {
        f"{wave}_bottom_km_s": model.get(f"{wave}_bottom_km_s", model[f"{wave}_km_s"])
        for wave in ("vp", "vs")
    }
    model = model.assign(**bottoms)
    solid = (model[["vp_km_s", "vs_km_s", *bottoms]] > 0).all(axis=1).to_numpy()
    if not solid.any():
        raise InputError("The model has no layer with both velocities above zero; give vp_km_s and vs_km_s")
    under_water = np.cumsum(solid) > 0
    return model[under_water & (np.cumsum(under_water & ~solid) == 0)].reset_index(drop=True)


def _flattened(model: pd.DataFrame, highest_km: float, deepest_km: float) -> Floats:
    """Rows of top, bottom, and Vp and Vs at each, in the flat Earth that has the sphere's travel times.

    There depth is R ln(R / r) and velocity is v R / r.
    """
    model = solid_layers(model)
    tops = model["depth_km"].to_numpy(float)
    speeds = model[["vp_km_s", "vp_bottom_km_s", "vs_km_s", "vs_bottom_km_s"]].to_numpy(float, copy=True)
    speeds[-1, 1::2] = speeds[-1, ::2]
    bottoms = np.append(tops[1:], max(deepest_km, tops[-1] + 1))
    layers = [(min(highest_km, tops[0] - 1), tops[0], speeds[0, ::2], speeds[0, ::2])]
    for top, bottom, speed in zip(tops, bottoms, speeds, strict=True):
        if top < bottom and top < deepest_km:
            upper, lower = speed[::2], speed[1::2]
            if bottom > deepest_km:  # it may reach the centre, which cannot be flattened
                bottom, lower = deepest_km, upper + (lower - upper) * (deepest_km - top) / (bottom - top)
            if np.array_equal([upper, upper, upper], [lower, *layers[-1][2:]]):
                top = layers.pop()[0]
            layers.append((top, bottom, upper, lower))
    rows = []
    for top, bottom, upper, lower in layers:
        share = (bottom - top) / (RADIUS_KM - bottom)
        error = share * (share + np.max(np.abs(lower - upper) / np.minimum(upper, lower))) / 8
        depth = np.linspace(top, bottom, math.ceil(math.sqrt(error / _VELOCITY_ERROR)) + 1)
        scale = RADIUS_KM / (RADIUS_KM - depth)
        flat = RADIUS_KM * np.log(scale)
        vp, vs = np.linspace(upper, lower, len(depth)).T * scale
        rows.append(np.column_stack([flat[:-1], flat[1:], vp[:-1], vp[1:], vs[:-1], vs[1:]]))
    (top, _, vp_top, _, vs_top, _), (_, bottom, _, vp_bottom, _, vs_bottom) = rows[0][0], rows[-1][-1]
    sky = [-_FAR_KM, top, vp_top, vp_top, vs_top, vs_top]
    floor = [bottom, 10 * _FAR_KM, vp_bottom, vp_bottom, vs_bottom, vs_bottom]
    return np.vstack([sky, *rows, floor])


def _side(top: Floats, bottom: Floats, upper: Floats, lower: Floats) -> Floats:
    """One wave's part of the table that `rays` describes."""
    thickness, fastest = bottom - top, np.maximum(upper, lower)
    side = np.empty((len(top), rays.DELAYS + 2 * len(top)))
    side[:, rays.TOP], side[:, rays.BOTTOM], side[:, rays.VELOCITY] = top, bottom, upper
    side[:, rays.GRADIENT], side[:, rays.FASTEST] = (lower - upper) / thickness, fastest
    side[:, rays.FASTEST_ABOVE] = np.append(0, np.maximum.accumulate(fastest)[:-1])
    side[:, rays.VERTICAL_TIME] = np.append(0, np.cumsum(thickness / fastest)[:-1])
    per_km = np.tril(np.sqrt(np.maximum(fastest**-2 - fastest[:, None] ** -2, 0)), -1)
    below = np.cumsum((per_km * thickness)[:, :0:-1], axis=1)[:, ::-1]
    side[:, rays.DELAYS :: 2], side[:, rays.DELAYS + 1 :: 2] = np.pad(below, ((0, 0), (0, 1))), per_km
    return side
