"""The deconvolutions that need no record but its own. docs/deconvolution.md gives the bias of each."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from mtzrf.receiver.deconvolution import (
    CACHED_RECORDS,
    MASK_LAG_S,
    NOISE_SMOOTHING_HZ,
    ROLL_OFF,
    Deconvolved,
    Inverse,
    Windowed,
    filtered,
    leakage,
    power,
    share_inside_window,
    smooth,
    windowed,
)
from mtzrf.receiver.scattering import Parts, unscattered_share
from mtzrf.receiver.settings import Method, ReceiverSettings
from mtzrf.receiver.spectra import FREQUENCY_HZ, LAG_S, row_blocks, to_lags, to_spectrum
from mtzrf.records import SAMPLE_INTERVAL_S
from mtzrf.workflow.kernels import kernel

CAVEATS: dict[Method, str] = {
    "iterative": "Iterative deconvolution leaves the contrasts biased low, by about 0.6 points at usual noise"
}

CODA_SMOOTHING_HZ = 0.05  # fills the notches that echoes over 20 s apart cut in the spectrum

_DIRECT_P_POWER = 0.2  # the square of a typical R/Z: how much of the vertical's noise the division passes on
_LEAKAGE_DAMPING = 10.0  # the band ends where a tenth of the power may be leakage
_SEARCHED = LAG_S >= -10  # by the iterative method: from well before the direct P's pulse
_SAMPLES = np.rint(LAG_S[_SEARCHED] / SAMPLE_INTERVAL_S).astype(np.intp)
_PADDED_LENGTH = 2048  # so that no correlation wraps round onto a lag that is searched
_PADDED_HZ = np.fft.rfftfreq(_PADDED_LENGTH, SAMPLE_INTERVAL_S)
_LEAST_GAIN = 1e-5  # the search ends with a spike that explains less than this share of the power


def deconvolve(
    zrt: NDArray[np.float64],
    start_s: NDArray[np.float64],
    end_s: NDArray[np.float64],
    settings: ReceiverSettings,
    places: pd.DataFrame | None = None,
) -> Deconvolved:
    """Take the vertical out of the horizontals of each record.

    With the `record_table` of one event, the averaging kernels allow for scattering.

    The multichannel method starts from the damped one, which shows it each station's direct P.
    """
    axes = LAG_S, LAG_S, FREQUENCY_HZ, MASK_LAG_S
    result = Deconvolved(*(np.empty((len(zrt), len(axis)), np.float32) for axis in axes))
    for_beam = []
    for rows in row_blocks(len(zrt), CACHED_RECORDS):
        records = windowed(zrt[rows], start_s[rows], end_s[rows], settings.window_end_s)
        if settings.method == "iterative":
            parts = iterative(records, settings)
        else:
            divisor = damped_power(records, settings)
            is_level = settings.method == "water_level"
            inverse = water_level(records, settings) if is_level else damped(records, settings, divisor)
            parts = filtered(records, inverse)
            if places is not None and len(zrt) > 1:
                for_beam.append(Parts.of(records, divisor, inverse.filter, parts.averaging_kernel))
        for whole, part in zip(result, parts, strict=True):
            whole[rows] = part
    if places is not None and for_beam:
        of_all = Parts(*map(np.concatenate, zip(*for_beam, strict=True)))
        network, latitude, longitude = (
            places[name].to_numpy() for name in ("network", "station_latitude", "station_longitude")
        )
        # By network, so that adding another leaves its results as they are.
        for own in (network == name for name in set(network)):
            share = unscattered_share(Parts(*(part[own] for part in of_all)), latitude[own], longitude[own])
            result.averaging_kernel[own] *= share
    return result


def damped_power(records: Windowed, settings: ReceiverSettings) -> NDArray[np.float64]:
    """|Z|² + D, where the damping D is made of the noise before P, the scattered coda and the window's leakage."""
    own, noise = power(records.spectra[:, 0]), records.noise
    damping = settings.damping * (noise[:, 1:3].mean(axis=1) + _DIRECT_P_POWER * noise[:, 0])
    level, least = smooth(own, CODA_SMOOTHING_HZ), 1e-12 * own.max(axis=1, keepdims=True)
    # Steeply, since the likelihood would make much of the little that came through beyond the band.
    leaked = _LEAKAGE_DAMPING * leakage(own, records.window) / (level + least)
    return own + damping + (settings.coda_damping + leaked * leaked * leaked) * level + least


