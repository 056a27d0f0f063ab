"""Find every crust that explains a station's stack, and how probable each is.

The search is H-κ stacking (Zhu & Kanamori, 2000) done on whole waveforms, under each cover that the stack may call
for. Least squares takes each peak to its top, freeing the velocities, the density and the sharpness of the Moho.
Laplace's approximation then gives each of these modes a covariance and a probability.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import minimum_filter

from mtzrf.crust.grid import grid_ratios
from mtzrf.crust.priors import (
    ICE,
    POWERS,
    PRIORS,
    ROCK,
    SEDIMENT,
    THICKNESS_KM,
    VP_VS,
    Given,
    Prior,
    completed,
    physical,
    probabilities,
)
from mtzrf.crust.response import Crust, Medium, like_reference, ratio_of, reference_layers, sediment_of
from mtzrf.crust.waveforms import BIN_SLOWNESS_S_KM, MODELLED_HZ, StationStack
from mtzrf.earth import Profile
from mtzrf.receiver.frames import in_frame

_START = Crust(**{name: PRIORS[name][0] for name in ROCK[:5]})
# The multiples of a sharp Moho and of a gradual one are too unlike for least squares to get from one to the other.
_WIDTHS_KM = (2.0, 8.0)
# The covers that are tried, each grid just fine enough to land in the valley that least squares then descends.
_ICES = [{"ice_km": km} for km in np.arange(0.3, 4.6, 0.15)]
_SEDIMENTS = [
    dict(zip(SEDIMENT[:4], (vs * time_s, vs, *sediment_of(vs)), strict=True))
    for vs in (0.35, 0.55, 0.8, 1.1, 1.5, 1.9, 2.4)
    for time_s in np.arange(0.2, 4.6, 0.15)
]
# Ice over sediment, more coarsely, and without sediments that are too soft, hard or deep to lie under ice.
_BOTH = [
    ice | sediment
    for ice in _ICES[::2]
    for sediment in _SEDIMENTS[::2]
    if 0.5 < sediment["sediment_vs_km_s"] < 1.6
    and sediment["sediment_km"] < 2.5 * sediment["sediment_vs_km_s"]
]
_COVERS: dict[tuple[str, ...], list] = {(): [{}], SEDIMENT: _SEDIMENTS, ICE: _ICES, ICE + SEDIMENT: _BOTH}
# A cover that is too slight to show until the Moho is fitted.
_THIN_SEDIMENT = {"sediment_km": 0.5, "sediment_vs_km_s": 2.0}

_WITHIN_REACH = 14.0  # of the least cost: a peak that is lower is 1,000 times less probable before its fit
_SEEN_BY_THE_SEARCH = 0.2  # of the evidence for a kind of cover: the rest shows only once all else fits
_MOST_PEAKS = 8  # and the next bound the time spent on a stack that no crust fits
_MOST_ITERATIONS = 20
_CONVERGED = 0.05  # in cost
_NUDGE = 1e-3  # of a prior's standard deviation


class Surface(NamedTuple):
    """The H-κ search under one cover."""

    crust: Crust
    """With that cover."""
    fields: tuple[str, ...]
    """Those of the cover that are to be fitted."""
    thickness_km: NDArray[np.float64]
    cost: NDArray[np.float64]
    """[thickness, Vp/Vs], with every prior but that of the thickness."""

    def with_prior(self, prior: Prior) -> NDArray[np.float64]:
        """The whole cost."""
        return self.cost + np.interp(self.thickness_km, THICKNESS_KM, prior.thickness_cost)[:, None]


@dataclass(frozen=True, eq=False)
class Mode:
    """A crust that fits better than those around it."""

    crust: Crust
    cost: float
    """Of all the crusts around it together."""
    free: tuple[str, ...]
    covariance: NDArray[np.float64]
    """Of the free fields, raised to their `POWERS`."""

    @classmethod
    def unfitted(cls, crust: Crust, given: Given) -> Self:
        """A crust that is imposed. What is not given of its rock is as uncertain as before any record."""
        free = tuple(name for name in ROCK if name not in given)
        return cls(crust, 0.0, free, np.diag([PRIORS[name][1] ** 2 for name in free]))

    def neighbours(self, size: float) -> Iterator[tuple[float, Crust]]:
        """For each free field, the crust this many standard deviations away, with the fields that trade off with it.

        Their differences make up the covariance. Each comes after its size, which is negative next to a bound.
        """
        x, sd = _values(self.crust, self.free), np.sqrt(np.diag(self.covariance))
        variances, axes = np.linalg.eigh(self.covariance / np.outer(sd, sd))
        _, _, low, high = np.array([PRIORS[name] for name in self.free]).reshape(-1, 4).T
        for step in size * (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T * sd:
            up, down = (
                np.abs((point - np.clip(point, low, high)) / sd).sum() for point in (x + step, x - step)
            )
            sign = 1 if up <= down else -1
            yield sign * size, _with_values(self.crust, self.free, x + sign * step)

    def overlap(self, other: "Mode") -> float:
        """One if both are the same mode, and falling to zero as they part."""
        if self.free != other.free:
            return 0.0
        apart = _values(self.crust, self.free) - _values(other.crust, self.free)
        return float(np.exp(-apart @ np.linalg.solve(self.covariance + other.covariance, apart)))


class Fitter:
    """Fits crusts over the mantle of one reference profile."""

    def __init__(self, reference: Profile) -> None:
        self._usual = reference_layers(reference)
        self.like_reference = like_reference(reference)
        self.mantle: Medium = tuple(self._usual[-1, 1:])
        self._usual_at = lru_cache(maxsize=32)(lambda p: ratio_of(self._usual, np.array(p), MODELLED_HZ))

    def misfit(self, stack: StationStack, crust: Crust | None) -> float:
        """The sum of squared residuals. None stands for the reference's crust."""
        return float((stack.residuals(self.change(stack, crust)) ** 2).sum())

    def change(self, stack: StationStack, crust: Crust | None) -> NDArray[np.complex128]:
        """R/Z [bin, frequency] of a crust, less that of the reference's."""
        return self._changes(stack, [crust])[0] if crust else np.zeros(stack.averaging_kernel.shape, complex)

    def _changes(
        self, stack: StationStack, crusts: list[Crust], moho: bool = True, lossy: bool = True
    ) -> NDArray[np.complex128]:
        ratios = [
            ratio_of(_layers(crust, self.mantle, moho), stack.slowness_s_km, MODELLED_HZ, lossy)
            for crust in crusts
        ]
        return _framed(stack, np.array(ratios)) - self.usual(stack)

    def usual(self, stack: StationStack) -> NDArray[np.complex128]:
        """R/Z [bin, frequency] of the reference's crust."""
        return _framed(stack, self._usual_at(tuple(stack.slowness_s_km)))

    def surfaces(self, stack: StationStack, prior: Prior, covers: bool = True) -> list[Surface]:
        """The search under no cover but the given one, and then under each that may be there."""
        found = self._covers(stack, prior) if covers else [(completed(_START, prior.given), ())]
        widths_km = [prior.given["moho_width_km"]] if "moho_width_km" in prior.given else _WIDTHS_KM
        return [
            self._surface(stack, prior, crust._replace(moho_width_km=width_km), fields)
            for crust, fields in found
            for width_km in widths_km
        ]

    def modes(self, stack: StationStack, prior: Prior, surfaces: list[Surface]) -> list[tuple[float, Mode]]:
        """Each with its probability, the greatest first."""
        peaks = []
        for surface in surfaces:
            cost = surface.with_prior(prior)
            for h, k in np.argwhere(cost == minimum_filter(cost, 5, mode="nearest")):
                place = {"thickness_km": surface.thickness_km[h], "vp_vs": VP_VS[k], **prior.given}
                peaks.append((cost[h, k], surface.crust._replace(**place), ROCK + surface.fields))
        starts = list(
            dict.fromkeys(peak[1:] for peak in sorted(peaks) if peak[0] < min(peaks)[0] + _WITHIN_REACH)
        )
        modes: list[Mode] = []
        for start in starts[:_MOST_PEAKS]:
            modes.append(self._polish(stack, prior, *start, found=modes))
        modes.sort(key=lambda mode: mode.cost)
        # Starts that led to one top share its probability, and the best of them stands for all.
        overlap = np.array([[mode.overlap(other) for other in modes] for mode in modes])
        share = probabilities(np.array([mode.cost for mode in modes])) / overlap.sum(axis=1)
        share = np.bincount((overlap > 0.9).argmax(axis=1), share / share.sum(), len(modes))
        return sorted(((p, mode) for p, mode in zip(share, modes, strict=True) if p), key=lambda one: -one[0])

    def _covers(self, stack: StationStack, prior: Prior) -> Iterator[tuple[Crust, tuple[str, ...]]]:
        """Each is fitted by itself, over rock that goes on for ever."""
        given = prior.given
        bare = completed(_START, given)
        sediments = (
            [SEDIMENT] if given.get("sediment_km") else [()] if "sediment_km" in given else [(), SEDIMENT]
        )
        ices = [()] if "ice_km" in given else [(), ICE]
        scans = {
            ice + sediment: self._scan(stack, prior, bare, ice + sediment)
            for ice in ices
            for sediment in sediments
            if not (ice and sediment) or prior.on_ice_sheet or len(sediments) == 1
        }
        least = min(cost for cost, _ in scans.values())
        for fields, (cost, crust) in scans.items():
            if not fields:
                yield crust, fields
            elif cost < least + _WITHIN_REACH:
                yield self._polish(stack, prior, crust, fields, moho=False).crust, fields
        if "sediment_km" not in given:
            suggested = {name: prior.modelled[name] for name in SEDIMENT[:2] if prior.modelled.get(name)}
            yield completed(bare, {**_THIN_SEDIMENT, **suggested, **given}), SEDIMENT

    def _scan(
        self, stack: StationStack, prior: Prior, start: Crust, fields: tuple[str, ...]
    ) -> tuple[float, Crust]:
        crusts, ratios = _covers_alone(start, fields, tuple(prior.given.items()), self.mantle)
        cost = self._grid_cost(stack, ratios[:, stack.bins]) + _cover_cost(prior, crusts, fields)
        return float(cost.min()), crusts[cost.argmin()]

    def _surface(self, stack: StationStack, prior: Prior, crust: Crust, fields: tuple[str, ...]) -> Surface:
        given, cover_km = prior.given, crust.ice_km + crust.sediment_km
        rock_km = np.array([given["thickness_km"] - cover_km]) if "thickness_km" in given else THICKNESS_KM
        rock = _START._replace(**{name: getattr(crust, name) for name in ROCK[1:]})
        rocks = _rocks(rock, tuple(rock_km), given.get("vp_vs"))
        ratios = grid_ratios(_layers(crust, self.mantle, moho=False)[:-1], rocks, self.mantle, stack.bins)
        mean, sd, *_ = PRIORS["vp_vs"]
        cost = self._grid_cost(stack, ratios).reshape(len(rock_km), -1)
        cost += ((VP_VS - given.get("vp_vs", mean)) / sd) ** 2 + _cover_cost(prior, [crust], fields)
        return Surface(crust, fields, rock_km + cover_km, cost)

    def _grid_cost(self, stack: StationStack, ratios: NDArray[np.complex64]) -> NDArray[np.float64]:
        usual = self._usual_at(tuple(BIN_SLOWNESS_S_KM))[stack.bins].astype(np.complex64)
        return stack.cost(stack.residuals(_framed(stack, ratios) - _framed(stack, usual)))

    def _polish(
        self,
        stack: StationStack,
        prior: Prior,
        start: Crust,
        fields: tuple[str, ...],
        moho: bool = True,
        found: Sequence[Mode] = (),
    ) -> Mode:
        """Levenberg-Marquardt, in units of the priors' standard deviations.

        It stops early on its way to a mode that has been `found`, or if it cannot catch up with the best of them.
        """
        free = tuple(name for name in fields if name not in prior.given)
        _, sd, low, high = np.array([PRIORS[name] for name in free]).reshape(-1, 4).T
        of_thickness = PchipInterpolator(THICKNESS_KM, np.sqrt(1 + prior.thickness_cost))

        def evaluate(points: NDArray[np.float64], lossy: bool = True) -> tuple[NDArray, NDArray]:
            """The residuals of the data and of the priors, at each of some points."""
            crusts = [_with_values(start, free, x, bounded=False) for x in points]
            strains = (points - [[prior.mean(name, crust) for name in free] for crust in crusts]) / sd
            if "thickness_km" in free:
                strains[:, 0] = of_thickness(np.minimum(points[:, 0], THICKNESS_KM[-1]))
            return stack.residuals(self._changes(stack, crusts, moho, lossy)), strains

        def summit() -> Mode:
            whole = cost + np.linalg.slogdet(curvature)[1] + prior.cost_of_kind(free)
            return Mode(
                _with_values(start, free, x), whole, free, np.linalg.inv(curvature) * np.outer(sd, sd)
            )

        x, damping, curvature = np.clip(_values(start, free), low, high), 1e-2, np.zeros((0, 0))
        [data], [strain] = evaluate(x[None])
        cost = float(stack.cost(data) + strain @ strain)
        nudges = _NUDGE * sd * np.eye(len(free) + 1, len(free), -1)
        for _ in range(_MOST_ITERATIONS if free else 0):
            # Only a sediment loses enough to change the slopes, and without loss they take a quarter of the time.
            weights, (nudged, strains) = (
                stack.weights(data),
                evaluate(x + nudges, lossy=start.sediment_km > 0),
            )
            around = np.hstack([(weights * nudged).reshape(len(nudges), -1), strains])
            slopes = (around[1:] - around[0]) / _NUDGE
            curvature, downhill, before = slopes @ slopes.T, -slopes @ np.append(weights * data, strain), cost
            curvature[0, 0] += "thickness_km" in free  # whose prior is flat at its top
            held = np.where(downhill > 0, x >= high, x <= low)
            curvature += np.diag(held * downhill**2)  # against a bound, the slope sets the width
            while cost == before and damping < 1e3:
                damped = curvature + np.diag(np.diag(curvature) * np.where(held, 1e9, damping))
                trial_x = np.clip(x + sd * np.linalg.solve(damped, downhill), low, high)
                [trial], [trial_strain] = evaluate(trial_x[None])
                if (trial_cost := float(stack.cost(trial) + trial_strain @ trial_strain)) < cost:
                    x, data, strain, cost = trial_x, trial, trial_strain, trial_cost
                damping *= 0.1 if cost < before else 10
            mode = summit()
            if same := [other for other in found if other.cost < mode.cost + 1 and other.overlap(mode) > 0.5]:
                return same[0]
            behind = mode.cost - min((other.cost for other in found), default=np.inf) - _WITHIN_REACH
            if before - cost < max(_CONVERGED, behind / _MOST_ITERATIONS):
                break
        return summit()


