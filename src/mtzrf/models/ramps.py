"""A transition zone of any number of linear ramps in Vs, with straight gradients between them.

Each ramp has four corners: its top and bottom depth, and its top and bottom Vs. The three ramps of Glasgow (2022)
thus have 12 parameters. The gradients run from the reference at the upper join to the reference at 760 km.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mtzrf.earth import JOIN_KM, Profile
from mtzrf.errors import InputError
from mtzrf.models.model import Floats, Knots, Limit, Model
from mtzrf.models.quantities import DISCONTINUITIES, MAIN, NET_CONTRAST, SLOW_LAYER, of_discontinuities
from mtzrf.sampling.metropolis import uniform
from mtzrf.workflow.kernels import kernel
from mtzrf.workflow.settings import Settings

Range = tuple[float, float]

_LOWER_JOIN_KM = 760.0  # where the reference's steep gradient under the 660 ends
_CONTRAST_PCT = (0.0, 20.0)  # to about three times the reference's 660
_WEAK_PCT = 1.5  # the first guess at a contrast that the reference lacks: a usual 520's
_RATIO_CHANGE = 0.4  # a judgement of one standard deviation: half of the usual ratio
_GRADIENT_SD_FACTOR = 3.3  # takes the default to 0.001, about as much as ak135's gradients and PREM's differ
_SHARED_GRADIENT_SD_PER_S = 0.0005  # lets the contrasts add up to the reference's ± 6 points
# Gradients below the 660 take three parts of the shift: they are steep because garnet breaks down there, and profiles
# differ most in how they divide that rise between it and the jump.
_DEEP_PARTS = 3.0
_GRADIENT_BOUNDS = (-6.0, 6.0)  # standard deviations, which cut nothing
_MOST_OVER_MAIN = (
    2.0  # a rise that is larger still is the 660 itself, under one of the weak steps of akimotoite
)
_DEPTH, _WIDTH, _VS, _CONTRAST = range(4)  # the rows of a ramp's ranges, as the kernels take them


class Ramp(NamedTuple):
    """A discontinuity, and the bounds of its prior. Its name goes into those of its quantities."""

    name: str
    depth_km: Range
    contrast_pct: Range = _CONTRAST_PCT
    """Negative for a drop in Vs."""
    width_km: Range = (0.1, 40.0)
    vs_km_s: Range = (4.0, 7.0)
    usual_km: float | None = None
    """Its depth in the first guess, which also orders the ramps; the middle of `depth_km` if it is not given."""
    in_reference: bool = False
    """Whether it takes the place of a jump that the reference has near `usual_km`."""
    is_layer: bool = False
    """Whether it is a candidate, which the model has only if the evidence asks for it."""


class PriorSettings(Settings):
    """What is assumed before the data are seen. The bounds are those of Glasgow (2022), Table 4.1."""

    depth_410_km: Range = Field((375.0, 445.0), description="Bounds on the depth of the middle of the 410.")
    depth_520_km: Range = Field((470.0, 600.0), description="Likewise for the 520.")
    depth_660_km: Range = Field((615.0, 705.0), description="Likewise for the 660.")
    width_km: Range = Field((0.1, 40.0), description="Bounds on the width of each discontinuity.")
    width_410_km: Range | None = Field(
        None, description="Bounds on the 410's width alone, in place of width_km."
    )
    width_520_km: Range | None = Field(None, description="Likewise for the 520.")
    width_660_km: Range | None = Field(None, description="Likewise for the 660.")
    contrast_410_pct: Range = Field(_CONTRAST_PCT, description="Bounds on the 410's Vs contrast, from 0.")
    contrast_520_pct: Range = Field(_CONTRAST_PCT, description="Likewise for the 520.")
    contrast_660_pct: Range = Field(_CONTRAST_PCT, description="Likewise for the 660.")
    vs_km_s: Range = Field((4.6, 6.4), description="Bounds on Vs at the top and bottom of each.")
    gradient_sd_per_s: float = Field(
        0.0003,
        gt=0,
        le=0.002,
        description="How far each Vs gradient between discontinuities strays from the reference's, in km/s per km.",
    )

    @model_validator(mode="after")
    def _ranges_fit(self) -> Self:
        for name, value in self:
            if name.startswith("contrast"):
                if not (value[0] == 0 and 1 <= value[1] <= _CONTRAST_PCT[1]):
                    raise ValueError(
                        f"{name} must start at 0, against which a detection is judged, and end between 1 and 20"
                    )
            elif isinstance(value, tuple) and not 0 < value[0] < value[1]:
                raise ValueError(f"{name} must be two positive numbers, the smaller first")
        depths = [*self.depth_410_km, *self.depth_520_km, *self.depth_660_km]
        if depths != sorted(depths):
            raise ValueError("the depth ranges of the 410, 520 and 660 must not overlap")
        widest_km = [ramp.width_km[1] for ramp in self.ramps()]
        if max(widest_km) > 60 or depths[0] - widest_km[0] / 2 < 320 or depths[-1] + widest_km[-1] / 2 > 745:
            raise ValueError(
                "discontinuities must be at most 60 km wide, and lie wholly within 320 to 745 km"
            )
        if self.vs_km_s[0] < 4 or self.vs_km_s[1] > 7:
            raise ValueError("vs_km_s must lie within 4 to 7")
        return self

    def ramps(self) -> list[Ramp]:
        return [
            Ramp(
                name,
                depth_km=getattr(self, f"depth_{name}_km"),
                contrast_pct=getattr(self, f"contrast_{name}_pct"),
                width_km=getattr(self, f"width_{name}_km") or self.width_km,
                vs_km_s=self.vs_km_s,
                usual_km=int(name)
                if name in MAIN
                else np.clip(int(name), *getattr(self, f"depth_{name}_km")),
                in_reference=name in MAIN,
            )
            for name in DISCONTINUITIES
        ]


class Ramps(Model):
    """What both priors share. Vp and density depart from the reference's as Vs does, times their ratios."""

    def __init__(
        self,
        reference: Profile,
        ramps: Sequence[Ramp],
        vp_ratio: float,
        density_ratio: float,
        gradient_sd_per_s: float,
        join_km: float = JOIN_KM,
    ) -> None:
        # The bounds on Vs are those of a mantle with no drop.
        slower = 1 + min([0, *(ramp.contrast_pct[0] for ramp in ramps if ramp.is_layer)]) / 100
        self.ramps = [
            ramp._replace(vs_km_s=(ramp.vs_km_s[0] * slower, ramp.vs_km_s[1]))
            for ramp in sorted(ramps, key=_usual_km)
        ]
        if len({ramp.name for ramp in ramps}) < len(ramps):
            raise InputError("Two ramps have one name: give each its own.")
        super().__init__(reference, self._bounds())
        self.discontinuities = tuple(ramp.name for ramp in self.ramps)
        self.quantities = of_discontinuities(*self.discontinuities)
        self.limits = [limit for ramp in self.ramps for limit in self._limits(ramp)]

        self._gradient_sd, self._ratios = gradient_sd_per_s, np.array([vp_ratio, 1.0, density_ratio])
        ranges = [(ramp.depth_km, ramp.width_km, ramp.vs_km_s, ramp.contrast_pct) for ramp in self.ramps]
        self._ranges = np.array(ranges, dtype=np.float64)
        self._weak = [k for k, ramp in enumerate(self.ramps) if not ramp.in_reference]
        jumps_km = [
            km for ramp in self.ramps if ramp.in_reference for km in reference.jump_km(_usual_km(ramp))
        ]
        edges_km = np.array([join_km, *jumps_km, _LOWER_JOIN_KM])
        self._joins = np.column_stack([edges_km[[0, -1]], *reference.at(edges_km[[0, -1]])])
        top = np.array(reference.at(edges_km[::2], "below"))
        bottom = np.array(reference.at(edges_km[1::2], "above"))
        slope = (bottom - top) / np.diff(edges_km)[::2]
        self._zone = np.cumsum([0, *(ramp.in_reference for ramp in self.ramps)])
        """For each gradient, how many of the reference's jumps lie above it."""
        self._lines = np.stack([(top - slope * edges_km[::2]).T, slope.T], axis=1)[self._zone].copy()
        """[gradient, intercept or slope, Vp or Vs or density]: the reference between those jumps."""

    @abstractmethod
    def _bounds(self) -> dict[str, Range]: ...

    def _limits(self, ramp: Ramp) -> Iterator[Limit]:
        name = ramp.name
        yield Limit("layer" if ramp.is_layer else "depth", name, (f"depth_{name}_km",), ramp.depth_km)
        yield Limit("width", name, (f"width_{name}_km",), ramp.width_km)
        yield Limit("vs", name, (f"vs_top_{name}_km_s", f"vs_bottom_{name}_km_s"), ramp.vs_km_s)
        if f"contrast_{name}_pct" in self.names:  # a bound of zero is for the detection to judge
            yield Limit("contrast", name, (f"contrast_{name}_pct",), tuple(filter(None, ramp.contrast_pct)))

    def describe(self, parameters: Floats) -> dict[str, Floats]:
        rows = np.ascontiguousarray(parameters, np.float64).reshape(-1, len(self.names))
        knots = np.array([self.evaluate(x)[1] for x in rows])
        return self.measure(knots.reshape(*parameters.shape[:-1], -1, 4))

    def measure(self, knots: Knots) -> dict[str, Floats]:
        """The quantities of knots [..., knot, 4], and then Vs at each top and bottom."""
        depth, _, vs, _ = np.ascontiguousarray(knots.reshape(-1, *knots.shape[-2:]).T)
        values, corners = {}, dict[str, Floats]()
        for k, name in enumerate(self.discontinuities):
            top, bottom = 2 * k + 1, 2 * k + 2
            values[f"depth_{name}_km"] = (depth[top] + depth[bottom]) / 2
            values[f"width_{name}_km"] = depth[bottom] - depth[top]
            values[f"contrast_{name}_pct"] = _contrast_pct(depth, vs, k)
            corners |= {f"vs_top_{name}_km_s": vs[top], f"vs_bottom_{name}_km_s": vs[bottom]}
        if "thickness_km" in self.quantities:
            values["thickness_km"] = values["depth_660_km"] - values["depth_410_km"]
        if NET_CONTRAST in self.quantities:
            values[NET_CONTRAST] = values["contrast_410_pct"] + values[f"contrast_{SLOW_LAYER}_pct"]
        return {name: value.reshape(knots.shape[:-2])[()] for name, value in (values | corners).items()}

    def usual_corners(self, width_km: float = 10.0) -> Floats:
        """[ramp, 4]: the reference with its jumps spread over a width, and weak ramps taken out of its gradients."""
        middle_km = np.array([_usual_km(ramp) for ramp in self.ramps])
        lines = sliding_window_view(self._lines[:, :, 1], 2, axis=0)
        sides_km_s = lines[:, 0] + lines[:, 1] * middle_km[:, None]
        for k in self._weak:
            contrast_pct = math.copysign(_WEAK_PCT, sum(self.ramps[k].contrast_pct))
            sides_km_s[k] *= 1 + np.array([-1, 1]) * contrast_pct / 200
        ends_km_s = np.array([self._joins[0, 2], *sides_km_s.ravel(), self._joins[1, 2]])
        gradient = np.diff(ends_km_s)[::2] / np.diff([self._joins[0, 0], *middle_km, _LOWER_JOIN_KM])
        half_km = np.array([-width_km, width_km]) / 2
        corners_km_s = sides_km_s + sliding_window_view(gradient, 2) * half_km
        return np.hstack([middle_km[:, None] + half_km, corners_km_s])

    def first_guess(self, width_km: float = 10.0) -> Knots:
        return _knots(self.usual_corners(width_km), self._joins, self._lines, self._ratios)

    def alternatives(self, x: Floats) -> Iterator[tuple[str, str, Profile]]:
        for source, name, column in (("Vp ratio", "vp_ratio", 0), ("density ratio", "density_ratio", 2)):
            other = deepcopy(self)
            other._ratios[column] += _RATIO_CHANGE
            yield source, f"{name} + {_RATIO_CHANGE}", other.profile(x)


