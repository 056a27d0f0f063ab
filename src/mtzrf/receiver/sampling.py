"""The lags and frequencies on which every receiver function is kept."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from mtzrf.records import SAMPLE_INTERVAL_S

TRANSFORM_LENGTH = 1536
FREQUENCY_HZ = np.fft.rfftfreq(TRANSFORM_LENGTH, SAMPLE_INTERVAL_S)

_BEFORE, _AFTER = 250, 751  # samples before lag zero, and from it on
LAG_S = np.arange(-_BEFORE, _AFTER) * SAMPLE_INTERVAL_S


def to_lags(spectrum: NDArray[np.inexact]) -> NDArray[np.float64]:
    """The samples at `LAG_S` of spectra given at the first of `FREQUENCY_HZ`."""
    period = irfft(spectrum, TRANSFORM_LENGTH)
    return np.concatenate([period[..., -_BEFORE:], period[..., :_AFTER]], axis=-1)


def to_spectrum(samples: NDArray[np.floating]) -> NDArray[np.complex128]:
    """The spectra at `FREQUENCY_HZ` of samples given at `LAG_S`."""
    period = np.zeros((*samples.shape[:-1], TRANSFORM_LENGTH))
    period[..., -_BEFORE:], period[..., :_AFTER] = samples[..., :_BEFORE], samples[..., _BEFORE:]
    return rfft(period)
