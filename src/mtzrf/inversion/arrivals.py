"""Arrivals in the stack that the model cannot explain."""

import numpy as np
import pandas as pd
import xarray as xr

from mtzrf.inversion.linearised import Linearised
from mtzrf.stacking.prediction import attenuated, band_operator

_SIGNIFICANT_SD = 4.0  # among some 45 independent depths, noise reaches it once in 300 stacks
_LEAST_SIZE = 0.15  # of the stack's highest peak
_MOST = 3
_EDGE = 4  # samples


def unexplained_arrivals(stack: xr.Dataset, linear: Linearised) -> pd.DataFrame:
    """Depth, amplitude and significance of each, found by matching the pulse of a sharp step to the residual."""
    window, frequency_hz = linear.window, stack["frequency_hz"].values
    depth_km, delay_s = stack["depth_km"].values[window], stack["delay_s"].values[window]
    spectrum = np.abs(band_operator(stack, -1)[window]).sum(axis=1) * attenuated(
        frequency_hz, delay_s[:, None]
    )
    waves = np.exp(2j * np.pi * np.outer(delay_s, frequency_hz))
    pulses = (spectrum * waves.conj() @ waves.T).real[_EDGE:-_EDGE]
    whitened = (pulses / pulses.max(axis=1, keepdims=True)) @ linear.rows.T
    unfitted, residual = linear.unfitted.copy(), linear.residual.copy()
    least = _LEAST_SIZE * stack["amplitude"].values[-1, window].max()

    found = []
    for _ in range(_MOST):
        power = np.maximum(
            np.einsum("zi,ij,zj->z", whitened, unfitted, whitened), 1e-6 * (whitened**2).sum(axis=1)
        )
        best = np.argmax(np.abs(whitened @ residual) / np.sqrt(power))
        amplitude, direction = whitened[best] @ residual / power[best], unfitted @ whitened[best]
        residual -= amplitude * direction
        unfitted -= np.outer(direction, direction) / power[best]
        found.append(
            (depth_km[_EDGE + best], amplitude, abs(amplitude) * np.sqrt(power[best]), residual @ residual)
        )
    table = pd.DataFrame(found, columns=["depth_km", "amplitude", "significance_sd", "left"])
    # The noise is what remains once the clear ones are out, since they would otherwise hide each other.
    clear = max(int(np.sum(np.cumprod(table["significance_sd"] > _SIGNIFICANT_SD))), 1)
    table["significance_sd"] /= max(
        np.sqrt(table.pop("left")[clear - 1] / (np.trace(linear.unfitted) - clear)), 1
    )
    return table[(table["significance_sd"] > _SIGNIFICANT_SD) & (table["amplitude"].abs() > least)]