class EarthLikeRamps(Ramps):
    """Flat in depth, width and contrast, with the gradients held near the reference's.

    The last parameters, in standard deviations, say how the gradients differ from each other. All then shift together
    by whatever makes the model meet the reference at both joins.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        count = len(self.ramps)
        self._own = slice(3 * count, None)
        self._parts = np.where(self._zone == self._zone.max(), _DEEP_PARTS, 1.0)
        self._ceilings = np.array([self._ceiling(k) for k in range(count)])
        gradients = self._gradient_sd, _differences(count + 1), self._parts, self._ceilings
        self._constants = self.bounds, self._ranges, self._joins, self._lines, self._ratios, *gradients
        self.steps = np.array([0.2, 1.0, 0.05] * count + [0.05] * count)
        self.redrawn_together = [
            *((3 * k, 3 * k + 1, 3 * k + 2) for k in range(count)),
            *((3 * k,) for k in range(count)),
            *((3 * k, 3 * k + 1) for k in self._weak * 2),  # a weak ramp has the most modes
        ]

    def _bounds(self) -> dict[str, Range]:
        bounds: dict[str, Range] = {}
        for ramp in self.ramps:
            ranges = ramp.depth_km, ramp.width_km, ramp.contrast_pct
            bounds |= zip(of_discontinuities(ramp.name), ranges, strict=True)
        return bounds | {f"gradient_{k + 1}": _GRADIENT_BOUNDS for k in range(len(self.ramps))}

    def _ceiling(self, k: int) -> int:
        """The ramp whose contrast limits a layer's, lest it take the place of the 410 or the 660; or itself."""
        low, high = self.ramps[k].depth_km
        overlapped = (
            n
            for n, one in enumerate(self.ramps)
            if one.in_reference and low < one.depth_km[1] and one.depth_km[0] < high
        )
        return next(overlapped, k) if self.ramps[k].is_layer else k

    def evaluate(self, x: Floats) -> tuple[float, Knots]:
        return _earth_like(x, *self._constants)

    def without(self, discontinuity: str) -> Self:
        other, capped = (
            super().without(discontinuity),
            self._ceilings == self.discontinuities.index(discontinuity),
        )
        rows = 3 * np.flatnonzero(capped) + 2
        other.bounds[rows] = np.minimum(
            other.bounds[rows], other.bounds[self.names.index(f"contrast_{discontinuity}_pct")]
        )
        return other

    @property
    def _extents(self) -> Floats:
        extents = super()._extents
        extents[self._own] = math.sqrt(2 * math.pi)
        return extents

    def strain(self, x: Floats) -> Floats:
        strain = super().strain(x)
        strain[self._own] = x[self._own]
        return np.append(strain, self._shift(x) / _SHARED_GRADIENT_SD_PER_S)

    def alternatives(self, x: Floats) -> Iterator[tuple[str, str, Profile]]:
        yield from super().alternatives(x)
        yield "sum of the contrasts", "not taken from the gradients", self._unshifted(x)

    def _unshifted(self, x: Floats) -> Profile:
        """The Earth if its gradients took no shift, and the lower mantle were as much faster as it then must be."""
        other = deepcopy(self)
        shift, other._joins[1, 2] = self._shift(x), self._joins[1, 2] + 1
        other._joins[1, 2] = self._joins[1, 2] - shift / (other._shift(x) - shift)
        faster = (other._joins[1, 2] / self._joins[1, 2]) ** np.append(0, self._ratios)
        other._joins[1] = self._joins[1] * faster
        table = other.profile(x).table
        table[table[:, 0] > _LOWER_JOIN_KM] *= faster
        return self.reference.with_table(table)

    def _shift(self, x: Floats) -> float:
        """What each part adds to a gradient. It is linear in Vs at the lower join."""
        depth_km, vs_km_s = self.knots(x)[:, [0, 2]].T
        departures = (np.diff(vs_km_s) / np.diff(depth_km))[::2] - self._lines[:, 1, 1]
        return departures.sum() / self._parts.sum()

    def other_priors(self) -> Iterator[tuple[str, str, Floats]]:
        for factor in (_GRADIENT_SD_FACTOR, 1 / _GRADIENT_SD_FACTOR):
            tighter = np.ones(len(self.names) + 1)
            tighter[:-1][self._own] = 1 / factor
            yield "prior on gradients", f"gradient_sd_per_s times {factor:.2g}", tighter

    def _candidates(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        x = uniform(random, self.bounds, count)
        x[:, self._own] = random.standard_normal((count, len(self.ramps)))
        return x, -0.5 * (x[:, self._own] ** 2).sum(axis=1)


class FlatRamps(Ramps):
    """Flat in the corners of each ramp, wherever its contrast has the right sign: the prior of Glasgow (2022)."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._earth_like = EarthLikeRamps(*arguments)
        self.redrawn_together = [(4 * k, 4 * k + 1) for k in self._weak or range(len(self.ramps))]

    def _bounds(self) -> dict[str, Range]:
        bounds: dict[str, Range] = {}
        for ramp in self.ramps:
            name, (low, high), half_km = ramp.name, ramp.depth_km, ramp.width_km[1] / 2
            bounds |= {f"top_{name}_km": (low - half_km, high), f"bottom_{name}_km": (low, high + half_km)}
            bounds |= {f"vs_top_{name}_km_s": ramp.vs_km_s, f"vs_bottom_{name}_km_s": ramp.vs_km_s}
        return bounds

    def evaluate(self, x: Floats) -> tuple[float, Knots]:
        return _flat(x, self._ranges, self._joins, self._lines, self._ratios)

    @property
    def well_posed(self) -> Model:
        """The data cannot tell absolute Vs from depth, and this prior does not either."""
        return self._earth_like

    def _candidates(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        middle, width, *vs = (
            uniform(random, self._ranges[:, row], count) for row in (_DEPTH, _WIDTH, _VS, _VS)
        )
        corners = np.stack([middle - width / 2, middle + width / 2, *vs], axis=-1)
        return corners.reshape(count, -1), np.zeros(count)


def _usual_km(ramp: Ramp) -> float:
    return float(ramp.usual_km or sum(ramp.depth_km) / 2)


def _differences(count: int) -> Floats:
    """Orthonormal columns that each sum to zero, by Gram-Schmidt on Hadamard's. Any such give the same prior."""
    signs = (-1.0) ** np.bitwise_count(np.arange(count)[:, None] & np.arange(count))
    return np.ascontiguousarray(np.linalg.solve(np.linalg.cholesky(signs.T @ signs), signs.T).T[:, 1:])


@kernel()
def _knots(corners: Floats, joins: Floats, lines: Floats, ratios: Floats) -> Knots:
    """A corner is compared with the reference on its own side, so one equal to it in Vs is equal in all three."""
    knots = np.empty((2 * len(corners) + 2, 4))
    for column in range(4):
        knots[0, column], knots[-1, column] = joins[0, column], joins[1, column]
    for k in range(2 * len(corners)):
        depth, vs, side = corners[k // 2, k % 2], corners[k // 2, 2 + k % 2], (k + 1) // 2
        change = np.log(vs / (lines[side, 0, 1] + lines[side, 1, 1] * depth))
        knots[k + 1, 0], knots[k + 1, 2] = depth, vs
        for j in (0, 2):
            knots[k + 1, j + 1] = (lines[side, 0, j] + lines[side, 1, j] * depth) * np.exp(ratios[j] * change)
    return knots


@kernel()
def _contrast_pct(depth: Floats, vs: Floats, k: int) -> Floats:
    """The jump at a ramp's middle, between its two gradients extended, over their mean. Arrays go by knot."""
    up, top, bottom, down = 2 * k, 2 * k + 1, 2 * k + 2, 2 * k + 3
    half = (depth[bottom] - depth[top]) / 2
    above = vs[top] + (vs[top] - vs[up]) / (depth[top] - depth[up]) * half
    below = vs[bottom] - (vs[down] - vs[bottom]) / (depth[down] - depth[bottom]) * half
    return 200 * (below - above) / (below + above)


@kernel()
def _within(corners: Floats, ranges: Floats, joins: Floats) -> bool:
    """Whether the ramps keep their bounds, and lie in order between the joins."""
    above = joins[0, 0]
    for k in range(len(corners)):
        top, bottom = corners[k, 0], corners[k, 1]
        if not (
            ranges[k, _DEPTH, 0] <= (top + bottom) / 2 <= ranges[k, _DEPTH, 1]
            and ranges[k, _WIDTH, 0] <= bottom - top <= ranges[k, _WIDTH, 1]
            and ranges[k, _VS, 0] <= corners[k, 2] <= ranges[k, _VS, 1]
            and ranges[k, _VS, 0] <= corners[k, 3] <= ranges[k, _VS, 1]
            and above < top
        ):
            return False
        above = bottom
    return above < joins[1, 0]


@kernel()
def _flat(x: Floats, ranges: Floats, joins: Floats, lines: Floats, ratios: Floats) -> tuple[float, Knots]:
    corners = x.reshape(-1, 4)
    knots, allowed = _knots(corners, joins, lines, ratios), _within(corners, ranges, joins)
    for k in range(len(corners)):
        contrast = _contrast_pct(knots[:, 0], knots[:, 2], k)
        allowed &= max(contrast * ranges[k, _CONTRAST, 0], contrast * ranges[k, _CONTRAST, 1]) > 0
    return 0.0 if allowed else -math.inf, knots


@kernel()
def _earth_like(
    x: Floats,
    bounds: Floats,
    ranges: Floats,
    joins: Floats,
    lines: Floats,
    ratios: Floats,
    gradient_sd: float,
    differences: Floats,
    parts: Floats,
    ceilings: NDArray[np.intp],
) -> tuple[float, Knots]:
    count = len(ranges)
    corners, (gradient, spans, jumps) = np.empty((count, 4)), np.empty((3, count + 1))
    # Vs at the lower join is linear in the shift.
    above, vs, per_shift = joins[0, 0], joins[0, 2], 0.0
    for k in range(count + 1):
        middle, contrast = (x[3 * k], x[3 * k + 2]) if k < count else (joins[1, 0], 0.0)
        spans[k], jumps[k], above, own = middle - above, (200 + contrast) / (200 - contrast), middle, 0.0
        for j in range(count):
            own += differences[k, j] * x[3 * count + j]
        gradient[k] = lines[k, 1, 1] + gradient_sd * own
        vs = (vs + gradient[k] * spans[k]) * jumps[k]
        per_shift = (per_shift + parts[k] * spans[k]) * jumps[k]
    shift = (joins[1, 2] - vs) / per_shift
    for k in range(count + 1):
        gradient[k] += shift * parts[k]

    vs, squares = joins[0, 2], 0.0
    for k in range(count):
        half = x[3 * k + 1] / 2
        vs += gradient[k] * spans[k]
        corners[k, 0], corners[k, 1] = x[3 * k] - half, x[3 * k] + half
        corners[k, 2] = vs - gradient[k] * half
        vs *= jumps[k]
        corners[k, 3] = vs + gradient[k + 1] * half
        squares += x[3 * count + k] ** 2
    allowed = _within(corners, ranges, joins)
    for k in range(len(x)):
        allowed &= bounds[k, 0] <= x[k] <= bounds[k, 1]
    for k in range(count):
        allowed &= ceilings[k] == k or x[3 * k + 2] <= _MOST_OVER_MAIN * x[3 * ceilings[k] + 2]
    log_prior = -0.5 * (squares + (shift / _SHARED_GRADIENT_SD_PER_S) ** 2)
    return log_prior if allowed else -math.inf, _knots(corners, joins, lines, ratios)
