"""What every deconvolution shares: its windows, the noise before P, and an account of what it does to amplitudes."""

from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d

from mtzrf.receiver.spectra import FREQUENCY_HZ, TRANSFORM_LENGTH, row_blocks, to_lags
from mtzrf.records import SAMPLE_INTERVAL_S, TIME_S
from mtzrf.records.levels import two_poles
from mtzrf.workflow.kernels import kernel

Real = TypeVar("Real", np.float32, np.float64)

NOISE_END_S = -7.0  # real P can come this much before its predicted time
LATE_S = 45.0  # by when all but the greatest ruptures are over, and what comes is mostly coda
CACHED_RECORDS = 16  # at a time, so that temporary arrays stay in the cache and need no new pages
MASK_LAG_S = np.arange(0.0, 151.0, 2.0)  # the mask is as smooth as the window's fall
# From 1.5 to 2.2 Hz, short of the records' Nyquist frequency.
ROLL_OFF = np.sin(np.pi / 2 * np.clip((2.2 - FREQUENCY_HZ) / 0.7, 0, 1)) ** 2
NOISE_SMOOTHING_HZ = 0.035  # a few independent values of a minute of noise, and finer than the microseism

_PADDED_LENGTH = 2048  # so that a filter's tail does not wrap round
_WINDOW_START_S = -13.0  # so that it has risen by the earliest P
_WINDOW_FALL_S = 15.0  # gentle beside the periods of a conversion
_LEAKAGE_BIN_HZ, _LEAKING_BELOW_HZ = 0.03, 1.2  # leakage from higher still does not reach a stack's bands
_DRIFT_HZ = 0.02  # the lowest corner that a stack may have
_NOISE_SAMPLES = np.count_nonzero(TIME_S <= NOISE_END_S)
# The frequencies at which the mask is measured: those that a deep conversion keeps.
_CONVERSION_BAND = np.exp(-((FREQUENCY_HZ / 0.35) ** 2)) * (FREQUENCY_HZ > 0.03)


def taper(start_s: ArrayLike, end_s: ArrayLike, rise_s: ArrayLike, fall_s: ArrayLike) -> NDArray[np.float64]:
    """Windows on `TIME_S`, one per record, that rise from their start and fall to their end as sin²."""
    shapes = np.broadcast(start_s, end_s, rise_s, fall_s)
    return np.array([_taper(*shape) for shape in shapes]).reshape(*shapes.shape, len(TIME_S))


@lru_cache(maxsize=256)  # most records are whole, and share their windows
def _taper(start_s: float, end_s: float, rise_s: float, fall_s: float) -> NDArray[np.float64]:
    ramp = np.clip(np.minimum((TIME_S - start_s) / rise_s, (end_s - TIME_S) / fall_s), 0, 1)
    return np.sin(np.pi / 2 * ramp.astype(np.float32)).astype(np.float64) ** 2


def causal_filter(traces: NDArray[np.float64], low_hz: float, high_hz: float) -> NDArray[np.float64]:
    """A two-pole Butterworth band-pass. It is causal, so that no signal leaks into the noise before P."""
    spectra = rfft(traces, _PADDED_LENGTH)
    spectra *= _response(low_hz, high_hz)
    return irfft(spectra)[..., : len(TIME_S)]


@cache
def _response(low_hz: float, high_hz: float) -> NDArray[np.complex128]:
    s = 1j * np.fft.rfftfreq(_PADDED_LENGTH, SAMPLE_INTERVAL_S)
    low, high = s / low_hz, s * (1 / high_hz)
    return low**2 / (1 + np.sqrt(2) * low + low**2) / (1 + np.sqrt(2) * high + high**2)


