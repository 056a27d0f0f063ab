"""A reference profile with a chosen 410, 520 and 660, and any other discontinuities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import Profile, ReferenceName, reference_profile
from mtzrf.errors import InputError

_TOP_KM = 300.0
_BOTTOM_KM = 760.0
_JOINTS_KM = np.array([_TOP_KM, 410.0, 660.0, _BOTTOM_KM])


class Discontinuity(NamedTuple):
    """A linear ramp in Vs, centred on a depth.

    The contrast is the difference across it as a percentage of the mean of its two sides, after extending
    the gradients above and below to that depth.
    """

    depth_km: float
    width_km: float
    contrast_pct: float


def mantle(
    d410: Discontinuity,
    d520: Discontinuity,
    d660: Discontinuity,
    *others: Discontinuity,
    reference: ReferenceName = "ak135",
    vp_ratio: float = 0.8,
    density_ratio: float = 0.8,
) -> Profile:
    """The reference profile with these discontinuities between 300 and 760 km.

    Straight gradients join them: the reference's own, plus one shift that makes Vs meet the
    reference at both ends. Vp and density depart from the reference's, on the same side of its 410 and 660,
    as Vs does: d ln Vp = `vp_ratio` d ln Vs, and likewise for density.
    """
    background = reference_profile(reference)
    ramps, jumps = [d410, d520, d660], [1, 0, 1]
    for other in others:
        place = sum(ramp.depth_km < other.depth_km for ramp in ramps)
        ramps.insert(place, other)
        jumps.insert(place, 0)
    gradient_zone = np.cumsum([0, *jumps])
    depth_km, vs = _shear_nodes(background, ramps, gradient_zone)
    zone = np.repeat(gradient_zone, 2)
    tops = np.array(background.at(_JOINTS_KM[:-1], "below"))[:, zone]
    bottoms = np.array(background.at(_JOINTS_KM[1:], "above"))[:, zone]
    usual = tops + (bottoms - tops) * (depth_km - _JOINTS_KM[zone]) / np.diff(_JOINTS_KM)[zone]
    own = usual * (vs / usual[1]) ** np.array([[vp_ratio], [1.0], [density_ratio]])

    table = np.array([background.depth_km, background.vp_km_s, background.vs_km_s, background.density_g_cm3])
    above, below = table[:, table[0] < _TOP_KM], table[:, table[0] > _BOTTOM_KM]
    return Profile(*np.hstack([above, [depth_km, *own], below]))


def _shear_nodes(
    background: Profile, ramps: list[Discontinuity], gradient_zone: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Depth and Vs at 300 km, at the top and bottom of each ramp, and at 760 km."""
    edges_km = [ramp.depth_km + side * ramp.width_km / 2 for ramp in ramps for side in (-1, 1)]
    depth_km = np.array([_TOP_KM, *edges_km, _BOTTOM_KM])
    if not (np.diff(depth_km) >= 0).all():
        raise InputError(
            f"The discontinuities must lie in order between {_TOP_KM:g} and {_BOTTOM_KM:g} km without "
            "overlapping: check their depths and widths."
        )
    starts, ends = background.at(_JOINTS_KM[:-1], "below")[1], background.at(_JOINTS_KM[1:], "above")[1]
    own_gradients = ((ends - starts) / np.diff(_JOINTS_KM))[gradient_zone]

    def shear(gradients: NDArray[np.float64]) -> NDArray[np.float64]:
        nodes = [starts[0]]
        for ramp, start_km, upper, lower in zip(ramps, depth_km[::2], gradients, gradients[1:], strict=False):
            over = nodes[-1] + upper * (ramp.depth_km - start_km)
            under = over * (200 + ramp.contrast_pct) / (200 - ramp.contrast_pct)
            nodes += [over - upper * ramp.width_km / 2, under + lower * ramp.width_km / 2]
        return np.array([*nodes, nodes[-1] + gradients[-1] * (_BOTTOM_KM - depth_km[-2])])

    # Vs is linear in the shift, so two trials find it.
    unshifted = shear(own_gradients)
    per_shift = shear(own_gradients + 1) - unshifted
    return depth_km, unshifted + per_shift * (ends[-1] - unshifted[-1]) / per_shift[-1]
