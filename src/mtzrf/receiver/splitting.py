"""Shear-wave splitting in the upper mantle, and how it is taken out of receiver functions.

A conversion leaves its discontinuity as SV. An anisotropic layer makes its part along the fast axis early, and the rest
late, each by half of the delay: so the mean of the two velocities is the one that depths refer to.

A splitting is held as one complex number, delay × exp(2i × fast axis), in which weak layers add and average.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mtzrf.earth import distance_deg
from mtzrf.formats.sks import read_sks
from mtzrf.receiver.blocks import Block
from mtzrf.receiver.spectra import FREQUENCY_HZ
from mtzrf.workflow.settings import File, Settings

LEAST_DELAY_S = 0.3  # broadens a conversion as little as 5 km of width does

_FARTHEST_DEG = (
    0.5  # from a station to a measurement that stands for it: about a Fresnel zone of SKS at 150 km
)
_MOSTLY_NULL = 0.9  # of the rays from all round, about half are nulls even over a layer that splits
_LARGEST_LEAK = 0.3  # of R into T: a turn of 17°, beyond which a sensor has been corrected
_FAINT_P = (
    0.1  # as R/Z, a quarter of the usual direct P: on sediment it is so faint that its direction is noise
)


class SplittingSettings(Settings):
    """Shear-wave splitting under the stations."""

    table: File = Field(
        "", description="A table of SKS results, by station or by position; relative to this file."
    )
    estimate: bool = Field(
        True,
        description="Measure it from P410s and P660s where no table gives it, and correct if significant.",
    )


class StationSplitting(NamedTuple):
    """What a station's records are corrected for."""

    vector_s: complex = 0j
    sharpening_s2: float = 0.0
    """The variance in time that a conversion loses, because the fit to few records has lined up their noise."""


def as_vector(fast_axis_deg: ArrayLike, delay_s: ArrayLike) -> NDArray[np.complex128]:
    return np.asarray(delay_s) * np.exp(2j * np.radians(fast_axis_deg))


def fast_axis_deg(vector_s: ArrayLike) -> NDArray[np.float64]:
    """Clockwise from north, from 0 to 180."""
    return np.angle(np.asarray(vector_s, complex), deg=True) / 2 % 180


def split_gains(vector_s: ArrayLike, frequency_hz: NDArray[np.floating]) -> tuple[NDArray, NDArray]:
    """The spectra [..., frequency] of a split SV spike on R and on T, for an axis that is counted from the ray."""
    vector_s = np.asarray(vector_s)[..., None]
    cycles = np.abs(vector_s) * frequency_hz
    odd = 1j * np.pi * frequency_hz * np.sinc(cycles)
    return np.cos(np.pi * cycles) + odd * vector_s.real, odd * vector_s.imag


def sv_over_sh(surface_vs_km_s: float, slowness_s_km: NDArray[np.float64]) -> NDArray[np.float32]:
    """An SV wave's size in R/Z over an equal SH wave's in T/Z, as a column. It is about 1.07."""
    sine = surface_vs_km_s * slowness_s_km[:, None]
    return (np.sqrt(1 - sine**2) / (1 - 2 * sine**2)).astype(np.float32)


def without_leak(block: Block, band: NDArray[np.float32]) -> NDArray[np.complex64]:
    """The transverse, less what a sensor that is a few degrees off lets through of the radial, as direct P shows."""
    radial, transverse, kernel = (block[name][:, : len(band)] for name in ("radial", "transverse", "blur"))
    along, across, height = radial.real @ band, transverse.real @ band, kernel @ band
    leak = across * along / (along**2 + (_FAINT_P * height) ** 2 + np.finfo(np.float32).tiny)
    return transverse - np.clip(leak, -_LARGEST_LEAK, _LARGEST_LEAK)[:, None] * radial


def unsplit(
    radial: NDArray[np.complex64],
    transverse: NDArray[np.complex64],
    back_azimuth_deg: NDArray[np.float64],
    splittings: list[StationSplitting],
) -> tuple[NDArray[np.complex64], NDArray[np.complex64], NDArray[np.float32]]:
    """The spectra of conversions as they were before the layer, and the filter that has been left on the radial.

    With both components the layer is undone exactly, and noise keeps its size. A record that has no transverse has
    lost what went there: it is only brought to zero phase, and its prediction must lose as much.
    """
    frequency_hz = FREQUENCY_HZ[: radial.shape[1]]
    vector_s, sharpening_s2 = np.transpose(splittings)
    on_r, on_t = split_gains(vector_s * as_vector(-back_azimuth_deg, 1), frequency_hz)
    is_whole = transverse.any(axis=1, keepdims=True)
    kept = np.where(
        is_whole, 1 + 2 * np.outer(sharpening_s2.real, (np.pi * frequency_hz) ** 2), abs(on_r) ** 2
    )
    return (
        (on_r.conj() * radial - on_t * transverse).astype(np.complex64),
        ((on_r * transverse - on_t * radial) * is_whole).astype(np.complex64),
        kept.astype(np.float32),
    )


def from_table(path: str, places: Mapping[str, tuple[float, float]]) -> dict[str, StationSplitting]:
    """For each station, at its latitude and longitude, the mean of the rows that name it or else lie near it.

    Codes are used again in other networks, so a row that names it and lies elsewhere is another station's.
    """
    rows, found = read_sks(path), {}
    network, _, code = rows["station"].str.upper().str.rpartition(".").to_numpy(str).T
    position = rows["latitude"].to_numpy(), rows["longitude"].to_numpy()
    for name, place in places.items():
        own_network, _, own_code = name.upper().rpartition(".")
        apart_deg = distance_deg(*place, *position)
        in_network = np.isin(network, ["", own_network, own_network.partition("_")[0]]) | (not own_network)
        named = (code == own_code) & in_network & ~(apart_deg > _FARTHEST_DEG)
        if (chosen := named if named.any() else apart_deg <= _FARTHEST_DEG).any():
            vector_s = _mean(rows[chosen])
            found[name] = StationSplitting(vector_s if abs(vector_s) > LEAST_DELAY_S - 1e-9 else 0j)
    return found


def _mean(rows: pd.DataFrame) -> complex:
    """By least squares. A null says only that there is no splitting at 45° to its ray."""
    splits, azimuth_deg = rows[~rows["is_null"]], rows.loc[rows["is_null"], "back_azimuth_deg"]
    if splits.empty or azimuth_deg.isna().sum() >= _MOSTLY_NULL * len(rows):
        return 0j
    total = as_vector(splits["fast_axis_deg"].to_numpy(), splits["delay_s"].to_numpy()).sum()
    across = as_vector(azimuth_deg.dropna().to_numpy() + 45, 1)
    directions = np.array([across.real, across.imag])
    return complex(
        *np.linalg.solve(len(splits) * np.eye(2) + directions @ directions.T, [total.real, total.imag])
    )
