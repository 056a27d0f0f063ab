"""The known Earth: a reference profile with chosen discontinuities, each station's own crust, and a lid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import Profile, ReferenceName, reference_profile
from mtzrf.errors import InputError

_TOP_KM, _BOTTOM_KM = 300.0, 760.0  # where the inversion's models join the reference too
_HIGHEST_KM = 220.0  # where the mantle starts if a further step lies above the first: just under ak135's 210
_SLOWEST_MANTLE_VP_KM_S = 7.5  # between the lower crust's and Pn's
_THICKEST_KM = 120.0  # well beyond any real crust
_LEAST_VP_VS = 1.2  # just above 1.155, where the bulk modulus vanishes
_FADE_KM = 50.0  # so that a lid's base converts next to nothing
_LARGEST_CHANGE = 0.15  # more is surely a percentage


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
    """The reference profile with these discontinuities between 300 and 760 km, or from 220 if a further one needs it.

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
    top_km = _HIGHEST_KM if any(one.depth_km - one.width_km / 2 < _TOP_KM for one in others) else _TOP_KM
    joints_km = np.array([top_km, 410.0, 660.0, _BOTTOM_KM])
    depth_km, vs = _shear_nodes(background, joints_km, ramps, gradient_zone)
    zone = np.repeat(gradient_zone, 2)
    tops = np.array(background.at(joints_km[:-1], "below"))[:, zone]
    bottoms = np.array(background.at(joints_km[1:], "above"))[:, zone]
    usual = tops + (bottoms - tops) * (depth_km - joints_km[zone]) / np.diff(joints_km)[zone]
    own = usual * (vs / usual[1]) ** np.array([[vp_ratio], [1.0], [density_ratio]])

    table = np.array([background.depth_km, background.vp_km_s, background.vs_km_s, background.density_g_cm3])
    above, below = table[:, table[0] < top_km], table[:, table[0] > _BOTTOM_KM]
    return Profile(*np.hstack([above, [depth_km, *own], below]))


