"""What a model that varies only with depth gets wrong, as the picks show it, and what that adds to an event's errors.

The velocities are off by some smooth function of depth. And the rock changes sideways, so rays that share it share
their errors, and more picks do not average those away.
"""

from dataclasses import dataclass

import numpy as np

from mtzrf.catalog.location.descent import DEPTH, EAST, NORTH, PRIOR_PICKS, TIME, UNKNOWNS
from mtzrf.catalog.location.fit import Arrivals, Fit, Ints, Noise
from mtzrf.catalog.location.refinement import Judged
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.location.velocities import Trends
from mtzrf.catalog.tables import Floats

_NUDGE = 1e-3  # of a velocity: enough for a one-sided difference to be far above the error of the times
# What few picks leave a correlation at: a judgement, within the 0 to 0.7 that large catalogs show.
_USUAL_CORRELATION, _PRIOR_PAIRS = 0.3, 20
_SOME_STRUCTURE = 0.1  # a share of the variance that repeats; real networks show 0.4 to 0.7


@dataclass(frozen=True)
class ModelError:
    """It is measured on a sample of the events, and then serves for all."""

    nudged: list[TravelTimes]
    """The model, and then the same with each knot of `Trends` made faster."""
    velocity: Floats
    """The mean product of the errors in the unknowns of `Trends`."""
    noise: Noise
    """The picks' errors without station terms."""
    between_waves: float
    """The correlation of the errors of P and S at one station."""
    between_neighbours: float
    """That of one wave's errors at stations in neighbouring directions."""
    prior_picks: float
    """How many of its own picks the catalog's noise is worth to an event: few, if events differ in their scatter."""
    freedom: float
    """That with which the catalog's noise is itself known. One cluster has little more than it has stations."""
    depth_bias_km: float
    """Of the median event, if a better model was found and not used. Derivatives miss it at a bound or an interface."""

    @classmethod
    def of(cls, judged: Judged, surface_sd: float, n_picks: int) -> "ModelError":
        """For a catalog of so many picks, whose given Vp may be wrong by that share at the surface."""
        fit, trends, prior = judged.fit, judged.trends, Trends.prior_root()
        knot = np.arange(len(prior)) % Trends.per_wave
        nudged = [TravelTimes(trends.model(_NUDGE * (knot == n))) for n in range(-1, Trends.per_wave)]
        # A station's own delay repeats in all its picks, so they tell less of the velocities than their number says.
        share, picks_per_path = _repeating(fit)
        n_samples = n_picks / len(fit.residual_s)
        picks_per_datum = 1 + share * (n_samples * picks_per_path - 1)
        information = n_samples * judged.normal / picks_per_datum
        known = np.linalg.inv(information + np.eye(len(prior))) + np.outer(judged.wrong, judged.wrong)
        # However well the mean is known, the rock under one event differs from it as the rays differ from each other.
        travel_s = fit.arrivals.time_s - fit.trials[fit.arrivals.event, TIME] - fit.residual_s
        sideways = np.sqrt(share) * np.median(fit.error_s / np.maximum(travel_s, 1e-6))
        local_sd = min(sideways / Trends.MID_CRUST_SD, surface_sd)
        velocity = prior @ (surface_sd**2 * known + local_sd**2 * np.eye(len(prior))) @ prior.T
        # Where no residual repeats, there is no structure for rays to share, and a correlation is chance.
        waves, neighbours = (
            min(share / _SOME_STRUCTURE, 1) * _correlation(fit, *pairs)
            for pairs in (_at_one_station(fit.arrivals), _neighbours(fit))
        )
        freedom = PRIOR_PICKS + n_samples * _free(fit).sum() / picks_per_datum
        bias_km = judged.sank_km if judged.refined is None else 0.0
        return cls(nudged, velocity, judged.noise, waves, neighbours, _prior_picks(fit), freedom, bias_km)

    def added(self, fit: Fit, relative: Floats) -> Floats:
        """What to add to covariances that take the model as exact, and the picks' errors as known and independent."""
        arrivals = fit.arrivals
        # Station terms cannot be told from a shift of all the events, so the errors that they hide still count.
        hidden = np.maximum(self.noise.errors_s(arrivals, fit.trials) ** 2 - fit.error_s**2, 0)
        hidden /= (fit.error_s * fit.scale[arrivals.event]) ** 2
        # How hard an error of one standard deviation in each pick pulls on its hypocentre.
        pull = fit.slopes * np.sqrt(fit.precision * (1 + hidden))[:, None]
        spread = arrivals.products(pull, pull * (hidden / (1 + hidden))[:, None])

        # This is exact where P and S pull alike, and takes no credit where a shared delay would cancel.
        p, s = _at_one_station(arrivals)
        both = np.zeros_like(pull)
        both[p] = pull[p] + pull[s]
        spread += self.between_waves / 2 * arrivals.products(both, both)

        # Two rays at an angle a are correlated as (1 + cos a) / 2.
        shared = arrivals.products(pull, np.column_stack([np.ones(len(pull)), _directions(fit)]))
        spread += self.between_neighbours / 2 * shared @ shared.mT

        by_velocity = arrivals.products(fit.slopes * fit.precision[:, None], self._slopes(fit))
        spread += by_velocity @ self.velocity @ by_velocity.mT
        inverse = _inverse(fit.normal, relative[:, DEPTH, DEPTH])
        # The 95% point of the F distribution over that of chi-square, for an ellipse (Jordan and Sverdrup, 1981).
        half = 0.5 / (1 / (_free(fit) + self.prior_picks) + 1 / self.freedom)
        wider = half * np.expm1(np.log(20) / half) / np.log(20)
        added = wider[:, None, None] * (relative + inverse @ spread @ inverse) - relative
        is_free = relative[:, DEPTH, DEPTH] > 0
        added[:, DEPTH, DEPTH] = np.maximum(added[:, DEPTH, DEPTH], is_free * self.depth_bias_km**2)
        return added

    def _slopes(self, fit: Fit) -> Floats:
        """The derivative of each pick's time by each unknown of `Trends`."""
        arrivals = fit.arrivals
        ends = arrivals.phase, fit.distance_km, fit.trials[arrivals.event, DEPTH], arrivals.elevation_m
        base_s, *nudged_s = (times.times_s(*ends) for times in self.nudged)
        slopes = (np.column_stack(nudged_s) - base_s[:, None]) / _NUDGE
        return np.hstack([slopes * (arrivals.phase == wave)[:, None] for wave in (0, 1)])


