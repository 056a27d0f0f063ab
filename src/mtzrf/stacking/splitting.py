"""What a stack keeps of its splitting: the verdict, the harmonics of back azimuth, and how it may be wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.migration.harmonics import distortion
from mtzrf.migration.splitting import AZIMUTH_DEG, NOT_MEASURED, Splitting
from mtzrf.receiver.splitting import LEAST_DELAY_S, as_vector, fast_axis_deg

NUMBERS = (
    "fast_axis_deg",
    "fast_axis_deg_sd",
    "splitting_delay_s",
    "splitting_delay_s_sd",
    "splitting_spread_s",
    "splitting_limit_s",
)

_FAINT_BIN = 0.05  # of the heaviest
_DAMPING = 0.03  # of the weight: a harmonic that the back azimuths cannot tell from the mean stays small


def splitting_variables(found: Splitting, records: pd.DataFrame, weight: NDArray[np.float64]) -> xr.Dataset:
    """For these weights in the stack, which add up to one."""
    vector_s, sharpening_s2 = found.by_record(records)
    mean_s, remaining = weight @ vector_s, found.remaining
    numbers: dict[str, Any] = dict.fromkeys(NUMBERS, np.nan)
    if vector_s.any():
        errors_s = remaining.draws_s * np.exp(-1j * np.angle(mean_s))
        numbers["splitting_delay_s"], numbers["splitting_delay_s_sd"] = abs(mean_s), _rms(errors_s.real)
        numbers["splitting_spread_s"] = _rms(np.sqrt(weight * len(weight)) * abs(vector_s - mean_s))
    if abs(mean_s) > LEAST_DELAY_S - 1e-9:
        numbers["fast_axis_deg"] = float(fast_axis_deg(mean_s))
        numbers["fast_axis_deg_sd"] = _rms(np.angle(1 + remaining.draws_s / mean_s, deg=True)) / 2
    if np.isfinite(remaining.evidence_sd):
        numbers["splitting_limit_s"] = float(np.quantile(abs(remaining.draws_s), 0.95))
    early_s, variance_s2 = distortion(
        remaining.draws_s, weight @ as_vector(records["back_azimuth_deg"].to_numpy(), 1)
    )
    attributes = {name: float(value) for name, value in numbers.items()} | {
        "splitting": found.verdict,
        "splitting_remains": int(remaining.is_significant),
        "splitting_table_refused": int(found.refuses_table),
        "splitting_shift_s": _rms(early_s),
        # The sharpening is a first-order account, and is taken as good to a half.
        "splitting_blur_s2": float(np.hypot(_rms(variance_s2), weight @ sharpening_s2 / 2)),
    }

    *sums, totals = found.by_azimuth
    # A bin with little weight is mostly noise, and fades.
    means = sums / (totals + _FAINT_BIN * totals.max() + 1e-300)
    axis_deg = float(fast_axis_deg(mean_s or remaining.vector_s))
    draws_s = mean_s + remaining.draws_s
    variables = {
        "record_fast_axis_deg": ("record", np.where(vector_s == 0, np.nan, fast_axis_deg(vector_s))),
        "record_splitting_delay_s": ("record", abs(vector_s)),
        "resampled_fast_axis_deg": ("splitting_draw", fast_axis_deg(draws_s)),
        "resampled_splitting_delay_s": ("splitting_draw", abs(draws_s)),
        "by_azimuth": (("component", "azimuth_deg", "depth_km"), means.astype(np.float32)),
        "harmonics": (("component", "harmonic", "depth_km"), _harmonics(found.by_azimuth, axis_deg)),
    }
    coordinates = {"component": ["R", "T"], "azimuth_deg": AZIMUTH_DEG, "harmonic": ["1", "cos 2θ", "sin 2θ"]}
    return xr.Dataset(variables, coordinates, attributes | {"harmonics_axis_deg": axis_deg})


def splitting_columns(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The summary's, from the attributes of a stack or a posterior. One from mtzrf 0.1 has none."""
    numbers = {name: float(attributes.get(name, np.nan)) for name in NUMBERS}
    return {"splitting": attributes.get("splitting", NOT_MEASURED), **numbers}


def _harmonics(by_azimuth: NDArray[np.float64], axis_deg: float) -> NDArray[np.float64]:
    """By least squares at each depth. θ is the angle from the ray, clockwise to the axis."""
    turn = as_vector(axis_deg - AZIMUTH_DEG, 1)
    basis, totals = np.array([np.ones(len(turn)), turn.real, turn.imag]), by_azimuth[2] + 1e-30
    normal = np.einsum("ia,ja,az->zij", basis, basis, totals)
    normal += _DAMPING * totals.sum(axis=0)[:, None, None] * np.diag([0, 1, 1])
    return np.linalg.solve(normal, np.einsum("ia,caz->zic", basis, by_azimuth[:2])).T


def _rms(values: NDArray[np.float64]) -> float:
    return float(np.sqrt(np.mean(values**2)))
