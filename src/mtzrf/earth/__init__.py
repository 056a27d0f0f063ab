"""Profiles of the Earth, their attenuation, rays through them, tomography, and positions on the sphere."""

from mtzrf.earth.geodesy import RADIUS_KM, azimuth_deg, centre, destination, distance_deg
from mtzrf.earth.layers import Layers, flat_layers
from mtzrf.earth.profile import Profile
from mtzrf.earth.rays import STEEPEST_SINE, conversion_delay, converted_rays, direct_p
from mtzrf.earth.reference import JOIN_KM, ReferenceName, attenuation_of, prem_q, reference_profile

__all__ = [
    "JOIN_KM",
    "RADIUS_KM",
    "STEEPEST_SINE",
    "Layers",
    "Profile",
    "ReferenceName",
    "attenuation_of",
    "azimuth_deg",
    "centre",
    "conversion_delay",
    "converted_rays",
    "destination",
    "direct_p",
    "distance_deg",
    "flat_layers",
    "prem_q",
    "reference_profile",
]
