"""Low-pass and interpolate onto the common time axis in one step, with a Kaiser-windowed sinc."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mtzrf.records.window import SAMPLE_INTERVAL_S, Series
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]

_PASS_HZ = 1.5  # three times the top of the highest band
_STOP_HZ = 0.5 / SAMPLE_INTERVAL_S  # Nyquist
# Kaiser's formulas for a ripple of 80 dB: the window's shape, and its half-length times the transition width.
_BETA, _HALF_LENGTH_CYCLES = 7.86, 2.51
# The filter is tabulated at shifts this far apart.
_TIME_STEP_S = 2e-5


def resample(series: Series, start_s: float, out: Floats, slowest_rate_hz: float) -> None:
    """Fill ``out`` with samples from ``start_s`` on. Components that share a slowest rate share a filter."""
    bank = _filter_bank(_rounded(series.rate_hz), _rounded(slowest_rate_hz))
    position = (start_s - series.start_s) * series.rate_hz
    interpolate(series.samples, bank, position, SAMPLE_INTERVAL_S * series.rate_hz, out)


@lru_cache(maxsize=1024)
def _rounded(rate_hz: float) -> float:
    """40.000016 Hz can share the filter of 40 Hz: the true rate still places the samples."""
    return float(f"{rate_hz:.4g}")


@lru_cache(maxsize=16)
def _filter_bank(rate_hz: float, slowest_rate_hz: float) -> Floats:
    pass_hz, stop_hz = min(_PASS_HZ, 0.4 * slowest_rate_hz), min(_STOP_HZ, 0.6 * slowest_rate_hz)
    return sinc_bank(rate_hz, pass_hz, stop_hz, math.ceil(1 / (rate_hz * _TIME_STEP_S)))


def sinc_bank(rate_hz: float, pass_hz: float, stop_hz: float, n: int) -> Floats:
    """Row k of n + 1 gives the value at k / n of the way from one sample to the next."""
    half_length_s = _HALF_LENGTH_CYCLES / (stop_hz - pass_hz)
    half = math.ceil(half_length_s * rate_hz)
    shifts = np.linspace(0, 1, n + 1)
    lag_s = (np.arange(1 - half, half + 1) - shifts[:, None]) / rate_hz
    # The window is smooth, and its Bessel function slow.
    coarse_s = np.linspace(-half_length_s, half_length_s, 4001)
    window = np.interp(lag_s, coarse_s, np.kaiser(len(coarse_s), _BETA), left=0, right=0)
    bank = window * np.sinc((pass_hz + stop_hz) * lag_s)
    return bank / bank.sum(axis=1, keepdims=True)


@kernel(fastmath={"reassoc", "contract"})
def interpolate(x: Floats, bank: Floats, position: float, step: float, out: Floats) -> None:
    """Fill ``out`` with the values at ``position``, ``position + step`` and so on, counted in samples."""
    count, taps = len(x), bank.shape[1]
    pad = taps // 2 + 2
    # Mirroring through the end points carries on value and slope, so the ends need no taper.
    padded = np.empty(count + 2 * pad)
    for i in range(count):
        padded[pad + i] = x[i]
    for i in range(1, pad + 1):
        reach = min(i, count - 1)
        padded[pad - i] = 2 * x[0] - x[reach]
        padded[pad + count - 1 + i] = 2 * x[count - 1] - x[count - 1 - reach]
    for i in range(len(out)):
        at = min(max(position + i * step, -1.0), count)
        whole = math.floor(at)
        weights = bank[int((at - whole) * (len(bank) - 1) + 0.5)]
        samples = padded[whole + 3 : whole + 3 + taps]
        total = 0.0
        for k in range(taps):
            total += weights[k] * samples[k]
        out[i] = total
