"""The P waves that follow direct P: when they arrive, by ObsPy's TauP in ak135; how large; and in what shape."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM, Profile, prem_q, reference_profile
from mtzrf.synthetic.propagation import MOST_GRAZING_SINE, shells
from mtzrf.synthetic.responses import Rays, distance_nodes, ray_depths
from mtzrf.synthetic.spectra import ANELASTIC, OMEGA
from mtzrf.synthetic.structure import moho_km

_GREATEST_SLOWNESS_S_KM = 0.124  # steeper rays get through the Moho
_FRESNEL_DEG = 2.0  # about a Fresnel zone, over which a caustic is spread
_RAY_DEPTHS = 40  # a converted ray's slowness changes slowly with depth
_ITERATIONS = 10  # each halves the error of that slowness

Phase = Literal["PP", "PcP", "pP", "sP"]

# What radiation and reflection leave of each phase, relative to P: the median, the spread of its logarithm,
# and the chance that it is positive. PP and PcP leave the source near P, and the surface turns PP over.
_SIZES = {"PP": (0.5, 0.4, 0.2), "PcP": (0.3, 0.4, 0.9), "pP": (0.8, 0.6, 0.5), "sP": (0.8, 0.6, 0.5)}
_MOST_DEVIATIONS = 2.0  # so that no phase dwarfs P
_PP_T_STAR_S = (0.7, 1.2)  # of two more passes through the upper mantle
_LATEST_S = 190.0  # after the record's end; anything much later would wrap round


class Branch(NamedTuple):
    """A stretch of a travel-time curve with one ray for each distance."""

    distance_deg: NDArray[np.float64]  # increasing
    slowness_s_km: NDArray[np.float64]
    time_s: Callable[[NDArray[np.float64]], NDArray[np.float64]]  # NaN where it has no ray

    @property
    def is_retrograde(self) -> bool:
        return bool(self.slowness_s_km[-1] > self.slowness_s_km[0])

    def slowness_at(self, distance_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(distance_deg, self.distance_deg, self.slowness_s_km)

    def energy(self, distance_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        """In proportion to the energy that geometrical spreading brings, smoothed to stay finite at caustics."""
        near, far = (self.slowness_at(distance_deg + side * _FRESNEL_DEG) for side in (-1, 1))
        return np.abs(near**2 - far**2)

    def rays(self, profile: Profile, distance_deg: NDArray[np.float64]) -> Rays:
        """The converted rays that go with this branch, down to where their P legs come within 12° of level."""
        nodes_deg, depth_km = distance_nodes(distance_deg), ray_depths(profile, _RAY_DEPTHS)
        p, s = shells(profile, depth_km)
        crossed = np.tri(_RAY_DEPTHS, _RAY_DEPTHS - 1, -1)
        # An S leg is steeper, so a converted ray is the one that would have come up farther away as P.
        slowness = np.repeat(self.slowness_at(nodes_deg)[:, None], _RAY_DEPTHS, axis=1)
        for _ in range(_ITERATIONS):
            beyond_deg = ((p.range_deg(slowness) - s.range_deg(slowness)) * crossed).sum(axis=-1)
            slowness = (slowness + self.slowness_at(nodes_deg[:, None] + beyond_deg)) / 2

        trial_km = np.arange(moho_km(profile) + 5, depth_km[-1])
        sine = np.interp(trial_km, depth_km, slowness.max(axis=0)) * profile.at(trial_km)[0]
        too_deep_km = trial_km[sine > MOST_GRAZING_SINE * (1 - trial_km / RADIUS_KM)]
        return Rays(nodes_deg, slowness.astype(np.float32), too_deep_km.min(initial=np.inf))


def branches(names: Iterable[str], source_depth_km: float) -> dict[str, list[Branch]]:
    """Every branch of each phase that reaches the mantle."""
    from obspy.taup.seismic_phase import SeismicPhase  # takes over a second

    model = _model().depth_correct(source_depth_km)
    return {name: list(_split(SeismicPhase(name, model))) for name in names}


def _split(phase: Any) -> Iterator[Branch]:
    from scipy.interpolate import CubicHermiteSpline

    table = np.array([np.degrees(phase.dist), phase.ray_param / RADIUS_KM, phase.time])
    table = table[:, table[1] < _GREATEST_SLOWNESS_S_KM]
    direction = np.sign(np.diff(table[0])).astype(int)
    for first, last in pairwise([0, *np.flatnonzero(np.diff(direction)) + 1, len(direction)]):
        if direction[first]:
            distance_deg, slowness_s_km, time_s = table[:, first : last + 1][:, :: direction[first]]
            slope_s_deg = np.radians(slowness_s_km * RADIUS_KM)
            curve = CubicHermiteSpline(distance_deg, time_s, slope_s_deg, extrapolate=False)
            yield Branch(distance_deg, slowness_s_km, curve)


@cache
def _model() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("ak135", cache=False).model


class Arrival(NamedTuple):
    """One branch of a phase, at the stations that it reaches."""

    branch: Branch
    reached: NDArray[np.bool_]
    spectra: NDArray[np.complex128]  # relative to direct P, [station, frequency]; zero where not reached


def later_arrivals(
    rng: np.random.Generator,
    phases: Collection[Phase],
    source_depth_km: float,
    distance_deg: NDArray[np.float64],
) -> Iterator[Arrival]:
    """Every arrival of these phases from one earthquake. Each is the same whichever others are chosen."""
    if not phases:
        return
    sizes = {name: _size(rng, *_SIZES[name]) for name in get_args(Phase)}
    t_star_s = _depth_phase_t_star_s(source_depth_km) | {"PP": rng.uniform(*_PP_T_STAR_S), "PcP": 0.0}
    curves = branches(["P", *phases], source_depth_km)
    direct = curves.pop("P")[-1]  # the branch that turns deepest
    for name, parts in curves.items():
        for branch in parts:
            delay_s = branch.time_s(distance_deg) - direct.time_s(distance_deg)
            reached = delay_s < _LATEST_S
            if not reached.any():
                continue
            # Each caustic advances the phase by a quarter of a cycle. PP always touches one.
            caustics = (name == "PP") + (branch.is_retrograde and name != "PcP")
            size = sizes[name] * np.sqrt(branch.energy(distance_deg) / direct.energy(distance_deg))
            lag_s = np.where(reached, delay_s, 0)[:, None] - t_star_s[name] * ANELASTIC
            yield Arrival(
                branch, reached, 1j**caustics * (size * reached)[:, None] * np.exp(-1j * OMEGA * lag_s)
            )


def _size(rng: np.random.Generator, median: float, spread: float, positive: float) -> float:
    deviate = np.clip(rng.standard_normal(), -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    return float((1 if rng.random() < positive else -1) * median * np.exp(spread * deviate))


def _depth_phase_t_star_s(source_depth_km: float) -> dict[str, float]:
    """The attenuation of the way up to the surface and back, taken as vertical."""
    depth_km = np.linspace(0, source_depth_km, 50)
    per_km = 1 / (np.array(reference_profile().at(depth_km)[:2]) * prem_q(depth_km))
    p, s = source_depth_km * per_km.mean(axis=1)
    return {"pP": 2 * p, "sP": s + p}
