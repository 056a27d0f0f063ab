"""Hypocentres, velocities and station terms together, as in VELEST (Kissling and others, 1994).

Each step eliminates the hypocentres from the normal equations, solves for the rest, and locates the events again.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mtzrf.catalog.location.descent import DEPTH, EAST, MISFIT, NORTH
from mtzrf.catalog.location.fit import Arrivals, Fit, Ints, Noise
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.search import Locator
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.location.terms import terms_table
from mtzrf.catalog.location.travel_times import TravelTimes, solid_layers
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_COLUMNS = ["vp_km_s", "vp_bottom_km_s", "vs_km_s", "vs_bottom_km_s"]
_CONSTRAINED = 0.9  # the resolution at which the picks leave a tenth of the prior variance


_STEPS = 40  # at most; a warning tells if they do not suffice
_SEARCH_EVERY = 4  # steps, since a full search costs far more than one from the last places
_LARGEST_CHANGE = 0.05  # of a velocity, in one step
_SETTLED = 2e-4  # the fall in misfit per pick; the residuals then shrink by this share
_LEAST_CONTRAST = 0.01  # a second start that differs by less would find the same minimum
_NUDGE = 1e-5  # of a velocity, for its derivative: far above the error of the times
_FEWEST_PICKS = 6  # two more than a hypocentre absorbs
_FEWEST_EVENTS = 5  # fewer cannot part the model from their own places
_WIDEST_GAP_DEG = 180.0  # that of an event inside the network
_PER_STATION = 20  # picks of each phase, whose mean has a fifth of one's error

_SHARE_OF_EVENTS = 0.1  # the deepest, which do not count as reaching their layers


class Velocities:
    """Each unknown is the logarithm of a factor on the starting velocity: those of P, and then those of S.

    A uniform layer between two jumps has one for each wave, and stays uniform. Where the model has gradients
    each node has one, and the model stays continuous where it was.
    """

    def __init__(self, model: pd.DataFrame) -> None:
        self._start = solid_layers(model)
        self._speeds = self._start[_COLUMNS].to_numpy(float).reshape(-1, 2, 2)  # layer, wave, end
        top, bottom = self._speeds[..., 0], self._speeds[..., 1]
        uniform = (top == bottom).all(axis=1)
        joined = np.append(False, (top[1:] == bottom[:-1]).all(axis=1) & ~uniform.all())
        whole = uniform & ~joined & ~np.append(joined[1:], False)
        whole[-1] = True
        node = np.cumsum(np.column_stack([~joined, ~whole])).reshape(-1, 2) - 1
        self.per_wave = int(node.max()) + 1
        self._unknown = np.stack([node, node + self.per_wave], axis=1)
        self.depths_km = self._start["depth_km"].to_numpy(float)
        # The top of the shallowest layer that each node touches.
        self.reach_km = self.depths_km[np.searchsorted(node[:, 1], np.arange(self.per_wave))]

    def model(self, logs: Floats) -> pd.DataFrame:
        model = self._start.copy()
        model[_COLUMNS] = (self._speeds * np.exp(logs[self._unknown])).reshape(-1, 4)
        return model

    def is_rock(self, logs: Floats) -> bool:
        """Whether P is still faster than S everywhere."""
        speeds = self._speeds * np.exp(logs[self._unknown])
        return bool((speeds[:, 0] > speeds[:, 1]).all())

    def towards_uniform(self, logs: Floats, chosen: np.ndarray) -> Floats:
        """The change that brings the chosen unknowns of each wave to their mean velocity."""
        speeds: Floats = np.empty(len(logs))
        speeds[self._unknown] = np.log(self._speeds) + logs[self._unknown]
        speeds, chosen = speeds.reshape(2, -1), chosen.reshape(2, -1)
        mean = (speeds * chosen).sum(axis=1) / np.maximum(chosen.sum(axis=1), 1)
        return ((mean[:, None] - speeds) * chosen).ravel()

    def table(self, logs: Floats, errors: Floats, resolution: Floats) -> pd.DataFrame:
        """The model, with the error and resolution of the velocities at each layer's top."""
        model = self.model(logs).dropna(axis=1, how="all")
        for wave, name in enumerate(("vp", "vs")):
            top = self._unknown[:, wave, 0]
            model[f"{name}_error_km_s"] = model[f"{name}_km_s"] * errors[top]
            model[f"{name}_resolution"] = resolution[top].round(3)
        well = resolution[self._unknown[..., 0]] >= _CONSTRAINED
        model["constrained"] = np.array(["neither", "P", "S", "P and S"])[well @ [1, 2]]
        return model


