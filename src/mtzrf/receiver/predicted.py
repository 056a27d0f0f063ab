"""The receiver function that a profile predicts, before any deconvolution or filter."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from mtzrf.earth import STEEPEST_SINE, Profile, flat_layers
from mtzrf.receiver.spectra import FREQUENCY_HZ, TRANSFORM_LENGTH
from mtzrf.records import SAMPLE_INTERVAL_S
from mtzrf.reflectivity import spectral_ratio

_FLAT_UPPER_MANTLE_KM = 708.0  # 670 km, flattened
_OVERSAMPLING = 2  # a period of 614 s, so that no multiple of the 660 wraps round


def predicted_ratio(
    profile: Profile,
    slowness_s_km: NDArray[np.float64],
    frequency_count: int,
    *,
    step_km: float = 3.0,
    until_s: float = 110.0,
    q_factor: float = 1.0,
) -> NDArray[np.complex128]:
    """R/Z [slowness, frequency] of a profile, with Q, at the first of `FREQUENCY_HZ`.

    Arrivals later than `until_s` are removed. They are the transition zone's free-surface multiples, which
    come after the deepest conversion and would wrap round onto it. `q_factor` multiplies the upper mantle's Q.
    """
    layers = flat_layers(profile, step_km)
    factor = np.where(layers.thickness_km.cumsum() < _FLAT_UPPER_MANTLE_KM, q_factor, 1)
    frequency_hz = np.arange(_OVERSAMPLING * frequency_count) * FREQUENCY_HZ[1] / _OVERSAMPLING
    ratios = [
        spectral_ratio(
            layers.thickness_km,
            np.minimum(layers.vp_km_s, STEEPEST_SINE / slowness),
            layers.vs_km_s,
            layers.density_g_cm3,
            slowness,
            frequency_hz,
            qp=layers.qp * factor,
            qs=layers.qs * factor,
        )
        for slowness in slowness_s_km
    ]
    length = _OVERSAMPLING * TRANSFORM_LENGTH
    time_s = np.fft.fftfreq(length) * length * SAMPLE_INTERVAL_S
    window = np.sin(np.pi / 2 * np.clip(np.minimum(time_s + 60, until_s + 8 - time_s) / 8, 0, 1)) ** 2
    return rfft(irfft(ratios, length) * window)[:, ::_OVERSAMPLING][:, :frequency_count]