def on_common_grid(surfaces: list[Surface], prior: Prior | None = None) -> NDArray[np.float64]:
    """The probability [thickness, Vp/Vs] under all the covers together, with or without the prior on thickness."""
    shares = probabilities(np.array([one.with_prior(prior) if prior else one.cost for one in surfaces]))
    nodes = np.arange(len(THICKNESS_KM))
    positions = np.array([np.interp(one.thickness_km, THICKNESS_KM, nodes) for one in surfaces])
    return np.einsum("nch,chk->nk", np.maximum(1 - np.abs(nodes[:, None, None] - positions), 0), shares)


def _cover_cost(prior: Prior, crusts: list[Crust], fields: tuple[str, ...]) -> NDArray[np.float64]:
    cost = np.full(len(crusts), _SEEN_BY_THE_SEARCH * prior.cost_of_kind(fields))
    for name in sorted({*ICE, *SEDIMENT[:2]} & set(fields) - prior.given.keys()):
        values = np.array([getattr(crust, name) for crust in crusts])
        cost += ((values - prior.mean(name, crusts[0])) / PRIORS[name][1]) ** 2
    return cost


def _values(crust: Crust, fields: tuple[str, ...]) -> NDArray[np.float64]:
    return np.array([getattr(crust, name) ** POWERS.get(name, 1) for name in fields])


