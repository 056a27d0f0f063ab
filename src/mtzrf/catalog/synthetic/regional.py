"""A moderate earthquake at regional stations, on a uniform half-space, for the example of moment tensors.

The waves are summed as plane waves from the whole-space solution, each reflected at the free surface. That shares
nothing with the Green's functions of the inversion, and so checks their signs.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from obspy import Stream, UTCDateTime
from scipy import fft, special

from mtzrf.catalog.planes import double_couple, fault_vectors
from mtzrf.catalog.synthetic.records import INSTRUMENTS, as_traces
from mtzrf.catalog.synthetic.swarm import stations_around
from mtzrf.catalog.tables import Floats
from mtzrf.earth.geodesy import azimuth_deg

Complexes = NDArray[np.complex128]

VP_KM_S, VS_KM_S, DENSITY_G_CM3 = 6.0, 3.5, 2.7
TIME, LATITUDE, LONGITUDE, DEPTH_KM = "2021-06-01T12:00:00Z", 37.0, -104.8, 10.0
PLANE, MW = (20.0, 60.0, -70.0), 4.6
DISTANCES_KM = np.array([62.0, 75.0, 88.0, 104.0, 121.0, 140.0])
AZIMUTHS_DEG = np.array([15.0, 200.0, 95.0, 310.0, 150.0, 255.0])
LEAD_S, LENGTH_S = 80.0, 320.0

_FADE_HZ = 0.11  # above the band that is inverted
_DAMPING_PER_S = 4 / LENGTH_S  # of complex frequency, so that little wraps round in time
_IMAGE_SPACING_KM = 2200.0  # P from the nearest image source comes after the record's end
_ANGLES = 7  # enough for harmonics of azimuth up to the third
_NOISE_COUNTS = 60.0
_OMEGA = 2 * np.pi * np.arange(round(1.4 * _FADE_HZ * LENGTH_S)) / LENGTH_S - 1j * _DAMPING_PER_S


def velocity_spectra(tensor_nm: Floats) -> Complexes:
    """Ground velocity for a step in moment, by station, frequency, and north, east and down."""
    step = 2 * np.pi / _IMAGE_SPACING_KM
    k = step * np.arange(1, round(9 / DEPTH_KM / step), dtype=float)
    angle = 2 * np.pi * np.arange(_ANGLES) / _ANGLES
    zero, one = np.zeros(_ANGLES), np.ones(_ANGLES)
    # Each plane wave is worked out in its own axes: along it, across it, and down.
    axes = np.array(
        [[np.cos(angle), np.sin(angle), zero], [-np.sin(angle), np.cos(angle), zero], [zero, zero, one]]
    ).transpose(2, 0, 1)
    tensors = (axes @ tensor_nm @ axes.transpose(0, 2, 1)).reshape(_ANGLES, 9)
    at_surface = np.einsum("wkia,aij->wkja", _plane_waves(k) @ tensors.T, axes)
    order = np.rint(fft.fftfreq(_ANGLES, 1 / _ANGLES))
    turn = np.exp(1j * order * (np.radians(AZIMUTHS_DEG)[:, None, None] - np.pi / 2))
    rings = special.jv(order, (DISTANCES_KM[:, None] * k)[..., None]) * turn * (k * step)[:, None]
    # Kilometres and g/cm³ give 1e-15 m for a newton metre.
    return 1e-15 * np.tensordot(rings, fft.fft(at_surface) / _ANGLES, ((1, 2), (1, 3)))


def _plane_waves(k: Floats) -> Complexes:
    """Motion at the surface by frequency, wavenumber, direction and element."""
    omega = _OMEGA[:, None, None]
    rigidity, lame = DENSITY_G_CM3 * VS_KM_S**2, DENSITY_G_CM3 * (VP_KM_S**2 - 2 * VS_KM_S**2)
    along, across, down = np.eye(3)

    def traction(wave: Complexes, motion: Any) -> Complexes:
        dilatation = np.sum(wave * motion, -1, keepdims=True)
        return lame * dilatation * down + rigidity * (wave[..., 2:] * motion + motion[..., 2:] * wave)

    decay = [np.sqrt(k[:, None] ** 2 - (omega / speed) ** 2) for speed in (VP_KM_S, VS_KM_S)]
    p, s = (k[:, None] * along - 1j * nu * down for nu in decay)
    reflected = [(p, p), (s, np.cross(across, s)), (s, across + 0 * s)]
    unload = np.stack([motion for _, motion in reflected], -1) @ np.linalg.inv(
        np.stack([traction(*wave) for wave in reflected], -1)
    )
    total = np.zeros((len(omega), len(k), 3, 3, 3), complex)
    for nu, is_shear in zip(decay, (False, True), strict=True):
        up = k[:, None] * along + 1j * nu * down
        size = 1j * np.exp(-nu * DEPTH_KM) / (4 * np.pi * DENSITY_G_CM3 * omega**2 * nu)
        for n, force in enumerate(np.eye(3)):
            motion = up * up[..., n, None]
            motion = size * ((omega / VS_KM_S) ** 2 * force - motion if is_shear else motion)
            motion -= (unload @ traction(up, motion)[..., None])[..., 0]
            total[..., n, :] += motion[..., None] * up[..., None, :]
    return total.reshape(len(omega), len(k), 3, 9)


def stations() -> pd.DataFrame:
    return stations_around((LATITUDE, LONGITUDE), AZIMUTHS_DEG, DISTANCES_KM, "R")


def true_tensor() -> Floats:
    return 10 ** (1.5 * MW + 9.1) * double_couple(*fault_vectors(*PLANE))


def regional_records(tensor_nm: Floats, noise_counts: float = _NOISE_COUNTS) -> Stream:
    """Counts of a broadband seismometer, with no waves above 0.15 Hz."""
    instrument, sites, random = INSTRUMENTS["broadband"], stations(), np.random.default_rng(0)
    count = round(LENGTH_S * instrument.rate_hz)
    frequency_hz: NDArray[Any] = _OMEGA / (2 * np.pi)
    shaping = instrument.response(frequency_hz) * np.exp(
        -((frequency_hz / _FADE_HZ) ** 8) - 1j * _OMEGA * LEAD_S
    )
    spectra = np.swapaxes(velocity_spectra(tensor_nm), 1, 2) * shaping * instrument.rate_hz
    counts = fft.irfft(spectra, count) * np.exp(_DAMPING_PER_S * np.arange(count) / instrument.rate_hz)
    # North at a station is not parallel to north at the source.
    back_deg = azimuth_deg(sites["latitude"].to_numpy(), sites["longitude"].to_numpy(), LATITUDE, LONGITUDE)
    level = (counts[:, 0] + 1j * counts[:, 1]) * np.exp(1j * np.radians(back_deg + 180 - AZIMUTHS_DEG))[
        :, None
    ]
    stream = Stream()
    for name, *rows in zip(sites["station"], level.real, level.imag, -counts[:, 2], strict=True):
        noisy = rows + random.normal(0, noise_counts, (3, count))
        stream.extend(as_traces(name, instrument, UTCDateTime(TIME) - LEAD_S, noisy))
    return stream


def events() -> pd.DataFrame:
    """As a catalog would have it, with the depth and magnitude a little off."""
    place = {"latitude": LATITUDE, "longitude": LONGITUDE, "depth_km": DEPTH_KM + 2}
    return pd.DataFrame(
        [{"event_id": "regional", "time": pd.Timestamp(TIME), **place, "magnitude": MW - 0.2}]
    )


def model() -> pd.DataFrame:
    rock = {"vp_km_s": VP_KM_S, "vs_km_s": VS_KM_S, "density_g_cm3": DENSITY_G_CM3}
    return pd.DataFrame([{"depth_km": 0.0, **rock, "qp": 1e4, "qs": 1e4}])


def truth() -> pd.DataFrame:
    plane = dict(zip(("strike_deg", "dip_deg", "rake_deg"), PLANE, strict=True))
    return pd.DataFrame([{"event_id": "regional", **plane, "mw": MW, "depth_km": DEPTH_KM}])