def damped(records: Windowed, settings: ReceiverSettings, divisor: NDArray[np.float64]) -> Inverse:
    """Z* / (|Z|² + D), where that is `damped_power`."""
    vertical = records.spectra[:, 0]
    # The noise is itself an estimate from k independent values, and is in D too: taking k / (k + 1) of it
    # there removes the bias.
    independent = NOISE_SMOOTHING_HZ * records.noise_duration_s[:, None]
    own = power(vertical)
    damping = divisor - own
    damping -= settings.damping * _DIRECT_P_POWER * records.noise[:, 0] / (independent + 1)
    return Inverse(vertical.conj() * (ROLL_OFF / divisor), ROLL_OFF * damping / (own + damping) ** 2)


def water_level(records: Windowed, settings: ReceiverSettings) -> Inverse:
    """Z* / max(|Z|², level)."""
    vertical = records.spectra[:, 0]
    own = power(vertical)
    level = settings.water_level * own.max(axis=1, keepdims=True)
    return Inverse(vertical.conj() * (ROLL_OFF / np.maximum(own, level)), ROLL_OFF * (own < level) / level)


def iterative(records: Windowed, settings: ReceiverSettings) -> Deconvolved:
    """Explain each horizontal as the vertical convolved with spikes, added one at a time where they help most.

    The method is that of Ligorría and Ammon (1999). The averaging kernel is the Gaussian alone:
    how far noise shrinks or hides a spike depends on the spike.
    """

    def gaussian(frequency_hz: NDArray[np.floating]) -> NDArray[np.float64]:
        return np.exp(-0.5 * (frequency_hz / settings.gaussian_hz) ** 2)

    spectra = rfft(records.samples, _PADDED_LENGTH) * gaussian(_PADDED_HZ)
    correlations = irfft(spectra * spectra[:, :1].conj())
    energy = (irfft(spectra) ** 2).sum(axis=2)
    correlations /= energy[:, :1, None]
    spikes = np.zeros((len(spectra), 2, len(LAG_S)))
    spikes[..., _SEARCHED] = _spikes(
        np.ascontiguousarray(correlations[:, 1:, _SAMPLES]),
        np.ascontiguousarray(correlations[:, 0, np.arange(1 - len(_SAMPLES), len(_SAMPLES))]),
        _LEAST_GAIN * energy[:, 1:] / energy[:, :1],
        settings.iterations,
    )
    low_pass = gaussian(FREQUENCY_HZ) * ROLL_OFF
    radial, transverse = to_lags(to_spectrum(spikes) * low_pass).astype(np.float32).swapaxes(0, 1)

    # A spike's height is a correlation with the vertical, so that is the filter whose mask applies.
    vertical = records.spectra[:, 0]
    weight = low_pass**2 / power(vertical).max(axis=1, keepdims=True)
    mask = share_inside_window(records, Inverse(vertical.conj() * weight, 0 * weight))
    return Deconvolved(radial, transverse, np.tile(low_pass.astype(np.float32), (len(mask), 1)), mask)


@kernel(fastmath={"contract"})
def _spikes(
    cross: NDArray[np.float64], auto: NDArray[np.float64], least: NDArray[np.float64], iterations: int
) -> NDArray[np.float64]:
    """Spikes [record, component, lag] from correlations with the vertical, in units of its power.

    A spike changes the residual's correlation by a shifted copy of the vertical's autocorrelation, and its
    power by the square of the spike's height, so the residual itself is never formed.
    """
    result, count = np.zeros_like(cross), cross.shape[2]
    for record in range(cross.shape[0]):
        for component in range(cross.shape[1]):
            left = cross[record, component].copy()
            for _ in range(iterations):
                best, largest = 0, 0.0
                for lag in range(count):
                    if abs(left[lag]) > largest:
                        best, largest = lag, abs(left[lag])
                height, shifted = left[best], auto[record, count - 1 - best :]
                result[record, component, best] += height
                for lag in range(count):
                    left[lag] -= height * shifted[lag]
                if height**2 <= least[record, component]:
                    break
    return result
