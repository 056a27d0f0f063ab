"""Record sections: mean receiver functions in bins of distance and of back azimuth."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import converted_rays, reference_profile
from mtzrf.receiver import LAG_S, TRANSFORM_LENGTH, band_filters, to_lags, to_spectrum

VARIABLES = ("radial", "blur", "distance_deg", "back_azimuth_deg")

_BAND_HZ = (0.03, 0.25)
_DISTANCE_STEP_DEG, _AZIMUTH_STEP_DEG = 2.0, 10.0
_DISTANCE_DEG = np.arange(28.0, 96.0, _DISTANCE_STEP_DEG) + _DISTANCE_STEP_DEG / 2
_AZIMUTH_DEG = np.arange(0.0, 360.0, _AZIMUTH_STEP_DEG) + _AZIMUTH_STEP_DEG / 2
_COMMON_DISTANCE_DEG = 67.0
_SOURCE_DEPTH_KM = 33.0
_DEPTH_KM = [410, 660]


def record_sections(pieces: Iterable[xr.Dataset]) -> xr.Dataset:
    """Both sections, NaN where a bin is empty, and ak135's delays. That by back azimuth is moved out."""
    [band] = band_filters(_BAND_HZ[0], _BAND_HZ[1:])
    sums = np.zeros((len(_DISTANCE_DEG), len(_AZIMUTH_DEG), len(LAG_S)))
    gains, counts = np.zeros((2, *sums.shape[:2]))
    for piece in pieces:
        rows = (piece["distance_deg"].values - _DISTANCE_DEG[0]) / _DISTANCE_STEP_DEG
        rows = np.rint(rows).clip(0, len(_DISTANCE_DEG) - 1).astype(int)
        columns = (piece["back_azimuth_deg"].values // _AZIMUTH_STEP_DEG).astype(int) % len(_AZIMUTH_DEG)
        for row, column, radial in zip(rows, columns, piece["radial"].values, strict=True):
            sums[row, column] += radial
        np.add.at(gains, (rows, columns), 2 / TRANSFORM_LENGTH * piece["blur"].values[:, : len(band)] @ band)
        np.add.at(counts, (rows, columns), 1)

    distances = np.append(_DISTANCE_DEG, _COMMON_DISTANCE_DEG)
    *delay_s, common_s = converted_rays(reference_profile("ak135"), distances, _SOURCE_DEPTH_KM, _DEPTH_KM)[0]
    moved = np.zeros(sums.shape[1:])
    for row, column in np.argwhere(counts):
        common, own = ([LAG_S[0], 0, *times, LAG_S[-1]] for times in (common_s, delay_s[row]))
        own_s = np.interp(LAG_S, common, own)
        moved[column] += np.interp(own_s, LAG_S, sums[row, column])

    def mean(total: NDArray[np.float64], gain: NDArray[np.float64]) -> NDArray[np.float64]:
        return to_lags(to_spectrum(total)[:, : len(band)] * band) / np.where(gain > 0, gain, np.nan)[:, None]

    return xr.Dataset(
        {
            "by_distance": (("distance_deg", "lag_s"), mean(sums.sum(axis=1), gains.sum(axis=1))),
            "by_back_azimuth": (("back_azimuth_deg", "lag_s"), mean(moved, gains.sum(axis=0))),
            "count_by_distance": ("distance_deg", counts.sum(axis=1)),
            "count_by_back_azimuth": ("back_azimuth_deg", counts.sum(axis=0)),
            "delay_by_distance": (("distance_deg", "depth_km"), np.array(delay_s)),
            "delay_by_back_azimuth": (("back_azimuth_deg", "depth_km"), np.tile(common_s, (len(moved), 1))),
        },
        {
            "distance_deg": _DISTANCE_DEG,
            "back_azimuth_deg": _AZIMUTH_DEG,
            "lag_s": LAG_S,
            "depth_km": _DEPTH_KM,
        },
        {"low_hz": _BAND_HZ[0], "high_hz": _BAND_HZ[1], "common_distance_deg": _COMMON_DISTANCE_DEG},
    )
