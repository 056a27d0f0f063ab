"""Ray theory on a sphere: direct P, P converted to S under the station, and the P phases that follow in ak135.

Slowness is that at sea level. A ray of slowness p that covers a distance X takes τ(p) + pX, and the
true ray is the one where that is stationary. τ and X are tabulated once, over p and depth.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth.geodesy import RADIUS_KM
from mtzrf.earth.layers import flat_depth
from mtzrf.earth.profile import Profile
from mtzrf.earth.reference import ReferenceName, reference_profile
from mtzrf.workflow.kernels import kernel

# Near 30° P turns at about 750 km. A plane wave from below would have to tunnel through what lies deeper,
# which the real ray never does, so Vp is held where the sine of the ray's angle would pass this.
STEEPEST_SINE = 0.99

_SHELL_KM, _SLOWNESS_COUNT = 5.0, 600  # give delays within 0.005 s of TauP's
_NEAREST_DEG = 28.0  # nearer than this, the first P is refracted within the transition zone
_DEEPEST_SOURCE_KM = 800.0  # 100 km under the deepest earthquakes
_TOP_OF_LOWER_MANTLE_KM = 661.0  # just under the 660 of both models

LATER_PHASES = ("PP", "PcP", "pP", "sP")
# The axes of their table, with the layers of ak135's crust among the depths.
_DISTANCE_DEG = np.arange(28.0, 97.1, 1.0)
_DEPTH_KM = np.array([0.0, 20, 35, *range(70, 800, 40), 800])
_SLOWNESS_S_KM = np.linspace(0.005, 0.1237, 700)  # up to the ray that grazes the Moho
_NEVER_S = 1000.0  # long after any record's end


class Leg(NamedTuple):
    """τ and X of one kind of wave between the surface and each depth, indexed [depth, slowness]."""

    tau_s: NDArray[np.float64]
    range_km: NDArray[np.float64]


def direct_p(
    distance_deg: ArrayLike, source_depth_km: ArrayLike, model: ReferenceName = "ak135"
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Travel time and slowness of the P wave that turns in the lower mantle.

    Both are NaN nearer than 28° and in the shadow of the core, from about 97°.
    """
    distance, depth = np.broadcast_arrays(distance_deg, source_depth_km)
    no_conversion = Leg(*np.zeros((2, 1, _SLOWNESS_COUNT)))
    time_s, slowness_s_km = _trace(model, distance.ravel(), depth.ravel(), no_conversion)
    return time_s.reshape(distance.shape), slowness_s_km.reshape(distance.shape)


