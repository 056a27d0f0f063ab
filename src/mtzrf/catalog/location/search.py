"""The search for each event's best hypocentre, for any rival to it, and for the depths that fit as well.

Many trials descend on a coarse grid of times: from round the network, and then at every depth. The best two
finish on exact rays. All events take each step together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtzrf.catalog.location.descent import DEPTH, DEPTH_SD, MISFIT, SCALE, TIME, descend
from mtzrf.catalog.location.fit import Arrivals, Ints, Noise
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.tables import Floats

RISE_95 = 2.1
"""The rise in misfit that bounds a 95% interval: half of 1.96², over the efficiency, and a little for the scale."""
SDS_95 = 1.96

_LEVELS = 48  # of station height in the grid; more stations share the nearest
_DISTANCES = 96  # in the grid, which only has to lead to the right minimum
_DEPTH_GROWTH = 1.13  # from one depth of the grid to the next, as errors grow with depth
_HOPELESS = 25.0  # a rise in misfit from which no rival minimum is expected
_RIVAL = 6.0  # a minimum this near the best in misfit is finished on rays too
_ON_INTERFACE = 0.05  # of the width of the 68% range: nearer than that, an event is held by it
_RETRIES = 12  # of a poor fit, each without another pick


class Solutions(NamedTuple):
    """For each event: its best trial, the next best minimum (or the same), and the two ends of its depth range."""

    best: Floats
    rival: Floats
    shallowest: Floats
    deepest: Floats


@dataclass(frozen=True)
class Locator:
    """A model and its depth limits, made ready for one network."""

    times: TravelTimes
    top_km: float
    bottom_km: float
    depths: Floats
    levels_m: Floats
    root_step: float
    grid: Floats
    interfaces_km: Floats

    @classmethod
    def prepare(
        cls,
        times: TravelTimes,
        arrivals: Arrivals,
        top_km: float,
        bottom_km: float,
        tops_km: Floats,
        n_levels: int = _LEVELS,
    ) -> "Locator":
        """The grid is scaled to the network, and has nodes at the model's interfaces."""
        spread_km = np.hypot(arrivals.east_km, arrivals.north_km)
        aperture_km = max(float(np.quantile(spread_km, 0.9)) if len(arrivals) else 0.0, 0.1)
        finest = min(aperture_km / 40, 1.0)
        depths = [top_km]
        while len(depths) < 2 or depths[-1] < bottom_km:
            depths.append(depths[-1] + max(finest, (_DEPTH_GROWTH - 1) * (depths[-1] - top_km)))
        nodes = np.array(depths)
        for top in tops_km[(tops_km > nodes[1]) & (tops_km < nodes[-2])]:
            nodes[np.argmin(np.abs(np.array(depths) - top))] = top
        levels_m = np.unique(arrivals.elevation_m)
        if len(levels_m) > n_levels:
            step_m = np.ptp(levels_m) / n_levels
            levels_m = np.unique(np.round(levels_m / step_m)) * step_m
        root_step = float(np.sqrt(12 * aperture_km)) / _DISTANCES
        distances = (root_step * np.arange(_DISTANCES + 1)) ** 2
        phases, heights = np.tile([0, 1], len(levels_m)), np.repeat(levels_m, 2)
        grid = times.times_s(phases[:, None, None], distances, nodes[:, None], heights[:, None, None])
        return cls(times, top_km, bottom_km, nodes, levels_m, root_step, grid, tops_km[1:])

    def search(
        self, arrivals: Arrivals, terms_s: Floats, noise: Noise, start: Floats | None = None
    ) -> Solutions:
        """`minima`, and the depths that fit nearly as well as the best."""
        best, rival = self.minima(arrivals, terms_s, noise, start)
        exact = self._exact(arrivals, terms_s, noise, best)
        return self._off_interfaces(exact, self._with_depth_range(exact, best, rival))

    def minima(
        self, arrivals: Arrivals, terms_s: Floats, noise: Noise, start: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Best and rival hypocentres. Rows of ``start`` that are not NaN are tried as well."""
        events = np.arange(len(arrivals))
        grid_error_s = 0.02 * (self.depths[1] - self.depths[0])
        errors_s = np.hypot(
            noise.errors_s(arrivals, np.zeros((len(events), 8))), grid_error_s * (1 + arrivals.phase)
        )
        rough = _Descent(self, arrivals, terms_s, errors_s, self.grid)
        found = self._from_all_round(rough, start)
        found = np.concatenate([found, self._at_every_depth(rough, _best(found))], axis=1)
        best = _best(found)
        apart = np.linalg.norm(found[..., :TIME] - best[:, None, :TIME], axis=2)
        near = apart < 0.3 * (self.depths[1] - self.depths[0])
        found[..., MISFIT][near] = np.inf
        rival = _best(found)
        contested = events[rival[:, MISFIT] < best[:, MISFIT] + _RIVAL]
        exact = self._exact(arrivals, terms_s, noise, best)
        best = exact(events, best)
        pair = np.stack([best, best], axis=1)
        pair[contested, 1] = exact(contested, rival[contested])
        order = np.argsort(pair[..., MISFIT], axis=1, kind="stable")
        return pair[events, order[:, 0]], pair[events, order[:, 1]]

    def polish(self, arrivals: Arrivals, terms_s: Floats, noise: Noise, trials: Floats) -> Floats:
        """The minimum nearest to each trial. It needs no grid, so the model may have changed."""
        return self._exact(arrivals, terms_s, noise, trials)(np.arange(len(arrivals)), trials)

    def _exact(self, arrivals: Arrivals, terms_s: Floats, noise: Noise, near: Floats) -> "_Descent":
        return _Descent(self, arrivals, terms_s, noise.errors_s(arrivals, near), self.grid[:0])

    def _from_all_round(self, descent: "_Descent", start: Floats | None) -> Floats:
        """From under the first station and from outside; where the fit is poor, also without each pick in turn."""
        arrivals = descent.arrivals
        events = np.arange(len(arrivals))
        reach_km = arrivals.total(np.hypot(arrivals.east_km, arrivals.north_km)) / arrivals.count

        def fresh(which: Ints, radius: float, azimuth: float, dip: float) -> Floats:
            trials = np.zeros((len(which), 8))
            trials[:, :TIME] = np.outer(
                reach_km[which], [radius * np.sin(azimuth), radius * np.cos(azimuth), dip]
            )
            trials[:, SCALE] = np.nan
            return trials

        starts = [fresh(events, 0.05, 1.0, 0.3), *(fresh(events, 1.5, 0.4 + 2.1 * n, 0.5) for n in range(3))]
        if start is not None:
            starts.append(starts[0].copy())
            starts[-1][:, :TIME] = np.where(np.isnan(start), starts[0][:, :TIME], start)
        found = [descent(events, trials) for trials in starts]
        best = _best(np.stack(found, axis=1))
        # Gaussian residuals leave 0.54 a pick, and the scale's prior 4; an outlier adds nearly 7.
        doubtful = best[:, MISFIT] - 4 > 0.54 * (arrivals.count - 4) + np.where(
            arrivals.count > 16, 2 * arrivals.count, 3
        )
        poor, retried = events[doubtful], best.copy()
        for n in range(_RETRIES):
            trials = fresh(poor, 0.3, 2.4 * n, 0.2 + 0.4 * (n % 3))
            trials = descent(poor, descent(poor, trials, left_out=n % arrivals.count[poor]))
            retried[poor] = _best(np.stack([retried[poor], trials], axis=1))
        return np.stack([*found, retried], axis=1)

    def _at_every_depth(self, descent: "_Descent", best: Floats) -> Floats:
        """Follow the best epicentre up and down, then descend from the three lowest minima on the way."""
        events, depths = np.arange(len(best)), np.minimum(self.depths, self.bottom_km)
        profile = np.full((len(best), len(depths) + 2, 8), np.inf)
        below = np.searchsorted(depths, best[:, DEPTH])
        for direction, node in ((1, below.copy()), (-1, below - 1)):
            trials, going = best.copy(), events
            while len(going := going[(node[going] >= 0) & (node[going] < len(depths))]):
                trials[going] = descent(going, trials[going], depth_km=depths[node[going]], steps=2)
                profile[going, node[going] + 1] = trials[going]
                node += direction
                hopeless = trials[going, MISFIT] > best[going, MISFIT] + _HOPELESS
                going = going[~hopeless | (np.abs(node[going] - below[going]) < 5)]
        misfit = profile[..., MISFIT]
        dips = np.where(
            (misfit[:, 1:-1] <= misfit[:, :-2]) & (misfit[:, 1:-1] <= misfit[:, 2:]), misfit[:, 1:-1], np.inf
        )
        found = np.repeat(best[:, None], 3, axis=1)
        for n, node in enumerate(np.argsort(dips, axis=1)[:, :3].T):
            some = events[np.isfinite(dips[events, node])]
            found[some, n] = descent(some, profile[some, node[some] + 1])
        return found

    def _with_depth_range(self, descent: "_Descent", best: Floats, rival: Floats) -> Solutions:
        """Step away in depth until the misfit has risen enough. A better fit on the way starts it all again."""
        ends, events = np.stack([best, best]), np.arange(len(best))
        for attempt in range(3):
            better = best.copy()
            for end, direction in zip(ends, (-1, 1), strict=True):
                end[events], lowest = self._range_end(descent, events, best[events], direction)
                better[events] = _best(np.stack([better[events], lowest], axis=1))
            events = np.flatnonzero(better[:, MISFIT] < best[:, MISFIT] - 0.05)
            if attempt < 2:
                best[events] = descent(events, better[events])
        return Solutions(best, rival, *ends)

    def _off_interfaces(self, descent: "_Descent", found: Solutions) -> Solutions:
        """Put each event that an interface holds at the mean of the depths that fit.

        There the misfit has a corner, which is the minimum for a wide range of true depths, and so draws a false sheet
        of events. The mean is that of two half Gaussians, which reach the ends of the range.
        """
        best = found.best
        up_km, down_km = (
            (end[:, DEPTH] - best[:, DEPTH]) / SDS_95 for end in (found.shallowest, found.deepest)
        )
        away_km = np.abs(best[:, DEPTH, None] - self.interfaces_km).min(axis=1, initial=np.inf)
        held = np.flatnonzero(away_km < _ON_INTERFACE * (down_km - up_km))
        mean_km = best[:, DEPTH] + np.sqrt(2 / np.pi) * (up_km + down_km)
        best[held, :MISFIT] = descent(held, best[held], depth_km=mean_km[held])[:, :MISFIT]
        return found

    def _range_end(
        self, descent: "_Descent", events: Ints, best: Floats, direction: int
    ) -> tuple[Floats, Floats]:
        """Where the misfit reaches `RISE_95`, and the lowest trial met. The root of the rise is nearly linear."""
        limit_km = self.bottom_km if direction > 0 else self.top_km
        inner, outer, lowest, end = best.copy(), np.full_like(best, np.nan), best.copy(), best.copy()
        room_km = np.abs(limit_km - best[:, DEPTH])
        away_km = np.minimum(2.4 * best[:, DEPTH_SD], 1 + 0.3 * (best[:, DEPTH] - self.top_km))
        going = np.flatnonzero(room_km > 0)
        for _ in range(14):
            from_best = best[going]
            depth_km = from_best[:, DEPTH] + direction * np.minimum(away_km, room_km)[going]
            trials = descent(events[going], inner[going], depth_km=depth_km, steps=6, tolerance=0.05)
            lowest[going] = _best(np.stack([lowest[going], trials], axis=1))
            rise = _root_rise(trials, from_best)
            inner[going[rise < 1]], outer[going[rise >= 1]] = trials[rise < 1], trials[rise >= 1]
            low, high = _root_rise(inner[going], from_best), _root_rise(outer[going], from_best)
            closed = ~np.isnan(high)
            between = inner[going] + ((1 - low) / (high - low))[:, None] * (outer[going] - inner[going])
            end[going] = np.where(closed[:, None], between, inner[going])
            at_limit = ~closed & (away_km[going] >= room_km[going])
            away_km[going] = np.abs(end[going, DEPTH] - from_best[:, DEPTH])
            away_km[going] *= np.where(closed, 1, np.clip(1.15 / np.maximum(low, 0.1), 1.2, 2.5))
            going = going[~at_limit & ~(closed & (np.abs(rise - 1) < 0.35))]
        return end, lowest


class _Descent:
    """`descend` for some events' trials, on the locator's grid or, given an empty one, on rays."""

    def __init__(
        self, locator: Locator, arrivals: Arrivals, terms_s: Floats, errors_s: Floats, grid: Floats
    ) -> None:
        self.arrivals, self._locator, self._grid = arrivals, locator, grid
        level = np.searchsorted((locator.levels_m[1:] + locator.levels_m[:-1]) / 2, arrivals.elevation_m)
        time_s = arrivals.time_s - terms_s[arrivals.station, arrivals.phase]
        place = arrivals.east_km, arrivals.north_km, -arrivals.elevation_m / 1000
        self._picks = np.column_stack(
            [*place, time_s, arrivals.phase, 1 / errors_s, 2 * level + arrivals.phase]
        )

    def __call__(
        self,
        events: Ints,
        trials: Floats,
        depth_km: Floats | None = None,
        left_out: Ints | int = -1,
        steps: int = 0,
        tolerance: float = 0.0,
    ) -> Floats:
        locator, first, trials = self._locator, self.arrivals.first[events], np.array(trials, order="C")
        spans = np.column_stack([first, first + self.arrivals.count[events], first + left_out])
        bounds = np.empty((len(events), 2))
        bounds[:] = (locator.top_km, locator.bottom_km) if depth_km is None else depth_km[:, None]
        usual_steps, usual_tolerance = (20, 0.02) if len(self._grid) else (80, 1e-4)
        descend(
            *(locator.times.table, self._grid, locator.depths, locator.root_step, self._picks, spans, bounds),
            *(trials, steps or usual_steps, tolerance or usual_tolerance),
        )
        return trials


def _best(trials: Floats) -> Floats:
    """Of each event's trials, the one of least misfit."""
    return trials[np.arange(len(trials)), np.argmin(trials[..., MISFIT], axis=1)]


def _root_rise(trials: Floats, best: Floats) -> Floats:
    return np.sqrt(np.maximum(trials[:, MISFIT] - best[:, MISFIT], 0) / RISE_95)
