"""The lags and frequencies on which every receiver function is kept, and the bands in which it is seen."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from mtzrf.records import SAMPLE_INTERVAL_S

TRANSFORM_LENGTH = 1536  # 307 s: a fast length that holds a whole record
FREQUENCY_HZ = np.fft.rfftfreq(TRANSFORM_LENGTH, SAMPLE_INTERVAL_S)

_BEFORE, _AFTER = 250, 751  # samples before lag zero, and from it on: -50 to 150 s
LAG_S = np.arange(-_BEFORE, _AFTER) * SAMPLE_INTERVAL_S

BROADEST = -1
"""The index of the band with the highest corner. The others are filtered copies of it."""

_NEGLIGIBLE_GAIN = 1e-3  # far below the noise of any stack


def to_lags(spectrum: NDArray[np.inexact]) -> NDArray[np.float64]:
    """The samples at `LAG_S` of spectra given at the first of `FREQUENCY_HZ`."""
    period = irfft(spectrum, TRANSFORM_LENGTH)
    return np.concatenate([period[..., -_BEFORE:], period[..., :_AFTER]], axis=-1)


def to_spectrum(samples: NDArray[np.floating]) -> NDArray[np.complex128]:
    """The spectra at `FREQUENCY_HZ` of samples given at `LAG_S`."""
    period = np.zeros((*samples.shape[:-1], TRANSFORM_LENGTH))
    period[..., -_BEFORE:], period[..., :_AFTER] = samples[..., :_BEFORE], samples[..., _BEFORE:]
    return rfft(period)


def band_pass(low_hz: float, high_hz: float) -> NDArray[np.float64]:
    """The gain at `FREQUENCY_HZ` of a Butterworth filter run forwards and backwards.

    The low corner has only two poles, so that the crust's large arrivals have stopped ringing by the time of the 410.
    """
    return FREQUENCY_HZ**4 / (FREQUENCY_HZ**4 + low_hz**4) / (1 + (FREQUENCY_HZ / high_hz) ** 8)


def band_filters(low_hz: float, high_hz: Sequence[float]) -> NDArray[np.float64]:
    """Gains [band, frequency] at the first of `FREQUENCY_HZ`, as far as any band passes anything."""
    passed = np.count_nonzero(max(high_hz) * _NEGLIGIBLE_GAIN ** (-1 / 8) > FREQUENCY_HZ)
    return np.array([band_pass(low_hz, corner_hz)[:passed] for corner_hz in high_hz])


def row_blocks(count: int, size: int = 4096) -> list[slice]:
    """Some records at a time, to bound the temporary arrays."""
    return [slice(start, start + size) for start in range(0, count, size)]
