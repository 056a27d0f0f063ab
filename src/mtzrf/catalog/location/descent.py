"""Kernels that carry trial hypocentres downhill, by Geiger's method with robust weights in a trust region.

The misfit is a negative log-probability. A residual r of standard error σ has u = r / (σ s), where s is the
event's own scale, and the density (1 + u² / 5.55)⁻⁴ / s, which is Student's with 7 degrees of freedom, above a
floor for outliers. The prior on s is worth `PRIOR_PICKS` picks (Jordan and Sverdrup, 1981).
"""

import math

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.location.travel_times import travel_time
from mtzrf.catalog.tables import Floats
from mtzrf.workflow.kernels import kernel

EAST, NORTH, DEPTH, TIME, SCALE, MISFIT, DEPTH_SD, CONVERGED = range(8)
"""The columns of a trial. The first four are also those of a pick, whose `DEPTH` is its station's."""
PHASE, PRECISION, LEVEL = range(4, 7)
"""The other columns of a pick: 0 or 1, the inverse of its standard error, and its page of the search grid."""

WIDTH = 5.55  # makes s the standard deviation of Gaussian residuals, which are fitted with 95% efficiency
FLOOR = 1.1e-3  # a residual of 5 σ is as likely an outlier as not
PRIOR_PICKS = 8.0  # so an event needs about as many of its own to change its scale
UNKNOWNS = 4

_FARTHEST_KM = 2000.0  # a trial that strays farther has lost the network
_TINY = 1e-10


