"""Least squares for the tensor, with a shift for each station, at each depth.

Everything works on each trace's normal equations, so that trying other shifts or stations costs almost nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.sources.tensors.plan import Reason
from mtzrf.catalog.tables import Flags, Floats

Indices = NDArray[np.intp]

# Five tensors with no trace, in rows of ELEMENTS.
DEVIATORIC = np.array([[1.0, 0, -1, 0, 0, 0], [0, 1, -1, 0, 0, 0], *np.eye(6)[3:]])

_ROUNDS, _MOST_STARTS = 30, 61  # of alignment, and of common shifts to start from, at most
_SINGULAR = 1e-10  # the ratio of eigenvalues below which an element is not resolved
# Independent values in a trace's misfit: twice the bandwidth, times the length of a regional wave train.
_FREEDOM_PER_TRACE = 3.0

# All traces share the model's errors, so however many there are, they tell depths apart as about this many
# independent values would. With speeds wrong by 4%, the 90% range then holds the true depth at least that often.
_MOST_FREEDOM = 30.0
_CHI2_90 = 2.706  # with one degree of freedom
_DEPTH_STEPS = 2001  # on which the range is sought

FEWEST_STATIONS = 3  # with fewer, none can be checked against the others

_WILD, _WRONG_GAIN = 10.0, 3.0  # ratios of amplitude: to the median station's, and to what the others predict
# A station fails under the first reduction of variance, and keeps its Z if that alone has the second.
_LEAST_REDUCTION, _GOOD_REDUCTION = 0.25, 0.5


class NormalEquations(NamedTuple):
    """Weighted products of the kernels G and the data d, by depth z, station s, component c and shift k."""

    gg: Floats  # z, s, c, unknown, unknown
    gd: Floats  # z, s, c, k, unknown
    dd: Floats  # s, c, k
    shift_penalty: (
        Floats  # s, k: the square of a shift in its standard deviations; infinite where it is not allowed
    )


class Fit(NamedTuple):
    """At each depth."""

    unknowns: Floats
    shifts: Indices  # for each station, used or not
    reduction: Floats  # of variance, as a share
    cost: Floats  # twice the negative logarithm of the posterior


def kernels(functions: Floats, azimuth_deg: float) -> Floats:
    """Z, R and T for each of the six elements, from Herrmann's functions (Minson and Dreger, 2008).

    The axes (..., function, sample) become (..., component, element, sample).
    """
    zss, zds, zdd, rss, rds, rdd, tss, tds, zex, rex = np.moveaxis(functions, -2, 0)
    azimuth = np.radians(azimuth_deg)
    cos, sin, cos2, sin2 = np.cos(azimuth), np.sin(azimuth), np.cos(2 * azimuth), np.sin(2 * azimuth)
    rows = [
        [
            ex / 3 - dd / 6 + ss * cos2 / 2,
            ex / 3 - dd / 6 - ss * cos2 / 2,
            (ex + dd) / 3,
            ss * sin2,
            ds * cos,
            ds * sin,
        ]
        for ss, ds, dd, ex in ((zss, zds, zdd, zex), (rss, rds, rdd, rex))
    ]
    rows.append([tss * sin2 / 2, -tss * sin2 / 2, 0 * tss, -tss * cos2, tds * sin, -tds * cos])
    return np.moveaxis(np.array(rows), (0, 1), (-3, -2))


def products(kernel: Floats, windows: Floats, weight: float) -> tuple[Floats, Floats, Floats]:
    """One station's part of `NormalEquations`, from kernels (z, c, unknown, sample) and data (c, k, sample)."""
    across = np.swapaxes(kernel, -1, -2)
    return weight * kernel @ across, weight * windows @ across, weight * np.vecdot(windows, windows)


def solve(gg: Floats, gd: Floats) -> Floats:
    return np.vecdot(np.linalg.pinv(gg, hermitian=True, rtol=_SINGULAR), gd[..., None, :])


def is_resolved(gg: Floats) -> bool:
    values = np.linalg.eigvalsh(gg)
    return bool(values[0] > _SINGULAR * values[-1])


