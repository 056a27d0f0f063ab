"""A local map in km that is true to the WGS 84 ellipsoid, and the gaps between directions on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtzrf.catalog.tables import Floats
from mtzrf.earth import geodesy

_EQUATOR_KM, _ECCENTRICITY = 6378.137, 0.0818191908426  # WGS 84
_NEAR_POLE_DEG = 90 - 1e-9  # the isometric latitude of a pole is infinite


@dataclass(frozen=True)
class Frame:
    """An azimuthal equidistant map of Gauss's conformal sphere, which touches the ellipsoid at the centre.

    One sphere for the whole Earth would misjudge distances by up to 0.56%. Here those from the centre are right
    to a metre at 500 km, and others to 4 parts in 100,000 within 100 km of it. The centre may be arrays, for a
    map of its own for each point.
    """

    latitude: float | Floats
    longitude: float | Floats

    @classmethod
    def around(cls, latitude: ArrayLike, longitude: ArrayLike) -> "Frame":
        """Centred on the mean position of one point or many."""
        return cls(*geodesy.centre(np.asarray(latitude, float), np.asarray(longitude, float)))

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        """East and north of the centre."""
        radius_km, stretch, centre_deg, offset = self._sphere()
        on_sphere = _latitude_deg(stretch * _isometric(np.asarray(latitude, float), _ECCENTRICITY) + offset)
        turn_deg = stretch * ((np.asarray(longitude, float) - self.longitude + 180) % 360 - 180)
        range_km = radius_km * np.radians(geodesy.distance_deg(centre_deg, 0, on_sphere, turn_deg))
        azimuth = np.radians(geodesy.azimuth_deg(centre_deg, 0, on_sphere, turn_deg))
        return range_km * np.sin(azimuth), range_km * np.cos(azimuth)

    def to_degrees(self, east_km: ArrayLike, north_km: ArrayLike) -> tuple[Floats, Floats]:
        """Latitude, and longitude from -180 to 180."""
        radius_km, stretch, centre_deg, offset = self._sphere()
        east, north = np.asarray(east_km, float), np.asarray(north_km, float)
        on_sphere, turn_deg = geodesy.destination(
            centre_deg, 0, np.degrees(np.arctan2(east, north)), np.degrees(np.hypot(east, north) / radius_km)
        )
        isometric = (_isometric(on_sphere, 0) - offset) / stretch
        flattening = np.zeros_like(isometric)
        for _ in range(6):
            flattening = _ECCENTRICITY * np.arctanh(_ECCENTRICITY * np.tanh(isometric + flattening))
        return _latitude_deg(isometric + flattening), (self.longitude + turn_deg / stretch + 180) % 360 - 180

    def _sphere(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Its radius, the factor on longitude and isometric latitude, the centre's latitude, and their offset."""
        latitude = np.radians(np.clip(self.latitude, -_NEAR_POLE_DEG, _NEAR_POLE_DEG))
        sine, cosine, squared = np.sin(latitude), np.cos(latitude), _ECCENTRICITY**2
        radius_km = _EQUATOR_KM * np.sqrt(1 - squared) / (1 - squared * sine**2)
        excess = squared * cosine**2 / (1 - squared)
        stretch = np.sqrt(1 + excess * cosine**2)
        centre_deg = np.degrees(np.arctan2(sine, cosine * np.sqrt(1 + excess)))
        offset = _isometric(centre_deg, 0) - stretch * _isometric(self.latitude, _ECCENTRICITY)
        return radius_km, stretch, centre_deg, offset


def on_ellipsoid_km(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Rows of x, y and z from the Earth's centre."""
    up = geodesy.unit_vectors(latitude, longitude)
    return _EQUATOR_KM / np.sqrt(1 - (_ECCENTRICITY * up[:, 2:]) ** 2) * up * [1, 1, 1 - _ECCENTRICITY**2]


def azimuthal_gap_deg(azimuths_deg: ArrayLike) -> float:
    ordered = np.sort(np.mod(azimuths_deg, 360))
    return float(np.diff(ordered, append=ordered[0] + 360).max())


def _isometric(latitude_deg: float | Floats, eccentricity: float) -> Floats:
    latitude = np.radians(np.clip(latitude_deg, -_NEAR_POLE_DEG, _NEAR_POLE_DEG))
    return np.arcsinh(np.tan(latitude)) - eccentricity * np.arctanh(eccentricity * np.sin(latitude))


def _latitude_deg(isometric: Floats) -> Floats:
    return np.degrees(np.arctan(np.sinh(isometric)))
