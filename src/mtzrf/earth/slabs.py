"""The depth to subducting slabs, from the grids of Slab2 (Hayes et al., 2018)."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.errors import InputError
from mtzrf.formats import netcdf

MAX_GRID_CELLS = 100_000_000  # a global grid at Slab2's 0.05° has 26 million

_AXES = (("y", "lat", "latitude"), ("x", "lon", "longitude"))
_REMEDY = "give a Slab2 depth grid, such as alu_slab2_dep_02.23.18.grd"
_DEEPEST_KM = 3000  # below the mantle, so such a grid is in metres


def slab_depth_km(
    paths: Iterable[str | Path], latitude: ArrayLike, longitude: ArrayLike
) -> NDArray[np.float64]:
    """The depth to the top of the shallowest slab under each point, positive down; NaN where there is none."""
    latitude, longitude = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(longitude, float))
    depth_km = np.full(latitude.shape, np.nan)
    for path in paths:
        from scipy.interpolate import interpn

        north, east, height_km = _read(Path(path))
        points = np.stack([latitude, east.min() + (longitude - east.min()) % 360], axis=-1)
        if points.size:
            found_km = -interpn((north, east), height_km, points, bounds_error=False)
            depth_km = np.fmin(depth_km, found_km.reshape(depth_km.shape))
    return depth_km


def _read(path: Path) -> list[NDArray[np.float64]]:
    """Latitudes, longitudes, and the grid [latitude, longitude] in negative km."""
    with netcdf.opened(path) as file:
        named = {name.lower(): variable for name, variable in file.variables.items()}
        axes = [named[name] for names in _AXES for name in [n for n in names if n in named][:1]]
        dimensions = [dimension for axis in axes for dimension in axis.dimensions]
        grids = [v for v in named.values() if v.ndim == 2 and sorted(v.dimensions) == sorted(dimensions)]
        if len(axes) != 2 or len(grids) != 1:
            raise InputError(f"does not hold one grid over x and y; {_REMEDY}")
        if grids[0].size > MAX_GRID_CELLS:
            raise InputError(f"has over {MAX_GRID_CELLS:,} cells; {_REMEDY}")
        north, east, grid = (np.ma.filled(v[...].astype(float), np.nan) for v in (*axes, grids[0]))
        grid = grid if list(grids[0].dimensions) == dimensions else grid.T
    east = np.unwrap(east, period=360)
    if any(len(axis) < 2 or abs(np.sign(np.diff(axis)).sum()) != len(axis) - 1 for axis in (north, east)):
        raise InputError(f"{path}: its coordinates are not in order; {_REMEDY}")
    filled = grid[np.isfinite(grid)]
    # The grids of dip, strike, thickness and uncertainty have the same layout, and positive values.
    if not filled.size or not -_DEEPEST_KM < np.median(filled) < 0:
        raise InputError(f"{path}: does not hold depths in negative km; {_REMEDY}")
    return [north, east, grid]
