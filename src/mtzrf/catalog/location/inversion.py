"""Hypocentres and the Earth together, by Gauss-Newton steps.

Each step eliminates the hypocentres from the normal equations, solves for the rest, and locates the events again.
"""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mtzrf.catalog.location.descent import DEPTH, EAST, MISFIT, NORTH
from mtzrf.catalog.location.fit import Arrivals, Fit, Noise
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.search import Locator
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.location.velocities import Trends, Velocities
from mtzrf.catalog.tables import Floats

logger = logging.getLogger(__name__)

STEPS = 40  # at most
_SEARCH_EVERY = 4  # steps, since a full search costs far more than one from the last places
_LEVELS = 6  # of station height in those searches, which have the last places to fall back on
_LARGEST_CHANGE = 0.05  # of a velocity, in one step
_SETTLED = 2e-4  # the fall in misfit per pick; the residuals then shrink by this share
_NUDGE = 1e-5  # of a velocity, for its derivative: far above the error of the times


class Linear(NamedTuple):
    """The step to the minimum, and the covariance there, of the problem as it looks from one place."""

    step: Floats
    covariance: np.ndarray
    normal: Floats
    follow: sparse.csr_matrix
    """How far each hypocentre gives way to each unknown."""
    shared: float
    """How many picks are worth one independent datum."""


class State(NamedTuple):
    """The unknowns, and the events as they are located with them."""

    unknowns: Floats
    locator: Locator
    noise: Noise
    trials: Floats


