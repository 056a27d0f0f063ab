"""The axes of a netCDF variable over depth, latitude and longitude, in any order and direction."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth.geodesy import RADIUS_KM
from mtzrf.errors import InputError

MAX_VALUES = 300_000_000  # 1.2 GB in single precision

_AXES = {
    "depth": r"dep(th)?s?(_?k?m)?|z|radius|r",
    "latitude": r"lat(itude)?s?|y|degrees?_?n(orth)?",
    "longitude": r"lon(g|gitude)?s?|x|degrees?_?e(ast)?",
}


class Axis(NamedTuple):
    """Rising coordinates, and where each is stored along a dimension of the file."""

    dimension: str
    nodes: NDArray[np.float64]
    stored: NDArray[np.intp]

    def take(self, chosen: Any) -> "Axis":
        return Axis(self.dimension, self.nodes[chosen], self.stored[chosen])

    def spanning(self, low: float, high: float) -> "Axis":
        """The nodes between two values, and the next one on each side."""
        first = max(int(np.searchsorted(self.nodes, low, "left")) - 1, 0)
        return self.take(slice(first, np.searchsorted(self.nodes, high, "right") + 1))


@dataclass(frozen=True)
class Grid:
    """The nodes to read. Longitudes rise without a break, and a whole circle ends on its first node."""

    depth: Axis
    latitude: Axis
    longitude: Axis

    @property
    def is_circle(self) -> bool:
        return bool(np.ptp(self.longitude.nodes) > 359.99)

    @property
    def is_global(self) -> bool:
        return self.is_circle and bool(np.ptp(self.latitude.nodes) >= 180)

    def matches(self, other: "Grid") -> bool:
        """Whether two variables have the same nodes, stored in the same way."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(a, b) for ours, theirs in pairs for a, b in zip(ours, theirs, strict=True))

    def between(self, top_km: float, bottom_km: float) -> "Grid":
        return replace(self, depth=self.depth.spanning(top_km, bottom_km))

    def near(self, latitude: ArrayLike, longitude: ArrayLike, within_deg: float) -> "Grid":
        """A part that holds everything within a distance of these places."""
        south, north = np.min(latitude) - within_deg, np.max(latitude) + within_deg
        part = replace(self, latitude=self.latitude.spanning(south, north))
        if not self.is_circle or south <= -90 or north >= 90:
            return part
        sine = np.sin(np.radians(within_deg)) / np.cos(np.radians(np.max(np.abs(latitude))))
        margin = np.degrees(np.arcsin(sine))
        arc, _ = _shortest_arc(np.ravel(longitude))
        dimension, nodes, index = self.longitude.take(slice(-1))
        turns = Axis(dimension, np.concatenate([nodes + 360 * n for n in range(-2, 3)]), np.tile(index, 5))
        span = turns.spanning(arc[0] - margin, arc[-1] + margin)
        return replace(part, longitude=span) if np.ptp(span.nodes) < 360 else part

    def thinned(self, most: int) -> "Grid":
        """Every depth, with at most about this many latitudes and longitudes."""
        latitude, longitude = (
            axis.take(slice(None, None, len(axis.nodes) // most + 1))
            for axis in (self.latitude, self.longitude)
        )
        return replace(self, latitude=latitude, longitude=longitude)

    def read(self, variable: Any) -> NDArray[np.float32]:
        """Values by depth, latitude and longitude; NaN where the file declares them missing."""
        axes = (self.depth, self.latitude, self.longitude)
        if np.prod([len(axis.stored) for axis in axes], dtype=float) > MAX_VALUES:
            raise InputError(f"has over {MAX_VALUES:,} values in the part that is needed; use a coarser grid")
        # netCDF is quick at whole blocks, and slow at strides and lists.
        slabs = np.array_split(self.depth.stored, 1 + len(self.depth.stored) // 32)
        order = [name for name in variable.dimensions if name in {axis.dimension for axis in axes}]
        parts = []
        for slab in slabs:
            wanted = {axis.dimension: axis.stored for axis in axes} | {self.depth.dimension: slab}
            box = {name: slice(index.min(), index.max() + 1) for name, index in wanted.items()}
            with warnings.catch_warnings():
                # Some files give that range in another type than their values. It is then passed over.
                warnings.filterwarnings("ignore", "WARNING: valid_range")
                block = variable[tuple(box.get(name, 0) for name in variable.dimensions)]
            block = block.transpose([order.index(name) for name in wanted])
            block = block[np.ix_(*(index - index.min() for index in wanted.values()))]
            with np.errstate(over="ignore"):
                parts.append(np.ma.filled(block.astype(np.float32), np.nan))
        return np.concatenate(parts)


def grid_of(variable: Any) -> Grid | None:
    """A variable's grid, or None if it is not over depth, latitude and longitude alone."""
    found = {}
    for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
        coordinates = [
            (role, other)
            for other in variable.group().variables.values()
            for role, pattern in _AXES.items()
            if other.dimensions == (dimension,)
            and any(
                re.fullmatch(pattern, label.lower())
                for label in (other.name, attribute(other, "standard_name"), attribute(other, "units"))
            )
        ]
        if coordinates and size > 1:
            found[coordinates[0][0]] = coordinates[0][1]
        elif size != 1:
            return None
    if len(found) < 3 or not np.issubdtype(variable.dtype, np.number):
        return None
    return Grid(_depths(found["depth"]), _latitudes(found["latitude"]), _longitudes(found["longitude"]))


def attribute(variable: Any, name: str) -> str:
    """An attribute named in any letter case, as text; empty if there is none."""
    return next(
        (str(variable.getncattr(key)).strip() for key in variable.ncattrs() if key.lower() == name), ""
    )


def _coordinates(variable: Any, largest: float) -> NDArray[np.float64]:
    variable.set_auto_mask(False)
    values = np.asarray(variable[:], dtype=np.float64)
    in_metres = largest < 1000 and attribute(variable, "units").lower() in ("m", "km")
    if in_metres or not (np.abs(values) <= largest).all():
        raise InputError(f"{variable.name} is not in km or degrees as EMC gives them; convert the grid")
    return values.round(4)


def _rising(variable: Any, values: NDArray[np.float64]) -> Axis:
    # A depth given twice keeps the order of its two sides.
    listed = np.arange(len(values))[:: 1 if values[-1] >= values[0] else -1]
    index = listed[np.argsort(values[listed], kind="stable")]
    return Axis(variable.dimensions[0], values[index], index)


def _depths(variable: Any) -> Axis:
    values = _coordinates(variable, 7e6)
    if np.abs(values).max() > 7000 or re.fullmatch("m|met(er|re)s?", attribute(variable, "units").lower()):
        values = values / 1000
    if variable.name.lower() in ("r", "radius"):
        values = RADIUS_KM - values
    elif -values.min() > values.max():
        values = -values
    return _rising(variable, values)


def _latitudes(variable: Any) -> Axis:
    axis = _rising(variable, _coordinates(variable, 90.001))
    dimension, nodes, index = axis
    step = np.diff(nodes).max()
    # The outermost blocks of a global model reach the poles.
    if -90 < nodes[0] <= step - 90 and nodes[-1] >= 90 - step:
        nodes, index = np.append(-90, nodes), np.append(index[0], index)
    if 90 - step <= nodes[-1] < 90 and nodes[0] <= -90:
        nodes, index = np.append(nodes, 90), np.append(index, index[-1])
    return Axis(dimension, nodes, index)


def _longitudes(variable: Any) -> Axis:
    values = _coordinates(variable, 720)
    nodes, index = _shortest_arc(values)
    if np.ptp(values) >= 360 or nodes[0] + 360 - nodes[-1] <= 1.5 * np.diff(nodes).max(initial=0):
        nodes, index = np.append(nodes, nodes[0] + 360), np.append(index, index[0])
    return Axis(variable.dimensions[0], nodes, index)


def _shortest_arc(longitude: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The distinct longitudes, rising from the end of their widest gap, and where each was listed."""
    nodes, index = np.unique((longitude % 360).round(4) % 360, return_index=True)
    first = int(np.argmax(np.diff(nodes, prepend=nodes[-1] - 360)))
    return np.append(nodes[first:], nodes[:first] + 360), np.roll(index, -first)
