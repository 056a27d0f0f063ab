"""A field over latitude and longitude, to draw under a map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.drawing.values import read_values
from mtzrf.earth.geodesy import unit_vectors
from mtzrf.errors import InputError
from mtzrf.formats.columns import LATITUDE, LONGITUDE

Floats = NDArray[np.float64]

MOST_NODES = 1500
"""Along each axis. A map has no more pixels than that."""

_NETCDF = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
_AXES = {"latitude": ("latitude", "lat", "y"), "longitude": ("longitude", "lon", "long", "x")}


@dataclass(frozen=True, eq=False)
class Grid:
    """Values by rising latitude and longitude. A grid that circles the Earth ends on its first longitude."""

    name: str
    latitude: Floats
    longitude: Floats
    values: Floats

    @classmethod
    def of_nodes(cls, name: str, latitude: Floats, longitude: Floats, values: Floats) -> Self:
        """From values[latitude, longitude], with the nodes in any order and longitudes in any range."""
        latitude, rows = np.unique(latitude, return_index=True)
        longitude, columns = np.unique((longitude % 360).round(6) % 360, return_index=True)
        if min(len(latitude), len(longitude)) < 2:
            raise InputError(f"{name} has a single latitude or longitude; give a grid")
        gaps = np.diff(longitude, prepend=longitude[-1] - 360)
        first = int(gaps.argmax())
        closes = gaps[first] < 1.5 * np.median(gaps)
        turns, order = np.divmod(first + np.arange(len(longitude) + closes), len(longitude))
        return cls(name, latitude, longitude[order] + 360 * turns, values[np.ix_(rows, columns[order])])

    @classmethod
    def of_points(cls, name: str, latitude: Floats, longitude: Floats, values: Floats) -> Self:
        """From a list of points. Unless they lie in rows and columns, each place takes the nearest one's value."""
        (rows, row), (columns, column) = (np.unique(x, return_inverse=True) for x in (latitude, longitude))
        if len(rows) * len(columns) > 4 * len(values):
            rows, columns = np.linspace(rows[0], rows[-1], 361), np.arange(0, 360, 0.25)
            return cls.of_nodes(name, rows, columns, _nearest(latitude, longitude, values, rows, columns))
        table = np.full((len(rows), len(columns)), np.nan)
        table[row, column] = values
        return cls.of_nodes(name, rows, columns, table)

    def at(self, latitude: Floats, longitude: Floats) -> Floats:
        """Bilinear values, and NaN outside the grid."""
        from scipy.interpolate import RegularGridInterpolator

        between = RegularGridInterpolator((self.latitude, self.longitude), self.values, bounds_error=False)
        return between((latitude, (longitude - self.longitude[0]) % 360 + self.longitude[0]))


def read_grids(path: Path) -> list[Grid]:
    """Each variable of a netCDF or GMT grid, or each numeric column of a table with latitude and longitude."""
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) in _NETCDF
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    table = None if is_netcdf else read_values(path, LATITUDE, LONGITUDE).select_dtypes("number")
    try:
        if table is None:
            grids = _read_netcdf(path)
        else:
            latitude, longitude, *columns = table.to_numpy().T
            grids = [
                Grid.of_points(name, latitude, longitude, values)
                for name, values in zip(table.columns[2:], columns, strict=True)
                if len(values)
            ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not (grids := [grid for grid in grids if np.isfinite(grid.values).any()]):
        raise InputError(f"{path}: holds no values over latitude and longitude alone; give a 2-D grid")
    return grids


def _read_netcdf(path: Path) -> list[Grid]:
    try:
        with xr.open_dataset(path.absolute(), engine="netcdf4", decode_times=False) as file:
            return [grid for variable in file.data_vars.values() if (grid := _variable(variable.squeeze()))]
    except (OSError, RuntimeError):
        raise InputError("is damaged or cut short; copy it again") from None


def _variable(variable: xr.DataArray) -> Grid | None:
    found = {axis: d for d in variable.dims for axis, names in _AXES.items() if str(d).lower() in names}
    if not len(found) == variable.ndim == 2 or variable.dtype.kind not in "iuf":
        return None
    variable = variable.isel(
        {d: slice(None, None, 1 + size // MOST_NODES) for d, size in variable.sizes.items()}
    )
    latitude, longitude = (variable[found[axis]].values.astype(float) for axis in _AXES)
    placed = set(variable.dims) <= set(variable.coords)
    if not (placed and (np.abs(latitude) <= 90.001).all() and (np.abs(longitude) <= 720).all()):
        raise InputError(f"the axes of {variable.name} are not in degrees; convert the grid")
    values = variable.transpose(found["latitude"], found["longitude"]).values.astype(float)
    return Grid.of_nodes(str(variable.name), latitude, longitude, values)


def _nearest(latitude: Floats, longitude: Floats, values: Floats, rows: Floats, columns: Floats) -> Floats:
    from scipy.spatial import KDTree

    tree = KDTree(unit_vectors(latitude, longitude))
    spacing = np.median(tree.query(tree.data, k=4)[0][:, -1])
    # Where no point is that near, the index is one past the end.
    _, index = tree.query(unit_vectors(rows[:, None], columns), distance_upper_bound=spacing)
    return np.append(values, np.nan)[index]
