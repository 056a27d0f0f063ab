"""Whether an arrival is a conversion or a multiple, by its moveout.

With distance a conversion gains on direct P, a multiple of the lithosphere falls behind it, and ringing keeps its
delay. Each is fitted to the stack and to the difference between its near and far halves, which are independent.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import converted_rays, direct_p
from mtzrf.inversion.likelihood import log_likelihood
from mtzrf.inversion.linearised import Linearised
from mtzrf.stacking.prediction import deep_response
from mtzrf.stacking.variants import HALVES, split_in_halves, variant_changes

_SIDES = ["distance: near", "distance: far"]
_BIN_DEG = 2.0  # over which no moveout passes 0.4 s
_SOURCE_KM = 33.0
_VP_KM_S, _VS_KM_S = 7.6, 4.3  # the mean of a continent's crust and lid
_LATER_S = np.arange(
    -5.0, 5.1, 0.2
)  # a multiple that is seen at one end of the distances is so far from its mean
_DURATIONS_S = np.array(
    [0.0, 1.5, 3.0, 6.0]
)  # a gradient's multiple lasts three times as long as its conversion


def log_odds_of_conversion(stack: xr.Dataset, linear: Linearised, depth_km: float, sign: float) -> float:
    """Against the best of the other moveouts, for an arrival that the linearised model leaves near a depth."""
    window, reference, rows = linear.window, linear.model.reference, linear.rows
    distance_deg, weight = _by_distance(stack)
    depths_km = stack["depth_km"].values[window]
    delay_s = converted_rays(reference, distance_deg, _SOURCE_KM, depths_km)[0]
    own_s, slowness = delay_s[:, np.abs(depths_km - depth_km).argmin()], direct_p(distance_deg, _SOURCE_KM)[1]
    q_p, q_s = np.sqrt(_VP_KM_S**-2 - slowness**2), np.sqrt(_VS_KM_S**-2 - slowness**2)
    moveouts = np.array([own_s, q_s + q_p, q_s, np.ones_like(q_s)])  # Ps, PpPs, PpSs, ringing
    mean = weight.mean(axis=0)
    arrival_s = moveouts / (moveouts @ mean)[:, None] * (own_s @ mean)

    frequency_hz = stack["frequency_hz"].values
    spectrum = linear.spike_spectrum(stack)[np.abs(depths_km - depth_km).argmin()]
    pulses = np.sinc(_DURATIONS_S[:, None, None] * frequency_hz) * _waves(-_LATER_S, frequency_hz) * spectrum
    pulses, waves = pulses.reshape(-1, len(frequency_hz)), _waves(delay_s, frequency_hz)
    share = stack["variant_share"].sel(variant=_SIDES).values[:, window]
    balance = np.sqrt(np.prod(np.maximum(share, 0), axis=0))
    changes = variant_changes(stack, deep_response(stack, linear.model.profile(linear.centre)))
    difference = rows @ (balance * (changes[_SIDES[0]] - changes[_SIDES[1]])[window])

    def best(times_s: NDArray[np.float64]) -> float:
        summed = np.einsum("hb,bf,bzf->hfz", weight * slowness, _waves(-times_s, frequency_hz), waves)
        near, far = sign * (pulses @ summed).real
        whole, apart = (share[0] * near + share[1] * far) @ rows.T, (balance * (near - far)) @ rows.T
        match = np.maximum(whole @ linear.residual + apart @ difference, 0)
        power = ((whole @ linear.unfitted) * whole).sum(axis=1) + (apart**2).sum(axis=1)
        misfit = linear.misfit + difference @ difference - (match**2 / power).max()
        return float(log_likelihood(misfit, 2 * len(rows)))

    conversion, *others = map(best, arrival_s)
    return conversion - max(others)


def _by_distance(stack: xr.Dataset) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The distances that the records have, and the weight [half, distance] of each in the near and the far half."""
    records = pd.DataFrame(
        {name: stack[name].values for name in ("back_azimuth_deg", "distance_deg", "event")}
    )
    weight = stack["weight"].values
    halves = split_in_halves(records, weight)[[HALVES.index(side) for side in _SIDES]]
    bins, which = np.unique(np.round(records["distance_deg"] / _BIN_DEG), return_inverse=True)
    distance_deg = np.bincount(which, records["distance_deg"]) / np.bincount(which)
    summed = np.array([np.bincount(which, weight * half, len(bins)) for half in halves])
    return distance_deg, summed / np.maximum(summed.sum(axis=1, keepdims=True), 1e-12)


def _waves(time_s: NDArray[np.float64], frequency_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * time_s[..., None] * frequency_hz)
