"""The stations, window and depths that suit an event, and the band-pass that records and Green's functions share."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.tables import Floats
from mtzrf.formats.pieces import Run

Band = tuple[float, float]

SHIFTS_PER_SAMPLE = 4
"""A shift common to all stations trades with the dip, by degrees for a part of a sample."""

INTEGRALS = {"auto": 0, "displacement": 0, "velocity": 1, "acceleration": 2}
"""How many make displacement of each kind of motion."""
METRES = {"auto": 1e-2, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}

# Each band serves below its magnitude: a smaller event rises above the noise only at shorter periods.
_BANDS = ((3.5, 0.05, 0.2), (4.0, 0.02, 0.1), (5.0, 0.02, 0.05), (6.5, 0.01, 0.05), (math.inf, 0.005, 0.02))
_UNKNOWN_MAGNITUDE, _UNKNOWN_DEPTH_KM = 4.5, 15.0  # a usual regional earthquake
# A layered model keeps its phase for about eight wavelengths of a surface wave.
_REACH_KM_HZ = 25.0
_SLOWEST_KM_S, _FASTEST_KM_S = 2.5, 8.5  # slower than surface waves, and faster than Pn
_SAMPLES_PER_PERIOD = 20  # of the shortest
# Depths, which grow apart as the Green's functions change more slowly.
_TRIAL_DEPTHS_KM = np.r_[1, 2:12:2, 12:24:3, 24:40:4, 40:60:5, 60:200:10, 200:701:20].astype(float)

_CORNERS = 3
_RINGING_PERIODS = 5  # of the longest, in which the filter's response dies away
_AMPLE = 1.8  # a filter this much wider at both ends leaves the band as it was
_EDGE = 0.05  # of the greatest power
_GRID_HZ = np.geomspace(1e-3, 30, 300)


class Path(NamedTuple):
    """From an event to a station."""

    station: str
    origin_s: float
    distance_km: float
    azimuth_deg: float
    back_azimuth_deg: float


class Reason(NamedTuple):
    """Why a component is not used, or an event has no tensor. The remedy is told if no event has one."""

    cause: str
    detail: str = ""
    remedy: str = "give more or longer records"
    is_fault: bool = True
    """False for what the settings leave out, of which no warning tells."""

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.cause, self.detail)))


Reasons = list[Reason | None]
"""For Z, R and T."""

NO_RECORD = Reason("no record", remedy="check that the records cover the events' times")


class Unusable(Exception):
    def __init__(self, cause: str, detail: str = "", **remedy: Any) -> None:
        super().__init__(cause)
        self.reason = Reason(cause, detail, **remedy)


class Plan(NamedTuple):
    band_hz: Band
    magnitude: float
    settings: MomentTensorSettings
    records_filtered: bool = False  # already, and so not again
    greens_filtered: bool = False

    @property
    def interval_s(self) -> float:
        return 1 / (_SAMPLES_PER_PERIOD * self.band_hz[1])

    @property
    def shift_step_s(self) -> float:
        return self.interval_s / SHIFTS_PER_SAMPLE

    @property
    def distances_km(self) -> tuple[float, float]:
        # The length of the rupture under ground, by Wells and Coppersmith (1994).
        rupture_km = 10 ** (0.59 * self.magnitude - 2.44)
        usual_km = max(3 * rupture_km, 1.0), _REACH_KM_HZ / self.band_hz[1]
        nearest_km, farthest_km = self.settings.distances_km or usual_km
        # A window that ends before the surface waves would fit well, and mean nothing.
        return nearest_km, min(farthest_km, _SLOWEST_KM_S * (self.settings.window_s or math.inf))

    def window_s(self, distance_km: float) -> float:
        return self.settings.window_s or distance_km / _SLOWEST_KM_S + 2 / self.band_hz[0]

    def needed_s(self, distance_km: float) -> tuple[float, float]:
        """The part of the window that a record must hold: from P to past the surface waves."""
        end_s = distance_km / _SLOWEST_KM_S + 0.5 / self.band_hz[0]
        return distance_km / _FASTEST_KM_S, min(end_s, self.window_s(distance_km))

    def max_shift_s(self, distance_km: float) -> float:
        """Errors of a tenth in the model's speeds and in the shortest period, plus the source's half-duration.

        Beyond half a period, a shift would pass for a change of sign.
        """
        if self.settings.max_shift_s is not None:
            return self.settings.max_shift_s
        period_s, half_duration_s = 1 / self.band_hz[1], 10 ** (0.5 * self.magnitude - 2.6)
        return min(0.1 * (distance_km / 3 + period_s), 0.5 * period_s) + half_duration_s


def make_plan(magnitude: float, distances_km: Floats, settings: MomentTensorSettings) -> Plan:
    """The magnitude's band, or a lower one if that is needed to reach the three nearest stations."""
    magnitude = _UNKNOWN_MAGNITUDE if math.isnan(magnitude) else magnitude
    third_km = np.sort(distances_km)[:3].max(initial=0)
    suited = [(low, high) for below, low, high in _BANDS if magnitude < below]
    band_hz = next((band for band in suited[:3] if third_km <= _REACH_KM_HZ / band[1]), suited[0])
    return Plan(settings.band_hz or band_hz, magnitude, settings)