def at_shifts(equations: NormalEquations, shifts: Indices, used: Flags) -> tuple[Floats, Floats, Floats]:
    """Each station's gg, gd and dd at each depth, summed over the components that are used."""
    gd = np.take_along_axis(equations.gd, shifts[:, :, None, None, None], 3)[:, :, :, 0]
    dd = np.take_along_axis(equations.dd[None], shifts[:, :, None, None], 3)[..., 0]
    return (
        np.sum(equations.gg * used[..., None, None], 2),
        np.sum(gd * used[..., None], 2),
        np.sum(dd * used, 2),
    )


def search(equations: NormalEquations, used: Flags) -> Fit:
    """The best fit that is reached from any shift common to all stations."""
    n_depths, n_stations, _, n_shifts, _ = equations.gd.shape
    common = np.linspace(0, n_shifts - 1, min(n_shifts, _MOST_STARTS)).round()
    apart = np.abs(np.arange(n_shifts) - common[:, None, None])
    starts = np.where(np.isfinite(equations.shift_penalty), apart, np.inf).argmin(-1)
    fits = _align(equations, used, np.ones((1, n_stations)), np.repeat(starts[:, None], n_depths, 1))
    best = fits.cost.argmin(0), np.arange(n_depths)
    return Fit(*(part[best] for part in fits))


class DepthRange(NamedTuple):
    """The ends of the 90% range, NaN where the depths tried do not close it; and the spread about the best."""

    lo_km: float
    hi_km: float
    sd_km: float


def depth_range(depths_km: Floats, reduction: Floats, used: Flags) -> DepthRange:
    """From the ratio of each depth's misfit to the least."""
    if len(depths_km) == 1:
        return DepthRange(math.nan, math.nan, math.nan)
    fine_km = np.union1d(depths_km, np.linspace(depths_km[0], depths_km[-1], _DEPTH_STEPS))
    # The root of χ² is straight on either side of its least value, where χ² itself is not.
    chi2 = np.interp(fine_km, depths_km, np.sqrt(_depth_chi2(reduction, used))) ** 2
    # A sharp least value says no more than that its neighbours are worse.
    best_km = depths_km[reduction.argmax()]
    nearest = depths_km[np.abs(fine_km[:, None] - depths_km).argmin(1)]
    chi2[nearest == best_km] = 0.0
    within_km = fine_km[chi2 <= _CHI2_90]
    return DepthRange(
        within_km[0] if chi2[0] > _CHI2_90 else math.nan,
        within_km[-1] if chi2[-1] > _CHI2_90 else math.nan,
        math.sqrt(np.average((fine_km - best_km) ** 2, weights=np.exp(-chi2 / 2))),
    )


def _depth_chi2(reduction: Floats, used: Flags) -> Floats:
    """Along the last axis."""
    freedom = 1 / (1 / (_FREEDOM_PER_TRACE * used.sum()) + 1 / _MOST_FREEDOM)
    return freedom * np.log((1 - reduction) / (1 - reduction.max(-1, keepdims=True)))


def bootstrap(
    equations: NormalEquations, fit: Fit, used: Flags, random: np.random.Generator, count: int
) -> Floats:
    """The unknowns, for stations that are drawn with replacement, at depths that are drawn by their misfit."""
    present = used.any(1)
    times = random.multinomial(present.sum(), present / present.sum(), count).astype(float)
    fits = _align(equations, used, times, np.repeat(fit.shifts[None], count, 0))
    # With Gumbel's noise, the greatest log likelihood is a draw in proportion to the likelihood.
    depths = (random.gumbel(size=fits.reduction.shape) - _depth_chi2(fits.reduction, used) / 2).argmax(1)
    return fits.unknowns[np.arange(count), depths]


