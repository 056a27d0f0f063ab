"""The first 35 s of a station's receiver functions, stacked in four bins of slowness, and how well a crust fits them.

A cost is minus twice the logarithm of a probability, as χ² is.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft

from mtzrf.crust.response import CrustalResponse
from mtzrf.receiver import FREQUENCY_HZ, band_filters
from mtzrf.receiver.blocks import Block, group_sums, mask_at

FITTED_FREQUENCIES = 257  # to 0.83 Hz, where the filter has died away, for a fast transform
BIN_SLOWNESS_S_KM = np.array([0.045, 0.055, 0.065, 0.075])  # span P from 90° to 30°
# Every second one: what rings for over 150 s is beyond any fit.
_MODELLED = slice(0, FITTED_FREQUENCIES, 2)
MODELLED_HZ = FREQUENCY_HZ[_MODELLED]

# The default's broadest band, whatever the stack's, so that a crust does not depend on those.
_FILTER = band_filters(0.03, [0.5])[0, :FITTED_FREQUENCIES].astype(np.float32)
_FITTED, _LATE = np.arange(-5, 59), np.arange(59, 130)  # samples: -3 to 35 s, and on to 78 s
LAG_S = _FITTED * 0.5 / FREQUENCY_HZ[FITTED_FREQUENCIES - 1]

_LEAST_NOISE = 0.01  # as R/Z, so that no one quiet record takes all the weight
_MODEL_ERROR = 0.008  # what no number of records averages away
_SAMPLES_PER_INDEPENDENT = 2.0  # the filter passes about half of their band
_AVERAGED = ("slowness_s_km", "frame_tilt", "frame_zero")
# Where a row of `station_sums` is cut into the fields of a `StationStack`. Its last column is the weight.
_COLUMNS = np.cumsum([len(_FITTED), len(_FITTED), len(MODELLED_HZ), 1, 1, 1])


@dataclass(frozen=True)
class StationStack:
    """Weighted means over the records in each bin that has any. The trace is what the reference crust leaves."""

    bins: NDArray[np.intp]
    trace: NDArray[np.float64]
    mask: NDArray[np.float64]
    averaging_kernel: NDArray[np.float32]
    slowness_s_km: NDArray[np.float64]
    frame_tilt: NDArray[np.float64]
    frame_zero: NDArray[np.float64]
    sd: NDArray[np.float64]

    @classmethod
    def of(cls, sums: NDArray[np.float64]) -> Self:
        """From one station's sums, or from the total of several."""
        bins = np.flatnonzero(sums[:, -1] > 0)
        trace, mask, averaging_kernel, *numbers, _ = np.split(sums[bins] / sums[bins, -1:], _COLUMNS, axis=1)
        sd = np.sqrt(1 / sums[bins, -1:] + _MODEL_ERROR**2)
        means = {name: column[:, 0] for name, column in zip(_AVERAGED, numbers, strict=True)}
        return cls(bins, trace, mask, averaging_kernel.astype(np.float32), sd=sd, **means)

    @property
    def independent(self) -> float:
        """What the sum of squared residuals comes to for the true crust."""
        return self.trace.size / _SAMPLES_PER_INDEPENDENT

    def in_time(self, spectra: NDArray[np.complexfloating]) -> NDArray[np.float64]:
        """The traces [..., bin, lag] that these records make of R/Z [..., bin, frequency]."""
        return self.mask * irfft(spectra * self.averaging_kernel)[..., _FITTED]

    def mean(self, traces: NDArray[np.float64]) -> NDArray[np.float64]:
        """The weighted mean over the bins."""
        return np.average(traces, axis=-2, weights=self.sd[:, 0] ** -2)

    def residuals(self, change: NDArray[np.complexfloating]) -> NDArray[np.float64]:
        """What is left, in standard deviations, by spectra [..., bin, frequency] of a crust less the reference's.

        The first row is what the bins have in common, and the others are their differences.
        """
        return self._whitening @ (self.trace - self.in_time(change))

    def cost(self, residuals: NDArray[np.float64]) -> NDArray[np.float64]:
        """χ², if the residuals are noise. Beyond that, the likelihood with the variance at its best.

        Structure that no flat crust explains is much the same in every bin, so what they have in common has a
        variance of its own. Otherwise one misfit would count four times.
        """
        counts, ratios = self._excess(residuals)
        return (np.minimum(ratios, 1) + np.log(np.maximum(ratios, 1))) @ counts

    def weights(self, residuals: NDArray[np.float64]) -> NDArray[np.float64]:
        """Factors on the rows of the residuals, with which least squares descends `cost`."""
        common, differing = np.maximum(self._excess(residuals)[1], 1) ** -0.5
        return np.where(np.arange(len(self.bins)) == 0, common, differing)[:, None]

    def beyond_noise_sd(self, misfit: float) -> float:
        """By how many standard deviations a sum of squared residuals exceeds what noise would give."""
        return float((misfit - self.independent) / np.sqrt(2 * self.independent))

    def beyond_scatter_sd(self) -> float:
        """By how many the reference's crust leaves more in common among the bins than they differ: an F-test."""
        counts, (common, differing) = self._excess(self._whitening @ self.trace)
        return float((common / max(differing, 1) - 1) / np.sqrt(np.sum(2 / counts[counts > 0])))

    def unexplained(self, misfit: float) -> float:
        """The RMS, as R/Z, by which a sum of squared residuals exceeds the noise."""
        return float(np.sqrt(max(misfit / self.independent - 1, 0) / np.mean(self.sd**-2.0)))

    def _excess(self, residuals: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Of the common row and of the others: the count of independent samples, and their mean square."""
        squares = np.einsum("...i,...i->...", residuals, residuals)
        counts = np.array([1, len(self.bins) - 1]) * len(_FITTED) / _SAMPLES_PER_INDEPENDENT
        sums = np.stack([squares[..., 0], squares[..., 1:].sum(axis=-1)], axis=-1)
        return counts, sums / np.maximum(counts, 1)

    @cached_property
    def _whitening(self) -> NDArray[np.float64]:
        rotation, _ = np.linalg.qr(1 / self.sd, mode="complete")
        return rotation.T / (self.sd.T * np.sqrt(_SAMPLES_PER_INDEPENDENT))


def station_sums(
    blocks: Iterable[Block], response: CrustalResponse
) -> tuple[dict[str, NDArray[np.float64]], dict[str, tuple[float, float, float]]]:
    """By station: the sums [bin, ...] from which its stack is made; its latitude, longitude and elevation."""
    sums: dict[str, NDArray[np.float64]] = {}
    places: dict[str, tuple[float, float, float]] = {}
    for block in blocks:
        averaging_kernel = block["blur"][:, :FITTED_FREQUENCIES] * _FILTER
        gain = averaging_kernel.sum(axis=1, keepdims=True) / (FITTED_FREQUENCIES - 1)
        inverse = 1 / np.where(gain > 0, gain, np.inf)
        left = (block["radial"] - block["blur"] * response(block).shallow)[:, :FITTED_FREQUENCIES]
        traces = irfft(left * _FILTER * inverse)
        weight = (gain[:, 0] > 0) / (traces[:, _LATE].var(axis=1) + _LEAST_NOISE**2)
        mask, numbers = mask_at(block, LAG_S[None]), [block[name] for name in _AVERAGED]
        rows = np.column_stack(
            [traces[:, _FITTED], mask, averaging_kernel[:, _MODELLED] * inverse, *numbers, np.ones(len(mask))]
        )
        bins = np.abs(block["slowness_s_km"][:, None] - BIN_SLOWNESS_S_KM).argmin(axis=1)
        names, firsts, stations = np.unique(block["station"], return_index=True, return_inverse=True)
        count = len(BIN_SLOWNESS_S_KM)
        added = group_sums(rows, count * stations + bins, count * len(names), weight)
        for name, n, own in zip(names.tolist(), firsts, added.reshape(len(names), count, -1), strict=True):
            if name not in sums:
                sums[name] = np.zeros_like(own)
                places[name] = tuple(
                    block[key][n] for key in ("station_latitude", "station_longitude", "elevation_m")
                )
            sums[name] += own
    return sums, places
