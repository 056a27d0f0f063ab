"""Fractional anomalies: freed of a model's own crust, 410 and 660, and interpolated between its nodes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth.profile import Profile
from mtzrf.workflow.kernels import kernel

MANTLE_TOP_KM = 50.0  # shallower levels are crust under most continents
DEEPEST_CRUST_KM = 100.0  # the thickest, as a model smooths it
# Each holds the jump of every common 1-D model (400 to 410, 650 to 670 km), with topography and smoothing.
JUMP_ZONES_KM = ((360.0, 460.0), (610.0, 720.0))

# Lower crust is 10 to 20% slower than the mantle under it. Hot mantle can be as slow, but stays slow below.
_CRUST_CONTRAST = 0.06
_MOHO_BLUR_KM = 10.0  # how far a grid smears the crust into the mantle
_FADE_KM = 5.0  # under the reference's Moho, so that the anomaly has no jump
_SAME_DEPTH_KM = 0.1  # a grid cannot hold a depth twice, so a jump is two levels this near
_SMALLEST_JUMP = 0.02  # under the smallest of the 410 and 660 in any 1-D model

Floats = NDArray[np.float64]

_BINS = 4096  # finer than the nodes of any model's axis


class Levels(NamedTuple):
    """Anomalies whose first axis is depth, linear between levels. A depth given twice is a jump; NaN is unknown."""

    depth_km: NDArray[np.float64]
    values: NDArray[np.float32]


def speeds_at(profile: Profile, wave: str, depth_km: NDArray[np.float64]) -> NDArray[np.float32]:
    """Vp or Vs at each level, ready to broadcast. The first of two equal depths is above a jump."""
    above, below = (profile.at(depth_km, side)["PS".index(wave)] for side in ("above", "below"))
    return np.where(_is_upper_side(depth_km), above, below).astype(np.float32)[:, None, None]


def without_crust(levels: Levels, reference: Profile) -> Levels:
    """The top of the mantle carried up through the model's crust, and none in the reference's crust."""
    depth_km, values = levels.depth_km, levels.values
    shallow = int(np.searchsorted(depth_km, DEEPEST_CRUST_KM, "right"))
    top = values[: shallow + (shallow == 0 or depth_km[shallow - 1] < DEEPEST_CRUST_KM)]
    fastest_below = np.fmax.accumulate(top[::-1])[::-1]
    is_crust = top < np.minimum(fastest_below, 0) - _CRUST_CONTRAST
    moho_km = np.where(is_crust, depth_km[: len(top), None, None], -np.inf).max(axis=0)

    kept = depth_km >= MANTLE_TOP_KM
    depth_km, values = depth_km[kept], values[kept]
    if not len(depth_km) or depth_km[0] > DEEPEST_CRUST_KM:
        return Levels(depth_km, values)
    for level in np.flatnonzero(depth_km[:-1] <= DEEPEST_CRUST_KM)[::-1]:
        unusable = (depth_km[level] <= moho_km + _MOHO_BLUR_KM) | np.isnan(values[level])
        values[level] = np.where(unusable, values[level + 1], values[level])
    crust_km = min(reference.depth_km[np.argmax(reference.vp_km_s > 7.6)], MANTLE_TOP_KM - _FADE_KM)
    fade = np.array([0, 0, 1], dtype=np.float32)[:, None, None] * values[0]
    return Levels(np.append([0, crust_km, crust_km + _FADE_KM], depth_km), np.concatenate([fade, values]))


def without_jumps(levels: Levels, reference: Profile, wave: str) -> Levels:
    """The levels near the 410 and 660 dropped, and those on each side carried to the reference's jump."""
    depth_km, values = levels
    jumps_km = [_jump_km(reference, *zone) for zone in JUMP_ZONES_KM]
    speeds = speeds_at(reference, wave, depth_km)
    clear, layer = np.ones(len(depth_km), dtype=bool), np.zeros(len(depth_km), dtype=int)
    for (top_km, bottom_km), jump_km in zip(JUMP_ZONES_KM, jumps_km, strict=True):
        above, below = depth_km <= top_km, depth_km >= bottom_km
        # A model that gives both sides of its jump at one depth leaves no doubt which side a level is on.
        for upper in np.flatnonzero(~above & ~below & (np.diff(depth_km, append=np.inf) < _SAME_DEPTH_KM)):
            first, second = (1 + values[upper : upper + 2]) * speeds[upper : upper + 2]
            if (second > (1 + _SMALLEST_JUMP) * first).sum() > 0.9 * np.isfinite(first).sum():
                is_upper = np.arange(len(depth_km)) <= upper
                over_reference = (depth_km < jump_km) | ((depth_km == jump_km) & _is_upper_side(depth_km))
                above, below = is_upper & over_reference, ~is_upper & ~over_reference
        clear &= above | below
        layer += below
    edges_km = np.clip([0, *jumps_km, np.inf], *depth_km[[0, -1]])
    depths: list[float] = []
    sources: list[int] = []
    for number, (top_km, bottom_km) in enumerate(pairwise(edges_km)):
        inside = np.flatnonzero(clear & (layer == number))
        if bottom_km > top_km:
            depths += [top_km, *depth_km[inside], bottom_km]
            sources += [inside[0], *inside, inside[-1]] if len(inside) else [-1, -1]
    bridged = values[sources]
    bridged[np.array(sources) < 0] = np.nan
    return Levels(np.array(depths), bridged)


