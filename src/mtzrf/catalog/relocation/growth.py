"""Grow clusters from the most similar pairs down, by the rules of Trugman and Shearer (2017).

A cluster is named after one of its events. Its members are a linked list, and their places are kept relative to
one anchor, so that a join costs only as much as the smaller cluster.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.catalog.relocation.links import Links, Paths, arrival
from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import Floats
from mtzrf.workflow.kernels import kernel

Indices = NDArray[np.int32]
Shift = tuple[float, float, float, float]

JOIN_PAIRS = 10  # the most similar, which place one cluster against another

# The rows of the work array, after the three derivatives.
_RESIDUAL, _COUNT = 3, 4
# Residuals under this count as squares, which lets reweighting converge.
_ROUNDING_S = 0.002
# A pull towards the catalog's separation, which decides only what the times do not: errors of 0.01 s against 2 km.
_DAMPING_S_KM2 = 0.01 / 2.0**2
_LINEARISATIONS, _REWEIGHTINGS = 6, 20  # at most
_LINEAR_KM = 0.05  # over a shorter step, travel times are linear
_CONVERGED_KM = 0.0005  # far below any relative error
_LONGEST_STEP_KM = 2.0  # over which a linearisation is trusted

Counts = NDArray[np.uint8]

# A pair is open, waits for a later one to try its two clusters again, or is spent: it may not enter a fit.
_OPEN, _WAITING, _SPENT = 0, 1, 2
_LEAST_DRAWN_TIMES = 3  # a pair with fewer in a resample would fit any shift


class Forest(NamedTuple):
    """By event; `size`, `anchor` and `centre` hold only for an event that names a cluster."""

    cluster: Indices
    following: Indices
    size: Floats
    offset: Floats
    """East, north, depth and time from the cluster's anchor."""
    anchor: Floats
    centre: Floats


@kernel()
def fit_join(
    links: Links,
    paths: Paths,
    counts: NDArray[np.uint8],
    forest: Forest,
    small: int,
    large: int,
    pairs: Indices,
    chosen: int,
    max_rms_s: float,
    max_median_s: float,
    work: Floats,
) -> tuple[Shift, bool]:
    """The small cluster's shift east, north, down and in time, and whether its residuals are within the limits."""
    share = forest.size[large] / (forest.size[small] + forest.size[large])
    anchor, offset = forest.anchor, forest.offset
    # Similar waveforms come from nearly one place, so the search starts with the best pair together.
    a, b = links.first[pairs[0]], links.second[pairs[0]]
    if forest.cluster[a] != small:
        a, b = b, a
    x = anchor[large, 0] + offset[b, 0] - anchor[small, 0] - offset[a, 0]
    y = anchor[large, 1] + offset[b, 1] - anchor[small, 1] - offset[a, 1]
    z = anchor[large, 2] + offset[b, 2] - anchor[small, 2] - offset[a, 2]
    t, rows = 0.0, 0
    for attempt in range(_LINEARISATIONS):
        rows = 0
        for n in range(chosen):
            a, b, sign = links.first[pairs[n]], links.second[pairs[n]], 1.0
            if forest.cluster[a] != small:
                a, b, sign = b, a, -1.0
            ax, bx = (
                anchor[small, 0] + offset[a, 0] + share * x,
                anchor[large, 0] + offset[b, 0] - (1 - share) * x,
            )
            ay, by = (
                anchor[small, 1] + offset[a, 1] + share * y,
                anchor[large, 1] + offset[b, 1] - (1 - share) * y,
            )
            az, bz = (
                anchor[small, 2] + offset[a, 2] + share * z,
                anchor[large, 2] + offset[b, 2] - (1 - share) * z,
            )
            lead_s = anchor[small, 3] + offset[a, 3] + t - anchor[large, 3] - offset[b, 3]
            for k in range(links.start[pairs[n]], links.start[pairs[n] + 1]):
                if counts[k]:
                    one, other = (
                        arrival(paths, links.channel[k], ax, ay, az),
                        arrival(paths, links.channel[k], bx, by, bz),
                    )
                    work[0, rows] = share * one[1] + (1 - share) * other[1]
                    work[1, rows] = share * one[2] + (1 - share) * other[2]
                    work[2, rows] = share * one[3] + (1 - share) * other[3]
                    work[_RESIDUAL, rows] = sign * links.dt_s[k] - (one[0] - other[0] + lead_s)
                    work[_COUNT, rows] = counts[k]
                    rows += 1
        dx, dy, dz, dt = _least_absolute(work, int(rows), x, y, z, 1.0 if attempt == 0 else _ROUNDING_S)
        step_km = math.sqrt(dx * dx + dy * dy + dz * dz)
        if not step_km < 1e3:
            return (x, y, z, t), False
        part = min(1.0, _LONGEST_STEP_KM / step_km)
        x, y, z, t = x + part * dx, y + part * dy, z + part * dz, t + part * dt
        if step_km < _LINEAR_KM:
            break
    total = squares = within = 0.0
    for row in range(rows):
        residual_s = work[_RESIDUAL, row] - part * (
            work[0, row] * dx + work[1, row] * dy + work[2, row] * dz + dt
        )
        total += work[_COUNT, row]
        squares += work[_COUNT, row] * residual_s**2
        within += work[_COUNT, row] * (abs(residual_s) <= max_median_s)
    return (x, y, z, t), squares <= total * max_rms_s**2 and 2 * within >= total


