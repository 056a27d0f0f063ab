"""The surface waves of a distant earthquake at a regional network, and the tremor that its Love wave triggers.

The Love wave and its stress are the closed forms for a crust over a half-space. The Rayleigh wave is only a
likeness, with a plausible dispersion and ellipticity. The tremor reaches each station along a straight S ray.
"""

from functools import cache

import numpy as np
import pandas as pd
from obspy import Stream, UTCDateTime
from scipy import fft

from mtzrf.catalog.synthetic.records import INSTRUMENTS, as_traces
from mtzrf.catalog.synthetic.swarm import stations_around
from mtzrf.catalog.tables import PLACE, Floats
from mtzrf.earth.geodesy import RADIUS_KM, arc_km, azimuth_deg

ORIGIN = pd.Timestamp("2024-05-02T06:00:00Z")
SITE, DEPTH_KM = (36.0, -120.5), 20.0
FAULT = (90.0, 90.0, 0.0)
MODEL = pd.DataFrame(
    {"depth_km": [0.0, 35.0], "vp_km_s": [6.1, 8.0], "vs_km_s": [3.5, 4.5], "density_g_cm3": [2.7, 3.3]}
)

_PATH_KM = 3000.0  # far enough for the Love and Rayleigh waves to part
_START_S, _LENGTH_S = 450, 1000  # of the records, after the origin
_INSTRUMENT = INSTRUMENTS["broadband"]
# Azimuth (°) and distance (km) from the tremor.
_SITES = ((200, 9), (20, 24), (85, 38), (140, 27), (215, 42), (275, 25), (325, 40))
_LOVE_M, _RAYLEIGH_M, _TREMOR_M_S, _NOISE_M_S = 0.004, 0.002, 3e-7, 2e-8


EPICENTRE = SITE[0] - float(np.degrees(_PATH_KM / RADIUS_KM)), SITE[1]
"""Due south, so that the waves cross the fault at right angles."""


def distant_stations() -> pd.DataFrame:
    azimuth_deg, distance_km = np.array(_SITES, float).T
    return stations_around(SITE, azimuth_deg, distance_km, "T").round(6)


@cache
def _waves() -> tuple[Floats, ...]:
    """Frequency, the source's spectrum, and the wavenumbers of Love and Rayleigh, up to 0.2 Hz."""
    frequency_hz = np.arange(1, _LENGTH_S // 5) / _LENGTH_S
    (slow, fast), (light, heavy) = MODEL["vs_km_s"], MODEL["density_g_cm3"]
    speed = np.linspace(slow, fast, 20001)[1:-1]
    inside, below = np.sqrt(slow**-2 - speed**-2), np.sqrt(speed**-2 - fast**-2)
    omega = np.arctan(heavy * fast**2 * below / (light * slow**2 * inside)) / (inside * MODEL["depth_km"][1])
    love_km_s = np.interp(2 * np.pi * frequency_hz, omega[::-1], speed[::-1])
    spectrum = np.exp(-((np.log(frequency_hz * 30) / 0.45) ** 2))
    return frequency_hz, spectrum, *(2 * np.pi * frequency_hz / c for c in (love_km_s, 0.9 * love_km_s))


def _spectra(path_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Of T and Z in metres, for a transform that does not divide by its length."""
    frequency_hz, spectrum, *wavenumbers = _waves()
    love, rayleigh = (
        spectrum * np.exp(1j * (2 * np.pi * frequency_hz * _START_S - k * path_km)) for k in wavenumbers
    )
    return love * _LOVE_M / spectrum.sum(), rayleigh * _RAYLEIGH_M / spectrum.sum()


def _series(spectrum: np.ndarray, rate_hz: float) -> Floats:
    return fft.irfft(np.append(0, spectrum), round(_LENGTH_S * rate_hz), norm="forward")


def true_shear() -> pd.DataFrame:
    """The Love wave's shear stress on the fault, twice a second."""
    frequency_hz, _, k, _ = _waves()
    vs, density = MODEL["vs_km_s"][0], MODEL["density_g_cm3"][0]
    at_depth = np.cos(DEPTH_KM * np.sqrt((2 * np.pi * frequency_hz / vs) ** 2 - k**2))
    # The waves go north and T is east. Left-lateral slip is driven where the ground to the north lies farther west.
    shear_kpa = _series(1e3 * density * vs**2 * 1j * k * at_depth * _spectra(_PATH_KM)[0], 2.0)
    time = ORIGIN + pd.to_timedelta(_START_S + np.arange(len(shear_kpa)) / 2, "s")
    return pd.DataFrame({"time": time, "love_shear_kpa": shear_kpa})


def distant_records() -> Stream:
    rng, rate_hz, traces = np.random.default_rng(3), _INSTRUMENT.rate_hz, []
    frequency_hz, time_s = _waves()[0], np.arange(round(_LENGTH_S * rate_hz)) / rate_hz
    shear_kpa = true_shear()["love_shear_kpa"].to_numpy()
    to_counts = _INSTRUMENT.response(frequency_hz) * 2j * np.pi * frequency_hz
    for station in distant_stations().to_dict("records"):
        place = station["latitude"], station["longitude"]
        transverse, up = _spectra(float(arc_km(*place, *EPICENTRE)))
        radial, heading = 0.75j * up, np.radians(azimuth_deg(*place, *EPICENTRE) + 180)
        north = radial * np.cos(heading) - transverse * np.sin(heading)
        east = radial * np.sin(heading) + transverse * np.cos(heading)
        ray_km = np.hypot(arc_km(*place, *SITE), DEPTH_KM)
        driving = np.interp(time_s - ray_km / MODEL["vs_km_s"][0], np.arange(len(shear_kpa)) / 2, shear_kpa)
        tremor_m_s = _TREMOR_M_S * DEPTH_KM / ray_km * np.maximum(driving / shear_kpa.max(), 0)
        rough = _INSTRUMENT.gain * np.hypot(tremor_m_s, _NOISE_M_S)
        counts = [
            _series(spectrum * to_counts, rate_hz) + rough * rng.standard_normal(len(time_s))
            for spectrum in (north, east, up)
        ]
        traces += as_traces(
            station["station"], _INSTRUMENT, UTCDateTime(ORIGIN.timestamp() + _START_S), counts
        )
    return Stream(traces)


def distant_event() -> pd.DataFrame:
    place = dict(zip(("latitude", "longitude"), EPICENTRE, strict=True))
    return pd.DataFrame(
        [{"event_id": "distant", "time": ORIGIN, **place, "depth_km": 15.0, "magnitude": 7.8}]
    )


def true_tremor() -> pd.DataFrame:
    return pd.DataFrame([(*SITE, DEPTH_KM, *FAULT)], columns=[*PLACE, "strike_deg", "dip_deg", "rake_deg"])
