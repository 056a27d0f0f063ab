"""Positions on a spherical Earth. Every function broadcasts its arguments, which are in degrees."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

RADIUS_KM = 6371.0  # of ak135, iasp91 and PREM


def distance_deg(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> NDArray[np.float64]:
    """Great-circle distance between two points."""
    east, north, up = _seen_from(latitude, longitude, to_latitude, to_longitude)
    return np.degrees(np.arctan2(np.hypot(east, north), up))


def arc_km(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> NDArray[np.float64]:
    """The same, along the ground."""
    return RADIUS_KM * np.radians(distance_deg(latitude, longitude, to_latitude, to_longitude))


def azimuth_deg(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> NDArray[np.float64]:
    """Direction of the second point seen from the first, clockwise from north, 0 to 360."""
    east, north, _ = _seen_from(latitude, longitude, to_latitude, to_longitude)
    return np.degrees(np.arctan2(east, north)) % 360


def destination(
    latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike, distance_deg: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Latitude and longitude (-180 to 180) reached along a great circle."""
    start, azimuth, distance = np.radians(latitude), np.radians(azimuth_deg), np.radians(distance_deg)
    east, north, up = np.sin(distance) * np.sin(azimuth), np.sin(distance) * np.cos(azimuth), np.cos(distance)
    polar = up * np.sin(start) + north * np.cos(start)
    outward = up * np.cos(start) - north * np.sin(start)
    end_longitude = np.add(longitude, np.degrees(np.arctan2(east, outward)))
    return np.degrees(np.arctan2(polar, np.hypot(east, outward))), (end_longitude + 180) % 360 - 180


def destination_km(
    latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike, distance_km: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The same, for a distance along the ground."""
    return destination(latitude, longitude, azimuth_deg, np.degrees(np.divide(distance_km, RADIUS_KM)))


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.float64]:
    """With x, y and z along a last axis."""
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def centre(latitude: ArrayLike, longitude: ArrayLike) -> tuple[float, float]:
    """The mean position of some points, right across the dateline and round a pole."""
    lat, lon = np.radians(latitude), np.radians(longitude)
    x, y, z = np.mean(np.cos(lat) * np.cos(lon)), np.mean(np.cos(lat) * np.sin(lon)), np.mean(np.sin(lat))
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def _seen_from(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """The second point's unit vector along east, north and up at the first."""
    start, end = np.radians(latitude), np.radians(to_latitude)
    turn = np.radians(np.subtract(to_longitude, longitude))
    east = np.cos(end) * np.sin(turn)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    up = np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(turn)
    return east, north, up