@kernel(fastmath={"reassoc", "contract"})
def _least_absolute(work: Floats, rows: int, x: float, y: float, z: float, rounding_s: float) -> Shift:
    """The step from a shift of x, y, z, by reweighted least squares. The rounding falls to its usual size."""
    dx = dy = dz = dt = 0.0
    for _ in range(_REWEIGHTINGS):
        xx = yy = zz = _DAMPING_S_KM2
        xr, yr, zr = -_DAMPING_S_KM2 * x, -_DAMPING_S_KM2 * y, -_DAMPING_S_KM2 * z
        xy = xz = yz = xt = yt = zt = tt = tr = 0.0
        for row in range(rows):
            gx, gy, gz, r = work[0, row], work[1, row], work[2, row], work[_RESIDUAL, row]
            w = work[_COUNT, row] / max(abs(r - gx * dx - gy * dy - gz * dz - dt), rounding_s)
            xx, xy, xz, xt, xr = (
                xx + w * gx * gx,
                xy + w * gx * gy,
                xz + w * gx * gz,
                xt + w * gx,
                xr + w * gx * r,
            )
            yy, yz, yt, yr = yy + w * gy * gy, yz + w * gy * gz, yt + w * gy, yr + w * gy * r
            zz, zt, zr, tt, tr = zz + w * gz * gz, zt + w * gz, zr + w * gz * r, tt + w, tr + w * r
        # Gaussian elimination of time, then of east and north.
        xx, xy, xz, xr = xx - xt * xt / tt, xy - xt * yt / tt, xz - xt * zt / tt, xr - xt * tr / tt
        yy, yz, yr = (
            yy - yt * yt / tt - xy * xy / xx,
            yz - yt * zt / tt - xy * xz / xx,
            yr - yt * tr / tt - xy * xr / xx,
        )
        zz, zr = (
            zz - zt * zt / tt - xz * xz / xx - yz * yz / yy,
            zr - zt * tr / tt - xz * xr / xx - yz * yr / yy,
        )
        new_z = zr / zz
        new_y = (yr - yz * new_z) / yy
        new_x = (xr - xy * new_y - xz * new_z) / xx
        change_km = abs(new_x - dx) + abs(new_y - dy) + abs(new_z - dz)
        dx, dy, dz, dt = new_x, new_y, new_z, (tr - xt * new_x - yt * new_y - zt * new_z) / tt
        if change_km < _CONVERGED_KM and rounding_s == _ROUNDING_S:
            break
        rounding_s = max(rounding_s / 8, _ROUNDING_S)
    return dx, dy, dz, dt


class Graph(NamedTuple):
    """Each event's partners, and the pairs that it makes with them, from ``start[event]`` on."""

    start: NDArray[np.int64]
    partner: Indices
    pair: Indices


class _Rules(NamedTuple):
    min_connectivity: float
    max_separation_km: float
    max_relocated_separation_km: float
    max_shift_km: float
    max_rms_s: float
    max_median_s: float
    ceiling_km: float


def graph_of(links: Links, events: int) -> Graph:
    ends = np.concatenate([links.first, links.second])
    order = np.argsort(ends, kind="stable")
    start = np.append(0, np.cumsum(np.bincount(ends, minlength=events)))
    partner = np.concatenate([links.second, links.first])[order]
    return Graph(start, partner, (order % len(links.first)).astype(np.int32))


def grow_clusters(
    links: Links,
    graph: Graph,
    paths: Paths,
    events_km: Floats,
    counts: Counts,
    ceiling_km: float,
    settings: RelocateSettings,
) -> tuple[Indices, Floats]:
    """Each event's cluster, and its east, north, depth and shift of origin time.

    ``counts`` tells how many times each differential time is drawn. No cluster's centre rises above the ceiling.
    """
    events, pairs = len(events_km), len(links.first)
    similarity = np.empty(pairs)
    _sum_merits(links, counts, similarity)
    # Sixteen bits sort in linear time.
    levels = np.round(65535 * (1 - similarity / max(similarity.max(), 1e-9))).astype(np.uint16)
    order = np.argsort(levels, kind="stable").astype(np.int32)
    rank = np.empty(pairs, np.int32)
    rank[order] = np.arange(pairs, dtype=np.int32)
    state = np.where(similarity[order] > 0, _OPEN, _SPENT).astype(np.uint8)
    forest = Forest(
        cluster=np.arange(events, dtype=np.int32),
        following=np.full(events, -1, np.int32),
        size=np.ones(events),
        offset=np.zeros((events, 4)),
        anchor=np.column_stack([events_km, np.zeros(events)]),
        centre=events_km.copy(),
    )
    rules = _Rules(ceiling_km=ceiling_km, **settings.model_dump(include=set(_Rules._fields)))
    work = np.empty((5, JOIN_PAIRS * np.diff(links.start).max()))
    queue = order, rank, state, np.zeros(pairs, np.uint8), np.empty(pairs, np.int32)
    _grow(links, graph, paths, counts, queue, forest, rules, np.empty(JOIN_PAIRS, np.int32), work)
    return forest.cluster, forest.anchor[forest.cluster] + forest.offset


