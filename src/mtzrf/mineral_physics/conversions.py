"""The public conversions, which check their arguments.

Arguments broadcast, a number gives a number, and NaN gives NaN. Keywords are the settings of `[mineral_physics]`.
"""

import logging
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtzrf.errors import InputError
from mtzrf.mineral_physics.elasticity import END_MEMBERS, Floats, Properties, solid_solution
from mtzrf.mineral_physics.relations import (
    basalt_of,
    contrast_of,
    olivine_of,
    temperature_of_depth,
    temperature_of_thickness,
)
from mtzrf.mineral_physics.settings import MOST_WATER_WT_PCT, MineralSettings
from mtzrf.workflow.settings import parse_settings

logger = logging.getLogger("mtzrf")

# Wide enough for any mantle, and narrow enough to catch a mistaken unit.
_LIMITS = {
    "contrast_pct": (-200, 200),
    "water_wt_pct": (0, MOST_WATER_WT_PCT),
    "olivine": (0, 1),
    "depth_km": (300, 520),
    "thickness_km": (100, 400),
    "fe_number": (0, 100),
    "pressure_gpa": (0, 30),
    "temperature_k": (300, 2300),
}
_ROUNDING = 1e-9  # by which a share of exactly 0 or 1 may come back outside them


def olivine_fraction(contrast_pct: ArrayLike, water_wt_pct: ArrayLike = 0.0, **settings: Any) -> Floats:
    """The share of olivine by volume, from 0 to 1, that gives the 410 this Vs contrast.

    A contrast that is negative, or more than pure olivine makes, gives NaN and logs a warning.
    """
    contrast, water = _checked(contrast_pct=contrast_pct, water_wt_pct=water_wt_pct)
    olivine = olivine_of(contrast, water, _parsed(settings))
    return _share(olivine, "the contrast is negative, or more than pure olivine can make")


def vs_contrast(olivine: ArrayLike, water_wt_pct: ArrayLike = 0.0, **settings: Any) -> Floats:
    """The 410's Vs contrast, in percent of the mean of its sides, for a share of olivine from 0 to 1."""
    share, water = _checked(olivine=olivine, water_wt_pct=water_wt_pct)
    return contrast_of(share, water, _parsed(settings))


def basalt_fraction(olivine: ArrayLike, **settings: Any) -> Floats:
    """The share of basalt in a mixture with harzburgite that has this share of olivine, both from 0 to 1.

    More olivine than harzburgite has gives NaN and logs a warning.
    """
    [share] = _checked(olivine=olivine)
    return _share(basalt_of(share, _parsed(settings)), "there is more olivine than harzburgite has")


def temperature_anomaly(depth_km: ArrayLike, water_wt_pct: ArrayLike = 0.0, **settings: Any) -> Floats:
    """Kelvin from 1830 K, for a 410 at this depth, which must be corrected for the upper mantle's velocity."""
    depth, water = _checked(depth_km=depth_km, water_wt_pct=water_wt_pct)
    return temperature_of_depth(depth, water, _parsed(settings))


def temperature_from_thickness(thickness_km: ArrayLike, **settings: Any) -> Floats:
    """Kelvin from 1830 K, for a dry transition zone with this distance from the 410 to the 660."""
    [thickness] = _checked(thickness_km=thickness_km)
    return temperature_of_thickness(thickness, _parsed(settings))


def phase_properties(
    phase: str,
    fe_number: ArrayLike,
    pressure_gpa: ArrayLike,
    temperature_k: ArrayLike,
    *,
    elastic_constants: str = "SLB_2024",
) -> Properties:
    """Density, moduli and velocities of dry olivine, wadsleyite or ringwoodite, whether stable there or not."""
    phases = END_MEMBERS[_parsed({"elastic_constants": elastic_constants}).elastic_constants]
    if not isinstance(phase, str) or phase.lower() not in phases:
        raise InputError(f"There is no phase {phase!r}: use olivine, wadsleyite or ringwoodite.")
    state = _checked(fe_number=fe_number, pressure_gpa=pressure_gpa, temperature_k=temperature_k)
    return solid_solution(phases[phase.lower()], *state)


def _parsed(settings: dict[str, Any]) -> MineralSettings:
    return parse_settings(MineralSettings, settings, "[mineral_physics]")


def _checked(**arguments: ArrayLike) -> list[Floats]:
    arrays = []
    for name, value in arguments.items():
        try:
            array = np.ma.filled(np.asanyarray(value).astype(np.float64, casting="same_kind"), np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not numeric: give a real number, or an array of them.") from None
        low, high = _LIMITS[name]
        if (outside := array[(array < low) | (array > high)]).size:
            raise InputError(f"{name} = {outside[0]:g} is not between {low:g} and {high:g}: check its unit.")
        arrays.append(array)
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(f"{name} {np.shape(value)}" for name, value in arguments.items())
        raise InputError(f"The shapes of {shapes} do not broadcast: give them one shape.") from None
    return arrays


def _share(values: Floats, why: str) -> Floats:
    impossible = (values < -_ROUNDING) | (values > 1 + _ROUNDING)
    if impossible.any():
        logger.warning("%d of %d results are NaN: %s.", impossible.sum(), impossible.size, why)
    return np.where(impossible, np.nan, np.clip(values, 0, 1))[()]
