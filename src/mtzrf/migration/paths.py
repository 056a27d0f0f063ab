"""Where each record's rays run, what a 3-D model adds to their delays, and which other phases cross them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM, STEEPEST_SINE, Profile
from mtzrf.earth.geodesy import destination_km
from mtzrf.earth.rays import LATER_PHASES, later_delays
from mtzrf.earth.tomography import Tomography, read_tomography
from mtzrf.earth.tomography_settings import TomographySettings
from mtzrf.receiver.blocks import Block

_EDGES_KM = np.arange(0.0, 801.0, 10.0)  # of shells that are finer than any tomography
_MIDDLE_KM = (_EDGES_KM[:-1] + _EDGES_KM[1:]) / 2
_STRETCH = RADIUS_KM / (RADIUS_KM - _MIDDLE_KM)
_FLAT_KM = np.diff(_EDGES_KM) * _STRETCH
_P, _S = 0, 1

_BEFORE_S, _TAPER_S = 2.5, 2.5  # a little over the half-width of a pulse in the broadest band
# PP comes in several branches, with a long coda. The others are followed by their conversion at the Moho.
_AFTER_S = np.array([{"PP": 60.0}.get(phase, 4.5) for phase in LATER_PHASES])
_FLOOR = 0.003  # so that a depth which every record masks still has a stack


def piercing_point(
    block: Block, reference: Profile, depth_km: float, slowness_s_km: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Latitude and longitude [2, record] at which each record's conversion at this depth is made."""
    steps_km = _leg(reference, _S, slowness_s_km)[0]
    return _toward_source(block, steps_km[:, depth_km > _MIDDLE_KM].sum(axis=1, keepdims=True))[..., 0]


@dataclass(frozen=True)
class Correction:
    """The delays that a tomographic model adds, to first order, along rays traced in the reference profile."""

    model: Tomography
    reference: Profile
    stations: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
    """Latitudes and longitudes. If they are given, every ray meets the mean of the profiles under them."""

    @classmethod
    def of(cls, settings: TomographySettings, reference: Profile, stations: pd.DataFrame, how: str) -> Self:
        """Read the model near these stations. `how` is "rays" or "mean"."""
        places = stations["latitude"].to_numpy(), stations["longitude"].to_numpy()
        return cls(
            read_tomography(settings, reference, near=places), reference, places if how == "mean" else None
        )

    def __call__(
        self, block: Block, depth_km: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Seconds [record, depth], and the share of each record's rays that the model covers."""
        added_s, covered = np.zeros((2, len(block["station"]), len(_MIDDLE_KM)))
        for wave, sign in ((_P, 1), (_S, -1)):
            steps_km, time_s = _leg(self.reference, wave, block["slowness_s_km"])
            if self.stations is None:
                latitude, longitude = _toward_source(block, steps_km.cumsum(axis=1) - steps_km / 2)
                found = self.model.anomalies(latitude, longitude, _MIDDLE_KM)
            else:
                under = self.model.anomalies(self.stations[0][:, None], self.stations[1][:, None], _MIDDLE_KM)
                found = tuple(values.mean(axis=0) for values in under)
            added_s += sign * time_s * found[wave] / (1 + found[wave])
            covered += found[2] / 2
        total_s = np.pad(added_s.cumsum(axis=1), ((0, 0), (1, 0)))
        to_depths = np.array([np.interp(depth_km, _EDGES_KM, unit) for unit in np.eye(len(_EDGES_KM))])
        return total_s @ to_depths, covered[:, (_MIDDLE_KM > 100) & (_MIDDLE_KM < 400)].mean(axis=1)


def _leg(
    reference: Profile, wave: int, slowness_s_km: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The distance, at the surface, and the time that rays [record, shell] take to cross each shell."""
    speed = reference.at(_MIDDLE_KM)[wave] * _STRETCH
    sine = np.minimum(slowness_s_km[:, None] * speed, STEEPEST_SINE)
    cosine = np.sqrt(1 - sine**2)
    return _FLAT_KM * sine / cosine, _FLAT_KM / (speed * cosine)


def _toward_source(block: Block, offset_km: NDArray[np.float64]) -> NDArray[np.float64]:
    latitude, longitude, azimuth = (
        block[name][:, None] for name in ("station_latitude", "station_longitude", "back_azimuth_deg")
    )
    return np.array(destination_km(latitude, longitude, azimuth, offset_km))


def unmasked(block: Block, delay_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """A weight [record, depth] that falls from one to nearly zero around each later P phase.

    Each has its own R/Z, so the deconvolution leaves a false arrival at its delay. The weight falls after a
    record's end too, where a ready-made receiver function that has faded goes on.
    """
    ramp = np.minimum(1 - (delay_s - block["end_s"][:, None]) / _TAPER_S, 1)
    for arrival_s, after_s in zip(
        later_delays(block["distance_deg"], block["event_depth_km"]).T, _AFTER_S, strict=True
    ):
        since_s = delay_s - arrival_s[:, None]
        np.minimum(ramp, np.maximum(-since_s - _BEFORE_S, since_s - after_s) / _TAPER_S, out=ramp)
    ramp = np.maximum(ramp, 0)
    return np.maximum(ramp**2 * (3 - 2 * ramp), _FLOOR)
