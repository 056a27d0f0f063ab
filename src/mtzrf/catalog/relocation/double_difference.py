"""Move all linked events at once to fit their differential times, after Waldhauser and Ellsworth (2000).

The unknowns are each event's east, north, depth and origin time. A ray is one event's P or S at one station, by
picks or by correlation, and a time is the difference of two rays. hypoDD takes its weights from a schedule. Here
they come from the residuals of each kind of time at each separation, so picks place the whole and correlations
take over as the events close in.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu
from scipy.spatial import KDTree

from mtzrf.catalog.relocation.links import Indices, Links, Paths, arrival
from mtzrf.catalog.tables import SD_PER_MAD, Flags, Floats, linked_groups
from mtzrf.workflow.kernels import kernel

_MOST_ITERATIONS = 25
_CONVERGED_KM = 0.001  # for nine events in ten; a few on the top of a layer never settle
_LONGEST_STEP_KM = 1.0  # over which a linearisation is trusted
# A pull towards the catalog, which decides only what the times do not: east, north and depth in km, and seconds.
_PRIOR_SD = np.array([2.0, 2.0, 2.0, 1.0])
_CAUCHY = 2.385  # standard deviations at which a weight halves: 95% efficient for normal errors
# Errors grow with the separation of a pair, as its rays part and its waveforms differ.
_SEPARATIONS_KM = (0.1, 0.3, 1.0, 3.0)
_ENOUGH_TIMES = 100  # for a median deviation to about a tenth
_LEAST_SD_S = np.array([0.001, 0.005])  # by correlation and by picks: a tenth and a half of a usual sample
_UNFIT = (
    10.0  # an event fits nowhere if most of its residuals are this many times the usual size for their kind
)
_GROUP = 400  # neighbouring events, whose equations are solved exactly to precondition the whole
_SWEEPS = 8  # that share residuals among rays; each about halves what is left


class Solution(NamedTuple):
    """By event. ``places`` and ``errors`` are rows of east, north, depth and shift of origin time."""

    cluster: Indices
    places: Floats
    errors: Floats


class Times(NamedTuple):
    """With, for each time, its ``quality`` from 0 to 1 and whether it is ``picked`` or correlated."""

    links: Links
    quality: Floats
    picked: Flags


def double_difference(
    times: Times,
    paths: Paths,
    events_km: Floats,
    ceiling_km: float,
    resamples: int,
    random: np.random.Generator,
) -> Solution:
    """Each cluster of linked events keeps its centre. An event that fits nowhere is alone, where the catalog has it."""
    system = _System(times, paths, events_km, np.full(len(times.picked), True))
    system.converge(ceiling_km)
    if (unfit := system.unfit()).any():
        system = _System(times, paths, events_km, ~unfit[system.ends].any(axis=0))
        system.converge(ceiling_km)
    return Solution(system.cluster, system.places, system.errors(resamples, random))


class _System:
    def __init__(self, times: Times, paths: Paths, events_km: Floats, used: Flags) -> None:
        links, count, channels = times.links, len(events_km), len(paths.times_s)
        self.ends = np.repeat([links.first, links.second], np.diff(links.start), axis=1)[:, used]
        channel, self.picked = links.channel[used], times.picked[used]
        self.paths, self.dt_s, self.quality = paths, links.dt_s[used], times.quality[used]
        self.kind = 2 * self.picked + channel % 2
        keys = 2 * (self.ends.astype(np.int64) * channels + channel) + self.picked
        rays, ray = np.unique(keys.ravel(), return_inverse=True)
        self.ray_event, self.ray_channel = np.divmod(rays // 2, channels)
        self.ray_kind = rays % 4
        entries = (
            np.tile([1.0, -1.0], len(channel)),
            ray.reshape(2, -1).T.ravel(),
            2 * np.arange(len(channel) + 1),
        )
        self.difference = sparse.csr_array(entries, shape=(len(channel), len(rays)))
        self.cluster = linked_groups(self.ends[0], self.ends[1], count)
        self.start = np.column_stack([events_km, np.zeros(count)])
        self.places = self.start.copy()
        self.residual_s = np.zeros(len(channel))
        self.group = np.argsort(KDTree(events_km).indices) // _GROUP

    def converge(self, ceiling_km: float) -> None:
        """Gauss-Newton steps, with new weights at each."""
        linked = np.unique(self.ends)
        for _ in range(_MOST_ITERATIONS * bool(len(linked))):
            self._linearise()
            step = self._solve(self.residual_s, (self.start - self.places) / _PRIOR_SD**2)
            step_km = np.linalg.norm(step[:, :3], axis=1)
            self.places += step / np.maximum(step_km / _LONGEST_STEP_KM, 1)[:, None]
            self.places = self.start + self._centred(self.places - self.start)
            self.places[linked, 2] = np.maximum(self.places[linked, 2], ceiling_km)
            if np.quantile(step_km[linked], 0.9) < _CONVERGED_KM:
                break

    def unfit(self) -> Flags:
        """Without regard to separation, since such an event strays to where all the pairs are its own."""
        size_s = np.abs(self.residual_s) * self.quality
        usual_s = pd.Series(size_s).groupby(self.kind).transform("median").to_numpy()
        is_large = size_s > _UNFIT * np.maximum(usual_s, _LEAST_SD_S[self.picked.astype(int)])
        ends, count = self.ends.ravel(), len(self.places)
        return np.bincount(ends, np.tile(is_large, 2), count) > np.bincount(ends, minlength=count) / 2

    def errors(self, resamples: int, random: np.random.Generator) -> Floats:
        """Standard deviations against the cluster's centre, from solving again with random errors like the residuals.

        A bad pick, or noise on one record, enters every pair of its event, so the part of the residuals that belongs
        to a ray is drawn once for it. Its size comes from all the rays of its kind, since the fit absorbs the error
        of just those that matter most, such as the nearest station's.
        """
        if not resamples or not len(self.dt_s):
            return np.full(self.places.shape, np.nan)
        touches = abs(self.difference).T
        shared_s, total = np.zeros(len(self.ray_event)), touches @ self.weights
        for _ in range(_SWEEPS):
            shared_s += (
                self.difference.T
                @ (self.weights * (self.residual_s - self.difference @ shared_s))
                / total
                / 2
            )
        own_s = self.residual_s - self.difference @ shared_s
        n_rays, n_times = np.bincount(self.ray_event)[self.ray_event], touches.sum(axis=1)
        weight, kind = total / n_times, self.ray_kind
        scaled = weight * shared_s**2 * (1 + 1 / n_times) * n_rays / np.maximum(n_rays - 4, 1)
        shared_s = np.sqrt(np.bincount(kind, scaled)[kind] / np.bincount(kind)[kind] / weight)
        # A weight that falls with the residual makes the fit less stiff than the weights alone tell.
        slack = np.sum(self.trust) / max(np.sum(self.trust * (2 * self.trust - 1)), np.sum(self.trust) / 2)
        squares = np.zeros(self.places.shape)
        for _ in range(resamples):
            shared, own = (part * random.choice([-slack, slack], len(part)) for part in (shared_s, own_s))
            pull = random.standard_normal(self.places.shape) / _PRIOR_SD
            squares += self._solve(self.difference @ shared + own, pull) ** 2
        return np.sqrt(squares / resamples)

    def _linearise(self) -> None:
        rays = _traced(self.paths, self.ray_channel, self.places[self.ray_event])
        self.residual_s = self.dt_s - self.difference @ rays[:, 0]
        columns = (4 * self.ray_event[:, None] + np.arange(4)).ravel()
        entries = rays[:, 1:].ravel(), columns, 4 * np.arange(len(rays) + 1)
        self.slopes = sparse.csr_array(entries, shape=(len(rays), self.places.size))
        sd_s = self._deviations_s()
        self.trust = 1 / (1 + (self.residual_s / (_CAUCHY * sd_s)) ** 2)
        self.weights = self.trust / sd_s**2
        by_ray = self.difference.T @ self.difference.multiply(self.weights[:, None]).tocsr()
        prior = sparse.diags_array(np.tile(_PRIOR_SD**-2, len(self.places)))
        self.normal = (self.slopes.T @ (by_ray @ self.slopes) + prior).tocsr()
        whole, group = self.normal.tocoo(), self.group.repeat(4)
        inside = group[whole.row] == group[whole.col]
        blocks = sparse.csc_array((whole.data[inside], (whole.row[inside], whole.col[inside])), whole.shape)
        self.factors = splu(blocks, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _deviations_s(self) -> Floats:
        """Of each time: the robust scatter of those like it, which does not fall with separation, over its quality."""
        apart_km = np.linalg.norm(self.places[self.ends[0], :3] - self.places[self.ends[1], :3], axis=1)
        span, size_s = np.searchsorted(_SEPARATIONS_KM, apart_km), np.abs(self.residual_s) * self.quality
        table = np.zeros((4, len(_SEPARATIONS_KM) + 1))
        for kind in np.unique(self.kind):
            sizes_s, spans = size_s[self.kind == kind], span[self.kind == kind]
            for n in range(table.shape[1]):
                # Too few borrow from the nearest separations.
                away = np.abs(spans - n)
                reach = np.searchsorted(np.cumsum(np.bincount(away)), _ENOUGH_TIMES)
                table[kind, n] = SD_PER_MAD * np.median(sizes_s[away <= reach])
        sd_s = np.maximum.accumulate(table, axis=1)[self.kind, span]
        return np.maximum(sd_s, _LEAST_SD_S[self.picked.astype(int)]) / self.quality

    def _solve(self, residual_s: Floats, pull: Floats) -> Floats:
        """The normal equations, by conjugate gradients among the steps that move no cluster's centre."""

        def centred(values: Floats) -> Floats:
            return self._centred(values.reshape(-1, 4)).ravel()

        shape = self.normal.shape
        normal = LinearOperator(shape, lambda x: centred(self.normal @ x), dtype=float)
        inverse = LinearOperator(shape, lambda x: centred(self.factors.solve(x)), dtype=float)
        force = self.slopes.T @ (self.difference.T @ (self.weights * residual_s)) + pull.ravel()
        return cg(normal, centred(force), rtol=1e-6, atol=1e-9, maxiter=300, M=inverse)[0].reshape(-1, 4)

    def _centred(self, moves: Floats) -> Floats:
        sums = np.column_stack([np.bincount(self.cluster, move) for move in moves.T])
        return moves - (sums / np.bincount(self.cluster)[:, None])[self.cluster]


@kernel()
def _traced(paths: Paths, channels: NDArray[np.int64], places: Floats) -> Floats:
    """For each ray, its time from the catalog's origin, and the derivatives of that by the four unknowns."""
    rays = np.ones((len(channels), 5))
    for n in range(len(channels)):
        time_s, rays[n, 1], rays[n, 2], rays[n, 3] = arrival(
            paths, channels[n], places[n, 0], places[n, 1], places[n, 2]
        )
        rays[n, 0] = time_s + places[n, 3]
    return rays