def compounded(levels: Levels, background: Levels) -> Levels:
    """Anomalies from a 1-D background, as anomalies from what that background departs from."""
    nodes = np.union1d(levels.depth_km, background.depth_km)
    nodes = nodes[(nodes >= levels.depth_km[0]) & (nodes <= levels.depth_km[-1])]
    jumps = np.concatenate(
        [depths[_is_upper_side(depths)] for depths in (levels.depth_km, background.depth_km)]
    )
    depth_km = np.sort(np.append(nodes, np.intersect1d(nodes, jumps)))
    return Levels(depth_km, (1 + _resampled(levels, depth_km)) * (1 + _resampled(background, depth_km)) - 1)


def _resampled(levels: Levels, depth_km: NDArray[np.float64]) -> NDArray[np.float32]:
    nodes, values = levels
    sides = (np.searchsorted(nodes, depth_km, side) for side in ("left", "right"))
    after = np.where(_is_upper_side(depth_km), *sides)
    upper, lower = np.maximum(after - 1, 0), np.minimum(after, len(nodes) - 1)
    span = nodes[lower] - nodes[upper]
    share = (depth_km - nodes[upper]) / np.where(span > 0, span, np.inf)
    # On a level, an unknown neighbour must not count.
    upper, lower = np.where(share == 1, lower, upper), np.where(share == 0, upper, lower)
    return values[upper] + share.astype(np.float32)[:, None, None] * (values[lower] - values[upper])


def _is_upper_side(depth_km: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.diff(depth_km, append=np.inf) == 0


def _jump_km(reference: Profile, top_km: float, bottom_km: float) -> float:
    """Where Vs rises most steeply between two depths."""
    depth_km = np.union1d(reference.depth_km.clip(top_km, bottom_km), [top_km, bottom_km])
    rise = reference.at(depth_km + 0.5)[1] - reference.at(depth_km - 0.5)[1]
    return float(depth_km[np.argmax(rise)])


class Volume(NamedTuple):
    """Values on rising axes. NaN is unknown."""

    depth_km: Floats
    latitude: Floats
    longitude: Floats
    values: NDArray[np.float32]

    def at(self, latitude: Floats, longitude: Floats, depth_km: Floats) -> Floats:
        """Values at points given as flat arrays: NaN outside, or where the unknown corners weigh most."""
        out = np.full(len(depth_km), np.nan)
        axes = (self.depth_km, self.latitude, self.longitude)
        if all(len(nodes) > 1 and nodes[-1] > nodes[0] for nodes in axes):
            # The cell at the start of each of many even bins saves a search for every point.
            starts = [np.searchsorted(x, np.linspace(x[0], x[-1], _BINS + 1), "left") - 1 for x in axes]
            _interpolate(*self, np.maximum(starts, 0), latitude, longitude, depth_km, out)
        return out


@kernel()
def _cell(nodes: Floats, starts: NDArray[np.intp], x: float) -> tuple[int, float]:
    cell = starts[int((x - nodes[0]) / (nodes[-1] - nodes[0]) * _BINS)]
    while cell < len(nodes) - 2 and nodes[cell + 1] <= x:
        cell += 1
    span = nodes[cell + 1] - nodes[cell]
    return cell, (x - nodes[cell]) / span if span > 0 else 0.0


@kernel()
def _interpolate(
    depths: Floats,
    latitudes: Floats,
    longitudes: Floats,
    values: NDArray[np.float32],
    starts: NDArray[np.intp],
    latitude: Floats,
    longitude: Floats,
    depth_km: Floats,
    out: Floats,
) -> None:
    z_starts, y_starts, x_starts = starts[0], starts[1], starts[2]
    for point in range(len(out)):
        z, y, x = depth_km[point], latitude[point], longitude[point]
        if z < 0:
            z = 0.0
        x -= 360 * np.floor((x - longitudes[0]) / 360)
        if not (
            depths[0] <= z <= depths[-1]
            and latitudes[0] <= y <= latitudes[-1]
            and longitudes[0] <= x <= longitudes[-1]
        ):
            continue
        k, down = _cell(depths, z_starts, z)
        j, north = _cell(latitudes, y_starts, y)
        i, east = _cell(longitudes, x_starts, x)
        total = known = 0.0
        for dk in range(2):
            for dj in range(2):
                for di in range(2):
                    value = values[k + dk, j + dj, i + di]
                    if not math.isnan(value):
                        weight = (
                            (down if dk else 1 - down)
                            * (north if dj else 1 - north)
                            * (east if di else 1 - east)
                        )
                        total += weight * value
                        known += weight
        if known >= 0.5:
            out[point] = total / known