def is_like(shown_hz: Band, band_hz: Band) -> bool:
    """Whether a spectrum with these edges may have passed this band. Its lower edge is the less sure."""
    return bool(np.all(np.abs(np.log(np.divide(shown_hz, band_hz))) < np.log([1.4, 1.25])))


def usual_band(shown_hz: Band) -> Band | None:
    return next(((low, high) for _, low, high in _BANDS if is_like(shown_hz, (low, high))), None)


def depths_around(depth_km: float, surface_km: float) -> Floats:
    """From one list, so that events share their Green's functions. The shallowest is the dearest."""
    below_km = max((_UNKNOWN_DEPTH_KM if math.isnan(depth_km) else depth_km) - surface_km, 0)
    near = np.abs(_TRIAL_DEPTHS_KM - below_km) <= max(12, 0.3 * below_km)
    return surface_km + _TRIAL_DEPTHS_KM[near & ((_TRIAL_DEPTHS_KM > 1) | (below_km < 4))]


def gain(frequency_hz: Floats, band_hz: Band) -> Floats:
    """Of a Butterworth filter of three corners, run forward and back."""
    low, high = band_hz
    beyond = (frequency_hz**2 - low * high) ** (2 * _CORNERS)
    within = (frequency_hz * (high - low)) ** (2 * _CORNERS)
    return within / (within + beyond)


def band_pass(samples: Floats, interval_s: float, band_hz: Band, *, integrals: int = 0) -> Floats:
    """Along the last axis. Each end is held, since displacement near a source does not return to zero."""
    count, pad = samples.shape[-1], math.ceil(_RINGING_PERIODS / band_hz[0] / interval_s)
    size = fft.next_fast_len(count + 2 * pad, real=True)
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(pad, size - count - pad)], "edge")
    frequency_hz = fft.rfftfreq(size, interval_s)
    spectrum = fft.rfft(padded) * gain(frequency_hz, band_hz)
    spectrum[..., 1:] /= (2j * np.pi * frequency_hz[1:]) ** integrals
    return fft.irfft(spectrum, size)[..., pad : pad + count]


def as_displacement(run: Run, motion: str, band_hz: Band | None) -> Run:
    """Band-passed; or with no band, from samples that are so already, and whose integral has a mean of zero."""
    samples = run.samples
    if band_hz:
        return run._replace(samples=band_pass(samples, 1 / run.rate_hz, band_hz, integrals=INTEGRALS[motion]))
    time_s = np.arange(len(samples)) / run.rate_hz
    for _ in range(INTEGRALS[motion] if len(samples) > 1 else 0):
        samples = CubicSpline(time_s, samples).antiderivative()(time_s)
        samples -= samples.mean()
    return run._replace(samples=samples)


