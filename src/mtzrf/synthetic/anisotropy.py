"""An anisotropic upper mantle, which splits every S wave that crosses it.

The Earth's response is found twice, with the S waves of the uppermost mantle early and late by half of the delay,
and the two are mixed by the angle between the ray and the fast axis. Direct P and the crust's own waves are the same in
both, and so are not split.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import Profile
from mtzrf.synthetic.structure import require

_LARGEST_DELAY_S = 4.0


@dataclass(frozen=True)
class Splitting:
    """The azimuth of the fast axis, and the time by which the slow S wave trails the fast one."""

    fast_axis_deg: float
    delay_s: float

    def __post_init__(self) -> None:
        needs = {
            "a fast axis from -360° to 360°": abs(self.fast_axis_deg) <= 360,
            f"a delay from 0 to {_LARGEST_DELAY_S:g} s": 0 <= self.delay_s <= _LARGEST_DELAY_S,
        }
        require("splitting", needs)


Splittings = Splitting | Sequence[Splitting] | Callable[[float, float], Splitting]


def split(
    fast: NDArray[np.complex128],
    slow: NDArray[np.complex128],
    from_ray_deg: NDArray[np.float64],
    profile: Profile,
    slowness_s_km: NDArray[np.float64],
) -> NDArray[np.complex128]:
    """Spectra [station, Z R T, frequency], where each fast axis lies so far clockwise from the radial."""
    angle = np.radians(from_ray_deg)[:, None]
    mixed = fast * np.cos(angle[..., None]) ** 2 + slow * np.sin(angle[..., None]) ** 2
    mixed[:, 2] = np.sin(angle) * np.cos(angle) * (fast - slow)[:, 1] / _sv_over_sh(profile, slowness_s_km)
    return mixed


def _sv_over_sh(profile: Profile, slowness_s_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """The horizontal motion of a free surface under an SV wave, over that under an SH wave of the same size."""
    vp, vs, p = profile.vp_km_s[0], profile.vs_km_s[0], slowness_s_km[:, None]
    qp, qs, shear = np.sqrt(vp**-2 - p**2), np.sqrt(vs**-2 - p**2), 1 - 2 * (vs * p) ** 2
    return vs * qs * shear / (shear**2 + 4 * vs**4 * p**2 * qp * qs)