def _shear_nodes(
    background: Profile,
    joints_km: NDArray[np.float64],
    ramps: list[Discontinuity],
    gradient_zone: NDArray[np.intp],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Depth and Vs at the first joint, at the top and bottom of each ramp, and at the last."""
    edges_km = [ramp.depth_km + side * ramp.width_km / 2 for ramp in ramps for side in (-1, 1)]
    depth_km = np.array([joints_km[0], *edges_km, _BOTTOM_KM])
    if not (np.diff(depth_km) >= 0).all():
        raise InputError(
            f"The discontinuities must lie in order between {joints_km[0]:g} and {_BOTTOM_KM:g} km without "
            "overlapping: check their depths and widths."
        )
    starts, ends = background.at(joints_km[:-1], "below")[1], background.at(joints_km[1:], "above")[1]
    own_gradients = ((ends - starts) / np.diff(joints_km))[gradient_zone]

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


@dataclass(frozen=True)
class Cover:
    """A uniform layer on top of the crystalline crust. It loses energy in shear alone."""

    thickness_km: float
    vp_km_s: float
    vs_km_s: float
    density_g_cm3: float
    qs: float

    def __post_init__(self) -> None:
        require(
            "cover",
            {
                "a positive thickness and density": self.thickness_km > 0 and self.density_g_cm3 > 0,
                "a Vs of 0.1 km/s or more": self.vs_km_s >= 0.1,
                f"a Vp above {_LEAST_VP_VS} times its Vs and below {_SLOWEST_MANTLE_VP_KM_S} km/s": (
                    _LEAST_VP_VS * self.vs_km_s < self.vp_km_s < _SLOWEST_MANTLE_VP_KM_S
                ),
                "a Qs of 10 or more": self.qs >= 10,
            },
        )

    @property
    def qp(self) -> float:
        return 0.75 * (self.vp_km_s / self.vs_km_s) ** 2 * self.qs


@dataclass(frozen=True)
class Crust:
    """One uniform crystalline layer. The thickness runs from the surface to the Moho, and includes the cover."""

    thickness_km: float
    vp_km_s: float = 6.3
    vp_vs: float = 1.75
    cover: Cover | None = None
    elevation_m: float = 0.0

    def __post_init__(self) -> None:
        require(
            "crust",
            {
                f"a thickness above its cover's and up to {_THICKEST_KM:g} km": (
                    (self.cover.thickness_km if self.cover else 0) < self.thickness_km <= _THICKEST_KM
                ),
                f"a Vp from 3 km/s to below {_SLOWEST_MANTLE_VP_KM_S}": (
                    3 <= self.vp_km_s < _SLOWEST_MANTLE_VP_KM_S
                ),
                f"a Vp/Vs from {_LEAST_VP_VS} to 3": _LEAST_VP_VS <= self.vp_vs <= 3,
                "an elevation within 9,000 m of sea level": abs(self.elevation_m) <= 9000,
            },
        )


Crusts = Crust | Sequence[Crust] | Callable[[float, float], Crust]
Dealt = TypeVar("Dealt")


def sediment(thickness_km: float) -> Cover:
    """A basin's consolidated fill."""
    return Cover(thickness_km, vp_km_s=3.0, vs_km_s=1.3, density_g_cm3=2.2, qs=50.0)


def ice(thickness_km: float) -> Cover:
    """A cold ice sheet, frozen to its bed."""
    return Cover(thickness_km, vp_km_s=3.87, vs_km_s=1.95, density_g_cm3=0.917, qs=200.0)


def deal(
    kind: type[Dealt],
    name: str,
    given: Dealt | Sequence[Dealt] | Callable[[float, float], Dealt],
    positions: Sequence[tuple[float, float]],
) -> list[Dealt]:
    """One of a kind for each latitude and longitude: the same for all, a list's in turn, or a function's."""
    if callable(given):
        dealt = [given(*position) for position in positions]
    else:
        pack = list(given) if isinstance(given, Sequence) else [given]
        dealt = (pack * len(positions))[: len(positions)]
    if not dealt or not all(isinstance(one, kind) for one in dealt):
        raise InputError(
            f"A synthetic study needs as its {name} a {kind.__name__}, a list of them, or a function of latitude "
            "and longitude that gives one."
        )
    return dealt


def moho_km(profile: Profile) -> float:
    """The depth of the first node that is as fast as mantle."""
    return float(profile.depth_km[np.argmax(profile.vp_km_s >= _SLOWEST_MANTLE_VP_KM_S)])


def with_crust(profile: Profile, crust: Crust) -> Profile:
    """The profile from this crust's surface down. Its mantle is cut at the new Moho, or extended up to it."""
    surface_km = -crust.elevation_m / 1000
    basement_km, base_km = surface_km, surface_km + crust.thickness_km
    rows = []
    if cover := crust.cover:
        basement_km += cover.thickness_km
        rows += [(km, cover.vp_km_s, cover.vs_km_s, cover.density_g_cm3) for km in (surface_km, basement_km)]
    density_g_cm3 = 0.77 + 0.32 * crust.vp_km_s  # Berteussen (1977)
    rows += [(km, crust.vp_km_s, crust.vp_km_s / crust.vp_vs, density_g_cm3) for km in (basement_km, base_km)]

    top_km = max(base_km, moho_km(profile))
    joint = [(km, *profile.at(top_km)) for km in sorted({base_km, top_km})]
    deeper = profile.table[profile.depth_km > top_km]
    return profile.with_table([*rows, *joint, *deeper])


def require(subject: str, requirements: dict[str, bool]) -> None:
    """Refuse the first requirement that is not met."""
    for requirement, met in requirements.items():
        if not met:
            raise InputError(f"A synthetic {subject} needs {requirement}.")


@dataclass(frozen=True)
class Lid:
    """Velocities times 1 + `dlnvs` and 1 + `dlnvp` from the Moho down, fading over the last 50 km.

    `strength` is a function of one latitude and longitude that scales both: 1 for the whole lid, 0 for none.
    """

    dlnvs: float
    dlnvp: float
    bottom_km: float
    strength: Callable[[float, float], float] | None = None

    def __post_init__(self) -> None:
        if not (abs(self.dlnvs) <= _LARGEST_CHANGE and abs(self.dlnvp) <= _LARGEST_CHANGE):
            raise InputError(f"A lid needs changes within ±{_LARGEST_CHANGE}, as fractions: 0.04 for 4%.")
        if not _FADE_KM < self.bottom_km <= _TOP_KM:
            raise InputError(f"A lid needs a bottom below {_FADE_KM:g} km and no deeper than {_TOP_KM:g}.")

    def fade(self, depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
        """The share of the change that is left at these depths in the mantle."""
        return np.clip((self.bottom_km - depth_km) / _FADE_KM, 0, 1)

    def strength_at(
        self, latitude: NDArray[np.float64], longitude: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        if self.strength is None:
            return np.ones(latitude.shape)
        strength = np.vectorize(self.strength, otypes=[float])(latitude, longitude)
        if not (np.abs(strength) <= 2).all():
            raise InputError("A lid needs a strength from -2 to 2 at every latitude and longitude.")
        return np.asarray(strength)


def with_lid(profile: Profile, dlnvs: float, dlnvp: float, bottom_km: float) -> Profile:
    """The profile with Vs times 1 + `dlnvs` and Vp times 1 + `dlnvp` from its Moho down.

    The change fades out over the 50 km above `bottom_km`, which is 300 km at most. Density is unchanged.
    """
    lid, top_km = Lid(dlnvs, dlnvp, bottom_km), moho_km(profile)
    nodes_km = np.union1d(profile.depth_km, [max(bottom_km - _FADE_KM, top_km), bottom_km])
    sides = []
    for (vp, vs, density), in_mantle in (
        (profile.at(nodes_km, "above"), nodes_km > top_km),
        (profile.at(nodes_km, "below"), nodes_km >= top_km),
    ):
        share = in_mantle * lid.fade(nodes_km)
        sides.append([nodes_km, vp * (1 + dlnvp * share), vs * (1 + dlnvs * share), density])
    table = np.stack(sides, axis=-1).reshape(4, -1)
    changed = profile.with_table(table.T[np.append(True, np.diff(table).any(axis=0))])
    if moho_km(changed) != top_km:
        raise InputError(
            f"A dlnvp of {dlnvp:g} makes the top of the mantle as slow as crust: use a weaker lid."
        )
    return changed
