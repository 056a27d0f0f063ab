"""Earthquakes in a few source regions, and the P waves that they send out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import destination
from mtzrf.synthetic.spectra import ANELASTIC, OMEGA, TIME_S, spectrum

_FIRST_DAY_S = 1_577_836_800  # 2020-01-01
_DAYS_APART = 6  # so that no two earthquakes' records overlap
_REGIONS = 5  # real earthquakes come from a few directions only
_MAGNITUDES = (5.7, 7.5)  # as studies of receiver functions choose them
# With the stations' noise, these make records like those of the Southern Africa Seismic Experiment.
_CODA_SIZE, _CODA_DECAY_S, _VELOCITY_AT_MAGNITUDE_6_M_S = 0.14, 55.0, 1.5e-6
_LOW_PASS_HZ = 1.2  # above any band of a stack


class Earthquake(NamedTuple):
    time_s: float  # since 1970
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float


def draw_earthquakes(
    rng: np.random.Generator, count: int, centre: tuple[float, float], distance_range_deg: tuple[float, float]
) -> tuple[Earthquake, ...]:
    """Earthquakes that cover a range of distances from a point, each part of it in one direction."""
    share = (rng.permutation(count) + rng.random(count)) / count
    directions_deg = (rng.permutation(_REGIONS) + rng.random(_REGIONS)) * 360 / _REGIONS
    azimuth_deg = directions_deg[(share * _REGIONS).astype(int)] + rng.normal(0, 5, count)
    latitude, longitude = destination(*centre, azimuth_deg, np.interp(share, [0, 1], distance_range_deg))

    depth_km = np.interp(rng.random(count), [0, 0.7, 0.9, 1], [8, 60, 250, 600])
    least, most = _MAGNITUDES
    magnitude = least - np.log10(rng.uniform(10 ** (least - most), 1, count))  # Gutenberg-Richter, b = 1
    time_s = _FIRST_DAY_S + 86_400 * _DAYS_APART * (np.arange(count) + rng.uniform(0.05, 0.95, count))
    # Rounded as in a catalog, so that the files hold the truth exactly.
    columns = time_s.round(2), latitude.round(4), longitude.round(4), depth_km.round(1), magnitude.round(1)
    return tuple(Earthquake(*row) for row in np.transpose(columns).tolist())


def incident_wave(rng: np.random.Generator, magnitude: float) -> NDArray[np.complex128]:
    """Spectrum of the particle velocity, in m/s, of the P wave that reaches every station."""
    coda = _CODA_SIZE * rng.standard_normal(len(TIME_S)) * np.exp(-TIME_S / _CODA_DECAY_S)
    attenuation = np.exp(1j * OMEGA * rng.uniform(0.75, 1.15) * ANELASTIC)
    shape = 1j * OMEGA * _moment_rate(rng, magnitude) * attenuation * _low_pass()
    size_m_s = _VELOCITY_AT_MAGNITUDE_6_M_S * 10 ** (0.6 * (magnitude - 6)) * rng.lognormal(0, 0.4)
    polarity = rng.choice([-1, 1])
    return polarity * size_m_s * shape / np.sqrt(np.mean(np.abs(shape) ** 2)) * (1 + spectrum(coda))


def _moment_rate(rng: np.random.Generator, magnitude: float) -> NDArray[np.complex128]:
    """A few pulses with ω⁻² spectra, over a duration that grows as the cube root of the moment."""
    duration_s = 5 * 10 ** ((magnitude - 6) / 2)
    count = 2 + rng.poisson(duration_s / 4)
    onset_s = np.append(0, rng.uniform(0, duration_s, count - 1))
    rise_s = duration_s / count * rng.uniform(0.1, 0.5, count)
    moment = rise_s * rng.uniform(0.4, 1, count)
    return moment @ (np.exp(-1j * np.outer(onset_s, OMEGA)) / (1 + 1j * np.outer(rise_s, OMEGA)) ** 2)


def _low_pass() -> NDArray[np.complex128]:
    """A causal Butterworth filter of six poles, which ends the spectrum before the highest frequency."""
    poles = np.exp(1j * np.pi * np.arange(7, 18, 2) / 12)
    return 1 / np.prod(1j * OMEGA / (2 * np.pi * _LOW_PASS_HZ) - poles[:, None], axis=0)
