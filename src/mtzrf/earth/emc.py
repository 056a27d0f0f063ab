"""The velocities in a netCDF file of the EarthScope Earth Model Collaboration, and what they mean."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth.emc_grid import Grid, attribute, grid_of
from mtzrf.earth.reference import reference_profile
from mtzrf.earth.tomography_settings import TomographySettings, Unit, Wave
from mtzrf.errors import InputError
from mtzrf.formats import netcdf

_NAME = re.compile(
    r"(d|dln|delta)?_?v_?([ps])_?([vh])?(_?(iso|voigt|abs|pert|perc|percent|pct|anomaly|kms))?"
)
_WORDS: dict[Wave, str] = {"S": r"(d|dln)?vs[vh]?|s[vh]?|shear", "P": r"(d|dln)?vp[vh]?|p[vh]?|compressional"}
_NO_VELOCITY = r"d?(ln)?rho|density|eta|xi|phi|q(mu|s|p|kappa)?|std|sigma|error|uncertainty|ratio|vpvs"
_RELATIVE = r"percent|pct|perturbations?|anomaly|anomalies|deviations?|fraction(al)?|(d|dln)v[ps]?[vh]?"
_FILL_VALUES = (0, 999, 9999, 99_999, 999_999)  # of either sign, which files use without declaring them
_SIZES = {"km/s": 1.0, "m/s": 1e-3, "percent": 0.01, "fraction": 1.0}


@dataclass(frozen=True)
class Velocity:
    """One variable of a file. A ``relative`` one is a departure from a 1-D model, in any of the units."""

    path: Path
    name: str
    grid: Grid
    wave: Wave
    polarization: str  # "v", "h", or "" if isotropic
    relative: bool
    unit: Unit

    def read(self, grid: Grid) -> NDArray[np.float32]:
        """Values in km/s, or as fractions, on this part of the grid. Declared fill values are NaN."""
        with netcdf.opened(self.path) as file:
            values = grid.read(file[self.name])
        values *= _SIZES[self.unit]
        return values


def velocities(path: Path, settings: TomographySettings) -> list[Velocity]:
    """The P and S velocities that a file holds."""
    with netcdf.opened(path) as file:
        grids = {name: grid for name, variable in file.variables.items() if (grid := grid_of(variable))}
        if not grids:
            raise InputError("has nothing on a grid of depth, latitude and longitude; give an EMC model")
        names = [name for name in grids if name.lower() == (settings.variable or "").lower()]
        if settings.variable and not names and len(settings.files) == 1:
            raise InputError(f"has no variable {settings.variable!r}; choose from: {', '.join(grids)}")
        names = names or [name for name in grids if _NAME.fullmatch(name.lower())] or list(grids)
        if len(names) > 1 and not _NAME.fullmatch(names[0].lower()):
            raise InputError(f"has no Vs or Vp by a usual name; set variable to one of: {', '.join(names)}")
        return [_described(path, file[name], grids[name], settings) for name in names]


def _described(path: Path, variable: Any, grid: Grid, settings: TomographySettings) -> Velocity:
    """What a variable holds: by its name, then its attributes, the file's name, the settings, its values."""
    name = variable.name
    label = " ".join(
        attribute(variable, key) for key in ("units", "long_name", "display_name", "standard_name")
    )
    named = _NAME.fullmatch(name.lower())
    if not named and not settings.wave and _says(_NO_VELOCITY, f"{name} {label}"):
        raise InputError(f"{name} ({label.strip()}) is not a velocity; give the file of Vs or Vp")
    sample, depth_km = _sample(variable, grid)
    unit = _stated_unit(attribute(variable, "units")) or _stated_unit(label) or settings.unit
    like_speeds = np.percentile(sample, 5) > 2.5
    relative = (
        unit in ("percent", "fraction")
        or not like_speeds
        or (unit is None and _says(_RELATIVE, f"{name} {label}" if named else f"{name} {label} {path.stem}"))
    )
    if relative and unit in ("km/s", "m/s") and not _says(_RELATIVE, f"{name} {label}"):
        raise InputError(
            f"{name} is said to be in {unit}, but is about {np.median(sample):.3g}; correct its units"
        )
    if not relative:
        unit = "m/s" if np.median(sample) > 100 else "km/s"
    elif unit is None:
        # No mantle departs from a reference by 30%, but a smooth model may stay within 0.3%.
        if np.percentile(np.abs(sample), 99) < 0.3 and not _says("percent|pct", path.stem):
            raise InputError(f'{name} could be in percent or a fraction; set unit = "percent" or "fraction"')
        unit = "percent"

    speeds = [] if relative else _waves_like(sample * _SIZES[unit], depth_km)
    stated = [
        [wave for wave, words in _WORDS.items() if _says(words, text)] for text in (name, label, path.stem)
    ]
    if named:
        stated.insert(0, ["P" if named[2] == "p" else "S"])
    choices = (*stated, [settings.wave] if settings.wave else [], speeds)
    wave = next((waves[0] for waves in choices if len(waves) == 1), None)
    if wave is None:
        raise InputError(
            f'{name} could be of P or of S; set wave = "P" or "S", or put vp or vs in the file\'s name'
        )
    if not relative and wave not in speeds:
        raise InputError(
            f"{name} is about {np.median(sample):.4g}, which is no mantle {wave} velocity; check the file"
        )
    said = f"{name} {label} {path.stem}"
    polarizations = [axis for axis in "vh" if _says(f"(d|dln)?v?[ps]{axis}", said)]
    polarization = named[3] or "" if named else polarizations[0] if len(polarizations) == 1 else ""
    return Velocity(path, name, grid, wave, polarization, bool(relative), unit)


