"""The complex frequencies at which every signal is built, and the way back to time.

A signal's spectrum is that of the signal times exp(-damping t). Whatever arrives a period late, such as
the multiples of the lower mantle, wraps round a thousand times weaker. Time zero is direct P.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

PERIOD_S = 320  # holds a whole record
HIGHEST_HZ = 2  # the sources have nothing left there
DAMPING_PER_S = 7 / PERIOD_S  # exp(-7) is a thousandth

TIME_S = np.arange(2 * HIGHEST_HZ * PERIOD_S) / (2 * HIGHEST_HZ)
OMEGA = 2 * np.pi * np.arange(HIGHEST_HZ * PERIOD_S) / PERIOD_S - 1j * DAMPING_PER_S

# With constant Q, a velocity at 1 Hz becomes v (1 + ANELASTIC / Q), and a delay t becomes t - t* ANELASTIC.
# On the real axis this is ln(f) / π + i / 2.
ANELASTIC: NDArray[Any] = np.log(1j * OMEGA / (2 * np.pi)) / np.pi


def spectrum(series: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Spectra of trains of impulses at `TIME_S`."""
    return fft.rfft(series * np.exp(-DAMPING_PER_S * TIME_S))[..., : len(OMEGA)]


def waveform(
    spectra: NDArray[np.complex128], start_s: NDArray[np.float64], count: int, rate_hz: float
) -> NDArray[np.float32]:
    """`count` samples of each spectrum, from its start time on."""
    shifted = spectra * (rate_hz * np.exp(1j * OMEGA * start_s[..., None]))
    damped = fft.irfft(shifted.astype(np.complex64), round(PERIOD_S * rate_hz))[..., :count]
    return damped * np.exp(DAMPING_PER_S / rate_hz * np.arange(count, dtype=np.float32))
