"""Profiles of the Earth, their attenuation, rays through them, tomography, and positions on the sphere."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mtzrf.earth.geodesy import RADIUS_KM, azimuth_deg, centre, destination, distance_deg
from mtzrf.earth.layers import Layers, flat_layers
from mtzrf.earth.profile import Profile
from mtzrf.earth.rays import STEEPEST_SINE, conversion_delay, converted_rays, direct_p
from mtzrf.earth.reference import ReferenceName, prem_q, reference_profile

if TYPE_CHECKING:
    from mtzrf.earth.tomography import Tomography, TomographySettings, read_tomography

__all__ = [
    "RADIUS_KM",
    "STEEPEST_SINE",
    "Layers",
    "Profile",
    "ReferenceName",
    "Tomography",
    "TomographySettings",
    "azimuth_deg",
    "centre",
    "conversion_delay",
    "converted_rays",
    "destination",
    "direct_p",
    "distance_deg",
    "flat_layers",
    "prem_q",
    "read_tomography",
    "reference_profile",
]


def __getattr__(name: str) -> Any:
    # Tomography's settings bring in pydantic, which nothing else here needs.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("mtzrf.earth.tomography"), name)
