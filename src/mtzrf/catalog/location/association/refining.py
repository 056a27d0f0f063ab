"""The compiled search: from a node to the best source."""

import math

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.location.association.scanning import (
    LOG_PEAK_ODDS,
    MAX_WIDTHS,
    MEAN_WIDTHS,
    Arrivals,
    first_from,
    miss_costs,
)
from mtzrf.catalog.location.association.volume import CELL_SD, Grid, look_up
from mtzrf.catalog.tables import Floats
from mtzrf.formats.metadata import DAY_S
from mtzrf.workflow.kernels import kernel

PREDICTED, WIDTH, DISTANCE, GAIN, RESIDUAL, SLOPES = 0, 1, 2, 3, 4, 5
"""The columns of a fit, which has a row for each channel. The slopes are by east, north, depth and time."""
FIT_COLUMNS = 9
ITERATIONS = 8  # three to leave the node's cell, and the rest to fit the scale
HOPELESS = 30.0
"""Farther stations are not tried once the log likelihood has fallen this far below its best."""
SHADOW_WIDTHS = 14.0  # of a near miss, which is well beyond what an event accepts
SHADOW_REACHES = 3.0  # an event may cause picks this many times as far as its farthest


@kernel()
def _match(
    grid: Grid,
    arrivals: Arrivals,
    miss: Floats,
    source: Floats,
    slack_km: float,
    scale: float,
    hopeless: float,
    order: NDArray[np.int32],
    chosen: NDArray[np.int64],
    fit: Floats,
) -> tuple[float, int]:
    """Give each channel its likeliest pick. The log likelihood ratio, and how many stations are within reach."""
    time_s, first, rarity, stations_km = arrivals.time_s, arrivals.first, arrivals.rarity, grid.stations_km
    for k in range(len(order)):
        s = order[k]
        distance_km = math.sqrt((source[0] - stations_km[s, 0]) ** 2 + (source[1] - stations_km[s, 1]) ** 2)
        fit[2 * s, DISTANCE] = fit[2 * s + 1, DISTANCE] = distance_km
        while k > 0 and fit[2 * order[k - 1], DISTANCE] > distance_km:
            order[k] = order[k - 1]
            k -= 1
        order[k] = s
    total, best, reach = 0.0, 0.0, 0
    for k in range(len(order)):
        s = order[k]
        for c in range(2 * s, 2 * s + 2):
            distance_km = fit[c, DISTANCE]
            travel_s, across, down = look_up(
                grid.times_s, grid.axes, c & 1, distance_km, source[2], stations_km[s, 2]
            )
            due_s, own_s = source[3] + travel_s, scale * (grid.pick_width_s + grid.width_per_s * travel_s)
            width_s = math.sqrt(own_s**2 + slack_km**2 * (across**2 + down**2))
            gain, pick = 0.0, -1
            i = first_from(first, arrivals.bins_per_s, time_s, c, due_s - MAX_WIDTHS * width_s)
            while time_s[i] < due_s + MAX_WIDTHS * width_s:
                u = (time_s[i] - due_s) / width_s
                odds = LOG_PEAK_ODDS - math.log(width_s) + rarity[i] + 1 - math.sqrt(1 + u * u)
                if odds > gain:
                    gain, pick = odds, i
                i += 1
            total += gain + miss[c]
            chosen[c], fit[c, PREDICTED], fit[c, WIDTH], fit[c, GAIN] = pick, due_s, width_s, gain
            fit[c, RESIDUAL] = time_s[pick] - due_s
            for axis in range(2):
                fit[c, SLOPES + axis] = (
                    across * (source[axis] - stations_km[s, axis]) / max(distance_km, 1e-6)
                )
            fit[c, SLOPES + 2], fit[c, SLOPES + 3] = down, 1.0
        if total > best:
            best, reach = total, k + 1
        elif total < best - hopeless:
            break
    for k in range(reach, len(order)):
        chosen[2 * order[k]] = chosen[2 * order[k] + 1] = -1
    return best, reach