@dataclass(frozen=True)
class Inversion:
    """The unknowns have a standard normal prior. ``root`` turns them into changes of velocities, then of terms."""

    arrivals: Arrivals
    velocities: Velocities | Trends
    terms_s: Floats
    root: sparse.csr_matrix
    is_noise_known: bool
    tolerance: float = 1.0
    """The fall in the log of the posterior at which the steps have settled."""

    def earth(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The velocities' own unknowns, and the terms."""
        logs, terms_s = np.split(self.root @ unknowns, [2 * self.velocities.per_wave])
        return logs, self.terms_s + terms_s.reshape(-1, 2)

    def fit(self, state: State) -> Fit:
        return Fit.of(
            self.arrivals, state.trials, state.locator.times, self.earth(state.unknowns)[1], state.noise
        )

    def linear(self, state: State, fit: Fit) -> Linear:
        slopes = _slopes(fit, self.velocities, self.earth(state.unknowns)[0], self.terms_s.size) @ self.root
        normal, downhill, follow = _without_hypocentres(fit, slopes, state.locator)
        shared = _picks_per_datum(fit)
        covariance = np.linalg.inv(normal / shared + np.eye(len(normal)))
        return Linear(covariance @ (downhill / shared - state.unknowns), covariance, normal, follow, shared)

    def moved(self, state: State, unknowns: Floats, shifts: Floats | float = 0.0) -> State | None:
        """With other unknowns, and each event at the minimum nearest to its shifted place. None if S would outrun P."""
        logs, terms_s = self.earth(unknowns)
        model = self.velocities.model(logs)
        if not (
            model.filter(regex="^vp.*km_s").to_numpy() > model.filter(regex="^vs.*km_s").to_numpy()
        ).all():
            return None
        locator, trials = replace(state.locator, times=TravelTimes(model)), state.trials.copy()
        trials[:, :4] += shifts
        return State(
            unknowns, locator, state.noise, locator.polish(self.arrivals, terms_s, state.noise, trials)
        )

    def minimum(self, state: State) -> tuple[State, Linear, bool]:
        """Where the steps end, the last of them, and whether they had settled."""
        settled = False
        for iteration in range(STEPS):
            searched = settled or iteration % _SEARCH_EVERY == 0
            state = self._located(state, searched)
            fit = self.fit(state)
            linear = self.linear(state, fit)
            logger.debug("Step %d: RMS %.4f s", iteration, np.sqrt(np.mean(fit.residual_s[fit.used] ** 2)))
            before, state = state, self._downhill(state, linear)
            fall = cost(before, linear.shared) - cost(state, linear.shared)
            settled = fall < max(_SETTLED * len(fit.residual_s), linear.shared * self.tolerance)
            if settled and searched:
                break
        return state, linear, settled

    def _located(self, state: State, searched: bool) -> State:
        """In the light of the noise that is left; and from all round, if ``searched``."""
        unknowns, locator, noise, trials = state
        terms_s = self.earth(unknowns)[1]
        if searched:
            locator = Locator.prepare(
                locator.times,
                self.arrivals,
                locator.top_km,
                locator.bottom_km,
                self.velocities.depths_km,
                _LEVELS,
            )
            trials = locator.minima(self.arrivals, terms_s, noise, trials[:, :3])[0]
        if not self.is_noise_known:
            noise = Fit.of(self.arrivals, trials, locator.times, terms_s, noise).noise()
        return State(unknowns, locator, noise, locator.polish(self.arrivals, terms_s, noise, trials))

    def _downhill(self, state: State, linear: Linear) -> State:
        """Halve the step until it helps. Or double it while it does: corners in the misfit make it too short."""
        longest = _LARGEST_CHANGE / max(np.abs(self.earth(linear.step)[0]).max(), 1e-12)
        first, best = min(longest, 1.0), state
        for shares in (2.0 ** np.arange(3), 0.5 ** np.arange(1, 5)):
            for share in first * shares[first * shares <= longest]:
                shifts = -np.clip(share * (linear.follow @ linear.step).reshape(-1, 4), -1, 1)
                tried = self.moved(state, state.unknowns + share * linear.step, shifts)
                if tried and cost(tried, linear.shared) < cost(best, linear.shared):
                    best = tried
                elif best is not state or share >= first:
                    break
            if best is not state:
                break
        return best


def cost(state: State, shared: float) -> float:
    """Minus the log of the posterior, times ``shared``."""
    return float(state.trials[:, MISFIT].sum() + shared * state.unknowns @ state.unknowns / 2)


def _picks_per_datum(fit: Fit) -> float:
    """How many picks are worth one independent datum (Kish's design effect).

    Rays from neighbouring events to one station share the structure that no layered model has. Counted as
    independent, they would overwhelm the damping, and the model would take wild values to fit that structure.
    """
    arrivals, trials = fit.arrivals, fit.trials
    latitude, longitude = arrivals.frame.to_degrees(trials[:, EAST], trials[:, NORTH])
    places = np.column_stack(
        [*Frame.around(latitude, longitude).to_km(latitude, longitude), trials[:, DEPTH]]
    )
    octant = (places > np.median(places, axis=0)) @ [1, 2, 4]
    pull = fit.robust * fit.residual_s / (fit.error_s * fit.scale[arrivals.event])
    by_path = np.bincount(8 * (2 * arrivals.station + arrivals.phase) + octant[arrivals.event], pull)
    return max(float(by_path @ by_path / (pull @ pull + 1e-300)), 1.0)


def _slopes(fit: Fit, velocities: Velocities | Trends, logs: Floats, n_terms: int) -> sparse.csr_matrix:
    """The derivative of each pick's time by each velocity and term."""
    arrivals, depth_km = fit.arrivals, fit.trials[fit.arrivals.event, DEPTH]
    picks, nodes = np.arange(len(depth_km)), velocities.per_wave
    # No first arrival dives deeper below its ends than half its distance.
    deepest_km = np.maximum(depth_km, -arrivals.elevation_m / 1000) + fit.distance_km / 2
    rows, columns = [picks], [2 * nodes + 2 * arrivals.station + arrivals.phase]
    values = [np.ones(len(picks))]
    for node in range(nodes):
        near = picks[(deepest_km >= velocities.reach_km[node]) | (node == 0)]
        if not len(near):
            break
        ends = arrivals.phase[near], fit.distance_km[near], depth_km[near], arrivals.elevation_m[near]
        # Central differences, since a layer may be about to carry a head wave.
        nudge = _NUDGE * (np.arange(2 * nodes) % nodes == node)
        faster, slower = (
            TravelTimes(velocities.model(logs + sign * nudge)).times_s(*ends) for sign in (1, -1)
        )
        rows.append(near)
        columns.append(node + nodes * arrivals.phase[near])
        values.append((faster - slower) / (2 * _NUDGE))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_matrix(entries, shape=(len(picks), 2 * nodes + n_terms))


def _without_hypocentres(
    fit: Fit, slopes: sparse.csr_matrix, locator: Locator
) -> tuple[Floats, Floats, sparse.csr_matrix]:
    """The normal equations of what no hypocentre can absorb, and how far each hypocentre gives way to a step."""
    arrivals, depth_km = fit.arrivals, fit.trials[:, DEPTH]
    n_picks, n_events = len(fit.slopes), len(arrivals)
    columns = 4 * arrivals.event[:, None] + np.arange(4)
    own = sparse.csr_matrix((fit.slopes.ravel(), columns.ravel(), 4 * np.arange(n_picks + 1)))
    stuck = np.abs(depth_km[:, None] - [locator.top_km, locator.bottom_km]).min(axis=1) < 1e-6
    normal = fit.normal + np.diag([1e-3, 1e-3, 1e-3, 0])
    normal[stuck, DEPTH, DEPTH] += 1e12
    inverse = sparse.bsr_matrix((np.linalg.inv(normal), np.arange(n_events), np.arange(n_events + 1))).tocsr()
    weighted = sparse.diags(fit.precision) @ slopes
    coupling = own.T @ weighted
    follow = inverse @ coupling
    downhill = weighted.T @ fit.residual_s - follow.T @ (own.T @ (fit.precision * fit.residual_s))
    return (slopes.T @ weighted - coupling.T @ follow).toarray(), downhill, follow