class Joint(NamedTuple):
    model: pd.DataFrame
    station_terms: pd.DataFrame
    terms_s: Floats
    slack_km: Floats
    """The median standard error that the model and terms add to a hypocentre: across, and in depth."""


class _Minimum(NamedTuple):
    unknowns: Floats
    covariance: np.ndarray
    follow: sparse.csr_matrix
    shared: float
    locator: Locator
    noise: Noise
    trials: Floats
    used: np.ndarray
    settled: bool


def well_recorded(arrivals: Arrivals, events: pd.DataFrame, wanted: int) -> Ints:
    """The events to invert, given a first location and the gap of each.

    They are taken in turn from cells that divide the catalog by place and depth, the best recorded first, so that
    one swarm does not decide the model. Each station's best events are added, so that each gets its terms.
    """
    able = np.flatnonzero(arrivals.count >= _FEWEST_PICKS)
    if len(able) < _FEWEST_EVENTS:
        raise InputError(
            f"The joint inversion needs {_FEWEST_EVENTS} events with {_FEWEST_PICKS} picks or more, and has "
            f"{len(able)}; locate them without it"
        )
    inside = (events["gap_deg"] <= _WIDEST_GAP_DEG).to_numpy()
    if inside[able].sum() >= min(len(able) / 2, 50):
        able = able[inside[able]]
    else:
        logger.warning(
            "Most events lie outside the network, so their distances trade off with the velocities"
        )
    able = able[np.argsort(-arrivals.count[able], kind="stable")]
    if len(able) <= wanted:
        return np.sort(able)
    place = events.iloc[able][["latitude", "longitude", "depth_km"]].reset_index(drop=True)
    cells = (4 * place.rank(pct=True, method="first") - 1e-9).astype(int)
    turn = cells.groupby(list(cells.columns)).cumcount().to_numpy()
    chosen = able[np.argsort(turn, kind="stable")[:wanted]]
    ranked = arrivals.of(able)
    reading = 2 * ranked.station + ranked.phase
    rare = np.bincount(reading, np.isin(able, chosen)[ranked.event])[reading] < _PER_STATION
    among_best = pd.Series(reading).groupby(reading).cumcount().to_numpy() < _PER_STATION
    return np.union1d(chosen, able[ranked.event[rare & among_best]])