@kernel()
def _step(chosen: NDArray[np.int64], fit: Floats, cell_km: float, system: Floats) -> float:
    """Put a reweighted Gauss-Newton step in the system's last column. The log determinant of the curvature."""
    for a in range(4):
        for b in range(5):
            system[a, b] = 0.25 / cell_km**2 if a == b and a < 3 else 0.0
    for c in range(len(chosen)):
        if chosen[c] >= 0:
            width_s, residual_s = fit[c, WIDTH], fit[c, RESIDUAL]
            weight = 1 / (width_s * math.sqrt(width_s**2 + residual_s**2) * (1 + math.exp(-fit[c, GAIN])))
            for a in range(4):
                system[a, 4] += weight * fit[c, SLOPES + a] * residual_s
                for b in range(4):
                    system[a, b] += weight * fit[c, SLOPES + a] * fit[c, SLOPES + b]
    determinant = 1.0
    for a in range(4):
        pivot = system[a, a]
        determinant *= pivot
        for b in range(5):
            system[a, b] /= pivot
        for row in range(4):
            factor = system[row, a] if row != a else 0.0
            for b in range(5):
                system[row, b] -= factor * system[a, b]
    return math.log(determinant)


@kernel()
def refine(
    grid: Grid,
    arrivals: Arrivals,
    node: int,
    source: Floats,
    first_iteration: int,
    chosen: NDArray[np.int64],
    fit: Floats,
) -> float:
    """Move the source (east, north, depth, time) to its best place, choosing picks as it goes. Its score.

    The first three iterations allow for the size of the node's cell. The later ones fit the scale of the residuals.
    """
    cell_km, order, system = grid.nodes_km[node, 3], grid.nearest[node].copy(), np.empty((4, 5))
    miss, scale, ratio, log_curvature = miss_costs(arrivals, source[3]), 1.0, 0.0, 0.0
    for iteration in range(first_iteration, ITERATIONS):
        last = iteration == ITERATIONS - 1
        slack_km, hopeless = CELL_SD * cell_km * max(3 - iteration, 0) / 4, math.inf if last else HOPELESS
        ratio, reach = _match(grid, arrivals, miss, source, slack_km, scale, hopeless, order, chosen, fit)
        if reach == 0:
            return -math.inf
        log_curvature = _step(chosen, fit, cell_km, system)
        if last:
            break
        for axis in range(3):
            moved_km = source[axis] + min(max(system[axis, 4], -2 * cell_km), 2 * cell_km)
            moved_km = min(max(moved_km, grid.box_km[0, axis]), grid.box_km[1, axis])
            system[axis, 4], source[axis] = moved_km - source[axis], moved_km
        # The box may have cut the step short, so the origin time is solved again.
        shift_s, weights, widths, count = 0.0, 0.0, 0.0, 0
        for c in range(len(chosen)):
            if chosen[c] >= 0:
                width_s, residual_s = fit[c, WIDTH], fit[c, RESIDUAL]
                weight = 1 / (width_s * math.sqrt(width_s**2 + residual_s**2) * (1 + math.exp(-fit[c, GAIN])))
                widths += abs(residual_s) / width_s
                for axis in range(3):
                    residual_s -= fit[c, SLOPES + axis] * system[axis, 4]
                shift_s, weights, count = shift_s + weight * residual_s, weights + weight, count + 1
        source[3] += shift_s / weights
        if iteration >= 3:
            # The stated errors count as six picks, and the source uses up four.
            scale = min(max((scale * widths / MEAN_WIDTHS + 6) / (max(count - 4, 0) + 6), 0.7), 2.5)
    # Laplace's approximation to the integral over the source, with each cell and each reach equally likely.
    log_prior = -math.log(len(grid.nodes_km) * cell_km**3 * len(order) * DAY_S)
    return (ratio + 2 * math.log(2 * math.pi) - log_curvature / 2 + log_prior) / math.log(10)


@kernel()
def claim(arrivals: Arrivals, chosen: NDArray[np.int64], fit: Floats) -> None:
    """Put out of use an event's picks, and those that it may well have caused.

    Those are a near miss on a channel that it lacks, a second pick of one arrival, and one of the wrong phase.
    """
    time_s, first, rarity = arrivals.time_s, arrivals.first, arrivals.rarity
    reach_km = 0.0
    for c in range(len(chosen)):
        if chosen[c] >= 0:
            reach_km = max(reach_km, fit[c, DISTANCE])
    for c in range(len(chosen)):
        if fit[c, DISTANCE] > SHADOW_REACHES * reach_km:
            continue
        for arrival in range(c & ~1, (c | 1) + 1):
            picked = chosen[arrival] >= 0
            at_s = time_s[chosen[arrival]] if picked else fit[arrival, PREDICTED]
            half_s = fit[arrival, WIDTH] * (SHADOW_WIDTHS if arrival == c and not picked else 3.0)
            i = first_from(first, arrivals.bins_per_s, time_s, c, at_s - half_s)
            while time_s[i] < at_s + half_s:
                rarity[i] = -math.inf
                i += 1