@kernel()
def descend(
    table: Floats,
    grid: Floats,
    depths: Floats,
    root_step: float,
    picks: Floats,
    spans: NDArray[np.int64],
    bounds: Floats,
    trials: Floats,
    steps: int,
    tolerance: float,
) -> None:
    """Improve each trial in place, until a step promises to lower the misfit by less than the tolerance.

    A row of ``spans`` is the trial's first pick, its end, and a pick to leave out; one of ``bounds`` is its least
    and greatest depth. A trial without a scale gets one, and an origin time. Times come from the grid, by page,
    depth and square root of distance, or if that is empty from rays.
    """
    longest = 1
    for k in range(len(trials)):
        longest = max(longest, spans[k, 1] - spans[k, 0])
    rows, kept, normal = np.empty((longest, 5)), np.empty((longest, 5)), np.empty((4, 5))
    spare, step, at = np.empty(longest), np.empty(4), np.empty(4)
    for k in range(len(trials)):
        trials[k, DEPTH] = min(max(trials[k, DEPTH], bounds[k, 0]), bounds[k, 1])
        scale, misfit, converged, depth_sd = trials[k, SCALE], math.inf, False, math.inf
        reach = reach_down = 10 + 0.5 * math.hypot(trials[k, EAST], trials[k, NORTH]) + abs(trials[k, DEPTH])
        for j in range(4):
            step[j] = 0.0
        for iteration in range(steps + 1):
            for j in range(4):
                at[j] = trials[k, j] + step[j]
            n, node = 0, 0
            while node < len(depths) - 2 and depths[node + 1] < at[DEPTH]:
                node += 1
            for i in range(spans[k, 0], spans[k, 1]):
                if i == spans[k, 2]:
                    continue
                east, north = at[EAST] - picks[i, EAST], at[NORTH] - picks[i, NORTH]
                distance = math.sqrt(east**2 + north**2) + _TINY
                if len(grid):
                    page, column = int(picks[i, LEVEL]), int(math.sqrt(distance) / root_step)
                    column = min(column, grid.shape[2] - 2)
                    per_km, thickness = 1 / ((2 * column + 1) * root_step**2), depths[node + 1] - depths[node]
                    beyond, share = (
                        distance - (column * root_step) ** 2,
                        (at[DEPTH] - depths[node]) / thickness,
                    )
                    upper_slope = (grid[page, node, column + 1] - grid[page, node, column]) * per_km
                    lower_slope = (grid[page, node + 1, column + 1] - grid[page, node + 1, column]) * per_km
                    upper = grid[page, node, column] + upper_slope * beyond
                    change = grid[page, node + 1, column] + lower_slope * beyond - upper
                    time, by_depth = upper + share * change, change / thickness
                    by_distance = upper_slope + share * (lower_slope - upper_slope)
                else:
                    time, by_distance, by_depth = travel_time(
                        table, int(picks[i, PHASE]), distance, at[DEPTH], -picks[i, DEPTH]
                    )
                precision = picks[i, PRECISION]
                along = precision * by_distance / distance
                rows[n, EAST], rows[n, NORTH], rows[n, DEPTH] = (
                    along * east,
                    along * north,
                    precision * by_depth,
                )
                rows[n, TIME], rows[n, 4] = precision, precision * (picks[i, TIME] - at[TIME] - time)
                n += 1
            if math.isnan(scale):
                for i in range(n):
                    spare[i] = rows[i, 4] / rows[i, TIME]
                shift, scale = _ranked(spare, n, n // 2), 1e6
                at[TIME] += shift
                for i in range(n):
                    rows[i, 4] -= shift * rows[i, TIME]
            moved, sank = math.hypot(step[EAST], step[NORTH]), abs(step[DEPTH])
            for j in range(4):
                step[j] = 0.0
            tried, better_scale = _weigh(rows, n, step, scale, normal)
            if not iteration or (tried < misfit and math.hypot(at[EAST], at[NORTH]) < _FARTHEST_KM):
                reach, reach_down = max(reach, 2 * moved), max(reach_down, 1.5 * sank)
                for j in range(4):
                    trials[k, j] = at[j]
                rows, kept = kept, rows
            else:
                # The misfit has corners, most of them in depth, so depth is reined in first.
                reach, reach_down = max(moved, sank) / 2 + _TINY, sank / 4
                tried, better_scale = misfit, scale
            if better_scale > 1.5:
                # Student's scale breaks down at one outlier in eight, and this order statistic at nearly half.
                for i in range(n):
                    spare[i] = abs(kept[i, 4])
                typical = _ranked(spare, n, min((n + UNKNOWNS - 1) // 2, n - 1))
                better_scale = min(better_scale, 1.5 * max(typical, 1.0))
            scale = better_scale
            misfit, _ = _weigh(kept, n, step, scale, normal)
            least = max(bounds[k, 0] - at[DEPTH], -reach_down)
            most = min(bounds[k, 1] - at[DEPTH], reach_down)
            promised = misfit
            for _ in range(2 if len(grid) else 6):
                depth_sd = _solve(normal, step, reach, least, most)
                before = promised
                promised, _ = _weigh(kept, n, step, scale, normal)
                if before - promised < tolerance / 4:
                    break
            converged = misfit - promised < tolerance and abs(tried - misfit) < 100 * tolerance
            if converged:
                break
        trials[k, SCALE], trials[k, MISFIT] = scale, misfit
        trials[k, DEPTH_SD], trials[k, CONVERGED] = depth_sd, converged


@kernel()
def _weigh(rows: Floats, n: int, step: Floats, scale: float, normal: Floats) -> tuple[float, float]:
    """The linearised misfit after a step, and a better scale. Fills the upper half of the normal equations."""
    per_width, floor = 1 / (WIDTH * scale**2), FLOOR * 4 * scale / (3 + scale)
    misfit, product, squares, inliers = 0.0, 1.0, 0.0, 0.0
    ee = en = ez = et = er = nn = nz = nt = nr = zz = zt = zr = tt = tr = 0.0
    for i in range(n):
        east, north, down, time, residual = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4]
        left = residual - east * step[0] - north * step[1] - down * step[2] - time * step[3]
        taper = 1 / (1 + left**2 * per_width)
        density = taper**4 + floor
        inlier = taper**4 / density
        product *= density
        if product < 1e-200:
            misfit, product = misfit - math.log(product), 1.0
        weight = 8 * per_width * taper * inlier
        squares, inliers = squares + weight * left**2, inliers + inlier
        e, m, z, t = weight * east, weight * north, weight * down, weight * time
        ee, en, ez, et, er = ee + e * east, en + e * north, ez + e * down, et + e * time, er + e * residual
        nn, nz, nt, nr = nn + m * north, nz + m * down, nt + m * time, nr + m * residual
        zz, zt, zr, tt, tr = zz + z * down, zt + z * time, zr + z * residual, tt + t * time, tr + t * residual
    normal[0, 0], normal[0, 1], normal[0, 2], normal[0, 3], normal[0, 4] = ee, en, ez, et, er
    normal[1, 1], normal[1, 2], normal[1, 3], normal[1, 4] = nn, nz, nt, nr
    normal[2, 2], normal[2, 3], normal[2, 4], normal[3, 3], normal[3, 4] = zz, zt, zr, tt + 1e-300, tr
    freedom = PRIOR_PICKS - UNKNOWNS
    misfit += (n + freedom) * math.log(scale) + PRIOR_PICKS / (2 * scale**2) - math.log(product)
    counted = inliers + (n - inliers) * scale / (3 + scale)
    return misfit, math.sqrt((PRIOR_PICKS + squares * scale**2) / (counted + freedom))


@kernel()
def _solve(normal: Floats, step: Floats, reach: float, least: float, most: float) -> float:
    """Set the step, within its limits, by eliminating time and then the epicentre. Returns the error in depth."""
    for i in range(3):
        for j in range(i, 3):
            normal[i, j] -= normal[i, 3] * normal[j, 3] / normal[3, 3]
        normal[i, 4] -= normal[i, 3] * normal[3, 4] / normal[3, 3]
    damping, curvature = _TINY * normal[3, 3], 0.0
    for attempt in range(12):
        ee, en, nn = normal[0, 0] + damping, normal[0, 1], normal[1, 1] + damping
        inverse = 1 / max(ee * nn - en**2, 1e-300)
        east = (nn * normal[0, 4] - en * normal[1, 4]) * inverse
        north = (ee * normal[1, 4] - en * normal[0, 4]) * inverse
        east_per_km = (nn * normal[0, 2] - en * normal[1, 2]) * inverse
        north_per_km = (ee * normal[1, 2] - en * normal[0, 2]) * inverse
        zz = max(normal[2, 2] - normal[0, 2] * east_per_km - normal[1, 2] * north_per_km, 0.0) + damping
        if not attempt:
            curvature = zz
        step[DEPTH] = min(max((normal[2, 4] - normal[0, 2] * east - normal[1, 2] * north) / zz, least), most)
        step[EAST], step[NORTH] = east - east_per_km * step[DEPTH], north - north_per_km * step[DEPTH]
        excess = math.sqrt(step[EAST] ** 2 + step[NORTH] ** 2) / reach
        if excess <= 1:
            break
        damping += (1.5 * excess - 1) * max((ee * nn - en**2) / (ee + nn), damping)
    step[TIME] = normal[3, 4] - normal[0, 3] * step[0] - normal[1, 3] * step[1] - normal[2, 3] * step[2]
    step[TIME] /= normal[3, 3]
    return 1 / math.sqrt(curvature)


@kernel()
def _ranked(values: Floats, n: int, rank: int) -> float:
    """The value of that rank among the first n, which are reordered (Hoare's selection)."""
    low, high = 0, n - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]


def robust_weights(standardised: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The weight, from 0 to 1, that the kernels give to each r / σ, and the chance that it is no outlier."""
    taper = 1 / (1 + (standardised / scale) ** 2 / WIDTH)
    inlier = taper**4 / (taper**4 + FLOOR * 4 * scale / (3 + scale))
    return taper * inlier, inlier