@kernel()
def _sum_merits(links: Links, counts: Counts, similarity: Floats) -> None:
    for pair in range(len(similarity)):
        total, drawn = 0.0, 0
        for k in range(links.start[pair], links.start[pair + 1]):
            total += counts[k] * links.merit[k]
            drawn += counts[k] > 0
        similarity[pair] = total if drawn >= _LEAST_DRAWN_TIMES else 0.0


@kernel()
def _grow(
    links: Links,
    graph: Graph,
    paths: Paths,
    counts: Counts,
    queue: tuple[Indices, Indices, Counts, Counts, Indices],
    forest: Forest,
    rules: _Rules,
    best: Indices,
    work: Floats,
) -> None:
    order, rank, state, refusals, found = queue
    cluster, size, centre = forest.cluster, forest.size, forest.centre
    for turn in range(len(order)):
        small, large = cluster[links.first[order[turn]]], cluster[links.second[order[turn]]]
        if small == large or state[turn] != _OPEN:
            continue
        if size[small] > size[large]:
            small, large = large, small
        apart = (
            centre[small, 0] - centre[large, 0],
            centre[small, 1] - centre[large, 1],
            centre[small, 2] - centre[large, 2],
        )
        if math.sqrt(apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2) > rules.max_separation_km:
            continue

        linked, usable, member = 0, 0, small
        while member >= 0:
            for k in range(graph.start[member], graph.start[member + 1]):
                if cluster[graph.partner[k]] == large:
                    linked += 1
                    if state[rank[graph.pair[k]]] != _SPENT:
                        found[usable] = rank[graph.pair[k]]
                        usable += 1
            member = forest.following[member]
        _sort(found[:usable])

        connected = size[small] == 1 or linked >= rules.min_connectivity * size[small] * size[large]
        if connected:
            chosen = min(usable, JOIN_PAIRS)
            for k in range(chosen):
                best[k] = order[found[k]]
            shift, fits = fit_join(
                links,
                paths,
                counts,
                forest,
                small,
                large,
                best,
                chosen,
                rules.max_rms_s,
                rules.max_median_s,
                work,
            )
            share = size[large] / (size[small] + size[large])
            ending_km = math.sqrt(
                (apart[0] + shift[0]) ** 2 + (apart[1] + shift[1]) ** 2 + (apart[2] + shift[2]) ** 2
            )
            if (
                fits
                and ending_km <= rules.max_relocated_separation_km
                and share * max(math.hypot(shift[0], shift[1]), abs(shift[2])) <= rules.max_shift_km
                and centre[small, 2] + share * shift[2] >= rules.ceiling_km
                and centre[large, 2] - (1 - share) * shift[2] >= rules.ceiling_km
            ):
                _join(forest, small, large, shift)
                continue

        # Trying again at every link would take quadratic time, so each refusal passes over twice as many.
        passed = 1 << min(refusals[turn], 30)
        level = refusals[turn] + 1
        for k in range(usable):
            refusals[found[k]] = level
            if passed > 0 and found[k] >= turn:
                state[found[k]] = _SPENT if connected else _WAITING if k < usable - 1 else _OPEN
                passed -= 1
            elif connected and found[k] < turn:
                state[found[k]] = _SPENT


@kernel()
def _join(forest: Forest, small: int, large: int, shift: tuple[float, float, float, float]) -> None:
    """Move one cluster against the other, so that the centre of both stays where the catalog has it."""
    share = forest.size[small] / (forest.size[small] + forest.size[large])
    member = last = small
    while member >= 0:
        for axis in range(4):
            forest.offset[member, axis] += (
                forest.anchor[small, axis] + shift[axis] - forest.anchor[large, axis]
            )
        forest.cluster[member] = large
        member, last = forest.following[member], member
    forest.following[last], forest.following[large] = forest.following[large], small
    forest.size[large] += forest.size[small]
    for axis in range(4):
        forest.anchor[large, axis] -= share * shift[axis]
    for axis in range(3):
        forest.centre[large, axis] += share * (forest.centre[small, axis] - forest.centre[large, axis])


@kernel()
def _sort(values: Indices) -> None:
    """Shell's sort, which compiles in a tenth of the time of NumPy's."""
    gap = count = len(values)
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(gap, count):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value
