"""Hypocentres, velocities and station terms together, as in VELEST (Kissling and others, 1994)."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mtzrf.catalog.location.fit import Arrivals, Ints, Noise
from mtzrf.catalog.location.inversion import STEPS, Inversion, State, cost
from mtzrf.catalog.location.search import Locator
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.location.terms import terms_table
from mtzrf.catalog.location.velocities import Velocities
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_LEAST_CONTRAST = 0.01  # a second start that differs by less would find the same minimum
_FEWEST_PICKS = 6  # two more than a hypocentre absorbs
_FEWEST_EVENTS = 5  # fewer cannot part the model from their own places
_WIDEST_GAP_DEG = 180.0  # that of an event inside the network
_PER_STATION = 20  # picks of each phase, whose mean has a fifth of one's error
_SHARE_OF_EVENTS = 0.1  # the deepest, which do not count as reaching their layers


class Joint(NamedTuple):
    model: pd.DataFrame
    station_terms: pd.DataFrame
    terms_s: Floats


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
    models: tuple[pd.DataFrame, pd.DataFrame],
    terms_s: Floats,
    locator: Locator,
    noise: Noise,
    settings: LocateSettings,
) -> Joint:
    """Damped towards the first model and the terms, and started from the second, which is the locator's.

    The damping also fixes the mean of the terms.
    """
    velocities = Velocities(models[0])
    n_velocities = 2 * velocities.per_wave
    # The unknowns are in units of their prior deviation, so that a deviation of 0 holds them.
    sd = np.repeat([settings.velocity_sd_percent / 100, settings.term_sd_s], [n_velocities, terms_s.size])
    inversion = Inversion(
        arrivals, velocities, terms_s, sparse.diags(sd).tocsr(), bool(settings.pick_error_s)
    )

    def changed(state: State, change: Floats) -> State | None:
        return inversion.moved(state, state.unknowns + np.append(change / sd[0], np.zeros(terms_s.size)))

    start = State(np.zeros(len(sd)), locator, noise, locator.minima(arrivals, terms_s, noise)[0])
    if models[1] is not models[0]:
        start = changed(start, velocities.like(models[1])) or start
    best, linear, settled = inversion.minimum(start)
    # Events gather at a jump in velocity, and then hold it in place. A start with less contrast frees them.
    logs, resolved = inversion.earth(best.unknowns)[0], np.diag(linear.covariance)[:n_velocities] < 0.5
    change = velocities.towards_uniform(logs, resolved).clip(-sd[0], sd[0])
    if np.abs(change).max() > _LEAST_CONTRAST and (smoother := changed(best, change)):
        second = inversion.minimum(smoother)
        alike = inversion.moved(second[0]._replace(noise=best.noise), second[0].unknowns)
        if alike and cost(alike, linear.shared) < cost(best, linear.shared):
            best, linear, settled = second
    if not settled:
        logger.warning("The joint inversion had not settled in %d steps; run it again from its model", STEPS)
    logs, terms = inversion.earth(best.unknowns)
    variance = np.diag(linear.covariance)
    errors, resolution = sd * np.sqrt(variance), np.clip(1 - variance, 0, 1)
    counts = np.bincount(
        (2 * arrivals.station + arrivals.phase)[inversion.fit(best).used], minlength=terms.size
    )
    return Joint(
        velocities.table(logs, errors, resolution),
        terms_table(stations, terms, errors[n_velocities:].reshape(-1, 2), counts.reshape(-1, 2)),
        terms,
    )


def warn_of_loose_layers(model: pd.DataFrame, depth_km: pd.Series, phases: set[str]) -> None:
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