def _sample(variable: Any, grid: Grid) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Some mantle values, without zeros and fill values, and their depths."""
    levels = np.flatnonzero((grid.depth.nodes >= 50) & (grid.depth.nodes <= 900))
    if not len(levels):
        raise InputError("has no depths from 50 to 900 km; give a model of the mantle")
    picked = levels[np.unique(np.linspace(0, len(levels) - 1, 6).astype(int))]
    values = np.concatenate(
        [Grid(grid.depth.take([n]), grid.latitude, grid.longitude).read(variable) for n in picked]
    )
    real = (np.abs(values) < 1e5) & ~np.isin(np.abs(values), _FILL_VALUES)
    if not real.any() and not (real := values == 0).any():
        raise InputError(f"{variable.name} has only fill values in the mantle; check the file")
    return values[real], grid.depth.nodes[picked][np.nonzero(real)[0]]


def _waves_like(speed_km_s: NDArray[np.floating], depth_km: NDArray[np.float64]) -> list[Wave]:
    depths, level = np.unique(depth_km, return_inverse=True)
    vp, vs, _ = reference_profile().at(depths)
    usual: dict[Wave, NDArray[np.float64]] = {"P": vp, "S": vs}
    return [wave for wave, speed in usual.items() if abs(np.median(speed_km_s / speed[level]) - 1) < 0.15]


def _stated_unit(text: str) -> Unit | None:
    patterns: dict[Unit, str] = {
        "percent": r"%|per ?cent",
        "fraction": r"^1$|fraction",
        "km/s": r"\b(km|kilomet(er|re)s?) ?(/|p|per|\.|\*)? ?s",
        "m/s": r"\b(m|met(er|re)s?) ?(/|p|per|\.|\*)? ?s(ec|\b)",
    }
    return next((unit for unit, pattern in patterns.items() if re.search(pattern, text.lower())), None)


def _says(pattern: str, text: str) -> bool:
    """Whether a word of the text matches. The s of "km/s" and of "S362ANI" is no word."""
    text = re.sub(r"\bk?m ?[/.* ] ?s\b", " ", text.lower())
    return any(re.fullmatch(pattern, word) for word in re.findall(r"[a-z0-9]+", text))
