"""Picks as arrays by event, what a set of hypocentres leaves of them, and how large their errors are."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize

from mtzrf.catalog.location.descent import DEPTH, EAST, NORTH, SCALE, TIME, WIDTH, robust_weights
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.tables import Floats, seconds

Ints = NDArray[np.int64]

FEWEST_PICKS = 4  # one for each unknown
FEWEST_STATIONS = 3  # two leave a circle of places that fit

_EFFICIENCY = 0.95  # of the robust weights on Gaussian residuals; see `descent.WIDTH`
_MEAN_WEIGHT = 7 / 8  # of a residual that follows Student's law with 7 degrees of freedom


@dataclass(frozen=True)
class Arrivals:
    """The first four arrays have a value for each event, and the rest for each pick.

    An event's map is centred on a station that picked it early, and its clock starts at that pick.
    """

    count: Ints
    latitude: Floats
    longitude: Floats
    clock_s: Floats
    row: Ints
    station: Ints
    phase: Ints
    east_km: Floats
    north_km: Floats
    elevation_m: Floats
    time_s: Floats
    weight: Floats
    readings: Ints
    """How many picks the event has of that phase at that station. They share their errors, and so one weight."""

    @classmethod
    def gather(
        cls, picks: pd.DataFrame, stations: pd.DataFrame, event: Ints, station: Ints
    ) -> tuple["Arrivals", Ints]:
        """The events that have enough picks, and their numbers. Each pick comes with its event's and station's."""
        time_s, phase = seconds(picks["time"]), (picks["phase"] == "S").to_numpy(np.int64)
        weight = pick_weights(picks)
        usable = np.flatnonzero((weight > 0) & (station >= 0) & np.isfinite(time_s))
        sites = event[usable] * len(stations) + station[usable]
        readings, reading, repeats = np.unique(
            2 * sites + phase[usable], return_inverse=True, return_counts=True
        )
        n_readings = np.ones(len(picks), np.int64)
        n_readings[usable] = repeats[reading]
        size = event.max(initial=0) + 1
        enough = np.bincount(readings // (2 * len(stations)), minlength=size) >= FEWEST_PICKS
        enough &= np.bincount(np.unique(sites) // len(stations), minlength=size) >= FEWEST_STATIONS
        row = usable[enough[event[usable]]]
        row = row[np.lexsort((phase[row], station[row], time_s[row], event[row]))]
        numbers, first, count = np.unique(event[row], return_index=True, return_counts=True)
        latitude, longitude, elevation_m = (
            stations[["latitude", "longitude", "elevation_m"]].to_numpy(float).T
        )
        early = row[first + np.minimum(count // 8, 2)]  # the very first may well be false
        centre, at = np.repeat(station[early], count), station[row]
        pairs, pair = np.unique(centre * len(stations) + at, return_inverse=True)
        start, end = np.divmod(pairs, len(stations))
        east_km, north_km = Frame(latitude[start], longitude[start]).to_km(latitude[end], longitude[end])
        return cls(
            count=count,
            latitude=latitude[station[early]],
            longitude=longitude[station[early]],
            clock_s=time_s[early],
            row=np.asarray(row, np.int64),
            station=at,
            phase=phase[row],
            east_km=east_km[pair],
            north_km=north_km[pair],
            elevation_m=elevation_m[at],
            time_s=time_s[row] - np.repeat(time_s[early], count),
            weight=weight[row],
            readings=n_readings[row],
        ), numbers

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def first(self) -> Ints:
        """Where each event's picks begin."""
        return np.cumsum(self.count) - self.count

    @cached_property
    def event(self) -> Ints:
        """The event of each pick."""
        return np.repeat(np.arange(len(self)), self.count)

    @property
    def frame(self) -> Frame:
        return Frame(self.latitude, self.longitude)

    def total(self, values: NDArray) -> Floats:
        """The sum over each event's picks."""
        return np.add.reduceat(np.asarray(values, float), self.first)

    def products(self, left: Floats, right: Floats) -> Floats:
        """The sum over each event's picks of the outer product of their rows."""
        return np.stack([self.total(right * column[:, None]) for column in left.T], axis=1)

    def of(self, events: Ints) -> "Arrivals":
        """Those events alone."""
        count = self.count[events]
        picks = np.repeat(self.first[events] - (np.cumsum(count) - count), count) + np.arange(count.sum())
        arrays = [getattr(self, field.name) for field in fields(self)]
        return Arrivals(*(array[events if n < 4 else picks] for n, array in enumerate(arrays)))


def pick_weights(picks: pd.DataFrame) -> Floats:
    """What divides each pick's reading error. In hypoDD's files a minus sign only marks a pick to be kept."""
    if "probability" not in picks:
        return np.ones(len(picks))
    return np.abs(picks["probability"].to_numpy(float, na_value=1.0))


