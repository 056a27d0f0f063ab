"""A spherical profile as the flat, uniform layers that the reflectivity engine takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth.geodesy import RADIUS_KM
from mtzrf.earth.profile import Profile
from mtzrf.earth.reference import attenuation_of


class Layers(NamedTuple):
    """Flat layers from the top down. The last is a half-space."""

    thickness_km: NDArray[np.float64]
    vp_km_s: NDArray[np.float64]
    vs_km_s: NDArray[np.float64]
    density_g_cm3: NDArray[np.float64]
    qp: NDArray[np.float64]
    qs: NDArray[np.float64]


def flat_layers(profile: Profile, step_km: float = 2.0) -> Layers:
    """Flatten a profile into layers no thicker than a step, with its Q.

    The Earth-flattening transform keeps a ray's delay times. Density is scaled to keep the impedance, so
    that flattening adds no reflection of its own. The half-space continues the profile's last values.
    """
    edges_km = profile.subdivided(step_km, fewest=4)
    middle_km = np.append((edges_km[:-1] + edges_km[1:]) / 2, edges_km[-1])
    vp, vs, density = profile.at(middle_km)
    stretch = RADIUS_KM / (RADIUS_KM - middle_km)
    thickness_km = np.append(np.diff(flat_depth(edges_km)), 0.0)
    return Layers(
        thickness_km, vp * stretch, vs * stretch, density / stretch, *attenuation_of(profile).at(middle_km)
    )


def flat_depth(depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """Depth in the flattened Earth."""
    return -RADIUS_KM * np.log1p(-depth_km / RADIUS_KM)
