"""An array of broadband stations, installed as unevenly as real ones; their ambient noise; and the coda of P there.

The levels were set so that records and their receiver functions are as noisy as those of the Southern
Africa Seismic Experiment, after selection. Arrays are [station, Z R T, ...].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mtzrf.earth import RADIUS_KM, destination
from mtzrf.synthetic.anisotropy import Splitting
from mtzrf.synthetic.spectra import PERIOD_S, TIME_S, spectrum
from mtzrf.synthetic.structure import Crust

_GAINS_COUNTS_PER_M_S = (6.0e8, 8.0e8, 1.25e9)  # of the size that broadband stations have
_TURNED_EVERY = 3  # so that even the smallest arrays have one

# Amplitude spectra of ground velocity, in m/s per √Hz.
_MICROSEISM = np.array([[7.5e-7], [5e-7], [5e-7]])
_MICROSEISM_HZ = 0.19  # the secondary microseism
_FLOOR = 1e-9
_TILT_AT_30_S = np.array([[3e-8], [5e-8], [5e-8]])

_SCATTERING = np.array([[0.003], [0.017], [0.017]])
_SCATTERING_DECAY_S = 70.0
# The share of the scattered power that all stations have in common. With 20 to 40 stations, resampling
# records in place of events then understates a stack's error by a factor of about 1.2.
_SHARED = 0.13


class Channel(NamedTuple):
    code: str
    azimuth_deg: float
    dip_deg: float  # down from the horizontal, as in StationXML
    counts_per_m_s: float


class Station(NamedTuple):
    code: str
    latitude: float
    longitude: float
    channels: tuple[Channel, ...]
    ambient_level: float
    scattering_level: float
    crust: Crust | None = None  # the profile's, at sea level
    delay_s: float = 0.0  # of its conversions from the mantle
    splitting: Splitting | None = None

    @property
    def elevation_m(self) -> float:
        return float(self.crust.elevation_m) if self.crust else 0.0


def draw_stations(
    rng: np.random.Generator, count: int, centre: tuple[float, float], aperture_km: float, gain_factor: float
) -> tuple[Station, ...]:
    """Stations scattered over a disc. Every third has turned horizontals and unequal gains."""
    radius_deg = np.degrees(aperture_km / 2 / RADIUS_KM) * np.sqrt(rng.random(count))
    latitude, longitude = np.round(destination(*centre, rng.uniform(0, 360, count), radius_deg), 4).tolist()
    return tuple(
        Station(
            f"S{i + 1:03d}",
            latitude[i],
            longitude[i],
            _channels(rng, gain_factor, turned=i % _TURNED_EVERY == 1),
            ambient_level=rng.lognormal(0, 0.25),
            scattering_level=rng.lognormal(0, 0.2),
        )
        for i in range(count)
    )


def counts_per_motion(station: Station, back_azimuth_deg: float) -> NDArray[np.float64]:
    """The matrix from ground velocity along Z, R and T to the counts of each channel."""
    azimuth_deg, dip_deg, gain = np.transpose([channel[1:] for channel in station.channels])
    from_radial, dip = np.radians(azimuth_deg - back_azimuth_deg - 180), np.radians(dip_deg)
    return (gain * [-np.sin(dip), np.cos(dip) * np.cos(from_radial), np.cos(dip) * np.sin(from_radial)]).T


def _channels(rng: np.random.Generator, gain_factor: float, turned: bool) -> tuple[Channel, ...]:
    gain = gain_factor * float(rng.choice(_GAINS_COUNTS_PER_M_S))
    if not turned:
        return Channel("BHZ", 0, -90, gain), Channel("BHN", 0, 0, gain), Channel("BHE", 90, 0, gain)
    azimuth_deg = int(rng.integers(360))
    first, second = (gain * rng.uniform(0.6, 1.5, 2).round(2)).tolist()
    return (
        Channel("BHZ", 0, -90, gain),
        Channel("BH1", azimuth_deg, 0, first),
        Channel("BH2", (azimuth_deg + 90) % 360, 0, second),
    )


def ambient_noise(
    rng: np.random.Generator, levels: NDArray[np.float64], count: int, rate_hz: float
) -> NDArray[np.float32]:
    """Ground velocity in m/s at stations with these usual levels, on one day."""
    length = round(PERIOD_S * rate_hz)
    frequency_hz = np.maximum(fft.rfftfreq(length, 1 / rate_hz), 0.005)
    weather, peak_hz = rng.lognormal(0, 0.3), _MICROSEISM_HZ * rng.lognormal(0, 0.12)
    octaves = np.log2(frequency_hz / peak_hz)
    microseism = _MICROSEISM * weather / (1 + (octaves / np.where(octaves < 0, 0.75, 1.0)) ** 2) ** 2.5
    density = np.sqrt(microseism**2 + _FLOOR**2 + (_TILT_AT_30_S / (30 * frequency_hz)) ** 2)

    white = rng.standard_normal((len(levels), 3, 2 * len(frequency_hz)), dtype=np.float32).view(np.complex64)
    coloured = fft.irfft(white * (density * np.sqrt(length * rate_hz) / 2).astype(np.float32), length)
    today = levels * rng.lognormal(0, 0.2, len(levels))
    return coloured[..., :count] * today[:, None, None].astype(np.float32)


def scattered_coda(rng: np.random.Generator, levels: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Spectra of what scattering adds to each station's response to a unit P impulse."""
    own = rng.standard_normal((len(levels), 3, len(TIME_S)))
    shared = rng.standard_normal((3, len(TIME_S)))
    envelope = _SCATTERING * -np.expm1(-TIME_S / 3) * np.exp(-TIME_S / _SCATTERING_DECAY_S)
    return spectrum(
        levels[:, None, None] * envelope * (np.sqrt(1 - _SHARED) * own + np.sqrt(_SHARED) * shared)
    )
