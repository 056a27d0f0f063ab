"""What the first 35 s of a station's receiver functions say about its crust, in four bins of slowness."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft

from mtzrf.migration.bands import band_filters
from mtzrf.receiver import FREQUENCY_HZ
from mtzrf.stacking.blocks import Block, mask_at
from mtzrf.stacking.ground.response import Ground

SIGNATURE_FREQUENCIES = 257
BIN_SLOWNESS_S_KM = np.array([0.045, 0.055, 0.065, 0.075])

_FILTER = band_filters(0.03, [0.5])[0, :SIGNATURE_FREQUENCIES].astype(np.float32)
_INTERVAL_S = 0.5 / FREQUENCY_HZ[SIGNATURE_FREQUENCIES - 1]
_FITTED, _LATE = np.arange(-5, 59), np.arange(59, 130)  # samples: -3 to 35 s, and on to 78 s
_LEAST_NOISE = 0.01
_MODEL_ERROR = 0.008  # what no number of records averages away
_SAMPLES_PER_INDEPENDENT = 2.0
_COLUMNS = np.cumsum([len(_FITTED), len(_FITTED), SIGNATURE_FREQUENCIES, 1, 1, 1])


@dataclass(frozen=True)
class Signature:
    """Weighted means over the records in each bin that has any. The trace is what the reference crust leaves."""

    bins: NDArray[np.intp]
    trace: NDArray[np.float64]
    mask: NDArray[np.float64]
    blur: NDArray[np.float32]
    slowness_s_km: NDArray[np.float64]
    frame_tilt: NDArray[np.float64]
    frame_zero: NDArray[np.float64]
    sd: NDArray[np.float64]

    @classmethod
    def of(cls, sums: NDArray[np.float64]) -> Self:
        """From one station's sums, or from the total of several."""
        bins = np.flatnonzero(sums[:, -1] > 0)
        trace, mask, blur, *numbers, _ = np.split(sums[bins] / sums[bins, -1:], _COLUMNS, axis=1)
        slowness, tilt, zero = (column[:, 0] for column in numbers)
        sd = np.sqrt(1 / sums[bins, -1:] + _MODEL_ERROR**2)
        return cls(bins, trace, mask, blur.astype(np.float32), slowness, tilt, zero, sd)

    @property
    def independent(self) -> float:
        """What the sum of squared residuals comes to for the true crust."""
        return self.trace.size / _SAMPLES_PER_INDEPENDENT

    def residuals(self, change: NDArray[np.complexfloating]) -> NDArray[np.float64]:
        """What is left, in standard deviations, by spectra [..., bin, frequency] of a crust less the reference's."""
        left = self.trace - self.mask * irfft(change * self.blur)[..., _FITTED]
        return (left / (self.sd * np.sqrt(_SAMPLES_PER_INDEPENDENT))).reshape(*change.shape[:-2], -1)

    def unexplained(self, misfit: float) -> float:
        """The RMS, as R/Z, by which a sum of squared residuals exceeds the noise."""
        return float(np.sqrt(max(misfit / self.independent - 1, 0) / np.mean(self.sd**-2.0)))


def station_sums(
    blocks: Iterable[Block], ground: Ground
) -> tuple[dict[str, NDArray[np.float64]], dict[str, tuple[float, float, float]]]:
    """By station: the sums [bin, ...] from which its signature is made; its latitude, longitude and elevation."""
    sums: dict[str, NDArray[np.float64]] = {}
    places: dict[str, tuple[float, float, float]] = {}
    for block in blocks:
        blur = block["blur"][:, :SIGNATURE_FREQUENCIES] * _FILTER
        gain = blur.sum(axis=1, keepdims=True) / (SIGNATURE_FREQUENCIES - 1)
        inverse = 1 / np.where(gain > 0, gain, np.inf)
        left = (block["radial"] - block["blur"] * ground(block).shallow)[:, :SIGNATURE_FREQUENCIES]
        traces = irfft(left * _FILTER * inverse)
        weight = (gain[:, 0] > 0) / (traces[:, _LATE].var(axis=1) + _LEAST_NOISE**2)
        mask = mask_at(block, _FITTED[None] * _INTERVAL_S)
        numbers = [block[name] for name in ("slowness_s_km", "frame_tilt", "frame_zero")]
        rows = np.column_stack([traces[:, _FITTED], mask, blur * inverse, *numbers, np.ones(len(mask))])
        bins = np.abs(block["slowness_s_km"][:, None] - BIN_SLOWNESS_S_KM).argmin(axis=1)
        for n, (station, row) in enumerate(
            zip(block["station"].tolist(), weight[:, None] * rows, strict=True)
        ):
            if station not in sums:
                sums[station] = np.zeros((len(BIN_SLOWNESS_S_KM), len(row)))
                places[station] = (
                    block["station_latitude"][n],
                    block["station_longitude"][n],
                    block["elevation_m"][n],
                )
            sums[station][bins[n]] += row
    return sums, places
