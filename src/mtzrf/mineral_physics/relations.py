"""The 410's contrast against the share of olivine, and depths against temperature; and both as curves for a chart.

The olivine lies in a pyroxene-garnet matrix that does not change. Temperature follows from the Clapeyron slopes.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.mineral_physics.elasticity import (
    END_MEMBERS,
    ERRORS,
    EndMember,
    Floats,
    Properties,
    solid_solution,
)
from mtzrf.mineral_physics.settings import MOST_WATER_WT_PCT, MineralSettings

PRESSURE_GPA, TEMPERATURE_K = 14.2, 1830.0  # at the 410, as Glasgow (2022) takes them

# 60% garnet, 25% clinopyroxene and 15% high-pressure clinopyroxene, by the constants of 2011.
_MATRIX_G_CM3, _MATRIX_SHEAR_GPA = 3.699, 87.6
# Wadsleyite's loss of Vs beyond olivine's. It is fitted to Table 4.3 of Glasgow (2022), and not derived.
_SLOWING_PER_WT_PCT = 0.005
_STEPS = 6  # of the inverse, each of which gains a digit or two
# How fast pressure rises with depth in PREM.
_MPA_PER_KM = {410: 37.8, 520: 39.1, 660: 40.1}
# At 1830 K and Fe# 10, by the constants of Stixrude & Lithgow-Bertelloni (2024).
_CLAPEYRON_520_MPA_K = 5.5
# The share of a cold anomaly that water stands in for. It is fitted to Table 4.3 of Glasgow (2022), not derived.
_SHARE_PER_WT_PCT = 0.25


def contrast_of(
    olivine: ArrayLike,
    water_wt_pct: ArrayLike,
    settings: MineralSettings,
    *,
    errors: float = 0.0,
    temperature_k: float = TEMPERATURE_K,
) -> Floats:
    """The contrast, in percent, that this volume fraction of olivine makes.

    `errors` raises the jump from olivine to wadsleyite by that many standard deviations of the constants.
    """
    above, below = _minerals(settings, temperature_k)
    slowing = 1 - _SLOWING_PER_WT_PCT * np.asarray(water_wt_pct)
    if errors:
        slowing = slowing * (1 + errors * _jump_error(settings))
    share = np.asarray(olivine, dtype=np.float64)
    upper = _rock_vs(share, above.density_g_cm3, above.shear_gpa)
    lower = _rock_vs(share, below.density_g_cm3, below.shear_gpa * slowing**2)
    return 200 * (lower - upper) / (lower + upper)


def olivine_of(
    contrast_pct: ArrayLike, water_wt_pct: ArrayLike, settings: MineralSettings, *, errors: float = 0.0
) -> Floats:
    """The inverse of `contrast_of`. It carries on in proportion past 0 and 1, so that no posterior is cut."""
    pure_pct = contrast_of(1.0, water_wt_pct, settings, errors=errors)
    share = np.asarray(contrast_pct) / pure_pct
    possible = np.clip(share, 0, 1)
    # Contrast is so nearly proportional to olivine that steps along the chord converge.
    olivine = possible
    for _ in range(_STEPS):
        olivine = olivine + possible - contrast_of(olivine, water_wt_pct, settings, errors=errors) / pure_pct
    return olivine + (share - possible)


def basalt_of(olivine: ArrayLike, settings: MineralSettings) -> Floats:
    """The share of basalt, which has no olivine, in a mixture with harzburgite. Negative if none will do."""
    return 1 - 100 * np.asarray(olivine, dtype=np.float64) / settings.harzburgite_olivine_pct


def _rock_vs(share: Floats, density_g_cm3: Floats, shear_gpa: Floats) -> Floats:
    """By the Voigt-Reuss-Hill mean of a mineral and the matrix."""
    voigt = share * shear_gpa + (1 - share) * _MATRIX_SHEAR_GPA
    reuss = 1 / (share / shear_gpa + (1 - share) / _MATRIX_SHEAR_GPA)
    return np.sqrt((voigt + reuss) / 2 / (share * density_g_cm3 + (1 - share) * _MATRIX_G_CM3))


@lru_cache(maxsize=64)
def _minerals(settings: MineralSettings, temperature_k: float) -> tuple[Properties, Properties]:
    members = END_MEMBERS[settings.elastic_constants]
    return (
        solid_solution(members["olivine"], settings.olivine_fe_number, PRESSURE_GPA, temperature_k),
        solid_solution(members["wadsleyite"], settings.wadsleyite_fe_number, PRESSURE_GPA, temperature_k),
    )


@lru_cache(maxsize=64)
def _jump_error(settings: MineralSettings) -> float:
    """The relative error of wadsleyite's Vs over olivine's, if the errors of the constants are independent."""

    def log_vs(constants: Floats, fe_number: float) -> Floats:
        mg, fe = map(EndMember._make, constants.reshape(2, -1))
        return np.log(solid_solution((mg, fe), fe_number, PRESSURE_GPA, TEMPERATURE_K).vs_km_s)

    changes = []
    for phase, iron in {
        "olivine": settings.olivine_fe_number,
        "wadsleyite": settings.wadsleyite_fe_number,
    }.items():
        usual = np.ravel(END_MEMBERS[settings.elastic_constants][phase])
        steps = np.diag(np.ravel(ERRORS[phase]))
        changes += [(log_vs(usual + step, iron) - log_vs(usual - step, iron)) / 2 for step in steps]
    return float(np.linalg.norm(changes))


def temperature_of_depth(depth_km: ArrayLike, water_wt_pct: ArrayLike, settings: MineralSettings) -> Floats:
    """Kelvin from 1830 K. Water raises the 410 only in mantle that is colder than that."""
    dry_k = (np.asarray(depth_km) - settings.reference_depth_km) / _km_per_k(
        410, settings.clapeyron_410_mpa_k
    )
    return dry_k - _SHARE_PER_WT_PCT * np.asarray(water_wt_pct) * np.minimum(dry_k, 0)


def temperature_of_thickness(thickness_km: ArrayLike, settings: MineralSettings) -> Floats:
    """Kelvin from 1830 K, if the mantle is dry and the anomaly is the same at the 410 and the 660."""
    anomaly_km = np.asarray(thickness_km, dtype=np.float64) - settings.reference_thickness_km
    return anomaly_km / _thickness_km_per_k(settings)


def calibration_of_depth(depth_km: float, water_wt_pct: float, settings: MineralSettings) -> float:
    """The error in kelvin that the zero point and the slope give `temperature_of_depth`."""
    shifted_km = depth_km + settings.reference_depth_sd_km * np.array([-1, 0, 1])
    low_k, anomaly_k, high_k = temperature_of_depth(shifted_km, water_wt_pct, settings)
    share = settings.clapeyron_410_sd_mpa_k / settings.clapeyron_410_mpa_k
    return float(np.hypot((high_k - low_k) / 2, share * anomaly_k))


def calibration_of_thickness(thickness_km: float, settings: MineralSettings) -> float:
    """The same for `temperature_of_thickness`, with the errors of the two slopes independent."""
    slope_sd = np.hypot(
        _km_per_k(410, settings.clapeyron_410_sd_mpa_k), _km_per_k(660, settings.clapeyron_660_sd_mpa_k)
    )
    by_slope_km = slope_sd * temperature_of_thickness(thickness_km, settings)
    return float(np.hypot(settings.reference_thickness_sd_km, by_slope_km) / -_thickness_km_per_k(settings))


def _thickness_km_per_k(settings: MineralSettings) -> float:
    return _km_per_k(660, settings.clapeyron_660_mpa_k) - _km_per_k(410, settings.clapeyron_410_mpa_k)


def predicted_slope(settings: MineralSettings) -> float:
    """How many km the 520 sinks for each km of the 410, if temperature alone moves both."""
    return _km_per_k(520, _CLAPEYRON_520_MPA_K) / _km_per_k(410, settings.clapeyron_410_mpa_k)


def _km_per_k(discontinuity: int, clapeyron_mpa_k: float) -> float:
    return clapeyron_mpa_k / _MPA_PER_KM[discontinuity]


def olivine_curves(settings: MineralSettings) -> pd.DataFrame:
    """Contrast by percent of olivine: for each water content, and dry with the constants one error off."""
    olivine_pct = np.linspace(0, 100, 51)
    curves = {water: contrast_of(olivine_pct / 100, water, settings) for water in _waters(settings)}
    bounds = {
        name: contrast_of(olivine_pct / 100, 0, settings, errors=errors)
        for name, errors in (("low", -1), ("high", 1))
    }
    return pd.DataFrame(curves, olivine_pct).assign(**bounds)


def temperature_curves(settings: MineralSettings, depths_km: pd.Series) -> pd.DataFrame:
    """Temperature by depth, wide enough for these: for each water content, and dry at the published slopes."""
    middle_km = settings.reference_depth_km
    reach_km = np.nanmax([25, 3 + (depths_km - middle_km).abs().max()])
    depth_km = middle_km + np.array([-reach_km, 0, reach_km])
    curves = {water: temperature_of_depth(depth_km, water, settings) for water in _waters(settings)}
    bounds = {
        name: temperature_of_depth(depth_km, 0, settings.model_copy(update={"clapeyron_410_mpa_k": slope}))
        for name, slope in (("low", 4.0), ("high", 2.7))
    }
    return pd.DataFrame(curves, depth_km).assign(**bounds)


def _waters(settings: MineralSettings) -> list[float]:
    return sorted({0.0, 1.0, MOST_WATER_WT_PCT, settings.water_wt_pct})
