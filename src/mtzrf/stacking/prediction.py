"""Predict a stack from a profile, through everything that its data went through.

A prediction has two parts. What lies above the join is the reference's, and holds the multiples, whose
moveout is unlike that of conversions; it was stacked record by record beside the data. The rest is
computed at a few slowness nodes, and one linear operator takes those spectra to the depth samples.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import JOIN_KM, Profile, attenuation_of, conversion_delay, prem_q
from mtzrf.earth.profile import COLUMNS, Attenuation
from mtzrf.errors import InputError
from mtzrf.migration import BOTTOM_KM, toward_660
from mtzrf.receiver import band_filters
from mtzrf.receiver.predicted import predicted_ratio

OPERATOR_AXES = ("node_slowness_s_km", "frequency_hz", "part")  # after the depth

_Rows = tuple[tuple[float, ...], ...]

_ATTENUATION = [f"attenuation_{name}" for name in Attenuation._fields]
_UPPER_MANTLE_KM = np.arange(5.0, 540.0, 10.0)  # down to midway between the two conversions
_EXCESS_T_STAR = 0.011  # seconds of t* that a conversion gains for each second of its delay, by PREM's Q


def predict(stack: xr.Dataset, profile: Profile) -> NDArray[np.float64]:
    """The stack [band, depth] that this profile would give. Its crust must be the reference's.

    A profile with no attenuation of its own has the stack's.
    """
    deep = deep_response(stack, profile)
    return stack["shallow_prediction"].values + [apply(operator, deep) for operator in band_operators(stack)]


def deep_response(stack: xr.Dataset, profile: Profile, q_factor: float = 1.0) -> NDArray[np.complex128]:
    """What the profile adds to the shallow part's R/Z [node, frequency]. `q_factor` multiplies the upper mantle's Q."""
    nodes, count = stack["node_slowness_s_km"].values, stack.sizes["frequency_hz"]
    reference = reference_of(stack)
    profile = replace(profile, attenuation=profile.attenuation or reference.attenuation)
    whole = predicted_ratio(profile.down_to(BOTTOM_KM), nodes, count, step_km=1.0, q_factor=q_factor)
    shallow = tuple(map(tuple, reference.down_to(join_of(stack)).table))
    attenuation = tuple(zip(*attenuation_of(profile), strict=True))
    return whole - _shallow_response(shallow, attenuation, tuple(nodes), count, q_factor)


@lru_cache(maxsize=4)
def _shallow_response(
    profile: _Rows, attenuation: _Rows, nodes: tuple[float, ...], count: int, q_factor: float
) -> NDArray[np.complex128]:
    """It is the same for every model of a stack, and a third of the work."""
    depth_km, vp, vs, density = np.transpose(profile)
    shallow = Profile(depth_km, vp, vs, density, Attenuation(*np.transpose(attenuation)))
    return predicted_ratio(shallow, np.array(nodes), count, step_km=1.0, q_factor=q_factor)


def apply(operator: NDArray[np.complex128], spectra: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The trace in depth that an operator makes of R/Z [node, frequency]."""
    return (operator.reshape(len(operator), -1) @ spectra.ravel()).real


def band_operators(stack: xr.Dataset) -> Iterator[NDArray[np.complex128]]:
    """For each band in turn, the array [depth, node, frequency] that takes R/Z at the nodes to the stack."""
    unfiltered = depth_sampling(stack) * as_complex(stack["operator"])
    for scale, gains in zip(stack["operator_scale"].values, band_gains(stack), strict=True):
        yield unfiltered * (scale[:, None, None] * gains)


def band_gains(stack: xr.Dataset) -> NDArray[np.float64]:
    """The stack's filters [band, frequency]."""
    return band_filters(stack.attrs["low_hz"], list(stack["high_hz"].values))


def depth_sampling(stack: xr.Dataset) -> NDArray[np.complex128]:
    """The part of the operator that is the same for every record and band: the scatter and the delays.

    The data were sampled at exact spherical delays. A flat synthetic gives both legs one slowness, so it is
    sampled at that plane wave's delay, and was interpolated to the converted ray's own slowness.
    """
    nodes, frequency_hz = stack["node_slowness_s_km"].values, stack["frequency_hz"].values
    delay_s = conversion_delay(reference_of(stack), stack["depth_km"].values, nodes).T
    upper, lower = as_complex(stack["scatter_blur"])
    scatter = upper + toward_660(stack["depth_km"].values)[:, None, None] * (lower - upper)
    # The frequencies are even from zero, and powers take a tenth of the time of as many exponentials.
    turn = np.exp(2j * np.pi * delay_s * frequency_hz[1])
    return scatter * np.vander(turn.ravel(), len(frequency_hz), increasing=True).reshape(*turn.shape, -1)


def attenuated(
    frequency_hz: NDArray[np.floating], delay_s: NDArray[np.float64] | float, reference: Profile
) -> NDArray[np.complex128]:
    """Roughly what attenuation does to a conversion with this delay."""
    dispersion = 2j * np.log(np.where(frequency_hz > 0, frequency_hz, 1))
    own, prem = (
        np.mean(1 / qs)
        for _, qs in (attenuation_of(reference).at(_UPPER_MANTLE_KM), prem_q(_UPPER_MANTLE_KM))
    )
    return np.exp(-frequency_hz * (np.pi - dispersion) * _EXCESS_T_STAR * own / prem * delay_s)


def as_complex(stored: xr.DataArray) -> NDArray[np.complex64]:
    """netCDF has no complex numbers, so their two parts are stored on a last axis."""
    return np.ascontiguousarray(stored.values, dtype=np.float32).view(np.complex64)[..., 0]


def as_parts(values: NDArray[np.complexfloating]) -> NDArray[np.float32]:
    """The reverse of `as_complex`."""
    return np.ascontiguousarray(values, dtype=np.complex64)[..., None].view(np.float32)


def require_stack(stack: object) -> None:
    if not isinstance(stack, xr.Dataset) or "operator" not in stack:
        raise InputError("That is not a stack: pass the result of mtzrf.stack, or open an array's stack.nc.")


def reference_of(stack: xr.Dataset) -> Profile:
    """The profile that turned this stack's delays into depths."""
    depth_km, vp, vs, density = (stack[f"reference_{name}"].values for name in COLUMNS)
    own = [stack[name].values for name in _ATTENUATION if name in stack]
    return Profile(depth_km, vp, vs, density, Attenuation(*own) if own else None)


def join_of(stack: xr.Dataset) -> float:
    """The depth, in km, down to which the stack's shallow part goes. A stack from mtzrf 0.1 does not say."""
    return float(stack.attrs.get("join_km", JOIN_KM))


def reference_variables(reference: Profile) -> dict[str, tuple[str, NDArray[np.float64]]]:
    """The reverse of `reference_of`."""
    variables = {f"reference_{name}": ("reference_node", getattr(reference, name)) for name in COLUMNS}
    for name, values in zip(_ATTENUATION, reference.attenuation or (), strict=False):
        variables[name] = ("attenuation_node", values)
    return variables