def _with_values(
    crust: Crust, fields: tuple[str, ...], x: NDArray[np.float64], bounded: bool = True
) -> Crust:
    values = {}
    for name, value in zip(fields, x.tolist(), strict=True):
        *_, low, high = PRIORS[name]
        values[name] = (min(max(value, low), high) if bounded else value) ** (1 / POWERS.get(name, 1))
    return physical(crust._replace(**values))


def _framed(stack: StationStack, ratio: NDArray) -> NDArray:
    return in_frame(ratio, stack.frame_tilt, stack.frame_zero)[0] if stack.frame_tilt.any() else ratio


def _layers(crust: Crust, mantle: Medium, moho: bool) -> NDArray[np.float64]:
    """Without a Moho the crust goes on for ever, which lets a cover be fitted by itself."""
    layers, covers = crust.layers(mantle), int(crust.ice_km > 0) + int(crust.sediment_km > 0)
    return layers if moho else layers[: covers + 1]


@lru_cache(maxsize=8)
def _rocks(rock: Crust, thicknesses_km: tuple[float, ...], vp_vs: float | None) -> tuple[Crust, ...]:
    return tuple(rock._replace(thickness_km=h, vp_vs=vp_vs or k) for h in thicknesses_km for k in VP_VS)


@lru_cache(maxsize=16)
def _covers_alone(
    start: Crust, fields: tuple[str, ...], given: tuple[tuple[str, float], ...], mantle: Medium
) -> tuple[list[Crust], NDArray[np.complex64]]:
    """Every station of every array is searched over the same covers."""
    crusts = list(
        dict.fromkeys(physical(start._replace(**(cover | dict(given)))) for cover in _COVERS[fields])
    )
    ratios = [ratio_of(_layers(crust, mantle, False), BIN_SLOWNESS_S_KM, MODELLED_HZ) for crust in crusts]
    return crusts, np.array(ratios, np.complex64)