def matched_band(
    plan: Plan, prepared: list[Run], greens_hz: Band | None, supplied: bool
) -> tuple[Plan, tuple[str, ...]]:
    """The plan, with what is filtered already and its band; and any warnings."""
    told, (low, high) = plan.settings.already_filtered, plan.band_hz

    def is_filtered(name: str, shown_hz: Band | None) -> bool:
        if told != "auto":
            return told in (name, "both")
        # A much wider filter, such as goes with removing a response, leaves the band as it was.
        return shown_hz is not None and not (shown_hz[0] < low / _AMPLE and shown_hz[1] > high * _AMPLE)

    records_hz = passed_band(prepared)
    plan = plan._replace(
        records_filtered=bool(prepared) and is_filtered("records", records_hz),
        greens_filtered=supplied and is_filtered("greens", greens_hz),
    )
    # The spectra of Green's functions hold no noise, and so are the better guide.
    sides = [("Green's functions", greens_hz)] * plan.greens_filtered
    sides += [("prepared records", records_hz)] * plan.records_filtered
    notes = []
    if sides and plan.settings.band_hz is None:
        side, shown_hz = sides[0]
        if shown_hz and not is_like(shown_hz, plan.band_hz):
            if len(sides) == 1 and not usual_band(shown_hz):
                raise Unusable(
                    f"the {side} are filtered already, to about {_told(shown_hz)}",
                    remedy="give that filter's corners as --band, or set already_filtered",
                )
            plan = plan._replace(band_hz=usual_band(shown_hz) or shown_hz)
        if len(sides) == 1:
            notes.append(
                f"The {side} are filtered already, and their band is taken to be {_told(plan.band_hz)}; "
                "give --band if it was another"
            )
    notes += [
        f"The {side} look filtered to about {_told(shown_hz)}, and the band is {_told(plan.band_hz)}; "
        "the tensor is wrong unless records and Green's functions pass the same filter"
        for side, shown_hz in sides
        if shown_hz and not is_like(shown_hz, plan.band_hz)
    ]
    return plan, tuple(notes)


def _told(band_hz: Band) -> str:
    return "{:g}-{:g} Hz".format(*band_hz)


def passed_band(runs: Iterable[Run]) -> Band | None:
    """Roughly the band that these have been filtered to, or None if their spectrum has no such edges."""
    spectra = [_power(run) for run in runs if len(run.samples) > 20 and np.ptp(run.samples) > 0]
    if not spectra:
        return None
    power = np.mean(spectra, axis=0)
    power /= np.nanmax(power)
    low, high = _GRID_HZ[power > 0.25][[0, -1]]
    # The Earth and the source make no edges so steep. Past the reach of the sampling the power is NaN.
    below, above = np.interp([low / 3, 3 * high], _GRID_HZ, power)
    if not (below < 0.03 and above < 1e-3):
        return None
    # Down the flanks the ground's own spectrum matters least. From there, `gain` is solved for its corners.
    low, high = _GRID_HZ[power > _EDGE][[0, -1]]
    width = (high - low) / (_EDGE**-0.5 - 1) ** (0.5 / _CORNERS)
    low = math.sqrt(width**2 / 4 + low * high) - width / 2
    return float(f"{low:.2g}"), float(f"{low + width:.2g}")


def _power(run: Run) -> Floats:
    count = len(run.samples)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(np.linspace(-1, 1, count))) / 0.1, 1)) ** 2
    power = np.abs(fft.rfft(run.samples * taper, 4 * count)) ** 2
    frequency_hz = fft.rfftfreq(4 * count, 1 / run.rate_hz)
    reach = frequency_hz <= 0.4 * run.rate_hz
    return np.interp(_GRID_HZ, frequency_hz[reach], power[reach] / power.max(), right=np.nan)
