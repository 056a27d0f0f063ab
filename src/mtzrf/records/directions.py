"""Which way an instrument's three components point, from what their names, metadata and headers say."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.metadata import Sensor
from mtzrf.records.window import UnusableRecord

Axis = tuple[float, float]
"""Azimuth, and dip down from horizontal, in degrees."""
Stated = tuple[float | None, float | None]

NOMINAL_DEG = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
ROTATED = frozenset("RTLQ")
# Axes that span less of a cube than this would multiply the noise, and are mostly slips in the metadata.
LEAST_VOLUME = 0.3
_SQUARE = math.cos(
    math.radians(10)
)  # three sensors that are set down apart may be a few degrees out of square
SAME_DEG = 2.0  # covers rounding, and back azimuths on the ellipsoid


class Directions(NamedTuple):
    """A turn is the true azimuth of what is taken for north, and a mirror puts east anticlockwise from it."""

    axes: tuple[Axis, ...]
    is_guessed: bool = False
    """No azimuth is given, so the P waves must tell the turn."""
    header_turn_deg: float = math.nan
    """The turn, and then the mirror, if the waveforms' headers are right and the metadata are not."""
    header_mirrored: bool = False

    @property
    def vertical(self) -> int:
        return max(range(3), key=lambda row: abs(self.axes[row][1]))

    @property
    def horizontals(self) -> list[int]:
        return [row for row in range(3) if row != self.vertical]


def unit_vectors(axes: Sequence[Axis], heading_deg: float) -> NDArray[np.float64]:
    """Each axis in Z, R and T, for waves that travel at that heading."""
    angles = ((math.radians(azimuth - heading_deg), math.radians(dip)) for azimuth, dip in axes)
    return np.array([(-math.sin(d), math.cos(d) * math.cos(a), math.cos(d) * math.sin(a)) for a, d in angles])


def point_alike(one: Sensor, other: Sensor) -> bool:
    """But for rounding, in the angles that both have. A vertical's azimuth means nothing."""
    pairs = [(one.dip_deg, other.dip_deg), (one.azimuth_deg, other.azimuth_deg)]
    pairs = pairs[:1] if {one.dip_deg, other.dip_deg} & {90, -90} else pairs
    return all(a is None or b is None or abs(_wrap(a - b)) <= SAME_DEG for a, b in pairs)


def directions(codes: Sequence[str], sensors: Sequence[Sensor], back_azimuth_deg: float) -> Directions:
    stated = tuple(sensor[3:5] for sensor in sensors)
    if any(code[-1] in "RQ" for code in codes) and (
        along := _along_ray(codes, stated, back_azimuth_deg + 180)
    ):
        return along
    return _directions(tuple(codes), stated, tuple(sensor.header_axis for sensor in sensors))


def _along_ray(codes: Sequence[str], stated: Sequence[Stated], heading_deg: float) -> Directions | None:
    """Z, R and T. Most programs leave rotated channels the azimuths that they had, so these give only signs."""
    names = "".join(code[-1] for code in codes)
    offsets = [
        math.nan if azimuth is None else azimuth - heading_deg - 90 * (name == "T")
        for name, (azimuth, _) in zip(names, stated, strict=True)
    ]
    is_renewed = [abs(_wrap(2 * offset)) < 2 * SAME_DEG for offset in offsets]
    if "Q" in names:
        is_inclined = all(
            (dip or 0) % 90 for name, (_, dip) in zip(names, stated, strict=True) if name != "T"
        )
        if not (is_inclined and all(is_renewed)):
            lacking = "azimuths" if is_inclined else "inclinations"
            raise UnusableRecord("already rotated", f"the {lacking} of {', '.join(codes)} are not given")
        return None
    if names != "ZRT":
        return None
    has_signs = all(is_renewed[1:]) and (stated[1][0] or 0) % 90
    r_deg, t_deg = (180.0 * (round(offset / 180) % 2) if has_signs else 0.0 for offset in offsets[1:])
    up = 0.0, 90.0 if (stated[0][1] or 0) > 45 else -90.0
    if r_deg and t_deg:  # or the stale azimuths of a sensor that happens to face the source
        return Directions((up, (heading_deg, 0.0), (heading_deg + 90, 0.0)), header_turn_deg=180.0)
    return Directions((up, (heading_deg + r_deg, 0.0), (heading_deg + 90 + t_deg, 0.0)))


