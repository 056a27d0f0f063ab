"""From associated picks to hypocentres."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.arrivals import Arrivals, Floats, Ints
from mtzrf.catalog.location.cautions import warn_of_unfit_model, warn_of_unfit_stations
from mtzrf.catalog.location.doubts import warn_of_doubts
from mtzrf.catalog.location.fit import Fit, Noise
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.joint import invert, well_recorded
from mtzrf.catalog.location.quality import LOCATED, MEANINGS, TOO_FEW, coverage_table, hypocentre_table
from mtzrf.catalog.location.search import Locator
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.location.terms import read_terms
from mtzrf.catalog.location.travel_times import TravelTimes, takeoff_deg
from mtzrf.catalog.tables import EVENTS, NOT_LISTED, at_listed_stations, seconds, timestamps
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_PLACE = ["latitude", "longitude", "depth_km"]
_PICKS_AT_A_TIME = 50_000
_PICKS_FOR_NOISE = 10_000


class Located(NamedTuple):
    """The model and the station terms are None unless they were solved for."""

    events: pd.DataFrame
    picks: pd.DataFrame
    model: pd.DataFrame | None
    station_terms: pd.DataFrame | None


def locate_events(
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    model: pd.DataFrame,
    settings: LocateSettings,
    work: Work,
    start: pd.DataFrame | None = None,
) -> Located:
    """A row for every event that has a pick or is in ``start``, by time. One with too few picks has no place.

    ``start`` gives one more place to search from, and its other columns, such as magnitudes, are carried over.
    """
    picks = picks[picks["event_id"] != ""].reset_index(drop=True)
    start = pd.DataFrame(columns=EVENTS) if start is None else start.drop_duplicates("event_id")
    ids = pd.Index(pd.concat([picks["event_id"], start["event_id"]]).unique(), dtype=str)
    event, start = ids.get_indexer(picks["event_id"]), start.set_index("event_id").reindex(ids)
    station = np.full(len(picks), NOT_LISTED)
    if len(picks):
        listed, position = at_listed_stations(picks[["station"]], list(stations["station"]))
        station[listed.index] = position
    arrivals, numbers = Arrivals.gather(picks, stations, event, station)
    terms_s = np.zeros((len(stations), 2))
    if settings.station_terms:
        terms_s = read_terms(settings.station_terms, stations, arrivals.station)
    top_km = _least_depth_km(settings, stations["elevation_m"].to_numpy(float)[station[station >= 0]])
    latitude, longitude, depth_km = start.reindex(columns=_PLACE).to_numpy(float, na_value=np.nan)[numbers].T
    guesses = np.column_stack([*arrivals.frame.to_km(latitude, longitude), depth_km])

    def locate(model: pd.DataFrame, terms_s: Floats) -> tuple[Locator, Noise, pd.DataFrame, pd.DataFrame]:
        tops_km = model["depth_km"].to_numpy(float)
        locator = Locator.prepare(TravelTimes(model), arrivals, top_km, settings.max_depth_km, tops_km)
        noise = _measure_noise(locator, arrivals, terms_s, settings.pick_error_s)
        units = ((arrivals.of(part), guesses[part]) for part in _parts(arrivals))
        tables, weights = zip(*work.map(partial(_locate, locator, terms_s, noise), units), strict=True)
        found = pd.concat(tables).set_axis(numbers).reindex(range(len(ids)))
        weight = np.zeros(len(picks))
        weight[arrivals.row] = np.concatenate(weights)
        rays = _rays(picks, stations, station, found.iloc[event], locator.times, terms_s)
        outlier = np.isin(np.arange(len(picks)), arrivals.row) & (weight == 0)
        fitted = picks.assign(**rays, weight=weight, outlier=outlier)
        return locator, noise, found.join(coverage_table(fitted, event, len(ids))), fitted

    locator, noise, events, fitted = locate(model, terms_s)
    joint = None
    if settings.joint:
        chosen = well_recorded(arrivals, events.iloc[numbers], settings.joint_events)
        joint = invert(arrivals.of(chosen), stations, model, terms_s, locator, noise, settings)
        *_, events, fitted = locate(joint.model, joint.terms_s)
        warn_of_doubts(joint, events, fitted)
    events = _with_start(events, start, pd.Series(seconds(picks["time"])).groupby(event).min())
    _warn(events)
    warn_of_unfit_model(fitted)
    warn_of_unfit_stations(fitted)
    return Located(events, fitted, joint and joint.model, joint and joint.station_terms)


def _least_depth_km(settings: LocateSettings, elevations_m: Floats) -> float:
    if settings.min_depth_km is not None:
        return settings.min_depth_km
    top_km = -float(elevations_m.max(initial=0)) / 1000
    if top_km > settings.max_depth_km:
        raise InputError(
            f"max_depth_km = {settings.max_depth_km:g} is above every station; give min_depth_km too"
        )
    return top_km


def _parts(arrivals: Arrivals) -> list[Ints]:
    events = np.arange(len(arrivals))
    return np.split(events, np.flatnonzero(np.diff(arrivals.first // _PICKS_AT_A_TIME)) + 1)


def _measure_noise(locator: Locator, arrivals: Arrivals, terms_s: Floats, given_s: float | None) -> Noise:
    """From events spread evenly through the catalog."""
    if given_s is not None or not len(arrivals):
        return Noise.given(given_s or Noise().p_s)
    sample = arrivals.of(np.arange(0, len(arrivals), 1 + len(arrivals.row) // _PICKS_FOR_NOISE))
    noise, trials = Noise(), np.full((len(sample), 8), np.nan)
    for iteration in range(6):
        if iteration in (0, 2):
            trials = locator.minima(sample, terms_s, noise, trials[:, :3])[0]
        else:
            trials = locator.polish(sample, terms_s, noise, trials)
        noise = Fit.of(sample, trials, locator.times, terms_s, noise).noise()
    return noise


def _locate(
    locator: Locator, terms_s: Floats, noise: Noise, unit: tuple[Arrivals, Floats]
) -> tuple[pd.DataFrame, Floats]:
    """The hypocentres of some events, and the final weight of each pick."""
    arrivals, guesses = unit
    found = locator.search(arrivals, terms_s, noise, None if np.isnan(guesses).all() else guesses)
    fit = Fit.of(arrivals, found.best, locator.times, terms_s, noise)
    weight = np.sqrt(fit.robust) * fit.used / fit.error_s
    weight /= np.maximum(np.maximum.reduceat(weight, arrivals.first), 1e-300)[arrivals.event]
    return hypocentre_table(fit, found, locator.top_km, locator.bottom_km), weight


def _rays(
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    station: Ints,
    origins: pd.DataFrame,
    times: TravelTimes,
    terms_s: Floats,
) -> dict[str, Floats]:
    """The residual and path of every pick, used or not, given the origin of each."""
    sites = stations[["latitude", "longitude", "elevation_m"]].to_numpy(float)[station]
    sites[station == NOT_LISTED] = np.nan
    latitude, longitude, depth_km, origin_s = origins[[*_PLACE, "time_s"]].to_numpy(float).T
    east_km, north_km = Frame(latitude, longitude).to_km(sites[:, 0], sites[:, 1])
    distance_km, phase = np.hypot(east_km, north_km), (picks["phase"] == "S").to_numpy(np.int64)
    travel_s, by_distance, by_depth = times.rays(phase, distance_km, depth_km, sites[:, 2])
    return {
        "residual_s": seconds(picks["time"]) - origin_s - travel_s - terms_s[station, phase],
        "distance_km": distance_km,
        "azimuth_deg": np.degrees(np.arctan2(east_km, north_km)) % 360,
        "takeoff_deg": takeoff_deg(by_distance, by_depth, depth_km),
    }


def _with_start(events: pd.DataFrame, start: pd.DataFrame, first_pick_s: pd.Series) -> pd.DataFrame:
    """The table of events. One that is not located has its starting time, or else that of its first pick."""
    given = start.reset_index(drop=True)
    time_s = events.pop("time_s").fillna(pd.Series(seconds(given["time"]))).fillna(first_pick_s)
    events = events.assign(
        event_id=start.index,
        time=timestamps(time_s),
        magnitude=given.reindex(columns=["magnitude"])["magnitude"].astype(float),
        status=events["status"].fillna(TOO_FEW),
    )
    events = events[[*EVENTS, *events.columns.drop(list(EVENTS))]].join(
        given.drop(columns=events.columns, errors="ignore")
    )
    return events.sort_values(["time", "event_id"], ignore_index=True)


def _warn(events: pd.DataFrame) -> None:
    flagged = events[events["status"] != LOCATED]
    for status, meaning in MEANINGS.items():
        if ids := list(flagged["event_id"][flagged["status"] == status]):
            logger.warning(
                '%s of %s events %s (status "%s"): %s',
                f"{len(ids):,}",
                f"{len(events):,}",
                meaning,
                status,
                some(ids),
            )