class Noise(NamedTuple):
    """The standard error of a pick: its phase's, its weight's and a part that grows with the path, in quadrature.

    A weight tells how well the onset was read, and nothing of the rock on the way. Where the model's errors are the
    larger, a poor S is worth nearly as much as a good one, and it may be all that holds the depth.
    """

    p_s: float = 0.1
    s_s: float = 0.15
    p_s_per_km: float = 5e-4
    reading: float = 0.7
    """The share of the phase's error that a weight divides."""

    @classmethod
    def given(cls, p_s: float) -> "Noise":
        return cls(p_s, 1.5 * p_s, 0.0, 1.0)

    def errors_s(self, arrivals: Arrivals, trials: Floats) -> Floats:
        return np.sqrt(sum(self.variances(arrivals, _path_km(arrivals, trials))) * arrivals.readings)

    def variances(self, arrivals: Arrivals, path_km: Floats) -> tuple[Floats, Floats, Floats]:
        own = np.where(arrivals.phase, self.s_s, self.p_s) ** 2
        return own, own * self.reading**2 * (arrivals.weight**-2 - 1), (self.p_s_per_km * path_km) ** 2


def _path_km(arrivals: Arrivals, trials: Floats) -> Floats:
    """The straight distance, lengthened for S as its time is."""
    east, north, depth = (trials[arrivals.event, axis] for axis in (EAST, NORTH, DEPTH))
    squared = (east - arrivals.east_km) ** 2 + (north - arrivals.north_km) ** 2 + depth**2
    return np.sqrt(squared * np.where(arrivals.phase, 3, 1))


@dataclass
class Fit:
    """The arrays have a value for each pick. ``slopes`` are its time's derivatives by the four unknowns."""

    arrivals: Arrivals
    trials: Floats
    distance_km: Floats
    slopes: Floats
    residual_s: Floats
    error_s: Floats
    robust: Floats
    inlier: Floats

    @classmethod
    def of(
        cls, arrivals: Arrivals, trials: Floats, times: TravelTimes, terms_s: Floats, noise: Noise
    ) -> "Fit":
        at = trials[arrivals.event]
        east, north = at[:, EAST] - arrivals.east_km, at[:, NORTH] - arrivals.north_km
        distance = np.hypot(east, north)
        travel_s, by_distance, by_depth = times.rays(
            arrivals.phase, distance, at[:, DEPTH], arrivals.elevation_m
        )
        along = by_distance / np.maximum(distance, 1e-10)
        slopes = np.column_stack([along * east, along * north, by_depth, np.ones(len(at))])
        residual_s = arrivals.time_s - at[:, TIME] - travel_s - terms_s[arrivals.station, arrivals.phase]
        error_s = noise.errors_s(arrivals, trials)
        weights = robust_weights(residual_s / error_s, at[:, SCALE])
        return cls(arrivals, trials, distance, slopes, residual_s, error_s, *weights)

    @property
    def used(self) -> np.ndarray:
        return self.inlier >= 0.5

    @property
    def scale(self) -> Floats:
        """For each event, how many times larger its picks' errors are than the catalog's."""
        return self.trials[:, SCALE]

    @cached_property
    def precision(self) -> Floats:
        """Each pick's inverse variance, as it counts in the errors of the unknowns."""
        return (
            self.robust / (self.error_s * self.scale[self.arrivals.event]) ** 2 * (_EFFICIENCY / _MEAN_WEIGHT)
        )

    @cached_property
    def normal(self) -> Floats:
        """Each event's normal matrix, made just regular."""
        normal = self.arrivals.products(self.slopes, self.slopes * self.precision[:, None])
        return normal + np.eye(4) * (1e-12 * normal[:, TIME, TIME, None, None] + 1e-12)

    def noise(self) -> Noise:
        """The errors that make these residuals likeliest.

        That allows for what the hypocentres have absorbed. With few picks a weak prior holds it near the defaults.
        """
        covariance = np.linalg.inv(self.normal)[self.arrivals.event]
        leverage = self.precision * np.einsum("ni,nij,nj->n", self.slopes, covariance, self.slopes)
        free = np.clip(1 - leverage, 1e-3, 1)
        arrivals, usual = self.arrivals, np.log(Noise())
        squares, counts = self.residual_s**2 / (free * arrivals.readings), self.inlier * free
        path_km = _path_km(arrivals, self.trials)
        # Rows: the size of the errors, the ratio of S to P, their growth with the path, and the weights' share.
        prior = np.array([[0.5, 0.5, 0, 0], [-2.5, 2.5, 0, 0], [-0.5, 0, 0.5, 0], [0, 0, 0, 1.5]])

        def misfit(logs: Floats) -> tuple[float, Floats]:
            own, poor, path = Noise(*np.exp(logs)).variances(arrivals, path_km)
            variance, departure = own + poor + path, prior @ (logs - usual)
            ratio = squares / (WIDTH * variance)
            value = counts @ (np.log(variance) / 2 + 4 * np.log1p(ratio)) + departure @ departure / 2
            pull = counts * (1 - 8 * ratio / (1 + ratio)) / variance
            slopes = [*np.bincount(arrivals.phase, pull * (own + poor), 2), pull @ path, pull @ poor]
            return value, slopes + departure @ prior

        bounds = np.log([(1e-4, 10), (1e-4, 10), (1e-8, 0.05), (0.01, 1)])
        return Noise(*np.exp(minimize(misfit, usual, jac=True, method="L-BFGS-B", bounds=bounds).x).tolist())
