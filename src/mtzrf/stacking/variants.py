"""Other stacks that the same records could have given, by which this one is checked.

A variant is each half of the records, or all of them with the reference's crust for each doubted one. It is stored as
its difference from the stack, in the broadest band: of the data, and of the operator. The slant stack has other
moveouts: with distance a conversion gains on direct P, and a multiple falls behind it.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.fft import irfft

from mtzrf.earth import Profile, converted_rays
from mtzrf.receiver import BROADEST, FREQUENCY_HZ, TRANSFORM_LENGTH
from mtzrf.records import SAMPLE_INTERVAL_S
from mtzrf.stacking.prediction import OPERATOR_AXES, apply, as_complex, as_parts, band_gains, depth_sampling
from mtzrf.stacking.sums import COARSE, DISTANCE_DEG, Sums, reciprocal

SPLITS = {
    "back azimuth (N-S)": ("southern", "northern"),
    "back azimuth (E-W)": ("western", "eastern"),
    "distance": ("near", "far"),
    "events": ("one half", "other half"),
}
HALVES = tuple(f"{split}: {side}" for split, sides in SPLITS.items() for side in sides)
USUAL_CRUST = "crust: the reference's"

_SLOWNESS_S_DEG = np.linspace(-0.4, 0.3, 36)  # from P's: conversions lie above -0.3, and multiples below 0.3
_SAMPLES = np.arange(100, 451, 2)  # 20 to 90 s
_CURVE_KM = np.arange(150.0, 801.0, 25.0)  # the conversions that arrive then


def split_in_halves(records: pd.DataFrame, weight: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which records [half, record] are in each of `HALVES`. Two halves have about the same weight."""
    azimuth = np.radians(records["back_azimuth_deg"].to_numpy())
    keys = np.cos(azimuth), np.sin(azimuth), records["distance_deg"].to_numpy()
    firsts = [key <= _weighted_median(key, weight) for key in keys]
    # Events are dealt out from the heaviest down, so that a few large ones do not fall together.
    event = pd.factorize(records["event"], sort=True)[0]
    rank = np.argsort(np.argsort(-np.bincount(event, weight), kind="stable"))
    firsts.append((rank[event] + 1) % 4 < 2)
    return np.array([half for first in firsts for half in (first, ~first)])


def variants(sums: Sums) -> xr.Dataset:
    """The variables that hold them."""
    deep, scale = sums.deep[BROADEST], sums.scale[BROADEST]
    half_scales = reciprocal(sums.half_totals)
    amplitude = [
        *(sums.half_radial * half_scales - deep),
        sums.doubted_shallow * scale,
    ]
    scales = np.array([*half_scales, scale])[:, COARSE, None, None]
    operators = np.array([*sums.half_operators, sums.operator[COARSE] - sums.doubted_operator]) * scales
    operators -= (sums.operator * scale[:, None, None])[COARSE]
    return xr.Dataset(
        {
            "variant_share": (("variant", "depth_km"), [*(sums.half_totals * scale), np.ones_like(scale)]),
            "variant_amplitude": (("variant", "depth_km"), amplitude),
            "variant_operator": (
                ("variant", "coarse_depth", *OPERATOR_AXES),
                as_parts(2 / TRANSFORM_LENGTH * operators),
            ),
        },
        {"variant": [*HALVES, USUAL_CRUST]},
    )


def variant_changes(stack: xr.Dataset, deep: NDArray[np.complex128]) -> dict[str, NDArray[np.float64]]:
    """For each variant, what it adds to the data less their prediction, for a model whose response is `deep`."""
    depth_km, common = stack["depth_km"].values, band_gains(stack)[BROADEST] * depth_sampling(stack)
    to_depths = np.array(
        [np.interp(depth_km, depth_km[COARSE], unit) for unit in np.eye(len(depth_km[COARSE]))]
    )
    changes = {}
    operators = as_complex(stack["variant_operator"])
    for name, data, operator in zip(
        stack["variant"].values, stack["variant_amplitude"].values, operators, strict=True
    ):
        changes[str(name)] = data - apply(common * np.tensordot(to_depths, operator, (0, 0)), deep)
    return changes


def _weighted_median(values: NDArray[np.float64], weight: NDArray[np.float64]) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order][np.abs(weight[order].cumsum() - weight.sum() / 2).argmin()])


def slant_stack(spectra: NDArray[np.complex128], distance_deg: float, reference: Profile) -> xr.Dataset:
    """From filtered, weighted sums [distance, frequency]: the stack about one distance, and where conversions lie."""
    frequency_hz = FREQUENCY_HZ[: spectra.shape[1]]
    used = spectra.any(axis=1)
    turns = np.multiply.outer(np.outer(_SLOWNESS_S_DEG, DISTANCE_DEG[used] - distance_deg), frequency_hz)
    phases = 2 * np.pi * turns.astype(np.float32)
    image = irfft(
        ((np.cos(phases) + 1j * np.sin(phases)) * spectra[used].astype(np.complex64)).sum(axis=1),
        TRANSFORM_LENGTH,
    )
    span_deg = np.clip(distance_deg + np.array([-10, 0, 10]), 30, 90)
    near_s, middle_s, far_s = converted_rays(reference, span_deg, 0.0, _CURVE_KM)[0]
    return xr.Dataset(
        {
            "slant": (("slant_slowness_s_deg", "slant_delay_s"), image[:, _SAMPLES].astype(np.float32)),
            "conversion_delay_s": ("conversion_depth_km", middle_s),
            "conversion_slowness_s_deg": ("conversion_depth_km", (far_s - near_s) / np.ptp(span_deg)),
        },
        {
            "slant_slowness_s_deg": _SLOWNESS_S_DEG,
            "slant_delay_s": _SAMPLES * SAMPLE_INTERVAL_S,
            "conversion_depth_km": _CURVE_KM,
        },
    )
