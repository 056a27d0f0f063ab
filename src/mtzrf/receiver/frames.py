"""The frames in which a receiver function may be measured, and how each is stored as R/Z.

Q/L rotates Z and R to the ray. SV/P takes them to the upgoing waves, by the free-surface transform (Kennett, 1991).
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import reference_profile
from mtzrf.receiver.spectra import FREQUENCY_HZ, to_spectrum

Floats = NDArray[np.float64]

_VP_OVER_VS = 1.73  # direct P on SV tells Vs alone
_VS_LIMITS_KM_S = 0.5, 4.5  # from soft sediment to mantle
# Short enough periods to part the direct P from the Moho's conversion.
_DIRECT_BAND = np.exp(-((FREQUENCY_HZ / 0.7) ** 2)) * (FREQUENCY_HZ > 0.03)

# The top of iasp91, with which rf, seispy and FuncLab rotate.
_VP_KM_S, _VS_KM_S = 5.8, 3.36


class Frame(NamedTuple):
    """P is Z + tilt R, and SV is R - zero Z, each times a constant."""

    tilt: Floats
    zero: Floats

    @classmethod
    def of(cls, surface_vs_km_s: Floats, slowness_s_km: Floats) -> Self:
        vs, p = surface_vs_km_s, slowness_s_km
        common = p * vs**2 / (0.5 - (vs * p) ** 2)
        return cls(*(common * np.sqrt(velocity**-2 - p**2) for velocity in (_VP_OVER_VS * vs, vs)))

    def transform(self, zrt: Floats) -> Floats:
        """P, SV and T, scaled so that SV/P is R/Z - zero, and T/P is T/Z, to first order."""
        tilt, zero = self.tilt[:, None], self.zero[:, None]
        z, r, t = zrt.swapaxes(0, 1)
        return np.stack([(z + tilt * r) / (1 + tilt * zero), r - zero * z, t], axis=1)


def nulling_vs_km_s(
    radial: Floats, transverse: Floats, averaging_kernel: Floats, slowness_s_km: Floats
) -> Floats:
    """The surface Vs that leaves none of each record's direct P on SV, however its sensor is turned."""
    horizontal = np.hypot(*(to_spectrum(trace).real @ _DIRECT_BAND for trace in (radial, transverse)))
    apparent_angle = np.arctan2(horizontal, averaging_kernel @ _DIRECT_BAND)
    return np.clip(np.sin(apparent_angle / 2) / slowness_s_km, *_VS_LIMITS_KM_S)


class ToRadial(NamedTuple):
    """R/Z = `direct` + `gain` × the function, and T/Z = `transverse_gain` × its transverse."""

    direct: float
    gain: float
    transverse_gain: float
    tilt: float  # c / d, with which a prediction can follow what the first order leaves out


def direct_ratio(slowness_s_km: float) -> float:
    """R/Z of the direct P at a free surface: the tangent of its apparent angle (Wiechert, 1907)."""
    return math.tan(2 * math.asin(reference_profile("ak135").vs_km_s[0] * slowness_s_km))


def to_radial(component: str, slowness_s_km: float, incidence_deg: float | None) -> ToRadial:
    """For Q/L or SV/P. Either is (a r + b) / (c r + d) of r = R/Z, taken to first order about the direct P."""
    p = slowness_s_km
    if component == "Q":
        angle = (
            math.radians(incidence_deg)
            if incidence_deg and 0 < incidence_deg < 60
            else math.asin(_VP_KM_S * p)
        )
        a, b, c, d, of_t = math.cos(angle), -math.sin(angle), math.sin(angle), math.cos(angle), 1.0
    else:  # the free-surface transform of Kennett (1991)
        shear = 0.5 - (_VS_KM_S * p) ** 2
        a, b = shear / math.sqrt(1 - (_VS_KM_S * p) ** 2), -_VS_KM_S * p
        c, d, of_t = _VS_KM_S**2 * p / _VP_KM_S, shear / math.sqrt(1 - (_VP_KM_S * p) ** 2), 0.5
    r = direct_ratio(p)
    gain = (c * r + d) ** 2 / (a * d - b * c)
    return ToRadial(
        r - gain * (a * r + b) / (c * r + d), gain, transverse_gain=(c * r + d) / of_t, tilt=c / d
    )


def in_frame(ratio: NDArray, tilt: NDArray[np.float64], zero: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """R/Z as another frame measures it, and the derivative of that.

    Q/L and SV/P are both (R/Z - zero) / (1 + tilt R/Z) times a constant. They are stored scaled and shifted
    so that they equal R/Z to first order about `zero`.
    """
    tilt, zero = tilt[:, None].astype(np.float32), zero[:, None].astype(np.float32)
    factor = (1 + tilt * zero) / (1 + tilt * ratio)
    return zero + (ratio - zero) * factor, factor**2
