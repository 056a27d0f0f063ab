"""A tomographic model as smooth departures from a reference profile, for correcting conversion times.

Each column of an absolute model is divided by the reference at the model's own nodes, and that ratio is
interpolated, not the velocity, so coarse sampling smears no jump. Nodes at 360-460 and 610-720 km may lie on
either side of the model's own discontinuities, so they are dropped, and the anomaly on each side is carried
to the reference's jump. Where a repeated depth marks the model's jump, only the nodes between the two jumps
are dropped. This needs no global mean, and so serves regional models too. A model of anomalies has no jumps:
it keeps every node, and only its 1-D background is treated in this way.

Crust and water are replaced by the anomaly of the mantle below them, which fades to none at the reference's
Moho. Velocities are taken to be at 1 Hz, like the reference's: no dispersion is applied.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth.anomalies import (
    JUMP_ZONES_KM,
    MANTLE_TOP_KM,
    Levels,
    Volume,
    compounded,
    speeds_at,
    without_crust,
    without_jumps,
)
from mtzrf.earth.emc import Velocity, velocities
from mtzrf.earth.emc_grid import Grid
from mtzrf.earth.profile import Profile
from mtzrf.earth.reference import prem_table, reference_profile
from mtzrf.earth.tomography_settings import TomographySettings, Wave
from mtzrf.errors import InputError

# From above any Moho that matters, to the deepest conversion.
_DEPTHS_KM = (35.0, 900.0)
# The share of vsv² or vpv² in the Voigt average, for η = 1.
_VOIGT_VERTICAL = {"S": 2 / 3, "P": 1 / 5}
# Beyond this a value is water, air or an undeclared fill value.
_LARGEST_ANOMALY = 0.6


@dataclass(frozen=True, eq=False)
class Tomography:
    """Anomalies of Vp and Vs. ``description`` says how each file was understood."""

    p: Volume | None
    s: Volume | None
    dlnvp_dlnvs: float
    description: str

    def anomalies(
        self, latitude: ArrayLike, longitude: ArrayLike, depth_km: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
        """Fractional departures of Vp and Vs from the reference, and whether the model covers each point.

        The arguments broadcast. Where only one wave is known the other is scaled from it, and where neither
        is, both are zero.
        """
        points = np.broadcast_arrays(
            *(np.asarray(x, dtype=np.float64) for x in (latitude, longitude, depth_km))
        )
        flat = [np.require(x, requirements=["C", "W"]).ravel() for x in points]
        dlnvp, dlnvs = (
            np.full(flat[0].size, np.nan) if volume is None else volume.at(*flat)
            for volume in (self.p, self.s)
        )
        np.multiply(dlnvs, self.dlnvp_dlnvs, out=dlnvp, where=np.isnan(dlnvp))
        if self.dlnvp_dlnvs:
            np.divide(dlnvp, self.dlnvp_dlnvs, out=dlnvs, where=np.isnan(dlnvs))
        outside = np.isnan(dlnvs)
        dlnvp[outside] = dlnvs[outside] = 0.0
        shape = points[0].shape
        return dlnvp.reshape(shape), dlnvs.reshape(shape), ~outside.reshape(shape)


def read_tomography(
    settings: TomographySettings,
    reference: Profile,
    *,
    near: tuple[ArrayLike, ArrayLike] | None = None,
    within_deg: float = 16.0,
) -> Tomography:
    """The model in the settings' files, from 0 to 900 km. With no files it covers nothing.

    ``near`` gives the latitudes and longitudes of stations: then only what lies ``within_deg`` of them need
    be read, and the rest may count as not covered.
    """
    paths = dict.fromkeys(Path(name) for name in settings.files)
    found = [velocity for path in paths for velocity in velocities(path, settings)]
    p, s = (_chosen([v for v in found if v.wave == wave], settings) for wave in ("P", "S"))
    if p and not s and not settings.dlnvp_dlnvs:
        raise InputError(f"{p[0].path}: has only Vp, so Vs must be scaled from it; set dlnvp_dlnvs above 0")
    notes = [
        f"{v.path.name}: {v.name} is V{v.wave.lower()}{v.polarization} in {v.unit}"
        + (f" from {settings.relative_to}" if v.relative else "")
        for v in (*s, *p)
    ]
    if bool(p) != bool(s):
        notes.append(f"dlnVp/dlnVs = {settings.dlnvp_dlnvs:g}")

    def volume(parts: list[Velocity]) -> Volume | None:
        if not parts:
            return None
        whole = parts[0].grid.between(*_DEPTHS_KM)
        grid = whole if near is None else whole.near(*near, within_deg)
        levels = _levels(parts, grid, settings, reference)
        if levels is None:
            return None
        if settings.remove_mean:
            levels = compounded(levels, _inverse_mean(parts, whole, settings, reference))
        elif parts[0].relative:
            levels = compounded(levels, _background(_named(settings), parts[0].wave, reference))
        return Volume(
            levels.depth_km, grid.latitude.nodes, grid.longitude.nodes, np.ascontiguousarray(levels.values)
        )

    return Tomography(volume(p), volume(s), settings.dlnvp_dlnvs, "; ".join(notes))


def _chosen(found: list[Velocity], settings: TomographySettings) -> list[Velocity]:
    """Of one wave's variables, the one to use, or the vertical and horizontal ones to average."""
    by_polarization: dict[str, Velocity] = {}
    # A file that has both speeds and anomalies is read by its speeds.
    for velocity in found:
        if velocity.relative and any(other.path == velocity.path and not other.relative for other in found):
            continue
        if (other := by_polarization.setdefault(velocity.polarization, velocity)) is not velocity:
            raise InputError(
                f"{velocity.path}: {velocity.name} gives V{velocity.wave.lower()}, as does {other.name} in "
                f"{other.path.name}; give one model, or set variable"
            )
    order = ([""], ["v", "h"], ["v"], ["h"]) if settings.anisotropy == "voigt" else (["v"], [""], ["h"])
    wanted: list[str] = next((keys for keys in order if by_polarization.keys() >= set(keys)), [])
    parts = [by_polarization[key] for key in wanted]
    for part in parts:
        if part.relative and not settings.relative_to:
            raise InputError(
                f"{part.path}: {part.name} is an anomaly, not a velocity; name the 1-D model that it departs "
                'from, with relative_to = "ak135", "iasp91" or "prem"'
            )
        if part.relative != parts[0].relative or not part.grid.matches(parts[0].grid):
            raise InputError(
                f"{part.path}: differs in grid or kind from {parts[0].path.name}; give one model"
            )
    return parts


