"""Fault planes, their slip, and tensors on them, in the axes of Aki and Richards: north, east, down.

Angles are in degrees and broadcast; vectors and tensors are in the last axes. docs/catalog/conventions.md
states every sign.
"""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError

_LOG_MOMENT_AT_MW_0 = 9.1  # in N m, as docs/catalog/conventions.md states it
_COMPONENTS = {"nn": (0, 0), "ee": (1, 1), "dd": (2, 2), "ne": (0, 1), "nd": (0, 2), "ed": (1, 2)}

ELEMENTS = ("mxx", "myy", "mzz", "mxy", "mxz", "myz")
_PLACES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # of the `ELEMENTS` in the matrix


class Plane(NamedTuple):
    strike_deg: float
    dip_deg: float
    rake_deg: float


def parse_plane(given: object) -> Plane:
    """From "STRIKE/DIP/RAKE", or three numbers."""
    parts = re.split(r"\s*[/,;\s]\s*", given.strip()) if isinstance(given, str) else given
    try:
        strike, dip, rake = map(float, parts)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is not a fault; give STRIKE/DIP/RAKE, such as 140/90/180") from None
    if not (abs(strike) <= 360 and 0 <= dip <= 90 and abs(rake) <= 360):
        raise InputError(f"{given!r} is not a fault; the dip runs from 0 to 90°, and the others up to ±360°")
    return Plane(strike, dip, rake)


def fault_vectors(strike_deg: ArrayLike, dip_deg: ArrayLike, rake_deg: ArrayLike) -> tuple[Floats, Floats]:
    """The unit normal, which points into the hanging wall, and the direction in which that wall slips."""
    strike, dip, rake = np.radians(np.broadcast_arrays(strike_deg, dip_deg, rake_deg))
    normal = np.stack([-np.sin(dip) * np.sin(strike), np.sin(dip) * np.cos(strike), -np.cos(dip)], -1)
    along = np.stack([np.cos(strike), np.sin(strike), np.zeros_like(strike)], -1)
    return normal, np.cos(rake)[..., None] * along + np.sin(rake)[..., None] * np.cross(normal, along)


def fault_angles(normal: Floats, slip: Floats) -> tuple[Floats, Floats, Floats]:
    """Strike (0 to 360), dip and rake (-180 to 180). With its arguments swapped, those of the auxiliary plane."""
    upward = np.where(normal[..., 2:] > 0, -1.0, 1.0)
    normal, slip = normal * upward, slip * upward
    strike_deg = np.degrees(np.arctan2(-normal[..., 0], normal[..., 1])) % 360
    dip_deg = np.degrees(np.arctan2(np.hypot(normal[..., 0], normal[..., 1]), -normal[..., 2]))
    along = fault_vectors(strike_deg, dip_deg, 0.0)[1]
    rake = np.arctan2(np.vecdot(slip, np.cross(normal, along)), np.vecdot(slip, along))
    return strike_deg, dip_deg, np.degrees(rake)


def nodal_planes(normal: Floats, slip: Floats) -> dict[str, Floats]:
    """The columns of a mechanism: the steeper plane's angles, and then the auxiliary plane's."""
    planes = np.array([fault_angles(normal, slip), fault_angles(slip, normal)])
    steep, gentle = np.where(planes[0, 1] >= planes[1, 1], planes, planes[::-1])
    names = [*Plane._fields, *(f"auxiliary_{name}" for name in Plane._fields)]
    return dict(zip(names, [*steep, *gentle], strict=True))


def moment_magnitude(moment_nm: ArrayLike) -> Floats:
    return (np.log10(moment_nm) - _LOG_MOMENT_AT_MW_0) / 1.5


def seismic_moment_nm(mw: Floats) -> Floats:
    return 10 ** (1.5 * mw + _LOG_MOMENT_AT_MW_0)


def double_couple(normal: Floats, slip: Floats) -> Floats:
    """The moment tensor, for a scalar moment of 1."""
    product = normal[..., :, None] * slip[..., None, :]
    return product + np.swapaxes(product, -1, -2)


def rotation_deg(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
    """Kagan's (1991) least rotation, of up to 120°, between two double couples given as normal and slip."""
    t, p, b = (np.vecdot(one, other) for one, other in zip(_axes(*first), _axes(*second), strict=True))
    trace = np.maximum(np.abs(t + p) + b, np.abs(t - p) - b)
    return np.degrees(np.arccos(np.clip((trace - 1) / 2, -1, 1)))


def _axes(normal: Floats, slip: Floats) -> tuple[Floats, Floats, Floats]:
    tension, pressure = (normal + slip) / np.sqrt(2), (normal - slip) / np.sqrt(2)
    return tension, pressure, np.cross(tension, pressure)


def resolve(stress: Floats, normal: Floats, slip: Floats) -> tuple[Floats, Floats]:
    """Shear, positive where it drives the slip, and normal stress, positive where it unclamps."""
    traction = np.vecdot(stress, normal[..., None, :])
    return np.vecdot(traction, slip), np.vecdot(traction, normal)


def coulomb(tensor: Floats, normal: Floats, slip: Floats, friction: float, skempton: float) -> Floats:
    """Of a stress, or of a strain as van der Elst and others (2013) have it. The pores take B of the mean pressure."""
    shear, unclamping = resolve(tensor, normal, slip)
    return shear + friction * (unclamping - skempton * np.linalg.trace(tensor) / 3)


def stress_columns(stress_kpa: Floats) -> dict[str, Floats]:
    return {f"stress_{name}_kpa": stress_kpa[:, i, j] for name, (i, j) in _COMPONENTS.items()}


class Parts(NamedTuple):
    """The shares add to 100 in size. The isotropic one is positive for expansion, and the CLVD if it opens."""

    moment_nm: Floats
    mw: Floats
    dc_percent: Floats
    clvd_percent: Floats
    iso_percent: Floats
    normal: Floats
    slip: Floats


def as_matrix(elements: Floats) -> Floats:
    return elements[..., _PLACES]


def decompose(elements: Floats) -> Parts:
    """As in Jost and Herrmann (1989), with the total moment of Bowers and Hudson (1999)."""
    values, axes = np.linalg.eigh(as_matrix(elements))
    isotropic = values.mean(-1)
    deviatoric = values - isotropic[..., None]
    largest = np.abs(deviatoric).max(-1)
    moment_nm = np.abs(isotropic) + largest
    clvd = -2 * deviatoric[..., 1]
    pressure, tension = axes[..., 0], axes[..., 2]
    return Parts(
        moment_nm,
        moment_magnitude(moment_nm),
        100 * (largest - np.abs(clvd)) / moment_nm,
        100 * clvd / moment_nm,
        100 * isotropic / moment_nm,
        (tension + pressure) / np.sqrt(2),
        (tension - pressure) / np.sqrt(2),
    )
