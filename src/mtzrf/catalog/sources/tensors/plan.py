"""The band, stations, window and depths that suit an event."""

import math
from typing import Any, NamedTuple

import numpy as np

from mtzrf.catalog.planes import Floats
from mtzrf.catalog.sources.tensors.settings import MomentTensorSettings

Band = tuple[float, float]

SHIFTS_PER_SAMPLE = 4
"""A shift common to all stations trades with the dip, by degrees for a part of a sample."""

# Each band serves below its magnitude: a smaller event rises above the noise only at shorter periods.
_BANDS = ((3.5, 0.05, 0.2), (4.0, 0.02, 0.1), (5.0, 0.02, 0.05), (6.5, 0.01, 0.05), (math.inf, 0.005, 0.02))
_UNKNOWN_MAGNITUDE, _UNKNOWN_DEPTH_KM = 4.5, 15.0
# A layered model keeps its phase for about eight wavelengths of a surface wave.
_REACH_KM_HZ = 25.0
_SLOWEST_KM_S, _FASTEST_KM_S = 2.5, 8.5
_SAMPLES_PER_PERIOD = 20
_LADDER_KM = np.r_[1, 2:12:2, 12:24:3, 24:40:4, 40:60:5, 60:200:10, 200:701:20].astype(float)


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
    """Rungs of one ladder, so that events share their Green's functions. The shallowest is the dearest."""
    below_km = max((_UNKNOWN_DEPTH_KM if math.isnan(depth_km) else depth_km) - surface_km, 0)
    near = np.abs(_LADDER_KM - below_km) <= max(12, 0.3 * below_km)
    return surface_km + _LADDER_KM[near & ((_LADDER_KM > 1) | (below_km < 4))]
