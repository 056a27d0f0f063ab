"""From associated picks to hypocentres, with the errors of each and what is wrong with it."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.cautions import warn_of_unfit_model, warn_of_unfit_stations
from mtzrf.catalog.location.descent import CONVERGED, DEPTH, EAST, MISFIT, NORTH, TIME
from mtzrf.catalog.location.fit import FEWEST_PICKS, Arrivals, Fit, Ints, Noise
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.joint import invert, warn_of_doubts, well_recorded
from mtzrf.catalog.location.search import RISE_95, Locator, Solutions
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.location.terms import read_terms
from mtzrf.catalog.location.travel_times import TravelTimes, takeoff_deg
from mtzrf.catalog.tables import EVENTS, NOT_LISTED, PLACE, Floats, at_listed_stations, seconds, timestamps
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)


_PICKS_AT_A_TIME = 50_000  # in one unit of work, of about a second
_PICKS_FOR_NOISE = 10_000  # which give the errors to about 1%

LOCATED = "located"
TOO_FEW = "too few picks"

MEANINGS = {
    TOO_FEW: "have no location, for want of 4 picks at 3 stations",
    "inconsistent picks": "have picks of which too few agree; check their times, phases and stations",
    "no convergence": "did not converge",
    "epicentre unconstrained": "have an epicentre that the picks do not constrain",
    "ambiguous": "fit about as well in a second place, which their errors include",
    "depth unconstrained": "have a depth that the picks do not constrain",
    "depth at bound": "lie at the least or greatest depth allowed",
}
"""Each status but `LOCATED`, the worst first."""

_SDS_95 = 1.96
_WILD_SCALE = 5.0  # an event with errors so many times the catalog's has picks that do not belong together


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
    latitude, longitude, depth_km = start.reindex(columns=PLACE).to_numpy(float, na_value=np.nan)[numbers].T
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
    latitude, longitude, depth_km, origin_s = origins[[*PLACE, "time_s"]].to_numpy(float).T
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


def hypocentre_table(fit: Fit, found: Solutions, top_km: float, bottom_km: float) -> pd.DataFrame:
    """A row for each event, with its origin in POSIX seconds as ``time_s``. Errors are standard deviations."""
    arrivals, best, rival = fit.arrivals, found.best, found.rival
    latitude, longitude = arrivals.frame.to_degrees(best[:, EAST], best[:, NORTH])
    covariance = _with_depth_range(fit, found)
    offset = rival[:, :4] - best[:, :4]
    rise = rival[:, MISFIT] - best[:, MISFIT]
    outside = _mahalanobis_squared(offset, covariance) > 3.5**2
    chance = outside / (1 + np.exp(np.minimum(rise, 50)))
    covariance += chance[:, None, None] * offset[:, :, None] * offset[:, None, :]
    contested = outside & (rise < RISE_95)
    depths = [
        found.shallowest[:, DEPTH],
        found.deepest[:, DEPTH],
        np.where(contested, rival[:, DEPTH], best[:, DEPTH]),
    ]

    variances, axes = np.linalg.eigh(covariance[:, :2, :2])
    minor_km, major_km = np.sqrt(np.maximum(variances, 0)).T
    northward = np.subtract(arrivals.frame.to_km(latitude + 1e-5, longitude), best[:, :2].T)
    azimuth = np.arctan2(axes[:, EAST, 1], axes[:, NORTH, 1]) - np.arctan2(*northward)
    depth_error_km = np.sqrt(covariance[:, DEPTH, DEPTH])

    n_used = arrivals.total(fit.used)
    range_km = arrivals.total(fit.distance_km * fit.used) / np.maximum(n_used, 1)
    size_km = np.maximum(range_km / 4, (best[:, DEPTH] - top_km) / 2)
    spread_km = arrivals.total(np.hypot(arrivals.east_km, arrivals.north_km)) / arrivals.count
    faults = [
        # Any four picks can be fitted, so four are no reason to reject the others.
        (n_used <= np.maximum(arrivals.count / 2, FEWEST_PICKS)) & (n_used < arrivals.count)
        | (fit.scale > _WILD_SCALE),
        best[:, CONVERGED] == 0,
        major_km > np.maximum(spread_km, range_km / 4),
        contested,
        depth_error_km > np.minimum(size_km, 5 + np.abs(best[:, DEPTH]) / 10),
        (top_km < bottom_km) & ((best[:, DEPTH] < top_km + 1e-6) | (best[:, DEPTH] > bottom_km - 1e-6)),
    ]
    return pd.DataFrame(
        {
            "time_s": arrivals.clock_s + best[:, TIME],
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": best[:, DEPTH],
            "status": np.select(faults, list(MEANINGS)[1:], LOCATED),
            "horizontal_error_km": major_km,
            "minor_error_km": minor_km,
            "error_azimuth_deg": np.degrees(azimuth) % 180,
            "depth_error_km": depth_error_km,
            "depth_low_km": np.min(depths, axis=0),
            "depth_high_km": np.max(depths, axis=0),
            "time_error_s": np.sqrt(covariance[:, TIME, TIME]),
        }
    )


def _with_depth_range(fit: Fit, found: Solutions) -> Floats:
    """The covariance at a fixed depth, plus the spread along the valley of the misfit as depth changes.

    The linear estimate of the latter fails near the surface and at interfaces, where most events are.
    """
    free = np.array([EAST, NORTH, TIME])
    others = np.ix_(np.arange(len(found.best)), free, free)
    covariance = np.zeros_like(fit.normal)
    covariance[others] = np.linalg.inv(fit.normal[others])
    up, down = ((end[:, :4] - found.best[:, :4]) / _SDS_95 for end in (found.shallowest, found.deepest))
    # The truth is on either side in proportion to the room there.
    share_up = np.abs(up[:, DEPTH]) / np.maximum(np.abs(up[:, DEPTH]) + np.abs(down[:, DEPTH]), 1e-12)
    for side, share in ((up, share_up), (down, 1 - share_up)):
        covariance += share[:, None, None] * side[:, :, None] * side[:, None, :]
    return covariance


def _mahalanobis_squared(offset: Floats, covariance: Floats) -> Floats:
    return np.einsum("ni,nij,nj->n", offset, np.linalg.pinv(covariance, hermitian=True), offset)


def coverage_table(picks: pd.DataFrame, event: np.ndarray, n_events: int) -> pd.DataFrame:
    """Counts, residuals and geometry for each event, from its picks of non-zero weight."""
    used = (picks["weight"] > 0).to_numpy()
    is_s = (picks["phase"] == "S").to_numpy()
    columns = ["residual_s", "distance_km", "azimuth_deg"]
    kept = picks.loc[used, columns].assign(event=event[used]).sort_values(["event", "azimuth_deg"])
    azimuths = kept.groupby("event")["azimuth_deg"]
    gaps = azimuths.diff().fillna(kept["azimuth_deg"] + 360 - azimuths.transform("last"))
    table = pd.DataFrame(index=range(n_events))
    table["rms_s"] = np.sqrt((kept["residual_s"] ** 2).groupby(kept["event"].to_numpy()).mean())
    for name, counted in (
        ("n_p", used & ~is_s),
        ("n_s", used & is_s),
        ("n_outliers", picks["outlier"].to_numpy()),
    ):
        table[name] = np.bincount(event[counted], minlength=n_events)
    table["gap_deg"] = gaps.groupby(kept["event"].to_numpy()).max()
    table["nearest_km"] = kept.groupby("event")["distance_km"].min()
    return table
