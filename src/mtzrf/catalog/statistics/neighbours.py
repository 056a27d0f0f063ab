"""Nearest earlier neighbours in η = t r^d 10^(-b m) (Baiesi and Paczuski, 2004), and which events are clustered.

t is in years, r is in km between epicentres on a sphere, and m is the magnitude of the earlier event.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import kstest

from mtzrf.catalog.statistics.magnitudes import Integers, Warn
from mtzrf.catalog.statistics.rate_models import Exposure
from mtzrf.catalog.statistics.selection import Period
from mtzrf.catalog.statistics.settings import StatsSettings
from mtzrf.catalog.tables import Floats
from mtzrf.earth.geodesy import RADIUS_KM, unit_vectors
from mtzrf.workflow.kernels import kernel

NO_PARENT = -1

_SHUFFLED_EVENTS = 2000  # at least, so that their 1% point rests on twenty
_YEAR_DAYS = 365.25
_FEWEST_EVENTS = 50  # to fit the five parameters of two Gaussians
_BINS = 200  # of the histogram that they are fitted to
_USUAL_B, _USUAL_D, _USUAL_THRESHOLD = 1.0, 1.6, -5.0  # the split of regional catalogs, with those constants
_UNSTEADY = 0.15  # of the events, by which their count strays from a steady rate's
_LEAST_KM = 0.001
# From what relocation resolves to half the step of a bulletin's 0.01°.
_SHARED_KM = 0.01, 0.5


class Neighbours(NamedTuple):
    """The rescaled time and distance (Zaliapin and others, 2008) are NaN for an event with no parent."""

    parent: Integers
    distance_km: Floats
    log10_t: Floats
    log10_r: Floats

    @property
    def log10_eta(self) -> Floats:
        return self.log10_t + self.log10_r


def nearest_neighbours(
    years: Floats,
    latitude: Floats,
    longitude: Floats,
    magnitude: Floats,
    b: float,
    d: float,
    least_km: float,
    shared_km: float = 0.0,
) -> Neighbours:
    """For events sorted by time. The search is exact.

    No distance counts as less than ``least_km``, and events that share an epicentre are ``shared_km`` apart.
    """
    points = unit_vectors(latitude, longitude)
    place = np.argsort(KDTree(points, leafsize=2).indices)
    parent = _parents(
        np.array(years), points, 10 ** (-b * magnitude), place, float(d), float(least_km), float(shared_km)
    )
    chord = np.where(parent == NO_PARENT, np.nan, np.linalg.norm(points - points[parent], axis=1))
    distance_km = 2 * RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
    delay, half = np.where(parent == NO_PARENT, np.nan, years - years[parent]), b * magnitude[parent] / 2
    counted_km = np.maximum(np.where(chord == 0, shared_km, distance_km), least_km)
    return Neighbours(parent, distance_km, np.log10(delay) - half, d * np.log10(counted_km) - half)


def shared_epicentre_km(latitude: Floats, longitude: Floats) -> float:
    """How far apart events are that share an epicentre: half the way from such places to the next, as a median.

    They share it because it was rounded, or is a node of a search or a template's. Each time, that is its error.
    """
    points, counts = np.unique(unit_vectors(latitude, longitude), axis=0, return_counts=True)
    if counts.max() == 1:
        return _SHARED_KM[0]
    chord = KDTree(points).query(points[counts > 1], 2)[0][:, 1]
    return float(np.clip(RADIUS_KM * np.median(chord) / 2, *_SHARED_KM))


@kernel()
def _parents(
    years: Floats,
    points: Floats,
    weight: Floats,
    place: Integers,
    d: float,
    least_km: float,
    shared_km: float,
) -> Integers:
    """Branch and bound in a binary tree, whose leaves are the events in an order that keeps neighbours close.

    Events enter it as time passes. A node holds their box, latest time and least weight, which bound their η.
    """
    leaves = 1
    while leaves < len(years):
        leaves *= 2
    # The least x, y, z, -x, -y, -z, -time and weight.
    least, latest = np.full((2 * leaves, 8), np.inf), np.full(2 * leaves, NO_PARENT)
    parent, stack, entered = np.full(len(years), NO_PARENT), np.empty(128, np.int64), 0
    for n in range(len(years)):
        while years[entered] < years[n]:
            node, (x, y, z) = leaves + place[entered], points[entered]
            values = (x, y, z, -x, -y, -z, -years[entered], weight[entered])
            while node:
                for k in range(8):
                    least[node, k] = min(least[node, k], values[k])
                latest[node], node = entered, node // 2
            entered += 1
        best, stack[0], depth = np.inf, 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if latest[node] == NO_PARENT:
                continue
            squared = 0.0
            for k in range(3):
                squared += max(least[node, k] - points[n, k], least[node, k + 3] + points[n, k], 0.0) ** 2
            # The chord is a bound on the arc, and cheaper.
            angle = np.sqrt(squared) if node < leaves else 2 * np.arcsin(min(np.sqrt(squared) / 2, 1.0))
            is_one_place = (
                least[node, 0] == -least[node, 3]
                and least[node, 1] == -least[node, 4]
                and least[node, 2] == -least[node, 5]
            )
            km = shared_km if squared == 0 and is_one_place else RADIUS_KM * angle
            eta = (years[n] + least[node, 6]) * least[node, 7] * max(km, least_km) ** d
            if eta >= best:
                continue
            if node >= leaves:
                best, parent[n] = eta, latest[node]
            else:
                recent = 2 * node + (latest[2 * node + 1] > latest[2 * node])
                stack[depth], stack[depth + 1] = recent ^ 1, recent
                depth += 2
    return parent


def clustering(
    events: pd.DataFrame,
    period: Period,
    exposure: Exposure,
    settings: StatsSettings,
    rng: np.random.Generator,
    warn: Warn,
) -> tuple[dict[str, Any] | None, pd.DataFrame | None]:
    """The summary, and a row for each located event of the period. Parents may be earlier than the period."""
    located = events.dropna(subset=["latitude", "longitude"])
    if 0 < len(located) < len(events):
        warn(
            f"events with no epicentre are left out of the nearest neighbours: {len(events) - len(located):,}"
        )
    years = period.days(located["time"]) / _YEAR_DAYS
    if np.sum(years >= 0) < 2 or years[0] == years[-1]:
        return None, None
    marks = located[["latitude", "longitude", "magnitude"]].to_numpy(float).T
    shared_km = settings.min_distance_km or shared_epicentre_km(marks[0], marks[1])
    constants = settings.neighbour_b, settings.neighbour_d, settings.min_distance_km or _LEAST_KM, shared_km
    found = nearest_neighbours(years, marks[0], marks[1], marks[2], *constants)
    linked = (years >= 0) & (found.parent != NO_PARENT)
    threshold, method, modes = settings.log10_eta_threshold, "given", None
    if threshold is None and linked.sum() < _FEWEST_EVENTS:
        threshold, method = np.nan, "none"
        warn(f"the split into background and clustered needs {_FEWEST_EVENTS} events, or log10_eta_threshold")
    elif threshold is None:
        shuffled = []
        for _ in range(1 + _SHUFFLED_EVENTS // len(years)):
            steady = np.sort(rng.uniform(years[0], years[-1], len(years)))
            latitude, longitude = rng.permutation(marks[:2], axis=1)
            links = nearest_neighbours(steady, latitude, longitude, rng.permutation(marks[2]), *constants)
            shuffled.append(links.log10_eta[1:])
        threshold, modes = _threshold(found.log10_eta[linked], np.concatenate(shuffled))
        method = "mixture" if modes else "shuffled"
        # Both take the upper mode for the background, and a catalog that is all one sequence has none.
        usual, loose = (
            _usual_threshold(found, marks[2], linked, settings),
            linked & (found.log10_eta >= threshold),
        )
        is_dense = loose.any() and np.median(found.log10_eta[loose]) < usual
        if is_dense and _is_sequence(years * _YEAR_DAYS, linked, loose, exposure):
            threshold, method, modes = usual, "usual", None
    clustered, ids = found.log10_eta < threshold, located["event_id"].to_numpy()
    root = np.where(clustered, found.parent, np.arange(len(ids)))
    while (root != root[root]).any():
        root = root[root]
    table = located[["event_id", "time", "latitude", "longitude", "magnitude"]].assign(
        parent_id=np.where(found.parent == NO_PARENT, "", ids[found.parent]),
        distance_km=found.distance_km,
        log10_t=found.log10_t,
        log10_r=found.log10_r,
        log10_eta=found.log10_eta,
    )[years >= 0]
    summary = {
        "n": len(table),
        "median_log10_eta": float(np.median(found.log10_eta[linked])),
        "log10_eta_threshold": threshold,
        "threshold_method": method,
        "modes": modes,
        "n_shared_epicentre": int(np.sum(linked & (found.distance_km == 0))),
        "shared_epicentre_km": shared_km,
    }
    if method != "none":
        table = table.assign(clustered=clustered[years >= 0], family_id=ids[root][years >= 0])
        summary |= {
            "n_clustered": int(table["clustered"].sum()),
            "n_background": int((~table["clustered"]).sum()),
        }
    return summary, table.reset_index(drop=True)


def _usual_threshold(
    found: Neighbours, magnitude: Floats, linked: np.ndarray, settings: StatsSettings
) -> float:
    """It moves with the typical link, if b and d are not the usual ones."""
    log10_km = np.log10(np.maximum(found.distance_km[linked], _SHARED_KM[0]))
    shift = (settings.neighbour_d - _USUAL_D) * log10_km
    shift -= (settings.neighbour_b - _USUAL_B) * magnitude[found.parent[linked]]
    return _USUAL_THRESHOLD + float(np.median(shift))


def _is_sequence(days: Floats, linked: np.ndarray, loose: np.ndarray, exposure: Exposure) -> bool:
    """Whether the events are surely not steady in time, and their supposed background, which may be few, is not."""
    whole, background = (
        kstest(exposure.elapsed(days[some]) / exposure.days, "uniform") for some in (linked, loose)
    )
    return bool(whole.pvalue < 0.001 and background.pvalue < 0.05 and background.statistic > _UNSTEADY)


def gaussian_mixture(values: Floats) -> Floats:
    """The weights, means and standard deviations of two Gaussians, by expectation and maximisation."""
    counts, edges = np.histogram(values, _BINS)
    centres, floor = (edges[1:] + edges[:-1]) / 2, max(values.std() / 5, edges[1] - edges[0])
    modes = np.array([[0.5, 0.5], np.quantile(values, [0.2, 0.8]), [max(values.std() / 2, floor)] * 2])
    for _ in range(2000):
        log_density = _log_densities(centres, modes)
        share = counts[:, None] * np.exp(log_density - np.logaddexp(*log_density.T)[:, None]) + 1e-300
        mean = centres @ share / share.sum(0)
        sd = np.sqrt(np.sum(share * (centres[:, None] - mean) ** 2, 0) / share.sum(0))
        before, modes = modes, np.array([share.sum(0) / len(values), mean, np.maximum(sd, floor)])
        if np.abs(modes - before).max() < 1e-6:
            break
    return modes[:, np.argsort(modes[1])]


def _log_densities(values: Floats, modes: Floats) -> Floats:
    weight, mean, sd = modes
    return np.log(weight / sd) - ((values[:, None] - mean) / sd) ** 2 / 2


def _threshold(log10_eta: Floats, shuffled: Floats) -> tuple[float, dict[str, Any] | None]:
    """Where the two modes are equally likely (Zaliapin and Ben-Zion, 2016), if the lower one is real.

    Distances without any clustering are skewed, and two Gaussians would split them too. So clearly more events
    must lie below the threshold than in a catalog with the same places and magnitudes at random times.
    """
    modes = gaussian_mixture(log10_eta)
    grid = np.linspace(modes[1, 0] - 3 * modes[2, 0], modes[1, 1], 4001)
    lower_wins = np.subtract(*_log_densities(grid, modes).T) > 0
    if lower_wins.any() and not lower_wins[-1]:
        threshold = float(grid[lower_wins][-1])
        seen, by_chance = np.sum(log10_eta < threshold), np.mean(shuffled < threshold) * len(log10_eta)
        if seen - by_chance > max(by_chance / 2, 3 * np.sqrt(seen + by_chance)):
            return threshold, dict(zip(("weight", "mean", "sd"), modes.tolist(), strict=True))
    return float(np.quantile(shuffled, 0.01)), None