@lru_cache(maxsize=1 << 14)
def _directions(
    codes: tuple[str, ...], stated: tuple[Stated, ...], headers: tuple[Stated | None, ...]
) -> Directions:
    if not any(headers):
        return _completed(codes, stated)
    by_header = [
        tuple(own if theirs is None else theirs for own, theirs in zip(axis, header or axis, strict=True))
        for axis, header in zip(stated, headers, strict=True)
    ]
    try:
        other = _completed(codes, by_header)  # type: ignore[arg-type]
    except UnusableRecord:
        return _completed(codes, stated)
    try:
        found = _completed(codes, stated)
    except UnusableRecord:
        return other
    if _volume(found.axes) < _SQUARE < _volume(other.axes) and not other.is_guessed:
        return other
    # What the metadata give as up, north and east, in the headers' frame. R/Z does not change with the sign of all.
    change = np.linalg.solve(unit_vectors(other.axes, 0), unit_vectors(found.axes, 0))
    change *= np.sign(change[0, 0])
    if other.is_guessed or not np.allclose(change.T @ change, np.eye(3), atol=0.1) or change[0, 0] < 0.99:
        return found  # the headers' axes are not at right angles, or not level
    turn_deg, mirrored = math.degrees(math.atan2(change[2, 1], change[1, 1])), np.linalg.det(change) < 0
    is_other = mirrored or abs(turn_deg) > SAME_DEG
    return found._replace(header_turn_deg=turn_deg, header_mirrored=bool(mirrored)) if is_other else found


def _completed(codes: Sequence[str], stated: Sequence[Stated]) -> Directions:
    """The first reading of the dips that makes sense: as given, as SAC's cmpinc holding dips, or as blanks."""
    names = [code[-1] for code in codes]
    nominal = [-90.0 if name == "Z" else 0.0 if name in "NE12" or "Z" in names else None for name in names]
    given = [usual if dip is None else dip for (_, dip), usual in zip(stated, nominal, strict=True)]
    if None in given:
        raise UnusableRecord("orientation", f"the dip of {codes[given.index(None)]} is not given")
    readings = [given]
    if sum(abs(dip or 0) == 90 for dip in given) != 1:
        shifted = [
            usual if dip is None else dip + 90 for (_, dip), usual in zip(stated, nominal, strict=True)
        ]
        readings += [shifted] + [nominal] * (len(set(given)) == 1)
    for dips in readings:
        if None not in dips and (found := _with_azimuths(names, stated, [dip or 0.0 for dip in dips])):
            return found
    raise UnusableRecord("orientation", f"the metadata put {', '.join(codes)} nearly in one plane")


def _with_azimuths(names: list[str], stated: Sequence[Stated], dips: list[float]) -> Directions | None:
    level = [row for row, dip in enumerate(dips) if abs(dip) != 90]
    azimuths = [azimuth for azimuth, _ in stated]
    if len(level) == 2 and azimuths[level[0]] == azimuths[level[1]]:
        azimuths = [None] * 3  # blanks that were filled in
    azimuths = [
        NOMINAL_DEG[n][0] if a is None and n in NOMINAL_DEG else a
        for n, a in zip(names, azimuths, strict=True)
    ]
    if is_guessed := any(azimuths[row] is None for row in level):
        if len(level) != 2:
            return None
        first, second = sorted(level, key=names.__getitem__)
        azimuths[first], azimuths[second] = 0.0, 90.0
    axes = tuple((azimuth or 0.0, dip) for azimuth, dip in zip(azimuths, dips, strict=True))
    return Directions(axes, is_guessed) if _volume(axes) >= LEAST_VOLUME else None


def _volume(axes: Sequence[Axis]) -> float:
    return abs(float(np.linalg.det(unit_vectors(axes, 0))))


def _wrap(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