def invert(
    arrivals: Arrivals,
    stations: pd.DataFrame,
    model: pd.DataFrame,
    terms_s: Floats,
    locator: Locator,
    noise: Noise,
    settings: LocateSettings,
) -> Joint:
    """Damped towards the starting model and terms. The damping also fixes the mean of the terms."""
    velocities = Velocities(model)
    n_velocities = 2 * velocities.per_wave
    # The unknowns are in units of their prior deviation, so that a deviation of 0 holds them.
    sd = np.repeat([settings.velocity_sd_percent / 100, settings.term_sd_s], [n_velocities, terms_s.size])

    def earth(unknowns: Floats) -> tuple[Floats, Floats]:
        return (sd * unknowns)[:n_velocities], terms_s + (sd * unknowns)[n_velocities:].reshape(-1, 2)

    def minimum(unknowns: Floats, locator: Locator, noise: Noise) -> _Minimum:
        locator, settled = replace(locator, times=TravelTimes(velocities.model(earth(unknowns)[0]))), False
        trials = np.full((len(arrivals), 8), np.nan)
        for iteration in range(_STEPS):
            logs, terms = earth(unknowns)
            searched = settled or iteration % _SEARCH_EVERY == 0
            if searched:
                locator = Locator.prepare(
                    locator.times, arrivals, locator.top_km, locator.bottom_km, velocities.depths_km
                )
                trials = locator.minima(arrivals, terms, noise, trials[:, :3])[0]
            if settings.pick_error_s is None:
                noise = Fit.of(arrivals, trials, locator.times, terms, noise).noise()
            trials = locator.polish(arrivals, terms, noise, trials)
            fit = Fit.of(arrivals, trials, locator.times, terms, noise)
            slopes = _slopes(fit, velocities, logs, terms_s.size) @ sparse.diags(sd)
            normal, downhill, follow = _without_hypocentres(fit, slopes, locator)
            shared = _picks_per_datum(fit)
            covariance = np.linalg.inv(normal / shared + np.eye(len(sd)))
            step = covariance @ (downhill / shared - unknowns)
            step /= max(np.abs(sd * step)[:n_velocities].max() / _LARGEST_CHANGE, 1)
            misfit, fall = trials[:, MISFIT].sum() + shared * unknowns @ unknowns / 2, 0.0
            for share in 0.5 ** np.arange(5):
                tried = unknowns + share * step
                if not velocities.is_rock(earth(tried)[0]):
                    continue
                moved = replace(locator, times=TravelTimes(velocities.model(earth(tried)[0])))
                found = trials.copy()
                found[:, :4] -= np.clip(share * (follow @ step).reshape(-1, 4), -1, 1)
                found = moved.polish(arrivals, earth(tried)[1], noise, found)
                if (fall := misfit - found[:, MISFIT].sum() - shared * tried @ tried / 2) > 0:
                    unknowns, locator, trials = tried, moved, found
                    break
            logger.debug(
                "Joint step %d: RMS %.4f s", iteration, np.sqrt(np.mean(fit.residual_s[fit.used] ** 2))
            )
            settled = fall < max(_SETTLED * len(arrivals.time_s), shared)
            if settled and searched:
                break
        return _Minimum(unknowns, covariance, follow, shared, locator, noise, trials, fit.used, settled)

    def cost(found: _Minimum) -> float:
        """On the terms of the first minimum, so that two can be compared."""
        trials = found.locator.polish(arrivals, earth(found.unknowns)[1], first.noise, found.trials)
        return trials[:, MISFIT].sum() + first.shared * found.unknowns @ found.unknowns / 2

    best = first = minimum(np.zeros(len(sd)), locator, noise)
    # Events gather at a jump in velocity, and then hold it in place. A start with less contrast frees them.
    logs, resolved = earth(first.unknowns)[0], np.diag(first.covariance)[:n_velocities] < 0.5
    change = velocities.towards_uniform(logs, resolved).clip(-sd[0], sd[0])
    if np.abs(change).max() > _LEAST_CONTRAST and velocities.is_rock(logs + change):
        smoother = first.unknowns + np.append(change / sd[0], np.zeros(terms_s.size))
        best = min(first, minimum(smoother, locator, first.noise), key=cost)
    if not best.settled:
        logger.warning("The joint inversion had not settled in %d steps; run it again from its model", _STEPS)
    logs, terms = earth(best.unknowns)
    variance = np.diag(best.covariance)
    errors, resolution = sd * np.sqrt(variance), np.clip(1 - variance, 0, 1)
    counts = np.bincount((2 * arrivals.station + arrivals.phase)[best.used], minlength=terms.size)
    return Joint(
        velocities.table(logs, errors, resolution),
        terms_table(stations, terms, errors[n_velocities:].reshape(-1, 2), counts.reshape(-1, 2)),
        terms,
        _slack_km(best.follow, best.covariance),
    )


def _slack_km(follow: sparse.csr_matrix, covariance: np.ndarray) -> Floats:
    variance = np.asarray(follow.multiply(follow @ covariance).sum(axis=1)).reshape(-1, 4)
    return np.sqrt(np.median([variance[:, [EAST, NORTH]].max(axis=1), variance[:, DEPTH]], axis=1))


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


def _slopes(fit: Fit, velocities: Velocities, logs: Floats, n_terms: int) -> sparse.csr_matrix:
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


def warn_of_doubts(joint: Joint, events: pd.DataFrame, picks: pd.DataFrame) -> None:
    """What a joint inversion leaves open, although its residuals and its events' errors look small."""
    placed = events.dropna(subset="depth_km")
    if placed.empty:
        return
    _warn_of_loose_layers(joint.model, placed["depth_km"], set(picks["phase"][picks["weight"] > 0]))
    stated_km = placed[["horizontal_error_km", "depth_error_km"]].median().to_numpy()
    if (joint.slack_km > stated_km).any():
        logger.warning(
            "The events trade off with the new velocities and station terms, which adds standard errors of about "
            "%.2g km horizontally and %.2g km in depth. Neighbours share these, and the errors in the table of "
            "events leave them out",
            *joint.slack_km,
        )


def _warn_of_loose_layers(model: pd.DataFrame, depth_km: pd.Series, phases: set[str]) -> None:
    """Layers below the events are seldom constrained, and hardly matter."""
    tops_km = model["depth_km"].to_numpy()
    loose = ~model["constrained"].isin(["P and S", " and ".join(sorted(phases))]).to_numpy()
    crossed = np.arange(len(model)) <= max(
        np.searchsorted(tops_km, depth_km.quantile(1 - _SHARE_OF_EVENTS)) - 1, 0
    )
    if tops := [f"{top_km:g}" for top_km in tops_km[loose & crossed]]:
        logger.warning(
            "The picks do not constrain every velocity at or above the events (in the layers with tops at %s km). "
            "Interpret only those that the new model marks as constrained; add events over a wider area, or merge "
            "layers",
            some(tops),
        )
