"""The time and height of P410s and P660s, read off the stack with no model, as papers tabulate them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM, converted_rays, direct_p
from mtzrf.receiver import BROADEST
from mtzrf.stacking.noise import MOSTLY_MASKED
from mtzrf.stacking.prediction import band_gains, reference_of

SLOWNESS_S_DEG = 6.4  # of direct P at about 67°, to which receiver functions are customarily moved out
GAUSSIAN_A = 1.0  # in rad/s: a usual filter for the transition zone, since heights depend on the band

_DRAWS = 1000  # of the noise, which give an error to about 2%


def pick_columns(*names: str) -> list[str]:
    return [
        stem + end
        for name in names
        for stem in (f"time_{name}_s", f"amplitude_{name}")
        for end in ("", "_sd")
    ]


def picks(
    stack: xr.Dataset, ranges_km: Mapping[str, tuple[float, float]], random: np.random.Generator
) -> dict[str, float]:
    """The highest peak within each range of depth that other phases leave clear, under the names of `pick_columns`.

    A time is as observed: what the stack took off for the crust and the tomography is put back. Errors are the
    spread of the picks when the stack's noise is drawn and added. A stack from mtzrf 0.1 has no times, since it
    did not keep its crustal delays.
    """
    depth_km, trace = stack["depth_km"].values, stack["amplitude"].values[BROADEST]
    clear = stack["unmasked_share"].values >= MOSTLY_MASKED
    variance, axes = np.linalg.eigh(stack["covariance"].values * np.outer(clear, clear))
    noise = random.standard_normal((_DRAWS, len(trace))) @ (axes * np.sqrt(np.maximum(variance, 0))).T
    traces, found = np.vstack([trace, trace + noise]) * clear @ _gaussian_filter(stack).T, []
    distance_deg = np.arange(60.0, 75.0)
    slowness_s_deg = direct_p(distance_deg, 0.0)[1] * np.radians(RADIUS_KM)
    customary_deg = np.interp(-SLOWNESS_S_DEG, -slowness_s_deg, distance_deg)
    [delay_s], _ = converted_rays(reference_of(stack), customary_deg, 0.0, depth_km)
    for name, (top_km, bottom_km) in ranges_km.items():
        within = np.flatnonzero(clear & (depth_km >= top_km) & (depth_km <= bottom_km))
        position, amplitude = _peaks(traces, within) if len(within) else np.full((2, len(traces)), np.nan)
        time_s = np.interp(position, np.arange(len(delay_s)), delay_s) + _taken_off_s(stack, name)
        found += [time_s[0], time_s[1:].std(), amplitude[0], amplitude[1:].std()]
    return dict(zip(pick_columns(*ranges_km), map(float, found), strict=True))


def _gaussian_filter(stack: xr.Dataset) -> NDArray[np.float64]:
    """The matrix that applies exp(-ω² / 4a²) to the broadest band, and lets a lone spike keep its height."""
    delay_s, band = stack["delay_s"].values, band_gains(stack)[BROADEST]
    rows = np.exp(-((GAUSSIAN_A * (delay_s[:, None] - delay_s)) ** 2)) * np.gradient(delay_s)
    passed = np.average(np.exp(-((np.pi * stack["frequency_hz"].values / GAUSSIAN_A) ** 2)), weights=band)
    return rows / rows.sum(axis=1, keepdims=True) / passed


def _peaks(
    traces: NDArray[np.float64], within: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The position, in samples, and the height of each trace's maximum, by a parabola through three samples."""
    highest = within[traces[:, within].argmax(axis=1)]
    before, top, after = (traces[np.arange(len(traces)), highest + step] for step in (-1, 0, 1))
    slope, bend = (after - before) / 2, np.maximum(2 * top - before - after, 1e-12)
    offset = np.clip(slope / bend, -0.5, 0.5)
    return highest + offset, top + slope * offset - bend * offset**2 / 2


def _taken_off_s(stack: xr.Dataset, name: str) -> float:
    if "crustal_delay_s" not in stack:
        return np.nan
    static_s = stack["static_s"].sel(discontinuity=int(name))
    return float(stack["weight"] @ (stack["crustal_delay_s"] + stack[f"correction_{name}_s"] + static_s))