def _levels(
    parts: list[Velocity], grid: Grid, settings: TomographySettings, reference: Profile
) -> Levels | None:
    """Anomalies from the reference, or for a relative model from its own background. None if it has none."""
    depth_km, wave, relative = grid.depth.nodes, parts[0].wave, parts[0].relative
    speeds = speeds_at(_named(settings) if relative else reference, wave, depth_km)
    ratios = []
    for part in parts:
        ratio = part.read(grid)
        if part.unit in ("km/s", "m/s"):
            ratio /= speeds
        ratio += relative
        ratio[~(np.abs(ratio - 1) < _LARGEST_ANOMALY)] = np.nan
        ratios.append(ratio)
    if len(ratios) == 2:
        ratios = [
            np.sqrt(_VOIGT_VERTICAL[wave] * ratios[0] ** 2 + (1 - _VOIGT_VERTICAL[wave]) * ratios[1] ** 2)
        ]
    filled = ~np.isnan(ratios[0]).all(axis=(1, 2))
    if not (depth_km[filled] >= MANTLE_TOP_KM).any():
        return None
    levels = without_crust(Levels(depth_km[filled], ratios.pop()[filled] - 1), reference)
    if np.ptp(levels.depth_km) == 0:
        return None
    return levels if relative else without_jumps(levels, reference, wave)


def _named(settings: TomographySettings) -> Profile:
    if settings.relative_to == "prem":
        return Profile(*prem_table().T[:4])
    assert settings.relative_to is not None
    return reference_profile(settings.relative_to)


def _background(profile: Profile, wave: Wave, reference: Profile) -> Levels:
    """A 1-D model's departure from the reference."""
    extra_km = np.union1d(np.arange(MANTLE_TOP_KM, 1001, 25), JUMP_ZONES_KM)
    depth_km = np.sort(np.append(profile.depth_km, np.setdiff1d(extra_km, profile.depth_km)))
    depth_km = depth_km[(depth_km >= MANTLE_TOP_KM) & (depth_km <= 1000)]
    ratio = speeds_at(profile, wave, depth_km) / speeds_at(reference, wave, depth_km)
    return without_jumps(without_crust(Levels(depth_km, ratio - 1), reference), reference, wave)


def _inverse_mean(
    parts: list[Velocity], grid: Grid, settings: TomographySettings, reference: Profile
) -> Levels:
    """The background that cancels a model's mean over the globe."""
    if not grid.is_global:
        raise InputError(f"{parts[0].path}: is regional, so it has no global mean; set remove_mean = false")
    grid = Grid(grid.depth, grid.latitude, grid.longitude.take(slice(-1))).thinned(200)
    levels = _levels(parts, grid, settings, reference)
    assert levels is not None
    area = np.cos(np.radians(grid.latitude.nodes)) * np.gradient(grid.latitude.nodes)
    weights = ~np.isnan(levels.values) * area[:, None]
    total = np.nansum(levels.values * weights, axis=(1, 2), keepdims=True)
    mean = total / np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-30)
    return Levels(levels.depth_km, (1 / (1 + mean) - 1).astype(np.float32))