def without_drift(
    zrt: NDArray[np.float64], start_s: NDArray[np.float64], end_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Records without their longest periods, which would leak through any window. R/Z does not change."""
    window, first = taper(start_s, end_s, 4.0, 1.0), np.searchsorted(TIME_S, start_s)
    return _high_passed(zrt, window, first, two_poles(_DRIFT_HZ, is_low_pass=False))


@kernel(fastmath={"contract"})
def _high_passed(
    zrt: NDArray[np.float64],
    window: NDArray[np.float64],
    first: NDArray[np.intp],
    section: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Less the level before P, tapered, and through a high-pass of `two_poles`."""
    gain, _, a1, a2 = section
    result = np.empty(zrt.shape)
    for record in range(len(zrt)):
        for row in range(3):
            x = zrt[record, row]
            level, one, two = x[first[record] : _NOISE_SAMPLES].mean(), 0.0, 0.0
            for i in range(len(x)):
                value = gain * (x[i] - level) * window[record, i]
                result[record, row, i] = out = value + one
                one, two = two - 2 * value - a1 * out, value - a2 * out
    return result


def signal_to_noise(vertical: NDArray[np.float64], start_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """RMS from 2 s before P to 20 s after it, over the RMS of up to a minute before, at 0.05 to 1 Hz.

    Only the vertical is tested. Choosing records by their radial would favour those that noise has made
    large, and so bias the contrast.
    """
    power = np.empty(vertical.shape)
    for rows in row_blocks(len(vertical), CACHED_RECORDS):
        power[rows] = causal_filter(vertical[rows], 0.05, 1.0) ** 2
    before = (np.maximum(start_s + 2, -67)[:, None] <= TIME_S) & (TIME_S <= NOISE_END_S)
    signal = power[:, (TIME_S >= -2) & (TIME_S <= 20)].mean(axis=1)
    noise = (power * before).sum(axis=1) / before.sum(axis=1)
    return np.sqrt(signal / np.maximum(noise, 1e-12 * signal + np.finfo(float).tiny))


class Deconvolved(NamedTuple):
    """A spike of height h at lag τ in the true R/Z appears in `radial` as h × mask(τ) × the averaging kernel."""

    radial: NDArray[np.float32]
    transverse: NDArray[np.float32]
    averaging_kernel: NDArray[np.float32]
    """Its spectrum, which is real."""
    mask: NDArray[np.float32]

    def variables(self) -> dict[str, tuple[tuple[str, str], NDArray[np.float32]]]:
        """As a dataset holds them, in which the averaging kernel is called `blur`."""
        axes = {"radial": "lag_s", "transverse": "lag_s", "blur": "frequency_hz", "mask": "mask_lag_s"}
        parts = zip(axes.items(), self, strict=True)
        return {name: (("record", axis), part.astype(np.float32)) for (name, axis), part in parts}


class Windowed(NamedTuple):
    """Some records as every method takes them, by record and component. The first component is the divisor."""

    window: NDArray[np.float64]
    samples: NDArray[np.float64]
    spectra: NDArray[np.complex128]
    noise: NDArray[np.float64]
    """The power that noise adds to each spectrum."""
    noise_duration_s: NDArray[np.float64]


class Inverse(NamedTuple):
    """A filter that takes the divisor out of each record, by record and frequency."""

    filter: NDArray[np.complex128]
    noise_gain: NDArray[np.float64]
    """The derivative of the filter with respect to the divisor's conjugate.

    The filtered divisor holds its noise N, which the other components do not share. By Stein's lemma the
    part that is due to that noise has the mean N times this.
    """


def windowed(
    zrt: NDArray[np.float64], start_s: NDArray[np.float64], end_s: NDArray[np.float64], window_end_s: float
) -> Windowed:
    window = taper(
        _WINDOW_START_S, np.minimum(end_s, window_end_s), NOISE_END_S - _WINDOW_START_S, _WINDOW_FALL_S
    )
    samples = zrt * window[:, None]
    noise = _noise_power(zrt, start_s) * (window**2).sum(axis=1)[:, None, None]
    return Windowed(window, samples, rfft(samples, TRANSFORM_LENGTH), noise, NOISE_END_S - start_s)


def filtered(records: Windowed, inverse: Inverse) -> Deconvolved:
    """The horizontals through the filter, and what that does to a spike."""
    # Records need double precision for their range, but their ratios are of order one.
    ratios = (records.spectra[:, 1:3] * inverse.filter[:, None]).astype(np.complex64)
    radial, transverse = to_lags(ratios).swapaxes(0, 1)
    spike = (records.spectra[:, 0] * inverse.filter).real - records.noise[:, 0] * inverse.noise_gain
    return Deconvolved(radial, transverse, spike.astype(np.float32), share_inside_window(records, inverse))


def _noise_power(zrt: NDArray[np.float64], start_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The power spectrum of the noise before P, per sample of a window."""
    edge_s = (NOISE_END_S - start_s) / 4
    window = taper(start_s, NOISE_END_S, edge_s, edge_s)
    spectra = rfft(zrt[..., :_NOISE_SAMPLES] * window[:, None, :_NOISE_SAMPLES], TRANSFORM_LENGTH)
    return smooth(power(spectra), NOISE_SMOOTHING_HZ) / (window**2).sum(axis=1)[:, None, None]


def leakage(own: NDArray[np.float64], window: NDArray[np.float64]) -> NDArray[np.float64]:
    """The power that the window's rise carries to each frequency from far ones, for records with this power.

    It holds no conversions, and it is all that there is beyond the band of a record that was filtered.
    """
    into_bins, spread = _leakage_matrices()
    return own @ into_bins / (window.sum(axis=1, keepdims=True) * SAMPLE_INTERVAL_S) @ spread


@cache
def _leakage_matrices() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From frequencies to coarse bins, and from those to frequencies by the envelope of a sin² edge's spectrum."""
    step_hz = _LEAKAGE_BIN_HZ
    centres_hz = np.arange(0, _LEAKING_BELOW_HZ, step_hz)
    into_bins = (np.rint(FREQUENCY_HZ / step_hz)[:, None] == np.arange(len(centres_hz))) * FREQUENCY_HZ[1]
    apart_hz = np.abs(FREQUENCY_HZ - centres_hz[:, None])
    rise_s = NOISE_END_S - _WINDOW_START_S
    edge = 1 / (2 * np.pi * np.maximum(apart_hz, step_hz) * (1 + (2 * rise_s * apart_hz) ** 2))
    # What comes from near frequencies is their own signal, a little blurred.
    return into_bins, edge**2 * np.sin(np.pi / 2 * np.clip(apart_hz / step_hz - 1, 0, 1)) ** 2


def power(spectra: NDArray[np.complex128]) -> NDArray[np.float64]:
    return spectra.real**2 + spectra.imag**2


def smooth(values: NDArray[Real], width_hz: float) -> NDArray[Real]:
    size = 2 * round(width_hz / FREQUENCY_HZ[1] / 2) + 1
    for _ in range(2):
        values = uniform_filter1d(values, size, mode="mirror")
    return np.maximum(values, 0)  # a running sum can round below zero


def share_inside_window(records: Windowed, inverse: Inverse) -> NDArray[np.float32]:
    """How much of a conversion survives at each of `MASK_LAG_S`.

    The window ends at the same time on all components, so the conversions of late parts of the source
    fall outside it. Unaccounted for, a long source would lower the 660 more than the 410.
    """
    vertical, window = records.samples[:, 0], records.window
    count = vertical.shape[1]
    contribution = vertical * irfft(inverse.filter.conj() * _CONVERSION_BAND, TRANSFORM_LENGTH)[:, :count]
    noise = 2 / TRANSFORM_LENGTH * (records.noise[:, 0] * inverse.noise_gain) @ _CONVERSION_BAND
    contribution -= (noise / (window**2).sum(axis=1))[:, None] * window**2
    kept = _before_the_end(contribution, window, np.rint(MASK_LAG_S / SAMPLE_INTERVAL_S).astype(np.int64))
    total = contribution.sum(axis=1, keepdims=True)
    return np.clip(kept / np.where(total > 0, total, np.inf), 0, 1.2).astype(np.float32)


def late_share(mask: NDArray[np.float32]) -> NDArray[np.float64]:
    """How much of each record's source comes over `LATE_S` after P. A mask falls to nothing where the window ends."""
    last = (mask[:, ::-1] > 0.1).argmax(axis=1)
    at = np.maximum(len(MASK_LAG_S) - 1 - last - round(LATE_S / MASK_LAG_S[1]), 0)
    return np.clip(1 - mask[np.arange(len(mask)), at], 0, 1).astype(np.float64)


@kernel(fastmath={"reassoc", "contract"})
def _before_the_end(
    samples: NDArray[np.float64], window: NDArray[np.float64], lags: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The sum of each row of samples, delayed by each lag, under the falling edge of its window."""
    result, count = np.empty((len(samples), len(lags))), samples.shape[1]
    for row in range(len(samples)):
        still_open, early = window[row].copy(), samples[row]
        still_open[: still_open.argmax()] = still_open.max()
        for column, lag in enumerate(lags):
            late, total = still_open[lag:], 0.0
            for i in range(count - lag):
                total += early[i] * late[i]
            result[row, column] = total
    return result