def _align(equations: NormalEquations, used: Flags, times: Floats, shifts: Indices) -> Fit:
    """Alternate between the tensor and the shifts that correlate best with it, for a batch b of trials.

    ``times`` (b, s) is how often each station counts, and ``shifts`` (b, z, s) where it starts.
    """
    # A station that is left out is still aligned, to show how it fits.
    present = used.sum(1) > 0
    gd = np.sum(equations.gd * (used | ~present[:, None])[..., None, None], 2)
    gg, dd = np.sum(equations.gg * used[..., None, None], 2), np.sum(equations.dd * used[..., None], 1)
    inverse = np.linalg.pinv(np.tensordot(times, gg, (1, 1)), _SINGULAR, hermitian=True)
    inverse = np.broadcast_to(inverse, (len(shifts), *inverse.shape[1:]))
    times = np.broadcast_to(times * present, (len(shifts), len(present)))
    free = _FREEDOM_PER_TRACE * times @ used.sum(1)
    station, shifts = np.arange(len(present)), shifts.copy()
    unknowns, reduction, cost = np.empty(inverse.shape[:-1]), *np.empty((2, *inverse.shape[:2]))
    for depth, own in enumerate(gd):
        moving = np.arange(len(shifts))
        for last in np.arange(_ROUNDS) == _ROUNDS - 1:
            now, counts = shifts[moving, depth], times[moving]
            summed = np.einsum("bs,bsu->bu", counts, own[station, now])
            unknowns[moving, depth] = found = np.vecdot(inverse[moving, depth], summed[:, None])
            energy = np.maximum(np.vecdot(counts, dd[station, now]), np.finfo(float).tiny ** 0.5)
            left = np.maximum(1 - np.vecdot(found, summed) / energy, _SINGULAR)
            reduction[moving, depth] = 1 - left
            cost[moving, depth] = free[moving] * np.log(left) + np.vecdot(
                counts, equations.shift_penalty[station, now]
            )
            scaled = found * (2 * free[moving] / (left * energy))[:, None]
            better = (np.tensordot(scaled, own, (1, 2)) - equations.shift_penalty).argmax(-1)
            moved = np.any(better != now, 1)
            if last or not moved.any():
                break
            moving = moving[moved]
            shifts[moving, depth] = better[moved]
    return Fit(unknowns, shifts, reduction, cost)


def screen(equations: NormalEquations, used: Flags) -> tuple[Flags, dict[int, Reason]]:
    """The traces that are kept, and why each station lost any: a wrong gain, a reversed sensor, or only noise."""
    used, reasons = used.copy(), {}
    if used.any(1).sum() >= FEWEST_STATIONS:
        # One such station would draw the whole fit to itself. The weights have taken out distance.
        size = np.sqrt(np.sum(equations.dd.mean(-1) * used, 1) / np.maximum(used.sum(1), 1))
        ratio = size / np.median(size[used.any(1)])
        for station in np.flatnonzero(used.any(1) & ((ratio > _WILD) | (ratio < _WILD**-2))).tolist():
            vertical = np.sqrt(equations.dd[station, 0].mean()) * ratio[station] / size[station]
            used[station, int(ratio[station] > _WILD > vertical) :] = False
            reasons[station] = Reason("amplitude", f"{ratio[station]:.2g} times the median station's")
    while used.any(1).sum() > FEWEST_STATIONS:
        station, why, keep_vertical = _worst(equations, search(equations, used), used)
        if not why:
            break
        used[station, int(keep_vertical) :] = False
        reasons[station] = why
    return used, reasons


def _worst(equations: NormalEquations, fit: Fit, used: Flags) -> tuple[int, Reason | None, bool]:
    """Of the stations that fail against the tensor of the others, that with the largest misfit."""
    depth = fit.reduction.argmax()
    gg, gd, _ = (part[depth] for part in at_shifts(equations, fit.shifts, used))
    others = solve(gg.sum(0) - gg, gd.sum(0) - gd)

    def judged(traces: Flags) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gg, gd, dd = (part[depth] for part in at_shifts(equations, fit.shifts, traces))
        predicted = np.einsum("su,suv,sv->s", others, gg, others)
        misfit = dd - 2 * np.vecdot(others, gd) + predicted
        with np.errstate(divide="ignore", invalid="ignore"):
            return misfit, 1 - misfit / dd, np.sqrt(dd / predicted)

    misfit, reduction, ratio = judged(used)
    fails = used.any(1) & ((reduction < _LEAST_REDUCTION) | (ratio > _WRONG_GAIN))
    # One near a node fits poorly too, but does no harm, and tells where the node is.
    fails &= misfit >= np.median(misfit[used.any(1)])
    if not fails.any():
        return 0, None, False
    station = int(np.where(fails, misfit, -np.inf).argmax())
    # Tilt makes horizontals noisy at long periods, and spares the vertical.
    vertical = judged(used & [True, False, False])[1][station]
    keep_vertical = bool(used[station, 1:].any() and vertical > _GOOD_REDUCTION)
    if not 1 / _WRONG_GAIN < ratio[station] < _WRONG_GAIN:
        why = Reason("amplitude", f"{ratio[station]:.2g} times what the others predict")
        return station, why, keep_vertical
    return station, Reason("poor fit"), keep_vertical
