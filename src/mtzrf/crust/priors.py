"""What is known of a station's crust before its records are read: from the Earth's crusts, a model and neighbours.

Figures from CRUST1.0 (Laske and others, 2013) are over its dry cells, weighted by area.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from mtzrf.crust.response import Crust, sediment_of
from mtzrf.earth import distance_deg

Given = Mapping[str, float]
"""Some fields of a crust."""

# The nodes of the H-κ search, just close enough to land in the valley that least squares then descends.
THICKNESS_KM, VP_VS = np.arange(6, 85, 1.5), np.arange(1.6, 2.01, 0.05)

# The mean, standard deviation and bounds of each field, raised to its `POWERS`. They are judgements, meant to hold
# any continent's crust. The thickness has a prior of its own, and here only a scale.
PRIORS = {
    "thickness_km": (39.0, 7.0, 5.0, 95.0),
    "vp_km_s": (6.4, 0.2, 5.0, 7.2),
    "vp_vs": (1.75, 0.07, 1.5, 2.2),
    "density_g_cm3": (2.83, 0.08, 2.3, 3.2),
    "mid_step": (0.07, 0.08, -0.1, 0.25),
    "moho_width_km": (25.0, 60.0, 0.0, 225.0),
    "ice_km": (2.0, 2.0, 0.0, 5.0),
    "sediment_km": (0.0, 2.5, 0.0, 15.0),
    "sediment_vs_km_s": (1.6, 0.9, 0.2, 3.2),
    "sediment_vp_km_s": (3.0, 0.4, 1.4, 5.8),
    "sediment_density_g_cm3": (2.2, 0.12, 1.4, 2.8),
    "sediment_qs": (0.02, 0.02, 0.0005, 0.1),
}
POWERS = {"moho_width_km": 2.0, "sediment_qs": -1.0}  # in which a waveform is nearly linear
ROCK, ICE, SEDIMENT = tuple(PRIORS)[:6], tuple(PRIORS)[6:7], tuple(PRIORS)[7:]

# CRUST1.0's median thickness at each elevation, about which it scatters by 4 to 7 km. Under ice it is 36 km.
_ELEVATION_KM, _MEDIAN_KM = (0.0, 0.2, 1.2, 2.5, 3.5, 5.0), (36.0, 39.0, 40.0, 47.0, 58.0, 67.0)
_UNDER_ICE_KM = 36.0
# Of Student's t, whose tails leave room for an island or a rift.
_SCALE_KM, _SCALE_ABOUT_A_MODEL_KM, _DEGREES_OF_FREEDOM = 5.0, 4.0, 4
# Metadata write 0 for an elevation that they lack. The station may then be high, where the crust is thicker.
_SCALE_UPWARD_KM = 10.0
# Off the ice sheets only records that nothing else explains can show ice.
_COST_OF_STRAY_ICE = 40.0

_NEIGHBOURS_DIFFER_KM = 3.0  # CRUST1.0's adjacent cells do by about this
_UNLIKE_SHARE = 0.1  # of neighbours, which lie across a step in the Moho or have bad records
_REACH_DEG = 0.7
_ROUNDS = 2  # in the second, each neighbour has heard from its own
_MOST_NEIGHBOURS = 8.0  # they record the same earthquakes, so that many count for no more than these


class Prior(NamedTuple):
    """For one station."""

    given: Given
    """The fields that the user has fixed."""
    modelled: Given
    """Those that a model such as CRUST1.0 suggests."""
    thickness_cost: NDArray[np.float64]
    """At each of `THICKNESS_KM`."""
    on_ice_sheet: bool

    @classmethod
    def at(cls, place: tuple[float, float, float], given: Given, modelled: Given) -> Self:
        """At a latitude, longitude and elevation."""
        latitude, longitude, elevation_m = place
        in_greenland = latitude > 60 and -74 < (longitude + 180) % 360 - 180 < -12
        on_ice_sheet = bool(latitude < -60 or latitude > 74 or in_greenland or modelled.get("ice_km"))
        if modelled:
            centre_km, scale_km = modelled["thickness_km"], _SCALE_ABOUT_A_MODEL_KM
        elif on_ice_sheet:
            centre_km, scale_km = _UNDER_ICE_KM, _SCALE_KM
        elif elevation_m:
            centre_km, scale_km = float(np.interp(elevation_m / 1000, _ELEVATION_KM, _MEDIAN_KM)), _SCALE_KM
        else:
            centre_km, scale_km = PRIORS["thickness_km"][0], _SCALE_KM
        upward_km = scale_km if modelled or on_ice_sheet or elevation_m else _SCALE_UPWARD_KM
        squares = ((THICKNESS_KM - centre_km) / np.where(centre_km < THICKNESS_KM, upward_km, scale_km)) ** 2
        cost = (_DEGREES_OF_FREEDOM + 1) * np.log1p(squares / _DEGREES_OF_FREEDOM)
        return cls(given, modelled, cost, on_ice_sheet)

    def mean(self, name: str, crust: Crust) -> float:
        """Of a field, raised to its power. A sediment's Vp and density go with its Vs."""
        if name in SEDIMENT[2:4]:
            return sediment_of(crust.sediment_vs_km_s)[SEDIMENT.index(name) - 2]
        return self.modelled.get(name, PRIORS[name][0])

    def cost_of_kind(self, fields: tuple[str, ...]) -> float:
        """For a cover with these fields to fit. Sediment costs nothing: half of CRUST1.0's land has over 0.5 km."""
        return _COST_OF_STRAY_ICE * (ICE[0] in fields and not self.on_ice_sheet)


def with_neighbours(
    priors: list[Prior], likelihoods: NDArray[np.float64], positions: NDArray[np.float64]
) -> list[Prior]:
    """Add to each prior what the other stations' likelihoods [station, thickness] say, less so from afar."""
    own = np.array([prior.thickness_cost for prior in priors])
    usual, told = probabilities(own, axis=1), np.zeros_like(own)
    for _ in range(_ROUNDS):
        nearby = likelihoods * probabilities(told, axis=1)
        nearby = gaussian_filter1d(nearby, _NEIGHBOURS_DIFFER_KM / np.diff(THICKNESS_KM)[0], mode="nearest")
        nearby /= (nearby * usual).sum(axis=1, keepdims=True)
        costs = -2 * np.log(_UNLIKE_SHARE + (1 - _UNLIKE_SHARE) * nearby)
        for n, position in enumerate(positions):
            weight = np.exp(-distance_deg(*position, *positions.T) / _REACH_DEG)
            weight[n] = 0
            told[n] = weight @ costs / (1 + weight.sum() / _MOST_NEIGHBOURS)
    return [
        prior._replace(thickness_cost=cost - cost.min())
        for prior, cost in zip(priors, own + told, strict=True)
    ]


def probabilities(cost: NDArray[np.float64], axis: int | None = None) -> NDArray[np.float64]:
    """Those that add up to one."""
    odds = np.exp((cost.min(axis, keepdims=True) - cost) / 2)
    return odds / odds.sum(axis, keepdims=True)


def completed(crust: Crust, given: Given) -> Crust:
    """The crust with the given fields, and with the usual Vp and density for its sediment unless those are given."""
    crust = crust._replace(**given)
    usual = dict(zip(SEDIMENT[2:4], sediment_of(crust.sediment_vs_km_s), strict=True))
    return physical(crust._replace(**{**usual, **given}))


def physical(crust: Crust) -> Crust:
    """With a sediment whose bulk modulus is positive."""
    return crust._replace(sediment_vp_km_s=max(crust.sediment_vp_km_s, 1.45 * crust.sediment_vs_km_s))
