"""Structure that varies sideways, as a delay of the conversion from each depth.

The delays are added to the S waves' crossing times of mantle layers. So direct P and the crust's own waves
are untouched, and a conversion takes its reverberations with it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import Profile, destination
from mtzrf.errors import InputError
from mtzrf.synthetic.propagation import Shells, shells
from mtzrf.synthetic.responses import Delays, Rays, ray_depths
from mtzrf.synthetic.stations import Station
from mtzrf.synthetic.structure import Lid, moho_km

Relief = Callable[[float, float], tuple[float, float]]

_STEP_KM, _BOTTOM_KM = 10.0, 850.0  # of the table of delays, which reaches under the deepest stacked depth
_SCATTER_COMPLETE_KM = 200.0  # a station's delay builds up above the transition zone
_LID_RAY_KM = 500.0  # the S legs of the 410 and the 660 cross a lid within a few km of this one's
# Whatever lies between the middle two depths moves with the discontinuity, and nothing beyond the outer two.
_MOVES_WITH_KM = {410.0: (300, 360, 460, 490), 660.0: (560, 610, 720, 800)}
_CLEAR_OF_RAMP_KM = 30.0  # more than half of any usual width
_LARGEST_RELIEF_KM = 40.0  # keeps a discontinuity among the depths that move with it


class _Paths(NamedTuple):
    """One wave's last legs to some stations. Arrays are indexed by station first."""

    start: NDArray[np.float64]  # latitude, longitude and back azimuth
    ray_depth_km: NDArray[np.float64]
    slowness_s_km: NDArray[np.float64]

    def slowness_from(self, depth_km: float) -> NDArray[np.float64]:
        return np.array([np.interp(depth_km, self.ray_depth_km, row) for row in self.slowness_s_km])

    def positions(self, offset_deg: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Latitudes and longitudes this far towards the source, indexed [station, point]."""
        latitude, longitude, back_azimuth_deg = self.start.T[..., None]
        return destination(latitude, longitude, back_azimuth_deg, offset_deg)


def draw_station_delays(rng: np.random.Generator, count: int, scatter_s: float) -> list[float]:
    """Normal deviates with exactly zero mean and this root mean square."""
    deviates = rng.standard_normal(count)
    return (scatter_s * (deviates - deviates.mean()) / deviates.std()).tolist()


def conversion_delays(
    profile: Profile,
    rays: Rays,
    stations: Sequence[Station],
    bearings_deg: NDArray[np.float64],
    relief: Relief | None,
    lid: Lid | None,
) -> Delays | None:
    """The sum of the stations' own delays, the relief's and the lid's; or None if there are none.

    `bearings_deg` holds each station's distance and back azimuth.
    """
    own_s = np.array([station.delay_s for station in stations])
    if not (own_s.any() or relief or lid):
        return None
    distance_deg, back_azimuth_deg = bearings_deg.T
    start = np.column_stack([[(each.latitude, each.longitude) for each in stations], back_azimuth_deg])
    paths = _Paths(start, ray_depths(profile, rays.slowness_s_km.shape[1]), rays.at(distance_deg))
    top_km = moho_km(profile)
    depth_km = np.union1d(profile.depth_km[profile.depth_km <= top_km], np.arange(0, _BOTTOM_KM, _STEP_KM))
    depth_km = depth_km[depth_km >= profile.depth_km[0]]

    delay_s = np.outer(own_s, np.interp(depth_km, [top_km, _SCATTER_COMPLETE_KM], [0, 1]))
    if relief:
        delay_s += _relief_delay_s(relief, profile, paths, depth_km)
    if lid:
        delay_s += _lid_delay_s(lid, profile, paths, depth_km)
    return Delays(depth_km, delay_s)


def _relief_delay_s(
    relief: Relief, profile: Profile, paths: _Paths, depth_km: NDArray[np.float64]
) -> NDArray[np.float64]:
    delay_s = np.zeros((len(paths.start), len(depth_km)))
    for which, (usual_km, knots_km) in enumerate(_MOVES_WITH_KM.items()):
        slowness_s_km = paths.slowness_from(usual_km)
        _, leg = shells(profile, depth_km[depth_km <= usual_km])
        latitude, longitude = paths.positions(leg.range_deg(slowness_s_km).sum(axis=1, keepdims=True))
        deeper_km = np.array(list(map(relief, latitude.ravel().tolist(), longitude.ravel().tolist())), float)
        if deeper_km.shape[1:] != (2,) or not (np.abs(deeper_km) <= _LARGEST_RELIEF_KM).all():
            raise InputError(
                f"A relief must give two numbers within ±{_LARGEST_RELIEF_KM:g} km: the 410's and the 660's."
            )
        # Up or down, the leg that changes is in the rock above the discontinuity.
        p, s = shells(profile, usual_km - _CLEAR_OF_RAMP_KM + np.array([0.0, 1.0]))
        per_km = s.tau_s(slowness_s_km) - p.tau_s(slowness_s_km)
        delay_s += deeper_km[:, [which]] * per_km * np.interp(depth_km, knots_km, [0, 1, 1, 0])
    return delay_s


def _lid_delay_s(
    lid: Lid, profile: Profile, paths: _Paths, depth_km: NDArray[np.float64]
) -> NDArray[np.float64]:
    edges_km = depth_km[depth_km < lid.bottom_km + _STEP_KM]
    middle_km = (edges_km[:-1] + edges_km[1:]) / 2
    share = lid.fade(middle_km) * (middle_km > moho_km(profile))

    def gain_s(leg: Shells, change: float, slowness_s_km: NDArray[np.float64]) -> NDArray[np.float64]:
        range_deg = leg.range_deg(slowness_s_km)
        strength = lid.strength_at(*paths.positions(range_deg.cumsum(axis=1) - range_deg / 2))
        changed = Shells(leg.thickness_km, leg.velocity_km_s * (1 + change * share * strength))
        return changed.tau_s(slowness_s_km) - leg.tau_s(slowness_s_km)

    p, s = shells(profile, edges_km)
    in_each_s = gain_s(s, lid.dlnvs, paths.slowness_from(_LID_RAY_KM)) - gain_s(
        p, lid.dlnvp, paths.slowness_from(0)
    )
    return np.pad(in_each_s, ((0, 0), (1, len(depth_km) - len(edges_km)))).cumsum(axis=1)