def converted_rays(
    profile: Profile,
    distance_deg: ArrayLike,
    source_depth_km: ArrayLike,
    depth_km: ArrayLike,
    model: ReferenceName = "ak135",
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Delay behind direct P, and slowness, of the conversion at each depth: two arrays [record, depth].

    Each ray has its own slowness, a little less than direct P's. `profile` lies under the station, and
    `model` carries the rest of the path.
    """
    distance, source_depth = np.broadcast_arrays(np.atleast_1d(distance_deg), source_depth_km)
    conversion = _tabulated(profile, (0.0, *np.ravel(depth_km).tolist()), model)
    time_s, slowness_s_km = _trace(model, distance, source_depth, conversion)
    return time_s[:, 1:] - time_s[:, :1], slowness_s_km[:, 1:]


def conversion_delay(profile: Profile, depth_km: ArrayLike, slowness_s_km: ArrayLike) -> NDArray[np.float64]:
    """Seconds by which a P-to-S conversion at each depth trails the direct P wave, if both have one slowness.

    This is the delay in a plane-wave synthetic. An array of slownesses adds a leading axis.
    """
    delay_s = _conversion(profile, np.ravel(depth_km), np.ravel(slowness_s_km)).tau_s.T
    return delay_s.reshape(np.shape(slowness_s_km) + np.shape(depth_km))


@lru_cache(maxsize=4)
def _tabulated(profile: Profile, depth_km: tuple[float, ...], model: ReferenceName) -> Leg:
    return _conversion(profile, np.array(depth_km), _mantle(model)[0])


def _conversion(profile: Profile, depth_km: NDArray[np.float64], slowness_s_km: NDArray[np.float64]) -> Leg:
    """What a ray gains by rising from each depth as S in place of P."""
    edges_km = profile.subdivided(_SHELL_KM)
    edges_km = np.union1d(edges_km[edges_km < depth_km.max()], depth_km)
    rows = np.searchsorted(edges_km, depth_km)
    p, s = (_leg(profile, edges_km, slowness_s_km, wave) for wave in "PS")
    return Leg((s.tau_s - p.tau_s)[rows], (s.range_km - p.range_km)[rows])


def _leg(
    profile: Profile, edges_km: NDArray[np.float64], slowness_s_km: NDArray[np.float64], wave: str
) -> Leg:
    """Closed forms for flattened shells in which the squared slowness is linear. A ray stops where it turns."""
    column = "PS".index(wave)
    shrink = 1 - edges_km / RADIUS_KM
    top = (shrink[:-1] / profile.at(edges_km[:-1], "below")[column])[:, None] ** 2 - slowness_s_km**2
    bottom = (shrink[1:] / profile.at(edges_km[1:], "above")[column])[:, None] ** 2 - slowness_s_km**2
    entered, turns = top > 0, (top > 0) & (bottom < 0)
    crossed_km = np.diff(flat_depth(edges_km))[:, None] * entered
    crossed_km[turns] *= top[turns] / (top - bottom)[turns]
    q_top, q_bottom = np.sqrt(np.where(entered, top, 1.0)), np.sqrt(np.maximum(bottom, 0))
    tau_s = 2 / 3 * crossed_km * (q_top**2 + q_top * q_bottom + q_bottom**2) / (q_top + q_bottom)
    range_km = 2 * crossed_km * slowness_s_km / (q_top + q_bottom)
    return Leg(*np.pad(np.cumsum([tau_s, range_km], axis=1), ((0, 0), (1, 0), (0, 0))))


@cache
def _mantle(model: ReferenceName) -> tuple[NDArray[np.float64], NDArray[np.float64], Leg]:
    """Slownesses that turn in the lower mantle, source depths, and P from each depth to the surface."""
    profile = reference_profile(model)
    edges_km = profile.subdivided(_SHELL_KM)
    turning_km = np.array([edges_km[-1], _TOP_OF_LOWER_MANTLE_KM])
    least, most = (1 - turning_km / RADIUS_KM) / profile.at(turning_km)[0]
    slowness_s_km = np.linspace(least, most, _SLOWNESS_COUNT)
    down = _leg(profile, edges_km, slowness_s_km, "P")
    return slowness_s_km, edges_km, Leg(*(2 * table[-1] - table for table in down))


def _trace(
    model: ReferenceName,
    distance_deg: NDArray[np.float64],
    source_depth_km: NDArray[np.float64],
    conversion: Leg,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    slowness_s_km, edges_km, direct = _mantle(model)
    traceable = (distance_deg >= _NEAREST_DEG) & (source_depth_km <= _DEEPEST_SOURCE_KM)
    range_km = np.where(traceable, np.radians(distance_deg) * RADIUS_KM, np.nan)
    source_row = np.interp(np.where(traceable, source_depth_km, 0.0), edges_km, np.arange(len(edges_km)))
    return _solve(slowness_s_km, *direct, *conversion, range_km, source_row)


@kernel()
def _solve(
    slowness: NDArray[np.float64],
    p_tau: NDArray[np.float64],
    p_range: NDArray[np.float64],
    added_tau: NDArray[np.float64],
    added_range: NDArray[np.float64],
    target: NDArray[np.float64],
    source_row: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Time and slowness of the ray that covers each target range, for each row of the added tables."""
    time = np.full((len(target), len(added_tau)), np.nan)
    found = time.copy()
    reach = np.empty(len(slowness))
    for i in range(len(target)):
        row = int(source_row[i])
        share = source_row[i] - row
        for k in range(len(slowness)):
            reach[k] = (1 - share) * p_range[row, k] + share * p_range[row + 1, k]
        if not reach[-1] < target[i] <= reach[0]:
            continue
        k = 0
        for j in range(len(added_tau)):
            while k < len(slowness) - 2 and reach[k + 1] + added_range[j, k + 1] >= target[i]:
                k += 1
            while k > 0 and reach[k] + added_range[j, k] < target[i]:
                k -= 1
            beyond = reach[k] + added_range[j, k] - target[i]
            short = target[i] - reach[k + 1] - added_range[j, k + 1]
            step = (slowness[k + 1] - slowness[k]) * max(beyond, 0.0) / (max(beyond, 0.0) + abs(short))
            tau = (1 - share) * p_tau[row, k] + share * p_tau[row + 1, k] + added_tau[j, k]
            time[i, j] = tau + slowness[k] * target[i] - beyond * step / 2
            found[i, j] = slowness[k] + step
    return time, found


def later_delays(distance_deg: ArrayLike, source_depth_km: ArrayLike) -> NDArray[np.float64]:
    """Seconds [..., phase] by which the first arrival of each of `LATER_PHASES` trails P; huge if there is none."""
    row, down = _place(source_depth_km, _DEPTH_KM)
    column, along = _place(distance_deg, _DISTANCE_DEG)
    upper, lower = (
        (1 - along) * _later_table()[r, column] + along * _later_table()[r, column + 1]
        for r in (row, row + 1)
    )
    return (1 - down) * upper + down * lower


def _place(values: ArrayLike, grid: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    position = np.interp(np.asarray(values, dtype=np.float64), grid, np.arange(len(grid)))
    index = np.minimum(position.astype(np.intp), len(grid) - 2)
    return index, (position - index)[..., None]


@cache
def _later_table() -> NDArray[np.float64]:
    """[source depth, distance, phase]"""
    profile = reference_profile()
    edges_km = np.union1d(profile.subdivided(20.0), _DEPTH_KM)
    p_leg, s_leg = (np.array(_leg(profile, edges_km, _SLOWNESS_S_KM, wave)) for wave in "PS")
    whole = p_leg[:, -1]  # down to where the ray turns, or to the core
    turns = (1 - edges_km[-1] / RADIUS_KM) / profile.vp_km_s[-1] < _SLOWNESS_S_KM
    table = []
    for depth_km, row in zip(_DEPTH_KM, np.searchsorted(edges_km, _DEPTH_KM), strict=True):
        p_up, s_up = p_leg[:, row], s_leg[:, row]
        leaves = (1 - depth_km / RADIUS_KM) / profile.at(depth_km)[0] > _SLOWNESS_S_KM
        paths = (
            (2 * whole - p_up, turns),
            (4 * whole - p_up, turns & leaves),
            (2 * whole - p_up, ~turns),
            (2 * whole + p_up, turns & leaves),
            (2 * whole + s_up, turns),
        )
        direct, *later = (_first_arrival(path[0], path[1], exists) for path, exists in paths)
        table.append(
            np.minimum(np.transpose(later) - np.where(direct < np.inf, direct, 0)[:, None], _NEVER_S)
        )
    return np.array(table)


def _first_arrival(
    tau_s: NDArray[np.float64], range_km: NDArray[np.float64], exists: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """The least τ + pX over the rays that reach each distance."""
    target_km = np.radians(_DISTANCE_DEG)[:, None] * RADIUS_KM
    beyond = range_km > target_km
    reaches = (beyond[:, 1:] != beyond[:, :-1]) & exists[1:] & exists[:-1]
    return np.where(reaches, (tau_s + _SLOWNESS_S_KM * target_km)[:, 1:], np.inf).min(axis=1)