def _inverse(normal: Floats, depth_variance: Floats) -> Floats:
    """With depth at most twice as free as the misfit leaves it: under an interface, times hardly change with it."""
    linear, normal = np.linalg.inv(normal)[:, DEPTH, DEPTH], normal.copy()
    normal[:, DEPTH, DEPTH] += np.maximum(1 / np.maximum(4 * depth_variance, 1e-12) - 1 / linear, 0)
    is_free = (np.arange(4) != DEPTH) | (depth_variance > 0)[:, None]
    return np.linalg.inv(normal) * is_free[:, None] * is_free[:, :, None]


def _directions(fit: Fit) -> Floats:
    """Unit vectors from the source straight to the station."""
    arrivals = fit.arrivals
    stations_km = np.column_stack([arrivals.east_km, arrivals.north_km, -arrivals.elevation_m / 1000])
    offsets_km = stations_km - fit.trials[arrivals.event, :3]
    return offsets_km / np.maximum(np.linalg.norm(offsets_km, axis=1, keepdims=True), 1e-9)


def _at_one_station(arrivals: Arrivals) -> tuple[Ints, Ints]:
    """The P and the S of each event at each station that has both."""
    site = arrivals.event * (arrivals.station.max(initial=0) + 1) + arrivals.station
    order = np.argsort(2 * site + arrivals.phase, kind="stable")
    pairs = (np.diff(site[order]) == 0) & (np.diff(arrivals.phase[order]) == 1)
    return order[:-1][pairs], order[1:][pairs]


def _neighbours(fit: Fit) -> tuple[Ints, Ints]:
    """Each pick, and the next of its event and phase round the compass."""
    arrivals, direction = fit.arrivals, _directions(fit)
    group = 2 * arrivals.event + arrivals.phase
    order = np.lexsort((np.arctan2(direction[:, EAST], direction[:, NORTH]), group))
    pairs = (np.diff(group[order]) == 0) & (np.diff(arrivals.station[order]) != 0)
    return order[:-1][pairs], order[1:][pairs]


def _correlation(fit: Fit, first: Ints, second: Ints) -> float:
    """Of the residuals of these pairs of picks."""
    weighted = fit.residual_s * np.sqrt(fit.precision)
    a, b = weighted[first], weighted[second]
    # What the hypocentres absorb leaves even independent errors correlated.
    rows = fit.slopes * np.sqrt(fit.precision)[:, None]
    inverse = np.linalg.inv(fit.normal)[fit.arrivals.event[first]]
    absorbed = np.einsum("ni,nij,nj->", rows[first], inverse, rows[second])
    absorbed *= weighted @ weighted / max(fit.used.sum() - UNKNOWNS * len(fit.arrivals), 1)
    return _with_prior(a @ b + absorbed, float(np.linalg.norm(a) * np.linalg.norm(b)))


def _repeating(fit: Fit) -> tuple[float, float]:
    """The share of the residuals' variance that repeats at a station, and how many picks share a station and phase."""
    weighted, path = fit.residual_s * np.sqrt(fit.precision), 2 * fit.arrivals.station + fit.arrivals.phase
    sums, counts = np.bincount(path, weighted), np.bincount(path)
    products = (sums @ sums - weighted @ weighted) / max(np.mean(weighted**2), 1e-12)
    return _with_prior(products, float(counts @ (counts - 1))), float(counts @ counts / counts.sum())


def _free(fit: Fit) -> Floats:
    """Each event's degrees of freedom."""
    return np.maximum(fit.arrivals.total(fit.used) - UNKNOWNS, 0)


def _prior_picks(fit: Fit) -> float:
    """From how much more the events' scales vary than by chance. The log of one from n picks has variance 1/2n."""
    free = _free(fit)
    own = free / (free + PRIOR_PICKS)
    excess = np.sum(np.log(fit.scale) ** 2 - own / (2 * (free + PRIOR_PICKS)))
    variance = (excess + 1 / (2 * PRIOR_PICKS)) / (own @ own + 1)
    return float(1 / np.clip(2 * variance, 1e-3, 1 / UNKNOWNS))


def _with_prior(products: float, pairs: float) -> float:
    return float(np.clip((products + _USUAL_CORRELATION * _PRIOR_PAIRS) / (pairs + _PRIOR_PAIRS), 0, 1))
