"""The Earth's response at every station of an array, from a few distances for each earthquake."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import Profile, converted_rays
from mtzrf.synthetic.propagation import flatten, surface_motion
from mtzrf.synthetic.stations import Station
from mtzrf.synthetic.structure import Cover, with_crust

_NODE_SPACING_DEG = 1.5  # over which P660s moves by about 0.2 s, a small part of a period
_RAY_DEPTHS = 100  # one in 10 km
_BOTTOM_KM = 1000.0  # conversions from deeper arrive after 95 s


class Rays(NamedTuple):
    """Slownesses of one earthquake's converted waves, indexed [distance, depth]."""

    distance_deg: NDArray[np.float64]
    slowness_s_km: NDArray[np.float32]  # at depths evenly spaced down the profile
    bottom_km: float = np.inf  # the wave has not been deeper

    def at(self, distance_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        return _lagrange_weights(self.distance_deg, distance_deg) @ self.slowness_s_km


class Delays(NamedTuple):
    """What is added to the time of the conversion from each depth, indexed [station, depth]."""

    depth_km: NDArray[np.float64]
    delay_s: NDArray[np.float64]


def trace_rays(
    profile: Profile, distance_deg: NDArray[np.float64], source_depth_km: Sequence[float]
) -> tuple[Rays, ...]:
    """Rays that span the array for each earthquake. Distances are indexed [earthquake, station]."""
    nodes_deg = [distance_nodes(row) for row in distance_deg]
    counts = [len(nodes) for nodes in nodes_deg]
    _, slowness = converted_rays(
        profile, np.concatenate(nodes_deg), np.repeat(source_depth_km, counts), ray_depths(profile)
    )
    return tuple(map(Rays, nodes_deg, np.split(slowness.astype(np.float32), np.cumsum(counts)[:-1])))


def responses(
    profile: Profile,
    rays: Rays,
    distance_deg: NDArray[np.float64],
    cover: Cover | None = None,
    delays: Delays | None = None,
) -> NDArray[np.complex128]:
    """Spectra at these distances under a unit P impulse, indexed [station, Z R T, frequency]."""
    depth_km = ray_depths(profile, rays.slowness_s_km.shape[1])
    column = flatten(profile.down_to(min(depth_km[-1], rays.bottom_km)), cover)
    top_km = column.top_km
    if delays is None:
        at_nodes = [surface_motion(column, np.interp(top_km, depth_km, p)) for p in rays.slowness_s_km]
        radial, vertical = _lagrange_weights(rays.distance_deg, distance_deg) @ np.swapaxes(at_nodes, 0, 1)
    else:
        at_stations = [
            surface_motion(
                column, np.interp(top_km, depth_km, p), np.interp(top_km, delays.depth_km, delay_s)
            )
            for p, delay_s in zip(rays.at(distance_deg), delays.delay_s, strict=True)
        ]
        radial, vertical = np.swapaxes(at_stations, 0, 1)
    return np.stack([vertical, radial, np.zeros_like(radial)], axis=1)


def ray_depths(profile: Profile, count: int = _RAY_DEPTHS) -> NDArray[np.float64]:
    return np.linspace(profile.depth_km[0], min(profile.depth_km[-1], _BOTTOM_KM), count)


def distance_nodes(distance_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    """Chebyshev points across the array, or the stations themselves if they are no more."""
    distinct = np.unique(distance_deg)
    count = 2 + int(np.ceil(np.ptp(distinct) / _NODE_SPACING_DEG))
    if len(distinct) <= count:
        return distinct
    return np.interp(np.polynomial.chebyshev.chebpts1(count), [-1, 1], distinct[[0, -1]])


def _lagrange_weights(nodes: NDArray[np.float64], points: NDArray[np.float64]) -> NDArray[np.float64]:
    weights = np.empty((len(points), len(nodes)))
    for i, node in enumerate(nodes):
        others = np.delete(nodes, i)
        weights[:, i] = np.prod((points[:, None] - others) / (node - others), axis=1)
    return weights


class Site(NamedTuple):
    """The stations that share a crust, and the rays that reach them."""

    members: NDArray[np.intp]  # indices of its stations
    profile: Profile  # from their surface down
    cover: Cover | None
    rays: tuple[Rays, ...]  # direct P's, for each earthquake


def group_sites(
    profile: Profile,
    stations: Sequence[Station],
    distance_deg: NDArray[np.float64],
    source_depth_km: Sequence[float],
) -> tuple[Site, ...]:
    """One site for each different crust. Distances are indexed [earthquake, station]."""
    sites = []
    for crust in dict.fromkeys(station.crust for station in stations):
        members = np.flatnonzero([station.crust == crust for station in stations])
        own, cover = (with_crust(profile, crust), crust.cover) if crust else (profile, None)
        sites.append(Site(members, own, cover, trace_rays(own, distance_deg[:, members], source_depth_km)))
    return tuple(sites)
